"""A Newton step within bounds on the reactive powers, in lanes: a primal-dual active-set method."""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Row, after, any_lane, larger, smaller, spread, where

_MOST_GUESSES = 12


class Box(NamedTuple):
    """The controls of a block of problems. `side` and `factor` carry over from step to step."""

    size: int
    q: Row
    bound: Row  # q lies within ± this
    gradient: Row
    side: Row  # 1 or -1 at a bound, 0 between
    move: Row
    solved: Row
    factored_free: Row  # 1 for the controls that were free when `factor` was made
    factor: Row  # [size, size]: L D Lᵀ of the free controls' Hessian, the inverse of D on the diagonal


@step
def box_in(room: Row, count: int) -> Box:
    """A box in `count * (count + 7)` lanes of room, with no factor yet."""
    for item in range(7 * count):
        room[item] = 0.0 if item < 6 * count else -1.0
    return Box(
        count,
        room,
        after(room, count),
        after(room, 2 * count),
        after(room, 3 * count),
        after(room, 4 * count),
        after(room, 5 * count),
        after(room, 6 * count),
        after(room, 7 * count),
    )


@step
def _factorise(box: Box, hessian: np.ndarray) -> None:
    count, factor, free = box.size, box.factor, box.factored_free
    stale = spread(0.0)
    for i in range(count):
        now_free = 1.0 - abs(box.side[i])
        stale += abs(now_free - free[i])
        free[i] = now_free
    if not any_lane(stale > 0.0):
        return
    for i in range(count):
        pivot = spread(hessian[i, i])
        for j in range(i):
            value = hessian[i, j] * free[i] * free[j]
            for k in range(j):
                value -= factor[k * count + i] * factor[j * count + k]
            factor[j * count + i] = value  # L D, kept above the diagonal
            factor[i * count + j] = value * factor[j * count + j]
            pivot -= value * factor[i * count + j]
        factor[i * count + i] = 1.0 / pivot


@step
def newton_step(box: Box, hessian: np.ndarray) -> Lanes:
    """Move `q` to the minimum of the quadratic model. Gives the lanes in which that was found."""
    count, move, solved, free = box.size, box.move, box.solved, box.factored_free
    unsettled = spread(1.0) < 0.0
    for _ in range(_MOST_GUESSES):
        _factorise(box, hessian)
        for i in range(count):
            move[i] = (box.side[i] * box.bound[i] - box.q[i]) * (1.0 - free[i])
        for i in range(count):
            value = -box.gradient[i]
            for j in range(count):
                value -= hessian[i, j] * move[j]
            value *= free[i]
            for j in range(i):
                value -= box.factor[i * count + j] * solved[j]
            solved[i] = value
        for i in range(count - 1, -1, -1):
            value = solved[i] * box.factor[i * count + i]
            for j in range(i + 1, count):
                value -= box.factor[j * count + i] * solved[j]
            solved[i] = value
            move[i] += value
        unsettled = spread(1.0) < 0.0
        for i in range(count):
            slope = box.gradient[i]
            for j in range(count):
                slope += hessian[i, j] * move[j]
            target, bound, side = box.q[i] + move[i], box.bound[i], box.side[i]
            released = (slope * side > 1e-12) & (bound > 0.0)
            caught = (free[i] > 0.5) & (abs(target) > bound + 1e-12)
            box.side[i] = where(caught, where(target > 0.0, 1.0, -1.0), where(released, 0.0, side))
            unsettled |= released | caught
        if not any_lane(unsettled):
            break
    for i in range(count):
        box.q[i] = larger(smaller(box.q[i] + move[i], box.bound[i]), -box.bound[i])
    return ~unsettled
