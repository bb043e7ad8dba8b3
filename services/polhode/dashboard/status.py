"""The service's present state, as the overview, `/api/status`, `/healthz` and `/metrics` give it."""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, time

from prometheus_client import CollectorRegistry, Gauge, generate_latest
from sqlalchemy.orm import Session

from polhode.catalogue import jobs, reports, views
from polhode.catalogue.editions import Edition
from polhode.catalogue.tables import RunState, Stage
from polhode.catalogue.views import Row
from polhode.configuration.modes import MODES
from polhode.configuration.service import ServiceSettings
from polhode.dashboard.forecast import with_forecasts
from polhode.service.clock import now
from polhode.service.lateness import OwedDay, owed_days

LATE_PROBLEM = "Runs past their deadline"
_RUNS_SHOWN = 20


def service_status(session: Session, settings: ServiceSettings) -> Row:
    time_now = now(settings)
    return status_at(session, settings, time_now, owed_days(session, time_now, settings))


def status_at(
    session: Session, settings: ServiceSettings, time_now: datetime, owed: Sequence[OwedDay]
) -> Row:
    unfinished = views.unfinished_runs(session, _RUNS_SHOWN)
    late, aside = [one for one in owed if one.late], [one for one in owed if one.set_aside]
    late_counts = Counter((one.mode, one.state) for one in late)
    status: Row = {
        "now": time_now,
        "latest": views.latest_accepted(session),
        "run_counts": [
            row | {"late": late_counts[row["mode"], row["state"]]} for row in views.run_counts(session)
        ],
        "late": [one.as_row() for one in late[:_RUNS_SHOWN]],
        "late_total": len(late),
        "late_by_mode": {mode: sum(one.mode == mode for one in late) for mode in MODES},
        "set_aside": [one.as_row() for one in aside[:_RUNS_SHOWN]],
        "set_aside_total": len(aside),
        "set_aside_by_mode": {mode: sum(one.mode == mode for one in aside) for mode in MODES},
        "unfinished": with_forecasts(session, with_deadlines(unfinished.items, owed, time_now), time_now),
        "unfinished_total": unfinished.total,
        "queue": views.queue(session, time_now),
        "running_jobs": views.running_jobs(session),
        "processes": reports.processes(session, settings.silent_after_s),
    }
    problems = [*_faults(session, status, settings), *[f"{LATE_PROBLEM}: {len(late)}."] * bool(late)]
    return status | {"problems": problems}


def with_deadlines(runs: Sequence[Row], owed: Sequence[OwedDay], time_now: datetime) -> list[Row]:
    """Give each run its day's `late` and `set_aside`, and `time_left_s`: now, or when the run came out."""
    by_day, marked = {one.key: one for one in owed}, []
    for run in runs:
        day = by_day.get(Edition.of(run))
        deadline = day.deadline_at if day else run["deadline_at"]
        end = time_now if day else run["published_at"] or run["finished_at"] or time_now
        left_s = None if deadline is None else (deadline - end).total_seconds()
        standing = {"late": bool(day and day.late), "set_aside": day.set_aside if day else None}
        marked.append(run | standing | {"time_left_s": left_s, "owed": day is not None})
    return marked


def with_deadlines_now(session: Session, settings: ServiceSettings, runs: Sequence[Row]) -> list[Row]:
    time_now = now(settings)
    marked = with_deadlines(runs, owed_days(session, time_now, settings), time_now)
    return with_forecasts(session, marked, time_now)


def _faults(session: Session, status: Row, settings: ServiceSettings) -> Iterator[str]:
    for role in ("scheduler", "worker"):
        if not any(process["alive"] and process["role"] == role for process in status["processes"]):
            yield f"No {role} is running."
    if jobs.is_stalled(session, settings.queue.stalled_minutes * 60):
        yield "Jobs wait, and no worker takes them."


def metrics_text(status: Row) -> bytes:
    """Every figure is read from the catalogue at each scrape, so all are gauges and survive a restart."""
    registry = CollectorRegistry()

    def gauge(name: str, text: str, *labels: str) -> Gauge:
        return Gauge(f"polhode_{name}", text, labels, registry=registry)

    gauge("problems", "Faults that /healthz lists.").set(len(status["problems"]))
    runs = gauge("runs", "Runs.", "mode", "state")
    late = gauge("late_runs", "Days past their deadline without a published product.", "mode")
    aside = gauge("days_set_aside", "Days without a product that an operator has given up.", "mode")
    for mode in MODES:  # zeros too, so that an alert rule never meets an absent series
        counts = {row["state"]: row for row in status["run_counts"] if row["mode"] == mode}
        late.labels(mode).set(status["late_by_mode"][mode])
        aside.labels(mode).set(status["set_aside_by_mode"][mode])
        for state in RunState:
            runs.labels(mode, state).set(counts[state]["runs"] if state in counts else 0)
    jobs = gauge("jobs", "Open jobs.", "stage", "state")
    queue = {row["stage"]: row for row in status["queue"]}
    for stage in Stage:
        for kind in ("running", "ready", "deferred"):
            jobs.labels(stage, kind).set(queue[stage][kind] if stage in queue else 0)
    oldest_s = max((row["oldest_s"] for row in queue.values()), default=0)
    gauge("queue_age_seconds", "The wait of the oldest ready job.").set(oldest_s)
    processes = gauge("processes", "Processes that are alive.", "role")
    for role in ("scheduler", "worker"):
        processes.labels(role).set(sum(p["alive"] and p["role"] == role for p in status["processes"]))
    day = gauge("latest_day_timestamp_seconds", "The start of the newest accepted day.", "mode")
    figures = {
        "phase_rms_m": gauge(
            "latest_phase_rms_meters", "Phase residuals of the newest accepted day.", "mode"
        ),
        "station_count": gauge("latest_stations", "Stations in the newest accepted day.", "mode"),
    }
    end = gauge("latest_window_end_timestamp_seconds", "The end of the newest accepted window.", "mode")
    for run in status["latest"]:
        if run["window_end"]:
            end.labels(run["mode"]).set(run["window_end"].timestamp())
        day.labels(run["mode"]).set(datetime.combine(run["day"], time(), UTC).timestamp())
        for key, figure in figures.items():
            if run[key] is not None:
                figure.labels(run["mode"]).set(run[key])
    return generate_latest(registry)
