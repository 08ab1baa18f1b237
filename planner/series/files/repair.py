"""From rows with repeats and gaps to one value for each step."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, time_text
from planner.series.files.errors import ReadError, shown
from planner.series.files.rows import StampedRows
from planner.series.files.timeline import LONGEST_INTERPOLATED_MINUTES, Instants, are_intervals
from planner.study.time import Series

MAX_VALUES = 50_000_000
MAX_YEARS = 40
_MOST_SHARE_OFF_STEP = 0.2  # of a step, by which a stamp may be early or late


class EqualSteps(NamedTuple):
    """Values at every step of a timeline, from the first to the last."""

    start_minute: int  # since 1970, on the timeline's clock
    values: np.ndarray  # [step, column]; NaN in gaps
    interval_minutes: np.ndarray  # [step]: the length of the source's interval that the step lies in


def in_equal_steps(rows: StampedRows, timeline: Instants, settings: Series) -> EqualSteps:
    """Sort the rows and merge repeats. A value for a longer interval is held over all steps within it."""
    step = timeline.step_minutes
    order = np.argsort(timeline.minutes, kind="stable")
    positions = timeline.rows[order]
    minutes = _on_nearest_steps(timeline.minutes[order], positions, rows, timeline)
    minutes, values = _without_repeats(minutes, positions, rows, timeline, settings.repeats)
    _refuse_long_spans(minutes, values.shape[1], timeline, settings.max_gap_hours)

    interval_minutes = _interval_minutes(minutes, timeline)
    if interval_minutes.max() > step:
        timeline.notes.append(
            f"The step changes: values for {interval_minutes.max()} minutes were held over steps of {step}."
        )
    starts = minutes - (interval_minutes - step) if timeline.stamps_mark_ends else minutes
    steps_of_row = interval_minutes // step
    row_of_part = np.repeat(np.arange(len(starts)), steps_of_row)
    first_part_of_row = np.cumsum(steps_of_row) - steps_of_row
    part_within_row = np.arange(len(row_of_part)) - first_part_of_row[row_of_part]
    step_of_part = (starts[row_of_part] - starts[0]) // step + part_within_row

    count = step_of_part[-1] + 1
    steps = EqualSteps(int(starts[0]), np.full((count, values.shape[1]), np.nan), np.full(count, step))
    steps.values[step_of_part] = values[row_of_part]
    steps.interval_minutes[step_of_part] = interval_minutes[row_of_part]
    return steps


def _on_nearest_steps(minutes: np.ndarray, positions: np.ndarray, rows: StampedRows, timeline: Instants) -> np.ndarray:
    step = timeline.step_minutes
    usual_remainder = np.bincount(minutes % step).argmax()
    late_minutes = (minutes - usual_remainder + step // 2) % step - step // 2
    is_far_off = np.abs(late_minutes) > _MOST_SHARE_OFF_STEP * step
    if is_far_off.any():
        raise ReadError(
            f"{rows.place(positions[is_far_off.argmax()])}: this stamp is off the steps of {step} minutes that the "
            "others keep. Correct it, or export the data in equal steps."
        )
    if late_minutes.any():
        timeline.notes.append(f"Moved {counted(np.count_nonzero(late_minutes), 'stamp')} to the nearest step.")
    return minutes - late_minutes


def _without_repeats(
    minutes: np.ndarray, positions: np.ndarray, rows: StampedRows, timeline: Instants, rule: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times and their values. `minutes` are sorted, and `positions` are their rows in the source."""
    values = rows.values[positions]
    repeats = np.count_nonzero(np.diff(minutes) == 0)
    if not repeats:
        return minutes, values
    by_time = pd.DataFrame(values).groupby(minutes)
    if rule:
        timeline.notes.append(f"Took the {rule} where a time is repeated ({counted(repeats, 'row')}).")
        merged = by_time.sum(min_count=1) if rule == "sum" else by_time.agg(rule)
        return merged.index.to_numpy(), merged.to_numpy()
    differs = (np.abs(values - by_time.transform("first").to_numpy()) > 0).any(axis=1)
    if differs.any():
        second = positions[differs.argmax()]
        first = positions[np.searchsorted(minutes, minutes[differs.argmax()])]
        cure = rows.explain_repeat(first, second) or (
            'If the clock changed then, set `timezone`; otherwise set `repeats = "mean"` (or first, last or sum).'
        )
        raise ReadError(f"{rows.place(first)} and {rows.place(second)} have the same time but different values. {cure}")
    timeline.notes.append(f"Dropped {counted(repeats, 'repeated row')}.")
    return np.unique(minutes), by_time.first().to_numpy()


def _refuse_long_spans(minutes: np.ndarray, columns: int, timeline: Instants, max_gap_hours: float) -> None:
    """Stop before memory is taken for every step, since one mistyped year can ask for a great deal."""
    step, gaps = timeline.step_minutes, np.diff(minutes)
    if gaps.size:
        longest = gaps.argmax()
        if gaps[longest] - step > max_gap_hours * 60 and not are_intervals(gaps)[longest]:
            raise _gap_error(timeline, minutes[longest] + step, gaps[longest] - step)
    if np.ptp(minutes) > MAX_YEARS * 366 * DAY_MINUTES or np.ptp(minutes) // step * columns > MAX_VALUES:
        raise ReadError(
            f"the series is over the limit of {MAX_YEARS} years or {MAX_VALUES:,} values. Keep only what is used."
        )


def _interval_minutes(minutes: np.ndarray, timeline: Instants) -> np.ndarray:
    """The length of each row's interval: up to the next stamp, or back to the previous one where stamps mark ends."""
    gaps = np.diff(minutes)
    if not gaps.size:
        return np.array([timeline.step_minutes])
    lengths = np.where(are_intervals(gaps), gaps, timeline.step_minutes)
    return np.append(lengths[0], lengths) if timeline.stamps_mark_ends else np.append(lengths, lengths[-1])


def fill_gaps(steps: EqualSteps, columns: list[str], timeline: Instants, settings: Series) -> None:
    """Fill in place: short gaps by a straight line, longer ones from the same time of the nearest week or day."""
    step = timeline.step_minutes
    is_absent = np.isnan(steps.values)
    gap_count = longest_minutes = 0
    for column in np.flatnonzero(is_absent.any(axis=0)):
        edges = np.flatnonzero(np.diff(is_absent[:, column], prepend=False, append=False))
        first_steps, gap_steps = edges[::2], edges[1::2] - edges[::2]
        gap_minutes = gap_steps * step
        if gap_minutes.max() > settings.max_gap_hours * 60 or is_absent[:, column].all():
            start_minute = steps.start_minute + first_steps[gap_minutes.argmax()] * step
            within = f"column {shown(columns[column])}: " if len(columns) > 1 else ""
            raise _gap_error(timeline, start_minute, gap_minutes.max(), within)
        # A running total cannot be copied from another day.
        is_copied = (gap_minutes > LONGEST_INTERPOLATED_MINUTES) & (not settings.cumulative)
        _fill_column(steps.values[:, column], np.repeat(is_copied, gap_steps), DAY_MINUTES // step)
        gap_count += len(gap_steps)
        longest_minutes = max(longest_minutes, gap_minutes.max())
    if not gap_count:
        return
    method = "a straight line"
    if longest_minutes > LONGEST_INTERPOLATED_MINUTES and not settings.cumulative:
        method += " or, over 2 h, from a neighbouring week or day"
    first = time_text(steps.start_minute + int(is_absent.any(axis=1).argmax()) * step, timeline.zone)
    timeline.notes.append(
        f"Filled {counted(is_absent.sum(), 'missing value')} ({100 * is_absent.mean():.2g} %) in "
        f"{counted(gap_count, 'gap')}, the first at {first} and the longest {longest_minutes / 60:.3g} h, by {method}."
    )


def _fill_column(values: np.ndarray, is_copied: np.ndarray, steps_a_day: int) -> None:
    """Fill the NaN of one column in place. `is_copied` has an entry for each of them."""
    holes, known = np.flatnonzero(np.isnan(values)), np.flatnonzero(~np.isnan(values))
    filled = np.interp(holes, known, values[known])
    if is_copied.any():
        for cycle_steps in (steps_a_day, 7 * steps_a_day):  # the week comes last, to overrule the day where it can
            same_time = pd.Series(values).groupby(np.arange(len(values)) % cycle_steps)
            copied = same_time.ffill().fillna(same_time.bfill()).to_numpy()[holes]
            filled = np.where(is_copied & ~np.isnan(copied), copied, filled)
    values[holes] = filled


def _gap_error(timeline: Instants, start_minute: int, gap_minutes: int, within: str = "") -> ReadError:
    return ReadError(
        f"{within}there are no values for {gap_minutes / 60:,.6g} hours from {time_text(start_minute, timeline.zone)}. "
        f"Add them or correct the date, or set `max_gap_hours = {math.ceil(gap_minutes / 60)}` to fill the gap from "
        "neighbouring weeks."
    )
