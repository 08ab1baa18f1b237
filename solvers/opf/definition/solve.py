"""The Ipopt engine: the defining model, solved one problem at a time."""

from typing import Any

import numpy as np

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.opf.definition.equivalent import Equivalent
from solvers.opf.definition.model import build_model
from solvers.opf.definition.network import variables_of
from solvers.opf.definition.ports import law_curves
from solvers.opf.definition.values import find_worst_limit, load_problem, read_solution, solved_voltage_pu
from solvers.opf.problem.controls import Bounds
from solvers.opf.problem.limits import COLLAPSE, LIMIT_TOLERANCE
from solvers.opf.problem.problems import Problems, Solution

# Ipopt's options, tried in turn while it neither converges nor finds the problem infeasible.
_ATTEMPTS: tuple[dict[str, Any], ...] = ({"max_iter": 150}, {"mu_strategy": "monotone", "max_iter": 1000})
_ATTEMPTS_FROM_NEARBY: tuple[dict[str, Any], ...] = (
    {"mu_strategy": "monotone", "mu_init": 1e-6, "bound_push": 1e-6, "bound_mult_init_method": "mu-based"},
    *_ATTEMPTS,
)

# A start lies on its limits. To reach it, its set-points are shrunk by this share, and the limits are widened.
_START_SHRINKAGE = 1e-6
_START_EXCESS = 1e-5
_PINNED_MVAR = 1e-6

_NEAR_ITS_BOUND = 0.3  # as a share of a limit's span
_MOST_ADDED_OF_A_KIND = 6
_EXCESS_DECIMALS = 7


def solve_with_ipopt(problems: Problems, stop_when_infeasible: bool = False, start: Solution | None = None) -> Solution:
    """Solve the problems in order, from no load or from the set-points of `start`."""
    solution = Solution.blank(problems)
    equivalent = Equivalent.of(problems)
    engine = _Engine(problems) if equivalent is None else _EquivalentEngine(equivalent)
    for index in np.arange(len(problems))[:, None]:
        found = engine.solve(problems.take(index), None if start is None else start.take(index))
        solution.put(index, found)
        if stop_when_infeasible and found.status[0] == Status.INFEASIBLE:
            break
    return solution


class _Engine:
    """The compiled model of some problems. Its methods take one of them at a time."""

    def __init__(self, problems: Problems) -> None:
        self.model = build_model(problems)
        self.solver = IpoptSolver(self.model, law_curves(self.model, problems.section))

    def solve(self, problem: Problems, start: Solution | None) -> Solution:
        """The least cost within the limits, or else the least violation of them."""
        solution = Solution.blank(problem)
        status = self._minimise(problem, start, allowed_excess=0)
        if status != Status.OPTIMAL:
            status = self._settle_by_least_violation(problem, start, solution)
        if status == Status.OPTIMAL:
            read_solution(self.model, problem, solution)
        solution.status[0] = status
        solution.by_ipopt[0] = True
        return solution

    def _settle_by_least_violation(self, problem: Problems, start: Solution | None, solution: Solution) -> Status:
        """The verdict on a problem that Ipopt failed to solve. A failure alone does not show that it is infeasible."""
        status = self._minimise(problem, start, allowed_excess=None)
        if status == Status.INFEASIBLE:  # not even without limits is there a power flow
            solution.limit[0] = COLLAPSE
            solution.interval[0] = problem.injection_mva[0].real.sum(axis=1).argmin()
        if status != Status.OPTIMAL:
            return status
        read_solution(self.model, problem, solution)
        if max(solution.excess[0], problem.band_excess_pu(solution)[0]) > LIMIT_TOLERANCE:
            return Status.INFEASIBLE
        status = self._minimise(problem, start, allowed_excess=LIMIT_TOLERANCE)
        return Status.OPTIMAL if status == Status.OPTIMAL else Status.UNCONVERGED

    def _minimise(self, problem: Problems, start: Solution | None, allowed_excess: float | None) -> Status:
        """Run Ipopt. Under the exact limits it gets one attempt, because the usual cause of failure is a violation."""
        for options in _ATTEMPTS if start is None else _ATTEMPTS_FROM_NEARBY:
            load_problem(self.model, problem, allowed_excess)
            if start is not None:
                self._move_to(problem, start)
                self._pin_reactive_power_at_negative_prices(problem, start)
            status = self.solver.solve(**options)
            if status != Status.UNCONVERGED or allowed_excess == 0:
                break
        return status

    def _move_to(self, problem: Problems, start: Solution) -> None:
        """Solve with the controls held at their set-points in `start`, but for the batteries and the held voltages."""
        blocks, held = list(self.model.at.values()), []
        for control in problem.controls():
            if control.from_store or control.bounds is Bounds.GUARD:
                continue
            for block, set_points in zip(blocks, start.at(control.set_point)[0], strict=True):
                for column in control.units.tolist():
                    held.append(variables_of(block, control.set_point)[column])
                    held[-1].fix(float(set_points[column]) * (1 - _START_SHRINKAGE), skip_validation=True)
        excess_bounds = [block.excess.bounds for block in blocks]
        for block in blocks:
            block.excess.bounds = (_START_EXCESS, _START_EXCESS)
        self.solver.solve()
        for variable in held:
            variable.unfix()
        for block, bounds in zip(blocks, excess_bounds, strict=True):
            block.excess.bounds = bounds

    def _pin_reactive_power_at_negative_prices(self, problem: Problems, start: Solution) -> None:
        """There either extreme of reactive power is a local optimum, and the barrier could hop between them."""
        for t in np.flatnonzero(problem.lowest_price[0] < 0):
            for device in np.flatnonzero(problem.devices.reactive):
                q_mvar = float(start.q_mvar[0, t, device])
                self.model.at[t].q_mvar[device].bounds = (q_mvar - _PINNED_MVAR, q_mvar + _PINNED_MVAR)


class _EquivalentEngine:
    """Solves on the equivalent of a large feeder, with only the limits that turn out to matter.

    It starts with none. After each solve all limits are evaluated, and if any is violated, the worst join the model.
    An optimum under some limits that keeps all the others is an optimum under all of them.
    """

    def __init__(self, equivalent: Equivalent) -> None:
        self.equivalent = equivalent
        self.limit_rows = np.zeros(0, dtype=int)
        self.engine: _Engine | None = None

    def solve(self, problem: Problems, start: Solution | None) -> Solution:
        """As `_Engine.solve`."""
        while True:
            small = self.equivalent.problems(problem, self.limit_rows)
            self.engine = self.engine or _Engine(small)
            solution = self.engine.solve(small, start)
            if solution.status[0] == Status.UNCONVERGED:
                return _Engine(problem).solve(problem, start)
            if solution.limit[0] == COLLAPSE:
                return solution
            voltage_pu = solved_voltage_pu(self.engine.model) @ self.equivalent.expansion.T
            added = self._limits_to_add(problem, voltage_pu, np.maximum(solution.excess_by_interval[0], 0))
            if not len(added):
                find_worst_limit(problem, voltage_pu, solution)
                return solution
            self.limit_rows, self.engine = np.union1d(self.limit_rows, added), None

    def _limits_to_add(self, problem: Problems, voltage_pu: np.ndarray, allowed_excess: np.ndarray) -> np.ndarray:
        """None if all that were left out hold. Otherwise the tightest of each kind, as those may be violated next."""
        limits = problem.section.limits
        values = limits.values(voltage_pu[None], None, problem.rating_factor)[0]
        excess = (limits.excess(values) - allowed_excess[:, None]).max(axis=0)
        excess[self.limit_rows] = -np.inf
        if not (excess > LIMIT_TOLERANCE).any():
            return np.zeros(0, dtype=int)
        added = []
        for kind in np.unique(limits.kind):
            near = np.flatnonzero((limits.kind == kind) & (excess > -_NEAR_ITS_BOUND * limits.span))
            # The pieces of one cable carry one current, so one of them stands for all.
            _, tightest_first = np.unique(-excess[near].round(_EXCESS_DECIMALS), return_index=True)
            added.append(near[tightest_first[:_MOST_ADDED_OF_A_KIND]])
        return np.concatenate(added)
