"""The memory that the SQP works in: one aligned array of lanes, and the named rows that are carved out of it.

A row is added in two places: where it is carved, and in `places_for`. If the two disagree, a run in plain Python
raises an IndexError.
"""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.adjustment import Sizes
from solvers.opf.batch.flow import SWEEP_ITEMS_PER_PORT, take_sweep_scratch
from solvers.opf.batch.operating_point import OperatingPoint
from solvers.opf.batch.selection import Selection
from solvers.opf.batch.socp_newton import ConeRows, Iterate, Subproblem
from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.subproblem import BorderCliques, Objective, RowPattern, Rows
from solvers.opf.batch.working_set import WorkingSet
from solvers.simd.jit import step
from solvers.simd.lanes import Row, complexes, part, reals, take_complexes, take_reals

_COMPLEX = 2  # the real items in a complex one


class Places(NamedTuple):
    """Where each part of the memory starts, in real items. The first six are the subproblem's numbers."""

    linear: int
    matrix: int
    constant: int
    tail_constant: int
    gradient: int
    tail_gradient: int
    iterate: int
    point: int
    borders: int
    end: int


class Workspace(NamedTuple):
    """What one call of the SQP works in. It changes all but the places, the pattern and the borders' cliques."""

    memory: np.ndarray
    places: Places
    pattern: Pattern
    rows: RowPattern
    borders: BorderCliques
    working: WorkingSet
    selection: Selection


class Dimensions(NamedTuple):
    """The size of a subproblem."""

    unknowns: int
    slots: int
    rows: int
    coefficients: int
    controls: int  # of all intervals together
    intervals: int
    ports: int
    branches: int  # of the tree
    border_items: int


def places_for(size: Dimensions) -> Places:
    """The places for a subproblem of this size."""
    cone_rows = (1 + _COMPLEX) * size.rows
    set_points = (5 + 2 * _COMPLEX) * size.controls + 2 * size.intervals + _COMPLEX * size.branches
    flows = 3 * _COMPLEX * size.intervals * size.ports + SWEEP_ITEMS_PER_PORT * size.ports
    items = {
        "linear": size.unknowns,
        "matrix": size.slots,
        "constant": size.rows,
        "tail_constant": _COMPLEX * size.rows,
        "gradient": size.coefficients,
        "tail_gradient": _COMPLEX * size.coefficients,
        "iterate": 3 * size.unknowns + size.slots + 2 * size.rows + 5 * cone_rows,
        "point": set_points + flows,
        "borders": size.border_items,
    }
    starts = accumulate(items.values(), initial=0)
    return Places(**dict(zip([*items, "end"], starts, strict=True)))


@step
def subproblem_numbers(workspace: Workspace) -> Row:
    """All numbers of the subproblem as one row, which the template's places index."""
    return part(reals(workspace.memory), 0, workspace.places.iterate)


@step
def carve_subproblem(workspace: Workspace, elastic: np.ndarray) -> Subproblem:
    """The subproblem, with all its numbers zero but the spare rows' coefficients, most of which are never used."""
    pattern, row_pattern = workspace.pattern, workspace.rows
    memory = subproblem_numbers(workspace)
    for item in range(workspace.places.gradient):
        memory[item] = 0.0
    linear, memory = take_reals(memory, len(pattern.sign))
    matrix, memory = take_reals(memory, len(pattern.below))
    constant, memory = take_reals(memory, len(row_pattern.is_cone))
    tail_constant, memory = take_complexes(memory, len(row_pattern.is_cone))
    gradient, memory = take_reals(memory, len(row_pattern.variable))
    tail_gradient, memory = take_complexes(memory, len(row_pattern.variable))
    for coefficient in range(row_pattern.first[workspace.working.first_row]):
        gradient[coefficient] = 0.0
        tail_gradient[coefficient] = 0j
    rows = Rows(row_pattern, constant, tail_constant, gradient, tail_gradient)
    return Subproblem(pattern, Objective(matrix, linear, elastic), rows, workspace.selection, workspace.borders)


@step
def _take_cone_rows(memory: Row, rows: int) -> tuple[ConeRows, Row]:
    head, memory = take_reals(memory, rows)
    tail, memory = take_complexes(memory, rows)
    return ConeRows(head, tail), memory


@step
def carve_iterate(workspace: Workspace) -> Iterate:
    """The state of the interior-point method."""
    places = workspace.places
    unknowns, slots, rows = len(workspace.pattern.sign), len(workspace.pattern.below), len(workspace.rows.is_cone)
    memory = part(reals(workspace.memory), places.iterate, places.point - places.iterate)
    z, memory = take_reals(memory, unknowns)
    residual, memory = take_reals(memory, unknowns)
    z_move, memory = take_reals(memory, unknowns)
    newton_matrix, memory = take_reals(memory, slots)
    row_residual, memory = take_reals(memory, rows)
    scaling_size, memory = take_reals(memory, rows)
    scaling_point, memory = _take_cone_rows(memory, rows)
    slack, memory = _take_cone_rows(memory, rows)
    multiplier, memory = _take_cone_rows(memory, rows)
    slack_move, memory = _take_cone_rows(memory, rows)
    multiplier_move, memory = _take_cone_rows(memory, rows)
    return Iterate(
        z=z,
        slack=slack,
        multiplier=multiplier,
        residual=residual,
        row_residual=row_residual,
        newton_matrix=newton_matrix,
        scaling_size=scaling_size,
        scaling_point=scaling_point,
        z_move=z_move,
        slack_move=slack_move,
        multiplier_move=multiplier_move,
        borders=part(reals(workspace.memory), places.borders, places.end - places.borders),
    )


@step
def carve_point(
    workspace: Workspace, sizes: Sizes, branches: int, scale: np.ndarray, price: np.ndarray, adjustments: np.ndarray
) -> OperatingPoint:
    """The operating point of a block. The three arrays are the block's, as in `OperatingPoint`."""
    places = workspace.places
    controls = len(scale) // _COMPLEX
    intervals = len(price) - 1
    memory = part(reals(workspace.memory), places.point, places.borders - places.point)
    x, memory = take_reals(memory, controls)
    previous_x, memory = take_reals(memory, controls)
    last_step, memory = take_reals(memory, controls)
    previous_step, memory = take_reals(memory, controls)
    import_gradient, memory = take_reals(memory, controls)
    nodal_price, memory = take_complexes(memory, controls)
    loss_weight, memory = take_complexes(memory, controls)
    branch_flow, memory = take_complexes(memory, branches)
    import_mw, memory = take_reals(memory, intervals)
    predicted_import_mw, memory = take_reals(memory, intervals)
    power, memory = take_complexes(memory, intervals * sizes.ports)
    voltage, memory = take_complexes(memory, intervals * sizes.nodes)
    adjoint, memory = take_complexes(memory, intervals * sizes.nodes)
    work, memory = take_sweep_scratch(memory, sizes)
    return OperatingPoint(
        sizes=sizes,
        scale=complexes(scale),
        price=reals(price),
        x=x,
        previous_x=previous_x,
        step=last_step,
        previous_step=previous_step,
        import_mw=import_mw,
        predicted_import_mw=predicted_import_mw,
        import_gradient=import_gradient,
        nodal_price=nodal_price,
        loss_weight=loss_weight,
        branch_flow=branch_flow,
        power=power,
        voltage=voltage,
        adjoint=adjoint,
        adjustments=reals(adjustments),
        work=work,
    )
