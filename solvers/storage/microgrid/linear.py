"""A bridge from a Pyomo model to HiGHS, for a microgrid whose costs are all linear.

It is used like `IpoptSolver`. A year has many days that differ only in their profiles, so the matrix is built once.
"""

import highspy
import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy.sparse import csc_array

from solvers.common.status import Status

_STATUS = {highspy.HighsModelStatus.kOptimal: Status.OPTIMAL, highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE}
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",  # it takes longer than a problem of this size
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


class LinearSolver:
    """A model compiled once. Between solves its variables may get other bounds, or be fixed or freed.

    The constraints must be linear. The objective is minimised, and may hold products of a fixed variable with another
    variable, such as a price and a power.
    """

    def __init__(self, model: pyo.ConcreteModel) -> None:
        """No variable may be fixed yet, or its value would be compiled in."""
        self._variables = list(model.component_data_objects(pyo.Var))
        self._column = pyo.ComponentMap((variable, column) for column, variable in enumerate(self._variables))
        self._objective = generate_standard_repn(model.objective.expr, quadratic=True)
        self._program = self._linear_program(list(model.component_data_objects(pyo.Constraint)))
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)

    def _linear_program(self, constraints: list[pyo.Constraint]) -> highspy.HighsLp:
        """The rows `lower <= A x <= upper`. The costs and the bounds of x are set at each solve."""
        rows, columns, coefficients = [], [], []
        row_lower, row_upper = [], []
        for row, constraint in enumerate(constraints):
            lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
            terms = generate_standard_repn(body, quadratic=True)
            if not terms.is_linear():
                raise ValueError(f"not linear: {body}")
            rows += [row] * len(terms.linear_vars)
            columns += [self._column[variable] for variable in terms.linear_vars]
            coefficients += terms.linear_coefs
            row_lower.append(-np.inf if lower is None else lower - terms.constant)
            row_upper.append(np.inf if upper is None else upper - terms.constant)
        matrix = csc_array((coefficients, (rows, columns)), (len(constraints), len(self._variables)), dtype=float)
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.row_lower_ = row_lower
        program.row_upper_ = row_upper
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        return program

    def _costs(self) -> np.ndarray:
        """The objective's coefficient of each variable, at the present values of the fixed ones."""
        objective = self._objective
        costs = np.zeros(len(self._variables))
        for variable, coefficient in zip(objective.linear_vars, objective.linear_coefs, strict=True):
            costs[self._column[variable]] += coefficient
        for (first, second), coefficient in zip(objective.quadratic_vars, objective.quadratic_coefs, strict=True):
            given, other = (first, second) if first.fixed else (second, first)
            if not given.fixed:
                raise ValueError(f"not linear: {first.name} * {second.name}")
            costs[self._column[other]] += coefficient * given.value
        return costs

    def solve(self) -> Status:
        """Solve from scratch, so that no day depends on the one before. An optimum is left in the variables."""
        # A missing bound is None, which becomes NaN here.
        bounds = np.array([(v.value, v.value) if v.fixed else v.bounds for v in self._variables], dtype=float)
        self._program.col_lower_ = np.where(np.isnan(bounds[:, 0]), -np.inf, bounds[:, 0])
        self._program.col_upper_ = np.where(np.isnan(bounds[:, 1]), np.inf, bounds[:, 1])
        self._program.col_cost_ = self._costs()
        if self._highs.passModel(self._program) == highspy.HighsStatus.kError:
            return Status.UNCONVERGED
        self._highs.run()
        status = _STATUS.get(self._highs.getModelStatus(), Status.UNCONVERGED)
        if status == Status.OPTIMAL:
            for variable, value in zip(self._variables, self._highs.getSolution().col_value, strict=True):
                variable.set_value(value, skip_validation=True)
        return status
