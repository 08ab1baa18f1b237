"""The random factors of each uncertain input, and the input's draws at given scores of them.

An input is one factor, or with `varies_by` one for each day, each hour, or each hour of each day. A cell is one
`[day, step]` of its curve; a scale or a growth rate has a single cell.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from planner.series.days import Days
from planner.study.base import Study, study_error
from planner.study.time import PRICES
from planner.study.uncertainty import GROWTH_RATES, UncertainInput, Uncertainty
from planner.uncertainty.marginals import Marginal, declared_marginal, observed_marginal
from planner.uncertainty.observed import observed_days

_LOWEST_RATE_CHANGE = -0.5
_SMALLEST_TAIL = 1e-15  # keeps a probability off 0 and 1, where a quantile may be infinite
_ROUNDING = 1e-12


@dataclass(frozen=True)
class RandomFactors:
    """The factors of one input, and the cells that each of them moves."""

    given: UncertainInput
    marginal: Marginal
    factor_of_cell: np.ndarray  # [day, step]; 0 also for cells that cannot vary, such as PV at night
    day: np.ndarray  # [factor]; 0 where a factor covers all days
    hour: np.ndarray  # [factor]; 0 where a factor covers all hours

    def __len__(self) -> int:
        return len(self.day)

    def moment(self, of_cell: np.ndarray) -> np.ndarray:
        """A moment of each factor: the mean of that moment over its cells, weighted by their variance."""
        variance = np.broadcast_to(self.marginal.std**2, self.factor_of_cell.shape)
        weighted_sum = self._summed(variance * of_cell)
        return weighted_sum / np.maximum(self._summed(variance), np.finfo(float).tiny)

    def draws(self, scores: np.ndarray, is_random: bool) -> tuple[np.ndarray, float]:
        """The draws `[point, day, step]` at `scores[point, factor]`, and the share that was too low and is raised.

        Random scores are standard normal, and pass through the input's quantiles. The others count standard deviations.
        """
        from scipy.special import ndtr

        if not is_random:
            values = self.marginal.mean + self.marginal.std * scores[:, self.factor_of_cell]
        elif self.given.is_from_data:  # each cell has a distribution of its own
            values = self.marginal.quantile(ndtr(scores)[:, self.factor_of_cell])
        else:
            probabilities = np.clip(ndtr(scores), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL)
            values = self.marginal.quantile(probabilities)[:, self.factor_of_cell]
        lowest = self._lowest_possible()
        return np.maximum(values, lowest), float((values < lowest - _ROUNDING).mean())

    def _summed(self, of_cell: np.ndarray) -> np.ndarray:
        return np.bincount(self.factor_of_cell.ravel(), weights=of_cell.ravel(), minlength=len(self))

    def _lowest_possible(self) -> float:
        if not self.given.is_from_data:
            return _LOWEST_RATE_CHANGE if self.given.name in GROWTH_RATES else 0.0
        # Prices may be negative, and so may a profile that the data shows to be.
        lowest_observed = self.marginal.quantile(np.zeros((1, *self.factor_of_cell.shape))).min()
        return -np.inf if self.given.name in PRICES or lowest_observed < 0 else 0.0


def factors_of(study: Study, days: Days | None, given: UncertainInput, curve: np.ndarray | None) -> RandomFactors:
    """The factors of an input. `curve` is its `[day, step]` values in the study, and None for a scale or a rate."""
    if given.is_from_data and days is not None:
        marginal = observed_marginal(observed_days(study, days, given.name))
        varies = marginal.std > 0
    else:
        marginal = declared_marginal(given)
        varies = np.ones((1, 1), dtype=bool) if curve is None else curve != 0
    if not varies.any():
        problem = "this curve cannot vary: it is zero throughout, or alike on all days of the data. Remove this input."
        raise study_error(study, f"uncertainty.inputs[{given.name}]", problem)

    day, step = np.nonzero(varies)
    hour = step * 24 // varies.shape[1]
    same_for_all = np.zeros_like(day)
    keys = np.column_stack(
        [day if "day" in given.grain else same_for_all, hour if "hour" in given.grain else same_for_all]
    )
    distinct_keys, factor = np.unique(keys, axis=0, return_inverse=True)
    factor_of_cell = np.zeros(varies.shape, dtype=int)
    factor_of_cell[varies] = factor.ravel()
    return RandomFactors(given, marginal, factor_of_cell, day=distinct_keys[:, 0], hour=distinct_keys[:, 1])


def correlated(scores: np.ndarray, uncertainty: Uncertainty, inputs: Sequence[RandomFactors]) -> np.ndarray:
    """Mix independent `scores[point, factor]` by a Cholesky factor. For random points that is a Gaussian copula.

    Factors of different days are independent. Within a day, two have the correlation of their inputs, times the
    autocorrelation to the power of the hours between them.
    """
    if not uncertainty.has_correlations:
        return scores
    input_of_factor = np.repeat(np.arange(len(inputs)), [len(factors) for factors in inputs])
    day = np.concatenate([factors.day for factors in inputs])
    hour = np.concatenate([factors.hour for factors in inputs])
    autocorrelation = np.array([given.autocorrelation for given in uncertainty.inputs])[input_of_factor]

    of_inputs = uncertainty.correlation_matrix()[np.ix_(input_of_factor, input_of_factor)]
    is_same_day = day[:, None] == day
    hours_apart = np.abs(hour[:, None] - hour)
    correlation = np.where(is_same_day, of_inputs, 0) * autocorrelation**hours_apart
    return scores @ np.linalg.cholesky(correlation).T
