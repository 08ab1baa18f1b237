"""From solutions that overlap to solutions that do not. Overlap is charging and discharging at once.

Two sets of directions are tried on the real network, and the cheaper result is kept. One is that of each battery's net
power. The other comes from a MILP, which sees every combination, but sees the network only to first order.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from solvers.common.status import Status
from solvers.opf.directions.choose import choose_directions, net_direction
from solvers.opf.directions.milp import worth_of_controls
from solvers.opf.problem.limits import OVERLAP_TOLERANCE
from solvers.opf.problem.problems import Problems, Solution

Solve = Callable[[Problems], Solution]

# In the last round, every interval is held to a direction, so that no overlap can remain.
_ROUNDS_BY_NET_POWER = 3
_ROUNDS_BY_MILP = 5
_CURTAILED_MW = 1e-6
_REFUTATIONS = 2  # a problem is infeasible when this many linearisations in a row show that no directions will do


def without_overlap(problems: Problems, relaxed: Solution, solve: Solve) -> tuple[Solution, np.ndarray]:
    """Solve problems whose `relaxed` solutions overlap. Also gives the directions, `[problem, interval, battery]`."""
    assert problems.scheduling is not None
    solution, direction = _by_net_power(problems, relaxed, solve)
    cost = np.where(solution.status == Status.OPTIMAL, problems.cost(solution), np.inf)
    # No directions are cheaper than the relaxed solution, so a cost that close to it needs no MILP.
    gap = problems.scheduling.direction_gap * problems.scheduling.days * worth_of_controls(problems)
    doubtful = np.flatnonzero(cost > problems.cost(relaxed) + gap)
    if len(doubtful):
        part, matters = problems.take(doubtful), _plants_that_matter(problems, relaxed, solution)
        found, found_direction = _by_milp(part, relaxed.take(doubtful), solve, matters[doubtful])
        is_cheaper = (found.status == Status.OPTIMAL) & (part.cost(found) < cost[doubtful])
        better = np.flatnonzero(is_cheaper | np.isinf(cost[doubtful]))
        solution.put(doubtful[better], found.take(better))
        direction[doubtful[better]] = found_direction[better]
    return solution, direction


def _by_net_power(problems: Problems, relaxed: Solution, solve: Solve) -> tuple[Solution, np.ndarray]:
    """Where a battery overlaps, it keeps the direction of its net power."""
    assert problems.scheduling is not None
    pending = np.arange(len(problems))
    solution, direction = relaxed.take(pending), problems.scheduling.direction.copy()
    for rounds_left in reversed(range(_ROUNDS_BY_NET_POWER)):
        is_held = (solution.overlap > OVERLAP_TOLERANCE) | (rounds_left == 0)
        held = np.where(is_held & (direction == 0), net_direction(problems, solution), direction)
        direction[pending] = held[pending]
        solution.put(pending, solve(problems.with_direction(direction).take(pending)))
        pending = np.flatnonzero(solution.overlaps)
        if not len(pending):
            break
    solution.status[pending] = Status.UNCONVERGED
    return solution, direction


def _plants_that_matter(problems: Problems, relaxed: Solution, by_net_power: Solution) -> np.ndarray:
    """The plants that the MILP may curtail, `[problem, device]`. With many more, it would be slow for no gain.

    They are those that either solution curtails, but for those that both shut down for the price alone. A problem with
    no feasible solution yet has all of them, since the MILP may have to show that there is none.
    """
    devices = problems.devices
    is_cut = problems.p_mw - np.minimum(relaxed.p_mw, by_net_power.p_mw) > _CURTAILED_MW
    is_off = np.maximum(relaxed.p_mw, by_net_power.p_mw) < _CURTAILED_MW
    pays_to_be_off = problems.price[..., None] + problems.curtailment_price < 0
    is_curtailed = (is_cut & ~(is_off & pays_to_be_off)).any(axis=1)
    needs_all = by_net_power.status[:, None] != Status.OPTIMAL
    return np.asarray(devices.curtailable & (is_curtailed | devices.reactive | needs_all))


def _by_milp(
    problems: Problems, relaxed: Solution, solve: Solve, may_curtail: np.ndarray
) -> tuple[Solution, np.ndarray]:
    """Choose directions and solve, again and again while the result overlaps or violates a limit."""
    assert problems.scheduling is not None
    given = problems.scheduling.direction
    pending = np.arange(len(problems))
    solution, direction = relaxed.take(pending), given.copy()
    refutations = np.zeros(len(problems), dtype=int)
    for rounds_left in reversed(range(_ROUNDS_BY_MILP)):
        for index in pending:
            alone = np.array([index])
            problem = replace(problems.take(alone), devices=replace(problems.devices, curtailable=may_curtail[index]))
            chosen = choose_directions(problem, solution.take(alone), direction[index] != given[index])
            is_held = chosen.is_needed | (given[index] != 0) | (rounds_left == 0)
            direction[index] = np.where(is_held, chosen.direction, 0)
            refutations[index] = refutations[index] + 1 if chosen.violation_is_certain else 0
        solution.put(pending, solve(problems.with_direction(direction).take(pending)))
        may_be_feasible = (solution.status != Status.OPTIMAL) & (refutations < _REFUTATIONS)
        pending = np.flatnonzero(solution.overlaps | may_be_feasible)
        if not len(pending):
            break
    # A violation under the directions that were tried does not show that there is one under all.
    solution.status[pending] = Status.UNCONVERGED
    return solution, direction
