"""Arrays that refuse a negative index, for kernels that run in plain Python.

numpy refuses an index beyond the end by itself, but it counts a negative one from the end. In a kernel that is a
mistake which would otherwise go unnoticed.
"""

from typing import Any

import numpy as np


class CheckedArray(np.ndarray):
    """A view of an array that raises IndexError for a negative index."""

    def __getitem__(self, index: Any) -> Any:
        _refuse_negative(index)
        return super().__getitem__(index)

    def __setitem__(self, index: Any, value: Any) -> None:
        _refuse_negative(index)
        super().__setitem__(index, value)

    def __array_wrap__(self, array: np.ndarray, context: Any = None, return_scalar: bool = False) -> Any:
        # Without this, a sum would be an array of no dimensions, which `+=` changes in place.
        return array[()] if return_scalar else array.view(CheckedArray)

    def __repr__(self) -> str:
        return repr(np.asarray(self))  # numpy's printing uses negative indices

    def __str__(self) -> str:
        return str(np.asarray(self))


def _refuse_negative(index: Any) -> None:
    for position in index if isinstance(index, tuple) else (index,):
        if isinstance(position, int | np.integer) and position < 0:
            raise IndexError(f"index {position} is negative")


def checked(argument: Any) -> Any:
    """A kernel's argument with all its arrays checked, also those in named tuples. They share the original's memory."""
    if isinstance(argument, np.ndarray):
        return argument.view(CheckedArray)
    if isinstance(argument, tuple):
        fields = [checked(field) for field in argument]
        return type(argument)(*fields) if hasattr(argument, "_fields") else tuple(fields)
    return argument
