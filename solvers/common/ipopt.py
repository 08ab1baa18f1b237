"""A bridge from quadratic Pyomo models to Ipopt.

Pyomo's own cyipopt interface needs a compiled library that pip does not install. Every model here is at most
quadratic, so its coefficients give exact sparse derivatives. Any other equation is one of the `Curves`.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import cyipopt
import numpy as np
import pyomo.core as pyo  # `pyomo.environ` would also load every solver's plug-in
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
    "mumps_pivot_order": 0,  # minimum degree: on these models, about a fifth quicker than the automatic choice
    "option_file_name": "",  # else an ipopt.opt in the working folder would override all these
}
# MUMPS, Ipopt's linear solver, is not safe in threads.
_ONE_AT_A_TIME = threading.Lock()
_DEADLINE: ContextVar[float] = ContextVar("deadline", default=np.inf)
_EXPECTS_INFEASIBLE: ContextVar[bool] = ContextVar("expects_infeasible", default=False)


class OutOfTime(Exception):
    """Ipopt was stopped at the deadline of a `time_limit`."""


@contextmanager
def time_limit(deadline: float) -> Iterator[None]:
    """Inside it, a solve that is still under way at this `time.time()` raises `OutOfTime`."""
    token = _DEADLINE.set(deadline)
    try:
        yield
    finally:
        _DEADLINE.reset(token)


@contextmanager
def expecting_infeasible() -> Iterator[None]:
    """Inside it, Ipopt turns to restoring feasibility sooner. It still solves a problem that proves feasible."""
    token = _EXPECTS_INFEASIBLE.set(True)
    try:
        yield
    finally:
        _EXPECTS_INFEASIBLE.reset(token)


class Curves(NamedTuple):
    """Equations `output = function(input)`, each between two variables of a model."""

    inputs: list[Any]
    outputs: list[Any]
    function: Callable[[np.ndarray, int], np.ndarray]  # gives the derivative of that order: 0, 1 or 2


class IpoptSolver:
    """A model compiled once. Between solves its variables may get other values and bounds, or be fixed or freed."""

    def __init__(self, model: pyo.ConcreteModel, curves: Sequence[Curves] = ()) -> None:
        self.variables = list(model.component_data_objects(pyo.Var))
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        (objective,) = model.component_data_objects(pyo.Objective, active=True)
        # Pyomo would compile a fixed variable as a constant, which could then never change.
        fixed = [variable for variable in self.variables if variable.fixed]
        for variable in fixed:
            variable.unfix()
        bounded = [constraint.to_bounded_expression(evaluate_bounds=True) for constraint in constraints]
        bounded += [(0, output, 0) for each in curves for output in each.outputs]
        minimised = objective.expr * int(objective.sense)
        expressions = [minimised, *(body for _, body, _ in bounded)]
        self.functions = (
            _WithCurves(expressions, self.variables, curves) if curves else _Quadratics(expressions, self.variables)
        )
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
            if _EXPECTS_INFEASIBLE.get():
                problem.add_option("expect_infeasible_problem", "yes")
            solution, info = problem.solve(start)
            problem.close()
        if info["status"] not in _STATUS and time.time() >= _DEADLINE.get():
            raise OutOfTime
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
    """cyipopt's callbacks. Function 0 is the objective, and the rest are the constraints.

    Each function is a sum of terms `weight * x[first] * x[second]`. An extra entry of x that is always 1 gives linear
    and constant terms the same form.
    """

    def __init__(self, expressions: list[Any], variables: list[Any]) -> None:
        self.variable_count = len(variables)
        self.function_count = len(expressions)
        self.interrupted = False
        terms = np.array(_terms(expressions, variables), dtype=float)
        self.function, self.first, self.second = terms[:, :3].astype(int).T
        self.weight = terms[:, 3]
        self._prepare_jacobian()
        self._prepare_hessian()

    def _prepare_jacobian(self) -> None:
        """A term's derivative by one of its factors is its weight times the other. Equal entries share a slot."""
        size = self.variable_count
        by, other = np.r_[self.first, self.second], np.r_[self.second, self.first]
        by_variable = by != size
        self.jacobian_weight = np.tile(self.weight, 2)[by_variable]
        self.jacobian_factor = other[by_variable]
        entry = (np.tile(self.function, 2) * size + by)[by_variable]
        entries, self.jacobian_slot = np.unique(entry, return_inverse=True)
        self.jacobian_function, self.jacobian_column = np.divmod(entries, size)
        self.objective_entries = int((self.jacobian_function == 0).sum())

    def _prepare_hessian(self) -> None:
        """The lower triangle. A quadratic term's second derivative is its weight, or twice that for a square."""
        size = self.variable_count
        quadratic = self.second != size
        row = np.maximum(self.first, self.second)[quadratic]
        column = np.minimum(self.first, self.second)[quadratic]
        self.hessian_function = self.function[quadratic]
        self.hessian_weight = self.weight[quadratic] * np.where(row == column, 2, 1)
        entries, self.hessian_slot = np.unique(row * size + column, return_inverse=True)
        self.hessian_entries = np.divmod(entries, size)

    def _values(self, x: np.ndarray) -> np.ndarray:
        x = np.append(x, 1.0)
        return np.bincount(self.function, self.weight * x[self.first] * x[self.second], self.function_count)

    def _derivatives(self, x: np.ndarray) -> np.ndarray:
        return np.bincount(self.jacobian_slot, self.jacobian_weight * np.append(x, 1.0)[self.jacobian_factor])

    def intermediate(self, *_: Any) -> bool:
        return not self.interrupted and time.time() < _DEADLINE.get()

    def objective(self, x: np.ndarray) -> float:
        return float(self._values(x)[0])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        return self._values(x)[1:]

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = np.zeros(self.variable_count)
        gradient[self.jacobian_column[: self.objective_entries]] = self._derivatives(x)[: self.objective_entries]
        return gradient

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.jacobian_function[self.objective_entries :] - 1, self.jacobian_column[self.objective_entries :]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._derivatives(x)[self.objective_entries :]

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        return self.hessian_entries

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        factors = np.r_[objective_factor, multipliers]
        return np.bincount(self.hessian_slot, self.hessian_weight * factors[self.hessian_function]).astype(float)


class _WithCurves(_Quadratics):
    """The last expressions are the curves' outputs. From each, the function of its input is subtracted."""

    def __init__(self, expressions: list[Any], variables: list[Any], curves: Sequence[Curves]) -> None:
        super().__init__(expressions, variables)
        column = {id(variable): index for index, variable in enumerate(variables)}
        self._curves = [(each.function, np.array([column[id(v)] for v in each.inputs])) for each in curves]
        self._inputs = np.concatenate([inputs for _, inputs in self._curves])
        self._rows = np.arange(len(expressions) - 1)[-len(self._inputs) :]

    def _of_curves(self, x: np.ndarray, derivative: int) -> np.ndarray:
        return np.concatenate([function(x[inputs], derivative) for function, inputs in self._curves])

    def constraints(self, x: np.ndarray) -> np.ndarray:
        values = super().constraints(x)
        values[self._rows] -= self._of_curves(x, 0)
        return values

    def jacobianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = super().jacobianstructure()
        return np.r_[rows, self._rows], np.r_[columns, self._inputs]

    def jacobian(self, x: np.ndarray) -> np.ndarray:
        return np.r_[super().jacobian(x), -self._of_curves(x, 1)]

    def hessianstructure(self) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = super().hessianstructure()
        return np.r_[rows, self._inputs], np.r_[columns, self._inputs]  # Ipopt adds up entries that repeat

    def hessian(self, x: np.ndarray, multipliers: np.ndarray, objective_factor: float) -> np.ndarray:
        return np.r_[
            super().hessian(x, multipliers, objective_factor), -multipliers[self._rows] * self._of_curves(x, 2)
        ]


def _terms(expressions: list[Any], variables: list[Any]) -> list[tuple[int, int, int, float]]:
    """The (function, first, second, weight) of every term. The column after the last variable's stands for 1."""
    column = {id(variable): index for index, variable in enumerate(variables)}
    one = len(variables)
    terms = []
    for function, expression in enumerate(expressions):
        parts = generate_standard_repn(expression, quadratic=True)
        if parts.nonlinear_expr is not None:
            raise ValueError(f"not quadratic: {expression}")
        terms.append((function, one, one, parts.constant))
        for variable, weight in zip(parts.linear_vars, parts.linear_coefs, strict=True):
            terms.append((function, column[id(variable)], one, weight))
        for (first, second), weight in zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True):
            terms.append((function, column[id(first)], column[id(second)], weight))
    return terms
