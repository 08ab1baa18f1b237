"""The time stamp of each row of a table, from its columns of dates and times."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from planner.common.zones import DAY_MINUTES, DAY_SECONDS
from planner.series.files.clock import shows_clock_change
from planner.series.files.counted_times import (
    Column,
    TimesOfDay,
    parse_each,
    times_from_count,
    times_from_hour_and_part,
)
from planner.series.files.data_rows import DataRows
from planner.series.files.date_order import day_numbers
from planner.series.files.dates import StampParts, offset_minutes_of, seconds_of_day, split_time
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import IntervalEdge, interval_edge, names_summer_time, zone_in
from planner.series.files.missing_year import in_chosen_year, in_one_year
from planner.series.files.rows import Stamps

_ZONE_LABEL = re.compile(r"\b(time ?zone|zeitzone|times? (are )?in)\b", re.IGNORECASE)


def read_stamps(data: DataRows, date_order: str | None, study_start: dt.date | None) -> Stamps:
    """The stamps as written, with what the file says of their zone. Dates without a year go near `study_start`."""
    time = data.table.time
    parts = data.dates
    if time.time is not None:
        parts = parse_each(data.cells(time.time), split_time, data.place, "is no time of day")
    are_intervals = sum(each.is_interval for each in parts) > len(parts) / 2
    times = _times_of_day(data, parts)
    days = _days(data, times.seconds, date_order, study_start)
    stamps = Stamps(
        seconds=days * DAY_SECONDS + times.seconds,
        midnight_minutes=days * DAY_MINUTES if times.are_counted else None,
        edge="start" if are_intervals or data.table.has_end_column else _edge(data, times),
        year_is_assumed=time.date_form == "without year",
    )
    offsets = None if are_intervals and not parts[0].zone else _offset_minutes(data, parts)
    if offsets is not None:
        return replace(stamps, offset_minutes=offsets)
    for text in (_time_headings(data), *filter(_ZONE_LABEL.search, data.remarks())):
        if zone := zone_in(text):
            return replace(stamps, zone=zone, clock="wall" if names_summer_time(text) else None)
    return stamps


def _time_headings(data: DataRows) -> str:
    return " ".join(data.table.headings[position] for position in data.table.time.all)


def _times_of_day(data: DataRows, parts: list[StampParts]) -> TimesOfDay:
    time, notes = data.table.time, data.table.sheet.notes

    def column(position: int) -> Column:
        return Column(data.table.headings[position], data.cells(position))

    if time.count is None:
        clocks = [each.time for each in parts]
        return TimesOfDay(np.array(parse_each(clocks, seconds_of_day, data.place, "is no time of day")))
    if time.count_minutes:
        numbers = np.array(data.cells(time.count), dtype=int)
        return TimesOfDay(60 * time.count_minutes * numbers, "start", are_counted=True)
    if time.within_hour is None:
        return times_from_count(column(time.count), data.place, notes)
    return times_from_hour_and_part(column(time.count), column(time.within_hour), data.place, notes)


def _edge(data: DataRows, times: TimesOfDay) -> IntervalEdge | None:
    """Which edge of its interval a stamp marks, where the counting, a heading or a time of 24:00 shows it."""
    last_heading = data.table.headings[data.table.time.all[-1]]
    if edge := times.edge or interval_edge(last_heading) or interval_edge(_time_headings(data)):
        return edge
    return "end" if times.seconds.max() == DAY_SECONDS and times.seconds.min() > 0 else None


def _days(data: DataRows, seconds: np.ndarray, date_order: str | None, study_start: dt.date | None) -> np.ndarray:
    """Each row's date in days since 1970. `seconds` are the rows' times of day."""
    notes = data.table.sheet.notes
    date_of_row, dates = pd.factorize(np.array([each.date for each in data.dates], dtype=object))
    days = day_numbers(
        list(dates),
        date_order,
        shows_clock_change=lambda days: shows_clock_change(days[date_of_row] * DAY_SECONDS + seconds),
        place=lambda date: data.place(int((date_of_row == date).argmax())),
        notes=notes,
    )
    if data.table.time.date_form == "without year":
        return in_chosen_year(days, study_start, notes)[date_of_row]
    return in_one_year(days, notes)[date_of_row]


def _offset_minutes(data: DataRows, parts: list[StampParts]) -> np.ndarray | None:
    """Each stamp's offset from UTC; None if the stamps have none."""
    zones = [each.zone for each in parts]
    if not any(zones):
        return None
    previous = next(filter(None, zones))
    for row, each in enumerate(parts):
        if each.is_interval and not each.zone:  # in a column with offsets, "04:00-05:00" is no interval
            zones[row] = previous
        previous = zones[row]
    offsets = {zone: offset_minutes_of(zone) for zone in dict.fromkeys(zones)}
    unknown = next((zone for zone, offset in offsets.items() if offset is None), None)
    if unknown is None:
        return np.array([offsets[zone] for zone in zones])
    if any(re.search(r"\d|Z", zone) for zone in offsets):
        place = data.place(zones.index(unknown))
        raise ReadError(f"{place}: this stamp has no offset from UTC, though others do. Add it.")
    if unknown:
        data.table.sheet.notes.append(
            f"{shown(unknown.strip())} after the times names no one zone and was not used. `timezone` names it."
        )
    return None
