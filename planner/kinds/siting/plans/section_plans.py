"""The plan for one section in one future: the year of each upgrade, and how hard the batteries are run.

Both are chosen at least life-cycle cost, from the years of operation in the ledger.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import Wear, discount_factors, wear_from_cycles
from planner.appraisal.streams import Ownership
from planner.kinds.siting.inputs.investments import Upgrades, unit_ownership
from planner.kinds.siting.inputs.network_states import NetworkStates
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import Assets
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.timing import cheapest_paths
from solvers.opf.problem.case import Placement, Violation

_GAIN_WORTH_A_TRIAL = 1e-5  # of the batteries' price: a smaller gain is not worth operating them again


class Part(NamedTuple):
    """The part of an alternative that lies in one section."""

    placement: Placement
    upgrades: Upgrades  # those that may be built


def parts_of(alternative: Alternative, network: NetworkStates) -> list[Part]:
    """An alternative's part in each section."""
    placements: list[Placement] = [()] * len(network.sections)
    upgrades: list[Upgrades] = [()] * len(network.sections)
    for bus, power_mw in alternative.units:
        placements[network.section_of(bus)] += ((network.node_of(bus), power_mw),)
    for upgrade in alternative.upgrades:
        upgrades[network.section_of_upgrade[upgrade]] += (upgrade,)
    return list(map(Part, placements, upgrades))


class Failure(NamedTuple):
    """Why a plan is discarded: these assets cannot be operated under these conditions."""

    conditions: Conditions
    assets: Assets
    violation: Violation


class SectionPlan(NamedTuple):
    """What is built in a section and when, and how it fares."""

    assets: Assets
    cost: np.ndarray  # [year]: of operation; NaN where infeasible
    cycles: np.ndarray | None  # [battery, year]; None under analytic dispatch
    failures: tuple[Failure, ...]  # the earliest first

    @property
    def failure(self) -> Failure | None:
        """What discards the plan, if anything."""
        return self.failures[0] if self.failures else None


Parts = Mapping[Conditions, Sequence[Part]]
Plans = dict[Conditions, dict[Part, SectionPlan]]


class SectionPlanner:
    """Makes the plans of parts, and remembers them."""

    def __init__(self, model: OperatingModel, ledger: Ledger) -> None:
        self.model = model
        self.ledger = ledger
        inputs = model.inputs
        self._discount = discount_factors(inputs.study.horizon.discount_rate, inputs.years)
        each_year = np.arange(inputs.years)
        building = [each.cash_flow(each_year, inputs.years) @ self._discount for each in inputs.reinforcements]
        self._building_cost = np.reshape(building, (-1, inputs.years))  # [upgrade, year]: present
        self._stretches: dict[Conditions, list[Conditions]] = {}
        self._plans: Plans = {}

    def add_stretch(self, stretch: OperatingModel) -> None:
        """From now on a year is feasible only if these days are, too. They cost nothing."""
        for own, added in zip(self.model.conditions, stretch.conditions, strict=True):
            pairs = zip(map(self.ledger.shared, own), map(self.ledger.shared, added), strict=True)
            for conditions, stretch_conditions in dict.fromkeys(pairs):
                self._stretches.setdefault(conditions, []).append(stretch_conditions)
        self._plans.clear()

    def plans(self, conditions: Conditions, parts: Sequence[Part]) -> list[SectionPlan]:
        """The plans of parts that have been planned."""
        return list(map(self._plans[conditions].__getitem__, parts))

    def plan(self, wanted: Parts, description: str) -> None:
        """Plan these parts at each wear price that could pay, and keep the plan of least life-cycle cost.

        A higher wear price cannot lower the cost of operation, only that of owning the batteries. So it is tried only
        where owning them could still become cheaper: at all, for the highest price; and for those in between, by as
        much as the highest has shown.
        """
        lowest_price, *higher_prices = self.model.wear_prices_per_mwh
        new = {
            conditions: [part for part in parts if part not in self._plans.setdefault(conditions, {})]
            for conditions, parts in wanted.items()
        }
        boldest = self._plans_at(new, lowest_price, description)
        best = {conditions: dict(plans) for conditions, plans in boldest.items()}
        gentlest = {
            conditions: {part: plan._replace(cycles=0 * np.asarray(plan.cycles)) for part, plan in plans.items()}
            for conditions, plans in (boldest.items() if higher_prices else ())
        }
        for price in reversed(higher_prices):
            hopeful = {each: self._could_gain(boldest[each], gentlest[each], best[each]) for each in best}
            tried = self._plans_at(hopeful, price, f"{description}, with wear at {price:.3g} per MWh")
            for conditions, plans in tried.items():
                best[conditions] |= self._cheaper(plans, best[conditions])
                if price == higher_prices[-1]:
                    gentlest[conditions] |= {part: plan for part, plan in plans.items() if not plan.failures}
        for conditions, plans in best.items():
            self._plans[conditions] |= plans

    def battery_ownership(self, plans: Sequence[SectionPlan]) -> Ownership:
        """The streams of each plan's batteries together, `[plan, year]`."""
        power_mw = np.zeros((len(plans), max(len(plan.assets.placement) for plan in plans)))
        for row, plan in enumerate(plans):
            power_mw[row, : len(plan.assets.placement)] = [mw for _, mw in plan.assets.placement]
        owned = unit_ownership(self.model.inputs.study.storage, power_mw, self._wear(plans, power_mw.shape[1]))
        return owned.mapped(owned.initial.sum(axis=1), lambda amount: amount.sum(axis=1))

    def health(self, plan: SectionPlan) -> np.ndarray:
        """The share of the new usable energy that each battery has in each year, `[battery, year]`."""
        batteries = len(plan.assets.placement)
        return np.broadcast_to(self._wear([plan], batteries).health, (1, batteries, len(plan.cost)))[0]

    def _wear(self, plans: Sequence[SectionPlan], batteries: int) -> Wear:
        """By the cycles that were run. It broadcasts against `[plan, battery]`."""
        model = self.model
        if model.schedule is not None:
            return model.schedule.wear
        cycles = np.zeros((len(plans), batteries, model.inputs.years))
        for row, plan in enumerate(plans):
            cycles[row, : len(plan.assets.placement)] = plan.cycles
        return wear_from_cycles(model.inputs.study.storage, cycles, model.days_per_year)

    def _cost_without_batteries(self, plans: Sequence[SectionPlan]) -> np.ndarray:
        """The present cost of operation and upgrades, `[plan]`; infinite where infeasible."""
        upgrades = [sum(self._building_cost[built] for built in plan.assets.built) for plan in plans]
        return np.nan_to_num(np.array([plan.cost for plan in plans]) @ self._discount + upgrades, nan=np.inf)

    def _life_cycle_cost(self, plans: Sequence[SectionPlan]) -> np.ndarray:
        return self._cost_without_batteries(plans) + self.battery_ownership(plans).total @ self._discount

    def _could_gain(
        self, boldest: dict[Part, SectionPlan], gentlest: dict[Part, SectionPlan], best: dict[Part, SectionPlan]
    ) -> list[Part]:
        """The parts for which the least cost of operation and the least cost of ownership would beat the best."""
        parts = [part for part in best if part.placement]
        if not parts:
            return []
        least_owned = self.battery_ownership([gentlest[part] for part in parts])
        bound = self._cost_without_batteries([boldest[part] for part in parts]) + least_owned.total @ self._discount
        so_far = self._life_cycle_cost([best[part] for part in parts])
        could_gain = bound + _GAIN_WORTH_A_TRIAL * least_owned.initial < so_far
        # Fewer cycles leave an ageing battery more capacity, which may save a plan that fails after its first year.
        ageing = self.model.inputs.study.storage.ageing
        if ageing and ageing.fade_per_cycle:
            is_untried = np.array([gentlest[part].assets == boldest[part].assets for part in parts])
            could_gain |= np.isinf(bound) & (is_untried | np.isfinite(so_far))
        return [part for part, could in zip(parts, could_gain, strict=True) if could]

    def _cheaper(self, tried: dict[Part, SectionPlan], best: dict[Part, SectionPlan]) -> dict[Part, SectionPlan]:
        if not tried:
            return {}
        is_cheaper = self._life_cycle_cost(list(tried.values())) < self._life_cycle_cost([best[each] for each in tried])
        return {part: plan for (part, plan), cheaper in zip(tried.items(), is_cheaper, strict=True) if cheaper}

    def _plans_at(self, wanted: Parts, wear_price: float, description: str) -> Plans:
        """The plans at one wear price. Each placement is operated in each network state that its part allows."""
        in_each_state = {
            conditions: {
                part: [_standing_throughout(part, state, wear_price) for state in _states_of(conditions, part)]
                for part in parts
            }
            for conditions, parts in wanted.items()
        }
        self._operate(
            {each: [one for assets in by_part.values() for one in assets] for each, by_part in in_each_state.items()},
            description,
        )
        tables = {
            conditions: {part: [self._plan_of(conditions, each) for each in assets] for part, assets in by_part.items()}
            for conditions, by_part in in_each_state.items()
        }
        plans = {conditions: self._timed(conditions, by_part) for conditions, by_part in tables.items()}
        if self.model.inputs.reinforcements:
            self._age_along_paths(plans, tables, description)
        return plans

    def _operate(self, wanted: Mapping[Conditions, Sequence[Assets]], description: str) -> None:
        """Operate these assets on the model's days, and then on the added days unless they have failed all years."""
        self.ledger.operate(wanted, description)
        on_stretches: dict[Conditions, list[Assets]] = {}
        for conditions, assets in wanted.items():
            known = self.ledger.known(conditions)
            for stretch in self._stretches.get(conditions, ()):
                alive = [self._for_stretch(each) for each in assets if np.isfinite(known[each].cost).any()]
                on_stretches.setdefault(stretch, []).extend(alive)
        self.ledger.operate(on_stretches, "Trying the alternatives on the added days")

    def _for_stretch(self, assets: Assets) -> Assets:
        """Added days give only a verdict, which no wear price changes."""
        return assets._replace(wear_price_per_mwh=self.model.wear_prices_per_mwh[0])

    def _plan_of(self, conditions: Conditions, assets: Assets) -> SectionPlan:
        """How assets that have been operated fare on the model's days and the added days together."""
        cost, violations, cycles, _ = self.ledger.known(conditions)[assets]
        failures = [Failure(conditions, assets, violation) for violation in violations]
        if conditions in self._stretches and np.isfinite(cost).any():
            tried = self._for_stretch(assets)
            for stretch in self._stretches[conditions]:
                operated = self.ledger.known(stretch)[tried]
                cost = np.where(np.isnan(operated.cost), np.nan, cost)
                failures += [Failure(stretch, tried, violation) for violation in operated.violations]
            failures.sort(key=lambda each: (each.violation.year, not each.violation.proven, -each.violation.excess))
        return SectionPlan(assets, cost, cycles, tuple(failures))

    def _timed(self, conditions: Conditions, tables: dict[Part, list[SectionPlan]]) -> dict[Part, SectionPlan]:
        """Each part's cheapest path through its states. `tables` has its plan in each state that stands throughout."""
        plans = {part: table[0] for part, table in tables.items()}
        by_upgrades: dict[Upgrades, list[Part]] = {}
        for part in (part for part in tables if part.upgrades):
            by_upgrades.setdefault(part.upgrades, []).append(part)
        for parts in by_upgrades.values():
            operating = np.array([[self._steering_cost(plan) for plan in tables[part]] for part in parts])
            paths = cheapest_paths(_states_of(conditions, parts[0]), operating * self._discount, self._building_cost)
            plans |= {part: _along(tables[part], path) for part, path in zip(parts, paths, strict=True)}
        return plans

    def _steering_cost(self, plan: SectionPlan) -> np.ndarray:
        """`[year]`: with wear at its price, so that no upgrade is built for trading that only uses the battery up."""
        if plan.cycles is None:
            return plan.cost
        storage = self.model.inputs.study.storage
        usable_mwh = np.array([mw for _, mw in plan.assets.placement]) * storage.duration_h * storage.depth_of_discharge
        return plan.cost + plan.assets.wear_price_per_mwh * usable_mwh @ plan.cycles

    def _age_along_paths(
        self, plans: Plans, tables: dict[Conditions, dict[Part, list[SectionPlan]]], description: str
    ) -> None:
        """Operate again, along its path, each plan whose batteries' health depends on the states before.

        Where such a plan then fails, that year is struck from the state it was in, and the path is sought again.
        """
        waiting = [(conditions, part) for conditions in plans for part in plans[conditions]]
        while waiting := [(each, part) for each, part in waiting if _ages_across_states(each, plans[each][part])]:
            wanted: dict[Conditions, list[Assets]] = {}
            for conditions, part in waiting:
                wanted.setdefault(conditions, []).append(plans[conditions][part].assets)
            self._operate(wanted, f"{description}, as they age")
            failed = []
            for conditions, part in waiting:
                plan = plans[conditions][part] = self._plan_of(conditions, plans[conditions][part].assets)
                if plan.failure:
                    table = tables[conditions][part]
                    state = _states_of(conditions, part).index(plan.assets.in_service(plan.failure.violation.year))
                    table[state] = _with_failure(table[state], plan.failure)
                    plans[conditions] |= self._timed(conditions, {part: table})
                    failed.append((conditions, part))
            waiting = failed


def _states_of(conditions: Conditions, part: Part) -> list[Upgrades]:
    """The sets of upgrades that the part can have in service, each after its subsets."""
    if not part.upgrades:
        return [()]
    return [state for state in conditions.cases if set(state) <= set(part.upgrades)]


def _standing_throughout(part: Part, state: Upgrades, wear_price: float) -> Assets:
    built = tuple((upgrade, 0) for upgrade in state) if state else ()
    return Assets(part.placement, built, wear_price if part.placement else 0.0)


def _along(table: list[SectionPlan], path: np.ndarray) -> SectionPlan:
    """The plan that is in state `path[year]` in each year, pieced together from those states' plans."""
    years = np.arange(len(path))
    first_year: dict[int, int] = {}
    for year, state in enumerate(path.tolist()):
        for upgrade, _ in table[state].assets.built:
            first_year.setdefault(upgrade, year)
    assets = table[0].assets._replace(built=tuple(sorted(first_year.items())))
    cost = np.array([plan.cost for plan in table])[path, years]
    cycles = None if table[0].cycles is None else np.array([plan.cycles for plan in table])[path, :, years].T
    on_path = [
        failure
        for state, plan in enumerate(table)
        for failure in plan.failures
        if path[failure.violation.year] == state
    ]
    return SectionPlan(assets, cost, cycles, tuple(sorted(on_path, key=lambda each: each.violation.year)))


def _ages_across_states(conditions: Conditions, plan: SectionPlan) -> bool:
    changes_state = any(year > 0 for _, year in plan.assets.built)
    return conditions.health_follows_dispatch and bool(plan.assets.placement) and changes_state and not plan.failures


def _with_failure(plan: SectionPlan, failure: Failure) -> SectionPlan:
    cost = plan.cost.copy()
    cost[failure.violation.year] = np.nan
    return plan._replace(cost=cost, failures=(*plan.failures, failure))
