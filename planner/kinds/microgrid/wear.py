"""The search for the price of wear at which one size costs least.

The cells are repaid over the horizon or their calendar life, unless cycles end their life sooner. So some cycles are
free, and each further one costs about the full price of wear. The best price is therefore the full one, or the lower
one at which the battery runs just its free cycles.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

_MOST_REFINEMENTS = 4
_LEAST_SHARE_OF_BRACKET = 0.15  # each refinement cuts at least this much off the bracket
_UNUSED_SHARE_WORTH_A_TRIAL = 0.005  # of the free cycles

# The share of the days that is dispatched at each price of wear per MWh. Mostly, one price has them all.
WearPolicy = dict[float, float]


class _Tried(NamedTuple):
    price_per_mwh: float
    drawn_kwh: float


def most_trials(prices_per_mwh: Sequence[float]) -> int:
    """How many prices `candidate_policies` tries at most."""
    return 1 if len(prices_per_mwh) == 1 else len(prices_per_mwh) + _MOST_REFINEMENTS


def mean_price_per_mwh(policy: WearPolicy) -> float:
    return sum(price * share for price, share in policy.items())


def candidate_policies(
    prices_per_mwh: Sequence[float], free_kwh: float, dispatch: Callable[[float], float]
) -> list[WearPolicy]:
    """The policies that may be the best. `dispatch` is called once for each of their prices.

    `dispatch(price)` runs the battery and gives the energy that it draws on a mean day, or NaN if it is infeasible.
    Up to `free_kwh` a day, that does not shorten its life. The rising `prices_per_mwh` are tried until it draws no
    more than that, and then prices between the last two.
    """
    policies = []

    def try_price(price_per_mwh: float) -> _Tried:
        policies.append({price_per_mwh: 1.0})
        return _Tried(price_per_mwh, dispatch(price_per_mwh))

    too_low = None
    for price_per_mwh in prices_per_mwh:
        tried = try_price(price_per_mwh)
        if tried.drawn_kwh > free_kwh:
            too_low = tried
            continue
        if too_low is not None and (split := _use_free_cycles(too_low, tried, free_kwh, try_price)):
            policies.append(split)
        break
    return policies


def _use_free_cycles(
    too_low: _Tried, high_enough: _Tried, free_kwh: float, try_price: Callable[[float], _Tried]
) -> WearPolicy | None:
    """Narrow the bracket by false position, until its higher price leaves hardly a free cycle unused.

    Where many days earn the same, as under a fixed tariff, no price does that: they all cycle or all rest. Then the
    policy is returned that splits the days between the two prices.
    """

    def leaves_cycles_unused() -> bool:
        return high_enough.drawn_kwh < (1 - _UNUSED_SHARE_WORTH_A_TRIAL) * free_kwh

    def share_at_high_price() -> float:
        return (too_low.drawn_kwh - free_kwh) / (too_low.drawn_kwh - high_enough.drawn_kwh)

    for _ in range(_MOST_REFINEMENTS):
        if not leaves_cycles_unused():
            break
        share = float(np.clip(share_at_high_price(), _LEAST_SHARE_OF_BRACKET, 1 - _LEAST_SHARE_OF_BRACKET))
        tried = try_price(too_low.price_per_mwh + share * (high_enough.price_per_mwh - too_low.price_per_mwh))
        if tried.drawn_kwh > free_kwh:
            too_low = tried
        else:
            high_enough = tried
    if not leaves_cycles_unused():
        return None
    return {too_low.price_per_mwh: 1 - share_at_high_price(), high_enough.price_per_mwh: share_at_high_price()}
