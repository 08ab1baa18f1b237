"""The Pyomo model of a microgrid's day. It leaves out the choice between charging and discharging, so it is convex."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from solvers.storage.microgrid.day import Customers, DayProfiles, Generators, Microgrid, Schedule

Square = Callable[[Any], Any]  # gives what stands in the model for the square of a variable


def _exact_square(power_kw: Any) -> Any:
    return power_kw**2


def day_model(microgrid: Microgrid, square: Square = _exact_square) -> Any:
    """The model that minimises `day.dispatch_objective` within the limits of `limits.violations`.

    The day's profiles are fixed variables, so that one compiled model serves all days: see `set_day`. A linear model
    passes its own `square`.
    """
    model = _variables(microgrid)
    incentives = _quadratic_cost(microgrid, microgrid.customers, model.reduction_kw, square)
    _add_limits(model, microgrid, incentives)
    model.unserved_kw.setub(0)
    model.surplus_kw.setub(0)

    cost = _running_cost(model, microgrid, square) + _wear_cost(model, microgrid)
    value_per_h = sum(model.reduction_value_per_kwh[at] * model.reduction_kw[at] for at in model.reduction_kw)
    benefit = microgrid.step_h * value_per_h - incentives
    weight = microgrid.cost_weight
    model.objective = pyo.Objective(expr=weight * cost - (1 - weight) * benefit)
    return model


def imbalance_model(microgrid: Microgrid) -> Any:
    """The same day, but it may miss the power balance, and minimises the energy by which it does."""
    model = _variables(microgrid)
    incentives = _quadratic_cost(microgrid, microgrid.customers, model.reduction_kw, _exact_square)
    _add_limits(model, microgrid, incentives)
    imbalance_kw = sum(model.unserved_kw[t] + model.surplus_kw[t] for t in range(microgrid.steps))
    model.objective = pyo.Objective(expr=microgrid.step_h * imbalance_kw)
    return model


def _variables(microgrid: Microgrid) -> Any:
    """A model with all variables and their bounds. The index `t` is a step, `g` a generator and `c` a customer."""
    generators = microgrid.generators
    battery = microgrid.battery
    steps = range(microgrid.steps)
    each_generator = range(len(generators.max_kw))
    each_customer = range(len(microgrid.customers.daily_limit_kwh))

    def generator_range_kw(_model: Any, g: int, _t: int) -> tuple[float, float]:
        return generators.min_kw.item(g), generators.max_kw.item(g)

    model = pyo.ConcreteModel()
    # The profiles, named as in `DayProfiles`.
    model.load_kw = pyo.Var(steps)
    model.renewable_kw = pyo.Var(steps)
    model.price_per_kwh = pyo.Var(steps)
    model.export_price_per_kwh = pyo.Var(steps)
    model.reduction_value_per_kwh = pyo.Var(each_customer, steps)
    # The decisions.
    model.generator_kw = pyo.Var(each_generator, steps, bounds=generator_range_kw)
    model.reduction_kw = pyo.Var(each_customer, steps, bounds=(0, None if microgrid.budget_per_day else 0))
    model.charge_kw = pyo.Var(steps, bounds=(0, battery.power_kw))
    model.discharge_kw = pyo.Var(steps, bounds=(0, battery.power_kw))
    model.stored_kwh = pyo.Var(steps, bounds=(0, battery.usable_kwh))
    model.import_kw = pyo.Var(steps, bounds=(0, microgrid.max_import_kw))
    model.export_kw = pyo.Var(steps, bounds=(0, microgrid.max_export_kw))
    model.spilled_kw = pyo.Var(steps, bounds=(0, None))
    # By how much the power balance is missed.
    model.unserved_kw = pyo.Var(steps, bounds=(0, None))
    model.surplus_kw = pyo.Var(steps, bounds=(0, None))
    return model


def _add_limits(model: Any, microgrid: Microgrid, incentives: Any) -> None:
    model.limits = pyo.ConstraintList()
    for t in range(microgrid.steps):
        _add_power_balance(model, microgrid, t)
        if t > 0:
            _add_ramps(model, microgrid.generators, t)
        if microgrid.battery.power_kw:
            _add_energy_balance(model, microgrid, t)
    model.stored_kwh[microgrid.steps - 1].setlb(microgrid.battery.initial_kwh)
    _add_demand_response_limits(model, microgrid, incentives)


def _add_power_balance(model: Any, microgrid: Microgrid, t: int) -> None:
    """Supply meets the load that is left after the reductions, which cannot exceed it."""
    each_customer = range(len(microgrid.customers.daily_limit_kwh))
    each_generator = range(len(microgrid.generators.max_kw))
    served_kw = model.load_kw[t] - sum(model.reduction_kw[c, t] for c in each_customer)
    diesel_kw = sum(model.generator_kw[g, t] for g in each_generator)
    renewable_kw = model.renewable_kw[t] - model.spilled_kw[t]
    battery_kw = model.discharge_kw[t] - model.charge_kw[t]
    grid_kw = model.import_kw[t] - model.export_kw[t]
    imbalance_kw = model.unserved_kw[t] - model.surplus_kw[t]
    model.limits.add(diesel_kw + renewable_kw + battery_kw + grid_kw + imbalance_kw == served_kw)
    if each_customer:
        model.limits.add(served_kw >= 0)


def _add_ramps(model: Any, generators: Generators, t: int) -> None:
    for g in range(len(generators.max_kw)):
        rise_kw = model.generator_kw[g, t] - model.generator_kw[g, t - 1]
        model.limits.add((-generators.ramp_down_kw.item(g), rise_kw, generators.ramp_up_kw.item(g)))


def _add_energy_balance(model: Any, microgrid: Microgrid, t: int) -> None:
    """`E[t] = E[t - 1] + dt * (eta_ch * P_ch[t] - P_dch[t] / eta_dch)`."""
    battery = microgrid.battery
    before_kwh = model.stored_kwh[t - 1] if t > 0 else battery.initial_kwh
    gain_kw = battery.charge_efficiency * model.charge_kw[t] - model.discharge_kw[t] / battery.discharge_efficiency
    model.limits.add(model.stored_kwh[t] == before_kwh + microgrid.step_h * gain_kw)


def _add_demand_response_limits(model: Any, microgrid: Microgrid, incentives: Any) -> None:
    """Each customer's daily limit, and the operator's budget."""
    limits_kwh = microgrid.customers.daily_limit_kwh.ravel().tolist()
    for c, limit_kwh in enumerate(limits_kwh):
        reduced_kwh = microgrid.step_h * sum(model.reduction_kw[c, t] for t in range(microgrid.steps))
        model.limits.add(reduced_kwh <= limit_kwh)
    # A budget of zero is kept by the bounds of the reductions.
    if limits_kwh and 0 < microgrid.budget_per_day < np.inf:
        model.limits.add(incentives <= microgrid.budget_per_day)


def _running_cost(model: Any, microgrid: Microgrid, square: Square) -> Any:
    steps = range(microgrid.steps)
    fuel = _quadratic_cost(microgrid, microgrid.generators, model.generator_kw, square)
    exchange_per_h = sum(
        model.price_per_kwh[t] * model.import_kw[t] - model.export_price_per_kwh[t] * model.export_kw[t] for t in steps
    )
    throughput_kw = sum(model.charge_kw[t] + model.discharge_kw[t] for t in steps)
    return fuel + microgrid.step_h * (exchange_per_h + microgrid.battery.throughput_cost_per_kwh * throughput_kw)


def _wear_cost(model: Any, microgrid: Microgrid) -> Any:
    battery = microgrid.battery
    drawn_kwh = microgrid.step_h * sum(model.discharge_kw.values()) / battery.discharge_efficiency
    return battery.wear_price_per_kwh * drawn_kwh


def _quadratic_cost(microgrid: Microgrid, units: Generators | Customers, power_kw: Any, square: Square) -> Any:
    """The sum of `a P² + b P` over the units and the day."""
    return microgrid.step_h * sum(
        units.cost_per_kw2_h.item(unit) * square(power_kw[unit, t]) + units.cost_per_kwh.item(unit) * power_kw[unit, t]
        for unit, t in power_kw
    )


def set_day(model: Any, day: DayProfiles) -> None:
    """Give the model a day's profiles, and a starting point that owes nothing to an earlier day."""
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(0.0, skip_validation=True)
    for name, profile in day._asdict().items():
        for variable, value in zip(model.component(name).values(), profile.ravel().tolist(), strict=True):
            variable.fix(value)
    for variable, renewable_kw in zip(model.spilled_kw.values(), day.renewable_kw.tolist(), strict=True):
        variable.setub(renewable_kw)


def values_of(variable: Any) -> np.ndarray:
    """An indexed variable as a flat array."""
    return np.array([each.value for each in variable.values()], dtype=float)


def net_schedule(model: Any) -> Schedule:
    """The values in the model, with opposite flows in one step set off against each other."""
    steps = len(model.charge_kw)
    return Schedule(
        generator_kw=values_of(model.generator_kw).reshape(-1, steps),
        reduction_kw=values_of(model.reduction_kw).reshape(-1, steps),
        discharge_kw=values_of(model.discharge_kw) - values_of(model.charge_kw),
        import_kw=values_of(model.import_kw) - values_of(model.export_kw),
        spilled_kw=values_of(model.spilled_kw),
    )
