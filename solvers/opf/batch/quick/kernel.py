"""The kernel of the quick solve. It steps and judges as `solvers.opf.batch.sqp` does, on a model of its own."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.quick.blocks import CostSizes, Found, Given, load_block, store_block
from solvers.opf.batch.quick.interior import Reached, nothing_reached, solve_model
from solvers.opf.batch.quick.layout import Counts, Memory, Working, carve
from solvers.opf.batch.quick.linearise import linearise
from solvers.opf.batch.quick.model import Model
from solvers.opf.batch.quick.network import Worst, check_limits, mispredicted_cost, run_power_flows
from solvers.opf.batch.quick.pairs import Start
from solvers.opf.batch.verdict import (
    SETTLED_COST,
    STATUS,
    UNCONVERGED,
    Outcome,
    Prediction,
    has_settled,
    is_infeasible,
    is_optimal,
    judge,
)
from solvers.opf.problem.limits import LIMIT_TOLERANCE
from solvers.simd.jit import kernel, outer_step, step
from solvers.simd.lanes import Lanes, Mask, Row, all_lanes, any_lane, larger, reals, smaller, spread, where

_MAX_STEPS = 20
_ROUGH_FLOW_PU = 3e-5  # where the step can give no verdict
_EXACT_FLOW_PU = 2e-8
_SETTLED_COST = 0.25 * SETTLED_COST  # its Hessian has no damping that would hasten the last steps
_NEGLIGIBLE_GAIN = 1e-6  # of the batteries' worth, by a plant that was left out

# The barrier at which the interior-point method starts, as a share of the batteries' worth.
_COLD_BARRIER = 0.1
_WARM_BARRIER = 1e-4
# Between steps it is raised by what the last model got wrong: in the cost, in a limit, and in the plants it left out.
_BARRIER_PER_COST = 0.01
_BARRIER_PER_EXCESS = 0.03
_BARRIER_PER_GAIN = 0.01
# After a step that failed, or that left a clear violation, multipliers must be able to grow to the penalty.
_BARRIER_IN_TROUBLE = 100.0
_CLEAR_VIOLATION = 1e-4


class Blocks(NamedTuple):
    """Which problem is in which lane of which block. See `solvers.opf.batch.chains`."""

    problem: np.ndarray  # [block, lane]
    follows_on: np.ndarray  # [block, lane]: 1 where the problem before it in its lane is like it, else 0
    adjustment: np.ndarray  # [block, item of each interval's `Adjustment`, lane]
    stop_when_infeasible: bool  # the first block that holds an infeasible problem is then the last


class Workspace(NamedTuple):
    """What one call works in."""

    counts: Counts
    scratch: np.ndarray
    working: Working
    status: np.ndarray  # [1, lane]: of the present block


@kernel
def solve_periods(
    section: SectionArrays, model: Model, given: Given, blocks: Blocks, found: Found, workspace: Workspace
) -> None:
    """Solve periods under all network limits, block after block, and fill in `found`."""
    verdict = reals(workspace.status)
    verdict[STATUS] = UNCONVERGED
    for block in range(len(blocks.problem)):
        memory = carve(workspace.counts, workspace.scratch, blocks.adjustment[block], workspace.working)
        warm = is_optimal(verdict) & (reals(blocks.follows_on)[block] > 0.5)
        sizes = load_block(section.circuit, model, given, memory, blocks.problem[block], warm)
        worst = _solve_block(section, model, memory, sizes, warm, verdict)
        store_block(model, memory, verdict[STATUS], worst, blocks.problem[block], found)
        if blocks.stop_when_infeasible and any_lane(is_infeasible(verdict)):
            return


@outer_step
def _solve_block(
    section: SectionArrays, model: Model, memory: Memory, sizes: CostSizes, warm: Mask, verdict: Row
) -> Worst:
    """Step until every lane has a verdict. A lane that has one keeps its set-points while the others go on."""
    intervals = memory.counts.intervals
    verdict[STATUS] = UNCONVERGED
    unfinished = all_lanes()
    reached = nothing_reached()
    violation_before = spread(0.0)
    worst = Worst(spread(0.0), spread(0.0), spread(0.0))
    for steps_taken in range(_MAX_STEPS):
        # 1. Find the true state of the network at the iterate.
        may_end = unfinished & (reached.is_exact | (reached.violation > LIMIT_TOLERANCE))
        tolerance_pu = _EXACT_FLOW_PU if any_lane(may_end) else _ROUGH_FLOW_PU
        unfinished, took_full_step = run_power_flows(section.circuit, model.sites, memory, unfinished, tolerance_pu)
        violation, surprise, worst = check_limits(section.limits, memory, unfinished, worst)
        nonlinear_cost = reached.second_order_cost + mispredicted_cost(section.limits, memory)
        outcome = Outcome(reached.solved & took_full_step & may_end, violation, nonlinear_cost)

        # 2. Stop the lanes that have a verdict. With plants, that needs the prices of step 3.
        if not memory.counts.plants:
            unfinished &= ~_judge(reached, violation_before, all_lanes(), outcome, intervals, verdict)
            if not any_lane(unfinished):
                break

        # 3. Write the convex model around the iterate.
        missed_gain = linearise(section, model.sites, memory, sizes.least_price, unfinished)
        if memory.counts.plants:
            had_all_plants = missed_gain < _NEGLIGIBLE_GAIN * sizes.worth
            unfinished &= ~_judge(reached, violation_before, had_all_plants, outcome, intervals, verdict)
            if not any_lane(unfinished):
                break

        # 4. Solve it, from where the last solve stopped.
        if steps_taken == 0:
            start = Start(sizes.worth * where(warm, _WARM_BARRIER, _COLD_BARRIER), all_lanes(), sizes.worth)
        else:
            doubt = _BARRIER_PER_COST * nonlinear_cost * (1 / intervals) + _BARRIER_PER_GAIN * missed_gain
            doubt += _BARRIER_PER_EXCESS * surprise * sizes.worth
            in_trouble = ~(reached.solved & took_full_step) | (reached.violation > _CLEAR_VIOLATION)
            start = _next_start(reached, doubt, in_trouble, unfinished, sizes.worth)
        violation_before = violation
        reached = solve_model(model, memory, start, unfinished)
    return worst


@step
def _judge(
    reached: Reached, violation_before: Lanes, had_all_plants: Mask, outcome: Outcome, intervals: int, verdict: Row
) -> Mask:
    """Write the verdicts that the last step allows, and give the lanes that need no further step."""
    prediction = Prediction(
        solved=reached.solved,
        had_all_plants=had_all_plants,
        duality_gap=reached.duality_gap,
        violation_before=violation_before,
        violation=reached.violation,
        second_order_cost=reached.second_order_cost,
    )
    is_short = outcome.nonlinear_cost < _SETTLED_COST * intervals
    return judge(
        prediction, outcome, reached.is_exact & is_short & has_settled(prediction, outcome, intervals), verdict
    )


@step
def _next_start(reached: Reached, doubt: Lanes, in_trouble: Mask, unfinished: Mask, worth: Lanes) -> Start:
    """Go back along the central path as far as the doubt about the last model asks."""
    wanted = where(in_trouble, _BARRIER_IN_TROUBLE, smaller(doubt, _COLD_BARRIER * worth))
    restarts = unfinished & (wanted > reached.barrier)
    return Start(larger(where(restarts, wanted, reached.barrier), 1e-12 * worth), restarts, worth)
