"""A result as an Excel workbook in which text stays text."""

import math
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from planner.common.errors import InputError
from planner.report.answer import alarms, answer
from planner.report.inputs import flattened
from planner.results.record import Record

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header
_ROWS_MEASURED = 200  # for the width of a column
_NARROWEST, _WIDEST = 13, 120  # in characters


def write_workbook(result: Record, path: Path) -> None:
    """Write the file whole or not at all. A table too long for one sheet goes on in `NAME 2`."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name ends in .xlsx. Add that.")
    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as staging:
            staged = Path(staging, path.name)
            _workbook(_tables(result)).save(staged)
            staged.replace(path)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror}). Close it in Excel, and check that its folder exists."
        ) from None


def _tables(result: Record) -> dict[str, pd.DataFrame]:
    summary = result.summary
    answer_lines = [
        *(f"WARNING: {alarm}" for alarm in alarms(result)),
        *answer(result),
        f"Costs are in {summary['currency']}, as {summary['cost_basis']}.",
        *summary["notes"],
    ]
    return {
        "answer": pd.DataFrame({summary["name"]: answer_lines}),
        "ranking": result.ranking,
        "costs": result.costs,
        **result.tables,
        "inputs": pd.DataFrame(list(flattened(summary["study"])), columns=["key", "value"]),
    }


def _workbook(tables: dict[str, pd.DataFrame]) -> Workbook:
    book = Workbook(write_only=True)
    for name, table in tables.items():
        first_rows = range(0, max(len(table), 1), ROWS_PER_SHEET)  # an empty table has a sheet too
        for part, first_row in enumerate(first_rows, start=1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            _fill(sheet, table.iloc[first_row : first_row + ROWS_PER_SHEET])
    return book


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    sheet.freeze_panes = "A2"
    for position, (name, column) in enumerate(table.head(_ROWS_MEASURED).items(), start=1):
        texts = [name, *column] if column.dtype.kind == "O" else [name]
        width = max(len(str(text)) for text in texts) + 2
        sheet.column_dimensions[get_column_letter(position)].width = min(max(width, _NARROWEST), _WIDEST)
    header = [_text(sheet, str(name)) for name in table.columns]
    for cell in header:
        cell.font = Font(bold=True)
    sheet.append(header)
    for row in table.itertuples(index=False, name=None):
        sheet.append([_cell(sheet, value) for value in row])


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, str):
        return _text(sheet, value) if value else None
    return value


def _text(sheet: Any, text: str) -> Any:
    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", text))
    cell.data_type = "s"  # openpyxl would take "=1+1" for a formula and "#N/A" for an error
    if text.startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # and so would Excel, once the cell is edited
    return cell
