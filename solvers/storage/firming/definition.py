"""The Pyomo model of a day of firming (equations 5 to 9), against which the closed form and the replay are checked."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.storage.firming.closed_form import Technology
from solvers.storage.firming.ratings import Ratings

_RANGE_IN_MODEL = 100  # a day's output is scaled to this range, so that Ipopt's tolerances suit a plant of any size


def _day_model(steps: int, technology: Technology) -> Any:
    """Minimise the squared deviations of the export from a level, over a day whose output is fixed later.

    In place of the sign variable of equation 7, the product of charge and discharge joins the objective. Without
    ratings both terms can be zero, which proves the optimum.
    """
    each_step = range(steps)
    step_h = 24 / steps
    model = pyo.ConcreteModel()
    model.output = pyo.Var(each_step)
    model.deviation = pyo.Var(each_step)
    model.stored = pyo.Var(each_step)  # counted from the resting state of charge
    model.charge = pyo.Var(each_step)
    model.discharge = pyo.Var(each_step)
    model.level = pyo.Var()  # free, so at the optimum it is the day's mean export
    model.limits = pyo.ConstraintList()
    for t in each_step:
        export = model.output[t] + model.discharge[t] - model.charge[t]
        model.limits.add(export == model.level + model.deviation[t])
        before = model.stored[t - 1] if t > 0 else 0
        gain = technology.charge_efficiency * model.charge[t] - model.discharge[t] / technology.discharge_efficiency
        model.limits.add(model.stored[t] == before + step_h * gain)
    terms = (model.deviation[t] ** 2 + model.charge[t] * model.discharge[t] for t in each_step)
    model.objective = pyo.Objective(expr=sum(terms))
    return model


class FirmingModel:
    """Compiled once for a technology and a number of steps, and then solves any day with Ipopt."""

    def __init__(self, steps: int, technology: Technology) -> None:
        self._technology = technology
        self._model = _day_model(steps, technology)
        self._ipopt = IpoptSolver(self._model)

    def solve(
        self, output_mw: np.ndarray, ratings: Ratings | None = None, discharges: np.ndarray | None = None
    ) -> np.ndarray | None:
        """The discharge in MW, `[step]`, that leaves a day's output least variable, or None if Ipopt fails.

        Ratings make it pay to waste energy by running both ways at once. So give with them the mask `discharges` of
        the steps in which the battery may only discharge. In the others it may only charge.
        """
        model = self._model
        base_mw = float(np.ptp(output_mw)) / _RANGE_IN_MODEL or 1.0
        self._set_output((output_mw - output_mw.mean()) / base_mw)
        self._set_ratings(ratings, base_mw)
        if discharges is not None:
            for t, only_discharges in enumerate(discharges):
                barred = model.charge[t] if only_discharges else model.discharge[t]
                barred.setub(0)
        if self._ipopt.solve() != Status.OPTIMAL:
            return None
        return base_mw * np.array([model.discharge[t].value - model.charge[t].value for t in model.charge])

    def _set_output(self, above_mean: np.ndarray) -> None:
        """Fix the scaled output, and start from the schedule of a battery without losses."""
        model = self._model
        model.level.set_value(0.0)
        for t, excess in enumerate(above_mean.tolist()):
            model.output[t].fix(excess)
            model.charge[t].set_value(max(excess, 0.0), skip_validation=True)
            model.discharge[t].set_value(max(-excess, 0.0), skip_validation=True)
            model.deviation[t].set_value(0.0)
            model.stored[t].set_value(0.0, skip_validation=True)

    def _set_ratings(self, ratings: Ratings | None, base_mw: float) -> None:
        """Bound the power and the stored energy, if there are ratings. The day always ends at the resting state."""
        model = self._model
        most_power = least_stored = most_stored = None
        if ratings is not None:
            least_mwh, most_mwh = ratings.energy_range_mwh(self._technology)
            most_power = ratings.power_mw / base_mw
            least_stored = least_mwh / base_mw
            most_stored = most_mwh / base_mw
        for t in model.stored:
            model.charge[t].bounds = (0, most_power)
            model.discharge[t].bounds = (0, most_power)
            model.stored[t].bounds = (least_stored, most_stored)
        model.stored[len(model.stored) - 1].bounds = (0, 0)
