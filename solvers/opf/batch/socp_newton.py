"""The Newton system of the interior-point method. See "The interior-point method" in docs/batch-engine.md.

Each row has a slack s and a multiplier y. For a linear row both are positive numbers, and for a cone both are points
inside the cone. With G the derivative of the slacks by the unknowns z, the solution satisfies

    residual       matrix z + linear - Gᵀ y = 0
    row residual   (-constant - gradient·z,  tail_constant + tail_gradient·z) - s = 0
    centrality     s ∘ y = target e, with a target that goes to zero

Linearised, the last says `dy = aim - W² ds`. W is the scaling with `W² s = y`, so W² is `y / s` for a linear row.
Eliminating ds and dy leaves one symmetric system:

    (matrix + Gᵀ W² G) dz = -residual + Gᵀ (aim - W² row_residual)
"""

from typing import NamedTuple

import numpy as np

import solvers.opf.batch.cones as cones
from solvers.opf.batch.cones import ConePoint, Scaling
from solvers.opf.batch.sparse import Pattern, substitute
from solvers.opf.batch.subproblem import Objective, Rows
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Row, dot, larger, spread

# Added to the diagonal of the Newton matrix. They change the steps, and not the solution.
_VARIABLE_DIAGONAL = 1e-7  # without it, variables far from their bounds cost the equalities their accuracy
_EQUALITY_DIAGONAL = -1e-12


class ConeRows(NamedTuple):
    """A point for each row. A linear row uses only the head."""

    head: Row  # [row]
    tail: Row  # [row], complex


class Iterate(NamedTuple):
    """The state of the interior-point method, and its next move."""

    z: Row  # [unknown]
    slack: ConeRows  # s
    multiplier: ConeRows  # y
    residual: Row  # [unknown]
    row_residual: Row  # [row]: of the head; that of a tail is zero from the start
    newton_matrix: Row  # [slot]: the matrix, and then its factors
    scaling_size: Row  # [row]: the size of a cone's W; 1 / s for a linear row
    scaling_point: ConeRows  # the rest of a cone's W
    z_move: Row  # [unknown]: dz
    slack_move: ConeRows  # ds
    multiplier_move: ConeRows  # the aim before `solve_for_move`, and dy after it


@step
def point_of(points: ConeRows, row: int) -> ConePoint:
    return ConePoint(points.head[row], points.tail[row])


@step
def set_point(points: ConeRows, row: int, point: ConePoint) -> None:
    points.head[row] = point.head
    points.tail[row] = point.tail


@step
def _scaling_of(size: Row, point: ConeRows, row: int) -> Scaling:
    return Scaling(size[row], point.head[row], point.tail[row])


@step
def head_change(rows: Rows, row: int, z: Row) -> Lanes:
    """`-gradient·z`: what z adds to the head of a row's slack."""
    change = spread(0.0)
    for i in range(rows.pattern.first[row], rows.pattern.first[row + 1]):
        change -= rows.gradient[i] * z[rows.pattern.variable[i]]
    return change


@step
def tail_change(rows: Rows, row: int, z: Row) -> Lanes:
    """`tail_gradient·z`: what z adds to the tail of a cone's slack."""
    change = spread(0j)
    for i in range(rows.pattern.first[row], rows.pattern.first[row + 1]):
        change += rows.tail_gradient[i] * z[rows.pattern.variable[i]]
    return change


@outer_step
def assemble(pattern: Pattern, objective: Objective, rows: Rows, row_count: int, iterate: Iterate) -> Lanes:
    """Set the residual, the scalings and the Newton matrix. Returns the duality gap, the sum of `s·y` over the rows."""
    _assemble_objective(pattern, objective, iterate)
    duality_gap = spread(0.0)
    for row in range(row_count):
        duality_gap += iterate.slack.head[row] * iterate.multiplier.head[row]
        if rows.pattern.is_cone[row]:
            duality_gap += dot(iterate.slack.tail[row], iterate.multiplier.tail[row])
            _assemble_cone(rows, row, iterate)
        else:
            _assemble_linear_row(rows, row, iterate)
    return duality_gap


@step
def _assemble_objective(pattern: Pattern, objective: Objective, iterate: Iterate) -> None:
    """Start the residual as `matrix z + linear`, and the Newton matrix as `matrix`."""
    z, residual = iterate.z, iterate.residual
    for k in range(len(pattern.sign)):
        residual[k] = objective.linear[k]
    for k in range(len(pattern.sign)):
        diagonal = pattern.start[k]
        z_k = z[k]
        residual_k = residual[k] + objective.matrix[diagonal] * z_k
        added = _VARIABLE_DIAGONAL if pattern.sign[k] > 0 else _EQUALITY_DIAGONAL
        iterate.newton_matrix[diagonal] = objective.matrix[diagonal] + added
        for slot in range(np.uint64(diagonal + 1), np.uint64(pattern.start[k + 1])):
            entry = objective.matrix[slot]
            iterate.newton_matrix[slot] = entry
            residual_k += entry * z[pattern.below[slot]]
            residual[pattern.below[slot]] += entry * z_k
        residual[k] = residual_k


@step
def _assemble_linear_row(rows: Rows, row: int, iterate: Iterate) -> None:
    """Add `y gradient` to the residual, and `(y / s) gradient gradientᵀ` to the Newton matrix."""
    pattern = rows.pattern
    multiplier = iterate.multiplier.head[row]
    inverse_slack = 1.0 / iterate.slack.head[row]
    iterate.scaling_size[row] = inverse_slack
    first = pattern.first[row]
    pair = np.int64(pattern.first_pair[row])
    for i in range(first, pattern.first[row + 1]):
        weighted = multiplier * rows.gradient[i]
        iterate.residual[pattern.variable[i]] += weighted
        for j in range(first, i + 1):
            iterate.newton_matrix[pattern.pair_slot[pair]] += weighted * inverse_slack * rows.gradient[j]
            pair += 1


@step
def _assemble_cone(rows: Rows, row: int, iterate: Iterate) -> None:
    """Add the cone's `-Gᵀ y` to the residual, and its `Gᵀ W² G` to the Newton matrix."""
    pattern = rows.pattern
    multiplier = point_of(iterate.multiplier, row)
    scaling = cones.scaling_between(point_of(iterate.slack, row), multiplier)
    iterate.scaling_size[row] = scaling.size
    set_point(iterate.scaling_point, row, ConePoint(scaling.head, scaling.tail))
    first = pattern.first[row]
    pair = np.int64(pattern.first_pair[row])
    for i in range(first, pattern.first[row + 1]):
        weighted = multiplier.head * rows.gradient[i] - dot(multiplier.tail, rows.tail_gradient[i])
        iterate.residual[pattern.variable[i]] += weighted
        column = cones.scaled_twice(scaling, ConePoint(-rows.gradient[i], rows.tail_gradient[i]))
        for j in range(first, i + 1):
            entry = dot(column.tail, rows.tail_gradient[j]) - column.head * rows.gradient[j]
            iterate.newton_matrix[pattern.pair_slot[pair]] += entry
            pair += 1


@step
def aim_at_solution(rows: Rows, row_count: int, iterate: Iterate) -> None:
    """Set the aim of the predictor, whose target is zero: `aim = -y`."""
    aim = iterate.multiplier_move
    for row in range(row_count):
        aim.head[row] = -iterate.multiplier.head[row]
        if rows.pattern.is_cone[row]:
            aim.tail[row] = -iterate.multiplier.tail[row]


@step
def aim_at_central_path(rows: Rows, row_count: int, iterate: Iterate, target: Lanes, correction: Lanes) -> None:
    """Set the aim of the corrector, from the predictor's moves. `correction` weights their second-order term.

    For a linear row:  aim = (target - correction ds dy) / s - y
    For a cone:        aim = W u - y,  where  (W s) ∘ u = target e - correction (W ds) ∘ (W⁻¹ dy)
    """
    aim = iterate.multiplier_move
    for row in range(row_count):
        if rows.pattern.is_cone[row]:
            scaling = _scaling_of(iterate.scaling_size, iterate.scaling_point, row)
            ds = cones.scaled(scaling, point_of(iterate.slack_move, row))
            dy = cones.scaled(cones.inverted(scaling), point_of(iterate.multiplier_move, row))
            centred_head = target - correction * (ds.head * dy.head + dot(ds.tail, dy.tail))
            centred_tail = (ds.tail * dy.head + dy.tail * ds.head) * -correction
            centred = ConePoint(centred_head, centred_tail)
            scaled_slack = cones.scaled(scaling, point_of(iterate.slack, row))
            new_head, new_tail = cones.scaled(scaling, cones.quotient(centred, scaled_slack))
            aim.tail[row] = new_tail - iterate.multiplier.tail[row]
        else:
            corrected = target - correction * iterate.slack_move.head[row] * iterate.multiplier_move.head[row]
            new_head = corrected * iterate.scaling_size[row]
        aim.head[row] = new_head - iterate.multiplier.head[row]


@outer_step
def solve_for_move(pattern: Pattern, rows: Rows, row_count: int, iterate: Iterate) -> Lanes:
    """Find dz, ds and dy for the present aim, with the factorised Newton matrix.

    Returns the inverse of the longest step that keeps all slacks and multipliers in their cones; 0 if every step does.
    """
    _right_hand_side(rows, row_count, len(pattern.sign), iterate)
    substitute(pattern, iterate.newton_matrix, iterate.z_move)
    return _move_rows(rows, row_count, iterate)


@step
def _right_hand_side(rows: Rows, row_count: int, unknowns: int, iterate: Iterate) -> None:
    """Put `-residual + Gᵀ (aim - W² row_residual)` into `z_move`."""
    pattern, side, aim = rows.pattern, iterate.z_move, iterate.multiplier_move
    for k in range(unknowns):
        side[k] = -iterate.residual[k]
    for row in range(row_count):
        if pattern.is_cone[row]:
            scaling = _scaling_of(iterate.scaling_size, iterate.scaling_point, row)
            scaled_residual = cones.scaled_twice(scaling, ConePoint(iterate.row_residual[row], spread(0j)))
            head = aim.head[row] - scaled_residual.head
            tail = aim.tail[row] - scaled_residual.tail
            for i in range(pattern.first[row], pattern.first[row + 1]):
                side[pattern.variable[i]] += dot(tail, rows.tail_gradient[i]) - head * rows.gradient[i]
        else:
            squared_scaling = iterate.multiplier.head[row] * iterate.scaling_size[row]
            head = aim.head[row] - squared_scaling * iterate.row_residual[row]
            for i in range(pattern.first[row], pattern.first[row + 1]):
                side[pattern.variable[i]] -= head * rows.gradient[i]


@step
def _move_rows(rows: Rows, row_count: int, iterate: Iterate) -> Lanes:
    """Set `ds = row_residual + G dz` and `dy = aim - W² ds`. Returns the inverse of the longest step."""
    aim = iterate.multiplier_move
    inverse_reach = spread(0.0)
    for row in range(row_count):
        head_move = iterate.row_residual[row] + head_change(rows, row, iterate.z_move)
        iterate.slack_move.head[row] = head_move
        if rows.pattern.is_cone[row]:
            slack_move = ConePoint(head_move, tail_change(rows, row, iterate.z_move))
            iterate.slack_move.tail[row] = slack_move.tail
            scaled = cones.scaled_twice(_scaling_of(iterate.scaling_size, iterate.scaling_point, row), slack_move)
            multiplier_move = ConePoint(aim.head[row] - scaled.head, aim.tail[row] - scaled.tail)
            set_point(iterate.multiplier_move, row, multiplier_move)
            by_slack = cones.inverse_reach(point_of(iterate.slack, row), slack_move)
            by_multiplier = cones.inverse_reach(point_of(iterate.multiplier, row), multiplier_move)
        else:
            by_slack = -head_move * iterate.scaling_size[row]
            move = aim.head[row] + iterate.multiplier.head[row] * by_slack
            iterate.multiplier_move.head[row] = move
            by_multiplier = -move / iterate.multiplier.head[row]
        inverse_reach = larger(inverse_reach, larger(by_slack, by_multiplier))
    return inverse_reach
