"""`polhode strategy`."""

import typer

from polhode.cli.options import (
    ConfigFiles,
    Json,
    ModeChoice,
    ModeOrWindowOption,
    Overrides,
    config_from,
    print_json,
)
from polhode.configuration.modes import BEST_FIRST

_BEST_MODE = ModeChoice(BEST_FIRST[0].name)


def register(app: typer.Typer) -> None:
    app.command()(strategy)


def strategy(
    mode: ModeOrWindowOption = _BEST_MODE,
    config: ConfigFiles = None,
    overrides: Overrides = None,
    as_json: Json = False,
) -> None:
    """Print the IGS analysis strategy summary of the settings in force, as Markdown.

    \b
    Example:
      polhode strategy --mode rapid --config paper
    """
    from polhode.processing.strategy import strategy_summary

    sections = strategy_summary(config_from(config, overrides), str(mode))
    if as_json:
        print_json(sections)
        return
    typer.echo(
        "# Analysis strategy summary\n\nMade by `polhode strategy`. Numbers of sections, tables and equations"
    )
    typer.echo("are those of the IERS Conventions (2010).")
    for title, rows in sections.items():
        typer.echo(f"\n## {title}\n\n| item | model |\n| --- | --- |")
        typer.echo("\n".join(f"| {item} | {text} |" for item, text in rows.items()))
