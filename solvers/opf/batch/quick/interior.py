"""Mehrotra's predictor-corrector method on the model of `solvers.opf.batch.quick.equations`.

Each of its passes does all that it can for one interval before it goes on to the next, while that is in the cache.
"""

from typing import NamedTuple

from solvers.opf.batch.quick.equations import add_curvature, set_residuals, set_values
from solvers.opf.batch.quick.layout import ELASTIC, Memory, unknowns_of
from solvers.opf.batch.quick.model import Model
from solvers.opf.batch.quick.newton import (
    factorise_newton_matrix,
    solve_energy_system,
    substitute_backward_in,
    substitute_forward_in,
)
from solvers.opf.batch.quick.pairs import (
    Start,
    advance_pairs,
    aim_at_target,
    inverse_reach,
    list_pairs,
    pairs_in,
    start_pairs,
    weigh,
)
from solvers.opf.batch.subproblem import PENALTY
from solvers.opf.problem.limits import LIMIT_TOLERANCE
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Mask, any_lane, larger, no_lanes, smaller, spread, where

_MAX_ITERATIONS = 40
_DIVERGED_GAP = 1e30

# An exact solution. The gap is for each interval, and it and the gradient are shares of the batteries' worth.
_EXACT_GAP, _EXACT_PRIMAL, _EXACT_DUAL = 2e-8, 1e-8, 1e-6
# Far from the point of the power flow the model is wrong anyway, and a gap in proportion to the step will do.
_GAP_PER_SECOND_ORDER_COST = 0.1
_GAP_PER_SQUARED_STEP, _SHORT_SQUARED_STEP = 1e-3, 0.01
_LEAST_ROUGH_GAP = 10.0  # times the exact one; a solve that would stop nearer to that may as well be exact
_ERROR_PER_GAP = 10.0
_LARGEST_PRIMAL = 0.3
# Beside a penalty that is really paid, the rest of the objective is beyond double precision.
_GAP_PER_PENALTY_PAID = 1e-4
_PRIMAL_BESIDE_PENALTY = 1e-6

_LEAST_CENTRING = 1e-3
_LEAST_TARGET = 0.1  # of the tolerance; aiming lower only makes the Newton matrix worse
# After a predictor shorter than these, its terms of second order are scaled down: in the pairs, and in the curves.
_SHORT_FOR_PAIRS, _SHORT_FOR_CURVES = 0.1, 0.5
_SHARE_OF_REACH = 0.995  # how far a step goes towards the boundary


class Reached(NamedTuple):
    """Where the method has stopped."""

    solved: Mask  # as accurately as its distance from the point of the power flow deserves
    is_exact: Mask  # accurately enough for an optimum
    duality_gap: Lanes
    barrier: Lanes  # the gap for each pair
    second_order_cost: Lanes  # of the step from the point of the power flow
    violation: Lanes  # the sum of the elastic variables


class _Errors(NamedTuple):
    """How far an iterate is from the model's solution, and from the point of the power flow."""

    duality_gap: Lanes
    primal: Lanes  # the largest error of an inequality or of an energy balance
    dual: Lanes  # the largest gradient of the Lagrangian
    second_order_cost: Lanes
    squared_step: Lanes
    violation: Lanes


class _Step(NamedTuple):
    """How far the iterate goes along its move."""

    primal_length: Lanes
    dual_length: Lanes
    moving: Mask


class _Aim(NamedTuple):
    """What a solve of the Newton system aims at."""

    is_predictor: bool
    target: Lanes  # for `s y` of each pair
    correction: Lanes  # the weight of the predictor's terms of second order in the pairs
    curvature: Lanes  # the same in the circles and the limits


@step
def nothing_reached() -> Reached:
    """What is known before the first solve."""
    zero = spread(0.0)
    return Reached(no_lanes(), no_lanes(), zero, zero, zero, zero)


@outer_step
def solve_model(model: Model, memory: Memory, start: Start, wanted: Mask) -> Reached:
    """Solve the wanted lanes' model: exactly near the point of the power flow, and roughly far from it."""
    per_pair = 1 / max(list_pairs(memory), 1)
    zero = spread(0.0)
    last_step = _Step(zero, zero, no_lanes())
    iteration = 0
    while True:
        errors = _advance_and_measure(model, memory, last_step, start, iteration == 0)
        solved, is_exact, gap_tolerance = _judge_errors(errors, start.worth, memory.counts.intervals)
        unfinished = wanted & ~solved & (errors.duality_gap < _DIVERGED_GAP)
        if not any_lane(unfinished) or iteration == _MAX_ITERATIONS:
            break
        factorise_newton_matrix(model, memory)

        aim = _Aim(True, zero, zero, zero)
        while True:  # as a loop, so that the solve is compiled only once
            primal_reach, dual_reach = _find_move(model, memory, aim)
            if not aim.is_predictor:
                break
            aim = _corrector(smaller(primal_reach, dual_reach), errors.duality_gap, gap_tolerance, per_pair)
        last_step = _Step(
            smaller(_SHARE_OF_REACH * primal_reach, 1.0), smaller(_SHARE_OF_REACH * dual_reach, 1.0), unfinished
        )
        iteration += 1
    barrier = errors.duality_gap * per_pair
    return Reached(solved, is_exact, errors.duality_gap, barrier, errors.second_order_cost, errors.violation)


@step
def _judge_errors(errors: _Errors, worth: Lanes, intervals: int) -> tuple[Mask, Mask, Lanes]:
    """The lanes that are solved, those of them that are solved exactly, and the duality gap that is enough."""
    exact_gap = _EXACT_GAP * intervals * worth
    long_step = larger(errors.squared_step - _SHORT_SQUARED_STEP * intervals, 0.0)
    rough_gap = _GAP_PER_SECOND_ORDER_COST * errors.second_order_cost + _GAP_PER_SQUARED_STEP * worth * long_step
    is_rough = rough_gap > _LEAST_ROUGH_GAP * exact_gap
    gap = where(is_rough, rough_gap, exact_gap) + _GAP_PER_PENALTY_PAID * PENALTY * errors.violation
    primal = where(is_rough, smaller(_ERROR_PER_GAP * rough_gap, _LARGEST_PRIMAL), _EXACT_PRIMAL)
    pays_penalty = errors.violation > LIMIT_TOLERANCE
    primal = where(pays_penalty, _PRIMAL_BESIDE_PENALTY, primal)
    dual = _EXACT_DUAL * worth + _ERROR_PER_GAP * gap
    solved = (errors.duality_gap < gap) & (errors.primal < primal) & (errors.dual < dual)
    return solved, solved & ~is_rough & ~pays_penalty, gap


@step
def _corrector(predictor_reach: Lanes, duality_gap: Lanes, gap_tolerance: Lanes, per_pair: float) -> _Aim:
    """How far the predictor gets shows how far the gap can fall: to the share `(1 - length)³` of it."""
    length = smaller(predictor_reach, 1.0)
    shortfall = 1.0 - length
    centring = larger(shortfall * shortfall * shortfall, _LEAST_CENTRING)
    return _Aim(
        is_predictor=False,
        target=larger(centring * duality_gap, _LEAST_TARGET * gap_tolerance) * per_pair,
        correction=where(length > _SHORT_FOR_PAIRS, 1.0, length),
        curvature=where(length > _SHORT_FOR_CURVES, 1.0, length * length),
    )


@outer_step
def _advance_and_measure(model: Model, memory: Memory, taken: _Step, start: Start, is_first: bool) -> _Errors:
    """Take a step, or start the pairs. Then set the values, the weights and the residuals."""
    iterate = memory.iterate
    if not is_first:
        _advance_unknowns(memory, taken)
    duality_gap = primal = dual = second_order_cost = squared_step = violation = spread(0.0)
    for interval in range(memory.counts.intervals):
        pairs = pairs_in(memory, interval)
        if not is_first:
            advance_pairs(iterate, pairs, taken.primal_length, taken.dual_length, taken.moving)
        set_values(model, memory, interval)
        if is_first:
            start_pairs(memory, interval, start)
        gap_here, primal_here = weigh(iterate, pairs)
        duality_gap += gap_here
        primal = larger(primal, primal_here)
        if memory.working.relief_count[interval]:
            violation += larger(iterate.z[unknowns_of(memory.counts, interval).relief + ELASTIC], 0.0)
    for interval in range(memory.counts.intervals):  # a day's intervals need the multipliers of its last
        imbalance, gradient, second_order_here, squared_here = set_residuals(model, memory, interval)
        primal, dual = larger(primal, imbalance), larger(dual, gradient)
        second_order_cost += second_order_here
        squared_step += squared_here
    return _Errors(duality_gap, primal, dual, second_order_cost, squared_step, violation)


@step
def _advance_unknowns(memory: Memory, taken: _Step) -> None:
    iterate = memory.iterate
    for interval in range(memory.counts.intervals):
        at = unknowns_of(memory.counts, interval)
        for unknown in range(at.setting, at.relief + memory.working.relief_count[interval]):
            length = taken.dual_length if at.energy_price <= unknown < at.relief else taken.primal_length
            iterate.z[unknown] += where(taken.moving, length * iterate.z_move[unknown], 0.0)


@outer_step
def _find_move(model: Model, memory: Memory, aim: _Aim) -> tuple[Lanes, Lanes]:
    """Solve the Newton system. Returns how far the slacks, and the multipliers, can go along the move."""
    for unknown in range(len(model.energy.columns)):
        memory.energy_side[unknown] = 0.0
    for interval in range(memory.counts.intervals):
        if not aim.is_predictor:
            aim_at_target(memory.iterate, pairs_in(memory, interval), aim.target, aim.correction)
            add_curvature(model.converters, memory, interval, aim.curvature)
        substitute_forward_in(model, memory, interval)
    solve_energy_system(model.energy, memory)
    by_slack = by_multiplier = spread(0.5)  # any reach beyond 2 is as good as 2
    for interval in range(memory.counts.intervals - 1, -1, -1):
        substitute_backward_in(model, memory, interval)
        slack_here, multiplier_here = inverse_reach(memory.iterate, pairs_in(memory, interval), aim.is_predictor)
        by_slack, by_multiplier = larger(by_slack, slack_here), larger(by_multiplier, multiplier_here)
    return 1.0 / by_slack, 1.0 / by_multiplier
