"""The Pyomo model of a day of firming (equations 5 to 9), against which the fast paths are checked."""

import numpy as np
import pyomo.environ as pyo

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.storage.firming.closed_form import Ratings, Technology


class FirmingModel:
    """Compiled once for a technology and a number of steps.

    In place of the sign variable of equation 7, the product of charge and discharge joins the objective. Without
    ratings both terms can be zero, which proves the optimum.
    """

    def __init__(self, steps: int, technology: Technology) -> None:
        self._technology, each = technology, range(steps)
        m = self._model = pyo.ConcreteModel()
        m.output, m.deviation, m.stored, m.charge, m.discharge = (pyo.Var(each) for _ in range(5))
        m.level = pyo.Var()  # free, so at the optimum it is the day's mean
        m.limits = pyo.ConstraintList()
        for t in each:
            gain = technology.charge_efficiency * m.charge[t] - m.discharge[t] / technology.discharge_efficiency
            m.limits.add(m.output[t] + m.discharge[t] - m.charge[t] == m.level + m.deviation[t])
            m.limits.add(m.stored[t] == (m.stored[t - 1] if t else 0) + 24 / steps * gain)
        m.objective = pyo.Objective(expr=sum(m.deviation[t] ** 2 + m.charge[t] * m.discharge[t] for t in each))
        self._ipopt = IpoptSolver(m)

    def solve(
        self, output_mw: np.ndarray, ratings: Ratings | None = None, discharges: np.ndarray | None = None
    ) -> np.ndarray:
        """The discharge in each step, or NaN if Ipopt fails.

        Ratings make it pay to waste energy both ways at once, so give each step's direction with them.
        """
        m, base_mw = self._model, float(np.ptp(output_mw)) / 100 or 1.0
        power, low, high = None, None, None
        if ratings:
            usable = ratings.energy_mwh * self._technology.depth_of_discharge / base_mw
            power, low, high = (
                ratings.power_mw / base_mw,
                -ratings.resting_soc * usable,
                (1 - ratings.resting_soc) * usable,
            )
        m.level.value = 0.0
        for t, value in enumerate(((output_mw - output_mw.mean()) / base_mw).tolist()):
            m.output[t].fix(value)
            m.charge[t].bounds = (0, 0 if discharges is not None and discharges[t] else power)
            m.discharge[t].bounds = (0, 0 if discharges is not None and not discharges[t] else power)
            m.stored[t].bounds = (low, high) if t < len(output_mw) - 1 else (0, 0)
            for variable, start in ((m.charge, value), (m.discharge, -value), (m.deviation, 0), (m.stored, 0)):
                variable[t].set_value(max(start, 0.0), skip_validation=True)
        if self._ipopt.solve() != Status.OPTIMAL:
            return np.full(len(output_mw), np.nan)
        return base_mw * np.array([m.discharge[t].value - m.charge[t].value for t in m.charge])
