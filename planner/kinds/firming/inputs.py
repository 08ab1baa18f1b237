"""A firming study, read and checked: every day of the plant's output."""

from dataclasses import dataclass

import numpy as np

from planner.kinds.firming.study import FirmingStudy
from planner.kinds.one_site.profiles import profile_rating
from planner.series.days import Days
from planner.series.resolve import resolve_year
from planner.study.base import study_error

_MOST_COLUMNS_NAMED = 8
_ROUNDING = 1e-9  # a range below this share of the peak is no variation


@dataclass(frozen=True)
class FirmingInputs:
    """The study and the plant's year."""

    study: FirmingStudy
    days: Days
    rating_mw: float  # the MW that a value of 1 stands for in the profile `generation`

    @property
    def output_mw(self) -> np.ndarray:
        """The plant's output, `[day, step]`."""
        return self.rating_mw * self.days.profiles["generation"]

    @property
    def day_shares(self) -> np.ndarray:
        """The share of a year that each day stands for."""
        return self.days.count / self.days.count.sum()

    def variability_mw(self, curve_mw: np.ndarray) -> float:
        """The root mean square of the distance from each day's mean, for a curve of `[day, step]`."""
        return float(np.sqrt(self.day_shares @ curve_mw.var(axis=1)))


def prepare(study: FirmingStudy) -> FirmingInputs:
    """Read and check the year."""
    days = resolve_year(study)
    if "generation" not in days.profiles:
        columns = [name.removeprefix("generation.") for name in days.profiles]
        problem = f"a firming study reads one column. Choose from: {', '.join(columns[:_MOST_COLUMNS_NAMED])}."
        raise study_error(study, "series.generation.column", problem)
    rating_mw = profile_rating(study, study.site, days, "generation", "MW")
    if fault := _unfit_for_firming(days.profiles["generation"]):
        raise study_error(study, "series.generation", fault)
    return FirmingInputs(study, days, rating_mw)


def _unfit_for_firming(generation: np.ndarray) -> str | None:
    """The problem with a profile of `[day, step]` and its cure, if it has one."""
    if len(generation) == 1:
        return "covers one day, which has no spread. Give a year."
    if generation.sum() < 0:
        return "is negative. Give generation as positive values, or set scale = -1."
    if np.ptp(generation, axis=1).max() <= _ROUNDING * generation.max():
        return "is constant within each day. Give finer data."
    return None
