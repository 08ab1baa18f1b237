"""Tables with a row for each day and a column for each time of day."""

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, replace

from planner.common.units import unit_in
from planner.common.zones import DAY_MINUTES, DAY_SECONDS
from planner.series.files.dates import seconds_of_day, split_time
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import TIME_FIELDS, interval_edge, words
from planner.series.files.numbers import is_blank
from planner.series.files.sheet import Row, padded, require_size
from planner.series.files.table import FoundTable

_FEWEST_TIMES = 23
# By the number of columns, the intervals of a day. Some tables leave room for the day that has 25 hours.
_INTERVALS_A_DAY = {columns: count for count in (24, 48, 96, 144, 288) for columns in (count, count * 25 // 24)}
# The time or number in a heading, between any other text: "[00:30]", "kWh_1", "Hour 3B", "12:30 AM (kW)".
_HEADING = re.compile(
    r"(?P<before>(?:\D|(?<=[A-Za-z])\d(?=[ _]\d))*)"  # a digit may end a name, as in "E1 00:30"
    r"(?P<label>\d(?:.*\d)?(?: ?[AaPp]\.?[Mm]\b\.?|[AaBb]\b)?)"
    r"(?P<after>\D*)"
)
_NUMBER = re.compile(r"(\d{1,3})([AaBb]?)")
_COMPACT_TIME = re.compile(r"(\d\d?)[._]?([0-5]\d)")  # 0030, 00.30 or 00_30
# Numbered columns are times of day only if these words, or a unit, say so. "Meter 1" to "Meter 24" may be meters.
_INTERVAL_WORDS = TIME_FIELDS["hour"] | TIME_FIELDS["interval"] | {"h", "p", "q", "qh", "t", "i", "int", "tp", "ti"}
_INTERVAL_WORDS |= {"hours", "half", "halfhour", "quarter", "ending", "beginning", "settlement", "trading", "of", "day"}
_VALUE_WORDS = {"v", "val", "value", "wert", "read", "reading", "data", "usage", "consumption", "demand", "energy"}
_VALUE_WORDS |= {"import", "export", "price", "w", "kw", "mw", "wh", "kwh", "mwh", "k", "m", "eur", "gbp", "usd"}


@dataclass(frozen=True)
class TimeHeadings:
    """Columns whose headings differ only in a time of day, or in the number of an interval."""

    stem: str  # what the headings share, such as "kWh" of kWh_1 to kWh_48
    positions: list[int]
    labels: list[str]  # for each column its time of day, or its number counted from 0
    interval_minutes: int | None = None  # where the labels are numbers


def time_headings(headings: list[str]) -> list[TimeHeadings]:
    """The groups of columns that each span a day. There are several where a row holds kWh and kvarh, for instance."""
    labels_by_frame: dict[tuple[str, str], dict[int, str]] = defaultdict(dict)
    for position, heading in enumerate(headings):
        is_nameless = heading == f"column {position + 1}"
        if not is_nameless and (match := _HEADING.fullmatch(heading[:100])):
            labels_by_frame[match["before"], match["after"]][position] = match["label"]
    groups = []
    for frame, labelled in labels_by_frame.items():
        stem = " ".join(re.sub(r"[_#:]|\[\s*\]|\(\s*\)", " ", " ".join(frame)).split()).strip("-. ")
        labels = list(labelled.values())
        if numbered := _as_numbers(labels):
            groups.append(TimeHeadings(stem, list(labelled), *numbered))
        elif times := _as_times(labels):
            groups.append(TimeHeadings(stem, list(labelled), times))
    return [group for group in groups if group.labels == groups[0].labels]


def _as_numbers(labels: list[str]) -> tuple[list[str], int] | None:
    """The labels counted from 0, and the minutes of an interval. "3A" and "3B" are an hour that the clock repeats."""
    matches = [match for label in labels if (match := _NUMBER.fullmatch(label))]
    if len(matches) < len(labels):
        return None
    numbers = [int(match[1]) for match in matches]
    once = [int(match[1]) for match in matches if match[2].upper() != "B"]
    first = numbers[0]
    if first > 1 or len(once) not in _INTERVALS_A_DAY or once != list(range(first, first + len(once))):
        return None
    return [str(number - first) for number in numbers], DAY_MINUTES // _INTERVALS_A_DAY[len(once)]


def _as_times(labels: list[str]) -> list[str] | None:
    """The labels as times of day or ranges of them, if all are such and they reach through a day."""
    times = []
    for label in labels:
        compact = _COMPACT_TIME.fullmatch(label.zfill(3))
        times.append(f"{compact[1]}:{compact[2]}" if compact else label)
    parts = [each for each in map(split_time, times) if each]
    seconds = [each for each in (seconds_of_day(part.time) for part in parts) if each is not None]
    if len(seconds) < max(len(labels), _FEWEST_TIMES):
        return None
    is_spelled_out = all(":" in label for label in labels)
    if not is_spelled_out and max(seconds) - min(seconds) < 22 * 3600:  # columns 101 to 124 are no times
        return None
    # Times that run from after midnight up to 00:00 or 23:59 end their intervals.
    ends_at_midnight = seconds[-1] == 0 or (seconds[-1] == DAY_SECONDS - 60 and seconds[0] % 300 == 0 < seconds[0])
    if ends_at_midnight and not parts[-1].is_interval:
        times[-1] = "24:00"
    return times


def with_row_for_each_time(table: FoundTable, groups: list[TimeHeadings]) -> FoundTable:
    """The table with a row for each day and time: its other columns, then the time, then a value for each group."""
    sheet, first_group = table.sheet, groups[0]
    _require_times_of_day(table, groups)
    timed = {position for group in groups for position in group.positions}
    kept = [position for position in range(len(table.headings)) if position not in timed]
    days = [padded(row, len(table.headings)) for row in sheet.rows[table.first_row :]]
    require_size(cells=len(days) * len(timed))
    usual_count, padding = _usual_day(days, first_group)

    rows, lines = sheet.rows[: table.first_row], sheet.lines[: table.first_row]
    for day, line in zip(days, sheet.lines[table.first_row :], strict=True):
        kept_cells = [day[position] for position in kept]
        if table.time.date_parts(day) is None:  # a footer, or a fault that is reported later
            rows.append((*kept_cells, "", day[first_group.positions[0]]))
            lines.append(line)
            continue
        _require_heading_for_each_cell(table, day, line)
        is_padded = tuple(day[position] for position in first_group.positions[usual_count:]) == padding
        for at, label in enumerate(first_group.labels[: usual_count if is_padded else None]):
            rows.append((*kept_cells, label, *(day[group.positions[at]] for group in groups)))
            lines.append(line)

    span = f"{shown(table.headings[first_group.positions[0]])} to {shown(table.headings[first_group.positions[-1]])}"
    time = replace(table.time, date=tuple(kept.index(position) for position in table.time.date))
    if first_group.interval_minutes:
        time = replace(time, count=len(kept), count_minutes=first_group.interval_minutes)
        meaning = f"its intervals of {first_group.interval_minutes} minutes from midnight"
    else:
        time = replace(time, time=len(kept))
        meaning = "its times"
    sheet.notes.append(f"Each row is a day, and the columns {span} are {meaning}.")
    edge = None if first_group.interval_minutes else interval_edge(first_group.stem)
    headings = [*(table.headings[at] for at in kept), f"{edge} time" if edge else "time", *_value_headings(groups)]
    value_columns = tuple(range(len(kept) + 1, len(headings)))
    long_sheet = replace(sheet, rows=rows, lines=lines)
    return FoundTable(long_sheet, table.first_row, headings, len(headings), time, value_columns=value_columns)


def _require_times_of_day(table: FoundTable, groups: list[TimeHeadings]) -> None:
    known_words = _INTERVAL_WORDS | _VALUE_WORDS
    if not groups[0].interval_minutes or any(set(words(group.stem)) <= known_words for group in groups):
        return
    first, last = (shown(table.headings[groups[0].positions[at]]) for at in (0, -1))
    raise ReadError(
        f"the rows have no time of day, and the columns {first} to {last} may be the intervals of a day or separate "
        "series. If they are intervals, head them 1, 2, 3 and so on; if not, export the data with the time of day."
    )


def _require_heading_for_each_cell(table: FoundTable, day: Row, line: int) -> None:
    """Numbers past the last heading would shift the day: its values hold commas, or it has 25 hours."""
    if any(map(str.isdigit, (cell[:1] for cell in day[table.header_width :]))):
        raise ReadError(
            f"{'line' if table.sheet.separator else 'row'} {line}: there are more cells than headings. If numbers "
            "hold commas, save the file with semicolons between the cells. If the day has 25 hours, number all columns."
        )


def _usual_day(days: list[Row], group: TimeHeadings) -> tuple[int, Row | None]:
    """The number of columns that a day of 24 hours fills, and the blanks or zeros that such a day has in the others."""
    if not group.interval_minutes or len(set(group.labels)) < len(group.labels):
        return len(group.labels), None
    count = DAY_MINUTES // group.interval_minutes
    spare_cells = Counter(tuple(day[position] for position in group.positions[count:]) for day in days)
    commonest = spare_cells.most_common(1)[0][0]
    is_padding = all(is_blank(cell) or not cell.strip("0.,") for cell in commonest)
    return count, commonest if is_padding else None


def _value_headings(groups: list[TimeHeadings]) -> list[str]:
    if len(groups) > 1:
        return [group.stem or "value" for group in groups]
    unit = unit_in(groups[0].stem)
    return [f"value [{unit.text}]" if unit else "value"]
