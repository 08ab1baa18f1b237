"""Dispatch: assets that do not change, operated through some years at a given battery health."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.inputs.reinforcements import Upgrades
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.cover import Cover, KnownNeeds
from planner.kinds.siting.operation.holding import NO_BOUNDS, Bounds, Holding, bounds_of, levels_at_starts_h
from planner.kinds.siting.operation.voltage_step import within_step_limit
from planner.study.battery import battery_of
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Placement, Until, YearlyOperation
from solvers.opf.year_by_year import joined_years
from solvers.storage.schedule import stored_energy_h


class Standing(NamedTuple):
    """What is in service in a section, and how hard its batteries are run."""

    placement: Placement
    upgrades: Upgrades = ()
    wear_price_per_mwh: float = 0.0


class Dispatcher:
    """Operates what stands in one section, under one set of conditions. It does not know when anything was bought.

    Normal operation lies at the core. Around it come the study's outages, and then its limit on the voltage step.
    """

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.battery = battery_of(conditions.storage)
        self._price_driven: dict[Upgrades, PriceDriven] = {}
        self._known_needs: tuple[Placement, KnownNeeds] = (), {}

    def operate(self, standing: Standing, years: slice, health: np.ndarray, until: Until) -> YearlyOperation:
        """The operation in these years, which it counts from 0. `health` is `[battery, year]`, of these years."""
        limit = self.conditions.step_limit
        if limit is None or not standing.placement:
            return self._with_outages(standing, years, health, until)

        def first_years(count: int, until: Until) -> YearlyOperation:
            return self._with_outages(standing, slice(years.start, years.start + count), health[:, :count], until)

        case = self.conditions.cases[standing.upgrades].in_years(years)
        return within_step_limit(limit, case, standing.placement, first_years, until)

    def operate_all(self, upgrades: Upgrades, placements: Sequence[Placement], until: Until) -> list[YearlyOperation]:
        """Many placements through the whole horizon, in one call of the engine. It is for analytic dispatch."""
        conditions, horizon = self.conditions, slice(0, self.conditions.years)
        new = [(Standing(each, upgrades), np.ones((len(each), conditions.years))) for each in placements]
        if conditions.step_limit:
            return [self.operate(standing, horizon, health, until) for standing, health in new]
        operations = self._all_normally(upgrades, placements, until)
        if self.conditions.screening is None:
            return operations
        return [
            self._holding(standing, horizon, health, until).on_schedule(operation, self.scheduled_h(standing, horizon))
            for (standing, health), operation in zip(new, operations, strict=True)
        ]

    def operate_normally(
        self, standing: Standing, years: slice, health: np.ndarray, until: Until, bounds: Bounds = NO_BOUNDS
    ) -> YearlyOperation:
        """As `operate`, for the intact network alone. Network dispatch keeps the stores within `bounds`."""
        count = years.stop - years.start
        if self.conditions.today.has_forecasts and count > 1:
            operations = []
            for year in range(count):
                own, of_horizon = slice(year, year + 1), slice(years.start + year, years.start + year + 1)
                operations.append(
                    self.operate_normally(standing, of_horizon, health[:, own], until, bounds.in_years(own))
                )
                if operations[-1].violation and until is not Until.END:
                    break
            return joined_years(operations, count)
        if self.conditions.schedule is None:
            is_repeated = bounds is NO_BOUNDS and (health == health[:, :1]).all()
            if count > 1 and is_repeated and self.conditions.cases[standing.upgrades].has_equal_years:
                first = self.operate_normally(standing, slice(years.start, years.start + 1), health[:, :1], until)
                return joined_years([first] * count, count)._replace(by_ipopt=first.by_ipopt)
            return self.network_aware(standing, years, bounds).operate(standing.placement, health, until)
        return self.price_driven(standing.upgrades, years).operate([standing.placement], until)[0]

    def price_driven(self, upgrades: Upgrades, years: slice) -> PriceDriven:
        """What operates some years under analytic dispatch. That of the whole horizon is kept for the next assets."""
        conditions = self.conditions
        assert conditions.schedule is not None
        is_whole = years == slice(0, conditions.years)
        if is_whole and upgrades in self._price_driven:
            return self._price_driven[upgrades]
        case = conditions.cases[upgrades].in_years(years)
        price_driven = PriceDriven(case, conditions.schedule[years], conditions.engine)
        if is_whole:
            self._price_driven[upgrades] = price_driven
        return price_driven

    def network_aware(self, standing: Standing, years: slice, bounds: Bounds = NO_BOUNDS) -> NetworkAware:
        """What operates some years under network dispatch."""
        conditions, wear_price = self.conditions, standing.wear_price_per_mwh
        case = conditions.cases[standing.upgrades].in_years(years)
        return NetworkAware(case, self.battery, conditions.engine, conditions.day_order, wear_price, *bounds)

    def cover(self, standing: Standing, years: slice, health: np.ndarray) -> Cover:
        """How what stands covers the study's outages in these years."""
        conditions, placement = self.conditions, standing.placement
        assert self.conditions.screening is not None
        usable_h = self.battery.usable_h * health.T
        if conditions.schedule is not None and conditions.storage.ageing:
            usable_h = self.scheduled_h(standing, years).max(axis=1)  # the schedule has the batteries' health in it
        if self._known_needs[0] != placement:
            self._known_needs = placement, {}
        span = range(years.start, years.stop)
        return Cover(
            self.conditions.screening,
            placement,
            standing.upgrades,
            span,
            self.battery,
            usable_h,
            self._known_needs[1],
        )

    def scheduled_h(self, standing: Standing, years: slice) -> np.ndarray:
        """MWh per MW that the analytic schedule leaves as each interval starts, `[year, interval, battery]`."""
        assert self.conditions.schedule is not None
        schedule, steps = np.atleast_3d(self.conditions.schedule[years]), self.conditions.today.steps_per_day
        by_battery = np.moveaxis(schedule, 2, 0)
        stored_h = stored_energy_h(by_battery.reshape(-1, steps), self.battery).reshape(by_battery.shape)
        start_h = levels_at_starts_h(np.moveaxis(stored_h, 0, 2), schedule, 24 / steps, self.battery)
        return np.broadcast_to(start_h, (*start_h.shape[:2], len(standing.placement)))

    def held_bounds(self, standing: Standing, year: int, health: np.ndarray) -> Bounds:
        """What network dispatch holds for outages in one year. `health` is `[battery]`."""
        screening = self.conditions.screening
        if screening is None or not standing.placement:
            return NO_BOUNDS
        years, key = slice(year, year + 1), (standing, year, health.tobytes())
        if screening.security.may_shed and key not in screening.shared:
            self._with_outages(standing, years, health[:, None], Until.END)
        cover = self.cover(standing, years, health[:, None])
        return bounds_of(cover, cover.firmness(None, in_full=True), screening.shared.get(key, 0.0))

    def _with_outages(self, standing: Standing, years: slice, health: np.ndarray, until: Until) -> YearlyOperation:
        screening = self.conditions.screening
        if screening is None:
            return self.operate_normally(standing, years, health, until)
        holding = self._holding(standing, years, health, until)
        if self.conditions.schedule is not None:
            operation = self.operate_normally(standing, years, health, until)
            return holding.on_schedule(operation, self.scheduled_h(standing, years))

        def normal(own: slice, bounds: Bounds, until: Until) -> YearlyOperation:
            of_horizon = slice(years.start + own.start, years.start + own.stop)
            return self.operate_normally(standing, of_horizon, health[:, own], until, bounds)

        operation, held_share = holding.dispatched(normal, standing.wear_price_per_mwh)
        if until is Until.END:  # the tables and the audit will ask what was held
            for year, share in enumerate(held_share.tolist()):
                screening.shared[standing, years.start + year, health[:, year].tobytes()] = share
        return operation

    def _holding(self, standing: Standing, years: slice, health: np.ndarray, until: Until) -> Holding:
        return Holding(self.cover(standing, years, health), self.conditions.cases[standing.upgrades], until)

    def _all_normally(self, upgrades: Upgrades, placements: Sequence[Placement], until: Until) -> list[YearlyOperation]:
        horizon = self.conditions.years
        if not self.conditions.today.has_forecasts:
            return self.price_driven(upgrades, slice(0, horizon)).operate(placements, until)
        by_year: list[list[YearlyOperation]] = [[] for _ in placements]
        going = list(range(len(placements)))
        for year in range(horizon):
            price_driven = self.price_driven(upgrades, slice(year, year + 1))
            operations = price_driven.operate([placements[number] for number in going], until)
            for number, operation in zip(going, operations, strict=True):
                by_year[number].append(operation)
            going = [number for number in going if until is Until.END or not by_year[number][-1].violation]
        return [joined_years(operations, horizon) for operations in by_year]
