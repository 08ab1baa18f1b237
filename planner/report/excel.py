"""A result as an Excel workbook in which text stays text."""

from pathlib import Path

import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError

from planner.common.errors import InputError
from planner.common.staging import staging_folder
from planner.report.answer import alarms, answer
from planner.report.cells import Cells
from planner.report.discounting import write_discounting
from planner.report.inputs import flattened
from planner.results.record import Record

ROWS_PER_SHEET = 1_048_575  # Excel's limit, less the header
_READ_FIRST = ("needs", "options", "investments", "cash_flows")  # ahead of the tables of every interval
_ROWS_MEASURED = 200  # for the width of a column
_NARROWEST, _WIDEST = 13, 120  # in characters


def write_workbook(result: Record, path: Path) -> None:
    """Write the file whole or not at all. A table too long for one sheet goes on in `NAME 2`."""
    if path.suffix.lower() != ".xlsx":
        raise InputError(f"{path}: a workbook's name ends in .xlsx. Add that.")
    try:
        with staging_folder(path.parent) as staging:
            staged = Path(staging, path.name)
            _write(result, staged)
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
        **{name: result.tables[name] for name in _READ_FIRST if name in result.tables},
        **result.tables,
        "inputs": pd.DataFrame(list(flattened(summary["study"])), columns=["key", "value"]),
    }


def _write(result: Record, path: Path) -> None:
    book = Workbook(path, {"constant_memory": True, "tmpdir": path.parent, "use_zip64": True})
    cells = Cells(book)
    for name, table in _tables(result).items():
        first_rows = range(0, max(len(table), 1), ROWS_PER_SHEET)  # an empty table has a sheet too
        for part, first_row in enumerate(first_rows, start=1):
            _write_table(cells, name if part == 1 else f"{name} {part}", table[first_row : first_row + ROWS_PER_SHEET])
        if name == "cash_flows" and len(table):
            write_discounting(cells, result)
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None  # the `OSError` that it wraps


def _write_table(cells: Cells, name: str, table: pd.DataFrame) -> None:
    sheet = cells.book.add_worksheet(name)
    sheet.freeze_panes(1, 0)
    for position, (heading, column) in enumerate(table.head(_ROWS_MEASURED).items()):
        texts = [heading, *column] if column.dtype.kind == "O" else [heading]
        width = max(len(str(text)) for text in texts) + 2
        sheet.set_column(position, position, min(max(width, _NARROWEST), _WIDEST))
    cells.write_row(sheet, 0, map(str, table.columns), bold=True)
    for row, values in enumerate(table.itertuples(index=False, name=None), start=1):
        cells.write_row(sheet, row, values)
