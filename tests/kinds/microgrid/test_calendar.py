"""The microgrid's ranking on the calendar, against a linear programme of each day written here."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import planner
from planner.kinds.microgrid.inputs import MicrogridInputs

DAYS, STEPS = 21, 24
TIMES = pd.date_range("2023-03-06", periods=DAYS * STEPS, freq="h")
SIZES_KWH = [0, 50, 100, 200, 400]
COST_PER_KWH, YEARS, FUEL_PER_KWH, WIND_KW = 120, 10, 0.35, 150


def island(load_kw, speed, diesel_kw=200):
    return planner.load(
        {
            "kind": "microgrid",
            "series": {
                "load": {"file": pd.Series(load_kw.ravel(), TIMES), "unit": "kW"},
                "wind_speed": {"file": pd.Series(speed.ravel(), TIMES)},
            },
            "generators": [{"name": "diesel", "cost_per_mwh": 1000 * FUEL_PER_KWH, "max_kw": diesel_kw}],
            "alternatives": {"sizes_kwh": SIZES_KWH},
            "horizon": {"years": YEARS, "discount_rate": 0},
            "storage": {"duration_h": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
            | {"cost_per_kwh": COST_PER_KWH},
            "site": {"wind_kw": WIND_KW, "wind_turbine": {"cut_in_m_s": 3, "rated_m_s": 12, "cut_out_m_s": 25}}
            | {"max_import_kw": 0, "max_export_kw": 0},
        }
    )


def fuel_cost(net_load_kw, energy_kwh):
    """A day's least cost of fuel. The variables are diesel, charge and discharge; any surplus is spilled."""
    one, zero = np.eye(STEPS), np.zeros((STEPS, STEPS))
    so_far = np.tril(np.ones((STEPS, STEPS)))
    gained = np.hstack([zero, 0.9 * so_far, -so_far / 0.9])
    found = linprog(
        np.repeat([FUEL_PER_KWH, 0, 0], STEPS),
        np.vstack([np.hstack([-one, one, -one]), gained, -gained, -gained[-1:]]),
        np.r_[-net_load_kw, np.full(2 * STEPS, energy_kwh / 2), 0],
        bounds=[(0, None)] * STEPS + [(0, energy_kwh / 2)] * 2 * STEPS,
    )
    return found.fun


@pytest.fixture(scope="module")
def gusty():
    """An island whose mean day has no surplus to store, and the true cost a day of each size."""
    random = np.random.default_rng(0)
    load_kw = random.uniform(70, 90, (DAYS, STEPS))
    speed = np.repeat(7 * random.weibull(2, (DAYS, STEPS // 4)), 4, axis=1)
    net_load_kw = load_kw - WIND_KW * np.clip((speed**2 - 9) / 135, 0, 1) * (speed <= 25)
    costs = [
        np.mean([fuel_cost(day, size) for day in net_load_kw]) + COST_PER_KWH * size / YEARS / 365 for size in SIZES_KWH
    ]
    return island(load_kw, speed), np.array(costs)


def test_sizes_are_priced_on_every_day_by_default(gusty):
    study, true_costs = gusty
    result = planner.run(study)
    assert result.costs["total_cost"].to_numpy() == pytest.approx(true_costs, rel=1e-8)
    assert set(result.costs["priced_on"]) == {"calendar"} and result.summary["audit"]["passed"]
    on_typical_days = planner.run(study.replace({"typical_days.check_calendar": False}))
    assert on_typical_days.best["expected_cost"] != result.best["expected_cost"]


def test_the_winner_is_found_though_only_the_leaders_are_priced_there(gusty, monkeypatch):
    study, true_costs = gusty
    monkeypatch.setattr(MicrogridInputs, "affordable_days", DAYS)
    ranking = planner.run(study).ranking
    assert ranking["energy_kwh"][0] == SIZES_KWH[true_costs.argmin()]
    assert ranking["expected_cost"][0] == pytest.approx(true_costs.min(), rel=1e-8)
    assert ranking["priced_on"][0] == "calendar"


def test_a_size_that_fails_on_a_plateau_below_the_peak_is_infeasible():
    # The diesel gives 100 kW. The peak needs 20 kWh more, and the plateau 120, which is 133 from store.
    load_kw = np.full((DAYS, STEPS), 50.0)
    load_kw[2, 12] = 120
    load_kw[9, 8:20] = 110
    study = island(load_kw, np.zeros((DAYS, STEPS)), diesel_kw=100)
    assert planner.run(study.replace({"typical_days.check_calendar": False})).best["expected_cost"] == "50kWh"
    result = planner.run(study)
    assert result.best["expected_cost"] == "200kWh"
    reason = result.costs.set_index("alternative")["reason"]["100kWh"]
    assert "30.00 kWh of load cannot be served" in reason and "2023-03-15; 1 of the 21 days fail" in reason
