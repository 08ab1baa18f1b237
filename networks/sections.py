"""A grid falls apart at its slack nodes into sections that do not affect each other."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import SuperLU, splu

from networks.errors import NetworkError
from networks.grid import Grid


class LimitKind(IntEnum):
    """What a limit bounds."""

    MIN_VOLTAGE = 0
    MAX_VOLTAGE = 1
    CURRENT = 2
    POWER = 3


@dataclass(frozen=True)
class Limits:
    """One row for each limit. It bounds `|weights @ V|`, times `|V[node]|` for apparent power."""

    kind: np.ndarray  # a `LimitKind`; the rows are sorted by it
    weights: csr_array  # [limit, node]
    node: np.ndarray
    bound: np.ndarray  # pu of voltage, or share of the rating
    span: np.ndarray  # what a margin is measured against: half the voltage band, or the bound of a flow
    source: np.ndarray  # the grid's node for a voltage, its branch end otherwise

    def values(self, voltage_pu: np.ndarray) -> np.ndarray:
        """The limited quantities, `[..., limit]`, at complex voltages `[..., node]`."""
        *leading_shape, nodes = voltage_pu.shape
        magnitude = np.abs(self.weights @ voltage_pu.reshape(-1, nodes).T).T
        magnitude = magnitude.reshape(*leading_shape, len(self.kind))
        return np.where(self.kind == LimitKind.POWER, magnitude * np.abs(voltage_pu[..., self.node]), magnitude)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By how much these values violate each limit; negative where it holds."""
        direction = np.where(self.kind == LimitKind.MIN_VOLTAGE, -1, 1)
        return (values - self.bound) * direction


@dataclass(frozen=True, eq=False)
class Section:
    """Part of a grid, numbered anew: the free nodes in an order that factorises with little fill, then the slacks.

    A free node is any that is not a slack.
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

    def local(self, grid_nodes: np.ndarray) -> np.ndarray:
        """This section's number of each of the grid's nodes, or -1 if it is another's."""
        highest = max(self.nodes.max(), np.max(grid_nodes, initial=0))
        local_number = np.full(highest + 1, -1)
        local_number[self.nodes[self.owned]] = np.flatnonzero(self.owned)
        return local_number[grid_nodes]


@dataclass(frozen=True)
class _NoLoad:
    """The whole grid when nothing draws or feeds power."""

    voltage_pu: np.ndarray  # [node], complex
    import_mw: float  # what its shunts, iron losses and circulating currents take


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

    section_of_node = np.zeros(node_count, dtype=int)  # slacks stay in the first
    if not whole:
        _, section_of_node[free] = connected_components(abs(among_free), directed=False)
    section_of_end = _section_of_each_end(grid, section_of_node)
    ordered_free = free[np.argsort(factors.perm_c)]
    return [
        _section(
            grid,
            no_load,
            free_nodes=ordered_free[section_of_node[ordered_free] == number],
            ends=np.flatnonzero(section_of_end == number),
            is_first=number == 0,
        )
        for number in range(section_of_node.max() + 1)
    ]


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


def _section_of_each_end(grid: Grid, section_of_node: np.ndarray) -> np.ndarray:
    """A branch joins nodes of one section or slacks. Those count as 0, so the higher number is its section."""
    if not len(grid.ends.node):
        return np.zeros(0, dtype=int)
    touches_node = csr_array(abs(grid.ends.admittance) > 0)
    return touches_node.multiply(section_of_node).max(axis=1).toarray().ravel()


def _section(grid: Grid, no_load: _NoLoad, *, free_nodes: np.ndarray, ends: np.ndarray, is_first: bool) -> Section:
    feeds_section = abs(grid.admittance[free_nodes][:, grid.slack_nodes]).sum(axis=0) > 0
    slacks = grid.slack_nodes if is_first else grid.slack_nodes[feeds_section]
    nodes = np.concatenate([free_nodes, slacks])

    injections = grid.injections
    holders = np.flatnonzero(np.isfinite(injections.held_vm_pu) & np.isin(injections.node, free_nodes))
    held_nodes, first_holder = np.unique(injections.node[holders], return_index=True)
    return Section(
        nodes=nodes,
        owned=np.isin(nodes, free_nodes) | is_first,
        free_count=len(free_nodes),
        admittance=grid.admittance[nodes][:, nodes],
        no_load_voltage_pu=no_load.voltage_pu[nodes],
        no_load_import_mw=no_load.import_mw if is_first else 0.0,
        limits=_limits(grid, nodes, ends),
        held_nodes=_positions(nodes, held_nodes),
        held_vm_pu=injections.held_vm_pu[holders[first_holder]],
    )


def _positions(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Where each wanted node stands in `nodes`."""
    order = np.argsort(nodes)
    return order[np.searchsorted(nodes, wanted, sorter=order)]


def _limits(grid: Grid, nodes: np.ndarray, ends: np.ndarray) -> Limits:
    """The limits at these nodes and branch ends of the grid, with the nodes numbered by their place in `nodes`."""
    min_vm_pu, max_vm_pu = grid.min_vm_pu[nodes], grid.max_vm_pu[nodes]
    with_min = np.flatnonzero(min_vm_pu > 0)
    with_max = np.flatnonzero(np.isfinite(max_vm_pu))
    half_band_pu = (max_vm_pu - min_vm_pu) / 2
    voltage_weights = eye_array(len(nodes), dtype=complex, format="csr")

    ends = ends[np.isfinite(grid.ends.max_loading[ends] * grid.ends.rating_mva[ends])]
    ends = ends[np.argsort(grid.ends.limits_power[ends], kind="stable")]  # currents before powers
    max_loading = grid.ends.max_loading[ends]
    flow_weights = grid.ends.admittance[ends][:, nodes].multiply(1 / grid.ends.rating_mva[ends, None])

    kinds = [
        np.full(len(with_min), LimitKind.MIN_VOLTAGE),
        np.full(len(with_max), LimitKind.MAX_VOLTAGE),
        np.where(grid.ends.limits_power[ends], LimitKind.POWER, LimitKind.CURRENT),
    ]
    return Limits(
        kind=np.concatenate(kinds),
        weights=csr_array(vstack([voltage_weights[with_min], voltage_weights[with_max], flow_weights])),
        node=np.concatenate([with_min, with_max, _positions(nodes, grid.ends.node[ends])]),
        bound=np.concatenate([min_vm_pu[with_min], max_vm_pu[with_max], max_loading]),
        span=np.concatenate([half_band_pu[with_min], half_band_pu[with_max], max_loading]),
        source=np.concatenate([nodes[with_min], nodes[with_max], ends]),
    )
