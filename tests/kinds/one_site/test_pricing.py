"""The calendar check against the same study run on every day from the start."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.hybrid.inputs import HybridInputs
from tests.kinds.one_site.studies import SCALE, by_size, metered

both_kinds = pytest.mark.parametrize("kind", ["facility", "hybrid"])
TARIFF = {"price": 50, "periods": [{"hours": [8, 20], "price": 300}]}
SEASONS = {"typical_days.method": "seasons"}
HOURS = pd.date_range("2023-01-02", periods=24 * 28, freq="h")


def load_name(kind):
    return "load" if kind == "facility" else "ac_load"


def with_load(kind, load_kw, **tables):
    series = {load_name(kind): {"file": pd.Series(load_kw, HOURS), "unit": "kW"}}
    return metered(kind, series=series, tariff=TARIFF, **tables)


def uneven(kind, **tables):
    """Days of very different load, which their means make look alike."""
    load_kw = np.repeat(np.random.default_rng(0).exponential(30, 28), 24)
    return with_load(kind, load_kw, alternatives={"sizes_kwh": {"max": 1200, "step": 50}}, **tables)


@pytest.fixture
def slow_calendar(monkeypatch):
    for inputs in (FacilityInputs, HybridInputs):
        monkeypatch.setattr(inputs, "affordable_days", 0)


@both_kinds
def test_a_cheap_calendar_prices_every_size(kind):
    study = uneven(kind)
    checked, every_day = planner.run(study.replace(SEASONS)), planner.run(study)
    assert checked.costs["total_cost"].tolist() == pytest.approx(every_day.costs["total_cost"].tolist())
    for result in (checked, every_day):
        assert set(result.costs["priced_on"]) == {"calendar"}
        assert result.summary["details"]["calendar"]["days_checked"] == 28
    pd.testing.assert_frame_equal(checked.tables["years"], every_day.tables["years"])
    assert "Dec-Feb weekday" in set(checked.tables["operation"]["day"])
    assert any("operation shows typical days" in note for note in checked.summary["notes"])


@both_kinds
def test_the_leaders_are_priced_on_the_calendar_until_the_true_winner_is_found(kind, slow_calendar):
    study = uneven(kind, futures=[{"name": "low", "load_scale": 0.8}, {"name": "high", "load_scale": 1.2}])
    checked, every_day = planner.run(study.replace(SEASONS)), planner.run(study)
    unchecked = planner.run(study.replace(SEASONS | {"typical_days.check_calendar": False}))
    best = every_day.best["expected_cost"]
    assert checked.best["expected_cost"] == best != unchecked.best["expected_cost"]
    ranking = by_size(checked)
    priced = ranking.index[ranking["priced_on"] == "calendar"]
    assert {"none", *checked.best.values()} <= set(priced) < set(ranking.index)
    expected_cost = by_size(every_day)["expected_cost"]
    assert ranking["expected_cost"][priced].tolist() == pytest.approx(expected_cost[priced].tolist())
    spread = checked.tables["spread"].set_index("alternative")
    assert spread["cost_mean"].to_dict() == pytest.approx(ranking["expected_cost"].to_dict())
    error = by_size(unchecked)["expected_cost"][best] - expected_cost[best]
    assert checked.summary["details"]["calendar"]["cost_error"] == pytest.approx(error)
    assert set(unchecked.costs["priced_on"]) == {"typical days"}


@both_kinds
def test_a_size_that_fails_on_a_plateau_that_typical_days_miss_is_discarded(kind, slow_calendar):
    load_kw = np.full((28, 24), 10.0)
    load_kw[3, 12] = 130  # the peak, which typical days keep
    load_kw[9, 9:19] = 125  # 250 kWh above the limit
    study = with_load(kind, load_kw.ravel()).replace(SEASONS | {"site.max_import_kw": 100, "storage.cost_per_kwh": 900})
    assert planner.run(study.replace({"typical_days.check_calendar": False})).best["expected_cost"] == "100kWh"
    result = planner.run(study)
    assert result.best["expected_cost"] == "400kWh"
    assert "day 2023-01-11" in result.costs.set_index("alternative")["reason"]["200kWh"]
    assert not planner.evaluate(study, "100kWh").costs["feasible"].any()


@both_kinds
@pytest.mark.parametrize("varies_by", [None, "hour"])
def test_uncertain_inputs_keep_their_points_on_the_calendar(kind, varies_by):
    curve = {"name": load_name(kind), "distribution": "normal", "std": 0.2, "varies_by": varies_by}
    study = uneven(kind, uncertainty={"method": "sobol", "samples": 16, "inputs": [SCALE, curve]})
    study = study.replace({"alternatives.sizes_kwh": [400]})
    checked, every_day = planner.run(study.replace(SEASONS)), planner.run(study)
    pd.testing.assert_frame_equal(checked.tables["spread"], every_day.tables["spread"])


def test_too_many_points_meet_the_calendar_at_their_mean_and_the_answer_says_so(slow_calendar):
    certain = uneven("hybrid").replace({"alternatives.sizes_kwh": [400]})
    uncertain = certain.replace({"uncertainty": {"method": "taguchi_2", "inputs": [SCALE]}})

    def cost(study, changes):
        return planner.run(study.replace(changes)).costs["total_cost"].to_numpy()

    unchecked = SEASONS | {"typical_days.check_calendar": False}
    result = planner.run(uncertain.replace(SEASONS))
    expected = cost(uncertain, unchecked) + cost(certain, {}) - cost(certain, unchecked)
    assert result.costs["total_cost"].to_numpy() == pytest.approx(expected)
    assert any("at the mean of the uncertain inputs only" in each for each in result.summary["warnings"])


@both_kinds
def test_an_input_drawn_from_the_data_takes_its_real_values_on_the_calendar(kind):
    study = uneven(kind).replace({"alternatives.sizes_kwh": [400]})
    drawn = {"method": "sobol", "samples": 16, "inputs": [{"name": load_name(kind), "distribution": "empirical"}]}
    result = planner.run(study.replace({"uncertainty": drawn}))
    assert result.costs["total_cost"].tolist() == pytest.approx(planner.run(study).costs["total_cost"].tolist())
    assert result.tables["spread"]["cost_mean"].tolist() == pytest.approx(result.costs["total_cost"].tolist())
    assert (result.tables["spread"]["cost_std"] > 0).all()
    assert any("takes its real values on the calendar" in note for note in result.summary["notes"])
    assert result.summary["audit"]["passed"]
