"""The network after one circuit has failed, and after the switching that follows."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from networks.grid import Grid
from networks.labels import labels
from networks.ports import EARTH
from networks.sections import Section, split
from networks.supply import end_buses

NOWHERE = -1  # in a map from the intact network: dead, or in another area
SWITCHED_TABLE = {"l": "line", "t": "trafo"}


class Switching(NamedTuple):
    """The switches that change after a failure, by their indices."""

    closed: tuple[int, ...] = ()
    opened: tuple[int, ...] = ()

    def text(self, net: Any) -> str:
        """Such as "close switch 4 (tie A); open switch 9". It is empty if nothing is switched."""
        parts = (("close", self.closed), ("open", self.opened))
        return "; ".join(f"{verb} {', '.join(labels(net, 'switch', own))}" for verb, own in parts if own)


NO_SWITCHING = Switching()


class EmergencyLimits(NamedTuple):
    """What holds during an outage, wherever it is wider than the normal limit. None leaves that as it is."""

    max_loading_percent: float | None = None
    min_vm_pu: float | None = None
    max_vm_pu: float | None = None

    def applied_to(self, grid: Grid) -> Grid:
        """The grid with these limits."""
        max_loading = np.maximum(grid.ends.max_loading, (self.max_loading_percent or 0) / 100)
        return replace(
            grid,
            ends=replace(grid.ends, max_loading=max_loading),
            min_vm_pu=np.minimum(grid.min_vm_pu, self.min_vm_pu or np.inf),
            max_vm_pu=np.maximum(grid.max_vm_pu, self.max_vm_pu or 0),
        )


@dataclass(frozen=True, eq=False)
class Area:
    """A section of the network during an outage, which the failure or the switching has changed.

    The maps start from the numbers of the intact section.
    """

    section: Section
    port_of: np.ndarray  # [intact port]: its port here, or `NOWHERE`
    intact_limit: np.ndarray  # [limit]: the same limit's row in the intact section; `NOWHERE` for an idle tie's
    grid: Grid  # of the whole network during the outage, which names the elements

    def gathered(self, power_mva: np.ndarray, intact_ports: np.ndarray | None = None) -> np.ndarray:
        """Powers `[moment, intact port]`, of all ports or of some, as `[moment, port]` of this area."""
        port = self.port_of if intact_ports is None else self.port_of[intact_ports]
        here = np.flatnonzero(port != NOWHERE)
        gather = csr_array((np.ones(len(here)), (port[here], here)), shape=(self.section.port_count, len(port)))
        return np.ascontiguousarray((gather @ power_mva.T).T)


@dataclass(frozen=True, eq=False)
class OutageState:
    """A section after a failure and one switching."""

    switching: Switching
    areas: tuple[Area, ...]  # the rest of the section is as it was
    is_dead: np.ndarray  # [intact port]: whether it has lost its supply


def with_own_tables(net: Any, *tables: str) -> Any:
    """A copy of the network in which only these tables may be changed. It is far quicker than a deep copy."""
    changed = copy.copy(net)
    for table in tables:
        changed[table] = net[table].copy()
    return changed


def net_after(net: Any, table: str, index: int, switching: Switching = NO_SWITCHING) -> Any:
    """The network without one circuit of a line or transformer. The other circuits of a parallel group stay."""
    after = with_own_tables(net, table, "switch")
    if after[table].loc[index, "parallel"] > 1:
        after[table].loc[index, "parallel"] -= 1
    else:
        after[table].loc[index, "in_service"] = False
    after.switch.loc[list(switching.closed), "closed"] = True
    after.switch.loc[list(switching.opened), "closed"] = False
    return after


def buses_of_switch(net: Any, switch: int) -> list[int]:
    """The buses that are joined when a switch is closed."""
    kind, bus, element = (net.switch.at[switch, column] for column in ("et", "bus", "element"))
    return [int(bus), int(element)] if kind == "b" else end_buses(net, (SWITCHED_TABLE[kind], element))


def outage_state(intact: Grid, section: Section, after: Grid, switching: Switching, touched: list[int]) -> OutageState:
    """What has become of a section of `intact` in the grid `after`.

    `touched` are the buses at the failed branch and at the switches that were moved.
    """
    node_after = np.full(len(intact.node_label), NOWHERE)
    has_bus = np.zeros(len(intact.node_label), dtype=bool)
    for bus, node in intact.node_of_bus.items():
        node_after[node] = after.node_of_bus.get(bus, NOWHERE)
        has_bus[node] = True
    grid_node_of_port = section.nodes[np.r_[np.arange(len(section.nodes)), section.ports.node]]
    is_dead = has_bus[grid_node_of_port] & (node_after[grid_node_of_port] == NOWHERE)

    touched_nodes = [after.node_of_bus[bus] for bus in touched if bus in after.node_of_bus]
    has_free_nodes = len(after.node_label) > len(after.slack_nodes)
    intact_row = {key: row for row, key in enumerate(_limit_keys(intact, section, node_after))}
    areas = []
    for part in split(after) if has_free_nodes else []:
        if np.isin(part.nodes[: part.free_count], touched_nodes).any():
            keys = _limit_keys(after, part, np.arange(len(after.node_label)))
            intact_limit = np.array([intact_row.get(key, NOWHERE) for key in keys], dtype=int)
            areas.append(Area(part, _port_map(section, part, node_after), intact_limit, after))
    return OutageState(switching, tuple(areas), is_dead)


def _port_map(intact: Section, part: Section, node_after: np.ndarray) -> np.ndarray:
    """Each port of the intact section in `part`. A further port is known by its nodes and its law."""
    free_node = {node: local for local, node in enumerate(part.nodes[: part.free_count].tolist())}
    node_of = np.array([free_node.get(node, NOWHERE) for node in node_after[intact.nodes].tolist()])

    def keys(section: Section, number: np.ndarray) -> list[Hashable]:
        ports = section.ports
        return [
            (
                number[node],
                EARTH if other == EARTH else number[other],
                law.knots_pu.tobytes(),
                law.coefficients.tobytes(),
            )
            for node, other, law in zip(ports.node, ports.other_node, ports.law, strict=True)
        ]

    port_of_key = {key: len(part.nodes) + port for port, key in enumerate(keys(part, np.arange(len(part.nodes))))}
    further = [
        NOWHERE if node_of[node] == NOWHERE else port_of_key[key]
        for node, key in zip(intact.ports.node, keys(intact, node_of), strict=True)
    ]
    return np.r_[node_of, further].astype(int)


def _limit_keys(grid: Grid, section: Section, node_after: np.ndarray) -> list[Hashable]:
    """What tells each limit from the others in every state: its kind, with its branch or its node after the outage."""
    limits, ends = section.limits, grid.ends
    return [
        (kind, ends.table[source], int(ends.index[source])) if is_flow else (kind, int(node_after[source]))
        for kind, source, is_flow in zip(limits.kind.tolist(), limits.source.tolist(), limits.is_flow, strict=True)
    ]
