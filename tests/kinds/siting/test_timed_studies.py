"""Studies with years as a user meets them: the answer, the tables, the errors, the calendar and the verifier."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.siting.operation import pool
from planner.kinds.siting.output.detail import Details
from planner.kinds.siting.plans.alternatives import Alternative, Plan
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.verify.arithmetic import check_arithmetic
from planner.kinds.siting.verify.investments import check_investments
from planner.kinds.siting.verify.reading import SitingResult
from planner.kinds.siting.verify.tolerances import TOLERANCES
from planner.results.audit import Checklist
from tests.kinds.siting.one_line import line_network, line_study, upgrade
from tests.kinds.siting.plans.test_commitments import pricer_of
from tests.kinds.siting.plans.two_lines import random_study

PEAK = [1.0 if hour in (18, 19) else 0.5 for hour in range(24)]
DAY = {"name": "d", "count": 365, "price": [80.0] * 24, "profiles": {"load": PEAK}}


def growing(storage=(), alternatives=(), horizon=(), **tables):
    """A line of 10 MW whose peak outgrows it in year 3 of the future `high`, and never in `low`."""
    study = {
        "days": [DAY],
        "horizon": {"years": 6, "discount_rate": 0.06, "future_known_in_year": 3, **dict(horizon)},
        "futures": [{"name": "low", "load_growth": 0.0}, {"name": "high", "load_growth": 0.02}],
        "alternatives": {"buses": [1], "sizes_mw": [0.35], "build_years": "any", **dict(alternatives)},
        "upgrades": [upgrade("cable", 20, 2e6) | {"lead_years": 2}],
    }
    return line_study(9.7, [], {"duration_h": 2.5, "cost_per_kwh": 250, **dict(storage)}, **study | tables)


@pytest.fixture(scope="module")
def result():
    return planner.run(growing(), workers=1)


def disagreements(record):
    checks = Checklist(TOLERANCES)
    check_investments(SitingResult(record), checks)
    return checks.disagreements


def test_a_battery_bridges_the_lead_time_of_a_cable_that_only_one_future_orders(result):
    assert result.best["expected_cost"] == "later"
    assert result.summary["audit"]["passed"]
    assert result.summary["details"]["proven"]
    assert str(result).startswith(
        "Order nothing now. Order 0.35 MW / 0.875 MWh at bus 1 in year 3 only if the future is 'high'. "
        "Order the upgrade 'cable' in year 3 only if the future is 'high'; it takes 2 years to build."
    )
    own = result.tables["investments"].query("alternative == 'later'").set_index("investment")
    assert own.loc["upgrade:cable", ["order_year", "year_in_service"]].tolist() == [3, 5]
    assert own["trigger_loading_percent"].tolist() == pytest.approx([97 * 1.02] * 2, abs=0.01)
    assert "not treated alike" in str(result)


def test_the_network_has_a_battery_only_where_and_when_it_is_in_service(result):
    batteries = [
        len(result.network(future=future, year=year).storage) for future, year in [("high", 2), ("high", 3), ("low", 6)]
    ]
    assert batteries == [0, 1, 0]


def test_deferral_is_given_only_where_both_plans_build(result):
    table = result.tables["upgrades"]
    is_deferred = table["year"] >= table["baseline_year"]
    assert table.query("alternative == 'later' and future == 'high'")["deferral_years"].tolist() == [2]
    assert table.loc[~is_deferred, ["deferral_years", "deferral_value"]].isna().all(axis=None)
    assert (~is_deferred).any()


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"order_year": 4}, "against its lead time"),
        ({"order_year": 2, "year_in_service": 4}, "before the future is known"),
        ({"cost": 1.0}, "which costs"),
    ],
)
def test_the_verifier_finds_a_planted_order(result, monkeypatch, change, complaint):
    table = result.tables["investments"].copy()
    table.loc[(table["alternative"] == "later") & (table["investment"] == "upgrade:cable"), list(change)] = list(
        change.values()
    )
    assert not disagreements(result)
    monkeypatch.setitem(result.tables, "investments", table)
    assert any(complaint in each for each in disagreements(result))


def test_the_verifier_finds_a_battery_that_works_before_it_is_bought(result, monkeypatch):
    table = result.tables["investments"].copy()
    table.loc[table["investment"] == "0.35MW@1", ["order_year", "year_in_service"]] += 1
    monkeypatch.setitem(result.tables, "investments", table)
    checks = Checklist(TOLERANCES)
    check_arithmetic(SitingResult(result), checks)
    assert checks.largest["stored_energy_excess"] > 0.1
    assert checks.largest["investment_cost_relative"] > TOLERANCES["investment_cost_relative"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alternatives": {"build_years": [1, 7]}}, "year 7 lies outside the horizon"),
        (
            {"alternatives": {"build_years": [1]}, "storage": {"lead_years": 1}},
            "no battery can be in service in year 1",
        ),
        ({"storage": {"lead_years": 6}}, "after the horizon"),
        ({"wires": {"lead_years": 6}}, "wires.lead_years.*after the horizon"),
        ({"horizon": {"future_known_in_year": 2030}}, "beyond the horizon"),
        ({"storage": {"residual_value": True}}, "Give calendar_life_years"),
    ],
)
def test_impossible_years_are_refused(keys, message):
    with pytest.raises(planner.InputError, match=message):
        growing(**keys)


@pytest.mark.parametrize(
    ("label", "message"),
    [("1MW@1:year7", "outside the horizon"), ("upgrade:cable:year2", "cannot be in service in year 2")],
)
def test_impossible_labels_are_refused(label, message):
    with pytest.raises(planner.InputError, match=message):
        planner.evaluate(growing(), label)


@pytest.mark.parametrize("key", ["storage.lead_years", "storage.cost_growth", "horizon.future_known_in_year"])
def test_other_kinds_do_not_have_the_keys(key):
    with pytest.raises(planner.InputError, match=key.split(".")[1]):
        planner.example("facility").replace({key: 1})


@pytest.mark.slow
def test_a_lead_time_that_misses_the_need_is_named():
    study = growing(storage={"lead_years": 3}, upgrades=[upgrade("cable", 20, 2e6) | {"lead_years": 4}])
    answer = str(planner.run(study, workers=1))
    assert "The need of year 3 calls for 'cable' (lead_years = 4), which cannot be in service before year 5." in answer
    assert "That need cannot be met in time." in answer


@pytest.mark.slow
@pytest.mark.parametrize("has_outages", [False, True])
def test_a_new_load_is_met_in_its_own_year_and_future_and_named_beside_the_trigger(has_outages):
    net, cable = line_network(9.7), upgrade("cable", 20, 2e6) | {"lead_years": 2}
    tables = {"futures": [{"name": "low"}, {"name": "high"}], "network": {"source": net}, "upgrades": [cable]}
    if has_outages:
        net.line["parallel"] = 2
        tables["security"] = {"lines": "all", "duration_h": 4}
    depot = {"name": "depot", "bus": 1, "p_mw": 0.6, "profile": "load", "from_year": {"high": 5}}
    result = planner.run(growing(new_loads=[depot], **tables), workers=1)
    assert result.summary["audit"]["passed"]
    own = result.tables["investments"].query("alternative == @result.best['expected_cost']")
    assert own[["future", "order_year", "trigger_new_loads"]].to_numpy().tolist() == [["high", 3, "depot"]]
    assert "still to connect: depot" in str(result)
    cable_in_year_5 = 2e6 / 1.06**4 - 2e6 * 38 / 40 / 1.06**5
    assert result.summary["details"]["timing"]["value_of_waiting"] == pytest.approx(cable_in_year_5 / 2, abs=10)


@pytest.mark.slow
def test_storage_alone_is_not_ruled_out_where_each_future_could_use_its_own_battery():
    study = random_study(1, lead_years=0) | {"futures": [{"name": "west"}, {"name": "east"}]}
    study["new_loads"] = [
        {"name": name, "bus": bus, "p_mw": 0.4, "profile": "load", "from_year": {name: 3}}
        for bus, name in ((1, "west"), (2, "east"))
    ]
    study["alternatives"] = {"buses": [1, 2], "sizes_mw": [0.5], "max_units": 1, "build_years": "any"}
    study["horizon"]["future_known_in_year"] = 2
    study["upgrades"] = [each | {"cost": 1000} for each in study["upgrades"]]
    assert "Storage alone: the search found no plan" in str(planner.run(planner.load(study), workers=1))


@pytest.mark.slow
def test_a_late_battery_saves_what_a_formula_says():
    tables = {
        "days": [DAY],
        "horizon": {"years": 20, "discount_rate": 0.06, "load_growth": 0.005},
        "alternatives": {"buses": [1], "sizes_mw": [0.3], "build_years": "any"},
        "upgrades": [upgrade("big", 20, 1e6)],
    }
    best = planner.run(
        line_study(9.35, [], {"duration_h": 2.5, "cost_per_kwh": 250}, **tables), workers=1
    ).ranking.iloc[0]
    years = np.arange(14, 20)
    lost_in_storage = 365 * 80 * 2 * (9.35 * 1.005**years - 10) * (1 / 0.95**2 - 1)
    saving = (1e6 - 187_500) / 1.06**14 - 1e6 * 34 / 40 / 1.06**19 - lost_in_storage @ 1.06**-years
    assert best["alternative"] == "0.3MW@1:year15"
    assert best["saving"] == pytest.approx(saving, abs=10)


@pytest.mark.slow
@pytest.mark.parametrize("dispatch", ["analytic", "network"])
def test_ageing_units_of_different_years_and_durations_pass_the_audit(dispatch):
    study = random_study(
        0, dispatch=dispatch, lead_years=0, ageing={"calendar_fade_per_year": 0.02, "fade_per_cycle": 1e-4}
    )
    study["alternatives"]["durations_h"] = [1, 2]
    label = "0.3MW/1h@1:year3+0.5MW@2:year2+upgrade:line 0:year2+upgrade:line 1:year3"
    result = planner.evaluate(planner.load(study), label, future="a")
    assert result.summary["audit"]["passed"], result.summary["audit"]["text"]
    assert result.ranking["alternative"].tolist() == [label]
    largest = result.tables["operation"].groupby("year")[["stored_mwh@1", "stored_mwh@2"]].max()
    assert (largest.loc[1] == 0).all()
    assert 0.25 < largest.loc[3, "stored_mwh@1"] <= 0.3
    assert 0.9 < largest.loc[2, "stored_mwh@2"] <= 1


@pytest.mark.slow
def test_the_calendar_brings_an_upgrade_forward(tmp_path):
    """One peak lasts over midnight. The battery can cover each half of it, so no typical day shows the need."""
    hours = pd.date_range("2023-01-01", periods=24 * 28, freq="h", tz="UTC")
    load = np.tile([1.0 if hour == 18 else 0.6 for hour in range(24)], (28, 1)) * np.linspace(1, 0.99, 28)[:, None]
    load[10:12] = 0.6
    load[10, 23] = load[11, 0] = 0.997
    pd.DataFrame({"load": load.ravel(), "price": 80.0}, hours).to_csv(tmp_path / "year.csv", index_label="time")
    series = {name: {"file": str(tmp_path / "year.csv"), "column": name} for name in ("load", "price")}
    cable = [upgrade("cable", 20, 9e6)]
    study = growing({"duration_h": 1.5}, {"sizes_mw": [0.8]}, days=[], series=series, timezone="UTC", upgrades=cable)
    years = []
    for is_checked in (False, True):
        result = planner.run(study.replace({"typical_days.check_calendar": is_checked}), workers=1)
        table = result.tables["investments"]
        own = table[table["alternative"] == result.best["expected_cost"]]
        years.append(own.query("investment == 'upgrade:cable'")["year_in_service"].tolist())
    assert years == [[], [6]]
    assert result.ranking["priced_on"].iloc[0] == "calendar"
    assert result.summary["audit"]["passed"]


@pytest.mark.slow
def test_two_alternatives_that_share_a_plan_keep_the_cost_of_their_own_days():
    """The audit compares a plan's intervals with the cost that it was ranked by."""
    hours = pd.date_range("2023-01-01", periods=24 * 28, freq="h", tz="UTC")
    load, price = np.random.default_rng(0).uniform((0.4, 20), (0.8, 200), (len(hours), 2)).T
    series = {"load": pd.Series(load, hours), "price": pd.Series(price, hours)}
    pricer = pricer_of(growing(days=[], series=series, timezone="UTC"))
    with_cable = Plan(built=((0, 4),))
    leader, other = Alternative(plans=(Plan(), with_cable)), Alternative(plans=(with_cable, with_cable))
    calendar = CalendarCheck(pricer)
    calendar.price([leader])
    pricer.costs([other], "")
    details = Details(pricer, calendar)
    (of_leader,), (of_other,) = (details.on_study_days(each, 1).sections for each in (leader, other))
    assert of_leader.priced_cost != pytest.approx(of_leader.cost, rel=1e-6)
    assert of_other.priced_cost == pytest.approx(of_other.cost, rel=1e-8)


@pytest.mark.slow
def test_saved_years_are_reused(tmp_path, monkeypatch, result):
    planner.run(growing(), out=tmp_path, workers=1)
    monkeypatch.setattr(pool, "operate", lambda *task: pytest.fail("a saved year was operated again"))
    pd.testing.assert_frame_equal(planner.run(growing(), out=tmp_path, workers=1).costs, result.costs)
    assert "Order nothing now" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_purchase_that_only_the_end_of_the_horizon_speaks_for_is_no_advice():
    """It earns 7,300 a year: more than its depreciation of 5,000, and less than that with interest."""
    storage = {"duration_h": 1, "cost_per_kwh": 100, "calendar_life_years": 20, "residual_value": True}
    study = line_study(
        1,
        [1],
        storage | {"charge_efficiency": 1, "discharge_efficiency": 1},
        days=[DAY | {"price": [80.0] * 12 + [100.0] * 12}],
        horizon={"years": 3, "discount_rate": 0.1},
        alternatives={"buses": [1], "sizes_mw": [1], "build_years": "any"},
    )
    result = planner.run(study, workers=1)
    assert result.best["expected_cost"] == "1MW@1:year3"
    assert result.summary["details"]["advice"] == "Order nothing now."
    assert f"flatters its expected cost by up to {100_000 * 0.1 / 1.1**3:,.0f} EUR" in " ".join(
        result.summary["findings"]
    )
