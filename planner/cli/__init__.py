"""The `planner` command: parse, call the API, print. Heavy imports wait until a command runs."""

import io
import sys

import typer

from planner.cli import decide, init, series, studies
from planner.errors import InputError

app = typer.Typer(
    help="Where to put batteries, how large, and how sure that answer is.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command()(studies.run)
app.command()(studies.evaluate)
app.command()(init.init)
app.command()(studies.check)
app.command()(studies.report)
app.command()(decide.decide)
app.command()(series.series)


def main() -> None:
    """Run the command line. Bad input ends in its message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console must not choke on a name
    try:
        app(prog_name="planner")
    except InputError as error:
        typer.echo(f"Error: {error}", err=True)
        sys.exit(2)
