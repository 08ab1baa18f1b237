"""Years of operation: what a set of assets costs to run in each year, and whether it keeps the limits.

This is the unit of work that is saved and handed to the workers. It knows neither prices of assets nor discounting.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import wear_from_cycles
from planner.kinds.siting.inputs.investments import Terms
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.dispatch import Dispatcher
from planner.kinds.siting.operation.kept_years import KeptYear, Traced
from planner.study.battery import battery_of
from solvers.opf.problem.case import Until, Violation, YearlyOperation
from solvers.opf.year_by_year import JoinedSetPoints, joined_streams
from solvers.storage.schedule import stored_energy_h

BY_BATTERY = (
    "p_mw",
    "q_mvar",
    "reserve_mw",
    "activated_q_mvar",
)  # the set-points whose last axis ends with the batteries
_PLANT_CELLS_AT_ONCE = 2_000_000  # years times intervals times plants, whose set-points network dispatch holds
_CELLS_TRACED_AT_ONCE = 2**22  # years times intervals times nodes, which bounds the memory
MOST_BYTES_OF_A_KEPT_YEAR = 1_000_000


class OperatedYears(NamedTuple):
    """How a set of assets fares."""

    cost: np.ndarray  # [year]; NaN where infeasible or not solved
    violations: tuple[Violation, ...]  # at most one for each year, the earliest first
    cycles: np.ndarray | None  # [battery, year], in new usable energies; None under analytic dispatch
    by_ipopt: int  # problems that Ipopt solved
    kept: KeptYear | None = None  # the set-points of a single year under `Until.END`; they are not saved


def operate(conditions: Conditions, assets: Sequence[Assets]) -> list[OperatedYears]:
    """How each set of assets fares. This is what a worker runs."""
    return Operator(conditions).operate_all(assets)


class Operator:
    """Operates assets under one set of conditions, and ages their batteries."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self._battery = battery_of(conditions.storage)
        self._dispatcher = Dispatcher(conditions)

    def operate_all(self, assets: Sequence[Assets]) -> list[OperatedYears]:
        """Under analytic dispatch, the engine takes all placements in one call, unless years matter."""
        conditions = self.conditions
        if conditions.until is Until.END:
            return [self._operate_and_keep(each) for each in assets]
        if conditions.schedule is None or conditions.until is not Until.ANY_VIOLATION or any(map(is_dated, assets)):
            return [self.operate(each) for each in assets]
        placements = [each.placement for each in assets]
        operations = self._dispatcher.operate_all((), placements, Until.ANY_VIOLATION)
        return [
            OperatedYears(each.cost, (each.violation,) if each.violation else (), None, each.by_ipopt)
            for each in operations
        ]

    def operate(self, assets: Assets) -> OperatedYears:
        """Operate year after year, up to the first violation.

        Assets with dates go on after it, since a plan may have them in service only in a later year.
        """
        conditions = self.conditions
        until = Until.FIRST_VIOLATION if is_dated(assets) else conditions.until
        cost = np.full(conditions.years, np.nan)
        cycles = full_duty_cycles(conditions, assets)  # which a year that is not operated counts as
        violations: list[Violation] = []
        by_ipopt = 0
        plant_cells = max(conditions.today.plant_mw.size, 1)
        is_held = conditions.schedule is None and not conditions.today.has_equal_years
        most_years = max(1, _PLANT_CELLS_AT_ONCE // plant_cells) if is_held else conditions.years
        year, stop = assets.span or (0, conditions.years)
        while year < stop:
            # Health depends on the cycles of earlier years only, so such batteries go one year at a time.
            ages = conditions.health_follows_dispatch and assets.has_battery(year).any()
            is_likely_to_fail = bool(assets.span and violations) and violations[-1].year == year - 1
            end = year + 1 if ages or is_likely_to_fail else min(self._next_change(assets, year), stop)
            end = min(end, year + most_years)
            operation = self._dispatch(assets, slice(year, end), usable_share(conditions, assets, cycles), until)
            by_ipopt += operation.by_ipopt
            feasible_years = operation.violation.year if operation.violation else end - year
            if operation.violation and until is Until.ANY_VIOLATION:
                feasible_years = 0
            feasible = slice(year, year + feasible_years)
            cost[feasible] = operation.cost[:feasible_years]
            if operation.drawn_h is not None:
                in_service = assets.has_battery(year)
                usable_h = self._battery.usable_h * _duration_ratio(conditions, assets)[in_service, None]
                cycles[in_service, feasible] = operation.drawn_h[:, :feasible_years] / usable_h
            if operation.violation:
                violations.append(operation.violation._replace(year=year + operation.violation.year))
                if not is_dated(assets):
                    break
                end = violations[-1].year + 1
            year = end
        return OperatedYears(cost, tuple(violations), cycles if conditions.schedule is None else None, by_ipopt)

    def _operate_and_keep(self, assets: Assets) -> OperatedYears:
        """A single year under network dispatch, with its set-points if it is feasible and they take little room."""
        conditions, years = self.conditions, slice(*assets.span)
        cost, cycles = np.full(conditions.years, np.nan), full_duty_cycles(conditions, assets)
        operation = self._dispatch(assets, years, usable_share(conditions, assets, cycles), Until.END)
        if operation.violation:
            return self.operate(assets)
        assert operation.trace and operation.streams and operation.drawn_h is not None
        cost[years] = operation.cost
        cycles[:, years] = operation.drawn_h / (self._battery.usable_h * _duration_ratio(conditions, assets)[:, None])
        traced = Traced(operation.trace, np.asarray(operation.stored_mwh), operation.cost, operation.streams)
        kept = KeptYear.of(traced, conditions.today.plant_mw)
        is_small = kept.size_bytes <= MOST_BYTES_OF_A_KEPT_YEAR
        return OperatedYears(cost, (), cycles, operation.by_ipopt, kept if is_small else None)

    def trace(self, assets: Assets, health: np.ndarray) -> Traced:
        """Every interval of every year, also where a limit is broken. A battery rests until it is in service.

        `health`, `[battery, year]`, is as `usable_share` gives it.
        """
        conditions, operations = self.conditions, []
        most_years = max(1, _CELLS_TRACED_AT_ONCE // conditions.today.load_mva.size)
        if conditions.health_follows_dispatch and assets.placement:
            most_years = 1  # as it was priced: in other company, a solve may end elsewhere on a flat optimum
        year, stop = assets.span or (0, conditions.years)
        joined = JoinedSetPoints(stop - year)
        while year < stop:
            end = min(self._next_change(assets, year), year + most_years, stop)
            operation = self._dispatch(assets, slice(year, end), health, Until.END)
            operation = _with_resting_batteries(operation, assets.has_battery(year))
            assert operation.trace is not None
            joined.add(operation.trace)
            operations.append(operation._replace(trace=None))
            year = end
        if conditions.schedule is None:
            stored_mwh = np.concatenate([np.asarray(each.stored_mwh) for each in operations])
        else:
            stored_mwh = self._stored_by_schedule_mwh(assets)[slice(*assets.span or (None,))]
        cost = np.concatenate([each.cost for each in operations])
        return Traced(joined.set_points, stored_mwh, cost, joined_streams([each.streams for each in operations]))

    def _stored_by_schedule_mwh(self, assets: Assets) -> np.ndarray:
        """`[year, interval, battery]`, under analytic dispatch."""
        conditions = self.conditions
        stored_mwh = np.zeros((conditions.years, len(conditions.today.load_mva), len(assets.placement)))
        for battery, ((_, power_mw), terms) in enumerate(zip(assets.placement, assets.each_terms, strict=True)):
            schedule = _schedule_of(conditions, terms)
            by_day = schedule.reshape(conditions.years, -1, conditions.today.steps_per_day)
            stored_mwh[..., battery] = stored_energy_h(by_day, self._battery).reshape(schedule.shape) * power_mw
        return stored_mwh

    def _dispatch(self, assets: Assets, years: slice, health: np.ndarray, until: Until) -> YearlyOperation:
        conditions = conditions_for(self.conditions, assets, years.start)
        dispatcher = self._dispatcher if conditions is self.conditions else Dispatcher(conditions)
        health = health[assets.has_battery(years.start), years]
        return dispatcher.operate(assets.standing(years.start), years, health, until)

    def _next_change(self, assets: Assets, year: int) -> int:
        """The next year in which something enters service, or the end of the horizon."""
        return next((later for later in assets.years_of_change if later > year), self.conditions.years)


def usable_share(conditions: Conditions, assets: Assets, cycles: np.ndarray) -> np.ndarray:
    """Each battery's usable energy over that of a new one of the study's duration, `[battery, year]`.

    This is the health that dispatch takes, so a longer duration gives more than 1. `cycles` is `[battery, year]`.
    """
    health = np.ones(cycles.shape)
    if conditions.health_follows_dispatch and len(cycles) and not assets.span:
        health = wear_from_cycles(
            conditions.storage, cycles, conditions.most_cycles_per_year, assets.first_years
        ).health
    return health * _duration_ratio(conditions, assets)[:, None]


def full_duty_cycles(conditions: Conditions, assets: Assets) -> np.ndarray:
    """`[battery, year]`: the most cycles that each can run, and none before it is in service."""
    return conditions.most_cycles_per_year * (np.arange(conditions.years) >= assets.first_years[:, None])


def conditions_for(conditions: Conditions, assets: Assets, year: int) -> Conditions:
    """The conditions with the analytic schedules of the batteries that are in service in a year."""
    terms = assets.without_later_batteries(year).terms
    if conditions.schedule is None or not terms:
        return conditions
    schedules = np.stack([_schedule_of(conditions, each) for each in terms], axis=-1)
    are_alike = (schedules == schedules[..., :1]).all()
    return replace(conditions, schedule=np.ascontiguousarray(schedules[..., 0]) if are_alike else schedules)


def _schedule_of(conditions: Conditions, terms: Terms) -> np.ndarray:
    """A battery's analytic schedule, `[year, interval]`. It follows the battery's age, and is zero before that."""
    by_age = conditions.other_schedules[terms.duration_h] if terms.duration_h else conditions.schedule
    assert by_age is not None
    return np.pad(by_age[: conditions.years - terms.year], ((terms.year, 0), (0, 0)))


def _duration_ratio(conditions: Conditions, assets: Assets) -> np.ndarray:
    return assets.durations_h(conditions.storage.duration_h) / conditions.storage.duration_h


def is_dated(assets: Assets) -> bool:
    """Whether a plan may use only some of their years, so that a violation does not end their operation."""
    return bool(assets.built or assets.terms or assets.span)


def _with_resting_batteries(operation: YearlyOperation, is_in_service: np.ndarray) -> YearlyOperation:
    """The traced operation with a column of zeros for each battery that is not in service."""
    if is_in_service.all():
        return operation

    def widened(values: np.ndarray) -> np.ndarray:
        """The last axis ends with the batteries."""
        has_values = np.r_[np.ones(values.shape[-1] - is_in_service.sum(), dtype=bool), is_in_service]
        wide = np.zeros((*values.shape[:-1], len(has_values)))
        wide[..., has_values] = values
        return wide

    assert operation.trace is not None
    trace = operation.trace._replace(**{name: widened(getattr(operation.trace, name)) for name in BY_BATTERY})
    stored_mwh = None if operation.stored_mwh is None else widened(operation.stored_mwh)
    return operation._replace(trace=trace, stored_mwh=stored_mwh)
