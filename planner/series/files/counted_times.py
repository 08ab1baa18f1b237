"""The time of day from columns of numbers: hours or intervals counted from midnight, and minutes."""

import re
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from planner.common.zones import DAY_MINUTES
from planner.series.files.dates import seconds_of_day
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import IntervalEdge, interval_edge, names_field
from planner.series.files.rows import Place

Parsed = TypeVar("Parsed")

_INTERVALS_A_DAY = (24, 48, 96, 144, 288)
_INTERVALS_AN_HOUR = (2, 3, 4, 6, 12)
_WHOLE_NUMBER = re.compile(r"(?:HE? ?|Q)?(\d{1,4})(?:[AB*]|[.,]0+|:00|:00:00)?", re.ASCII | re.IGNORECASE)
_DOTTED_MINUTES = re.compile(r"\d\d?\.[1-5][05]")


class Column(NamedTuple):
    """A column's heading, and its cell in each row of data."""

    heading: str
    cells: list[str]


class TimesOfDay(NamedTuple):
    """The time of each row, and what the way of writing it says."""

    seconds: np.ndarray  # since midnight
    edge: IntervalEdge | None = None
    are_counted: bool = False  # then they may be the time elapsed, which is not the clock's on the day that it changes


def parse_each(cells: list[str], parse: Callable[[str], Parsed | None], place: Place, fault: str) -> list[Parsed]:
    """Every cell parsed, each distinct one only once. The first that gives None is refused with this fault."""
    parsed: dict[str, Parsed] = {}
    for cell in dict.fromkeys(cells):
        value = parse(cell)
        if value is None:
            raise ReadError(f"{place(cells.index(cell))}: {shown(cell)} {fault}. Correct it, or remove the row.")
        parsed[cell] = value
    return [parsed[cell] for cell in cells]


def times_from_count(count: Column, place: Place, notes: list[str]) -> TimesOfDay:
    """From one column: the number of an interval in its day, or a time such as 1345 or 13.45."""
    if any(map(_DOTTED_MINUTES.fullmatch, set(count.cells))):
        return TimesOfDay(np.array(parse_each(count.cells, _dotted_time, place, "is no time of day such as 13.45")))
    numbers = _whole_numbers(count, place)
    if numbers.max() >= 2300:
        times = [f"{number:04}" for number in numbers]
        return TimesOfDay(np.array(parse_each(times, seconds_of_day, place, "is no time of day")))
    first, interval_minutes = _first_and_length(count.heading, numbers)
    notes.append(f"{shown(count.heading)} counts intervals of {interval_minutes} minutes, from {first} at midnight.")
    return TimesOfDay(60 * interval_minutes * numbers, "end" if first else "start", are_counted=True)


def times_from_hour_and_part(hour: Column, part: Column, place: Place, notes: list[str]) -> TimesOfDay:
    """From a column of hours, 0 to 23 or 1 to 24, and one of minutes or of intervals within the hour."""
    hours, parts = _whole_numbers(hour, place), _whole_numbers(part, place)
    first_hour = _first_hour(hour.heading, hours)
    holds_minutes = names_field(part.heading, "minute") or (parts.max() <= 60 and not (parts % 5).any())
    # A clock shows no time past 24:00, but the hour that is numbered 24 has all its minutes.
    is_numbered_from_1 = first_hour == 1 and hours.max() >= 24 and (parts[hours >= 24].any() or not parts.any())
    if holds_minutes and not is_numbered_from_1:
        return TimesOfDay(3600 * hours + 60 * parts)
    if first_hour is None:
        raise ReadError(
            f"{shown(hour.heading)} runs from {hours.min()} to {hours.max()}, which leaves open whether a day starts "
            "with hour 0 or hour 1. Export whole days."
        )
    edge: IntervalEdge
    if holds_minutes:
        minutes, edge = _minutes_of_numbered_hour(hours, parts)
        meaning = "gives the minutes of each hour"
    else:
        minutes, interval_minutes = _starts_within_hour(part.heading, parts)
        edge, meaning = "start", f"counts intervals of {interval_minutes} minutes"
    notes.append(
        f"{shown(hour.heading)} counts hours from {first_hour} at midnight, and {shown(part.heading)} {meaning}."
    )
    return TimesOfDay(3600 * (hours - first_hour) + 60 * minutes, edge, are_counted=True)


def _first_hour(heading: str, hours: np.ndarray) -> int | None:
    """The number of the hour that starts at midnight; None if the file does not show it."""
    if hours.max() > 25:
        raise ReadError(f"{shown(heading)} runs up to {hours.max()}, which is no hour of a day. Correct it.")
    if hours.min() == 0:
        return 0
    return 1 if hours.max() >= 24 or interval_edge(heading) == "end" else None


def _minutes_of_numbered_hour(hours: np.ndarray, minutes: np.ndarray) -> tuple[np.ndarray, IntervalEdge]:
    """Minutes since the start of an hour that is numbered from 1, and the edge of the interval that they mark."""
    if not np.ptp(minutes):  # hourly weather files write 0 or 60 in every row
        return np.full_like(minutes, 60), "end"
    zero_ends_hour = (np.diff(hours) == 0) & (minutes[1:] == 0) & (minutes[:-1] == minutes.max())  # 15, 30, 45, 0
    if hours[0] <= hours[-1] and zero_ends_hour.sum() > np.count_nonzero(minutes == 0) / 2:
        minutes = np.where(minutes == 0, 60, minutes)
    return minutes, "end" if minutes.max() == 60 else "start"


def _starts_within_hour(heading: str, numbers: np.ndarray) -> tuple[np.ndarray, int]:
    """The minute of its hour at which each interval starts, and its length. The count may run through the day."""
    first = min(int(numbers.min()), 1)
    per_hour = int(numbers.max()) + 1 - first
    if per_hour not in _INTERVALS_AN_HOUR:
        per_hour = 60 // _first_and_length(heading, numbers)[1]
    interval_minutes = 60 // per_hour
    return (numbers - first) % per_hour * interval_minutes, interval_minutes


def _first_and_length(heading: str, numbers: np.ndarray) -> tuple[int, int]:
    """Whether a count through the day starts at 0 or 1, and the minutes of an interval. A day has 23 to 25 hours."""
    first = min(int(numbers.min()), 1)
    longest_day = numbers.max() + 1 - first
    for per_day in _INTERVALS_A_DAY:
        if per_day * 23 // 24 <= longest_day <= per_day * 25 // 24:
            return first, DAY_MINUTES // per_day
    raise ReadError(f"{shown(heading)} runs up to {numbers.max()}, which fits no whole day. Give the time of day.")


def _whole_numbers(column: Column, place: Place) -> np.ndarray:
    def whole(cell: str) -> int | None:
        match = _WHOLE_NUMBER.fullmatch(cell)
        return int(match[1]) if match else None

    return np.array(parse_each(column.cells, whole, place, "is no whole number of hours, intervals or minutes"))


def _dotted_time(cell: str) -> int | None:
    return seconds_of_day(cell) if re.fullmatch(r"\d\d?\.\d\d", cell) else None
