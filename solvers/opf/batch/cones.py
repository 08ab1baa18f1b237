"""The algebra of the second-order cone `|tail| <= head`, with a complex tail, in lanes.

The scaling is Nesterov and Todd's, in the form of Vandenberghe's notes on CVXOPT's cone solvers.
"""

from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, dot, larger, sqrt, squared

Cone = tuple[Lanes, Lanes]  # head and tail
Scaling = tuple[Lanes, Lanes, Lanes]  # W: its size, and the head and tail of a point whose determinant is 1


@step
def determinant(head: Lanes, tail: Lanes) -> Lanes:
    """Positive inside the cone; rounding is kept from making it less."""
    return larger(head * head - squared(tail), 1e-16 * head * head)


@step
def scaling_between(slack: Cone, multiplier: Cone) -> Scaling:
    """The W for which `W multiplier = W⁻¹ slack`."""
    slack_norm, per_multiplier = sqrt(determinant(*slack)), 1.0 / sqrt(determinant(*multiplier))
    per_slack = 1.0 / slack_norm
    product = (slack[0] * multiplier[0] + dot(slack[1], multiplier[1])) * per_slack * per_multiplier
    half = 1.0 / sqrt(2.0 + 2.0 * product)
    head = (slack[0] * per_slack + multiplier[0] * per_multiplier) * half
    return sqrt(slack_norm * per_multiplier), head, (slack[1] * per_slack - multiplier[1] * per_multiplier) * half


@step
def scaled(scaling: Scaling, point: Cone) -> Cone:
    """`W point`."""
    size, head, tail = scaling
    along = dot(tail, point[1])
    return size * (head * point[0] + along), (point[1] + tail * (point[0] + along / (1.0 + head))) * size


@step
def scaled_twice(scaling: Scaling, point: Cone) -> Cone:
    """`W² point`."""
    size, head, tail = scaling
    along, weight = 2.0 * (head * point[0] + dot(tail, point[1])), size * size
    return weight * (along * head - point[0]), (tail * along + point[1]) * weight


@step
def inverted(scaling: Scaling) -> Scaling:
    """`W⁻¹`."""
    return 1.0 / scaling[0], scaling[1], -scaling[2]


@step
def divided(point: Cone, by: Cone) -> Cone:
    """The inverse of the Jordan product."""
    head = (by[0] * point[0] - dot(by[1], point[1])) / determinant(*by)
    return head, (point[1] - by[1] * head) * (1.0 / by[0])


@step
def blocking(point: Cone, move: Cone) -> Lanes:
    """The inverse of the longest step that stays inside; not positive if there is no end."""
    per_norm = 1.0 / sqrt(determinant(*point))
    head = (point[0] * move[0] - dot(point[1], move[1])) * per_norm
    tail = move[1] - point[1] * (per_norm * (head + move[0]) / (point[0] * per_norm + 1.0))
    return (sqrt(squared(tail)) - head) * per_norm
