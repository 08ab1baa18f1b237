"""A bridge from quadratic Pyomo models to Ipopt.

Pyomo's own cyipopt interface needs a compiled library that pip does not install. Every model here is at most
quadratic, so its coefficients give exact sparse derivatives.
"""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import cyipopt
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from solvers.common.status import Status

# Ipopt's ApplicationReturnStatus: Solve_Succeeded, Solved_To_Acceptable_Level, Infeasible_Problem_Detected.
_STATUS = {0: Status.OPTIMAL, 1: Status.OPTIMAL, 2: Status.INFEASIBLE}
_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    "constr_viol_tol": 1e-8,
    "acceptable_tol": 1e-7,
    "acceptable_constr_viol_tol": 1e-7,
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
    "max_iter": 500,
    "option_file_name": "",  # else an ipopt.opt in the working folder would override all these
}
# MUMPS, Ipopt's linear solver, is not safe in threads.
_ONE_AT_A_TIME = threading.Lock()


class IpoptSolver:
    """A model compiled once. Between solves its variables may get other values and bounds, or be fixed or freed."""

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        fixed = [variable for variable in self.variables if variable.fixed]
        for variable in fixed:
            variable.unfix()
        bounded = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
        self.functions = _Quadratics([objective.expr * int(objective.sense), *(b[1] for b in bounded)], self.variables)
        for variable in fixed:
            variable.fix()
        self.lower = np.array([-np.inf if lower is None else lower for lower, _, _ in bounded])
        self.upper = np.array([np.inf if upper is None else upper for _, _, upper in bounded])

    def solve(self, **options: float | str) -> Status:
        """Solve from the variables' values, and leave the last iterate in them."""
        start = np.array([variable.value or 0.0 for variable in self.variables], dtype=float)
        bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for v in self.variables], dtype=float)
        with _ONE_AT_A_TIME, _interrupt_between_iterations(self.functions):
            problem = cyipopt.Problem(
                n=len(start),
                m=len(self.lower),
                problem_obj=self.functions,
                lb=np.nan_to_num(bounds[:, 0], nan=-np.inf),
                ub=np.nan_to_num(bounds[:, 1], nan=np.inf),
                cl=self.lower,
                cu=self.upper,
            )
            for name, value in (_OPTIONS | options).items():
                problem.add_option(name, value)
            solution, info = problem.solve(start)
            problem.close()
        for variable, value in zip(self.variables, solution.tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)
        return _STATUS.get(info["status"], Status.UNCONVERGED)


@contextmanager
def _interrupt_between_iterations(functions: "_Quadratics") -> Iterator[None]:
    """Holds Ctrl-C back until Ipopt has stopped: cyipopt loses an exception in some callbacks, or crashes on it."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    functions.interrupted = False
    signal.signal(signal.SIGINT, lambda *_: setattr(functions, "interrupted", True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if functions.interrupted:
            functions.interrupted = False
            usual(signal.SIGINT, None)


class _Quadratics:
    """cyipopt's callbacks. Function 0 is the objective; each is a sum of terms `weight * x[first] * x[second]`.

    An extra entry of x that is always 1 makes linear and constant terms the same shape.
    """

    def __init__(self, expressions: list[Any], variables: list[Any]) -> None:
        column = {id(variable): index for index, variable in enumerate(variables)}
        one = self.size = len(variables)
        self.count, self.interrupted = len(expressions), False
        terms = []
        for row, expression in enumerate(expressions):
            parts = generate_standard_repn(expression, quadratic=True)
            if parts.nonlinear_expr is not None:
                raise ValueError(f"not quadratic: {expression}")
            terms.append((row, one, one, parts.constant))
            terms += [(row, column[id(v)], one, c) for v, c in zip(parts.linear_vars, parts.linear_coefs, strict=True)]
            products = zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True)
            terms += [(row, column[id(a)], column[id(b)], c) for (a, b), c in products]
        table = np.array(terms, dtype=float)
        self.row, self.first, self.second = table[:, :3].astype(int).T
        self.weight = table[:, 3]

        by, other = np.r_[self.first, self.second], np.r_[self.second, self.first]
        real = by != one
        self.slope_weight, self.slope_other = np.tile(self.weight, 2)[real], other[real]
        keys, self.slope_slot = np.unique((np.tile(self.row, 2) * one + by)[real], return_inverse=True)
        self.slope_row, self.slope_column = np.divmod(keys, one)
        self.in_objective = int((self.slope_row == 0).sum())

        curved = self.second != one
        high, low = np.maximum(self.first, self.second)[curved], np.minimum(self.first, self.second)[curved]
        self.curve_row, self.curve_weight = self.row[curved], self.weight[curved] * np.where(high == low, 2, 1)
        keys, self.curve_slot = np.unique(high * one + low, return_inverse=True)
        self.curve_places = np.divmod(keys, one)

    def _values(self, x: np.ndarray) -> np.ndarray:
        x = np.append(x, 1.0)
        return np.bincount(self.row, self.weight * x[self.first] * x[self.second], self.count)

    def _slopes(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.slope_slot, self.slope_weight * np.append(x, 1.0)[self.slope_other])

    def intermediate(self, *_: Any) -> bool:
        return not self.interrupted

    def objective(self, x: np.ndarray) -> float:
        return float(self._values(x)[0])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._values(x)[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.size)
        gradient[self.slope_column[: self.in_objective]] = self._slopes(x)[: self.in_objective]
        return gradient

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.slope_row[self.in_objective :] - 1, self.slope_column[self.in_objective :]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._slopes(x)[self.in_objective :]

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.curve_places

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        factors = np.r_[objective_factor, multipliers]
        return np.bincount(self.curve_slot, self.curve_weight * factors[self.curve_row]).astype(float)
