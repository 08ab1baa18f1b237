"""An Excel sheet as rows of text."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from planner.common.text import suggest
from planner.series.files.cells import Exact, Grid, collect
from planner.series.files.problem import Problem, shown

MAX_UNPACKED_MB = 500

Sheets = dict[str, tuple[bool, Callable[[], Iterable[Iterable[Any]]]]]  # by name: whether it shows, and its rows


def read_workbook(content: bytes, sheet: str | None) -> Grid:
    """The named sheet, or the only one that holds a table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            return _chosen(_xlsx_sheets(content) if content.startswith(b"PK") else _xls_sheets(content), sheet)
    except (Problem, MemoryError):
        raise
    except Exception:  # the readers raise all sorts of errors on a damaged file
        raise Problem(
            "this is not an Excel workbook, or it is damaged or has a password. Unpack it if it is an archive, or "
            "save it again as .xlsx or CSV."
        ) from None


def _chosen(sheets: Sheets, wanted: str | None) -> Grid:
    names = [name for name, (shows, _) in sheets.items() if shows]
    if wanted is not None:
        names = [name for name in sheets if name.strip().casefold() == wanted.strip().casefold()][:1]
        if not names:
            raise Problem(f"there is no sheet {shown(wanted)} for `sheet`. {suggest(wanted, sheets)}")
    if len(names) > 1:
        sizes = {name: _rows_of_numbers(sheets[name][1]()) for name in names}
        names = [name for name in names if sizes[name] > max(sizes.values()) / 2] or names[:1]
    if len(names) > 1:
        raise Problem(
            f'several sheets hold tables: {", ".join(names[:20])}. Choose one, such as `sheet = "{names[0]}"`.'
        )
    rows = (tuple(map(_text, row)) for row in sheets[names[0]][1]())
    grid = collect(enumerate(rows, start=1))
    if not grid.rows:
        raise Problem(f"the sheet {shown(names[0])} is empty. Choose another `sheet`.")
    if len(sheets) > 1 and wanted is None:
        grid.notes.append(f"Read the sheet {shown(names[0])}. `sheet` chooses another.")
    return grid


def _rows_of_numbers(rows: Iterable[Iterable[Any]]) -> int:
    """Among the first rows, those with a digit in two cells."""
    return sum(
        sum(any(map(str.isdigit, _text(cell)[:30])) for cell in row) > 1
        for row, _ in zip(rows, range(100), strict=False)
    )


def _xlsx_sheets(content: bytes) -> Sheets:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise Problem(f"the workbook unpacks to over the limit of {MAX_UNPACKED_MB} MB. Save the sheet as CSV.")

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        return sheet.iter_rows(values_only=True)

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    return {each.title: (each.sheet_state == "visible", partial(rows, each)) for each in book.worksheets}


def _xls_sheets(content: bytes) -> Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return dt.timedelta(cell.value) if cell.value <= 1 else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return {each.name: (each.visibility == 0, partial(rows, each)) for each in book.sheets()}


def _text(cell: Any) -> str:
    if isinstance(cell, dt.datetime) and cell.year <= 1900:  # a time of 24:00
        cell = cell - dt.datetime(1899, 12, 31)
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, dt.datetime):
        return (cell + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Exact(repr(cell).removesuffix(".0"))
    return "" if cell is None else str(cell).strip()
