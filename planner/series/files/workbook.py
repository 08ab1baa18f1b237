"""An Excel sheet as rows of text."""

import datetime as dt
import io
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from planner.common.text import suggest
from planner.series.files.errors import ReadError, first_few, shown
from planner.series.files.sheet import ExcelNumber, Sheet, sheet_of

XLSX_SIGNATURE = b"PK\x03\x04"
XLS_SIGNATURE = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_MB = 500
_SAMPLE_ROWS = 100
_EXCEL_DAY_ZERO = dt.datetime(1899, 12, 31)


class _Worksheet(NamedTuple):
    is_visible: bool
    read_rows: Callable[[], Iterable[Iterable[Any]]]


def read_workbook(content: bytes, sheet_name: str | None) -> Sheet:
    """The named sheet, or the only one that holds a table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            worksheets = _xlsx_sheets(content) if content.startswith(XLSX_SIGNATURE) else _xls_sheets(content)
            return _read_chosen(worksheets, sheet_name)
    except (ReadError, MemoryError):
        raise
    except Exception:  # the readers raise all sorts of errors on a damaged file
        raise ReadError(
            "this is not an Excel workbook, or it is damaged or has a password. Unpack it if it is an archive, or "
            "save it again as .xlsx or CSV."
        ) from None


def _read_chosen(worksheets: dict[str, _Worksheet], wanted: str | None) -> Sheet:
    name = _only_table(worksheets) if wanted is None else _named(worksheets, wanted)
    rows = (tuple(map(_as_text, row)) for row in worksheets[name].read_rows())
    sheet = sheet_of(enumerate(rows, start=1))
    if not sheet.rows:
        raise ReadError(f"the sheet {shown(name)} is empty. Choose another `sheet`.")
    if len(worksheets) > 1 and wanted is None:
        sheet.notes.append(f"Read the sheet {shown(name)}. `sheet` chooses another.")
    return sheet


def _named(worksheets: dict[str, _Worksheet], wanted: str) -> str:
    for name in worksheets:
        if name.strip().casefold() == wanted.strip().casefold():
            return name
    raise ReadError(f"there is no sheet {shown(wanted)} for `sheet`. {suggest(wanted, worksheets)}")


def _only_table(worksheets: dict[str, _Worksheet]) -> str:
    """The visible sheet that has far more rows of numbers than a cover page or a legend."""
    visible = [name for name, worksheet in worksheets.items() if worksheet.is_visible]
    if len(visible) == 1:
        return visible[0]
    sizes = {name: _rows_of_numbers(worksheets[name]) for name in visible}
    tables = [name for name in visible if sizes[name] > max(sizes.values()) / 2]
    if len(tables) > 1:
        raise ReadError(
            f'several sheets hold tables: {first_few(tables, 20)}. Choose one, such as `sheet = "{tables[0]}"`.'
        )
    return (tables or visible)[0]


def _rows_of_numbers(worksheet: _Worksheet) -> int:
    """Among the first rows, those with a digit in at least two cells."""

    def has_digit(cell: Any) -> bool:
        return any(map(str.isdigit, _as_text(cell)[:30]))

    return sum(sum(map(has_digit, row)) > 1 for row in islice(worksheet.read_rows(), _SAMPLE_ROWS))


def _xlsx_sheets(content: bytes) -> dict[str, _Worksheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_MB * 1e6:
            raise ReadError(f"the workbook unpacks to over the limit of {MAX_UNPACKED_MB} MB. Save the sheet as CSV.")

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        sheet.reset_dimensions()  # some programs write a wrong size, which would cut the table short
        return sheet.iter_rows(values_only=True)

    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    return {each.title: _Worksheet(each.sheet_state == "visible", partial(rows, each)) for each in book.worksheets}


def _xls_sheets(content: bytes) -> dict[str, _Worksheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            is_time_of_day = cell.value <= 1
            return dt.timedelta(cell.value) if is_time_of_day else xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return {each.name: _Worksheet(each.visibility == 0, partial(rows, each)) for each in book.sheets()}


def _as_text(cell: Any) -> str:
    """A cell as a CSV file would hold it, with dates in ISO form and times rounded to the second."""
    if isinstance(cell, dt.datetime) and cell.year <= 1900:  # how a time of 24:00 arrives
        cell = cell - _EXCEL_DAY_ZERO
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, dt.datetime):
        return (cell + dt.timedelta(seconds=0.5)).isoformat(" ", "seconds")
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return ExcelNumber(repr(cell).removesuffix(".0"))
    return "" if cell is None else str(cell).strip()
