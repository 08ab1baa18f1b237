"""The set-points at which the SQP stands, and the power flows there."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.adjustment import Sizes, take_adjustment
from solvers.opf.batch.factors import Circuit, Factors
from solvers.opf.batch.flow import FlowState, SweepScratch, converge, reset_to_no_load
from solvers.opf.batch.ports import PortArrays, feed
from solvers.opf.batch.roles import Roles
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Mask, Row, any_lane, part, where

_MAX_HALVINGS = 4


class Losses(NamedTuple):
    """The Hessian of the losses. Where nothing is eliminated, all but its first part are empty."""

    among_kept: np.ndarray  # [kept control, kept control], complex: of the active and of the reactive losses
    own_resistance: np.ndarray  # [control]: the part of an eliminated control's diagonal that is not in the tree
    reactance_ratio: np.ndarray  # [control]: the imaginary part of its diagonal, over the real part
    link_share: np.ndarray  # [link]: of the control's power


class Tree(NamedTuple):
    """A `LossTree` in the subproblem. A *link* joins a control to the far end of a branch."""

    parent: np.ndarray  # [branch]: negative at the source
    resistance: np.ndarray  # [branch]
    unknown: np.ndarray  # [interval, branch]: the voltage that the step raises at its far end
    link_control: np.ndarray  # [link]
    link_branch: np.ndarray  # [link]
    link_slot: np.ndarray  # [interval, link]: in the matrix


class Controls(NamedTuple):
    """The variables that act on the network. At a set-point x, a control feeds `x * scale` into its connection."""

    connection: np.ndarray  # [control]
    node: np.ndarray  # [control]: the node that stands for its connection
    fallback: np.ndarray  # [control]: a set-point at which a power flow is likely to exist
    impedance: np.ndarray  # [control, node]: the columns of Z at the controls' connections
    roles: Roles
    losses: Losses
    tree: Tree
    elastic: np.ndarray  # [interval]: the place of its elastic variable
    first_pair: np.ndarray  # [interval]: as in `RowPattern`, for a row of its kept controls and its elastic variable


class OperatingPoint(NamedTuple):
    """A block's set-points and the state of the network. Rows with two axes are flat, with the last axis fastest."""

    sizes: Sizes
    scale: Row  # [interval, control], complex: the MVA that it feeds at x = 1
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
    branch_flow: Row  # [branch of the tree], complex: scratch
    power: Row  # [interval, port]: this and the next three are the parts of each interval's `FlowState`
    voltage: Row  # [interval, node]
    adjoint: Row  # [interval, node]
    adjustments: Row  # [interval, item]
    work: SweepScratch


@step
def flow_in(point: OperatingPoint, interval: int) -> FlowState:
    """The network in one interval."""
    sizes = point.sizes
    adjustment, _ = take_adjustment(part(point.adjustments, interval * sizes.adjustment, sizes.adjustment), sizes)
    return FlowState(
        part(point.power, interval * sizes.ports, sizes.ports),
        part(point.voltage, interval * sizes.nodes, sizes.nodes),
        part(point.adjoint, interval * sizes.nodes, sizes.nodes),
        adjustment,
    )


@step
def start_at(factors: Factors, controls: Controls, point: OperatingPoint, z: Row, keeps_voltages: Mask) -> None:
    """Take the first set-points from the unknowns z. The network starts without load, unless a lane keeps its state."""
    intervals, count = controls.roles.variable.shape
    for interval in range(intervals):
        reset_to_no_load(factors, flow_in(point, interval), keeps_voltages)
        for control in range(count):
            item = interval * count + control
            point.x[item] = z[controls.roles.variable[interval, control]]
            point.step[item] = 0.0
            # If even the start has no power flow, `run_power_flows` backs off towards this.
            point.previous_x[item] = controls.fallback[control]


@step
def move_to(controls: Controls, point: OperatingPoint, z: Row, moving: Mask) -> None:
    """Step to the set-points in the subproblem's solution z, and predict the import there."""
    intervals, count = controls.roles.variable.shape
    for interval in range(intervals):
        point.predicted_import_mw[interval] = point.import_mw[interval]
        for control in range(count):
            item = interval * count + control
            target = z[controls.roles.variable[interval, control]]
            is_plausible = abs(target) < 2.0  # set-points lie within ±1, but a failed subproblem can give anything
            point.previous_step[item] = point.step[item]
            point.step[item] = where(moving & is_plausible, target - point.x[item], 0.0)
            point.predicted_import_mw[interval] += point.import_gradient[item] * point.step[item]
            point.previous_x[item] = point.x[item]
            point.x[item] += point.step[item]


@outer_step
def run_power_flows(
    circuit: Circuit, controls: Controls, point: OperatingPoint, injection_mva: Row, wanted: Mask, tolerance_pu: float
) -> tuple[Mask, Mask]:
    """Solve the power flow of every interval at the set-points. `injection_mva` is the fixed power, `[interval, port]`.

    A lane in which any interval has no power flow goes half of the way back to its previous set-points, and tries
    again. Returns the wanted lanes that end with all their power flows, and those of them that did not go back.
    """
    intervals, count = controls.roles.variable.shape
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
            _set_power(circuit.ports, controls, point, interval, injection_mva)
            import_mw, converged_here = converge(circuit, flow, point.work, converged, tolerance_pu)
            point.import_mw[interval] = import_mw
            reset_to_no_load(circuit.factors, flow, converged_here)
            converged &= converged_here
        took_full_step &= converged
        if not any_lane(wanted & ~converged):
            break
    return converged, took_full_step


@step
def _set_power(ports: PortArrays, controls: Controls, point: OperatingPoint, interval: int, injection_mva: Row) -> None:
    port_count, count = point.sizes.ports, len(controls.node)
    power = part(point.power, interval * port_count, port_count)
    for port in range(port_count):
        power[port] = injection_mva[interval * port_count + port]
    for control in range(count):
        item = interval * count + control
        feed(ports, controls.connection[control], power, point.x[item] * point.scale[item])
