"""An order of elimination that puts the nodes without load first, which amounts to a Kron reduction.

Most nodes of a large feeder only join two lines. If they are eliminated first, the rest of the factors are those of a
much smaller network, and a power flow can iterate on that alone. The order decides the speed, and never the result.
"""

from heapq import heapify, heappop, heappush

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.linalg import splu

_LEAST_PASSIVE = 100  # with fewer such nodes, or
_LEAST_SHARE = 1 / 3  # with a smaller share of all, too little is gained
_ENTRIES_PER_NODE = 1  # by which the matrix may grow for each node that goes


def passive_first(among_free: csr_array, is_passive: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The passive nodes that go first, and then all others, each in their order. None if that gains too little.

    `among_free` is the admittance matrix without the slacks, and `is_passive` is a mask of its nodes.
    """
    least = max(_LEAST_PASSIVE, _LEAST_SHARE * len(is_passive))
    if is_passive.sum() < least:
        return None
    pattern = csr_array(abs(among_free) + abs(among_free.T))
    rows = np.split(pattern.indices, pattern.indptr[1:-1])
    neighbours = {node: set(row.tolist()) - {node} for node, row in enumerate(rows)}
    first = _eliminate_passive(neighbours, is_passive)
    return (np.array(first), _least_fill_order(neighbours)) if len(first) >= least else None


def _eliminate_passive(neighbours: dict[int, set[int]], is_passive: np.ndarray) -> list[int]:
    """Take passive nodes out of the graph, those with few neighbours first. Each leaves its neighbours all joined."""
    waiting = [(len(neighbours[node]), node) for node in np.flatnonzero(is_passive).tolist()]
    heapify(waiting)
    eliminated = []
    while waiting:
        degree, node = heappop(waiting)
        if node not in neighbours or degree != len(neighbours[node]):
            continue  # it has gone, or waits again with its new degree
        own = neighbours[node]
        new_entries = sum(len(own - neighbours[other]) - 1 for other in own) // 2
        if new_entries > degree + _ENTRIES_PER_NODE:
            continue
        eliminated.append(node)
        del neighbours[node]
        for other in own:
            neighbours[other] |= own
            neighbours[other] -= {node, other}
            if is_passive[other]:
                heappush(waiting, (len(neighbours[other]), other))
    return eliminated


def _least_fill_order(neighbours: dict[int, set[int]]) -> np.ndarray:
    """The nodes of a graph in SuperLU's minimum-degree order, which it finds for any matrix of that pattern."""
    nodes = np.array(list(neighbours), dtype=int)
    if not len(nodes):
        return nodes
    pairs = np.array([(node, other) for node, own in neighbours.items() for other in (node, *own)])
    row, column = np.searchsorted(nodes, pairs.T)
    dominant = coo_array((np.where(row == column, len(nodes) + 1.0, -1.0), (row, column))).tocsc()
    factors = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    return nodes[np.argsort(factors.perm_c)]
