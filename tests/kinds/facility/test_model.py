"""Stored energy across midnight, and the price of wear."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.facility.inputs import FacilityInputs
from tests.kinds.one_site.studies import AGEING, bill_from, by_size, facility

LOSSLESS = {"duration_h": 2, "charge_efficiency": 1, "discharge_efficiency": 1, "cost_per_kwh": 300}


def limited(load_kw, sizes_kwh):
    """A flat price, and 150 kW of import. `load_kw` is `[day, hour]`."""
    load = pd.Series(load_kw.ravel(), pd.date_range("2023-01-01", periods=load_kw.size, freq="h"))
    return planner.load(
        {
            "version": 1,
            "kind": "facility",
            "series": {"load": {"file": load, "unit": "kW"}},
            "tariff": {"price": 100},
            "site": {"max_import_kw": 150},
            "alternatives": {"sizes_kwh": sizes_kwh},
            "horizon": {"years": 10},
            "storage": LOSSLESS,
        }
    )


@pytest.mark.parametrize("typical_days", [{}, {"method": "all"}, {"method": "seasons"}])
def test_a_peak_that_passes_midnight_needs_all_its_energy_in_store(typical_days):
    load_kw = np.full((56, 24), 100.0)
    load_kw[10::20, 22:] = load_kw[11::20, :2] = 300  # 4 hours, each 150 kW above the limit
    result = planner.run(limited(load_kw, [300, 400, 500, 600, 700]).replace({"typical_days": typical_days}))
    assert result.best["expected_cost"] == "600kWh"
    assert result.costs["feasible"].tolist() == [False] * 4 + [True] * 2
    assert "175.0 kW needed in year 1, day 2023-01-12, hour 01:00" in result.costs["reason"][3]
    assert result.summary["audit"]["passed"]


@pytest.mark.parametrize("typical_days", [{}, {"method": "seasons"}])
def test_a_need_of_several_days_is_charged_for_before_it_begins(typical_days, monkeypatch):
    monkeypatch.setattr(FacilityInputs, "affordable_days", 0)
    load_kw = np.full((28, 24), 100.0)
    load_kw[10:13] = 160  # 720 kWh above the limit, with no hour to recharge
    study = limited(load_kw, [300, 700, 750, 900]).replace({"typical_days": typical_days})
    result = planner.run(study)
    assert result.best["expected_cost"] == "750kWh"
    assert result.tables["years"]["cycles"].tolist() == pytest.approx([720 / 750 * 365 / 28] * 10)
    assert result.summary["audit"]["passed"]


def test_no_day_draws_more_than_the_usable_energy():
    load_kw = np.full((28, 24), 50.0)
    load_kw[10, [6, 7, 18, 19]] = 250  # two peaks of 200 kWh, with time to recharge between them
    assert planner.run(limited(load_kw, [300, 400])).costs["feasible"].tolist() == [False, False, True]


def small_spread(**storage):
    """One peak a year pays for the battery. On the other days, the price has a spread of 0.10 a MWh."""
    hour = np.arange(24)
    days = [
        {"name": "normal", "count": 364, "price": (100 + 0.1 * (hour == 12)).tolist(), "profiles": {"load": [1] * 24}},
        {"name": "peak", "count": 1, "price": [100] * 24, "profiles": {"load": (1 + 2 * (hour == 12)).tolist()}},
    ]
    return facility(
        days=days,
        site={"load_kw": 100},
        tariff={"demand_charge_per_kw_year": 50},
        alternatives={"sizes_kwh": [100]},
        horizon={"years": 10},
        storage=LOSSLESS | {"duration_h": 1, "cycle_life": 3000} | storage,
    )


def test_a_battery_is_not_worn_out_for_a_small_spread():
    result = planner.run(small_spread())
    assert result.best["expected_cost"] == "100kWh"
    battery = by_size(result).loc["100kWh"]
    assert battery["saving"] == pytest.approx(10 * 50 * 100 - 30_000, rel=1e-12)
    assert (battery["cycles_per_year"], battery["replacements"]) == pytest.approx((1, 0))
    assert planner.run(small_spread(wear_cost_per_mwh=0)).best["expected_cost"] == "none"


def test_a_battery_with_nothing_to_gain_rests():
    study = limited(np.full((28, 24), 100.0), [300])
    assert not planner.evaluate(study, "300kWh").tables["operation"]["p_kw"].any()


def test_with_ageing_each_size_and_future_keeps_the_fixed_price_of_wear_that_costs_least():
    futures = [{"name": "calm", "price_scale": 0.3}, {"name": "wild", "price_scale": 3}]
    study = facility(futures=futures).replace({"storage.cycle_life": 1000, "storage.ageing": AGEING})
    tried = [planner.run(study.replace({"storage.wear_cost_per_mwh": price})).costs for price in (0.1, 50, 100)]
    by_price = np.array([costs["total_cost"] for costs in tried])
    assert planner.run(study).costs["total_cost"].tolist() == pytest.approx(by_price.min(axis=0).tolist())
    assert len(set(by_price[:, 2:].argmin(axis=0))) > 1


@pytest.mark.parametrize("spreads", [(5, 15, 25, 40, 80), (105, 110, 160, 170, 180)])
def test_the_battery_spends_its_cycles_on_the_best_days_that_spare_a_replacement(spreads):
    # The fixed prices of wear are 50 and 100. A life of 3,000 cycles covers 300 days in each of ten years.
    days = [
        {"name": str(spread), "count": count, "price": [50, 50 + spread], "profiles": {"load": [100, 100]}}
        for spread, count in zip(spreads, (30, 35, 100, 100, 100), strict=True)
    ]
    study = facility(days=days, horizon={"years": 10}, storage=LOSSLESS | {"cycle_life": 3000})
    result = planner.evaluate(study, "100kWh")
    assert any("cycles only where a MWh drawn earns" in each for each in result.summary["findings"])
    battery = by_size(result).loc["100kWh"]
    assert (battery["cycles_per_year"], battery["replacements"]) == pytest.approx((300, 0))
    saving = planner.evaluate(study, "none").costs["total_cost"].item() - battery["expected_cost"]
    assert saving == pytest.approx(10 * 100 * 0.1 * sum(spreads[2:]) - 30_000)


def test_a_given_price_of_wear_steers_every_year_alike_and_is_on_no_bill():
    # A kWh drawn earns 0.95 * 300 - 50 / 0.9 = 229 a MWh in year 1, and 252 in year 2.
    study = facility(horizon={"years": 3, "price_growth": 0.1}).replace({"storage.wear_cost_per_mwh": 240})
    result = planner.evaluate(study, "100kWh")
    years = result.tables["years"]
    assert years["cycles"].tolist() == pytest.approx([0, 365, 365])
    assert years["wear_cost_per_mwh"].tolist() == pytest.approx([240] * 3)
    assert years["operating_cost"].tolist() == pytest.approx(bill_from(result.tables["operation"]).tolist())
    assert result.summary["audit"]["passed"]
