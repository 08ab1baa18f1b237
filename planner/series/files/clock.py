"""From times on a local clock to UTC, through the hours that the clock skips and repeats."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, as_index, as_minutes, fixed_zone, parse_zone, time_text, wall_clock
from planner.series.files.errors import ReadError

# Europe changes its clocks at one instant, so the hour of the change tells the zone. Elsewhere it tells only the rule.
_EUROPEAN_ZONES = {"Europe/Berlin": "Central", "Europe/London": "Western", "Europe/Helsinki": "Eastern"}
_OTHER_RULES = {
    "America/New_York": "North America",
    "Australia/Sydney": "Australia",
    "Pacific/Auckland": "New Zealand",
    "America/Santiago": "Chile",
}
_MORE_ZONES = ("America/Chicago", "America/Denver", "America/Los_Angeles", "America/Halifax", "Australia/Adelaide")


@dataclass(frozen=True)
class LocalTimes:
    """The stamps of some rows, in minutes since 1970 on the clock as written."""

    rows: np.ndarray  # the positions of these rows in the source, in the order in which they were recorded
    minutes: np.ndarray
    step_minutes: int
    after_start_minutes: int = 0  # from the start of an interval to its stamp: 0, or one step
    midnight_minutes: np.ndarray | None = None  # of each row's date, where rows are numbered from midnight

    @property
    def starts(self) -> np.ndarray:
        """The start of each interval, on the clock as written."""
        return self.minutes - self.after_start_minutes

    def select(self, chosen: np.ndarray) -> "LocalTimes":
        """The rows of this mask, or at these positions."""
        midnights = None if self.midnight_minutes is None else self.midnight_minutes[chosen]
        return replace(self, rows=self.rows[chosen], minutes=self.minutes[chosen], midnight_minutes=midnights)


class PlacedTimes(NamedTuple):
    """The start of each row's interval, in minutes since 1970: in UTC with a zone, else on the clock as written."""

    rows: np.ndarray
    minutes: np.ndarray
    zone: tzinfo | None
    zone_is_known: bool = True  # if not, `zone` only has the right clock changes


class _Faults(NamedTuple):
    repeats: int
    gaps: int  # of over an hour


def on_wall_clock(times: LocalTimes, zone: tzinfo, is_zero: np.ndarray, notes: list[str]) -> PlacedTimes:
    """Read the stamps as the zone's wall clock, also where the file gives every day 24 hours.

    Rows in the hour that the clock skips are left out.
    `is_zero` tells for each row of the source whether all its values are zero.
    """
    if _starts_in(times, zone) is None and not _fitting_zones(times):
        surplus = _surplus_rows(times, zone, is_zero[times.rows])
        if surplus.any() and not surplus.all():
            first = time_text(times.starts[surplus][0])
            notes.append(f"Left out {counted(surplus.sum(), 'row')} for an hour that the clock skips, from {first}.")
            times = times.select(~surplus)
    minutes = _starts_in(times, zone)
    if minutes is None or _other_zone_fits_better(times, minutes):
        raise _wrong_zone(times, zone)
    notes.append(
        f'The stamps were read as the wall clock of {zone}. If they ignore summer time, set `clock = "standard"`.'
    )
    return PlacedTimes(times.rows, minutes, zone)


def with_repeated_hour_held(placed: PlacedTimes, notes: list[str]) -> PlacedTimes:
    """Where the hour that the clock repeats is given only once, use its rows for both."""
    minutes, zone = placed.minutes, placed.zone
    # An interval's twin is the one an hour later that has the same time on the clock.
    has_twin = wall_clock(minutes + 60, zone) == wall_clock(minutes, zone)
    lacks_twin = has_twin & ~np.isin(minutes + 60, minutes) & (minutes < minutes.max())
    if lacks_twin.any():
        first = time_text(minutes[lacks_twin][0], zone)
        notes.append(f"The hour that the clock repeats at {first} is given once, and its values were used for both.")
    rows = np.append(placed.rows, placed.rows[lacks_twin])
    return PlacedTimes(rows, np.append(minutes, minutes[lacks_twin] + 60), zone)


def on_standard_time(times: LocalTimes, zone: tzinfo) -> PlacedTimes:
    """Read the stamps as the zone's standard time all year."""
    if fitting := _fitting_zones(times):
        raise ReadError(
            f"the stamps skip or repeat an hour where {next(iter(fitting))} changes its clocks, so they are not in "
            'standard time all year. Set `clock = "wall"`.'
        )
    year = time_text(times.minutes[0])[:4]
    winter_and_summer = (pd.Timestamp(f"{year}-{month}-15", tz=zone).utcoffset() for month in ("01", "07"))
    offset_minutes = int(min(winter_and_summer).total_seconds() // 60)
    return PlacedTimes(times.rows, times.starts - offset_minutes, fixed_zone(offset_minutes))


def on_likelier_clock(times: LocalTimes, zone: tzinfo, is_zero: np.ndarray, notes: list[str]) -> PlacedTimes:
    """Read the stamps as the zone's wall clock, unless they run through the hour it skips and repeat no hour."""
    minutes = _starts_in(times, zone)
    if minutes is not None and not _other_zone_fits_better(times, minutes):
        offsets = times.starts - minutes
        if np.ptp(offsets):
            notes.append(f"The clock changes of {zone} were applied.")
        return PlacedTimes(times.rows, minutes, zone)
    if minutes is None and _repeats_an_hour_of(times, zone, is_zero):
        return on_wall_clock(times, zone, is_zero, notes)
    if _fitting_zones(times):
        raise _wrong_zone(times, zone)
    placed = on_standard_time(times, zone)
    notes.append(
        f"The stamps run through the hour that {zone} skips, so they were read as its standard time, {placed.zone}, "
        'all year. If they follow the wall clock, set `clock = "wall"`.'
    )
    return placed


def in_inferred_zone(times: LocalTimes, notes: list[str]) -> PlacedTimes:
    """Use the zone whose clock changes the stamps show. If they show none, they stay as written."""
    fitting = _fitting_zones(times)
    if not fitting:
        return PlacedTimes(times.rows, times.starts, None, zone_is_known=False)
    name, minutes = next(iter(fitting.items()))
    is_known = name in _EUROPEAN_ZONES and len(fitting) == 1
    if is_known:
        notes.append(
            f"The clock changes show {_EUROPEAN_ZONES[name]} European time, so the zone was taken to be {name}."
        )
    else:
        notes.append(f"The stamps follow the clock changes of {_OTHER_RULES.get(name, 'Europe')}.")
    return PlacedTimes(times.rows, minutes, parse_zone(name), is_known)


def shows_clock_change(seconds: np.ndarray) -> bool:
    """Whether these stamps skip or repeat an hour just where some zone changes its clocks."""
    minutes = seconds // 60
    gaps = np.diff(np.unique(minutes))
    return bool(gaps.size and _fitting_zones(LocalTimes(np.arange(len(minutes)), minutes, int(gaps.min()))))


def zone_with_offsets(utc_minutes: np.ndarray, local_minutes: np.ndarray) -> tzinfo:
    """A zone whose clock shows these local times at these instants; UTC if none does."""
    offsets = local_minutes - utc_minutes
    if not np.ptp(offsets):
        return fixed_zone(offsets[0])
    for name in (*_EUROPEAN_ZONES, *_OTHER_RULES, *_MORE_ZONES):
        # An end stamp at the very change may carry either offset, so a few may differ.
        if (wall_clock(utc_minutes, parse_zone(name)) != local_minutes).mean() < 0.01:
            return parse_zone(name)
    return UTC


def _starts_in(times: LocalTimes, zone: tzinfo) -> np.ndarray | None:
    """The starts in UTC, in the way with the fewest repeats and gaps; None if the zone has no room for some row."""
    ways = [_to_utc(times.starts, zone)]
    # The stamp that ends the last interval before a change may show the old time or the new.
    if times.after_start_minutes and (ends := _to_utc(times.minutes, zone)) is not None:
        ways.append(ends - times.after_start_minutes)
    if (elapsed := _by_time_elapsed(times, zone)) is not None and not _is_past_its_day(times, elapsed, zone).any():
        ways.append(elapsed)
    return min((way for way in ways if way is not None), key=lambda way: sum(_faults(way)), default=None)


def _to_utc(local_minutes: np.ndarray, zone: tzinfo) -> np.ndarray | None:
    """None if the clock skips one of the times. Of a time that it shows twice, the first row is in summer time."""
    index = as_index(local_minutes)
    placed = index.tz_localize(zone, ambiguous=~index.duplicated(), nonexistent="NaT")
    return None if placed.hasnans else as_minutes(placed)


def _by_time_elapsed(times: LocalTimes, zone: tzinfo) -> np.ndarray | None:
    """The starts in UTC of numbered rows that count on through a clock change, to 46 or 50 half hours."""
    if times.midnight_minutes is None:
        return None
    midnights = as_index(times.midnight_minutes)
    placed = midnights.tz_localize(zone, ambiguous=np.ones(len(midnights), bool), nonexistent="shift_forward")
    return as_minutes(placed) + times.starts - times.midnight_minutes


def _is_past_its_day(times: LocalTimes, utc_minutes: np.ndarray, zone: tzinfo) -> np.ndarray:
    assert times.midnight_minutes is not None
    return wall_clock(utc_minutes, zone) >= times.midnight_minutes + DAY_MINUTES


def _surplus_rows(times: LocalTimes, zone: tzinfo, is_zero: np.ndarray) -> np.ndarray:
    """The rows that fill a day of 23 hours up to 24: those of the skipped hour, or zeros after the last number."""
    index = as_index(times.starts)
    in_skipped_hour = index.tz_localize(zone, ambiguous=np.ones(len(index), bool), nonexistent="NaT").isna()
    elapsed = _by_time_elapsed(times, zone)
    if elapsed is not None:
        past_its_day = _is_past_its_day(times, elapsed, zone)
        if past_its_day.any() and is_zero[past_its_day].all() and not is_zero[in_skipped_hour].all():
            return past_its_day
    return in_skipped_hour


def _repeats_an_hour_of(times: LocalTimes, zone: tzinfo, is_zero: np.ndarray) -> bool:
    """Whether, without its rows for the skipped hour, the file repeats just the hour that this zone repeats."""
    others = times.select(~_surplus_rows(times, zone, is_zero[times.rows]))
    minutes = _starts_in(others, zone) if others.rows.size else None
    return minutes is not None and _faults(minutes).repeats == 0 < _faults(others.minutes).repeats


def _faults(minutes: np.ndarray) -> _Faults:
    steps = np.diff(np.sort(minutes))
    return _Faults(repeats=int((steps == 0).sum()), gaps=int((steps > 60).sum()))


def _other_zone_fits_better(times: LocalTimes, minutes: np.ndarray) -> bool:
    """Whether some other zone leaves fewer gaps and repeats, as when local time is declared to be UTC."""
    faults = sum(_faults(minutes))
    return faults > 0 and any(sum(_faults(other)) < faults for other in _fitting_zones(times).values())


def _fitting_zones(times: LocalTimes) -> dict[str, np.ndarray]:
    """The zones whose clock changes best explain a repeated or a skipped hour, each with the starts in UTC."""
    as_written = _faults(times.minutes)
    if not any(as_written):
        return {}
    fitting = {}
    for name in (*_EUROPEAN_ZONES, *_OTHER_RULES):
        minutes = _starts_in(times, parse_zone(name))
        if minutes is not None and _explains_a_change(times, as_written, minutes):
            fitting[name] = minutes
    fewest_faults = min((sum(_faults(minutes)) for minutes in fitting.values()), default=0)
    return {name: minutes for name, minutes in fitting.items() if sum(_faults(minutes)) == fewest_faults}


def _explains_a_change(times: LocalTimes, as_written: _Faults, utc_minutes: np.ndarray) -> bool:
    order = np.argsort(utc_minutes, kind="stable")
    local_steps, utc_steps = np.diff(times.minutes[order]), np.diff(utc_minutes[order])
    in_utc = _faults(utc_minutes)
    closes_skipped_hour = ((local_steps - utc_steps == 60) & (utc_steps <= 60)).any()
    parts_repeated_hour = in_utc.repeats <= as_written.repeats - 60 // times.step_minutes
    leaves_fewer_gaps = in_utc.repeats <= as_written.repeats and in_utc.gaps < as_written.gaps
    return closes_skipped_hour or parts_repeated_hour or leaves_fewer_gaps


def _wrong_zone(times: LocalTimes, zone: tzinfo) -> ReadError:
    other = next(iter(_fitting_zones(times)), None)
    if other is None:
        return ReadError(f"the stamps lie in an hour that {zone} skips. Correct `timezone` or `clock`.")
    return ReadError(
        f"the stamps skip or repeat an hour where {other} changes its clocks, which does not fit {zone}. "
        "Correct `timezone`."
    )
