"""Which rows of a table hold data: those with a date, and of those the ones that the user keeps."""

import re
from dataclasses import dataclass, replace

from planner.common.text import suggest
from planner.common.words import counted
from planner.series.files.date_order import SPREADSHEET_CURE
from planner.series.files.dates import StampParts, split_serial, split_stamp
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import find_column, folded
from planner.series.files.numbers import is_number
from planner.series.files.sheet import Row
from planner.series.files.table import FoundTable

_SAMPLE_ROWS = 100
_LOOKS_DATED = re.compile(r"(?!#)\W*\d+\W+\w+\W+\d|\d{5}|###|#VA|#RE")  # the last three are Excel's errors


@dataclass(frozen=True)
class DataRows:
    """The rows of a table that hold data."""

    table: FoundTable
    rows: list[int]  # their positions in the sheet
    dates: list[StampParts]  # what the date columns hold in each
    titles: list[Row]  # the rows above the header
    footers: list[Row]  # the first rows below the data

    def cells(self, position: int) -> list[str]:
        """A whole column."""
        return self.table.sheet.column(position, self.rows)

    def spread_rows(self) -> list[int]:
        """The positions in the sheet of some rows from all parts of the table."""
        return self.rows[:: 1 + len(self.rows) // _SAMPLE_ROWS]

    def spread_cells(self, position: int) -> list[str]:
        """Some cells from all parts of a column."""
        return self.table.sheet.column(position, self.spread_rows())

    def place(self, row: int, column: int | None = None) -> str:
        """Such as "line 12, column 'P'", for a row counted among those of data."""
        line = self.table.sheet.place(self.rows[row])
        return line if column is None else f"{line}, column {shown(self.table.headings[column])}"

    def remarks(self) -> list[str]:
        """Each title and footer as one text."""
        return [" ".join(row) for row in (*self.titles, *self.footers)]


def data_rows(table: FoundTable, where: dict[str, str | int]) -> DataRows:
    """The rows that have a date and the values of `where`. A note says which rows without a date were left out."""
    sheet = table.sheet
    rows, dates, undated = _split_by_date(table)
    _refuse_damaged_stamps(table, undated, rows)
    if not rows:
        raise ReadError("no row has both a time stamp and a value. Export the data again.")
    skipped = [row for row in undated if row < rows[-1]]
    footers = [row for row in undated if row > rows[-1]]
    _refuse_second_table(table, skipped)
    if skipped:
        first = sheet.place(skipped[0])
        sheet.notes.append(f"Left out {counted(len(skipped), 'row')} without a time stamp, the first at {first}.")
    if footers:
        sheet.notes.append(f"Left out {counted(len(footers), 'row')} below the table, from {sheet.place(footers[0])}.")
    if not table.header_width:
        sheet.notes.append("The table has no headings.")
    header_row = table.first_row - 1 if table.header_width else table.first_row
    data = DataRows(table, rows, dates, sheet.rows[:header_row], [sheet.rows[row] for row in footers[:_SAMPLE_ROWS]])
    for heading, value in where.items():
        data = _rows_with(data, heading, value)
    return data


def _split_by_date(table: FoundTable) -> tuple[list[int], list[StampParts], list[int]]:
    """The rows with a date, those dates, and the rows without one."""
    sheet, time = table.sheet, table.time
    rows, undated = [], []
    dates: list[StampParts] = []
    shared: dict[str, str] = {}  # one copy of each date and time saves much memory
    for row in range(table.first_row, len(sheet.rows)):
        cells = sheet.rows[row]
        parts = time.date_parts(cells)
        if parts is None and dates and _continues_day(table, row):
            parts = dates[-1]
        is_date_of_export = parts and row == len(sheet.rows) - 1 and not parts.time and sum(map(bool, cells)) == 1
        if parts is None or is_date_of_export:
            undated.append(row)
            continue
        if 0 < table.header_width < len(cells):
            _refuse_split_numbers(table, row)
        date, clock = shared.setdefault(parts.date, parts.date), shared.setdefault(parts.time, parts.time)
        rows.append(row)
        dates.append(StampParts(date, clock, parts.zone, parts.is_interval))
    return rows, dates, undated


def _continues_day(table: FoundTable, row: int) -> bool:
    """Whether the row has a time but no date, as where merged cells show each date once."""
    position = table.time.count if table.time.time is None else table.time.time
    if position is None or table.sheet.cell(row, table.time.date[0]):
        return False
    return table.sheet.cell(row, position)[:1].isdigit()


def _refuse_split_numbers(table: FoundTable, row: int) -> None:
    sheet = table.sheet
    if sheet.separator == "," and any(map(str.isdigit, sheet.rows[row][table.header_width :])):
        raise ReadError(
            f"{sheet.place(row)}: there are more cells than headings, as when numbers hold commas. Save the file "
            "with semicolons between the cells or decimal points in the numbers, or add the headings."
        )


def _refuse_damaged_stamps(table: FoundTable, undated: list[int], dated: list[int]) -> None:
    """Stop at a row with a value whose date could not be read: leaving it out would lose data."""
    sheet, position = table.sheet, table.time.date[0]
    # A spreadsheet may turn the first twelve days into day numbers, which then stand above the first date.
    day_numbers_above = [row for row in range(table.first_row)[-2:] if split_serial(sheet.cell(row, position))]
    if len(day_numbers_above) == 2:
        undated = [*day_numbers_above, *undated]
    for row in undated:
        stamp = sheet.cell(row, position)
        if not _LOOKS_DATED.match(stamp) or not any(map(is_number, sheet.rows[row][1:])):
            continue
        if dated and (split_serial(stamp) or split_stamp(stamp)):
            raise ReadError(
                f"the dates have two forms, such as {shown(sheet.cell(dated[0], position))} ({sheet.place(dated[0])}) "
                f"and {shown(stamp)} ({sheet.place(row)}). {SPREADSHEET_CURE}"
            )
        raise ReadError(f"{sheet.place(row)}: {shown(stamp)} is no time stamp. Correct it, or remove the row.")


def _refuse_second_table(table: FoundTable, skipped: list[int]) -> None:
    """Joined exports repeat their header. If it changes, the columns or their units may have changed too."""
    sheet = table.sheet
    if not table.header_width or table.value_columns:
        return
    header = sheet.rows[table.first_row - 1]
    for row in skipped:
        cells = tuple(cell.lstrip("\ufeff") for cell in sheet.rows[row])
        is_header = header[0] and cells[0] == header[0] and any(cells[1:])
        if is_header and cells[: len(header)] != header:
            raise ReadError(
                f"{sheet.place(row)}: a second table with other headings starts here. Keep one table a file."
            )


def _rows_with(data: DataRows, heading: str, value: str | int) -> DataRows:
    """The rows with this value under this heading. Case and spacing count only if they tell two values apart."""
    cells = data.cells(find_column(data.table.headings, heading, "where"))
    distinct = dict.fromkeys(cells)
    wanted = str(value)
    equal = {wanted} if wanted in distinct else {cell for cell in distinct if folded(cell) == folded(wanted)}
    if not equal:
        hint = suggest(value, list(distinct)[:500])
        raise ReadError(f"`where`: no row has {shown(value)} in {shown(heading)}. {hint}")
    kept = [at for at, cell in enumerate(cells) if cell in equal]
    return replace(data, rows=[data.rows[at] for at in kept], dates=[data.dates[at] for at in kept])
