"""From a `Circuit` to a `Grid`.

The grid has the circuit's nodes, injections and regulators in their order, and after its nodes the slacks.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from networks.errors import NetworkError
from networks.grid import BranchEnds, Grid, Injections, UnbalanceLimits, VoltageBands
from networks.limits import StudyLimits, tighter_limit
from networks.ports import CONSTANT_POWER, EARTH, Ports, VoltageLaw
from networks.three_phase.circuit import Circuit, Port
from networks.three_phase.gauges import CurrentGauges, current_gauges, unbalance_gauges, voltage_gauges
from networks.three_phase.relays import relay_of
from networks.three_phase.sites import ports_of_site
from networks.three_phase.sources import with_sources

LoadModel = Literal["file", "constant_power"]
TapControl = Literal["file", "fixed"]

_NO_STUDY_LIMITS = StudyLimits(None, None, None, own_limits=True)
_Feed = tuple[Sequence[Port], VoltageLaw]


def grid_from_circuit(
    circuit: Circuit,
    limits: StudyLimits = _NO_STUDY_LIMITS,
    *,
    max_unbalance_percent: float | None = None,
    load_model: LoadModel = "file",
    tap_control: TapControl = "file",
    sites: Iterable[str] = (),
) -> Grid:
    """The circuit as arrays. The keys of `node_of_bus` are these sites, and its values are their connections."""
    admittance, source, slack_voltage_pu = with_sources(circuit)
    node_count = admittance.shape[0]
    min_vm_pu, max_vm_pu, bands, band_notes = _voltage_limits(circuit, limits, node_count)
    rated = current_gauges(circuit)
    ends, rating_notes = _branch_ends(circuit, rated, limits, node_count)
    regulators = circuit.regulators if tap_control == "file" else ()
    grid = Grid(
        admittance=admittance,
        slack_nodes=source.slacks,
        slack_voltage_pu=slack_voltage_pu,
        node_of_bus={},
        node_label=_node_labels(circuit),
        min_vm_pu=min_vm_pu,
        max_vm_pu=max_vm_pu,
        ends=ends,
        injections=_injections(circuit),
        notes=(*circuit.notes, *band_notes, *rating_notes),
        relays=tuple(relay_of(circuit, regulator, rated.conductor) for regulator in regulators),
        voltage_bands=bands,
        unbalance=_unbalance(circuit, max_unbalance_percent, node_count),
        source=source,
    )
    return with_sites(grid, circuit, sites, load_model)


def with_sites(grid: Grid, circuit: Circuit, sites: Iterable[str], load_model: LoadModel) -> Grid:
    """The same grid with other sites, which is quick. Only its further connections are numbered anew."""
    sites = list(sites)
    feeds: list[_Feed] = [
        (injection.ports, injection.law if load_model == "file" else CONSTANT_POWER) for injection in circuit.injections
    ]
    feeds += [(ports_of_site(circuit, site), CONSTANT_POWER) for site in sites]
    ports, connections = _connections(feeds, grid.admittance.shape[0])
    of_injections, of_sites = connections[: len(circuit.injections)], connections[len(circuit.injections) :]
    connection_of_site: dict[Any, int] = dict(zip(sites, of_sites, strict=True))
    injections = replace(grid.injections, connection=np.array(of_injections, dtype=int))
    return replace(grid, ports=ports, injections=injections, node_of_bus=connection_of_site)


def _connections(feeds: Sequence[_Feed], node_count: int) -> tuple[Ports, list[int]]:
    """The fewest further ports and groups that serve these elements, and the connection of each element."""
    further: dict[tuple[int, int, VoltageLaw], int] = {}

    def number_of(node: int, other: int, law: VoltageLaw) -> int:
        if other == EARTH and law is CONSTANT_POWER:
            return node
        return further.setdefault((node, other, law), node_count + len(further))

    members = [tuple(number_of(node, other, law) for node, other in ports) for ports, law in feeds]
    groups = dict.fromkeys(group for group in members if len(group) > 1)
    number_of_group = {group: node_count + len(further) + place for place, group in enumerate(groups)}
    ports = Ports(
        node=np.array([node for node, _, _ in further], dtype=int),
        other_node=np.array([other for _, other, _ in further], dtype=int),
        law=tuple(law for _, _, law in further),
        groups=tuple(groups),
    )
    return ports, [number_of_group.get(group, group[0]) for group in members]


def _node_labels(circuit: Circuit) -> tuple[str, ...]:
    """A node is named for the voltage that is limited there."""
    labels = [f"inner node {node}" for node in range(len(circuit.base_kv))]
    for node, (bus, _) in circuit.conductor_of_node.items():
        labels[node] = f"{bus.label} {circuit.phase_label(node)}"
    gauges = voltage_gauges(circuit)
    for node, label in zip(gauges.node[::-1], gauges.label[::-1], strict=True):
        labels[node] = label
    slacks = [f"{source.label} phase {phase + 1}" for source in circuit.sources for phase in range(len(source.nodes))]
    return (*labels, *slacks)


def _with_slacks(weights: csr_array, node_count: int) -> csr_array:
    return csr_array((weights.data, weights.indices, weights.indptr), shape=(weights.shape[0], node_count))


def _voltage_limits(
    circuit: Circuit, limits: StudyLimits, node_count: int
) -> tuple[np.ndarray, np.ndarray, VoltageBands | None, list[str]]:
    """The band of each node to earth, the bands between two nodes, and notes on where they come from."""
    gauges = voltage_gauges(circuit)
    labels = [bus.label for bus in gauges.bus]
    own_pu = np.array([(bus.min_vm_pu, bus.max_vm_pu) for bus in gauges.bus]).reshape(-1, 2)
    own_pu = np.where(limits.own_limits, own_pu, np.nan)
    lowest_pu, min_notes = tighter_limit("min_vm_pu", limits.min_vm_pu, own_pu[:, 0], labels)
    highest_pu, max_notes = tighter_limit("max_vm_pu", limits.max_vm_pu, own_pu[:, 1], labels)
    for row in np.flatnonzero(lowest_pu >= highest_pu)[:1]:
        raise NetworkError(
            f"the voltage band of {labels[row]} is empty: {lowest_pu[row]:g} to {highest_pu[row]:g} pu. "
            "Widen the study's band, or set network.own_limits = false."
        )

    to_earth = np.diff(gauges.weights.indptr) == 1
    min_vm_pu, max_vm_pu = np.zeros(node_count), np.full(node_count, np.inf)
    np.maximum.at(min_vm_pu, gauges.node[to_earth], lowest_pu[to_earth])
    np.minimum.at(max_vm_pu, gauges.node[to_earth], highest_pu[to_earth])
    between = np.flatnonzero(~to_earth)
    weights = _with_slacks(gauges.weights[between], node_count)
    bands = VoltageBands(weights, gauges.node[between], lowest_pu[between], highest_pu[between])
    return min_vm_pu, max_vm_pu, bands if len(between) else None, min_notes + max_notes


def _branch_ends(
    circuit: Circuit, rated: CurrentGauges, limits: StudyLimits, node_count: int
) -> tuple[BranchEnds, list[str]]:
    own_percent = np.array([branch.max_loading_percent if limits.own_limits else np.nan for branch in rated.branch])
    labels = [branch.label for branch in rated.branch]
    max_percent, notes = tighter_limit("max_loading_percent", limits.max_loading_percent, own_percent, labels)
    node = circuit.conductor_nodes[rated.conductor]
    base_kv = circuit.base_kv[node]
    ends = BranchEnds(
        admittance=_with_slacks(csr_array(circuit.current_ka[rated.conductor].multiply(base_kv[:, None])), node_count),
        node=node,
        rating_mva=rated.rating_ka * base_kv,
        max_loading=max_percent / 100,
        limits_power=np.zeros(len(node), dtype=bool),
        table=tuple(branch.table for branch in rated.branch),
        index=np.array([branch.index for branch in rated.branch], dtype=int),
        label=rated.label,
    )
    return ends, notes


def _unbalance(circuit: Circuit, max_percent: float | None, node_count: int) -> UnbalanceLimits | None:
    if max_percent is None:
        return None
    gauges = unbalance_gauges(circuit)
    negative, positive = _with_slacks(gauges.negative, node_count), _with_slacks(gauges.positive, node_count)
    return UnbalanceLimits(negative, positive, gauges.node, np.full(len(gauges.node), max_percent / 100))


def _injections(circuit: Circuit) -> Injections:
    injections = circuit.injections
    return Injections(
        table=tuple(injection.table for injection in injections),
        index=np.array([injection.index for injection in injections], dtype=int),
        node=np.array([injection.ports[0][0] for injection in injections], dtype=int),
        power_mva=np.array([injection.power_mva for injection in injections], dtype=complex),
        rating_mva=np.array([injection.rating_mva for injection in injections], dtype=float),
        held_vm_pu=np.full(len(injections), np.nan),
    )
