"""A user's table of costs, in either shape, as one row for each alternative and one column for each future.

A wide table has that shape already. A long one has a row for each pair, as a result's costs.csv does.
"""

import numpy as np
import pandas as pd

from planner.common.words import counted
from planner.series.files.cost_file import NAME_COLUMNS, column_key
from planner.series.files.errors import ReadError, shown

MAX_FUTURES = 1000
MAX_COSTS = 20_000_000
_LONG_COLUMNS = ("alternative", "future", "total_cost")
_WORDS_FOR_FALSE = ("false", "falsch", "faux", "falso", "no", "0")  # a spreadsheet translates them
_LARGEST_REAL_COST = 1e30


def is_long(frame: pd.DataFrame) -> bool:
    """Whether the table has a row for each alternative in each future."""
    return set(_LONG_COLUMNS) <= set(map(column_key, frame.columns))


def cost_table(frame: pd.DataFrame) -> pd.DataFrame:
    """Costs by the names of alternatives and futures, NaN where infeasible. Raises `ReadError`."""
    if frame.empty:
        raise ReadError("the table is empty. Give a row for each alternative and a column for each future.")
    if is_long(frame):
        cells = _widened(frame.rename(columns=column_key))
    elif "future" in map(column_key, frame.columns):
        needed = ", ".join(_LONG_COLUMNS)
        raise ReadError(f"a table with a row for each future needs the columns {needed}. Rename them.")
    else:
        cells = _indexed_by_alternative(frame)
    cells = _with_distinct_names(cells)
    _check_size(*cells.shape)
    return _as_numbers(cells)


def _indexed_by_alternative(frame: pd.DataFrame) -> pd.DataFrame:
    """Where the index only counts rows, the first column names the alternatives if its heading or its text says so."""
    index_only_counts = frame.index.name is None and frame.index.dtype.kind == "i"
    if not index_only_counts:
        return frame
    first = frame.iloc[:, 0]
    holds_text = pd.to_numeric(first, errors="coerce").count() < first.count()
    if column_key(first.name) in NAME_COLUMNS or holds_text:
        return frame.iloc[:, 1:].set_axis(first)
    return frame


def _with_distinct_names(cells: pd.DataFrame) -> pd.DataFrame:
    if cells.index.to_flat_index().hasnans:
        raise ReadError("an alternative has no name. Give it one.")
    cells = cells.set_axis([str(name) for name in cells.index])
    cells = cells.set_axis([str(name) for name in cells.columns], axis=1)
    for names, noun in ((cells.index, "alternative"), (cells.columns, "future")):
        if names.has_duplicates:
            raise ReadError(f"the {noun} {_first_repeated(names)} is given twice. Remove or rename one.")
    return cells


def _first_repeated(names: pd.Index) -> str:
    return shown(names[names.duplicated()][0])


def _check_size(alternatives: int, futures: int) -> None:
    if not futures:
        raise ReadError("there is no column of costs. Give one for each future.")
    if futures > MAX_FUTURES or alternatives * futures > MAX_COSTS:
        raise ReadError(f"the table is over the limit of {MAX_FUTURES:,} futures or {MAX_COSTS:,} costs. Keep fewer.")


def _as_numbers(cells: pd.DataFrame) -> pd.DataFrame:
    """An empty cell and an infinite cost both mean infeasible."""
    costs = cells.apply(pd.to_numeric, errors="coerce").astype(float)
    is_filled = cells.notna() & cells.astype(object).ne("")
    _refuse_cells(cells, costs.isna() & is_filled, "is not a number")
    _refuse_cells(cells, (costs.abs() > _LARGEST_REAL_COST) & (costs != np.inf), "is no real cost")
    return costs.replace(np.inf, np.nan)


def _refuse_cells(cells: pd.DataFrame, is_faulty: pd.DataFrame, fault: str) -> None:
    faulty = np.argwhere(is_faulty.to_numpy(dtype=bool))
    if len(faulty):
        row, column = faulty[0]
        place = f"{shown(cells.index[row])} in {shown(cells.columns[column])}"
        raise ReadError(f"{place}: {shown(cells.iat[row, column])} {fault}. Correct it, or empty it if infeasible.")


def _widened(long: pd.DataFrame) -> pd.DataFrame:
    """Alternatives and futures keep the order in which they first appear, since it settles ties."""
    if long.columns.has_duplicates:
        raise ReadError(f"the column {_first_repeated(long.columns)} is given twice. Remove one.")
    rows, alternatives = pd.factorize(long["alternative"].astype(str))
    columns, futures = pd.factorize(long["future"].astype(str))
    _check_size(len(alternatives), len(futures))

    times_given = np.zeros((len(alternatives), len(futures)), dtype=int)
    np.add.at(times_given, (rows, columns), 1)
    if (times_given != 1).any():
        row, column = np.argwhere(times_given != 1)[0]
        problem = (
            f"{shown(alternatives[row])} in {shown(futures[column])} has {counted(times_given[row, column], 'row')}"
        )
        raise ReadError(f"{problem}. Give one, with an empty cost if infeasible.")

    cells = np.empty(times_given.shape, dtype=object)
    cells[rows, columns] = long["total_cost"]
    if "feasible" in long:
        is_infeasible = long["feasible"].astype(str).str.lower().isin(_WORDS_FOR_FALSE).to_numpy()
        cells[rows[is_infeasible], columns[is_infeasible]] = np.nan
    return pd.DataFrame(cells, index=alternatives, columns=futures)
