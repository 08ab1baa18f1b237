"""From a result at each point to its mean, spread and quantiles."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from planner.uncertainty.designs import SOBOL_REPLICATES, Design

QUANTILES = (0.05, 0.5, 0.95)
_SCORES = np.linspace(-6, 6, 2401)  # in standard deviations: where a density is tabulated
_NORMAL_KURTOSIS = 3.0
_ROUNDING = 1e-12  # relative; a smaller spread has no shape


@dataclass(frozen=True)
class Statistics:
    """Of one result over all futures and points."""

    mean: float
    std: float
    standard_error: float  # of the mean; NaN where the method has none
    skewness: float  # NaN where the method gives none
    kurtosis: float
    quantiles: np.ndarray  # at `QUANTILES`
    negative_density: float = 0.0  # the mass that the Gram-Charlier series put below zero


class _Moments(NamedTuple):
    """Central moments."""

    second: np.ndarray
    third: np.ndarray
    fourth: np.ndarray


def gram_charlier(standard: np.ndarray, skewness: np.ndarray | float, kurtosis: np.ndarray | float) -> np.ndarray:
    """The type A density at these standard scores z. It turns negative far from a normal shape.

    It is `φ(z) (1 + skewness He3(z) / 6 + (kurtosis - 3) He4(z) / 24)`, with the Hermite polynomials He.
    """
    normal = np.exp(-(standard**2) / 2) / np.sqrt(2 * np.pi)
    hermite_3 = standard**3 - 3 * standard
    hermite_4 = standard**4 - 6 * standard**2 + 3
    return normal * (1 + skewness * hermite_3 / 6 + (kurtosis - _NORMAL_KURTOSIS) * hermite_4 / 24)


def describe(values: np.ndarray, design: Design, probabilities: np.ndarray) -> Statistics:
    """The statistics of `values[future, point]`, with the futures mixed by their probabilities."""
    if not np.isfinite(values).all():
        return Statistics(np.nan, np.nan, np.nan, np.nan, np.nan, np.full(len(QUANTILES), np.nan))
    means = values @ design.weights
    mean = float(probabilities @ means)
    moments = _central_moments(values, design)
    variance, third, fourth = _mixed(moments, means - mean, probabilities)
    has_shape = variance > (_ROUNDING * np.abs(values).max()) ** 2 and not design.is_taguchi

    if design.is_random or len(design.weights) == 1:
        outcomes, weights = values, np.broadcast_to(design.weights, values.shape)
        negative_density = 0.0
    else:  # the points are no sample, so the quantiles come from a density that has their moments
        density = _fitted_density(moments, design)
        outcomes = means[:, None] + np.sqrt(moments.second)[:, None] * _SCORES
        weights = np.maximum(density, 0)
        negative_density = float(probabilities @ np.maximum(-density, 0).sum(axis=1) * (_SCORES[1] - _SCORES[0]))
    weights = weights / weights.sum(axis=1, keepdims=True) * probabilities[:, None]
    return Statistics(
        mean=mean,
        std=float(np.sqrt(variance)),
        standard_error=standard_error(probabilities @ values, design),
        skewness=float(third / variance**1.5) if has_shape else np.nan,
        kurtosis=float(fourth / variance**2) if has_shape else np.nan,
        quantiles=np.quantile(outcomes.ravel(), QUANTILES, weights=weights.ravel(), method="inverted_cdf"),
        negative_density=negative_density,
    )


def standard_error(values: np.ndarray, design: Design) -> float:
    """The standard error of the mean of `values[point]`. Only random points have one."""
    if not design.is_random:
        return np.nan
    # Sobol points depend on each other within a block, so only the blocks' means are independent.
    independent = values.reshape(SOBOL_REPLICATES, -1).mean(axis=1) if design.method == "sobol" else values
    return float(independent.std(ddof=1) / np.sqrt(len(independent)))


def _mixed(moments: _Moments, shift: np.ndarray, probabilities: np.ndarray) -> _Moments:
    """The moments of all futures together, from each one's own and from its mean less the overall mean."""
    second, third, fourth = moments
    return _Moments(
        second=probabilities @ (second + shift**2),
        third=probabilities @ (third + 3 * second * shift + shift**3),
        fourth=probabilities @ (fourth + 4 * third * shift + 6 * second * shift**2 + shift**4),
    )


def _fitted_density(moments: _Moments, design: Design) -> np.ndarray:
    """The density of each future's result at `_SCORES`, `[future, score]`. For a Taguchi array it is normal."""
    std = np.sqrt(moments.second)[:, None]
    if design.is_taguchi:
        return gram_charlier(_SCORES, np.zeros_like(std), _NORMAL_KURTOSIS)
    divisor = np.where(std > 0, std, 1.0)
    skewness = moments.third[:, None] / divisor**3
    kurtosis = np.where(std > 0, moments.fourth[:, None] / divisor**4, _NORMAL_KURTOSIS)
    return gram_charlier(_SCORES, skewness, kurtosis)


def _central_moments(values: np.ndarray, design: Design) -> _Moments:
    """Of each row of `values[future, point]`."""
    if design.method == "point_estimate":
        return _point_estimate_moments(values, design.weights)
    return _weighted_moments(values, design.weights)


def _point_estimate_moments(values: np.ndarray, weights: np.ndarray) -> _Moments:
    """The moments of a sum of independent effects, each known at its factor's centre, upper and lower point.

    Summing powers over all 2m+1 points would drop the products of different factors: a sum of m normals would get a
    kurtosis of 3/m, and a variance could turn negative. Instead, the cumulants of the factors add up.
    """
    outer_weights = weights[1:].reshape(-1, 2)  # [factor, upper and lower]
    centre_weights = np.maximum(1 - outer_weights.sum(axis=1), 0)
    outer_effects = (values[:, 1:] - values[:, :1]).reshape(len(values), -1, 2)
    effects = np.insert(outer_effects, 0, 0.0, axis=2)  # [future, factor, centre, upper and lower]
    of_factors = _weighted_moments(effects, np.column_stack([centre_weights, outer_weights]))

    variance = of_factors.second.sum(axis=1)
    fourth_cumulant = (of_factors.fourth - 3 * of_factors.second**2).sum(axis=1)
    return _Moments(variance, of_factors.third.sum(axis=1), fourth_cumulant + 3 * variance**2)


def _weighted_moments(values: np.ndarray, weights: np.ndarray) -> _Moments:
    """Along the last axis."""

    def expected(quantity: np.ndarray) -> np.ndarray:
        return (quantity * weights).sum(axis=-1)

    deviation = values - expected(values)[..., None]
    square = deviation * deviation
    return _Moments(expected(square), expected(square * deviation), expected(square * square))
