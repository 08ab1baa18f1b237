"""A table of costs in a file, read by the same rules as a time series."""

import re
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from planner.common.csv_text import unguard
from planner.series.files.errors import ReadError, shown
from planner.series.files.numbers import decimal_mark, is_blank, is_number, parse_numbers
from planner.series.files.rows import folded
from planner.series.files.sheet import Sheet

NAME_COLUMNS = ("alternative", "alternatives", "option", "name")
_SAMPLE_ROWS = 200
_INFEASIBLE = ("infeasible", "Infeasible", "INFEASIBLE", "inf", "Inf", "∞")
_SUMMARY_ROWS = ("total", "sum", "summe", "mean", "average", "min", "minimum", "max", "maximum", "grand total")


def column_key(heading: object) -> str:
    """Such as "total_cost" for "Total cost"."""
    return folded(str(heading)).replace(" ", "_")


def cost_frame(sheet: Sheet, decimal: str | None) -> pd.DataFrame:
    """The table between any titles and footers: long as in a costs.csv, or with the alternatives as its index."""
    if decimal not in (None, ".", ","):
        raise ReadError("`decimal` is . or , and nothing else.")
    top = _header_row(sheet)
    headings = [unguard(cell) for cell in sheet.rows[top][: _width(sheet.rows[top])]]
    keys = [column_key(heading) for heading in headings]
    rows = _data_rows(sheet, top, "future" in keys)
    cells = {at: each for at in range(len(headings)) if any(each := sheet.column(at, rows)) or headings[at]}
    label = next((at for at in cells if keys[at] in NAME_COLUMNS), min(cells))
    if "future" in keys:
        numeric = [at for at in cells if keys[at] == "total_cost"]
    else:
        numeric = _future_columns(sheet, headings, cells, label)
    others = (cell for at in cells if "future" in keys and keys[at].endswith("_cost") for cell in cells[at])
    mark = decimal or decimal_mark([cell for at in numeric for cell in cells[at]], others, sheet.separator, sheet.notes)

    def place(at: int, row: int) -> str:
        return f"{sheet.place(rows[row])}, column {shown(headings[at])}"

    if "" in cells[label]:
        raise ReadError(f"{sheet.place(rows[cells[label].index('')])}: the alternative has no name. Give it one.")
    costs = {at: _cost_column(cells[at], mark, partial(place, at)) for at in numeric}
    if "future" in keys:
        columns = {at: costs[at] if at in costs else list(map(unguard, cells[at])) for at in cells}
        return pd.DataFrame(columns).set_axis([headings[at] for at in cells], axis=1)
    names = pd.Index(map(unguard, cells[label]), dtype=object)
    return pd.DataFrame(costs, index=names).set_axis([headings[at] for at in costs], axis=1)


def _width(row: Sequence[str]) -> int:
    return max((at + 1 for at, cell in enumerate(row) if cell), default=0)


def _header_row(sheet: Sheet) -> int:
    """The first row that is as wide as most are, or one just below it that heads the alternatives."""
    widths = {at: _width(row) for at, row in enumerate(sheet.rows[:_SAMPLE_ROWS]) if _width(row) > 1}
    if not widths:
        raise ReadError("found no table. Give a row for each alternative and a column for each future.")
    usual = max(set(widths.values()), key=lambda width: (list(widths.values()).count(width), width))
    wide = [at for at, width in widths.items() if width >= usual]
    top = next((at for at in wide[:3] if "alternative" in map(column_key, sheet.rows[at])), wide[0])
    first, *others = sheet.rows[top]
    if not any(map(is_number, others)) or not all(is_number(cell) or not cell for cell in others[1:]):
        return top
    if column_key(first) in ("", *NAME_COLUMNS):  # futures named by year or by scale
        return top
    if top - 1 in widths:
        return top - 1
    raise ReadError(f"{sheet.place(top)}: the table has no headings. Add a row such as: alternative,F1,F2,F3")


def _data_rows(sheet: Sheet, top: int, is_long: bool) -> list[int]:
    header = sheet.rows[top]
    rows = [at for at in range(top + 1, len(sheet.rows)) if sheet.rows[at] != header and sheet.rows[at][0][:2] != "# "]
    left_out = []
    if rows and not sheet.rows[rows[0]][0] and not any(map(is_number, sheet.rows[rows[0]])):
        left_out.append(rows.pop(0))  # units
    while rows and _is_footer(sheet.rows[rows[-1]], len(header) if sheet.separator else 0, is_long):
        left_out.append(rows.pop())
    for at in sorted(left_out)[:5]:
        sheet.notes.append(f"Left out {sheet.place(at)}: {shown(' '.join(sheet.rows[at]).strip())}.")
    if not rows:
        raise ReadError("there are no rows below the headings. Give one for each alternative.")
    width = _width(header)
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


def _future_columns(sheet: Sheet, headings: list[str], cells: dict[int, list[str]], label: int) -> list[int]:
    futures = []
    for at in (at for at in cells if at != label):
        is_remark = any(map(_is_text, cells[at])) and not any(re.search(r"\d|^#", cell) for cell in cells[at])
        if is_remark or (at < label and not headings[at]):  # the latter are the row numbers that pandas writes
            sheet.notes.append(f"Left out column {at + 1}, {shown(headings[at])}, which holds no costs.")
        elif not headings[at]:
            raise ReadError(f"column {at + 1} has no heading. Name its future.")
        else:
            futures.append(at)
    if column_key(headings[label]) not in NAME_COLUMNS and all(map(is_number, cells[label])):
        sheet.notes.append(f"The numbers in the column {shown(headings[label])} were taken as the alternatives' names.")
    return futures


def _cost_column(cells: list[str], mark: str, place: Callable[[int], str]) -> np.ndarray:
    costs = parse_numbers(cells, mark, place, [each for each in _INFEASIBLE if each in cells])
    return costs / [100 if cell.endswith("%") else 1 for cell in cells]
