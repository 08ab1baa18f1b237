"""The cases that a study at one site operates: every size, in every future, at every sample point."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from planner.common.words import counted
from planner.kinds.one_site.sizes import size_label
from planner.series.days import Days
from planner.study.base import Study, select_future
from planner.study.common import Future, probabilities_of
from planner.uncertainty.cautions import method_sentence
from planner.uncertainty.sample import Sample, certain_sample


@dataclass(frozen=True)
class Cases:
    """The axes of a study's arrays. Every size meets every future, and the same sample points in each."""

    energy_kwh: np.ndarray  # [size], rising
    power_kw: np.ndarray  # [size]
    futures: Sequence[Future]
    probabilities: np.ndarray  # [future]
    samples: Sequence[Sample]  # the deciding method's, then those of the methods to compare it with
    baseline: ClassVar[str | None] = "none"  # None where the alternatives are not sizes

    @property
    def labels(self) -> list[str]:
        """The alternatives' names."""
        return [size_label(energy_kwh) for energy_kwh in self.energy_kwh]

    @property
    def sizes(self) -> dict[str, np.ndarray]:
        """The rated energy and power as columns of the ranking, in the units of the study."""
        return {"energy_kwh": self.energy_kwh, "power_kw": self.power_kw}

    def of_sizes(self, sizes: Sequence[int]) -> "Cases":
        """The cases of the sizes at these positions."""
        return replace(self, energy_kwh=self.energy_kwh[list(sizes)], power_kw=self.power_kw[list(sizes)])

    def lines(self) -> list[str]:
        """How many cases there are, for `planner check`."""
        sizes = f"{counted(len(self.energy_kwh), 'size')} from {self.labels[0]} to {self.labels[-1]}"
        designs = [sample.design for sample in self.samples if sample.design.method != "none"]
        return [f"{sizes}, in {counted(len(self.futures), 'future')}.", *map(method_sentence, designs)]


def cases_of(study: Study, energies_kwh: Sequence[float], future: str | None, samples: Sequence[Sample]) -> Cases:
    """These sizes in the future of this name, or with None in all futures."""
    chosen = select_future(study, [each.name for each in study.futures], future)
    energy_kwh = np.array(energies_kwh, dtype=float)
    return Cases(
        energy_kwh=energy_kwh,
        power_kw=energy_kwh / study.storage.duration_h,
        futures=[study.futures[index] for index in chosen],
        probabilities=probabilities_of(study.futures) if future is None else np.ones(1),
        samples=samples,
    )


def nominal_cases(cases: Cases, days: Days, size: int, in_full: bool) -> Cases:
    """The cases of the table `operation`: one size with nothing uncertain, in all futures or only the likeliest."""
    chosen = list(range(len(cases.futures))) if in_full else [int(cases.probabilities.argmax())]
    return Cases(
        energy_kwh=cases.energy_kwh[[size]],
        power_kw=cases.power_kw[[size]],
        futures=[cases.futures[index] for index in chosen],
        probabilities=cases.probabilities[chosen],
        samples=[certain_sample(days)],
    )


def at_point(point: int, fails: np.ndarray) -> str:
    """The end of a reason for infeasibility: the first point that fails, and how many do. `fails` is `[point]`."""
    if len(fails) == 1:
        return ""
    return f" at point {point + 1} ({fails.sum()} of {len(fails)} points fail)"
