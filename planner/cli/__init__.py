"""The `planner` command: parse, call the API, print. Heavy imports wait until a command runs."""

import io
import sys
from typing import Annotated

import typer

import planner
from networks.errors import DependencyError
from networks.versions import library_errors
from planner.cli import decide, init, series, studies
from planner.common.errors import InputError
from planner.common.own_process import take_over

EXIT_REFUSED = 2

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"storage-planner {planner.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Where to put batteries, how large, and how sure that answer is."""


app.command()(studies.run)
app.command()(studies.evaluate)
app.command()(init.init)
app.command()(studies.check)
app.command()(studies.report)
app.command()(studies.verify)
app.command()(decide.decide)
app.command()(series.series)


def main() -> None:
    """Run the command line. Bad input and a faulty installation end in a message, without a traceback."""
    take_over()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console must not choke on a name
    try:
        with library_errors():
            app(prog_name="planner")
    except (InputError, DependencyError) as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(EXIT_REFUSED)
