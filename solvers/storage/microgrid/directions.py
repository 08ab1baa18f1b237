"""The direction in which the battery and the grid run in each step, chosen by a mixed-integer linear model."""

from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs

from solvers.common.status import Status
from solvers.storage.microgrid.day import DayProfiles, Microgrid, Schedule
from solvers.storage.microgrid.definition import day_model, net_schedule, set_day, values_of

_TIME_LIMIT_S = 60
_TANGENT_DECIMALS = 6  # so that a solver's noise around zero adds no tangent
_INFEASIBLE = (TerminationCondition.provenInfeasible, TerminationCondition.infeasibleOrUnbounded)


class DayDirections(NamedTuple):
    """Two masks, each `[step]`."""

    discharges: np.ndarray  # elsewhere the battery may only charge
    imports: np.ndarray  # elsewhere the microgrid may only export


def steps_where_export_pays(day: DayProfiles) -> list[int]:
    """Only where export earns more than import costs would a model buy and sell at once."""
    return np.flatnonzero(day.export_price_per_kwh > day.price_per_kwh).tolist()


class MasterProblem:
    """The master problem of outer approximation: the day with binary directions, and tangents in place of squares.

    A tangent lies below its square, so the optimum is a lower bound. It rises as tangents are added.
    """

    def __init__(self, microgrid: Microgrid, day: DayProfiles) -> None:
        self.lower_bound = -np.inf
        self._highs = Highs()
        self._square_of = pyo.ComponentMap()
        self._squares = pyo.Block(concrete=True)
        self._squares.square_kw2 = pyo.VarList(bounds=(0, None))

        model = self._model = day_model(microgrid, self._new_square)
        model.squares = self._squares
        model.discharges = pyo.Var(range(microgrid.steps), domain=pyo.Binary)
        model.imports = pyo.Var(range(microgrid.steps), domain=pyo.Binary)
        set_day(model, day)
        power_kw = microgrid.battery.power_kw
        for t in range(microgrid.steps):
            model.limits.add(model.discharge_kw[t] <= power_kw * model.discharges[t])
            model.limits.add(model.charge_kw[t] <= power_kw * (1 - model.discharges[t]))
        for t in steps_where_export_pays(day):
            model.limits.add(model.import_kw[t] <= microgrid.max_import_kw * model.imports[t])
            model.limits.add(model.export_kw[t] <= microgrid.max_export_kw * (1 - model.imports[t]))

    def _new_square(self, power_kw: Any) -> Any:
        self._square_of[power_kw] = self._squares.square_kw2.add()
        return self._square_of[power_kw]

    def add_tangents(self, schedule: Schedule) -> None:
        """For each power P that is `p` in this schedule, require `square >= 2 p P - p²`."""
        model = self._model
        squared = ((model.generator_kw, schedule.generator_kw), (model.reduction_kw, schedule.reduction_kw))
        for variables, scheduled_kw in squared:
            points_kw = scheduled_kw.ravel().round(_TANGENT_DECIMALS).tolist()
            for power_kw, point_kw in zip(variables.values(), points_kw, strict=True):
                if point_kw > 0:
                    model.limits.add(self._square_of[power_kw] >= 2 * point_kw * power_kw - point_kw**2)

    def solve(self, absolute_gap: float) -> Status:
        """Solve with HiGHS. If that is optimal, `lower_bound`, `directions` and `schedule` hold the answer."""
        outcome = self._highs.solve(
            self._model,
            load_solutions=False,
            raise_exception_on_nonoptimal_result=False,
            rel_gap=0,
            abs_gap=absolute_gap,
            time_limit=_TIME_LIMIT_S,
            solver_options={"mip_feasibility_tolerance": 1e-8},
        )
        if outcome.termination_condition in _INFEASIBLE:
            return Status.INFEASIBLE
        if outcome.termination_condition != TerminationCondition.convergenceCriteriaSatisfied:
            return Status.UNCONVERGED
        outcome.solution_loader.load_vars()
        self.lower_bound = outcome.objective_bound
        return Status.OPTIMAL

    @property
    def directions(self) -> DayDirections:
        return DayDirections(values_of(self._model.discharges) > 0.5, values_of(self._model.imports) > 0.5)

    @property
    def schedule(self) -> Schedule:
        return net_schedule(self._model)
