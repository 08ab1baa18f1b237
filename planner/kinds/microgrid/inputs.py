"""A microgrid study, read and checked, and the profiles of its days at each sample point."""

from dataclasses import dataclass, replace

import numpy as np

from planner.common.words import counted
from planner.kinds.microgrid.equipment import microgrid_of
from planner.kinds.microgrid.profiles import POWERS, check_profiles, negative_power_notes, power_profiles
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.inputs import SiteInputs
from planner.kinds.one_site.profiles import KWH_PER_MWH, days_sentence, export_notes, profile_ratings
from planner.series.days import Days
from planner.series.resolve import resolve_days
from planner.study.common import Future
from planner.study.uncertainty import SCALES
from planner.uncertainty.sample import Sample, certain_sample
from solvers.storage.microgrid.day import DayProfiles, Microgrid

_MOST_DAYS_TO_SCHEDULE = 1_000_000
_SECONDS_A_STEP = 0.002  # of one day with the exact solver


@dataclass(frozen=True)
class MicrogridInputs(SiteInputs):
    """Turns a size into a microgrid, and a sample into the days to schedule."""

    study: MicrogridStudy
    uncertain_scalars = SCALES

    def days_to_schedule(self, cases: Cases) -> int:
        """Every day counts once for each size, future and point."""
        points = sum(len(sample.weights) for sample in cases.samples)
        return len(cases.energy_kwh) * len(cases.futures) * points * len(self.days.names)

    def too_large(self, cases: Cases) -> str | None:
        """The problem and its cure, if the run would take days."""
        count = self.days_to_schedule(cases)
        if count <= _MOST_DAYS_TO_SCHEDULE:
            return None
        return f"{count:,} days to solve are more than {_MOST_DAYS_TO_SCHEDULE:,}. Take fewer sizes, points or days."

    def lines(self, cases: Cases) -> list[str]:
        """What `check` says beyond the sizes and points."""
        powers_kw = self.powers_kw(certain_sample(self.days), Future(name="as written"))
        count = self.days_to_schedule(cases)
        seconds = count * self.days.steps * _SECONDS_A_STEP
        return [
            days_sentence(self.days, {name: powers_kw[name][0] for name in self.ratings}, "kW"),
            f"{counted(len(self.study.generators), 'generator')} and {counted(len(self.study.customers), 'customer')}.",
            f"{count:,} days to schedule, in roughly {seconds:,.0f} s with the exact solver.",
        ]

    def microgrid(self, cases: Cases, size: int) -> Microgrid:
        """The microgrid with one of the sizes."""
        return microgrid_of(self.study, self.days.steps, cases.energy_kwh.item(size), cases.power_kw.item(size))

    def powers_kw(self, sample: Sample, future: Future) -> dict[str, np.ndarray]:
        """Load, PV and wind, each `[point, day, step]`. One that is not given is zero."""
        profiles = power_profiles(self.study.site, sample.profiles)
        powers_kw = {name: np.zeros(profiles["load"].shape) for name in POWERS}
        for name, curve in profiles.items():
            powers_kw[name] = np.maximum(curve, 0) * self.ratings[name]
        powers_kw["load"] = powers_kw["load"] * _first_year(sample.load_factors(future, self.study.horizon))
        return powers_kw

    def day_profiles(self, sample: Sample, future: Future) -> DayProfiles:
        """The days of the first point, then those of the second and so on, along one leading axis."""
        assert sample.price is not None
        powers_kw = self.powers_kw(sample, future)
        price_factor = _first_year(sample.price_factors(future, self.study.horizon))
        export_price = sample.price if sample.export_price is None else sample.export_price
        by_point = DayProfiles(
            load_kw=powers_kw["load"],
            renewable_kw=powers_kw["pv"] + powers_kw["wind"],
            price_per_kwh=sample.price * price_factor / KWH_PER_MWH,
            export_price_per_kwh=export_price * price_factor / KWH_PER_MWH,
            reduction_value_per_kwh=self._reduction_value_per_mwh(sample) / KWH_PER_MWH,
        )
        return DayProfiles._make(np.concatenate(list(curves)) for curves in by_point)

    def _reduction_value_per_mwh(self, sample: Sample) -> np.ndarray:
        """What the operator gains from load not served, `[point, day, customer, step]`."""
        customers = self.study.customers
        values = np.empty((len(sample.weights), len(self.days.names), len(customers), self.days.steps))
        for index, customer in enumerate(customers):
            given = customer.value_per_mwh
            values[:, :, index] = sample.profiles[given] if isinstance(given, str) else given
        return values


def _first_year(factors: np.ndarray) -> np.ndarray:
    """Factors of `[point, year]`, shaped to multiply curves of `[point, day, step]`. All years are alike here."""
    return factors[:, 0, None, None]


def prepare(study: MicrogridStudy) -> MicrogridInputs:
    """Read and check the inputs."""
    days = resolve_days(study)
    notes = [*days.notes, *_island_notes(study, days), *_initial_soc_notes(study)]
    if _is_island(study) and days.price is None:
        days = replace(days, price=np.zeros((len(days.names), days.steps)))
    check_profiles(study, days)
    powers = power_profiles(study.site, days.profiles)
    ratings = profile_ratings(study, study.site, replace(days, profiles=powers), POWERS)
    notes += negative_power_notes(study, powers)
    notes += _export_notes(study, days)
    return MicrogridInputs(study, days, ratings, notes, warnings=[])


def _is_island(study: MicrogridStudy) -> bool:
    return study.site.max_import_kw == 0 and study.site.max_export_kw == 0


def _island_notes(study: MicrogridStudy, days: Days) -> list[str]:
    uncertain = {each.name for each in study.uncertainty.inputs} if study.uncertainty else set()
    has_uncertain_prices = not uncertain.isdisjoint({"price", "price_scale"})
    scales_prices = any(future.price_scale != 1 for future in study.futures)
    if _is_island(study) and (days.price is not None or scales_prices or has_uncertain_prices):
        return ["Both grid limits are 0, so prices and price_scale have no effect."]
    return []


def _initial_soc_notes(study: MicrogridStudy) -> list[str]:
    if "initial_soc" in study.storage.model_fields_set:
        return []
    return [
        "Each day starts with half the usable energy and ends with as much, which can halve what the battery "
        "saves. Set storage.initial_soc lower where the night is cheap, and higher where it is dear."
    ]


def _export_notes(study: MicrogridStudy, days: Days) -> list[str]:
    assert days.price is not None
    if study.site.max_export_kw == 0:
        return export_notes(days, can_export=False, has_surplus=False)
    if days.export_price is None:
        return ["There is no export price, so export earns the import price."]
    if (days.export_price > days.price).any():
        return ["At times export earns more than import costs. Such days may take seconds each to solve."]
    return []
