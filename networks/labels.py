"""How messages name a network's elements."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

_MOST_LISTED = 8


def texts(frame: pd.DataFrame, column: str) -> list[str]:
    """A column as text, empty where it is missing. Spreadsheets turn the name 7 into 7.0, which reads as "7"."""
    if column not in frame:
        return [""] * len(frame)
    return [_text(value) for value in frame[column].tolist()]


def _text(value: Any) -> str:
    if pd.isna(value) is True:  # of a list, `isna` gives an array
        return ""
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value).strip()


def labels(net: Any, table: str, indices: Iterable[int]) -> list[str]:
    """A label for each element, such as 'line 3 (Line 4-5)', or 'line 3' where its name adds nothing."""
    name_of = dict(zip(net[table].index, texts(net[table], "name"), strict=True))
    return [
        f"{table} {index}" if name_of[index] in ("", str(index)) else f"{table} {index} ({name_of[index]})"
        for index in indices
    ]


def listed(items: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    first = ", ".join(items[:_MOST_LISTED])
    return f"{first} and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else first


def listed_once(items: Iterable[str]) -> str:
    """As `listed`, without repeats."""
    return listed(list(dict.fromkeys(items)))


def named(net: Any, table: str, is_chosen: Any) -> str:
    """The rows of a table that a mask chooses, for a message."""
    return listed(labels(net, table, net[table].index[is_chosen]))
