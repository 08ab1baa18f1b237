"""Years that are operated apart, joined again: single years of the same assets, or runs of years with other assets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from solvers.opf.problem.case import SetPoints, YearlyOperation
from solvers.opf.problem.perspective import OperatingStream, Streams


def joined_years(operations: Sequence[YearlyOperation], years: int) -> YearlyOperation:
    """The operation of `years` years, from those of its first years. The rest count as not solved."""
    violations = [each.violation._replace(year=year) for year, each in enumerate(operations) if each.violation]
    fields: dict[str, Any] = {
        "violation": violations[0] if violations else None,
        "by_ipopt": sum(each.by_ipopt for each in operations),
    }
    for name in YearlyOperation._fields:
        if name not in fields:
            year_axis = 1 if name == "drawn_h" else 0
            fields[name] = _joined([getattr(each, name) for each in operations], years, year_axis)
    return YearlyOperation(**fields)


def joined_streams(parts: Sequence[Streams | None]) -> Streams:
    """The streams of runs of years, one after the other. A run that lacks a stream has none of it."""
    known = [part for part in parts if part is not None]
    lengths = [len(next(iter(part.values()))) for part in known]
    return {
        stream: np.concatenate([part.get(stream, np.zeros(years)) for part, years in zip(known, lengths, strict=True)])
        for stream in OperatingStream
        if any(stream in part for part in known)
    }


class JoinedSetPoints:
    """Gathers the set-points of runs of years as they come, since a calendar with many plants is too large to copy.

    Zeros fill the last axis, as network states differ in relays or contracts.
    """

    def __init__(self, years: int) -> None:
        self._years = years
        self._next_year = 0
        self._arrays: list[np.ndarray] = []

    def add(self, part: SetPoints) -> None:
        """Enter the years that follow those entered so far."""
        if not self._arrays:
            self._arrays = [np.zeros((self._years, *values.shape[1:]), values.dtype) for values in part]
        years = slice(self._next_year, self._next_year + len(part.feasible))
        self._next_year = years.stop
        for field, values in enumerate(part):
            joined, width = self._arrays[field], values.shape[-1]
            if width > joined.shape[-1]:
                joined = np.pad(joined, [(0, 0)] * (joined.ndim - 1) + [(0, width - joined.shape[-1])])
            joined = self._arrays[field] = joined.astype(np.result_type(joined, values), copy=False)
            if values.any():  # zeros that are never written take no memory
                joined[years, ..., :width] = values

    @property
    def set_points(self) -> SetPoints:
        """Of all years."""
        return SetPoints(*self._arrays)


def _joined(parts: Sequence[Any], years: int, year_axis: int) -> Any:
    """Arrays, or tables of arrays, one after the other. A part that is None counts as zero."""
    example = next((part for part in parts if part is not None), None)
    if example is None:
        return None
    if isinstance(example, dict):
        keys = dict.fromkeys(key for part in parts for key in part or ())
        return {key: _joined([(part or {}).get(key) for part in parts], years, year_axis) for key in keys}
    if isinstance(example, tuple):
        return type(example)(*(_joined(field, years, year_axis) for field in zip(*parts, strict=True)))
    arrays = [np.zeros_like(example) if part is None else part for part in parts]
    arrays += [np.full(example.shape, np.nan)] * (years - len(parts))
    return np.concatenate(arrays, axis=year_axis)
