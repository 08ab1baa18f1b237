"""The points of a sample that was drawn for typical days, carried over to the calendar that those stand for."""

from collections.abc import Callable, Collection
from dataclasses import replace

import numpy as np

from planner.series.days import Days
from planner.uncertainty.designs import CERTAIN
from planner.uncertainty.sample import Sample, certain_sample


def sample_on_calendar(sample: Sample, days: Days, from_data: Collection[str]) -> Sample:
    """The same points on every day of `days.calendar`.

    A draw that multiplies a curve on a typical day multiplies it on all the days that this one stands for. The curves
    named in `from_data` were drawn from those very days, so on the calendar they take their real values.
    """
    assert days.calendar is not None
    typical_day = np.empty(len(days.calendar.names), dtype=int)
    for day, members in enumerate(days.members):
        typical_day[members] = day
    drawn = _curves(sample)
    as_written = _curves(certain_sample(days))

    def carried_over(name: str, real: np.ndarray) -> np.ndarray:
        if name in from_data or (drawn[name] == as_written[name]).all():
            return np.broadcast_to(real, (len(sample.weights), *real.shape[1:]))
        return real * _multipliers(drawn[name], as_written[name][0])[:, typical_day]

    on_calendar = _with_curves(certain_sample(days.calendar), carried_over)
    return replace(on_calendar, design=sample.design, scalars=sample.scalars)


def mean_point(sample: Sample) -> Sample:
    """One point, at which every input has its mean over the sample."""

    def mean(values: np.ndarray) -> np.ndarray:
        # Taken about the first point, so that an input that is certain keeps its exact value.
        return values[:1] + np.tensordot(sample.weights, values - values[:1], axes=1)

    scalars = {name: mean(values) for name, values in sample.scalars.items()}
    return replace(_with_curves(sample, lambda _, curve: mean(curve)), design=CERTAIN, scalars=scalars)


def _multipliers(drawn: np.ndarray, as_written: np.ndarray) -> np.ndarray:
    """What each point multiplies a curve by, `[point, day, step]`.

    Where a typical day is zero it shows no draw, though its real days need not be zero. Those get the point's mean.
    """
    shows_draw = as_written != 0
    multipliers = drawn / np.where(shows_draw, as_written, 1.0)
    return np.where(shows_draw, multipliers, multipliers[:, shows_draw].mean(axis=1)[:, None, None])


def _curves(sample: Sample) -> dict[str, np.ndarray]:
    prices = {"price": sample.price, "export_price": sample.export_price}
    return dict(sample.profiles) | {name: curve for name, curve in prices.items() if curve is not None}


def _with_curves(sample: Sample, change: Callable[[str, np.ndarray], np.ndarray]) -> Sample:
    curves = {name: change(name, curve) for name, curve in _curves(sample).items()}
    price, export_price = curves.pop("price", None), curves.pop("export_price", None)
    return replace(sample, price=price, export_price=export_price, profiles=curves)
