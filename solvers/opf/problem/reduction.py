"""Load reduction: loads that operation may turn down at their power factor, for a price."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np


@dataclass(frozen=True)
class LoadReduction:
    """What may be turned down in some problems. The loads themselves are a part of the problems' fixed power.

    At a port whose power depends on the voltage, all powers here are those at which the law's factors are 1.
    """

    connection: np.ndarray  # [load]
    load_mva: np.ndarray  # [problem, interval, load], complex: the most that may be turned down, as power drawn
    price: np.ndarray  # [problem, interval, load]: cost of 1 MW, weighted like `Problems.price`
    is_allowed: bool = True

    @property
    def most_mw(self) -> np.ndarray:
        """`[problem, interval, load]`. A load that draws no active power cannot be turned down."""
        return np.maximum(self.load_mva.real, 0)

    def take(self, chosen: np.ndarray | tuple[slice, slice]) -> Self:
        """That of some of the problems, or of some problems and intervals."""
        return replace(self, load_mva=self.load_mva[chosen], price=self.price[chosen])


@dataclass(frozen=True)
class ReducibleLoads:
    """What may be turned down in a case: `load_mva`, as power drawn, up to `most_mw`."""

    connection: np.ndarray  # [load]
    load_mva: np.ndarray  # [interval, load], complex
    price_per_mwh: np.ndarray  # [load]
    most_mw: np.ndarray | None = None  # [year, interval, load]

    def in_years(self, years: slice) -> Self:
        """The same with only these years."""
        return self if self.most_mw is None else replace(self, most_mw=self.most_mw[years])

    def available_mva(self, year: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """The most that may be turned down, `[..., load]`, for years and intervals that broadcast."""
        load_mva = self.load_mva[np.broadcast_arrays(year, interval)[1]]
        if self.most_mw is None:
            return np.asarray(load_mva)
        return np.asarray(mva_per_mw(load_mva) * np.minimum(load_mva.real, self.most_mw[year, interval]))


def mva_per_mw(load_mva: np.ndarray) -> np.ndarray:
    """The complex power that goes with each MW of these loads: `1 + j tan(phi)`."""
    has_power = load_mva.real > 0
    return 1 + 1j * np.divide(load_mva.imag, load_mva.real, out=np.zeros(load_mva.shape), where=has_power)
