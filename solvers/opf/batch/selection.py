"""Which unknowns and rows take part in the next subproblem. See "Many plants" in docs/batch-engine.md."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.roles import Roles
from solvers.opf.batch.subproblem import RowPattern
from solvers.opf.batch.working_set import NO_ROW, WorkingSet
from solvers.simd.jit import outer_step, step


class Selection(NamedTuple):
    """The subproblem's unknowns and rows. Each list has a part for each interval, and a last part for the rest."""

    control: np.ndarray  # [interval, position]: as `Roles.control`, with the admitted first among the optional ones
    controls_in_use: np.ndarray  # [interval]
    unknowns: np.ndarray  # each interval's eliminated ones, and then the kept
    unknown_start: np.ndarray  # [interval + 2]
    rows: np.ndarray  # each interval's border, which is its network rows if it eliminates anything; then the others
    row_start: np.ndarray  # [interval + 2]
    own_rows: np.ndarray  # scratch for the network rows of one interval


def empty_selection(roles: Roles, unknowns: int, rows: int) -> Selection:
    """A selection with room for all unknowns and rows."""
    intervals = len(roles.variable)
    return Selection(
        control=np.tile(roles.control, (intervals, 1)),
        controls_in_use=np.full(intervals, roles.required, np.int64),
        unknowns=np.zeros(unknowns, np.uint32),
        unknown_start=np.zeros(intervals + 2, np.int64),
        rows=np.zeros(rows, np.uint32),
        row_start=np.zeros(intervals + 2, np.int64),
        own_rows=np.zeros(rows, np.uint32),
    )


@step
def interval_count(selection: Selection) -> int:
    return len(selection.controls_in_use)


# A plain step cannot return a part of an array, so the next four are compiled as a part of their callers.


@outer_step
def unknowns_between(selection: Selection, first_part: int, end_part: int) -> np.ndarray:
    return selection.unknowns[selection.unknown_start[first_part] : selection.unknown_start[end_part]]


@outer_step
def rows_between(selection: Selection, first_part: int, end_part: int) -> np.ndarray:
    return selection.rows[selection.row_start[first_part] : selection.row_start[end_part]]


@outer_step
def all_unknowns(selection: Selection) -> np.ndarray:
    return selection.unknowns[: selection.unknown_start[len(selection.unknown_start) - 1]]


@outer_step
def all_rows(selection: Selection) -> np.ndarray:
    return selection.rows[: selection.row_start[len(selection.row_start) - 1]]


@step
def bordered_count(selection: Selection) -> int:
    """How many of `all_rows`, from the first on, belong to a border."""
    return int(selection.row_start[interval_count(selection)])


@step
def coefficient_at(pattern: RowPattern, row: int, position: int, kept: int) -> int:
    """Where a network row has the control at a position. The row's own variable follows the kept controls."""
    return int(pattern.first[row]) + position + (1 if position >= kept else 0)


@step
def network_rows(roles: Roles, working: WorkingSet, interval: int, into: np.ndarray, count: int) -> int:
    """Add an interval's rows with an import, and its limits, to a list that has `count` items. Gives the new count."""
    for index in range(roles.import_start[interval], roles.import_start[interval + 1]):
        into[count] = roles.import_row[index]
        count += 1
    row = working.newest_row[interval]
    while row != NO_ROW:
        into[count] = row
        count += 1
        row = working.earlier_row[row]
    return count


@step
def select(roles: Roles, working: WorkingSet, pattern: RowPattern, selection: Selection) -> None:
    """List the unknowns and rows for the limits of the working set and the controls in use."""
    _select_unknowns(roles, selection)
    intervals, count = interval_count(selection), 0
    for interval in range(intervals):
        selection.row_start[interval] = first = count
        if selection.controls_in_use[interval] > roles.kept:
            count = network_rows(roles, working, interval, selection.rows, count)
        for row in selection.rows[first:count]:
            pattern.end[row] = coefficient_at(pattern, row, selection.controls_in_use[interval], roles.kept)

    selection.row_start[intervals] = count
    for row in roles.plain_rows:
        selection.rows[count] = row
        count += 1
    for interval in range(intervals):
        first = count
        if selection.controls_in_use[interval] == roles.kept:
            count = network_rows(roles, working, interval, selection.rows, count)
        for row in selection.rows[first:count]:
            pattern.end[row] = coefficient_at(pattern, row, roles.kept, roles.kept)
        for position in range(roles.required, selection.controls_in_use[interval]):
            selection.rows[count] = roles.bound_row[interval, selection.control[interval, position]]
            selection.rows[count + 1] = selection.rows[count] + 1
            count += 2
    selection.row_start[intervals + 1] = count


@step
def _select_unknowns(roles: Roles, selection: Selection) -> None:
    intervals, count = interval_count(selection), 0
    for interval in range(intervals):
        selection.unknown_start[interval] = count
        for position in range(roles.required, selection.controls_in_use[interval]):
            selection.unknowns[count] = roles.variable[interval, selection.control[interval, position]]
            count += 1
        for unknown in range(roles.eliminated_span[interval, 0], roles.eliminated_span[interval, 1]):
            selection.unknowns[count] = unknown
            count += 1
    selection.unknown_start[intervals] = count
    for unknown in roles.kept_unknowns:
        selection.unknowns[count] = unknown
        count += 1
    selection.unknown_start[intervals + 1] = count
