"""What the other engine makes of one OPF. These functions may run in another process."""

import time
from collections.abc import Sequence
from typing import NamedTuple

from solvers.common.ipopt import OutOfTime, expecting_infeasible, time_limit
from solvers.common.status import Status
from solvers.opf.definition.solve import solve_with_ipopt
from solvers.opf.engine import gain_nearby, losses_can_pay, solve_days, solve_intervals
from solvers.opf.problem.problems import Problems, Solution


class Opinion(NamedTuple):
    """The other engine's verdict, and how its cost compares with ours."""

    status: Status
    excess: float  # if it is infeasible: the least by which a limit is broken
    our_extra_cost: float = 0.0  # negative where ours is the cheaper
    gain_nearby: float | None = None  # where ours is dearer and there are several local optima: from ours as a start


def opinion_on(
    problem: Problems, ours: Solution, engine: str, tolerated_cost: float, deadline: float, as_priced: bool = False
) -> Opinion | None:
    """Solve an OPF that we have solved. None if the deadline, a `time.time()`, came first.

    With `as_priced`, an interval is solved by Ipopt at its own prices, and not by the rules of analytic dispatch.
    """
    try:
        with time_limit(deadline):
            theirs, problem = (solve_with_ipopt(problem), problem) if as_priced else _solve(problem, engine)
            opinion = Opinion(Status(theirs.status[0]), float(theirs.excess[0]))
            if opinion.status != Status.OPTIMAL:
                return opinion
            opinion = opinion._replace(our_extra_cost=float(problem.cost(ours)[0] - problem.cost(theirs)[0]))
            if opinion.our_extra_cost > tolerated_cost and losses_can_pay(problem, ours):
                return opinion._replace(gain_nearby=float(gain_nearby(problem, ours)[0]))
            return opinion
    except OutOfTime:
        return None


def verdict_on(problems: Sequence[Problems], seconds: Sequence[float], engine: str, deadline: float) -> Solution | None:
    """Solve in turn until one is not feasible, and give the last solution.

    None if the next problem, which takes its `seconds`, would miss the deadline.
    """
    try:
        with time_limit(deadline), expecting_infeasible():
            for problem, expected_seconds in zip(problems, seconds, strict=True):
                if time.time() + expected_seconds > deadline:
                    return None
                solution, _ = _solve(problem, engine)
                if solution.status[0] != Status.OPTIMAL:
                    break
    except OutOfTime:
        return None
    return solution


def _solve(problem: Problems, engine: str) -> tuple[Solution, Problems]:
    return solve_days(problem, engine) if problem.scheduling else (solve_intervals(problem, engine), problem)
