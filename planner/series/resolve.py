"""From a study's time inputs to its days."""

from collections.abc import Callable

from planner.series.accuracy import with_errors
from planner.series.days import Days
from planner.series.sources import Extra
from planner.series.typical import Stress, typical_days
from planner.series.written import written_days
from planner.series.year import aligned_year
from planner.study.base import Study, study_error


def resolve_days(study: Study, extra: Extra | None = None, stress: Callable[[Days], Stress] | None = None) -> Days:
    """The study's typical days.

    `extra` joins the study's own series as plain numbers; a DataFrame gives the profiles `NAME.COLUMN`. `stress` gets
    every day of the year, and says which are kept as they are.
    """
    if study.days:
        return _written(study, extra)
    year = aligned_year(study, extra or {}, study.typical_days.step_minutes or 60)
    days = year.as_days()
    if study.typical_days.method != "all":
        days = typical_days(study, year, stress(days) if stress and year.profiles else None)
    return with_errors(study, year, days)


def resolve_year(study: Study, extra: Extra | None = None, step_minutes: int | None = None) -> Days:
    """Every day of the data, at this step, the study's, or the finest of its series. Written-out days stay as given."""
    if study.days:
        return _written(study, extra)
    return aligned_year(study, extra or {}, step_minutes or study.typical_days.step_minutes).as_days()


def _written(study: Study, extra: Extra | None) -> Days:
    if extra:
        problem = "written-out days cannot join the network's own profiles. Give prices as [series.price] or [tariff]."
        raise study_error(study, "days", problem)
    return written_days(study)
