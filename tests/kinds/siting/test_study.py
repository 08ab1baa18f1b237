"""Whole siting studies through the public interface, against pandapower and sums worked by hand."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest

import planner
from tests.kinds.siting.studies import run_pandapower, small, small_result


def two_step_study(**changes):
    """Days of two steps on a net given in Python."""
    tables = {
        "kind": "siting",
        "network": {"source": pn.create_cigre_network_mv(), "min_vm_pu": 0.9, "max_vm_pu": 1.1},
        "loads": [{"match": "*", "profile": "load"}],
        "days": [{"name": "day", "count": 365, "price": [40, 120], "profiles": {"load": [0.4, 0.8]}}],
        "horizon": {"years": 3, "discount_rate": 0.05, "load_growth": 0.02, "price_growth": 0.03},
        "storage": {"duration_h": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "cost_per_kwh": 50},
        "alternatives": {"buses": [5], "sizes_mw": [1]},
    }
    return planner.load(tables | changes)


def imports_by_pandapower(scales):
    net = pn.create_cigre_network_mv()
    imports = []
    for scale in np.ravel(scales):
        net.load["scaling"] = scale
        imports.append(run_pandapower(net).res_ext_grid["p_mw"].sum())
    return np.reshape(imports, np.shape(scales))


def test_the_bill_without_storage_equals_one_made_with_pandapower():
    future = {"name": "own", "load_scale": 0.9, "price_scale": 1.5, "load_growth": 0.04, "price_growth": -0.02}
    tariff = {"demand_charge_per_kw_year": 30, "demand_charge_per_kw_month": 2}
    result = planner.evaluate(two_step_study(futures=[future], tariff=tariff), "none")
    years = np.arange(3)
    imports = imports_by_pandapower(np.outer(0.9 * 1.04**years, [0.4, 0.8]))
    yearly = (1.5 * imports @ [40, 120] * 12 * 365 + 54_000 * imports.max(axis=1)) * 0.98**years
    assert result.costs["operating_cost"][0] == pytest.approx(yearly @ 1.05**-years, rel=1e-8)


def test_export_earns_its_own_price():
    day = {
        "name": "day",
        "count": 365,
        "price": [40, 120],
        "export_price": [10, 20],
        "profiles": {"load": [0.05, 0.8], "pv": [1, 0]},
    }
    plant = {"name": "pv", "bus": 1, "p_mw": 8, "profile": "pv"}
    result = planner.evaluate(two_step_study(days=[day], generators=[plant], horizon={"years": 1}), "none")
    exported, imported = result.tables["operation"]["import_mw"]
    assert exported < 0
    assert result.costs["operating_cost"][0] == pytest.approx((10 * exported + 120 * imported) * 12 * 365)


def test_finer_steps_of_the_same_day_cost_the_same():
    day = {
        "name": "day",
        "count": 365,
        "price": np.repeat([40, 120], 48),
        "profiles": {"load": np.repeat([0.4, 0.8], 48)},
    }
    coarse, fine = (planner.evaluate(study, "none").costs for study in (two_step_study(), two_step_study(days=[day])))
    assert fine["total_cost"][0] == pytest.approx(coarse["total_cost"][0], rel=1e-9)


def test_the_callers_network_is_not_changed():
    net = pn.create_cigre_network_mv()
    before = pp.to_json(net)
    planner.run(two_step_study(network={"source": net}))
    assert pp.to_json(net) == before


def test_the_ranking_follows_from_the_costs():
    result = small_result()
    table = result.costs.pivot(index="alternative", columns="future", values="total_cost").dropna()
    weights = pd.Series({"low": 0.6, "high": 0.4})
    assert 1 < len(table) == result.summary["feasible"] < result.summary["alternatives"] == 19
    assert result.best["expected_cost"] == (table @ weights).idxmin() != "none"
    assert result.best["minimax_regret"] == ((table - table.min()) * weights).max(axis=1).idxmin()
    investment = result.costs.set_index("alternative")["investment_cost"]
    assert investment["0.5MW@1+5MW@13"].tolist() == pytest.approx([5500 * (5 * 30 + 59.6)] * 2)


def test_evaluate_agrees_with_run_and_takes_any_bus():
    label = small_result().best["expected_cost"]
    expected = small_result().costs.query("alternative == @label")
    np.testing.assert_allclose(planner.evaluate(small(), label).costs["total_cost"], expected["total_cost"], rtol=1e-8)
    elsewhere = planner.evaluate(small(), "300 kW @ Bus 9 + 1MW@0", future="low")
    assert elsewhere.costs["alternative"].tolist() == ["1MW@0+0.3MW@9"]
    assert elsewhere.summary["audit"]["passed"]
    assert len(elsewhere.tables["operation"]) == 3 * 48


def test_an_infeasible_evaluation_names_its_first_breach_and_pandapower_confirms_it():
    result = planner.evaluate(small({"horizon.load_growth": 0.1}), "none", future="high")
    first = result.tables["operation"].query("not feasible")["year"].min()
    assert result.costs["reason"][0].startswith("transformer limit of trafo 0")
    assert f"year {first}, day" in result.costs["reason"][0]
    loading = [run_pandapower(result.network(year=year)).res_trafo["loading_percent"][0] for year in (first - 1, first)]
    assert loading[0] < 100 < loading[1]


def test_the_import_limit_holds_for_the_sum_of_the_feeders():
    peak_mw = imports_by_pandapower(0.8 * 1.02**2)
    for limit_mw, feasible in ((peak_mw + 0.01, True), (peak_mw - 0.01, False)):
        result = planner.run(two_step_study().replace({"network.max_import_mw": float(limit_mw)}))
        none, unit = result.costs.itertuples()
        assert (none.feasible, unit.feasible) == (feasible, True)
        assert feasible or none.reason.startswith("import limit")


def test_budget_and_barred_buses():
    result = planner.run(small({"alternatives.budget": 300_000, "alternatives.barred_buses": ["Bus 7"]}))
    assert sorted(result.ranking["alternative"]) == ["0.5MW@1", "0.5MW@1+0.5MW@13", "0.5MW@13", "none"]


def test_the_filter_gives_each_candidate_a_reason():
    candidates = planner.check(small({"alternatives.buses": "auto"})).tables["candidates"]
    assert 2 <= len(candidates) <= 14
    assert candidates["reason"].str.len().min() > 5


def test_check_names_the_first_breach_of_each_future():
    found = planner.check(planner.example("cigre_growth").replace({"storage.dispatch": "analytic"}))
    first = found.tables["without_storage"].set_index("future")["first_breach"]
    assert first["F1"] == "no limit breaks"
    assert first["F7"].startswith("transformer limit of trafo 0")
    assert "4,065 alternatives" in repr(found)


def test_both_engines_give_one_answer():
    study = two_step_study(alternatives={"buses": [5, 13], "sizes_mw": [1, 30]})
    batch, ipopt = (planner.run(study, engine=engine) for engine in ("batch", "ipopt"))
    assert batch.best == ipopt.best
    assert not batch.costs["feasible"].all()
    assert ipopt.summary["audit"]["passed"]
    np.testing.assert_allclose(batch.costs["total_cost"], ipopt.costs["total_cost"], rtol=1e-8)


def test_futures_drawn_from_a_distribution():
    uncertainty = {
        "method": "monte_carlo",
        "samples": 8,
        "inputs": [{"name": "load_scale", "distribution": "uniform", "min": 0.6, "max": 1.0}],
    }
    result = planner.run(two_step_study(uncertainty=uncertainty))
    assert result.costs.query("alternative == 'none'")["operating_cost"].nunique() == 8
    assert sum(result.summary["probabilities"].values()) == pytest.approx(1)


def test_the_typical_days_method_does_not_hide_the_studys():
    hours = pd.date_range("2023-01-01", periods=24 * 14, freq="h")
    shape = pd.Series(0.5 + 0.01 * hours.hour + 0.001 * hours.day, hours)
    changes = {"days": [], "series": dict.fromkeys(("residential", "commercial", "pv", "wind"), shape)}
    details = planner.run(small(changes | {"tariff": {"price": 50}, "horizon.years": 1})).summary["details"]
    assert (details["method"], details["days"]["method"]) == ("enumerate", "seasons")


@pytest.mark.parametrize("cost_per_kwh", [1, 1000])
def test_a_winner_at_the_edge_of_the_alternatives_is_pointed_out(cost_per_kwh):
    alternatives = {"buses": [1, 13], "sizes_mw": [0.1, 0.2], "max_units": 2}
    changes = {"alternatives": alternatives, "storage.cost_per_kwh": cost_per_kwh, "storage.cost_per_kw": 0}
    result = planner.run(small(changes))
    assert result.best["expected_cost"] == ("0.2MW@1+0.2MW@13" if cost_per_kwh == 1 else "none")
    assert ("the largest size tried, 0.2 MW" in repr(result)) == (cost_per_kwh == 1)


def test_the_years_add_up_to_the_cost_and_show_curtailment():
    plant = {"name": "pv8", "bus": 8, "p_mw": 40.0, "profile": "pv", "curtailment_price": 30}
    result = planner.evaluate(small({"generators": [plant]}), "0.5MW@7", future="low")
    years, operation = result.tables["years"], result.tables["operation"]
    assert years["operating_cost"] @ 1.03 ** -np.arange(3) == pytest.approx(result.costs["operating_cost"].item())
    first = operation[operation["year"] == 1]
    available_mw = 40 * np.concatenate([day.profiles["pv"] for day in small().days])
    assert years["curtailed_mwh"][0] == pytest.approx(first["count"] @ (available_mw - first["p_mw:pv8"]), rel=1e-5)
    assert years["peak_import_mw"][0] == pytest.approx(first["import_mw"].max())
    assert years["curtailed_mwh"][0] > 100 and "Plants are curtailed by up to" in repr(result)


def test_a_year_that_fails_has_no_figures():
    years = planner.evaluate(small({"horizon.load_growth": 0.5}), "none", future="low").tables["years"]
    assert years.set_index("year")["peak_import_mw"].isna().tolist() == [False, False, True]


def test_likely_slips_of_unit_get_a_warning():
    assert not planner.check(small()).warnings
    (warning,) = planner.check(small({"alternatives.sizes_mw": [500]})).warnings
    assert "If the sizes are in kW" in warning
    shape = pd.Series(0.05, pd.date_range("2023-01-01", periods=48, freq="h"))
    for normalise in (False, True):
        series = {"load": {"file": shape, "unit": "kWh", "normalise": normalise}}
        changes = {"days": None, "generators": None, "futures": None, "loads": [{"profile": "load"}], "series": series}
        result = planner.evaluate(small(changes | {"tariff": {"price": 50}, "horizon.years": 1}), "none")
        assert any("normalise = true" in each for each in result.summary["warnings"]) != normalise


def test_none_leaves_keys_and_entries_out():
    study = small(
        {"futures.high": None, "futures[low].probability": None, "loads[2]": None, "horizon.load_growth": None}
    )
    assert ([each.name for each in study.futures], len(study.loads), study.horizon.load_growth) == (["low"], 1, 0)
    with pytest.raises(planner.InputError, match="Did you mean 'cycle_life'"):
        small({"storage.cycle_live": None})
