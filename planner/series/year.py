"""All series of a study on the same days and steps."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from planner.common.units import DAYS_A_YEAR
from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, as_index, wall_clock
from planner.series.days import Days
from planner.series.files.repair import MAX_VALUES
from planner.series.sources import Extra, Source, read_sources, study_clock
from planner.series.tariff import MONTH_DAYS, tariff_curves
from planner.study.base import Study, study_error
from planner.study.time import PRICES

_PLAIN_YEAR = np.datetime64("2023-01-01").astype(int) + np.arange(DAYS_A_YEAR)  # for a tariff without series


@dataclass(frozen=True)
class Year:
    """Every day of the data."""

    dates: pd.DatetimeIndex
    weight: np.ndarray  # days of a year that each stands for
    step_minutes: int
    curves: dict[str, np.ndarray]  # prices and profiles, [day, step]
    tables: dict[str, list[str]]  # the profiles of each series
    powers: list[str]  # the profiles that are in MW
    native_price: np.ndarray | None  # [day, step] at the price's own step
    native_peaks: dict[str, float]  # the largest value of each series of one column, at its own step
    notes: list[str]
    details: dict[str, Any]

    @property
    def profiles(self) -> dict[str, np.ndarray]:
        """The curves that are no prices."""
        return {name: curve for name, curve in self.curves.items() if name not in PRICES}

    def as_days(self) -> Days:
        """Each day on its own."""
        return Days(
            names=tuple(self.dates.strftime("%Y-%m-%d")),
            count=self.weight,
            step_h=self.step_minutes / 60,
            price=self.curves.get("price"),
            export_price=self.curves.get("export_price"),
            profiles=self.profiles,
            units=dict.fromkeys(self.powers, "MW"),
            month_share=np.eye(12)[self.dates.month - 1],
            notes=tuple(self.notes),
            details=self.details,
        )


def aligned_year(study: Study, extra: Extra, step_minutes: int | None) -> Year:
    """The days that all series cover. Without a step, the finest of the series is taken."""
    sources = read_sources(study, extra)
    step = step_minutes or min((source.reading.step_minutes for source in sources), default=60)
    tariff = tariff_curves(study, DAY_MINUTES // step)
    if not sources and not tariff:
        raise study_error(study, "series", "there is no price and no profile. Add [series.NAME], [tariff] or [[days]].")
    values = sum(each.reading.values.size * each.reading.step_minutes // step for each in sources)
    if values > 2 * MAX_VALUES:
        problem = f"{values:,} values are over the limit of {2 * MAX_VALUES:,}. Give a longer step or fewer columns."
        raise study_error(study, "typical_days.step_minutes", problem)
    zone, clock_notes = study_clock(study, sources)
    notes = [f"series.{source.name}: {note}" for source in sources for note in source.notes] + clock_notes
    grids = {source.name: _whole_days(study, source, zone, step, notes) for source in sources}
    days, rows = _common_days(study, {name: grid[0] for name, grid in grids.items()}, notes)
    dates = as_index(days * DAY_MINUTES)
    curves = {key: curve[dates.month - 1, dates.weekday] for key, curve in tariff.items()}
    native_price = curves.get("price")
    peaks: dict[str, float] = {}
    for source in sources:
        curves |= dict(zip(source.column_names, grids[source.name][1][:, rows[source.name]], strict=True))
        if source.name == "price" or len(source.column_names) == 1:
            native = _whole_days(study, source, zone, source.reading.step_minutes, [])[1][0, rows[source.name]]
            native_price = native if source.name == "price" else native_price
            peaks[source.name] = float(native.max())
        daily_peaks = grids[source.name][1].sum(axis=0).max(axis=1)
        if source.name not in PRICES and daily_peaks[rows[source.name]].max() < daily_peaks.max():
            notes.append(f"series.{source.name}: The day of its peak is among those left out.")
    weight = np.full(len(days), DAYS_A_YEAR / len(days))
    if len(days) >= DAYS_A_YEAR:
        weight = MONTH_DAYS[dates.month - 1] / np.bincount(dates.month)[dates.month]
    else:
        notes.append(
            f"The data covers only {counted(len(days), 'day')} ({_span(days)}), not a year. Each was counted "
            f"{weight[0]:.3g} times, so yearly figures hold only if the rest of the year is alike."
        )
    details = {
        "method": "all",
        "days_of_data": len(days),
        "timezone": zone and str(zone),
        "series": {source.name: _described(source, grids[source.name][0]) for source in sources},
    }
    tables = {source.name: source.column_names for source in sources if source.name not in PRICES}
    powers = [curve for source in sources for curve in source.powers]
    return Year(dates, weight, step, curves, tables, powers, native_price, peaks, notes, details)


def _described(source: Source, days: np.ndarray) -> dict[str, Any]:
    reading = source.reading
    return {"days": _span(days), "step_minutes": reading.step_minutes, "columns": len(reading.columns)}


def _span(days: np.ndarray) -> str:
    return f"{np.datetime64(int(days.min()), 'D')} to {np.datetime64(int(days.max()), 'D')}"


def _whole_days(
    study: Study, source: Source, zone: tzinfo | None, step: int, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The days since 1970 that the series covers on the study's clock, and its means `[column, day, step]`."""
    from scipy.sparse import csr_array

    reading = source.reading
    wall = wall_clock(reading.minutes, zone if reading.zone_is_known else reading.zone)
    first, end = int(wall.min()), int(wall.max()) + reading.step_minutes
    first_day, last_day = -(-first // DAY_MINUTES), end // DAY_MINUTES
    if first % DAY_MINUTES and (end - first) % DAY_MINUTES == 0 and end - first >= DAYS_A_YEAR * DAY_MINUTES:
        # A year that another zone's midnight cuts: the hours that stick out at one end fill the other.
        first_day = round(first / DAY_MINUTES)
        last_day = first_day + (end - first) // DAY_MINUTES
        moved = abs(first - first_day * DAY_MINUTES) / 60
        notes.append(f"series.{source.name}: {moved:g} h at one end of the data complete the day at its other end.")
    elif first % DAY_MINUTES or end % DAY_MINUTES:
        notes.append(f"series.{source.name}: An incomplete first or last day was left out.")
    if last_day <= first_day:
        raise study_error(study, f"series.{source.name}", "covers no whole day from midnight to midnight. Add data.")
    part = int(np.gcd.reduce(np.append(wall, [reading.step_minutes, step])))
    parts = (wall[:, None] + np.arange(0, reading.step_minutes, part)).ravel() - first_day * DAY_MINUTES
    length = (last_day - first_day) * DAY_MINUTES
    keep = slice(None) if length == end - first else (parts >= 0) & (parts < length)
    slots, rows = (parts % length // step)[keep], np.repeat(np.arange(len(wall)), reading.step_minutes // part)[keep]
    cover = np.bincount(slots, minlength=length // step)
    shares = csr_array((np.ones(len(slots)), (slots, rows)), shape=(len(cover), len(wall)))
    shares.data /= np.repeat(cover, np.diff(shares.indptr))
    means = shares @ reading.values
    if not cover.all():  # the hour that a clock change skips
        known, skipped = np.flatnonzero(cover), np.flatnonzero(cover == 0)
        means[skipped] = np.transpose([np.interp(skipped, known, column[known]) for column in means.T])
    if np.ptp(wall - reading.minutes):
        notes.append("Every day has 24 hours: a skipped hour was interpolated, and a repeated hour averaged.")
    values = means * source.factors + source.surcharge_per_mwh
    return np.arange(first_day, last_day), values.T.reshape(len(source.column_names), -1, DAY_MINUTES // step)


def _common_days(
    study: Study, covered: dict[str, np.ndarray], notes: list[str]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The study's days, and for each series the position of the day that goes with each."""
    if not covered:
        return _PLAIN_YEAR, {}
    # The calendar is that of the profiles where there are any: a short price series must not hide a load's peak.
    leaders = [name for name in covered if name not in PRICES] or list(covered)
    leader = min(leaders, key=lambda name: round(len(covered[name]) / 30.4))
    days = covered[leader]
    matched = {name: _matching_days(days, own) for name, own in covered.items()}
    shared = np.all([matched[name] >= 0 for name in leaders], axis=0)
    if not shared.any():
        spans = "; ".join(f"{name} covers {_span(own)}" for name, own in covered.items())
        raise study_error(
            study, "series", f"the series share no time of year ({spans}). Give data for the same months."
        )
    days, matched = days[shared], {name: rows[shared] for name, rows in matched.items()}
    for name, rows in matched.items():
        own, absent = covered[name], rows < 0
        moved = np.count_nonzero((own[rows] != days) & ~absent)
        if absent.any():
            rows[absent] = (days[absent] - own[0]) % (len(own) // 7 * 7 or len(own))
            notes.append(
                f"series.{name} covers only {counted(len(own), 'day')} ({_span(own)}), not a year, and was repeated "
                f"on {counted(absent.sum(), 'other day')}. Yearly figures hold only if prices are alike on those."
            )
        if moved:
            notes.append(
                f"series.{name} ({_span(own)}) was lined up with series.{leader} ({_span(days)}) by time of year, "
                f"keeping the weekdays, on {counted(moved, 'day')}. Weather and holidays do not match on those."
            )
        if (unused := len(own) - len(np.unique(rows))) > 0:
            notes.append(f"series.{name}: Left out {counted(unused, 'day')} without a match in the other series.")
    return days, matched


def _matching_days(days: np.ndarray, own: np.ndarray) -> np.ndarray:
    """Positions in `own` of the same date, or else of the same weekday at that time of another year; -1 if none."""

    def covers(shift: int) -> np.ndarray:
        return (days + shift >= own[0]) & (days + shift <= own[-1])

    years = range((own[0] - days[-1]) // DAYS_A_YEAR - 2, (own[-1] - days[0]) // DAYS_A_YEAR + 3)
    shifts = sorted(
        (7 * round(year * 365.2425 / 7) for year in years), key=lambda s: (s != 0, -covers(s).sum(), abs(s))
    )
    if len(own) >= DAYS_A_YEAR - 7:
        shifts += [shift + week for shift in shifts for week in (-7, 7)]
    rows = np.full(len(days), -1)
    for shift in shifts:
        rows = np.where((rows < 0) & covers(shift), days + shift - own[0], rows)
    return rows
