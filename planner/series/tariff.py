"""A time-of-use tariff as a price curve for each month and day of the week."""

import calendar

import numpy as np

from planner.common.words import clock
from planner.common.zones import DAY_MINUTES
from planner.study.base import Study, study_error
from planner.study.time import PRICES, TariffPeriod

_WEEKDAYS = {None: range(7), "weekday": range(5), "weekend": (5, 6), "saturday": (5,), "sunday": (6,)}
MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], dtype=float)


def calendar_mask(months: list[int] | None, day_type: str | None) -> np.ndarray:
    """`[month, weekday]`, from January and Monday."""
    return np.outer(np.isin(np.arange(1, 13), months or range(1, 13)), np.isin(np.arange(7), _WEEKDAYS[day_type]))


def tariff_curves(study: Study, steps: int) -> dict[str, np.ndarray]:
    """`[month, weekday, step]` for each price that the tariff gives. A step that spans two levels has their mean."""
    tariff, curves = study.tariff, {}
    for key in PRICES:
        if tariff is None or not tariff.gives(key):
            continue
        price = np.full((12, 7, DAY_MINUTES), np.nan)
        for position, period in enumerate(tariff.periods, start=1):
            if getattr(period, key) is None:
                continue
            free = _period_mask(period) & np.isnan(price)
            if not free.any():
                problem = "never applies, because earlier periods cover all its times. Put it before them."
                raise study_error(study, f"tariff.periods[{period.name or position}].{key}", problem)
            price[free] = getattr(period, key)
        if getattr(tariff, key) is not None:
            price[np.isnan(price)] = getattr(tariff, key)
        if np.isnan(price).any():
            month, weekday, minute = np.argwhere(np.isnan(price))[0]
            day = f"{calendar.day_name[weekday]} in {calendar.month_name[month + 1]}"
            when = f"{clock(minute / 60)} on a {day}"
            raise study_error(study, f"tariff.{key}", f"no period covers {when}. Add this key for all other times.")
        curves[key] = _step_means(price, steps)
    return curves


def tariff_patterns(curves: dict[str, np.ndarray]) -> np.ndarray:
    """`[month, weekday]`: a number that is equal where the day's prices are."""
    joined = np.concatenate([np.zeros((12, 7, 1)), *curves.values()], axis=2).reshape(84, -1)
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(day.tobytes(), len(seen)) for day in joined]).reshape(12, 7)


def calendar_name(mask: np.ndarray) -> tuple[str, str]:
    """The months and the days of a `[month, weekday]` mask, such as "Dec-Feb" and "weekday". Empty means all."""
    weekdays = mask.max(axis=0)
    named = (name for name, days in _WEEKDAYS.items() if np.array_equal(np.flatnonzero(weekdays), days))
    return _spans(mask.max(axis=1), calendar.month_abbr[1:]), next(named, _spans(weekdays, calendar.day_abbr[:])) or ""


def _spans(chosen: np.ndarray, names: list[str]) -> str:
    firsts, lasts = np.flatnonzero(chosen & ~np.roll(chosen, 1)), np.flatnonzero(chosen & ~np.roll(chosen, -1))
    lasts = np.roll(lasts, -1) if chosen[0] and chosen[-1] else lasts
    return "+".join(names[a] if a == b else f"{names[a]}-{names[b]}" for a, b in zip(firsts, lasts, strict=True))


def _period_mask(period: TariffPeriod) -> np.ndarray:
    hour, within = (np.arange(DAY_MINUTES) + 0.5) / 60, np.zeros(DAY_MINUTES, dtype=bool)
    for start, end in period.hours:
        within |= (hour > start) & (hour < end) if start < end else (hour > start) | (hour < end)
    return calendar_mask(period.months, period.day_type)[:, :, None] & within


def _step_means(by_minute: np.ndarray, steps: int) -> np.ndarray:
    parts = np.lcm(steps, DAY_MINUTES) // DAY_MINUTES
    means = np.empty((12, 7, steps))
    for at in np.ndindex(12, 7):
        within = np.repeat(by_minute[at], parts).reshape(steps, -1)
        # Rounding must not tell equal prices apart, since schedules break ties by time.
        means[at] = np.where(np.ptp(within, axis=1) == 0, within[:, 0], within.mean(axis=1))
    return means
