"""The Pyomo model of a microgrid's day, without the choice between charging and discharging. It is convex."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from solvers.storage.microgrid.day import Customers, Day, Generators, Plant, Schedule


def day_model(plant: Plant, square: Callable[[Any], Any] = lambda power: power**2, elastic: bool = False) -> Any:
    """The day's data are fixed variables, so that one compiled model serves all days: see `set_day`.

    `square` stands for the square of a power. An `elastic` model may miss the balance, and minimises by how much.
    """
    generators, customers, store, step_h = plant.generators, plant.customers, plant.store, plant.step_h
    steps, units, takers = range(plant.steps), range(len(generators.linear)), range(len(customers.linear))
    m = pyo.ConcreteModel()
    m.load_kw, m.renewable_kw, m.price, m.export_price = (pyo.Var(steps) for _ in range(4))
    m.reduction_value = pyo.Var(takers, steps)
    m.generator = pyo.Var(units, steps, bounds=lambda _, i, t: (generators.min_kw.item(i), generators.max_kw.item(i)))
    m.reduction = pyo.Var(takers, steps, bounds=(0, None if plant.budget else 0))
    m.charge, m.discharge = (pyo.Var(steps, bounds=(0, store.power_kw)) for _ in range(2))
    m.stored = pyo.Var(steps, bounds=(0, store.usable_kwh))
    m.bought, m.sold = pyo.Var(steps, bounds=(0, plant.max_import_kw)), pyo.Var(steps, bounds=(0, plant.max_export_kw))
    m.spilled = pyo.Var(steps, bounds=(0, None))
    m.unserved, m.surplus = (pyo.Var(steps, bounds=(0, None if elastic else 0)) for _ in range(2))

    def quadratic_cost(table: Generators | Customers, power: Any) -> Any:
        return step_h * sum(
            table.quadratic.item(i) * square(power[i, t]) + table.linear.item(i) * power[i, t] for i, t in power
        )

    m.limits = pyo.ConstraintList()
    for t in steps:
        served = m.load_kw[t] - sum(m.reduction[j, t] for j in takers)
        own = sum(m.generator[i, t] for i in units) + m.renewable_kw[t] - m.spilled[t] + m.discharge[t] - m.charge[t]
        m.limits.add(own + m.bought[t] - m.sold[t] + m.unserved[t] - m.surplus[t] == served)
        if takers:
            m.limits.add(served >= 0)
        for i in units if t else ():
            rise = m.generator[i, t] - m.generator[i, t - 1]
            m.limits.add((-generators.ramp_down_kw.item(i), rise, generators.ramp_up_kw.item(i)))
        if store.power_kw:
            gain = store.charge_efficiency * m.charge[t] - m.discharge[t] / store.discharge_efficiency
            m.limits.add(m.stored[t] == (m.stored[t - 1] if t else store.initial_kwh) + step_h * gain)
    m.stored[steps[-1]].setlb(store.initial_kwh)
    for j in takers:
        m.limits.add(step_h * sum(m.reduction[j, t] for t in steps) <= customers.daily_limit_kwh.item(j))
    incentives = quadratic_cost(customers, m.reduction)
    if takers and 0 < plant.budget < np.inf:
        m.limits.add(incentives <= plant.budget)

    exchange = sum(m.price[t] * m.bought[t] - m.export_price[t] * m.sold[t] for t in steps)
    throughput = store.throughput_cost * sum(m.charge[t] + m.discharge[t] for t in steps)
    cost = quadratic_cost(generators, m.generator) + step_h * (exchange + throughput)
    benefit = step_h * sum(m.reduction_value[j, t] * m.reduction[j, t] for j, t in m.reduction) - incentives
    missed = step_h * sum(m.unserved[t] + m.surplus[t] for t in steps)
    m.objective = pyo.Objective(
        expr=missed if elastic else plant.cost_weight * cost - (1 - plant.cost_weight) * benefit
    )
    return m


def set_day(model: Any, day: Day) -> None:
    """Give the model a day's data, and a start that owes nothing to an earlier day."""
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(0.0, skip_validation=True)
    for name, values in zip(Day._fields, day, strict=True):
        for variable, value in zip(model.component(name).values(), values.ravel().tolist(), strict=True):
            variable.fix(value)
    for variable, value in zip(model.spilled.values(), day.renewable_kw.tolist(), strict=True):
        variable.setub(value)


def values_of(variable: Any) -> np.ndarray:
    """An indexed variable as a flat array."""
    return np.array([each.value for each in variable.values()], dtype=float)


def net_schedule(model: Any) -> Schedule:
    """The model's solution, with opposite flows in one step set off against each other."""
    steps = len(model.charge)
    return Schedule(
        values_of(model.generator).reshape(-1, steps),
        values_of(model.reduction).reshape(-1, steps),
        values_of(model.discharge) - values_of(model.charge),
        values_of(model.bought) - values_of(model.sold),
        values_of(model.spilled),
    )
