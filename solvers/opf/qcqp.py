"""A sparse, convex, quadratically constrained QP in lanes, by Mehrotra's interior-point method.

The unknowns z are the variables and the multipliers of the equalities. The method finds the saddle point of
`½ zᵀ M z + linearᵀ z` subject to rows `constant + slope·x + |offset + bend·x|² <= 0`, with `bend` complex. All lanes
share the pattern, which `solvers.opf.program` works out beforehand.
"""

from typing import NamedTuple

import numpy as np

from solvers.jit import step
from solvers.lanes import Lanes, Row, any_lane, imag, larger, real, smaller, spread, sqrt, squared, where

_MOST_ITERATIONS = 70


class Pattern(NamedTuple):
    """Where the entries of the Newton matrix lie, fill included, and which variables each row touches.

    Column k has its diagonal at slot `start[k]` and the rest below it. A clique is a list of variables.
    """

    sign: np.ndarray  # [unknown]: 1 for a variable, -1 for a multiplier
    start: np.ndarray
    below: np.ndarray  # [slot]: its row
    update: np.ndarray  # the slots that the factorisation changes, in order
    clique_start: np.ndarray
    clique_variable: np.ndarray
    clique_slot_start: np.ndarray
    clique_slot: np.ndarray  # the slots of each clique's lower triangle, row by row


class Rows(NamedTuple):
    """The inequalities. Row r has its coefficients from `first[r]` on, one for each variable of its clique."""

    clique: np.ndarray
    first: np.ndarray
    curved: np.ndarray
    constant: Row
    offset: Row
    slope: Row
    bend: Row


class Quadratic(NamedTuple):
    """The objective and the equalities."""

    matrix: Row  # [slot]
    linear: Row  # [unknown]
    elastic: np.ndarray  # the variables that relax rows at a penalty


class Iterate(NamedTuple):
    """The state of the method."""

    z: Row  # [unknown]
    residual: Row
    move: Row
    newton: Row  # [slot]
    gradient: Row  # [coefficient]
    slack: Row  # [row]
    multiplier: Row
    gap: Row  # the row's value plus its slack
    inverse_slack: Row
    slack_move: Row
    multiplier_move: Row


@step
def _evaluate(pattern: Pattern, rows: Rows, row: int, z: Row, gradient: Row) -> Lanes:
    """A row's value; its gradient is stored."""
    begin, end = pattern.clique_start[rows.clique[row]], pattern.clique_start[rows.clique[row] + 1]
    shift = rows.first[row] - begin
    value = rows.constant[row]
    for member in range(begin, end):
        value += rows.slope[shift + member] * z[pattern.clique_variable[member]]
        gradient[shift + member] = rows.slope[shift + member]
    if rows.curved[row]:
        phasor = rows.offset[row]
        for member in range(begin, end):
            phasor += rows.bend[shift + member] * z[pattern.clique_variable[member]]
        value += squared(phasor)
        for member in range(begin, end):
            bend = rows.bend[shift + member]
            gradient[shift + member] += 2.0 * (real(phasor) * real(bend) + imag(phasor) * imag(bend))
    return value


@step
def _assemble(
    pattern: Pattern, quadratic: Quadratic, rows: Rows, count: int, it: Iterate
) -> tuple[Lanes, Lanes, Lanes]:
    """The Newton matrix and the residuals. Gives the duality gap and the largest primal and dual residuals."""
    unknowns = len(pattern.sign)
    for k in range(unknowns):
        it.residual[k] = quadratic.linear[k]
    for k in range(unknowns):
        diagonal, own = pattern.start[k], it.z[k]
        total = it.residual[k] + quadratic.matrix[diagonal] * own
        it.newton[diagonal] = quadratic.matrix[diagonal] + 1e-12 * pattern.sign[k]
        for slot in range(diagonal + 1, pattern.start[k + 1]):
            entry = quadratic.matrix[slot]
            it.newton[slot] = entry
            total += entry * it.z[pattern.below[slot]]
            it.residual[pattern.below[slot]] += entry * own
        it.residual[k] = total
    duality_gap, primal, dual = spread(0.0), spread(0.0), spread(0.0)
    for row in range(count):
        slack, multiplier = it.slack[row], it.multiplier[row]
        it.gap[row] = _evaluate(pattern, rows, row, it.z, it.gradient) + slack
        it.inverse_slack[row] = 1.0 / slack
        weight = multiplier * it.inverse_slack[row]
        duality_gap += slack * multiplier
        primal = larger(primal, abs(it.gap[row]) - 0.5 * slack)  # a row with slack to spare holds in any case
        clique, first = rows.clique[row], rows.first[row]
        begin, place = pattern.clique_start[clique], pattern.clique_slot_start[clique]
        for i in range(pattern.clique_start[clique + 1] - begin):
            it.residual[pattern.clique_variable[begin + i]] += multiplier * it.gradient[first + i]
            pull = weight * it.gradient[first + i]
            if rows.curved[row]:
                bend = rows.bend[first + i] * (2.0 * multiplier)
                for j in range(i + 1):
                    other = rows.bend[first + j]
                    curve = real(bend) * real(other) + imag(bend) * imag(other)
                    it.newton[pattern.clique_slot[place + j]] += pull * it.gradient[first + j] + curve
            else:
                for j in range(i + 1):
                    it.newton[pattern.clique_slot[place + j]] += pull * it.gradient[first + j]
            place += i + 1
    for k in range(unknowns):
        if pattern.sign[k] > 0:
            dual = larger(dual, abs(it.residual[k]))
        else:
            primal = larger(primal, abs(it.residual[k]))
    return duality_gap, primal, dual


@step
def _factorise(pattern: Pattern, newton: Row, diagonal: Row) -> None:
    """L D Lᵀ in place, with the inverse of D on the diagonal."""
    for k in range(len(pattern.sign)):
        diagonal[k] = abs(newton[pattern.start[k]])
    place = 0
    for k in range(len(pattern.sign)):
        top, end = pattern.start[k], pattern.start[k + 1]
        # A pivot that rounding has wiped out keeps its sign and the size of the rounding error.
        inverse = pattern.sign[k] / larger(newton[top] * pattern.sign[k], 1e-15 * diagonal[k])
        newton[top] = inverse
        for i in range(top + 1, end):
            scaled = newton[i] * inverse
            for j in range(i, end):
                newton[pattern.update[place]] -= scaled * newton[j]
                place += 1
            newton[i] = scaled


@step
def _direction(pattern: Pattern, rows: Rows, count: int, it: Iterate) -> Lanes:
    """Solve for the moves. On entry `multiplier_move` is the wanted change of slack times multiplier.

    Gives the inverse of the longest step that keeps slacks and multipliers positive.
    """
    unknowns, move = len(pattern.sign), it.move
    for k in range(unknowns):
        move[k] = -it.residual[k]
    for row in range(count):
        push = (it.multiplier_move[row] + it.multiplier[row] * it.gap[row]) * it.inverse_slack[row]
        begin = pattern.clique_start[rows.clique[row]]
        for i in range(pattern.clique_start[rows.clique[row] + 1] - begin):
            move[pattern.clique_variable[begin + i]] -= push * it.gradient[rows.first[row] + i]
    for k in range(unknowns):
        value = move[k]
        for slot in range(pattern.start[k] + 1, pattern.start[k + 1]):
            move[pattern.below[slot]] -= it.newton[slot] * value
    for k in range(unknowns - 1, -1, -1):
        value = move[k] * it.newton[pattern.start[k]]
        for slot in range(pattern.start[k + 1] - 1, pattern.start[k], -1):
            value -= it.newton[slot] * move[pattern.below[slot]]
        move[k] = value
    blocking = spread(0.0)
    for row in range(count):
        slack_move = -it.gap[row]
        begin = pattern.clique_start[rows.clique[row]]
        for i in range(pattern.clique_start[rows.clique[row] + 1] - begin):
            slack_move -= it.gradient[rows.first[row] + i] * move[pattern.clique_variable[begin + i]]
        multiplier_move = (it.multiplier_move[row] - it.multiplier[row] * slack_move) * it.inverse_slack[row]
        it.slack_move[row], it.multiplier_move[row] = slack_move, multiplier_move
        blocking = larger(blocking, larger(-slack_move * it.inverse_slack[row], -multiplier_move / it.multiplier[row]))
    return blocking


@step
def solve_qcqp(
    pattern: Pattern,
    quadratic: Quadratic,
    rows: Rows,
    count: int,
    it: Iterate,
    wanted: Lanes,
    barrier: Lanes,
    least_gap: float,
) -> Lanes:
    """Solve down to a duality gap. Gives the lanes that got there.

    `it.z` and `it.multiplier` hold a guess; `barrier` says how far from the solution it may be, in cost for each row.
    """
    margin = smaller(sqrt(barrier), 1.0) * 0.3
    for row in range(count):
        room = smaller(margin, barrier / larger(it.multiplier[row], 1e-300))
        it.slack[row] = larger(-_evaluate(pattern, rows, row, it.z, it.gradient), room)
        it.multiplier[row] = barrier / it.slack[row]
    solved = careful = wanted & ~wanted
    earlier_gap = spread(np.inf)
    for iteration in range(_MOST_ITERATIONS):
        duality_gap, primal, dual = _assemble(pattern, quadratic, rows, count, it)
        tolerance = spread(least_gap)
        for variable in quadratic.elastic:
            # Beside a penalty that is really paid, the rest of the objective is beyond double precision.
            tolerance += 1e-4 * quadratic.linear[variable] * larger(it.z[variable], 0.0)
        solved |= (duality_gap < tolerance) & (primal < 1e-9 + 1e-6 * tolerance) & (dual < 1e-6 + 10.0 * tolerance)
        going = wanted & ~solved & (duality_gap < 1e30)
        if not any_lane(going):
            break
        # Mehrotra's steps can cycle. A lane whose gap grows late goes on with plain, shorter ones.
        careful |= (duality_gap > earlier_gap) & (primal < 1e-3) & (spread(iteration) > 8.0)
        earlier_gap = duality_gap
        _factorise(pattern, it.newton, it.move)

        for row in range(count):
            it.multiplier_move[row] = -it.slack[row] * it.multiplier[row]
        length = 1.0 / larger(_direction(pattern, rows, count, it), 1.0)
        predicted = spread(0.0)
        for row in range(count):
            slack = it.slack[row] + length * it.slack_move[row]
            predicted += slack * (it.multiplier[row] + length * it.multiplier_move[row])
        ratio = predicted / duality_gap
        centring = larger(smaller(ratio * ratio * ratio, 1.0), where(careful, 0.1, 0.0))
        target = larger(centring * duality_gap, 0.1 * tolerance) * (1 / count)
        correction = where(careful, length * length, length)
        for row in range(count):
            second_order = it.slack_move[row] * it.multiplier_move[row] * correction
            it.multiplier_move[row] = target - it.slack[row] * it.multiplier[row] - second_order
        length = smaller(where(careful, 0.9, 0.995) / larger(_direction(pattern, rows, count, it), 0.5), 1.0)

        for k in range(len(pattern.sign)):
            it.z[k] = where(going, it.z[k] + length * it.move[k], it.z[k])
        for row in range(count):
            it.slack[row] = where(going, it.slack[row] + length * it.slack_move[row], it.slack[row])
            it.multiplier[row] = where(going, it.multiplier[row] + length * it.multiplier_move[row], it.multiplier[row])
    return solved
