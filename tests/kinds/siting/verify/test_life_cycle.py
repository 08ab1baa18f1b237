"""The verifier's life-cycle cost against sums worked by hand, and against the planner's on random batteries."""

import numpy as np
import pytest

from planner.appraisal import economics
from planner.kinds.siting.verify.life_cycle import battery_life, battery_streams, upgrade_streams
from planner.study.base import as_json
from planner.study.common import Storage

PLAIN = {"duration_h": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "cost_per_kwh": 100}


def test_a_battery_worked_by_hand():
    ageing = {"fade_per_cycle": 0.0004, "end_of_life_health": 0.8}  # a life of 500 cycles
    storage = as_json(Storage(**PLAIN, replacement_cost_per_kwh=50, disposal_cost_per_kwh=1, ageing=ageing))
    life = battery_life(storage, [300, 300, 100], 365)
    assert life.replacements == [0, 1, 0]
    assert life.health == pytest.approx([1 - 365 * 0.0004, 0.8, 1 - 465 * 0.0004])
    assert sum(battery_streams(storage, 1, life).values()) == pytest.approx([200_000, 102_000, 2000 - 0.6 * 100_000])


def test_an_upgrade_worked_by_hand():
    streams = upgrade_streams({"cost": 100, "life_years": 2.5}, 1, 5)
    assert sum(streams.values()) == pytest.approx([0, 100, 0, 100, -40])


@pytest.mark.parametrize("seed", range(30))
def test_both_ways_of_costing_a_random_battery_agree(seed):
    generator = np.random.default_rng(seed)
    optional = {
        "cycle_life": float(generator.choice([200, 730, 3000])),
        "calendar_life_years": float(generator.choice([0.7, 3, 5.5])),
        "ageing": {"calendar_fade_per_year": generator.uniform(0, 0.05), "fade_per_cycle": generator.uniform(0, 3e-4)},
        "replacement_cost_per_kwh": 60,
        "disposal_cost_per_kwh": 5,
        "cost_per_site": 1000,
        "maintenance_cost_per_kw_year": 3,
    }
    storage = Storage(**PLAIN, **{key: value for key, value in optional.items() if generator.random() < 0.6})
    cycles = generator.choice([0, 365, generator.uniform(0, 365)], size=12)
    wear, life = economics.wear_from_cycles(storage, cycles), battery_life(as_json(storage), cycles.tolist(), 365)
    assert life.health == pytest.approx(wear.health)
    theirs = economics.ownership_cost(storage, 3000, 1500, wear).total
    assert sum(battery_streams(as_json(storage), 1.5, life).values()) == pytest.approx(theirs)
