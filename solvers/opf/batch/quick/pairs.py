"""The slacks and multipliers of the quick solve's inequalities. Each function takes the pairs of one interval.

An inequality `value <= 0` has a slack s and a multiplier y. The method drives `value + s` and `s y` to zero:

    s_move = -value - s - change
    y_move = aim + weight change,      weight = y / s,      aim = weight value + (target - s_move y_move) / s

The predictor leaves out the last term of the aim. The corrector takes its two moves from the predictor.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.quick.layout import Iterate, Memory, interval_of, pairs_of
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Mask, larger, smaller, spread, sqrt, where

_TINY = 1e-300  # keeps a divisor from being zero
_LEAST_SLACK_SHARE = 0.3  # a slack is not put right where that would shrink it to less than this


class Start(NamedTuple):
    """Where the method takes up the central path."""

    barrier: Lanes  # `s y` of each pair that is started
    restarts: Mask  # the lanes in which all pairs are started; in the others, only the new ones
    worth: Lanes  # the size of an ordinary multiplier


@step
def list_pairs(memory: Memory) -> int:
    """List the pairs in use, interval by interval, and give their number."""
    counts, working = memory.counts, memory.working
    length = 0
    for interval in range(counts.intervals):
        pair, reliefs = pairs_of(counts, interval), working.relief_count[interval]
        ends_day = (interval + 1) % counts.steps_per_day == 0
        length = _append(working.pairs, length, pair.lowest, pair.power if ends_day else pair.day)
        length = _append(working.pairs, length, pair.power, pair.limit if counts.is_directed else pair.power)
        length = _append(working.pairs, length, pair.limit, pair.limit + working.limit_count[interval])
        length = _append(working.pairs, length, pair.no_relief, pair.no_relief + reliefs)
        length = _append(working.pairs, length, pair.full_relief, pair.full_relief + reliefs)
        working.first_pair[interval + 1] = length
    return length


@step
def _append(numbers: np.ndarray, length: int, first: int, end: int) -> int:
    for number in range(first, end):
        numbers[np.uint64(length + number - first)] = number
    return length + end - first


@outer_step
def pairs_in(memory: Memory, interval: int) -> np.ndarray:
    """The pairs of an interval that are in use."""
    working = memory.working
    return working.pairs[working.first_pair[interval] : working.first_pair[interval + 1]]


@step
def start_pairs(memory: Memory, interval: int, start: Start) -> None:
    """Put pairs on the central path, `s y = barrier`, as near as possible to where they are.

    A new pair takes the slack that its value leaves. A slack that is too small is raised to a margin.
    """
    iterate, first_limit = memory.iterate, pairs_of(memory.counts, interval).limit
    usual_margin = smaller(sqrt(start.barrier / start.worth), 1.0)
    for pair in pairs_in(memory, interval):
        margin = usual_margin
        if first_limit <= pair < first_limit + memory.working.limit_count[interval]:
            margin = usual_margin * interval_of(memory, interval).swing[pair - first_limit]
        # An inequality that binds starts closer to its bound, and so keeps its multiplier.
        margin = smaller(margin, start.barrier / larger(iterate.multiplier[pair], _TINY))
        is_new = ~(iterate.slack[pair] > 0.0)
        slack = larger(where(is_new, -iterate.value[pair], iterate.slack[pair]), margin)
        iterate.slack[pair] = where(start.restarts | is_new, slack, iterate.slack[pair])
        iterate.multiplier[pair] = where(start.restarts | is_new, start.barrier / slack, iterate.multiplier[pair])


@step
def weigh(iterate: Iterate, pairs: np.ndarray) -> tuple[Lanes, Lanes]:
    """Set the weights and the predictor's aims. Returns the sum of `s y`, and the largest `value + s`.

    Circles and limits are curved, so a step leaves their slacks a little off. Where it can, a slack is put right.
    """
    duality_gap = largest_residual = spread(0.0)
    for pair in pairs:
        value, multiplier = iterate.value[pair], iterate.multiplier[pair]
        slack = where(-value > _LEAST_SLACK_SHARE * iterate.slack[pair], -value, iterate.slack[pair])
        per_slack = 1.0 / slack
        weight = multiplier * per_slack
        iterate.slack[pair] = slack
        iterate.per_slack[pair] = per_slack
        iterate.weight[pair] = weight
        iterate.aim[pair] = weight * value
        duality_gap += slack * multiplier
        largest_residual = larger(largest_residual, value + slack)
    return duality_gap, largest_residual


@step
def _moves(iterate: Iterate, pair: int) -> tuple[Lanes, Lanes]:
    change = iterate.change[pair]
    return -iterate.value[pair] - iterate.slack[pair] - change, iterate.aim[pair] + iterate.weight[pair] * change


@step
def aim_at_target(iterate: Iterate, pairs: np.ndarray, target: Lanes, correction: Lanes) -> None:
    """Turn the predictor's aims into the corrector's. `correction` weights the product of the predictor's moves."""
    for pair in pairs:
        slack_move, multiplier_move = _moves(iterate, pair)
        iterate.aim[pair] += (target - correction * slack_move * multiplier_move) * iterate.per_slack[pair]


@step
def inverse_reach(iterate: Iterate, pairs: np.ndarray, of_predictor: bool) -> tuple[Lanes, Lanes]:
    """The inverses of the longest steps that keep the slacks, and the multipliers, positive."""
    by_slack = by_multiplier = spread(0.0)
    for pair in pairs:
        if of_predictor:  # its `y_move / y` is `-1 - s_move / s`, which spares a division
            rise = (iterate.value[pair] + iterate.change[pair]) * iterate.per_slack[pair]
            by_slack, by_multiplier = larger(by_slack, 1.0 + rise), larger(by_multiplier, -rise)
        else:
            slack_move, multiplier_move = _moves(iterate, pair)
            by_slack = larger(by_slack, -slack_move * iterate.per_slack[pair])
            by_multiplier = larger(by_multiplier, -multiplier_move / iterate.multiplier[pair])
    return by_slack, by_multiplier


@step
def advance_pairs(iterate: Iterate, pairs: np.ndarray, primal_length: Lanes, dual_length: Lanes, moving: Mask) -> None:
    """Move the slacks and the multipliers by these shares of their moves."""
    for pair in pairs:
        slack_move, multiplier_move = _moves(iterate, pair)
        iterate.slack[pair] += where(moving, primal_length * slack_move, 0.0)
        iterate.multiplier[pair] += where(moving, dual_length * multiplier_move, 0.0)
