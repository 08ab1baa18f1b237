"""The kernel of the constrained solve: sequential quadratic programming (SQP) in the space of the set-points.

Voltages are not variables. They follow from the set-points by a power flow, so every iterate is a true state of the
network. All limits of an interval share an elastic variable, whose penalty outweighs any cost. The violation is
therefore made least first, and a problem is infeasible when some remains. See "Binding limits" in docs/batch-engine.md.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.admission import admit_by_merit, admit_by_price, admit_those_in_use
from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.hessian import measure_step, write_hessian, write_import_cost
from solvers.opf.batch.linearise import ActiveLimit, linearise_import, linearise_limit
from solvers.opf.batch.operating_point import Controls, OperatingPoint, move_to, run_power_flows, start_at
from solvers.opf.batch.selection import all_rows, all_unknowns, select
from solvers.opf.batch.socp import solve_socp
from solvers.opf.batch.socp_newton import Iterate, Subproblem
from solvers.opf.batch.step_control import damping_after_step, damping_once_settled, first_accuracy, next_accuracy
from solvers.opf.batch.subproblem import PENALTY, Template, write_template
from solvers.opf.batch.verdict import (
    STATUS,
    UNCONVERGED,
    Outcome,
    Prediction,
    has_settled,
    is_infeasible,
    is_optimal,
    judge,
    no_prediction,
)
from solvers.opf.batch.working_set import LimitsToKeep, Readings, WorkingSet, check_limits, keep_binding
from solvers.opf.batch.workspace import Workspace, carve_iterate, carve_point, carve_subproblem, subproblem_numbers
from solvers.simd.jit import kernel, outer_step, step
from solvers.simd.lanes import (
    Lanes,
    Mask,
    Row,
    all_lanes,
    any_lane,
    complexes,
    larger,
    no_lanes,
    reals,
    spread,
    where,
)

_MAX_STEPS = 40
# The power flows at the start can give no verdict, so they may be rougher than the later ones.
_FIRST_FLOW_TOLERANCE_PU = 1e-7
_FLOW_TOLERANCE_PU = 1e-9


class Blocks(NamedTuple):
    """The data of the problems. Each array is `[block, item, lane]`, and its comment gives the items."""

    injection: np.ndarray  # [interval, port], complex: the fixed power fed in, in MVA
    adjustment: np.ndarray  # [interval, item of an `Adjustment`]
    scale: np.ndarray  # [interval, control], complex: the MVA that it feeds at a set-point of 1
    price: np.ndarray  # [interval]: the weight of 1 MW of import in the objective; then the largest price
    patch: np.ndarray  # the problem's own numbers in the subproblem, in the order of `Template.patch_place`
    has_guess: np.ndarray  # one item: 1 where `Findings.z` holds a first guess on entry, else 0
    follows_on: np.ndarray  # one item: 1 where the problem before it in its lane is like it, else 0
    max_import_mw: float


class Findings(NamedTuple):
    """What the kernel fills in. Each array is `[block, item, lane]`, and must be zero on entry but for guesses."""

    z: np.ndarray  # [unknown]: the solution of the last subproblem, which holds the set-points
    import_mw: np.ndarray  # [interval]
    verdict: np.ndarray  # the items that `solvers.opf.batch.verdict` names
    excess: np.ndarray  # [interval]: of the tightest limit
    measured_pu: np.ndarray  # [interval, sensor]


class Model(NamedTuple):
    """What all problems of a call share."""

    section: SectionArrays
    controls: Controls
    template: Template


class _Block(NamedTuple):
    """One block's rows of `Blocks` and of `Findings`, and its operating point."""

    injection_mva: Row
    patch: Row
    max_import_mw: float
    z: Row
    import_mw: Row
    readings: Readings
    follows_on: Mask  # the lanes that start from the solution of their last problem
    borrowed: Mask  # those, and the lanes that start from a guess
    point: OperatingPoint


@kernel
def solve_blocks(
    model: Model, blocks: Blocks, findings: Findings, workspace: Workspace, stop_when_infeasible: bool
) -> int:
    """Solve OPFs under all network limits, block after block, and fill in `findings`.

    Each block holds eight problems, one in each vector lane. A problem is one interval, or whole days.

    Returns the number of blocks solved. With `stop_when_infeasible`, the first block that holds an infeasible problem
    is the last.
    """
    sizes, branches = model.section.circuit.sizes, len(model.controls.tree.parent)
    subproblem = carve_subproblem(workspace, model.template.elastic)
    iterate = carve_iterate(workspace)
    for row in range(len(workspace.working.limit)):
        iterate.multiplier.head[row] = 0.0
    for number in range(len(blocks.injection)):
        has_guess = reals(blocks.has_guess)[number] > 0.5
        follows_on = _borrow_solutions(findings, number, reals(blocks.follows_on)[number] > 0.5)
        scale, price, adjustment = blocks.scale[number], blocks.price[number], blocks.adjustment[number]
        block = _Block(
            injection_mva=complexes(blocks.injection[number]),
            patch=reals(blocks.patch[number]),
            max_import_mw=blocks.max_import_mw,
            z=reals(findings.z[number]),
            import_mw=reals(findings.import_mw[number]),
            readings=Readings(
                reals(findings.verdict[number]), reals(findings.excess[number]), reals(findings.measured_pu[number])
            ),
            follows_on=follows_on,
            borrowed=has_guess | follows_on,
            point=carve_point(workspace, sizes, branches, scale, price, adjustment),
        )
        _solve_block(model, block, workspace, subproblem, iterate)
        if stop_when_infeasible and any_lane(is_infeasible(block.readings.verdict)):
            return number + 1
    return len(blocks.injection)


@outer_step
def _solve_block(model: Model, block: _Block, workspace: Workspace, subproblem: Subproblem, iterate: Iterate) -> None:
    """Step until every lane has a verdict. A lane that has one keeps its set-points while the others go on.

    A lane stays unconverged if it finds no power flow, runs out of steps, or ends at a violation too small to be sure.
    """
    section, controls, template = model
    point, working, verdict = block.point, workspace.working, block.readings.verdict
    roles, selection = controls.roles, subproblem.selection
    intervals, unknowns = len(roles.variable), len(subproblem.pattern.sign)
    has_optional_controls = roles.required < len(roles.control)
    limits = LimitsToKeep(section.limits, block.max_import_mw, intervals)

    admit_those_in_use(roles, selection, block.z)
    _copy(block.z, iterate.z, unknowns, all_lanes())
    start_at(section.circuit.factors, controls, point, iterate.z, block.follows_on)
    keep_binding(working, iterate.multiplier.head, block.borrowed)
    verdict[STATUS] = UNCONVERGED
    unfinished = all_lanes()
    prediction = no_prediction()
    damping = spread(1.0)

    for steps_taken in range(_MAX_STEPS):
        # 1. Find the true state of the network at the set-points.
        tolerance_pu = _FLOW_TOLERANCE_PU if steps_taken > 0 else _FIRST_FLOW_TOLERANCE_PU
        unfinished, took_full_step = run_power_flows(
            section.circuit, controls, point, block.injection_mva, unfinished, tolerance_pu
        )
        violation = check_limits(limits, point, working, unfinished, block.readings)
        _copy(point.import_mw, block.import_mw, intervals, unfinished)

        # 2. Compare it with what the last subproblem predicted, and stop where that gives a verdict.
        nonlinear_cost = _nonlinear_cost(prediction, block, intervals) if steps_taken > 0 else spread(0.0)
        outcome = Outcome(prediction.solved & took_full_step, violation, nonlinear_cost)
        settled = has_settled(prediction, outcome, intervals)
        unfinished &= ~judge(prediction, outcome, settled, verdict)
        if not any_lane(unfinished):
            break

        # 3. Write the convex subproblem around the set-points.
        damping = damping_once_settled(damping, settled)
        write_template(template, block.patch, subproblem_numbers(workspace))
        _linearise_rows(model, point, working, subproblem, iterate.multiplier.head)
        write_import_cost(controls, point, subproblem.objective)
        if has_optional_controls:
            admit_by_merit(roles, working, subproblem, block.z, unfinished)
            admit_by_price(roles, working, subproblem, iterate, unfinished)
        select(roles, working, subproblem.rows.pattern, selection)
        write_hessian(controls, point, subproblem, damping)

        # 4. Solve it.
        row_count = len(all_rows(selection))
        if steps_taken == 0:
            accuracy, warm = first_accuracy(violation, block.borrowed, intervals), block.borrowed
        else:
            accuracy, warm = next_accuracy(prediction, outcome, intervals, row_count)
        keeps_guess = warm | ~unfinished  # a finished lane's solution is borrowed by the next block
        _set_guess(model, subproblem, iterate, keeps_guess)
        solved = solve_socp(subproblem, iterate, accuracy, unfinished)
        _zero_unless(iterate.multiplier.head, all_rows(selection), solved | ~unfinished)  # or they spoil the prices

        # 5. Step to its solution.
        _copy(iterate.z, block.z, unknowns, unfinished)
        move_to(controls, point, iterate.z, unfinished)
        second_order_cost, repeated_share = measure_step(controls, point, subproblem)
        lacked_plants = no_lanes()
        if has_optional_controls:
            lacked_plants = admit_by_price(roles, working, subproblem, iterate, unfinished)
        prediction = Prediction(
            solved=solved,
            had_all_plants=~lacked_plants,
            duality_gap=accuracy.duality_gap,
            violation_before=violation,
            violation=_predicted_violation(template.elastic, iterate.z),
            second_order_cost=second_order_cost,
        )
        if steps_taken >= 2:  # the first step comes from afar, and says little about the Hessian
            damping = damping_after_step(damping, repeated_share)


@step
def _borrow_solutions(findings: Findings, block: int, is_in_chain: Mask) -> Mask:
    """Start each problem from the optimum of the one before it in its chain. Returns the lanes that have one."""
    if not any_lane(is_in_chain):
        return no_lanes()
    borrowed = is_in_chain & is_optimal(reals(findings.verdict[block - 1]))
    _copy(reals(findings.z[block - 1]), reals(findings.z[block]), findings.z.shape[1], borrowed)
    return borrowed


@step
def _copy(source: Row, target: Row, items: int, lanes: Mask) -> None:
    for item in range(items):
        target[item] = where(lanes, source[item], target[item])


@step
def _zero_unless(row: Row, items: np.ndarray, keep: Mask) -> None:
    for item in items:
        row[item] = where(keep, row[item], 0.0)


@step
def _nonlinear_cost(prediction: Prediction, block: _Block, intervals: int) -> Lanes:
    """The last step's cost beyond first order: `½ stepᵀ H step + Σ |price (import - predicted import)|`."""
    cost = prediction.second_order_cost
    for interval in range(intervals):
        error_mw = block.import_mw[interval] - block.point.predicted_import_mw[interval]
        cost += abs(block.point.price[interval] * error_mw)
    return cost


@outer_step
def _linearise_rows(
    model: Model, point: OperatingPoint, working: WorkingSet, subproblem: Subproblem, multiplier: Row
) -> None:
    """Write the rows that depend on the network: those with an import, and one for each limit of the working set."""
    linearise_import(model.section.circuit.ports, model.controls, point, subproblem, multiplier)
    for row in range(working.first_row, working.row_count[0]):
        active = ActiveLimit(row, working.interval[row], working.limit[row], multiplier[row])
        linearise_limit(model.section, model.controls, point, subproblem, active)


@step
def _set_guess(model: Model, subproblem: Subproblem, iterate: Iterate, keep: Mask) -> None:
    """Keep the last solution as the subproblem's guess in some lanes, and start from zero in the others."""
    _zero_unless(iterate.z, all_unknowns(subproblem.selection), keep)
    _zero_unless(iterate.multiplier.head, all_rows(subproblem.selection), keep)
    for of_interval in model.controls.tree.unknown:
        _zero_unless(iterate.z, of_interval, no_lanes())  # they belong to the step, which is not taken yet
    # An elastic variable is most likely zero. The multiplier of its lower bound then carries the whole penalty.
    for row in model.template.elastic_rows:
        iterate.multiplier.head[row] = PENALTY


@step
def _predicted_violation(elastic: np.ndarray, z: Row) -> Lanes:
    violation = spread(0.0)
    for variable in elastic:
        violation += larger(z[variable], 0.0)
    return violation
