"""The Newton system of the interior-point method. See "The interior-point method" in docs/batch-engine.md.

Each row has a slack s and a multiplier y. For a linear row both are positive numbers, and for a cone both are points
inside the cone. With G the derivative of the slacks by the unknowns z, the solution satisfies

    residual       matrix z + linear - Gᵀ y = 0
    row residual   (-constant - gradient·z,  tail_constant + tail_gradient·z) - s = 0
    centrality     s ∘ y = target e, with a target that goes to zero

Linearised, the last says `dy = aim - W² ds`. W is the scaling with `W² s = y`, so W² is `y / s` for a linear row.
Eliminating ds and dy leaves one symmetric system:

    (matrix + Gᵀ W² G) dz = -residual + Gᵀ (aim - W² row_residual)

The rows of a border stay out of that system. `solvers.opf.batch.border` adds them as it is solved.
"""

from typing import NamedTuple

import numpy as np

import solvers.opf.batch.cones as cones
from solvers.opf.batch.cones import ConePoint, Scaling
from solvers.opf.batch.selection import Selection, all_rows, all_unknowns, bordered_count
from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.subproblem import BorderCliques, Objective, Rows
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Row, dot, larger, spread

# Added to the diagonal of the Newton matrix. They change the steps, and not the solution.
_VARIABLE_DIAGONAL = 1e-7  # without it, variables far from their bounds cost the equalities their accuracy
_EQUALITY_DIAGONAL = -1e-12


class Subproblem(NamedTuple):
    """The cone program of `solvers.opf.batch.subproblem`."""

    pattern: Pattern
    objective: Objective
    rows: Rows
    selection: Selection
    borders: BorderCliques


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
    borders: Row  # scratch for `solvers.opf.batch.border`


@step
def point_of(points: ConeRows, row: int) -> ConePoint:
    return ConePoint(points.head[row], points.tail[row])


@step
def set_point(points: ConeRows, row: int, point: ConePoint) -> None:
    points.head[row] = point.head
    points.tail[row] = point.tail


@step
def scaling_of(iterate: Iterate, row: int) -> Scaling:
    return Scaling(iterate.scaling_size[row], iterate.scaling_point.head[row], iterate.scaling_point.tail[row])


@step
def head_change(rows: Rows, row: int, z: Row) -> Lanes:
    """`-gradient·z`: what z adds to the head of a row's slack."""
    change = spread(0.0)
    for i in range(rows.pattern.first[row], rows.pattern.end[row]):
        change -= rows.gradient[i] * z[rows.pattern.variable[i]]
    return change


@step
def tail_change(rows: Rows, row: int, z: Row) -> Lanes:
    """`tail_gradient·z`: what z adds to the tail of a cone's slack."""
    change = spread(0j)
    for i in range(rows.pattern.first[row], rows.pattern.end[row]):
        change += rows.tail_gradient[i] * z[rows.pattern.variable[i]]
    return change


@outer_step
def assemble(subproblem: Subproblem, iterate: Iterate) -> Lanes:
    """Set the residual, the scalings and the Newton matrix. Returns the duality gap, the sum of `s·y` over the rows."""
    rows, selection = subproblem.rows, subproblem.selection
    _assemble_objective(subproblem.pattern, subproblem.objective, all_unknowns(selection), iterate)
    duality_gap = spread(0.0)
    for position, row in enumerate(all_rows(selection)):
        is_in_matrix = position >= bordered_count(selection)
        duality_gap += iterate.slack.head[row] * iterate.multiplier.head[row]
        if rows.pattern.is_cone[row]:
            duality_gap += dot(iterate.slack.tail[row], iterate.multiplier.tail[row])
            _assemble_cone(rows, row, iterate, is_in_matrix)
        else:
            _assemble_linear_row(rows, row, iterate, is_in_matrix)
    return duality_gap


@step
def _assemble_objective(pattern: Pattern, objective: Objective, unknowns: np.ndarray, iterate: Iterate) -> None:
    """Start the residual as `matrix z + linear`, and the Newton matrix as `matrix`."""
    z, residual = iterate.z, iterate.residual
    for k in unknowns:
        residual[k] = objective.linear[k]
    for k in unknowns:
        diagonal = pattern.start[k]
        z_k = z[k]
        residual_k = residual[k] + objective.matrix[diagonal] * z_k
        added = _VARIABLE_DIAGONAL if pattern.sign[k] > 0 else _EQUALITY_DIAGONAL
        iterate.newton_matrix[diagonal] = objective.matrix[diagonal] + added
        for slot in range(np.uint64(diagonal + 1), np.uint64(pattern.start[np.uint64(k + 1)])):
            entry = objective.matrix[slot]
            iterate.newton_matrix[slot] = entry
            residual_k += entry * z[pattern.below[slot]]
            residual[pattern.below[slot]] += entry * z_k
        residual[k] = residual_k


@step
def _assemble_linear_row(rows: Rows, row: int, iterate: Iterate, is_in_matrix: bool) -> None:
    """Add `y gradient` to the residual, and `(y / s) gradient gradientᵀ` to the Newton matrix."""
    pattern = rows.pattern
    multiplier = iterate.multiplier.head[row]
    inverse_slack = 1.0 / iterate.slack.head[row]
    iterate.scaling_size[row] = inverse_slack
    first = pattern.first[row]
    pair = np.int64(pattern.first_pair[row])
    for i in range(first, pattern.end[row]):
        weighted = multiplier * rows.gradient[i]
        iterate.residual[pattern.variable[i]] += weighted
        if not is_in_matrix:
            continue
        for j in range(first, i + 1):
            iterate.newton_matrix[pattern.pair_slot[pair]] += weighted * inverse_slack * rows.gradient[j]
            pair += 1


@step
def _assemble_cone(rows: Rows, row: int, iterate: Iterate, is_in_matrix: bool) -> None:
    """Add the cone's `-Gᵀ y` to the residual, and its `Gᵀ W² G` to the Newton matrix."""
    pattern = rows.pattern
    multiplier = point_of(iterate.multiplier, row)
    scaling = cones.scaling_between(point_of(iterate.slack, row), multiplier)
    iterate.scaling_size[row] = scaling.size
    set_point(iterate.scaling_point, row, ConePoint(scaling.head, scaling.tail))
    first = pattern.first[row]
    pair = np.int64(pattern.first_pair[row])
    for i in range(first, pattern.end[row]):
        weighted = multiplier.head * rows.gradient[i] - dot(multiplier.tail, rows.tail_gradient[i])
        iterate.residual[pattern.variable[i]] += weighted
        if not is_in_matrix:
            continue
        column = cones.scaled_twice(scaling, ConePoint(-rows.gradient[i], rows.tail_gradient[i]))
        for j in range(first, i + 1):
            entry = dot(column.tail, rows.tail_gradient[j]) - column.head * rows.gradient[j]
            iterate.newton_matrix[pattern.pair_slot[pair]] += entry
            pair += 1


@step
def aim_at_solution(rows: Rows, in_use: np.ndarray, iterate: Iterate) -> None:
    """Set the aim of the predictor, whose target is zero: `aim = -y`."""
    aim = iterate.multiplier_move
    for row in in_use:
        aim.head[row] = -iterate.multiplier.head[row]
        if rows.pattern.is_cone[row]:
            aim.tail[row] = -iterate.multiplier.tail[row]


@step
def aim_at_central_path(rows: Rows, in_use: np.ndarray, iterate: Iterate, target: Lanes, correction: Lanes) -> None:
    """Set the aim of the corrector, from the predictor's moves. `correction` weights their second-order term.

    For a linear row:  aim = (target - correction ds dy) / s - y
    For a cone:        aim = W u - y,  where  (W s) ∘ u = target e - correction (W ds) ∘ (W⁻¹ dy)
    """
    aim = iterate.multiplier_move
    for row in in_use:
        if rows.pattern.is_cone[row]:
            scaling = scaling_of(iterate, row)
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


@step
def write_right_hand_side(rows: Rows, in_use: np.ndarray, unknowns: np.ndarray, iterate: Iterate) -> None:
    """Put `-residual + Gᵀ (aim - W² row_residual)` into `z_move`."""
    pattern, side, aim = rows.pattern, iterate.z_move, iterate.multiplier_move
    for k in unknowns:
        side[k] = -iterate.residual[k]
    for row in in_use:
        if pattern.is_cone[row]:
            scaling = scaling_of(iterate, row)
            scaled_residual = cones.scaled_twice(scaling, ConePoint(iterate.row_residual[row], spread(0j)))
            head = aim.head[row] - scaled_residual.head
            tail = aim.tail[row] - scaled_residual.tail
            for i in range(pattern.first[row], pattern.end[row]):
                side[pattern.variable[i]] += dot(tail, rows.tail_gradient[i]) - head * rows.gradient[i]
        else:
            squared_scaling = iterate.multiplier.head[row] * iterate.scaling_size[row]
            head = aim.head[row] - squared_scaling * iterate.row_residual[row]
            for i in range(pattern.first[row], pattern.end[row]):
                side[pattern.variable[i]] -= head * rows.gradient[i]


@step
def move_rows(rows: Rows, in_use: np.ndarray, iterate: Iterate) -> None:
    """Set `ds = row_residual + G dz` and `dy = aim - W² ds`."""
    aim = iterate.multiplier_move
    for row in in_use:
        head_move = iterate.row_residual[row] + head_change(rows, row, iterate.z_move)
        iterate.slack_move.head[row] = head_move
        if rows.pattern.is_cone[row]:
            slack_move = ConePoint(head_move, tail_change(rows, row, iterate.z_move))
            iterate.slack_move.tail[row] = slack_move.tail
            scaled = cones.scaled_twice(scaling_of(iterate, row), slack_move)
            set_point(iterate.multiplier_move, row, ConePoint(aim.head[row] - scaled.head, aim.tail[row] - scaled.tail))
        else:
            squared_scaling = iterate.multiplier.head[row] * iterate.scaling_size[row]
            iterate.multiplier_move.head[row] = aim.head[row] - squared_scaling * head_move


@step
def inverse_reach(rows: Rows, in_use: np.ndarray, iterate: Iterate) -> Lanes:
    """The inverse of the longest step that keeps all slacks and multipliers in their cones; 0 if every step does."""
    largest = spread(0.0)
    for row in in_use:
        if rows.pattern.is_cone[row]:
            by_slack = cones.inverse_reach(point_of(iterate.slack, row), point_of(iterate.slack_move, row))
            multiplier_move = point_of(iterate.multiplier_move, row)
            by_multiplier = cones.inverse_reach(point_of(iterate.multiplier, row), multiplier_move)
        else:
            by_slack = -iterate.slack_move.head[row] * iterate.scaling_size[row]
            by_multiplier = -iterate.multiplier_move.head[row] / iterate.multiplier.head[row]
        largest = larger(largest, larger(by_slack, by_multiplier))
    return largest
