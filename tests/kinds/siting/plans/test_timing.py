"""The shortest path through the network states, against trying every build year."""

from itertools import product

import numpy as np

from planner.kinds.siting.inputs.network_states import subsets
from planner.kinds.siting.plans.timing import cheapest_paths

YEARS, UPGRADES = 4, 3


def cost_of(path, states, operating, building):
    first_year = {}
    for year, state in enumerate(path):
        for upgrade in states[state]:
            first_year.setdefault(upgrade, year)
    return operating[path, range(YEARS)].sum() + sum(building[built] for built in first_year.items())


def test_the_path_is_the_cheapest_or_fails_as_late_as_any():
    generator = np.random.default_rng(0)
    states = [state for state in subsets(range(UPGRADES)) if not {0, 2} <= set(state)]
    building = generator.uniform(0, 3, (UPGRADES, YEARS))
    operating = generator.uniform(0, 2, (200, len(states), YEARS))
    operating[generator.random(operating.shape) < 0.55] = np.nan
    every_path = [
        list(path)
        for path in product(range(len(states)), repeat=YEARS)
        if all(set(states[path[year]]) <= set(states[path[year + 1]]) for year in range(YEARS - 1))
    ]
    failed = 0
    for own, path in zip(operating, cheapest_paths(states, operating, building).tolist(), strict=True):
        assert path in every_path
        costs = np.array([cost_of(each, states, own, building) for each in every_path])
        if np.isfinite(costs).any():
            np.testing.assert_allclose(cost_of(path, states, own, building), np.nanmin(costs))
        else:
            failed += 1
            first_failures = [np.isnan(own[each, range(YEARS)]).argmax() for each in (path, *every_path)]
            assert first_failures[0] == max(first_failures)
    assert 20 < failed < 180
