"""A year for dates that have none, or that take each month from another year."""

import datetime as dt
from itertools import count

import numpy as np
import pandas as pd

from planner.common.units import DAYS_A_YEAR

DEFAULT_FIRST_DATE = dt.date(2023, 1, 1)


def in_one_year(days: np.ndarray, notes: list[str]) -> np.ndarray:
    """Put a typical meteorological year into the year of its January. Other day numbers are returned as they are."""
    dates = _as_dates(days)
    month_and_day = 100 * dates.month + dates.day
    is_common_year = len(days) == DAYS_A_YEAR and (np.diff(month_and_day) > 0).all() and 229 not in month_and_day
    if not is_common_year or dates.year.nunique() < 3:
        return days
    year = dates.year[0] - 1 if dates.is_leap_year[0] else dates.year[0]
    notes.append(f"The months come from different years, as in a typical meteorological year, and were put in {year}.")
    return np.datetime64(f"{year}-01-01").astype(int) + np.arange(DAYS_A_YEAR)


def in_chosen_year(days: np.ndarray, study_start: dt.date | None, notes: list[str]) -> np.ndarray:
    """Move day numbers of the stand-in year to where the study's other series lie, or else to a default year.

    The dates fill the twelve months from one first date. If they hold 29 February, so must those months.
    """
    dates = [date.date() for date in _as_dates(days)]
    wanted = study_start or DEFAULT_FIRST_DATE
    if len(set(dates)) >= DAYS_A_YEAR:
        first = (wanted.month, wanted.day)
        year = wanted.year
    else:
        first, last = _first_and_last(dates)
        last_year = wanted.year if last >= (wanted.month, wanted.day) else wanted.year + 1
        year = last_year if first <= last else last_year - 1
    placed = next(filter(None, (_from_first_date(dates, first, later) for later in count(year))))

    years = " and ".join(str(each) for each in sorted({date.year for date in placed}))
    reason = "to fit the study's other series" if study_start else "by default"
    if any((date.month, date.day) == (2, 29) for date in dates):
        reason = "since they hold 29 February"
    notes.append(f"The dates have no year, and were put in {years} {reason}. Their weekdays may not be the true ones.")
    return np.array(placed, dtype="datetime64[D]").astype(int)


def _as_dates(days: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(days.astype("datetime64[D]"))


def _first_and_last(dates: list[dt.date]) -> tuple[tuple[int, int], tuple[int, int]]:
    """The month and day on either side of the longest stretch without dates. November to February spans New Year."""
    ordered = sorted(dates)
    days = np.array([date.toordinal() for date in ordered])
    days_since_previous = np.diff(days, prepend=days[-1] - DAYS_A_YEAR - 1)
    at = int(days_since_previous.argmax())
    first, last = ordered[at], ordered[at - 1]
    return (first.month, first.day), (last.month, last.day)


def _from_first_date(dates: list[dt.date], first: tuple[int, int], year: int) -> list[dt.date] | None:
    """The dates within twelve months from this month and day of the year; None if that lacks their 29 February."""
    try:
        return [date.replace(year=year if (date.month, date.day) >= first else year + 1) for date in dates]
    except ValueError:
        return None
