"""From parts to plans: the year of each upgrade and the wear price, both at least life-cycle cost."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from planner.kinds.siting.inputs.reinforcements import Upgrades
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.plans.full_duty import spare_runs_at_lowest_price
from planner.kinds.siting.plans.life_cycle import LifeCycle
from planner.kinds.siting.plans.section_plans import Failure, Part, SectionPlan
from planner.kinds.siting.plans.timing import cheapest_paths
from planner.kinds.siting.plans.wear_trials import WearTrials

_MOST_WEAR_TRIALS = 7  # beyond the lowest price

Wanted = tuple[Conditions, Part]
InEachState = tuple[Conditions, list[Assets]]  # one placement with each set of upgrades, each after its subsets
_Item = TypeVar("_Item", Assets, Part)


@dataclass
class _Timing:
    """A part whose upgrades are being timed."""

    conditions: Conditions
    states: list[Upgrades]  # that it can be in
    by_state: list[SectionPlan]  # with each of them standing from the first year on
    plan: SectionPlan  # along the cheapest path so far


class SectionPlanner:
    """Makes the plans of parts from the ledger's years of operation, and remembers them."""

    def __init__(self, model: OperatingModel, ledger: Ledger) -> None:
        self.model = model
        self.ledger = ledger
        self.life_cycle = LifeCycle(model)
        self._stretches: dict[Conditions, list[Conditions]] = {}
        self._plans: dict[Wanted, SectionPlan] = {}

    def add_stretch(self, stretch: OperatingModel) -> None:
        """From now on a year is feasible only if these days are, too. They cost nothing."""
        for own, added in zip(self.model.conditions, stretch.conditions, strict=True):
            pairs = zip(map(self.ledger.shared, own), map(self.ledger.shared, added), strict=True)
            for conditions, stretch_conditions in dict.fromkeys(pairs):
                self._stretches.setdefault(conditions, []).append(stretch_conditions)
        self._plans.clear()

    def plans(self, conditions: Conditions, parts: Sequence[Part]) -> list[SectionPlan]:
        """The plans of parts that have been planned."""
        return [self._plans[conditions, part] for part in parts]

    def plan(self, parts: Mapping[Conditions, Sequence[Part]], description: str) -> None:
        """Plan these parts at each wear price that could pay, and keep the plan of least life-cycle cost."""
        wanted = [(each, part) for each, own in parts.items() for part in own if (each, part) not in self._plans]
        lowest_price, *higher_prices = self.model.wear_prices_per_mwh
        resting_price = self.model.resting_price_per_mwh
        plans = self._plans_at(wanted, [lowest_price] * len(wanted), description)
        if plans and (higher_prices or resting_price):
            trials = WearTrials(self.life_cycle, plans, resting_price)
            # A few typical days allow only a few different dispatches, so finer prices pay on the calendar alone.
            is_fine = self.model.inputs.days.is_calendar
            for _ in range(_MOST_WEAR_TRIALS):
                if not (prices := trials.next_prices(is_fine)):
                    break
                again = [wanted[position] for position in prices]
                tried = self._plans_at(again, list(prices.values()), f"{description}, at another price of wear")
                trials.enter(list(prices), tried)
            plans = trials.best
        self._plans.update(zip(wanted, plans, strict=True))

    def take_over(self, other: "SectionPlanner", wanted: Sequence[Wanted], description: str) -> None:
        """Have another planner plan these parts, and keep its plans in place of our own."""
        other.plan(_by_conditions(wanted), description)
        self._plans |= {(conditions, part): other.plans(conditions, [part])[0] for conditions, part in wanted}

    def _plans_at(self, wanted: Sequence[Wanted], wear_prices: Sequence[float], description: str) -> list[SectionPlan]:
        """Each part's plan at its wear price."""
        pairs = list(zip(wanted, wear_prices, strict=True))
        dated = [(each, _as_dated(part, price)) for (each, part), price in pairs if part.built is not None]
        to_time = [(each, price) for each, price in pairs if each[1].built is None]
        dated_plans = iter(self._dated_plans(dated, description))
        timed_plans = iter(self._timed_plans(to_time, description))
        return [next(timed_plans if part.built is None else dated_plans) for _, part in wanted]

    def _dated_plans(self, wanted: Sequence[tuple[Conditions, Assets]], description: str) -> list[SectionPlan]:
        """Batteries that age are operated through the horizon. All other plans share their years of operation."""
        storage, years = self.model.inputs.study.storage, self.model.inputs.years
        ageing = [(conditions, assets) for conditions, assets in wanted if storage.ageing and assets.placement]
        self._operate(ageing, description)
        plans = {each: self._plan_of(*each) for each in ageing}
        others = [each for each in wanted if each not in plans]
        stages = [(each, own.undated(stage.start), stage) for each, own in others for stage in own.stages(years)]
        self.operate_years(stages, description)
        return [plans.get(each) or self._pieced_together(*each) for each in wanted]

    def operate_years(self, wanted: Sequence[tuple[Conditions, Assets, Sequence[int]]], description: str) -> None:
        """Operate undated assets in some years on the model's days, and where they pass, on the added days."""
        self.ledger.operate_years(wanted, description)
        on_stretches = [
            (stretch, self._for_stretch(undated), [year for year in years if np.isfinite(cost[year])])
            for conditions, undated, years in wanted
            for cost in [self.ledger.years_of(conditions, undated).cost]
            for stretch in self._stretches.get(conditions, ())
        ]
        self.ledger.operate_years(on_stretches, "Trying the alternatives on the added days")

    def failure_in(self, conditions: Conditions, assets: Assets, year: int) -> Failure | None:
        """What discards a year of these assets that `operate_years` has made known, if anything."""
        undated = assets.undated(year)
        if violation := self.ledger.years_of(conditions, undated).violations.get(year):
            return Failure(conditions, assets, violation)
        for stretch in self._stretches.get(conditions, ()):
            if violation := self.ledger.years_of(stretch, self._for_stretch(undated)).violations.get(year):
                return Failure(stretch, self._for_stretch(assets), violation)
        return None

    def _pieced_together(self, conditions: Conditions, assets: Assets) -> SectionPlan:
        cost, cycles = np.empty(conditions.years), np.zeros((len(assets.placement), conditions.years))
        for stage in assets.stages(conditions.years):
            known, years = self.ledger.years_of(conditions, assets.undated(stage.start)), slice(stage.start, stage.stop)
            cost[years] = known.cost[years]
            cycles[assets.has_battery(stage.start), years] = known.cycles[:, years]
        failures = tuple(filter(None, (self.failure_in(conditions, assets, year) for year in range(conditions.years))))
        cost[[each.violation.year for each in failures]] = np.nan
        return SectionPlan(assets, cost, cycles if conditions.schedule is None else None, failures)

    def _timed_plans(self, wanted: Sequence[tuple[Wanted, float]], description: str) -> list[SectionPlan]:
        """Each placement is operated in each network state that its part allows, and takes the cheapest path."""
        in_each_state = [
            (conditions, [_standing_throughout(part, state, price) for state in _states_of(conditions, part)])
            for (conditions, part), price in wanted
        ]
        by_state = self.plans_by_state(in_each_state, description)
        if not self.model.inputs.reinforcements:
            return [plan for (plan,) in by_state]
        timings = [
            _Timing(conditions, [plan.assets.in_service(0) for plan in plans], plans, plans[0])
            for (conditions, _), plans in zip(in_each_state, by_state, strict=True)
        ]
        self._time(timings)
        self._age_along_paths(timings, description)
        return [each.plan for each in timings]

    def plans_by_state(self, wanted: Sequence[InEachState], description: str) -> list[list[SectionPlan]]:
        """The plans among which each path is sought. In each, one set of upgrades stands from the first year on."""
        self._operate([(conditions, each) for conditions, own in wanted for each in own], description)
        return [[self._plan_of(conditions, each) for each in own] for conditions, own in wanted]

    def _time(self, timings: Sequence[_Timing]) -> None:
        """Put each plan on its cheapest path. Parts with the same states are timed together."""
        alike: dict[tuple[Upgrades, ...], list[_Timing]] = {}
        for timing in (each for each in timings if len(each.states) > 1):
            alike.setdefault(tuple(timing.states), []).append(timing)
        for states, group in alike.items():
            operating = np.array([list(map(self.life_cycle.steering_cost, each.by_state)) for each in group])
            paths = cheapest_paths(states, operating, self.life_cycle.building_cost)
            for timing, path in zip(group, paths, strict=True):
                timing.plan = _along(timing.by_state, path)

    def _age_along_paths(self, timings: Sequence[_Timing], description: str) -> None:
        """Operate again, along its path, each plan whose batteries' health depends on the states before.

        Where such a plan then fails, the cycles before an upgrade are to blame, and a path that builds it earlier is
        sought. That ends at the latest when the upgrade stands from the first year, which is known to be feasible.
        """
        while timings := [each for each in timings if _ages_across_states(each.conditions, each.plan)]:
            self._operate([(each.conditions, each.plan.assets) for each in timings], f"{description}, as they age")
            failed = []
            for timing in timings:
                timing.plan = self._plan_of(timing.conditions, timing.plan.assets)
                if timing.plan.failure and _bring_forward(timing, timing.plan.failure.violation.year):
                    failed.append(timing)
            self._time(failed)
            timings = failed

    def _operate(self, wanted: Sequence[tuple[Conditions, Assets]], description: str) -> None:
        """Operate these assets on the model's days, and then on the added days unless they have failed all years."""
        spare_runs_at_lowest_price(self.model, self.ledger, _by_conditions(wanted), description)
        self.ledger.operate(_by_conditions(wanted), description)
        on_stretches = [
            (stretch, self._for_stretch(assets))
            for conditions, assets in wanted
            for stretch in self._stretches.get(conditions, ())
            if np.isfinite(self.ledger.known(conditions)[assets].cost).any()
        ]
        self.ledger.operate(_by_conditions(on_stretches), "Trying the alternatives on the added days")

    def _for_stretch(self, assets: Assets) -> Assets:
        """Added days give only a verdict, which no wear price changes."""
        return assets._replace(wear_price_per_mwh=self.model.wear_prices_per_mwh[0] if assets.placement else 0.0)

    def _plan_of(self, conditions: Conditions, assets: Assets) -> SectionPlan:
        """How assets that have been operated fare on the model's days and the added days together."""
        cost, violations, cycles, *_ = self.ledger.known(conditions)[assets]
        failures = [Failure(conditions, assets, violation) for violation in violations]
        if conditions in self._stretches and np.isfinite(cost).any():
            tried = self._for_stretch(assets)
            for stretch in self._stretches[conditions]:
                operated = self.ledger.known(stretch)[tried]
                cost = np.where(np.isnan(operated.cost), np.nan, cost)
                failures += [Failure(stretch, tried, violation) for violation in operated.violations]
            failures.sort(key=lambda each: (each.violation.year, not each.violation.proven, -each.violation.excess))
        return SectionPlan(assets, cost, cycles, tuple(failures))


def _by_conditions(wanted: Iterable[tuple[Conditions, _Item]]) -> dict[Conditions, list[_Item]]:
    grouped: dict[Conditions, list[_Item]] = {}
    for conditions, item in wanted:
        grouped.setdefault(conditions, []).append(item)
    return grouped


def _states_of(conditions: Conditions, part: Part) -> list[Upgrades]:
    """The sets of upgrades that the part can have in service, each after its subsets."""
    if not part.upgrades:
        return [()]
    return [state for state in conditions.cases if set(state) <= set(part.upgrades)]


def _as_dated(part: Part, wear_price: float) -> Assets:
    return Assets(part.placement, part.built or (), wear_price if part.placement else 0.0, part.terms)


def _standing_throughout(part: Part, state: Upgrades, wear_price: float) -> Assets:
    built = tuple((upgrade, 0) for upgrade in state) if state else ()
    return Assets(part.placement, built, wear_price if part.placement else 0.0)


def _along(by_state: list[SectionPlan], path: np.ndarray) -> SectionPlan:
    """The plan that is in state `path[year]` in each year, pieced together from those states' plans."""
    years = np.arange(len(path))
    first_year: dict[int, int] = {}
    for year, state in enumerate(path.tolist()):
        for upgrade, _ in by_state[state].assets.built:
            first_year.setdefault(upgrade, year)
    assets = by_state[0].assets._replace(built=tuple(sorted(first_year.items())))
    cost = np.array([plan.cost for plan in by_state])[path, years]
    cycles = None if by_state[0].cycles is None else np.array([plan.cycles for plan in by_state])[path, :, years].T
    on_path = [
        failure
        for state, plan in enumerate(by_state)
        for failure in plan.failures
        if path[failure.violation.year] == state
    ]
    return SectionPlan(assets, cost, cycles, tuple(sorted(on_path, key=lambda each: each.violation.year)))


def _ages_across_states(conditions: Conditions, plan: SectionPlan) -> bool:
    changes_state = any(year > 0 for _, year in plan.assets.built)
    return conditions.health_follows_dispatch and bool(plan.assets.placement) and changes_state and not plan.failures


def _bring_forward(timing: _Timing, failing_year: int) -> bool:
    """Forbid the year before the plan's last change of state up to this year. False if there is no such change."""
    assets = timing.plan.assets
    changed_in = max((year for _, year in assets.built if year <= failing_year), default=0)
    if not changed_in:
        return False
    before = timing.states.index(assets.in_service(changed_in - 1))
    cost = timing.by_state[before].cost.copy()
    cost[changed_in - 1] = np.nan
    timing.by_state[before] = timing.by_state[before]._replace(cost=cost)
    return True
