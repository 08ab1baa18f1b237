"""From time stamps as written to the instants at which their intervals start."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, parse_zone
from planner.series.files import clock
from planner.series.files.clock import LocalTimes, PlacedTimes
from planner.series.files.errors import ReadError
from planner.series.files.rows import Stamps
from planner.study.time import Series

LONGEST_INTERPOLATED_MINUTES = 120
_SHORTEST_RUN_OF_ONE_STEP = 12


@dataclass(frozen=True)
class Instants:
    """When each row's interval starts."""

    rows: np.ndarray  # the positions in the source of the rows that are kept
    minutes: np.ndarray  # since 1970: in UTC with a zone, else on the clock as written
    step_minutes: int
    stamps_mark_ends: bool  # then an interval that is longer than the step reaches back from its row
    zone: tzinfo | None
    zone_is_known: bool  # if not, `zone` only has the right clock changes
    notes: list[str]


def find_timeline(stamps: Stamps, values: np.ndarray, settings: Series) -> Instants:
    """Settle the order of the rows, their step, whether stamps start or end intervals, and the zone.

    `values` are `[row, column]`, with NaN where there is no reading.
    """
    notes: list[str] = []
    has_value = np.isfinite(values).any(axis=1)
    rows = np.arange(len(values))
    if np.sign(np.diff(stamps.seconds)).sum() < 0:
        rows = rows[::-1]
        notes.append("The rows run backwards in time and were turned round.")
    minutes = _nearest_minutes(stamps.seconds[rows])
    step = _step_minutes(stamps.seconds, has_value)

    found_edge = stamps.edge
    is_late = _late_midnights(minutes, step)
    if is_late.any():
        minutes = np.where(is_late, minutes + DAY_MINUTES, minutes)
        found_edge = "end"
        days = counted(is_late.sum(), "day")
        notes.append(f"00:00 after a day's last row was read as 24:00 of that date, on {days}.")
    mark_ends = not settings.cumulative and _stamps_mark_ends(minutes, step, settings.stamps, found_edge, notes)

    midnights = None if stamps.midnight_minutes is None else stamps.midnight_minutes[rows]
    times = LocalTimes(rows, minutes, step, step if mark_ends else 0, midnights)
    times = times.select(_rows_to_keep(times, has_value[rows], bool(settings.cumulative), notes))
    if stamps.offset_minutes is not None:
        placed = _by_own_offsets(times, stamps.offset_minutes[times.rows], stamps.zone, settings, notes)
    else:
        is_zero = ~np.nan_to_num(values).any(axis=1)
        placed = _by_zone(_on_whole_steps(times, settings, notes), stamps, is_zero, settings, notes)
    return Instants(placed.rows, placed.minutes, step, mark_ends, placed.zone, placed.zone_is_known, notes)


def are_intervals(gap_minutes: np.ndarray) -> np.ndarray:
    """Which gaps between stamps are intervals and not holes: at most an hour, and in a long run of equal ones."""
    starts_run = np.diff(gap_minutes, prepend=-1) != 0
    run = np.cumsum(starts_run)
    run_length = np.bincount(run)[run]
    return (run_length >= _SHORTEST_RUN_OF_ONE_STEP) & (gap_minutes <= 60)


def _nearest_minutes(seconds: np.ndarray) -> np.ndarray:
    return (seconds + 30) // 60


def _step_minutes(seconds: np.ndarray, has_value: np.ndarray) -> int:
    """The shortest interval, or in a short file the commonest gap between stamps."""
    # Hourly values may stand in a table of quarter-hours, with the other rows empty.
    gap_seconds = np.diff(np.unique(seconds[has_value]))
    if not are_intervals(_nearest_minutes(gap_seconds)).any():
        gap_seconds = np.diff(np.unique(seconds))
    if not gap_seconds.size:
        raise ReadError("there is only one time stamp, so the step is unknown. Give at least two rows.")
    gaps = _nearest_minutes(gap_seconds)
    intervals = gaps[are_intervals(gaps)]
    lengths, counts = np.unique(gaps, return_counts=True)
    step = int(intervals.min() if intervals.size else lengths[counts.argmax()])
    if np.median(gap_seconds) < 45 or not step:
        raise ReadError("the stamps are less than a minute apart. Export the data in steps of 1 to 60 minutes.")
    if step > 60 or DAY_MINUTES % step:
        raise ReadError(
            f"the stamps are mostly {step:,} minutes apart. Export the data with the time of day, in steps of 1 to "
            "60 minutes that divide a day."
        )
    return step


def _late_midnights(minutes: np.ndarray, step: int) -> np.ndarray:
    """Rows stamped 00:00 that follow the last interval of the same date, and do not start that date again."""
    steps = np.diff(minutes)
    follows_last_interval = np.append(False, steps == step - DAY_MINUTES)
    starts_a_day = np.append(steps == step, False)
    return (minutes % DAY_MINUTES == 0) & follows_last_interval & ~starts_a_day


def _stamps_mark_ends(minutes: np.ndarray, step: int, stated: str | None, found: str | None, notes: list[str]) -> bool:
    """As the user states, or the file says, or else if the stamps run from one step past midnight up to midnight."""
    if stated:
        return stated == "end"
    first, last = minutes.min() % DAY_MINUTES, minutes.max() % DAY_MINUTES
    first_gap = np.diff(np.unique(minutes)[:2]).sum()  # longer than `step` where the file changes to a finer one
    if found == "end" or (not found and first in (step, first_gap) and last == 0):
        notes.append('Each stamp was taken to end its interval. If it starts it, set `stamps = "start"`.')
        return True
    if not found and first != 0 and first % step == 0:
        notes.append('Each stamp was taken to start its interval. If it ends it, set `stamps = "end"`.')
    return False


def _rows_to_keep(times: LocalTimes, has_value: np.ndarray, is_running_total: bool, notes: list[str]) -> np.ndarray:
    """Those with values, and the few empty ones at either end that complete a day."""
    starts, step = times.starts, times.step_minutes
    first, last = starts[has_value].min(), starts[has_value].max()
    is_before, is_after = starts < first, starts >= last + step
    completes_day = np.zeros(len(starts), dtype=bool)
    if not is_running_total:
        if first % DAY_MINUTES <= LONGEST_INTERPOLATED_MINUTES:
            completes_day |= is_before & (starts // DAY_MINUTES == first // DAY_MINUTES)
        # Numbered rows end an hour early on the day that has 23 hours, so their last empty ones prove nothing.
        minutes_left = -(last + step) % DAY_MINUTES
        may_be_short_day = times.midnight_minutes is not None and minutes_left == 60 and _is_sunday(last)
        if minutes_left <= LONGEST_INTERPOLATED_MINUTES and not may_be_short_day:
            completes_day |= is_after & (starts // DAY_MINUTES == last // DAY_MINUTES)
        completes_day &= (starts - first) % step == 0
    if left_out := np.count_nonzero((is_before | is_after) & ~completes_day):
        notes.append(f"Left out {counted(left_out, 'row')} without a value at the start or the end.")
    return has_value | completes_day


def _is_sunday(minute: int) -> bool:
    return np.datetime64(int(minute), "m").item().weekday() == 6


def _on_whole_steps(times: LocalTimes, settings: Series, notes: list[str]) -> LocalTimes:
    """Move stamps such as 00:11, 01:11 and so on to the start of the interval in which they lie."""
    late_minutes = int(np.bincount(times.minutes % times.step_minutes).argmax())
    if not late_minutes:
        return times
    notes.append(f"The stamps lie {counted(late_minutes, 'minute')} into their intervals and were moved to the start.")
    after_start_minutes = times.after_start_minutes if settings.stamps else 0
    return replace(times, minutes=times.minutes - late_minutes, after_start_minutes=after_start_minutes)


def _by_own_offsets(
    times: LocalTimes, offset_minutes: np.ndarray, own_zone: tzinfo | None, settings: Series, notes: list[str]
) -> PlacedTimes:
    if settings.clock:
        raise ReadError("the stamps carry their own offsets from UTC, which settle summer time. Remove `clock`.")
    if settings.timezone:
        zone = parse_zone(settings.timezone)
        notes.append(f"The stamps carry their own offsets from UTC, and were moved to the clock of {zone}.")
    else:
        zone = own_zone or clock.zone_with_offsets(times.minutes - offset_minutes, times.minutes)
    return PlacedTimes(times.rows, times.starts - offset_minutes, zone)


def _by_zone(times: LocalTimes, stamps: Stamps, is_zero: np.ndarray, settings: Series, notes: list[str]) -> PlacedTimes:
    """Place stamps without offsets. The user's `timezone` overrules a heading, with what that says of summer time."""
    zone = parse_zone(settings.timezone) if settings.timezone else stamps.zone
    file_clock = None if settings.timezone and stamps.clock == "wall" else stamps.clock
    which_clock = settings.clock or file_clock
    if zone is None:
        if which_clock == "standard":
            raise ReadError("the file names no zone, so its standard time is unknown. Set `timezone` beside `clock`.")
        return clock.in_inferred_zone(times, notes)
    if which_clock == "wall":
        placed = clock.on_wall_clock(times, zone, is_zero, notes)
        # A running total is interpolated over a missing hour, not copied.
        return placed if settings.cumulative else clock.with_repeated_hour_held(placed, notes)
    if which_clock == "standard":
        placed = clock.on_standard_time(times, zone)
        if settings.clock or settings.timezone:
            notes.append(f"The stamps were read as standard time, {placed.zone}, all year.")
        return placed
    return clock.on_likelier_clock(times, zone, is_zero, notes)
