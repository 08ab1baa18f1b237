"""Sparse symmetric systems with one pattern in all lanes, factorised without pivoting."""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import step
from solvers.simd.lanes import Row, larger


class Pattern(NamedTuple):
    """Where the lower triangle's entries lie, fill included. Column k has its diagonal at slot `start[k]`."""

    sign: np.ndarray  # [unknown]: of its pivot; 1 for a variable, -1 for the multiplier of an equality
    start: np.ndarray
    below: np.ndarray  # [slot]: its row
    update: np.ndarray  # the slots that the factorisation changes, in order


@step
def factorise(pattern: Pattern, matrix: Row, work: Row) -> None:
    """L D Lᵀ in place, with the inverse of D on the diagonal."""
    for k in range(len(pattern.sign)):
        work[k] = abs(matrix[pattern.start[k]])
    place = 0
    for k in range(len(pattern.sign)):
        top, end = pattern.start[k], pattern.start[k + 1]
        # A pivot that rounding has wiped out keeps its sign and the size of the rounding error.
        inverse = pattern.sign[k] / larger(matrix[top] * pattern.sign[k], 1e-15 * work[k] + 1e-13)
        matrix[top] = inverse
        for i in range(top + 1, end):
            scaled = matrix[i] * inverse
            for j in range(i, end):
                matrix[pattern.update[np.uint64(place)]] -= scaled * matrix[j]
                place += 1
            matrix[i] = scaled


@step
def substitute(pattern: Pattern, factors: Row, vector: Row) -> None:
    """Solve in place."""
    for k in range(len(pattern.sign)):
        value = vector[k]
        for slot in range(np.uint64(pattern.start[k] + 1), np.uint64(pattern.start[k + 1])):
            vector[pattern.below[slot]] -= factors[slot] * value
    for k in range(len(pattern.sign) - 1, -1, -1):
        value = vector[k] * factors[pattern.start[k]]
        for slot in range(pattern.start[k + 1] - 1, pattern.start[k], -1):
            value -= factors[slot] * vector[pattern.below[np.uint64(slot)]]
        vector[k] = value
