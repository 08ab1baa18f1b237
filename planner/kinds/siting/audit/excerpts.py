"""The OPFs on which the other engine gives a second opinion: some that we have solved, and some that discard a plan."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.audit.outage_discards import outage_problems
from planner.kinds.siting.inputs.prices import without_demand_charges
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.dispatch import Dispatcher
from planner.kinds.siting.operation.holding import NO_BOUNDS
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import Assets, conditions_for, full_duty_cycles, usable_share
from planner.kinds.siting.output.detail import Detail
from planner.kinds.siting.output.intervals import snapshots_of
from planner.kinds.siting.plans.section_plans import Failure
from planner.kinds.siting.study_network import Bus
from planner.kinds.siting.verify.claims import Snapshots
from solvers.opf.network_aware import DayOrder
from solvers.opf.periods import Period, PeriodSolver
from solvers.opf.problem.case import SetPoints
from solvers.opf.problem.problems import Problems, Solution
from solvers.opf.problem.scheduling import Ends
from solvers.opf.relay_flows import at_rest_in

_PEAK_SLACK = 1e-7  # relative and in MW, so that our own peak lies inside the cap
_SAME_LEVEL_H = 1e-6
# Days on each side of a violation on the calendar. A need that is longer still is left unchecked.
_REACHES_DAYS = (0, 1, 3)
_LONGEST_WHOLE_CALENDAR_DAYS = 14


@dataclass(frozen=True)
class Excerpt:
    """Our operation of one section in one OPF: an interval under analytic dispatch, a day under network dispatch."""

    conditions: Conditions
    assets: Assets
    year: int
    interval: int  # the one that was chosen
    intervals: np.ndarray  # all of the OPF
    set_points: SetPoints  # each `[interval, ...]`
    buses: list[Bus]  # [battery]
    health: np.ndarray  # [battery]
    stored_mwh: np.ndarray  # [interval, battery]
    import_cap_mw: float
    snapshots: Snapshots | None  # of the whole network, where the detail is too large to keep
    detail: Detail | None

    @classmethod
    def of(cls, detail: Detail, section: int, year: int, interval: int) -> "Excerpt":
        """The OPF that holds an interval."""
        part, is_large = detail.sections[section].without_later_batteries(year), detail.inputs.days.is_calendar
        buses = detail.alternative.buses_in_service(detail.future, year)
        conditions = part.operator.conditions
        intervals = detail.day_around(interval) if conditions.schedule is None else np.array([interval])
        return cls(
            conditions=conditions,
            assets=part.assets,
            year=year,
            interval=interval,
            intervals=intervals,
            set_points=SetPoints(*(values[0, intervals] for values in part.set_points_of(year))),
            buses=[bus for bus in buses if detail.inputs.network.section_of(bus) == section],
            health=part.health[:, year],
            stored_mwh=part.stored_mwh[year, intervals],
            import_cap_mw=_import_cap_mw(conditions, part.set_points.import_mw[year], intervals),
            snapshots=snapshots_of(detail, year, intervals) if is_large else None,
            detail=None if is_large else detail,
        )

    def whole_network(self) -> Snapshots:
        """These intervals with the set-points of all sections, for the verifier."""
        if self.detail:
            return snapshots_of(self.detail, self.year, self.intervals)
        assert self.snapshots is not None
        return self.snapshots

    @property
    def start_mwh(self) -> np.ndarray:
        """The stored energy when the day starts, `[battery]`. A day that must be a cycle starts where it ends."""
        if self.conditions.day_order is DayOrder.REPEATED:
            return self.stored_mwh[-1]
        storage, step_h = self.conditions.storage, 24 / len(self.intervals)
        power_mw = self.set_points.p_mw[0, len(self.conditions.today.plants.node) :]
        drawn_mw = np.where(power_mw > 0, power_mw / storage.discharge_efficiency, power_mw * storage.charge_efficiency)
        return self.stored_mwh[0] + drawn_mw * step_h

    def problem(self) -> Problems:
        """The OPF, with the relays at rest in our positions. Which of those they come to can depend on the solver."""
        problem = self._problem()
        return at_rest_in(problem, self.solution(problem))

    def _problem(self) -> Problems:
        """A calendar day, or a typical day that is no cycle, runs between our own two levels."""
        if self.conditions.schedule is not None:
            return _interval_problem(self.conditions, self.assets, self.year, self.interval)
        solver = _period_solver(self.conditions, self.assets, self.year, self.health, holds_energy=True)
        day = Period(0, self.interval // len(self.intervals), 1)
        start_h, end_h = np.clip([self.start_mwh, self.stored_mwh[-1]] / solver.rating_mw, 0, solver.usable_h(0))
        is_cycle = np.allclose(start_h, end_h, rtol=0, atol=_SAME_LEVEL_H)
        if not self.buses or (is_cycle and self.conditions.day_order is not DayOrder.CALENDAR):
            problem = solver.problems([day], Ends.DAILY_CYCLE)
        else:
            problem = solver.problems([day], Ends.GIVEN, {day: (start_h, end_h)})
        return replace(problem, max_import_mw=self.import_cap_mw)

    def solution(self, problem: Problems, steps: slice = slice(None)) -> Solution:
        """Our set-points as a solution of `problem`."""
        ours = {name: values[None, steps] for name, values in self.set_points._asdict().items() if name != "feasible"}
        return replace(Solution.blank(problem), **ours)

    def single_interval(self) -> tuple[Problems, Solution]:
        """The chosen interval alone, with the batteries' active power held at ours, and our solution of it.

        It is what can be checked of a day that is too large for Ipopt: reactive power and curtailment.
        """
        day, step = self.problem(), self.interval % len(self.intervals)
        steps = slice(step, step + 1)
        problem = replace(
            day,
            devices=replace(day.devices, scheduled=np.zeros_like(day.devices.scheduled)),
            injection_mva=day.injection_mva[:, steps],
            p_mw=np.where(day.devices.scheduled, self.set_points.p_mw[steps], day.p_mw[:, steps]),
            price=day.price[:, steps],
            curtailment_price=day.curtailment_price[:, steps],
            export_price=None if day.export_price is None else day.export_price[:, steps],
            scheduling=None,
            reduction=day.reduction and day.reduction.take((slice(None), steps)),
            rating_factor=None if day.rating_factor is None else day.rating_factor[:, steps],
            position=day.positions()[:, steps],
            band_pu=None if day.band_pu is None else day.band_pu[:, steps],
            battery_price=None,
            most_curtailed_mw=None if day.most_curtailed_mw is None else day.most_curtailed_mw[:, steps],
        )
        return problem, self.solution(problem, steps)


class Discarding(NamedTuple):
    """Ever longer OPFs around a violation. If any is infeasible, the discard is right."""

    problems: list[Problems]
    intervals: list[np.ndarray]  # of each, among the year's
    is_decisive: bool  # whether the discard is wrong if the last one is feasible


def discarding_problems(failure: Failure, ledger: Ledger) -> Discarding:
    """The problems that must be infeasible, at the health that the batteries have in that year."""
    conditions, assets, violation = failure
    if violation.outage is not None:
        of_areas = outage_problems(failure)
        return Discarding(of_areas, [np.array([violation.interval])] * len(of_areas), is_decisive=True)
    if conditions.schedule is not None:
        problem = _interval_problem(conditions, assets, violation.year, violation.interval)
        return Discarding([problem], [np.array([violation.interval])], is_decisive=True)
    cycles = full_duty_cycles(conditions, assets)
    if conditions.health_follows_dispatch and assets.placement:
        cycles = np.asarray(ledger.known(conditions)[assets].cycles)
    health = usable_share(conditions, assets, cycles)[assets.has_battery(violation.year), violation.year]
    assets = assets.without_later_batteries(violation.year)
    solver = _period_solver(conditions, assets, violation.year, health)
    days, day = solver.case.days, violation.interval // solver.case.steps_per_day
    periods, is_decisive = [(Period(0, day, 1), Ends.FREE)], True
    if conditions.day_order is DayOrder.REPEATED or not assets.placement:
        periods = [(Period(0, day, 1), Ends.DAILY_CYCLE)]
    elif conditions.day_order is DayOrder.STRETCH and days > 1:
        periods.append((Period(0, 0, days), Ends.FREE))
    elif conditions.day_order is DayOrder.CALENDAR:
        reaches = [reach for reach in _REACHES_DAYS if 2 * reach < days]
        periods = [(Period(0, (day - reach) % days, 2 * reach + 1), Ends.FREE) for reach in reaches]
        if is_decisive := days <= _LONGEST_WHOLE_CALENDAR_DAYS:
            periods.append((Period(0, 0, days), Ends.CYCLE))
    problems = [solver.problems([period], ends) for period, ends in periods]
    return Discarding(problems, [solver.intervals(period) for period, _ in periods], is_decisive)


def _interval_problem(conditions: Conditions, assets: Assets, year: int, interval: int) -> Problems:
    placement, upgrades, _ = assets.standing(year)
    dispatcher = Dispatcher(conditions_for(conditions, assets, year)).price_driven(upgrades, slice(year, year + 1))
    return dispatcher.problems(placement, np.zeros(1, dtype=int), np.array([interval]))


def _period_solver(
    conditions: Conditions, assets: Assets, year: int, health: np.ndarray, holds_energy: bool = False
) -> PeriodSolver:
    """For one year, as year 0, without the demand charges that would tie its days together."""
    standing = assets.standing(year)
    bounds = Dispatcher(conditions).held_bounds(standing, year, health) if holds_energy else NO_BOUNDS
    dispatcher = Dispatcher(conditions).network_aware(standing, slice(year, year + 1), bounds)
    untied = without_demand_charges(dispatcher.case.prices)
    dispatcher = replace(dispatcher, case=replace(dispatcher.case, prices=untied))
    return dispatcher.period_solver(assets.placement, health[:, None])


def _import_cap_mw(conditions: Conditions, import_mw: np.ndarray, intervals: np.ndarray) -> float:
    """The optimum under a demand charge is also each day's optimum below the peaks that it has reached.

    `import_mw` is that of the year. Where a calendar follows, a hard day is billed by itself, so its own peak counts.
    """
    case = conditions.today
    peaks = case.prices.peak_intervals[case.prices.peak_intervals[:, intervals[0]]]
    if conditions.day_order is DayOrder.SAMPLED:
        peaks = peaks & np.isin(np.arange(len(import_mw)), intervals)
    reached_mw = [np.nanmax(import_mw[among], initial=0) * (1 + _PEAK_SLACK) + _PEAK_SLACK for among in peaks]
    return float(min([case.max_import_mw, *reached_mw]))
