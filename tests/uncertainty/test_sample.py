import numpy as np
import pandas as pd
import pytest

import planner
from planner.series.resolve import resolve_days
from planner.uncertainty.futures import drawn_futures, drawn_futures_notes
from planner.uncertainty.sample import draw
from tests.kinds.one_site.studies import facility

USES = ["load_scale", "price_scale", "load_growth", "price", "load", "pv"]
LOAD = {"name": "load", "distribution": "normal", "std": 0.1}
SCALE = LOAD | {"name": "load_scale"}


def drawn(*inputs, **settings):
    study = facility(pv=True, uncertainty={"inputs": list(inputs), **settings})
    days = resolve_days(study)
    return draw(study, days, USES), days


@pytest.mark.parametrize("method", ["taguchi_2", "taguchi_3", "point_estimate", "sobol", "monte_carlo"])
@pytest.mark.parametrize(
    ("given", "mean", "std"),
    [
        ({"distribution": "normal", "std": 0.1}, 1, 0.1),
        ({"distribution": "lognormal", "mean": 1.2, "std": 0.3}, 1.2, 0.3),
        ({"distribution": "weibull", "std": 0.05}, 1, 0.05),
        ({"distribution": "beta", "std": 0.2, "min": 0.2, "max": 1.3}, 1, 0.2),
        ({"distribution": "uniform", "min": 0.9, "max": 1.3}, 1.1, 0.4 / 12**0.5),
        ({"distribution": "empirical", "values": [0.8, 0.8, 0.8, 1.6]}, 1, 0.12**0.5),
    ],
)
def test_draws_have_the_declared_mean_and_spread(method, given, mean, std):
    sample, _ = drawn({"name": "load_scale", **given}, method=method, samples=16384)
    values, tolerance = sample.scalars["load_scale"], {"monte_carlo": 0.04, "sobol": 0.005}.get(method, 1e-9) * std
    assert sample.weights @ values == pytest.approx(mean, abs=tolerance)
    assert np.sqrt(sample.weights @ (values - mean) ** 2) == pytest.approx(std, abs=tolerance)


def test_each_grain_has_its_factors_and_night_has_none():
    for grain, factors in ((None, 1), ("day", 2), ("hour", 24), ("day_and_hour", 48)):
        sample, days = drawn(LOAD | {"varies_by": grain})
        assert sample.design.scores.shape[1] == factors
        assert len(np.unique((sample.profiles["load"][0] / days.profiles["load"]).round(12))) == factors
        assert (sample.price == days.price).all()
    sample, days = drawn(LOAD | {"name": "pv", "varies_by": "day_and_hour"})
    assert sample.design.scores.shape[1] == np.count_nonzero(days.profiles["pv"]) < 48


@pytest.mark.parametrize(("method", "tolerance"), [("taguchi_3", 1e-9), ("point_estimate", 1e-9), ("sobol", 0.03)])
def test_correlations_hold_between_inputs_and_hours(method, tolerance):
    hourly = {"varies_by": "hour", "autocorrelation": 0.8}
    correlations = [{"between": ["price", "load"], "coefficient": -0.5}]
    inputs = (LOAD | hourly, LOAD | hourly | {"name": "price"})
    sample, days = drawn(*inputs, method=method, samples=8192, correlations=correlations)
    load, price = (sample.profiles["load"] / days.profiles["load"] - 1)[:, 0], (sample.price / days.price - 1)[:, 0]
    found = sample.weights * load[:, 5] @ np.column_stack([load[:, 5:8], price[:, 5:7]]) / 0.1**2
    assert found == pytest.approx([1, 0.8, 0.64, -0.5, -0.4], abs=tolerance)


def test_impossible_draws_are_raised_and_reported():
    sample, _ = drawn(LOAD | {"std": 0.8})
    assert sample.profiles["load"].min() == 0
    assert "lifts its mean" in sample.notes[0]


def test_a_year_of_data_is_drawn_from_hour_by_hour():
    index = pd.date_range("2023-01-01", periods=8760, freq="h")
    noise = np.random.default_rng(0).uniform(0, 1 + index.hour)
    load = pd.Series(100 + 50 * (index.weekday < 5) + index.month // 3 % 4 * 100 + noise, index)
    study = facility(
        days=[],
        site={},
        series={"load": {"file": load, "unit": "kW"}},
        tariff={"price": 100},
        uncertainty={"samples": 2048, "inputs": [{"name": "load", "distribution": "empirical"}]},
    )
    days = resolve_days(study)
    day = days.names.index("Jun-Aug weekend")
    real = load[index.month.isin([6, 7, 8]) & (index.weekday >= 5) & (index.hour == 20)].to_numpy()
    values = draw(study, days, USES).profiles["load"][:, day, 20] * 1000
    assert np.unique(values) == pytest.approx(np.sort(real))
    sample = draw(study, days, USES, "taguchi_2")
    values = sample.profiles["load"][:, day, 20] * 1000
    assert (values.mean(), values.std()) == pytest.approx((real.mean(), real.std()))


@pytest.mark.parametrize(
    ("inputs", "settings", "message"),
    [
        ([LOAD | {"name": "lod"}], {}, r"inputs\[lod\].name: .* Did you mean 'load'"),
        ([LOAD | {"name": "export_price"}], {}, "cannot vary 'export_price'"),
        ([LOAD | {"std": 5}], {}, "0.05 for 5 %"),
        ([LOAD | {"min": 0.5}], {}, r"inputs\[load\].min: .* Remove"),
        ([LOAD, LOAD], {}, "twice"),
        ([LOAD | {"autocorrelation": 0.5}], {}, "a draw for each hour"),
        ([SCALE | {"varies_by": "hour"}], {}, "one number"),
        ([{"name": "load", "distribution": "uniform", "min": -0.1, "max": 0.1}], {}, "multiplies"),
        ([{"name": "load", "distribution": "beta", "min": 0.9, "max": 1.1, "std": 0.2}], {}, "too wide"),
        ([{"name": "load", "distribution": "empirical"}], {}, "does not come from a year of data"),
        ([LOAD | {"name": "load_growth", "mean": 0.02}], {}, "horizon.load_growth"),
        ([LOAD], {"samples": 1000}, "Give 1024"),
        ([LOAD], {"samples": 2**20}, "too many"),
        ([LOAD], {"correlations": [{"between": ["load", "pv"], "coefficient": 0.5}]}, "not an uncertain input"),
    ],
)
def test_bad_uncertainty_is_refused(inputs, settings, message):
    with pytest.raises(planner.InputError, match=message):
        drawn(*inputs, **settings)


def test_contradictory_correlations_are_refused():
    pairs = [(("load", "pv"), 0.9), (("load", "price"), 0.9), (("pv", "price"), -0.9)]
    with pytest.raises(planner.InputError, match="cannot all hold"):
        drawn(
            *(LOAD | {"name": name} for name in ("load", "pv", "price")),
            correlations=[{"between": pair, "coefficient": value} for pair, value in pairs],
        )


def test_siting_futures_are_crossed_with_the_points():
    study = planner.example("cigre")
    assert [future.name for future in drawn_futures(study)] == [future.name for future in study.futures]
    assert drawn_futures_notes(study) == []
    growth = {"name": "load_growth", "distribution": "normal", "std": 0.004}
    study = study.replace({"uncertainty": {"method": "taguchi_2", "inputs": [SCALE, growth]}})
    futures = drawn_futures(study)
    assert len({future.name for future in futures}) == 36
    assert sum(future.probability for future in futures) == pytest.approx(1)
    assert all(future.generators == ["pv8"] for future in futures[4:8])
    found = sorted((future.load_scale, future.load_growth) for future in futures[:4])
    assert np.array(found) == pytest.approx(np.array([(0.63, 0.006), (0.63, 0.014), (0.77, 0.006), (0.77, 0.014)]))


@pytest.mark.parametrize(
    ("uncertainty", "message"),
    [
        ({"method": "point_estimate"}, "not probabilities"),
        ({"method": "sobol"}, "2,304 futures"),
        ({"compare": ["taguchi_2"]}, "one method"),
        ({"inputs": [LOAD | {"name": "price"}]}, "cannot vary 'price'"),
    ],
)
def test_siting_refuses_what_a_future_cannot_carry(uncertainty, message):
    with pytest.raises(planner.InputError, match=message):
        drawn_futures(planner.example("cigre").replace({"uncertainty": {"inputs": [SCALE]} | uncertainty}))
