"""The network around an operating point, written into the SQP's subproblem.

The import becomes linear in the set-points, and each limit of the working set becomes a row. See "The subproblem" in
docs/batch-engine.md. V, M, K and Z are those of `solvers.opf.batch.flow`.
"""

from typing import NamedTuple

from solvers.opf.batch.factors import SectionArrays
from solvers.opf.batch.limit_gradient import iterate_adjoint, limited_quantity, phasor_per_current
from solvers.opf.batch.operating_point import Controls, OperatingPoint, flow_in
from solvers.opf.batch.ports import PortArrays, gradient_at, inverse_conjugate
from solvers.opf.batch.selection import coefficient_at
from solvers.opf.batch.socp_newton import Subproblem
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Row, conj, dot, part, spread, sqrt, squared

_TINY_SQUARE = 1e-24  # keeps the modulus of a phasor from being zero
_ADJOINT_TOLERANCE = 1e-9**0.5


class ActiveLimit(NamedTuple):
    """A limit of the working set."""

    row: int  # of the subproblem
    interval: int
    limit: int  # of the section
    multiplier: Lanes  # of its row in the last subproblem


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
    limited = limited_quantity(limits, limit, flow)
    adjoint = point.work.voltage_sum  # no sweep is under way
    for node in section.circuit.factors.extent.nodes:
        adjoint[node] = 0j
    iterate_adjoint(section, limited, flow, point.work, adjoint, _ADJOINT_TOLERANCE)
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
            tail_gradient = current * phasor_per_current(limits, limit, controls.impedance[control]) * tail_per_phasor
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
