"""OPFs in a network whose relays act by themselves. See "Relays and the OPF" in docs/batch-engine.md.

The engines solve at given positions. Here those positions are found as the relays find them: solve, step each relay
that is outside its band, and solve again. The OPF never picks a position. All it may do is to keep a relay's voltage
inside the band, so that the relay stays where it has come by itself. That is called *keeping* the relay.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from networks.relays import Turns, most_steps, next_steps, saved_positions
from networks.sections import Section
from solvers.common.status import Status
from solvers.opf.problem.limits import LIMIT_TOLERANCE, NO_REST
from solvers.opf.problem.problems import Problems, Solution
from solvers.opf.relay_flows import bring_to_rest, flow_at_rest

Solve = Callable[[Problems, np.ndarray | None], Solution]  # at the problems' positions; the second argument is the rank

UNKNOWN = -1  # in place of a position

_INSIDE_BAND_PU = 1e-6  # a kept relay's voltage stays this far from the edges, so that any power flow finds it at rest
_TIGHT = 1e-4  # an interval with a limit this close to its bound may be the reason for a failure
_MOST_RETRIES = 3
_MOST_PASSES_BY_RANK = 3

# For each section, by the hash of an interval's powers.
_IDLE_POSITIONS: WeakKeyDictionary[Section, dict[int, tuple[int, ...]]] = WeakKeyDictionary()
_MOST_REMEMBERED = 2**18


def idle_positions(problems: Problems) -> np.ndarray:
    """Where the relays come to rest, `[problem, interval, relay]`, while operation sets nothing."""
    section, fed_mva = problems.section, problems.fed_mva(Solution.blank(problems))
    if problems.scheduling is None:
        return flow_at_rest(section, fed_mva).position
    # Scheduled batteries are idle too, so all placements share these power flows.
    known = _IDLE_POSITIONS.setdefault(section, {})
    if len(known) > _MOST_REMEMBERED:
        known = _IDLE_POSITIONS[section] = {}
    by_interval = fed_mva.reshape(-1, section.port_count)
    keys = [hash(row.tobytes()) for row in by_interval]
    if new := [index for index, key in enumerate(keys) if key not in known]:
        found = flow_at_rest(section, by_interval[new]).position.tolist()
        known.update(zip((keys[index] for index in new), map(tuple, found), strict=True))
    return np.array([known[key] for key in keys]).reshape(*fed_mva.shape[:2], -1)


def unconstrained_positions(problems: Problems, solve: Solve, known: np.ndarray | None) -> np.ndarray:
    """Where the relays come to rest if the OPF leaves the network's limits out, as in the unconstrained solve.

    `known` has those that have been found before, and `UNKNOWN` for the rest.
    """
    saved = saved_positions(problems.section.relays, problems.price.shape)
    position = np.full(saved.shape, UNKNOWN) if known is None else known.copy()
    if problems.devices.reactive.any() and len(unknown := _with_unknown(position)):
        free = replace(problems.take(unknown), section=problems.section.without_limits)
        found = _follow(free, saved[unknown], np.zeros(free.price.shape, dtype=bool), solve)
        is_solved = found.status == Status.OPTIMAL
        position[unknown[is_solved]] = found.position[is_solved]
    if len(unknown := _with_unknown(position)):
        position[unknown] = idle_positions(problems.take(unknown))
    return position


def solve_at_rest(
    problems: Problems, solve: Solve, rank: np.ndarray | None, starts: Sequence[np.ndarray | None] = (None,)
) -> Solution:
    """Solve with the relays acting. `rank` is as in `solvers.opf.engine`.

    The relays go on from the first of `starts`. A problem that fails gets the next, which is another way in which
    operation can leave the relays to themselves. A start is `[problem, interval, relay]`, or None for `idle_positions`.
    """
    first = idle_positions(problems) if starts[0] is None else starts[0]
    solution = _try_starts(problems, solve, rank, first, starts[1:])
    # The engines stop at a violation, which another position may since have removed.
    for passes_left in reversed(range(_MOST_PASSES_BY_RANK)):
        left = np.flatnonzero((solution.status == Status.SKIPPED) & solution.is_needed(rank))
        if rank is None or not len(left):
            break
        others = [None if start is None else start[left] for start in starts[1:]]
        left_rank = rank[left] if passes_left else None
        solution.put(left, _try_starts(problems.take(left), solve, left_rank, first[left], others))
    return solution


def _with_unknown(position: np.ndarray) -> np.ndarray:
    return np.flatnonzero((position == UNKNOWN).any(axis=(1, 2)))


def _has_failed(solution: Solution) -> np.ndarray:
    return np.asarray((solution.status == Status.INFEASIBLE) | (solution.status == Status.UNCONVERGED))


def _try_starts(
    problems: Problems, solve: Solve, rank: np.ndarray | None, first: np.ndarray, others: Sequence[np.ndarray | None]
) -> Solution:
    solution = _from_start(problems, first, solve, rank)
    for other in others:
        failed = np.flatnonzero(_has_failed(solution))
        if not len(failed):
            break
        start = idle_positions(problems.take(failed)) if other is None else other[failed]
        is_new = (start != first[failed]).any(axis=(1, 2))
        if is_new.any():
            _adopt(solution, failed[is_new], _from_start(problems.take(failed[is_new]), start[is_new], solve, None))
    _finish_infeasible(problems, solution)
    return solution


def _adopt(solution: Solution, chosen: np.ndarray, retry: Solution) -> None:
    """Take over the retries that are not infeasible. One that no solver settled leaves the verdict open."""
    solution.by_ipopt[chosen] |= retry.by_ipopt
    taken = np.flatnonzero(retry.status != Status.INFEASIBLE)
    solution.put(chosen[taken], retry.take(taken))


def _from_start(problems: Problems, start: np.ndarray, solve: Solve, rank: np.ndarray | None) -> Solution:
    """Follow the relays from a start. Where the set-points have driven them into a failure, keep them at the start.

    That happens when reactive power holds up a far voltage, and the relay answers by stepping down.
    """
    is_kept = np.zeros(problems.price.shape, dtype=bool)
    solution = _follow(problems, start, is_kept, solve, rank)
    chosen = np.flatnonzero(_has_failed(solution))
    latest = solution.take(chosen)
    for retries_left in reversed(range(_MOST_RETRIES)):
        is_restless = next_steps(problems.section.relays, latest.measured_pu, latest.position).any(axis=2)
        is_tight = ~(latest.excess_by_interval < -_TIGHT) | is_restless
        has_moved = (latest.position != start[chosen]).any(axis=2)
        may_gain = _has_failed(latest) & (is_tight & has_moved).any(axis=1)
        chosen = chosen[may_gain]
        if not len(chosen):
            break
        is_kept[chosen] |= is_tight[may_gain] | (retries_left == 0)
        latest = _follow(problems.take(chosen), start[chosen], is_kept[chosen], solve)
        _adopt(solution, chosen, latest)
    return solution


def _follow(
    problems: Problems, start: np.ndarray, kept_intervals: np.ndarray, solve: Solve, rank: np.ndarray | None = None
) -> Solution:
    """Solve and step until all relays rest. A relay acts on the set-points of least violation as on any others.

    The relays of `kept_intervals`, `[problem, interval]`, are kept. So is a relay that would turn round a second time,
    which ends any cycle between the relays and the OPF. Relays with different delays first try to take turns.
    """
    relays, position = problems.section.relays, start.copy()
    is_kept = np.broadcast_to(kept_intervals[..., None], start.shape).copy()
    last_step, has_turned = np.zeros_like(position), np.zeros_like(is_kept)
    by_delay = Turns(relays, problems.price.shape)
    solution = solve(problems.at_positions(position, is_kept, _INSIDE_BAND_PU), rank)
    if rank is not None:  # these were left aside behind an infeasible problem
        solution.status[(solution.status == Status.UNCONVERGED) & ~solution.is_needed(rank)] = Status.SKIPPED
    for steps_left in range(most_steps(relays), -1, -1):
        has_verdict = (solution.status == Status.OPTIMAL) | (solution.status == Status.INFEASIBLE)
        steps = next_steps(relays, solution.measured_pu, position) * (has_verdict[:, None, None] & ~is_kept)
        again = np.flatnonzero(steps.any(axis=(1, 2)))
        if not len(again):
            break
        stepped_at_once = ~by_delay.have_begun
        steps = by_delay.taken(steps)
        starts_afresh = stepped_at_once & by_delay.have_begun
        last_step[starts_afresh], has_turned[starts_afresh] = 0, False
        turns = steps * last_step < 0
        is_kept |= turns & has_turned
        is_kept[again] |= steps_left == 0
        has_turned |= turns
        position += steps * ~is_kept
        last_step = np.where(steps != 0, steps, last_step)
        part = problems.take(again).at_positions(position[again], is_kept[again], _INSIDE_BAND_PU)
        solution.put(again, solve(replace(part, guess=solution.unknowns[again]), None))
    return solution


def _finish_infeasible(problems: Problems, solution: Solution) -> None:
    """The least violation may leave a kept relay outside its band. Let it step, and name it if all else is well."""
    outside_pu = solution.outside_band_pu(problems.section.relays)
    restless = np.flatnonzero((solution.status == Status.INFEASIBLE) & (outside_pu > 0).any(axis=1))
    if not len(restless):
        return
    part, outside_pu = solution.take(restless), outside_pu[restless]
    only_hunts = part.excess <= LIMIT_TOLERANCE
    part.limit[only_hunts] = NO_REST
    part.interval[only_hunts] = outside_pu[only_hunts].argmax(axis=1)
    part.excess[only_hunts] = outside_pu[only_hunts].max(axis=1)
    bring_to_rest(problems.take(restless), part)
    solution.put(restless, part)
