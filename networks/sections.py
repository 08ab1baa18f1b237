"""A grid falls apart at its slack nodes into sections that do not affect each other."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from networks.elimination import passive_first
from networks.errors import NetworkError
from networks.grid import Grid, SourceImpedance
from networks.ports import EARTH, Ports
from networks.relays import Relay
from networks.section_limits import LimitKind as LimitKind
from networks.section_limits import Limits as Limits
from networks.section_limits import limits_among, no_limits

_FEW_ELEMENTS = 10  # up to here, feeding them one by one is quicker than a sparse product


@dataclass(frozen=True, eq=False)
class Section:
    """Part of a grid, numbered anew: the free nodes in an order that factorises with little fill, then the slacks.

    A free node is any that is not a slack. Ports and connections are numbered as `networks.ports` says.
    """

    nodes: np.ndarray  # the grid's number of each
    owned: np.ndarray  # [node]: whether power fed in here is this section's; slacks belong to the first section
    free_count: int
    admittance: csr_array  # [node, node]
    no_load_voltage_pu: np.ndarray  # [node], complex
    no_load_import_mw: float  # the first section carries the whole grid's
    limits: Limits
    held_nodes: np.ndarray  # where generators hold the voltage
    held_vm_pu: np.ndarray
    ports: Ports = field(default_factory=Ports)
    further_connections: tuple[int, ...] = ()  # the grid's number of each port and group of `ports`
    source: SourceImpedance | None = None  # only the section with its terminals has it
    passive_count: int = 0  # the first nodes, at which the grid has no load and no relay; see `networks.elimination`

    @property
    def relays(self) -> tuple[Relay, ...]:
        """Its relays, with its own numbers of nodes and limits."""
        return self.limits.relays

    @property
    def port_count(self) -> int:
        """The length of an axis `port`: the nodes, and then the further ports."""
        return len(self.nodes) + len(self.ports.node)

    @property
    def connection_count(self) -> int:
        """The ports, and then the groups of ports."""
        return self.port_count + len(self.ports.groups)

    def local(self, grid_connections: np.ndarray) -> np.ndarray:
        """This section's number of each of the grid's nodes or other connections, or -1 if it is another's."""
        in_grid = np.r_[self.nodes, self.further_connections].astype(int)
        owned = np.r_[self.owned, np.ones(len(self.further_connections), dtype=bool)]
        local_number = np.full(max(in_grid.max(), np.max(grid_connections, initial=0)) + 1, -1)
        local_number[in_grid[owned]] = np.flatnonzero(owned)
        return local_number[grid_connections]

    def ports_of(self, connection: int) -> tuple[int, ...]:
        """The ports that share a connection's power equally."""
        return (connection,) if connection < self.port_count else self.ports.groups[connection - self.port_count]

    def feed(self, total_mva: np.ndarray, connections: np.ndarray, power_mva: np.ndarray) -> None:
        """Add powers `[..., element]` at connections `[element]` to `total_mva`, which is `[..., port]`."""
        shares = [
            (element, port, 1 / len(ports))
            for element, ports in enumerate(map(self.ports_of, connections.tolist()))
            for port in ports
        ]
        if len(shares) <= _FEW_ELEMENTS:
            for element, port, share in shares:
                total_mva[..., port] += power_mva[..., element] * share
            return
        elements, ports, values = zip(*shares, strict=True)
        by_port = csr_array((values, (elements, ports)), shape=(len(connections), self.port_count))
        fed_mva = power_mva.reshape(-1, len(connections)) @ by_port
        total_mva += fed_mva.reshape(*power_mva.shape[:-1], self.port_count)

    @cached_property
    def incidence(self) -> csr_array:
        """`[port, node]`: times the nodes' voltages, those of the ports."""
        nodes = eye_array(len(self.nodes), format="csr")
        with_earth = csr_array(vstack([nodes, csr_array((1, len(self.nodes)))]))  # `EARTH` is its last row
        return csr_array(vstack([nodes, with_earth[self.ports.node] - with_earth[self.ports.other_node]]))

    @cached_property
    def without_limits(self) -> "Section":
        """The same network with no limit on any voltage or flow."""
        return replace(self, limits=no_limits(self.limits))


@dataclass(frozen=True)
class _NoLoad:
    """The whole grid when nothing draws or feeds power."""

    voltage_pu: np.ndarray  # [node], complex
    import_mw: float  # what its shunts, iron losses and circulating currents take


@dataclass(frozen=True)
class _Part:
    """What belongs to one section, by the grid's numbers."""

    free_nodes: np.ndarray
    passive_count: int
    ends: np.ndarray
    ties: np.ndarray  # rows of `_ties`
    is_first: bool


def split(grid: Grid, whole: bool = False) -> list[Section]:
    """The grid's sections; with `whole`, all of it as one.

    A slack's voltage is fixed, so parts that meet only in slacks can be solved apart.
    """
    node_count = grid.admittance.shape[0]
    free = np.setdiff1d(np.arange(node_count), grid.slack_nodes)
    if not len(free):
        raise NetworkError("every supplied bus has an external grid, so there is no network to plan. Add its lines.")
    among_free = grid.admittance[free][:, free]
    factors = _factorised(among_free)
    no_load = _no_load(grid, free, factors)

    ties = _ties(grid)
    section_of_node = np.zeros(node_count, dtype=int)  # slacks stay in the first
    if not whole:
        joined = abs(among_free) + (ties.T @ ties)[free][:, free] if ties.nnz else abs(among_free)
        _, section_of_node[free] = connected_components(joined, directed=False)
    section_of_end = _section_of_each_row(grid.ends.admittance, section_of_node)
    section_of_tie = _section_of_each_row(ties, section_of_node)
    reduction = passive_first(among_free, _is_passive(grid, ties)[free])
    passive = free[reduction[0]] if reduction else free[:0]
    ordered_free = free[np.concatenate(reduction) if reduction else np.argsort(factors.perm_c)]
    parts = [
        _Part(
            free_nodes=ordered_free[section_of_node[ordered_free] == number],
            passive_count=int((section_of_node[passive] == number).sum()),
            ends=np.flatnonzero(section_of_end == number),
            ties=np.flatnonzero(section_of_tie == number),
            is_first=number == 0,
        )
        for number in range(section_of_node.max() + 1)
    ]
    return [_section(grid, no_load, part, ties) for part in parts]


def _ties(grid: Grid) -> csr_array:
    """`[tie, node]`: sets of nodes that must lie in one section, although no branch may join them.

    They are those of each further connection, of each relay, of the source, and of each limit on several voltages.
    """
    node_count = grid.admittance.shape[0]
    sets = grid.ports.nodes_of(node_count) + [relay.terminals.tolist() for relay in grid.relays]
    if grid.source:
        sets.append([*grid.source.slacks.tolist(), *grid.source.terminals.tolist()])
    tie = np.array([number for number, nodes in enumerate(sets) for _ in nodes], dtype=int)
    node = np.array([node for nodes in sets for node in nodes], dtype=int)
    rows = [coo_array((np.ones(len(tie)), (tie, node)), shape=(len(sets), node_count))]
    if grid.voltage_bands:
        rows.append(abs(grid.voltage_bands.weights))
    if grid.unbalance:
        rows.append(abs(grid.unbalance.negative) + abs(grid.unbalance.positive))
    return csr_array(vstack(rows))


def _is_passive(grid: Grid, ties: csr_array) -> np.ndarray:
    """`[node]`: whether no load, generator, relay or source is connected to it."""
    is_passive = np.ones(grid.admittance.shape[0], dtype=bool)
    feeds = grid.injections.feeds
    is_passive[feeds[feeds < len(is_passive)]] = False
    is_passive[ties[feeds[feeds >= len(is_passive)] - len(is_passive)].indices] = False
    for relay in grid.relays:
        is_passive[relay.terminals] = False
    if grid.source:
        is_passive[grid.source.terminals] = False
    return is_passive


def _factorised(among_free: csr_array) -> SuperLU:
    """The LU factors in minimum-degree order and without pivoting, so that the engines can use the same order."""
    try:
        return splu(among_free.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise NetworkError("its admittance matrix is singular. Check for branches with no impedance.") from None


def _no_load(grid: Grid, free: np.ndarray, factors: SuperLU) -> _NoLoad:
    """Solve `(Y V)[free] = 0` with the slacks at their voltages."""
    voltage_pu = np.zeros(grid.admittance.shape[0], dtype=complex)
    voltage_pu[grid.slack_nodes] = grid.slack_voltage_pu
    voltage_pu[free] = factors.solve(-(grid.admittance @ voltage_pu)[free])
    fed_mva = voltage_pu * np.conj(grid.admittance @ voltage_pu)
    return _NoLoad(voltage_pu, float(fed_mva[grid.slack_nodes].real.sum()))


def _section_of_each_row(weights: csr_array, section_of_node: np.ndarray) -> np.ndarray:
    """A row joins nodes of one section or slacks. Those count as 0, so the higher number is its section."""
    if not weights.shape[0]:
        return np.zeros(0, dtype=int)
    touches_node = csr_array(abs(weights) > 0)
    return touches_node.multiply(section_of_node).max(axis=1).toarray().ravel()


def _section(grid: Grid, no_load: _NoLoad, part: _Part, ties: csr_array) -> Section:
    node_count, free_nodes = grid.admittance.shape[0], part.free_nodes
    feeds_section = abs(grid.admittance[free_nodes][:, grid.slack_nodes]).sum(axis=0) > 0
    is_tied = np.isin(grid.slack_nodes, ties[part.ties].indices)
    slacks = grid.slack_nodes if part.is_first else grid.slack_nodes[feeds_section | is_tied]
    nodes = np.concatenate([free_nodes, slacks])

    further_count = len(grid.ports.node) + len(grid.ports.groups)
    further = part.ties[part.ties < further_count]
    relays = [tie - further_count for tie in part.ties.tolist() if 0 <= tie - further_count < len(grid.relays)]
    local = np.full(node_count + further_count, -1)
    local[np.r_[nodes, node_count + further]] = np.arange(len(nodes) + len(further))
    owned = np.isin(nodes, free_nodes) | part.is_first
    source = None
    if grid.source and np.isin(grid.source.terminals, free_nodes).any():
        source = replace(grid.source, slacks=local[grid.source.slacks], terminals=local[grid.source.terminals])

    injections = grid.injections
    holders = np.flatnonzero(np.isfinite(injections.held_vm_pu) & np.isin(injections.node, free_nodes))
    held_nodes, first_holder = np.unique(injections.node[holders], return_index=True)
    return Section(
        nodes=nodes,
        owned=owned,
        free_count=len(free_nodes),
        admittance=grid.admittance[nodes][:, nodes],
        no_load_voltage_pu=no_load.voltage_pu[nodes],
        no_load_import_mw=no_load.import_mw if part.is_first else 0.0,
        limits=limits_among(grid, nodes, nodes[owned], part.ends, [grid.relays[number] for number in relays]),
        held_nodes=local[held_nodes],
        held_vm_pu=injections.held_vm_pu[holders[first_holder]],
        ports=_ports(grid.ports, further, local),
        further_connections=tuple((node_count + further).tolist()),
        source=source,
        passive_count=part.passive_count,
    )


def _ports(ports: Ports, further: np.ndarray, local: np.ndarray) -> Ports:
    """Some of the further connections, counted from 0. `local` is the section's number of each of the grid's."""
    chosen, groups = further[further < len(ports.node)], further[further >= len(ports.node)] - len(ports.node)
    other_node = ports.other_node[chosen]
    return Ports(
        node=local[ports.node[chosen]],
        other_node=np.where(other_node == EARTH, EARTH, local[other_node]),
        law=tuple(ports.law[port] for port in chosen),
        groups=tuple(tuple(local[list(ports.groups[group])].tolist()) for group in groups),
    )
