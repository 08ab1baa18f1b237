"""The second path of the batch engine: sequential convex programming in the space of the controls, in lanes.

A network limit becomes a row once some lane breaks it. All limits of an interval share an elastic variable whose
penalty outweighs any cost, so the violation is minimised first; a problem is infeasible when what remains is positive.
"""

from typing import NamedTuple

import numpy as np

from solvers.jit import kernel, step
from solvers.lanes import WIDTH, Lanes, Row, after, any_lane, complexes, lane, larger, reals, smaller, spread, where
from solvers.opf.factors import Factors, LimitRows
from solvers.opf.flow import converge, limit_excess, restart
from solvers.opf.linearise import Controls, Point, linearise_import, linearise_limit, step_curvature, write_objective
from solvers.opf.problem import IMPORT_LIMIT, LIMIT_TOLERANCE
from solvers.opf.qcqp import Iterate, Pattern, Quadratic, Rows, solve_qcqp
from solvers.status import Status

PENALTY = 1e5  # for each unit of excess, where a control's whole range is worth about 1
_SURELY_BROKEN = 2e-6  # between the tolerance and this, the verdict is left to Ipopt
_NEARLY_BINDING = 2e-3
_MOST_STEPS = 40

_OPTIMAL, _INFEASIBLE, _UNCONVERGED = Status.OPTIMAL.value, Status.INFEASIBLE.value, Status.UNCONVERGED.value


class Layout(NamedTuple):
    """Where each row of lanes starts in the scratch. Those from `linear` to `bend` are filled from the template."""

    linear: int
    matrix: int
    constant: int
    offset: int
    slope: int
    bend: int
    z: int
    residual: int
    move: int
    newton: int
    gradient: int
    slack: int
    multiplier: int
    gap: int
    inverse_slack: int
    slack_move: int
    multiplier_move: int
    x: int
    anchor: int
    stride: int
    import_mw: int
    expected_import: int
    power: int
    voltage: int
    adjoint: int
    import_slope: int
    nodal_price: int
    work: int
    end: int


class Template(NamedTuple):
    """The part of the program that does not depend on the network: numbers for all lanes, and patches for each."""

    place: np.ndarray  # in the scratch
    value: np.ndarray
    patch_place: np.ndarray
    fixed_rows: int
    elastic: np.ndarray  # [interval]: its variable
    elastic_rows: np.ndarray  # that keep those from going negative


class WorkingSet(NamedTuple):
    """The rows in use: the template's, then network limits."""

    clique: np.ndarray
    first: np.ndarray
    curved: np.ndarray
    interval: np.ndarray
    limit: np.ndarray


class Blocks(NamedTuple):
    """The data of the problems, `[block, item, lane]`."""

    injection: np.ndarray  # [interval, node], complex
    scale: np.ndarray  # [interval, control]
    price: np.ndarray  # [interval], then the largest price
    patch: np.ndarray
    max_import_mw: float


class Findings(NamedTuple):
    """`[block, item, lane]`."""

    z: np.ndarray  # [unknown]
    import_mw: np.ndarray  # [interval]
    verdict: np.ndarray  # the status, then the limit that is broken most, its interval, and its excess


@step
def _fill(template: Template, patch: Row, room: Row) -> None:
    for item in range(len(template.place)):
        room[template.place[item]] = template.value[item]
    for item in range(len(template.patch_place)):
        room[template.patch_place[item]] = patch[item]


@step
def _flows(factors: Factors, controls: Controls, injection: Row, point: Point, wanted: Lanes) -> Lanes:
    """The power flow of every interval at the point. Gives the lanes in which all have a solution."""
    nodes, count = len(factors.inverse_pivot), len(controls.node)
    valid = wanted
    for interval in range(len(controls.variable)):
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
    return valid


@step
def _admit(working: WorkingSet, fixed_rows: int, count: int, interval: int, limit: int) -> int:
    for row in range(fixed_rows, count):
        if working.interval[row] == interval and working.limit[row] == limit:
            return count
    if count == len(working.limit):
        return count
    working.interval[count], working.limit[count] = interval, limit
    return count + 1


@step
def _violations(
    limits: LimitRows,
    nodes: int,
    point: Point,
    max_import_mw: float,
    template: Template,
    working: WorkingSet,
    count: int,
    going: Lanes,
    verdict: Row,
) -> tuple[Lanes, int]:
    """Admit each lane's tightest limit of each kind, and note the worst. Gives the violation and the rows in use."""
    total, worst_of_all = spread(0.0), spread(-np.inf)
    for interval in range(len(template.elastic)):
        voltage = after(point.voltage, interval * nodes)
        violation = worst = point.import_mw[interval] - max_import_mw
        worst_limit = spread(IMPORT_LIMIT)
        for kind in range(4):
            tightest, tightest_limit = spread(-np.inf), spread(0.0)
            for limit in range(limits.kind_start[kind], limits.kind_start[kind + 1]):
                excess = limit_excess(limits, limit, voltage)
                tightest, tightest_limit = larger(excess, tightest), where(excess > tightest, limit, tightest_limit)
            wanted = where(going & (tightest > -_NEARLY_BINDING), tightest_limit, -1.0)
            for index in range(WIDTH if any_lane(wanted > -1.0) else 0):
                if lane(wanted, index) >= 0 and (index == 0 or lane(wanted, index) != lane(wanted, index - 1)):
                    count = _admit(working, template.fixed_rows, count, interval, int(lane(wanted, index)))
            violation = larger(violation, tightest)
            worst, worst_limit = larger(tightest, worst), where(tightest > worst, tightest_limit, worst_limit)
        for limit in range(limits.kind_start[4], limits.kind_start[5]):
            violation = larger(violation, limit_excess(limits, limit, voltage))
            count = _admit(working, template.fixed_rows, count, interval, limit)
        total += larger(violation, 0.0)
        new = going & (worst > worst_of_all)
        verdict[1], verdict[2] = where(new, worst_limit, verdict[1]), where(new, interval, verdict[2])
        verdict[3], worst_of_all = where(new, worst, verdict[3]), larger(worst, worst_of_all)
    return total, count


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
    working: WorkingSet,
    at: Layout,
    room: np.ndarray,
) -> int:
    """Solve block after block, and give the number done. The last three arguments are scratch."""
    nodes, (intervals, per_interval) = len(factors.inverse_pivot), controls.variable.shape
    size, nowhere = intervals * per_interval, spread(0.0) > 1.0
    quadratic = Quadratic(reals(room, at.matrix), reals(room, at.linear), template.elastic)
    rows = Rows(
        working.clique, working.first, working.curved,
        reals(room, at.constant), complexes(room, at.offset), reals(room, at.slope), complexes(room, at.bend),
    )  # fmt: skip
    it = Iterate(
        reals(room, at.z), reals(room, at.residual), reals(room, at.move), reals(room, at.newton),
        reals(room, at.gradient), reals(room, at.slack), reals(room, at.multiplier), reals(room, at.gap),
        reals(room, at.inverse_slack), reals(room, at.slack_move), reals(room, at.multiplier_move),
    )  # fmt: skip
    anchor, stride, expected_import = reals(room, at.anchor), reals(room, at.stride), reals(room, at.expected_import)
    for item in range(at.z):
        reals(room, 0)[item] = 0.0
    for block in range(len(blocks.injection)):
        point = Point(
            reals(room, at.x), reals(blocks.scale[block], 0), reals(blocks.price[block], 0), reals(room, at.import_mw),
            complexes(room, at.power), complexes(room, at.voltage), complexes(room, at.adjoint),
            reals(room, at.import_slope), complexes(room, at.nodal_price), complexes(room, at.work),
        )  # fmt: skip
        injection, verdict = complexes(blocks.injection[block], 0), reals(findings.verdict[block], 0)
        solution, import_mw = reals(findings.z[block], 0), reals(findings.import_mw[block], 0)
        for item in range(size):
            # If even the start has no power flow, retreat towards full reactive support.
            point.x[item], anchor[item], stride[item] = 0.0, controls.turn[item % per_interval].imag, 0.0
        for interval in range(intervals):
            restart(factors, after(point.voltage, interval * nodes), after(point.adjoint, interval * nodes), nowhere)
        for row in range(len(working.limit)):
            it.multiplier[row] = 0.0
        verdict[0], going, trusted, count = _UNCONVERGED, ~nowhere, nowhere, template.fixed_rows
        expected_violation = earlier_violation = curvature = spread(0.0)
        damping = spread(1.0)

        for steps in range(_MOST_STEPS):
            for retreats in range(5):
                lost = going & ~_flows(factors, controls, injection, point, going)
                if retreats == 4 or not any_lane(lost):
                    going &= ~lost
                    break
                trusted &= ~lost
                for item in range(size):
                    point.x[item] = where(lost, 0.5 * (point.x[item] + anchor[item]), point.x[item])
            violation, count = _violations(
                limits, nodes, point, blocks.max_import_mw, template, working, count, going, verdict
            )

            surprise = curvature
            for interval in range(intervals):
                import_mw[interval] = where(going, point.import_mw[interval], import_mw[interval])
                if steps:
                    surprise += abs(point.price[interval] * (point.import_mw[interval] - expected_import[interval]))
            still = going & trusted & (surprise < 1e-6 * intervals + 0.02 * PENALTY * expected_violation)
            as_expected = abs(violation - expected_violation) < 0.02 * expected_violation + 0.5 * LIMIT_TOLERANCE
            optimal = still & (violation < LIMIT_TOLERANCE) & (surprise < 1e-6 * intervals)
            stuck = still & as_expected & (violation > LIMIT_TOLERANCE) & (earlier_violation < 1.5 * expected_violation)
            verdict[0] = where(optimal, _OPTIMAL, where(stuck & (violation > _SURELY_BROKEN), _INFEASIBLE, verdict[0]))
            going &= ~(optimal | stuck)
            if not any_lane(going):
                break

            _fill(template, reals(blocks.patch[block], 0), reals(room, 0))
            linearise_import(controls, nodes, point, rows, it.multiplier)
            for row in range(template.fixed_rows, count):
                interval = working.interval[row]
                working.clique[row] = controls.clique[interval]
                linearise_limit(
                    factors, limits, controls, point, rows, row, interval, working.limit[row], it.multiplier[row]
                )
            for item in range(size):
                point.nodal_price[item] *= damping
            write_objective(controls, nodes, pattern, point, quadratic, point.price[intervals] * damping)
            # After a step that went about as expected, the last solution is a good guess.
            doubt = (surprise + 30.0 * abs(violation - expected_violation)) * (1 / intervals)
            warm = trusted & (doubt < 0.1) & (expected_violation < LIMIT_TOLERANCE)
            for unknown in range(len(pattern.sign)):
                it.z[unknown] = where(warm, it.z[unknown], 0.0)
            for row in range(count):
                it.multiplier[row] = where(warm | (it.multiplier[row] > 0.5 * PENALTY), it.multiplier[row], 0.0)
            for row in template.elastic_rows if not steps else template.elastic_rows[:0]:
                it.multiplier[row] = PENALTY
            barrier = larger(
                smaller(violation, expected_violation if steps else violation) * (0.1 * PENALTY / intervals), 1.0
            )
            barrier = where(warm, larger(doubt, 1e-7), barrier)
            trusted = solve_qcqp(pattern, quadratic, rows, count, it, going, barrier, 1e-8 * intervals)
            for row in range(count):
                it.multiplier[row] = where(trusted, it.multiplier[row], 0.0)

            earlier_violation, expected_violation = violation, spread(0.0)
            for unknown in range(len(pattern.sign)):
                solution[unknown] = where(going, it.z[unknown], solution[unknown])
            for interval in range(intervals):
                expected_violation += larger(it.z[template.elastic[interval]], 0.0)
                expected_import[interval] = point.import_mw[interval]
                for control in range(per_interval):
                    item, target = interval * per_interval + control, it.z[controls.variable[interval, control]]
                    it.move[item] = where(going & (abs(target) < 2.0), target - point.x[item], 0.0)
                    expected_import[interval] += point.import_slope[item] * it.move[item]
                    anchor[item] = point.x[item]
                    point.x[item] += it.move[item]
            curvature = step_curvature(controls, pattern, quadratic, it.move, it.move)
            # A step that undoes much of the last one shows that the model is too flat.
            undone = -step_curvature(controls, pattern, quadratic, it.move, stride)
            swinging = (undone > 0.4 * step_curvature(controls, pattern, quadratic, stride, stride)) & (
                spread(steps) > 1.5
            )
            damping = where(swinging, 2.0 * damping, damping)
            for item in range(size):
                stride[item] = it.move[item]
        if stop_when_infeasible and any_lane(abs(verdict[0] - _INFEASIBLE) < 0.5):
            return block + 1
    return len(blocks.injection)
