"""Plans as paths. A node is a year with a placement and a network state, and a step to the next year buys things.

Arrays over all nodes are `[year, future, placement, state]`. All costs are present costs, and infinite where
something is not allowed. Every future has its own path.

`timing.py` solves a smaller case apart: each placement stands from year 1, so its few states need no graph. It also
follows a placement that fails as far as that goes, which gives every discard its reason. Here such a path has no cost.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_PLACEMENT_AXIS, _STATE_AXIS = -2, -1


class _Level(NamedTuple):
    """The sets of one size, and the ways to reach each by buying one of its investments last."""

    members: np.ndarray  # [set]
    before: np.ndarray  # [set, way]: the smaller set
    bought: np.ndarray  # [set, way]
    # The ways again, flattened and sorted by the smaller set:
    smaller: np.ndarray  # each once
    first_way: np.ndarray  # of each of those
    larger: np.ndarray  # [way]
    added: np.ndarray  # [way]


class InvestmentSets:
    """Sets of investments that can be in service together, with every subset of each, the smaller first.

    `building`, `[investment, year]`, is the cost of owning an investment that enters service in that year.
    """

    def __init__(self, sets: Sequence[tuple[int, ...]], building: np.ndarray) -> None:
        self.sets = list(sets)
        self.building = building
        self.position = {each: number for number, each in enumerate(sets)}
        self.holds = np.zeros((len(sets), len(building)), dtype=bool)  # [set, investment]
        for number, each in enumerate(sets):
            self.holds[number, list(each)] = True
        self._levels = [self._level(size) for size in range(1, len(sets[-1]) + 1)]

    def after_buying(self, cost: np.ndarray, year: int, axis: int) -> np.ndarray:
        """The least cost of having each set, given the cost of having each before this year's purchases."""
        cost, price = cost.swapaxes(axis, -1).copy(), self.building[:, year]
        for level in self._levels:
            through_smaller = (cost[..., level.before] + price[level.bought]).min(axis=-1)
            cost[..., level.members] = np.minimum(cost[..., level.members], through_smaller)
        return cost.swapaxes(axis, -1)

    def before_buying(self, to_go: np.ndarray, year: int, axis: int) -> np.ndarray:
        """The least cost from each set onwards, given that from each set after this year's purchases."""
        to_go, price = to_go.swapaxes(axis, -1).copy(), self.building[:, year]
        for level in reversed(self._levels):
            by_way = to_go[..., level.larger] + price[level.added]
            through_larger = np.minimum.reduceat(by_way, level.first_way, axis=-1)
            to_go[..., level.smaller] = np.minimum(to_go[..., level.smaller], through_larger)
        return to_go.swapaxes(axis, -1)

    def steps_from(self, now: np.ndarray, year: int) -> np.ndarray:
        """The cost of getting from the sets `now`, `[...]`, to each set in this year, `[..., set]`."""
        return self.after_buying(np.where(now[..., None] == np.arange(len(self.sets)), 0.0, np.inf), year, axis=-1)

    def first_years(self, path: Sequence[int]) -> list[tuple[int, int]]:
        """Each investment of a path of sets, with its first year."""
        return [(each, int(self.holds[list(path), each].argmax())) for each in self.sets[path[-1]]]

    def path_of(self, first_years: Sequence[tuple[int, int]]) -> tuple[int, ...]:
        """The set of each year, for investments with their first years, by rising investment."""
        years = range(self.building.shape[1])
        return tuple(self.position[tuple(each for each, first in first_years if first <= year)] for year in years)

    def _level(self, size: int) -> _Level:
        sets = [each for each in self.sets if len(each) == size]
        members, bought = np.array([self.position[each] for each in sets]), np.array(sets)
        before = np.array([[self.position[each[:way] + each[way + 1 :]] for way in range(size)] for each in sets])
        order = np.argsort(before.ravel(), kind="stable")
        smaller, first_way = np.unique(before.ravel()[order], return_index=True)
        return _Level(members, before, bought, smaller, first_way, members.repeat(size)[order], bought.ravel()[order])


class Path(NamedTuple):
    """What is in service in each year."""

    placements: tuple[int, ...]
    states: tuple[int, ...]


class PlanGraph(NamedTuple):
    """Shortest paths through the years, for given costs of operation at the nodes."""

    placements: InvestmentSets
    states: InvestmentSets

    def costs_to_go(self, operating: np.ndarray) -> np.ndarray:
        """The least cost from each node to the horizon.

        to_go[y, A] = operating[y, A] + min over B that holds A of (building[y + 1, B - A] + to_go[y + 1, B])
        """
        to_go = operating.copy()
        for year in range(len(operating) - 1, 0, -1):
            ahead = self.states.before_buying(to_go[year], year, _STATE_AXIS)
            to_go[year - 1] += self.placements.before_buying(ahead, year, _PLACEMENT_AXIS)
        return to_go

    def costs_to_reach(self, operating: np.ndarray) -> np.ndarray:
        """The least cost of getting to each node, without its own operation."""
        to_reach, so_far = np.empty(operating.shape), np.full(operating.shape[1:], np.inf)
        so_far[:, 0, 0] = 0
        for year in range(len(operating)):
            so_far = self.states.after_buying(so_far, year, _STATE_AXIS)
            to_reach[year] = self.placements.after_buying(so_far, year, _PLACEMENT_AXIS)
            so_far = to_reach[year] + operating[year]
        return to_reach

    def cheapest(self, operating: np.ndarray, to_go: np.ndarray, count: int = 1) -> list[dict[Path, float]]:
        """For each future, its `count` cheapest paths with their costs, the cheapest first; fewer if it has no more.

        Since `to_go` is exact, the beginnings of those paths are always among the `count` most promising beginnings.
        """
        years, futures, *sets = operating.shape
        future = np.arange(futures)[:, None]
        spent = np.zeros((futures, 1))
        placements, states = np.zeros((2, futures, 1, 1), dtype=int)  # each [future, path, year], from before year 0
        for year in range(years):
            for_batteries = self.placements.steps_from(placements[..., -1], year)
            for_upgrades = self.states.steps_from(states[..., -1], year)
            arrived = spent[..., None, None] + for_batteries[..., None] + for_upgrades[..., None, :]
            best = _least((arrived + to_go[year][:, None]).reshape(futures, -1), count)
            path, placement, state = np.unravel_index(best, (spent.shape[1], *sets))
            spent = arrived[future, path, placement, state] + operating[year][future, placement, state]
            placements = np.concatenate([placements[future, path], placement[..., None]], axis=-1)
            states = np.concatenate([states[future, path], state[..., None]], axis=-1)
        return [
            {Path(tuple(p[1:]), tuple(s[1:])): cost for p, s, cost in zip(*own, strict=True) if cost < np.inf}
            for own in zip(placements.tolist(), states.tolist(), spent.tolist(), strict=True)
        ]


def _least(values: np.ndarray, count: int) -> np.ndarray:
    """The positions of the least values in each row, the least first."""
    if count == 1:
        return values.argmin(axis=1)[:, None]
    chosen = np.argpartition(values, min(count, values.shape[1]) - 1, axis=1)[:, :count]
    return np.take_along_axis(chosen, np.take_along_axis(values, chosen, axis=1).argsort(axis=1), axis=1)
