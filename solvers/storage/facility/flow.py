"""The least-cost flow through a network whose arcs have convex, piecewise linear costs.

Every node has a value: what one unit is worth there. A flow is optimal if each arc carries exactly the pieces that cost
less than they add in value, and every node is in balance. The method (successive shortest paths) keeps the first
condition and works towards the second. It starts from any values, so a problem that changed little is solved quickly.
The last node is the market, which gives and takes any amount and has the value 0.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import is_compiled, kernel, step

PIECES = 3
_NO_NODE = -1


class Arcs(NamedTuple):
    """Each array has a row for each arc."""

    tail: np.ndarray  # the node that it leaves
    head: np.ndarray  # the node that it enters
    edges: np.ndarray  # [arc, PIECES + 1]: the least flow, and where each piece ends; a piece may be empty
    price: np.ndarray  # [arc, PIECES]: rises from one piece that is not empty to the next
    flow: np.ndarray
    next_price: np.ndarray  # of one unit more; +inf if the arc is full
    last_price: np.ndarray  # of the last unit; -inf if the arc carries its least


class Nodes(NamedTuple):
    """The arcs at node `n`, in either direction, are `arcs[first_arc[n]:first_arc[n + 1]]`."""

    first_arc: np.ndarray
    arcs: np.ndarray
    value: np.ndarray
    surplus: np.ndarray  # what enters, less what leaves


class _Search(NamedTuple):
    """Scratch for Dijkstra's search. Between two searches, all distances are infinite."""

    distance: np.ndarray  # [node]
    reached_by: np.ndarray  # [node]: the last arc of the shortest path
    settled: np.ndarray  # the nodes whose distance is final, nearest first
    heap_distance: np.ndarray  # a binary heap of the nodes reached
    heap_node: np.ndarray


class FlowNetwork:
    """A network of fixed shape. Set `arcs.edges` and `arcs.price`, call `solve`, and read `arcs.flow`."""

    def __init__(self, tail: np.ndarray, head: np.ndarray, node_count: int) -> None:
        count = len(tail)
        self.arcs = Arcs(
            tail=tail,
            head=head,
            edges=np.zeros((count, PIECES + 1)),
            price=np.zeros((count, PIECES)),
            flow=np.zeros(count),
            next_price=np.zeros(count),
            last_price=np.zeros(count),
        )
        ends = np.concatenate([tail, head])
        self.nodes = Nodes(
            first_arc=np.append(0, np.cumsum(np.bincount(ends, minlength=node_count))),
            arcs=np.argsort(ends, kind="stable") % count,
            value=np.zeros(node_count),
            surplus=np.zeros(node_count),
        )
        self._search = _Search(
            distance=np.full(node_count, np.inf),
            reached_by=np.zeros(node_count, dtype=np.intp),
            settled=np.zeros(node_count, dtype=np.intp),
            heap_distance=np.zeros(len(ends)),
            heap_node=np.zeros(len(ends), dtype=np.intp),
        )

    def solve(self, flow_tolerance: float, price_tolerance: float) -> None:
        """Start from the present values and flows. A node that no path can balance keeps its `surplus`."""
        _solve(self.arcs, self.nodes, self._search, flow_tolerance, price_tolerance)


def is_ready() -> bool:
    """False while the first solve still has to compile."""
    return is_compiled(_solve)


@kernel
def _solve(arcs: Arcs, nodes: Nodes, search: _Search, flow_tolerance: float, price_tolerance: float) -> None:
    _fit_flows_to_values(arcs, nodes, price_tolerance)
    market = len(nodes.value) - 1
    for start in range(market):
        while abs(nodes.surplus[start]) > flow_tolerance:
            end = _shortest_path(arcs, nodes, search, start, flow_tolerance, price_tolerance)
            if end == _NO_NODE:
                break
            _send(arcs, nodes, search, start, end)


@step
def _fit_flows_to_values(arcs: Arcs, nodes: Nodes, price_tolerance: float) -> None:
    """Fill the pieces that pay and empty those that do not. A piece that breaks even keeps its flow."""
    nodes.surplus[:] = 0.0
    for arc in range(len(arcs.flow)):
        gain = nodes.value[arcs.head[arc]] - nodes.value[arcs.tail[arc]]
        least = most = arcs.edges[arc, 0]
        for piece in range(PIECES):
            if arcs.edges[arc, piece + 1] > arcs.edges[arc, piece]:
                if arcs.price[arc, piece] < gain - price_tolerance:
                    least = arcs.edges[arc, piece + 1]
                if arcs.price[arc, piece] <= gain + price_tolerance:
                    most = arcs.edges[arc, piece + 1]
        _set_flow(arcs, arc, min(max(arcs.flow[arc], least), most))
        nodes.surplus[arcs.head[arc]] += arcs.flow[arc]
        nodes.surplus[arcs.tail[arc]] -= arcs.flow[arc]


@step
def _set_flow(arcs: Arcs, arc: int, flow: float) -> None:
    next_price, last_price = np.inf, -np.inf
    for piece in range(PIECES):
        if arcs.edges[arc, piece] < flow <= arcs.edges[arc, piece + 1]:
            last_price = arcs.price[arc, piece]
        if arcs.edges[arc, piece] <= flow < arcs.edges[arc, piece + 1]:
            next_price = arcs.price[arc, piece]
    arcs.flow[arc] = flow
    arcs.next_price[arc] = next_price
    arcs.last_price[arc] = last_price


@step
def _shortest_path(
    arcs: Arcs, nodes: Nodes, search: _Search, start: int, flow_tolerance: float, price_tolerance: float
) -> int:
    """Find the nearest node that can balance `start`: the market, or one with an imbalance of the other sign.

    An arc's length is what it loses to move a unit along it, given the values. Those are then changed so that the
    whole path breaks even. Gives the node found; the path to it is in `search.reached_by`.
    """
    market = len(nodes.value) - 1
    sign = 1.0 if nodes.surplus[start] > 0 else -1.0  # a surplus is pushed away, and a deficit is pulled in
    end, end_distance = _NO_NODE, np.inf
    search.distance[start] = 0.0
    search.settled[0] = start
    settled_count, scanned_count, heap_size = 1, 0, 0
    while True:
        if scanned_count == settled_count:
            if heap_size == 0 or search.heap_distance[0] >= end_distance:
                break
            nearest = search.heap_node[0]
            if search.heap_distance[0] == search.distance[nearest]:  # else a shorter path was found since
                search.settled[settled_count] = nearest
                settled_count += 1
            heap_size -= 1
            _remove_nearest(search, heap_size)
            continue
        node = search.settled[scanned_count]
        scanned_count += 1
        distance = search.distance[node]
        if distance >= end_distance:
            break
        for place in range(nodes.first_arc[node], nodes.first_arc[node + 1]):
            arc = nodes.arcs[place]
            tail, head = arcs.tail[arc], arcs.head[arc]
            gain = nodes.value[head] - nodes.value[tail]
            raises_flow = (tail == node) == (sign > 0)
            length = arcs.next_price[arc] - gain if raises_flow else gain - arcs.last_price[arc]
            breaks_even = length <= price_tolerance
            new_distance = distance if breaks_even else distance + length
            neighbour = head if tail == node else tail
            if new_distance >= end_distance or new_distance >= search.distance[neighbour]:
                continue
            search.reached_by[neighbour] = arc
            if neighbour == market or sign * nodes.surplus[neighbour] < -flow_tolerance:
                end, end_distance = neighbour, new_distance
                continue
            search.distance[neighbour] = new_distance
            if breaks_even:  # nothing is nearer, so it need not pass through the heap
                search.settled[settled_count] = neighbour
                settled_count += 1
            else:
                _add_to_heap(search, heap_size, neighbour, new_distance)
                heap_size += 1

    for place in range(settled_count):
        node = search.settled[place]
        if end != _NO_NODE:
            nodes.value[node] -= sign * (end_distance - search.distance[node])
        search.distance[node] = np.inf
    for place in range(heap_size):
        search.distance[search.heap_node[place]] = np.inf
    return end


@step
def _send(arcs: Arcs, nodes: Nodes, search: _Search, start: int, end: int) -> None:
    """Move as much along the path as its ends need, but no further than the end of a piece on any of its arcs."""
    sign = 1.0 if nodes.surplus[start] > 0 else -1.0
    amount = abs(nodes.surplus[start])
    if end != len(nodes.value) - 1:
        amount = min(amount, abs(nodes.surplus[end]))
    for is_moving in (False, True):  # first measure, then move
        node = end
        while node != start:
            arc = search.reached_by[node]
            raises_flow = (arcs.head[arc] == node) == (sign > 0)
            edge = _next_edge(arcs, arc, raises_flow)
            room = abs(edge - arcs.flow[arc])
            if not is_moving:
                amount = min(amount, room)
            elif room <= amount:
                _set_flow(arcs, arc, edge)  # exactly, so that no sliver of the piece is left
            else:
                _set_flow(arcs, arc, arcs.flow[arc] + (amount if raises_flow else -amount))
            node = arcs.tail[arc] if arcs.head[arc] == node else arcs.head[arc]
    nodes.surplus[start] -= sign * amount
    nodes.surplus[end] += sign * amount


@step
def _next_edge(arcs: Arcs, arc: int, upwards: bool) -> float:
    """The nearest end of a piece above the arc's flow, or below it."""
    for piece in range(PIECES):
        edge = arcs.edges[arc, piece + 1 if upwards else PIECES - 1 - piece]
        if edge > arcs.flow[arc] if upwards else edge < arcs.flow[arc]:
            return edge
    return arcs.flow[arc]


@step
def _add_to_heap(search: _Search, size: int, node: int, distance: float) -> None:
    place = size
    while place > 0 and search.heap_distance[(place - 1) // 2] > distance:
        parent = (place - 1) // 2
        search.heap_distance[place] = search.heap_distance[parent]
        search.heap_node[place] = search.heap_node[parent]
        place = parent
    search.heap_distance[place] = distance
    search.heap_node[place] = node


@step
def _remove_nearest(search: _Search, size: int) -> None:
    """Fill the top of the heap. `size` no longer counts the last entry, which sinks to its place from there."""
    distance, node = search.heap_distance[size], search.heap_node[size]
    place = 0
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and search.heap_distance[child + 1] < search.heap_distance[child]:
            child += 1
        if search.heap_distance[child] >= distance:
            break
        search.heap_distance[place] = search.heap_distance[child]
        search.heap_node[place] = search.heap_node[child]
        place = child
    search.heap_distance[place] = distance
    search.heap_node[place] = node
