"""The dispatch pays for wear, and the price of wear is never a cash flow."""

import numpy as np
import pytest

import planner

CELLS = 10 * 300  # the price of the battery
LOAD_COST = 5 * 12 * (0.1 + 0.15)  # a day's, without it


def trading(price=(100, 150), **storage):
    """A battery of 10 kWh without losses, which can earn 50 for each MWh once a day."""
    return planner.load(
        {
            "kind": "microgrid",
            "days": [{"name": "day", "count": 365, "price": list(price), "profiles": {"load": [5] * len(price)}}],
            "alternatives": {"sizes_kwh": [10]},
            "horizon": {"years": 10, "discount_rate": 0},
            "storage": {"duration_h": 2, "charge_efficiency": 1, "discharge_efficiency": 1, "cost_per_kwh": 300}
            | {"initial_soc": 0, **storage},
            "site": {"load_kw": 1, "max_import_kw": 50, "max_export_kw": 0},
        }
    )


def battery_row(study):
    result = planner.evaluate(study, "10kWh")
    assert result.summary["audit"]["passed"]
    operation = result.tables["operation"]
    drawn_kwh = 24 * np.average(operation["p_kw"].clip(lower=0), weights=operation["count"])
    assert 365 * drawn_kwh / 10 == pytest.approx(result.ranking["cycles_per_year"][0], abs=1e-3)
    return {**result.ranking.iloc[0], "wear_cost_per_mwh": result.summary["details"]["wear_cost_per_mwh"]["base"]}


@pytest.mark.parametrize("cycle_life", [1000, 3000])
def test_trading_that_earns_less_than_it_wears_gets_only_the_cycles_that_the_horizon_leaves_free(cycle_life):
    # A cycle earns 0.5, and uses up cells for 3 or for 1.
    row = battery_row(trading(cycle_life=cycle_life))
    assert row["cycles_per_year"] == pytest.approx(cycle_life / 10)
    assert row["expected_cost"] == pytest.approx(LOAD_COST + (CELLS - 0.5 * cycle_life) / 3650)


def test_with_a_price_of_zero_the_dispatch_ignores_wear():
    row = battery_row(trading(cycle_life=1000, wear_cost_per_mwh=0))
    assert row["expected_cost"] == pytest.approx(LOAD_COST - 0.5 + 3)


def test_trading_that_earns_more_than_it_wears_goes_on():
    row = battery_row(trading(price=(100, 450), cycle_life=1000))
    assert row["expected_cost"] == pytest.approx(5 * 12 * 0.55 - 3.5 + 3)
    assert row["wear_cost_per_mwh"] < 1


@pytest.mark.parametrize("cycle_life", [700, 1500, 2600])
def test_the_free_cycles_are_run_on_the_days_that_earn_most(cycle_life):
    spreads = np.sort(np.random.default_rng(cycle_life).uniform(1, 130, 25))[::-1]
    days = [
        {"name": f"day {index}", "count": 365 / 25, "price": [100, 100 + spread], "profiles": {"load": [5, 5]}}
        for index, spread in enumerate(spreads.tolist())
    ]
    # Every number of days to cycle on, the widest spreads first.
    cycles = np.arange(366)
    earned = np.interp(cycles, np.linspace(0, 365, 26), np.r_[0, spreads.cumsum()]) * 10 / 1000 / 25
    cells = CELLS * np.maximum(cycles / cycle_life, 1 / 10) / 365
    without_battery = 5 * 12 * (200 + spreads.mean()) / 1000
    cost = battery_row(trading(cycle_life=cycle_life).replace({"days": days}))["expected_cost"]
    assert cost - without_battery == pytest.approx((cells - earned).min(), rel=0.01)


def test_the_price_of_wear_is_not_billed_and_the_cost_on_throughput_is():
    row = battery_row(trading(wear_cost_per_mwh=20, throughput_cost_per_mwh=5))
    assert row["running_cost"] == pytest.approx(LOAD_COST - 0.5 + 2 * 10 * 0.005)
    assert row["expected_cost"] == pytest.approx(row["running_cost"] + CELLS / 3650)


def test_a_battery_with_nothing_to_gain_rests_under_either_convex_solver():
    flat = trading(price=[100] * 6, initial_soc=0.5)
    diesel = {"name": "diesel", "cost_per_mwh": 500, "cost_per_kw2_h": 0.01, "max_kw": 5}
    for study in (flat, flat.replace({"generators": [diesel]})):
        assert battery_row(study)["cycles_per_year"] < 0.01


def test_the_equilibrium_optimizer_pays_for_wear_too():
    search = {"dispatch.solver": "equilibrium", "dispatch.iterations": 40}
    sparing = battery_row(trading(cycle_life=1000).replace(search))
    assert sparing["cycles_per_year"] == pytest.approx(100, abs=1)
    assert sparing["objective"] == pytest.approx(sparing["exact_objective"], rel=1e-4)
    assert battery_row(trading(cycle_life=1000, wear_cost_per_mwh=0).replace(search))["cycles_per_year"] > 360
