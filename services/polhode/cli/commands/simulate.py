"""`polhode simulate`."""

from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from polhode.cli.options import (
    ConfigFiles,
    Day,
    Json,
    Out,
    Overrides,
    config_from,
    day_argument,
    print_json,
    print_warnings,
    progress,
)
from polhode.core.systems import SYSTEMS, letter_choices, reference_system

_REFERENCE = reference_system().letter
_LETTERS = ", ".join(f"{letter} is {system.name}" for letter, system in SYSTEMS.items())

if TYPE_CHECKING:
    Systems = StrEnum
else:
    Systems = StrEnum("Systems", {letters: letters for letters in letter_choices() if _REFERENCE in letters})
_DEFAULT_SYSTEMS = Systems(_REFERENCE)


def simulate(
    day: Day,
    out: Out,
    stations: Annotated[int, typer.Option(min=1, max=999, help="How many: S001, S002, ...")] = 30,
    systems: Annotated[Systems, typer.Option(case_sensitive=False, help=f"{_LETTERS}.")] = _DEFAULT_SYSTEMS,
    seed: Annotated[int, typer.Option(min=0, help="Chooses the network, the orbits and the noise.")] = 1,
    interval: Annotated[int, typer.Option(min=5, max=900, help="Seconds between epochs.")] = 30,
    since: Annotated[
        date | None,
        typer.Option(
            parser=day_argument, metavar="DAY", help="Days run on unbroken from this one, else from the 1st."
        ),
    ] = None,
    ideal: Annotated[
        bool, typer.Option("--ideal", help="No multipath, and no force or delay that the solver lacks.")
    ] = False,
    manoeuvre: Annotated[
        list[str] | None, typer.Option(metavar="PRN", help="Push it by 5 cm/s at 14:00.")
    ] = None,
    burn: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PRN,TIME[,M_S[,SECONDS]]",
            help="A manoeuvre that later days go on from, as in G05,2020-01-02T11:22. Give it to each day.",
        ),
    ] = None,
    hourly: Annotated[
        bool, typer.Option("--hourly", help="Also write the files of each hour, in hourly/.")
    ] = False,
    move_station: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Put it 20 cm off the frame.")
    ] = None,
    slippy_station: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Fill it with slips.")
    ] = None,
    orbit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Fly the GPS satellites of this SP3. Needs --antex.")
    ] = None,
    antex: Annotated[Path | None, typer.Option(metavar="FILE", help="Real antennas, for --orbit.")] = None,
    biases: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Real code biases, for --orbit. Repeatable.")
    ] = None,
    config_files: ConfigFiles = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Write a simulated network day: inputs/ for `solve`, and truth/ to compare with.

    Example: polhode simulate --day 2020-01-01 --stations 30 --systems G --seed 1 --out out/sim
    """
    if bool(orbit) != bool(antex) or (biases and not orbit):
        raise typer.BadParameter("--orbit and --antex go together, and --biases with them")
    from polhode.solutions.simulation.burns import Burn
    from polhode.solutions.simulation.day import simulate_day
    from polhode.solutions.simulation.hourly import write_hourly
    from polhode.solutions.simulation.real_sky import RealFiles
    from polhode.solutions.simulation.scenario import Faults

    config = config_from(config_files, overrides)
    burns = tuple(map(Burn.from_text, burn or ()))
    faults = Faults(tuple(manoeuvre or ()), tuple(move_station or ()), tuple(slippy_station or ()), burns)
    with progress() as report:
        result = simulate_day(
            day,
            stations,
            systems.value,
            seed,
            out,
            interval,
            faults=faults,
            since=since,
            earth=config.earth,
            forces=config.forces,
            model=config.model,
            progress=report,
            real=RealFiles(orbit, antex, tuple(biases or ())) if orbit and antex else None,
            ideal=ideal,
        )
        if hourly:
            report("cutting the hourly files")
            write_hourly(result.inputs, day, out / "hourly")
    print_warnings(result.warnings)
    if as_json:
        print_json(vars(result) | {"inputs": str(result.inputs), "truth": str(result.truth)})
    else:
        typer.echo(f"stations: {len(result.stations)}, satellites: {len(result.satellites)}")
        typer.echo(f"inputs: {result.inputs}\ntruth:  {result.truth}")


def register(app: typer.Typer) -> None:
    app.command()(simulate)
