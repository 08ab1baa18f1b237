"""From rows with repeats and gaps to one value for each step."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, time_text
from planner.series.files.clock import INTERPOLATED_MINUTES, Timeline, steady
from planner.series.files.errors import ReadError, shown
from planner.study.time import Series

MAX_VALUES = 50_000_000
MAX_YEARS = 40
_PLACEHOLDERS = (-999, -9999, -99999, -999.9, -9999.9, 9999, 99999, 999999)


def refuse_placeholders(values: np.ndarray, place: Callable[[int], str]) -> None:
    """Stop at a value such as -9999 that lies far from all others."""
    suspect = np.isin(values, _PLACEHOLDERS)
    for column in np.flatnonzero(suspect.any(axis=0)):
        others = values[~suspect[:, column] & ~np.isnan(values[:, column]), column]
        row = int(suspect[:, column].argmax())
        value = values[row, column]
        if others.size and (abs(value) > 20 * np.abs(others).max() or value < 0 <= others.min()):
            raise ReadError(
                f"{place(row)}: {value:g} looks like a mark for a missing reading. If it is, set "
                f"`missing = [{value:g}]`; if it is real, set `missing = []`."
            )


def on_grid(
    line: Timeline,
    values: np.ndarray,
    settings: Series,
    place: Callable[[int], str],
    explain: Callable[[int, int], str],
) -> tuple[int, np.ndarray, np.ndarray]:
    """The first start, the values `[step, column]` with NaN in gaps, and the length in minutes of each one's interval.

    `explain` may tell how two rows with the same time differ.
    """
    step, order = line.step_minutes, np.argsort(line.minutes, kind="stable")
    rows, minutes = line.rows[order], line.minutes[order]
    off = (minutes - np.bincount(minutes % step).argmax() + step // 2) % step - step // 2
    if (far := np.abs(off) > step / 5).any():
        raise ReadError(
            f"{place(rows[far.argmax()])}: this stamp is off the steps of {step} minutes that the others keep. "
            "Correct it, or export the data in equal steps."
        )
    if off.any():
        line.notes.append(f"Moved {counted(np.count_nonzero(off), 'stamp')} to the nearest step.")
    minutes, values = _without_repeats(line, minutes - off, values[rows], rows, settings, place, explain)
    gaps = np.diff(minutes)
    if gaps.size and gaps.max() - step > settings.max_gap_hours * 60 and not steady(gaps)[gaps.argmax()]:
        raise _gap_problem(line, minutes[gaps.argmax()] + step, gaps.max() - step)
    if np.ptp(minutes) > MAX_YEARS * 366 * DAY_MINUTES or np.ptp(minutes) // step * values.shape[1] > MAX_VALUES:
        raise ReadError(
            f"the series is over the limit of {MAX_YEARS} years or {MAX_VALUES:,} values. Keep only what is used."
        )
    lengths = np.where(steady(gaps), gaps, step)
    lengths = np.append(lengths[:1], lengths) if line.ends else np.append(lengths, lengths[-1:])
    lengths = lengths if gaps.size else np.array([step])
    if lengths.max() > step:
        line.notes.append(f"The step changes: values for {lengths.max()} minutes were held over steps of {step}.")
    starts, steps = minutes - (lengths - step) * line.ends, lengths // step
    source = np.repeat(np.arange(len(starts)), steps)
    slots = (starts[source] - starts[0]) // step + np.arange(len(source)) - (np.cumsum(steps) - steps)[source]
    grid, length = np.full((slots[-1] + 1, values.shape[1]), np.nan), np.full(slots[-1] + 1, step)
    grid[slots], length[slots] = values[source], lengths[source]
    return int(starts[0]), grid, length


def _without_repeats(
    line: Timeline,
    minutes: np.ndarray,
    values: np.ndarray,
    rows: np.ndarray,
    settings: Series,
    place: Callable[[int], str],
    explain: Callable[[int, int], str],
) -> tuple[np.ndarray, np.ndarray]:
    again = np.diff(minutes) == 0
    if not again.any():
        return minutes, values
    groups = pd.DataFrame(values).groupby(minutes)
    if settings.repeats:
        line.notes.append(f"Took the {settings.repeats} where a time is repeated ({counted(again.sum(), 'row')}).")
        merged = groups.sum(min_count=1) if settings.repeats == "sum" else groups.agg(settings.repeats)
        return merged.index.to_numpy(), merged.to_numpy()
    differs = (np.abs(values - groups.transform("first").to_numpy()) > 0).any(axis=1)
    if differs.any():
        second = int(differs.argmax())
        first = int(np.searchsorted(minutes, minutes[second]))
        cure = explain(rows[first], rows[second]) or (
            'If the clock changed then, set `timezone`; otherwise set `repeats = "mean"` (or first, last or sum).'
        )
        raise ReadError(
            f"{place(rows[first])} and {place(rows[second])} have the same time but different values. {cure}"
        )
    line.notes.append(f"Dropped {counted(again.sum(), 'repeated row')}.")
    return np.unique(minutes), groups.first().to_numpy()


def fill_gaps(line: Timeline, start: int, grid: np.ndarray, names: list[str], settings: Series) -> None:
    """Fill in place: short gaps by a straight line, longer ones from the same time of the nearest week or day."""
    step, absent = line.step_minutes, np.isnan(grid)
    gaps = longest = 0
    for column in np.flatnonzero(absent.any(axis=0)):
        values, known = grid[:, column], np.flatnonzero(~absent[:, column])
        first, after = np.flatnonzero(np.diff(absent[:, column], prepend=False, append=False)).reshape(-1, 2).T
        sizes = after - first
        if sizes.max() * step > settings.max_gap_hours * 60 or not known.size:
            within = f"column {shown(names[column])}: " if len(names) > 1 else ""
            raise _gap_problem(line, start + first[sizes.argmax()] * step, sizes.max() * step, within)
        gaps, longest = gaps + len(sizes), max(longest, sizes.max() * step)
        holes = np.flatnonzero(absent[:, column])
        filled = np.interp(holes, known, values[known])
        is_long = np.repeat(sizes * step > INTERPOLATED_MINUTES, sizes)
        for period in (
            (DAY_MINUTES // step, 7 * DAY_MINUTES // step) if is_long.any() and not settings.cumulative else ()
        ):
            same_time = pd.Series(values).groupby(np.arange(len(values)) % period)
            copied = same_time.ffill().fillna(same_time.bfill()).to_numpy()[holes]
            filled = np.where(is_long & ~np.isnan(copied), copied, filled)
        values[holes] = filled
    if gaps:
        copies = longest > INTERPOLATED_MINUTES and not settings.cumulative
        copied_too = " or, over 2 h, from a neighbouring week or day" if copies else ""
        line.notes.append(
            f"Filled {counted(absent.sum(), 'missing value')} ({100 * absent.mean():.2g} %) in {counted(gaps, 'gap')}, "
            f"the first at {time_text(start + int(absent.any(axis=1).argmax()) * step, line.zone)} and the longest "
            f"{longest / 60:.3g} h, by a straight line{copied_too}."
        )


def _gap_problem(line: Timeline, start: int, minutes: int, within: str = "") -> ReadError:
    return ReadError(
        f"{within}there are no values for {minutes / 60:,.6g} hours from {time_text(start, line.zone)}. Add them or "
        f"correct the date, or set `max_gap_hours = {-(-minutes // 60)}` to fill the gap from neighbouring weeks."
    )
