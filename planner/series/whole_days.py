"""One series cut into days of 24 hours on the study's clock, at the study's step."""

from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from planner.common.units import DAYS_A_YEAR
from planner.common.zones import DAY_MINUTES, wall_clock
from planner.series.sources import Source
from planner.study.base import Study, study_error


class WholeDays(NamedTuple):
    """The days that a series covers from midnight to midnight."""

    days: np.ndarray  # [day], since 1970
    values: np.ndarray  # [column, day, step]: in MW, per MWh, or plain numbers
    notes: list[str]


def whole_days(study: Study, source: Source, zone: tzinfo | None, step_minutes: int) -> WholeDays:
    """The series' means over each step of the days of this zone. A series without a known zone keeps its own clock."""
    reading = source.reading
    starts = wall_clock(reading.minutes, zone if reading.zone_is_known else reading.zone)
    first_minute, end_minute = int(starts.min()), int(starts.max()) + reading.step_minutes
    days, notes = _covered_days(source.name, first_minute, end_minute)
    if not days.size:
        raise study_error(study, f"series.{source.name}", "covers no whole day from midnight to midnight. Add data.")
    means = _step_means(source, starts - days[0] * DAY_MINUTES, len(days) * DAY_MINUTES, step_minutes)
    if np.ptp(starts - reading.minutes):
        notes.append("Every day has 24 hours: a skipped hour was interpolated, and a repeated hour averaged.")
    values = means * source.factors + source.surcharge_per_mwh
    return WholeDays(days, values.T.reshape(len(source.column_names), len(days), -1), notes)


def _covered_days(name: str, first_minute: int, end_minute: int) -> tuple[np.ndarray, list[str]]:
    """The whole days between these times, and a note on what lies outside them."""
    if first_minute % DAY_MINUTES == 0 and end_minute % DAY_MINUTES == 0:
        return np.arange(first_minute // DAY_MINUTES, end_minute // DAY_MINUTES), []
    day_count, minutes_over = divmod(end_minute - first_minute, DAY_MINUTES)
    if day_count >= DAYS_A_YEAR and not minutes_over:
        # A year that another zone's midnight cuts: the hours that stick out at one end fill the other.
        first_day = round(first_minute / DAY_MINUTES)
        moved_h = abs(first_minute - first_day * DAY_MINUTES) / 60
        note = f"series.{name}: {moved_h:g} h at one end of the data complete the day at its other end."
        return first_day + np.arange(day_count), [note]
    first_day = (first_minute + DAY_MINUTES - 1) // DAY_MINUTES
    note = f"series.{name}: An incomplete first or last day was left out."
    return np.arange(first_day, end_minute // DAY_MINUTES), [note]


def _step_means(source: Source, starts: np.ndarray, total_minutes: int, step_minutes: int) -> np.ndarray:
    """`[step, column]`: the mean of the values over each step, weighted by how long each lies within it.

    `starts` are the minutes from the first midnight to each of the source's intervals. These are cut into equal parts
    that each lie within one step, so that finer data is averaged, coarser data held, and the energy kept.
    """
    from scipy.sparse import csr_array  # slow to import

    reading = source.reading
    part_minutes = int(np.gcd.reduce(np.append(starts, [reading.step_minutes, step_minutes])))
    part_starts = (starts[:, None] + np.arange(0, reading.step_minutes, part_minutes)).ravel()
    row_of_part = np.repeat(np.arange(len(starts)), reading.step_minutes // part_minutes)
    wraps_round = np.ptp(starts) + reading.step_minutes == total_minutes
    if not wraps_round:
        is_inside = (part_starts >= 0) & (part_starts < total_minutes)
        part_starts, row_of_part = part_starts[is_inside], row_of_part[is_inside]
    step_of_part = part_starts % total_minutes // step_minutes
    parts_in_step = np.bincount(step_of_part, minlength=total_minutes // step_minutes)
    ones = np.ones(len(step_of_part))
    weights = csr_array((ones, (step_of_part, row_of_part)), shape=(len(parts_in_step), len(starts)))
    weights.data /= np.repeat(parts_in_step, np.diff(weights.indptr))
    means = weights @ reading.values
    known, skipped = np.flatnonzero(parts_in_step), np.flatnonzero(parts_in_step == 0)
    if skipped.size:  # the hour that a clock change skips
        means[skipped] = np.transpose([np.interp(skipped, known, column[known]) for column in means.T])
    return means
