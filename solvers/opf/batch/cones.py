"""The algebra of the second-order cone `|tail| <= head`, where the head is real and the tail is complex.

The Jordan product does for a cone what multiplication does for a linear row. Its unit e is the point (1, 0):

    a ∘ b = (a.head b.head + Re(a.tail conj(b.tail)),  a.head b.tail + b.head a.tail)

J is the reflection that changes the sign of the tail. The scaling is Nesterov and Todd's, in the form of
Vandenberghe's notes on CVXOPT's cone solvers.
"""

from typing import NamedTuple

from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, dot, larger, spread, sqrt, squared, where

_ROUNDING = 1e-16
_ROOT_HALF = 0.5**0.5


class ConePoint(NamedTuple):
    """A point or a direction."""

    head: Lanes
    tail: Lanes


class Scaling(NamedTuple):
    """The symmetric matrix W with `W² = size² (2 w wᵀ - J)`, for a point `w = (head, tail)` of determinant 1."""

    size: Lanes
    head: Lanes
    tail: Lanes


@step
def determinant(point: ConePoint) -> Lanes:
    """`head² - |tail|²`, which is positive inside the cone. It is kept positive where rounding would make it zero."""
    return larger(point.head * point.head - squared(point.tail), _ROUNDING * point.head * point.head)


@step
def scaling_between(start: ConePoint, end: ConePoint) -> Scaling:
    """The W for which `W start = W⁻¹ end`, that is `W² start = end`. Both points lie inside the cone."""
    end_norm = sqrt(determinant(end))
    per_start_norm = 1.0 / sqrt(determinant(start))
    per_end_norm = 1.0 / end_norm
    product = (end.head * start.head + dot(end.tail, start.tail)) * per_end_norm * per_start_norm
    normaliser = 1.0 / sqrt(2.0 + 2.0 * product)
    head = (end.head * per_end_norm + start.head * per_start_norm) * normaliser
    tail = (end.tail * per_end_norm - start.tail * per_start_norm) * normaliser
    return Scaling(sqrt(end_norm * per_start_norm), head, tail)


@step
def scaled(scaling: Scaling, point: ConePoint) -> ConePoint:
    """`W point`."""
    along = dot(scaling.tail, point.tail)
    head = scaling.head * point.head + along
    tail = point.tail + scaling.tail * (point.head + along / (1.0 + scaling.head))
    return ConePoint(scaling.size * head, tail * scaling.size)


@step
def scaled_twice(scaling: Scaling, point: ConePoint) -> ConePoint:
    """`W² point`."""
    along = 2.0 * (scaling.head * point.head + dot(scaling.tail, point.tail))
    squared_size = scaling.size * scaling.size
    head = along * scaling.head - point.head
    tail = scaling.tail * along + point.tail
    return ConePoint(squared_size * head, tail * squared_size)


@step
def axis_of(scaling: Scaling, number: int) -> tuple[ConePoint, Lanes]:
    """One of the three unit eigenvectors of W, and the eigenvalue of `W⁻²` there. The smallest comes first."""
    length = sqrt(squared(scaling.tail))
    direction = where(length > _ROUNDING, scaling.tail * (1.0 / length), 1.0 + 0j)
    stretch = (scaling.head + length) * (scaling.head + length)
    inverse_weight = 1.0 / (scaling.size * scaling.size)
    if number == 0:
        return ConePoint(spread(_ROOT_HALF), direction * _ROOT_HALF), inverse_weight / stretch
    if number == 1:
        return ConePoint(spread(0.0), direction * 1j), inverse_weight
    return ConePoint(spread(_ROOT_HALF), direction * -_ROOT_HALF), inverse_weight * stretch


@step
def along(axis: ConePoint, point: ConePoint) -> Lanes:
    """The scalar product."""
    return axis.head * point.head + dot(axis.tail, point.tail)


@step
def moved(point: ConePoint, axis: ConePoint, distance: Lanes) -> ConePoint:
    """`point + distance axis`."""
    return ConePoint(point.head + axis.head * distance, point.tail + axis.tail * distance)


@step
def inverted(scaling: Scaling) -> Scaling:
    """`W⁻¹`."""
    return Scaling(1.0 / scaling.size, scaling.head, -scaling.tail)


@step
def quotient(point: ConePoint, divisor: ConePoint) -> ConePoint:
    """The u for which `divisor ∘ u = point`."""
    head = (divisor.head * point.head - dot(divisor.tail, point.tail)) / determinant(divisor)
    tail = (point.tail - divisor.tail * head) * (1.0 / divisor.head)
    return ConePoint(head, tail)


@step
def inverse_reach(point: ConePoint, move: ConePoint) -> Lanes:
    """`1 / t` for the largest t that keeps `point + t move` in the cone. It is not positive if every t does."""
    per_norm = 1.0 / sqrt(determinant(point))
    # The move in the coordinates in which the point is e.
    head = (point.head * move.head - dot(point.tail, move.tail)) * per_norm
    tail = move.tail - point.tail * (per_norm * (head + move.head) / (point.head * per_norm + 1.0))
    return (sqrt(squared(tail)) - head) * per_norm
