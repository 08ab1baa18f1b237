"""The power flow and its adjoint, both solved as fixed points. See "The power flow" in docs/batch-engine.md.

S is the power fed in at each node, in MVA, and Z is the inverse of the admittance matrix without the slacks:

    current     I = conj(S / V)
    voltage     V = V0 + Z I
    coupling    K = conj(S / V²)                a change of voltage dV changes the current by -K conj(dV)
    adjoint     M = M0 - Zᵀ conj(K M)
    import      P = P0 + Re(M0·I)
    gradient    dP/dp + j dP/dq = M / conj(V)   by the active and the reactive power fed in at each node
"""

from typing import NamedTuple

import numpy as np

from networks.sections import Section
from solvers.opf.batch.factors import Factors, factorised
from solvers.simd.jit import kernel, step
from solvers.simd.lanes import (
    Lanes,
    Mask,
    Row,
    all_lanes,
    any_lane,
    complexes,
    conj,
    from_lanes,
    larger,
    no_lanes,
    real,
    reals,
    scratch,
    spread,
    squared,
    take_complexes,
    to_lanes,
    where,
)

_TOLERANCE_PU = 1e-10
_MAX_SWEEPS = 120

# A lane has no power flow if the squared change in a sweep is huge, or is still large after the early sweeps.
_EARLY_SWEEPS = 12
_DIVERGED_EARLY = 1e6
_DIVERGED_LATE = 1e-4

SWEEP_ITEMS_PER_NODE = 6  # the real items that `take_sweep_scratch` takes


class FlowState(NamedTuple):
    """The network in one interval. Each row is `[node]` and complex."""

    power: Row  # S
    voltage: Row  # V
    adjoint: Row  # M


class SweepScratch(NamedTuple):
    """Each row is `[node]` and complex. The two sums must be zero before a sweep, which leaves them zero again."""

    voltage_sum: Row  # what the triangular solves have gathered for V
    adjoint_sum: Row  # the same for M
    feedback: Row  # conj(K M)


@step
def take_sweep_scratch(memory: Row, nodes: int) -> tuple[SweepScratch, Row]:
    """Carve the scratch off the front of `memory`. Returns it and the rest."""
    voltage_sum, memory = take_complexes(memory, nodes)
    adjoint_sum, memory = take_complexes(memory, nodes)
    feedback, memory = take_complexes(memory, nodes)
    return SweepScratch(voltage_sum, adjoint_sum, feedback), memory


@step
def clear_sums(work: SweepScratch, nodes: int) -> None:
    """Make the scratch ready for a first sweep."""
    for node in range(nodes):
        work.voltage_sum[node] = 0j
        work.adjoint_sum[node] = 0j


@step
def inverse_conjugate(voltage: Lanes) -> Lanes:
    """`1 / conj(V)`."""
    return voltage * (1.0 / squared(voltage))


@step
def sweep(factors: Factors, state: FlowState, work: SweepScratch) -> tuple[Lanes, Lanes]:
    """Advance the fixed points of the voltage and of the adjoint by one iteration, in place.

    With `Y = L D U`, the product with Z is a forward pass through L and a backward pass through U. The product with
    Zᵀ swaps L and U, so both share the two passes.

    Returns the import in MW, and the largest squared change of any voltage or adjoint. The import is
    `P0 + Re(M0·I) - Re(conj(K M)·dV)`, with dV the change of the voltage. The last term corrects for the currents
    being those of the old voltages, so that the error is of second order in dV.
    """
    nodes = len(factors.inverse_pivot)
    import_mw = spread(factors.no_load_import_mw)
    for node in range(nodes):
        inverse = inverse_conjugate(state.voltage[node])
        current = conj(state.power[node]) * inverse
        feedback = conj(current * inverse * state.adjoint[node])
        import_mw += real(factors.no_load_adjoint[node] * current)
        work.feedback[node] = feedback
        voltage_sum = work.voltage_sum[node] + current
        adjoint_sum = work.adjoint_sum[node] - feedback
        for entry in range(factors.start[node], factors.start[node + 1]):
            work.voltage_sum[factors.row[entry]] -= factors.lower[entry] * voltage_sum
            work.adjoint_sum[factors.row[entry]] -= factors.upper[entry] * adjoint_sum
        work.voltage_sum[node] = voltage_sum * factors.inverse_pivot[node]
        work.adjoint_sum[node] = adjoint_sum * factors.inverse_pivot[node]

    squared_change = spread(0.0)
    for node in range(nodes - 1, -1, -1):
        voltage = work.voltage_sum[node]
        adjoint = work.adjoint_sum[node]
        for entry in range(factors.start[node], factors.start[node + 1]):
            later = factors.row[entry]
            voltage -= factors.upper[entry] * (state.voltage[later] - factors.no_load_voltage[later])
            adjoint -= factors.lower[entry] * (state.adjoint[later] - factors.no_load_adjoint[later])
        voltage += factors.no_load_voltage[node]
        adjoint += factors.no_load_adjoint[node]
        voltage_change = voltage - state.voltage[node]
        import_mw -= real(work.feedback[node] * voltage_change)
        change_here = larger(squared(voltage_change), squared(adjoint - state.adjoint[node]))
        squared_change = larger(squared_change, change_here)
        state.voltage[node] = voltage
        state.adjoint[node] = adjoint
        work.voltage_sum[node] = 0j
        work.adjoint_sum[node] = 0j

    # `larger` can drop a NaN, but the import sums over all nodes and keeps it.
    nan_if_diverged = 0.0 * import_mw
    return import_mw, squared_change + nan_if_diverged


@step
def reset_to_no_load(factors: Factors, state: FlowState, keep: Mask) -> None:
    """Set the voltage and the adjoint to those without load, except in the lanes to keep."""
    for node in range(len(factors.inverse_pivot)):
        state.voltage[node] = where(keep, state.voltage[node], factors.no_load_voltage[node])
        state.adjoint[node] = where(keep, state.adjoint[node], factors.no_load_adjoint[node])


@step
def converge(factors: Factors, state: FlowState, work: SweepScratch, wanted: Mask) -> tuple[Lanes, Mask]:
    """Sweep from the present state until each wanted lane has converged or diverged.

    Returns the import in MW, and the lanes that converged.
    """
    clear_sums(work, len(factors.inverse_pivot))
    import_mw, squared_change = sweep(factors, state, work)
    for sweeps in range(_MAX_SWEEPS):
        diverged_above = _DIVERGED_LATE if sweeps > _EARLY_SWEEPS else _DIVERGED_EARLY
        converging = (squared_change > _TOLERANCE_PU**2) & (squared_change < diverged_above)
        if not any_lane(wanted & converging):
            break
        import_mw, squared_change = sweep(factors, state, work)
    return import_mw, squared_change < _TOLERANCE_PU**2


@step
def multiply_by_transposed_impedance(factors: Factors, vector: Row) -> None:
    """Replace a complex `[node]` row by its product with Zᵀ."""
    nodes = len(factors.inverse_pivot)
    for node in range(nodes):
        for entry in range(factors.start[node], factors.start[node + 1]):
            vector[factors.row[entry]] -= factors.upper[entry] * vector[node]
    for node in range(nodes - 1, -1, -1):
        value = vector[node] * factors.inverse_pivot[node]
        for entry in range(factors.start[node], factors.start[node + 1]):
            value -= factors.lower[entry] * vector[factors.row[entry]]
        vector[node] = value


@kernel
def _solve_power_flows(factors: Factors, power: np.ndarray, voltage: np.ndarray, memory: np.ndarray) -> None:
    """Fill `voltage` for the given `power`. Both are `[block, node, lane]` and complex."""
    nodes = len(factors.inverse_pivot)
    work, rest = take_sweep_scratch(reals(memory), nodes)
    adjoint, _ = take_complexes(rest, nodes)
    for block in range(len(power)):
        state = FlowState(complexes(power[block]), complexes(voltage[block]), adjoint)
        reset_to_no_load(factors, state, no_lanes())
        _, converged = converge(factors, state, work, all_lanes())
        for node in range(nodes):
            state.voltage[node] = where(converged, state.voltage[node], complex(np.nan, np.nan))


def power_flow(section: Section, injection_mva: np.ndarray) -> np.ndarray:
    """The complex voltages in pu, `[..., node]`, for the power fed in at each node, `[..., node]`.

    All voltages of a power flow that does not converge are NaN.
    """
    nodes = len(section.nodes)
    by_problem = injection_mva.reshape(-1, nodes).astype(complex)
    power = to_lanes(by_problem)
    voltage = np.empty_like(power)
    adjoint_items = 2 * nodes
    memory = scratch(SWEEP_ITEMS_PER_NODE * nodes + adjoint_items)
    _solve_power_flows(factorised(section).arrays.factors, power, voltage, memory)
    real_and_imaginary = np.ascontiguousarray(from_lanes(voltage, len(by_problem)))
    return real_and_imaginary.view(complex).reshape(injection_mva.shape)
