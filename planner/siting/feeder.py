"""A study's network with the power of every load and generator in every interval."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from networks.grid import Grid
from planner.series.days import Days


@dataclass(frozen=True)
class Converter:
    """A generator whose reactive power the OPF sets: a plant of the study, or one of the network's."""

    name: str  # unique; a plant's name, or such as "sgen 4"
    bus: int
    rating_mva: float
    available_mw: np.ndarray  # [day, step]; never above the rating
    element: tuple[str, int] | None  # its pandapower table and index; None for a plant of the study


@dataclass(frozen=True)
class Feeder:
    """The network side of a siting study, in year 1 at a load scale of 1."""

    net: Any  # the study's own copy of the pandapowerNet
    grid: Grid  # generators that are converters hold no voltage in it
    days: Days
    power_mva: np.ndarray  # [day, step, injection]: complex, generation positive; zero for converters
    is_load: np.ndarray  # [injection]: grows, and scales with a future's `load_scale`
    converters: tuple[Converter, ...]
    notes: tuple[str, ...]  # what was inferred or is not modelled, the grid's and the days' notes included
