"""The network around an operating point, written into the SQP's subproblem.

The import becomes linear in the set-points, with a Hessian for the losses. Each limit of the working set becomes a
row. See "The subproblem" in docs/batch-engine.md. V, M, K and Z are those of `solvers.opf.batch.flow`.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.flow import FlowState, SweepScratch, inverse_conjugate, multiply_by_transposed_impedance
from solvers.opf.batch.limit_rows import LimitRows, limit_excess, limited_phasor
from solvers.opf.batch.operating_point import Controls, OperatingPoint, flow_in
from solvers.opf.batch.subproblem import Objective, Rows
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Row, any_lane, conj, dot, imag, join, larger, part, real, spread, sqrt, squared

_LEAST_PRICE = 1e-3  # of the largest; it keeps the Hessian positive definite at zero and negative prices
_TINY_SQUARE = 1e-24  # keeps the modulus of a phasor from being zero

# A limit's adjoint is iterated while its squared change, relative to its squared size, lies between these two.
_ADJOINT_CONVERGED = 1e-11
_ADJOINT_DIVERGED = 4.0
_MAX_ADJOINT_ITERATIONS = 60


class ActiveLimit(NamedTuple):
    """A limit of the working set."""

    row: int  # of the subproblem
    interval: int
    limit: int  # of the section
    multiplier: Lanes  # of its row in the last subproblem


@step
def _along(axis: complex, gradient: Lanes) -> Lanes:
    """Of a gradient `d/dp + j d/dq`, the part by the power that a control with this axis moves."""
    return real(gradient) * axis.real + imag(gradient) * axis.imag


@step
def linearise_import(controls: Controls, point: OperatingPoint, rows: Rows, multiplier: Row) -> None:
    """Write the import as `P + import_gradient·(z - x)` into the rows that contain it, and start the nodal prices.

    Those rows must hold their template's constant on entry. An interval's import costs its own price plus the
    multipliers of those rows, and the nodal price is that cost times `-M / conj(V)`.
    """
    intervals, count = controls.variable.shape
    index = 0
    for interval in range(intervals):
        first_index = index
        import_price = point.price[interval]
        while index < len(controls.import_row) and controls.import_interval[index] == interval:
            import_price += multiplier[controls.import_row[index]]
            index += 1

        flow = flow_in(point, interval)
        x = part(point.x, interval * count, count)
        scale = part(point.scale, interval * count, count)
        gradient = part(point.import_gradient, interval * count, count)
        nodal_price = part(point.nodal_price, interval * count, count)
        for control in range(count):
            node = controls.node[control]
            by_power = flow.adjoint[node] * inverse_conjugate(flow.voltage[node])
            gradient[control] = _along(controls.axis[control], by_power) * scale[control]
            nodal_price[control] = -by_power * import_price

        for each in range(first_index, index):
            row = controls.import_row[each]
            rows.constant[row] += point.import_mw[interval]
            for control in range(count):
                rows.gradient[rows.pattern.first[row] + control] = gradient[control]
                rows.constant[row] -= gradient[control] * x[control]


@step
def _limit_adjoint(section: SectionArrays, limit: int, flow: FlowState, work: SweepScratch) -> Row:
    """The adjoint A of a limit, `[node]`: `A / conj(V)` is the gradient of its excess by the power fed in.

    A change of voltage dV changes the excess by `Re(c·dV)`, and A is the fixed point of `A = Zᵀ (c - conj(K A))`.
    With u the limited phasor `w·V`, c is `sign w conj(u) / |u|` for a voltage or a current. For an apparent power it is
    that times `|V[node]|`, plus `|u| conj(V[node]) / |V[node]|` at its node. The result lies in `work`.
    """
    factors, limits = section
    nodes = len(factors.inverse_pivot)
    adjoint, next_adjoint, coupling = work  # borrowed, as no sweep is under way
    phasor = limited_phasor(limits, limit, flow.voltage)
    end_voltage = flow.voltage[limits.node[limit]]
    is_power = limits.first_power <= limit < limits.first_held
    factor = sqrt(squared(end_voltage)) if is_power else spread(limits.sign[limit])
    factor_per_modulus = factor / sqrt(squared(phasor) + _TINY_SQUARE)
    by_phasor = conj(phasor) * factor_per_modulus
    for node in range(nodes):
        inverse = inverse_conjugate(flow.voltage[node])
        coupling[node] = conj(flow.power[node]) * inverse * inverse
        adjoint[node] = 0j

    for _ in range(_MAX_ADJOINT_ITERATIONS):
        for node in range(nodes):
            next_adjoint[node] = -conj(coupling[node] * adjoint[node])
        for entry in range(limits.start[limit], limits.start[limit + 1]):
            next_adjoint[limits.column[entry]] += by_phasor * limits.weight[entry]
        if is_power:
            next_adjoint[limits.node[limit]] += conj(end_voltage) / factor_per_modulus
        multiply_by_transposed_impedance(factors, next_adjoint)
        change = spread(0.0)
        size = spread(0.0)
        for node in range(nodes):
            change = larger(change, squared(next_adjoint[node] - adjoint[node]))
            size = larger(size, squared(next_adjoint[node]))
            adjoint[node] = next_adjoint[node]
        if not any_lane((change > _ADJOINT_CONVERGED * size) & (change < _ADJOINT_DIVERGED * size)):
            break
    return adjoint


@step
def _tail_factor(limits: LimitRows, limit: int, voltage: Row) -> Lanes:
    """What turns a limit's phasor into the tail of its row. A limit on a voltage has no tail."""
    if limits.first_current <= limit < limits.first_power:
        return spread(1.0)
    if limits.first_power <= limit < limits.first_held:
        return sqrt(squared(voltage[limits.node[limit]]))
    return spread(0.0)


@step
def _phasor_per_current(limits: LimitRows, limit: int, impedance: np.ndarray) -> complex:
    """`w·Z[:, k]`: how a limit's phasor responds to a current at node k, if all other currents stay the same."""
    response = 0j
    for entry in range(limits.start[limit], limits.start[limit + 1]):
        response += limits.weight[entry] * impedance[limits.column[entry]]
    return response


@step
def linearise_limit(
    section: SectionArrays, controls: Controls, point: OperatingPoint, rows: Rows, active: ActiveLimit
) -> None:
    """Write a limit's row, `excess(z) <= elastic`, and add its multiplier's part to the nodal prices.

    A voltage is linear in the set-points. A current or an apparent power is the modulus of a phasor, which bends
    sharply where the flow is small, so its row is a cone:

        excess(z) = constant + gradient·z + |tail_constant + tail_gradient·z|

    The tail follows the phasor approximately. `constant` and `gradient` make up the difference, so that the row has
    the exact value and the exact gradient at the present set-points x.
    """
    limits, pattern = section.limits, rows.pattern
    row, interval, limit, multiplier = active
    count = len(controls.node)
    flow = flow_in(point, interval)
    adjoint = _limit_adjoint(section, limit, flow, point.work)
    tail_factor = _tail_factor(limits, limit, flow.voltage)
    tail = limited_phasor(limits, limit, flow.voltage) * tail_factor
    modulus = sqrt(squared(tail) + _TINY_SQUARE)

    constant = limit_excess(limits, limit, flow.voltage) - modulus
    tail_constant = tail
    for control in range(count):
        item = interval * count + control
        node, axis, scale = controls.node[control], controls.axis[control], point.scale[item]
        inverse = inverse_conjugate(flow.voltage[node])
        by_power = adjoint[node] * inverse
        point.nodal_price[item] -= by_power * multiplier
        response = _phasor_per_current(limits, limit, controls.impedance[control])
        tail_gradient = inverse * (response * axis.conjugate()) * (tail_factor * scale)
        gradient = _along(axis, by_power) * scale - dot(tail, tail_gradient) / modulus

        coefficient = pattern.first[row] + control
        pattern.variable[coefficient] = controls.variable[interval, control]
        rows.gradient[coefficient] = gradient
        rows.tail_gradient[coefficient] = tail_gradient
        constant -= gradient * point.x[item]
        tail_constant -= tail_gradient * point.x[item]

    elastic_coefficient = pattern.first[row] + count
    pattern.variable[elastic_coefficient] = controls.elastic[interval]
    rows.gradient[elastic_coefficient] = -1.0
    rows.tail_gradient[elastic_coefficient] = 0j
    rows.constant[row] = constant
    rows.tail_constant[row] = tail_constant
    pattern.is_cone[row] = limits.first_current <= limit < limits.first_held
    pattern.first_pair[row] = controls.first_pair[interval]


@step
def write_objective(
    controls: Controls, point: OperatingPoint, objective: Objective, pair_slot: np.ndarray, damping: Lanes
) -> None:
    """Add `price import_gradient·z + ½ (z - x)ᵀ H (z - x)` for each interval to the objective.

    H stands in for the Hessian of the Lagrangian. The losses between two controls grow with the impedance that they
    share, and are priced at the geometric mean of their nodal prices:

        H[i, j] = Re r[i] Re r[j] Re loss_hessian[i, j] + Im r[i] Im r[j] Im loss_hessian[i, j]
        r = scale sqrt(damping) / |V| * (sqrt(active nodal price) + j sqrt(reactive nodal price))

    Between an active and a reactive control it is zero. Negative prices are left out, so that H is always convex.
    The nodal prices must be complete, so all limits are linearised first.
    """
    intervals, count = controls.variable.shape
    largest_price = point.price[intervals]
    for interval in range(intervals):
        voltage = flow_in(point, interval).voltage
        variable = controls.variable[interval]
        x = part(point.x, interval * count, count)
        weight = part(point.loss_weight, interval * count, count)
        pair = np.int64(controls.first_pair[interval])
        for i in range(count):
            item = interval * count + i
            size = point.scale[item] * sqrt(damping / squared(voltage[controls.node[i]]))
            active_price = larger(real(point.nodal_price[item]), _LEAST_PRICE * largest_price)
            reactive_price = larger(imag(point.nodal_price[item]), 0.0)
            weight[i] = join(sqrt(active_price), sqrt(reactive_price)) * size
            objective.linear[variable[i]] += point.price[interval] * point.import_gradient[item]
            for j in range(i + 1):
                shared = controls.loss_hessian[i, j] if controls.axis[i] == controls.axis[j] else 0j
                active_part = real(weight[i]) * real(weight[j]) * shared.real
                reactive_part = imag(weight[i]) * imag(weight[j]) * shared.imag
                entry = active_part + reactive_part
                objective.matrix[pair_slot[pair]] = entry
                objective.linear[variable[i]] -= entry * x[j]
                if j < i:
                    objective.linear[variable[j]] -= entry * x[i]
                pair += 1


@step
def half_hessian_product(controls: Controls, objective: Objective, pair_slot: np.ndarray, a: Row, b: Row) -> Lanes:
    """`½ aᵀ H b` for two steps in the set-points, `[interval, control]`, with the H of `write_objective`."""
    intervals, count = controls.variable.shape
    total = spread(0.0)
    for interval in range(intervals):
        first = interval * count
        pair = np.int64(controls.first_pair[interval])
        for i in range(count):
            for j in range(i + 1):
                both_orders = a[first + i] * b[first + j] + a[first + j] * b[first + i]
                weight = 0.25 if i == j else 0.5  # on the diagonal, the two orders are the same term
                total += objective.matrix[pair_slot[pair]] * both_orders * weight
                pair += 1
    return total
