"""The error for bad input."""


class InputError(ValueError):
    """Bad input. The message names the file, the place in it and the cure."""
