"""The OPF as a Pyomo model. This is the definition of the problem; the batch engine is checked against it.

Voltages are in rectangular coordinates, `e + jf`, so that every equation is at most quadratic. Data that changes from
one problem to the next is held in fixed variables, so that one compiled model serves many. Numbers in brackets are the
equations of the siting method.
"""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy.sparse import csr_array

from networks.sections import LimitKind, Section
from solvers.opf.problem.problems import Devices, Ends, Problems


def build_model(problems: Problems) -> pyo.ConcreteModel:
    """The model of one of these problems. `model.at[t]` is the network in interval t."""
    model = pyo.ConcreteModel()
    model.at = pyo.Block(range(problems.price.shape[1]))
    for block in model.at.values():
        add_power_flow(block, problems.section, problems.devices)
        add_converter_limits(block, problems.devices)
        add_network_limits(block, problems.section, problems.max_import_mw)
    if problems.scheduling:
        add_storage(model, problems)
    add_objective(model, problems)
    return model


def _times_voltage(block: Any, matrix: csr_array, row: int, nodes: int | None = None) -> tuple[Any, Any]:
    """The real and imaginary part of a row of `matrix @ V`, over the first `nodes` or all."""
    entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
    terms = [(int(k), complex(y)) for k, y in zip(matrix.indices[entries], matrix.data[entries], strict=True)]
    terms = [(k, y) for k, y in terms if nodes is None or k < nodes]
    return (
        sum(y.real * block.e[k] - y.imag * block.f[k] for k, y in terms),
        sum(y.real * block.f[k] + y.imag * block.e[k] for k, y in terms),
    )


def _power(block: Any, node: int, current: tuple[Any, Any]) -> tuple[Any, Any]:
    """`V conj(I)`."""
    e, f = block.e[node], block.f[node]
    return e * current[0] + f * current[1], f * current[0] - e * current[1]


def add_power_flow(block: Any, section: Section, devices: Devices) -> None:
    """Power balance at every node (15, 16, 19, 20), fixed slack voltages (17, 18), held voltages, and the import."""
    nodes, free, held = range(len(section.nodes)), section.free_count, section.held_nodes.tolist()
    block.e, block.f = pyo.Var(nodes), pyo.Var(nodes)
    block.fixed_p, block.fixed_q = pyo.Var(nodes), pyo.Var(nodes)
    block.p, block.q = pyo.Var(range(len(devices.node))), pyo.Var(range(len(devices.node)))
    block.held_q, block.import_mw = pyo.Var(held), pyo.Var()
    block.flow = pyo.ConstraintList()

    def fed_in(node: int) -> tuple[Any, Any]:
        here = np.flatnonzero(devices.node == node).tolist()
        return (
            block.fixed_p[node] + sum(block.p[device] for device in here),
            block.fixed_q[node] + sum(block.q[device] for device in here) + (block.held_q[node] if node in held else 0),
        )

    for node in range(free):
        # Dividing by the node's admittance keeps very short branches from swamping the solver's tolerance.
        size = max(abs(section.admittance[node, node]) / 1e3, 1)
        for out, fed in zip(
            _power(block, node, _times_voltage(block, section.admittance, node)), fed_in(node), strict=True
        ):
            block.flow.add((out - fed) / size == 0)
    for node, vm_pu in zip(held, section.held_vm_pu.tolist(), strict=True):
        block.flow.add(block.e[node] ** 2 + block.f[node] ** 2 == vm_pu**2)

    # The slacks' power is counted from its value at no load, because other sections share them.
    no_load = section.no_load_voltage_pu
    at_no_load = (no_load[free:] * np.conj(section.admittance[free:, :free] @ no_load[:free])).real.sum()
    supplied = sum(
        _power(block, slack, _times_voltage(block, section.admittance, slack, free))[0] - fed_in(slack)[0]
        for slack in nodes[free:]
    )
    block.flow.add(block.import_mw == section.no_load_import_mw + supplied - float(at_no_load))
    for slack in nodes[free:]:
        block.e[slack].fix(float(no_load[slack].real))
        block.f[slack].fix(float(no_load[slack].imag))


def add_converter_limits(block: Any, devices: Devices) -> None:
    """Apparent power within the rating (22, 23). Where the active power is given, this is a bound on q instead."""
    block.converter = pyo.ConstraintList()
    for device in np.flatnonzero(devices.scheduled | (devices.curtailable & devices.reactive)).tolist():
        block.converter.add((block.p[device] ** 2 + block.q[device] ** 2) / float(devices.rating_mva[device]) ** 2 <= 1)


def add_network_limits(block: Any, section: Section, max_import_mw: float) -> None:
    """Voltage band (24), line currents (25), transformer powers (21) and import (26), each widened by `excess`."""
    limits = section.limits
    flows = np.flatnonzero(limits.kind >= LimitKind.CURRENT).tolist()
    block.excess = pyo.Var(bounds=(0, None))
    block.flow_real, block.flow_imag = pyo.Var(flows, initialize=0), pyo.Var(flows, initialize=0)
    block.limit = pyo.ConstraintList()
    for row, (kind, bound) in enumerate(zip(limits.kind, limits.bound.tolist(), strict=True)):
        real, imag = _times_voltage(block, limits.weights, row)
        if kind == LimitKind.POWER:
            real, imag = _power(block, int(limits.node[row]), (real, imag))
        if kind >= LimitKind.CURRENT:
            block.flow.add(block.flow_real[row] == real)
            block.flow.add(block.flow_imag[row] == imag)
            real, imag = block.flow_real[row], block.flow_imag[row]
        sign = -1 if kind == LimitKind.MIN_VOLTAGE else 1
        block.limit.add(sign * (real**2 + imag**2 - bound**2) / (2 * bound) <= block.excess)
    if np.isfinite(max_import_mw):
        block.limit.add(block.import_mw <= max_import_mw + block.excess)


def add_storage(model: Any, problems: Problems) -> None:
    """Stored energy within the usable capacity, of which at most one is drawn a day. All per MW of rating."""
    plan, devices = problems.scheduling, problems.devices
    assert plan is not None
    batteries, intervals = np.flatnonzero(devices.scheduled).tolist(), list(model.at)
    steps, step_h = plan.steps_per_day, 24 / plan.steps_per_day
    model.usable_h = pyo.Var(batteries)
    model.charge = pyo.Var(intervals, batteries, bounds=(0, None))
    model.discharge = pyo.Var(intervals, batteries, bounds=(0, None))
    model.stored_h = pyo.Var(intervals, batteries, bounds=(0, None))
    model.storage = pyo.ConstraintList()
    if plan.ends in (Ends.GIVEN, Ends.FREE):
        model.start_h = pyo.Var(batteries, bounds=(0, None))
    for unit in batteries:
        for day in (intervals[start : start + steps] for start in intervals[::steps]):
            for t in day:
                charge, discharge = model.charge[t, unit], model.discharge[t, unit]
                gain = plan.charge_efficiency * charge - discharge / plan.discharge_efficiency
                model.storage.add(model.at[t].p[unit] == float(devices.rating_mva[unit]) * (discharge - charge))
                model.storage.add(model.stored_h[t, unit] == stored_before(model, problems, t, unit) + step_h * gain)
                model.storage.add(charge + discharge <= 1)
            drawn_h = sum(model.discharge[t, unit] for t in day) * step_h / plan.discharge_efficiency
            model.storage.add(drawn_h <= model.usable_h[unit])


def stored_before(model: Any, problems: Problems, t: int, unit: int) -> Any:
    """The variable that holds a battery's stored energy at the start of interval t."""
    plan = problems.scheduling
    assert plan is not None
    if plan.ends is Ends.DAILY_CYCLE and t % plan.steps_per_day == 0:
        return model.stored_h[t + plan.steps_per_day - 1, unit]
    if t > 0:
        return model.stored_h[t - 1, unit]
    return model.stored_h[len(model.at) - 1, unit] if plan.ends is Ends.CYCLE else model.start_h[unit]


def add_objective(model: Any, problems: Problems) -> None:
    """The cost of import (14), curtailment and peaks; or, with those prices at 0, the excess over the limits."""
    curtailable = np.flatnonzero(problems.devices.curtailable).tolist()
    model.billing = pyo.ConstraintList()
    model.excess_price = pyo.Var()
    cost = 0
    for block in model.at.values():
        block.export_price, block.import_premium, block.curtailment_price = pyo.Var(), pyo.Var(), pyo.Var(curtailable)
        cost += block.export_price * block.import_mw + model.excess_price * block.excess
        cost -= sum(block.curtailment_price[device] * block.p[device] for device in curtailable)
        if problems.export_price is not None:
            block.bought_mw = pyo.Var(bounds=(0, None))
            model.billing.add(block.bought_mw >= block.import_mw)
            cost += block.import_premium * block.bought_mw
    peaks = problems.scheduling.peak_intervals if problems.scheduling else np.zeros(0)
    model.peak_mw, model.peak_price = pyo.Var(range(len(peaks)), bounds=(0, None)), pyo.Var(range(len(peaks)))
    for peak, intervals in enumerate(peaks):
        cost += model.peak_price[peak] * model.peak_mw[peak]
        for t in np.flatnonzero(intervals).tolist():
            model.billing.add(model.peak_mw[peak] >= model.at[t].import_mw)
    if problems.scheduling and problems.scheduling.wear_price is not None:
        model.wear_price = pyo.Var(model.discharge.index_set())
        for t, unit in model.discharge:
            drawn_mw = float(problems.devices.rating_mva[unit]) / problems.scheduling.discharge_efficiency
            cost += model.wear_price[t, unit] * drawn_mw * model.discharge[t, unit]
    model.cost = pyo.Objective(expr=cost)
