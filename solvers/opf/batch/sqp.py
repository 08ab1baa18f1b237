"""The constrained solve of the batch engine: sequential convex programming in the space of the controls, in lanes.

All limits of an interval share an elastic variable whose penalty outweighs any cost, so the violation is minimised
first; a problem is infeasible when what remains is positive.
"""

from typing import NamedTuple

import numpy as np

from solvers.common.status import Status
from solvers.opf.batch.factors import Factors, LimitRows
from solvers.opf.batch.flow import converge, restart
from solvers.opf.batch.linearise import (
    Controls,
    Point,
    linearise_import,
    linearise_limit,
    step_curvature,
    write_objective,
)
from solvers.opf.batch.socp import Iterate, Quadratic, Rows, solve_socp
from solvers.opf.batch.sparse import Pattern
from solvers.opf.batch.working_set import WorkingSet, find_violations, keep_binding
from solvers.opf.batch.workspace import Places, RowPattern, iterate_in, point_in, rows_in
from solvers.opf.problem.limits import LIMIT_TOLERANCE
from solvers.simd.jit import kernel, step
from solvers.simd.lanes import WIDTH, Lanes, Row, after, any_lane, complexes, larger, reals, smaller, spread, where

PENALTY = 1e5  # for each unit of excess, where the controls' whole range is worth about 1
_SETTLED = 1e-6  # a step that changes an interval's cost by less than this beyond first order is the last
_EXACT = 1e-8  # the duality gap for each interval in the last steps
_SURELY_BROKEN = 2e-6  # between the tolerance and this, the verdict is left to Ipopt
_MOST_STEPS = 40
_OPTIMAL, _INFEASIBLE, _UNCONVERGED = Status.OPTIMAL.value, Status.INFEASIBLE.value, Status.UNCONVERGED.value

# These set only the speed. A subproblem's first barrier is _COLD, or _WARM times the doubt about its guess; its duality
# gap is _ROUGH times that doubt; and the doubt about an earlier problem's solution is _BORROWED.
_COLD, _WARM, _ROUGH, _BORROWED = 0.03, 0.3, 0.003, 3e-3


class Template(NamedTuple):
    """The part of the program that does not depend on the network: numbers for all lanes, and patches for each."""

    place: np.ndarray  # in the scratch
    value: np.ndarray
    patch_place: np.ndarray
    elastic: np.ndarray  # [interval]: its variable
    elastic_rows: np.ndarray  # that keep those from going negative


class Blocks(NamedTuple):
    """The data of the problems, `[block, item, lane]`."""

    injection: np.ndarray  # [interval, node], complex
    scale: np.ndarray  # [interval, control]
    price: np.ndarray  # [interval], then the largest price
    patch: np.ndarray
    max_import_mw: float
    like_earlier: int  # each problem starts from the solution this many before it, at least a block; 0 for none


class Findings(NamedTuple):
    """`[block, item, lane]`."""

    z: np.ndarray  # [unknown]
    import_mw: np.ndarray  # [interval]
    verdict: np.ndarray  # the status, then the limit that is broken most, its interval, and its excess


@step
def _begin(
    factors: Factors, controls: Controls, blocks: Blocks, block: int, findings: Findings, point: Point, it: Iterate
) -> Lanes:
    """Go to the first set-point. Gives the lanes that start from an earlier solution."""
    nodes, (intervals, count) = len(factors.inverse_pivot), controls.variable.shape
    for index in range(WIDTH if blocks.like_earlier else 0):
        earlier = block * WIDTH + index - blocks.like_earlier
        if earlier >= 0 and findings.verdict[earlier // WIDTH, 0, earlier % WIDTH] == _OPTIMAL:
            findings.verdict[block, 0, index] = 1.0
            for unknown in range(findings.z.shape[1]):
                findings.z[block, unknown, index] = findings.z[earlier // WIDTH, unknown, earlier % WIDTH]
    for unknown in range(findings.z.shape[1]):
        it.z[unknown] = reals(findings.z[block], 0)[unknown]
    for interval in range(intervals):
        restart(
            factors, after(point.voltage, interval * nodes), after(point.adjoint, interval * nodes), spread(0.0) > 1.0
        )
        for control in range(count):
            item = interval * count + control
            point.x[item], point.stride[item] = it.z[controls.variable[interval, control]], 0.0
            # If even the start has no power flow, the retreat is towards full reactive support.
            point.anchor[item] = controls.retreat[control]
    return reals(findings.verdict[block], 0)[0] > 0.5


@step
def _flows(factors: Factors, controls: Controls, injection: Row, point: Point, wanted: Lanes) -> tuple[Lanes, Lanes]:
    """Every interval's power flow, retreating where there is none. Gives the lanes that have one, and that stayed."""
    nodes, (intervals, count) = len(factors.inverse_pivot), controls.variable.shape
    valid = stayed = wanted
    for retreats in range(5):
        for item in range(intervals * count if retreats else 0):
            point.x[item] = where(wanted & ~valid, 0.5 * (point.x[item] + point.anchor[item]), point.x[item])
        valid = wanted
        for interval in range(intervals):
            power = after(point.power, interval * nodes)
            voltage, adjoint = after(point.voltage, interval * nodes), after(point.adjoint, interval * nodes)
            for node in range(nodes):
                power[node] = injection[interval * nodes + node]
            for control in range(count):
                item = interval * count + control
                power[controls.node[control]] += point.x[item] * point.scale[item] * controls.turn[control]
            point.import_mw[interval], settled = converge(factors, power, voltage, adjoint, point.work, valid)
            restart(factors, voltage, adjoint, settled)
            valid &= settled
        stayed &= valid
        if not any_lane(wanted & ~valid):
            break
    return valid, stayed


@step
def _fill(template: Template, patch: Row, room: Row) -> None:
    for item in range(len(template.place)):
        room[template.place[item]] = template.value[item]
    for item in range(len(template.patch_place)):
        room[template.patch_place[item]] = patch[item]


@step
def _guess(template: Template, unknowns: int, count: int, it: Iterate, warm: Lanes) -> None:
    """Keep the last solution as the subproblem's guess in the warm lanes."""
    for unknown in range(unknowns):
        it.z[unknown] = where(warm, it.z[unknown], 0.0)
    for row in range(count):
        it.multiplier.head[row] = where(warm, it.multiplier.head[row], 0.0)
    for row in template.elastic_rows:
        it.multiplier.head[row] = PENALTY


@step
def _move(
    controls: Controls, rows: Rows, quadratic: Quadratic, point: Point, it: Iterate, going: Lanes
) -> tuple[Lanes, Lanes]:
    """Go to the subproblem's solution. Gives the step's curvature, and the share of the last step that it repeats."""
    intervals, count = controls.variable.shape
    for interval in range(intervals):
        point.expected_import_mw[interval] = point.import_mw[interval]
        for control in range(count):
            item, target = interval * count + control, it.z[controls.variable[interval, control]]
            it.move[item] = where(going & (abs(target) < 2.0), target - point.x[item], 0.0)
            point.expected_import_mw[interval] += point.import_slope[item] * it.move[item]
            point.anchor[item] = point.x[item]
            point.x[item] += it.move[item]
    earlier = step_curvature(controls, rows, quadratic, point.stride, point.stride)
    repeated = step_curvature(controls, rows, quadratic, it.move, point.stride) / (earlier + 1e-300)
    for item in range(intervals * count):
        point.stride[item] = it.move[item]
    return step_curvature(controls, rows, quadratic, it.move, it.move), repeated


@kernel
def solve_blocks(
    factors: Factors,
    limits: LimitRows,
    controls: Controls,
    pattern: Pattern,
    template: Template,
    blocks: Blocks,
    stop_when_infeasible: bool,
    findings: Findings,
    row_pattern: RowPattern,
    working: WorkingSet,
    at: Places,
    room: np.ndarray,
) -> int:
    """Solve block after block, and give the number done. `findings` must be zero; the last four are scratch."""
    nodes, (intervals, _), unknowns = len(factors.inverse_pivot), controls.variable.shape, len(pattern.sign)
    quadratic = Quadratic(reals(room, at.matrix), reals(room, at.linear), template.elastic)
    rows, it = rows_in(room, at, row_pattern), iterate_in(room, at)
    for item in range(at.z):
        reals(room, 0)[item] = 0.0
    count = working.first_row
    for block in range(len(blocks.injection)):
        point = point_in(room, at, reals(blocks.scale[block], 0), reals(blocks.price[block], 0))
        verdict, solution = reals(findings.verdict[block], 0), reals(findings.z[block], 0)
        warm = _begin(factors, controls, blocks, block, findings, point, it)
        count = keep_binding(working, count, it.multiplier.head, warm)
        verdict[0], going, trusted = _UNCONVERGED, warm | ~warm, warm & ~warm
        expected, earlier, surprise, gap, damping = spread(0.0), spread(0.0), spread(0.0), spread(0.0), spread(1.0)

        for steps in range(_MOST_STEPS):
            going, stayed = _flows(factors, controls, complexes(blocks.injection[block], 0), point, going)
            violation, count = find_violations(
                limits,
                point.voltage,
                nodes,
                point.import_mw,
                intervals,
                blocks.max_import_mw,
                working,
                count,
                going,
                after(verdict, 1),
            )
            import_mw = reals(findings.import_mw[block], 0)
            for interval in range(intervals):
                import_mw[interval] = where(going, point.import_mw[interval], import_mw[interval])
                if steps:
                    surprise += abs(point.price[interval] * (import_mw[interval] - point.expected_import_mw[interval]))
            trusted &= stayed
            settled = trusted & (surprise < _SETTLED * intervals) & (gap < _SETTLED * intervals)
            optimal = settled & (violation < LIMIT_TOLERANCE)
            # Stuck: the model could not remove the violation from close by, and the network bears it out.
            stuck = trusted & (violation > LIMIT_TOLERANCE) & (earlier < 1.5 * expected)
            stuck &= (abs(violation - expected) < 0.02 * expected) & (surprise + gap < 0.02 * PENALTY * expected)
            verdict[0] = where(optimal, _OPTIMAL, where(stuck & (violation > _SURELY_BROKEN), _INFEASIBLE, verdict[0]))
            going &= ~(optimal | stuck)
            if not any_lane(going):
                break

            # Once the cost has settled, a stiffer model spends its step on the last of the violation.
            damping = where(settled & (damping < 100.0), 8.0 * damping, damping)
            _fill(template, reals(blocks.patch[block], 0), reals(room, 0))
            linearise_import(controls, nodes, point, rows, it.multiplier.head)
            for row in range(working.first_row, count):
                linearise_limit(
                    factors,
                    limits,
                    controls,
                    point,
                    rows,
                    row,
                    working.interval[row],
                    working.limit[row],
                    it.multiplier.head[row],
                )
            write_objective(controls, nodes, rows, point, quadratic, damping)
            # While steps are long, subproblems are solved roughly, and each one's solution starts the next.
            doubt = (
                surprise + abs(violation - expected) if steps else where(warm, _BORROWED * intervals, 1.0 * intervals)
            )
            broken = (expected > LIMIT_TOLERANCE) | (~trusted & (spread(steps) > 0.5))
            warm = (trusted if steps else warm) & ~broken & (doubt * _WARM < _COLD * intervals)
            _guess(template, unknowns, count, it, warm | ~going)
            cold = where(
                broken, 0.01 * PENALTY, larger(smaller(violation, 1.0 - steps) * (0.1 * PENALTY / intervals), _COLD)
            )
            barrier = where(warm, larger(doubt * (_WARM / intervals), gap * (1 / count)), cold)
            gap = smaller(doubt, 0.3 * intervals) * _ROUGH
            gap = where(gap > 3.0 * _SETTLED * intervals, gap, _EXACT * intervals)
            trusted = solve_socp(pattern, quadratic, rows, count, it, going, barrier, gap)

            earlier, expected = violation, spread(0.0)
            for variable in template.elastic:
                expected += larger(it.z[variable], 0.0)
            for row in range(count):
                it.multiplier.head[row] = where(trusted | ~going, it.multiplier.head[row], 0.0)
            for unknown in range(unknowns):
                solution[unknown] = where(going, it.z[unknown], solution[unknown])
            surprise, repeated = _move(controls, rows, quadratic, point, it, going)
            if steps > 1:
                # A step that undoes much of the last shows that the model is too flat; one that repeats it, too stiff.
                damping *= where(abs(repeated) > 0.35, smaller(larger(1.0 - repeated, 0.5), 2.0), 1.0)
        if stop_when_infeasible and any_lane(abs(verdict[0] - _INFEASIBLE) < 0.5):
            return block + 1
    return len(blocks.injection)
