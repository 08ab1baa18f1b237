"""The set-points of single years, packed so that they can wait in memory until the tables are made.

In most intervals a plant gives all its power and no reactive power, so only what differs from that is held.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from solvers.opf.problem.case import SetPoints
from solvers.opf.problem.perspective import Streams
from solvers.opf.year_by_year import joined_streams


class Traced(NamedTuple):
    """Every interval of a set of assets."""

    set_points: SetPoints
    stored_mwh: np.ndarray  # [year, interval, battery]: at the end of each interval
    cost: np.ndarray  # [year]
    streams: Streams  # they add up to the cost


class _Differences(NamedTuple):
    """Where an array differs from its usual values, and what it holds there."""

    shape: tuple[int, ...]
    bits: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, usual: np.ndarray | int) -> "_Differences":
        differs = values != usual
        return cls(values.shape, np.packbits(differs), values[differs])

    def write_to(self, usual: np.ndarray) -> None:
        """`usual` may be wider in its last axis."""
        differs = np.unpackbits(self.bits, count=int(np.prod(self.shape))).view(bool).reshape(self.shape)
        usual[..., : self.shape[-1]][differs] = self.values


class KeptYear(NamedTuple):
    """One year of `Traced`, to the last bit."""

    set_points: dict[str, _Differences]  # by field; each `[interval, ...]`
    stored_mwh: np.ndarray
    cost: np.ndarray
    streams: Streams

    @classmethod
    def of(cls, traced: Traced, plant_mw: np.ndarray) -> "KeptYear":
        """From the trace of a single year. `plant_mw`, `[interval, plant]`, is the available power."""
        usual_mw = _with_resting_batteries(plant_mw, traced.set_points.p_mw.shape[-1])
        set_points = {
            name: _Differences.of(values[0], usual_mw if name == "p_mw" else 0)
            for name, values in traced.set_points._asdict().items()
        }
        return cls(set_points, traced.stored_mwh, traced.cost, traced.streams)

    @property
    def size_bytes(self) -> int:
        """About how much memory it takes."""
        return self.stored_mwh.nbytes + sum(each.bits.nbytes + each.values.nbytes for each in self.set_points.values())


def joined(years: Sequence[KeptYear], plant_mw: np.ndarray) -> Traced:
    """These years one after the other. Zeros fill the last axis, as network states differ in relays or contracts."""
    set_points = {}
    for name in SetPoints._fields:
        parts = [year.set_points[name] for year in years]
        *leading_shape, width = max(part.shape for part in parts)
        if name == "p_mw":
            values = np.tile(_with_resting_batteries(plant_mw, width), (len(years), 1, 1))
        elif leading_shape:
            # Zeros that are never written take no memory, if those of one device lie together.
            values = np.moveaxis(np.zeros((width, len(years), *leading_shape), parts[0].values.dtype), 0, -1)
        else:
            values = np.zeros((len(years), width), parts[0].values.dtype)
        for of_year, part in zip(values, parts, strict=True):
            part.write_to(of_year)
        set_points[name] = values
    return Traced(
        SetPoints(**set_points),
        np.concatenate([year.stored_mwh for year in years]),
        np.concatenate([year.cost for year in years]),
        joined_streams([year.streams for year in years]),
    )


def _with_resting_batteries(plant_mw: np.ndarray, devices: int) -> np.ndarray:
    return np.pad(plant_mw, ((0, 0), (0, devices - plant_mw.shape[1])))
