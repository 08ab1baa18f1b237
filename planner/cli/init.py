"""The command that starts a study."""

from pathlib import Path
from typing import Annotated

import typer

from planner.common.errors import InputError
from planner.examples import example_names


def init(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write study.toml.")],
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help=f"Copy one of: {', '.join(example_names())}. Default: cigre.")
    ] = None,
    network: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a siting study for this network file or built-in name.")
    ] = None,
) -> None:
    """Write a commented study that runs as it is."""
    from planner.cli import scaffold

    if example is not None and network is not None:
        raise InputError("Give either --example or --network.")
    if network is not None:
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
