"""Ageing against a day-by-day simulation."""

import numpy as np
import pytest

from planner.kinds.hybrid.wear import settle_wear
from planner.study.common import Storage
from tests.appraisal.test_economics import BASE


@pytest.mark.parametrize("seed", range(10))
def test_ageing_against_a_daily_simulation(seed):
    generator = np.random.default_rng(seed)
    calendar, per_cycle = generator.uniform([0.002, 2e-5], [0.02, 1.5e-4])
    storage = Storage(**BASE, ageing={"calendar_fade_per_year": calendar, "fade_per_cycle": per_cycle})
    duty = generator.uniform(100, 365, 25)
    wear = settle_wear(storage, (25,), lambda health: health * duty)
    health, lowest, replacements = 1.0, np.ones(25), np.zeros(25)
    for year in range(25):
        for _ in range(3650):
            health -= (calendar + per_cycle * wear.health[year] * duty[year]) / 3650
            lowest[year] = min(lowest[year], max(health, 0.8))
            if health < 0.8:
                health, replacements[year] = health + 0.2, replacements[year] + 1
    np.testing.assert_array_equal(wear.replacements, replacements)
    assert (wear.health <= lowest + 1e-6).all(), "a year's health is never overstated"
    assert (wear.health >= lowest - per_cycle * 365).all()
    assert wear.life_left == pytest.approx((health - 0.8) / 0.2, abs=1e-6)
