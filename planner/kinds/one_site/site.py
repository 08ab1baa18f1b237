"""What the single-site kinds share before a battery is run: profiles as powers, the job, and its description."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, TypeVar

import numpy as np

from planner.common.words import counted, number
from planner.kinds.commands import Commands
from planner.kinds.facility.study import FacilityStudy
from planner.kinds.firming.study import FirmingStudy
from planner.kinds.hybrid.study import HybridStudy
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.job import Job, job_of, parse_size
from planner.kinds.one_site.outcome import Operated, cost_matrix
from planner.kinds.options import RunOptions
from planner.results.check import Check
from planner.results.record import Record
from planner.series.days import Days
from planner.series.resolve import resolve_days, resolve_year
from planner.study.base import Study, study_error
from planner.study.time import PRICES
from planner.study.uncertainty import GROWTH_RATES, SCALES
from planner.uncertainty.sample import Sample, certain_sample, draw_all

SiteStudy = FacilityStudy | HybridStudy | MicrogridStudy
AS_WRITTEN = "The table operation is for the inputs as written; the costs are means over the points."
_FINEST_STEP_MINUTES = 15
_MAX_CELLS = 30_000_000
_PER_MW = {"kW": 1000.0, "MW": 1.0}


def site_days(study: SiteStudy) -> Days:
    """Every day of the data where that is affordable: means of days hide both price spreads and peaks."""
    chosen = study.typical_days
    is_default = not chosen.model_fields_set - {"step_minutes"}
    by_day = study.uncertainty and any("day" in each.grain or each.is_from_data for each in study.uncertainty.inputs)
    if study.days or not (chosen.method == "all" or (is_default and not by_day)):
        return resolve_days(study)
    days = resolve_year(study)
    if days.step_h * 60 < _FINEST_STEP_MINUTES and not chosen.step_minutes:
        return resolve_year(study, step_minutes=_FINEST_STEP_MINUTES)
    return days


def profile_ratings(study: SiteStudy, days: Days, names: Sequence[str]) -> dict[str, float]:
    """What turns each profile that is given into kW. The first name is required, and so is a price."""
    place = "days" if study.days else "series"
    if days.price is None:
        raise study_error(
            study, "tariff", "there is no price of energy. Add a [tariff], or a price to the days or series."
        )
    for name in days.profiles:
        if name not in names:
            cure = "Choose one column." if name.split(".")[0] in names else "Rename or remove it."
            raise study_error(study, place, f"a {study.kind} study reads {', '.join(names)}, not '{name}'. {cure}")
    if names[0] not in days.profiles:
        raise study_error(study, place, f"there is no profile '{names[0]}'. Add it.")
    for name in names:
        if name not in days.profiles and getattr(study.site, f"{name}_kw"):
            problem = f"there is no profile '{name}' to multiply. Add it, or remove this key."
            raise study_error(study, f"site.{name}_kw", problem)
    if "pv" in days.profiles and days.profiles["pv"].sum() < 0:
        raise study_error(study, place, "the profile 'pv' is negative. Give generation as positive values.")
    return {name: profile_rating(study, days, name, "kW") for name in names if name in days.profiles}


def profile_rating(study: SiteStudy | FirmingStudy, days: Days, name: str, unit: str) -> float:
    """What turns a profile into kW or MW: the site's key of its name, unless the series is a power."""
    key = f"{name}_{unit.lower()}"
    rating: float | None = getattr(study.site, key)
    if name in days.units and rating is not None:
        cure = f"Remove this key, or make it the peak with series.{name}.normalise = true."
        raise study_error(study, f"site.{key}", f"the series '{name}' is a power already. {cure}")
    if name not in days.units and rating is None:
        cure = f"Give the {unit} that a value of 1 stands for: 1 if the values are {unit}."
        raise study_error(study, f"site.{key}", f"missing, and the profile '{name}' has no unit. {cure}")
    return _PER_MW[unit] if rating is None else rating


def export_notes(days: Days, can_export: bool, has_surplus: bool) -> list[str]:
    """On an export price that is missing where it would count, or given where it cannot."""
    if days.export_price is None:
        return ["There is no export price, so a surplus that the battery cannot take earns nothing."] * has_surplus
    return [] if can_export else ["The export price has no effect: this site never exports."]


def option_notes(study: Study, options: RunOptions) -> list[str]:
    """On options that only siting has."""
    unused = options.engine != RunOptions.engine or options.client is not None
    return [f"A {study.kind} study has one engine, and runs on this computer."] * unused


@dataclass(frozen=True)
class SiteInputs:
    """A study, read and checked: what depends neither on the battery nor on the point."""

    study: SiteStudy
    days: Days
    ratings: dict[str, float]
    notes: list[str]
    warnings: list[str]
    uncertain_scalars: ClassVar[tuple[str, ...]] = SCALES + GROWTH_RATES

    def job(self, alternative: str | None = None, future: str | None = None) -> Job:
        """All sizes, or the one named, listed in the study or not."""
        sizes = self.study.alternatives.energies_kwh if alternative is None else [parse_size(alternative)]
        uses = [*self.uncertain_scalars, *PRICES, *self.days.profiles]
        job = job_of(self.study, sizes, future, draw_all(self.study, self.days, uses))
        if problem := self.too_large(job):
            raise study_error(self.study, "alternatives.sizes_kwh", problem)
        return job

    def too_large(self, job: Job) -> str | None:
        """The problem and its cure, if the job does not fit in memory."""
        points = max(len(sample.weights) for sample in job.samples)
        shape = (len(job.energy_kwh), len(job.futures), points, self.study.horizon.years)
        if np.prod(shape) <= _MAX_CELLS:
            return None
        problem = "{:,} sizes, {:,} futures, {:,} points and {} years are too many at once.".format(*shape)
        return f"{problem} Take fewer sizes or samples."

    def check(self) -> Check:
        """The job, and what the days amount to, so that a wrong unit shows before a run."""
        job = self.job()
        return Check([*job.lines(), *self.lines(job)], notes=self.notes, warnings=self.warnings)

    def lines(self, job: Job) -> list[str]:
        """What `check` says beyond the sizes and points."""
        powers = {name: rating * self.days.profiles[name] for name, rating in self.ratings.items()}
        return [f"{counted(self.study.horizon.years, 'year')} of {days_sentence(self.days, powers, 'kW')}"]


Inputs = TypeVar("Inputs", bound=SiteInputs)


def commands_of_sizes(
    prepare: Callable[[Any], Inputs], result: Callable[[Inputs, Job, RunOptions, bool], Record]
) -> Commands:
    """A kind whose alternatives are sizes. The last argument of `result` asks for every interval."""

    def run(study: SiteStudy, options: RunOptions) -> Record:
        inputs = prepare(study)
        return result(inputs, inputs.job(), options, False)

    def evaluate(study: SiteStudy, alternative: str, future: str | None, options: RunOptions) -> Record:
        inputs = prepare(study)
        return result(inputs, inputs.job(alternative, future), options, True)

    return Commands(run, evaluate, lambda study, _: prepare(study).check())


def days_sentence(days: Days, powers: Mapping[str, np.ndarray], unit: str) -> str:
    """The days, and the peak and yearly energy of each of these `[day, step]` curves."""
    profiles = "; ".join(
        f"{name} peaks at {number(curve.max())} {unit} with "
        f"{number(days.count @ curve.sum(axis=1) * days.step_h / _PER_MW[unit])} MWh a year"
        for name, curve in powers.items()
    )
    return f"{counted(len(days.names), 'day')} in steps of {days.step_h * 60:g} minutes: {profiles}."


def at_point(point: int, fails: np.ndarray) -> str:
    """The end of a reason: the first point that fails, and how many do. `fails` is `[point]`."""
    return f" at point {point + 1} ({fails.sum()} of {len(fails)} points fail)" if len(fails) > 1 else ""


def profile_kw(sample: Sample, ratings: Mapping[str, float], name: str) -> np.ndarray:
    """`[point, day, step]`; zero for a profile that is not given."""
    assert sample.price is not None
    return sample.profiles[name] * ratings[name] if name in ratings else np.zeros(sample.price.shape)


def prices_per_kwh(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Of import and export. A surplus that would earn less than nothing is spilled."""
    assert sample.price is not None
    export_price = np.zeros(sample.price.shape) if sample.export_price is None else np.maximum(sample.export_price, 0)
    return sample.price / 1000, export_price / 1000


def full_cycles(drawn_kwh: np.ndarray, usable_kwh: np.ndarray) -> np.ndarray:
    """Energy drawn, in units of the new usable energy."""
    return drawn_kwh / np.where(usable_kwh > 0, usable_kwh, np.inf)


def shown_size(study: SiteStudy, job: Job, operated: Operated) -> int:
    """The size whose operation a result shows: the feasible one of least expected cost, or else the largest."""
    matrix = cost_matrix(job, operated, job.samples[0].design, study.horizon.discount_rate, "")
    expected = matrix.total_cost() @ job.probabilities
    return int(np.nanargmin(expected)) if np.isfinite(expected).any() else len(expected) - 1


def nominal_job(job: Job, days: Days, size: int, in_full: bool) -> Job:
    """One size with nothing uncertain, in all the job's futures or only its likeliest."""
    futures = list(range(len(job.futures))) if in_full else [int(job.probabilities.argmax())]
    chosen = [job.futures[index] for index in futures]
    return Job(job.energy_kwh[[size]], job.power_kw[[size]], chosen, job.probabilities[futures], [certain_sample(days)])
