"""From a study's uncertain inputs to their values at each point, so that a kind of study only evaluates arrays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from planner.common.text import suggest
from planner.series.days import Days
from planner.study.base import Study, study_error
from planner.study.common import Future, Horizon
from planner.study.uncertainty import GROWTH_RATES, SCALES, Uncertainty
from planner.uncertainty.designs import CERTAIN, TITLES, Design, design, point_count
from planner.uncertainty.factors import correlated, factors_of

MAX_FACTORS = 5000
MAX_VALUES = 20_000_000  # points times the cells of one curve, or times the factors


@dataclass(frozen=True)
class Sample:
    """The inputs at each point of one method. A study with nothing uncertain has one point."""

    design: Design
    scalars: Mapping[str, np.ndarray]  # [point]: factors for the two scales, additions for the two growth rates
    price: np.ndarray | None  # [point, day, step], like all curves; the certain ones are read-only views
    export_price: np.ndarray | None
    profiles: Mapping[str, np.ndarray]
    notes: tuple[str, ...] = ()

    @property
    def weights(self) -> np.ndarray:
        """Of the points. They sum to 1, but see `design.weights_are_probabilities`."""
        return self.design.weights

    def future_at(self, point: int, future: Future, horizon: Horizon) -> Future:
        """The future with this point's scales and growth rates."""
        changes = {name: getattr(future, name) * float(self.scalars[name][point]) for name in SCALES}
        changes |= {name: float(self._rates(name, future, horizon)[point]) for name in GROWTH_RATES}
        return future.model_copy(update=changes)

    def load_factors(self, future: Future, horizon: Horizon) -> np.ndarray:
        """What multiplies the load, `[point, year]`."""
        return future.load_scale * self.scalars["load_scale"][:, None] * self._growth("load_growth", future, horizon)

    def price_factors(self, future: Future, horizon: Horizon) -> np.ndarray:
        """What multiplies the energy prices, `[point, year]`."""
        return future.price_scale * self.scalars["price_scale"][:, None] * self.price_growth_factors(future, horizon)

    def price_growth_factors(self, future: Future, horizon: Horizon) -> np.ndarray:
        """What multiplies a demand charge, `[point, year]`."""
        return self._growth("price_growth", future, horizon)

    def _rates(self, name: str, future: Future, horizon: Horizon) -> np.ndarray:
        """A growth rate at each point: the future's own or else the horizon's, plus the draw."""
        own_rate = getattr(future, name)
        return (getattr(horizon, name) if own_rate is None else own_rate) + self.scalars[name]

    def _growth(self, name: str, future: Future, horizon: Horizon) -> np.ndarray:
        yearly_factor = np.maximum(1 + self._rates(name, future, horizon), 0)
        return yearly_factor[:, None] ** np.arange(horizon.years)


def draw_all(study: Study, days: Days | None, uses: Collection[str]) -> list[Sample]:
    """The sample of the study's method, then one for each method to compare it with."""
    methods = study.uncertainty.methods if study.uncertainty else ["none"]
    return [draw(study, days, uses, method) for method in methods]


def draw(study: Study, days: Days | None, uses: Collection[str], method: str | None = None) -> Sample:
    """The study's sample. `uses` names the scalars and curves that the study reads: no other may be uncertain."""
    uncertainty = study.uncertainty
    if not uncertainty:
        return certain_sample(days)
    method = method or uncertainty.method
    curves = _curves(days)
    _check_names(study, uncertainty, [name for name in uses if name in curves or name in SCALES + GROWTH_RATES])
    inputs = [factors_of(study, days, given, curves.get(given.name)) for given in uncertainty.inputs]
    factor_counts = [len(factors) for factors in inputs]
    cells = max((curve.size for curve in curves.values()), default=1)
    _check_size(study, uncertainty, method, sum(factor_counts), cells)

    skewness = np.concatenate([factors.moment(factors.marginal.skewness) for factors in inputs])
    kurtosis = np.concatenate([factors.moment(factors.marginal.kurtosis) for factors in inputs])
    points = design(method, skewness, kurtosis, uncertainty.samples, study.seed)
    scores = correlated(points.scores, uncertainty, inputs)
    scores_by_input = np.split(scores, np.cumsum(factor_counts)[:-1], axis=1)

    drawn, notes = {}, []
    for factors, own_scores in zip(inputs, scores_by_input, strict=True):
        name = factors.given.name
        values, share_raised = factors.draws(own_scores, points.is_random)
        multiplies_curve = name in curves and not factors.given.is_from_data
        drawn[name] = values * curves[name] if multiplies_curve else values
        if share_raised:
            notes.append(
                f"With {TITLES[method]}, {share_raised:.2%} of the draws of {name} were too low to be possible and "
                "were raised, which lifts its mean. A lognormal or beta distribution with random points avoids that."
            )
    if "samples" in uncertainty.model_fields_set and not {"sobol", "monte_carlo"} & set(uncertainty.methods):
        notes.append(f"uncertainty.samples has no effect: {TITLES[method]} sets its own number of points.")
    return _sample(points, curves, drawn, notes)


def certain_sample(days: Days | None) -> Sample:
    """One point: the inputs as written."""
    return _sample(CERTAIN, _curves(days), {}, [])


def _curves(days: Days | None) -> dict[str, np.ndarray]:
    if days is None:
        return {}
    prices = {"price": days.price, "export_price": days.export_price}
    return dict(days.profiles) | {name: curve for name, curve in prices.items() if curve is not None}


def _sample(points: Design, curves: dict[str, np.ndarray], drawn: dict[str, np.ndarray], notes: list[str]) -> Sample:
    """What is not drawn is the same at every point."""
    count = len(points.weights)
    unchanged = dict.fromkeys(SCALES, 1.0) | dict.fromkeys(GROWTH_RATES, 0.0)
    scalars = {name: drawn.get(name, np.full(count, value)).ravel() for name, value in unchanged.items()}
    profiles = {name: drawn.get(name, np.broadcast_to(curve, (count, *curve.shape))) for name, curve in curves.items()}
    price, export_price = profiles.pop("price", None), profiles.pop("export_price", None)
    return Sample(points, scalars, price, export_price, profiles, tuple(notes))


def _check_names(study: Study, uncertainty: Uncertainty, usable: list[str]) -> None:
    for given in uncertainty.inputs:
        if given.name not in usable:
            problem = f"this study cannot vary '{given.name}'. {suggest(given.name, usable)}"
            raise study_error(study, f"uncertainty.inputs[{given.name}].name", problem)


def _check_size(study: Study, uncertainty: Uncertainty, method: str, factors: int, cells: int) -> None:
    cure = "Use fewer typical days, or a coarser varies_by."
    if factors > MAX_FACTORS:
        raise study_error(study, "uncertainty.inputs", f"{factors:,} factors are more than {MAX_FACTORS:,}. {cure}")
    points, values_a_point = point_count(method, factors, uncertainty.samples), max(factors, cells)
    if points * values_a_point > MAX_VALUES:
        problem = f"{points:,} points of {values_a_point:,} values each are too many. Take fewer samples. {cure}"
        raise study_error(study, "uncertainty", problem)
