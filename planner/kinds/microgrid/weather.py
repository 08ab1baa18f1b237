"""Weather for modelled days that keeps the energy of the real ones.

A turbine's output is far from linear in the wind speed, and PV output is a product of irradiance and temperature. The
output at a mean of the weather is therefore not the mean of the output. So the data is turned into output first, at
its own step, and the modelled days get the wind speed and the irradiance that give the mean of that output. They stay
weather, so that the study's uncertainty can still act on them.
"""

from dataclasses import replace
from math import gcd

import numpy as np

from planner.kinds.microgrid.profiles import WEATHER, power_profiles
from planner.kinds.microgrid.study import MicrogridStudy
from planner.series.days import Days
from planner.series.resolve import resolve_year
from solvers.storage.microgrid.weather import STANDARD_MODULE_C, irradiance_for, wind_speed_for

_DRIVEN_BY = {"pv": "irradiance", "wind": "wind_speed"}


def with_equivalent_weather(study: MicrogridStudy, days: Days) -> Days:
    """The days, and the calendar behind them, with weather that gives the output of the data."""
    calendar = days if days.is_calendar else days.calendar
    driven = [power for power, weather in _DRIVEN_BY.items() if weather in days.profiles]
    if calendar is None or not driven:
        return days
    outputs = _calendar_outputs(study, calendar, driven)
    calendar = _giving(study, calendar, outputs)
    if days.is_calendar:
        return calendar
    as_chosen = power_profiles(study.site, days.profiles)
    typical_outputs = {power: _typical_output(days, outputs[power], as_chosen[power]) for power in driven}
    return replace(_giving(study, days, typical_outputs), year=calendar)


def _calendar_outputs(study: MicrogridStudy, calendar: Days, powers: list[str]) -> dict[str, np.ndarray]:
    """Each power as a share of its rating, `[day, step]`: the mean over each step of the output at the data's step."""
    step_minutes = round(60 * calendar.step_h)
    data_steps = [series["step_minutes"] for name, series in calendar.details["series"].items() if name in WEATHER]
    fine_step_minutes = gcd(step_minutes, *data_steps)
    fine = calendar if fine_step_minutes == step_minutes else resolve_year(study, step_minutes=fine_step_minutes)
    outputs = power_profiles(study.site, fine.profiles)
    return {power: outputs[power].reshape(len(calendar.names), calendar.steps, -1).mean(axis=2) for power in powers}


def _typical_output(days: Days, calendar_output: np.ndarray, as_chosen: np.ndarray) -> np.ndarray:
    """For each typical day, an output `[day, step]` with the mean energy of the days that it stands for.

    A season's day takes their mean in each step. A cluster's day is a real one: it keeps the order of high and low
    intervals that it has in `as_chosen`, and takes the cluster's mean lowest output, second-lowest, and so on.
    """
    assert days.calendar is not None
    typical = np.empty(as_chosen.shape)
    for day, members in enumerate(days.members):
        weights = days.calendar.count[members]
        mean = np.average(calendar_output[members], axis=0, weights=weights)
        if days.details["method"] == "cluster":
            lowest_first = np.lexsort((mean, as_chosen[day]))  # the mean settles ties, so that night stays dark
            typical[day, lowest_first] = np.average(np.sort(calendar_output[members]), axis=0, weights=weights)
        else:
            typical[day] = mean
    return typical


def _giving(study: MicrogridStudy, days: Days, outputs: dict[str, np.ndarray]) -> Days:
    """The days with the weather that gives these outputs."""
    site = study.site
    profiles = dict(days.profiles)
    if "pv" in outputs:
        module_c = profiles.get("module_temperature", STANDARD_MODULE_C)
        profiles["irradiance"] = irradiance_for(outputs["pv"], module_c, site.pv_temperature_coefficient or 0.0)
    if turbine := site.wind_turbine:
        speeds_m_s = (turbine.cut_in_m_s, turbine.rated_m_s, turbine.cut_out_m_s)
        profiles["wind_speed"] = wind_speed_for(outputs["wind"], profiles["wind_speed"], *speeds_m_s)
    return replace(days, profiles=profiles)
