import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.facility import model as facility_model
from planner.kinds.hybrid import model as hybrid_model
from planner.kinds.one_site.sizes import parse_size
from solvers.storage.facility import peak
from tests.kinds.one_site.studies import COMMON, LOAD, PRICE, bill_from, facility, hybrid

both_kinds = pytest.mark.parametrize("make", [facility, hybrid])
AGEING = {"calendar_fade_per_year": 0.02, "fade_per_cycle": 0.00005, "end_of_life_health": 0.7}
SCALE = {"name": "load_scale", "distribution": "normal", "std": 0.1}


def by_size(result):
    return result.ranking.set_index("alternative")


def test_facility_costs_by_hand():
    study = facility(futures=[{"name": "dear", "price_scale": 2, "price_growth": 0.1, "load_scale": 1.5}])
    costs = planner.run(study).costs.set_index("alternative")
    years = 2 * sum((1.1 / 1.05) ** year for year in range(3))
    bill = 1.5 * (182 + 0.8 * 183) * np.dot(LOAD, PRICE) / 1000
    assert costs.loc["none", "total_cost"] == pytest.approx(bill * years)
    saving = 365 * 200 * (0.95 * 0.3 - 0.05 / 0.9)
    assert costs.loc["200kWh", "total_cost"] == pytest.approx(200 * 100 + (bill - saving) * years)


@pytest.mark.parametrize(("make", "to_ac", "to_dc"), [(facility, 1, 1), (hybrid, 0.96, 0.94)])
def test_growth_discounting_and_every_cost_key_by_hand(make, to_ac, to_dc):
    costs = {"cost_per_kw": 80, "cost_per_site": 1000, "replacement_cost_per_kwh": 60, "disposal_cost_per_kwh": 5}
    upkeep = {"maintenance_share_per_year": 0.02, "maintenance_cost_per_kw_year": 3, "cycle_life": 1000}
    study = make(
        horizon={"years": 6, "discount_rate": 0.07, "load_growth": 0.02, "price_growth": 0.03},
        futures=[{"name": "dear", "load_scale": 1.2, "price_scale": 1.5}],
    ).replace({f"storage.{key}": value for key, value in (costs | upkeep).items()})
    found, year = planner.evaluate(study, "100kWh").costs.iloc[0], np.arange(6)
    discount = 1.07**-year
    # 365 cycles a year use up 1,000 in the third year and in the sixth.
    owning = 15_000 + (0.02 * 14_000 + 150) * discount.sum() + 6500 * discount[[2, 5]].sum() + 500 * discount[5]
    saved = 365 * (100 * 0.95 * to_ac * 0.3 - 100 / 0.9 / to_dc * 0.05)
    bill = (182 + 183 * 0.8) * np.dot(LOAD, PRICE) / 1000 * 1.2 * 1.02**year - saved
    assert found["investment_cost"] == pytest.approx(owning)
    assert found["operating_cost"] == pytest.approx(1.5 * 1.03**year * bill @ discount)


@both_kinds
def test_an_export_price_that_cannot_count_is_noted(make):
    assert "export price has no effect" in repr(planner.check(make(tariff={"export_price": 40})))
    assert "no effect" not in repr(planner.check(make(pv=True, tariff={"export_price": 40})))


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


@both_kinds
def test_evaluation_agrees_with_the_run_and_with_its_own_intervals(make):
    futures = [{"name": "low", "load_scale": 0.7}, {"name": "high", "load_growth": 0.1, "price_growth": 0.05}]
    study = make(pv=True, futures=futures, tariff={"export_price": 30}).replace({"storage.ageing": AGEING})
    result, costs = planner.evaluate(study, "0.2 MWh", future="high"), planner.run(study).costs
    expected = costs.set_index(["alternative", "future"]).loc["200kWh", "high"]
    assert result.costs["total_cost"].tolist() == pytest.approx([expected["total_cost"]])
    operation = result.tables["operation"]
    assert bill_from(operation) @ 1.05 ** -np.arange(3.0) == pytest.approx(expected["operating_cost"])
    assert (
        operation.groupby("year")["stored_kwh"].max().to_numpy() <= result.tables["years"]["usable_kwh"] + 1e-9
    ).all()


@both_kinds
def test_usable_energy_fades_with_the_cycles_really_run(make):
    study = make(horizon={"years": 10}).replace({"storage.ageing": AGEING})
    years = planner.evaluate(study, "100kWh").tables["years"]
    health = 1.0
    for year in years[years["replacements"].cumsum() == 0].itertuples():
        assert year.usable_kwh == pytest.approx(100 * (health - 0.02 - 365 * 0.00005), rel=1e-6)
        assert year.cycles == pytest.approx(365 * year.usable_kwh / 100)
        health -= 0.02 + 0.00005 * year.cycles
    assert years["replacements"].tolist() == [0] * 8 + [1, 0]
    assert years["operating_cost"].iloc[7] > years["operating_cost"].iloc[0]


@both_kinds
def test_a_battery_that_holds_the_limit_when_new_may_fail_when_old(make):
    day = {"name": "peaky", "count": 365, "price": PRICE}
    profile = {"load" if make is facility else "ac_load": [50] * 16 + [120] * 4 + [50] * 4}
    study = make(days=[day | {"profiles": profile}], horizon={"years": 6}).replace({"site.max_import_kw": 100})
    assert planner.run(study).costs["feasible"].tolist() == [False, True, True, True]
    result = planner.run(study.replace({"storage.ageing": AGEING}))
    assert result.costs["feasible"].tolist() == [False, False, True, True]
    assert result.costs["reason"][0] == "import limit of 100 kW: 120.0 kW needed in year 1, day peaky, hour 16:00"
    assert f"year {5 if make is facility else 4}, day peaky" in result.costs["reason"][1]
    assert result.summary["audit"]["passed"]


@both_kinds
def test_one_point_that_cannot_be_served_is_not_averaged_away(make):
    study = make(uncertainty={"method": "taguchi_3", "inputs": [SCALE]}).replace({"site.max_import_kw": 155})
    result = planner.run(study)
    assert not result.costs["feasible"][0]
    assert "(1 of 3 points fail)" in result.costs["reason"][0]
    assert np.isnan(result.tables["spread"]["cost_mean"][0])


@both_kinds
def test_points_average_like_the_futures_that_they_stand_for(make):
    inner = planner.run(make(pv=True, uncertainty={"method": "taguchi_2", "inputs": [SCALE]}))
    outer = planner.run(make(pv=True, futures=[{"name": str(scale), "load_scale": scale} for scale in (0.9, 1.1)]))
    assert by_size(inner)["expected_cost"].to_dict() == pytest.approx(by_size(outer)["expected_cost"].to_dict())
    for column in ("cost_mean", "cost_std", "saving_mean", "saving_std"):
        assert inner.tables["spread"][column].tolist() == pytest.approx(
            outer.tables["spread"][column].tolist(), abs=1e-6
        )
    assert inner.costs["future"].unique().tolist() == ["base"]


def test_summer_only_spares_the_replacement():
    study = planner.example("hybrid").replace({"uncertainty": None, "sweeps": [], "alternatives.sizes_kwh": [20000]})
    whole_year = by_size(planner.run(study)).loc["20000kWh"]
    summer = by_size(planner.run(study.replace({"storage.operating_months": [6, 7, 8, 9]}))).loc["20000kWh"]
    assert (whole_year["replacements"], summer["replacements"]) == (1, 0)
    assert summer["cycles_per_year"] == pytest.approx(122, rel=0.01)


@pytest.mark.parametrize("samples", [2000, pytest.param(20_000, marks=pytest.mark.slow)])
def test_taguchi_arrays_agree_with_monte_carlo_on_the_hybrid_example(samples):
    result = planner.run(planner.example("hybrid").replace({"sweeps": [], "uncertainty.samples": samples}))
    methods = result.tables["methods"].set_index("method")
    assert methods.groupby("method")["points"].first()[["taguchi_2", "taguchi_3"]].tolist() == [256, 729]
    random = methods.loc["monte_carlo"]
    for method in ("taguchi_2", "taguchi_3"):
        array = methods.loc[method]
        assert array["cost_mean"].tolist() == pytest.approx(random["cost_mean"].tolist(), rel=0.003)
        assert abs(array["best"].argmax() - random["best"].argmax()) <= 1
    assert result.summary["audit"]["passed"]


@pytest.mark.slow
def test_the_hybrid_sweeps_move_as_in_the_paper():
    sweep = planner.run(planner.example("hybrid")).tables["sweep"].groupby("input")
    size, cost = sweep["energy_kwh"].agg(list), sweep["expected_cost"].agg(list)
    assert (np.diff(size["site.pv_kw"]) < 0).all()
    assert (np.diff(cost["site.pv_kw"]) < 0).all()
    assert np.ptp(size["site.dc_share"]) <= 1000
    assert (np.diff(size["horizon.load_growth"]) > 0).all()
    assert size["horizon.price_growth"][-1] > size["horizon.price_growth"][0]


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


def test_the_facility_audit_catches_a_wrong_bill(monkeypatch):
    def cheaper(*arguments):
        bills = peak.solve_years(*arguments)
        return bills._replace(energy_cost=bills.energy_cost * 0.9999)

    monkeypatch.setattr(facility_model, "solve_years", cheaper)
    assert not planner.run(facility()).summary["audit"]["passed"]


def test_the_hybrid_audit_catches_a_wrong_bill(monkeypatch):
    cost = hybrid_model.Strategy.cost
    monkeypatch.setattr(hybrid_model.Strategy, "cost", lambda self, usable_kwh: cost(self, usable_kwh * 0.9999))
    assert not planner.run(hybrid()).summary["audit"]["passed"]


def test_sizes_are_named_plainly_and_the_largest_winner_is_flagged():
    result = planner.run(facility(alternatives={"sizes_kwh": {"min": 0.1, "max": 0.3, "step": 0.1}}))
    assert result.costs["alternative"].tolist() == ["none", "0.1kWh", "0.2kWh", "0.3kWh"]
    assert "largest tried" in result.summary["warnings"][0]
    assert [parse_size(text) for text in ("None", "650kWh", " 1.1 MWh")] == [0, 650, 1100]
    for text in ("650", "1,200kWh", "-5kWh", "2.5MW@1"):
        with pytest.raises(planner.InputError, match="is not a size"):
            parse_size(text)


@pytest.mark.parametrize(
    ("make", "changes", "message"),
    [
        (facility, {"site.load_kw": None}, "site.load_kw: missing, and the profile 'load' has no unit"),
        (facility, {"site.pv_kw": 5}, "no profile 'pv'"),
        (facility, {"days.1.profiles.wind": LOAD, "days.2.profiles.wind": LOAD}, "reads load, pv, not 'wind'"),
        (facility, {"days.1.price": None, "days.2.price": None}, "no price"),
        (facility, {"site.battery_exports": True}, "no export price"),
        (facility, {"alternatives.sizes_kwh": {"max": 100, "step": 30}}, "sizes_kwh.step: .* whole steps"),
        (facility, {"alternatives.sizes_kwh": [100, 100]}, "twice"),
        (hybrid, {"days.1.price": list(range(24))}, "has 24 prices"),
        (hybrid, {"tariff.demand_charge_per_kw_year": 5}, "no demand charge"),
        (hybrid, {"storage.operating_months": [6], "days.1.months": None, "days.2.months": None}, "name no months"),
    ],
)
def test_bad_input_names_its_place(make, changes, message):
    with pytest.raises(planner.InputError, match=message):
        planner.check(make().replace(changes))


def metered(kind, **tables):
    hours = pd.date_range("2023-01-02", periods=24 * 28, freq="h")
    load = pd.Series(100.0 * (hours.day % 2), hours)
    name, site = (
        ("load", {}) if kind == "facility" else ("ac_load", {"inverter_efficiency": 1, "rectifier_efficiency": 1})
    )
    tables["series"] = {name: {"file": load, "unit": "kW"}} | tables.get("series", {})
    return planner.load(COMMON | {"kind": kind, "site": site} | tables)


@pytest.mark.parametrize("kind", ["facility", "hybrid"])
def test_every_day_is_operated_as_means_would_flatter_the_battery(kind):
    study = metered(kind, tariff={"price": 50, "periods": [{"hours": [8, 20], "price": 300}]})
    every_day, means = planner.run(study), planner.run(study.replace({"typical_days.method": "seasons"}))
    assert len(every_day.summary["details"]["days"]["count"]) == 28
    assert means.ranking["saving"].max() > 1.3 * every_day.ranking["saving"].max()
    assert any("can overstate the saving" in note for note in means.summary["notes"])


@pytest.mark.parametrize(("price", "warned"), [(0.18, True), (180, False)])
def test_a_tariff_per_kwh_gets_a_warning(price, warned):
    study = metered("facility", tariff={"price": price})
    for warnings in (planner.check(study).warnings, planner.run(study).summary["warnings"]):
        assert any("If they are per kWh" in each for each in warnings) == warned


def test_a_surcharge_is_added_per_mwh():
    price = {"file": pd.Series(5.0, pd.date_range("2023-01-02", periods=24 * 28, freq="h")), "unit": "ct/kWh"}
    plain, dear = (
        planner.evaluate(metered("facility", series={"price": price | {"surcharge": each}}), "none") for each in (0, 25)
    )
    assert dear.costs["operating_cost"].item() == pytest.approx(1.5 * plain.costs["operating_cost"].item())
    with pytest.raises(planner.InputError, match="applies to prices only"):
        metered("facility", series={"price": price}).replace({"series.load.surcharge": 1})
