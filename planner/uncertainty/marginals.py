"""The distribution of each uncertain input on its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.study.uncertainty import UncertainInput


@dataclass(frozen=True)
class Marginal:
    """A distribution for each cell `[day, step]` of a curve; the moments are scalars where all cells share one."""

    mean: np.ndarray
    std: np.ndarray
    skewness: np.ndarray
    kurtosis: np.ndarray  # 3 for a normal
    quantile: Callable[[np.ndarray], np.ndarray]  # of probabilities `[point, day, step]`


def declared_marginal(given: UncertainInput) -> Marginal:
    """The distribution that the study gives by its parameters or values."""
    if given.values:
        ordered = np.sort(given.values)
        return Marginal(*_moments(ordered), lambda share: ordered[_position(share, len(ordered))])
    distribution = _scipy_distribution(given)
    mean, variance, skewness, excess = (np.asarray(moment) for moment in distribution.stats("mvsk"))
    return Marginal(mean, np.sqrt(variance), skewness, excess + 3, distribution.ppf)


def observed_marginal(observed: Sequence[np.ndarray]) -> Marginal:
    """The empirical distribution of each cell, from the real days `[member, step]` behind each typical day."""
    ordered = [np.sort(members, axis=0) for members in observed]

    def quantile(share: np.ndarray) -> np.ndarray:
        by_day = [
            np.take_along_axis(members, _position(share[:, day], len(members)), axis=0)
            for day, members in enumerate(ordered)
        ]
        return np.stack(by_day, axis=1)

    mean, std, skewness, kurtosis = np.stack([_moments(members) for members in ordered], axis=1)
    return Marginal(mean, std, skewness, kurtosis, quantile)


def _position(share: np.ndarray, count: int) -> np.ndarray:
    return np.minimum((share * count).astype(int), count - 1)


def _moments(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    varies = ordered[-1] - ordered[0] > 1e-12 * np.abs(ordered).max(axis=0)
    mean, std = ordered.mean(axis=0), np.where(varies, ordered.std(axis=0), 0.0)
    standard = (ordered - mean) / np.where(varies, std, np.inf)
    return mean, std, (standard**3).mean(axis=0), np.where(varies, (standard**4).mean(axis=0), 3.0)


def _scipy_distribution(given: UncertainInput) -> Any:
    from scipy import optimize, special, stats

    mean, std, low = given.mean_draw, given.std or 0.0, given.min or 0.0
    width = (given.max or 0.0) - low
    if given.distribution == "normal":
        return stats.norm(mean, std)
    if given.distribution == "uniform":
        return stats.uniform(low, width)
    if given.distribution == "beta":
        centre = (mean - low) / width
        concentration = centre * (1 - centre) / (std / width) ** 2 - 1
        return stats.beta(centre * concentration, (1 - centre) * concentration, low, width)
    log_variance = np.log1p((std / mean) ** 2)
    if given.distribution == "lognormal":
        return stats.lognorm(np.sqrt(log_variance), scale=mean * np.exp(-log_variance / 2))
    shape = optimize.brentq(
        lambda k: special.gammaln(1 + 2 / k) - 2 * special.gammaln(1 + 1 / k) - log_variance, 0.1, 1e5
    )
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
