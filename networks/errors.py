"""The errors of this package, and the wording of other libraries' errors inside them."""

import re

_TERMINAL_CODE = re.compile(r"\x1b(\[[0-?]*[ -/]*[@-~])?")
_MOST_QUOTED_CHARACTERS = 200


class NetworkError(ValueError):
    """Names the element or line at fault and the cure. The caller adds the file."""


class DependencyError(RuntimeError):
    """A library fails for a reason that lies in the installation, and not in the user's input."""


def without_colour(text: str) -> str:
    """The text without the codes that colour a terminal. numba puts them into its errors wherever they are printed."""
    return _TERMINAL_CODE.sub("", text)


def quoted_error(error: BaseException) -> str:
    """Another library's error as one short line of plain text, such as "KeyError: 'bus'"."""
    line = " ".join(without_colour(str(error)).split())
    return f"{type(error).__name__}: {line[:_MOST_QUOTED_CHARACTERS]}"
