"""What the facility and the hybrid microgrid share: a battery that wears through the years of a horizon."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from planner.appraisal.economics import Wear, ownership_cost
from planner.common.words import clock
from planner.kinds.one_site.job import Job
from planner.kinds.one_site.outcome import Operated
from planner.kinds.one_site.site import AS_WRITTEN, SiteStudy, at_point
from planner.series.days import Days
from planner.uncertainty.sample import Sample

_MAX_COMMANDS_ROWS = 300_000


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
            "operating_cost": self.cost[size],
        } | {name: values[size] for name, values in self.yearly.items()}
        index = [[job.labels[size]], [future.name for future in job.futures], range(1, study.horizon.years + 1)]
        means = {name: (job.samples[0].weights @ values).ravel() for name, values in columns.items()}
        return pd.DataFrame(
            means, pd.MultiIndex.from_product(index, names=["alternative", "future", "year"])
        ).reset_index()


def life_shape(study: SiteStudy, job: Job, sample: Sample) -> tuple[int, int, int, int]:
    """`[size, future, point, year]`."""
    return len(job.energy_kwh), len(job.futures), len(sample.weights), study.horizon.years


def shown_years(study: SiteStudy, rows_a_year: int, in_full: bool) -> tuple[list[int], list[str]]:
    """The years of the table `operation`, counted from 0, and notes on it."""
    years, notes = list(range(study.horizon.years if in_full else 1)), []
    if len(years) > 2 and len(years) * rows_a_year > _MAX_COMMANDS_ROWS:
        years = [0, years[-1]]
        notes.append("The table operation has the first and the last year only: all would be too many rows.")
    if study.uncertainty and in_full:
        notes.append(AS_WRITTEN)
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
    where = at_point(point, np.isnan(cost[size, future]).any(axis=1))
    return (
        f"import limit of {study.site.max_import_kw:,g} kW: {import_kw:,.1f} kW needed in year {year + 1}, "
        f"day {days.names[day]}, hour {clock(step * days.step_h)}{where}"
    )


def audited_cells(study: SiteStudy, job: Job, shape: tuple[int, ...], shown: int, cells: int) -> list[tuple[int, ...]]:
    """A seeded sample of `[size, future, point, year]`, led by the size that is shown."""
    drawn = np.random.default_rng(study.seed).integers([len(job.energy_kwh) > 1, 0, 0, 0], shape, (cells, 4))
    drawn[0, 0] = shown
    return [tuple(cell) for cell in drawn.tolist()]
