"""A site's profiles as powers, and its prices per kWh."""

from collections.abc import Mapping, Sequence

import numpy as np

from planner.common.words import counted, number
from planner.series.days import Days
from planner.study.base import Study, study_error
from planner.study.table import Table
from planner.uncertainty.sample import Sample

KWH_PER_MWH = 1000.0
_PER_MW = {"kW": 1000.0, "MW": 1.0}


def profile_ratings(study: Study, site: Table, days: Days, names: Sequence[str]) -> dict[str, float]:
    """The kW that a value of 1 stands for, in each profile that is given.

    `names` are the profiles that the kind of study reads. The first is required, and so is a price. `site` is the
    study's table of that name, which has a key such as `load_kw` for each.
    """
    _check_profiles(study, site, days, names)
    return {name: profile_rating(study, site, days, name, "kW") for name in names if name in days.profiles}


def _check_profiles(study: Study, site: Table, days: Days, names: Sequence[str]) -> None:
    place = "days" if study.days else "series"
    if days.price is None:
        problem = "there is no price of energy. Add a [tariff], or a price to the days or series."
        raise study_error(study, "tariff", problem)
    for name in days.profiles:
        if name not in names:
            is_one_of_several_columns = name.split(".")[0] in names
            cure = "Choose one column." if is_one_of_several_columns else "Rename or remove it."
            raise study_error(study, place, f"a {study.kind} study reads {', '.join(names)}, not '{name}'. {cure}")
    if names[0] not in days.profiles:
        raise study_error(study, place, f"there is no profile '{names[0]}'. Add it.")
    for name in names:
        if name not in days.profiles and getattr(site, f"{name}_kw"):
            problem = f"there is no profile '{name}' to multiply. Add it, or remove this key."
            raise study_error(study, f"site.{name}_kw", problem)
    if "pv" in days.profiles and days.profiles["pv"].sum() < 0:
        raise study_error(study, place, "the profile 'pv' is negative. Give generation as positive values.")


def profile_rating(study: Study, site: Table, days: Days, name: str, unit: str) -> float:
    """What turns a profile into `unit`, kW or MW: the site's key of its name, unless the series is a power in MW."""
    key = f"{name}_{unit.lower()}"
    rating: float | None = getattr(site, key)
    is_power = name in days.units
    if is_power and rating is not None:
        cure = f"Remove this key, or make it the peak with series.{name}.normalise = true."
        raise study_error(study, f"site.{key}", f"the series '{name}' is a power already. {cure}")
    if not is_power and rating is None:
        cure = f"Give the {unit} that a value of 1 stands for: 1 if the values are {unit}."
        raise study_error(study, f"site.{key}", f"missing, and the profile '{name}' has no unit. {cure}")
    return _PER_MW[unit] if rating is None else rating


def profile_kw(sample: Sample, ratings: Mapping[str, float], name: str) -> np.ndarray:
    """A profile in kW, `[point, day, step]`. One that is not given is zero."""
    assert sample.price is not None
    if name not in ratings:
        return np.zeros(sample.price.shape)
    return sample.profiles[name] * ratings[name]


def prices_per_kwh(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The prices of import and of export, each `[point, day, step]`.

    The export price is never negative, because a surplus is spilled rather than sold at a loss.
    """
    assert sample.price is not None
    export_price = np.zeros(sample.price.shape) if sample.export_price is None else np.maximum(sample.export_price, 0)
    return sample.price / KWH_PER_MWH, export_price / KWH_PER_MWH


def export_notes(days: Days, can_export: bool, has_surplus: bool) -> list[str]:
    """A note on an export price that is missing where it would count, or given where it cannot."""
    if days.export_price is None and has_surplus:
        return ["There is no export price, so a surplus that the battery cannot take earns nothing."]
    if days.export_price is not None and not can_export:
        return ["The export price has no effect: this site never exports."]
    return []


def days_sentence(days: Days, powers: Mapping[str, np.ndarray], unit: str) -> str:
    """Describes the days, with the peak and the yearly energy of each of these `[day, step]` curves in `unit`."""
    profiles = []
    for name, curve in powers.items():
        yearly_mwh = days.count @ curve.sum(axis=1) * days.step_h / _PER_MW[unit]
        profiles.append(f"{name} peaks at {number(curve.max())} {unit} with {number(yearly_mwh)} MWh a year")
    return f"{counted(len(days.names), 'day')} in steps of {days.step_h * 60:g} minutes: {'; '.join(profiles)}."
