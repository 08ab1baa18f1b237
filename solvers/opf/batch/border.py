"""Network rows that contain eliminated controls. See "Many plants" in docs/batch-engine.md.

Such a row would fill the Newton matrix between all those controls. So the network rows of an interval form a *border*
of the matrix instead, with unknowns `η = -dy` of their own. Along the axes of its scaling, a cone is like three linear
rows, so the border has one *line* for a linear row and three for a cone. With u the interval's eliminated unknowns and
k its kept ones, and the other symbols as in `solvers.opf.batch.socp_newton`:

    | A    Guᵀ    B  | | du |   | side of u                |
    | Gu  -W⁻²    Gk | | η  | = | W⁻² aim - row_residual   |
    | Bᵀ   Gkᵀ    C  | | dk |   | side of k                |

The unknowns are eliminated in that order. `A = L D Lᵀ` is sparse, and there are few lines:

    V = L⁻¹ Guᵀ,     N = W⁻² + Vᵀ D⁻¹ V,     R = Gk - Gu A⁻¹ B,     C gains Rᵀ N⁻¹ R
"""

from typing import NamedTuple

import numpy as np

import solvers.opf.batch.cones as cones
from solvers.opf.batch.cones import ConePoint
from solvers.opf.batch.selection import interval_count, rows_between, unknowns_between
from solvers.opf.batch.socp_newton import (
    ConeRows,
    Iterate,
    Subproblem,
    head_change,
    point_of,
    scaling_of,
    set_point,
    tail_change,
)
from solvers.opf.batch.sparse import RELATIVE_LEAST_PIVOT, substitute_forward
from solvers.simd.jit import step
from solvers.simd.lanes import Row, dot, larger, part, spread, take_complexes, take_reals, where

_AXES_OF_A_CONE = 3
_ITEMS_OF_A_LINE = 7  # beside its rows of V, R and N


class _Border(NamedTuple):
    """The border of one interval. Rows with two axes are flat."""

    rows: np.ndarray
    eliminated: np.ndarray  # the unknowns u
    kept: np.ndarray  # the unknowns k that its rows contain
    lines: int
    axis: ConeRows  # [line]: a unit vector among its row's slacks
    inverse_weight: Row  # [line]: W⁻² along that axis
    by_eliminated: Row  # [line, u]: Vᵀ
    by_kept: Row  # [line, k]: R, and then that after forward substitution with the factors of N
    lower: Row  # [line, line]: N's factor below its unit diagonal
    pivot: Row  # [line]
    inverse_pivot: Row
    value: Row  # [line]: the right-hand side, and then η


def border_items(network_rows: int, most_rows_in_interval: int, unknowns_in_interval: int) -> int:
    """The real items of scratch that all borders can need."""
    items_of_a_line = _ITEMS_OF_A_LINE + unknowns_in_interval + _AXES_OF_A_CONE * most_rows_in_interval
    return _AXES_OF_A_CONE * network_rows * items_of_a_line


@step
def _axes_of(subproblem: Subproblem, row: int) -> int:
    return _AXES_OF_A_CONE if subproblem.rows.pattern.is_cone[row] else 1


@step
def _take_border(subproblem: Subproblem, interval: int, memory: Row) -> tuple[_Border, Row]:
    """Carve an interval's border off the front of `memory`. Returns it and the rest."""
    rows = rows_between(subproblem.selection, interval, interval + 1)
    eliminated = unknowns_between(subproblem.selection, interval, interval + 1)
    cliques = subproblem.borders
    kept = cliques.variable[cliques.start[interval] : cliques.start[interval + 1]]
    lines = 0
    for row in rows:
        lines += _axes_of(subproblem, row)
    head, memory = take_reals(memory, lines)
    tail, memory = take_complexes(memory, lines)
    inverse_weight, memory = take_reals(memory, lines)
    by_eliminated, memory = take_reals(memory, lines * len(eliminated))
    by_kept, memory = take_reals(memory, lines * len(kept))
    lower, memory = take_reals(memory, lines * lines)
    pivot, memory = take_reals(memory, lines)
    inverse_pivot, memory = take_reals(memory, lines)
    value, memory = take_reals(memory, lines)
    axis = ConeRows(head, tail)
    return _Border(
        rows, eliminated, kept, lines, axis, inverse_weight, by_eliminated, by_kept, lower, pivot, inverse_pivot, value
    ), memory


@step
def eliminate_borders(subproblem: Subproblem, iterate: Iterate) -> None:
    """Factorise each border, and add its part to the Newton matrix. The eliminated unknowns must be factorised."""
    memory, pair_slot = iterate.borders, subproblem.rows.pattern.pair_slot
    for interval in range(interval_count(subproblem.selection)):
        border, memory = _take_border(subproblem, interval, memory)
        line = 0
        for row in border.rows:
            for axis in range(_axes_of(subproblem, row)):
                _write_line(subproblem, iterate, border, line, row, axis)
                _factorise_line(subproblem, iterate, border, line)
                line += 1
        for line in range(border.lines):
            by_kept = part(border.by_kept, line * len(border.kept), len(border.kept))
            pair = np.int64(subproblem.borders.first_pair[interval])
            for i in range(len(border.kept)):
                weighted = by_kept[i] * border.inverse_pivot[line]
                for j in range(i + 1):
                    iterate.newton_matrix[pair_slot[pair]] += weighted * by_kept[j]
                    pair += 1


@step
def _write_line(subproblem: Subproblem, iterate: Iterate, border: _Border, line: int, row: int, number: int) -> None:
    """Set a line's axis, its weight, and its rows of Vᵀ and R. `number` counts the axes of its row."""
    rows, work = subproblem.rows, iterate.z_move
    if rows.pattern.is_cone[row]:
        axis, inverse_weight = cones.axis_of(scaling_of(iterate, row), number)
    else:
        axis = ConePoint(spread(1.0), spread(0j))
        inverse_weight = iterate.slack.head[row] / iterate.multiplier.head[row]
    set_point(border.axis, line, axis)
    border.inverse_weight[line] = inverse_weight

    for unknown in border.eliminated:
        work[unknown] = 0.0
    for unknown in border.kept:
        work[unknown] = 0.0
    for i in range(rows.pattern.first[row], rows.pattern.end[row]):
        work[rows.pattern.variable[i]] = dot(axis.tail, rows.tail_gradient[i]) - axis.head * rows.gradient[i]
    substitute_forward(subproblem.pattern, iterate.newton_matrix, work, border.eliminated)
    for i in range(len(border.eliminated)):
        border.by_eliminated[line * len(border.eliminated) + i] = work[border.eliminated[i]]
    for i in range(len(border.kept)):
        border.by_kept[line * len(border.kept) + i] = work[border.kept[i]]


@step
def _factorise_line(subproblem: Subproblem, iterate: Iterate, border: _Border, line: int) -> None:
    """Add a line to the factors of N, and substitute its row of R forward. All earlier lines must be done."""
    eliminated, kept, lines = len(border.eliminated), len(border.kept), border.lines
    weighted = iterate.z_move
    for i in range(eliminated):
        inverse_pivot = iterate.newton_matrix[subproblem.pattern.start[border.eliminated[i]]]
        weighted[i] = border.by_eliminated[line * eliminated + i] * inverse_pivot

    for other in range(line + 1):
        entry = spread(0.0)
        for i in range(eliminated):
            entry += weighted[i] * border.by_eliminated[other * eliminated + i]
        rounding = RELATIVE_LEAST_PIVOT * abs(entry)
        for earlier in range(other):
            both = border.lower[line * lines + earlier] * border.lower[other * lines + earlier]
            entry -= both * border.pivot[earlier]
        if other == line:
            border.pivot[line] = larger(entry, rounding) + border.inverse_weight[line]
            border.inverse_pivot[line] = 1.0 / border.pivot[line]
        else:
            factor = entry * border.inverse_pivot[other]
            border.lower[line * lines + other] = factor
            for i in range(kept):
                border.by_kept[line * kept + i] -= factor * border.by_kept[other * kept + i]


@step
def substitute_borders_forward(subproblem: Subproblem, iterate: Iterate) -> None:
    """Carry the borders' right-hand sides over to the kept unknowns' in `z_move`.

    The eliminated unknowns' must have been substituted forward.
    """
    memory, side = iterate.borders, iterate.z_move
    for interval in range(interval_count(subproblem.selection)):
        border, memory = _take_border(subproblem, interval, memory)
        eliminated, kept = len(border.eliminated), len(border.kept)
        line = 0
        for row in border.rows:
            aim = _aim_of(subproblem, iterate, row)
            for _ in range(_axes_of(subproblem, row)):
                axis = point_of(border.axis, line)
                value = cones.along(axis, aim) * border.inverse_weight[line] - axis.head * iterate.row_residual[row]
                for i in range(eliminated):
                    unknown = border.eliminated[i]
                    inverse_pivot = iterate.newton_matrix[subproblem.pattern.start[unknown]]
                    value -= border.by_eliminated[line * eliminated + i] * inverse_pivot * side[unknown]
                for earlier in range(line):
                    value -= border.lower[line * border.lines + earlier] * border.value[earlier]
                border.value[line] = value
                for i in range(kept):
                    side[border.kept[i]] += border.by_kept[line * kept + i] * (value * border.inverse_pivot[line])
                line += 1


@step
def substitute_borders_backward(subproblem: Subproblem, iterate: Iterate) -> None:
    """Find η from the kept unknowns' moves, and take it out of the eliminated unknowns' right-hand sides."""
    memory, side = iterate.borders, iterate.z_move
    for interval in range(interval_count(subproblem.selection)):
        border, memory = _take_border(subproblem, interval, memory)
        eliminated, kept = len(border.eliminated), len(border.kept)
        for line in range(border.lines - 1, -1, -1):
            value = -border.value[line]
            for i in range(kept):
                value += border.by_kept[line * kept + i] * side[border.kept[i]]
            value *= border.inverse_pivot[line]
            for later in range(line + 1, border.lines):
                value -= border.lower[later * border.lines + line] * border.value[later]
            border.value[line] = value
            for i in range(eliminated):
                side[border.eliminated[i]] -= border.by_eliminated[line * eliminated + i] * value


@step
def move_bordered_rows(subproblem: Subproblem, iterate: Iterate) -> None:
    """Set ds and `dy = -η` of the borders' rows.

    Along an axis on which a row binds, ds is smaller than the rounding in `G dz`. There it is `W⁻² (aim - dy)`.
    """
    memory, rows = iterate.borders, subproblem.rows
    for interval in range(interval_count(subproblem.selection)):
        border, memory = _take_border(subproblem, interval, memory)
        line = 0
        for row in border.rows:
            aim = _aim_of(subproblem, iterate, row)
            head_move = iterate.row_residual[row] + head_change(rows, row, iterate.z_move)
            slack_move = ConePoint(head_move, tail_change(rows, row, iterate.z_move))
            multiplier_move = ConePoint(spread(0.0), spread(0j))
            for _ in range(_axes_of(subproblem, row)):
                axis, inverse_weight = point_of(border.axis, line), border.inverse_weight[line]
                error = (cones.along(axis, aim) + border.value[line]) * inverse_weight - cones.along(axis, slack_move)
                slack_move = cones.moved(slack_move, axis, where(inverse_weight < 1.0, error, 0.0))
                multiplier_move = cones.moved(multiplier_move, axis, -border.value[line])
                line += 1
            set_point(iterate.slack_move, row, slack_move)
            set_point(iterate.multiplier_move, row, multiplier_move)


@step
def _aim_of(subproblem: Subproblem, iterate: Iterate, row: int) -> ConePoint:
    aim = iterate.multiplier_move
    return ConePoint(aim.head[row], aim.tail[row] if subproblem.rows.pattern.is_cone[row] else spread(0j))
