"""Sparse symmetric systems of equations that have the same pattern in all lanes.

The matrices are quasi-definite: positive definite in the variables, and negative definite in the multipliers of the
equalities. Such a matrix can be factorised in any order without pivoting, so all lanes take the same steps.

The casts to `np.uint64` keep indices unsigned, which spares numba the test for a negative index.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import step
from solvers.simd.lanes import Row, larger

# A pivot that rounding has wiped out keeps its sign, and gets the size of the rounding error.
RELATIVE_LEAST_PIVOT = 1e-15
_ABSOLUTE_LEAST_PIVOT = 1e-13


class Pattern(NamedTuple):
    """Where the entries of the lower triangle lie, including those that the factorisation fills in.

    A matrix is a row of *slots*, column by column. Column k has its diagonal in slot `start[k]`, and the entries below
    it in the slots up to `start[k + 1]`.
    """

    sign: np.ndarray  # [unknown]: of its pivot; 1 for a variable, -1 for the multiplier of an equality
    start: np.ndarray  # [unknown + 1]
    below: np.ndarray  # [slot]: its row of the matrix
    update: np.ndarray  # the slot that each multiplication of `factorise` changes, in their order
    first_update: np.ndarray  # [unknown]: where its column's part of `update` starts


@step
def factorise(pattern: Pattern, matrix: Row, work: Row, columns: np.ndarray) -> None:
    """Replace these columns of a `[slot]` matrix by those of `L D Lᵀ`: L below the diagonal, and 1 / D on it.

    The other columns become the Schur complement. `work` is `[unknown]`.
    """
    original_diagonal = work
    for k in columns:
        original_diagonal[k] = abs(matrix[pattern.start[k]])
    for k in columns:
        diagonal, end = pattern.start[k], pattern.start[np.uint64(k + 1)]
        least_pivot = RELATIVE_LEAST_PIVOT * original_diagonal[k] + _ABSOLUTE_LEAST_PIVOT
        inverse_pivot = pattern.sign[k] / larger(matrix[diagonal] * pattern.sign[k], least_pivot)
        matrix[diagonal] = inverse_pivot
        update = np.int64(pattern.first_update[k])
        for i in range(diagonal + 1, end):
            factor = matrix[i] * inverse_pivot
            for j in range(i, end):
                matrix[pattern.update[np.uint64(update)]] -= factor * matrix[j]
                update += 1
            matrix[i] = factor


@step
def substitute_forward(pattern: Pattern, factors: Row, vector: Row, columns: np.ndarray) -> None:
    """Replace an `[unknown]` vector b by `L⁻¹ b`, as far as these columns of L go."""
    for k in columns:
        value = vector[k]
        for slot in range(np.uint64(pattern.start[k] + 1), np.uint64(pattern.start[np.uint64(k + 1)])):
            vector[pattern.below[slot]] -= factors[slot] * value


@step
def substitute_backward(pattern: Pattern, factors: Row, vector: Row, columns: np.ndarray) -> None:
    """Replace b by the solution x of `D Lᵀ x = b`, in these columns. The later ones must hold their x already."""
    for position in range(len(columns) - 1, -1, -1):
        k = columns[np.uint64(position)]
        value = vector[k] * factors[pattern.start[k]]
        for slot in range(pattern.start[np.uint64(k + 1)] - 1, pattern.start[k], -1):
            value -= factors[slot] * vector[pattern.below[np.uint64(slot)]]
        vector[k] = value
