"""A section's limits as flat arrays, and their values at given voltages."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array, vstack

from networks.sections import LimitKind, Section
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Row, spread, sqrt, squared


class LimitRows(NamedTuple):
    """A section's limits, then a lower and an upper limit for each voltage that a generator holds.

    A limit bounds `value = |w·V|`, or `|w·V| |V[node]|` for apparent power, where w is its sparse row of weights. Its
    excess is `sign * (value - bound)`. The limits are sorted: voltages, currents, apparent powers, held voltages.
    """

    start: np.ndarray  # [limit + 1]: a limit's entries lie from its own start up to the next
    column: np.ndarray  # [entry]: the node whose voltage is weighted
    weight: np.ndarray  # [entry], complex
    node: np.ndarray  # [limit]
    sign: np.ndarray  # [limit]: 1 for an upper limit, -1 for a lower one
    bound: np.ndarray  # [limit]: pu of voltage, or share of a rating
    kind_start: np.ndarray  # [LimitKind + 1]: the limits of a kind lie from its own start up to the next
    first_current: int
    first_power: int
    first_held: int


def limit_rows(section: Section) -> LimitRows:
    """The limits of a section, for the kernels."""
    limits = section.limits
    held_nodes = np.tile(section.held_nodes, 2)
    held_weights = eye_array(len(section.nodes), format="csr")[held_nodes]
    held_sign = np.repeat([-1, 1], len(section.held_nodes))
    weights = csr_array(vstack([limits.weights, held_weights]))
    sign = np.where(limits.kind == LimitKind.MIN_VOLTAGE, -1, 1)
    kind_start = np.searchsorted(limits.kind, np.arange(len(LimitKind) + 1)).astype(np.int64)
    return LimitRows(
        start=weights.indptr.astype(np.uint32),
        column=weights.indices.astype(np.uint32),
        weight=weights.data.astype(complex),
        node=np.r_[limits.node, held_nodes].astype(np.uint32),
        sign=np.r_[sign, held_sign].astype(float),
        bound=np.r_[limits.bound, section.held_vm_pu, section.held_vm_pu],
        kind_start=kind_start,
        first_current=int(kind_start[LimitKind.CURRENT]),
        first_power=int(kind_start[LimitKind.POWER]),
        first_held=len(limits.kind),
    )


@step
def limited_phasor(limits: LimitRows, limit: int, voltage: Row) -> Lanes:
    """`w·V`: the voltage in pu, or the current as a share of its rating."""
    phasor = spread(0j)
    for entry in range(limits.start[limit], limits.start[limit + 1]):
        phasor += limits.weight[entry] * voltage[limits.column[entry]]
    return phasor


@step
def squared_value(limits: LimitRows, limit: int, voltage: Row) -> Lanes:
    """The square of the voltage, current or apparent power that a limit bounds."""
    if limit < limits.first_current:
        return squared(voltage[limits.node[limit]])
    squared_phasor = squared(limited_phasor(limits, limit, voltage))
    if limits.first_power <= limit < limits.first_held:
        return squared_phasor * squared(voltage[limits.node[limit]])
    return squared_phasor


@step
def limit_excess(limits: LimitRows, limit: int, voltage: Row) -> Lanes:
    """`sign * (value - bound)`, which is positive where the limit is violated."""
    return (sqrt(squared_value(limits, limit, voltage)) - limits.bound[limit]) * limits.sign[limit]


@step
def approximate_excess(limits: LimitRows, limit: int, voltage: Row) -> Lanes:
    """`sign * (value² - bound²) / (2 bound)`. It needs no square root, has the excess's sign, and equals it near 0."""
    factor = 0.5 * limits.sign[limit] / limits.bound[limit]
    return (squared_value(limits, limit, voltage) - limits.bound[limit] ** 2) * factor
