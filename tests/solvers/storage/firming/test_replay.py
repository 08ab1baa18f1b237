"""The replay against the battery's limits and brute force over directions."""

from itertools import product

import numpy as np
import pytest

from solvers.storage.firming.closed_form import Technology, daily_needs
from solvers.storage.firming.definition import FirmingModel
from solvers.storage.firming.ratings import Ratings, falls_short, rate_battery, sigma_rule
from solvers.storage.firming.replay import replay
from tests.kinds.firming.synthetic import synthetic_year

PAPER = Technology(0.8, 0.8, 0.8)
YEAR = synthetic_year().to_numpy().reshape(365, 24)


@pytest.mark.parametrize("sigmas", [0, 1, 3])
def test_the_replay_keeps_its_limits_and_is_constant_unless_short(sigmas):
    needs = daily_needs(YEAR, PAPER)
    ratings = rate_battery(needs, PAPER, sigma_rule(sigmas, np.ones(365)))
    discharge, usable = replay(YEAR, PAPER, ratings), 0.8 * ratings.energy_mwh
    stored = ratings.resting_soc * usable - np.where(discharge > 0, discharge / 0.8, discharge * 0.8).cumsum(axis=1)
    assert np.abs(discharge).max() <= ratings.power_mw + 1e-9 and stored.min() > -1e-9 and stored.max() < usable + 1e-9
    assert stored[:, -1] == pytest.approx(ratings.resting_soc * usable)
    assert np.array_equal((YEAR + discharge).std(axis=1) > 1e-9, falls_short(needs, ratings))
    assert ((YEAR + discharge).std(axis=1) <= YEAR.std(axis=1)).all()


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_the_replay_is_near_the_best_of_all_directions(seed):
    generator, model = np.random.default_rng(seed), FirmingModel(6, PAPER)
    day, ratings = (
        generator.uniform(0, 20, 6),
        Ratings(generator.uniform(10, 50), generator.uniform(3, 9), 0, generator.random()),
    )
    schedules = [model.solve(day, ratings, ways) for ways in product((True, False), repeat=6)]
    best = min((day + discharge).std() for discharge in schedules if discharge is not None)
    left = (day + replay(day[None], PAPER, ratings)[0]).std()
    assert best - 1e-5 <= left <= best + 0.002 * day.std()
