"""How messages name a network's elements."""

from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

_MOST_LISTED = 8


def texts(frame: pd.DataFrame, column: str) -> list[str]:
    """A column as text, empty where it is missing. Spreadsheets turn the name 7 into 7.0, which reads as "7"."""
    values = frame[column].tolist() if column in frame else [None] * len(frame)
    return [_text(value) for value in values]


def _text(value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def labels(net: Any, table: str, indices: Iterable[int]) -> list[str]:
    """Such as 'line 3 (Line 4-5)'."""
    names = dict(zip(net[table].index, texts(net[table], "name"), strict=True))
    return [f"{table} {index}" + f" ({names[index]})" * (names[index] not in ("", str(index))) for index in indices]


def listed(items: Sequence[str]) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def named(net: Any, table: str, chosen: Any) -> str:
    """The rows of a table that a mask chooses, for a message."""
    return listed(labels(net, table, net[table].index[chosen]))
