"""The fault in a table or series, before it is known which file or key to blame."""

from typing import SupportsInt


class Problem(ValueError):
    """The place and the cure. A setting is written `key = value`, which the command line turns into its flag."""


def shown(cell: object) -> str:
    """A user's cell, short enough for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 gap" or "1,200 gaps"."""
    return f"{int(count):,} {noun}{'' if count == 1 else 's'}"
