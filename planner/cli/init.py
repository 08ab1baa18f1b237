"""The command that starts a study."""

from pathlib import Path
from typing import Annotated

import typer

from planner.common.errors import InputError
from planner.examples import example_names


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder in which to write study.toml.")],
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Copy one of: {', '.join(example_names())}. Default: cigre.")
    ] = None,
    network: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a siting study for this network file or built-in name.")
    ] = None,
    meter: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a facility study for this meter's load.")
    ] = None,
    column: Annotated[
        str | None, typer.Option(metavar="TEXT", help="With --meter: the heading of the load's column.")
    ] = None,
    unit: Annotated[str | None, typer.Option(metavar="TEXT", help="With --meter: its unit, such as kW or kWh.")] = None,
) -> None:
    """Write a commented study that runs as it is."""
    from planner.cli import scaffold

    if example is not None and network is not None:
        raise InputError("Give either --example or --network.")
    if meter is not None and (example is not None or network is not None):
        raise InputError("Give --meter without --example and --network.")
    if meter is None and (column is not None or unit is not None):
        raise InputError("--column and --unit describe a meter file. Add --meter FILE, or remove them.")
    if meter is not None:
        from planner.cli.facility_scaffold import meter_files

        files, notes = meter_files(meter, column, unit)
    elif network is not None:
        files, notes = scaffold.network_files(network)
    else:
        files, notes = scaffold.example_files(example or "cigre"), []
    for path in scaffold.write_new(folder, files):
        typer.echo(f"Wrote {path}")
    for note in notes:
        typer.echo(f"Note: {note}")
    study = str(folder / scaffold.STUDY_FILE)
    if " " in study:
        study = f'"{study}"'
    typer.echo(f"Next: planner check {study}, then planner run {study}")
