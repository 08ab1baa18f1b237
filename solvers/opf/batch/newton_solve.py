"""Solving the Newton system of the interior-point method: the eliminated unknowns, the borders, and the kept ones."""

from solvers.opf.batch.border import (
    eliminate_borders,
    move_bordered_rows,
    substitute_borders_backward,
    substitute_borders_forward,
)
from solvers.opf.batch.selection import all_unknowns, bordered_count, interval_count, rows_between, unknowns_between
from solvers.opf.batch.socp_newton import Iterate, Subproblem, move_rows, write_right_hand_side
from solvers.opf.batch.sparse import factorise, substitute_backward, substitute_forward
from solvers.simd.jit import outer_step


@outer_step
def factorise_newton_matrix(subproblem: Subproblem, iterate: Iterate) -> None:
    """Replace the assembled Newton matrix by its factors."""
    pattern, selection, matrix = subproblem.pattern, subproblem.selection, iterate.newton_matrix
    intervals = interval_count(selection)
    factorise(pattern, matrix, iterate.z_move, unknowns_between(selection, 0, intervals))
    if bordered_count(selection):
        eliminate_borders(subproblem, iterate)
    factorise(pattern, matrix, iterate.z_move, unknowns_between(selection, intervals, intervals + 1))


@outer_step
def solve_for_move(subproblem: Subproblem, iterate: Iterate) -> None:
    """Find dz, ds and dy for the present aim, with the factorised Newton matrix."""
    pattern, selection, factors = subproblem.pattern, subproblem.selection, iterate.newton_matrix
    intervals, has_borders = interval_count(selection), bordered_count(selection) > 0
    eliminated, kept = unknowns_between(selection, 0, intervals), unknowns_between(selection, intervals, intervals + 1)
    rows_in_matrix = rows_between(selection, intervals, intervals + 1)

    write_right_hand_side(subproblem.rows, rows_in_matrix, all_unknowns(selection), iterate)
    substitute_forward(pattern, factors, iterate.z_move, eliminated)
    if has_borders:
        substitute_borders_forward(subproblem, iterate)
    substitute_forward(pattern, factors, iterate.z_move, kept)
    substitute_backward(pattern, factors, iterate.z_move, kept)
    if has_borders:
        substitute_borders_backward(subproblem, iterate)
    substitute_backward(pattern, factors, iterate.z_move, eliminated)

    move_rows(subproblem.rows, rows_in_matrix, iterate)
    if has_borders:
        move_bordered_rows(subproblem, iterate)
