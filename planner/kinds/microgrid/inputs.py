"""A microgrid study, read and checked, and the profiles of its days at each sample point."""

from dataclasses import dataclass, replace

import numpy as np

from planner.appraisal.wear import wear_prices_per_mwh
from planner.common.words import counted
from planner.kinds.microgrid.equipment import microgrid_of
from planner.kinds.microgrid.profiles import POWERS, check_profiles, negative_power_notes, power_profiles
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.microgrid.wear import most_trials
from planner.kinds.microgrid.weather import with_equivalent_weather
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
# The exact solver's time for each step of a day.
_SECONDS_A_LINEAR_STEP = 0.0002
_SECONDS_A_QUADRATIC_STEP = 0.002
_SECONDS_A_PARTICLE_STEP = 5e-7  # of the Equilibrium Optimizer, in each iteration
_AFFORDABLE_SECONDS = 60


@dataclass(frozen=True)
class MicrogridInputs(SiteInputs):
    """Turns a size into a microgrid, and a sample into the days to schedule."""

    study: MicrogridStudy
    uncertain_scalars = SCALES

    @property
    def nominal_seconds_a_day(self) -> float:
        """With the exact solver, by a rule of thumb that is the same on every machine."""
        is_linear = microgrid_of(self.study, self.days.steps, 0.0, 0.0, 0.0).has_linear_costs
        return self.days.steps * (_SECONDS_A_LINEAR_STEP if is_linear else _SECONDS_A_QUADRATIC_STEP)

    @property
    def affordable_days(self) -> int:  # type: ignore[override]
        """How many days the calendar check may schedule at one go. It follows from the study, not from a clock."""
        seconds_a_day = self.nominal_seconds_a_day
        if self.study.dispatch.solver == "equilibrium":
            moves = self.study.dispatch.particles * self.study.dispatch.iterations
            seconds_a_day += moves * self.days.steps * _SECONDS_A_PARTICLE_STEP
        seconds_a_day *= len(self.wear_prices_per_mwh())
        return int(_AFFORDABLE_SECONDS / seconds_a_day)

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
        lines = [
            days_sentence(self.days, {name: powers_kw[name][0] for name in self.ratings}, "kW"),
            f"{counted(len(self.study.generators), 'generator')} and {counted(len(self.study.customers), 'customer')}.",
            f"{count:,} days to schedule.",
        ]
        if self.days.calendar is not None and self.study.typical_days.check_calendar:
            calendar_days = len(self.days.calendar.names)
            lines.append(f"The leading sizes are then scheduled on all {counted(calendar_days, 'day')} of the data.")
        if (prices := most_trials(self.wear_prices_per_mwh())) > 1:
            lines.append(f"Where cycles shorten the battery's life, its days are run at up to {prices} prices of wear.")
        return lines

    def microgrid(self, cases: Cases, size: int, wear_price_per_mwh: float) -> Microgrid:
        """The microgrid with one of the sizes."""
        energy_kwh = cases.energy_kwh.item(size)
        power_kw = cases.power_kw.item(size)
        return microgrid_of(self.study, self.days.steps, energy_kwh, power_kw, wear_price_per_mwh)

    def wear_prices_per_mwh(self) -> tuple[float, ...]:
        """The prices of wear to try, rising. The first is a token share of what energy costs in this microgrid."""
        energy_prices = [
            unit.cost_per_mwh + KWH_PER_MWH * unit.cost_per_kw2_h * unit.max_kw for unit in self.study.generators
        ]
        days = self.days.calendar or self.days
        if days.price is not None and not _is_island(self.study):
            energy_prices.append(float(np.abs(days.price).mean()))
        return wear_prices_per_mwh(self.study.storage, np.array(energy_prices or [0.0]))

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
        days = _with_zero_price(days)
    check_profiles(study, days)
    days = with_equivalent_weather(study, days)
    powers = power_profiles(study.site, days.profiles)
    ratings = profile_ratings(study, study.site, replace(days, profiles=powers), POWERS)
    notes += negative_power_notes(study, powers)
    notes += _export_notes(study, days)
    return MicrogridInputs(study, days, ratings, notes, warnings=[])


def _with_zero_price(days: Days) -> Days:
    """An island needs no price, but the solvers take one."""
    year = None if days.year is None else _with_zero_price(days.year)
    return replace(days, price=np.zeros((len(days.names), days.steps)), year=year)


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
