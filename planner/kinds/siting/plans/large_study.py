"""The two planners of a large study's calendar. Each leaves out years of operation that no cheapest path comes near.

What they assume of those years only decides what is operated. It never becomes the cost of a plan.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.single_years import OperatedYear, WantedYear
from planner.kinds.siting.plans.end_years import EndYears
from planner.kinds.siting.plans.life_cycle import LifeCycle
from planner.kinds.siting.plans.planner import InEachState, SectionPlanner
from planner.kinds.siting.plans.section_plans import Failure, SectionPlan
from planner.kinds.siting.plans.timing import cheapest_paths

_SAFETY_FACTOR = 2  # on what an upgrade has been seen to save
_SHARE_OF_THE_CORRECTION = 0.25  # by which an estimate may be off even where its correction does not drift


class EstimatingPlanner(SectionPlanner):
    """Plans from the first and the last year of the calendar.

    Batteries are operated with every set of upgrades in the first year, which the futures usually share. They are not
    operated in the last year with an upgrade that is far from paying, unless they break a limit without it.
    """

    def __init__(self, model: OperatingModel, ledger: Ledger, ends: EndYears) -> None:
        super().__init__(model, ledger.with_runner(ends))
        self._ends = ends
        self.left_out: set[int] = set()  # the upgrades that some batteries were not given in some last year

    def plans_by_state(self, wanted: Sequence[InEachState], description: str) -> list[list[SectionPlan]]:
        """Without the states of upgrades that cannot pay."""
        self._ends.operate_typical_days(wanted)
        self._ends.operate(year for each in wanted for year in _telling_years(*each))
        promising = [(conditions, self._promising(conditions, own)) for conditions, own in wanted]
        by_state = super().plans_by_state(promising, description)
        pairs = list(zip(wanted, promising, by_state, strict=True))
        chosen = [every if any(plan.failures for plan in plans) else some for every, some, plans in pairs]
        for (_, every), (_, some) in zip(wanted, chosen, strict=True):
            self.left_out |= _upgrades_in(every) - _upgrades_in(some)
        return super().plans_by_state(chosen, description)

    def _promising(self, conditions: Conditions, by_state: list[Assets]) -> list[Assets]:
        if not _may_leave_out(conditions, by_state):
            return by_state
        hopeless = {upgrade for upgrade in _upgrades_in(by_state) if self._cannot_pay(conditions, by_state, upgrade)}
        return [each for each in by_state if hopeless.isdisjoint(each.in_service(0))]

    def _cannot_pay(self, conditions: Conditions, by_state: list[Assets], upgrade: int) -> bool:
        """Whether, added to any state, it saves less in each year than building it one year later would."""
        building_cost = self.life_cycle.building_cost[upgrade]
        yearly_cost = (building_cost - np.r_[building_cost[1:], 0]) / self.life_cycle.discount
        for greater in (each for each in by_state if upgrade in each.in_service(0)):
            lesser = greater._replace(built=tuple(each for each in greater.built if each[0] != upgrade))
            if not (self._most_saved(conditions, lesser, greater) < yearly_cost).all():
                return False
        return True

    def _most_saved(self, conditions: Conditions, lesser: Assets, greater: Assets) -> np.ndarray:
        """What operation may cost less with one more upgrade, `[year]`; NaN if any of these figures is infeasible.

        most = 2 * (the saving on the calendar in the first year
                    + how far that saving changes by the last year, without batteries
                    + how far it changes on typical days, with them)
        """
        known, last = self._ends.years.known, conditions.years - 1

        def saved_without_batteries(year: int) -> float:
            before, after = (known(conditions, Assets((), each.built), year).cost for each in (lesser, greater))
            return before - after

        in_first_year = known(conditions, lesser, 0).cost - known(conditions, greater, 0).cost
        change_without_batteries = abs(saved_without_batteries(last) - saved_without_batteries(0))
        typical = self._ends.on_typical_days(conditions, lesser).cost
        typical = typical - self._ends.on_typical_days(conditions, greater).cost
        return _SAFETY_FACTOR * (np.maximum(in_first_year, 0) + change_without_batteries + np.abs(typical - typical[0]))


def _may_leave_out(conditions: Conditions, by_state: Sequence[Assets]) -> bool:
    return bool(by_state[0].placement) and len(by_state) > 1 and not conditions.today.has_equal_years


def _telling_years(conditions: Conditions, by_state: Sequence[Assets]) -> list[WantedYear]:
    """Those that show which upgrades cannot pay, and those that are needed whatever they show."""
    ends = 0, conditions.years - 1
    if not _may_leave_out(conditions, by_state):
        return list(product([conditions], by_state, ends))
    in_both_years = [by_state[0], *(Assets((), each.built) for each in by_state)]
    return [*product([conditions], by_state, [0]), *product([conditions], in_both_years, ends)]


def _upgrades_in(by_state: Sequence[Assets]) -> set[int]:
    return {upgrade for each in by_state for upgrade in each.in_service(0)}


class ConfirmingPlanner(SectionPlanner):
    """Plans in which every year has been operated on the calendar, with its set-points kept for the tables.

    A year that is only estimated counts with the least that it may cost. The years on the cheapest path are operated,
    and the path is sought again, until it holds no such year.
    """

    def __init__(self, model: OperatingModel, ledger: Ledger, ends: EndYears) -> None:
        super().__init__(model, ledger.with_runner(ends.in_every_year))
        self._ends = ends
        self._estimating = SectionPlanner(model, ledger.with_runner(ends))

    def plans_by_state(self, wanted: Sequence[InEachState], description: str) -> list[list[SectionPlan]]:
        """A year that was not operated has no cost, so that no path can take it."""
        estimated = self._estimating.plans_by_state(wanted, description)
        searches = [
            _PathSearch(conditions, plans, self._ends, self.life_cycle)
            for (conditions, _), plans in zip(wanted, estimated, strict=True)
        ]
        while open_years := [(search, *each) for search in searches for each in search.estimated_on_path()]:
            years = [(search.conditions, search.plans[state].assets, year) for search, state, year in open_years]
            self._ends.years.operate(years, description, keeps_set_points=True)
            for (search, state, year), each in zip(open_years, years, strict=True):
                search.enter(state, year, self._ends.years.known(*each))
        return [search.operated_plans() for search in searches]


class _PathSearch:
    """One placement's plan in each network state, with estimates that are replaced year by year."""

    def __init__(
        self, conditions: Conditions, estimated: Sequence[SectionPlan], ends: EndYears, life_cycle: LifeCycle
    ) -> None:
        self.conditions = conditions
        self.plans = [plan._replace(cost=plan.cost.copy(), cycles=np.array(plan.cycles)) for plan in estimated]
        self._life_cycle = life_cycle
        self._is_estimated = np.zeros((len(estimated), conditions.years), dtype=bool)
        self._doubt = np.zeros(self._is_estimated.shape)  # present cost
        for state, plan in enumerate(estimated):
            if ends.is_estimated(conditions, plan.assets):
                typical = ends.on_typical_days(conditions, plan.assets)
                self._is_estimated[state] = True
                self._doubt[state] = self._doubt_of(plan, plan._replace(cost=typical.cost, cycles=typical.cycles))

    def _doubt_of(self, estimated: SectionPlan, typical: SectionPlan) -> np.ndarray:
        """How far each year may be off: all by which the correction drifts, and a share of the correction itself."""
        life_cycle = self._life_cycle
        correction = (life_cycle.steering_cost(estimated) - life_cycle.steering_cost(typical)) / life_cycle.discount
        return (np.ptp(correction) + _SHARE_OF_THE_CORRECTION * np.abs(correction).max()) * life_cycle.discount

    def estimated_on_path(self) -> list[tuple[int, int]]:
        """The state and the year of each estimate on the path that may be the cheapest."""
        least_cost = np.array(list(map(self._life_cycle.steering_cost, self.plans))) - self._doubt * self._is_estimated
        states = [plan.assets.in_service(0) for plan in self.plans]
        path = cheapest_paths(states, least_cost[None], self._life_cycle.building_cost)[0]
        return [(state, year) for year, state in enumerate(path.tolist()) if self._is_estimated[state, year]]

    def enter(self, state: int, year: int, operated: OperatedYear) -> None:
        """Put an operated year in place of its estimate."""
        plan = self.plans[state]
        assert plan.cycles is not None
        plan.cost[year], plan.cycles[:, year] = operated.cost, operated.cycles
        self._is_estimated[state, year] = False
        if operated.violation:
            failures = [*plan.failures, Failure(self.conditions, plan.assets, operated.violation)]
            self.plans[state] = plan._replace(failures=tuple(sorted(failures, key=lambda each: each.violation.year)))

    def operated_plans(self) -> list[SectionPlan]:
        """The plans without the years that are still estimated."""
        pairs = zip(self.plans, self._is_estimated, strict=True)
        return [plan._replace(cost=np.where(is_estimated, np.nan, plan.cost)) for plan, is_estimated in pairs]
