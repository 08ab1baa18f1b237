"""Finding the alternatives that can win where there are too many to solve.

Single units are solved first. Their savings, added up, screen the combinations; the most promising are solved, and
then every neighbour of every leader, until the leaders no longer change. Estimates only choose what to solve.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, product

import numpy as np

from planner.appraisal.decision import undominated, winners
from planner.kinds.siting.plans.alternatives import Alternative, Space, Units, listing_order, subsets
from planner.kinds.siting.plans.costs import Costs

_SCREENED = 400  # combinations solved for each number of units
_LEADERS = 6  # by each measure
_DRAWS = 4000
LEADERS_EXPECTED = 30  # leaders that a search usually expands; only for estimates of its time


def search(space: Space, solve: Callable[[Sequence[Alternative], str], Costs], seed: int) -> list[Alternative]:
    """The alternatives that were solved, in listing order. `solve` also takes a description of the round."""
    upgrade_sets = subsets(range(space.upgrades))
    singles = [((bus, mw),) for bus, mw in product(space.buses, space.prices) if space.allows(((bus, mw),))]
    cost: dict[Alternative, np.ndarray] = {}
    shortfall: dict[Alternative, float] = {}

    def add(placements: Sequence[Units], description: str) -> np.ndarray:
        """Solve these batteries with every set of upgrades. Gives the futures' probabilities."""
        new = [
            each
            for each in map(Alternative._make, product(dict.fromkeys(placements), upgrade_sets))
            if each not in cost
        ]
        costs = solve(new or [Alternative()], description)
        cost.update(zip(costs.alternatives, costs.matrix.total_cost(), strict=True))
        for (row, _), (_, violation) in costs.violations.items():
            shortfall[costs.alternatives[row]] = max(
                shortfall.get(costs.alternatives[row], 0), violation.excess or np.inf
            )
        return costs.matrix.probabilities

    probabilities = add([(), *singles], "Single units")
    expected = {units: cost[Alternative(units, upgrade_sets[-1])] @ probabilities for units in [(), *singles]}
    add(_screen(space, expected), "Screened combinations")
    draws = np.random.default_rng(seed).dirichlet(np.ones(len(probabilities)), _DRAWS)
    expanded: set[Units] = set()
    while leaders := [units for units in _leaders(cost, shortfall, probabilities, draws) if units not in expanded]:
        expanded.update(leaders)
        add(
            [other for units in leaders for other in _neighbours(space, units)], f"Neighbours of {len(leaders)} leaders"
        )
    return sorted(cost, key=listing_order)


def _screen(space: Space, expected: dict[Units, float]) -> list[Units]:
    """The combinations whose single units' savings add up to most, for each number of units."""
    base = expected[()] if np.isfinite(expected[()]) else 0.0
    change = {units[0]: value - base for units, value in expected.items() if units and np.isfinite(value)}
    best: list[Units] = [(unit,) for unit in change]
    screened: list[Units] = []
    for _ in range(1, space.max_units):
        grown = {tuple(sorted((*units, unit))) for units, unit in product(best, change)}
        best = sorted(filter(space.allows, grown), key=lambda units: (sum(map(change.__getitem__, units)), units))[
            :_SCREENED
        ]
        screened += best
    return screened


def _leaders(
    cost: dict[Alternative, np.ndarray],
    shortfall: dict[Alternative, float],
    probabilities: np.ndarray,
    draws: np.ndarray,
) -> list[Units]:
    """The best by each criterion, in each future and for each number of units; and those closest to feasible."""
    feasible = [each for each in cost if each not in shortfall]
    leaders = []
    if Alternative() in shortfall:
        for count in {len(each.units) for each in shortfall}:
            leaders += sorted((each for each in shortfall if len(each.units) == count), key=shortfall.__getitem__)[
                : _LEADERS // 2
            ]
    if feasible:
        costs = np.array([cost[each] for each in feasible])
        regret, rivals = costs - costs.min(axis=0), undominated(costs)
        by_cost, counts = (
            np.argsort(costs @ probabilities, kind="stable"),
            np.array([len(each.units) for each in feasible]),
        )
        wins = np.bincount(np.concatenate(winners(regret[rivals], draws)), minlength=len(rivals))
        rows = [
            *by_cost[: 2 * _LEADERS],
            *np.argsort((regret * probabilities).max(axis=1), kind="stable")[:_LEADERS],
            *rivals[np.argsort(-wins, kind="stable")[:_LEADERS]],
            *costs.argmin(axis=0),
            *(row for count in set(counts.tolist()) for row in by_cost[counts[by_cost] == count][: _LEADERS // 2]),
        ]
        leaders += [feasible[row] for row in rows]
    return list(dict.fromkeys(each.units for each in leaders))


def _neighbours(space: Space, units: Units) -> Iterator[Units]:
    """Add, drop, move or resize one unit; or resize two at once, which trades a shared limit between them."""
    kept_sets = [units, *combinations(units, len(units) - 1)] if units else [units]
    near = [(*kept, unit) for kept in kept_sets for unit in product(space.buses, space.prices)] + kept_sets
    for pair in combinations(units, 2):
        kept = tuple(unit for unit in units if unit not in pair)
        near += [(*kept, (pair[0][0], a), (pair[1][0], b)) for a, b in product(space.prices, repeat=2)]
    return filter(space.allows, (tuple(sorted(each)) for each in near))
