"""The proven optimum of a microgrid's day.

The convex model lets the battery and the grid run both ways at once, so its optimum is a lower bound. A schedule with
one direction a step that reaches this bound is optimal. Where none does, as under negative prices, the directions
become binary and outer approximation closes the gap: HiGHS chooses them under tangents of the squares, which gives a
rising bound, and Ipopt finds the best schedule for each choice.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.storage.microgrid.day import TOLERANCE, Day, Plant, Schedule, objective, turnover, worst_violation
from solvers.storage.microgrid.definition import day_model, net_schedule, set_day, values_of

GAP = 1e-7  # of `turnover`, between a schedule and its lower bound
_MOST_ROUNDS = 60
_SECONDS_A_ROUND = 60
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


@dataclass(frozen=True)
class Solution:
    """A schedule and its lower bound, if the status is optimal."""

    status: Status
    schedule: Schedule | None = None
    bound: float = np.nan
    branched: bool = False
    missing_kw: np.ndarray | None = None  # if infeasible, where known: the least unserved load; a surplus is negative


class ExactSolver:
    """Compiled once for a plant, and then solves any day."""

    def __init__(self, plant: Plant) -> None:
        self._plant = plant
        self._model = day_model(plant)
        self._ipopt = IpoptSolver(self._model)

    def solve(self, day: Day) -> Solution:
        """The optimum, or the finding that there is none."""
        set_day(self._model, day)
        if self._ipopt.solve() != Status.OPTIMAL:
            missing_kw = self._least_missing_kw(day)
            if np.abs(missing_kw).max() > TOLERANCE * max(day.load_kw.max(), 1):
                return Solution(Status.INFEASIBLE, missing_kw=missing_kw)
            return self._branch(day, [])
        bound, relaxed = pyo.value(self._model.objective), net_schedule(self._model)
        if self._reaches(day, relaxed, bound):
            return Solution(Status.OPTIMAL, relaxed, bound)
        directed = self._with_directions(day, relaxed.discharge_kw > 0, relaxed.import_kw > 0)
        if self._reaches(day, directed, bound):
            return Solution(Status.OPTIMAL, directed, bound)
        return self._branch(day, [relaxed] if directed is None else [relaxed, directed])

    def _cost(self, day: Day, schedule: Schedule | None) -> float:
        if schedule is None or worst_violation(self._plant, day, schedule) > TOLERANCE:
            return np.inf
        return float(objective(self._plant, day, schedule))

    def _reaches(self, day: Day, schedule: Schedule | None, bound: float) -> bool:
        return bool(self._cost(day, schedule) <= bound + GAP * turnover(self._plant, day))

    def _with_directions(self, day: Day, discharges: np.ndarray, imports: np.ndarray) -> Schedule | None:
        model = self._model
        set_day(model, day)
        barred = [(model.charge if way else model.discharge)[t] for t, way in enumerate(discharges)]
        # Buying and selling at once only pays where export earns more than import costs.
        barred += [(model.sold if imports[t] else model.bought)[t] for t in _paying_steps(day)]
        for variable in barred:
            variable.fix(0.0)
        status = self._ipopt.solve()
        for variable in barred:
            variable.unfix()
        return net_schedule(model) if status == Status.OPTIMAL else None

    @cached_property
    def _elastic(self) -> tuple[Any, IpoptSolver]:
        model = day_model(self._plant, elastic=True)
        return model, IpoptSolver(model)

    def _least_missing_kw(self, day: Day) -> np.ndarray:
        model, ipopt = self._elastic
        set_day(model, day)
        if ipopt.solve() != Status.OPTIMAL:
            return np.zeros(self._plant.steps)
        return values_of(model.unserved) - values_of(model.surplus)

    def _branch(self, day: Day, found: list[Schedule]) -> Solution:
        master, highs = _Master(self._plant, day), Highs()
        for schedule in found:
            master.add_tangents(schedule)
        gap = GAP * float(turnover(self._plant, day))
        for _ in range(_MOST_ROUNDS):
            outcome = highs.solve(
                master.model,
                load_solutions=False,
                raise_exception_on_nonoptimal_result=False,
                rel_gap=0,
                abs_gap=gap / 4,
                time_limit=_SECONDS_A_ROUND,
                solver_options={"mip_feasibility_tolerance": 1e-8},
            )
            # HiGHS is known to call a feasible problem infeasible now and then; a schedule in hand refutes that.
            if outcome.termination_condition in _INFEASIBLE and all(self._cost(day, each) == np.inf for each in found):
                return Solution(Status.INFEASIBLE, branched=True)
            if outcome.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
                break
            outcome.solution_loader.load_vars()
            ways = (values_of(binary) > 0.5 for binary in (master.model.discharges, master.model.imports))
            for each in (net_schedule(master.model), self._with_directions(day, *ways)):
                if each is not None:
                    found.append(each)
                    master.add_tangents(each)
            best = min(found, key=lambda schedule: self._cost(day, schedule))
            if self._reaches(day, best, outcome.objective_bound):
                return Solution(Status.OPTIMAL, best, outcome.objective_bound, branched=True)
        return Solution(Status.UNCONVERGED, branched=True)


def _paying_steps(day: Day) -> list[int]:
    return np.flatnonzero(day.export_price > day.price).tolist()


class _Master:
    """The day as a mixed-integer linear model that never overstates the cost."""

    def __init__(self, plant: Plant, day: Day) -> None:
        block = pyo.Block(concrete=True)
        block.square = pyo.VarList(bounds=(0, None))
        self._square_of = pyo.ComponentMap()

        def square(power: Any) -> Any:
            self._square_of[power] = block.square.add()
            return self._square_of[power]

        m = self.model = day_model(plant, square)
        m.squares = block
        m.discharges, m.imports = (pyo.Var(range(plant.steps), domain=pyo.Binary) for _ in range(2))
        set_day(m, day)
        for t in range(plant.steps):
            m.limits.add(m.discharge[t] <= plant.store.power_kw * m.discharges[t])
            m.limits.add(m.charge[t] <= plant.store.power_kw * (1 - m.discharges[t]))
        for t in _paying_steps(day):
            m.limits.add(m.bought[t] <= plant.max_import_kw * m.imports[t])
            m.limits.add(m.sold[t] <= plant.max_export_kw * (1 - m.imports[t]))

    def add_tangents(self, schedule: Schedule) -> None:
        m = self.model
        for powers, values in ((m.generator, schedule.generator_kw), (m.reduction, schedule.reduction_kw)):
            for power, at in zip(powers.values(), values.ravel().round(6).tolist(), strict=True):
                if at > 0:
                    m.limits.add(self._square_of[power] >= 2 * at * power - at**2)
