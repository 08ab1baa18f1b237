"""The real days behind each typical day."""

import numpy as np

from planner.series.days import Days
from planner.study.base import Study, study_error


def observed_days(study: Study, days: Days, name: str) -> list[np.ndarray]:
    """For each typical day, this curve on the days of the data that it stands for, `[member, step]`."""
    problem = f"'{name}' does not come from a year of data. Read it from a file, or list its draws under values."
    raise study_error(study, f"uncertainty.inputs[{name}].distribution", problem)
