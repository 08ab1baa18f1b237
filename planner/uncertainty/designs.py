"""Where each method puts its points, for independent factors.

A factor is one random number, such as the load's scale or the price in one hour. A point gives each factor a value.
"""

from dataclasses import dataclass

import numpy as np

SOBOL_REPLICATES = 8
TITLES = {
    "none": "no sampling",
    "taguchi_2": "the two-level Taguchi array",
    "taguchi_3": "the three-level Taguchi array",
    "point_estimate": "the 2m+1 point estimate",
    "monte_carlo": "Monte Carlo",
    "sobol": "Sobol sampling",
}
_SMALLEST_TAIL = 1e-12  # keeps a Sobol point off 0 and 1, whose scores are infinite
# Equally likely scores with a mean of 0 and a variance of 1.
_TAGUCHI_LEVELS = {"taguchi_2": np.array([-1.0, 1.0]), "taguchi_3": np.sqrt(1.5) * np.array([-1.0, 0.0, 1.0])}


@dataclass(frozen=True)
class Design:
    """A method's points and weights."""

    method: str
    scores: np.ndarray  # [point, factor]: standard normal if `is_random`, else in standard deviations from the mean
    weights: np.ndarray  # [point]; they sum to 1

    @property
    def is_random(self) -> bool:
        """Whether the points follow the whole distribution, where the others match only its moments."""
        return self.method in ("monte_carlo", "sobol")

    @property
    def is_taguchi(self) -> bool:
        """Whether the points match only the mean and variance of each factor, and so say nothing of a shape."""
        return self.method in _TAGUCHI_LEVELS

    @property
    def weights_are_probabilities(self) -> bool:
        """A point estimate's weights give moments only: the first may be negative."""
        return self.method != "point_estimate"


CERTAIN = Design("none", np.zeros((1, 0)), np.ones(1))


def point_count(method: str, factors: int, samples: int) -> int:
    """How many points the method takes."""
    if method in _TAGUCHI_LEVELS:
        levels = len(_TAGUCHI_LEVELS[method])
        return levels ** _digits(factors, levels)
    return 2 * factors + 1 if method == "point_estimate" else samples


def design(method: str, skewness: np.ndarray, kurtosis: np.ndarray, samples: int, seed: int) -> Design:
    """The points for factors of this skewness and kurtosis (3 for a normal)."""
    factors, generator = len(skewness), np.random.default_rng(seed)
    if method == "point_estimate":
        return Design(method, *point_estimate(skewness, kurtosis))
    if method == "monte_carlo":
        scores = generator.standard_normal((samples, factors))
    elif method == "sobol":
        scores = _sobol_scores(factors, samples, generator)
    else:
        levels = _TAGUCHI_LEVELS[method]
        scores = levels[orthogonal_array(factors, len(levels), generator)]
    return Design(method, scores, np.full(len(scores), 1 / len(scores)))


def orthogonal_array(factors: int, levels: int, generator: np.random.Generator) -> np.ndarray:
    """The smallest array of `levels ** n` rows in which any two columns hold all pairs of levels equally often.

    A row is a number of n digits in the prime base `levels`, and a column a linear form of those digits.
    """
    digits = _digits(factors, levels)
    rows = np.indices((levels,) * digits).reshape(digits, -1).T
    # Multiples of one form give the same column with its levels renamed, so only those that start with 1 are taken.
    leading_digit = rows[np.arange(len(rows)), (rows > 0).argmax(axis=1)]
    forms = rows[leading_digit == 1]
    # In their natural order, neighbouring columns are sums of each other and one row is low in all, which would tie
    # the hours of a peak together. Shuffling columns and levels keeps the array orthogonal.
    forms = generator.permutation(forms)[:factors]
    level_shifts = generator.integers(levels, size=factors)
    return (rows @ forms.T + level_shifts) % levels


def _digits(factors: int, levels: int) -> int:
    """The least n for which an array of `levels ** n` rows has a column for each factor."""
    digits = 1
    while (levels**digits - 1) // (levels - 1) < factors:
        digits += 1
    return digits


def point_estimate(skewness: np.ndarray, kurtosis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hong's 2m+1 scheme, which matches four moments of each of m factors: the scores `[point, factor]` and weights.

    The first point is at all means. Each factor then has an upper and a lower point, with the others at their means:

        score = skewness / 2 ± sqrt(kurtosis - 3/4 skewness²)
        weight = ±1 / (score * (upper score - lower score))
    """
    factors = np.arange(len(skewness))
    half_distance = np.sqrt(kurtosis - 0.75 * skewness**2)
    upper, lower = skewness / 2 + half_distance, skewness / 2 - half_distance
    upper_points, lower_points = 1 + 2 * factors, 2 + 2 * factors

    scores = np.zeros((2 * len(factors) + 1, len(factors)))
    scores[upper_points, factors] = upper
    scores[lower_points, factors] = lower
    weights = np.empty(len(scores))
    weights[upper_points] = 1 / (2 * half_distance * upper)
    weights[lower_points] = -1 / (2 * half_distance * lower)
    weights[0] = 1 - weights[1:].sum()
    return scores, weights


def _sobol_scores(factors: int, samples: int, generator: np.random.Generator) -> np.ndarray:
    """Independently scrambled blocks, one after another: their scatter gives the standard error."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    block_size = samples // SOBOL_REPLICATES
    blocks = [qmc.Sobol(factors, rng=child).random(block_size) for child in generator.spawn(SOBOL_REPLICATES)]
    return ndtri(np.clip(np.concatenate(blocks), _SMALLEST_TAIL, 1 - _SMALLEST_TAIL))
