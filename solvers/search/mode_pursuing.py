"""Mode-pursuing sampling (Wang, Shan and Wang, 2004) of a costly function of one whole number."""

from collections.abc import Callable

import numpy as np

_FIRST_POINTS = 30
_POINTS_A_ROUND = 5
_QUIET_ROUNDS = 12
_TOLERANCE = 1e-4
_SPEEDS = (1, 2, 4, 8, 16)  # one for each point of a round: the higher, the closer to the mode


def mode_pursuing_sampling(cost: Callable[[int], float], highest: int, seed: int) -> dict[int, float]:
    """The cost at every number from 0 to `highest` that was tried; both ends always are.

    Each round joins the known costs by a linear spline and draws new numbers with a density that rises as the spline
    falls. Distances are logarithmic from either end, as suits a frequency.
    """
    generator, numbers = np.random.default_rng(seed), np.arange(highest + 1)
    place = np.log((numbers + 1) / (highest + 1 - numbers))
    width = 1 / (numbers + 1) + 1 / (highest + 1 - numbers)
    strata = (np.arange(_FIRST_POINTS) + generator.random(_FIRST_POINTS)) / _FIRST_POINTS
    first = np.searchsorted(place, place[0] + strata * np.ptp(place)).clip(0, highest)
    known = {number: cost(number) for number in sorted({0, highest, *first.tolist()})}
    quiet = 0
    while quiet < _QUIET_ROUNDS and len(known) <= highest:
        best, tried = min(known.values()), sorted(known)
        spline = np.interp(place, place[tried], [known[number] for number in tried])
        untried = np.delete(numbers, tried)
        untried = untried[np.argsort(spline[untried], kind="stable")]
        cumulative = np.cumsum(width[untried] * (spline.max() - spline[untried] + 1e-300))
        shares = generator.random(_POINTS_A_ROUND) ** np.array(_SPEEDS)
        for number in np.unique(untried[np.searchsorted(cumulative, shares * cumulative[-1])]).tolist():
            known[number] = cost(number)
        quiet = quiet + 1 if best - min(known.values()) <= _TOLERANCE * abs(best) else 0
    return known
