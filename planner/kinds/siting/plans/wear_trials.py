"""The choice of a wear price: which plans are worth operating again at a higher one, and which come out cheapest."""

from collections.abc import Sequence

import numpy as np

from planner.kinds.siting.plans.life_cycle import LifeCycle
from planner.kinds.siting.plans.section_plans import SectionPlan

_GAIN_WORTH_A_TRIAL = 1e-5  # of the batteries' price


class WearTrials:
    """The cheapest plan so far for each of some parts, starting from their plans at the lowest wear price.

    A higher wear price means fewer cycles. That cannot make operation cheaper, only owning the batteries. So

        life-cycle cost at any price >= operation at the lowest price + the least that owning can cost

    and a part is tried again only while its best plan is above that bound. At first, the least that owning can cost is
    that of batteries that never cycle. Once the highest price has been tried, it is that of the plan at that price.
    """

    def __init__(self, life_cycle: LifeCycle, at_lowest_price: Sequence[SectionPlan]) -> None:
        self._life_cycle = life_cycle
        self.best = list(at_lowest_price)
        never_cycling = [plan._replace(cycles=np.zeros_like(plan.cycles)) for plan in self.best]
        self._least_operating = life_cycle.other_cost(self.best)
        self._least_owning = life_cycle.battery_cost(never_cycling)
        self._best_cost = self._least_operating + life_cycle.battery_cost(self.best)
        self._worth_a_trial = _GAIN_WORTH_A_TRIAL * life_cycle.battery_ownership(self.best).initial
        # Fewer cycles leave an ageing battery more capacity, which may save a plan that fails at the lowest price.
        ageing = life_cycle.storage.ageing
        fades_by_cycles = bool(ageing and ageing.fade_per_cycle)
        self._may_be_saved = np.array(list(map(_fails_once_used, self.best))) & fades_by_cycles

    def failing(self) -> list[int]:
        """The positions of the parts that fail, and that a higher wear price could make feasible."""
        return np.flatnonzero(self._may_be_saved).tolist()

    def hopeful(self) -> list[int]:
        """The positions of the parts that a higher wear price could make cheaper, or feasible."""
        could_gain = self._least_operating + self._least_owning + self._worth_a_trial < self._best_cost
        return np.flatnonzero(could_gain | self._may_be_saved).tolist()

    def enter(self, positions: list[int], plans: Sequence[SectionPlan], bounds_the_rest: bool) -> None:
        """Keep those of these plans that are cheaper than the best so far.

        `bounds_the_rest` says that all prices still to be tried are lower, so that these plans bound theirs.
        """
        if not plans:
            return
        owning = self._life_cycle.battery_cost(plans)
        cost = self._life_cycle.other_cost(plans) + owning
        for position, plan, plan_cost in zip(positions, plans, cost, strict=True):
            if plan_cost < self._best_cost[position]:
                self.best[position] = plan
                self._best_cost[position] = plan_cost
        if bounds_the_rest:
            self._least_owning[positions] = np.where(np.isfinite(cost), owning, self._least_owning[positions])
            self._may_be_saved[positions] &= np.isfinite(cost)


def _fails_once_used(plan: SectionPlan) -> bool:
    return bool(plan.assets.placement and plan.failure and plan.failure.violation.year > 0)
