"""A grid falls apart at its slack nodes into sections that do not affect each other."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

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

    kind: np.ndarray  # rising
    weights: csr_array  # [limit, node]
    node: np.ndarray
    bound: np.ndarray  # pu of voltage, or share of the rating
    span: np.ndarray  # what a margin is measured against: half the voltage band, or the bound of a flow
    source: np.ndarray  # the grid's node for a voltage, its branch end otherwise

    def values(self, voltage_pu: np.ndarray) -> np.ndarray:
        """The limited quantities, `[..., limit]`, at voltages `[..., node]`."""
        flat = voltage_pu.reshape(-1, voltage_pu.shape[-1])
        plain = np.abs(self.weights @ flat.T).T.reshape(*voltage_pu.shape[:-1], len(self.kind))
        return np.where(self.kind == LimitKind.POWER, plain * np.abs(voltage_pu[..., self.node]), plain)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """By how much these values break each limit; negative where it holds."""
        return (values - self.bound) * np.where(self.kind == LimitKind.MIN_VOLTAGE, -1, 1)


@dataclass(frozen=True, eq=False)
class Section:
    """Part of a grid, numbered anew: the free nodes in an order that factorises with little fill, then the slacks."""

    nodes: np.ndarray  # the grid's number of each
    owned: np.ndarray  # [node]: whether power fed in here is this section's; slacks belong to the first section
    free_count: int
    admittance: csr_array
    no_load_voltage_pu: np.ndarray
    no_load_import_mw: float  # the first section carries the whole grid's
    limits: Limits
    held_nodes: np.ndarray  # where generators hold the voltage
    held_vm_pu: np.ndarray

    def local(self, grid_nodes: np.ndarray) -> np.ndarray:
        """This section's number of each of the grid's nodes, or -1 if it is another's."""
        numbers = np.full(max(self.nodes.max(), np.max(grid_nodes, initial=0)) + 1, -1)
        numbers[self.nodes[self.owned]] = np.flatnonzero(self.owned)
        return numbers[grid_nodes]


def split(grid: Grid, whole: bool = False) -> list[Section]:
    """The grid's sections; with `whole`, all of it as one."""
    is_slack = np.isin(np.arange(grid.admittance.shape[0]), grid.slack_nodes)
    free = np.flatnonzero(~is_slack)
    if not len(free):
        raise NetworkError("every supplied bus has an external grid, so there is no network to plan. Add its lines.")
    voltage = np.zeros(len(is_slack), dtype=complex)
    voltage[grid.slack_nodes] = grid.slack_voltage_pu
    among_free = grid.admittance[free][:, free]
    try:
        factors = splu(among_free.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        raise NetworkError("its admittance matrix is singular. Check for branches with no impedance.") from None
    voltage[free] = factors.solve(-(grid.admittance @ voltage)[free])
    no_load_import_mw = float((voltage * np.conj(grid.admittance @ voltage))[is_slack].real.sum())

    part = np.zeros(len(free), dtype=int) if whole else connected_components(abs(among_free), directed=False)[1]
    part_of_node = np.zeros(len(is_slack), dtype=int)
    part_of_node[free] = part
    touched = csr_array(abs(grid.ends.admittance) > 0).multiply(part_of_node)
    part_of_end = touched.max(axis=1).toarray().ravel() if touched.shape[0] else np.zeros(0, dtype=int)
    order = np.argsort(factors.perm_c)
    sections = []
    for number in range(part.max() + 1):
        own = free[order[part[order] == number]]
        feeding = abs(grid.admittance[own][:, grid.slack_nodes]).sum(axis=0) > 0
        nodes = np.r_[own, grid.slack_nodes[feeding | (number == 0)]]
        holders = np.flatnonzero(np.isfinite(grid.injections.held_vm_pu) & np.isin(grid.injections.node, own))
        held, first_holder = np.unique(grid.injections.node[holders], return_index=True)
        sections.append(
            Section(
                nodes=nodes,
                owned=~is_slack[nodes] | (number == 0),
                free_count=len(own),
                admittance=grid.admittance[nodes][:, nodes],
                no_load_voltage_pu=voltage[nodes],
                no_load_import_mw=no_load_import_mw if number == 0 else 0.0,
                limits=_limits(grid, nodes, np.flatnonzero(part_of_end == number)),
                held_nodes=_positions(nodes, held),
                held_vm_pu=grid.injections.held_vm_pu[holders[first_holder]],
            )
        )
    return sections


def _positions(nodes: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    order = np.argsort(nodes)
    return order[np.searchsorted(nodes, wanted, sorter=order)]


def _limits(grid: Grid, nodes: np.ndarray, ends: np.ndarray) -> Limits:
    low, high = np.flatnonzero(grid.min_vm_pu[nodes] > 0), np.flatnonzero(np.isfinite(grid.max_vm_pu[nodes]))
    ends = ends[np.isfinite(grid.ends.max_loading[ends] * grid.ends.rating_mva[ends])]
    ends = ends[np.argsort(grid.ends.limits_power[ends], kind="stable")]
    unit = eye_array(len(nodes), dtype=complex, format="csr")
    flows = grid.ends.admittance[ends][:, nodes].multiply(1 / grid.ends.rating_mva[ends, None])
    flow_kinds = np.where(grid.ends.limits_power[ends], LimitKind.POWER, LimitKind.CURRENT)
    half_band = (grid.max_vm_pu[nodes] - grid.min_vm_pu[nodes]) / 2
    return Limits(
        kind=np.r_[np.full(len(low), LimitKind.MIN_VOLTAGE), np.full(len(high), LimitKind.MAX_VOLTAGE), flow_kinds],
        weights=csr_array(vstack([unit[low], unit[high], flows])),
        node=np.r_[low, high, _positions(nodes, grid.ends.node[ends])],
        bound=np.r_[grid.min_vm_pu[nodes[low]], grid.max_vm_pu[nodes[high]], grid.ends.max_loading[ends]],
        span=np.r_[half_band[low], half_band[high], grid.ends.max_loading[ends]],
        source=np.r_[nodes[low], nodes[high], ends],
    )
