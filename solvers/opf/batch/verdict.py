"""When the SQP stops, and what it concludes. See "Verdicts" in docs/batch-engine.md.

Costs are in the units of the objective, in which the controls' whole range is worth about 1 in each interval. A
*violation* is the largest positive excess of each interval, summed over the intervals.
"""

from typing import NamedTuple

from solvers.common.status import Status
from solvers.opf.batch.subproblem import PENALTY
from solvers.opf.problem.limits import LIMIT_TOLERANCE
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Mask, Row, no_lanes, spread, where

# The items of a problem's verdict: its status, then the limit with the largest excess, its interval and that excess.
STATUS, WORST_LIMIT, WORST_INTERVAL, WORST_EXCESS = range(4)
VERDICT_ITEMS = 4

OPTIMAL = Status.OPTIMAL.value
INFEASIBLE = Status.INFEASIBLE.value
UNCONVERGED = Status.UNCONVERGED.value

SETTLED_COST = 1e-6  # for each interval: a step whose cost beyond first order is less than this is the last
_SURELY_INFEASIBLE = 2e-6  # a least violation between `LIMIT_TOLERANCE` and this is left to Ipopt

# A violation counts as the least possible if the last step began at less than this multiple of the one it predicted,
_CLOSE_BY = 1.5
# and both the violation and the cost came out as predicted, to this share of the violation and of its penalty.
_AS_PREDICTED = 0.02


class Prediction(NamedTuple):
    """What the last subproblem said of its step."""

    solved: Mask  # whether the subproblem reached its accuracy
    had_all_plants: Mask  # whether no plant that it left out would have been worth curtailing
    duality_gap: Lanes  # that accuracy
    violation_before: Lanes  # where the step began
    violation: Lanes  # where it ends: the sum of the elastic variables
    second_order_cost: Lanes  # ½ stepᵀ H step


class Outcome(NamedTuple):
    """What the power flows showed after the step."""

    trusted: Mask  # the subproblem was solved, and its step was taken in full
    violation: Lanes
    nonlinear_cost: Lanes  # the second-order cost, plus the cost of the errors in the predicted imports


@step
def no_prediction() -> Prediction:
    """What is known before the first step."""
    zero = spread(0.0)
    return Prediction(no_lanes(), no_lanes(), zero, zero, zero, zero)


@step
def has_settled(prediction: Prediction, outcome: Outcome, intervals: int) -> Mask:
    """The lanes whose last step was solved exactly, and was too short for anything but first order to matter."""
    tolerance = SETTLED_COST * intervals
    was_exact = prediction.had_all_plants & (prediction.duality_gap < tolerance)
    return outcome.trusted & was_exact & (outcome.nonlinear_cost < tolerance)


@step
def _is_least_violation(prediction: Prediction, outcome: Outcome) -> Mask:
    """The lanes in which the subproblem could not remove the violation from close by, and the network bears it out."""
    predicted = prediction.violation
    began_close_by = prediction.violation_before < _CLOSE_BY * predicted
    violation_as_predicted = abs(outcome.violation - predicted) < _AS_PREDICTED * predicted
    cost_as_predicted = outcome.nonlinear_cost + prediction.duality_gap < _AS_PREDICTED * PENALTY * predicted
    is_violated = outcome.violation > LIMIT_TOLERANCE
    is_borne_out = outcome.trusted & violation_as_predicted & cost_as_predicted
    return is_violated & prediction.had_all_plants & began_close_by & is_borne_out


@step
def judge(prediction: Prediction, outcome: Outcome, settled: Mask, verdict: Row) -> Mask:
    """Write the status of the lanes that are optimal or infeasible. Returns the lanes that need no further step."""
    optimal = settled & (outcome.violation < LIMIT_TOLERANCE)
    at_least_violation = _is_least_violation(prediction, outcome)
    infeasible = at_least_violation & (outcome.violation > _SURELY_INFEASIBLE)
    verdict[STATUS] = where(optimal, OPTIMAL, where(infeasible, INFEASIBLE, verdict[STATUS]))
    return optimal | at_least_violation


@step
def is_optimal(verdict: Row) -> Mask:
    return abs(verdict[STATUS] - OPTIMAL) < 0.5


@step
def is_infeasible(verdict: Row) -> Mask:
    return abs(verdict[STATUS] - INFEASIBLE) < 0.5
