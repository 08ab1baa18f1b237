"""What a single-site study operates: sizes, futures, and the points inside each future."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import ClassVar

import numpy as np

from planner.common.errors import InputError
from planner.common.words import counted
from planner.kinds.one_site.study_sizes import MAX_SIZE_KWH
from planner.study.base import Study, select_future
from planner.study.common import Future, probabilities_of
from planner.uncertainty.cautions import method_sentence
from planner.uncertainty.sample import Sample

_SIZE = re.compile(r"(\d+\.?\d*|\.\d+)\s*([kM])Wh", re.IGNORECASE)


@dataclass(frozen=True)
class Job:
    """All sizes meet all futures, and the same points in each."""

    energy_kwh: np.ndarray
    power_kw: np.ndarray
    futures: Sequence[Future]
    probabilities: np.ndarray
    samples: Sequence[Sample]  # the deciding method's, then those of the methods to compare it with
    baseline: ClassVar[str | None] = "none"  # None where the alternatives are not sizes

    @property
    def labels(self) -> list[str]:
        """The alternatives' names."""
        return [size_label(energy) for energy in self.energy_kwh]

    @property
    def sizes(self) -> dict[str, np.ndarray]:
        """The rated energy and power as columns of the ranking, in the units of the study."""
        return {"energy_kwh": self.energy_kwh, "power_kw": self.power_kw}

    def lines(self) -> list[str]:
        """The size of the job, for `planner check`."""
        return [
            f"{counted(len(self.energy_kwh), 'size')} from {self.labels[0]} to {self.labels[-1]}, "
            f"in {counted(len(self.futures), 'future')}.",
            *(method_sentence(sample.design) for sample in self.samples if sample.design.method != "none"),
        ]


def job_of(study: Study, energy_kwh: Sequence[float], future: str | None, samples: Sequence[Sample]) -> Job:
    """These sizes in one future or all."""
    chosen = select_future(study, [each.name for each in study.futures], future)
    probabilities = probabilities_of(study.futures) if future is None else np.ones(1)
    energy = np.array(energy_kwh, dtype=float)
    return Job(energy, energy / study.storage.duration_h, [study.futures[i] for i in chosen], probabilities, samples)


def size_label(energy_kwh: float) -> str:
    """Such as `650kWh`, or `none`."""
    return f"{np.format_float_positional(energy_kwh, trim='-')}kWh" if energy_kwh else "none"


def parse_size(alternative: str) -> float:
    """The rated energy in kWh that a label names."""
    text = str(alternative).strip()
    if text.lower() == "none":
        return 0.0
    if found := _SIZE.fullmatch(text):
        energy_kwh = float(Decimal(found[1]) * (1000 if found[2] in "mM" else 1))
        if energy_kwh == 0 or 1e-3 <= energy_kwh <= MAX_SIZE_KWH:
            return energy_kwh
    raise InputError(
        f"'{text[:60]}' is not a size. Write a rated energy such as 650kWh or 1.5MWh, with no thousands mark, or none."
    )
