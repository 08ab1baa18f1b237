"""The caps on import that cost least, where each billing period's peak is paid for and so is the highest of them.

    bill = sum over periods p of (energy_cost_p(cap_p) + per_kw_each * cap_p)  +  per_kw_highest * max(cap_p)

With one cycle a day the energy cost is not convex in the cap, but it never falls when the cap does. So in the range
between two caps that were tried, the energy cost at the upper one and the charges at the lower one bound the bill from
below. Ranges whose bound lies below the best bill found are split until none is left (branch and bound).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

_TOLERANCE = 1e-6  # of the demand charges
_NARROWEST_RANGE = 0.1  # the charges across a range that is worth splitting, as a share of the tolerance
_SPLITS_A_ROUND = 64
_MOST_CAPS = 1500

EnergyCost = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of the periods of these numbers under these caps


class BillingPeriods(NamedTuple):
    """The periods of many bills. Each array is `[bill, period]`."""

    numbers: np.ndarray  # by which `EnergyCost` knows them
    lowest_cap_kw: np.ndarray  # that the battery can hold
    uncapped_peak_kw: np.ndarray
    uncapped_cost: np.ndarray  # of energy and wear; infinite where the import limit cannot be held


class DemandCharges(NamedTuple):
    """The prices of peaks."""

    per_kw_each: float
    per_kw_highest: float


class _Tried(NamedTuple):
    """The caps tried so far, in rising order. The periods of a bill share one list, but need not try all of it."""

    cap_kw: np.ndarray  # [bill, cap]
    energy_cost: np.ndarray  # [bill, period, cap]; NaN where the period has not tried the cap

    def joined(self, other: "_Tried") -> "_Tried":
        cap_kw = np.concatenate([self.cap_kw, other.cap_kw], axis=1)
        energy_cost = np.concatenate([self.energy_cost, other.energy_cost], axis=2)
        order = np.argsort(cap_kw, axis=1, kind="stable")
        return _Tried(
            np.take_along_axis(cap_kw, order, axis=1), np.take_along_axis(energy_cost, order[:, None], axis=2)
        )


def cheapest_caps(
    energy_cost: EnergyCost, periods: BillingPeriods, charges: DemandCharges
) -> tuple[np.ndarray, np.ndarray]:
    """The best caps in kW, `[bill, period]`, and how much less each bill might be."""
    peak_kw = periods.uncapped_peak_kw
    lowest_kw = np.minimum(periods.lowest_cap_kw, peak_kw)
    best_cap_kw = peak_kw.copy()
    gap = np.zeros(len(peak_kw))
    tolerance = _TOLERANCE * (charges.per_kw_each * peak_kw.sum(axis=1) + charges.per_kw_highest * peak_kw.max(axis=1))
    per_kw_of_all = charges.per_kw_highest + charges.per_kw_each * peak_kw.shape[1]

    # Each period starts from the two ends of its own range of caps.
    bills = np.flatnonzero(np.isfinite(periods.uncapped_cost).all(axis=1))
    is_own_cap = np.eye(peak_kw.shape[1], dtype=bool)
    tried = _Tried(peak_kw[bills], np.where(is_own_cap, periods.uncapped_cost[bills, :, None], np.nan))
    new_cap_kw = lowest_kw[bills]
    to_try = is_own_cap & (new_cap_kw < tried.cap_kw)[..., None]  # [bill, period, new cap]

    while len(bills):
        row, period, place = np.nonzero(to_try)
        new_cost = np.full(to_try.shape, np.nan)
        new_cost[to_try] = energy_cost(periods.numbers[bills[row], period], new_cap_kw[row, place])
        tried = tried.joined(_Tried(new_cap_kw, new_cost))

        best_bill, best_cap_kw[bills] = _best_tried(tried, charges)
        least_energy_cost = _least_energy_cost(tried, periods.uncapped_cost[bills], lowest_kw[bills])
        possible_gain = best_bill[:, None, None] - _least_bill(tried.cap_kw, least_energy_cost, charges)
        gap[bills] = np.maximum(possible_gain.max(axis=(1, 2)), 0)

        is_wide = _widths_kw(tried.cap_kw) * per_kw_of_all > _NARROWEST_RANGE * tolerance[bills, None]
        is_open = (possible_gain > tolerance[bills, None, None]) & is_wide[:, None]
        goes_on = is_open.any(axis=(1, 2)) & (tried.cap_kw.shape[1] < _MOST_CAPS)
        bills = bills[goes_on]
        tried = _Tried(tried.cap_kw[goes_on], tried.energy_cost[goes_on])
        new_cap_kw, to_try = _splits(tried.cap_kw, np.where(is_open, possible_gain, 0)[goes_on], charges)
    return best_cap_kw, gap


def _widths_kw(cap_kw: np.ndarray) -> np.ndarray:
    """Of the range from each cap up to the next. The last has no width."""
    return np.diff(cap_kw, axis=1, append=cap_kw[:, -1:])


def _best_tried(tried: _Tried, charges: DemandCharges) -> tuple[np.ndarray, np.ndarray]:
    """The least bill from the caps tried, `[bill]`, and each period's cap in it, `[bill, period]`."""
    energy_cost = np.where(np.isnan(tried.energy_cost), np.inf, tried.energy_cost)
    period_cost = energy_cost + charges.per_kw_each * tried.cap_kw[:, None]
    # With each cap in turn as the highest, every period takes its best one up to that.
    bill = np.minimum.accumulate(period_cost, axis=2).sum(axis=1) + charges.per_kw_highest * tried.cap_kw
    is_allowed = np.arange(bill.shape[1]) <= bill.argmin(axis=1)[:, None, None]
    chosen = np.where(is_allowed, period_cost, np.inf).argmin(axis=2)
    return bill.min(axis=1), np.take_along_axis(tried.cap_kw, chosen, axis=1)


def _least_energy_cost(tried: _Tried, uncapped_cost: np.ndarray, lowest_kw: np.ndarray) -> np.ndarray:
    """A bound on each period's energy cost in the range above each cap, `[bill, period, range]`."""
    from_cap_upwards = np.fmax.accumulate(tried.energy_cost[..., ::-1], axis=2)[..., ::-1]
    at_cap = np.fmax(from_cap_upwards, uncapped_cost[..., None])
    at_upper_end = np.concatenate([at_cap[..., 1:], at_cap[..., -1:]], axis=2)
    cannot_be_held = tried.cap_kw[:, None] < lowest_kw[..., None]
    return np.where(cannot_be_held, np.inf, at_upper_end)


def _least_bill(cap_kw: np.ndarray, least_energy_cost: np.ndarray, charges: DemandCharges) -> np.ndarray:
    """The least that the whole bill can be with this period's cap in this range, `[bill, period, range]`."""
    period_cost = least_energy_cost + charges.per_kw_each * cap_kw[:, None]
    # First with the highest cap of all periods in each range, then with it in that range or any above.
    least_period_cost = np.minimum.accumulate(period_cost, axis=2)
    bill = least_period_cost.sum(axis=1, keepdims=True) + charges.per_kw_highest * cap_kw[:, None]
    rest_of_bill = np.subtract(bill, least_period_cost, out=np.full(period_cost.shape, np.inf), where=np.isfinite(bill))
    return period_cost + np.minimum.accumulate(rest_of_bill[..., ::-1], axis=2)[..., ::-1]


def _splits(cap_kw: np.ndarray, open_gain: np.ndarray, charges: DemandCharges) -> tuple[np.ndarray, np.ndarray]:
    """New caps in the most promising ranges, `[bill, new cap]`, and which periods try them.

    `open_gain`, `[bill, period, range]`, is how far the bill might fall there, and 0 where the range is settled.
    """
    gain = open_gain.max(axis=1)
    count = min((gain > 0).sum(axis=1).max(initial=0), _SPLITS_A_ROUND)
    chosen = np.argsort(-gain, axis=1, kind="stable")[:, :count]
    # Further up than this, the charges alone undo what the range could gain.
    useful_kw = gain / (charges.per_kw_each or charges.per_kw_highest)
    split_kw = cap_kw + np.minimum(_widths_kw(cap_kw) / 2, useful_kw)
    return np.take_along_axis(split_kw, chosen, axis=1), np.take_along_axis(open_gain > 0, chosen[:, None], axis=2)
