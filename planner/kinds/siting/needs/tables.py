"""The tables `needs`, `need_hours` and `peaks`. docs/results.md describes their columns."""

import calendar
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from planner.kinds.siting.needs.scan import Family, Place, Scan, Where
from planner.kinds.siting.needs.states import IMPORT, ElementLimit, Reading, import_reading
from planner.kinds.siting.needs.summary import leading_needs
from planner.series.days import Days
from solvers.opf.problem.case import Case

MONTHS = tuple(calendar.month_abbr[1:])
NAME_COLUMNS = {"element": object, "table": object, "index": int, "limit": object, "outage": object}
_PLACE = {"future": object, "year": int}
_NEEDS = (
    _PLACE
    | NAME_COLUMNS
    | dict.fromkeys(("hours", "intact_hours", "excess_mw", "excess_mwh", "longest_h", "value", "bound"), float)
    | {"unit": object, "day": object, "hour": float}
)
_HOURS = _PLACE | {"season": object, "hour": float, "hours": float}
_PEAKS = _PLACE | NAME_COLUMNS | {"value": float, "bound": float, "unit": object, "rating_mva": float}
_MOST_WATCHED = 3
_ALL_READ_UP_TO = 96  # intervals in a year; with more, only the telling ones are read
_DECIMALS = 7
_VOLTAGES_AT_ONCE = 2**20


def typed(rows: list[tuple[Any, ...]], columns: dict[str, Any]) -> pd.DataFrame:
    """A table whose columns have their types even if it is empty."""
    return pd.DataFrame(rows, columns=list(columns)).astype(columns).round(_DECIMALS)


def needs_table(scan: Scan) -> pd.DataFrame:
    """A row for each future, year and limit of an element that is broken."""
    days, rows = scan.inputs.days, []
    hours = days.count.repeat(days.steps) * days.step_h
    for (future, year), needs in sorted(scan.needs.items()):
        for name, need in needs.items():
            own_hours, (day, step) = hours[need.intervals], divmod(need.worst_interval, days.steps)
            place = scan.inputs.future_names[future], year + 1, *name, need.state.outage
            time = own_hours.sum(), hours[need.intact_intervals].sum()
            size = need.power_mw.max(), own_hours @ need.power_mw, _longest_h(days, need.intervals)
            rows.append((*place, *time, *size, *need.worst[:2], name.unit, days.names[day], step * days.step_h))
    return typed(rows, _NEEDS)


def _longest_h(days: Days, intervals: np.ndarray) -> float:
    """The longest unbroken run. A day that is not of a calendar is followed by itself, and gives 24 h at most."""
    length = len(days.names) * days.steps if days.is_calendar else days.steps
    if not days.is_calendar:
        day, step = np.divmod(intervals, days.steps)
        twice_over = day * (2 * days.steps + 1) + step  # with a gap after each day's second round
        intervals = np.union1d(twice_over, twice_over + days.steps)
    run_ends = np.r_[-1, np.flatnonzero(np.diff(intervals) > 1), len(intervals) - 1]
    return float(min(np.diff(run_ends).max(), length) * days.step_h)


def need_hours_table(scan: Scan) -> pd.DataFrame:
    """The hours in which any limit is broken: by month, or by day where days are written out, and by time of day."""
    days, rows = scan.inputs.days, []
    seasons, share = days.names, np.eye(len(days.names))
    if days.month_share is not None and (days.is_calendar or days.calendar):
        seasons, share = MONTHS, days.month_share
    starts, slot = np.unique(np.floor(np.arange(days.steps) * days.step_h), return_inverse=True)
    for (future, year), needs in sorted(scan.needs.items()):
        is_broken = np.zeros((len(days.names), days.steps))
        for need in needs.values():
            is_broken.flat[need.intervals] = 1
        hours = share.T @ (is_broken * days.count[:, None] * days.step_h) @ np.eye(len(starts))[slot]
        for season, start in zip(*np.nonzero(hours), strict=True):
            place = scan.inputs.future_names[future], year + 1
            rows.append((*place, seasons[season], starts[start], hours[season, start]))
    return typed(rows, _HOURS)


def peaks_table(scan: Scan, needs: pd.DataFrame) -> pd.DataFrame:
    """The yearly extreme of the leading needs or, where there is none, of the tightest voltage and loading."""
    watched = [watched_of(scan, row) for _, row in leading_needs(needs.dropna(subset="value")).iterrows()]
    rows = []
    for name, where in watched[:_MOST_WATCHED] or _tightest(scan):
        worst = {own[name].worst_interval for own in scan.needs.values() if name in own}
        intervals = _intervals_to_read(scan, where, worst)
        by_place: dict[tuple[int, int], tuple[Any, ...]] = {}
        for family in (each for each in scan.families if each.section == where.section):
            for level, reading in _readings(scan, family, where, name, intervals).items():
                at = np.nan_to_num(reading.excess, nan=-np.inf).argmax()
                figures = reading.value[at], reading.bound[at], name.unit, reading.rating_mva[at]
                by_place |= dict.fromkeys(family.places[level], figures)
        outage = where.outage.label if where.outage else ""
        for (future, year), figures in sorted(by_place.items()):
            rows.append((scan.inputs.future_names[future], year + 1, *name, outage, *figures))
    return typed(rows, _PEAKS)


def watched_of(scan: Scan, row: pd.Series) -> tuple[ElementLimit, Where]:
    """The limit and the state of a row of the table `needs`."""
    name = ElementLimit(*row[["element", "table", "index", "limit"]])
    return name, scan.needs[scan.inputs.future_names.index(row["future"]), row["year"] - 1][name].where


def reading_today(scan: Scan, where: Where, name: ElementLimit, place: Place, intervals: np.ndarray) -> Reading | None:
    """A limit with no investment in some intervals of a year; None if today's network has no such limit there."""
    for family in (each for each in scan.families if each.section == where.section):
        for level in (level for level, places in enumerate(family.places) if place in places):
            return _readings(scan, family, where, name, intervals, [level]).get(level)
    return None


def _intervals_to_read(scan: Scan, where: Where, also: set[int]) -> np.ndarray:
    count = len(scan.inputs.days.names) * scan.inputs.days.steps
    return np.arange(count) if count <= _ALL_READ_UP_TO else np.array(sorted(scan.telling.get(where, {0}) | also))


def _readings(
    scan: Scan, family: Family, where: Where, name: ElementLimit, intervals: np.ndarray, levels: list[int] | None = None
) -> dict[int, Reading]:
    """By level of load, for these levels or for all."""
    levels_of_state: dict[Any, list[int]] = {}
    for level in levels or range(len(family.places)):
        for state in scan.states[where, family.places[level][0]]:
            if name == IMPORT or name in state.rows_of:
                levels_of_state.setdefault(state, []).append(level)
    found: dict[int, Reading] = {}
    for state, own in _in_parts(levels_of_state, len(intervals)):
        case: Case = state.own(family.case())
        level_of, interval = np.repeat(own, len(intervals)), np.tile(intervals, len(own))
        if name == IMPORT:
            reading = import_reading(case, level_of, interval)
        else:
            reading = state.reading(name, state.strain(case, level_of, interval).excess, case.ratings_in(interval))
        found |= {level: Reading(*(values[level_of == level] for values in reading)) for level in own}
    return found


def _in_parts(levels_of_state: dict[Any, list[int]], intervals: int) -> Iterator[tuple[Any, list[int]]]:
    """Each state with its levels, a few at a time on a large feeder, whose power flows would else take gigabytes."""
    for state, levels in levels_of_state.items():
        at_once = max(_VOLTAGES_AT_ONCE // (intervals * len(state.section.nodes)), 1)
        for first in range(0, len(levels), at_once):
            yield state, levels[first : first + at_once]


def _tightest(scan: Scan) -> list[tuple[ElementLimit, Where]]:
    """The voltage and the loading with the least margin, intact or in the hardest outage."""
    outages = sorted((where for where in scan.closest if where.outage), key=scan.closest.__getitem__)
    least: dict[str, tuple[float, ElementLimit, Where]] = {}
    for where in [*(each for each in scan.closest if not each.outage), *outages[-1:]]:
        intervals = np.array(sorted(scan.telling[where]))
        for family in (each for each in scan.families if each.section == where.section):
            for level in {0, len(family.places) - 1}:
                for state in scan.states[where, family.places[level][0]]:
                    strain = state.strain(state.own(family.case()), np.full(len(intervals), level), intervals)
                    margins = -strain.excess.max(axis=0) / state.section.limits.span
                    for name, margin in zip(state.names, margins.tolist(), strict=True):
                        if name.unit not in least or margin < least[name.unit][0]:
                            least[name.unit] = margin, name, where
    return [(name, where) for _, name, where in sorted(least.values(), key=lambda each: each[0])]
