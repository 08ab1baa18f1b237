"""The fault in a table or series, before it is known which file or key to blame."""


class Problem(ValueError):
    """The place and the cure. A setting is written `key = value`, which the command line turns into its flag."""


def shown(cell: object) -> str:
    """A user's cell, short enough for a message."""
    text = str(cell)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")
