"""How a limit responds to power fed in. V, K and Z are those of `solvers.opf.batch.flow`."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.flow import FlowState, SweepScratch, multiply_by_transposed_impedance, patience, relaxation
from solvers.opf.batch.limit_rows import LimitRows, has_reference, limited_phasor, row_times
from solvers.opf.batch.ports import inject, inverse_conjugate, port_flow
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Row, any_lane, conj, larger, spread, sqrt, squared

_TINY_SQUARE = 1e-24  # keeps the modulus of a phasor from being zero

_ADJOINT_DIVERGED = 4.0  # its squared change, relative to its squared size
_MAX_ADJOINT_ITERATIONS = 60


class Limited(NamedTuple):
    """What a limit bounds: `value = |phasor| * factor`."""

    limit: int
    phasor: Lanes
    factor: Lanes  # `|r·V|` for an apparent power, one over that for an unbalance, else 1
    value: Lanes
    by_reference: Lanes  # a change d of `r·V` changes the value by `Re(by_reference d)`


@step
def limited_quantity(limits: LimitRows, limit: int, flow: FlowState) -> Limited:
    """What a limit bounds, in this state of the network."""
    phasor = limited_phasor(limits, limit, flow.voltage, flow.adjustment)
    modulus = sqrt(squared(phasor) + _TINY_SQUARE)
    if not has_reference(limits, limit):
        return Limited(limit, phasor, spread(1.0), modulus, spread(0j))
    reference = row_times(limits, len(limits.bound) + limit, flow.voltage)
    is_power = limit < limits.first_unbalance
    factor = sqrt(squared(reference)) if is_power else 1.0 / sqrt(squared(reference))
    exponent = 1.0 if is_power else -1.0
    value = modulus * factor
    return Limited(limit, phasor, factor, value, conj(reference) * (exponent * value / squared(reference)))


@step
def _add_excess_by_voltage(limits: LimitRows, limited: Limited, flow: FlowState, by_node: Row) -> None:
    """Add the row c, for which a change of voltage dV changes a limit's excess by `Re(c·dV)`.

    With u the limited phasor `w·V`:  c = sign factor w conj(u) / |u| + by_reference r
    """
    limit = limited.limit
    weight_factor = limits.sign[limit] * flow.adjustment.per_bound[limits.group[limit]]
    by_phasor = conj(limited.phasor) * (weight_factor * limited.factor * limited.factor / limited.value)
    for entry in range(limits.start[limit], limits.start[limit + 1]):
        by_node[limits.column[entry]] += by_phasor * limits.weight[entry]
    for entry in range(limits.varying_start[limit], limits.varying_start[limit + 1]):
        column, partner = limits.varying_column[entry], limits.varying_partner[entry]
        weight = by_phasor * flow.adjustment.weight[entry]
        if limit < limits.first_reactive_band:
            by_node[column] += weight
        else:  # the reading of a reactive power is real, and has a voltage on each side of its weight
            by_node[column] -= 1j * conj(flow.voltage[partner]) * weight
            by_node[partner] += 1j * conj(weight * flow.voltage[column])
    if has_reference(limits, limit):
        row = len(limits.bound) + limit
        for entry in range(limits.start[row], limits.start[row + 1]):
            by_node[limits.column[entry]] += limited.by_reference * limits.weight[entry]


@outer_step
def iterate_adjoint(
    section: SectionArrays, limited: Limited, flow: FlowState, work: SweepScratch, adjoint: Row, tolerance: float
) -> None:
    """Improve a guess of a limit's adjoint A, `[node]`. `A / conj(V)` is its excess's gradient by the power fed in.

    A is the fixed point of `A = Zᵀ (c - conj(K A))`, with the c of `_add_excess_by_voltage`. It is iterated until
    its change is below `tolerance` times its size.
    """
    circuit, limits = section
    extent = circuit.factors.extent
    next_adjoint, coupling = work.adjoint_sum, work.feedback  # no sweep is under way
    for node in extent.passive:
        next_adjoint[node] = 0j
    for node in extent.nodes:
        inverse = inverse_conjugate(flow.voltage[node])
        coupling[node] = conj(flow.power[node]) * inverse * inverse

    share = relaxation(circuit.loop_gain)
    for _iteration in range(_MAX_ADJOINT_ITERATIONS * patience(circuit.loop_gain)):
        for node in extent.nodes:
            next_adjoint[node] = -conj(coupling[node] * adjoint[node])
        for port in extent.ports:
            _, feedback = port_flow(circuit.ports, port, flow.power[port], flow.voltage, adjoint)
            inject(circuit.ports, port, next_adjoint, -feedback)
        _add_excess_by_voltage(limits, limited, flow, next_adjoint)
        multiply_by_transposed_impedance(circuit, flow.adjustment.gain, next_adjoint, work.at_terminal)
        change = spread(0.0)
        size = spread(0.0)
        for node in extent.nodes:
            difference = next_adjoint[node] - adjoint[node]
            change = larger(change, squared(difference))
            size = larger(size, squared(next_adjoint[node]))
            adjoint[node] += difference * share
        if not any_lane((change > tolerance**2 * size) & (change < _ADJOINT_DIVERGED * size / share**2)):
            break


@step
def phasor_per_current(limits: LimitRows, limit: int, impedance: np.ndarray) -> complex:
    """`w·Z[:, k]`: how a limit's phasor responds to a current at node k alone, at the saved positions."""
    response = 0j
    for entry in range(limits.start[limit], limits.start[limit + 1]):
        response += limits.weight[entry] * impedance[limits.column[entry]]
    return response
