"""The decision stage alone, on a table of costs."""

import json
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from planner.appraisal.decision import Decision, rank
from planner.common.errors import InputError
from planner.common.text import decode, read_bytes, suggest
from planner.common.words import counted
from planner.series.files.cost_file import NAME_COLUMNS, column_key, cost_frame
from planner.series.files.errors import ReadError, shown
from planner.series.files.formats import read_sheet
from planner.series.files.headings import folded
from planner.study.common import PROBABILITY_SUM_TOLERANCE

Probabilities: TypeAlias = Sequence[float] | Mapping[str, float] | np.ndarray | pd.Series | None

MAX_FUTURES = 1000
MAX_COSTS = 20_000_000
_LONG_COLUMNS = ("alternative", "future", "total_cost")
_PROBABILITY_ROWS = ("probability", "probabilities")


def decide(
    frame: pd.DataFrame, probabilities: Probabilities = None, *, seed: int = 0, baseline: str | None = None
) -> Decision:
    """Rank alternatives by expected cost, min-max weighted regret and stability.

    `frame` has a column of costs for each future, with the alternatives in its index or first column and NaN where
    one is infeasible; or it is a result's `costs`. `probabilities` follow the futures' order or name them; left out,
    all are equally likely. Savings are measured against `baseline`, by default the alternative "none".
    """
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"Expected a DataFrame of costs, not {type(frame).__name__}. Give one, such as result.costs.")
    try:
        return _decide(_matrix(frame), probabilities, seed, baseline)
    except ReadError as problem:
        raise InputError(f"costs: {problem}") from None


def decide_file(
    path: Path, probabilities: Probabilities, sheet: str | None = None, decimal: str | None = None
) -> tuple[Decision, list[str]]:
    """The decision on a CSV or Excel file, and notes on what was assumed."""
    try:
        grid = read_sheet(path, sheet)
        frame = cost_frame(grid, decimal)
        costs, notes = _matrix(frame), grid.notes
        labels = costs.index.map(folded)
        if labels.isin(_PROBABILITY_ROWS).any():
            if probabilities is None:
                probabilities = costs[labels.isin(_PROBABILITY_ROWS)].iloc[0]
                notes.append("The probabilities are those of the table's own row.")
            costs = costs[~labels.isin(_PROBABILITY_ROWS)]
        seed, baseline = 0, None
        if _is_long(frame) and (run := _run_beside(path, costs)):
            seed, baseline = run["seed"], run["baseline"]
            taken = "probabilities, seed and baseline" if probabilities is None else "seed and baseline"
            notes.append(f"The {taken} are those of {path.with_name('summary.json')}.")
            probabilities = run["probabilities"] if probabilities is None else probabilities
        if probabilities is None:
            notes.append("All futures were taken as equally likely. `probabilities` sets others.")
        return _decide(costs, probabilities, seed, baseline), notes
    except ReadError as problem:
        raise InputError(f"{path}: {problem}") from None


def _decide(costs: pd.DataFrame, probabilities: Probabilities, seed: int, baseline: str | None) -> Decision:
    alternatives, futures = list(costs.index), list(costs.columns)
    if not alternatives:
        raise ReadError("there are no alternatives. Give a row for each.")
    if baseline is not None and baseline not in alternatives:
        raise ReadError(f"the baseline {shown(baseline)} is no alternative. {suggest(baseline, alternatives)}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise ReadError(f"the seed is {seed!r}. Give a whole number from 0 up.")
    return rank(alternatives, futures, costs.to_numpy(), _checked(probabilities, futures), seed, baseline or "none")


def _checked(given: Probabilities, futures: list[str]) -> np.ndarray:
    if given is None:
        return np.full(len(futures), 1 / len(futures))
    if isinstance(given, Mapping) or (isinstance(given, pd.Series) and not isinstance(given.index, pd.RangeIndex)):
        named = {str(name): value for name, value in given.items()}
        if unknown := [name for name in named if name not in futures]:
            raise ReadError(f"probabilities: there is no future {shown(unknown[0])}. {suggest(unknown[0], futures)}")
        if absent := [name for name in futures if name not in named]:
            raise ReadError(f"probabilities: none is given for {shown(absent[0])}. Give one for each future.")
        given = [named[name] for name in futures]
    try:
        values = np.array(given, dtype=float)
    except (ValueError, TypeError):
        raise ReadError("probabilities: these are not numbers. Give a list such as [0.2, 0.3, 0.5].") from None
    if values.shape != (len(futures),):
        names = ", ".join(futures[:12]) + ", ..." * (len(futures) > 12)
        raise ReadError(
            f"probabilities: {values.size} given for {counted(len(futures), 'future')} ({names}). Give one each."
        )
    if not ((values >= 0) & (values <= 1)).all():
        raise ReadError("probabilities: each must lie from 0 to 1. Write shares, such as 0.2 for 20 %.")
    if abs((total := math.fsum(values)) - 1) > PROBABILITY_SUM_TOLERANCE:
        raise ReadError(f"probabilities: they sum to {total:.7g}. Make them sum to 1.")
    return values / total


def _is_long(frame: pd.DataFrame) -> bool:
    return set(_LONG_COLUMNS) <= set(map(column_key, frame.columns))


def _matrix(frame: pd.DataFrame) -> pd.DataFrame:
    """Costs by the names of alternatives and futures, NaN where infeasible."""
    if frame.empty:
        raise ReadError("the table is empty. Give a row for each alternative and a column for each future.")
    if _is_long(frame):
        frame = _widened(frame.rename(columns=column_key))
    elif "future" in map(column_key, frame.columns):
        raise ReadError(
            f"a table with a row for each future needs the columns {', '.join(_LONG_COLUMNS)}. Rename them."
        )
    elif frame.index.name is None and frame.index.dtype.kind == "i":
        first = frame.iloc[:, 0]
        if column_key(first.name) in NAME_COLUMNS or pd.to_numeric(first, errors="coerce").count() < first.count():
            frame = frame.iloc[:, 1:].set_axis(first)
    if frame.index.to_flat_index().hasnans:
        raise ReadError("an alternative has no name. Give it one.")
    frame = frame.set_axis([str(each) for each in frame.index]).set_axis([str(each) for each in frame.columns], axis=1)
    for names, what in ((frame.index, "alternative"), (frame.columns, "future")):
        if names.has_duplicates:
            raise ReadError(f"the {what} {shown(names[names.duplicated()][0])} is given twice. Remove or rename one.")
    _require_size(*frame.shape)
    costs = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    for faulty, fault in (
        (costs.isna() & frame.notna() & frame.astype(object).ne(""), "is not a number"),
        ((costs.abs() > 1e30) & (costs != np.inf), "is no real cost"),
    ):
        for row, column in np.argwhere(faulty.to_numpy(dtype=bool))[:1]:
            place = f"{shown(frame.index[row])} in {shown(frame.columns[column])}"
            raise ReadError(f"{place}: {shown(frame.iat[row, column])} {fault}. Correct it, or empty it if infeasible.")
    return costs.replace(np.inf, np.nan)


def _require_size(alternatives: int, futures: int) -> None:
    if not futures:
        raise ReadError("there is no column of costs. Give one for each future.")
    if futures > MAX_FUTURES or alternatives * futures > MAX_COSTS:
        raise ReadError(f"the table is over the limit of {MAX_FUTURES:,} futures or {MAX_COSTS:,} costs. Keep fewer.")


def _widened(long: pd.DataFrame) -> pd.DataFrame:
    """Alternatives and futures keep the order in which they first appear, since it settles ties."""
    if long.columns.has_duplicates:
        raise ReadError(f"the column {shown(long.columns[long.columns.duplicated()][0])} is given twice. Remove one.")
    (rows, alternatives), (columns, futures) = (pd.factorize(long[key].astype(str)) for key in _LONG_COLUMNS[:2])
    _require_size(len(alternatives), len(futures))
    given = np.zeros((len(alternatives), len(futures)), dtype=int)
    np.add.at(given, (rows, columns), 1)
    for row, column in np.argwhere(given != 1)[:1]:
        pair = f"{shown(alternatives[row])} in {shown(futures[column])}"
        raise ReadError(f"{pair} has {counted(given[row, column], 'row')}. Give one, with an empty cost if infeasible.")
    costs = np.empty(given.shape, dtype=object)
    costs[rows, columns] = long["total_cost"]
    if "feasible" in long:
        refused = (
            long["feasible"].astype(str).str.lower().isin(["false", "falsch", "faux", "falso", "no", "0"]).to_numpy()
        )
        costs[rows[refused], columns[refused]] = np.nan
    return pd.DataFrame(costs, alternatives, futures)


def _run_beside(path: Path, costs: pd.DataFrame) -> dict[str, Any] | None:
    """The summary of the run that wrote this costs.csv, if it lies beside it and still fits."""
    summary = path.with_name("summary.json")
    if path.name != "costs.csv" or not summary.is_file():
        return None
    try:
        run = json.loads(decode(read_bytes(summary, 2000), summary)[0])
        fits = set(run["probabilities"]) == set(costs.columns) and isinstance(run["probabilities"], dict)
        baseline = run["baseline"] if run["baseline"] in costs.index else None
        return {"probabilities": run["probabilities"], "seed": int(run["seed"]), "baseline": baseline} if fits else None
    except (ValueError, KeyError, TypeError, OverflowError, RecursionError):
        raise InputError(f"{summary}: damaged, or not written by storage-planner. Move it, or run again.") from None
