"""Where the table lies in a sheet: below which titles, and under which header."""

import re
from collections import Counter

from planner.common.units import parse_unit
from planner.series.files.dates import is_date, split_stamp
from planner.series.files.errors import ReadError
from planner.series.files.headings import TIME_FIELDS, field_column, words
from planner.series.files.numbers import is_number
from planner.series.files.sheet import Row, Sheet, filled_width, padded
from planner.series.files.table import SAMPLE_COLUMNS, SAMPLE_ROWS, SPLITTERS, DateForm, FoundTable, TimeColumns

_MOST_HEADER_ROWS = 3
_NEARLY_AS_MANY = 0.8
_SHORTEST_DATE = 5
_YEAR_OR_DATE_WORDS = TIME_FIELDS["year"] | {"date", "datum", "datetime", "timestamp", "unix", "epoch"}
_RULED_LINE = re.compile(r"[-=:_ ]*")
_DAMAGED_DATE = re.compile(r"\d+\D\d+\D\d")


def find_table(sheet: Sheet) -> FoundTable:
    """The table, found by its dates. Its time of day is still to be found."""
    table = (
        _by_date_fields(sheet, ("year", "month", "day"))
        # Dates without a year come early, or a title's date or values that look like serials would hide them.
        or _by_date_fields(sheet, ("month", "day"))
        or _by_date_column(sheet, "without year")
        or _by_date_column(sheet, "stamp")
        or _by_date_column(sheet, "serial")
    )
    if table is None:
        among = f" among the first {SAMPLE_ROWS}" if len(sheet.rows) > SAMPLE_ROWS else ""
        raise ReadError(f"found no rows with dates{among}. Give each a stamp, such as 2024-01-31 13:00, and a value.")
    return table


def _by_date_fields(sheet: Sheet, fields: tuple[str, ...]) -> FoundTable | None:
    """A table that has these parts of the date in columns of their own, and no time stamps."""
    for header_row, row in enumerate(sheet.rows[:SAMPLE_ROWS]):
        headings = row[:SAMPLE_COLUMNS]
        if not any(map(str.isalpha, headings)):
            continue
        positions = tuple(at for field in fields if (at := field_column(headings, field)) is not None)
        if len(positions) < len(fields):
            continue
        if "year" not in fields and any(_YEAR_OR_DATE_WORDS.intersection(words(each)) for each in headings):
            continue
        time = TimeColumns(positions, "stamp" if "year" in fields else "without year")
        below = range(header_row + 1, min(header_row + 1 + _MOST_HEADER_ROWS, len(sheet.rows)))
        if any(time.date_parts(sheet.rows[at]) and not _has_full_date(sheet.rows[at]) for at in below):
            # A row with a damaged date is data too, and must not be taken for the header.
            with_digits = (at for at in below if any(re.search(r"\d", sheet.cell(at, each)) for each in positions))
            first_row = next(with_digits, below[0])
            return _table_from(sheet, first_row, time)
    return None


def _by_date_column(sheet: Sheet, form: DateForm) -> FoundTable | None:
    """The table whose dates stand in the first column that has nearly as many as any other."""
    split = SPLITTERS[form]
    dated_columns = [
        {at for at, cell in enumerate(row[:SAMPLE_COLUMNS]) if len(cell) >= _SHORTEST_DATE and is_date(split(cell))}
        for row in sheet.rows[:SAMPLE_ROWS]
    ]
    counts = Counter(position for positions in dated_columns for position in positions)
    if not counts:
        return None
    position = min(at for at in counts if counts[at] >= _NEARLY_AS_MANY * max(counts.values()))
    is_dated = [position in positions for positions in dated_columns]
    if form != "stamp" and sum(is_dated) < len(is_dated) / 2:  # a few cells have such a form by chance
        return None
    first_row = _first_data_row(sheet, position, is_dated)
    if form == "without year" and _has_full_date(sheet.rows[first_row]):
        return None
    return _table_from(sheet, first_row, TimeColumns((position,), form))


def _has_full_date(row: Row) -> bool:
    return any(is_date(split_stamp(cell)) for cell in row[:SAMPLE_COLUMNS])


def _first_data_row(sheet: Sheet, position: int, is_dated: list[bool]) -> int:
    """The start of the first run of rows with a date and a value. A title may hold a date too."""

    def has_value(row: int) -> bool:
        return any(is_number(cell) for at, cell in enumerate(sheet.rows[row]) if at != position)

    def continues_table(row: int) -> bool:
        # A date may stand only in its day's first row.
        return row < len(is_dated) and (is_dated[row] or (not sheet.cell(row, position) and has_value(row)))

    dated = [row for row in range(len(is_dated)) if is_dated[row]]
    with_value = [row for row in dated if has_value(row)]
    first = next((row for row in with_value if continues_table(row + 1)), (with_value or dated)[0])
    # The first rows may lack their values, but a date alone in the file's first line is a title.
    while first > 0 and is_dated[first - 1] and (first > 1 or len(sheet.rows[0]) > 1):
        first -= 1
    # A damaged stamp in the first rows must be reported, not taken for a title.
    while first > 1 and has_value(first - 1) and _DAMAGED_DATE.match(sheet.cell(first - 1, position)):
        first -= 1
    return first


def _table_from(sheet: Sheet, first_row: int, time: TimeColumns) -> FoundTable:
    width = max(filled_width(row) for row in sheet.rows[first_row : first_row + SAMPLE_ROWS])
    header = _header(sheet.rows[max(0, first_row - _MOST_HEADER_ROWS) : first_row], width, time)
    headings = [" ".join(heading.split()) or f"column {at + 1}" for at, heading in enumerate(padded(header, width))]
    return FoundTable(sheet, first_row, headings, len(header), time)


def _header(above: list[Row], width: int, time: TimeColumns) -> list[str]:
    """The last row above the data. If that holds only units or subheadings, it is joined with the row before it."""
    above = [row for row in above if not all(map(_RULED_LINE.fullmatch, row))]
    if not above or filled_width(above[-1]) < min(2, width):
        return []
    last = [above[-1][0].lstrip("# "), *above[-1][1:]]
    labels = [cell.strip("()[]") for at, cell in enumerate(last) if at not in time.date and cell]
    has_units = any(parse_unit(cell) and not cell.isdigit() for cell in labels)
    heads_dates = any(last[at] for at in time.date if at < len(last))
    has_row_before = len(above) > 1 and filled_width(above[-2]) >= max(2, filled_width(last))
    if not has_row_before or (heads_dates and not has_units):
        return last
    names = above[-2]
    return [
        f"{name} [{addition.strip('()[]')}]" if name and addition else name or addition
        for name, addition in zip(names, padded(last, len(names)), strict=False)
    ]
