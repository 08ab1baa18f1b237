"""The caps on import that cost least, where each period's peak is charged for and so is the highest of them.

Energy never costs less under a lower cap. So between two caps that were tried, the energy cost at the upper one and the
charges at the lower one bound the bill. Ranges whose bound lies below the best bill found are split until none is left.
"""

from collections.abc import Callable

import numpy as np

_TOLERANCE = 1e-6  # of the demand charges
_SPLITS_A_ROUND = 64
_MOST_CAPS = 1500

EnergyCost = Callable[[np.ndarray, np.ndarray], np.ndarray]  # of these periods under these caps


def cheapest_caps(
    energy_cost: EnergyCost,
    periods: np.ndarray,
    lowest_kw: np.ndarray,
    free_peak_kw: np.ndarray,
    free_cost: np.ndarray,
    per_kw_each: float,
    per_kw_highest: float,
) -> tuple[np.ndarray, np.ndarray]:
    """The best caps, and how much less each bill might be. The arrays are `[bill, period]`.

    `periods` has the numbers that `energy_cost` takes. `free_cost` and `free_peak_kw` are what no cap leads to.
    """
    best_caps, gap = free_peak_kw.copy(), np.zeros(len(periods))
    per_kw = per_kw_highest + per_kw_each * periods.shape[1]
    tolerance = _TOLERANCE * (per_kw_each * free_peak_kw.sum(axis=1) + per_kw_highest * free_peak_kw.max(axis=1))
    own = np.eye(periods.shape[1], dtype=bool)
    bill = np.flatnonzero(np.isfinite(free_cost).all(axis=1))
    caps, cost = (
        free_peak_kw[bill],
        np.where(own, free_cost[bill, :, None], np.nan),
    )  # [bill, period, cap]; NaN: untried
    new_caps = np.minimum(lowest_kw[bill], caps)
    wanted = own & (new_caps < caps)[..., None]
    while len(bill):
        row, period, place = np.nonzero(wanted)
        new_cost = np.full(wanted.shape, np.nan)
        new_cost[wanted] = energy_cost(periods[bill[row], period], new_caps[row, place])
        caps, cost = np.hstack([caps, new_caps]), np.concatenate([cost, new_cost], axis=2)
        order = np.argsort(caps, axis=1, kind="stable")
        caps, cost = np.take_along_axis(caps, order, axis=1), np.take_along_axis(cost, order[:, None], axis=2)

        best, best_caps[bill] = _best_tried(caps, cost, per_kw_each, per_kw_highest)
        floor = np.fmax(np.fmax.accumulate(cost[..., ::-1], axis=2)[..., ::-1], free_cost[bill, :, None])
        floor = np.concatenate([floor[..., 1:], floor[..., -1:]], axis=2)  # of the range above each cap
        floor[caps[:, None] < np.minimum(lowest_kw, free_peak_kw)[bill, :, None]] = np.inf
        slack = best[:, None, None] - _bounds(caps, floor, per_kw_each, per_kw_highest)
        gap[bill] = np.maximum(slack.max(axis=(1, 2)), 0)

        width = np.diff(caps, axis=1, append=caps[:, -1:])
        open_ = (slack > tolerance[bill, None, None]) & (width * per_kw > 0.1 * tolerance[bill, None])[:, None]
        goes_on = open_.any(axis=(1, 2)) & (caps.shape[1] < _MOST_CAPS)
        bill, caps, cost, slack, width, open_ = (each[goes_on] for each in (bill, caps, cost, slack, width, open_))
        promise = np.where(open_, slack, 0).max(axis=1)
        splits = min((promise > 0).sum(axis=1).max(initial=0), _SPLITS_A_ROUND)
        chosen = np.argsort(-promise, axis=1, kind="stable")[:, :splits]
        # Further up than `promise` allows, the charges alone undo what a range could gain.
        reach = np.minimum(width / 2, promise / (per_kw_each or per_kw_highest))
        new_caps = np.take_along_axis(caps + reach, chosen, axis=1)
        wanted = np.take_along_axis(open_, chosen[:, None], axis=2)
    return best_caps, gap


def _best_tried(
    caps: np.ndarray, cost: np.ndarray, per_kw_each: float, per_kw_highest: float
) -> tuple[np.ndarray, np.ndarray]:
    """The least bill from the caps tried, and each period's cap in it."""
    charged = np.where(np.isnan(cost), np.inf, cost) + per_kw_each * caps[:, None]
    total = np.minimum.accumulate(charged, axis=2).sum(axis=1) + per_kw_highest * caps
    allowed = np.arange(caps.shape[1]) <= total.argmin(axis=1)[:, None, None]
    return total.min(axis=1), np.take_along_axis(caps, np.where(allowed, charged, np.inf).argmin(axis=2), axis=1)


def _bounds(caps: np.ndarray, floor: np.ndarray, per_kw_each: float, per_kw_highest: float) -> np.ndarray:
    """The least that the whole bill can be with this period's cap in this range, `[bill, period, range]`."""
    charged = floor + per_kw_each * caps[:, None]
    least = np.minimum.accumulate(charged, axis=2)
    total = least.sum(axis=1, keepdims=True) + per_kw_highest * caps[:, None]  # with the highest cap in this range
    others = np.subtract(total, least, out=np.full(least.shape, np.inf), where=np.isfinite(total))
    return charged + np.minimum.accumulate(others[..., ::-1], axis=2)[..., ::-1]
