import numpy as np
import pandas as pd
import pytest

import planner
from tests.kinds.one_site.studies import (
    COMMON,
    LOAD,
    PRICE,
    bill_from,
    facility,
)


def test_facility_costs_by_hand():
    study = facility(futures=[{"name": "dear", "price_scale": 2, "price_growth": 0.1, "load_scale": 1.5}])
    costs = planner.run(study).costs.set_index("alternative")
    years = 2 * sum((1.1 / 1.05) ** year for year in range(3))
    bill = 1.5 * (182 + 0.8 * 183) * np.dot(LOAD, PRICE) / 1000
    assert costs.loc["none", "total_cost"] == pytest.approx(bill * years)
    saving = 365 * 200 * (0.95 * 0.3 - 0.05 / 0.9)
    assert costs.loc["200kWh", "total_cost"] == pytest.approx(200 * 100 + (bill - saving) * years)


@pytest.mark.parametrize("days", [365, 730])
def test_demand_charges_on_several_years_of_data_give_a_warning(days):
    load = pd.Series(np.arange(24.0 * days) % 24, pd.date_range("2021-01-01", periods=24 * days, freq="h"))
    tables = {"series": {"load": {"file": load, "unit": "kW"}}, "tariff": {"price": 9, "demand_charge_per_kw_year": 9}}
    found = planner.check(planner.load(COMMON | tables | {"kind": "facility"}))
    assert ("overstates the demand charges" in repr(found)) == (days > 366)


def test_without_export_the_benefit_saturates():
    study = facility(alternatives={"sizes_kwh": [4000, 8000]})
    kept = planner.run(study).costs["operating_cost"]
    assert kept[2] == pytest.approx(kept[1])
    selling = study.replace({"tariff.export_price": 90, "site.battery_exports": True})
    sold = planner.run(selling).costs["operating_cost"]
    assert sold[2] < sold[1] < kept[1]


@pytest.mark.parametrize("tariff", [{"demand_charge_per_kw_month": 20}, {"demand_charge_per_kw_year": 240}])
def test_demand_charge_is_paid_on_the_peaks_of_the_schedule(tariff):
    result = planner.evaluate(facility(pv=True, tariff=tariff | {"export_price": 60}), "200kWh")
    operation, years = result.tables["operation"], result.tables["years"]
    periods = [operation[name] for name in ("year", "month") if name in operation]
    charges = operation["import_kw"].groupby(periods).max().groupby("year").sum() * sum(tariff.values())
    assert years["demand_charges"].tolist() == pytest.approx(charges.tolist())
    assert years["operating_cost"].tolist() == pytest.approx((bill_from(operation) + charges).tolist())
    assert operation["import_kw"].max() < 100
    assert result.summary["audit"]["passed"]


@pytest.mark.parametrize("an_hour", [1, pytest.param(4, marks=pytest.mark.slow)])
def test_a_facility_runs_on_every_day_of_its_series(an_hour):
    index = pd.date_range("2023-01-01", periods=an_hour * 8760, freq=f"{60 // an_hour}min")
    rng = np.random.default_rng(0)
    load = pd.Series(rng.uniform(20, 200, len(index)), index)
    price = pd.Series(rng.normal(80, 60, 8760), index[::an_hour])
    series = {"load": {"file": load, "unit": "kW"}, "price": {"file": price, "unit": "EUR/MWh"}}
    study = facility(days=[], site={}, series=series, horizon={"years": 1}, tariff={"demand_charge_per_kw_month": 10})
    result = planner.run(study.replace({"alternatives.sizes_kwh": [100]}))
    bill = load.resample("h").mean() @ price / 1000 + 10 * load.groupby(index.month).max().sum()
    assert result.costs["total_cost"][0] == pytest.approx(bill)
    assert len(result.tables["operation"]) == len(index)
    assert result.summary["audit"]["passed"]
