"""A table of costs in a file, read by the same rules as a time series."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from statistics import multimode

import numpy as np
import pandas as pd

from planner.common.csv_text import unguard
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import folded
from planner.series.files.numbers import decimal_mark, is_blank, is_number, parse_numbers
from planner.series.files.sheet import Sheet, filled_width

NAME_COLUMNS = ("alternative", "alternatives", "option", "name")
_SAMPLE_ROWS = 200
_INFEASIBLE = ("infeasible", "Infeasible", "INFEASIBLE", "inf", "Inf", "∞")
_SUMMARY_ROWS = ("total", "sum", "summe", "mean", "average", "min", "minimum", "max", "maximum", "grand total")


def column_key(heading: object) -> str:
    """Such as "total_cost" for "Total cost"."""
    return folded(str(heading)).replace(" ", "_")


def cost_frame(sheet: Sheet, decimal: str | None) -> pd.DataFrame:
    """The table between any titles and footers.

    A long table, with a row for each alternative and future as in a costs.csv, keeps its columns. A wide one has a
    column for each future, and the alternatives become its index. An infeasible alternative costs NaN.
    """
    if decimal not in (None, ".", ","):
        raise ReadError("`decimal` is . or , and nothing else.")
    header_row = _header_row(sheet)
    header = sheet.rows[header_row]
    headings = [unguard(cell) for cell in header[: filled_width(header)]]
    keys = [column_key(heading) for heading in headings]
    is_long = "future" in keys
    rows = _data_rows(sheet, header_row, is_long)
    cells = {at: sheet.column(at, rows) for at in range(len(headings))}
    cells = {at: column for at, column in cells.items() if headings[at] or any(column)}
    name_position = next((at for at in cells if keys[at] in NAME_COLUMNS), min(cells))
    if is_long:
        cost_positions = [at for at in cells if keys[at] == "total_cost"]
        other_costs = [cell for at in cells if keys[at].endswith("_cost") for cell in cells[at]]
    else:
        cost_positions = _future_columns(sheet, headings, cells, name_position)
        other_costs = []
    own_costs = [cell for at in cost_positions for cell in cells[at]]
    mark = decimal or decimal_mark(own_costs, other_costs, sheet.separator, sheet.notes)

    def place(position: int, row: int) -> str:
        return f"{sheet.place(rows[row])}, column {shown(headings[position])}"

    names = cells[name_position]
    if "" in names:
        raise ReadError(f"{sheet.place(rows[names.index('')])}: the alternative has no name. Give it one.")
    costs = {at: _cost_column(cells[at], mark, partial(place, at)) for at in cost_positions}
    if is_long:
        columns = {at: costs[at] if at in costs else list(map(unguard, cells[at])) for at in cells}
        return pd.DataFrame(columns).set_axis([headings[at] for at in cells], axis=1)
    index = pd.Index(map(unguard, names), dtype=object)
    return pd.DataFrame(costs, index=index).set_axis([headings[at] for at in costs], axis=1)


def _header_row(sheet: Sheet) -> int:
    """The first row that is as wide as most are, or one just below it that heads the alternatives."""
    widths = {at: filled_width(row) for at, row in enumerate(sheet.rows[:_SAMPLE_ROWS]) if filled_width(row) > 1}
    if not widths:
        raise ReadError("found no table. Give a row for each alternative and a column for each future.")
    usual_width = max(multimode(widths.values()))
    wide_rows = [at for at, width in widths.items() if width >= usual_width]
    top = next((at for at in wide_rows[:3] if "alternative" in map(column_key, sheet.rows[at])), wide_rows[0])
    first, *others = sheet.rows[top]
    holds_numbers = any(map(is_number, others)) and all(is_number(cell) or not cell for cell in others[1:])
    if not holds_numbers or column_key(first) in ("", *NAME_COLUMNS):  # futures may be named by year or by scale
        return top
    if top - 1 in widths:
        return top - 1
    raise ReadError(f"{sheet.place(top)}: the table has no headings. Add a row such as: alternative,F1,F2,F3")


def _data_rows(sheet: Sheet, header_row: int, is_long: bool) -> list[int]:
    """The rows below the header, without repeated headers, comments, a row of units and footers."""
    header = sheet.rows[header_row]
    below = range(header_row + 1, len(sheet.rows))
    rows = [at for at in below if sheet.rows[at] != header and not sheet.rows[at][0].startswith("# ")]
    left_out = []
    starts_with_units = rows and not sheet.rows[rows[0]][0] and not any(map(is_number, sheet.rows[rows[0]]))
    if starts_with_units:
        left_out.append(rows.pop(0))
    full_width = len(header) if sheet.separator else 0  # the length of a row of Excel says nothing
    while rows and _is_footer(sheet.rows[rows[-1]], full_width, is_long):
        left_out.append(rows.pop())
    for at in sorted(left_out)[:5]:
        sheet.notes.append(f"Left out {sheet.place(at)}: {shown(' '.join(sheet.rows[at]).strip())}.")
    if not rows:
        raise ReadError("there are no rows below the headings. Give one for each alternative.")
    width = filled_width(header)
    for at in rows:
        if any(sheet.rows[at][width:]):
            raise ReadError(
                f"{sheet.place(at)}: there are more cells than headings, as when numbers hold commas. Head each "
                "column, and put such numbers in quotes or semicolons between the cells."
            )
    return rows


def _is_footer(row: Sequence[str], width: int, is_long: bool) -> bool:
    """A total, or a remark. A lone name in a row of full width is an alternative that is nowhere feasible."""
    name, *others = filter(None, row)
    if folded(name).rstrip(":") in _SUMMARY_ROWS:
        return True
    if is_long:
        return not others
    is_remark = len(row) < width or ":" in name or len(name.split()) > 3 or any(map(_is_text, others))
    return is_remark and not any(map(is_number, others))


def _is_text(cell: str) -> bool:
    return not is_blank(cell) and not is_number(cell) and cell not in _INFEASIBLE


def _future_columns(sheet: Sheet, headings: list[str], cells: dict[int, list[str]], name_position: int) -> list[int]:
    """The columns of a wide table that hold costs."""
    futures = []
    for at in (at for at in cells if at != name_position):
        is_remark = any(map(_is_text, cells[at])) and not any(re.search(r"\d|^#", cell) for cell in cells[at])
        is_row_number = at < name_position and not headings[at]  # as pandas writes them
        if is_remark or is_row_number:
            sheet.notes.append(f"Left out column {at + 1}, {shown(headings[at])}, which holds no costs.")
        elif not headings[at]:
            raise ReadError(f"column {at + 1} has no heading. Name its future.")
        else:
            futures.append(at)
    name_heading = headings[name_position]
    if column_key(name_heading) not in NAME_COLUMNS and all(map(is_number, cells[name_position])):
        sheet.notes.append(f"The numbers in the column {shown(name_heading)} were taken as the alternatives' names.")
    return futures


def _cost_column(cells: list[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
    costs = parse_numbers(cells, mark, place, [each for each in _INFEASIBLE if each in cells])
    return costs / [100 if cell.endswith("%") else 1 for cell in cells]
