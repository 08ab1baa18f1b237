"""A table of costs in a file, read by the same rules as a time series."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from planner.results.csv_text import unguard
from planner.series.cells import Grid
from planner.series.numbers import decimal_mark, is_blank, is_number, parse_numbers
from planner.series.problem import Problem, shown
from planner.series.rows import folded

LONG_COLUMNS = ("alternative", "future", "total_cost")
_INFEASIBLE = ("infeasible", "Infeasible", "INFEASIBLE", "inf", "Inf", "∞")
_SUMMARY_ROWS = ("total", "sum", "summe", "mean", "average", "min", "minimum", "max", "maximum", "grand total")


def column_key(heading: object) -> str:
    """Such as "total_cost" for "Total cost"."""
    return folded(str(heading)).replace(" ", "_")


def cost_frame(grid: Grid, decimal: str | None) -> pd.DataFrame:
    """The table between any titles and footers, with its costs as numbers."""
    if decimal not in (None, ".", ","):
        raise Problem("`decimal` is . or , and nothing else.")
    top, start, stop = _extent(grid)
    headings = [unguard(cell) for cell in grid.rows[top][:stop]]
    rows = list(range(top + 1, len(grid.rows)))
    is_long = set(LONG_COLUMNS) <= set(map(column_key, headings))
    while rows and _is_footer(grid.rows[rows[-1]][start:], len(headings) - start, grid.separator):
        grid.notes.append(
            f"Left out {grid.place(rows[-1])}, below the table: {shown(' '.join(grid.rows[rows.pop()]).strip())}."
        )
    rows = [row for row in rows if grid.rows[row] != grid.rows[top] and not grid.rows[row][0].startswith("# ")]
    for row in rows:
        if any(grid.rows[row][stop:]):
            raise Problem(
                f"{grid.place(row)}: there are more cells than headings, as when numbers hold commas. Head each "
                "column, and put such numbers in quotes or semicolons between the cells."
            )
    if not is_long and start + 1 < stop and column_key(headings[start + 1]) == "alternative":
        start += 1  # the row numbers that pandas writes
    numeric = [at for at in range(start + 1, stop) if not is_long or column_key(headings[at]) == "total_cost"]
    cells = {at: grid.column(at, rows) for at in range(start, stop)}
    others = (cell for at in cells if at not in numeric and is_long and "cost" in headings[at] for cell in cells[at])
    mark = decimal or decimal_mark([cell for at in numeric for cell in cells[at]], others, grid.separator, grid.notes)

    def place(heading: str, row: int) -> str:
        return f"{grid.place(rows[row])}, column {shown(heading)}"

    columns = {
        at: _cost_column(cells[at], mark, partial(place, headings[at]))
        if at in numeric
        else list(map(unguard, cells[at]))
        for at in cells
    }
    frame = pd.DataFrame(columns).set_axis(headings[start:], axis=1)
    if is_long:
        return frame
    if "" in cells[start] or "" in headings[start + 1 :]:
        where = grid.place(rows[cells[start].index("")] if "" in cells[start] else top)
        raise Problem(f"{where}: an alternative or a future has no name. Give it one.")
    return frame.iloc[:, 1:].set_axis(columns[start])


def _cost_column(cells: list[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
    costs = parse_numbers(cells, mark, place, [each for each in _INFEASIBLE if each in cells])
    return costs / [100 if cell.endswith("%") else 1 for cell in cells]


def _extent(grid: Grid) -> tuple[int, int, int]:
    """The header's row, and its first and past-the-last columns. The header is the first of the widest rows."""
    filled = [[at for at, cell in enumerate(row) if cell] for row in grid.rows[:200]]
    if not filled or max(map(len, filled)) < 2:
        raise Problem("found no table. Give a row for each alternative and a column for each future.")
    widths = [each[-1] + 1 for each in filled if len(each) > 1]
    usual = max(set(widths), key=lambda width: (widths.count(width), width))
    first = next((at for at, row in enumerate(grid.rows[:200]) if _has_costs(row, usual)), 1)
    top = next(at for at, each in enumerate(filled) if each[-1] + 1 >= usual or at >= first - 1 >= 0)
    while (
        top + 1 < first
        and filled[top + 1][-1] >= filled[top][-1]
        and len(filled[top + 1]) > 1
        and not all(map(is_blank, grid.rows[top + 1][1:]))
    ):
        top += 1
    if (
        _has_costs(grid.rows[top], usual)
        and any("." in cell or "," in cell for cell in grid.rows[top][1:])
        and column_key(grid.rows[top][0]) not in ("", "alternative")
    ):
        raise Problem(f"{grid.place(top)}: the table has no headings. Add a row that names the futures.")
    start = min(each[0] for each in filled[top:])
    return top, start, max(filled[top][-1] + 1, start + 1)


def _has_costs(row: Sequence[str], width: int) -> bool:
    return len(row) >= width and any(map(is_number, row[1:]))


def _is_footer(row: Sequence[str], width: int, separator: str) -> bool:
    """A total, or a remark. A lone name in a row of full width is an alternative that is nowhere feasible."""
    if not row or folded(row[0]).rstrip(":") in _SUMMARY_ROWS:
        return True
    has_words = any(not is_blank(cell) and not is_number(cell) and cell not in _INFEASIBLE for cell in row[1:])
    is_remark = (len(row) < width and bool(separator)) or ":" in row[0] or len(row[0].split()) > 3 or has_words
    return is_remark and not any(map(is_number, row[1:]))
