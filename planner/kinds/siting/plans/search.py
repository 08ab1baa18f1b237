"""Finding the alternatives that can win where there are too many to solve.

Single units are solved first. Their savings, added up, screen the combinations; the most promising are solved, and
then every neighbour of every leader, until the leaders no longer change. Estimates only choose what to solve.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product, starmap

import numpy as np

from planner.appraisal.decision import undominated, winners
from planner.kinds.siting.inputs.network_states import subsets
from planner.kinds.siting.plans.alternatives import Alternative, Space, Units, listing_order
from planner.kinds.siting.plans.costs import Costs

LEADERS_EXPECTED = 30  # leaders that a search usually expands; only to tell whether it saves work
_NEW_NEIGHBOURHOODS = 8  # that their neighbours amount to, since they overlap
_SCREENED = 400  # combinations solved for each number of units
_LEADERS_BY_COST = 12
_LEADERS_BY_RISK = 6  # by regret, and again by stability
_LEADERS_BY_COUNT = 3  # for each number of units
_PROBABILITY_DRAWS = 4000

Solve = Callable[[Sequence[Alternative], str], Costs]  # takes alternatives, and a description of the round


class _Solved:
    """The alternatives that a search has solved so far."""

    def __init__(self, space: Space, solve: Solve) -> None:
        self._solve = solve
        self.upgrade_sets = subsets(range(space.upgrades))
        self.cost: dict[Alternative, np.ndarray] = {}  # [future]; NaN where infeasible
        self.worst_excess: dict[Alternative, float] = {}  # over a limit, of those that are infeasible
        self.probabilities = np.zeros(0)

    def add(self, placements: Sequence[Units], description: str) -> None:
        """Solve these batteries with every set of upgrades."""
        wanted = starmap(Alternative, product(dict.fromkeys(placements), self.upgrade_sets))
        new = [alternative for alternative in wanted if alternative not in self.cost]
        if not new:
            return
        costs = self._solve(new, description)
        self.probabilities = costs.matrix.probabilities
        self.cost.update(zip(costs.alternatives, costs.matrix.total_cost(), strict=True))
        for (row, _), failure in costs.failures.items():
            alternative = costs.alternatives[row]
            excess = failure.violation.excess or np.inf  # it is 0 where there is no power flow at all
            self.worst_excess[alternative] = max(self.worst_excess.get(alternative, 0), excess)


def search(space: Space, solve: Solve, seed: int) -> list[Alternative]:
    """The alternatives that were solved, in listing order."""
    solved = _Solved(space, solve)
    singles = [(unit,) for unit in product(space.buses, space.sizes_mw) if space.allows((unit,))]
    solved.add([(), *singles], "Single units")

    all_upgrades = solved.upgrade_sets[-1]
    expected = {units: solved.cost[Alternative(units, all_upgrades)] @ solved.probabilities for units in [(), *singles]}
    solved.add(_screened_combinations(space, expected), "Screened combinations")

    draws = np.random.default_rng(seed).dirichlet(np.ones(len(solved.probabilities)), _PROBABILITY_DRAWS)
    expanded: set[Units] = set()
    while leaders := [units for units in _leaders(solved, draws) if units not in expanded]:
        expanded.update(leaders)
        neighbours = [other for units in leaders for other in _neighbours(space, units)]
        solved.add(neighbours, f"Neighbours of {len(leaders)} leaders")
    return sorted(solved.cost, key=listing_order)


def usually_solved(space: Space) -> int:
    """About how many placements a search solves."""
    singles = len(space.buses) * len(space.sizes_mw)
    combined = (space.max_units - 1) * _SCREENED + _NEW_NEIGHBOURHOODS * space.max_units * singles
    return min(space.count(upgrades=0), 1 + singles + combined)


def _screened_combinations(space: Space, expected_cost: dict[Units, float]) -> list[Units]:
    """The combinations whose single units' savings add up to most, for each number of units."""
    without = expected_cost[()] if np.isfinite(expected_cost[()]) else 0.0
    added_cost = {units[0]: cost - without for units, cost in expected_cost.items() if units and np.isfinite(cost)}

    def estimate(units: Units) -> tuple[float, Units]:
        return sum(added_cost[unit] for unit in units), units

    best: list[Units] = [(unit,) for unit in added_cost]
    screened: list[Units] = []
    for _ in range(1, space.max_units):
        with_one_more = {tuple(sorted((*units, unit))) for units, unit in product(best, added_cost)}
        best = sorted(filter(space.allows, with_one_more), key=estimate)[:_SCREENED]
        screened += best
    return screened


def _leaders(solved: _Solved, draws: np.ndarray) -> list[Units]:
    """The placements whose neighbours are worth solving. `draws` are random probabilities, `[draw, future]`."""
    leaders = []
    if Alternative() in solved.worst_excess:
        leaders += _closest_to_feasible(solved.worst_excess)
    if feasible := [each for each in solved.cost if each not in solved.worst_excess]:
        costs = np.array([solved.cost[each] for each in feasible])
        unit_counts = np.array([len(each.units) for each in feasible])
        leaders += [feasible[row] for row in _best_rows(costs, unit_counts, solved.probabilities, draws)]
    return list(dict.fromkeys(each.units for each in leaders))


def _closest_to_feasible(worst_excess: dict[Alternative, float]) -> list[Alternative]:
    closest = []
    for count in {len(each.units) for each in worst_excess}:
        with_that_many = (each for each in worst_excess if len(each.units) == count)
        closest += sorted(with_that_many, key=worst_excess.__getitem__)[:_LEADERS_BY_COUNT]
    return closest


def _best_rows(costs: np.ndarray, unit_counts: np.ndarray, probabilities: np.ndarray, draws: np.ndarray) -> list[int]:
    """Of `costs[alternative, future]`, the best rows by each criterion, in each future and for each number of units."""
    regret = costs - costs.min(axis=0)
    by_cost = np.argsort(costs @ probabilities, kind="stable")
    by_regret = np.argsort((regret * probabilities).max(axis=1), kind="stable")
    rivals = undominated(costs)
    wins = np.bincount(np.concatenate(winners(regret[rivals], draws)), minlength=len(rivals))
    by_stability = rivals[np.argsort(-wins, kind="stable")]
    rows = [
        *by_cost[:_LEADERS_BY_COST],
        *by_regret[:_LEADERS_BY_RISK],
        *by_stability[:_LEADERS_BY_RISK],
        *costs.argmin(axis=0),
    ]
    for count in set(unit_counts.tolist()):
        rows.extend(by_cost[unit_counts[by_cost] == count][:_LEADERS_BY_COUNT])
    return rows


def _neighbours(space: Space, units: Units) -> Iterator[Units]:
    """Add, drop, move or resize one unit; or resize two at once, which trades a shared limit between them."""
    with_one_dropped = list(combinations(units, len(units) - 1)) if units else []
    starts = [units, *with_one_dropped]
    near = [(*kept, unit) for kept in starts for unit in product(space.buses, space.sizes_mw)] + starts
    for pair in combinations(units, 2):
        kept = tuple(unit for unit in units if unit not in pair)
        buses = [bus for bus, _ in pair]
        near += [(*kept, *zip(buses, sizes, strict=True)) for sizes in product(space.sizes_mw, repeat=2)]
    return filter(space.allows, (tuple(sorted(each)) for each in near))
