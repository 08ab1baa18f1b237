"""From a study's time inputs to its days."""

import numpy as np

from planner.series.days import Days
from planner.study.base import Study, study_error


def resolve_days(study: Study) -> Days:
    """The study's typical days."""
    if not study.days or not study.days[0].curves():
        raise study_error(study, "days", "no day has a price or a profile. Add a [[days]] table.")
    first = study.days[0]
    return Days(
        names=tuple(day.name for day in study.days),
        count=np.array([day.count for day in study.days]),
        step_h=24 / len(next(iter(first.curves().values()))),
        price=np.array([day.price for day in study.days]) if first.price else None,
        export_price=np.array([day.export_price for day in study.days]) if first.export_price else None,
        profiles={name: np.array([day.profiles[name] for day in study.days]) for name in first.profiles},
    )
