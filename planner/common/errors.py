"""The error for bad input."""

from networks.errors import without_colour


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cure."""

    def __str__(self) -> str:
        # A message may quote a library's error or a cell of a file, and either can hold a terminal's codes.
        return without_colour(super().__str__())
