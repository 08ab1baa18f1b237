"""The candidate-bus filter: where a battery is likely to matter."""

from collections.abc import Collection, Iterator
from itertools import cycle

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from networks.grid import Grid
from networks.linear import FULL_STRAIN_PU, Impedance, flows, no_load_voltage_pu

SENSITIVITY, VOLTAGE = "voltage sensitivity", "near a voltage limit"
LOADING, HEADROOM = "relieves loading", "headroom"

_MODE_ITERATIONS = 40
_LEAST_RELIEF = 0.3  # MVA taken off a branch for each MW
_NEAR_LIMIT_PU, _NEAR_LIMIT_IF_TIGHTEST_PU = 0.02, 0.05
_MOST_BRANCH_ENDS = 400
_STRONG_NODES_TRIED, _STRONG_NODES_KEPT = 12, 2  # in each feeder
_LEAST_MARGIN = 1e-3  # so that a limit which is already broken still ranks the buses


def candidate_buses(
    grid: Grid,
    voltage_pu: np.ndarray,
    *,
    barred: Collection[int] = (),
    sensitivity_share: float = 0.35,
    loading_percent: float = 80.0,
    max_buses: int = 30,
) -> dict[int, tuple[str, ...]]:
    """The kept buses, rising, each with its reasons. `voltage_pu` is `[critical interval, node]`, complex.

    Intervals without a solution (NaN) are skipped. Of coupled buses only the first is kept, and slack buses never.
    """
    barred, slacks = set(barred), set(grid.slack_nodes.tolist())
    allowed = sorted(((bus, node) for bus, node in grid.node_of_bus.items() if bus not in barred), reverse=True)
    bus_of = {node: bus for bus, node in allowed if node not in slacks}
    if not bus_of:
        return {}
    impedance, links = Impedance(grid), csr_array(abs(grid.admittance) > 0).astype(float)
    voltage_pu = voltage_pu[np.isfinite(voltage_pu).all(axis=1)]
    relief = _relief(grid, impedance, voltage_pu, loading_percent / 100)
    margin_pu = _voltage_margin_pu(grid, voltage_pu)
    weakness = np.abs(impedance.times(no_load_voltage_pu(grid, impedance)))  # the drop under an even load
    is_allowed = np.isin(np.arange(impedance.size), list(bus_of))
    near_pu = np.clip(margin_pu[is_allowed].min(), _NEAR_LIMIT_PU, _NEAR_LIMIT_IF_TIGHTEST_PU)

    queues: list[tuple[str, np.ndarray]] = []  # the nodes that a reason keeps in one feeder, best first
    for feeder in _feeders(grid, links):
        if not len(nodes := feeder[is_allowed[feeder]]):
            continue
        sensitivity = _modal_sensitivity(impedance, feeder)[nodes]
        strong = nodes[np.argsort(weakness[nodes], kind="stable")[:_STRONG_NODES_TRIED]]
        headroom_mw = _headroom_mw(grid, impedance, voltage_pu, strong)
        queues += [
            (VOLTAGE, _best(nodes, -margin_pu[nodes], margin_pu[nodes] <= near_pu)),
            (LOADING, _best(nodes, relief[nodes], relief[nodes] > 0)),
            (HEADROOM, strong[np.argsort(-headroom_mw, kind="stable")[:_STRONG_NODES_KEPT]]),
            (SENSITIVITY, _best(nodes, sensitivity, sensitivity >= sensitivity_share * sensitivity.max())),
        ]
    reasons: dict[int, list[str]] = {}
    for reason, nodes in queues:
        for node in nodes.tolist():
            reasons.setdefault(node, []).append(reason)
    # Reason by reason, so that a small `max_buses` still reaches every feeder; those at a limit first.
    urgency = np.maximum(1 - margin_pu / FULL_STRAIN_PU, relief)
    urgent = [nodes for reason, nodes in queues if reason in (VOLTAGE, LOADING) and len(nodes)]
    by_reason = sorted(urgent, key=lambda nodes: -urgency[nodes[0]])
    by_reason += [nodes for first in (HEADROOM, SENSITIVITY) for reason, nodes in queues if reason == first]
    kept = list(reasons) if len(reasons) <= max_buses else _spread(by_reason, links, max_buses)
    return {bus_of[node]: tuple(reasons[node]) for node in sorted(kept, key=bus_of.__getitem__)}


def _best(nodes: np.ndarray, score: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    return nodes[is_kept][np.argsort(-score[is_kept], kind="stable")]


def _feeders(grid: Grid, links: csr_array) -> Iterator[np.ndarray]:
    """The nodes of each part that leaves a substation's busbar, largest first. A busbar joins its largest part."""
    is_slack = np.isin(np.arange(links.shape[0]), grid.slack_nodes)
    is_busbar = (links @ is_slack > 0) & ~is_slack
    inner = np.flatnonzero(~is_slack & ~is_busbar)
    part = np.full(links.shape[0], -1)
    count, part[inner] = connected_components(links[inner][:, inner], directed=False)
    sizes = np.bincount(part[inner], minlength=count)
    for number, busbar in enumerate(np.flatnonzero(is_busbar)):
        near = [each for each in links.indices[links.indptr[busbar] : links.indptr[busbar + 1]] if not is_busbar[each]]
        part[busbar] = max((each for each in part[near] if each >= 0), key=sizes.__getitem__, default=count + number)
    numbers, counts = np.unique(part[~is_slack], return_counts=True)
    return (np.flatnonzero(part == number) for number in numbers[np.argsort(-counts, kind="stable")])


def _modal_sensitivity(impedance: Impedance, feeder: np.ndarray) -> np.ndarray:
    """Each node's part in the feeder's dominant mode of `Z`, which is the admittance's mode of least modulus."""
    mode = np.zeros(impedance.size, dtype=complex)
    mode[feeder] = 1
    for _ in range(_MODE_ITERATIONS):
        response = impedance.times(mode)[feeder]
        mode[feeder] = response / np.abs(response).max()
    return np.abs(mode) ** 2


def _voltage_margin_pu(grid: Grid, voltage_pu: np.ndarray) -> np.ndarray:
    """Each node's least distance to its band's edge; negative outside it."""
    magnitude = np.abs(voltage_pu)
    return np.minimum(magnitude - grid.min_vm_pu, grid.max_vm_pu - magnitude).min(axis=0, initial=1)


def _relief(grid: Grid, impedance: Impedance, voltage_pu: np.ndarray, threshold: float) -> np.ndarray:
    """For each node, the loadings above the threshold, weighted by how well charging or discharging relieves them."""
    relief = np.zeros(impedance.size)
    if not len(voltage_pu):
        return relief
    current, loading = flows(grid, voltage_pu)
    worst = loading.max(axis=0)
    for end in _best(np.arange(len(worst)), worst, worst > threshold)[:_MOST_BRANCH_ENDS]:
        interval = loading[:, end].argmax()
        per_current = impedance.times(grid.ends.admittance[[end]].toarray()[0], transposed=True)
        direction = np.exp(-1j * np.angle(current[interval, end]))
        per_mw = np.abs((direction * per_current / np.conj(voltage_pu[interval])).real)
        relief += np.where(per_mw >= _LEAST_RELIEF, per_mw * worst[end], 0)
    return relief


def _headroom_mw(grid: Grid, impedance: Impedance, voltage_pu: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    """The power that each node can both draw and feed in before a limit binds, to first order."""
    unit = np.zeros((impedance.size, len(nodes)))
    unit[nodes, np.arange(len(nodes))] = 1
    response = impedance.times(unit)
    voltage_per_mw, current_per_mw = np.abs(response), np.abs(grid.ends.admittance @ response)
    voltage_margin, loading = _voltage_margin_pu(grid, voltage_pu), flows(grid, voltage_pu)[1]
    loading_margin = grid.ends.max_loading - loading.max(axis=0, initial=0)
    margin = np.r_[voltage_margin.clip(_LEAST_MARGIN), loading_margin.clip(_LEAST_MARGIN) * grid.ends.rating_mva]
    return 1 / (np.r_[voltage_per_mw, current_per_mw] / margin[:, None]).max(axis=0)


def _spread(queues: list[np.ndarray], links: csr_array, count: int) -> list[int]:
    """Take from the queues in turn: first each one's best node, then the one most branches away from all taken."""
    kept: list[int] = []
    for turn, queue in enumerate(cycle(queues)):
        if len(kept) == count:
            break
        if len(left := queue[~np.isin(queue, kept)]):
            is_first = turn < len(queues)
            farthest = 0 if is_first else dijkstra(links, indices=kept, min_only=True)[left].argmax()
            kept.append(int(left[farthest]))
    return kept
