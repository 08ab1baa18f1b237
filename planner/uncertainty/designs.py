"""Where each method puts its points, for independent factors."""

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
    forms = rows[rows[np.arange(len(rows)), (rows > 0).argmax(axis=1)] == 1]
    # In their natural order, neighbouring columns are sums of each other and one row is low in all, which would tie
    # the hours of a peak together. Shuffling columns and levels keeps the array orthogonal.
    forms = generator.permutation(forms)[:factors]
    return (rows @ forms.T + generator.integers(levels, size=factors)) % levels


def _digits(factors: int, levels: int) -> int:
    digits = 1
    while (levels**digits - 1) // (levels - 1) < factors:
        digits += 1
    return digits


def point_estimate(skewness: np.ndarray, kurtosis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Hong's 2m+1 scheme: the means, then an upper and a lower point of each factor, which match four moments."""
    factors = np.arange(len(skewness))
    root = np.sqrt(kurtosis - 0.75 * skewness**2)
    upper, lower = skewness / 2 + root, skewness / 2 - root
    scores = np.zeros((2 * len(factors) + 1, len(factors)))
    scores[1 + 2 * factors, factors], scores[2 + 2 * factors, factors] = upper, lower
    weights = np.column_stack([1 / (2 * root * upper), -1 / (2 * root * lower)]).ravel()
    return scores, np.concatenate([[1 - weights.sum()], weights])


def _sobol_scores(factors: int, samples: int, generator: np.random.Generator) -> np.ndarray:
    """Independently scrambled blocks, one after another: their scatter gives the standard error."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    blocks = [
        qmc.Sobol(factors, rng=each).random(samples // SOBOL_REPLICATES) for each in generator.spawn(SOBOL_REPLICATES)
    ]
    return ndtri(np.clip(np.concatenate(blocks), 1e-12, 1 - 1e-12))
