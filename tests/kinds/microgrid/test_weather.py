"""Modelled days keep the energy that the real weather gives."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.microgrid.inputs import prepare
from planner.study.common import Future
from planner.uncertainty.sample import certain_sample

DAYS = 42


def weather(step_minutes):
    """Six weeks of gusty wind with a storm, and of sunshine that heats the modules."""
    random = np.random.default_rng(0)
    times = pd.date_range("2023-02-06", periods=DAYS * 24 * 60 // step_minutes, freq=f"{step_minutes}min")
    daily = np.repeat(random.random((2, DAYS)), len(times) // DAYS, axis=1)
    speed = (2 + 12 * daily[0]) * random.weibull(2, len(times))
    irradiance = 1000 * daily[1] * np.maximum(-np.cos(2 * np.pi * times.hour / 24), 0).round(6)
    return pd.DataFrame({"wind_speed": speed, "irradiance": irradiance, "module_temperature": irradiance / 15}, times)


def modelled_kw(data, typical_days):
    """The modelled days, and their powers."""
    series = {name: {"file": data[name].rename("value")} for name in data}
    turbine = {"cut_in_m_s": 3, "rated_m_s": 12, "cut_out_m_s": 25}
    tables = {
        "kind": "microgrid",
        "series": series | {"load": {"file": pd.Series(50.0, data.index), "unit": "kW"}},
        "typical_days": typical_days,
        "alternatives": {"sizes_kwh": [0]},
        "horizon": {"years": 10},
        "storage": {"duration_h": 2, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "cost_per_kwh": 100},
        "site": {"pv_kw": 1, "pv_temperature_coefficient": -0.004, "wind_kw": 1, "wind_turbine": turbine}
        | {"max_import_kw": 0, "max_export_kw": 0},
    }
    inputs = prepare(planner.load(tables))
    return inputs.days, inputs.powers_kw(certain_sample(inputs.days), Future(name="as written"))


@pytest.mark.parametrize("step_minutes", [60, 10])
@pytest.mark.parametrize("typical_days", [{"method": "seasons"}, {"clusters": 4}, {"method": "all"}], ids=str)
def test_modelled_days_have_the_mean_output_of_the_data(typical_days, step_minutes):
    data = weather(step_minutes)
    speed = data["wind_speed"]
    wind = ((speed**2 - 9) / (144 - 9)).clip(0, 1).where(speed <= 25, 0)
    pv = data["irradiance"] / 1000 * (1 - 0.004 * (data["module_temperature"] - 25))
    days, powers_kw = modelled_kw(data, typical_days)
    for name, real in (("wind", wind), ("pv", pv)):
        assert np.average(powers_kw[name][0].mean(axis=1), weights=days.count) == pytest.approx(real.mean(), rel=1e-9)
    assert not powers_kw["pv"][0][:, :6].any()
