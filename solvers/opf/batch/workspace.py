"""The SQP's scratch: one aligned block of lanes, and the named rows that lie in it."""

from itertools import accumulate
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.linearise import Point
from solvers.opf.batch.socp import Iterate, Parts, Rows
from solvers.simd.jit import step
from solvers.simd.lanes import Row, after, complexes, reals


class Places(NamedTuple):
    """Where each part starts, in real lanes. Those before `z` are filled from the template."""

    linear: int
    matrix: int
    constant: int
    offset: int
    slope: int
    bend: int
    z: int  # then the residual and the move
    newton: int
    heads: int  # seven numbers for each row
    tails: int  # five complex numbers for each row
    x: int  # then the anchor, the stride and the import's slope
    nodal_price: int
    import_mw: int  # then the expected import
    power: int  # then the voltage and the adjoint
    work: int
    end: int


class RowPattern(NamedTuple):
    """The first five fields of `Rows`."""

    first: np.ndarray
    variable: np.ndarray
    first_pair: np.ndarray
    pair_slot: np.ndarray
    curved: np.ndarray


def places_for(
    unknowns: int, slots: int, rows: int, coefficients: int, controls: int, intervals: int, nodes: int
) -> Places:
    """The places for a program of this size; `controls` counts those of all intervals."""
    template = (unknowns, slots, rows, 2 * rows, coefficients, 2 * coefficients)
    solver = (3 * unknowns, slots, 7 * rows, 10 * rows)
    point = (4 * controls, 2 * controls, 2 * intervals, 6 * intervals * nodes, 6 * nodes)
    return Places(*accumulate((*template, *solver, *point), initial=0))


@step
def rows_in(room: np.ndarray, at: Places, pattern: RowPattern) -> Rows:
    """The inequalities."""
    return Rows(
        pattern.first,
        pattern.variable,
        pattern.first_pair,
        pattern.pair_slot,
        pattern.curved,
        reals(room, at.constant),
        complexes(room, at.offset),
        reals(room, at.slope),
        complexes(room, at.bend),
    )


@step
def _parts(heads: Row, tails: Row, start: int) -> Parts:
    return Parts(after(heads, start), after(tails, start))


@step
def iterate_in(room: np.ndarray, at: Places) -> Iterate:
    """The interior-point method's state."""
    unknowns, rows = at.matrix - at.linear, at.offset - at.constant
    z, heads, tails = reals(room, at.z), reals(room, at.heads), complexes(room, at.tails)
    return Iterate(
        z=z,
        residual=after(z, unknowns),
        move=after(z, 2 * unknowns),
        newton=reals(room, at.newton),
        slack=_parts(heads, tails, 0),
        multiplier=_parts(heads, tails, rows),
        slack_move=_parts(heads, tails, 2 * rows),
        multiplier_move=_parts(heads, tails, 3 * rows),
        turn=_parts(heads, tails, 4 * rows),
        weight=after(heads, 5 * rows),
        gap=after(heads, 6 * rows),
    )


@step
def point_in(room: np.ndarray, at: Places, scale: Row, price: Row) -> Point:
    """The set-point and the network's state."""
    controls, intervals, states = (
        (at.nodal_price - at.x) // 4,
        (at.power - at.import_mw) // 2,
        (at.work - at.power) // 6,
    )
    x, import_mw, power = reals(room, at.x), reals(room, at.import_mw), complexes(room, at.power)
    return Point(
        x=x,
        anchor=after(x, controls),
        stride=after(x, 2 * controls),
        scale=scale,
        price=price,
        import_mw=import_mw,
        expected_import_mw=after(import_mw, intervals),
        power=power,
        voltage=after(power, states),
        adjoint=after(power, 2 * states),
        import_slope=after(x, 3 * controls),
        nodal_price=complexes(room, at.nodal_price),
        work=complexes(room, at.work),
    )
