"""A study at one site, read and checked, and the commands that start from it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from planner.common.words import counted
from planner.kinds.commands import Commands
from planner.kinds.one_site.cases import Cases, cases_of
from planner.kinds.one_site.profiles import days_sentence
from planner.kinds.one_site.sizes import parse_size
from planner.kinds.one_site.study_sizes import SizingStudy
from planner.kinds.options import RunOptions
from planner.results.check import Check
from planner.results.record import Record
from planner.series.days import Days
from planner.series.resolve import resolve_days, resolve_year
from planner.study.base import study_error
from planner.study.common import Future
from planner.study.time import PRICES
from planner.study.uncertainty import GROWTH_RATES, SCALES
from planner.uncertainty.sample import draw_all

_FINEST_STEP_MINUTES = 15
_MOST_YEARS_OF_OPERATION = 30_000_000  # sizes x futures x points x years, which must fit in memory


def site_days(study: SizingStudy) -> Days:
    """The days to operate: every day of the data, unless the study writes its days out or needs typical ones.

    Typical days are means, which hide both price spreads and peaks, so they are not the default at one site.
    """
    asks_for_typical_days = bool(study.typical_days.model_fields_set - {"step_minutes"})
    uncertain_inputs = study.uncertainty.inputs if study.uncertainty else []
    is_uncertain_by_day = any("day" in each.grain or each.is_from_data for each in uncertain_inputs)
    takes_every_day = study.typical_days.method == "all" or not (asks_for_typical_days or is_uncertain_by_day)
    if study.days or not takes_every_day:
        return resolve_days(study)
    days = resolve_year(study)
    if days.step_h * 60 < _FINEST_STEP_MINUTES and not study.typical_days.step_minutes:
        return resolve_year(study, step_minutes=_FINEST_STEP_MINUTES)
    return days


@dataclass(frozen=True)
class SiteInputs:
    """All that depends neither on the battery's size nor on the sample point. Each kind adds its own."""

    study: SizingStudy
    days: Days
    ratings: dict[str, float]  # the kW that a value of 1 stands for, in each profile
    notes: list[str]
    warnings: list[str]
    uncertain_scalars: ClassVar[tuple[str, ...]] = SCALES + GROWTH_RATES
    # How many days the calendar check may operate at one go, over all its sizes, futures, points and distinct years.
    # The leaders are operated at one point whatever that takes.
    affordable_days: ClassVar[int] = 300_000

    def on_days(self, days: Days) -> Self:
        """The same study on other days. A kind that derives more from the days derives it again here."""
        return replace(self, days=days)

    def distinct_years(self, futures: Sequence[Future]) -> int:
        """How many years of the horizon must be operated apart, because the load grows or the battery ages."""
        study = self.study
        uncertain = [each.name for each in study.uncertainty.inputs] if study.uncertainty else []
        load_grows = "load_growth" in uncertain or any(np.ptp(each.load_factors(study.horizon)) for each in futures)
        return study.horizon.years if load_grows or study.storage.ageing else 1

    def cases(self, alternative: str | None = None, future: str | None = None) -> Cases:
        """All sizes in all futures, or the size and the future named. That size need not be listed in the study."""
        energies_kwh = self.study.alternatives.energies_kwh if alternative is None else [parse_size(alternative)]
        may_be_uncertain = [*self.uncertain_scalars, *PRICES, *self.days.profiles]
        samples = draw_all(self.study, self.days, may_be_uncertain)
        cases = cases_of(self.study, energies_kwh, future, samples)
        if problem := self.too_large(cases):
            raise study_error(self.study, "alternatives.sizes_kwh", problem)
        return cases

    def too_large(self, cases: Cases) -> str | None:
        """The problem and its cure, if the cases do not fit in memory."""
        sizes, futures, years = len(cases.energy_kwh), len(cases.futures), self.study.horizon.years
        points = max(len(sample.weights) for sample in cases.samples)
        if sizes * futures * points * years <= _MOST_YEARS_OF_OPERATION:
            return None
        return (
            f"{sizes:,} sizes, {futures:,} futures, {points:,} points and {years} years are too many at once. "
            "Take fewer sizes or samples."
        )

    def check(self) -> Check:
        """Describe the cases and what the days amount to, so that a wrong unit shows before a run."""
        cases = self.cases()
        return Check([*cases.lines(), *self.lines(cases)], notes=self.notes, warnings=self.warnings)

    def lines(self, cases: Cases) -> list[str]:
        """What `check` says beyond the sizes and points."""
        powers_kw = {name: rating * self.days.profiles[name] for name, rating in self.ratings.items()}
        return [f"{counted(self.study.horizon.years, 'year')} of {days_sentence(self.days, powers_kw, 'kW')}"]


Inputs = TypeVar("Inputs", bound=SiteInputs)


def commands_of_sizes(
    prepare: Callable[[Any], Inputs], result_of: Callable[[Inputs, Cases, RunOptions, bool], Record]
) -> Commands:
    """The commands of a kind whose alternatives are sizes.

    `prepare(study)` reads the inputs, and `result_of(inputs, cases, options, in_full)` operates and ranks the cases.
    `in_full` asks for the table `operation` in every future and year.
    """

    def run(study: SizingStudy, options: RunOptions) -> Record:
        inputs = prepare(study)
        return result_of(inputs, inputs.cases(), options, False)

    def evaluate(study: SizingStudy, alternative: str, future: str | None, options: RunOptions) -> Record:
        inputs = prepare(study)
        return result_of(inputs, inputs.cases(alternative, future), options, True)

    def check(study: SizingStudy, options: RunOptions) -> Check:
        return prepare(study).check()

    return Commands(run, evaluate, check)
