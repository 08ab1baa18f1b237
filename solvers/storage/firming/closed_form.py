"""Firming in closed form: the battery that holds each day's output constant, and its ratings over many days.

Power is in MW and energy in MWh. Curves are `[day, step]`, and discharge is positive.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Technology(NamedTuple):
    """What the ratings depend on."""

    charge_efficiency: float
    discharge_efficiency: float
    depth_of_discharge: float
    max_c_rate: float = np.inf  # of a day's mean power


class Needs(NamedTuple):
    """What each day asks of the battery. Capacities are rated ones: above and below the resting state of charge."""

    above_mwh: np.ndarray
    below_mwh: np.ndarray
    power_mw: np.ndarray
    throughput_mwh: np.ndarray  # into and out of store
    mean_power_mw: np.ndarray


class Ratings(NamedTuple):
    """A battery. Its resting state of charge is a share of the usable energy."""

    energy_mwh: float
    power_mw: float
    throughput_mwh: float  # a day
    resting_soc: float


def firm_output_mw(output_mw: np.ndarray, technology: Technology) -> np.ndarray:
    """The constant output of each day at which the battery ends as it began.

    The energy gained is concave and piecewise linear in that level: the least of the lines that take the lowest `n`
    steps as discharging. So the root is the least of those lines' roots.
    """
    steps = output_mw.shape[-1]
    loss = 1 / (technology.charge_efficiency * technology.discharge_efficiency) - 1
    lowest = np.sort(output_mw, axis=-1).cumsum(axis=-1)
    return ((lowest[..., -1:] + loss * lowest) / (steps + loss * np.arange(1, steps + 1))).min(axis=-1)


def stored_mwh(discharge_mw: np.ndarray, technology: Technology) -> np.ndarray:
    """At the end of each step, counted from the resting state."""
    return _gain_mwh(discharge_mw, technology).cumsum(axis=-1)


def _gain_mwh(discharge_mw: np.ndarray, technology: Technology) -> np.ndarray:
    step_h = 24 / discharge_mw.shape[-1]
    return np.minimum(
        discharge_mw * (-step_h * technology.charge_efficiency),
        discharge_mw * (-step_h / technology.discharge_efficiency),
    )


def daily_needs(output_mw: np.ndarray, technology: Technology) -> Needs:
    """Equations 10 to 14 and 22, on the schedule that holds each day constant."""
    discharge_mw = firm_output_mw(output_mw, technology)[..., None] - output_mw
    gain, magnitude = _gain_mwh(discharge_mw, technology), np.abs(discharge_mw)
    stored = gain.cumsum(axis=-1)
    return Needs(
        stored.max(axis=-1, initial=0) / technology.depth_of_discharge,
        np.abs(stored.min(axis=-1, initial=0)) / technology.depth_of_discharge,
        magnitude.max(axis=-1),
        np.abs(gain).sum(axis=-1),
        magnitude.mean(axis=-1),
    )


def sigma_rule(sigmas: float, weights: np.ndarray) -> Callable[[np.ndarray], float]:
    """The mean of the days plus so many standard deviations (of a sample)."""
    shares = weights / weights.sum()
    freedom = max(1 - shares @ shares, 1e-12)

    def rule(values: np.ndarray) -> float:
        mean = shares @ values
        return float(mean + sigmas * np.sqrt(shares @ (values - mean) ** 2 / freedom))

    return rule


def quantile_rule(share: float, weights: np.ndarray) -> Callable[[np.ndarray], float]:
    """The least value that covers this share of the days."""
    return lambda values: float(np.quantile(values, share, weights=weights, method="inverted_cdf"))


def rate(needs: Needs, technology: Technology, rule: Callable[[np.ndarray], float]) -> Ratings:
    """Equations 16 to 24, with `rule` in place of the mean plus three standard deviations."""
    above, below, power, throughput, mean_power = map(rule, needs)
    capacity = max(above + below, mean_power / technology.max_c_rate)
    return Ratings(capacity, power, throughput, below / (above + below) if above + below else 0.5)


def falls_short(needs: Needs, ratings: Ratings) -> np.ndarray:
    """The days that this battery cannot hold constant."""
    capacity, power, _, resting = ratings
    excess_mwh = np.maximum(needs.above_mwh - capacity * (1 - resting), needs.below_mwh - capacity * resting)
    return (excess_mwh > 1e-9 * capacity) | (needs.power_mw > (1 + 1e-9) * power)


class Spectrum:
    """The discrete Fourier transform of consecutive days (equations 25 and 26)."""

    def __init__(self, output_mw: np.ndarray) -> None:
        self._output_mw, self._bins = output_mw, np.fft.rfft(output_mw.ravel())
        self.highest = len(self._bins) - 1

    def split(self, cut_off: int) -> tuple[np.ndarray, np.ndarray]:
        """The slow part, with up to `cut_off` cycles over all the days, and the fast part."""
        slow = np.fft.irfft(self._bins[: cut_off + 1], self._output_mw.size).reshape(self._output_mw.shape)
        return slow, self._output_mw - slow

    def parts(self, cut_off: int) -> dict[str, np.ndarray]:
        """What each battery firms. At either end of the spectrum one part is constant, so one battery does all."""
        if cut_off in (0, self.highest):
            return {"whole": self._output_mw}
        return dict(zip(("slow", "fast"), self.split(cut_off), strict=True))
