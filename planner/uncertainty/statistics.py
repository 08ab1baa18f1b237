"""From a result at each point to its mean, spread and quantiles."""

from dataclasses import dataclass

import numpy as np

from planner.uncertainty.designs import SOBOL_REPLICATES, Design

QUANTILES = (0.05, 0.5, 0.95)
_GRID = np.linspace(-6, 6, 2401)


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


def gram_charlier(standard: np.ndarray, skewness: np.ndarray | float, kurtosis: np.ndarray | float) -> np.ndarray:
    """The type A density at these standard scores. It turns negative far from a normal shape."""
    third, fourth = standard**3 - 3 * standard, standard**4 - 6 * standard**2 + 3
    return np.exp(-(standard**2) / 2) / np.sqrt(2 * np.pi) * (1 + skewness * third / 6 + (kurtosis - 3) * fourth / 24)


def describe(values: np.ndarray, design: Design, probabilities: np.ndarray) -> Statistics:
    """The statistics of `values[future, point]`, with the futures mixed by their probabilities."""
    if not np.isfinite(values).all():
        return Statistics(*[np.nan] * 5, np.full(len(QUANTILES), np.nan))  # type: ignore[call-arg, arg-type]
    means = values @ design.weights
    mean = float(probabilities @ means)
    second, third, fourth = _central_moments(values, design)
    shift = means - mean
    variance = probabilities @ (second + shift**2)
    skewness = kurtosis = np.nan
    if variance > (1e-12 * np.abs(values).max()) ** 2 and not design.method.startswith("taguchi"):
        skewness = probabilities @ (third + 3 * second * shift + shift**3) / variance**1.5
        kurtosis = probabilities @ (fourth + 4 * third * shift + 6 * second * shift**2 + shift**4) / variance**2
    outcomes, weights, negative = values, np.broadcast_to(design.weights, values.shape), 0.0
    if not design.is_random and len(design.weights) > 1:
        std = np.sqrt(second)[:, None]
        scale = np.where(std > 0, std, 1.0)
        # An orthogonal array matches two moments only, so it says nothing of the shape.
        shape = (third[:, None] / scale**3, np.where(std > 0, fourth[:, None] / scale**4, 3.0))
        density = gram_charlier(_GRID, *(shape if design.method == "point_estimate" else (0 * std, 3.0)))
        negative = float(probabilities @ np.maximum(-density, 0).sum(axis=1) * (_GRID[1] - _GRID[0]))
        outcomes, weights = means[:, None] + std * _GRID, np.maximum(density, 0)
    weights = weights / weights.sum(axis=1, keepdims=True) * probabilities[:, None]
    quantiles = np.quantile(outcomes.ravel(), QUANTILES, weights=weights.ravel(), method="inverted_cdf")
    error = standard_error(probabilities @ values, design)
    return Statistics(mean, float(np.sqrt(variance)), error, float(skewness), float(kurtosis), quantiles, negative)


def standard_error(values: np.ndarray, design: Design) -> float:
    """Of the mean of `values[point]`. Only random points have one."""
    if not design.is_random:
        return np.nan
    independent = values.reshape(SOBOL_REPLICATES, -1).mean(axis=1) if design.method == "sobol" else values
    return float(independent.std(ddof=1) / np.sqrt(len(independent)))


def _central_moments(values: np.ndarray, design: Design) -> list[np.ndarray]:
    """The second, third and fourth, for each row."""
    if design.method != "point_estimate":
        return _weighted_moments(values, design.weights)
    # Summing powers over all 2m+1 points drops the products of different factors: a sum of m normals would get a
    # kurtosis of 3/m, and a variance could turn negative. The cumulants of each factor's own three points add up.
    outer = design.weights[1:].reshape(-1, 2)
    weights = np.column_stack([np.maximum(1 - outer.sum(axis=1), 0), outer])
    effects = (values[:, 1:] - values[:, :1]).reshape(len(values), -1, 2)
    second, third, fourth = _weighted_moments(np.pad(effects, ((0, 0), (0, 0), (1, 0))), weights)
    variance = second.sum(axis=1)
    return [variance, third.sum(axis=1), (fourth - 3 * second**2).sum(axis=1) + 3 * variance**2]


def _weighted_moments(values: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    deviation = values - (values * weights).sum(axis=-1, keepdims=True)
    square = deviation * deviation
    return [(power * weights).sum(axis=-1) for power in (square, square * deviation, square * square)]
