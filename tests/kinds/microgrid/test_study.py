"""The microgrid study as users run it."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.microgrid import scheduling
from planner.kinds.microgrid.audit import Recheck
from planner.kinds.microgrid.inputs import prepare
from planner.kinds.microgrid.model import operate
from planner.kinds.options import RunOptions
from solvers.common.status import Status
from solvers.storage.microgrid.exact import DayOptimum, ExactSolver
from tests.solvers.storage.microgrid.paper import TABLE


def certain(**changes):
    own = {key.replace("__", "."): value for key, value in changes.items()}
    return planner.example("microgrid").replace({"uncertainty": None, "alternatives.sizes_kwh": [10]} | own)


def with_profiles(profiles, **changes):
    kept = {name: curve for name, curve in (certain().days[0].profiles | profiles).items() if curve is not None}
    return certain(days__typical__profiles=kept, **changes)


def test_the_example_holds_the_reference_and_the_daily_capital_cost(tmp_path):
    result = planner.run(certain(), out=tmp_path)
    none, costs = result.ranking.set_index("alternative").loc["none"], result.costs.set_index("alternative")
    assert none["objective"] == pytest.approx(46.7928, abs=1e-4)
    assert none["expected_cost"] == pytest.approx(246.097 - 152.512, abs=1e-3)
    annuity = 0.06 * 1.06**3 / (1.06**3 - 1)
    assert costs["investment_cost"]["10kWh"] == pytest.approx((annuity * 3000 + 300) / 365)
    assert result.summary["audit"]["passed"] and result.summary["cost_basis"] == "cost a day"
    day = planner.load_result(tmp_path).tables["operation"]
    supply = day[["pv_kw", "wind_kw", "generator_kw", "p_kw", "import_kw", "reduction_kw"]].sum(axis=1)
    assert (supply - day["spilled_kw"]).to_numpy() == pytest.approx(TABLE["load_kw"].to_numpy())


def test_cycles_shorten_the_life_over_which_the_cells_are_repaid():
    result = planner.evaluate(certain(storage__cycle_life=400, horizon__discount_rate=0), "10kWh")
    cycles = 365 * result.tables["operation"]["p_kw"].clip(lower=0).sum() / 0.95 / 8
    assert result.costs["investment_cost"][0] == pytest.approx((3000 * cycles / 400 + 300) / 365, rel=1e-6)


def test_a_point_that_cannot_be_served_is_reported():
    inputs = [{"name": "load", "distribution": "normal", "std": 0.11}]
    result = planner.run(certain(uncertainty={"method": "point_estimate", "inputs": inputs}))
    costs = result.costs.set_index("alternative")
    assert not costs["feasible"].any() and costs["total_cost"].isna().all()
    assert "of load cannot be served" in costs["reason"]["none"] and "1 of 3 points fail" in costs["reason"]["none"]


def test_nothing_feasible_still_gives_a_report(tmp_path):
    result = planner.run(certain(site__load_kw=2), out=tmp_path)
    assert result.best["expected_cost"] is None and (tmp_path / "report.html").exists()


def test_the_equilibrium_optimizer_reports_its_gap():
    result = planner.run(certain(dispatch__solver="equilibrium", dispatch__iterations=60))
    none = result.ranking.set_index("alternative").loc["none"]
    assert none["objective"] > none["exact_objective"] == pytest.approx(46.7928, abs=1e-4)
    assert result.summary["audit"]["passed"] and "above the exact optimum" in " ".join(result.summary["findings"])


def test_the_audit_fails_on_a_schedule_that_breaks_a_limit(monkeypatch):
    search = scheduling.equilibrium_schedules

    def short_of_import(*given):
        return [schedule._replace(import_kw=schedule.import_kw - 0.01) for schedule in search(*given)]

    monkeypatch.setattr(scheduling, "equilibrium_schedules", short_of_import)
    result = planner.evaluate(certain(dispatch__solver="equilibrium", dispatch__iterations=30), "none")
    assert not result.summary["audit"]["passed"]


@pytest.mark.parametrize("field", ["lower_bound", "schedule"])
def test_the_audit_fails_on_a_nan(field, monkeypatch):
    solve = ExactSolver.solve

    def with_nan(solver, day):
        optimum = solve(solver, day)
        if field == "lower_bound":
            return replace(optimum, lower_bound=np.nan)
        return replace(optimum, schedule=optimum.schedule._replace(spilled_kw=np.full(24, np.nan)))

    monkeypatch.setattr(ExactSolver, "solve", with_nan)
    assert not planner.evaluate(certain(), "none").summary["audit"]["passed"]


def test_a_day_that_did_not_converge_is_reported_as_not_checked(monkeypatch):
    solve, failures = ExactSolver.solve, [DayOptimum(Status.UNCONVERGED)]
    monkeypatch.setattr(ExactSolver, "solve", lambda *given: failures.pop() if failures else solve(*given))
    summary = planner.run(certain()).summary
    assert summary["audit"]["rechecked"] == 1 and "Not checked: 1 day on which" in summary["audit"]["text"]
    assert "did not converge on 1 day" in " ".join(summary["warnings"])


def test_the_audit_is_inconclusive_if_no_day_converged(monkeypatch):
    monkeypatch.setattr(ExactSolver, "solve", lambda *_: DayOptimum(Status.UNCONVERGED))
    audit = planner.run(certain()).summary["audit"]
    assert (audit["verdict"], audit["passed"]) == ("inconclusive", False)


def test_weather_gives_the_same_day_as_its_power():
    weather = {
        "pv": None,
        "wind": None,
        "irradiance": (TABLE["pv_kw"] / 20 / 0.92 * 1000).tolist(),
        "module_temperature": [45] * 24,
        "wind_speed": np.sqrt(9 + TABLE["wind_kw"] / 15 * 135).tolist(),
    }
    turbine = {"cut_in_m_s": 3, "rated_m_s": 12, "cut_out_m_s": 25}
    study = with_profiles(
        weather, site__pv_kw=20, site__wind_kw=15, site__pv_temperature_coefficient=-0.004, site__wind_turbine=turbine
    )
    assert planner.evaluate(study, "none").ranking["objective"][0] == pytest.approx(46.7928, abs=1e-4)
    inputs = [{"name": "wind_speed", "distribution": "weibull", "std": 0.05}]
    windy = planner.evaluate(study.replace({"uncertainty": {"method": "point_estimate", "inputs": inputs}}), "none")
    assert windy.tables["spread"]["cost_std"][0] > 1


def test_half_hours_cost_what_hours_do():
    halves = {name: np.repeat(curve, 2).tolist() for name, curve in certain().days[0].profiles.items()}
    free = {f"generators__G{n}__ramp_{way}_kw_per_h": None for n in (1, 2, 3) for way in ("up", "down")}
    costs = [planner.run(with_profiles(each, **free)).costs["total_cost"].to_numpy() for each in ({}, halves)]
    assert costs[0] == pytest.approx(costs[1], abs=1e-5)


def test_an_island_from_series_in_two_futures():
    load = pd.Series(np.repeat([2.0, 4.0], 24), pd.date_range("2024-03-01", periods=48, freq="h"))
    tables = {
        "kind": "microgrid",
        "series": {"load": {"file": load, "unit": "kW"}},
        "typical_days": {"method": "all"},
        "futures": [{"name": "low"}, {"name": "high", "load_scale": 2}],
        "alternatives": {"sizes_kwh": [0]},
        "horizon": {"years": 10},
        "storage": {"duration_h": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "cost_per_kwh": 100},
        "site": {"max_import_kw": 0, "max_export_kw": 0},
        "generators": [{"name": "diesel", "cost_per_mwh": 300, "max_kw": 10}],
    }
    assert planner.run(planner.load(tables)).costs["total_cost"].tolist() == pytest.approx([21.6, 43.2])


def test_arbitrage_by_hand_and_the_default_state_of_charge_is_noted():
    prices = {"split": (100, [50] * 12 + [300] * 12), "flat": (265, [100] * 24)}
    storage = {"duration_h": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.95, "cost_per_kwh": 100}
    tables = {
        "kind": "microgrid",
        "days": [
            {"name": name, "count": count, "price": price, "profiles": {"load": [5] * 24}}
            for name, (count, price) in prices.items()
        ],
        "alternatives": {"sizes_kwh": [10]},
        "horizon": {"years": 10},
        "storage": storage | {"throughput_cost_per_mwh": 10},
        "site": {"load_kw": 1, "max_import_kw": 50, "max_export_kw": 0},
    }
    saving = 100 / 365 * (10 * 0.95 * (0.3 - 0.01) - 10 / 0.9 * (0.05 + 0.01))
    for changes, share in (({}, 0.5), ({"storage.initial_soc": 0}, 1)):
        result = planner.run(planner.load(tables).replace(changes))
        assert -np.diff(result.costs["operating_cost"]) == pytest.approx([share * saving], abs=1e-6)
        assert ("initial_soc" in " ".join(result.summary["notes"])) == (not changes)


def test_prices_that_cannot_count_are_noted():
    assert "export price has no effect" in repr(planner.check(certain(site__max_export_kw=0, tariff__export_price=9)))
    island = certain(site__max_export_kw=0, site__max_import_kw=0, tariff=None)
    assert "no effect" not in repr(planner.check(island))
    assert "price_scale have no effect" in repr(planner.check(island.replace({"futures.base.price_scale": 2})))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"horizon__load_growth": 0.01}, "horizon.load_growth: this study costs one year"),
        ({"storage__ageing": {}}, "storage.ageing"),
        ({"futures": [{"name": "F", "price_growth": 0}]}, r"futures\[F\].price_growth"),
        ({"tariff__demand_charge_per_kw_year": 5}, "no demand charge"),
        ({"dispatch__particles": 50}, "dispatch.particles"),
        ({"customers": []}, "dispatch.budget_per_day"),
        ({"generators__G1__min_kw": 5}, r"generators\[G1\].min_kw"),
        ({"customers__C1__value_per_mwh": "value1"}, "value_1"),
        ({"customers__C1__value_per_mwh": 100}, "nothing reads the profile 'value_1'"),
        ({"site__pv_temperature_coefficient": -0.004}, "module_temperature"),
        ({"days__typical__profiles__irradiance": [500] * 24}, "both given"),
        ({"days__typical__profiles__pv": [-1] * 24}, "negative"),
        ({"tariff": None}, "no price"),
        ({"days__typical__count": 200}, "sum to 200"),
    ],
)
def test_keys_without_meaning_are_refused(changes, message):
    with pytest.raises(planner.InputError, match=message):
        planner.check(certain(**changes))


@pytest.mark.slow
def test_the_example_runs_and_draws(tmp_path):
    result = planner.run(planner.example("microgrid"), out=tmp_path)
    assert result.summary["audit"]["passed"] and not result.summary["warnings"]
    assert len(result.plot_cost_density().axes[0].lines) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("size", ["none", "10kWh"])
def test_the_point_estimate_is_within_half_a_percent_of_monte_carlo(size):
    inputs = prepare(
        planner.example("microgrid").replace({"uncertainty.compare": ["monte_carlo"], "uncertainty.samples": 600})
    )
    cases = inputs.cases(size)
    estimated, drawn = (
        operate(inputs, cases, each, recheck=Recheck(), progress=RunOptions().progress)[0].operating.ravel()
        for each in cases.samples
    )
    # The plain mean would need 100,000 points to tell 0.5 %. Control variates of known mean zero take out the noise.
    scores = cases.samples[1].design.scores
    first, second = np.triu_indices(scores.shape[1])
    terms = np.column_stack([np.ones(len(drawn)), scores, scores[:, first] * scores[:, second] - (first == second)])
    fit = np.linalg.lstsq(terms, drawn)[0]
    error = (drawn - terms @ fit).std() / np.sqrt(len(drawn))
    assert abs(estimated @ cases.samples[0].weights - fit[0]) + 2 * error < 0.005 * fit[0]
