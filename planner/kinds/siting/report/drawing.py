"""Where to draw each bus: at its coordinates, or laid out as a tree."""

import json
import math
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np

_ENDS = {
    "line": (("from_bus", "to_bus"),),
    "impedance": (("from_bus", "to_bus"),),
    "trafo": (("hv_bus", "lv_bus"),),
    "trafo3w": (("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")),
}
_SWITCHED = {"l": "line", "t": "trafo", "t3": "trafo3w"}
_LEAST_SHARE_PLACED = 0.8
_WIDEST_DEGREES = 3  # wider coordinates are a schematic or metres, not longitude and latitude


@dataclass(frozen=True)
class Branch:
    """A connection between two buses, and its row in a pandapower table."""

    table: str
    index: int
    buses: tuple[int, int]
    closed: bool


@dataclass(frozen=True)
class Layout:
    """A network on the page."""

    places: dict[int, np.ndarray]  # x and y, by bus
    branches: list[Branch]
    sources: list[int]  # the buses of external grids
    has_coordinates: bool


def layout_of(net: Any) -> Layout:
    """The buses in service, at their own coordinates if nearly all have them."""
    graph = nx.Graph()
    graph.add_nodes_from(net.bus.index[net.bus["in_service"]].tolist())
    branches = [each for each in _branches(net) if all(bus in graph for bus in each.buses)]
    graph.add_edges_from(each.buses for each in branches if each.closed)
    slacks = [
        *net.ext_grid["bus"][net.ext_grid["in_service"]],
        *net.gen["bus"][net.gen["slack"] & net.gen["in_service"]],
    ]
    sources = [int(bus) for bus in slacks if bus in graph]
    places = _coordinates(net, graph)
    has_coordinates = bool(places)
    places = places or _tree(graph, sources)
    drawn = [each for each in branches if all(bus in places for bus in each.buses)]
    return Layout(places, drawn, [bus for bus in sources if bus in places], has_coordinates)


def _branches(net: Any) -> list[Branch]:
    switches = list(
        zip(net.switch.index, *(net.switch[key] for key in ("et", "bus", "element", "closed")), strict=True)
    )
    opened = {(_SWITCHED.get(kind), element) for _, kind, _, element, closed in switches if not closed}
    found = [Branch("switch", at, (bus, other), closed) for at, kind, bus, other, closed in switches if kind == "b"]
    for table, pairs in _ENDS.items():
        for pair in pairs:
            for index, one, other, in_service in net[table][[*pair, "in_service"]].itertuples():
                found.append(Branch(table, index, (one, other), in_service and (table, index) not in opened))
    return found


def _point(geo: Any) -> np.ndarray | None:
    try:
        point = np.array((json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2], dtype=float)
    except (ValueError, KeyError, TypeError):
        return None
    return point if point.shape == (2,) and np.isfinite(point).all() else None


def _coordinates(net: Any, graph: nx.Graph) -> dict[int, np.ndarray]:
    """Empty if they are of no use. A bus without any takes a neighbour's."""
    given = net.bus["geo"].items() if "geo" in net.bus else ()
    places = {bus: point for bus, geo in given if bus in graph and (point := _point(geo)) is not None}
    known = np.array([point for point in places.values() if point.any()])
    if not len(known) or not np.ptp(known, axis=0).any():
        return {}
    # Exports write (0, 0) for "unknown", which would shrink a map that lies far from there to a dot.
    if np.abs(known).min(axis=0).max() > 5 * np.ptp(known, axis=0).max():
        places = {bus: point for bus, point in places.items() if point.any()}
    if len(places) < _LEAST_SHARE_PLACED * len(graph):
        return {}
    for layer in list(nx.bfs_layers(graph, list(places)))[1:]:
        places |= {bus: next(places[other] for other in graph[bus] if other in places) for bus in layer}
    latitude = known[:, 1].mean()
    if np.ptp(known, axis=0).max() < _WIDEST_DEGREES < abs(latitude) < 85:
        places = {bus: point * (math.cos(math.radians(latitude)), 1) for bus, point in places.items()}
    return places


def _tree(graph: nx.Graph, sources: list[int]) -> dict[int, np.ndarray]:
    """Each source on top, each feeder's trunk straight down, and each spur in a column of its own."""
    places: dict[int, np.ndarray] = {}
    columns = 0
    for root in [*sources, *graph]:
        if root in places:
            continue
        children = dict(nx.bfs_successors(graph, root))
        size: dict[int, int] = {}
        for bus in reversed([root, *(child for each in children.values() for child in each)]):
            size[bus] = 1 + sum(size[child] for child in children.get(bus, ()))
        stack = [(root, 0)]
        while stack:
            bus, depth = stack.pop()
            places[bus] = np.array([columns, -depth], dtype=float)
            columns += not children.get(bus)
            stack += [(child, depth + 1) for child in sorted(children.get(bus, ()), key=size.__getitem__)]
    return places
