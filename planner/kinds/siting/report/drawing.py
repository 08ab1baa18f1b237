"""Where to draw each bus: at its coordinates, or laid out as a tree."""

import json
import math
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from networks.tables import SWITCHED_TABLES

Bus = int | str  # a pandapower index, or the name of a bus of a three-phase network

_ENDS = {
    "line": (("from_bus", "to_bus"),),
    "impedance": (("from_bus", "to_bus"),),
    "trafo": (("hv_bus", "lv_bus"),),
    "trafo3w": (("hv_bus", "mv_bus"), ("hv_bus", "lv_bus")),
}
DRAWN_TABLES = ("bus", "ext_grid", "gen", "switch", *_ENDS)
_LEAST_SHARE_PLACED = 0.8  # of the buses, for their coordinates to be used
_WIDEST_DEGREES = 3  # wider coordinates are a schematic or metres, not longitude and latitude
_HIGHEST_LATITUDE = 85
_FAR_FROM_ORIGIN = 5  # in widths of the map


@dataclass(frozen=True)
class Branch:
    """A connection between two buses, and its row in a pandapower table."""

    table: str
    index: int
    buses: tuple[Bus, Bus]
    closed: bool


@dataclass(frozen=True)
class Diagram:
    """A network on the page."""

    places: dict[Bus, np.ndarray]  # x and y, by bus
    branches: list[Branch]
    sources: list[Bus]  # the buses of external grids
    has_coordinates: bool
    bus_of_index: dict[int, Bus]  # as the tables' column `index` names them


def diagram_of(net: Any) -> Diagram:
    """The buses in service, at their own coordinates if nearly all have them. `net` gives pandapower's tables."""
    buses, external_grids, gens = (
        net[table][net[table]["in_service"].astype(bool)] for table in ("bus", "ext_grid", "gen")
    )
    graph = nx.Graph()
    graph.add_nodes_from(buses.index.tolist())
    branches = [branch for branch in _branches(net) if all(bus in graph for bus in branch.buses)]
    graph.add_edges_from(branch.buses for branch in branches if branch.closed)
    slack_gens = gens[gens["slack"].astype(bool)]
    sources: list[Bus] = [int(bus) for bus in (*external_grids["bus"], *slack_gens["bus"]) if bus in graph]
    given = {bus: _point(geo) for bus, geo in net["bus"]["geo"].items()} if "geo" in buses else {}
    return _laid_out(graph, branches, sources, given, {bus: bus for bus in graph})


def diagram_of_tables(buses: pd.DataFrame, branches: pd.DataFrame) -> Diagram:
    """From the tables of these names, which the result of a three-phase network has."""
    graph = nx.empty_graph(buses["bus"].tolist())
    ends = branches[["table", "index", "from_bus", "to_bus"]].itertuples(index=False)
    drawn = [Branch(table, index, (a, b), True) for table, index, a, b in ends if a in graph and b in graph]
    graph.add_edges_from(branch.buses for branch in drawn)
    points = zip(buses["bus"], buses[["x", "y"]].to_numpy(float), strict=True)
    given: dict[Bus, np.ndarray | None] = {bus: point for bus, point in points if np.isfinite(point).all()}
    bus_of_index = dict(zip(buses["index"], buses["bus"], strict=True))
    return _laid_out(graph, drawn, buses["bus"][buses["is_source"]].tolist(), given, bus_of_index)


def bus_of_site(site: Bus) -> Bus:
    """A battery's site may name phases, as "675.2" does."""
    return site.partition(".")[0] if isinstance(site, str) else site


def _laid_out(
    graph: nx.Graph,
    branches: list[Branch],
    sources: list[Bus],
    given: dict[Bus, np.ndarray | None],
    bus_of_index: dict[int, Bus],
) -> Diagram:
    coordinates = _coordinates(given, graph)
    places = coordinates or _tree(graph, sources)
    return Diagram(
        places=places,
        branches=[branch for branch in branches if all(bus in places for bus in branch.buses)],
        sources=[bus for bus in sources if bus in places],
        has_coordinates=bool(coordinates),
        bus_of_index={index: bus for index, bus in bus_of_index.items() if bus in places},
    )


def _branches(net: Any) -> list[Branch]:
    """The switches between buses, and then the lines and transformers, which a switch of their own may open."""
    found, opened = [], set()
    for index, kind, bus, element, closed in net["switch"][["et", "bus", "element", "closed"]].itertuples():
        if kind == "b":
            found.append(Branch("switch", index, (bus, element), closed))
        elif not closed:
            opened.add((SWITCHED_TABLES.get(kind), element))
    for table, pairs in _ENDS.items():
        for pair in pairs:
            for index, one, other, in_service in net[table][[*pair, "in_service"]].itertuples():
                found.append(Branch(table, index, (one, other), in_service and (table, index) not in opened))
    return found


def _point(geo: Any) -> np.ndarray | None:
    """The x and y of a GeoJSON point, or None if it is no such thing."""
    try:
        geometry = json.loads(geo) if isinstance(geo, str) else geo
        point = np.array(geometry["coordinates"][:2], dtype=float)
    except (ValueError, KeyError, TypeError):
        return None
    return point if point.shape == (2,) and np.isfinite(point).all() else None


def _coordinates(given: dict[Bus, np.ndarray | None], graph: nx.Graph) -> dict[Bus, np.ndarray]:
    """Empty if they are of no use. A bus without any takes a neighbour's."""
    places = {bus: point for bus, point in given.items() if bus in graph and point is not None}
    off_origin = {bus: point for bus, point in places.items() if point.any()}
    points = np.array(list(off_origin.values()))
    width = np.ptp(points, axis=0).max() if off_origin else 0
    if not width:
        return {}
    # Exports write (0, 0) for "unknown", which would shrink a map that lies far from there to a dot.
    if np.abs(points).min(axis=0).max() > _FAR_FROM_ORIGIN * width:
        places = off_origin
    if len(places) < _LEAST_SHARE_PLACED * len(graph):
        return {}

    _, *outer_layers = nx.bfs_layers(graph, list(places))
    for layer in outer_layers:
        places |= {bus: next(places[other] for other in graph[bus] if other in places) for bus in layer}

    latitude = points[:, 1].mean()
    if width < _WIDEST_DEGREES < abs(latitude) < _HIGHEST_LATITUDE:
        longitude_scale = math.cos(math.radians(latitude))
        return {bus: point * (longitude_scale, 1) for bus, point in places.items()}
    return places


def _tree(graph: nx.Graph, sources: list[Bus]) -> dict[Bus, np.ndarray]:
    """Each source on top, each feeder's trunk straight down, and each spur in a column of its own."""
    places: dict[Bus, np.ndarray] = {}
    column = 0
    for root in [*sources, *graph]:
        if root in places:
            continue
        children = dict(nx.bfs_successors(graph, root))
        size_of = _subtree_sizes(root, children)
        stack = [(root, 0)]
        while stack:
            bus, depth = stack.pop()
            places[bus] = np.array([column, -depth], dtype=float)
            largest_last = sorted(children.get(bus, ()), key=lambda child: size_of[child])
            stack += [(child, depth + 1) for child in largest_last]  # the last is taken next, and so is the trunk
            if not largest_last:
                column += 1
    return places


def _subtree_sizes(root: Bus, children: dict[Bus, list[Bus]]) -> dict[Bus, int]:
    """How many buses each bus feeds, itself included. `children` is in breadth-first order."""
    top_down = [root, *(child for siblings in children.values() for child in siblings)]
    size_of: dict[Bus, int] = {}
    for bus in reversed(top_down):
        size_of[bus] = 1 + sum(size_of[child] for child in children.get(bus, ()))
    return size_of
