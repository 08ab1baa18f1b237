"""The way by which each bus is supplied: a tree that grows from the external grids through all closed branches."""

from collections import deque
from typing import Any, NamedTuple

from networks.tables import BUS_COLUMNS, in_service

Branch = tuple[str, int]  # a pandapower table, such as "line" or "trafo", and an index in it


class Link(NamedTuple):
    """The branch that supplies a bus, and the bus at its other end."""

    branch: Branch
    upstream_bus: int


class SupplyTree:
    """In a meshed network, each bus is supplied along the way with the fewest branches."""

    def __init__(self, net: Any) -> None:
        from pandapower.topology import create_nxgraph

        graph = create_nxgraph(net, include_dclines=False)
        slack_gens = net.gen[in_service(net.gen) & net.gen["slack"].to_numpy(bool)]
        sources = [*net.ext_grid["bus"][in_service(net.ext_grid)], *slack_gens["bus"]]
        self.depth = {int(bus): 0 for bus in sources if bus in graph}  # the branches between each bus and its source
        self._link: dict[int, Link] = {}
        waiting = deque(self.depth)
        while waiting:
            bus = waiting.popleft()
            for _, neighbour, (table, index) in graph.edges(bus, keys=True):
                if neighbour not in self.depth:
                    self.depth[int(neighbour)] = self.depth[bus] + 1
                    self._link[int(neighbour)] = Link((table, int(index)), bus)
                    waiting.append(int(neighbour))

    def path(self, bus: int) -> list[Branch]:
        """The branches from the source to a bus, with the closed bus couplers as table "switch"."""
        branches = []
        while bus in self._link:
            branch, bus = self._link[bus]
            branches.append(branch)
        return branches[::-1]

    def buses_behind(self, bus: int) -> list[int]:
        """A bus and all that are supplied through it."""
        behind = {bus: None}
        for other, link in self._link.items():  # each comes after the bus that supplies it
            if link.upstream_bus in behind:
                behind[other] = None
        return list(behind)

    def ends(self, net: Any, branch: Branch) -> tuple[int, int]:
        """The bus of a branch that is nearer to the source, and the one farther from it."""
        buses = sorted(end_buses(net, branch), key=lambda bus: self.depth.get(bus, len(self.depth)))
        return buses[0], buses[-1]

    def feeder(self, net: Any, branch: Branch) -> Branch:
        """The first line out of the substation that supplies a line. A transformer stands for itself."""
        upstream_bus, _ = self.ends(net, branch)
        first = branch
        for before in reversed(self.path(upstream_bus) if branch[0] == "line" else []):
            if before[0].startswith("trafo"):
                break
            if before[0] == "line":
                first = before
        return first


def end_buses(net: Any, branch: Branch) -> list[int]:
    """The buses of a line or a transformer."""
    table, index = branch
    return [int(net[table].at[index, column]) for column in BUS_COLUMNS[table]]
