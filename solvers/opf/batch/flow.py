"""The power flow and its adjoint, both solved as fixed points. See "The power flow" in docs/batch-engine.md.

S is the power fed in at each node, in MVA, and Z is the inverse of the admittance matrix without the slacks:

    current     I = conj(S / V)
    voltage     V = V0 + Z I
    coupling    K = conj(S / V²)                a change of voltage dV changes the current by -K conj(dV)
    adjoint     M = M0 - Zᵀ conj(K M)
    import      P = P0 + Re(M0·I)
    gradient    dP/dp + j dP/dq = M / conj(V)   by the active and the reactive power fed in at each node

`solvers.opf.batch.ports` adds the currents of the further ports, and `solvers.opf.batch.adjustment` those of relays.
"""

from typing import NamedTuple

import numpy as np

from networks.sections import Section
from solvers.opf.batch.adjustment import Adjustment, Sizes, add_relay_currents, take_adjustment
from solvers.opf.batch.factors import Circuit, Factors, Source, factorised
from solvers.opf.batch.ports import across, inject, inverse_conjugate, port_flow
from solvers.simd.jit import kernel, step
from solvers.simd.lanes import (
    WIDTH,
    Lanes,
    Mask,
    Row,
    all_lanes,
    any_lane,
    complexes,
    conj,
    dot,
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
# A change that stops falling below this is only rounding, as in a delta zone that has hardly any path to earth.
_ROUNDING_PU = 1e-8
_NO_FALL = 0.9  # of the squared change
_MAX_SWEEPS = 120

# A lane has no power flow if the squared change in a sweep is huge, or is still large after the early sweeps.
_EARLY_SWEEPS = 12
_DIVERGED_EARLY = 1e6
_DIVERGED_LATE = 1e-4

SWEEP_ITEMS_PER_PORT = 14  # `take_sweep_scratch` takes at most this many real items


class FlowState(NamedTuple):
    """The network in one interval. The three rows are complex."""

    power: Row  # [port]: S, as given
    voltage: Row  # [node]: V
    adjoint: Row  # [node]: M
    adjustment: Adjustment


class SweepScratch(NamedTuple):
    """Each row is complex. The two sums must be zero before a sweep, which leaves them zero again."""

    voltage_sum: Row  # [node]: what the triangular solves have gathered for V
    adjoint_sum: Row  # [node]: the same for M
    feedback: Row  # [port]: conj(K M)
    at_terminal: Row  # [terminal]
    source_feedback: Row  # [phase of the source]
    voltage_before: Row  # [node]: these two only where the sweeps are relaxed
    adjoint_before: Row


@step
def take_sweep_scratch(memory: Row, sizes: Sizes) -> tuple[SweepScratch, Row]:
    """Carve the scratch off the front of `memory`. Returns it and the rest."""
    voltage_sum, memory = take_complexes(memory, sizes.nodes)
    adjoint_sum, memory = take_complexes(memory, sizes.nodes)
    feedback, memory = take_complexes(memory, sizes.ports)
    at_terminal, memory = take_complexes(memory, sizes.terminals)
    source_feedback, memory = take_complexes(memory, sizes.nodes)
    voltage_before, memory = take_complexes(memory, sizes.nodes)
    adjoint_before, memory = take_complexes(memory, sizes.nodes)
    return SweepScratch(
        voltage_sum, adjoint_sum, feedback, at_terminal, source_feedback, voltage_before, adjoint_before
    ), memory


@step
def clear_sums(work: SweepScratch, factors: Factors) -> None:
    """Make the scratch ready for a first sweep."""
    for node in factors.extent.nodes:
        work.voltage_sum[node] = 0j
        work.adjoint_sum[node] = 0j


@step
def relaxation(loop_gain: float) -> float:
    """The share of each sweep's change that is taken. A steep law would make whole changes overshoot ever more."""
    return 2.0 / (2.0 + loop_gain)


@step
def patience(loop_gain: float) -> int:
    """How many times as many sweeps a relaxed iteration may take."""
    return int(1.9 + loop_gain)


@step
def sweep(circuit: Circuit, state: FlowState, work: SweepScratch) -> tuple[Lanes, Lanes]:
    """Advance the fixed points of the voltage and of the adjoint by one iteration, in place.

    With `Y = L D U`, the product with Z is a forward pass through L and a backward pass through U. The product with
    Zᵀ swaps L and U, so both share the two passes. They leave the passive nodes out.

    Returns the import in MW, and the largest squared change of any voltage or adjoint. The import is
    `P0 + Re(M0·I) - Re(conj(K M)·dV)`, with dV the change of the voltage. The last term corrects for the currents
    being those of the old voltages, so that the error is of second order in dV.
    """
    factors, ports, extent = circuit.factors, circuit.ports, circuit.factors.extent
    import_mw = spread(factors.no_load_import_mw)
    for port in extent.ports:
        current, feedback = port_flow(ports, port, state.power[port], state.voltage, state.adjoint)
        inject(ports, port, work.voltage_sum, current)
        inject(ports, port, work.adjoint_sum, -feedback)
        work.feedback[port] = feedback
        import_mw += real(circuit.import_per_current[port] * current + feedback * across(ports, port, state.voltage))
    import_mw += _start_source_losses(circuit.source, state.voltage, work)
    if circuit.loop_gain > 0:
        for node in extent.nodes:
            work.voltage_before[node] = state.voltage[node]
            work.adjoint_before[node] = state.adjoint[node]

    for node in extent.nodes:
        voltage_sum = work.voltage_sum[node]
        adjoint_sum = work.adjoint_sum[node]
        if extent.is_fed[node]:
            inverse = inverse_conjugate(state.voltage[node])
            current = conj(state.power[node]) * inverse
            feedback = conj(current * inverse * state.adjoint[node])
            import_mw += real(factors.no_load_adjoint[node] * current)
            work.feedback[node] = feedback
            voltage_sum += current
            adjoint_sum -= feedback
        for entry in range(factors.start[node], factors.start[node + 1]):
            work.voltage_sum[factors.row[entry]] -= factors.lower[entry] * voltage_sum
            work.adjoint_sum[factors.row[entry]] -= factors.upper[entry] * adjoint_sum
        work.voltage_sum[node] = voltage_sum * factors.inverse_pivot[node]
        work.adjoint_sum[node] = adjoint_sum * factors.inverse_pivot[node]
    if circuit.sizes.terminals:
        import_mw += _correct_for_relays(circuit, state.adjustment.gain, work)

    squared_change = spread(0.0)
    for place in range(len(extent.nodes) - 1, -1, -1):
        node = extent.nodes[place]
        voltage = work.voltage_sum[node]
        adjoint = work.adjoint_sum[node]
        for entry in range(factors.start[node], factors.start[node + 1]):
            later = factors.row[entry]
            voltage -= factors.upper[entry] * (state.voltage[later] - factors.no_load_voltage[later])
            adjoint -= factors.lower[entry] * (state.adjoint[later] - factors.no_load_adjoint[later])
        voltage += factors.no_load_voltage[node]
        adjoint += factors.no_load_adjoint[node]
        voltage_change = voltage - state.voltage[node]
        if extent.is_fed[node]:
            import_mw -= real(work.feedback[node] * voltage_change)
        change_here = larger(squared(voltage_change), squared(adjoint - state.adjoint[node]))
        squared_change = larger(squared_change, change_here)
        state.voltage[node] = voltage
        state.adjoint[node] = adjoint
        work.voltage_sum[node] = 0j
        work.adjoint_sum[node] = 0j

    for port in extent.ports:
        import_mw -= real(work.feedback[port] * across(ports, port, state.voltage))
    for phase in range(len(circuit.source.conductance)):
        import_mw -= real(work.source_feedback[phase] * _drop_pu(circuit.source, phase, state.voltage))
    if circuit.loop_gain > 0:
        kept = 1.0 - relaxation(circuit.loop_gain)
        for node in extent.nodes:
            state.voltage[node] += (work.voltage_before[node] - state.voltage[node]) * kept
            state.adjoint[node] += (work.adjoint_before[node] - state.adjoint[node]) * kept

    # `larger` can drop a NaN, but the import sums over all nodes and keeps it.
    nan_if_diverged = 0.0 * import_mw
    return import_mw, squared_change + nan_if_diverged


@step
def _drop_pu(source: Source, phase: int, voltage: Row) -> Lanes:
    return voltage[source.node[0, phase]] - voltage[source.node[1, phase]]


@step
def _start_source_losses(source: Source, voltage: Row, work: SweepScratch) -> Lanes:
    """Take the losses in the source's impedance out of the adjoint. Returns them, at the old voltages.

    They are `L = conj(d)·G d` at the old drops d. To first order they are `Re(2 conj(G d)·new d) - L` at the new ones.
    """
    losses_mw = spread(0.0)
    for phase in range(len(source.conductance)):
        current = spread(0j)
        for other in range(len(source.conductance)):
            current += source.conductance[phase, other] * _drop_pu(source, other, voltage)
        losses_mw += dot(current, _drop_pu(source, phase, voltage))
        work.source_feedback[phase] = 2.0 * conj(current)
        work.adjoint_sum[source.node[1, phase]] += work.source_feedback[phase]
    return losses_mw


@step
def _correct_for_relays(circuit: Circuit, gain: Row, work: SweepScratch) -> Lanes:
    """Add the relays' currents to both sums. Returns their share of the import, in MW."""
    paths = circuit.paths
    import_mva = spread(0j)
    for side in range(1, -1, -1):
        for terminal in range(circuit.sizes.terminals):
            work.at_terminal[terminal] = paths.no_load[side, terminal]
        sums = work.adjoint_sum if side else work.voltage_sum
        import_mva = add_relay_currents(paths, circuit.factors.inverse_pivot, gain, side, sums, work.at_terminal)
    return real(import_mva)


@step
def reset_to_no_load(factors: Factors, state: FlowState, keep: Mask) -> None:
    """Set the voltage and the adjoint of the swept nodes to those without load, except in the lanes to keep."""
    for node in factors.extent.nodes:
        state.voltage[node] = where(keep, state.voltage[node], factors.no_load_voltage[node])
        state.adjoint[node] = where(keep, state.adjoint[node], factors.no_load_adjoint[node])


@step
def set_passive_voltages(factors: Factors, voltage: Row, converged: Mask) -> None:
    """Finish the backward pass, for the voltages alone. Lanes that have not converged get those without load."""
    passive = factors.extent.passive
    for place in range(len(passive) - 1, -1, -1):
        node = passive[place]
        rise = spread(0j)
        for entry in range(factors.start[node], factors.start[node + 1]):
            later = factors.row[entry]
            rise -= factors.upper[entry] * (voltage[later] - factors.no_load_voltage[later])
        voltage[node] = where(converged, rise, 0j) + factors.no_load_voltage[node]


@step
def converge(
    circuit: Circuit, state: FlowState, work: SweepScratch, wanted: Mask, tolerance_pu: float
) -> tuple[Lanes, Mask]:
    """Sweep from the present state until each wanted lane has converged or diverged.

    Returns the import in MW, and the lanes that converged. Passive nodes get their voltage, but no adjoint.
    """
    clear_sums(work, circuit.factors)
    import_mw = squared_change = spread(0.0)
    converged = is_rounding = no_lanes()
    for sweeps in range(_MAX_SWEEPS * patience(circuit.loop_gain)):
        change_before = squared_change
        import_mw, squared_change = sweep(circuit, state, work)
        is_late = sweeps > _EARLY_SWEEPS * patience(circuit.loop_gain)
        if is_late:
            is_rounding |= squared_change > _NO_FALL * change_before
            is_rounding &= squared_change < _ROUNDING_PU**2
        converged = is_rounding | (squared_change < tolerance_pu**2)
        if not any_lane(wanted & ~converged & (squared_change < (_DIVERGED_LATE if is_late else _DIVERGED_EARLY))):
            break
    set_passive_voltages(circuit.factors, state.voltage, converged)
    return import_mw, converged


@step
def multiply_by_transposed_impedance(circuit: Circuit, gain: Row, vector: Row, at_terminal: Row) -> None:
    """Replace a complex `[node]` row by its product with Zᵀ, at the positions that `gain` stands for.

    The row may have items at passive nodes, but the product is left at zero there. `at_terminal` is scratch.
    """
    factors, swept = circuit.factors, circuit.factors.extent.nodes
    for node in factors.extent.passive:
        if any_lane(squared(vector[node]) > 0.0):
            for entry in range(factors.start[node], factors.start[node + 1]):
                vector[factors.row[entry]] -= factors.upper[entry] * vector[node]
            vector[node] = 0j
    for node in swept:
        for entry in range(factors.start[node], factors.start[node + 1]):
            vector[factors.row[entry]] -= factors.upper[entry] * vector[node]
        vector[node] *= factors.inverse_pivot[node]
    for terminal in range(circuit.sizes.terminals):
        at_terminal[terminal] = 0j
    add_relay_currents(circuit.paths, factors.inverse_pivot, gain, 1, vector, at_terminal)
    for place in range(len(swept) - 1, -1, -1):
        node = swept[place]
        value = vector[node]
        for entry in range(factors.start[node], factors.start[node + 1]):
            value -= factors.lower[entry] * vector[factors.row[entry]]
        vector[node] = value


class _Flows(NamedTuple):
    """The arrays of `_solve_power_flows`. Each is `[block, item, lane]`."""

    power: np.ndarray
    adjustment: np.ndarray
    voltage: np.ndarray
    import_mw: np.ndarray


@kernel
def _solve_power_flows(circuit: Circuit, flows: _Flows, memory: np.ndarray) -> None:
    """Fill in the voltages and the import."""
    sizes = circuit.sizes
    work, rest = take_sweep_scratch(reals(memory), sizes)
    adjoint, _ = take_complexes(rest, sizes.nodes)
    for block in range(len(flows.power)):
        adjustment, _ = take_adjustment(reals(flows.adjustment[block]), sizes)
        state = FlowState(complexes(flows.power[block]), complexes(flows.voltage[block]), adjoint, adjustment)
        reset_to_no_load(circuit.factors, state, no_lanes())
        import_mw, converged = converge(circuit, state, work, all_lanes(), _TOLERANCE_PU)
        reals(flows.import_mw)[block] = where(converged, import_mw, np.nan)
        for node in range(sizes.nodes):
            state.voltage[node] = where(converged, state.voltage[node], complex(np.nan, np.nan))


def flow_and_import(
    section: Section, injection_mva: np.ndarray, position: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The voltages of `power_flow`, and the import in MW, `[...]`."""
    network, leading_shape = factorised(section), injection_mva.shape[:-1]
    sizes = network.sizes
    by_problem = injection_mva.reshape(-1, sizes.ports).astype(complex, copy=False)
    count = len(by_problem)
    if position is not None:
        position = np.broadcast_to(position, (*leading_shape, sizes.relays)).reshape(count, 1, sizes.relays)
    power = to_lanes(by_problem)
    flows = _Flows(
        power=power,
        adjustment=network.adjustments((count, 1), position),
        voltage=np.empty((len(power), 2 * sizes.nodes, WIDTH)),
        import_mw=np.empty((len(power), 1, WIDTH)),
    )
    adjoint_items = 2 * sizes.nodes
    memory = scratch(SWEEP_ITEMS_PER_PORT * sizes.ports + adjoint_items)
    _solve_power_flows(network.arrays(by_problem, controlled=np.zeros(0, dtype=int)).circuit, flows, memory)
    real_and_imaginary = np.ascontiguousarray(from_lanes(flows.voltage, count))
    voltage_pu = real_and_imaginary.view(complex).reshape(*leading_shape, sizes.nodes)
    return voltage_pu, from_lanes(flows.import_mw, count).reshape(leading_shape)


def power_flow(section: Section, injection_mva: np.ndarray, position: np.ndarray | None = None) -> np.ndarray:
    """The complex voltages in pu, `[..., node]`, for the power given to each port, `[..., port]`.

    The relays stay at `position`, `[..., relay]`, or else at their saved positions. All voltages of a power flow that
    does not converge are NaN.
    """
    return flow_and_import(section, injection_mva, position)[0]
