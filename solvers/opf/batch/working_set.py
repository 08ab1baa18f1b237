"""Which network limits are rows of the SQP's subproblem: those that some lane has broken or come near."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import LimitRows
from solvers.opf.batch.flow import limit_excess
from solvers.opf.problem.limits import IMPORT_LIMIT
from solvers.simd.jit import step
from solvers.simd.lanes import WIDTH, Lanes, Row, after, any_lane, lane, larger, spread, where

_NEARLY_BINDING, _FAR_BEYOND = 2e-3, 0.15


class WorkingSet(NamedTuple):
    """The interval and the limit of each row from `first_row` on."""

    first_row: int
    interval: np.ndarray
    limit: np.ndarray


@step
def _admit(working: WorkingSet, count: int, interval: int, limit: int) -> int:
    for row in range(working.first_row, count):
        if working.interval[row] == interval and working.limit[row] == limit:
            return count
    if count == len(working.limit):
        return count
    working.interval[count], working.limit[count] = interval, limit
    return count + 1


@step
def keep_binding(working: WorkingSet, count: int, multiplier: Row, warm: Lanes) -> int:
    """For a new block, keep only rows that bound in the last one, and their multipliers in the lanes like it."""
    kept = working.first_row
    for row in range(kept):
        multiplier[row] = where(warm, multiplier[row], 0.0)
    for row in range(working.first_row, count if any_lane(warm) else 0):
        if any_lane(multiplier[row] > 1e-6):
            working.interval[kept], working.limit[kept] = working.interval[row], working.limit[row]
            multiplier[kept] = where(warm, multiplier[row], 0.0)
            kept += 1
    for row in range(kept, len(working.limit)):
        multiplier[row] = 0.0
    return kept


@step
def find_violations(
    limits: LimitRows,
    voltages: Row,
    nodes: int,
    import_mw: Row,
    intervals: int,
    max_import_mw: float,
    working: WorkingSet,
    count: int,
    going: Lanes,
    worst_found: Row,
) -> tuple[Lanes, int]:
    """Admit each lane's tightest limit of each kind. Gives the violation, summed over intervals, and the rows in use.

    `worst_found` gets the limit that is broken most, its interval, and its excess.
    """
    total, worst_of_all = spread(0.0), spread(-np.inf)
    for interval in range(intervals):
        voltage = after(voltages, interval * nodes)
        worst, worst_limit = import_mw[interval] - max_import_mw, spread(IMPORT_LIMIT)
        for kind in range(4):
            tightest, tightest_limit = spread(-np.inf), spread(0.0)
            for limit in range(limits.kind_start[kind], limits.kind_start[kind + 1]):
                excess = limit_excess(limits, limit, voltage)
                tightest, tightest_limit = larger(excess, tightest), where(excess > tightest, limit, tightest_limit)
            wanted = where(going & (tightest > -_NEARLY_BINDING), tightest_limit, -1.0)
            for index in range(WIDTH if any_lane(wanted > -1.0) else 0):
                if lane(wanted, index) >= 0 and (index == 0 or lane(wanted, index) != lane(wanted, index - 1)):
                    count = _admit(working, count, interval, int(lane(wanted, index)))
            worst, worst_limit = larger(tightest, worst), where(tightest > worst, tightest_limit, worst_limit)
        violation = larger(worst, 0.0)
        for limit in range(limits.kind_start[4], limits.kind_start[5]):
            violation = larger(violation, limit_excess(limits, limit, voltage))
            count = _admit(working, count, interval, limit)
        total += violation
        new, worst_of_all = going & (worst > worst_of_all), larger(worst, worst_of_all)
        worst_found[0], worst_found[1] = where(new, worst_limit, worst_found[0]), where(new, interval, worst_found[1])
        worst_found[2] = where(new, worst, worst_found[2])
    # Shut out of one interval, a battery would break the same limit in another.
    for index in range(WIDTH if intervals > 1 else 0):
        if lane(where(going, worst_found[2], 0.0), index) > _FAR_BEYOND and lane(worst_found[0], index) >= 0:
            for interval in range(intervals):
                count = _admit(working, count, interval, int(lane(worst_found[0], index)))
    return total, count
