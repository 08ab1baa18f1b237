"""Which columns of a table tell the time, and the time of each row."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from planner.common.zones import DAY_MINUTES, parse_zone
from planner.series.files.clock import Stamps, shows_clock_change
from planner.series.files.dates import Parts, day_numbers, offset_of, seconds_of_day, split_stamp, split_time
from planner.series.files.errors import ReadError, shown
from planner.series.files.rows import folded

_END = re.compile(r"\b(end|ending|ende|endzeit|to|until|bis|fin|fine|tot|he)\b")
_START = re.compile(r"\b(start|starting|startzeit|begin|beginning|beginn|from|von|ab|début|inicio|van)\b")
_FIELD_NAMES = {
    "year": "year yr yyyy jahr année annee año anno",
    "month": "month mo mm monat mois mes mese",
    "day": "day dy dd tag jour día dia giorno",
    "hour": "hour hr hh he stunde heure hora ora uur time zeit uhrzeit hhmm",
    "minute": "minute min minutes minuto",
    "period": "period periode periodo interval sp ptu isp slot viertelstunde",
}
_EXCEL_EPOCH_DAYS = 25569


@dataclass(frozen=True)
class TimeColumns:
    """`date` is one column of stamps or dates, or the three of year, month and day."""

    date: tuple[int, ...]
    is_serial: bool = False  # an Excel day number or Unix time
    time: int | None = None  # times of day
    number: int | None = None  # hours or periods, counted from midnight
    minute: int | None = None

    @property
    def all(self) -> list[int]:
        """Every column that is used."""
        return [*self.date, *(each for each in (self.time, self.number, self.minute) if each is not None)]

    def date_parts(self, row: Sequence[str]) -> Parts | None:
        """What the row's date columns hold; None if it is no date."""
        if len(row) <= max(self.date):
            return None
        if len(self.date) == 3:
            return split_stamp("-".join(row[position] for position in self.date))
        return serial_parts(row[self.date[0]]) if self.is_serial else split_stamp(row[self.date[0]])


def words(heading: str) -> str:
    """The heading in small letters, with its words set apart."""
    return folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:300]))


def marks_of(heading: str) -> str | None:
    """Whether the heading speaks of the start or the end of an interval."""
    return "start" if _START.search(words(heading)) else "end" if _END.search(words(heading)) else None


def field_column(headings: Sequence[str], name: str) -> int | None:
    """The first column that is headed as this part of a time, such as "Hour Ending" for "hour"."""
    names, is_date = set(_FIELD_NAMES[name].split()), name in ("year", "month", "day", "minute")
    for position, heading in enumerate(headings):
        found = re.findall(r"\w+", words(heading))
        if (
            names & set(found)
            and len(found) <= (1 if is_date else 3)
            and not re.search(r"[kmg]wh?\b|watt", heading.lower())
        ):
            return position
    return None


def serial_parts(cell: str) -> Parts | None:
    """The stamp of an Excel day number, or of Unix time in seconds or milliseconds."""
    if not re.fullmatch(r"(\d{5}|\d{9,10}|\d{12,13})([.,]\d{1,20})?", cell, re.ASCII):
        return None
    number = float(cell.replace(",", "."))
    is_excel = number < 1e5
    seconds = (number - _EXCEL_EPOCH_DAYS) * 86400 if is_excel else number / (1000 if number > 1e11 else 1)
    if not 6e8 < seconds < 3e9:
        return None
    date, time = str(np.datetime64(round(seconds), "s")).split("T")
    return Parts(date, time, "" if is_excel else "Z", False)


def read_stamps(
    parts: list[Parts],
    columns: TimeColumns,
    cells: Callable[[int], list[str]],
    headings: Sequence[str],
    date_order: str | None,
    place: Callable[[int], str],
    notes: list[str],
) -> Stamps:
    """`parts` are those of the date columns; `cells` gives any other column for the same rows."""
    dates = [each.date for each in parts]
    if columns.time is not None:
        parts = _each(cells(columns.time), split_time, place, "is no time of day")
    numbered = False
    heading = " ".join(headings[position] for position in columns.all)
    marks = marks_of(headings[columns.all[-1]]) or marks_of(heading)
    if columns.number is not None:
        seconds, numbered = _counted_seconds(columns, cells, headings[columns.number], place, notes)
        marks = ("end" if seconds.all() else "start") if numbered else marks
    else:
        seconds = np.array(_each([each.time for each in parts], seconds_of_day, place, "is no time of day"))
    is_interval = sum(each.is_interval for each in parts) > len(parts) / 2
    marks = "start" if is_interval else marks or ("end" if (seconds == 86400).any() and seconds.all() else None)
    codes, distinct = pd.factorize(np.array(dates, dtype=object))
    days = day_numbers(
        list(distinct),
        date_order,
        lambda days: shows_clock_change(days[codes] * 86400 + seconds),
        lambda at: place(int((codes == at).argmax())),
        notes,
    )
    days = _typical_year(days, notes)[codes]
    stamps = Stamps(days * 86400 + seconds, midnight=days * DAY_MINUTES if numbered else None, marks=marks)
    offsets = None if is_interval and not parts[0].zone else _offsets(parts, place, notes)
    if offsets is not None:
        return replace(stamps, offset_minutes=offsets)
    return replace(stamps, zone=zone_in(heading))


def _each(cells: list[str], parse: Callable[[str], object], place: Callable[[int], str], fault: str) -> list:
    parsed = {cell: parse(cell) for cell in dict.fromkeys(cells)}
    for cell, value in parsed.items():
        if value is None:
            raise ReadError(f"{place(cells.index(cell))}: {shown(cell)} {fault}. Correct it, or remove the row.")
    return [parsed[cell] for cell in cells]


def _offsets(parts: list[Parts], place: Callable[[int], str], notes: list[str]) -> np.ndarray | None:
    zones = [each.zone for each in parts]
    for row in range(len(parts) if any(zones) else 0):
        # In a column with offsets, "04:00-05:00" is no interval.
        if parts[row].is_interval and not zones[row]:
            zones[row] = zones[row - 1] if row else next(zone for zone in zones if zone)
    offsets = {zone: offset_of(zone) for zone in dict.fromkeys(zones)}
    if None not in offsets.values():
        return np.array([offsets[zone] for zone in zones])
    unknown = next(zone for zone, offset in offsets.items() if offset is None)
    if any(re.search(r"\d|Z", zone) for zone in offsets):
        raise ReadError(f"{place(zones.index(unknown))}: this stamp has no offset from UTC, though others do. Add it.")
    if unknown:
        notes.append(
            f"{shown(unknown.strip())} after the times names no one zone and was not used. `timezone` names it."
        )
    return None


def zone_in(heading: str) -> tzinfo | None:
    """The zone in a heading such as "Time (UTC)" or "MTU (CET/CEST)"."""
    text = heading.replace("_", " ")
    if match := re.search(r"\b(?:UTC|GMT) ?[-+]\d\d?(?::\d\d)?|\b[A-Z][a-z]+/[A-Z]\w+", heading):
        try:
            return parse_zone(match[0])
        except ValueError:
            pass
    for pattern, name in (
        (r"\b(CES?T|MES?Z)\b", "Europe/Berlin"),
        (r"\bEES?T\b", "Europe/Helsinki"),
        (r"\bBST\b", "Europe/London"),
        (r"\b(UTC|GMT)\b", "UTC"),
    ):
        if re.search(pattern, words(text), re.IGNORECASE):
            return parse_zone(name)
    return None


def _counted_seconds(
    columns: TimeColumns, cells: Callable[[int], list[str]], heading: str, place: Callable[[int], str], notes: list[str]
) -> tuple[np.ndarray, bool]:
    """The time of day from numbers, and whether they count the day's intervals. Those from 1 mark the ends."""
    assert columns.number is not None

    def whole(cell: str) -> int | None:
        match = re.fullmatch(r"(\d{1,4})(?:[AB*]|[.,]0+)?", cell, re.ASCII)
        return match and int(match[1])

    if any(re.fullmatch(r"\d\d?\.[1-5][05]", cell) for cell in set(cells(columns.number))):
        return np.array(_each(cells(columns.number), _dotted_time, place, "is no time of day such as 13.45")), False
    numbers = np.array(_each(cells(columns.number), whole, place, "is no whole number of hours or periods"))
    if columns.minute is not None:
        return 3600 * numbers + 60 * np.array(_each(cells(columns.minute), whole, place, "is no minute")), False
    if numbers.max() >= 2300:
        return np.array(_each([f"{each:04}" for each in numbers], seconds_of_day, place, "is no time of day")), False
    first = int(numbers.min() > 0)
    last = numbers.max() + 1 - first
    per_day = next((count for count in (24, 48, 96, 144, 288) if count * 23 // 24 <= last <= count * 25 // 24), None)
    if per_day is None:
        raise ReadError(f"{shown(heading)} runs up to {numbers.max()}, which fits no whole day. Give the time of day.")
    notes.append(f"{shown(heading)} counts intervals of {DAY_MINUTES // per_day} minutes, from {first} at midnight.")
    return numbers * 86400 // per_day, True


def _dotted_time(cell: str) -> int | None:
    return seconds_of_day(cell) if re.fullmatch(r"\d\d?\.\d\d", cell) else None


def _typical_year(days: np.ndarray, notes: list[str]) -> np.ndarray:
    """A typical meteorological year takes each month from another year."""
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    in_one_year = 100 * dates.month + dates.day
    if len(days) != 365 or dates.year.nunique() < 3 or (np.diff(in_one_year) <= 0).any() or 229 in in_one_year:
        return days
    year = dates.year[0] - dates.is_leap_year[0]
    notes.append(f"The months come from different years, as in a typical meteorological year, and were put in {year}.")
    return np.datetime64(f"{year}-01-01").astype(int) + np.arange(365)
