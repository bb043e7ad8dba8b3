"""The commands that change runs: `rerun`, `cancel`, `release`, `withdraw` and `set-aside`."""

import re
from collections.abc import Callable
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from polhode.cli.options import (
    ConfigFiles,
    End,
    ModeOrWindowOption,
    Overrides,
    config_from,
    print_warnings,
)
from polhode.cli.service import (
    AnyDay,
    AnyMode,
    LastDay,
    Reason,
    Revision,
    Who,
    chosen_edition,
    chosen_range,
    request_by,
    shown,
    transaction,
)
from polhode.core.errors import PolhodeError
from polhode.core.names import satellite_id, split_names, station_id

if TYPE_CHECKING:
    from polhode.catalogue.selection import EditionRange
    from polhode.configuration.config import Config

_CONNECTION_KEYS = re.compile(r"\s*service\.(home|database_url|broker_url|clock_file)\s*=", re.IGNORECASE)


class FirstStage(StrEnum):
    fetch = "fetch"
    preprocess = "preprocess"
    orbits = "orbits"
    solve = "solve"
    export = "export"
    validate = "validate"


def register(app: typer.Typer) -> None:
    for command in (rerun, cancel, release, withdraw, set_aside):
        app.command()(command)


def _ids(texts: list[str] | None, spelt: Callable[[str], str], example: str) -> list[str]:
    ids = []
    for word in (word for text in texts or () for word in split_names([text]) or [text]):
        try:
            ids.append(spelt(word))
        except ValueError:
            raise typer.BadParameter(f"{word!r} is not an id such as {example}") from None
    return ids


def _say_what_is_owed(config: "Config", chosen: "EditionRange") -> None:
    from polhode.service.clock import now
    from polhode.service.lateness import owed_days

    with transaction(config) as session:
        owed = owed_days(session, now(config.service), config.service)
    if any(chosen.holds(one.key) and not one.set_aside for one in owed):
        typer.echo("Past its deadline, a day is late until it is published or you use `polhode set-aside`.")


def rerun(
    mode: ModeOrWindowOption,
    day: AnyDay = None,
    end: End = None,
    last: LastDay = None,
    stage: Annotated[FirstStage, typer.Option("--from", help="Keep the stages before.")] = FirstStage.fetch,
    stations: Annotated[
        list[str] | None, typer.Option("--without-station", metavar="ID", help="Repeatable.")
    ] = None,
    satellites: Annotated[
        list[str] | None, typer.Option("--without-satellite", metavar="ID", help="Repeatable.")
    ] = None,
    reason: Reason = "",
    who: Who = "",
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Solve a day or window again as a new revision, or backfill a range of days.

    Settings of the solution given with --set stay with the run. A range yields to the scheduled runs.

    \b
    Examples:
      polhode rerun --day 2020-001 --mode final --from solve --without-station ABMF --reason "new antenna"
      polhode rerun --day 2019-001 --to 2019-365 --mode final --set forces.degree=8
      polhode rerun --end 2020-01-02T06:00 --mode ultra
    """
    from polhode.catalogue.database import CatalogueUnavailableError
    from polhode.catalogue.tables import Stage
    from polhode.service.operation import admin
    from polhode.service.operation.changes import Changes
    from polhode.service.operation.left_out import check_left_out
    from polhode.service.run_config import first_stage_reading
    from polhode.service.servers.addresses import open_catalogue

    editions = (
        admin.editions_in(chosen_range(day, last, end, mode)) if last else [chosen_edition(day, end, mode)]
    )
    config = config_from(files, overrides)
    own = [text for text in overrides or () if first_stage_reading(text)]
    if other := [text for text in overrides or () if text not in own and not _CONNECTION_KEYS.match(text)]:
        raise PolhodeError(f"a run cannot have its own {other[0].partition('=')[0]}: set it for the workers")
    changes = Changes(
        Stage(stage), _ids(stations, station_id, "ABMF"), _ids(satellites, satellite_id, "G04"), own
    )
    request, catalogue = request_by(config, who, reason), open_catalogue(config.service)
    refusals = []
    if last:
        with catalogue.transaction() as session:
            check_left_out(session, config, editions, changes)
    for edition in editions:
        try:
            with catalogue.transaction() as session:
                run = admin.rerun(session, config, request, edition, changes, backfill=last is not None)
        except PolhodeError as error:
            if last is None or isinstance(error, CatalogueUnavailableError):
                raise
            refusals.append(str(error))
        else:
            typer.echo(f"{run.title} is {run.state}")
            print_warnings(admin.inherited_doubts(config, run))
    print_warnings(refusals)
    if refusals:
        raise PolhodeError(f"{len(refusals)} of the days were refused")


def cancel(
    day: AnyDay = None,
    last: LastDay = None,
    end: End = None,
    mode: AnyMode = None,
    reason: Reason = "",
    who: Who = "",
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Stop the unfinished runs of a day or a range. Workers drop their jobs.

    \b
    Example:
      polhode cancel --day 2019-001 --to 2019-365 --mode final
    """
    from sqlalchemy import select

    from polhode.catalogue.tables import UNFINISHED_RUNS, Run
    from polhode.service.operation import admin
    from polhode.service.servers.addresses import open_catalogue

    chosen = chosen_range(day, last, end, mode, required=True)
    config = config_from(files, overrides)
    request, catalogue = request_by(config, who, reason), open_catalogue(config.service)
    unfinished = select(Run.id).where(chosen.rows(), Run.state.in_(UNFINISHED_RUNS))
    with catalogue.transaction() as session:
        run_ids = session.scalars(unfinished.order_by(Run.day.desc())).all()  # those yet to start go first
    if not run_ids:
        raise PolhodeError("no such run is unfinished: see `polhode status`")
    for run_id in run_ids:
        with catalogue.transaction() as session:
            run = admin.cancel(session, request, run_id)
        if run:
            typer.echo(f"{run.title} is cancelled")
    _say_what_is_owed(config, chosen)


def release(
    mode: ModeOrWindowOption,
    day: AnyDay = None,
    end: End = None,
    revision: Revision = None,
    reason: Reason = "",
    who: Who = "",
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Publish a run that a quality gate holds, or go back to an earlier revision.

    \b
    Example:
      polhode release --day 2020-001 --mode rapid --reason "the gap is known"
    """
    from polhode.service.operation import admin

    edition, config = chosen_edition(day, end, mode), config_from(files, overrides)
    with transaction(config) as session:
        run = admin.release(session, config, request_by(config, who, reason), edition, revision)
    typer.echo(f"{run.title} is {shown(run.message)}. A worker will publish it.")


def withdraw(
    mode: ModeOrWindowOption,
    day: AnyDay = None,
    end: End = None,
    revision: Revision = None,
    reason: Reason = "",
    who: Who = "",
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Take a run's products and EOP out of the published tree. `release` undoes it.

    \b
    Example:
      polhode withdraw --day 2020-001 --mode final --reason "wrong antenna file"
    """
    from polhode.service.operation import admin

    edition, config = chosen_edition(day, end, mode), config_from(files, overrides)
    with transaction(config) as session:
        run = admin.withdraw(session, request_by(config, who, reason), edition, revision)
    typer.echo(f"{run.title} is {shown(run.message)}. A worker will update the published tree.")
    _say_what_is_owed(config, chosen_range(day, None, end, mode))


def set_aside(
    day: AnyDay = None,
    last: LastDay = None,
    end: End = None,
    mode: AnyMode = None,
    undo: Annotated[bool, typer.Option("--undo", help="Let the days count as late again.")] = False,
    reason: Reason = "",
    who: Who = "",
    files: ConfigFiles = None,
    overrides: Overrides = None,
) -> None:
    """Give up due days that have no published product, so that they are no longer late. It needs a reason.

    \b
    Examples:
      polhode set-aside --day 2020-001 --mode rapid --reason "the archives lost this day"
      polhode set-aside --day 2020-001 --mode rapid --undo
    """
    from polhode.service.operation import set_aside as days

    chosen = chosen_range(day, last, end, mode, required=True)
    config = config_from(files, overrides)
    asked = request_by(config, who, reason), chosen
    with transaction(config) as session:
        done = days.take_back(session, *asked) if undo else days.set_aside(session, config.service, *asked)
    for edition in done:
        typer.echo(f"{edition.title} is {'due again' if undo else 'set aside'}")
