"""The dispatch pays for wear, and the price of wear is never a cash flow."""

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
    drawn_kwh = result.tables["operation"]["p_kw"].clip(lower=0).mean() * 24
    assert 365 * drawn_kwh / 10 == pytest.approx(result.ranking["cycles_per_year"][0], abs=1e-3)
    return {**result.ranking.iloc[0], "wear_cost_per_mwh": result.summary["details"]["wear_cost_per_mwh"]["base"]}


def test_the_battery_rests_where_trading_earns_less_than_it_wears():
    # A cycle earns 0.5 and uses up cells for 3.
    resting = battery_row(trading(cycle_life=1000))
    assert resting["cycles_per_year"] == 0 and resting["wear_cost_per_mwh"] == 150
    assert resting["expected_cost"] == pytest.approx(LOAD_COST + CELLS / 3650)
    blind = battery_row(trading(cycle_life=1000, wear_cost_per_mwh=0))
    assert blind["expected_cost"] == pytest.approx(LOAD_COST - 0.5 + 3)


def test_cycles_are_run_where_the_calendar_would_end_the_life_almost_as_soon():
    # A cycle uses up cells for 1, more than it earns, but they cost 0.82 a day even at rest.
    cycling = battery_row(trading(cycle_life=3000))
    assert cycling["cycles_per_year"] == pytest.approx(365)
    assert cycling["expected_cost"] == pytest.approx(LOAD_COST - 0.5 + 1)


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
    resting = battery_row(trading(cycle_life=1000).replace(search))
    assert resting["cycles_per_year"] < 1
    assert resting["objective"] == pytest.approx(resting["exact_objective"], rel=1e-4)
    assert battery_row(trading(cycle_life=1000, wear_cost_per_mwh=0).replace(search))["cycles_per_year"] > 360
