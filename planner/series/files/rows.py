"""What a file and a pandas object have in common once their columns are found."""

import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from planner.common.text import suggest
from planner.common.units import Unit, without_unit
from planner.series.files.clock import Stamps
from planner.series.files.errors import ReadError, shown


@dataclass(frozen=True)
class Rows:
    """Stamps and values in the source's order."""

    stamps: Stamps
    values: np.ndarray  # [row, column]; NaN where there is no reading
    columns: list[str]
    units: list[Unit | None]
    place: Callable[[int], str]  # names a row in a message
    explain_repeat: Callable[[int, int], str] = lambda first, second: ""  # the cure for two rows with one time
    notes: list[str] = field(default_factory=list)


def folded(text: str) -> str:
    """The text without differences of case, spacing and underscores."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").casefold().split())


def find_column(headings: Sequence[str], wanted: str, setting: str) -> int:
    """The position of the column with this heading, this number counted from 1, or this part of a heading."""
    key, keys = folded(wanted), [folded(heading) for heading in headings]
    tests: tuple[Callable[[int], bool], ...] = (
        lambda at: headings[at] == wanted,
        lambda at: keys[at] == key,
        lambda at: folded(without_unit(headings[at])) == key,
        lambda at: str(at + 1) == key,
        lambda at: key in keys[at],
        lambda at: keys[at] == folded(without_unit(wanted)),
    )
    for test in tests:
        found = [at for at in range(len(headings)) if test(at)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ReadError(
                f"{shown(wanted)} fits {len(found)} columns: {listed(headings, found)}. Give `{setting}` more of the "
                "heading, or the number."
            )
    raise ReadError(
        f"there is no column {shown(wanted)} for `{setting}`. {suggest(wanted, (h[:60] for h in headings), 20)}"
    )


def listed(headings: Sequence[str], positions: Sequence[int]) -> str:
    """Columns for a message, each with its number."""
    return ", ".join(f"{shown(headings[at])} ({at + 1})" for at in positions[:20]) + ", ..." * (len(positions) > 20)
