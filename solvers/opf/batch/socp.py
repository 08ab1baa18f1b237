"""Mehrotra's predictor-corrector method for the SQP's subproblem, a second-order cone program (SOCP).

This file holds the start, the test for convergence and the lengths of the steps. `solvers.opf.batch.socp_newton` finds
their directions. See "The interior-point method" in docs/batch-engine.md.
"""

from typing import NamedTuple

import numpy as np

import solvers.opf.batch.cones as cones
from solvers.opf.batch.cones import ConePoint
from solvers.opf.batch.newton_solve import factorise_newton_matrix, solve_for_move
from solvers.opf.batch.selection import all_rows, all_unknowns
from solvers.opf.batch.socp_newton import (
    Iterate,
    Subproblem,
    aim_at_central_path,
    aim_at_solution,
    assemble,
    head_change,
    inverse_reach,
    tail_change,
)
from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.subproblem import Objective, Rows
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Mask, any_lane, larger, no_lanes, smaller, spread, sqrt, squared, where

_MAX_ITERATIONS = 60
_CORRECTOR = 1  # the second of an iteration's two solves
_DIVERGED_GAP = 1e30
_TINY = 1e-300  # keeps a divisor from being zero

# The start keeps each slack this far from zero, times the square root of a barrier below 1.
_START_MARGIN = 0.3

# A residual is small enough below its floor plus its share of the tolerance on the duality gap.
_PRIMAL_FLOOR, _PRIMAL_PER_GAP = 1e-9, 0.01
_LARGEST_GAP_FOR_PRIMAL = 1e-4
_DUAL_FLOOR, _DUAL_PER_GAP = 1e-6, 10.0
# Beside a penalty that is really paid, the rest of the objective is beyond double precision.
_GAP_PER_PENALTY_PAID = 1e-4

_LEAST_TARGET = 0.1  # of the tolerance; aiming lower only makes the Newton matrix worse
_SHORT_PREDICTOR = 0.1  # after a predictor shorter than this, its second-order term is scaled down
_SHARE_OF_REACH = 0.99  # how far a step goes towards the boundary of the cones

# Mehrotra's steps can cycle. A nearly feasible lane whose gap grows late goes on with more central, shorter steps.
_CYCLING_AFTER_ITERATIONS = 8
_NEARLY_FEASIBLE = 1e-3
_CAREFUL_CENTRING = 0.1
_CAREFUL_SHARE_OF_REACH = 0.9


class Accuracy(NamedTuple):
    """Where the method starts and stops on the central path, in units of the objective."""

    barrier: Lanes  # `s·y` of each row at the start: about how far off the guess may be
    duality_gap: Lanes  # the sum of `s·y` over the rows at which to stop


@outer_step
def solve_socp(subproblem: Subproblem, iterate: Iterate, accuracy: Accuracy, wanted: Mask) -> Mask:
    """Solve the wanted lanes with the selected unknowns and rows. Returns the lanes that reached the accuracy.

    On entry, `iterate.z` and the heads of the multipliers hold a guess. On return they hold the solution. In the lanes
    that are not wanted they are left as they were.
    """
    pattern, objective, rows = subproblem.pattern, subproblem.objective, subproblem.rows
    unknowns, in_use = all_unknowns(subproblem.selection), all_rows(subproblem.selection)
    row_residual = _start(rows, in_use, iterate, accuracy.barrier, wanted)
    earlier_gap = spread(np.inf)
    solved = no_lanes()
    careful = no_lanes()
    for iteration in range(_MAX_ITERATIONS):
        duality_gap = assemble(subproblem, iterate)
        primal, dual = _largest_residuals(pattern, unknowns, iterate, row_residual)
        tolerance = _gap_tolerance(objective, iterate, accuracy.duality_gap)
        solved |= (duality_gap < tolerance) & _is_feasible(primal, dual, tolerance)
        unfinished = wanted & ~solved & (duality_gap < _DIVERGED_GAP)
        if not any_lane(unfinished):
            break
        if iteration > _CYCLING_AFTER_ITERATIONS:
            careful |= (duality_gap > earlier_gap) & (primal < _NEARLY_FEASIBLE)
        earlier_gap = duality_gap
        factorise_newton_matrix(subproblem, iterate)

        # The predictor shows how far the gap can fall, and that sets the corrector's target.
        aim_at_solution(rows, in_use, iterate)
        per_reach = spread(0.0)
        for stage in range(2):  # as a loop, so that the solve is compiled only once
            if stage == _CORRECTOR:
                centring, correction = _corrector_weights(1.0 / larger(per_reach, 1.0), careful)
                target = larger(centring * duality_gap, _LEAST_TARGET * tolerance) * (1 / len(in_use))
                aim_at_central_path(rows, in_use, iterate, target, correction)
            solve_for_move(subproblem, iterate)
            per_reach = inverse_reach(rows, in_use, iterate)
        length = _step_length(per_reach, careful)

        for k in unknowns:
            iterate.z[k] += where(unfinished, length * iterate.z_move[k], 0.0)
        _advance_rows(rows, in_use, iterate, length, unfinished)
        row_residual *= 1.0 - length
    return solved


@step
def _start(rows: Rows, in_use: np.ndarray, iterate: Iterate, barrier: Lanes, wanted: Mask) -> Lanes:
    """Put slacks and multipliers on the central path, `s ∘ y = barrier e`, as near to the guess as possible.

    A slack that the guess makes too small is raised, and the difference is its row's residual. Returns the largest.
    """
    usual_margin = smaller(sqrt(barrier), 1.0) * _START_MARGIN
    largest_residual = spread(0.0)
    for row in in_use:
        # A row that binds in the guess starts closer to its bound, and so keeps its multiplier.
        margin = smaller(usual_margin, barrier / larger(iterate.multiplier.head[row], _TINY))
        guessed_slack = head_change(rows, row, iterate.z) - rows.constant[row]
        if rows.pattern.is_cone[row]:
            tail = rows.tail_constant[row] + tail_change(rows, row, iterate.z)
            slack = larger(guessed_slack, sqrt(squared(tail)) + 0.5 * margin)
            ratio = barrier / cones.determinant(ConePoint(slack, tail))
            multiplier = slack * ratio
            iterate.slack.tail[row] = tail
            iterate.multiplier.tail[row] = -tail * ratio
        else:
            slack = larger(guessed_slack, margin)
            multiplier = barrier / slack
        iterate.multiplier.head[row] = where(wanted, multiplier, iterate.multiplier.head[row])
        iterate.slack.head[row] = slack
        iterate.row_residual[row] = guessed_slack - slack
        largest_residual = larger(largest_residual, slack - guessed_slack)
    return largest_residual


@step
def _largest_residuals(
    pattern: Pattern, unknowns: np.ndarray, iterate: Iterate, row_residual: Lanes
) -> tuple[Lanes, Lanes]:
    """The primal residual, of the rows and the equalities, and the dual residual, of the variables."""
    primal = row_residual
    dual = spread(0.0)
    for k in unknowns:
        if pattern.sign[k] > 0:
            dual = larger(dual, abs(iterate.residual[k]))
        else:
            primal = larger(primal, abs(iterate.residual[k]))
    return primal, dual


@step
def _gap_tolerance(objective: Objective, iterate: Iterate, wanted_gap: Lanes) -> Lanes:
    tolerance = wanted_gap
    for variable in objective.elastic:
        tolerance += _GAP_PER_PENALTY_PAID * objective.linear[variable] * larger(iterate.z[variable], 0.0)
    return tolerance


@step
def _is_feasible(primal: Lanes, dual: Lanes, gap_tolerance: Lanes) -> Mask:
    primal_tolerance = _PRIMAL_FLOOR + _PRIMAL_PER_GAP * smaller(gap_tolerance, _LARGEST_GAP_FOR_PRIMAL)
    dual_tolerance = _DUAL_FLOOR + _DUAL_PER_GAP * gap_tolerance
    return (primal < primal_tolerance) & (dual < dual_tolerance)


@step
def _corrector_weights(predictor_length: Lanes, careful: Mask) -> tuple[Lanes, Lanes]:
    """The share of the duality gap to aim at, `(1 - length)³`, and the weight of the predictor's second-order term."""
    shortfall = 1.0 - predictor_length
    centring = larger(shortfall * shortfall * shortfall, where(careful, _CAREFUL_CENTRING, 0.0))
    usual_correction = where(predictor_length > _SHORT_PREDICTOR, 1.0, predictor_length)
    return centring, where(careful, predictor_length * predictor_length, usual_correction)


@step
def _step_length(inverse_reach: Lanes, careful: Mask) -> Lanes:
    """A full step, or one that stops just short of the boundary."""
    share = where(careful, _CAREFUL_SHARE_OF_REACH, _SHARE_OF_REACH)
    nonzero_inverse_reach = larger(inverse_reach, 0.5)  # any value below `share` gives a full step
    return smaller(share / nonzero_inverse_reach, 1.0)


@step
def _advance_rows(rows: Rows, in_use: np.ndarray, iterate: Iterate, length: Lanes, unfinished: Mask) -> None:
    slack, multiplier = iterate.slack, iterate.multiplier
    for row in in_use:
        slack.head[row] += where(unfinished, length * iterate.slack_move.head[row], 0.0)
        multiplier.head[row] += where(unfinished, length * iterate.multiplier_move.head[row], 0.0)
        iterate.row_residual[row] *= 1.0 - length
        if rows.pattern.is_cone[row]:
            slack.tail[row] += where(unfinished, iterate.slack_move.tail[row] * length, 0j)
            multiplier.tail[row] += where(unfinished, iterate.multiplier_move.tail[row] * length, 0j)
