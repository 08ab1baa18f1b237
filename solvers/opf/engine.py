"""Solving problems to a verdict with either engine. What the batch engine leaves unconverged goes to Ipopt.

`engine` is "batch" or "ipopt". `rank`, where given, is a rising number for each problem, such as its year. The solve
then stops as soon as it knows the lowest rank that holds an infeasible problem. All below that rank are solved.

Unless the problems give their positions, relays act as `solvers.opf.relay_rule` says.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from solvers.common.status import Status
from solvers.opf.activation import in_activated_states, keep_deliverable, with_activated_states
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.quick.solve import solve_quickly, suits_quick_solve
from solvers.opf.problem.limits import IMPORT_LIMIT, LIMIT_TOLERANCE
from solvers.opf.problem.problems import Problems, Solution
from solvers.opf.problem.reserve import sides_of
from solvers.opf.problem.scheduling import STORE_FLOOR, Scheduling
from solvers.opf.problem.store import store_bounds
from solvers.opf.relay_flows import at_rest_in
from solvers.opf.relay_rule import Solve, solve_at_rest, unconstrained_positions


def solve_intervals(
    problems: Problems, engine: str, rank: np.ndarray | None = None, known_position: np.ndarray | None = None
) -> Solution:
    """The least import in single intervals. Curtailment and load reduction are used only where nothing else will do.

    `known_position` saves time: it is where the unconstrained solve has left the relays, as far as it has.
    """
    to_verdict = partial(_solve_to_verdict, engine)
    # What the batch engine leaves open in a first attempt is solved again anyway, so it need not go to Ipopt.
    attempt: Solve = (lambda part, _: solve_constrained(part)) if engine == "batch" else to_verdict
    unlimited = replace(problems, max_import_mw=np.inf)
    has_last_resorts = bool(problems.devices.curtailable.any() or problems.reduction)
    firm = _without_last_resorts(unlimited) if has_last_resorts else unlimited
    start = unconstrained_positions(firm, attempt, known_position) if _relays_act(problems) else problems.positions()

    def solve_again(chosen: np.ndarray, among: Problems) -> None:
        """Nobody loses power that the relays could have saved, so they first act on the idle network."""
        if len(chosen):
            ranks = None if rank is None else rank[chosen]
            solution.put(chosen, _with_relays(among.take(chosen), to_verdict, ranks, (None, start[chosen])))

    if has_last_resorts:
        solution = _with_relays(firm, attempt, None, (start, None))
        solve_again(np.flatnonzero(solution.status != Status.OPTIMAL), unlimited)
    else:
        solution = _with_relays(unlimited, to_verdict, rank, (start, None))

    # The import is already the least possible with all load served, so its limit is only a check.
    excess_mw = solution.import_mw[:, 0] - problems.max_import_mw
    over = (solution.status == Status.OPTIMAL) & (excess_mw > LIMIT_TOLERANCE)
    solution.status[over] = Status.INFEASIBLE
    solution.limit[over] = IMPORT_LIMIT
    solution.excess[over] = excess_mw[over]
    if problems.reduction:
        solve_again(np.flatnonzero(over), problems)
    return solution


def solve_at_prices(problems: Problems, engine: str) -> Solution:
    """The least cost of single intervals, with every control free from the start."""
    return _with_relays(problems, partial(_solve_to_verdict, engine), None)


def solve_days(problems: Problems, engine: str, rank: np.ndarray | None = None) -> tuple[Solution, Problems]:
    """The least cost of whole days, and the problems with the directions that had to be fixed.

    Overlap, which is charging and discharging at once, is first allowed. It occurs only where wasting energy pays.
    Such a problem is solved again with its batteries held to the directions of least cost. So is one whose
    reserve the network could not carry, with the limits at full activation.
    """
    solution, directed = _solve_without_overlap(problems, engine, rank)
    if problems.products:
        assert directed.scheduling is not None
        solution.status[(solution.status == Status.OPTIMAL) & ~solution.is_needed(rank)] = Status.SKIPPED
        solve = partial(_solve_without_overlap, engine=engine, rank=None)
        keep_deliverable(problems, solution, directed.scheduling.direction, solve)
    return solution, directed


def _solve_without_overlap(problems: Problems, engine: str, rank: np.ndarray | None) -> tuple[Solution, Problems]:
    scheduling = problems.scheduling
    assert scheduling is not None
    to_verdict = partial(_solve_to_verdict, engine)
    solution = _with_relays(problems, to_verdict, rank)
    _judge_floor(scheduling, solution)
    if scheduling.charge_efficiency * scheduling.discharge_efficiency == 1:
        solution.overlap[:] = 0  # without losses, the net power alone has the same effect
    direction = scheduling.direction.copy()
    wasteful = np.flatnonzero(solution.overlaps & solution.is_needed(rank))
    if len(wasteful):
        from solvers.opf.directions.search import without_overlap  # most runs never need HiGHS

        solve = partial(_with_relays, solve=to_verdict, rank=None)
        found, direction[wasteful] = without_overlap(problems.take(wasteful), solution.take(wasteful), solve)
        solution.put(wasteful, found)
    return solution, problems.with_direction(direction)


def losses_can_pay(problems: Problems, solution: Solution) -> bool:
    """Whether wasting energy could lower the cost: at a negative price, or in place of curtailing or storing it.

    Such problems are not convex, and two solvers may rightly end at different local optima.
    """
    lowest_price = np.minimum(problems.lowest_price, problems.lowest_charging_price)
    curtailed = ((problems.p_mw - solution.p_mw) * problems.devices.curtailable > 1e-6).any()
    return bool((lowest_price < 0).any() or curtailed or (problems.scheduling and problems.scheduling.direction.any()))


def gain_nearby(problems: Problems, solution: Solution) -> np.ndarray:
    """By how much Ipopt lowers each cost when it starts from the solution; next to nothing at a local optimum."""
    from solvers.opf.definition.solve import solve_with_ipopt

    problems = at_rest_in(problems, solution)
    if sides := sides_of(problems.products):
        problems, solution = with_activated_states(problems, sides), in_activated_states(problems, solution, sides)
    if problems.scheduling:
        direction = np.where(solution.p_mw[..., problems.devices.scheduled] > 0, 1, -1)
        problems = replace(problems, scheduling=replace(problems.scheduling, direction=direction))
    return np.maximum(problems.cost(solution) - problems.cost(solve_with_ipopt(problems, start=solution)), 0)


def first_failure(solution: Solution, rank: np.ndarray) -> int | None:
    """In the lowest rank that fails, the problem that violates a limit most, or else one that no solver settled."""
    failed = np.flatnonzero((solution.status == Status.INFEASIBLE) | (solution.status == Status.UNCONVERGED))
    if not len(failed):
        return None
    worst_first = np.lexsort((-solution.excess[failed], solution.status[failed], rank[failed]))
    return int(failed[worst_first[0]])


def _judge_floor(scheduling: Scheduling, solution: Solution) -> None:
    """Call the problems infeasible whose stores cannot keep their floor or ceiling. They were solved without that."""
    if scheduling.least_stored_h is None and scheduling.most_stored_h is None:
        return
    shortfall_h = store_bounds(scheduling).shortfall_h.max(axis=3, initial=0)
    last_step = shortfall_h[:, -1].max(axis=1, keepdims=True)
    shortfall_h = np.hstack([shortfall_h[:, :-1, 0], last_step])
    is_short = shortfall_h.max(axis=1) > LIMIT_TOLERANCE
    solution.status[is_short] = Status.INFEASIBLE
    solution.limit[is_short] = STORE_FLOOR
    solution.interval[is_short] = shortfall_h[is_short].argmax(axis=1) * scheduling.stride
    solution.excess[is_short] = shortfall_h[is_short].max(axis=1)


def _without_last_resorts(problems: Problems) -> Problems:
    """The same problems with no curtailment and no load reduction."""
    devices = replace(problems.devices, curtailable=np.zeros_like(problems.devices.curtailable))
    return replace(
        problems, devices=devices, reduction=problems.reduction and replace(problems.reduction, is_allowed=False)
    )


def _relays_act(problems: Problems) -> bool:
    return bool(problems.section.relays) and problems.position is None


def _with_relays(
    problems: Problems, solve: Solve, rank: np.ndarray | None, starts: Sequence[np.ndarray | None] = (None,)
) -> Solution:
    return solve_at_rest(problems, solve, rank, starts) if _relays_act(problems) else solve(problems, rank)


def _solve_in_batch(problems: Problems, stop_when_infeasible: bool) -> Solution:
    """The quick solve where it suits, and the constrained solve for all that it leaves."""
    if not suits_quick_solve(problems):
        return solve_constrained(problems, stop_when_infeasible)
    solution = solve_quickly(problems, stop_when_infeasible)
    if len(left := np.flatnonzero(solution.status == Status.UNCONVERGED)):
        solution.put(left, solve_constrained(problems.take(left)))
    return solution


def _solve_to_verdict(engine: str, problems: Problems, rank: np.ndarray | None) -> Solution:
    stop_when_infeasible = rank is not None
    solution = _solve_in_batch(problems, stop_when_infeasible) if engine == "batch" else Solution.blank(problems)
    # Problems in series are not solved in order, so some that are needed may lie beyond an infeasible one.
    skipped = np.flatnonzero((solution.status == Status.SKIPPED) & solution.is_needed(rank))
    if engine == "batch" and len(skipped):
        solution.put(skipped, _solve_in_batch(problems.take(skipped), stop_when_infeasible))
    unsettled = (solution.status == Status.UNCONVERGED) | (solution.status == Status.SKIPPED)
    left = np.flatnonzero(unsettled & solution.is_needed(rank))
    if len(left):
        from solvers.opf.definition.solve import solve_with_ipopt  # Pyomo is slow to import, and seldom needed

        solution.put(left, solve_with_ipopt(problems.take(left), stop_when_infeasible))
    return solution
