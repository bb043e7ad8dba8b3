"""The commands that show the catalogue: `status`, `logs`, `products` and `stations`."""

import time
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from polhode.cli.options import ConfigFiles, End, Json, Overrides, config_from
from polhode.cli.service import (
    AnyDay,
    AnyMode,
    LastDay,
    Limit,
    chosen_range,
    millimetres,
    print_report,
    print_table,
    shown,
    transaction,
)
from polhode.core.errors import PolhodeError
from polhode.core.names import station_id


def register(app: typer.Typer) -> None:
    for command in (status, logs, products, stations):
        app.command()(command)


def status(
    day: AnyDay = None,
    last: LastDay = None,
    end: End = None,
    mode: AnyMode = None,
    limit: Limit = 20,
    as_json: Json = False,
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Show the processes, the queue, the newest runs, and the days that are late or need a decision.

    \b
    Example:
      polhode status --day 2020-001 --to 2020-007
    """
    from polhode.catalogue import reports
    from polhode.service.clock import now
    from polhode.service.lateness import owed_days

    chosen = chosen_range(day, last, end, mode)
    config = config_from(files, overrides)
    with transaction(config) as session:
        which = chosen.rows()
        report = reports.status(session, now(config.service), config.service.silent_after_s, which, limit)
        owed = [
            one.as_row() for one in owed_days(session, report["now"], config.service) if chosen.holds(one.key)
        ]
    for key in ("late", "set_aside"):
        found = [one for one in owed if one[key]]
        report |= {key: found[:limit], f"{key}_total": len(found)}
    if as_json:
        return print_report(report)
    _print_runs(report, {(_when(one), one["mode"]): one for one in owed})
    for key, title, note in (("late", "Late days", "message"), ("set_aside", "Days set aside", "set_aside")):
        if report[key]:
            typer.echo(f"\n{title}: {report[f'{key}_total']}")
            keys = "mode", "deadline_at", "state", note
            rows = ([_when(one), *(one[name] for name in keys)] for one in report[key])
            print_table(("day", "mode", "deadline", "state", "note"), rows)


def _when(row: dict[str, Any]) -> str:
    """Return a day, or a window's end."""
    from polhode.catalogue.editions import Edition

    return Edition.of(row).when


def _print_runs(report: dict[str, Any], owed: dict[tuple[object, object], dict[str, Any]]) -> None:
    for role in ("scheduler", "worker"):
        names = [p["name"] for p in report["processes"] if p["role"] == role and p["alive"]]
        typer.echo(f"{role}s: {shown(', '.join(names)) or 'none is alive'}")
    typer.echo("jobs: {running} running, {ready} ready, {deferred} deferred".format(**report["jobs"]))
    typer.echo(
        f"runs: {', '.join(f'{n} {state}' for state, n in report['run_counts'].items()) or 'none yet'}"
    )
    listed = {run["id"] for run in report["runs"]}
    older = [run for run in report["attention"] if run["id"] not in listed]
    for title, runs in (("", report["runs"]), ("Earlier runs that are held or failed:\n", older)):
        if runs:
            typer.echo(f"\n{title}", nl=False)
            heads = "day", "mode", "rev", "state", "deadline", "stations", "rms mm", "note"
            print_table(
                heads, (_run_row(run, report["now"], owed.get((_when(run), run["mode"]))) for run in runs)
            )


def _run_row(run: dict[str, Any], now: datetime, owed: dict[str, Any] | None) -> tuple[object, ...]:
    deadline, progress = None, ""
    if run["state"] == "running":
        progress = ", ".join(
            f"{n} {s['ended']}/{s['jobs']}" for n, s in run["stages"].items() if s["ended"] < s["jobs"]
        )
    elif run["state"] == "accepted" and not run["published_at"]:
        progress = "not yet published"
    if owed:
        hours = (owed["deadline_at"] - now).total_seconds() / 3600
        deadline = "set aside" if owed["set_aside"] else "late" if owed["late"] else f"in {hours:.1f} h"
    elif run["deadline_at"] and run["published_at"]:
        deadline = "met" if run["published_at"] <= run["deadline_at"] else "missed"
    asked = "" if run["requested_by"] == "scheduler" else f"asked by {run['requested_by']}"
    note = "; ".join(
        filter(None, (progress, run["message"] or ": ".join(filter(None, (asked, run["reason"])))))
    )
    figures = run["station_count"], millimetres(run["phase_rms_m"])
    return _when(run), run["mode"], run["revision"], run["state"], deadline, *figures, note


def logs(
    day: AnyDay = None,
    last: LastDay = None,
    end: End = None,
    mode: AnyMode = None,
    limit: Limit = 100,
    follow: Annotated[bool, typer.Option("--follow", help="Go on printing new lines.")] = False,
    as_json: Json = False,
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Show what has happened: to the whole service, or to the runs of some days.

    \b
    Example:
      polhode logs --day 2020-001 --mode rapid
    """
    from polhode.catalogue import reports

    chosen = chosen_range(day, last, end, mode)
    if follow and as_json:
        raise typer.BadParameter("it never ends, so it cannot give one JSON value", param_hint="--follow")
    config, seen = config_from(files, overrides), 0
    which = chosen.rows() if day or end or mode else None
    while True:
        with transaction(config) as session:
            lines = reports.events(session, which, seen, 100_000 if seen else limit)
        if as_json:
            return print_report(lines)
        for line in lines:
            typer.echo(
                f"{shown(line['at'])} {line['level']:7} {shown(line['source'])}: {shown(line['message'])}"
            )
            seen = line["id"]
        if not follow:
            return
        time.sleep(1.0)


def products(
    day: AnyDay = None,
    last: LastDay = None,
    end: End = None,
    mode: AnyMode = None,
    every: Annotated[bool, typer.Option("--all", help="Also held, withdrawn and superseded runs.")] = False,
    limit: Limit = 100,
    as_json: Json = False,
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """List products, the newest first, with their places in the file store.

    \b
    Example:
      polhode products --day 2020-001 --all
    """
    from polhode.archive.store import FileStore
    from polhode.catalogue import reports
    from polhode.catalogue.tables import Run, RunState

    chosen = chosen_range(day, last, end, mode)
    config, which = config_from(files, overrides), chosen.rows()
    with transaction(config) as session:
        rows = reports.products(session, which if every else which & (Run.state == RunState.ACCEPTED), limit)
    store = FileStore(config.service.store_dir)
    for row in rows:
        row["path"] = str(store.path(row.pop("key")))
    if as_json:
        return print_report(rows)
    keys = "mode", "revision", "state", "kind", "size_bytes", "path"
    print_table(("day", *keys), ([_when(row), *(row[key] for key in keys)] for row in rows))


def stations(
    names: Annotated[list[str] | None, typer.Argument(metavar="[ID]...", show_default=False)] = None,
    flagged: Annotated[bool, typer.Option("--flagged", help="Only where RINEX and SINEX disagree.")] = False,
    sinex: Annotated[
        list[Path] | None, typer.Option("--import", metavar="FILE", help="Import SINEX first. Repeatable.")
    ] = None,
    as_json: Json = False,
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """List stations with their recent residuals. Named ones are shown with their equipment history.

    \b
    Examples:
      polhode stations --flagged
      polhode stations --import IGb20.ssc --import igs.snx ABMF
    """
    from polhode.catalogue import reports

    try:
        ids = [station_id(name) for name in names or ()]
    except ValueError as error:
        raise PolhodeError(str(error)) from None
    config = config_from(files, overrides)
    if sinex:
        from polhode.service.clock import now
        from polhode.service.servers.addresses import open_catalogue
        from polhode.service.station_import import import_stations

        counts = import_stations(open_catalogue(config.service), sinex, now(config.service).date())
        typer.echo("imported {} positions and {} items of equipment".format(*counts), err=True)
    with transaction(config) as session:
        rows = reports.station_list(session, ids)
    if unknown := sorted(set(ids) - {row["id"] for row in rows}):
        raise PolhodeError(
            f"the catalogue has no station {', '.join(unknown)}: `polhode stations` lists them"
        )
    rows = [row for row in rows if row["header_flag"] or not flagged]
    if as_json:
        return print_report(rows)
    heads = "id", "domes", "latitude", "longitude", "last seen", "rms mm", "used", "RINEX header"
    print_table(heads, map(_station_row, rows))
    if items := [item for row in rows for item in row.get("equipment", ())]:
        typer.echo()
        keys = "station", "kind", "first_day", "last_day", "value"
        print_table(keys, ([item[key] for key in keys] for item in items))


def _station_row(row: dict[str, Any]) -> tuple[object, ...]:
    place = f"{row['latitude_deg']:6.2f}", f"{row['longitude_deg']:7.2f}"
    used = None if row["share_used"] is None else f"{row['share_used']:.0%}"
    return (
        row["id"],
        row["domes"],
        *place,
        row["last_seen"],
        millimetres(row["phase_rms_m"]),
        used,
        row["header_flag"],
    )
