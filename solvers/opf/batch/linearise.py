"""The network around an operating point, written into the SQP's subproblem.

The import becomes linear in the set-points, and each limit of the working set becomes a row. See "The subproblem" in
docs/batch-engine.md. V, M, K and Z are those of `solvers.opf.batch.flow`.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.flow import FlowState, SweepScratch, multiply_by_transposed_impedance, patience, relaxation
from solvers.opf.batch.limit_rows import LimitRows, has_reference, limited_phasor, row_times
from solvers.opf.batch.operating_point import Controls, OperatingPoint, flow_in
from solvers.opf.batch.ports import PortArrays, gradient_at, inject, inverse_conjugate, port_flow
from solvers.opf.batch.selection import coefficient_at
from solvers.opf.batch.socp_newton import Subproblem
from solvers.simd.jit import outer_step, step
from solvers.simd.lanes import Lanes, Row, any_lane, conj, dot, larger, part, spread, sqrt, squared

_TINY_SQUARE = 1e-24  # keeps the modulus of a phasor from being zero

# A limit's adjoint is iterated while its squared change, relative to its squared size, lies between these two.
_ADJOINT_CONVERGED = 1e-9
_ADJOINT_DIVERGED = 4.0
_MAX_ADJOINT_ITERATIONS = 60


class ActiveLimit(NamedTuple):
    """A limit of the working set."""

    row: int  # of the subproblem
    interval: int
    limit: int  # of the section
    multiplier: Lanes  # of its row in the last subproblem


class _Limited(NamedTuple):
    """What a limit bounds: `value = |phasor| * factor`."""

    phasor: Lanes
    factor: Lanes  # `|r·V|` for an apparent power, one over that for an unbalance, else 1
    value: Lanes
    by_reference: Lanes  # a change d of `r·V` changes the value by `Re(by_reference d)`


@step
def linearise_import(
    ports: PortArrays, controls: Controls, point: OperatingPoint, subproblem: Subproblem, multiplier: Row
) -> None:
    """Write the import as `P + import_gradient·(z - x)` into the rows that contain it, and start the nodal prices.

    Those rows must hold their template's constant on entry. An interval's import costs its own price plus the
    multipliers of those rows, and the nodal price is that cost times `-M / conj(V)`.
    """
    roles, rows = controls.roles, subproblem.rows
    intervals, count = roles.variable.shape
    for interval in range(intervals):
        import_rows = roles.import_row[roles.import_start[interval] : roles.import_start[interval + 1]]
        import_price = point.price[interval]
        for row in import_rows:
            import_price += multiplier[row]

        flow = flow_in(point, interval)
        x = part(point.x, interval * count, count)
        scale = part(point.scale, interval * count, count)
        gradient = part(point.import_gradient, interval * count, count)
        nodal_price = part(point.nodal_price, interval * count, count)
        for control in range(count):
            by_power = gradient_at(ports, controls.connection[control], flow.voltage, flow.adjoint)
            gradient[control] = dot(by_power, scale[control])
            nodal_price[control] = -by_power * import_price

        for row in import_rows:
            rows.constant[row] += point.import_mw[interval]
            for position in range(count):
                control = subproblem.selection.control[interval, position]
                coefficient = coefficient_at(rows.pattern, row, position, roles.kept)
                rows.pattern.variable[coefficient] = roles.variable[interval, control]
                rows.gradient[coefficient] = gradient[control]
                rows.constant[row] -= gradient[control] * x[control]


@step
def _limited(limits: LimitRows, limit: int, flow: FlowState) -> _Limited:
    phasor = limited_phasor(limits, limit, flow.voltage, flow.adjustment)
    modulus = sqrt(squared(phasor) + _TINY_SQUARE)
    if not has_reference(limits, limit):
        return _Limited(phasor, spread(1.0), modulus, spread(0j))
    reference = row_times(limits, len(limits.bound) + limit, flow.voltage)
    is_power = limit < limits.first_unbalance
    factor = sqrt(squared(reference)) if is_power else 1.0 / sqrt(squared(reference))
    exponent = 1.0 if is_power else -1.0
    value = modulus * factor
    return _Limited(phasor, factor, value, conj(reference) * (exponent * value / squared(reference)))


@step
def _add_excess_by_voltage(limits: LimitRows, limit: int, limited: _Limited, flow: FlowState, by_node: Row) -> None:
    """Add the row c, for which a change of voltage dV changes a limit's excess by `Re(c·dV)`.

    With u the limited phasor `w·V`:  c = sign factor w conj(u) / |u| + by_reference r
    """
    weight_factor = limits.sign[limit] * flow.adjustment.per_bound[limits.group[limit]]
    by_phasor = conj(limited.phasor) * (weight_factor * limited.factor * limited.factor / limited.value)
    for entry in range(limits.start[limit], limits.start[limit + 1]):
        by_node[limits.column[entry]] += by_phasor * limits.weight[entry]
    for entry in range(limits.varying_start[limit], limits.varying_start[limit + 1]):
        column, partner = limits.varying_column[entry], limits.varying_partner[entry]
        weight = by_phasor * flow.adjustment.weight[entry]
        if limit < limits.first_reactive_band:
            by_node[column] += weight
        else:  # the reading of a reactive power is real, and has a voltage on each side of its weight
            by_node[column] -= 1j * conj(flow.voltage[partner]) * weight
            by_node[partner] += 1j * conj(weight * flow.voltage[column])
    if has_reference(limits, limit):
        row = len(limits.bound) + limit
        for entry in range(limits.start[row], limits.start[row + 1]):
            by_node[limits.column[entry]] += limited.by_reference * limits.weight[entry]


@outer_step
def _limit_adjoint(section: SectionArrays, limit: int, limited: _Limited, flow: FlowState, work: SweepScratch) -> Row:
    """The adjoint A of a limit, `[node]`: `A / conj(V)` is the gradient of its excess by the power fed in.

    A is the fixed point of `A = Zᵀ (c - conj(K A))`, with the c of `_add_excess_by_voltage`. It lies in `work`.
    """
    circuit, limits = section
    extent = circuit.factors.extent
    adjoint, next_adjoint, coupling = work.voltage_sum, work.adjoint_sum, work.feedback  # no sweep is under way
    for node in extent.passive:
        next_adjoint[node] = 0j
    for node in extent.nodes:
        inverse = inverse_conjugate(flow.voltage[node])
        coupling[node] = conj(flow.power[node]) * inverse * inverse
        adjoint[node] = 0j

    share = relaxation(circuit.loop_gain)
    for _iteration in range(_MAX_ADJOINT_ITERATIONS * patience(circuit.loop_gain)):
        for node in extent.nodes:
            next_adjoint[node] = -conj(coupling[node] * adjoint[node])
        for port in extent.ports:
            _, feedback = port_flow(circuit.ports, port, flow.power[port], flow.voltage, adjoint)
            inject(circuit.ports, port, next_adjoint, -feedback)
        _add_excess_by_voltage(limits, limit, limited, flow, next_adjoint)
        multiply_by_transposed_impedance(circuit, flow.adjustment.gain, next_adjoint, work.at_terminal)
        change = spread(0.0)
        size = spread(0.0)
        for node in extent.nodes:
            difference = next_adjoint[node] - adjoint[node]
            change = larger(change, squared(difference))
            size = larger(size, squared(next_adjoint[node]))
            adjoint[node] += difference * share
        if not any_lane((change > _ADJOINT_CONVERGED * size) & (change < _ADJOINT_DIVERGED * size / share**2)):
            break
    return adjoint


@step
def _phasor_per_current(limits: LimitRows, limit: int, impedance: np.ndarray) -> complex:
    """`w·Z[:, k]`: how a limit's phasor responds to a current at node k alone, at the saved positions."""
    response = 0j
    for entry in range(limits.start[limit], limits.start[limit + 1]):
        response += limits.weight[entry] * impedance[limits.column[entry]]
    return response


@step
def linearise_limit(
    section: SectionArrays, controls: Controls, point: OperatingPoint, subproblem: Subproblem, active: ActiveLimit
) -> None:
    """Write a limit's row, `excess(z) <= elastic`, and add its multiplier's part to the nodal prices.

    A voltage is linear in the set-points. A flow or an unbalance is the modulus of a phasor, which bends
    sharply where it is small, so its row is a cone:

        excess(z) = constant + gradient·z + |tail_constant + tail_gradient·z|

    The tail follows the phasor approximately. `constant` and `gradient` make up the difference, so that the row has
    the exact value and the exact gradient at the present set-points x. Optional controls are not in the tail.
    """
    limits, roles, rows, pattern = section.limits, controls.roles, subproblem.rows, subproblem.rows.pattern
    row, interval, limit, multiplier = active
    count = len(controls.node)
    flow = flow_in(point, interval)
    limited = _limited(limits, limit, flow)
    adjoint = _limit_adjoint(section, limit, limited, flow, point.work)
    is_cone = limits.first_current <= limit < limits.first_held
    tail_factor = limited.factor if is_cone else spread(0.0)
    tail = limited.phasor * tail_factor
    modulus = sqrt(squared(tail) + _TINY_SQUARE)
    tail_per_phasor = tail_factor * flow.adjustment.per_bound[limits.group[limit]]

    constant = (limited.value - limits.bound[limit]) * limits.sign[limit] - modulus
    tail_constant = tail
    for position in range(count):
        control = subproblem.selection.control[interval, position]
        item = interval * count + control
        by_power = gradient_at(section.circuit.ports, controls.connection[control], flow.voltage, adjoint)
        point.nodal_price[item] -= by_power * multiplier
        gradient = dot(by_power, point.scale[item])
        tail_gradient = spread(0j)
        if is_cone and position < roles.required:
            current = conj(point.scale[item]) * inverse_conjugate(flow.voltage[controls.node[control]])
            tail_gradient = current * _phasor_per_current(limits, limit, controls.impedance[control]) * tail_per_phasor
            gradient -= dot(tail, tail_gradient) / modulus

        coefficient = coefficient_at(pattern, row, position, roles.kept)
        pattern.variable[coefficient] = roles.variable[interval, control]
        rows.gradient[coefficient] = gradient
        rows.tail_gradient[coefficient] = tail_gradient
        constant -= gradient * point.x[item]
        tail_constant -= tail_gradient * point.x[item]

    elastic_coefficient = pattern.first[row] + roles.kept
    pattern.variable[elastic_coefficient] = controls.elastic[interval]
    rows.gradient[elastic_coefficient] = -1.0
    rows.tail_gradient[elastic_coefficient] = 0j
    rows.constant[row] = constant
    rows.tail_constant[row] = tail_constant
    pattern.is_cone[row] = is_cone
    pattern.first_pair[row] = controls.first_pair[interval]
