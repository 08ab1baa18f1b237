"""The choice of a wear price: which plans are worth operating again at another one, and which come out cheapest."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from planner.appraisal.wear import full_wear_price_per_mwh
from planner.kinds.siting.plans.life_cycle import LifeCycle
from planner.kinds.siting.plans.section_plans import SectionPlan

_GAIN_WORTH_A_TRIAL = 2e-5  # of the batteries' price
_SHARES = np.linspace(0.1, 0.98, 45)  # of the way between two trials; not from 0, so that a search cannot creep


class _Trial(NamedTuple):
    """A part at one wear price, with its present costs."""

    price_per_mwh: float
    operating: float  # with the upgrades; infinite where infeasible
    owning: float  # the batteries
    plan: SectionPlan


class WearTrials:
    """The search for each part's wear price, starting from its plan at the lowest one.

    A higher wear price means fewer cycles. That cannot make operation cheaper, only owning the batteries. So

        life-cycle cost at any price between two trials >= operating at the lower price + owning at the higher

    and above the highest trial, owning costs at least what batteries cost that never cycle. No price is tried where
    that bound cannot beat the best trial. The full price of wear comes first, and then half of it. Finer trials pay
    where the cost of owning has a step or a bend: the best price is then the one at which the cycles just fill a life.
    """

    def __init__(
        self, life_cycle: LifeCycle, at_lowest_price: Sequence[SectionPlan], resting_price_per_mwh: float | None
    ) -> None:
        self._life_cycle = life_cycle
        self._full_price = full_wear_price_per_mwh(life_cycle.storage)
        self._resting_price = resting_price_per_mwh
        self._trials: list[list[_Trial]] = [[] for _ in at_lowest_price]
        self.enter(range(len(at_lowest_price)), at_lowest_price)
        never_cycling = [plan._replace(cycles=np.zeros_like(plan.cycles)) for plan in at_lowest_price]
        self._least_owning = life_cycle.battery_cost(never_cycling)
        self._worth_a_trial = _GAIN_WORTH_A_TRIAL * life_cycle.battery_ownership(at_lowest_price).initial

    @property
    def best(self) -> list[SectionPlan]:
        """Each part's cheapest plan; of those that cost the same, the one at the lowest price."""
        return [min(trials, key=lambda each: each.operating + each.owning).plan for trials in self._trials]

    def enter(self, positions: Sequence[int], plans: Sequence[SectionPlan]) -> None:
        """Add a trial to each of these parts."""
        costs = zip(self._life_cycle.other_cost(plans), self._life_cycle.battery_cost(plans), strict=True)
        for position, plan, (operating, owning) in zip(positions, plans, costs, strict=True):
            self._trials[position].append(_Trial(plan.assets.wear_price_per_mwh, operating, owning, plan))
            self._trials[position].sort(key=lambda each: each.price_per_mwh)

    def next_prices(self, is_fine: bool) -> dict[int, float]:
        """The price to try next for each part that could gain, by position. `is_fine` allows the finer splits."""
        prices = {position: self._next_price(position, is_fine) for position in range(len(self._trials))}
        return {position: price for position, price in prices.items() if price is not None}

    def _next_price(self, position: int, is_fine: bool) -> float | None:
        trials = self._trials[position]
        best_cost = min(each.operating + each.owning for each in trials)
        if np.isinf(best_cost):
            # Fewer cycles leave an ageing battery more capacity. If resting does not save it, nothing will.
            return self._resting_price if len(trials) == 1 and _fails_once_used(trials[0].plan) else None
        to_beat = best_cost - self._worth_a_trial[position]
        beyond_all = _Trial(np.inf, np.inf, self._least_owning[position], trials[-1].plan)
        gaps = [(lower, higher) for lower, higher in pairwise([*trials, beyond_all]) if _bound(lower, higher) < to_beat]
        for coarse in (self._full_price, self._full_price / 2):
            if any(lower.price_per_mwh < coarse < higher.price_per_mwh for lower, higher in gaps):
                return coarse
        if not is_fine:
            return None
        estimates = [self._best_between(lower, higher) for lower, higher in gaps if higher is not beyond_all]
        estimate, price = min(estimates, default=(np.inf, 0.0))
        if estimate < to_beat:
            return price
        # Without a residual value, the last replacement can cost more than the full price for the cycles that it gives.
        may_pay_beyond = gaps and gaps[-1][1] is beyond_all and not self._life_cycle.storage.ageing
        return 2 * trials[-1].price_per_mwh if may_pay_beyond else None

    def _best_between(self, lower: _Trial, higher: _Trial) -> tuple[float, float]:
        """The estimated least cost between two trials, and the price that should give it.

        A share t of the way, the cycles and the price are taken to be in between in that proportion. Each cycle that is
        given up costs operation the price at which it goes, so the cost of operation rises in proportion to

            t * lower price + t^2 / 2 * (higher price - lower price)
        """
        low, high = lower.price_per_mwh, higher.price_per_mwh
        if np.isinf(lower.operating):
            return -np.inf, (low + high) / 2
        if np.isinf(higher.operating):
            return np.inf, high
        most_cycles, fewest_cycles = np.asarray(lower.plan.cycles), np.asarray(higher.plan.cycles)
        between = [lower.plan._replace(cycles=(1 - share) * most_cycles + share * fewest_cycles) for share in _SHARES]
        given_up = (_SHARES * low + _SHARES**2 / 2 * (high - low)) / ((low + high) / 2)
        cost = (
            lower.operating + given_up * (higher.operating - lower.operating) + self._life_cycle.battery_cost(between)
        )
        return float(cost.min()), float(low + _SHARES[cost.argmin()] * (high - low))


def _bound(lower: _Trial, higher: _Trial) -> float:
    """The least life-cycle cost at a price between two trials. Above one that fails, nothing is known."""
    if np.isinf(lower.operating):
        return -np.inf if np.isfinite(higher.operating) else np.inf
    return lower.operating + higher.owning


def _fails_once_used(plan: SectionPlan) -> bool:
    return bool(plan.assets.placement and plan.failure and plan.failure.violation.year > 0)
