"""Which network limits are rows of the SQP's subproblem: those that some lane has violated or come near.

All limits are checked after every step, so a limit that is not a row can delay a verdict, and cannot falsify it.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.flow import FlowState
from solvers.opf.batch.limit_rows import LimitRows, limit_excess, measured_pu
from solvers.opf.batch.operating_point import OperatingPoint, flow_in
from solvers.opf.batch.verdict import WORST_EXCESS, WORST_INTERVAL, WORST_LIMIT
from solvers.opf.problem.limits import IMPORT_LIMIT
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import WIDTH, Lanes, Mask, Row, any_lane, lane, larger, spread, where

_NEARLY_BINDING = 2e-3  # a limit becomes a row when its excess is above minus this
_FAR_BEYOND = 0.15  # a limit with more excess than this becomes a row in every interval
_BINDING_MULTIPLIER = 1e-6
_NO_LIMIT = -1.0
NO_ROW = -1


class WorkingSet(NamedTuple):
    """The limits in the subproblem's rows from `first_row` on. All lanes of a block share them."""

    first_row: int  # the rows before it are the template's
    row_count: np.ndarray  # one item, so that a kernel can change it: the rows in use, the template's included
    interval: np.ndarray  # [row]
    limit: np.ndarray  # [row]
    newest_row: np.ndarray  # [interval]: its last row, or `NO_ROW`
    earlier_row: np.ndarray  # [row]: the one before it in the same interval, or `NO_ROW`
    most_in_interval: int


class LimitsToKeep(NamedTuple):
    """What a problem's set-points must satisfy in each of its intervals."""

    network: LimitRows
    max_import_mw: float
    intervals: int


class Readings(NamedTuple):
    """What a check of the limits finds in the unfinished lanes of a block."""

    verdict: Row  # gets the limit with the largest excess
    excess: Row  # [interval]: of the tightest limit
    measured_pu: Row  # [interval, sensor]


def empty_working_set(fixed_rows: int, all_rows: int, intervals: int, most_in_interval: int) -> WorkingSet:
    """A working set with no limit in it yet."""
    return WorkingSet(
        first_row=fixed_rows,
        row_count=np.array([fixed_rows], dtype=np.int64),
        interval=np.zeros(all_rows, np.int64),
        limit=np.zeros(all_rows, np.int64),
        newest_row=np.full(intervals, NO_ROW, np.int64),
        earlier_row=np.zeros(all_rows, np.int64),
        most_in_interval=most_in_interval,
    )


@step
def _admit(working: WorkingSet, interval: int, limit: int) -> None:
    """Make a limit a row, unless it is one already or no spare row is left."""
    row, in_interval = working.newest_row[interval], 0
    while row != NO_ROW:
        if working.limit[row] == limit:
            return
        row = working.earlier_row[row]
        in_interval += 1
    if working.row_count[0] < len(working.limit) and in_interval < working.most_in_interval:
        _append(working, interval, limit)


@step
def _append(working: WorkingSet, interval: int, limit: int) -> None:
    row = working.row_count[0]
    working.interval[row] = interval
    working.limit[row] = limit
    working.earlier_row[row] = working.newest_row[interval]
    working.newest_row[interval] = row
    working.row_count[0] = row + 1


@step
def _admit_of_each_lane(working: WorkingSet, interval: int, limit: Lanes) -> None:
    """Admit the limit that each lane names. A negative number names none."""
    admitted = _NO_LIMIT
    for index in range(WIDTH):
        named = lane(limit, index)
        if named >= 0 and named != admitted:  # neighbouring lanes mostly name the same, which saves the search
            _admit(working, interval, int(named))
            admitted = named


@step
def keep_binding(working: WorkingSet, multiplier: Row, borrowed: Mask) -> None:
    """Prepare for a new block, whose `borrowed` lanes start from an earlier problem's solution.

    The limits that were binding in those lanes in the last block stay, and those lanes keep their multipliers.
    All other limits leave, and all other multipliers become zero.
    """
    for row in range(working.first_row):
        multiplier[row] = where(borrowed, multiplier[row], 0.0)
    for interval in range(len(working.newest_row)):
        working.newest_row[interval] = NO_ROW
    rows_before = working.row_count[0]
    working.row_count[0] = working.first_row
    for row in range(working.first_row, rows_before):
        kept_multiplier = where(borrowed, multiplier[row], 0.0)
        multiplier[row] = 0.0
        if any_lane(kept_multiplier > _BINDING_MULTIPLIER):
            multiplier[working.row_count[0]] = kept_multiplier
            _append(working, working.interval[row], working.limit[row])


@outer_step
def check_limits(
    limits: LimitsToKeep, point: OperatingPoint, working: WorkingSet, unfinished: Mask, readings: Readings
) -> Lanes:
    """Check every limit at the operating point, and admit those that matter to the working set.

    Returns the violation: the largest positive excess of each interval, summed over the intervals. Held voltages and
    the relays' bands count for the violation, but for none of the readings.
    """
    network, verdict, sensors = limits.network, readings.verdict, point.sizes.sensors
    violation = spread(0.0)
    worst_excess = spread(-np.inf)
    for interval in range(limits.intervals):
        flow = flow_in(point, interval)
        excess, limit = _admit_tightest(network, flow, working, interval, unfinished)
        import_excess = point.import_mw[interval] - limits.max_import_mw
        limit = where(excess > import_excess, limit, IMPORT_LIMIT)
        excess = larger(excess, import_excess)

        violation_here = larger(excess, 0.0)
        for held in range(network.first_held, len(network.bound)):
            held_excess = limit_excess(network, held, flow.voltage, flow.adjustment)
            violation_here = larger(violation_here, held_excess)
            if held < network.first_band or any_lane(unfinished & (held_excess > -_NEARLY_BINDING)):
                _admit(working, interval, held)
        violation += violation_here

        readings.excess[interval] = where(unfinished, excess, readings.excess[interval])
        for sensor in range(sensors):
            item = interval * sensors + sensor
            measured = measured_pu(network, sensor, flow.voltage, flow.adjustment)
            readings.measured_pu[item] = where(unfinished, measured, readings.measured_pu[item])
        is_worst = unfinished & (excess > worst_excess)
        worst_excess = larger(excess, worst_excess)
        verdict[WORST_LIMIT] = where(is_worst, limit, verdict[WORST_LIMIT])
        verdict[WORST_INTERVAL] = where(is_worst, interval, verdict[WORST_INTERVAL])
        verdict[WORST_EXCESS] = where(is_worst, excess, verdict[WORST_EXCESS])
    if limits.intervals > 1:
        _admit_everywhere(working, limits.intervals, verdict, unfinished)
    return violation


@step
def _admit_tightest(
    limits: LimitRows, flow: FlowState, working: WorkingSet, interval: int, unfinished: Mask
) -> tuple[Lanes, Lanes]:
    """Admit each lane's tightest limit of each kind, if it nearly binds. Returns the largest excess, and its limit."""
    worst_excess = spread(-np.inf)
    worst_limit = spread(_NO_LIMIT)
    for kind in range(len(limits.kind_start) - 1):
        tightest_excess = spread(-np.inf)
        tightest_limit = spread(0.0)
        for limit in range(limits.kind_start[kind], limits.kind_start[kind + 1]):
            excess = limit_excess(limits, limit, flow.voltage, flow.adjustment)
            tightest_limit = where(excess > tightest_excess, limit, tightest_limit)
            tightest_excess = larger(excess, tightest_excess)
        nearly_binds = unfinished & (tightest_excess > -_NEARLY_BINDING)
        if any_lane(nearly_binds):
            _admit_of_each_lane(working, interval, where(nearly_binds, tightest_limit, _NO_LIMIT))
        worst_limit = where(tightest_excess > worst_excess, tightest_limit, worst_limit)
        worst_excess = larger(tightest_excess, worst_excess)
    return worst_excess, worst_limit


@step
def _admit_everywhere(working: WorkingSet, intervals: int, verdict: Row, unfinished: Mask) -> None:
    """Admit a badly violated limit in all intervals. Shut out of one, a battery would violate it in the next."""
    far_beyond = unfinished & (verdict[WORST_EXCESS] > _FAR_BEYOND)
    worst_limit = where(far_beyond, verdict[WORST_LIMIT], _NO_LIMIT)
    for index in range(WIDTH):
        if lane(worst_limit, index) >= 0:  # the import limit is negative too; it always has its rows
            for interval in range(intervals):
                _admit(working, interval, int(lane(worst_limit, index)))
