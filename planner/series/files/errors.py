"""The error of the readers, and users' text as their messages show it."""

_LONGEST_SHOWN = 60


class ReadError(ValueError):
    """A fault in a table or series, with its place and its cure. The caller adds the file or the study's key.

    The message writes a setting as `key = value`, which the command line turns into its flag.
    """


def shown(cell: object) -> str:
    """A user's cell in quotes, short enough for a message. Control characters are escaped."""
    text = str(cell)
    if len(text) > _LONGEST_SHOWN:
        text = text[: _LONGEST_SHOWN - 3] + "..."
    return repr(text)


def first_few(items: list[str], most: int) -> str:
    """Such as "a, b, c, ..."."""
    if len(items) > most:
        items = [*items[:most], "..."]
    return ", ".join(items)
