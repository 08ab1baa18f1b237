"""The candidate-bus filter: where a battery is likely to matter. See "Candidate buses" in docs/networks.md.

Here a feeder is a part of the network that leaves a substation's busbar.
"""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from networks.grid import Grid
from networks.linear import FULL_STRAIN_PU, Impedance, flows, no_load_voltage_pu

# The reasons for which a bus is kept.
SENSITIVITY = "voltage sensitivity"
VOLTAGE = "near a voltage limit"
LOADING = "relieves loading"
HEADROOM = "headroom"

_MODE_ITERATIONS = 40
_LEAST_RELIEF_MVA_PER_MW = 0.3
_NEAR_LIMIT_PU = 0.02
_NEAR_LIMIT_IF_TIGHTEST_PU = 0.05
_MOST_BRANCH_ENDS = 400  # whose relief is computed, the most loaded first
_STRONG_NODES_TRIED = 12  # in each feeder
_STRONG_NODES_KEPT = 2
_LEAST_MARGIN = 1e-3  # so that a limit which is already violated still ranks the buses
_NO_FEEDER = -1


@dataclass(frozen=True)
class _Queue:
    """The nodes that one reason keeps in one feeder, best first."""

    reason: str
    nodes: np.ndarray


class _Flows(NamedTuple):
    """The state of the network in its critical intervals."""

    voltage_pu: np.ndarray  # [interval, node]
    current: np.ndarray  # [interval, end]: only its angle counts
    loading: np.ndarray  # [interval, end]


def candidate_buses(
    grid: Grid,
    voltage_pu: np.ndarray,
    *,
    flow: np.ndarray | None = None,
    barred: Collection[Any] = (),
    sensitivity_share: float = 0.35,
    loading_percent: float = 80.0,
    max_buses: int = 30,
) -> dict[Any, tuple[str, ...]]:
    """The kept buses in rising order, each with its reasons. `voltage_pu` is `[critical interval, node]`, complex.

    `flow`, `[critical interval, end]`, is each branch end's loading with the angle of its current. Left out, it is
    that of the grid's own tap positions and ratings.

    Intervals without a solution (NaN) are skipped. Of coupled buses only the first is kept, and slack buses never.
    """
    bus_of_node = _allowed_buses(grid, barred)
    if not bus_of_node:
        return {}
    impedance = Impedance(grid)
    links = csr_array(abs(grid.admittance) > 0).astype(float)
    is_allowed = np.isin(np.arange(impedance.size), list(bus_of_node))
    is_solved = np.isfinite(voltage_pu).all(axis=1)
    voltage_pu = voltage_pu[is_solved]
    if flow is None:
        current_pu, loading = flows(grid, voltage_pu)
    else:
        current_pu, loading = flow[is_solved], np.abs(flow[is_solved])

    relief = _relief(grid, impedance, _Flows(voltage_pu, current_pu, loading), loading_percent / 100)
    margin_pu = voltage_margin_pu(grid, voltage_pu)
    near_limit_pu = np.clip(margin_pu[is_allowed].min(), _NEAR_LIMIT_PU, _NEAR_LIMIT_IF_TIGHTEST_PU)
    drop_under_even_load = np.abs(impedance.times(no_load_voltage_pu(grid, impedance)))

    queues = []
    for feeder in _feeders(grid, links):
        nodes = feeder[is_allowed[feeder]]
        if not len(nodes):
            continue
        sensitivity = _modal_sensitivity(impedance, feeder)[nodes]
        is_sensitive = sensitivity >= sensitivity_share * sensitivity.max()
        strongest = _best_first(nodes, -drop_under_even_load[nodes])[:_STRONG_NODES_TRIED]
        headroom_mw = _headroom_mw(grid, impedance, voltage_pu, loading, strongest)
        near_limit = nodes[margin_pu[nodes] <= near_limit_pu]
        relieving = nodes[relief[nodes] > 0]
        queues += [
            _Queue(VOLTAGE, _best_first(near_limit, -margin_pu[near_limit])),
            _Queue(LOADING, _best_first(relieving, relief[relieving])),
            _Queue(HEADROOM, _best_first(strongest, headroom_mw)[:_STRONG_NODES_KEPT]),
            _Queue(SENSITIVITY, _best_first(nodes[is_sensitive], sensitivity[is_sensitive])),
        ]

    reasons: dict[int, list[str]] = {}
    for queue in queues:
        for node in queue.nodes.tolist():
            reasons.setdefault(node, []).append(queue.reason)
    kept = list(reasons)
    if len(kept) > max_buses:
        urgency = np.maximum(1 - margin_pu / FULL_STRAIN_PU, relief)
        kept = _take_in_turns(_in_order_of_turns(queues, urgency), links, max_buses)
    return dict(sorted((bus_of_node[node], tuple(reasons[node])) for node in kept))


def _allowed_buses(grid: Grid, barred: Collection[Any]) -> dict[int, Any]:
    """For each node that may take a battery, the first of its buses that is not barred."""
    barred, slacks = set(barred), set(grid.slack_nodes.tolist())
    bus_of_node: dict[int, Any] = {}
    for bus, node in sorted(grid.node_of_bus.items()):
        if bus not in barred and node not in slacks:
            bus_of_node.setdefault(node, bus)
    return bus_of_node


def _best_first(items: np.ndarray, score: np.ndarray) -> np.ndarray:
    return items[np.argsort(-score, kind="stable")]


def _feeders(grid: Grid, links: csr_array) -> list[np.ndarray]:
    """The nodes of each feeder, the largest first. A busbar, which is a neighbour of a slack, joins its largest."""
    is_slack = np.isin(np.arange(links.shape[0]), grid.slack_nodes)
    is_busbar = (links @ is_slack > 0) & ~is_slack
    beyond = np.flatnonzero(~is_slack & ~is_busbar)
    feeder_of_node = np.full(links.shape[0], _NO_FEEDER)
    feeder_count, feeder_of_node[beyond] = connected_components(links[beyond][:, beyond], directed=False)
    sizes = np.bincount(feeder_of_node[beyond], minlength=feeder_count)

    for number, busbar in enumerate(np.flatnonzero(is_busbar)):
        neighbours = links.indices[links.indptr[busbar] : links.indptr[busbar + 1]]
        fed = feeder_of_node[neighbours[~is_busbar[neighbours] & ~is_slack[neighbours]]]
        feeder_of_node[busbar] = fed[sizes[fed].argmax()] if len(fed) else feeder_count + number
    feeders, node_counts = np.unique(feeder_of_node[~is_slack], return_counts=True)
    return [np.flatnonzero(feeder_of_node == feeder) for feeder in _best_first(feeders, node_counts)]


def _modal_sensitivity(impedance: Impedance, feeder: np.ndarray) -> np.ndarray:
    """Each node's squared entry in the feeder's dominant eigenvector of `Z`, found by power iteration.

    That is the admittance's mode of least modulus: the pattern of currents that moves the voltages most.
    """
    mode = np.zeros(impedance.size, dtype=complex)
    mode[feeder] = 1
    for _ in range(_MODE_ITERATIONS):
        response = impedance.times(mode)[feeder]
        mode[feeder] = response / np.abs(response).max()
    return np.abs(mode) ** 2


def voltage_margin_pu(grid: Grid, voltage_pu: np.ndarray) -> np.ndarray:
    """Each node's least distance to an edge of its band in any interval; negative outside it."""
    vm_pu = np.abs(voltage_pu)
    margin_pu = np.minimum(vm_pu - grid.min_vm_pu, grid.max_vm_pu - vm_pu).min(axis=0, initial=1)
    if bands := grid.voltage_bands:
        across_pu = np.abs(bands.weights @ voltage_pu.T).T
        to_edge_pu = np.minimum(across_pu - bands.min_vm_pu, bands.max_vm_pu - across_pu).min(axis=0, initial=1)
        margin_pu[grid.min_vm_pu == 0] = 1  # such a node may be a neutral, which is at 0 and yet near no limit
        np.minimum.at(margin_pu, bands.node, to_edge_pu)
    return margin_pu


def _relief(grid: Grid, impedance: Impedance, state: _Flows, least_loading: float) -> np.ndarray:
    """For each node, the sum over heavily loaded branch ends of their loading times `|d|I| / dP|`.

    With `y` the end's row of admittances, a power `P` at node `n` adds `(y Z)[n] P / conj(V[n])` to its current `I`.
    The part of that in the direction of `I` changes `|I|`. Each end is taken in the interval of its highest loading.
    """
    voltage_pu, current_pu, loading = state
    relief = np.zeros(impedance.size)
    if not len(voltage_pu):
        return relief
    peak_loading = loading.max(axis=0)
    loaded_ends = np.flatnonzero(peak_loading > least_loading)
    for end in _best_first(loaded_ends, peak_loading[loaded_ends])[:_MOST_BRANCH_ENDS]:
        interval = loading[:, end].argmax()
        flow_per_current = impedance.times(grid.ends.admittance[[end]].toarray()[0], transposed=True)
        along_flow = np.exp(-1j * np.angle(current_pu[interval, end]))
        mva_per_mw = np.abs((along_flow * flow_per_current / np.conj(voltage_pu[interval])).real)
        relief += np.where(mva_per_mw >= _LEAST_RELIEF_MVA_PER_MW, mva_per_mw * peak_loading[end], 0)
    return relief


def _headroom_mw(
    grid: Grid, impedance: Impedance, voltage_pu: np.ndarray, loading: np.ndarray, nodes: np.ndarray
) -> np.ndarray:
    """The power that each of these nodes can both draw and feed in before a limit binds, to first order.

    It is the least, over all limits, of the limit's margin over its sensitivity to power at the node.
    """
    one_mw_at_each = np.zeros((impedance.size, len(nodes)))
    one_mw_at_each[nodes, np.arange(len(nodes))] = 1
    rise_pu = impedance.times(one_mw_at_each)
    sensitivity = np.abs(np.vstack([rise_pu, grid.ends.admittance @ rise_pu]))  # [limit, node]

    spare_loading = grid.ends.max_loading - loading.max(axis=0, initial=0)
    flow_margin_mva = spare_loading.clip(_LEAST_MARGIN) * grid.ends.rating_mva
    margin_pu = voltage_margin_pu(grid, voltage_pu).clip(_LEAST_MARGIN)
    margin = np.concatenate([margin_pu, flow_margin_mva])
    return 1 / (sensitivity / margin[:, None]).max(axis=0)


def _in_order_of_turns(queues: list[_Queue], urgency: np.ndarray) -> list[_Queue]:
    """Reason by reason, so that a small `max_buses` still reaches every feeder. Those at a limit come first."""
    at_a_limit = [queue for queue in queues if queue.reason in (VOLTAGE, LOADING) and len(queue.nodes)]
    return [
        *sorted(at_a_limit, key=lambda queue: -urgency[queue.nodes[0]]),
        *(queue for queue in queues if queue.reason == HEADROOM),
        *(queue for queue in queues if queue.reason == SENSITIVITY),
    ]


def _take_in_turns(queues: list[_Queue], links: csr_array, count: int) -> list[int]:
    """Take from each queue its best node, and in later rounds the one most branches away from all that are taken."""
    taken: list[int] = []
    for turn, queue in enumerate(cycle(queues)):
        if len(taken) == count:
            break
        left = queue.nodes[~np.isin(queue.nodes, taken)]
        if not len(left):
            continue
        if turn < len(queues):
            taken.append(int(left[0]))
        else:
            branches_away = dijkstra(links, indices=taken, min_only=True)
            taken.append(int(left[branches_away[left].argmax()]))
    return taken
