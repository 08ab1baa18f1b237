"""The set-points at which the SQP stands, and the power flows there."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import Factors
from solvers.opf.batch.flow import FlowState, SweepScratch, converge, reset_to_no_load
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Mask, Row, any_lane, no_lanes, part, where

_MAX_HALVINGS = 4


class Controls(NamedTuple):
    """The variables that act on the network. At a set-point x, a control feeds `x * scale * axis` into its node."""

    node: np.ndarray  # [control]
    axis: np.ndarray  # [control]: 1 for active power, j for reactive power
    fallback: np.ndarray  # [control]: a set-point at which a power flow is likely to exist
    impedance: np.ndarray  # [control, node]: the columns of Z at the controls' nodes
    loss_hessian: np.ndarray  # [control, control], complex: of the active and of the reactive losses
    variable: np.ndarray  # [interval, control]: its place among the subproblem's unknowns
    elastic: np.ndarray  # [interval]: the place of its elastic variable
    first_pair: np.ndarray  # [interval]: as in `RowPattern`, for a row of its controls and then its elastic variable
    import_row: np.ndarray  # the rows that contain an interval's import; their first coefficients are its controls'
    import_interval: np.ndarray  # the interval of each of those rows, rising


class OperatingPoint(NamedTuple):
    """A block's set-points and the state of the network. Rows with two axes are flat, with the last axis fastest."""

    nodes: int
    scale: Row  # [interval, control]: MW or Mvar at x = 1
    price: Row  # [interval]: the weight of the import in the objective; then one more item, the largest price
    x: Row  # [interval, control]: the set-points
    previous_x: Row  # [interval, control]: before the last step
    step: Row  # [interval, control]: the last step
    previous_step: Row  # [interval, control]
    import_mw: Row  # [interval]
    predicted_import_mw: Row  # [interval]: to first order, from `previous_x`
    import_gradient: Row  # [interval, control]: MW for each unit of x
    nodal_price: Row  # [interval, control], complex: the cost of active and of reactive load at the control's node
    loss_weight: Row  # [interval, control], complex: scratch for the Hessian
    flows: FlowState  # [interval, node]
    work: SweepScratch


@step
def flow_in(point: OperatingPoint, interval: int) -> FlowState:
    """The network in one interval."""
    flows, nodes = point.flows, point.nodes
    start = interval * nodes
    return FlowState(
        part(flows.power, start, nodes), part(flows.voltage, start, nodes), part(flows.adjoint, start, nodes)
    )


@step
def start_at(factors: Factors, controls: Controls, point: OperatingPoint, z: Row) -> None:
    """Take the first set-points from the unknowns z, with the network as it is without load."""
    intervals, count = controls.variable.shape
    for interval in range(intervals):
        reset_to_no_load(factors, flow_in(point, interval), no_lanes())
        for control in range(count):
            item = interval * count + control
            point.x[item] = z[controls.variable[interval, control]]
            point.step[item] = 0.0
            # If even the start has no power flow, `run_power_flows` backs off towards this.
            point.previous_x[item] = controls.fallback[control]


@step
def move_to(controls: Controls, point: OperatingPoint, z: Row, moving: Mask) -> None:
    """Step to the set-points in the subproblem's solution z, and predict the import there."""
    intervals, count = controls.variable.shape
    for interval in range(intervals):
        point.predicted_import_mw[interval] = point.import_mw[interval]
        for control in range(count):
            item = interval * count + control
            target = z[controls.variable[interval, control]]
            is_plausible = abs(target) < 2.0  # set-points lie within ±1, but a failed subproblem can give anything
            point.previous_step[item] = point.step[item]
            point.step[item] = where(moving & is_plausible, target - point.x[item], 0.0)
            point.predicted_import_mw[interval] += point.import_gradient[item] * point.step[item]
            point.previous_x[item] = point.x[item]
            point.x[item] += point.step[item]


@outer_step
def run_power_flows(
    factors: Factors, controls: Controls, point: OperatingPoint, injection_mva: Row, wanted: Mask
) -> tuple[Mask, Mask]:
    """Solve the power flow of every interval at the set-points. `injection_mva` is the fixed power, `[interval, node]`.

    A lane in which any interval has no power flow goes half of the way back to its previous set-points, and tries
    again. Returns the wanted lanes that end with all their power flows, and those of them that did not go back.
    """
    intervals, count = controls.variable.shape
    converged = wanted
    took_full_step = wanted
    for halvings in range(_MAX_HALVINGS + 1):
        if halvings > 0:
            for item in range(intervals * count):
                halfway = 0.5 * (point.x[item] + point.previous_x[item])
                point.x[item] = where(wanted & ~converged, halfway, point.x[item])
        converged = wanted
        for interval in range(intervals):
            flow = flow_in(point, interval)
            _set_power(controls, point, interval, injection_mva, flow.power)
            import_mw, converged_here = converge(factors, flow, point.work, converged)
            point.import_mw[interval] = import_mw
            reset_to_no_load(factors, flow, converged_here)
            converged &= converged_here
        took_full_step &= converged
        if not any_lane(wanted & ~converged):
            break
    return converged, took_full_step


@step
def _set_power(controls: Controls, point: OperatingPoint, interval: int, injection_mva: Row, power: Row) -> None:
    for node in range(point.nodes):
        power[node] = injection_mva[interval * point.nodes + node]
    count = len(controls.node)
    for control in range(count):
        item = interval * count + control
        power[controls.node[control]] += point.x[item] * point.scale[item] * controls.axis[control]
