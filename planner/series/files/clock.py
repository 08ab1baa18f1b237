"""From time stamps as written to the instants at which their intervals start."""

from dataclasses import dataclass, field
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, as_index, as_minutes, fixed_zone, parse_zone, time_text, wall_clock
from planner.series.files.errors import ReadError
from planner.study.time import Series

# Europe changes its clocks at one instant, so the hour of the change tells the zone. Elsewhere it tells only the rule.
_EUROPE = {"Europe/Berlin": "Central", "Europe/London": "Western", "Europe/Helsinki": "Eastern"}
_RULES = {
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
    "America/Santiago": "Chile",
}
_MORE_ZONES = ("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Halifax", "Australia/Adelaide")
_NO_TIME = np.iinfo(np.int64).min // 60
_RUN_OF_ONE_STEP = 12
INTERPOLATED_MINUTES = 120


@dataclass(frozen=True)
class Stamps:
    """A time for each row, and what else the source says about them."""

    seconds: np.ndarray  # since 1970, on the clock as written
    offset_minutes: np.ndarray | None = None  # from UTC, where each stamp has one
    midnight: np.ndarray | None = None  # minutes since 1970, where rows are numbered from their day's midnight
    marks: str | None = None  # "start" or "end" of the interval
    zone: tzinfo | None = None


@dataclass(frozen=True)
class Timeline:
    """When each row's interval starts."""

    rows: np.ndarray  # the rows that are kept, in the order in which they were recorded
    minutes: np.ndarray  # since 1970: in UTC with a zone, else on the clock as written
    step_minutes: int
    ends: bool  # the stamps marked ends, so a longer interval reaches back from its row
    zone: tzinfo | None
    zone_is_known: bool  # if not, `zone` only has the right clock changes
    notes: list[str] = field(default_factory=list)


def timeline(stamps: Stamps, has_value: np.ndarray, settings: Series) -> Timeline:
    """Settle the order, the step, start or end stamps and the zone."""
    notes = []
    rows = np.arange(len(has_value))
    if np.sign(np.diff(stamps.seconds)).sum() < 0:
        rows = rows[::-1]
        notes.append("The rows run backwards in time and were turned round.")
    wall = (stamps.seconds[rows] + 30) // 60
    step = _step_minutes(stamps.seconds, has_value)
    late = _late_midnights(wall, step)
    if late.any():
        wall = wall + late * DAY_MINUTES
        notes.append(f"00:00 after a day's last row was read as 24:00 of that date, on {counted(late.sum(), 'day')}.")
    ends = not settings.cumulative and _marks_ends(
        wall, step, settings.stamps, "end" if late.any() else stamps.marks, notes
    )
    shift = step * ends
    kept = _rows_to_keep(wall - shift, has_value[rows], 0 if settings.cumulative else step, notes)
    rows, wall = rows[kept], wall[kept]
    stated = parse_zone(settings.timezone) if settings.timezone else None
    if stamps.offset_minutes is not None:
        utc = wall - stamps.offset_minutes[rows]
        zone = stated or stamps.zone or _zone_with_offsets(utc, wall)
        if stated:
            notes.append(f"The stamps carry their own offsets from UTC, and were moved to the clock of {stated}.")
        return Timeline(rows, utc - shift, step, ends, zone, True, notes)
    phase = int(np.bincount(wall % step).argmax())
    if phase:
        wall, shift = wall - phase, shift if settings.stamps else 0
        notes.append(f"The stamps lie {counted(phase, 'minute')} into their intervals and were moved to the start.")
    clock = _Clock(wall, step, shift, None if stamps.midnight is None else stamps.midnight[rows])
    if named := stated or stamps.zone:
        minutes, zone = _in_named_zone(clock, named, notes)
        return Timeline(rows, minutes, step, ends, zone, True, notes)
    return Timeline(rows, *_in_inferred_zone(clock, ends, notes), notes)


def shows_clock_change(seconds: np.ndarray) -> bool:
    """Whether a skipped or repeated hour falls just where some zone changes its clocks."""
    wall = seconds // 60
    gaps = np.diff(np.unique(wall))
    return bool(gaps.size and _fitting_zones(_Clock(wall, int(gaps.min()), 0, None)))


def steady(gaps: np.ndarray) -> np.ndarray:
    """Which gaps between stamps are intervals: no longer than an hour, and in a long run of equal ones."""
    run = np.cumsum(np.diff(gaps, prepend=-1) != 0)
    return (np.bincount(run)[run] >= _RUN_OF_ONE_STEP) & (gaps <= 60)


def _step_minutes(seconds: np.ndarray, has_value: np.ndarray) -> int:
    # Hourly values may stand in a table of quarter-hours, with the other rows empty.
    for times in (seconds[has_value], seconds):
        exact = np.diff(np.unique(times))
        gaps = (exact + 30) // 60
        if gaps.size and steady(gaps).any():
            break
    if not gaps.size:
        raise ReadError("there is only one time stamp, so the step is unknown. Give at least two rows.")
    lengths, counts = np.unique(gaps, return_counts=True)
    step = int(gaps[steady(gaps)].min() if steady(gaps).any() else lengths[counts.argmax()])
    if np.median(exact) < 45 or not step:
        raise ReadError("the stamps are less than a minute apart. Export the data in steps of 1 to 60 minutes.")
    if step > 60 or DAY_MINUTES % step:
        raise ReadError(
            f"the stamps are mostly {step:,} minutes apart. Export the data with the time of day, in steps of 1 to "
            "60 minutes that divide a day."
        )
    return step


def _rows_to_keep(starts: np.ndarray, has_value: np.ndarray, step: int, notes: list[str]) -> np.ndarray:
    """Those with values, and the few empty ones at either end that complete a day."""
    first, last = starts[has_value].min(), starts[has_value].max()
    outside = (starts < first) | (starts > last + max(step, 1) - 1)
    completes = np.zeros(len(starts), dtype=bool)
    if step and first % DAY_MINUTES <= INTERPOLATED_MINUTES:
        completes |= (starts < first) & (starts >= first - first % DAY_MINUTES)
    if step and -(last + step) % DAY_MINUTES <= INTERPOLATED_MINUTES:
        completes |= (starts > last) & (starts // DAY_MINUTES == last // DAY_MINUTES)
    completes &= (starts - first) % max(step, 1) == 0
    if left_out := np.count_nonzero(outside & ~completes):
        notes.append(f"Left out {counted(left_out, 'row')} without a value at the start or the end.")
    return has_value | completes


def _late_midnights(wall: np.ndarray, step: int) -> np.ndarray:
    """Rows stamped 00:00 that follow the last interval of the same date, and do not start that date again."""
    before, after = np.append(_NO_TIME, wall[:-1]), np.append(wall[1:], _NO_TIME)
    return (wall % DAY_MINUTES == 0) & (before == wall + DAY_MINUTES - step) & (after != wall + step)


def _marks_ends(wall: np.ndarray, step: int, stated: str | None, found: str | None, notes: list[str]) -> bool:
    if stated:
        return stated == "end"
    first, last = wall.min() % DAY_MINUTES, wall.max() % DAY_MINUTES
    # A change to a finer step leaves the first interval longer than `step`.
    starts_late = first in (step, np.diff(np.unique(wall)[:2]).sum())
    if found == "end" or (not found and starts_late and last == 0):
        notes.append('Each stamp was taken to end its interval. If it starts it, set `stamps = "start"`.')
        return True
    if not found and first != 0 and first % step == 0:
        notes.append('Each stamp was taken to start its interval. If it ends it, set `stamps = "end"`.')
    return False


@dataclass(frozen=True)
class _Clock:
    wall: np.ndarray
    step: int
    shift: int  # from a stamp back to the start of its interval
    midnight: np.ndarray | None

    def starts_in(self, zone: tzinfo) -> np.ndarray | None:
        """The starts in UTC, or None if a row lies in an hour that the zone skips."""
        # The stamp that ends the last interval before a change may show the old time or the new.
        ways = [_to_utc(self.wall - self.shift, zone, 0)]
        if self.shift:
            ways.append(_to_utc(self.wall, zone, -self.shift))
        if self.midnight is not None:
            ways.append(_to_utc(self.midnight, zone, self.wall - self.shift - self.midnight))
        possible = [way for way in ways if way is not None]
        return min(possible, key=lambda way: sum(self.faults(way)), default=None)

    def faults(self, minutes: np.ndarray) -> tuple[int, int]:
        """How many repeats and how many gaps these times have."""
        gaps = np.diff(np.sort(minutes))
        return int((gaps == 0).sum()), int((gaps > 60).sum())


def _to_utc(wall: np.ndarray, zone: tzinfo, later: np.ndarray | int) -> np.ndarray | None:
    """Of a time that the clock shows twice, the first row is in summer time."""
    index = as_index(wall)
    placed = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")
    return None if placed.hasnans else as_minutes(placed) + later


def _in_named_zone(clock: _Clock, zone: tzinfo, notes: list[str]) -> tuple[np.ndarray, tzinfo]:
    minutes = clock.starts_in(zone)
    if minutes is not None and not _other_rules(clock, minutes):
        if np.ptp(clock.wall - minutes):
            notes.append(f"The clock changes of {zone} were applied.")
        return minutes, zone
    if fitting := _fitting_zones(clock):
        raise ReadError(
            f"the stamps skip or repeat an hour where {next(iter(fitting))} changes its clocks, which does not fit "
            f"{zone}. Correct `timezone`."
        )
    year = time_text(clock.wall[0])[:4]
    offset = min(pd.Timestamp(f"{year}-{month}-15", tz=zone).utcoffset() for month in ("01", "07"))
    standard = fixed_zone(offset.total_seconds() // 60)
    notes.append(
        f"The stamps run through the hour that {zone} skips, so they were read as its standard time, {standard}, all "
        "year. If they follow the wall clock, leave this series' `timezone` out."
    )
    return clock.wall - clock.shift - int(offset.total_seconds() // 60), standard


def _other_rules(clock: _Clock, minutes: np.ndarray) -> bool:
    """Whether some other zone leaves fewer gaps and repeats, as when local time is declared to be UTC."""
    faults = sum(clock.faults(minutes))
    return faults > 0 and any(sum(clock.faults(other)) < faults for other in _fitting_zones(clock).values())


def _fitting_zones(clock: _Clock) -> dict[str, np.ndarray]:
    """The zones whose clock changes best explain a repeated or a skipped hour."""
    repeats, gaps = clock.faults(clock.wall)
    found = {}
    for name in (*_EUROPE, *_RULES) if repeats or gaps else ():
        minutes = clock.starts_in(parse_zone(name))
        if minutes is None:
            continue
        order = np.argsort(minutes, kind="stable")
        closes_gap = (np.diff(clock.wall[order]) - np.diff(minutes[order]) == 60) & (np.diff(minutes[order]) <= 60)
        faults = clock.faults(minutes)
        if closes_gap.any() or faults[0] <= repeats - 60 // clock.step or (faults[0] <= repeats and faults[1] < gaps):
            found[name] = (sum(faults), minutes)
    fewest = min((faults for faults, _ in found.values()), default=0)
    return {name: minutes for name, (faults, minutes) in found.items() if faults == fewest}


def _in_inferred_zone(clock: _Clock, ends: bool, notes: list[str]) -> tuple[np.ndarray, int, bool, tzinfo | None, bool]:
    fitting = _fitting_zones(clock)
    if not fitting:
        return clock.wall - clock.shift, clock.step, ends, None, False
    name, minutes = next(iter(fitting.items()))
    is_known = name in _EUROPE and len(fitting) == 1
    if is_known:
        notes.append(f"The clock changes show {_EUROPE[name]} European time, so the zone was taken to be {name}.")
    else:
        notes.append(f"The stamps follow the clock changes of {_RULES.get(name, 'Europe')}.")
    return minutes, clock.step, ends, parse_zone(name), is_known


def _zone_with_offsets(utc: np.ndarray, wall: np.ndarray) -> tzinfo:
    offsets = wall - utc
    if not np.ptp(offsets):
        return fixed_zone(offsets[0])
    zones = (parse_zone(name) for name in (*_EUROPE, *_RULES, *_MORE_ZONES))
    # An end stamp at the very change may carry either offset.
    return next((zone for zone in zones if (wall_clock(utc, zone) != wall).mean() < 0.01), UTC)
