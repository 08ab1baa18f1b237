"""A record that is ranked but not yet complete. Figures can be drawn from it while the rest is worked out."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from planner.results.record import Record

_COMPLETED_LATER = ("audit", "findings", "finding_topics", "warnings", "notes", "details")


class NotYetKnown(Exception):
    """Something was asked of a draft that only the complete record can tell."""


def draft_of(ranked: Record, tables: Mapping[str, pd.DataFrame]) -> Record:
    """The record with these further tables, which must be final. The costs are left out, as they are large.

    Asking for anything that it lacks, or whether it lacks it, raises `NotYetKnown`. So whatever can be drawn from a
    draft is what the complete record would give.
    """
    unknown: Any = _KnownSoFar({})
    known_tables: Any = _KnownSoFar({**ranked.tables, **tables})
    summary = ranked.summary | dict.fromkeys(_COMPLETED_LATER, unknown)
    return Record(unknown, ranked.ranking, summary, known_tables, unknown)


class _KnownSoFar(Mapping[str, Any]):
    def __init__(self, known: Mapping[str, Any]) -> None:
        self._known = known

    def __getitem__(self, name: str) -> Any:
        if name not in self._known:
            raise NotYetKnown(name)
        return self._known[name]

    def __iter__(self) -> Iterator[str]:
        raise NotYetKnown

    def __len__(self) -> int:
        raise NotYetKnown
