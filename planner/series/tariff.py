"""A time-of-use tariff as a day of prices for each month and day of the week."""

import calendar

import numpy as np

from planner.common.words import clock
from planner.common.zones import DAY_MINUTES
from planner.study.base import Study, study_error
from planner.study.time import PRICES, Tariff, TariffPeriod

MONTH_DAYS = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], dtype=float)
_WEEKDAYS = {None: range(7), "weekday": range(5), "weekend": (5, 6), "saturday": (5,), "sunday": (6,)}


def calendar_mask(months: list[int] | None, day_type: str | None) -> np.ndarray:
    """`[month, weekday]`, from January and Monday. None stands for all months, or all days."""
    in_months = np.isin(np.arange(1, 13), months or range(1, 13))
    on_days = np.isin(np.arange(7), _WEEKDAYS[day_type])
    return np.outer(in_months, on_days)


def tariff_prices(study: Study, steps: int) -> dict[str, np.ndarray]:
    """Prices per MWh, `[month, weekday, step]`, under `price` and `export_price` as far as the tariff gives them.

    A step that spans two levels has their mean.
    """
    tariff = study.tariff
    if tariff is None:
        return {}
    return {key: _step_means(_price_by_minute(study, tariff, key), steps) for key in PRICES if tariff.gives(key)}


def split_by_tariff(mask: np.ndarray, prices: dict[str, np.ndarray]) -> list[np.ndarray]:
    """The parts of a `[month, weekday]` mask within which every day has the same prices."""
    patterns = day_patterns(prices)
    return [mask & (patterns == pattern) for pattern in np.unique(patterns[mask])]


def day_patterns(prices: dict[str, np.ndarray]) -> np.ndarray:
    """`[month, weekday]`: a number that is equal for days whose prices are."""
    patterns = np.zeros((12, 7), dtype=int)
    numbers: dict[bytes, int] = {}
    for day in np.ndindex(12, 7):
        all_prices = b"".join(price[day].tobytes() for price in prices.values())
        patterns[day] = numbers.setdefault(all_prices, len(numbers))
    return patterns


def calendar_name(mask: np.ndarray) -> tuple[str, str]:
    """The months and the days of a `[month, weekday]` mask, such as "Dec-Feb" and "weekday". Empty means all."""
    months = _spans(mask.max(axis=1), calendar.month_abbr[1:])
    weekdays = mask.max(axis=0)
    for day_type, days in _WEEKDAYS.items():
        if np.array_equal(np.flatnonzero(weekdays), days):
            return months, day_type or ""
    return months, _spans(weekdays, calendar.day_abbr[:])


def _spans(chosen: np.ndarray, names: list[str]) -> str:
    """The runs of a cycle, such as "Jun+Nov-Feb"."""
    firsts = np.flatnonzero(chosen & ~np.roll(chosen, 1))
    lasts = np.flatnonzero(chosen & ~np.roll(chosen, -1))
    if chosen[0] and chosen[-1]:  # the last run ends in the next cycle
        lasts = np.roll(lasts, -1)
    runs = zip(firsts, lasts, strict=True)
    return "+".join(names[first] if first == last else f"{names[first]}-{names[last]}" for first, last in runs)


def _price_by_minute(study: Study, tariff: Tariff, key: str) -> np.ndarray:
    """`[month, weekday, minute]`: the price of the first period that applies, or else the tariff's own."""
    price = np.full((12, 7, DAY_MINUTES), np.nan)
    for number, period in enumerate(tariff.periods, start=1):
        if getattr(period, key) is None:
            continue
        applies = _period_mask(period) & np.isnan(price)
        if not applies.any():
            problem = "never applies, because earlier periods cover all its times. Put it before them."
            raise study_error(study, f"tariff.periods[{period.name or number}].{key}", problem)
        price[applies] = getattr(period, key)
    if getattr(tariff, key) is not None:
        price[np.isnan(price)] = getattr(tariff, key)
    if np.isnan(price).any():
        month, weekday, minute = np.argwhere(np.isnan(price))[0]
        when = f"{clock(minute / 60)} on a {calendar.day_name[weekday]} in {calendar.month_name[month + 1]}"
        raise study_error(study, f"tariff.{key}", f"no period covers {when}. Add this key for all other times.")
    return price


def _period_mask(period: TariffPeriod) -> np.ndarray:
    """`[month, weekday, minute]`."""
    hour = (np.arange(DAY_MINUTES) + 0.5) / 60  # at the middle of each minute
    within = np.zeros(DAY_MINUTES, dtype=bool)
    for start, end in period.hours:
        if start < end:
            within |= (hour > start) & (hour < end)
        else:  # over midnight
            within |= (hour > start) | (hour < end)
    return calendar_mask(period.months, period.day_type)[:, :, None] & within


def _step_means(by_minute: np.ndarray, steps: int) -> np.ndarray:
    parts_of_minute = np.lcm(steps, DAY_MINUTES) // DAY_MINUTES  # a step need not be whole minutes
    means = np.empty((12, 7, steps))
    for day in np.ndindex(12, 7):
        by_step = np.repeat(by_minute[day], parts_of_minute).reshape(steps, -1)
        # Rounding must not tell equal prices apart, since schedules break ties by time.
        is_level = np.ptp(by_step, axis=1) == 0
        means[day] = np.where(is_level, by_step[:, 0], by_step.mean(axis=1))
    return means
