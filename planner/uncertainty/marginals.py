"""The distribution of each uncertain input on its own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from planner.study.uncertainty import UncertainInput

_NORMAL_KURTOSIS = 3.0
_ROUNDING = 1e-12  # relative; values that differ by less do not vary
_WEIBULL_SHAPES = (0.1, 1e5)  # these bracket every spread that a study may give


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
    mean, variance, skewness, excess_kurtosis = (np.asarray(moment) for moment in distribution.stats("mvsk"))
    return Marginal(mean, np.sqrt(variance), skewness, excess_kurtosis + _NORMAL_KURTOSIS, distribution.ppf)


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
    """Which of `count` sorted and equally likely values is the quantile at each probability."""
    return np.minimum((share * count).astype(int), count - 1)


def _moments(ordered: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The mean, standard deviation, skewness and kurtosis along the first axis. A constant gets a normal's shape."""
    varies = ordered[-1] - ordered[0] > _ROUNDING * np.abs(ordered).max(axis=0)
    mean = ordered.mean(axis=0)
    std = np.where(varies, ordered.std(axis=0), 0.0)
    scores = (ordered - mean) / np.where(varies, std, np.inf)
    skewness = (scores**3).mean(axis=0)
    kurtosis = np.where(varies, (scores**4).mean(axis=0), _NORMAL_KURTOSIS)
    return mean, std, skewness, kurtosis


def _scipy_distribution(given: UncertainInput) -> Any:
    """The distribution that has the study's mean, standard deviation and bounds."""
    from scipy import stats

    mean, std, lowest = given.mean_draw, given.std or 0.0, given.min or 0.0
    width = (given.max or 0.0) - lowest
    if given.distribution == "normal":
        return stats.norm(mean, std)
    if given.distribution == "uniform":
        return stats.uniform(lowest, width)
    if given.distribution == "beta":
        centre = (mean - lowest) / width
        concentration = centre * (1 - centre) / (std / width) ** 2 - 1
        return stats.beta(centre * concentration, (1 - centre) * concentration, lowest, width)
    if given.distribution == "lognormal":
        log_variance = np.log1p((std / mean) ** 2)
        return stats.lognorm(np.sqrt(log_variance), scale=mean * np.exp(-log_variance / 2))
    return _weibull(mean, std)


def _weibull(mean: float, std: float) -> Any:
    """Its shape k solves `Γ(1 + 2/k) / Γ(1 + 1/k)² = 1 + (std / mean)²`, and its scale is `mean / Γ(1 + 1/k)`."""
    from scipy import optimize, special, stats

    def mismatch(shape: float) -> float:
        return special.gammaln(1 + 2 / shape) - 2 * special.gammaln(1 + 1 / shape) - np.log1p((std / mean) ** 2)

    shape = optimize.brentq(mismatch, *_WEIBULL_SHAPES)
    return stats.weibull_min(shape, scale=mean / special.gamma(1 + 1 / shape))
