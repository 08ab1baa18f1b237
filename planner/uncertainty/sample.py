"""From a study's uncertain inputs to their values at each point, so that a kind of study only evaluates arrays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from planner.common.text import suggest
from planner.series.days import Days
from planner.study.base import Study, study_error
from planner.study.common import Future, Horizon
from planner.study.uncertainty import GROWTH_RATES, SCALES, UncertainInput, Uncertainty
from planner.uncertainty.designs import CERTAIN, TITLES, Design, design, point_count
from planner.uncertainty.marginals import Marginal, declared_marginal, observed_marginal
from planner.uncertainty.observed import observed_days

MAX_FACTORS = 5000
MAX_VALUES = 20_000_000  # points times the cells of one curve, or times the factors
_LOWEST_RATE_CHANGE = -0.5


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
        return getattr(horizon if getattr(future, name) is None else future, name) + self.scalars[name]

    def _growth(self, name: str, future: Future, horizon: Horizon) -> np.ndarray:
        return np.maximum(1 + self._rates(name, future, horizon), 0)[:, None] ** np.arange(horizon.years)


@dataclass(frozen=True)
class _Spread:
    """How one input's factors fall on the cells `[day, step]` of its curve. A scalar has one cell."""

    given: UncertainInput
    marginal: Marginal
    factor_of_cell: np.ndarray  # 0 also for cells that cannot vary, such as PV at night
    places: np.ndarray  # [factor, 2]: its day and hour, 0 where it covers all

    def moment(self, by_cell: np.ndarray) -> np.ndarray:
        """A moment of each factor: the mean over its cells, weighted by their variance."""
        factor = self.factor_of_cell.ravel()
        weight = np.broadcast_to(self.marginal.std**2, self.factor_of_cell.shape)
        totals = [np.bincount(factor, (weight * each).ravel(), len(self.places)) for each in (by_cell, 1.0)]
        return (totals[0] / np.maximum(totals[1], 1e-300))[: len(self.places)]


def draw_all(study: Study, days: Days | None, uses: Collection[str]) -> list[Sample]:
    """The sample of the study's method, then one for each method to compare it with."""
    methods = study.uncertainty.methods if study.uncertainty else ["none"]
    return [draw(study, days, uses, method) for method in methods]


def draw(study: Study, days: Days | None, uses: Collection[str], method: str | None = None) -> Sample:
    """The study's sample. `uses` names the scalars and curves that the study reads: no other may be uncertain."""
    if not (uncertainty := study.uncertainty):
        return certain_sample(days)
    curves = _curves(days)
    usable = [name for name in uses if name in curves or name in SCALES + GROWTH_RATES]
    for given in uncertainty.inputs:
        if given.name not in usable:
            problem = f"this study cannot vary '{given.name}'. {suggest(given.name, usable)}"
            raise study_error(study, f"uncertainty.inputs[{given.name}].name", problem)
    spreads = [_spread(study, days, given, curves.get(given.name)) for given in uncertainty.inputs]
    method = method or uncertainty.method
    cells = max((curve.size for curve in curves.values()), default=1)
    _check_size(study, uncertainty, method, sum(len(each.places) for each in spreads), cells)
    skewness = np.concatenate([each.moment(each.marginal.skewness) for each in spreads])
    kurtosis = np.concatenate([each.moment(each.marginal.kurtosis) for each in spreads])
    chosen = design(method, skewness, kurtosis, uncertainty.samples, study.seed)
    scores = _correlated(chosen.scores, uncertainty, spreads)
    drawn, notes = {}, []
    ends = np.cumsum([len(each.places) for each in spreads])
    for spread, own_scores in zip(spreads, np.split(scores, ends[:-1], axis=1), strict=True):
        name = spread.given.name
        values, clipped = _values(spread, own_scores, chosen.is_random)
        drawn[name] = values * curves[name] if name in curves and not spread.given.is_from_data else values
        if clipped:
            notes.append(
                f"With {TITLES[method]}, {clipped:.2%} of the draws of {name} were too low to be possible and were "
                "raised, which lifts its mean. A lognormal or beta distribution with random points avoids that."
            )
    if "samples" in uncertainty.model_fields_set and not {"sobol", "monte_carlo"} & set(uncertainty.methods):
        notes.append(f"uncertainty.samples has no effect: {TITLES[method]} sets its own number of points.")
    return _sample(chosen, curves, drawn, notes)


def certain_sample(days: Days | None) -> Sample:
    """One point: the inputs as written."""
    return _sample(CERTAIN, _curves(days), {}, [])


def _curves(days: Days | None) -> dict[str, np.ndarray]:
    if days is None:
        return {}
    prices = {"price": days.price, "export_price": days.export_price}
    return dict(days.profiles) | {name: curve for name, curve in prices.items() if curve is not None}


def _sample(chosen: Design, curves: dict[str, np.ndarray], drawn: dict[str, np.ndarray], notes: list[str]) -> Sample:
    points = len(chosen.weights)
    scalars = {
        name: drawn[name].ravel() if name in drawn else np.full(points, float(name in SCALES))
        for name in SCALES + GROWTH_RATES
    }
    curves = {name: drawn.get(name, np.broadcast_to(curve, (points, *curve.shape))) for name, curve in curves.items()}
    return Sample(chosen, scalars, curves.pop("price", None), curves.pop("export_price", None), curves, tuple(notes))


def _spread(study: Study, days: Days | None, given: UncertainInput, curve: np.ndarray | None) -> _Spread:
    if given.is_from_data and days is not None:
        marginal = observed_marginal(observed_days(study, days, given.name))
        varies = marginal.std > 0
    else:
        marginal, varies = declared_marginal(given), np.ones((1, 1), dtype=bool) if curve is None else curve != 0
    if not varies.any():
        problem = "this curve cannot vary: it is zero throughout, or alike on all days of the data. Remove this input."
        raise study_error(study, f"uncertainty.inputs[{given.name}]", problem)
    day, step = np.indices(varies.shape)
    place = np.stack([day * ("day" in given.grain), step * 24 // varies.shape[1] * ("hour" in given.grain)], axis=-1)
    places, factor = np.unique(place[varies], axis=0, return_inverse=True)
    factor_of_cell = np.zeros(varies.shape, dtype=int)
    factor_of_cell[varies] = factor.ravel()
    return _Spread(given, marginal, factor_of_cell, places)


def _check_size(study: Study, uncertainty: Uncertainty, method: str, factors: int, cells: int) -> None:
    cure = "Use fewer typical days, or a coarser varies_by."
    if factors > MAX_FACTORS:
        raise study_error(study, "uncertainty.inputs", f"{factors:,} factors are more than {MAX_FACTORS:,}. {cure}")
    points = point_count(method, factors, uncertainty.samples)
    if points * max(factors, cells) > MAX_VALUES:
        problem = f"{points:,} points of {max(factors, cells):,} values each are too many. Take fewer samples. {cure}"
        raise study_error(study, "uncertainty", problem)


def _correlated(scores: np.ndarray, uncertainty: Uncertainty, spreads: list[_Spread]) -> np.ndarray:
    """Mix independent scores by the Cholesky factor: a Gaussian copula for random points."""
    if not uncertainty.correlations and not any(each.autocorrelation for each in uncertainty.inputs):
        return scores
    owner = np.repeat(np.arange(len(spreads)), [len(each.places) for each in spreads])
    day, hour = np.concatenate([each.places for each in spreads]).T
    persistence = np.array([each.autocorrelation for each in uncertainty.inputs])[owner]
    matrix = uncertainty.correlation_matrix()[np.ix_(owner, owner)] * (day[:, None] == day)
    matrix *= persistence ** np.abs(hour[:, None] - hour)
    return scores @ np.linalg.cholesky(matrix).T


def _values(spread: _Spread, scores: np.ndarray, is_random: bool) -> tuple[np.ndarray, float]:
    """The draws `[point, day, step]`, and the share of them that had to be raised."""
    from scipy.special import ndtr

    given, marginal = spread.given, spread.marginal
    if not is_random:
        values = marginal.mean + marginal.std * scores[:, spread.factor_of_cell]
    elif given.is_from_data:
        values = marginal.quantile(ndtr(scores)[:, spread.factor_of_cell])
    else:
        values = marginal.quantile(np.clip(ndtr(scores), 1e-15, 1 - 1e-15))[:, spread.factor_of_cell]
    lowest: np.ndarray | float = _LOWEST_RATE_CHANGE if given.name in GROWTH_RATES else 0.0
    if given.is_from_data:
        # Prices may be negative, and so may a profile that the data shows to be.
        is_signed = given.name in ("price", "export_price") or marginal.quantile(np.zeros(values[:1].shape)).min() < 0
        lowest = -np.inf if is_signed else 0.0
    return np.maximum(values, lowest), float((values < lowest - 1e-12).mean())
