"""The objective of the SQP's subproblem. See "The subproblem" and "Many plants" in docs/batch-engine.md."""

import numpy as np

from solvers.opf.batch.operating_point import Controls, OperatingPoint, flow_in
from solvers.opf.batch.socp_newton import Subproblem
from solvers.opf.batch.subproblem import Objective
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, dot, imag, join, larger, part, real, spread, sqrt, squared

_LEAST_PRICE = 1e-3  # of the largest; it keeps the Hessian positive definite at zero and negative prices
_TINY = 1e-300  # keeps a divisor from being zero


@step
def write_import_cost(controls: Controls, point: OperatingPoint, objective: Objective) -> None:
    """Add `price import_gradient·z` for each interval to the objective."""
    intervals, count = controls.roles.variable.shape
    for interval in range(intervals):
        for control in range(count):
            cost = point.price[interval] * point.import_gradient[interval * count + control]
            objective.linear[controls.roles.variable[interval, control]] += cost


@step
def write_hessian(controls: Controls, point: OperatingPoint, subproblem: Subproblem, damping: Lanes) -> None:
    """Add `½ (z - x)ᵀ H (z - x)` for each interval to the objective.

    H stands in for the Hessian of the Lagrangian. The losses between two controls grow with the impedance that they
    share, and are priced at the geometric mean of their nodal prices:

        H[i, j] = (Re r[i] Re r[j] Re loss_hessian[i, j] + Im r[i] Im r[j] Im loss_hessian[i, j]) scale[i]·scale[j]
        r = sqrt(damping) / |V| * (sqrt(active nodal price) + j sqrt(reactive nodal price))

    The dot is that of two points of the plane, so H is zero between an active and a reactive control. Negative prices
    are left out, so that H is always convex. The nodal prices must be complete, so all limits are linearised first.
    """
    intervals, count = controls.roles.variable.shape
    least_price = _LEAST_PRICE * point.price[intervals]
    for interval in range(intervals):
        voltage = flow_in(point, interval).voltage
        for control in subproblem.selection.control[interval, : subproblem.selection.controls_in_use[interval]]:
            item = interval * count + control
            size = sqrt(damping / squared(voltage[controls.node[control]]))
            active_price = larger(real(point.nodal_price[item]), least_price)
            reactive_price = larger(imag(point.nodal_price[item]), 0.0)
            point.loss_weight[item] = join(sqrt(active_price), sqrt(reactive_price)) * size
        _write_kept(controls, point, subproblem, interval)
        _write_eliminated(controls, point, subproblem, interval)


@step
def _write_kept(controls: Controls, point: OperatingPoint, subproblem: Subproblem, interval: int) -> None:
    roles, objective, count = controls.roles, subproblem.objective, len(controls.node)
    variable = roles.variable[interval]
    x = part(point.x, interval * count, count)
    scale = part(point.scale, interval * count, count)
    weight = part(point.loss_weight, interval * count, count)
    pair = np.int64(controls.first_pair[interval])
    for position in range(roles.kept):
        for other_position in range(position + 1):
            i, j = roles.control[position], roles.control[other_position]
            shared = controls.losses.among_kept[position, other_position]
            active_part = real(weight[i]) * real(weight[j]) * shared.real
            reactive_part = imag(weight[i]) * imag(weight[j]) * shared.imag
            entry = (active_part + reactive_part) * dot(scale[i], scale[j])
            objective.matrix[subproblem.rows.pattern.pair_slot[pair]] = entry
            objective.linear[variable[i]] -= entry * x[j]
            if other_position < position:
                objective.linear[variable[j]] -= entry * x[i]
            pair += 1


@step
def _write_eliminated(controls: Controls, point: OperatingPoint, subproblem: Subproblem, interval: int) -> None:
    """Each eliminated control's own losses, and the links to the tree, whose conductances are in the template."""
    selection, objective, losses, tree = subproblem.selection, subproblem.objective, controls.losses, controls.tree
    first_item = interval * len(controls.node)
    for control in selection.control[interval, controls.roles.kept : selection.controls_in_use[interval]]:
        variable = controls.roles.variable[interval, control]
        entry = losses.own_resistance[control] * _squared_weight(controls, point, first_item, control)
        objective.matrix[subproblem.pattern.start[variable]] = entry
        objective.linear[variable] -= entry * point.x[first_item + control]
    for link in range(len(tree.link_control)):
        control = tree.link_control[link]
        entry = losses.link_share[link] * sqrt(_squared_weight(controls, point, first_item, control))
        objective.matrix[tree.link_slot[interval, link]] = entry
        objective.linear[tree.unknown[interval, tree.link_branch[link]]] -= entry * point.x[first_item + control]


@step
def _squared_weight(controls: Controls, point: OperatingPoint, first_item: int, control: int) -> Lanes:
    """What multiplies a resistance in `H[i, i]`. The reactance is taken to be in proportion to the resistance."""
    weight = point.loss_weight[first_item + control]
    reactive_part = imag(weight) * imag(weight) * controls.losses.reactance_ratio[control]
    return (real(weight) * real(weight) + reactive_part) * squared(point.scale[first_item + control])


@step
def measure_step(controls: Controls, point: OperatingPoint, subproblem: Subproblem) -> tuple[Lanes, Lanes]:
    """The last step's second-order cost, and the share of the step before that it repeats, as measured by H."""
    roles, selection, matrix = controls.roles, subproblem.selection, subproblem.objective.matrix
    intervals, count = roles.variable.shape
    products = spread(0.0), spread(0.0), spread(0.0)
    for interval in range(intervals):
        first = interval * count
        pair = np.int64(controls.first_pair[interval])
        for position in range(roles.kept):
            for other_position in range(position + 1):
                entry = matrix[subproblem.rows.pattern.pair_slot[pair]] * (1.0 if other_position == position else 2.0)
                one, other = first + roles.control[position], first + roles.control[other_position]
                products = _plus(products, entry, _both_steps(point, one), _both_steps(point, other))
                pair += 1
        for control in selection.control[interval, roles.kept : selection.controls_in_use[interval]]:
            steps = _both_steps(point, first + control)
            diagonal = subproblem.pattern.start[roles.variable[interval, control]]
            products = _plus(products, matrix[diagonal], steps, steps)

        tree, flow = controls.tree, point.branch_flow
        for branch in range(len(tree.parent)):
            flow[branch] = 0j
        for link in range(len(tree.link_control)):
            steps = _both_steps(point, first + tree.link_control[link])
            flow[tree.link_branch[link]] += steps * matrix[tree.link_slot[interval, link]]
        for branch in range(len(tree.parent)):
            products = _plus(products, spread(tree.resistance[branch]), flow[branch], flow[branch])
            if tree.parent[branch] >= 0:
                flow[tree.parent[branch]] += flow[branch]
    of_last, of_both, of_previous = products
    return 0.5 * of_last, of_both / (of_previous + _TINY)


@step
def _both_steps(point: OperatingPoint, item: int) -> Lanes:
    """`last step + j step before` of one set-point."""
    return join(point.step[item], point.previous_step[item])


@step
def _plus(products: tuple[Lanes, Lanes, Lanes], entry: Lanes, one: Lanes, other: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Add one entry of H to `aᵀ H a`, `aᵀ H b` and `bᵀ H b`, where `one` and `other` are items of `a + jb`."""
    mixed = 0.5 * (real(one) * imag(other) + imag(one) * real(other))
    return (
        products[0] + entry * real(one) * real(other),
        products[1] + entry * mixed,
        products[2] + entry * imag(one) * imag(other),
    )
