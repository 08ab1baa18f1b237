"""Mode-pursuing sampling (Wang, Shan and Wang, 2004) of a costly function of one whole number."""

from collections.abc import Callable

import numpy as np

_FIRST_DRAWS = 30
_SPEED_FACTORS = np.array([1, 2, 4, 8, 16])  # one for each draw of a round: the higher, the closer to the mode
_LEAST_GAIN = 1e-4  # a round that lowers the best cost by no more than this share has gained nothing
_MOST_ROUNDS_WITHOUT_GAIN = 12
_TINY = 1e-300  # keeps the density above zero where the costs are all equal


def mode_pursuing_sampling(cost: Callable[[int], float], highest: int, seed: int) -> dict[int, float]:
    """Seek the number from 0 to `highest` whose `cost` is least.

    Each round joins the known costs by a linear spline, and draws new numbers with a density that rises as the spline
    falls. Returns the cost of every number that was tried; both ends always are.
    """
    random = np.random.default_rng(seed)
    axis = _LogarithmicAxis(highest)
    first_numbers = sorted({0, highest, *axis.draw_evenly(random)})
    known = {number: cost(number) for number in first_numbers}
    rounds_without_gain = 0
    while rounds_without_gain < _MOST_ROUNDS_WITHOUT_GAIN and len(known) <= highest:
        best_before = min(known.values())
        for number in axis.draw_near_mode(known, random):
            known[number] = cost(number)
        gain = best_before - min(known.values())
        rounds_without_gain = rounds_without_gain + 1 if gain <= _LEAST_GAIN * abs(best_before) else 0
    return known


class _LogarithmicAxis:
    """The numbers from 0 to `highest`, at distances that are logarithmic from either end, as suits a frequency."""

    def __init__(self, highest: int) -> None:
        self._numbers = np.arange(highest + 1)
        from_low_end = self._numbers + 1
        from_high_end = highest + 1 - self._numbers
        self._coordinate = np.log(from_low_end / from_high_end)
        self._width = 1 / from_low_end + 1 / from_high_end  # the derivative of the coordinate

    def draw_evenly(self, random: np.random.Generator) -> list[int]:
        """One number from each of `_FIRST_DRAWS` equal stretches of the axis."""
        shares = (np.arange(_FIRST_DRAWS) + random.random(_FIRST_DRAWS)) / _FIRST_DRAWS
        coordinates = self._coordinate[0] + shares * np.ptp(self._coordinate)
        return np.searchsorted(self._coordinate, coordinates).clip(0, self._numbers[-1]).tolist()

    def draw_near_mode(self, known: dict[int, float], random: np.random.Generator) -> list[int]:
        """Numbers not yet tried, drawn with the density `max(spline) - spline`."""
        tried = sorted(known)
        spline = np.interp(self._coordinate, self._coordinate[tried], [known[number] for number in tried])
        untried = np.delete(self._numbers, tried)
        cheapest_first = untried[np.argsort(spline[untried], kind="stable")]
        density = spline.max() - spline[cheapest_first] + _TINY
        cumulative = np.cumsum(self._width[cheapest_first] * density)
        shares = random.random(len(_SPEED_FACTORS)) ** _SPEED_FACTORS
        drawn = cheapest_first[np.searchsorted(cumulative, shares * cumulative[-1])]
        return np.unique(drawn).tolist()
