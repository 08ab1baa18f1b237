"""The convex subproblem that gives one step of the SQP. See "The subproblem" in docs/batch-engine.md.

Its unknowns z are the variables and the multipliers of the equalities. The solution is the saddle point of

    ½ zᵀ matrix z + linear·z

subject to, for every row,

    constant + gradient·z + |tail_constant + tail_gradient·z| <= 0.

The tail is complex, and only rows that are cones have one. The matrix holds the Hessian between variables, and the
coefficients of an equality between its multiplier and its variables. All lanes share the pattern, which
`solvers.opf.batch.program` works out beforehand.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import step
from solvers.simd.lanes import Row

# The cost of each unit of an elastic variable, where the controls' whole range is worth about 1.
PENALTY = 1e5


class Objective(NamedTuple):
    """The objective and the equalities."""

    matrix: Row  # [slot]
    linear: Row  # [unknown]
    elastic: np.ndarray  # [interval]: the variable that relaxes its network limits, at the price `PENALTY`


class RowPattern(NamedTuple):
    """Which variables each row has. The fixed rows come first, and then spare ones for the network's limits."""

    first: np.ndarray  # [row]: where its coefficients start
    end: np.ndarray  # [row]: where those in use end
    variable: np.ndarray  # [coefficient]
    first_pair: np.ndarray  # [row]: where its part of `pair_slot` starts
    pair_slot: np.ndarray  # the matrix slot of each pair (i, j <= i) of a row's variables, in that order
    is_cone: np.ndarray  # [row]


class Rows(NamedTuple):
    """The inequalities."""

    pattern: RowPattern
    constant: Row  # [row]
    tail_constant: Row  # [row], complex
    gradient: Row  # [coefficient]
    tail_gradient: Row  # [coefficient], complex


class BorderCliques(NamedTuple):
    """The kept variables that the network rows of each interval contain. See `solvers.opf.batch.border`."""

    start: np.ndarray  # [interval + 1]: where its part of `variable` starts
    variable: np.ndarray
    first_pair: np.ndarray  # [interval]: as in `RowPattern`


class Template(NamedTuple):
    """The numbers of the subproblem that do not depend on the network. A *place* is an index into the workspace."""

    place: np.ndarray  # of the numbers that are the same in every problem
    value: np.ndarray  # those numbers
    patch_place: np.ndarray  # of the numbers that each problem gives in its patch
    elastic: np.ndarray  # [interval]: its elastic variable
    elastic_rows: np.ndarray  # [interval]: the row that keeps that variable from being negative


@step
def write_template(template: Template, patch: Row, numbers: Row) -> None:
    """Reset the subproblem's `numbers` to those without the network, to which the linearisation then adds."""
    for item in range(len(template.place)):
        numbers[template.place[item]] = template.value[item]
    for item in range(len(template.patch_place)):
        numbers[template.patch_place[item]] = patch[item]
