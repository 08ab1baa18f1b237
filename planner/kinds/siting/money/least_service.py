"""The least that a section of the network needs from its batteries. See "The service" in docs/money.md.

1. The section is operated without its batteries, on the wires of the plan.
2. An interval needs them if it then breaks a limit, or has more curtailment, load reduction or billed peak.
3. The days with such an interval are solved with the batteries, which pay for every MWh that goes in or out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.inputs.prices import without_demand_charges
from planner.kinds.siting.inputs.reinforcements import Upgrades
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.cover import Cover
from planner.kinds.siting.operation.dispatch import Dispatcher, Standing
from planner.kinds.siting.output.detail import SectionDetail
from solvers.common.status import Status
from solvers.opf.accounts import Metered, operators_losses_an_hour
from solvers.opf.allowance import curtailed_at_most, reduced_at_most
from solvers.opf.engine import solve_days
from solvers.opf.periods import Period, PeriodSolver, Timetable
from solvers.opf.problem.case import Case, Placement, SetPoints, Until, YearlyOperation
from solvers.opf.problem.perspective import OperatingStream, Perspective
from solvers.opf.problem.problems import Problems
from solvers.opf.problem.scheduling import Ends
from solvers.opf.steering import TOKEN_SHARE

NOISE_SHARE = 1e-4  # of the batteries' rating: less power than this is a solver's noise
_LEAST_SPARED = 1.0  # in money a year
_PEAK_SLACK = 1e-7  # relative and in MW, so that the plan's own peak lies inside the cap


class YearOfService(NamedTuple):
    """What one year needs from the batteries of a section that are in service."""

    is_needed: np.ndarray  # [interval]
    power_mva: np.ndarray  # [interval, battery]: discharge is positive; 0 where nothing is needed
    operators_cost: float  # of operation, if the batteries do this and nothing else
    cover: Cover | None = None  # of the study's outages
    spares_shedding: bool = False  # whether they lessen the energy that outages leave unserved


class OperatorsView:
    """One section in one future, with the operator's costs in place of the study's."""

    def __init__(self, conditions: Conditions) -> None:
        accounting = conditions.today.accounting._replace(perspective=Perspective.NETWORK_OPERATOR)
        prices = replace(conditions.today.prices, reserve=None)
        cases = {built: replace(case, accounting=accounting, prices=prices) for built, case in conditions.cases.items()}
        self._scheduled = Dispatcher(replace(conditions, cases=cases, schedule=None))
        # Without batteries no interval depends on another, and analytic dispatch gives a verdict on each.
        no_schedule = np.zeros((conditions.years, len(conditions.today.prices.hours)))
        self._at_rest = Dispatcher(replace(conditions, cases=cases, schedule=no_schedule))
        self._cost_without_batteries: dict[tuple[Upgrades, int], float] = {}

    def cost_without_batteries(self, upgrades: Upgrades, year: int) -> float:
        """The operator's cost of operation in one year."""
        if self._at_rest.conditions.today.has_equal_years:
            year = 0
        if (upgrades, year) not in self._cost_without_batteries:
            self._without_batteries(upgrades, year)
        return self._cost_without_batteries[upgrades, year]

    def least_service(self, section: SectionDetail, year: int) -> YearOfService:
        """The least power with which the batteries do for the operator what they do in the plan."""
        standing, only = section.assets.standing(year), slice(year, year + 1)
        idle = self._without_batteries(standing.upgrades, year)
        assert idle.trace is not None and idle.streams is not None
        is_needed = np.zeros(idle.trace.feasible.shape[1], dtype=bool)
        power_mva = np.zeros((len(is_needed), len(standing.placement)), dtype=complex)
        if not standing.placement:
            return YearOfService(is_needed, power_mva, float(idle.cost[0]))

        in_service = section.assets.has_battery(year)
        health = section.health[in_service, only]
        solver = self._scheduled.network_aware(standing, only).period_solver(standing.placement, health)
        planned = section.without_later_batteries(year).set_points_of(year)
        is_needed = _is_needed(solver, idle.trace, planned)
        days = np.flatnonzero(is_needed.reshape(solver.case.days, -1).any(axis=1))
        losses = float(idle.streams[OperatingStream.LOSSES][0])
        if len(days):
            served = _serve(solver, days, _Relief.allowed(solver.case, idle.trace, planned, is_needed), planned)
            batteries = slice(len(solver.case.plants.node), None)
            power_mva[is_needed] = (served.p_mw + 1j * served.q_mvar)[0, is_needed, batteries]
            losses = _losses_with_service(solver, idle.trace, served, days)

        # The service gives what the plan gives, and does none of the harm that the plan's trading may do.
        payments = {
            stream: float(np.fmin(amount[0], section.streams[stream][year]))
            for stream, amount in idle.streams.items()
            if stream is not OperatingStream.LOSSES
        }
        service = YearOfService(is_needed, power_mva, losses + sum(payments.values()))
        if self._scheduled.conditions.screening is None:
            return service
        unserved = OperatingStream.UNSERVED_ENERGY
        spares_shedding = unserved in payments and payments[unserved] < idle.streams[unserved][0] - _LEAST_SPARED
        return service._replace(cover=self._scheduled.cover(standing, only, health), spares_shedding=spares_shedding)

    def _without_batteries(self, upgrades: Upgrades, year: int) -> YearlyOperation:
        """Normal operation, with the cost of what outages leave unserved but without their verdict."""
        standing, only, no_health = Standing((), upgrades), slice(year, year + 1), np.ones((0, 1))
        operation = self._at_rest.operate_normally(standing, only, no_health, Until.END)
        conditions = self._at_rest.conditions
        if conditions.screening and (value_per_mwh := conditions.screening.security.value_of_lost_load_per_mwh):
            cover = self._at_rest.cover(standing, only, no_health)
            unserved_mwh = cover.unserved_mwh(cover.no_levels()).sum(axis=0)
            operation = operation.plus(conditions.today, OperatingStream.UNSERVED_ENERGY, value_per_mwh * unserved_mwh)
        self._cost_without_batteries[upgrades, year] = float(operation.cost[0])
        return operation


class _Relief(NamedTuple):
    """What plants and loads give up in one year."""

    curtailed_mw: np.ndarray  # [interval, plant]
    reduced_mw: np.ndarray  # [interval, load]

    @classmethod
    def of(cls, case: Case, set_points: SetPoints) -> "_Relief":
        return cls(case.curtailed_mw(set_points.p_mw[0], np.arange(len(case.prices.hours))), set_points.reduced_mw[0])

    @classmethod
    def allowed(cls, case: Case, idle: SetPoints, planned: SetPoints, is_needed: np.ndarray) -> "_Relief":
        """The plan's where the batteries are needed, and elsewhere enough for them to rest."""
        pairs = zip(cls.of(case, planned), cls.of(case, idle), strict=True)
        return cls(*(np.where(is_needed[:, None], own_mw, np.fmax(own_mw, idle_mw)) for own_mw, idle_mw in pairs))

    def imposed_on(self, problems: Problems, interval: np.ndarray) -> Problems:
        """The problems of these intervals, `[problem, interval]`, with this as the most that may be given up."""
        by_device_mw = np.zeros(problems.p_mw.shape)
        by_device_mw[..., : self.curtailed_mw.shape[1]] = self.curtailed_mw[interval]
        return reduced_at_most(curtailed_at_most(problems, by_device_mw), self.reduced_mw[interval])


def _is_needed(solver: PeriodSolver, idle: SetPoints, planned: SetPoints) -> np.ndarray:
    """Whether each interval is worse for the operator without the batteries than in the plan."""
    case, noise_mw = solver.case, NOISE_SHARE * solver.rating_mw.sum()
    price_per_mwh = np.r_[case.curtailment_price, case.reducible.price_per_mwh if case.reducible else ()]
    spared_mw = np.hstack(_Relief.of(case, idle)) - np.hstack(_Relief.of(case, planned))
    spares_payments = spared_mw @ price_per_mwh > noise_mw * price_per_mwh.max(initial=0)
    lowers_peak = idle.import_mw[0] > _billed_peak_mw(case, planned) + noise_mw
    return ~idle.feasible[0] | spares_payments | lowers_peak


def _billed_peak_mw(case: Case, planned: SetPoints) -> np.ndarray:
    """The import up to which each interval adds nothing to the plan's demand charges, `[interval]`."""
    peak_mw = np.full(len(case.prices.hours), np.inf)
    for intervals in case.prices.peak_intervals:
        reached_mw = planned.import_mw[0, intervals].max(initial=0) * (1 + _PEAK_SLACK) + _PEAK_SLACK
        peak_mw[intervals] = np.minimum(peak_mw[intervals], reached_mw)
    return peak_mw


def _serve(solver: PeriodSolver, days: np.ndarray, allowed: _Relief, planned: SetPoints) -> SetPoints:
    """The set-points of the least service on these days. A day that no solver settles keeps those of the plan.

    Each day may start and end at any level, so that no recharging hides among what is needed.
    """
    case = solver.case
    cap_mw = np.minimum(_billed_peak_mw(case, planned)[days * case.steps_per_day], case.max_import_mw)
    solver = replace(solver, case=replace(case, prices=without_demand_charges(case.prices)))
    timetable = Timetable(solver)
    for max_import_mw in np.unique(cap_mw).tolist():
        for periods in solver.batches([Period(0, day, 1) for day in days[cap_mw == max_import_mw].tolist()]):
            problems = _at_least_throughput(solver.problems(periods, Ends.FREE))
            problems = replace(allowed.imposed_on(problems, solver.places(periods)[1]), max_import_mw=max_import_mw)
            solution, _ = solve_days(problems, solver.engine)
            if len(settled := np.flatnonzero(solution.status == Status.OPTIMAL)):
                timetable.enter([periods[problem] for problem in settled], solution.take(settled))
    is_open = ~timetable.set_points.feasible
    for name in ("import_mw", "p_mw", "q_mvar", "held_q_mvar", "reduced_mw", "position"):
        getattr(timetable.set_points, name)[is_open] = getattr(planned, name)[is_open]
    return timetable.set_points


def _at_least_throughput(problems: Problems) -> Problems:
    """The same days, in which `charge + discharge = 2 * discharge - net discharge` is all that really costs."""
    scheduling, reduction = problems.scheduling, problems.reduction
    assert scheduling is not None
    for_batteries = np.ones(scheduling.direction.shape)
    return replace(
        problems,
        price=np.full(problems.price.shape, TOKEN_SHARE),
        curtailment_price=np.zeros(problems.curtailment_price.shape),
        reduction=reduction and replace(reduction, price=np.full(reduction.price.shape, TOKEN_SHARE)),
        battery_price=(TOKEN_SHARE - 1) * for_batteries,
        scheduling=replace(scheduling, wear_price=2 * scheduling.discharge_efficiency * for_batteries),
    )


def _losses_with_service(solver: PeriodSolver, idle: SetPoints, served: SetPoints, days: np.ndarray) -> float:
    """What the losses cost the operator in a year in which the batteries serve on these days, and else rest."""
    case = solver.case
    is_served = np.isin(np.arange(len(case.prices.hours)) // case.steps_per_day, days)
    return _losses_in(case, solver.placement, served, is_served) + _losses_in(case, (), idle, ~is_served)


def _losses_in(case: Case, placement: Placement, set_points: SetPoints, is_counted: np.ndarray) -> float:
    """What the losses of some intervals cost the operator."""
    cost_an_hour = operators_losses_an_hour(case, Metered.in_full(case, placement, set_points))
    return float(case.prices.yearly_sum(np.where(is_counted, cost_an_hour, 0.0))[0])
