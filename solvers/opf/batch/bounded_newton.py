"""A Newton step for reactive powers that have bounds, by a primal-dual active-set method.

The step `move` minimises `gradient·move + ½ moveᵀ H move` subject to `|q + move| <= bound`. The method guesses which
controls end at a bound, solves for the others, and corrects the guess until it holds. The Hessian H is the same in
all lanes, but each lane has its own guess.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Mask, Row, any_lane, larger, no_lanes, smaller, spread, take_reals, where

_MAX_GUESSES = 12
_ROUNDING = 1e-12  # a bound or a gradient must be wrong by more than this to change the guess
_NOT_FACTORISED = -1.0  # a value of `is_free` that matches no guess


class BoundedNewton(NamedTuple):
    """The reactive powers of a block. Rows are `[control]`. The guess and its factors carry over from step to step."""

    controls: int
    q_mvar: Row
    bound_mvar: Row  # q lies within ± this
    gradient: Row
    side: Row  # the guess: 1 at the upper bound, -1 at the lower one, 0 between them
    move_mvar: Row
    free_move_mvar: Row  # scratch for the triangular solves
    is_free: Row  # 1 where `side` was 0 when `factors` were made, else 0
    factors: Row  # [control, control]: L below the diagonal, 1 / D on it, and the transpose of L D above it


def newton_items(controls: int) -> int:
    """The real items of memory that `start_newton` needs: seven rows and the factors."""
    return 7 * controls + controls**2


@step
def start_newton(memory: Row, controls: int) -> BoundedNewton:
    """Lay the rows out in `memory`, and start with no reactive power and every control free."""
    q_mvar, memory = take_reals(memory, controls)
    bound_mvar, memory = take_reals(memory, controls)
    gradient, memory = take_reals(memory, controls)
    side, memory = take_reals(memory, controls)
    move_mvar, memory = take_reals(memory, controls)
    free_move_mvar, memory = take_reals(memory, controls)
    is_free, memory = take_reals(memory, controls)
    factors, memory = take_reals(memory, controls * controls)
    for control in range(controls):
        q_mvar[control] = 0.0
        side[control] = 0.0
        is_free[control] = _NOT_FACTORISED
    return BoundedNewton(controls, q_mvar, bound_mvar, gradient, side, move_mvar, free_move_mvar, is_free, factors)


@outer_step
def newton_step(newton: BoundedNewton, hessian: np.ndarray) -> Mask:
    """Move `q_mvar` to the minimum of the quadratic model. Returns the lanes in which that minimum was found.

    The caller sets `gradient` and `bound_mvar`. In every lane, `q_mvar` ends within its bounds.
    """
    guess_changed = no_lanes()
    for _ in range(_MAX_GUESSES):
        _update_factors(newton, hessian)
        _solve_for_guess(newton, hessian)
        guess_changed = _correct_guess(newton, hessian)
        if not any_lane(guess_changed):
            break
    for i in range(newton.controls):
        bound = newton.bound_mvar[i]
        newton.q_mvar[i] = larger(smaller(newton.q_mvar[i] + newton.move_mvar[i], bound), -bound)
    return ~guess_changed


@step
def _update_factors(newton: BoundedNewton, hessian: np.ndarray) -> None:
    """Factorise the free controls' Hessian as `L D Lᵀ`, unless they are the same as last time in all lanes.

    A control at a bound keeps only its diagonal entry, so the matrix has the same size in every lane.
    """
    size, factors, is_free = newton.controls, newton.factors, newton.is_free
    changes = spread(0.0)
    for i in range(size):
        is_free_now = 1.0 - abs(newton.side[i])
        changes += abs(is_free_now - is_free[i])
        is_free[i] = is_free_now
    if not any_lane(changes > 0.0):
        return
    for i in range(size):
        pivot = spread(hessian[i, i])
        for j in range(i):
            entry = hessian[i, j] * is_free[i] * is_free[j]
            for k in range(j):
                entry -= factors[k * size + i] * factors[j * size + k]
            factors[j * size + i] = entry
            factors[i * size + j] = entry * factors[j * size + j]
            pivot -= entry * factors[i * size + j]
        factors[i * size + i] = 1.0 / pivot


@step
def _solve_for_guess(newton: BoundedNewton, hessian: np.ndarray) -> None:
    """Set the move: to its bound for a control that is not free, and so that `gradient + H move = 0` for the rest."""
    size, factors, is_free = newton.controls, newton.factors, newton.is_free
    move, free_move = newton.move_mvar, newton.free_move_mvar
    for i in range(size):
        move[i] = (newton.side[i] * newton.bound_mvar[i] - newton.q_mvar[i]) * (1.0 - is_free[i])
    for i in range(size):
        value = -newton.gradient[i]
        for j in range(size):
            value -= hessian[i, j] * move[j]
        value *= is_free[i]
        for j in range(i):
            value -= factors[i * size + j] * free_move[j]
        free_move[i] = value
    for i in range(size - 1, -1, -1):
        value = free_move[i] * factors[i * size + i]
        for j in range(i + 1, size):
            value -= factors[j * size + i] * free_move[j]
        free_move[i] = value
        move[i] += value


@step
def _correct_guess(newton: BoundedNewton, hessian: np.ndarray) -> Mask:
    """Fix the free controls that pass a bound, and free those that pull away from theirs. Returns where any did."""
    changed = no_lanes()
    for i in range(newton.controls):
        gradient_after = newton.gradient[i]
        for j in range(newton.controls):
            gradient_after += hessian[i, j] * newton.move_mvar[j]
        q_after = newton.q_mvar[i] + newton.move_mvar[i]
        bound = newton.bound_mvar[i]
        side = newton.side[i]
        pulls_away = (gradient_after * side > _ROUNDING) & (bound > 0.0)
        passes_bound = (newton.is_free[i] > 0.5) & (abs(q_after) > bound + _ROUNDING)
        nearer_side = where(q_after > 0.0, 1.0, -1.0)
        newton.side[i] = where(passes_bound, nearer_side, where(pulls_away, 0.0, side))
        changed |= pulls_away | passes_bound
    return changed
