"""Which columns of a table tell the time, beside the column of dates by which it was found."""

import re
from collections import defaultdict
from dataclasses import replace

from planner.series.files.dates import StampParts, is_date, split_serial, split_stamp, split_time
from planner.series.files.day_rows import time_headings, with_row_for_each_time
from planner.series.files.errors import ReadError
from planner.series.files.headings import TIME_FIELDS, field_column, find_column, interval_edge, words, zone_in
from planner.series.files.table import SAMPLE_COLUMNS, SAMPLE_ROWS, FoundTable, TimeColumns

_NEARLY_AS_VARIED = 0.7
_FEWEST_COUNTS_IN_A_DAY = 12
_WITHIN_HOUR_WORDS = TIME_FIELDS["interval"] | TIME_FIELDS["minute"] | {"quarter", "qh", "int", "intervall", "kwartier"}
_FULL_HOUR = re.compile(r"\d\d?:00(:00)?")


def with_time_columns(table: FoundTable, time_column: str | None) -> FoundTable:
    """The table with all its time columns, and with one row for each time. `time_column` is the user's choice."""
    if time_column is not None:
        position = find_column(table.headings, time_column, "time_column")
        if table.mostly_holds(position, split_time):
            return replace(table, time=replace(table.time, time=position))
        table = replace(table, time=_chosen_dates(table, position))
    elif len(table.time.date) == 1 and table.time.date_form == "stamp":
        table = _with_best_stamp_column(table)
    return table if _dates_have_times(table) else _with_time_of_day(table)


def _chosen_dates(table: FoundTable, position: int) -> TimeColumns:
    if table.time.date == (position,):
        return table.time
    if table.mostly_holds(position, split_stamp):
        return TimeColumns((position,))
    if table.mostly_holds(position, split_serial):
        return TimeColumns((position,), "serial")
    raise ReadError(f"the column '{table.headings[position]}' holds no dates. Choose another `time_column`.")


def _with_best_stamp_column(table: FoundTable) -> FoundTable:
    """Of the columns of stamps that vary most, prefer one that starts the interval, then offsets, then a named zone."""
    stamps: dict[int, list[StampParts]] = {}
    for position in range(min(len(table.headings), SAMPLE_COLUMNS)):
        if position in table.time.date or table.mostly_holds(position, lambda cell: is_date(split_stamp(cell))):
            stamps[position] = [parts for parts in map(split_stamp, table.sample(position)) if parts]
    variety = {at: len(set(parts)) for at, parts in stamps.items()}
    rivals = [at for at in stamps if stamps[at] and variety[at] >= _NEARLY_AS_VARIED * max(variety.values())]
    if not rivals:
        return table

    def holds_ends(at: int) -> bool:
        is_one_row_ahead = any(stamps[at][:1] == stamps[other][1:2] != stamps[other][:1] for other in rivals)
        return is_one_row_ahead or interval_edge(table.headings[at]) == "end"

    def merit(at: int) -> tuple[bool, bool, bool]:
        has_offset = bool(re.search(r"\d", stamps[at][0].zone))
        return not holds_ends(at), has_offset, zone_in(table.headings[at]) is not None

    best = max(rivals, key=merit)
    if len(rivals) > 1:
        table.sheet.notes.append(f"Times come from the column '{table.headings[best]}'. `time_column` chooses another.")
    has_end_column = not holds_ends(best) and any(map(holds_ends, rivals))
    return replace(table, time=TimeColumns((best,)), has_end_column=has_end_column)


def _dates_have_times(table: FoundTable) -> bool:
    rows = table.sheet.rows[table.first_row : table.first_row + SAMPLE_ROWS]
    return len({parts.time for parts in map(table.time.date_parts, rows) if parts}) > 1


def _with_time_of_day(table: FoundTable) -> FoundTable:
    """Find the time of day in a column of times, in a count of hours or intervals, or in the headings."""
    others = [at for at in range(min(len(table.headings), SAMPLE_COLUMNS)) if at not in table.time.date]
    clocks = [at for at in others if table.mostly_holds(at, split_time)]
    varying_clocks = [at for at in clocks if len(set(table.sample(at))) > 1]
    if varying_clocks:
        return _with_clock_column(table, varying_clocks)

    in_headings = time_headings(table.headings)
    taken = {*table.time.date, *(at for group in in_headings for at in group.positions)}
    free_headings = ["" if at in taken else heading for at, heading in enumerate(table.headings)]
    hour = field_column(free_headings, "hour")
    count = field_column(free_headings, "interval") if hour is None else hour
    counts_through_day = count is not None and len(set(table.sample(count))) >= _FEWEST_COUNTS_IN_A_DAY
    if in_headings and not counts_through_day:
        return with_row_for_each_time(table, in_headings)
    if clocks and not counts_through_day:
        return _with_clock_column(table, clocks)
    if hour is None:
        return replace(table, time=replace(table.time, count=count))
    within_hour = _column_within_hour(table, hour)
    if within_hour is None:
        within_hour = field_column(free_headings, "minute")
    return replace(table, time=replace(table.time, count=hour, within_hour=within_hour))


def _with_clock_column(table: FoundTable, clocks: list[int]) -> FoundTable:
    best = min(clocks, key=lambda at: interval_edge(table.headings[at]) == "end")
    if len(clocks) == 1 and table.mostly_holds(best, _FULL_HOUR.fullmatch):
        within_hour = _column_within_hour(table, best)
        if within_hour is not None:
            return replace(table, time=replace(table.time, count=best, within_hour=within_hour))
    return replace(table, time=replace(table.time, time=best), has_end_column=len(clocks) > 1)


def _column_within_hour(table: FoundTable, hour: int) -> int | None:
    """The column of intervals or minutes that tells the rows of one hour apart."""
    hour_of_row = list(zip(*(table.sample(at) for at in (*table.time.date, hour)), strict=True))
    for position, heading in enumerate(table.headings[:SAMPLE_COLUMNS]):
        if position == hour or _WITHIN_HOUR_WORDS.isdisjoint(words(heading)):
            continue
        cells_by_hour = defaultdict(set)
        for key, cell in zip(hour_of_row, table.sample(position), strict=True):
            cells_by_hour[key].add(cell)
        divided_hours = sum(len(cells) > 1 for cells in cells_by_hour.values())
        is_whole = table.mostly_holds(position, re.compile(r"[Qq]?\d{1,3}([.,]0+)?").fullmatch)
        if is_whole and divided_hours >= len(cells_by_hour) / 2:
            return position
    return None
