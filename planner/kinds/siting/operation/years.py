"""The unit of work: operating placements of batteries in one section and one future. It runs in a thread or on Dask."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import settle_wear, wear_from_cycles
from planner.kinds.siting.inputs.investments import NEVER, Upgrades
from planner.kinds.siting.operation.conditions import Conditions
from planner.study.battery import battery_of
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Placement, SetPoints, Until, Violation, YearlyOperation

_NOTICEABLE_SHARE = 1e-3  # of the plants' yearly energy; less curtailment than this calls for no upgrade


class Assets(NamedTuple):
    """The part of an alternative that lies in one section."""

    placement: Placement
    upgrades: Upgrades


class OperatedYears(NamedTuple):
    """How a assets fares in a conditions."""

    cost: np.ndarray  # [year]; NaN where infeasible or not solved
    violation: Violation | None
    built_year: tuple[int, ...]  # from 0, for each of the assets's upgrades; or NEVER
    cycles: np.ndarray | None  # [battery, year], where they depend on the network: its dispatch, with ageing
    by_ipopt: int


def operate(conditions: Conditions, all_assets: Sequence[Assets]) -> list[OperatedYears]:
    """The outcome of each assets."""
    return Operator(conditions).outcomes(all_assets)


class Operator:
    """Operates all_assets in a conditions, building upgrades as they are needed and ageing the batteries."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions, self.battery = conditions, battery_of(conditions.storage)
        self.years = len(conditions.cases[()].load_factor)
        self._dispatchers: dict[Upgrades, PriceDriven | NetworkAware] = {}
        self._known: dict[tuple[Placement, Upgrades, Until, int, bytes], YearlyOperation] = {}

    def dispatcher(self, built: Upgrades) -> PriceDriven | NetworkAware:
        """What operates the section with these upgrades in place."""
        if built not in self._dispatchers:
            conditions, case = self.conditions, self.conditions.cases[built]
            self._dispatchers[built] = (
                NetworkAware(case, self.battery, conditions.engine)
                if conditions.schedule is None
                else PriceDriven(case, conditions.schedule, conditions.engine)
            )
        return self._dispatchers[built]

    def outcomes(self, all_assets: Sequence[Assets]) -> list[OperatedYears]:
        """The outcome of each assets. Without upgrades or ageing, any one violation settles a verdict."""
        dispatcher = self.dispatcher(())
        if len(self.conditions.cases) == 1 and isinstance(dispatcher, PriceDriven):
            operations = dispatcher.operate([placement for placement, _ in all_assets], Until.ANY_VIOLATION)
            return [OperatedYears(each.cost, each.violation, (), None, each.by_ipopt) for each in operations]
        plain = len(self.conditions.cases) == 1 and not self.conditions.storage.ageing
        return [self.outcome(assets, Until.ANY_VIOLATION if plain else Until.FIRST_VIOLATION) for assets in all_assets]

    def outcome(self, assets: Assets, until: Until) -> OperatedYears:
        """One assets, with the health that its own cycles leave."""
        shape = (len(assets.placement), self.years)
        if self.conditions.schedule is not None or not self.conditions.storage.ageing or not assets.placement:
            return self._with_upgrades(assets, np.ones(shape), until)._replace(cycles=None)

        def cycles_at(health: np.ndarray) -> np.ndarray:
            outcome = self._with_upgrades(assets, health, until)
            assert outcome.cycles is not None
            # The years from a violation on were not operated, and bear on nothing.
            return np.where(np.isnan(outcome.cost), health * self.conditions.days_per_year, outcome.cycles)

        wear = settle_wear(self.conditions.storage, shape, cycles_at, self.conditions.days_per_year)
        return self._with_upgrades(assets, wear.health, until)._replace(cycles=cycles_at(wear.health))

    def health(self, assets: Assets, outcome: OperatedYears) -> np.ndarray:
        """`[battery, year]`, for network-aware dispatch."""
        if outcome.cycles is None:
            return np.ones((len(assets.placement), self.years))
        return wear_from_cycles(self.conditions.storage, outcome.cycles, self.conditions.days_per_year).health

    def trace(self, assets: Assets, outcome: OperatedYears) -> tuple[SetPoints, np.ndarray]:
        """Every interval's set-points, and the yearly cost that they give."""
        stages = [standing(assets, outcome, year) for year in range(self.years)]
        health = self.health(assets, outcome)
        runs = {
            built: self._remembered(assets.placement, built, health, Until.END, stages.index(built))
            for built in set(stages)
        }
        traces = [runs[built].trace or () for built in stages]
        fields = zip(*([each[year] for each in trace] for year, trace in enumerate(traces)), strict=True)
        return SetPoints(*map(np.array, fields)), np.array(
            [runs[built].cost[year] for year, built in enumerate(stages)]
        )

    def _with_upgrades(self, assets: Assets, health: np.ndarray, until: Until) -> OperatedYears:
        """Operate year after year, building upgrades as they are needed."""
        built: Upgrades = ()
        built_year, year = dict.fromkeys(assets.upgrades, NEVER), 0
        operation = self._remembered(assets.placement, built, health, until, year)
        cost, drawn_h, by_ipopt = operation.cost, operation.drawn_h, operation.by_ipopt
        while needed := self._next_upgrades(assets, built, year, health, until):
            built, year = needed
            operation = self._remembered(assets.placement, built, health, until, year)
            built_year |= {upgrade: year for upgrade in built if built_year[upgrade] == NEVER}
            cost = np.r_[cost[:year], operation.cost[year:]]
            if drawn_h is not None and operation.drawn_h is not None:
                drawn_h = np.hstack([drawn_h[:, :year], operation.drawn_h[:, year:]])
            by_ipopt += operation.by_ipopt
        if operation.violation:
            cost = np.where(np.arange(self.years) < operation.violation.year, cost, np.nan)
        cycles = None if drawn_h is None else drawn_h / self.battery.usable_h
        return OperatedYears(cost, operation.violation, tuple(built_year.values()), cycles, by_ipopt)

    def _next_upgrades(
        self, assets: Assets, built: Upgrades, since: int, health: np.ndarray, until: Until
    ) -> tuple[Upgrades, int] | None:
        """The cheapest larger set of upgrades that helps in the first year of need, and that year.

        A year needs one if a limit breaks in it, or if the upgrade would spare plants from being curtailed.
        """
        larger = [each for each in self.conditions.cases if set(built) < set(each) <= set(assets.upgrades)]
        now, case = self._remembered(assets.placement, built, health, until, since), self.conditions.cases[()]
        violation_year, years = now.violation.year if now.violation else self.years, np.arange(self.years)
        noticeable_mwh = _NOTICEABLE_SHARE * case.prices.hours @ case.plant_mw @ case.plants.curtailable
        if larger and now.curtailed_mwh is not None and (now.curtailed_mwh > noticeable_mwh).any():
            first_years = {}
            for more in larger:
                then = self._remembered(assets.placement, more, health, until, since)
                spared_mwh = now.curtailed_mwh - (0 if then.curtailed_mwh is None else then.curtailed_mwh)
                helps = (spared_mwh > noticeable_mwh) & np.isfinite(then.cost) & (years >= since)
                first_years[more] = int(years[helps].min(initial=violation_year))
            if min(first_years.values()) < violation_year:
                return min(first_years.items(), key=lambda pair: pair[1])
        if not (larger and now.violation):
            return None
        for more in larger:
            violation = self._remembered(assets.placement, more, health, until, violation_year).violation
            if not violation or violation.year > violation_year:
                break
        return more, violation_year

    def _remembered(
        self, placement: Placement, built: Upgrades, health: np.ndarray, until: Until, year: int
    ) -> YearlyOperation:
        """Choices with the same placement share their first years, and come one after another."""
        key = (placement, built, until, year, health.tobytes())
        if key not in self._known:
            self._known = {old: operation for old, operation in self._known.items() if old[0] == placement}
            self._known[key] = self._operate(placement, built, health, until, year)
        return self._known[key]

    def _operate(
        self, placement: Placement, built: Upgrades, health: np.ndarray, until: Until, year: int
    ) -> YearlyOperation:
        dispatcher = self.dispatcher(built)
        if isinstance(dispatcher, PriceDriven):
            return dispatcher.operate([placement], until, year)[0]
        return dispatcher.operate(placement, health, until, year)


def standing(assets: Assets, outcome: OperatedYears, year: int) -> Upgrades:
    """The upgrades in place in a year."""
    return tuple(each for each, built in zip(assets.upgrades, outcome.built_year, strict=True) if NEVER < built <= year)
