"""Shorter Newton steps where loads depend on voltage. See "The unconstrained solve" in docs/batch-engine.md.

An OpenDSS load turns into an impedance above `vmaxpu`. The import has a corner wherever one does, and its minimum often
lies in such a corner. Whole steps, which know only the Hessian H of the losses, then jump from side to side for ever.

This is Dekker's method along the Newton steps: a secant step, but at most half of the way to where the minimum was
last passed. Lengths are measured with H, as `sqrt(moveᵀ H move)`.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.bounded_newton import BoundedNewton
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Mask, Row, larger, no_lanes, smaller, spread, sqrt, take_reals, where

ITEMS_PER_CONTROL = 3
_TOLERANCE = 1e-6  # of what is left to gain, in MW for each Mvar of headroom, as in the constrained solve
_ROUGH_TOLERANCE = 1e-4  # from here on, the reactive powers are near enough to their end for a relay to act
_MOST_SHORT_STEPS = 3  # if these have not passed the minimum again, it has moved, and
_GROWTH = 4.0  # each step may be this much longer than the last
_MOST_FIRST_CURVATURE = 16.0
_TINY = 1e-30


class LastStep(NamedTuple):
    """Each row is `[control]`."""

    start_mvar: Row  # the reactive powers before the step that is being taken
    move_mvar: Row
    gradient: Row  # where that move began


class Search(NamedTuple):
    """What each lane has learnt about its minimum."""

    curvature: Lanes  # of the import along the last move, as a multiple of H
    room: Lanes  # the distance to where the minimum was last passed
    short_steps: Lanes  # since then
    is_near: Mask
    is_settled: Mask  # such a lane moves no more


@step
def take_last_step(memory: Row, controls: int) -> tuple[LastStep, Row]:
    """Carve the rows off the front of `memory`. Returns them and the rest."""
    start_mvar, memory = take_reals(memory, controls)
    move_mvar, memory = take_reals(memory, controls)
    gradient, memory = take_reals(memory, controls)
    for control in range(controls):
        move_mvar[control] = 0.0
        gradient[control] = 0.0
    return LastStep(start_mvar, move_mvar, gradient), memory


@step
def new_search() -> Search:
    """Nothing is known yet."""
    return Search(spread(1.0), spread(np.inf), spread(0.0), no_lanes(), no_lanes())


@step
def _product(hessian: np.ndarray, controls: int, left: Row, right: Row) -> Lanes:
    total = spread(0.0)
    for i in range(controls):
        for j in range(controls):
            total += hessian[i, j] * left[i] * right[j]
    return total


@step
def shorten_step(
    newton: BoundedNewton, hessian: np.ndarray, last: LastStep, search: Search, is_calm: Mask, is_stale: Mask
) -> Search:
    """Take back a part of the Newton step that has led from `last.start_mvar` to `newton.q_mvar`.

    `is_calm` are the lanes whose voltages have hardly changed with the last move. Those of `is_stale` have a gradient
    that no longer holds, as after a relay's step. They stay where they were, and begin a new search.

    A lane is settled if little is left to gain. For a convex import, that is at most the gain of the whole Newton step.
    If the last move s has passed the minimum, it is also at most `gradient·s` and the gain of the step's part across s.
    """
    controls, whole = newton.controls, newton.move_mvar
    descent = ascent = ascent_before = headroom_mvar = spread(0.0)
    for control in range(controls):
        whole[control] = newton.q_mvar[control] - last.start_mvar[control]
        descent -= newton.gradient[control] * whole[control]
        ascent += newton.gradient[control] * last.move_mvar[control]
        ascent_before += last.gradient[control] * last.move_mvar[control]
        headroom_mvar += newton.bound_mvar[control]
    whole_squared = _product(hessian, controls, whole, whole) + _TINY
    last_squared = _product(hessian, controls, last.move_mvar, last.move_mvar) + _TINY
    along = _product(hessian, controls, whole, last.move_mvar)

    has_passed = ascent > 0.0
    gain_mw = descent - 0.5 * whole_squared
    gain_across_mw = 0.5 * (whole_squared - along * along / last_squared)
    gain_mw = where(has_passed, smaller(ascent + gain_across_mw, gain_mw), gain_mw)
    is_near = ~is_stale & (search.is_settled | (gain_mw < _ROUGH_TOLERANCE * headroom_mvar + _TINY))
    is_settled = ~is_stale & (search.is_settled | (is_calm & (gain_mw < _TOLERANCE * headroom_mvar + _TINY)))

    has_moved = ~is_stale & (last_squared > 2 * _TINY)
    first_curvature = larger(smaller(search.curvature, _MOST_FIRST_CURVATURE), 1.0)
    curvature = where(has_moved, larger((ascent - ascent_before) / last_squared, 1.0), first_curvature)
    last_length = sqrt(last_squared)
    room = where(has_moved, where(has_passed, last_length, search.room - last_length), np.inf)
    short_steps = where(has_moved & ~has_passed, search.short_steps + 1.0, 0.0)
    longest = where(has_passed, room, 0.5 * room)
    longest = where(short_steps > _MOST_SHORT_STEPS, _GROWTH * last_length, longest)

    share = smaller(smaller(descent / (curvature * whole_squared), longest / sqrt(whole_squared)), 1.0)
    share = where(is_settled | is_stale, 0.0, larger(share, 0.0))
    for control in range(controls):
        last.move_mvar[control] = where(share > 0.0, whole[control] * share, 0.0)
        last.gradient[control] = newton.gradient[control]
        newton.q_mvar[control] = last.start_mvar[control] + last.move_mvar[control]
    return Search(curvature, room, short_steps, is_near, is_settled)
