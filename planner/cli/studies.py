"""The commands that work on a study or its result."""

import shutil
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import planner
from planner.common.errors import InputError
from planner.examples import example_names

if TYPE_CHECKING:
    from planner import Result, Study

EXIT_AUDIT_FAILED = 1
EXIT_NOTHING_FEASIBLE = 3
EXIT_INTERRUPTED = 130
_WIDEST_LINE = 120

StudyFile = Annotated[Path | None, typer.Argument(metavar="STUDY.toml", help="The study file.", show_default=False)]
Example = Annotated[
    str | None, typer.Option(metavar="NAME", help=f"A shipped study in place of a file: {', '.join(example_names())}.")
]
Engine = Annotated[str, typer.Option(metavar="batch|ipopt", help="ipopt solves the defining model, slowly.")]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A result folder.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The result folder. Default: one under results/.")]


def run(
    study: StudyFile = None,
    example: Example = None,
    out: Out = None,
    engine: Engine = "batch",
    workers: Workers = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on.")] = None,
) -> None:
    """Run a study of any kind and print the recommendation."""
    resumes = ""
    try:
        with _in_progress("Reading the study"):
            loaded = _load(study, example)
            out = out or Path("results", _name_of(study, example))
            resumes = " The same command resumes from the work done so far." if loaded.kind == "siting" else ""
            result = planner.run(loaded, out=out, engine=engine, workers=workers, scheduler=scheduler, progress=True)
    except KeyboardInterrupt:
        typer.echo(f"Stopped.{resumes}", err=True)
        raise typer.Exit(EXIT_INTERRUPTED) from None
    _finish(result, out)


def evaluate(
    study: Annotated[str, typer.Argument(metavar="STUDY.toml", help="The study file; leave it out with --example.")],
    alternative: Annotated[
        str | None, typer.Argument(metavar="ALTERNATIVE", help="Such as 2.5MW@1+0.5MW@7, 650kWh, or none.")
    ] = None,
    example: Example = None,
    future: Annotated[str | None, typer.Option(metavar="NAME", help="Only this future.")] = None,
    out: Out = None,
    engine: Engine = "batch",
) -> None:
    """Operate one alternative in full and write every interval."""
    if alternative is None and example is None:
        raise InputError("Name the alternative after the study file, such as 2.5MW@1+0.5MW@7, 650kWh, or none.")
    # With --example, the only argument is the alternative.
    file, label = (None, study) if alternative is None else (Path(study), alternative)
    with _in_progress("Reading the study"):
        loaded = _load(file, example)
        out = out or Path("results", f"{_name_of(file, example)}-evaluation")
        result = planner.evaluate(loaded, label, future=future, out=out, engine=engine, progress=True)
    _finish(result, out)


def check(study: StudyFile = None, example: Example = None, workers: Workers = None) -> None:
    """Validate a study and show the size of the job, without solving it."""
    with _in_progress("Reading the study"):
        found = planner.check(_load(study, example), workers=workers, progress=True)
    typer.echo(found)


def report(folder: Folder) -> None:
    """Build report.html again from a result folder."""
    with _in_progress("Drawing the report"):
        from planner.api import write_report

        page = write_report(folder)
    typer.echo(f"Wrote {page}")


def verify(folder: Folder, workers: Workers = None) -> None:
    """Check a result folder again, without the code that solved it."""
    with _in_progress("Loading the verifier"):
        found = planner.verify(folder, workers=workers, progress=True)
    _print_wrapped([found["text"]])
    _print_in_red([f"WARNING: The verifier disagrees: {each}." for each in found["disagreements"]])
    if not found["passed"]:
        raise typer.Exit(EXIT_AUDIT_FAILED)


def _in_progress(description: str) -> AbstractContextManager[object]:
    """Shows progress from a command's start. The public functions carry it on."""
    from planner.common.progress import showing_progress  # `planner --help` need not wait for rich

    return showing_progress(True, description)


def _load(study: Path | None, example: str | None) -> "Study":
    if study is not None and example is None:
        return planner.load(study)
    if example is not None and study is None:
        return planner.example(example)
    raise InputError("Give either a study file or --example NAME.")


def _name_of(study: Path | None, example: str | None) -> str:
    """`planner init` names every file study.toml, so those in other folders go by their folder."""
    if study is None:
        return str(example)
    if not study.is_dir() and study.stem != "study":
        return study.stem
    folder = (study if study.is_dir() else study.parent).resolve()
    return "study" if folder == Path.cwd().resolve() else folder.name


def _finish(result: "Result", out: Path) -> None:
    """Print the answer, and end with the exit status that it calls for."""
    from planner.report.terminal import printed

    summary, audit = result.summary, result.summary["audit"]
    text = printed(result, str(out / "report.html"))
    _print_wrapped(text.answer)
    _print_in_red(text.warnings)
    _print_wrapped(text.closing)
    if audit and not audit["passed"]:
        raise typer.Exit(EXIT_AUDIT_FAILED)
    if not summary["feasible"]:
        raise typer.Exit(EXIT_NOTHING_FEASIBLE)


def _print_wrapped(lines: list[str]) -> None:
    from planner.report.terminal import wrapped

    width = min(shutil.get_terminal_size((_WIDEST_LINE, 24)).columns, _WIDEST_LINE)
    for line in lines:
        typer.echo("\n".join(wrapped(line, width)))


def _print_in_red(warnings: list[str]) -> None:
    for warning in warnings:
        typer.secho(warning, err=True, fg="red", bold=True)
