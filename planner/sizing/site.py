"""What the facility and the hybrid microgrid share: profiles in kW, and a battery that wears over a horizon."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from planner.economics import Wear, ownership_cost
from planner.options import Check, RunOptions
from planner.report.words import count
from planner.series.days import Days
from planner.sizing.job import Job, single_job, whole_job
from planner.sizing.outcome import Operated, cost_matrix
from planner.study.base import study_error
from planner.study.facility import FacilityStudy
from planner.study.hybrid import HybridStudy
from planner.study.microgrid import MicrogridStudy
from planner.study.uncertainty import GROWTH_RATES, SCALES
from planner.uncertainty.sample import Sample, certain_sample

SiteStudy = FacilityStudy | HybridStudy | MicrogridStudy
_MAX_CELLS = 30_000_000
_MAX_OPERATION_ROWS = 300_000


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
    ratings = {}
    for name in names:
        rating, key = getattr(study.site, f"{name}_kw"), f"site.{name}_kw"
        if name not in days.profiles:
            if rating:
                raise study_error(study, key, f"there is no profile '{name}' to multiply. Add it, or remove this key.")
            continue
        if name in days.units and rating is not None:
            cure = f"Remove this key, or make it the peak with series.{name}.normalise = true."
            raise study_error(study, key, f"the series '{name}' is a power already. {cure}")
        if name not in days.units and rating is None:
            cure = "Give the kW that a value of 1 stands for: 1 if the values are kW."
            raise study_error(study, key, f"missing, and the profile '{name}' has no unit. {cure}")
        if name == "pv" and days.profiles[name].sum() < 0:
            raise study_error(study, place, "the profile 'pv' is negative. Give generation as positive values.")
        ratings[name] = 1000.0 if rating is None else rating
    return ratings


@dataclass(frozen=True)
class SiteInputs:
    """A study, read and checked: what depends neither on the battery nor on the point."""

    study: SiteStudy
    days: Days
    ratings: dict[str, float]
    notes: list[str]
    warnings: list[str]

    def job(self, alternative: str | None = None, future: str | None = None) -> Job:
        """All sizes, or the one named."""
        uses = [*SCALES, *GROWTH_RATES, "price", "export_price", *self.ratings]
        if alternative is None:
            job = whole_job(self.study, self.days, uses)
        else:
            job = single_job(self.study, self.days, uses, alternative, future)
        for sample in job.samples:
            job_shape(self.study, job, sample)
        return job

    def check(self) -> Check:
        """The job, and what the days amount to, so that a wrong unit shows before a run."""
        days = self.days
        profiles = "; ".join(
            f"{name} peaks at {rating * days.profiles[name].max():,.1f} kW with "
            f"{rating * days.count @ days.profiles[name].sum(axis=1) * days.step_h / 1000:,.1f} MWh a year"
            for name, rating in self.ratings.items()
        )
        span = f"{count(self.study.horizon.years, 'year')} of {count(len(days.names), 'day')}"
        line = f"{span} in steps of {days.step_h * 60:g} minutes: {profiles}."
        return Check([*self.job().lines(), line], notes=self.notes + self.warnings)

    def run_notes(self, options: RunOptions) -> list[str]:
        """The notes, and one on options that only siting has."""
        unused = options.engine != RunOptions.engine or options.client is not None
        return self.notes + [f"A {self.study.kind} study has one engine, and runs on this computer."] * unused


def profile_kw(sample: Sample, ratings: Mapping[str, float], name: str) -> np.ndarray:
    """`[point, day, step]`; zero for a profile that is not given."""
    assert sample.price is not None
    return sample.profiles[name] * ratings[name] if name in ratings else np.zeros(sample.price.shape)


def prices_per_kwh(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """Of import and export. A surplus that would earn less than nothing is spilled."""
    assert sample.price is not None
    export_price = np.zeros(sample.price.shape) if sample.export_price is None else np.maximum(sample.export_price, 0)
    return sample.price / 1000, export_price / 1000


def job_shape(study: SiteStudy, job: Job, sample: Sample) -> tuple[int, int, int, int]:
    """`[size, future, point, year]`, if that fits in memory."""
    shape = (len(job.energy_kwh), len(job.futures), len(sample.weights), study.horizon.years)
    if np.prod(shape) > _MAX_CELLS:
        problem = "{:,} sizes, {:,} futures, {:,} points and {} years are too many at once.".format(*shape)
        raise study_error(study, "alternatives.sizes_kwh", f"{problem} Take fewer sizes or samples.")
    return shape


def full_cycles(drawn_kwh: np.ndarray, usable_kwh: np.ndarray) -> np.ndarray:
    """Energy drawn, in units of the new usable energy."""
    return drawn_kwh / np.where(usable_kwh > 0, usable_kwh, np.inf)


@dataclass(frozen=True)
class Life:
    """Batteries run through the horizon. The arrays are `[size, future, point, year]`."""

    cost: np.ndarray  # NaN where the import limit cannot be held
    cycles: np.ndarray
    wear: Wear
    reasons: np.ndarray  # [size, future]
    yearly: Mapping[str, np.ndarray]  # further columns of the table `years`

    def operated(self, study: SiteStudy, job: Job) -> Operated:
        """With the cost of owning each battery as it was really used."""
        energy_kwh, power_kw = job.energy_kwh[:, None, None], job.power_kw[:, None, None]
        measures = {
            "cycles_per_year": self.cycles.mean(axis=-1),
            "replacements": self.wear.replacements.sum(axis=-1) * (energy_kwh > 0),
        }
        return Operated(
            self.cost, ownership_cost(study.storage, energy_kwh, power_kw, self.wear), self.reasons, measures
        )

    def years_table(self, study: SiteStudy, job: Job, size: int) -> pd.DataFrame:
        """One size year by year, as the mean over the points."""
        columns = {
            "usable_kwh": self.wear.health[size] * job.energy_kwh[size] * study.storage.depth_of_discharge,
            "cycles": self.cycles[size],
            "replacements": self.wear.replacements[size] * (job.energy_kwh[size] > 0),
            "bill": self.cost[size],
        } | {name: values[size] for name, values in self.yearly.items()}
        index = [[job.labels[size]], [future.name for future in job.futures], range(1, study.horizon.years + 1)]
        means = {name: (job.samples[0].weights @ values).ravel() for name, values in columns.items()}
        return pd.DataFrame(
            means, pd.MultiIndex.from_product(index, names=["alternative", "future", "year"])
        ).reset_index()


def shown_size(study: SiteStudy, job: Job, operated: Operated) -> int:
    """The size whose operation a result shows: the feasible one of least expected cost, or else the largest."""
    matrix = cost_matrix(job, operated, job.samples[0].design, study.horizon.discount_rate, "")
    expected = matrix.total_cost() @ job.probabilities
    return int(np.nanargmin(expected)) if np.isfinite(expected).any() else len(expected) - 1


def shown_years(study: SiteStudy, rows_a_year: int, in_full: bool) -> tuple[list[int], list[str]]:
    """The years of the table `operation`, counted from 0, and notes on it."""
    years, notes = list(range(study.horizon.years if in_full else 1)), []
    if len(years) > 2 and len(years) * rows_a_year > _MAX_OPERATION_ROWS:
        years = [0, years[-1]]
        notes.append("The table operation has the first and the last year only: all would be too many rows.")
    if study.uncertainty and in_full:
        notes.append("The table operation is for the inputs as written; the costs are means over the points.")
    return years, notes


def first_failures(cost: np.ndarray) -> list[tuple[int, ...]]:
    """For each size and future that fails: those two, and the point and year of its earliest failure."""
    fails = np.isnan(cost)
    return [
        (size, future, *np.argwhere(fails[size, future].T)[0][::-1].tolist())
        for size, future in np.argwhere(fails.any(axis=(2, 3))).tolist()
    ]


def limit_reason(
    study: SiteStudy, days: Days, cost: np.ndarray, at: tuple[int, ...], day: int, step: int, import_kw: float
) -> str:
    """Why a pair is infeasible: the limit, the year, the day and the hour."""
    size, future, point, year = at
    minute = round(step * days.step_h * 60)
    fails = np.isnan(cost[size, future]).any(axis=1)
    where = f" at point {point + 1} ({fails.sum()} of {len(fails)} points fail)" if len(fails) > 1 else ""
    return (
        f"import limit of {study.site.max_import_kw:,g} kW: {import_kw:,.1f} kW needed in year {year + 1}, "
        f"day {days.names[day]}, {minute // 60:02}:{minute % 60:02}{where}"
    )


def audited_cells(study: SiteStudy, job: Job, shape: tuple[int, ...], shown: int, cells: int) -> list[tuple[int, ...]]:
    """A seeded sample of `[size, future, point, year]`, led by the size that is shown."""
    drawn = np.random.default_rng(study.seed).integers([len(job.energy_kwh) > 1, 0, 0, 0], shape, (cells, 4))
    drawn[0, 0] = shown
    return [tuple(cell) for cell in drawn.tolist()]


def nominal_job(job: Job, days: Days, size: int, in_full: bool) -> Job:
    """One size with nothing uncertain, in all the job's futures or only its likeliest."""
    futures = list(range(len(job.futures))) if in_full else [int(job.probabilities.argmax())]
    chosen = [job.futures[index] for index in futures]
    return Job(job.energy_kwh[[size]], job.power_kw[[size]], chosen, job.probabilities[futures], [certain_sample(days)])
