"""A microgrid's days scheduled for all sizes, futures and points."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from planner.appraisal.economics import annual_ownership, annuity_factor, cell_life_years
from planner.common.units import DAYS_A_YEAR
from planner.common.words import clock
from planner.kinds.microgrid.inputs import MicrogridInputs
from planner.kinds.one_site.cases import Cases, at_point
from planner.kinds.one_site.cash_flows import CashFlows, full_cycles
from planner.uncertainty.sample import Sample
from solvers.common.status import Status
from solvers.storage.microgrid import day as microgrid
from solvers.storage.microgrid.day import Day, Plant, Schedule
from solvers.storage.microgrid.exact import ExactSolver, Solution
from solvers.storage.microgrid.search import search

_DAYS_SEARCHED_AT_ONCE = 32
_MEASURES = ("objective", "exact_objective", "running_cost", "operator_benefit", "incentives", "drawn_kwh")


@dataclass
class Tally:
    """What the recheck of every schedule found."""

    schedules: int = 0
    branched: int = 0
    unconverged: int = 0
    search_failures: int = 0
    violation: float = 0.0
    bound_gap: float = 0.0
    search_gaps: list[float] = field(default_factory=list)  # of the objective


def day_of(days: Day, index: int | slice) -> Day:
    """Part of the leading axis."""
    return Day._make(curve[index] for curve in days)


@dataclass
class Scheduler:
    """Schedules days with the study's solver, and rechecks each."""

    inputs: MicrogridInputs
    advance: Callable[[float], None]
    tally: Tally = field(default_factory=Tally)

    def schedule(self, plant: Plant, days: Day) -> list[tuple[Solution, Schedule | None]]:
        """Each day's exact solution, and the schedule that holds."""
        solver, dispatch = ExactSolver(plant), self.inputs.study.dispatch
        found: list[tuple[Solution, Schedule | None]] = []
        for first in range(0, len(days.load_kw), _DAYS_SEARCHED_AT_ONCE):
            own, searched = day_of(days, slice(first, first + _DAYS_SEARCHED_AT_ONCE)), None
            if dispatch.solver == "equilibrium":
                searched = search(plant, own, dispatch.particles, dispatch.iterations, self.inputs.study.seed)
            for index in range(len(own.load_kw)):
                exact = solver.solve(day := day_of(own, index))
                schedule = exact.schedule
                if schedule and searched:
                    self.tally.search_failures += searched[index] is None
                    schedule = searched[index] or schedule
                self._recheck(plant, day, exact, schedule)
                found.append((exact, schedule))
                self.advance(1)
        return found

    def _recheck(self, plant: Plant, day: Day, exact: Solution, schedule: Schedule | None) -> None:
        tally = self.tally
        tally.unconverged += exact.status == Status.UNCONVERGED
        if not (schedule and exact.schedule):
            return
        tally.schedules += 1
        tally.branched += exact.branched
        for each in (schedule, exact.schedule):
            tally.violation = float(np.maximum(tally.violation, microgrid.worst_violation(plant, day, each)))
        least = microgrid.objective(plant, day, exact.schedule)
        tally.bound_gap = float(np.maximum(tally.bound_gap, abs(least - exact.bound) / microgrid.turnover(plant, day)))
        if schedule is not exact.schedule:
            tally.search_gaps.append(float(microgrid.objective(plant, day, schedule) - least))

    def operate(self, cases: Cases, sample: Sample) -> CashFlows:
        """The cost of a mean day. The operator's benefit counts at its weight over that of the running cost."""
        inputs, count = self.inputs, self.inputs.days.count
        shape = (len(cases.energy_kwh), len(cases.futures), len(sample.weights))
        values, reasons = np.empty((len(_MEASURES), *shape)), np.full(shape[:2], "", dtype=object)
        plants = [inputs.plant(*size) for size in zip(cases.energy_kwh.tolist(), cases.power_kw.tolist(), strict=True)]
        for index, future in enumerate(cases.futures):
            days = inputs.days_at(sample, future)
            for size, plant in enumerate(plants):
                found = self.schedule(plant, days)
                daily = np.array([_measures(plant, day_of(days, at), *each) for at, each in enumerate(found)])
                values[:, size, index] = daily.T.reshape(len(_MEASURES), -1, len(count)) @ (count / count.sum())
                reasons[size, index] = _reason(inputs, [exact for exact, _ in found])
        measures = dict(zip(_MEASURES, values, strict=True))
        study, weight, energy_kwh = inputs.study, plants[0].cost_weight, cases.energy_kwh[:, None, None]
        cycles = DAYS_A_YEAR * full_cycles(measures.pop("drawn_kwh"), energy_kwh * study.storage.depth_of_discharge)
        life_years = np.minimum(cell_life_years(study.storage, np.nan_to_num(cycles)), study.horizon.years)
        cell_share = annuity_factor(study.horizon.discount_rate, life_years)
        yearly = annual_ownership(study.storage, study.horizon, energy_kwh, cases.power_kw[:, None, None], cell_share)
        owned = yearly.mapped(yearly.initial, lambda amount: amount / DAYS_A_YEAR)
        cost = measures["objective"][..., None] / weight
        for name in ("objective", "exact_objective"):
            measures[name] = measures[name] + weight * (owned.priced + owned.fixed)[..., 0]
        if study.dispatch.solver == "exact":
            del measures["exact_objective"]
        return CashFlows(cost, owned, reasons, measures | {"cycles_per_year": cycles})


def _measures(plant: Plant, day: Day, exact: Solution, schedule: Schedule | None) -> list[float]:
    if not (schedule and exact.schedule):
        return [np.nan] * len(_MEASURES)
    given_kwh = plant.step_h * np.maximum(schedule.discharge_kw, 0).sum()
    return [
        float(microgrid.objective(plant, day, schedule)),
        float(microgrid.objective(plant, day, exact.schedule)),
        float(microgrid.running_cost(plant, day, schedule)),
        float(microgrid.operator_benefit(plant, day, schedule)),
        float(microgrid.incentives(plant, schedule)),
        # Rounded, or the solver's noise would count as cycles.
        round(given_kwh / plant.store.discharge_efficiency, 6),
    ]


def _reason(inputs: MicrogridInputs, solutions: list[Solution]) -> str:
    """Why a size fails in a future: the first day that cannot be served, its worst hour, and its point."""
    days = inputs.days
    fails = np.reshape([each.status != Status.OPTIMAL for each in solutions], (-1, len(days.names)))
    if not fails.any():
        return ""
    point, day = np.argwhere(fails)[0].tolist()
    solution = solutions[point * len(days.names) + day]
    where = f"day {days.names[day]}{at_point(point, fails.max(axis=1))}"
    if solution.status == Status.UNCONVERGED:
        return f"the solver did not converge on {where}"
    if solution.missing_kw is None:
        return f"power balance: the generators' surplus can be neither used, stored nor exported on {where}"
    step = int(np.abs(solution.missing_kw).argmax())
    sign = np.sign(solution.missing_kw[step])
    energy_kwh = days.step_h * np.maximum(sign * solution.missing_kw, 0).sum()
    fault = "of load cannot be served" if sign > 0 else "from the generators can be neither used nor exported"
    return f"power balance: {energy_kwh:,.2f} kWh {fault}, most at {clock(step * days.step_h)}, on {where}"
