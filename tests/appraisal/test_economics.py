"""The life-cycle cost against sums worked by hand."""

import numpy as np
import pytest

from planner.appraisal.economics import (
    annuity_factor,
    asset_cash_flow,
    ownership_cost,
    present_value,
    wear_from_cycles,
)
from planner.study.common import Storage

BASE = {"duration_h": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "cost_per_kwh": 200}


def life_cycle_cost(years, rate=0.05, cycles=365.0, **keys):
    storage = Storage(**BASE | keys)
    owned = ownership_cost(storage, 400, 100, wear_from_cycles(storage, np.full(years, cycles)))
    return present_value(owned.priced + owned.fixed, rate)


def test_every_item_by_hand():
    cost = life_cycle_cost(
        12, cost_per_kw=50, cost_per_site=7000, replacement_cost_per_kwh=100, cycle_life=2000,
        maintenance_share_per_year=0.02, maintenance_cost_per_kw_year=3, disposal_cost_per_kwh=10,
    )  # fmt: skip
    # A life is 5.48 years, so replacements fall due in years 6 and 11.
    maintenance = (0.02 * 85_000 + 300) * sum(1.05**-year for year in range(12))
    assert cost == pytest.approx(92_000 + maintenance + 44_000 * (1.05**-5 + 1.05**-10) + 4000 * 1.05**-11)


def test_a_life_that_ends_with_the_horizon_is_not_renewed():
    assert life_cycle_cost(10, calendar_life_years=10) == pytest.approx(80_000)
    assert life_cycle_cost(11, calendar_life_years=10) == pytest.approx(80_000 * (1 + 1.05**-10))


def test_the_shorter_life_counts_and_may_end_twice_in_a_year():
    assert life_cycle_cost(3, 0, cycle_life=146, calendar_life_years=30) == pytest.approx(80_000 * 8)
    assert life_cycle_cost(9, 0, cycles=0, cycle_life=146, calendar_life_years=4) == pytest.approx(80_000 * 3)


def test_no_battery_costs_nothing():
    storage = Storage(**BASE, cost_per_site=5000)
    owned = ownership_cost(storage, 0, 0, wear_from_cycles(storage, np.full(5, 365.0)))
    assert not (owned.initial or owned.priced.any() or owned.fixed.any())


def test_with_ageing_the_life_left_has_a_value():
    # 1 % a year uses half of the 20 % that may fade.
    assert life_cycle_cost(10, ageing={"calendar_fade_per_year": 0.01}) == pytest.approx(80_000 * (1 - 0.5 * 1.05**-9))


def test_an_asset_is_renewed_and_has_a_residual_value():
    np.testing.assert_allclose(asset_cash_flow(100, 4, 1, 8), [0, 100, 0, 0, 0, 100, 0, -25])
    assert not asset_cash_flow(100, 4, 8, 8).any()


def test_annuity_against_a_table_value():
    assert annuity_factor(0.06, 10) == pytest.approx(0.135868, abs=1e-6)
    assert annuity_factor(0, 8) == 0.125
