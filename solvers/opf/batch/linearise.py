"""The network around a set-point, as the convex model that one step of the SQP minimises."""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import Factors, LimitRows
from solvers.opf.batch.flow import limit_excess, limited_phasor, over_conjugate, solve_transposed
from solvers.opf.batch.socp import Quadratic, Rows
from solvers.simd.jit import step
from solvers.simd.lanes import Lanes, Row, after, any_lane, conj, dot, imag, join, larger, real, spread, sqrt, squared

_LEAST_PRICE = 1e-3  # of the largest; keeps the model strictly convex at zero and negative prices


class Controls(NamedTuple):
    """The variables that act on the network: each feeds `turn * scale * x` into its node."""

    node: np.ndarray  # [control]
    turn: np.ndarray  # 1 for active power, j for reactive
    retreat: np.ndarray  # a value at which a power flow is likely to exist
    impedance: np.ndarray  # [control, node]
    curvature: np.ndarray  # [control, control]: of the complex losses
    variable: np.ndarray  # [interval, control]
    elastic: np.ndarray  # [interval]: its variable
    first_pair: np.ndarray  # [interval]: as in `Rows`, for its controls and then its elastic variable
    import_row: np.ndarray  # rows to which an interval's import is added; they begin with its controls
    import_interval: np.ndarray


class Point(NamedTuple):
    """A set-point and the state of the network there."""

    x: Row  # [interval, control]
    anchor: Row  # the set-point before
    stride: Row  # the step from there
    scale: Row  # MW or Mvar at x = 1
    price: Row  # [interval]: weight of the import in the objective; then the largest
    import_mw: Row
    expected_import_mw: Row  # to first order, from the set-point before
    power: Row  # [interval, node]
    voltage: Row
    adjoint: Row
    import_slope: Row  # [interval, control]
    nodal_price: Row  # [interval, control]: what active (real part) and reactive load cost there, limits included
    work: Row  # [3, node]


@step
def _along(controls: Controls, control: int, derivative: Lanes) -> Lanes:
    """The part of a complex derivative that a control moves."""
    return real(derivative) * controls.turn[control].real + imag(derivative) * controls.turn[control].imag


@step
def linearise_import(controls: Controls, nodes: int, point: Point, rows: Rows, multiplier: Row) -> None:
    """The import's slopes, in the point and in the rows that bound it. Those rows hold their fixed part on entry."""
    intervals, count = controls.variable.shape
    for interval in range(intervals):
        price = point.price[interval]
        for index in range(np.searchsorted(controls.import_interval, interval), len(controls.import_row)):
            if controls.import_interval[index] != interval:
                break
            price += multiplier[controls.import_row[index]]
        for control in range(count):
            node, item = interval * nodes + controls.node[control], interval * count + control
            derivative = point.adjoint[node] * over_conjugate(point.voltage[node])
            point.import_slope[item] = _along(controls, control, derivative) * point.scale[item]
            point.nodal_price[item] = -derivative * price
    for index in range(len(controls.import_row)):
        row, interval = controls.import_row[index], controls.import_interval[index]
        rows.constant[row] += point.import_mw[interval]
        for control in range(count):
            slope = point.import_slope[interval * count + control]
            rows.slope[rows.first[row] + control] = slope
            rows.constant[row] -= slope * point.x[interval * count + control]


@step
def _limit_adjoint(factors: Factors, limits: LimitRows, limit: int, power: Row, voltage: Row, work: Row) -> None:
    """Leave in `work` the adjoint whose ratio to `conj(V)` is the excess's derivative by the injections."""
    nodes = len(factors.inverse_pivot)
    adjoint, trial, drag = work, after(work, nodes), after(work, 2 * nodes)
    phasor, end = limited_phasor(limits, limit, voltage), voltage[limits.node[limit]]
    is_power = limits.kind_start[3] <= limit < limits.kind_start[4]
    ratio = (sqrt(squared(end)) if is_power else spread(limits.sign[limit])) / sqrt(squared(phasor) + 1e-24)
    direct = conj(phasor) * ratio
    for node in range(nodes):
        inverse = over_conjugate(voltage[node])
        adjoint[node], drag[node] = 0j, conj(power[node]) * inverse * inverse
    for _ in range(60):
        for node in range(nodes):
            trial[node] = -conj(drag[node] * adjoint[node])
        for entry in range(limits.start[limit], limits.start[limit + 1]):
            trial[limits.column[entry]] += direct * limits.weight[entry]
        if is_power:
            trial[limits.node[limit]] += conj(end) / ratio
        solve_transposed(factors, trial)
        change, size = spread(0.0), spread(0.0)
        for node in range(nodes):
            change, size = larger(change, squared(trial[node] - adjoint[node])), larger(size, squared(trial[node]))
            adjoint[node] = trial[node]
        if not any_lane((change > 1e-11 * size) & (change < 4.0 * size)):
            break


@step
def linearise_limit(
    factors: Factors,
    limits: LimitRows,
    controls: Controls,
    point: Point,
    rows: Rows,
    row: int,
    interval: int,
    limit: int,
    multiplier: Lanes,
) -> None:
    """Write a network limit as a row that is exact in value and slope. A flow's is the modulus of its moving phasor."""
    nodes, count, first = len(factors.inverse_pivot), len(controls.node), rows.first[row]
    voltage = after(point.voltage, interval * nodes)
    _limit_adjoint(factors, limits, limit, after(point.power, interval * nodes), voltage, point.work)
    rows.curved[row] = limits.kind_start[2] <= limit < limits.kind_start[4]
    rows.first_pair[row] = controls.first_pair[interval]
    stretch = sqrt(squared(voltage[limits.node[limit]])) if limit >= limits.kind_start[3] else spread(1.0)
    stretch *= 1.0 if rows.curved[row] else 0.0
    phasor = offset = limited_phasor(limits, limit, voltage) * stretch
    modulus = sqrt(squared(phasor) + 1e-24)
    constant = limit_excess(limits, limit, voltage) - modulus
    for control in range(count):
        item, inverse = interval * count + control, over_conjugate(voltage[controls.node[control]])
        derivative = point.work[controls.node[control]] * inverse
        point.nodal_price[item] -= derivative * multiplier
        response = 0j
        for entry in range(limits.start[limit], limits.start[limit + 1]):
            response += limits.weight[entry] * controls.impedance[control, limits.column[entry]]
        bend = inverse * (response * controls.turn[control].conjugate()) * (stretch * point.scale[item])
        slope = _along(controls, control, derivative) * point.scale[item] - dot(phasor, bend) / modulus
        rows.variable[first + control] = controls.variable[interval, control]
        rows.slope[first + control], rows.bend[first + control] = slope, bend
        constant -= slope * point.x[item]
        offset -= bend * point.x[item]
    rows.variable[first + count] = controls.elastic[interval]
    rows.slope[first + count], rows.bend[first + count] = -1.0, 0j
    rows.constant[row], rows.offset[row] = constant, offset


@step
def write_objective(
    controls: Controls, nodes: int, rows: Rows, point: Point, quadratic: Quadratic, damping: Lanes
) -> None:
    """Add the import's model to the objective.

    Losses between two controls are curved by the impedance that they share and priced at the nodal prices of both,
    which is close to the Hessian of the Lagrangian and always convex.
    """
    intervals, count = controls.variable.shape
    for interval in range(intervals):
        base, place = interval * count, np.int64(controls.first_pair[interval])
        root = after(point.nodal_price, base)
        for i in range(count):
            size = point.scale[base + i] * sqrt(damping / squared(point.voltage[interval * nodes + controls.node[i]]))
            active = sqrt(larger(real(root[i]), _LEAST_PRICE * point.price[intervals]))
            root[i] = join(active, sqrt(larger(imag(root[i]), 0.0))) * size
            quadratic.linear[controls.variable[interval, i]] += point.price[interval] * point.import_slope[base + i]
            for j in range(i + 1):
                shared = controls.curvature[i, j] * (controls.turn[i] == controls.turn[j])
                entry = real(root[i]) * real(root[j]) * shared.real + imag(root[i]) * imag(root[j]) * shared.imag
                quadratic.matrix[rows.pair_slot[place]] = entry
                quadratic.linear[controls.variable[interval, i]] -= entry * point.x[base + j]
                if j < i:
                    quadratic.linear[controls.variable[interval, j]] -= entry * point.x[base + i]
                place += 1


@step
def step_curvature(controls: Controls, rows: Rows, quadratic: Quadratic, a: Row, b: Row) -> Lanes:
    """`½ aᵀ H b` for two steps in the controls."""
    intervals, count = controls.variable.shape
    total = spread(0.0)
    for interval in range(intervals):
        base, place = interval * count, np.int64(controls.first_pair[interval])
        for i in range(count):
            for j in range(i + 1):
                both = a[base + i] * b[base + j] + a[base + j] * b[base + i]
                total += quadratic.matrix[rows.pair_slot[place]] * both * (0.25 if i == j else 0.5)
                place += 1
    return total
