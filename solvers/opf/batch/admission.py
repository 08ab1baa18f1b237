"""Which plants may be curtailed in the SQP's subproblem. See "Many plants" in docs/batch-engine.md.

Few plants are curtailed at any time, so the others stay outside the subproblem. After each solve, those outside are
priced with its multipliers, as in column generation. One that is missing can therefore delay a verdict, and cannot
falsify it. All lanes of a block share the admitted plants.
"""

import numpy as np

from solvers.opf.batch.roles import Roles
from solvers.opf.batch.selection import Selection, coefficient_at, interval_count, network_rows
from solvers.opf.batch.socp_newton import Iterate, Subproblem, head_change, tail_change
from solvers.opf.batch.subproblem import Rows
from solvers.opf.batch.working_set import WorkingSet
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Mask, Row, any_lane, larger, no_lanes, spread, sqrt, squared, where

_IN_USE = 1e-6  # a guess that curtails less than this share of a plant does not curtail it
_WORTH_ADMITTING = 1e-9  # the gain from curtailing a whole plant, in units of the objective
_VIOLATED = 1e-6
_LEAST_COST = 1e-9  # stands for the cost of curtailment that is free

# Against a violation, plants are admitted in order of merit until they could remove this multiple of it.
_RELIEF_WANTED = 1.3
_MERIT_STEP = 0.85  # plants within this share of each other's merit are admitted together
_MOST_MERIT_STEPS = 12


@step
def admit_those_in_use(roles: Roles, selection: Selection, z: Row) -> None:
    """Start a block with the optional controls that its guess z uses. All others are set to exactly zero."""
    for interval in range(interval_count(selection)):
        selection.controls_in_use[interval] = roles.required
        for position in range(roles.required, len(roles.control)):
            selection.control[interval, position] = roles.control[position]
            variable = roles.variable[interval, roles.control[position]]
            if any_lane(z[variable] > _IN_USE):
                _move_forward(selection, interval, position)
            else:
                z[variable] = 0.0


@step
def admit_by_merit(roles: Roles, working: WorkingSet, subproblem: Subproblem, z: Row, unfinished: Mask) -> None:
    """Admit the plants that remove each violation at least cost, so that the subproblem need not pay the penalty.

    A plant's *merit* is the excess that curtailing it removes, for each unit of cost. z holds the present set-points.
    """
    selection, rows = subproblem.selection, subproblem.rows
    for interval in range(interval_count(selection)):
        own_rows = selection.own_rows[: network_rows(roles, working, interval, selection.own_rows, 0)]
        for row in own_rows[roles.import_start[interval + 1] - roles.import_start[interval] :]:
            missing = _missing_relief(roles, subproblem, interval, row, z)
            if not any_lane(unfinished & (missing > _VIOLATED)):
                continue
            least_merit = spread(0.0)
            for position in range(selection.controls_in_use[interval], len(roles.control)):
                least_merit = larger(
                    least_merit, _merit(subproblem, coefficient_at(rows.pattern, row, position, roles.kept))
                )
            for _ in range(_MOST_MERIT_STEPS):
                least_merit *= _MERIT_STEP
                wanting = unfinished & (missing > _VIOLATED)
                if not any_lane(wanting):
                    break
                for position in range(selection.controls_in_use[interval], len(roles.control)):
                    coefficient = coefficient_at(rows.pattern, row, position, roles.kept)
                    if any_lane(wanting & (_merit(subproblem, coefficient) > least_merit)):
                        missing -= larger(-rows.gradient[coefficient], 0.0)
                        _admit(roles, selection, rows, own_rows, interval, position)


@step
def admit_by_price(
    roles: Roles, working: WorkingSet, subproblem: Subproblem, iterate: Iterate, unfinished: Mask
) -> Mask:
    """Admit the plants whose curtailment would pay at the present multipliers y. Returns the lanes that had any.

    reduced cost = linear cost + Σ over the interval's network rows of y * gradient
    """
    selection, rows = subproblem.selection, subproblem.rows
    had_any = no_lanes()
    for interval in range(interval_count(selection)):
        own_rows = selection.own_rows[: network_rows(roles, working, interval, selection.own_rows, 0)]
        for position in range(selection.controls_in_use[interval], len(roles.control)):
            reduced_cost = subproblem.objective.linear[roles.variable[interval, selection.control[interval, position]]]
            for row in own_rows:
                gradient = rows.gradient[coefficient_at(rows.pattern, row, position, roles.kept)]
                reduced_cost += iterate.multiplier.head[row] * gradient
            pays = unfinished & (reduced_cost < -_WORTH_ADMITTING)
            if any_lane(pays):
                had_any |= pays
                _admit(roles, selection, rows, own_rows, interval, position)
    return had_any


@step
def _missing_relief(roles: Roles, subproblem: Subproblem, interval: int, row: int, z: Row) -> Lanes:
    """The relief that a limit's row wants, less what the admitted plants can still give."""
    rows, in_use = subproblem.rows, subproblem.selection.controls_in_use[interval]
    rows.pattern.end[row] = coefficient_at(rows.pattern, row, in_use, roles.kept)  # as `select` will end the row
    elastic = z[subproblem.objective.elastic[interval]]
    tail = rows.tail_constant[row] + tail_change(rows, row, z)
    excess = rows.constant[row] - head_change(rows, row, z) + elastic + sqrt(squared(tail))
    missing = _RELIEF_WANTED * excess
    for position in range(roles.required, in_use):
        coefficient = coefficient_at(rows.pattern, row, position, roles.kept)
        share_left = 1.0 - z[rows.pattern.variable[coefficient]]
        missing -= larger(-rows.gradient[coefficient] * share_left, 0.0)
    return missing


@step
def _merit(subproblem: Subproblem, coefficient: int) -> Lanes:
    rows = subproblem.rows
    cost = subproblem.objective.linear[rows.pattern.variable[coefficient]]
    return where(cost > _LEAST_COST, -rows.gradient[coefficient] / cost, 0.0)


@step
def _admit(roles: Roles, selection: Selection, rows: Rows, own_rows: np.ndarray, interval: int, position: int) -> None:
    """Move an optional control up to those in use, also in the interval's network rows."""
    variable = rows.pattern.variable
    for row in own_rows:
        one = coefficient_at(rows.pattern, row, position, roles.kept)
        other = coefficient_at(rows.pattern, row, selection.controls_in_use[interval], roles.kept)
        rows.gradient[one], rows.gradient[other] = rows.gradient[other], rows.gradient[one]
        variable[one], variable[other] = variable[other], variable[one]
    _move_forward(selection, interval, position)


@step
def _move_forward(selection: Selection, interval: int, position: int) -> None:
    order, first_outside = selection.control[interval], selection.controls_in_use[interval]
    order[position], order[first_outside] = order[first_outside], order[position]
    selection.controls_in_use[interval] = first_outside + 1
