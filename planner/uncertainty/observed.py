"""The real days behind each typical day."""

import numpy as np

from planner.series.days import Days
from planner.series.resolve import resolve_year
from planner.study.base import Study, study_error

_DAY_TYPES = (range(5), (5, 6), (5,), (6,), range(7), range(6))


def observed_days(study: Study, days: Days, name: str) -> list[np.ndarray]:
    """For each typical day, this curve on the days of the data that it is the mean of, `[member, step]`."""
    place = f"uncertainty.inputs[{name}].distribution"
    if name.split(".")[0] not in study.series and name not in study.series:
        problem = f"'{name}' does not come from a year of data. Read it from a file, or list its draws under values."
        raise study_error(study, place, problem)
    needs_means = 'a year of data is drawn from season by season. Set typical_days.method = "seasons".'
    if days.details.get("method") != "seasons" or "extreme_days" not in days.details or days.month_share is None:
        raise study_error(study, place, needs_means)
    year = resolve_year(study, step_minutes=round(days.step_h * 60))
    dates, whole, typical = np.array(year.names, dtype="datetime64[D]"), _curve(year, name), _curve(days, name)
    month, weekday = dates.astype("datetime64[M]").astype(int) % 12, (dates.astype(int) + 3) % 7
    extremes = days.details["extreme_days"]
    ordinary = ~np.isin(year.names, [each.split()[0] for each in extremes])
    found = []
    for day, label in enumerate(days.names):
        in_season = ordinary & (days.month_share[day, month] > 0)
        groups = [in_season & np.isin(weekday, kind) for kind in _DAY_TYPES]
        members = [
            whole[group]
            for group in groups
            if np.isclose(year.count[group].sum(), days.count[day])
            and np.allclose(year.count[group] @ whole[group], days.count[day] * typical[day])
        ]
        if label not in extremes and not members:
            problem = f"the day '{label}' mixes seasons and day types. Give typical_days.seasons that fit the tariff."
            raise study_error(study, place, problem)
        found.append(typical[[day]] if label in extremes else members[0])
    return found


def _curve(days: Days, name: str) -> np.ndarray:
    curve = getattr(days, name) if name in ("price", "export_price") else days.profiles[name]
    return np.asarray(curve)
