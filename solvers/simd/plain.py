"""The operations on lanes in plain Python, for `NUMBA_DISABLE_JIT=1`. They define what the compiled ones must do.

Lanes are numpy arrays of `WIDTH` values, which a debugger can show. A row knows its length and checks every index.
Results differ from the compiled ones by rounding, because numpy does not fuse a multiplication with an addition.
"""

import operator
from typing import Any

import numpy as np

from solvers.simd.memory import WIDTH


class PlainLanes(np.ndarray):
    """One value for each lane. As with any number, `a += b` makes a new value and leaves other names for `a` alone."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__
    __itruediv__: Any = np.ndarray.__truediv__
    __iand__: Any = np.ndarray.__and__
    __ior__: Any = np.ndarray.__or__


class PlainRow:
    """Lanes in memory. `values` is `[item, part, lane]`, with one part for real items and two for complex ones."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values
        self.is_complex = values.shape[1] == 2

    def __getitem__(self, index: int) -> PlainLanes:
        item = self._item(index)
        return join(item[0], item[1]) if self.is_complex else item[0].copy().view(PlainLanes)

    def __setitem__(self, index: int, value: Any) -> None:
        item = self._item(index)
        if np.iscomplexobj(value) != self.is_complex:
            raise TypeError("a real row holds only real values, and a complex row only complex ones")
        item[0] = value.real
        if self.is_complex:
            item[1] = value.imag

    def __repr__(self) -> str:
        return f"Row({np.array([self[index] for index in range(len(self.values))])})"

    def _item(self, index: int) -> np.ndarray:
        if not 0 <= operator.index(index) < len(self.values):
            raise IndexError(f"index {index} is outside a row of {len(self.values)} items")
        return self.values[index]


def spread(number: Any) -> PlainLanes:
    """A plain number in every lane."""
    return np.full(WIDTH, number, dtype=complex if isinstance(number, complex) else float).view(PlainLanes)


def lane(a: PlainLanes, index: int) -> float:
    """One lane of a real number."""
    return a[_lane_index(index)]


def _lane_index(index: int) -> int:
    if not 0 <= index < WIDTH:
        raise IndexError(f"there is no lane {index}")
    return index


def sqrt(a: PlainLanes) -> Any:
    """The square root of a real number."""
    return np.sqrt(a)


def larger(a: Any, b: Any) -> PlainLanes:
    """The maximum; `b` if either is NaN."""
    return where(a > b, a, b)


def smaller(a: Any, b: Any) -> PlainLanes:
    """The minimum; `b` if either is NaN."""
    return where(a < b, a, b)


def join(a: Any, b: Any) -> PlainLanes:
    """The complex number `a + jb`."""
    result = np.empty(WIDTH, dtype=complex)
    result.real = a
    result.imag = b
    return result.view(PlainLanes)


def real(a: PlainLanes) -> Any:
    """The real part."""
    return a.real


def imag(a: PlainLanes) -> Any:
    """The imaginary part."""
    return a.imag


def conj(a: PlainLanes) -> Any:
    """The complex conjugate."""
    return a.conjugate()


def dot(a: PlainLanes, b: PlainLanes) -> Any:
    """The real part of `a * conj(b)`: the scalar product of two complex numbers as points of the plane."""
    return a.real * b.real + a.imag * b.imag


def squared(a: PlainLanes) -> Any:
    """The squared modulus of a complex number."""
    return dot(a, a)


def all_lanes() -> PlainLanes:
    """The mask that is true everywhere."""
    return np.ones(WIDTH, dtype=bool).view(PlainLanes)


def no_lanes() -> PlainLanes:
    """The mask that is false everywhere."""
    return np.zeros(WIDTH, dtype=bool).view(PlainLanes)


def only_lane(index: int) -> PlainLanes:
    """The mask that is true in one lane."""
    return (np.arange(WIDTH) == _lane_index(index)).view(PlainLanes)


def any_lane(mask: PlainLanes) -> bool:
    """Whether the mask is true anywhere."""
    return bool(mask.any())


def where(mask: PlainLanes, a: Any, b: Any) -> PlainLanes:
    """`a` in the lanes where the mask is true, and `b` in the others. Both are real, or both are complex."""
    chosen = np.where(mask, a, b)
    return (chosen if chosen.dtype.kind in "fc" else chosen.astype(float)).view(PlainLanes)


def reals(array: np.ndarray) -> PlainRow:
    """A whole array, whose last axis is the lanes, as a row of real items. Writing to the row changes the array."""
    return _row(array, parts=1)


def complexes(array: np.ndarray) -> PlainRow:
    """A whole array as a row of complex items."""
    return _row(array, parts=2)


def _row(array: np.ndarray, parts: int) -> PlainRow:
    if array.dtype != np.float64 or not array.flags.c_contiguous:
        raise TypeError("a row needs a contiguous array of float64")
    return PlainRow(np.asarray(array).reshape(array.size // (parts * WIDTH), parts, WIDTH))


def part(row: PlainRow, start: int, count: int) -> PlainRow:
    """The `count` items of a row from `start` on, as a row of their own."""
    if not 0 <= start <= start + count <= len(row.values):
        raise IndexError(f"{count} items from {start} on do not fit in a row of {len(row.values)} items")
    return PlainRow(row.values[start : start + count])


def take_reals(memory: PlainRow, count: int) -> tuple[PlainRow, PlainRow]:
    """Carve a row of `count` real items off the front of a real row. Returns that row and the rest."""
    return part(memory, 0, count), part(memory, count, len(memory.values) - count)


def take_complexes(memory: PlainRow, count: int) -> tuple[PlainRow, PlainRow]:
    """Carve a row of `count` complex items, each as large as two real ones, off the front of a real row."""
    taken, rest = take_reals(memory, 2 * count)
    return complexes(taken.values), rest
