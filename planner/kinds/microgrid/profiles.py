"""The profiles that a microgrid study reads: powers, the weather that may stand in for them, and customers' values."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from planner.common.text import suggest
from planner.kinds.microgrid.study import MicrogridSite, MicrogridStudy
from planner.series.days import Days
from planner.study.base import study_error
from solvers.storage.microgrid.weather import STANDARD_MODULE_C, pv_output, wind_output


class _PlausibleRange(NamedTuple):
    unit: str
    lowest: float
    highest: float


POWERS = ("load", "pv", "wind")
WEATHER = {
    "irradiance": _PlausibleRange("W/m²", -50, 2000),
    "module_temperature": _PlausibleRange("°C", -80, 120),
    "wind_speed": _PlausibleRange("m/s", 0, 80),
}
_LEAST_LIKELY_PEAK_W_M2 = 10  # an irradiance that stays below this is probably in kW/m²
_STANDSTILL_SHARE = 0.05  # of a plant's peak: its meter may show this much consumption while it stands still


def power_profiles(site: MicrogridSite, profiles: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those of `POWERS` that are given. Where the weather stands in for one, it is a share of the rating."""
    powers = {name: curve for name, curve in profiles.items() if name in POWERS}
    if "irradiance" in profiles:
        module_c = profiles.get("module_temperature", STANDARD_MODULE_C)
        powers["pv"] = pv_output(profiles["irradiance"], module_c, site.pv_temperature_coefficient or 0.0)
    if turbine := site.wind_turbine:
        powers["wind"] = wind_output(profiles["wind_speed"], turbine.cut_in_m_s, turbine.rated_m_s, turbine.cut_out_m_s)
    return powers


def check_profiles(study: MicrogridStudy, days: Days) -> None:
    """Refuse profiles that are missing, unused, given twice or in a wrong unit."""
    _check_names(study, days)
    _check_weather_keys(study, days)
    _check_weather_units(study, days)


def negative_power_notes(study: MicrogridStudy, powers: Mapping[str, np.ndarray]) -> list[str]:
    """Notes on a plant's small consumption at standstill. Any other negative power is refused."""
    notes = []
    for name, curve in powers.items():
        lowest_allowed = 0 if name == "load" else -_STANDSTILL_SHARE * curve.max()
        if curve.min() < lowest_allowed:
            problem = f"the profile '{name}' has negative values. Give load and generation apart, each from 0 up."
            raise study_error(study, _place(study, name), problem)
        if curve.min() < 0:
            notes.append(f"Small negative values of '{name}' were taken as 0.")
    return notes


def _place(study: MicrogridStudy, name: str) -> str:
    """Where the study file gives this profile."""
    return "days" if study.days else f"series.{name}"


def _check_names(study: MicrogridStudy, days: Days) -> None:
    """Each customer's profile of values exists, and each profile is read."""
    possible_values = [name for name in days.profiles if name not in (*POWERS, *WEATHER, *days.units)]
    read = [*POWERS, *WEATHER]
    for customer in study.customers:
        name = customer.value_per_mwh
        if not isinstance(name, str):
            continue
        if name not in possible_values:
            cure = suggest(name, possible_values) if possible_values else "Add such a profile, or give a number."
            problem = f"there is no profile '{name}' of values per MWh. {cure}"
            raise study_error(study, f"customers[{customer.name}].value_per_mwh", problem)
        if name not in read:
            read.append(name)
    for name in days.profiles:
        if name not in read:
            raise study_error(study, _place(study, name), f"nothing reads the profile '{name}'. {suggest(name, read)}")


def _check_weather_keys(study: MicrogridStudy, days: Days) -> None:
    """Each weather profile comes with the keys that turn it into power, and not with that power itself."""
    profiles, site = days.profiles, study.site
    for power, weather, rating_kw in (("pv", "irradiance", site.pv_kw), ("wind", "wind_speed", site.wind_kw)):
        if weather in profiles and power in profiles:
            raise study_error(study, _place(study, power), f"'{power}' and '{weather}' are both given. Keep one.")
        if weather in profiles and rating_kw is None:
            raise study_error(study, f"site.{power}_kw", f"missing, and '{weather}' needs it. Give the rated power.")
    for name, key in (("module_temperature", "pv_temperature_coefficient"), ("wind_speed", "wind_turbine")):
        has_key = getattr(site, key) is not None
        if has_key != (name in profiles):
            raise study_error(study, f"site.{key}", f"goes with the profile '{name}'. Give both or neither.")
    if "module_temperature" in profiles and "irradiance" not in profiles:
        problem = "'module_temperature' goes with the profile 'irradiance'. Add that, or remove this."
        raise study_error(study, _place(study, "module_temperature"), problem)


def _check_weather_units(study: MicrogridStudy, days: Days) -> None:
    for name, plausible in WEATHER.items():
        if name not in days.profiles:
            continue
        least, most = days.profiles[name].min(), days.profiles[name].max()
        is_power = name in days.units
        is_out_of_range = least < plausible.lowest or most > plausible.highest
        is_faint = name == "irradiance" and 0 < most < _LEAST_LIKELY_PEAK_W_M2
        if is_power or is_out_of_range or is_faint:
            fault = "was read as a power" if is_power else f"runs from {least:g} to {most:g}"
            raise study_error(study, _place(study, name), f"the profile '{name}' {fault}. Give it in {plausible.unit}.")
