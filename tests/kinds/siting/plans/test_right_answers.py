"""Small studies on which a rule of thumb recommends the wrong plan. The right answers come from formulas."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import planner
from tests.kinds.siting.one_line import line_network, line_study, rating_ka, upgrade

pytestmark = pytest.mark.slow

HORIZON = {"years": 20, "discount_rate": 0.06}
EVENING_PEAK = [0.5] * 18 + [1.0] * 2 + [0.5] * 4
PEAK_DAY = {"name": "peak", "count": 365, "price": [80] * 24, "profiles": {"load": EVENING_PEAK}}
BIG, SMALL = upgrade("big", 20, 1e6), upgrade("small", 10.5, 6e5)


def best_of(result):
    assert result.summary["audit"]["passed"], result.summary["audit"]
    return result.ranking.iloc[0]


def build_years(result):
    rows = result.tables["upgrades"].dropna(subset="year")
    rows = rows[rows["alternative"] == result.ranking["alternative"][0]]
    return {(row.future, row.upgrade): row.year for row in rows.itertuples()}


@pytest.mark.parametrize(
    ("other_prices", "more"),
    [
        pytest.param([80] * 12 + [90] * 12, {"ageing": {"fade_per_cycle": 0.0}}, id="small spread"),
        pytest.param([80] * 24, {}, id="nothing to gain"),
    ],
)
def test_a_battery_is_not_worn_out_for_little_or_nothing(other_prices, more):
    other = {"name": "other", "count": 360, "price": other_prices, "profiles": {"load": [0.5] * 24}}
    storage = {"duration_h": 2, "cost_per_kwh": 250, "cycle_life": 3000, "calendar_life_years": 20} | more
    tables = {"horizon": HORIZON, "days": [PEAK_DAY | {"count": 5}, other], "upgrades": [upgrade("big", 20, 8e5)]}
    best = best_of(planner.run(line_study(10.8, [1.0], storage, **tables)))
    assert best["alternative"] == "1MW@1"
    assert best["saving"] >= 166_953


def test_a_lossless_battery_rests_at_a_flat_price_unless_wear_is_free():
    storage = {"duration_h": 2, "cost_per_kwh": 250, "charge_efficiency": 1, "discharge_efficiency": 1}
    study = line_study(5, [1.0], storage | {"cycle_life": 100}, horizon={"years": 1}, days=[PEAK_DAY])
    result = planner.evaluate(study, "1MW@1")
    assert result.tables["operation"]["p_mw@1"].abs().max() < 1e-4
    assert result.costs["investment_cost"].item() == 500_000


def test_a_wear_price_is_refused_where_it_would_have_no_effect():
    storage = {"duration_h": 2, "cost_per_kwh": 250, "dispatch": "analytic", "wear_cost_per_mwh": 20}
    with pytest.raises(planner.InputError, match=r'wear_cost_per_mwh.*dispatch = "network"'):
        line_study(5, [1.0], storage, horizon={"years": 1}, days=[PEAK_DAY])


def test_each_future_builds_the_upgrade_of_least_cost_and_not_the_first_that_will_do():
    futures = [{"name": "low", "load_growth": 0.002}, {"name": "high", "load_growth": 0.02}]
    tables = {"horizon": HORIZON, "days": [PEAK_DAY], "futures": futures, "upgrades": [SMALL, BIG]}
    result = planner.run(line_study(9.9, [1.0], {"duration_h": 4, "cost_per_kwh": 85}, **tables))
    assert best_of(result)["expected_cost"] == pytest.approx(50_451_820, abs=1)
    assert build_years(result) == {("low", "small"): 7, ("high", "big"): 2}


@pytest.mark.parametrize(("curtailment_price", "built_for_solar"), [(0, False), (2000, True)])
def test_curtailment_is_weighed_at_its_price(curtailment_price, built_for_solar):
    sun = [0] * 9 + [0.5, 0.8, 0.9, 1, 0.9, 0.8, 0.5] + [0] * 8
    tables = {
        "horizon": HORIZON,
        "days": [PEAK_DAY | {"profiles": {"load": EVENING_PEAK, "pv": sun}}],
        "futures": [
            {"name": "solar", "probability": 0.9, "generators": ["pv"]},
            {"name": "growth", "probability": 0.1, "load_growth": 0.006, "generators": []},
        ],
        "generators": [{"name": "pv", "bus": 1, "p_mw": 15.1, "profile": "pv", "curtailment_price": curtailment_price}],
        "upgrades": [BIG],
    }
    result = planner.run(line_study(9.9, [1.1], {"duration_h": 4, "cost_per_kwh": 170}, **tables))
    if built_for_solar:
        wires = result.tables["upgrades"].query("alternative == 'upgrade:big' and future == 'solar'")
        assert wires["year"].item() == 1
    else:
        assert best_of(result)["expected_cost"] == pytest.approx(19_971_575, abs=1)
        assert build_years(result) == {("growth", "big"): 3}


def test_two_upgrades_of_a_line_leave_the_higher_rating():
    tables = {"horizon": HORIZON | {"load_growth": 0.02}, "days": [PEAK_DAY], "upgrades": [BIG, SMALL]}
    study = line_study(9.9, [1.0], {"duration_h": 4, "cost_per_kwh": 250}, **tables)
    assert planner.evaluate(study, "upgrade:big+upgrade:small").costs["total_cost"].item() <= 54_557_971
    cheap_first = study.replace({"upgrades.small.cost": 1000})
    result = planner.evaluate(cheap_first, "upgrade:big+upgrade:small")
    assert build_years(result) == {("base", "small"): 2, ("base", "big"): 4}
    assert result.network(year=20).line["max_i_ka"].item() == pytest.approx(BIG["max_i_ka"])


def test_a_future_that_alone_forces_the_investment_is_named_with_its_price():
    futures = [{"name": "likely", "probability": 1.0}, {"name": "never", "probability": 0.0, "load_scale": 1.25}]
    tables = {"horizon": HORIZON, "days": [PEAK_DAY], "futures": futures}
    study = line_study(9.5, [1.0, 2.0], {"duration_h": 4, "cost_per_kwh": 250}, **tables)
    result = planner.run(study)
    assert best_of(result)["alternative"] == "2MW@1"
    (sentence,) = [each for each in result.summary["findings"] if "alone forces" in each]
    assert all(part in sentence for part in ("'never'", "best plan is building nothing", "2,000,000"))
    assert "alone forces" not in repr(planner.run(study.replace({"futures.likely.load_scale": 1.25})))


def calendar_study(load, sizes_mw, **changes):
    """`load` is in MW, `[day, hour]`, on a line of 10 MW, at a flat price."""
    series = pd.Series(np.ravel(load) / 10, pd.date_range("2023-03-01", periods=np.size(load), freq="h"))
    tables = {"horizon": {"years": 1}, "series": {"load": series}, "tariff": {"price": 80}}
    return line_study(10, sizes_mw, {"duration_h": 2, "cost_per_kwh": 250}, **tables).replace(changes)


def quiet_days(days=28):
    return np.full((days, 24), 5.0) + np.linspace(0, 0.5, days)[:, None]


def test_a_long_plateau_that_is_no_peak_joins_the_study():
    load = quiet_days()
    load[3, 18] = 11  # the peak: 1 MW for an hour
    load[10, 8:20] = 10.9  # the plateau: 10.8 MWh, which takes 5.7 MW of two hours
    study = calendar_study(load, [1.1, 2.0, 4.0, 6.0])
    result = planner.run(study)
    assert best_of(result)["alternative"] == "6MW@1"
    assert result.summary["details"]["calendar"]["days_added"] == ["2023-03-11"]
    assert result.ranking["feasible"].sum() == 1
    assert all(part in repr(result) for part in ("all 28 days", "2023-03-11", "steps of 60 minutes"))
    unchecked = planner.run(study.replace({"typical_days.check_calendar": False}))
    assert unchecked.best["expected_cost"] == "1.1MW@1"
    assert set(unchecked.costs["priced_on"]) == {"typical days"}
    assert any("typical days only" in note for note in unchecked.summary["notes"])


@pytest.mark.parametrize("method", ["seasons", "all"])
@pytest.mark.parametrize("day", [9, 13, 27], ids=["inside a week", "at a cut", "at the year's end"])
def test_a_battery_is_not_full_again_at_midnight(method, day):
    load = quiet_days()
    load[day, 22:] = load[(day + 1) % 28, :2] = 10.9  # 3.6 MWh in one run
    result = planner.run(calendar_study(load, [1.0, 1.5, 2.0], **{"typical_days.method": method}))
    assert best_of(result)["alternative"] == "2MW@1"


@pytest.mark.parametrize(("days", "best"), [(1, "1MW@1"), (3, "2MW@1"), (10, "6MW@1")])
def test_hard_days_without_room_to_recharge_are_charged_for_before(days, best):
    load = quiet_days()
    load[12 : 12 + days] = 10  # the line is full
    load[12 : 12 + days, 18] = 10.95  # and 1 MWh more leaves the store each day
    result = planner.run(calendar_study(load, [1.0, 2.0, 4.0, 6.0]))
    assert best_of(result)["alternative"] == best


def test_a_monthly_demand_charge_is_shaved_across_midnight():
    load = quiet_days(45)
    load[9, 22:] = load[10, :2] = 8
    study = calendar_study(load, [1.0], **{"tariff.demand_charge_per_kw_month": 10})
    years = planner.evaluate(study, "1MW@1").tables["years"]
    assert years["peak_import_mw"].item() == pytest.approx(8 - 2 * 0.95 / 4, abs=1e-4)


def test_a_mean_day_that_never_happened_discards_no_plan():
    """Each real day charges in its cheap hour, when its load is low. The mean day charges when half have their peak."""
    load, price = np.full((28, 24), 9.2), np.full((28, 24), 80.0)
    price[:, 20] = 300
    for days, cheap_hour in ((slice(0, None, 2), 2), (slice(1, None, 2), 5)):
        load[days, cheap_hour], price[days, cheap_hour] = 7.9, 10
    prices = pd.Series(price.ravel(), pd.date_range("2023-03-01", periods=price.size, freq="h"))
    storage = {"duration_h": 0.9, "cost_per_kwh": 1, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    changes = {"tariff": None, "series.price": {"file": prices}, "storage": storage, "typical_days.method": "seasons"}
    study = calendar_study(load, [0.5, 2.0], **changes)
    assert planner.run(study.replace({"typical_days.check_calendar": False})).best["expected_cost"] == "0.5MW@1"
    assert best_of(planner.run(study))["alternative"] == "2MW@1"


def test_a_site_whose_worth_the_typical_days_hide_still_wins():
    """Bus 2 loses much sun on every other day, and none on the mean day. Bus 1 loses a little on all days."""
    net = line_network(1)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 1e-4, 1e-4, 0, rating_ka(10))
    sun = np.tile(np.r_[np.zeros(10), np.ones(4), np.zeros(10)], (28, 1))
    fickle = sun * np.where(np.arange(28) % 2, 1, 0.2)[:, None]
    hours = pd.date_range("2023-03-01", periods=sun.size, freq="h")
    plants = [
        {"name": "steady", "bus": 1, "p_mw": 11.15, "profile": "steady", "curtailment_price": 20},
        {"name": "fickle", "bus": 2, "p_mw": 12, "profile": "fickle", "curtailment_price": 20},
    ]
    changes = {
        "network.source": net,
        "series.steady": {"file": pd.Series(sun.ravel(), hours)},
        "series.fickle": {"file": pd.Series(fickle.ravel(), hours)},
        "generators": plants,
        "alternatives.buses": [1, 2],
        "storage.duration_h": 4,
        "storage.cost_per_kwh": 12,
    }
    study = calendar_study(np.full((28, 24), 10.0), [1.0], **changes)
    assert planner.run(study.replace({"typical_days.check_calendar": False})).best["expected_cost"] == "none"
    assert best_of(planner.run(study))["alternative"] == "1MW@2"


def test_only_a_ranking_that_is_priced_alike_is_called_proven():
    result = planner.run(calendar_study(quiet_days(), [0.1 * size for size in range(1, 16)]))
    assert set(result.ranking["priced_on"]) == {"calendar", "typical days"}
    assert not result.summary["details"]["proven"] and "proven" not in repr(result)


FADING = {"fade_per_cycle": 1e-4, "calendar_fade_per_year": 0, "end_of_life_health": 0.5}


def test_a_battery_that_trading_would_fade_is_rested_and_not_discarded():
    peak = {"name": "peak", "count": 5, "price": [80] * 6, "profiles": {"load": [0.6] * 4 + [1.08, 0.6]}}
    trading = {"name": "other", "count": 360, "price": [20] * 3 + [140] * 3, "profiles": {"load": [0.6] * 6}}
    storage = {"duration_h": 4, "cost_per_kwh": 100, "cost_per_kw": 1500, "ageing": FADING}
    study = line_study(10, [1.0, 3.0], storage, horizon={"years": 8}, days=[peak, trading])
    assert best_of(planner.run(study))["alternative"] == "1MW@1"


def test_an_upgrade_comes_earlier_where_the_years_before_it_would_fade_the_battery():
    day = {"name": "day", "count": 365, "price": [50] * 6, "profiles": {"load": [0.6] * 4 + [1.07, 0.6]}}
    tables = {"horizon": {"years": 8, "load_growth": 0.0195}, "days": [day], "upgrades": [upgrade("u", 11, 1e6)]}
    result = planner.run(line_study(10, [1.5], {"duration_h": 4, "cost_per_kwh": 100, "ageing": FADING}, **tables))
    assert best_of(result)["alternative"] == "1.5MW@1+upgrade:u"
    assert "on wires" not in repr(result), "no baseline is feasible to compare with"


def test_the_best_plan_of_storage_alone_is_checked_before_it_is_named():
    load = quiet_days()
    load[3, 18], load[10, 12:21] = 11.5, 11
    result = planner.run(calendar_study(load, [2.0], upgrades=[upgrade("cable", 15, 1e5)]))
    assert "Storage alone cannot keep the limits" in repr(result)


def test_a_future_that_rules_out_a_battery_is_not_said_to_force_doing_nothing():
    day = {"name": "day", "count": 365, "price": [10, 200], "profiles": {"load": [1, 1]}}
    futures = [{"name": "low", "load_scale": 0.8}, {"name": "high"}]
    storage = {"duration_h": 12, "cost_per_kwh": 1, "dispatch": "analytic"}
    result = planner.run(line_study(9.5, [1.0], storage, horizon={"years": 1}, days=[day], futures=futures))
    assert "alone rules out a better plan. Without it the best plan is 1MW@1" in repr(result)


def test_a_schedule_that_breaks_a_limit_on_one_ordinary_day_is_discarded():
    """On one day the price is lowest in the evening, so the analytic schedule charges on top of a middling peak."""
    load, price = quiet_days(), np.tile(60 + 2.0 * np.arange(24), (28, 1))
    load[3, 18], load[10, 18], price[10, 18] = 9.9, 8.5, 0
    prices = pd.Series(price.ravel(), pd.date_range("2023-03-01", periods=price.size, freq="h"))
    storage = {"duration_h": 2, "cost_per_kwh": 1, "charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    changes = {"tariff": None, "series.price": {"file": prices}, "storage": storage, "typical_days.method": "seasons"}
    study = calendar_study(load, [1.0, 2.0, 3.0], **changes)
    assert planner.run(study.replace({"typical_days.check_calendar": False})).best["expected_cost"] == "3MW@1"
    result = planner.run(study)
    assert best_of(result)["alternative"] == "1MW@1"
    assert result.costs.query("not feasible")["reason"].str.endswith("day 2023-03-11, hour 18:00").all()


def test_a_battery_earns_its_losses_on_a_day_of_negative_prices():
    day = {"name": "day", "count": 365, "price": [-100] * 24, "profiles": {"load": [1] * 24}}
    storage = {"duration_h": 2, "cost_per_kwh": 1, "charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    best = best_of(planner.run(line_study(2, [1.0], storage, horizon={"years": 1}, days=[day])))
    assert best["alternative"] == "1MW@1"
    assert (best["saving"] + 2000) / 365 == pytest.approx(100 * (2 / 0.9 - 2 * 0.9), abs=1e-2)
