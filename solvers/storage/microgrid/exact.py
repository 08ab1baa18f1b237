"""The proven optimum of a microgrid's day.

The convex model lets the battery and the grid run both ways at once, so its optimum is a lower bound. A schedule with
one direction a step that reaches this bound is optimal. Where none does, as under negative prices, the directions
become binary and outer approximation closes the gap: HiGHS chooses them under tangents of the squares, which gives a
rising bound, and the convex model gives the best schedule for each choice.

Ipopt solves the convex model. Where all costs are linear HiGHS does, which is several times as fast.
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.storage.microgrid.day import DayProfiles, Microgrid, Schedule, cost_scale, dispatch_objective
from solvers.storage.microgrid.definition import day_model, imbalance_model, net_schedule, set_day, values_of
from solvers.storage.microgrid.directions import DayDirections, MasterProblem, steps_where_export_pays
from solvers.storage.microgrid.limits import FEASIBILITY_TOLERANCE, worst_violation
from solvers.storage.microgrid.linear import LinearSolver

OPTIMALITY_GAP = 1e-7  # between an optimal schedule and its lower bound, as a share of `cost_scale`
_MASTER_SHARE_OF_GAP = 0.25  # the rest is left for the error of the tangents
_MOST_ROUNDS = 60


@dataclass(frozen=True)
class DayOptimum:
    """What the exact solver found. There is a schedule and a lower bound only if the status is optimal."""

    status: Status
    schedule: Schedule | None = None
    lower_bound: float = np.nan
    branched: bool = False  # whether the directions had to become binary
    imbalance_kw: np.ndarray | None = None  # [step], if infeasible and known: unserved load; a surplus is negative


class ExactSolver:
    """Compiled once for a microgrid, and then solves any day."""

    def __init__(self, microgrid: Microgrid) -> None:
        self._microgrid = microgrid
        self._model = day_model(microgrid)
        self._solver = LinearSolver(self._model) if microgrid.has_linear_costs else IpoptSolver(self._model)

    def solve(self, day: DayProfiles) -> DayOptimum:
        """The optimum of one day, whose profiles are `[step]`, or the finding that it cannot be served."""
        set_day(self._model, day)
        if self._solver.solve() != Status.OPTIMAL:
            return self._after_failure(day)
        lower_bound = pyo.value(self._model.objective)
        relaxed = net_schedule(self._model)
        if self._is_optimal(day, relaxed, lower_bound):
            return DayOptimum(Status.OPTIMAL, relaxed, lower_bound)

        directed = self._solve_with(day, DayDirections(relaxed.discharge_kw > 0, relaxed.import_kw > 0))
        if directed is None:
            return self._outer_approximation(day, [relaxed])
        if self._is_optimal(day, directed, lower_bound):
            return DayOptimum(Status.OPTIMAL, directed, lower_bound)
        return self._outer_approximation(day, [relaxed, directed])

    def _cost(self, day: DayProfiles, schedule: Schedule) -> float:
        """The dispatch objective, or infinity unless the schedule keeps every limit."""
        if worst_violation(self._microgrid, day, schedule) <= FEASIBILITY_TOLERANCE:
            return float(dispatch_objective(self._microgrid, day, schedule))
        return np.inf

    def _allowed_gap(self, day: DayProfiles) -> float:
        return OPTIMALITY_GAP * float(cost_scale(self._microgrid, day))

    def _is_optimal(self, day: DayProfiles, schedule: Schedule, lower_bound: float) -> bool:
        return self._cost(day, schedule) <= lower_bound + self._allowed_gap(day)

    def _solve_with(self, day: DayProfiles, directions: DayDirections) -> Schedule | None:
        """The best schedule that keeps to these directions, if the solver finds one."""
        model = self._model
        set_day(model, day)
        barred = []
        for t, discharges in enumerate(directions.discharges):
            barred.append(model.charge_kw[t] if discharges else model.discharge_kw[t])
        for t in steps_where_export_pays(day):
            barred.append(model.export_kw[t] if directions.imports[t] else model.import_kw[t])
        for variable in barred:
            variable.fix(0.0)
        status = self._solver.solve()
        for variable in barred:
            variable.unfix()
        return net_schedule(model) if status == Status.OPTIMAL else None

    @cached_property
    def _imbalance_solver(self) -> tuple[Any, IpoptSolver]:
        model = imbalance_model(self._microgrid)
        return model, IpoptSolver(model)

    def _after_failure(self, day: DayProfiles) -> DayOptimum:
        """A solver's failure proves nothing. The day is infeasible if even the least imbalance is above zero."""
        model, ipopt = self._imbalance_solver
        set_day(model, day)
        if ipopt.solve() == Status.OPTIMAL:
            imbalance_kw = values_of(model.unserved_kw) - values_of(model.surplus_kw)
            if np.abs(imbalance_kw).max() > FEASIBILITY_TOLERANCE * max(day.load_kw.max(), 1):
                return DayOptimum(Status.INFEASIBLE, imbalance_kw=imbalance_kw)
        return self._outer_approximation(day, [])

    def _outer_approximation(self, day: DayProfiles, schedules: list[Schedule]) -> DayOptimum:
        """Choose directions and solve for the powers in turn, until a schedule reaches the master problem's bound.

        `schedules` are those found so far, feasible or not. They give the first tangents.
        """
        cost = partial(self._cost, day)
        master = MasterProblem(self._microgrid, day)
        for schedule in schedules:
            master.add_tangents(schedule)
        for _ in range(_MOST_ROUNDS):
            status = master.solve(_MASTER_SHARE_OF_GAP * self._allowed_gap(day))
            # HiGHS is known to call a feasible problem infeasible now and then; a schedule in hand refutes that.
            if status == Status.INFEASIBLE and all(cost(schedule) == np.inf for schedule in schedules):
                return DayOptimum(Status.INFEASIBLE, branched=True)
            if status != Status.OPTIMAL:
                break
            for proposed in (master.schedule, self._solve_with(day, master.directions)):
                if proposed is not None:
                    schedules.append(proposed)
                    master.add_tangents(proposed)
            best = min(schedules, key=cost)
            if self._is_optimal(day, best, master.lower_bound):
                return DayOptimum(Status.OPTIMAL, best, master.lower_bound, branched=True)
        return DayOptimum(Status.UNCONVERGED, branched=True)
