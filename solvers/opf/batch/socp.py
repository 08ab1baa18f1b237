"""A sparse QP with linear rows and small second-order cones, in lanes, by Mehrotra's interior-point method.

The unknowns z are the variables and the multipliers of the equalities. The method finds the saddle point of
`½ zᵀ M z + linearᵀ z` subject to rows `constant + slope·z + |offset + bend·z| <= 0`, with `bend` complex. All lanes
share the pattern, which `solvers.opf.batch.program` works out beforehand.
"""

from typing import NamedTuple

import numpy as np

import solvers.opf.batch.cones as cones
from solvers.opf.batch.sparse import Pattern, factorise, substitute
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Row, any_lane, dot, larger, smaller, spread, sqrt, squared, where

_MOST_ITERATIONS = 60
_PROXIMAL = 1e-7  # without it, variables far from their bounds cost the equalities their accuracy


class Rows(NamedTuple):
    """The inequalities. Row r has the coefficients from `first[r]` up to `first[r + 1]`."""

    first: np.ndarray
    variable: np.ndarray  # [coefficient]
    first_pair: np.ndarray  # [row]: where its part of `pair_slot` starts
    pair_slot: np.ndarray  # the matrix slots of the pairs of a row's variables, as a lower triangle
    curved: np.ndarray  # [row]: whether it has the term in `bend`
    constant: Row
    offset: Row
    slope: Row
    bend: Row


class Quadratic(NamedTuple):
    """The objective and the equalities."""

    matrix: Row  # [slot]
    linear: Row  # [unknown]
    elastic: np.ndarray  # the variables that relax rows at a penalty


class Parts(NamedTuple):
    """One number for each row: the head for every row, and the complex tail for those that are curved."""

    head: Row
    tail: Row


class Iterate(NamedTuple):
    """The state of the method."""

    z: Row  # [unknown]
    residual: Row
    move: Row
    newton: Row  # [slot]
    slack: Parts
    multiplier: Parts
    gap: Row  # [row]: the head of the slack that z gives, less the one held
    slack_move: Parts
    multiplier_move: Parts
    weight: Row  # [row]: 1 / slack, or the size of a cone's inverse scaling
    turn: Parts  # the rest of that scaling


@step
def _head_change(rows: Rows, row: int, vector: Row) -> Lanes:
    total = spread(0.0)
    for item in range(rows.first[row], rows.first[row + 1]):
        total -= rows.slope[item] * vector[rows.variable[item]]
    return total


@step
def _tail_change(rows: Rows, row: int, vector: Row) -> Lanes:
    total = spread(0j)
    for item in range(rows.first[row], rows.first[row + 1]):
        total += rows.bend[item] * vector[rows.variable[item]]
    return total


@step
def _start(rows: Rows, count: int, it: Iterate, barrier: Lanes, wanted: Lanes) -> Lanes:
    """Slacks and multipliers on the central path, near the guess. Gives the largest gap."""
    margin, largest = smaller(sqrt(barrier), 1.0) * 0.3, spread(0.0)
    for row in range(count):
        room = smaller(margin, barrier / larger(it.multiplier.head[row], 1e-300))
        value = _head_change(rows, row, it.z) - rows.constant[row]
        if rows.curved[row]:
            tail = rows.offset[row] + _tail_change(rows, row, it.z)
            head = larger(value, sqrt(squared(tail)) + 0.5 * room)
            size = barrier / cones.determinant(head, tail)
            it.slack.tail[row] = tail
            multiplier, it.multiplier.tail[row] = head * size, -tail * size
        else:
            head = larger(value, room)
            multiplier = barrier / head
        it.multiplier.head[row] = where(wanted, multiplier, it.multiplier.head[row])
        it.slack.head[row], it.gap[row] = head, value - head
        largest = larger(largest, head - value)
    return largest


@step
def _assemble(pattern: Pattern, quadratic: Quadratic, rows: Rows, count: int, it: Iterate) -> Lanes:
    """The Newton matrix and the residual. Gives the duality gap."""
    for k in range(len(pattern.sign)):
        it.residual[k] = quadratic.linear[k]
    for k in range(len(pattern.sign)):
        diagonal, own = pattern.start[k], it.z[k]
        total = it.residual[k] + quadratic.matrix[diagonal] * own
        it.newton[diagonal] = quadratic.matrix[diagonal] + (_PROXIMAL if pattern.sign[k] > 0 else -1e-12)
        for slot in range(np.uint64(diagonal + 1), np.uint64(pattern.start[k + 1])):
            entry = it.newton[slot] = quadratic.matrix[slot]
            total += entry * it.z[pattern.below[slot]]
            it.residual[pattern.below[slot]] += entry * own
        it.residual[k] = total
    duality_gap = spread(0.0)
    for row in range(count):
        slack, multiplier = it.slack.head[row], it.multiplier.head[row]
        first, end, place = rows.first[row], rows.first[row + 1], np.int64(rows.first_pair[row])
        duality_gap += slack * multiplier
        if not rows.curved[row]:
            inverse = it.weight[row] = 1.0 / slack
            for i in range(first, end):
                pull = multiplier * rows.slope[i]
                it.residual[rows.variable[i]] += pull
                for j in range(first, i + 1):
                    it.newton[rows.pair_slot[place]] += pull * inverse * rows.slope[j]
                    place += 1
            continue
        tail = it.multiplier.tail[row]
        duality_gap += dot(it.slack.tail[row], tail)
        scaling = cones.scaling_between((multiplier, tail), (slack, it.slack.tail[row]))
        it.weight[row], it.turn.head[row], it.turn.tail[row] = scaling
        for i in range(first, end):
            it.residual[rows.variable[i]] += multiplier * rows.slope[i] - dot(tail, rows.bend[i])
            pull, bend = cones.scaled_twice(scaling, (-rows.slope[i], rows.bend[i]))
            for j in range(first, i + 1):
                it.newton[rows.pair_slot[place]] += dot(bend, rows.bend[j]) - pull * rows.slope[j]
                place += 1
    return duality_gap


@step
def _direction(pattern: Pattern, rows: Rows, count: int, it: Iterate) -> Lanes:
    """Solve for the moves. On entry `multiplier_move` is what it would be if the slacks stood still.

    Gives the inverse of the longest step that keeps slacks and multipliers inside.
    """
    move, wanted = it.move, it.multiplier_move
    for k in range(len(pattern.sign)):
        move[k] = -it.residual[k]
    for row in range(count):
        if rows.curved[row]:
            scaling = it.weight[row], it.turn.head[row], it.turn.tail[row]
            head, tail = cones.scaled_twice(scaling, (it.gap[row], spread(0j)))
            head, tail = wanted.head[row] - head, wanted.tail[row] - tail
            for item in range(rows.first[row], rows.first[row + 1]):
                move[rows.variable[item]] += dot(tail, rows.bend[item]) - head * rows.slope[item]
        else:
            head = wanted.head[row] - it.multiplier.head[row] * it.weight[row] * it.gap[row]
            for item in range(rows.first[row], rows.first[row + 1]):
                move[rows.variable[item]] -= head * rows.slope[item]
    substitute(pattern, it.newton, move)
    blocking = spread(0.0)
    for row in range(count):
        slack_move = it.slack_move.head[row] = it.gap[row] + _head_change(rows, row, move)
        if rows.curved[row]:
            tail_move = it.slack_move.tail[row] = _tail_change(rows, row, move)
            scaling = it.weight[row], it.turn.head[row], it.turn.tail[row]
            head, tail = cones.scaled_twice(scaling, (slack_move, tail_move))
            head, tail = wanted.head[row] - head, wanted.tail[row] - tail
            wanted.head[row], wanted.tail[row] = head, tail
            by_slack = cones.blocking((it.slack.head[row], it.slack.tail[row]), (slack_move, tail_move))
            by_multiplier = cones.blocking((it.multiplier.head[row], it.multiplier.tail[row]), (head, tail))
        else:
            by_slack = -slack_move * it.weight[row]
            head = wanted.head[row] = wanted.head[row] + it.multiplier.head[row] * by_slack
            by_multiplier = -head / it.multiplier.head[row]
        blocking = larger(blocking, larger(by_slack, by_multiplier))
    return blocking


@step
def _aim(rows: Rows, count: int, it: Iterate, target: Lanes, correction: Lanes) -> None:
    """Aim at the central path, allowing for the second-order term of the predicted step."""
    wanted = it.multiplier_move
    for row in range(count):
        if rows.curved[row]:
            inverse = it.weight[row], it.turn.head[row], it.turn.tail[row]
            a = cones.scaled(inverse, (it.slack_move.head[row], it.slack_move.tail[row]))
            b = cones.scaled(cones.inverted(inverse), (wanted.head[row], wanted.tail[row]))
            product = target - correction * (a[0] * b[0] + dot(a[1], b[1])), (a[1] * b[0] + b[1] * a[0]) * -correction
            centre = cones.scaled(inverse, (it.slack.head[row], it.slack.tail[row]))
            head, tail = cones.scaled(inverse, cones.divided(product, centre))
            wanted.tail[row] = tail - it.multiplier.tail[row]
        else:
            head = (target - correction * it.slack_move.head[row] * wanted.head[row]) * it.weight[row]
        wanted.head[row] = head - it.multiplier.head[row]


@step
def _advance(rows: Rows, count: int, unknowns: int, it: Iterate, length: Lanes, going: Lanes) -> None:
    for k in range(unknowns):
        it.z[k] += where(going, length * it.move[k], 0.0)
    for row in range(count):
        it.slack.head[row] += where(going, length * it.slack_move.head[row], 0.0)
        it.multiplier.head[row] += where(going, length * it.multiplier_move.head[row], 0.0)
        it.gap[row] *= 1.0 - length
        if rows.curved[row]:
            it.slack.tail[row] += where(going, it.slack_move.tail[row] * length, 0j)
            it.multiplier.tail[row] += where(going, it.multiplier_move.tail[row] * length, 0j)


@step
def solve_socp(
    pattern: Pattern,
    quadratic: Quadratic,
    rows: Rows,
    count: int,
    it: Iterate,
    wanted: Lanes,
    barrier: Lanes,
    least_gap: Lanes,
) -> Lanes:
    """Solve down to a duality gap. Gives the lanes that got there.

    `it.z` and the multipliers' heads hold a guess; `barrier` says how far off it may be, in cost for each row.
    """
    row_gap, earlier_gap = _start(rows, count, it, barrier, wanted), spread(np.inf)
    solved = careful = wanted & ~wanted
    for iteration in range(_MOST_ITERATIONS):
        duality_gap, primal, dual = _assemble(pattern, quadratic, rows, count, it), row_gap, spread(0.0)
        for k in range(len(pattern.sign)):
            if pattern.sign[k] > 0:
                dual = larger(dual, abs(it.residual[k]))
            else:
                primal = larger(primal, abs(it.residual[k]))
        tolerance = least_gap
        for variable in quadratic.elastic:
            # Beside a penalty that is really paid, the rest of the objective is beyond double precision.
            tolerance += 1e-4 * quadratic.linear[variable] * larger(it.z[variable], 0.0)
        solved |= (
            (duality_gap < tolerance)
            & (primal < 1e-9 + 0.01 * smaller(tolerance, 1e-4))
            & (dual < 1e-6 + 10.0 * tolerance)
        )
        going = wanted & ~solved & (duality_gap < 1e30)
        if not any_lane(going):
            break
        # Mehrotra's steps can cycle. A lane whose gap grows late goes on with plainer, shorter ones.
        careful |= (duality_gap > earlier_gap) & (primal < 1e-3) & (spread(iteration) > 8.0)
        earlier_gap = duality_gap
        factorise(pattern, it.newton, it.move)

        for row in range(count):
            it.multiplier_move.head[row] = -it.multiplier.head[row]
            if rows.curved[row]:
                it.multiplier_move.tail[row] = -it.multiplier.tail[row]
        length = 1.0 / larger(_direction(pattern, rows, count, it), 1.0)
        centring = larger((1.0 - length) * (1.0 - length) * (1.0 - length), where(careful, 0.1, 0.0))
        target = larger(centring * duality_gap, 0.1 * tolerance) * (1 / count)
        _aim(rows, count, it, target, where(careful, length * length, where(length > 0.1, 1.0, length)))
        length = smaller(where(careful, 0.9, 0.99) / larger(_direction(pattern, rows, count, it), 0.5), 1.0)
        _advance(rows, count, len(pattern.sign), it, length, going)
        row_gap *= 1.0 - length
    return solved
