"""The functions that users call."""

import os
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

from planner.common.errors import InputError
from planner.common.progress import Progress
from planner.common.text import suggest
from planner.examples import example_path
from planner.kinds.options import RunOptions
from planner.registry import KINDS
from planner.result import Result
from planner.results.check import Check
from planner.results.folder import read_folder, working_in, write_page
from planner.results.record import Record
from planner.results.sweep import swept_studies, with_sweep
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
    variants = swept_studies(_require_study(study))
    options, operate = _options(engine, workers, scheduler, progress), KINDS[study.kind].commands.run
    with working_in(_path(out)) as work_folder:
        options = replace(options, work_folder=work_folder)
        result = operate(study, options)
        if variants:
            result = with_sweep(result, ((name, value, operate(each, options)) for name, value, each in variants))
    return _saved(result, out)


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
    kind, options = KINDS[_require_study(study).kind], _options(engine, None, None, progress)
    with working_in(_path(out)):
        result = kind.commands.evaluate(study, str(alternative), future, options)
    return _saved(replace(result, summary=result.summary | {"evaluated": result.costs["alternative"].iloc[0]}), out)


def check(study: Study, *, workers: int | None = None, progress: bool = False) -> Check:
    """Validate all inputs and describe the job, without solving the study."""
    swept_studies(_require_study(study))
    found = KINDS[study.kind].commands.check(study, _options("batch", workers, None, progress))
    return replace(found, notes=[*study._notes, *found.notes], warnings=study_warnings(study) + found.warnings)


def load_result(folder: str | Path) -> Result:
    """The result in a folder that `run`, `evaluate` or `Result.save` wrote."""
    return Result._of(read_folder(Path(folder)))


def write_report(folder: Path) -> Path:
    """Build a folder's report.html again from its other files."""
    from planner.report.page import render_page

    record = read_folder(folder)
    return write_page(folder, render_page(record, KINDS[record.summary["kind"]].report))


def _require_study(study: object) -> Study:
    if not isinstance(study, Study):
        raise InputError(f"Expected a study, not {type(study).__name__}. Get one from planner.load or planner.example.")
    return study


def _path(out: str | Path | None) -> Path | None:
    return None if out is None else Path(out)


def _options(engine: str, workers: int | None, scheduler: Any, progress: bool) -> RunOptions:
    if engine not in ENGINES:
        raise InputError(f"There is no engine '{engine}'. {suggest(engine, ENGINES)}")
    if workers is not None and (not isinstance(workers, Integral) or workers < 1):
        raise InputError(f"workers is {workers!r}. Give a whole number from 1 up.")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return RunOptions(engine, workers or cores, Progress(progress), client=scheduler)


def _saved(record: Record, out: str | Path | None) -> Result:
    result = Result._of(record)
    if out is not None:
        result.save(out)
    return result
