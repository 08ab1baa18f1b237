"""The network in one interval: its power flow and its limits.

Voltages are in rectangular coordinates, `V = e + jf`, so that every equation but a port's law is at most quadratic.
Numbers in brackets are the equations of docs/siting-methods.md.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.core as pyo

from networks.grid import NO_GROUP
from networks.sections import LimitKind, Section
from solvers.opf.definition.phasors import (
    Phasor,
    as_variable,
    power,
    product,
    squared,
    times_voltage,
    total,
    voltage_at,
)
from solvers.opf.definition.ports import add_ports, start_ports
from solvers.opf.definition.relays import add_relays, load_relays
from solvers.opf.problem.controls import SetPoint
from solvers.opf.problem.problems import Devices, Problems

Additions = dict[int, list[Phasor]]  # to the current that leaves each node, or to the phasor of each limit

# The balance of a node with a larger admittance is scaled down to this one. Otherwise very short branches would swamp
# the solver's tolerance.
_LARGEST_ADMITTANCE = 1e3
_NEUTRAL_PU = 0.1  # a node with less than this voltage at no load is a neutral


def variables_of(block: Any, set_point: SetPoint) -> Any:
    """One interval's variables for a set-point, by column."""
    return block.component(set_point.value)


def add_network(block: Any, problems: Problems) -> None:
    """One interval's set-points, power flow and limits. Every limit of the network is widened by `block.excess`."""
    section = problems.section
    block.e, block.f = pyo.Var(range(len(section.nodes))), pyo.Var(range(len(section.nodes)))
    block.import_mw = pyo.Var()
    block.excess = pyo.Var(bounds=(0, None))
    block.auxiliary = pyo.VarList()
    block.flow, block.limit = pyo.ConstraintList(), pyo.ConstraintList()

    given_mva = _add_set_points(block, problems)
    relay_currents, limit_changes = add_relays(block, section.relays)
    port_currents = add_ports(block, section, given_mva)
    add_power_flow(block, section, given_mva, _gathered([*relay_currents, *port_currents]))
    add_converter_limits(block, problems.devices)
    add_network_limits(block, section, _gathered(limit_changes), problems.max_import_mw)


def _gathered(additions: Iterable[tuple[int, Phasor]]) -> Additions:
    gathered: Additions = defaultdict(list)
    for index, phasor in additions:
        gathered[index].append(phasor)
    return gathered


def _add_set_points(block: Any, problems: Problems) -> list[Phasor]:
    """The variables of the set-points. Returns the power given to each port: the fixed power and the set-points."""
    section = problems.section
    ports = range(section.port_count)
    block.fixed_p, block.fixed_q = pyo.Var(ports), pyo.Var(ports)
    block.reduced_mvar_per_mw = pyo.Var(range(len(problems.connections(SetPoint.REDUCED_MW))))
    given = [[Phasor(block.fixed_p[port], block.fixed_q[port])] for port in ports]
    for set_point in SetPoint:
        connections = problems.connections(set_point).tolist()
        block.add_component(set_point.value, pyo.Var(range(len(connections))))
        for column, connection in enumerate(connections):
            share = variables_of(block, set_point)[column] / len(section.ports_of(connection))
            fed = Phasor(0, share) if set_point.is_reactive else Phasor(share, 0)
            if set_point is SetPoint.REDUCED_MW:
                fed = Phasor(share, share * block.reduced_mvar_per_mw[column])
            for port in section.ports_of(connection):
                given[port].append(fed)
    return [total(parts) for parts in given]


def add_power_flow(block: Any, section: Section, given_mva: list[Phasor], further_currents: Additions) -> None:
    """Power balance at every node (15, 16, 19, 20), fixed slack voltages (17, 18), held voltages, and the import.

    The balance is `V conj(Y V + further currents) = fixed power + set-points`, in MW and Mvar, with voltages in pu.
    """
    nodes = range(len(section.nodes))
    free_nodes, slack_nodes = nodes[: section.free_count], nodes[section.free_count :]
    sizes = np.maximum(np.abs(section.admittance.diagonal()) / _LARGEST_ADMITTANCE, 1).tolist()
    block.scaled_balances = []
    for node in free_nodes:
        current = total([times_voltage(block, section.admittance, node), *further_currents[node]])
        # A neutral has no power of its own, and V = 0 would balance that at any current. So its currents must balance.
        is_neutral = abs(section.no_load_voltage_pu[node]) < _NEUTRAL_PU
        leaving = current if is_neutral else power(voltage_at(block, node), current)
        active_balance = block.flow.add((leaving.real - given_mva[node].real) / sizes[node] == 0)
        if sizes[node] > 1 and not is_neutral:
            block.scaled_balances.append((active_balance, sizes[node]))
        block.flow.add((leaving.imag - given_mva[node].imag) / sizes[node] == 0)
    for node, vm_pu in zip(section.held_nodes.tolist(), section.held_vm_pu.tolist(), strict=True):
        block.flow.add(squared(voltage_at(block, node)) == vm_pu**2)

    supplied_mw = 0
    for slack in slack_nodes:
        block.e[slack].fix(float(section.no_load_voltage_pu[slack].real))
        block.f[slack].fix(float(section.no_load_voltage_pu[slack].imag))
        current = total([times_voltage(block, section.admittance, slack, section.free_count), *further_currents[slack]])
        supplied_mw += power(voltage_at(block, slack), current).real - given_mva[slack].real
    supplied_mw -= _source_losses_mw(block, section)
    # The slacks' power is counted from its value at no load, because other sections share them.
    block.flow.add(block.import_mw == section.no_load_import_mw + supplied_mw - _supplied_at_no_load_mw(section))


def solved_import_mw(block: Any) -> float:
    """The import of a solved interval, with the power that its balances still miss.

    A balance that was scaled down can miss some watts within the solver's tolerance. They too come from the slacks.
    """
    missing_mw = sum(size * pyo.value(balance.body) for balance, size in block.scaled_balances)
    return float(block.import_mw.value + missing_mw)


def _source_losses_mw(block: Any, section: Section) -> Any:
    """`conj(drop) · G drop` in the impedance of the source, which lies before the meter."""
    if section.source is None:
        return 0
    ends = zip(section.source.slacks.tolist(), section.source.terminals.tolist(), strict=True)
    drops = [as_variable(block, Phasor(block.e[a] - block.e[b], block.f[a] - block.f[b])) for a, b in ends]
    currents = [total(map(product, row, drops)) for row in section.source.conductance.tolist()]
    return total(map(power, drops, currents)).real


def add_converter_limits(block: Any, devices: Devices) -> None:
    """Apparent power within the rating (22, 23). Where the active power is given, this is a bound on Q instead."""
    block.converter = pyo.ConstraintList()
    for device in np.flatnonzero(devices.on_circle).tolist():
        apparent_squared = block.p_mw[device] ** 2 + block.q_mvar[device] ** 2
        block.converter.add(apparent_squared / float(devices.rating_mva[device]) ** 2 <= 1)


def add_network_limits(block: Any, section: Section, changes: Additions, max_import_mw: float) -> None:
    """Voltage band (24), line currents (25), transformer powers (21), unbalance and import (26), widened by `excess`.

    A limit `|x| <= bound` is written as `(|x|² - bound²) / (2 bound) <= excess`, which near the bound is `|x| - bound`.
    A rating's factor multiplies both the bound and the excess. For an unbalance, the bound is multiplied by the voltage
    of the positive sequence.
    """
    limits = section.limits
    block.rating_squared = pyo.Var(range(limits.rating_group.max(initial=NO_GROUP) + 1))
    for row, (kind, bound) in enumerate(zip(limits.kind, limits.bound.tolist(), strict=True)):
        limited = total([times_voltage(block, limits.weights, row), *changes[row]])
        reference = times_voltage(block, limits.reference, row)
        if kind == LimitKind.POWER:
            limited = power(reference, limited)
        if kind >= LimitKind.CURRENT:
            limited = as_variable(block, limited)
        group = int(limits.rating_group[row])
        factor_squared = 1 if group == NO_GROUP else block.rating_squared[group]
        bound_squared = bound**2 * (squared(reference) if kind == LimitKind.UNBALANCE else factor_squared)
        sign = -1 if kind == LimitKind.MIN_VOLTAGE else 1
        block.limit.add(sign * (squared(limited) - bound_squared) / (2 * bound) <= block.excess * factor_squared)
    if np.isfinite(max_import_mw):
        block.limit.add(block.import_mw <= max_import_mw + block.excess)


def load_network(block: Any, problem: Problems, t: int) -> None:
    """Put interval t of a single problem into its block, and start from the voltages at no load."""
    section = problem.section
    for node, voltage_pu in enumerate(section.no_load_voltage_pu.tolist()):
        block.e[node].value, block.f[node].value = voltage_pu.real, voltage_pu.imag
    for port, power_mva in enumerate(problem.injection_mva[0, t].tolist()):
        block.fixed_p[port].fix(power_mva.real)
        block.fixed_q[port].fix(power_mva.imag)
    for column, variable in block.reduced_mvar_per_mw.items():
        variable.fix(float(np.asarray(problem.mva_per_unit(SetPoint.REDUCED_MW))[0, t, column].imag))
    for group, variable in block.rating_squared.items():
        variable.fix(1.0 if problem.rating_factor is None else float(problem.rating_factor[0, t, group] ** 2))
    band_pu = None if problem.band_pu is None else problem.band_pu[0, t]
    load_relays(block, section.relays, problem.positions()[0, t], band_pu)
    start_ports(block, section)


def _supplied_at_no_load_mw(section: Section) -> float:
    """The part of the slacks' power that the voltages of the free nodes account for, at no load."""
    free, voltage_pu = section.free_count, section.no_load_voltage_pu
    current = section.admittance[free:, :free] @ voltage_pu[:free]
    return float((voltage_pu[free:] * np.conj(current)).real.sum())
