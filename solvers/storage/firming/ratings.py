"""A battery's ratings from the needs of many days, and the days on which those ratings fall short."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.storage.firming.closed_form import Needs, Technology

_ROUNDING = 1e-9  # a need that exceeds its rating by no more than this share is met

RatingRule = Callable[[np.ndarray], float]  # turns one need of every day, `[day]`, into a rating


class Ratings(NamedTuple):
    """A battery as it is bought and run."""

    energy_mwh: float
    power_mw: float
    throughput_mwh: float  # a day
    resting_soc: float  # the share of the usable energy with which every day starts and ends

    def usable_mwh(self, technology: Technology) -> float:
        return self.energy_mwh * technology.depth_of_discharge

    def energy_range_mwh(self, technology: Technology) -> tuple[float, float]:
        """The lowest and the highest stored energy, counted from the resting state of charge."""
        usable_mwh = self.usable_mwh(technology)
        return -self.resting_soc * usable_mwh, (1 - self.resting_soc) * usable_mwh


def sigma_rule(sigmas: float, day_weights: np.ndarray) -> RatingRule:
    """The paper's rule: the mean of the days plus so many standard deviations."""
    shares = day_weights / day_weights.sum()
    # Bessel's correction for weighted days. With n equal weights it is (n - 1) / n.
    correction = max(1 - shares @ shares, 1e-12)

    def rule(daily: np.ndarray) -> float:
        mean = shares @ daily
        variance = shares @ (daily - mean) ** 2 / correction
        return float(mean + sigmas * np.sqrt(variance))

    return rule


def quantile_rule(coverage: float, day_weights: np.ndarray) -> RatingRule:
    """The least rating that covers this share of the days."""

    def rule(daily: np.ndarray) -> float:
        return float(np.quantile(daily, coverage, weights=day_weights, method="inverted_cdf"))

    return rule


def rate_battery(needs: Needs, technology: Technology, rule: RatingRule) -> Ratings:
    """The ratings by equations 16 to 24, with `rule` in place of the mean plus three standard deviations.

    The capacity is the sum of those needed above and below the resting state, or more if the C-rate demands it.
    """
    below_mwh = rule(needs.below_mwh)
    needed_mwh = rule(needs.above_mwh) + below_mwh
    for_c_rate_mwh = rule(needs.mean_power_mw) / technology.max_c_rate
    return Ratings(
        energy_mwh=max(needed_mwh, for_c_rate_mwh),
        power_mw=rule(needs.power_mw),
        throughput_mwh=rule(needs.throughput_mwh),
        resting_soc=below_mwh / needed_mwh if needed_mwh else 0.5,
    )


def falls_short(needs: Needs, ratings: Ratings) -> np.ndarray:
    """A mask `[day]` of the days that this battery cannot hold constant."""
    lacking_above_mwh = needs.above_mwh - ratings.energy_mwh * (1 - ratings.resting_soc)
    lacking_below_mwh = needs.below_mwh - ratings.energy_mwh * ratings.resting_soc
    lacks_energy = np.maximum(lacking_above_mwh, lacking_below_mwh) > _ROUNDING * ratings.energy_mwh
    lacks_power = needs.power_mw > (1 + _ROUNDING) * ratings.power_mw
    return lacks_energy | lacks_power
