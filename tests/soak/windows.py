"""The ultra-rapid windows of the soak: what goes wrong with them, and what must hold of them at the end."""

import json
from datetime import timedelta

import numpy as np
from sqlalchemy import select

from polhode.catalogue.tables import Alert
from polhode.formats.sp3 import read_sp3
from polhode.service.publishing.layout import latest_folder, run_folder
from tests.soak.trial import until


def hold_until_overtaken(window, trial, title):
    """Nobody acts: the window is late, and the next one ends its alerts."""
    site = trial.site
    site.doubt(title)

    def open_alerts():
        named = select(Alert.kind).where(Alert.name.endswith(title), Alert.resolved_at.is_(None))
        return set(site.all(named))

    trial.stops.append(stop := window.end + timedelta(hours=site.settings.ultra.deadline_h, minutes=1))
    yield from until(lambda: open_alerts() == {"held", "late"})
    assert trial.dashboard.get("/healthz?strict=true").status_code == 503
    trial.stops.remove(stop)
    yield from until(lambda: not open_alerts())
    assert site.now > window.shifted(1).end


def check(trial):
    """Return the orbits of the published windows. Each other one is held, or is named as skipped."""
    site, root = trial.site, trial.site.settings.published_dir
    runs = {run.edition: run for run in site.runs(mode="ultra")}
    skipped = [window for window in trial.windows if window not in runs]
    alerts = site.all(select(Alert.message).filter_by(kind="skipped"))
    assert len(alerts) == bool(skipped) and set(runs) <= set(trial.windows)
    assert all(window.when in alerts[0] for window in skipped[:1] + skipped[-1:])
    orbits = {}
    for window, run in runs.items():
        assert run.state == ("held" if (site.faults / f"{run.title}.doubt").exists() else "accepted"), (
            run.message
        )
        if run.state == "accepted":
            (path,) = (root / run_folder(*window)).glob(f"PLH0OPSULT_{window.start:%Y%j%H}00_02D_*_ORB.SP3")
            orbits[window] = read_sp3(path)
            details = trial.dashboard.get(f"/api/runs/{run.id}").json()
            follows = any(window.shifted(-back) in orbits for back in (1, 2, 3))
            assert (details["gates"]["prediction_jump_m"]["value"] is not None) == follows
    latest = json.loads((root / latest_folder("ultra") / "manifest.json").read_text())
    assert latest["window_end"].startswith(trial.windows[-1].when)
    return orbits


def check_downloads(trial):
    """An archive that never errs is asked for no hourly file twice."""
    hourly = [path for path in trial.archive.requests if "_01H_" in path]
    assert hourly and len(hourly) == len(set(hourly))


def differences_m(trial, calm, rough):
    """Return how far the two services' windows differ before the first gap, and after it, and how far off they are.

    The first figure is the largest difference. From a gap on, a window starts from other orbits and has another arc
    behind its prediction, so the other two are the RMS over the observed halves.
    """
    gap = min(window for window in trial.windows if window not in rough)
    before = [np.abs(rough[window].position_m - calm[window].position_m) for window in rough if window < gap]
    later = [window for window in rough if window > gap]
    apart = [observed_less(rough[window], [calm[window]]) for window in later]
    errors = [observed_less(calm[window], truths_of(window, trial.days)) for window in later]
    return float(np.nanmax(before)), rms(apart), rms(errors)


def truths_of(window, simulated_days):
    days = [day for day in simulated_days if 0 <= (day - window.day).days <= 1]
    return [read_sp3(path) for day in days for path in simulated_days[day].truth.glob("*_ORB.*")]


def observed_less(orbits, others):
    """Return the coordinate differences of a window's observed half from other orbits."""
    parts = []
    for other in others:
        _, rows, other_rows = np.intersect1d(
            orbits.epochs[: len(orbits.epochs) // 2], other.epochs, return_indices=True
        )
        _, own, theirs = np.intersect1d(orbits.satellites, other.satellites, return_indices=True)
        parts.append((orbits.position_m[rows][:, own] - other.position_m[other_rows][:, theirs]).ravel())
    return np.concatenate(parts)


def rms(differences):
    return float(np.sqrt(np.nanmean(np.concatenate(differences) ** 2)))
