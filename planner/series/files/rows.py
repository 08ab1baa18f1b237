"""What every source is turned into first: stamps and values, in the source's own order."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

import numpy as np

from planner.common.units import Unit
from planner.series.files.headings import IntervalEdge

Place = Callable[[int], str]  # names a row in a message, such as "line 12"


@dataclass(frozen=True)
class Stamps:
    """A time for each row, and what else the source says about these times."""

    seconds: np.ndarray  # since 1970, on the clock as written
    offset_minutes: np.ndarray | None = None  # from UTC, where each stamp has one
    midnight_minutes: np.ndarray | None = None  # since 1970, where rows are numbered from their day's midnight
    edge: IntervalEdge | None = None  # of its interval, that a stamp marks
    zone: tzinfo | None = None
    clock: Literal["wall", "standard"] | None = None  # whether the stamps follow the zone's summer time
    year_is_assumed: bool = False


@dataclass(frozen=True)
class StampedRows:
    """Stamps and values before any repair."""

    stamps: Stamps
    values: np.ndarray  # [row, column]; NaN where there is no reading
    columns: list[str]
    units: list[Unit | None]
    place: Place
    explain_repeat: Callable[[int, int], str] = lambda first, second: ""  # the cure for two rows with one time
    notes: list[str] = field(default_factory=list)
