"""Where the table lies in a file: its titles, headings, first row and time columns."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

from planner.common.units import parse_unit
from planner.series.files.dates import Parts, day_number, split_stamp, split_time
from planner.series.files.errors import ReadError
from planner.series.files.numbers import is_number
from planner.series.files.rows import find_column
from planner.series.files.sheet import Row, Sheet
from planner.series.files.stamp_columns import TimeColumns, field_column, marks_of, serial_parts, zone_in

_SAMPLE_ROWS = 300
_SAMPLE_COLUMNS = 40


@dataclass(frozen=True)
class Table:
    """The part of a sheet that holds the series."""

    sheet: Sheet
    first: int  # the first row of data
    headings: list[str]  # "column 2" where the file has none
    header_width: int  # 0 without a header
    time: TimeColumns
    has_end_column: bool = False
    value_column: int | None = None  # where the layout leaves no choice


def find_table(sheet: Sheet, time_column: str | None) -> Table:
    """The table, with one row for each time."""
    table = _by_fields(sheet) or _by_stamps(sheet, False) or _by_stamps(sheet, True)
    if table is None:
        among = f" among the first {_SAMPLE_ROWS}" if len(sheet.rows) > _SAMPLE_ROWS else ""
        raise ReadError(f"found no rows with dates{among}. Give each a stamp, such as 2024-01-31 13:00, and a value.")
    if time_column is not None:
        position = find_column(table.headings, time_column, "time_column")
        cells = _sample(table, position)
        if _mostly(cells, split_time):
            return replace(table, time=replace(table.time, time=position))
        is_serial = not _mostly(cells, split_stamp)
        if is_serial and not _mostly(cells, serial_parts):
            raise ReadError(f"the column '{table.headings[position]}' holds no dates. Choose another `time_column`.")
        table = replace(table, time=TimeColumns((position,), is_serial))
    elif len(table.time.date) == 1 and not table.time.is_serial:
        table = _with_best_stamp_column(table)
    return _with_time_of_day(table)


def _sample(table: Table, position: int) -> list[str]:
    rows = range(table.first, min(table.first + _SAMPLE_ROWS, len(table.sheet.rows)))
    return table.sheet.column(position, rows)


def _mostly(cells: list[str], test: Callable[[str], object]) -> bool:
    filled = [cell for cell in cells[:40] if re.search(r"\d", cell)]
    return bool(filled) and 2 * sum(bool(test(cell)) for cell in filled) > len(filled)


def _is_date(parts: Parts | None) -> bool:
    return parts is not None and any(day_number(parts.date, order) is not None for order in ("dmy", "mdy", "ymd"))


def _by_fields(sheet: Sheet) -> Table | None:
    """Year, month and day in columns of their own, in a table that has no time stamps."""
    for at, row in enumerate(sheet.rows[: min(_SAMPLE_ROWS, len(sheet.rows) - 1)]):
        if any(map(str.isalpha, row[:_SAMPLE_COLUMNS])):
            found = [field_column(row[:_SAMPLE_COLUMNS], name) for name in ("year", "month", "day")]
            time = TimeColumns(tuple(position for position in found if position is not None))
            below = [each for each in range(at + 1, min(at + 4, len(sheet.rows))) if len(time.date) == 3]
            for first in below:
                if time.date_parts(sheet.rows[first]) and not any(
                    map(split_stamp, sheet.rows[first][:_SAMPLE_COLUMNS])
                ):
                    return _table(sheet, first, time)
    return None


def _by_stamps(sheet: Sheet, is_serial: bool) -> Table | None:
    rows = [row[:_SAMPLE_COLUMNS] for row in sheet.rows[:_SAMPLE_ROWS]]
    split = serial_parts if is_serial else split_stamp
    dated = [{at for at, cell in enumerate(row) if len(cell) > 4 and _is_date(split(cell))} for row in rows]
    counts = Counter(position for positions in dated for position in positions)
    if not counts:
        return None
    position = min(counts, key=lambda at: (counts[at] < 0.8 * max(counts.values()), at))
    if is_serial and counts[position] < len(rows) / 2:
        return None

    def has_value(at: int) -> bool:
        return any(is_number(cell) for each, cell in enumerate(sheet.rows[at]) if each != position)

    def goes_on(at: int) -> bool:
        # A date may stand only in its day's first row.
        return at < len(rows) and (position in dated[at] or (not sheet.column(position, [at])[0] and has_value(at)))

    starts = [at for at in range(len(rows)) if position in dated[at]]
    with_value = [at for at in starts if has_value(at)]
    first = next((at for at in with_value if goes_on(at + 1)), (with_value or starts)[0])
    while first and position in dated[first - 1] and (len(rows[first - 1]) > 1 or first > 1):
        first -= 1
    # A damaged stamp in the first rows must be reported, not taken for a title.
    while first > 1 and has_value(first - 1) and re.match(r"\d+\D\d+\D\d", sheet.column(position, [first - 1])[0]):
        first -= 1
    return _table(sheet, first, TimeColumns((position,), is_serial))


def _table(sheet: Sheet, first: int, time: TimeColumns) -> Table:
    width = max(_filled_width(row) for row in sheet.rows[first : first + _SAMPLE_ROWS])
    header = _header(sheet.rows[max(0, first - 3) : first], width, time)
    padded = [*header, *[""] * (width - len(header))]
    headings = [" ".join(heading.split()) or f"column {at + 1}" for at, heading in enumerate(padded)]
    return Table(sheet, first, headings, len(header), time)


def _filled_width(row: Row) -> int:
    return next((at for at in range(len(row), 0, -1) if row[at - 1]), 0)


def _header(above: list[Row], width: int, time: TimeColumns) -> list[str]:
    """The last row above the data, joined with the one before it if it holds only units."""
    above = [row for row in above if not all(re.fullmatch(r"[-=:_ ]*", cell) for cell in row)]
    if not above or _filled_width(above[-1]) < min(2, width):
        return []
    last = [cell.lstrip("# ") if at == 0 else cell for at, cell in enumerate(above[-1])]
    labels = [cell.strip("()[]") for at, cell in enumerate(last) if at not in time.date and cell]
    has_units = any(parse_unit(cell) and not cell.isdigit() for cell in labels)
    is_second_row = has_units or not any(last[at] for at in time.date if at < len(last))
    if len(above) < 2 or not is_second_row or _filled_width(above[-2]) < max(2, _filled_width(tuple(last))):
        return last
    below = [*last, *[""] * len(above[-2])]
    return [
        f"{name} [{more.strip('()[]')}]" if name and more else name or more
        for name, more in zip(above[-2], below, strict=False)
    ]


def _with_best_stamp_column(table: Table) -> Table:
    """Of several columns of stamps: the one that varies most, has offsets or UTC, and starts the interval."""
    found = {}
    for position in range(min(len(table.headings), _SAMPLE_COLUMNS)):
        cells = _sample(table, position)
        if position in table.time.date or _mostly(cells, lambda cell: _is_date(split_stamp(cell))):
            found[position] = [parts for parts in map(split_stamp, cells) if parts]
    variety = {at: len(set(parts)) for at, parts in found.items()}
    rivals = [at for at in found if variety[at] >= 0.7 * max(variety.values()) and found[at]] or list(table.time.date)

    def merit(at: int) -> tuple[bool, bool, bool]:
        heading = table.headings[at]
        is_end = marks_of(heading) == "end" or any(
            found[at][:1] == found[other][1:2] != found[other][:1] for other in rivals
        )
        return not is_end, bool(found[at] and re.search(r"\d", found[at][0].zone)), zone_in(heading) is not None

    best = max(rivals, key=merit)
    has_end = any(merit(best)[0] > merit(at)[0] for at in rivals)
    if len(rivals) > 1:
        table.sheet.notes.append(f"Times come from the column '{table.headings[best]}'. `time_column` chooses another.")
    return replace(table, time=TimeColumns((best,)), has_end_column=has_end)


def _with_time_of_day(table: Table) -> Table:
    sheet, time = table.sheet, table.time
    parts = [time.date_parts(row) for row in sheet.rows[table.first : table.first + _SAMPLE_ROWS]]
    if len({each.time for each in parts if each}) > 1:
        return table
    others = [at for at in range(min(len(table.headings), _SAMPLE_COLUMNS)) if at not in time.date]
    clocks = [at for at in others if _mostly(_sample(table, at), split_time)]
    clocks = [at for at in clocks if len(set(_sample(table, at))) > 1] or clocks
    if clocks:
        best = min(clocks, key=lambda at: marks_of(table.headings[at]) == "end")
        return replace(table, time=replace(time, time=best), has_end_column=len(clocks) > 1)
    if sum(split_time(heading) is not None for heading in table.headings) >= 23:
        return _one_row_a_time(table, table.headings)
    hours = [re.fullmatch(r"(?:h|he|hr|hour|stunde|hora)? ?(\d\d?)", each, re.IGNORECASE) for each in table.headings]
    numbers = [int(match[1]) for match in hours if match]
    if len(numbers) in (24, 48, 96) and numbers == list(range(numbers[0], numbers[0] + len(numbers))):
        starts = iter(range(0, 1440, 1440 // len(numbers)))
        return _one_row_a_time(table, ["{}:{:02}".format(*divmod(next(starts), 60)) if each else "" for each in hours])
    free = ["" if at in time.date else heading for at, heading in enumerate(table.headings)]
    hour = field_column(free, "hour")
    if hour is not None:
        return replace(table, time=replace(time, number=hour, minute=field_column(free, "minute")))
    return replace(table, time=replace(time, number=field_column(free, "period")))


def _one_row_a_time(table: Table, times: list[str]) -> Table:
    """From a table with a row for each day and a column for each time of day."""
    sheet = table.sheet
    timed = [at for at, time in enumerate(times) if split_time(time)]
    fixed = [at for at in range(len(times)) if at not in timed]
    # Times that run from after midnight up to 00:00 end their intervals.
    clock = {at: "24:00" if at == timed[-1] and re.fullmatch(r"0?0:00(:00)?", times[at]) else times[at] for at in timed}
    rows, lines = sheet.rows[: table.first], sheet.lines[: table.first]
    for row, line in zip(sheet.rows[table.first :], sheet.lines[table.first :], strict=True):
        cells = (*row, *[""] * (len(times) - len(row)))
        labels = [cells[at] for at in fixed]
        rows += [(*labels, clock[at], cells[at]) for at in timed]
        lines += [line] * len(timed)
    sheet.notes.append("Each row is a day, with a column for each time.")
    headings = [*(table.headings[at] for at in fixed), "time", "value"]
    time = replace(table.time, date=tuple(fixed.index(at) for at in table.time.date), time=len(fixed))
    return Table(
        replace(sheet, rows=rows, lines=lines), table.first, headings, len(headings), time, value_column=len(fixed) + 1
    )
