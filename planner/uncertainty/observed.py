"""The real days behind each typical day."""

import numpy as np

from planner.series.days import Days
from planner.study.base import Study, study_error
from planner.study.time import PRICES


def observed_days(study: Study, days: Days, name: str) -> list[np.ndarray]:
    """For each typical day, this curve on the days of the data that it is the mean of, `[member, step]`."""
    place = f"uncertainty.inputs[{name}].distribution"
    series, _, _ = name.partition(".")  # a column of a series is named SERIES.COLUMN
    if series not in study.series and name not in study.series:
        problem = f"'{name}' does not come from a year of data. Read it from a file, or list its draws under values."
        raise study_error(study, place, problem)
    if days.year is None or days.details["method"] != "seasons":
        problem = 'a year of data is drawn from season by season. Set typical_days.method = "seasons".'
        raise study_error(study, place, problem)
    curve = getattr(days.year, name) if name in PRICES else days.year.profiles[name]
    return [curve[rows] for rows in days.members]
