"""The power flow and its adjoint as fixed points, in lanes.

With Z the inverse of the admittance matrix without the slacks, the voltages satisfy `V = V0 + Z conj(S / V)`. The
adjoint `M = M0 - Zᵀ conj(M conj(S / V²))` gives the gradient of the import: `M / conj(V)` is its derivative by the
active power fed in at a node, plus j times that by the reactive power.
"""

import numpy as np

from networks.sections import Section
from solvers.opf.batch.factors import Factors, LimitRows, factorised
from solvers.simd.jit import kernel, step
from solvers.simd.lanes import (
    Lanes,
    Row,
    after,
    any_lane,
    complexes,
    conj,
    from_lanes,
    larger,
    real,
    scratch,
    spread,
    sqrt,
    squared,
    to_lanes,
    where,
)

_EXACT_PU = 1e-10
_MOST_SWEEPS = 120


@step
def over_conjugate(voltage: Lanes) -> Lanes:
    """`1 / conj(V)`."""
    return voltage * (1.0 / squared(voltage))


@step
def sweep(factors: Factors, power: Row, voltage: Row, adjoint: Row, work: Row) -> tuple[Lanes, Lanes]:
    """Advance both fixed points once. Gives the import, exact to second order, and the largest squared change.

    `work` holds three complex numbers for each node, and its first two rows must be zero; they are left so.
    """
    nodes = len(factors.inverse_pivot)
    current, back, drag = work, after(work, nodes), after(work, 2 * nodes)
    import_mw = spread(factors.no_load_import_mw)
    for node in range(nodes):
        inverse = over_conjugate(voltage[node])
        injected = conj(power[node]) * inverse
        pull = conj(injected * inverse * adjoint[node])
        import_mw += real(factors.no_load_adjoint[node] * injected)
        drag[node] = pull
        forward, backward = current[node] + injected, back[node] - pull
        for entry in range(factors.start[node], factors.start[node + 1]):
            current[factors.row[entry]] -= factors.lower[entry] * forward
            back[factors.row[entry]] -= factors.upper[entry] * backward
        current[node] = forward * factors.inverse_pivot[node]
        back[node] = backward * factors.inverse_pivot[node]
    change = spread(0.0)
    for node in range(nodes - 1, -1, -1):
        forward, backward = current[node], back[node]
        for entry in range(factors.start[node], factors.start[node + 1]):
            above = factors.row[entry]
            forward -= factors.upper[entry] * (voltage[above] - factors.no_load_voltage[above])
            backward -= factors.lower[entry] * (adjoint[above] - factors.no_load_adjoint[above])
        forward += factors.no_load_voltage[node]
        backward += factors.no_load_adjoint[node]
        moved = forward - voltage[node]
        import_mw -= real(drag[node] * moved)
        change = larger(change, larger(squared(moved), squared(backward - adjoint[node])))
        voltage[node], adjoint[node] = forward, backward
        current[node], back[node] = 0j, 0j
    return import_mw, change + 0.0 * import_mw  # NaN in any node shows in the change


@step
def restart(factors: Factors, voltage: Row, adjoint: Row, keep: Lanes) -> None:
    """Go back to the state without load, except in the lanes to keep."""
    for node in range(len(factors.inverse_pivot)):
        voltage[node] = where(keep, voltage[node], factors.no_load_voltage[node])
        adjoint[node] = where(keep, adjoint[node], factors.no_load_adjoint[node])


@step
def converge(factors: Factors, power: Row, voltage: Row, adjoint: Row, work: Row, wanted: Lanes) -> tuple[Lanes, Lanes]:
    """Sweep until the wanted lanes settle. Gives the import, and where it is valid."""
    for node in range(2 * len(factors.inverse_pivot)):
        work[node] = 0j
    import_mw, change = sweep(factors, power, voltage, adjoint, work)
    for count in range(_MOST_SWEEPS):
        # A lane that still jumps about after many sweeps has no solution to find.
        if not any_lane(wanted & (change > _EXACT_PU**2) & (change < (1e-4 if count > 12 else 1e6))):
            break
        import_mw, change = sweep(factors, power, voltage, adjoint, work)
    return import_mw, change < _EXACT_PU**2


@step
def solve_transposed(factors: Factors, vector: Row) -> None:
    """Multiply by Zᵀ in place."""
    nodes = len(factors.inverse_pivot)
    for node in range(nodes):
        for entry in range(factors.start[node], factors.start[node + 1]):
            vector[factors.row[entry]] -= factors.upper[entry] * vector[node]
    for node in range(nodes - 1, -1, -1):
        value = vector[node] * factors.inverse_pivot[node]
        for entry in range(factors.start[node], factors.start[node + 1]):
            value -= factors.lower[entry] * vector[factors.row[entry]]
        vector[node] = value


@step
def limited_phasor(limits: LimitRows, row: int, voltage: Row) -> Lanes:
    """The voltage or current that a limit bounds."""
    value = spread(0j)
    for entry in range(limits.start[row], limits.start[row + 1]):
        value += limits.weight[entry] * voltage[limits.column[entry]]
    return value


@step
def limited_square(limits: LimitRows, row: int, voltage: Row) -> Lanes:
    """The square of what a limit bounds."""
    if row < limits.kind_start[2]:
        return squared(voltage[limits.node[row]])
    value = squared(limited_phasor(limits, row, voltage))
    return value * squared(voltage[limits.node[row]]) if limits.kind_start[3] <= row < limits.kind_start[4] else value


@step
def limit_excess(limits: LimitRows, row: int, voltage: Row) -> Lanes:
    """Positive where a limit is broken."""
    return (sqrt(limited_square(limits, row, voltage)) - limits.bound[row]) * limits.sign[row]


@kernel
def _power_flows(factors: Factors, power: np.ndarray, voltages: np.ndarray, room: np.ndarray) -> None:
    nodes = len(factors.inverse_pivot)
    adjoint, everywhere = complexes(room, 0), spread(1.0) > 0.0
    for block in range(len(power)):
        voltage = complexes(voltages[block], 0)
        restart(factors, voltage, adjoint, ~everywhere)
        _, valid = converge(factors, complexes(power[block], 0), voltage, adjoint, after(adjoint, nodes), everywhere)
        for node in range(nodes):
            voltage[node] = where(valid, voltage[node], complex(np.nan, np.nan))


def power_flow(section: Section, injection_mva: np.ndarray) -> np.ndarray:
    """The voltages for injections `[..., node]`; NaN where the fixed point does not settle."""
    nodes = len(section.nodes)
    flat = injection_mva.reshape(-1, nodes).astype(complex)
    power = to_lanes(flat)
    voltages = np.empty_like(power)
    _power_flows(factorised(section).factors, power, voltages, scratch(8 * nodes))
    return np.ascontiguousarray(from_lanes(voltages, len(flat))).view(complex).reshape(injection_mva.shape)
