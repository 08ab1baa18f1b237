"""The functions that users call."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from planner.common.errors import InputError
from planner.common.progress import showing_progress
from planner.common.text import suggest
from planner.examples import example_path
from planner.kinds.commands import Commands
from planner.kinds.options import RunOptions
from planner.registry import KINDS
from planner.result import Result
from planner.results.audit import Checklist, sentence_of
from planner.results.check import Check
from planner.results.folder import FolderWriter, read_folder, working_in
from planner.results.ranking_checks import RANKING_TOLERANCES, check_ranking
from planner.results.record import Record
from planner.results.sweep import swept_studies, with_sweep
from planner.saving import saving_to
from planner.study.base import Study
from planner.study.cautions import study_warnings
from planner.study.file import build_study, read_study

ENGINES = ("batch", "ipopt")


def load(source: str | Path | Mapping[str, Any]) -> Study:
    """A study from its TOML file, a folder that holds a study.toml, or a dictionary with the same keys.

    A dictionary may hold a `pandapowerNet` and pandas series in place of files. They are never changed.
    """
    if not isinstance(source, str | os.PathLike | Mapping):
        raise InputError(f"Expected a study file or a dictionary, not {type(source).__name__}. Give one of those.")
    return build_study(source, KINDS) if isinstance(source, Mapping) else read_study(Path(source), KINDS)


def example(name: str) -> Study:
    """A study that ships with the package, such as "cigre"."""
    return read_study(example_path(name), KINDS)


def run(
    study: Study,
    *,
    out: str | Path | None = None,
    engine: str = "batch",
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = False,
) -> Result:
    """Run a study of any kind.

    With `out`, the result is written to that folder, and a siting run that was cut short resumes from it. `workers`
    defaults to all cores. `scheduler` is a Dask client or a scheduler's address.
    """
    points = swept_studies(_require_study(study))
    folder = None if out is None else Path(out)
    with (
        _running(engine, workers, scheduler, progress) as options,
        working_in(folder) as work_folder,
        saving_to(folder, study.kind, options.workers, options.progress) as saver,
    ):
        options = replace(options, work_folder=work_folder)
        run_study = _commands(study, options).run
        record = run_study(study, replace(options, on_draft=saver.start_drawing, before_audit=saver.start_saving))
        if points:
            swept = ((point, run_study(point.study, replace(options, started=time.monotonic()))) for point in points)
            record = with_sweep(record, swept)
        saver.save(record)
    return Result._of(record)


def evaluate(
    study: Study,
    alternative: str,
    *,
    future: str | None = None,
    out: str | Path | None = None,
    engine: str = "batch",
    progress: bool = False,
) -> Result:
    """One alternative in full, in one future or all. `result.tables["operation"]` has every interval."""
    kind = _require_study(study).kind
    folder = None if out is None else Path(out)
    with (
        _running(engine, None, None, progress) as options,
        working_in(folder),
        saving_to(folder, kind, options.workers, options.progress) as saver,
    ):
        options = replace(options, before_audit=lambda record: saver.start_saving(_as_evaluation(record)))
        record = _as_evaluation(_commands(study, options).evaluate(study, str(alternative), future, options))
        saver.save(record)
    return Result._of(record)


def check(study: Study, *, workers: int | None = None, progress: bool = False) -> Check:
    """Validate all inputs and describe the job, without solving the study."""
    swept_studies(_require_study(study))
    with _running("batch", workers, None, progress, "Checking the study") as options:
        found = _commands(study, options).check(study, options)
    return replace(found, notes=[*study._notes, *found.notes], warnings=study_warnings(study) + found.warnings)


def load_result(folder: str | Path) -> Result:
    """The result in a folder that `run`, `evaluate` or `Result.save` wrote."""
    return Result._of(read_folder(Path(folder)))


def verify(folder: str | Path, *, workers: int | None = None, progress: bool = False) -> dict[str, Any]:
    """Check all that a result folder holds, without the code that solved it.

    The answer has the keys of `summary["audit"]`, among them `passed`, `disagreements` and `not_checked`.
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"Expected a result folder, not {type(folder).__name__}. Save a result, and name its folder.")
    with _running("batch", workers, None, progress, "Verifying") as options:
        return _verified(read_folder(Path(folder)), options)


def _verified(record: Record, options: RunOptions) -> dict[str, Any]:
    checks = Checklist(RANKING_TOLERANCES)
    check_ranking(record, checks)
    clauses = ["the ranking was recomputed from costs.csv"]
    kind = KINDS[record.summary["kind"]]
    if verifier := kind.verifier:
        clauses += verifier(record, options, checks)
    else:
        checks.leave_out(f"the operation and the costs themselves, which only the run of a {kind.name} study audits")
    for sentence in (record.summary["audit"] or {}).get("disagreements", []):
        checks.disagree("run", f"the run's own audit found that {sentence}")
    return checks.record(sentence_of(clauses), title="Verification")


def write_report(folder: Path) -> Path:
    """Build a folder's report.html again from its other files."""
    from planner.report.page import render_page

    record = read_folder(folder)
    return FolderWriter(folder).write_page(render_page(record, KINDS[record.summary["kind"]].report))


def _as_evaluation(record: Record) -> Record:
    return replace(record, summary=record.summary | {"evaluated": record.costs["alternative"].iloc[0]})


def _require_study(study: object) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"Expected a study, not {type(study).__name__}. Get one from planner.load or planner.example.")
    return study


def _commands(study: Study, options: RunOptions) -> Commands:
    with options.progress.phase("Loading the solvers"):
        return KINDS[study.kind].commands


@contextmanager
def _running(
    engine: str, workers: int | None, scheduler: Any, progress: bool, description: str = "Running the study"
) -> Iterator[RunOptions]:
    """The options of one call. Its progress is shown until the end, under this description if there is no other."""
    if engine not in ENGINES:
        raise InputError(f"There is no engine '{engine}'. {suggest(engine, ENGINES)}")
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number from 1 up.")
    with showing_progress(progress, description) as shown:
        yield RunOptions(engine, workers or _usable_cores(), shown, client=scheduler)


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
