"""A hybrid study, read and checked, and as the solvers' arrays."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from planner.kinds.hybrid.study import HybridStudy
from planner.kinds.one_site.inputs import SiteInputs, site_days
from planner.kinds.one_site.profiles import export_notes, prices_per_kwh, profile_kw, profile_ratings
from planner.series.days import Days
from planner.study.base import study_error
from planner.uncertainty.sample import Sample
from solvers.storage.hybrid.site import ON_PEAK, Curves, Equipment, tariff_levels

_PROFILES = ("ac_load", "dc_load", "pv")
_MOST_LEVELS = 3


@dataclass(frozen=True)
class HybridInputs(SiteInputs):
    """A hybrid microgrid's days and its converter."""

    study: HybridStudy
    equipment: Equipment
    running_count: np.ndarray  # [day]: on how many days of a year the battery runs through it
    resting_count: np.ndarray  # [day]: and on how many it rests, outside `storage.operating_months`
    affordable_days = 20_000_000  # the closed form is that much faster than a schedule

    def on_days(self, days: Days) -> Self:
        """The same study on other days."""
        _check_days(self.study, days)
        running_count, resting_count = _running_and_resting(self.study, days)
        return replace(self, days=days, running_count=running_count, resting_count=resting_count)

    def curves(self, sample: Sample) -> Curves:
        """The curves `[point, day, step]`. The levels are the tariff's, whatever a point does to its prices."""
        assert self.days.price is not None
        ac_load_kw, dc_load_kw, pv_kw = (profile_kw(sample, self.ratings, name) for name in _PROFILES)
        if (dc_share := self.study.site.dc_share) is not None:
            load_kw = ac_load_kw + dc_load_kw
            ac_load_kw, dc_load_kw = load_kw * (1 - dc_share), load_kw * dc_share
        price, export_price = prices_per_kwh(sample)
        level = np.broadcast_to(tariff_levels(self.days.price), price.shape)
        return Curves(ac_load_kw, dc_load_kw, pv_kw, price, export_price, level)


def prepare(study: HybridStudy) -> HybridInputs:
    """Read and check the inputs."""
    days = site_days(study)
    ratings = profile_ratings(study, study.site, days, _PROFILES)
    _check_days(study, days)
    running_count, resting_count = _running_and_resting(study, days)

    assert days.price is not None
    notes = list(days.notes)
    has_peak = (tariff_levels(days.price) == ON_PEAK).any(axis=1)
    if not running_count[has_peak].any():
        notes.append("The battery never runs: no day in its months has a price above that day's lowest.")
    notes += export_notes(days, can_export="pv" in ratings, has_surplus="pv" in ratings)
    equipment = Equipment(
        inverter_efficiency=study.site.inverter_efficiency,
        rectifier_efficiency=study.site.rectifier_efficiency,
        charge_efficiency=study.storage.charge_efficiency,
        discharge_efficiency=study.storage.discharge_efficiency,
        max_import_kw=study.site.max_import_kw or np.inf,
    )
    return HybridInputs(study, days, ratings, notes, [], equipment, running_count, resting_count)


def _check_days(study: HybridStudy, days: Days) -> None:
    assert days.price is not None
    for name, price in zip(days.names, days.price, strict=True):
        if (levels := len(np.unique(price))) > _MOST_LEVELS:
            problem = (
                f"the day '{name}' has {levels} prices, and the hybrid strategy knows {_MOST_LEVELS} levels. Give a "
                'time-of-use tariff whose periods start on whole steps, or use kind = "facility".'
            )
            raise study_error(study, "tariff", problem)
    for name in _PROFILES:
        if name in days.profiles and days.profiles[name].min() < 0:
            problem = f"the profile '{name}' has negative values. Give loads and PV apart, each from 0 up."
            raise study_error(study, "days" if study.days else f"series.{name}", problem)


def _running_and_resting(study: HybridStudy, days: Days) -> tuple[np.ndarray, np.ndarray]:
    """Each day's count, split into the part inside the operating months and the part outside."""
    if not study.storage.operating_months:
        return days.count, np.zeros_like(days.count)
    if days.month_share is None:
        raise study_error(study, "storage.operating_months", "the days name no months. Add months to each day.")
    runs_in_month = np.isin(np.arange(1, 13), study.storage.operating_months)
    return days.count * (days.month_share @ runs_in_month), days.count * (days.month_share @ ~runs_in_month)
