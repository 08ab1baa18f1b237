"""The stored energy of batteries and the reserve that they sell, which tie the intervals of a problem together.

The variables here are numbered by step. Step t is the network's interval `t * scheduling.stride`.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from solvers.opf.problem.problems import Devices, Problems, Solution
from solvers.opf.problem.reserve import ReserveOffer, Side, power_weights, sides_of
from solvers.opf.problem.scheduling import SPARE_H, Ends, Scheduling
from solvers.opf.problem.store import store_bounds


def add_storage(model: Any, scheduling: Scheduling, devices: Devices) -> None:
    """The energy balance of each battery, for each MW of its rating.

        P = rating * (discharge - charge)
        stored[t] = stored[t - 1] + step * (charge efficiency * charge - discharge / discharge efficiency)

    Stored energy lies between its floor and its ceiling, and a day draws at most `cycles_per_day` usable energies.
    Charging and discharging at once is not ruled out here; `solvers.opf.engine.solve_days` does that.
    """
    batteries, steps = np.flatnonzero(devices.scheduled).tolist(), list(range(scheduling.steps))
    days = [steps[first : first + scheduling.steps_per_day] for first in steps[:: scheduling.steps_per_day]]
    model.daily_limit_h = pyo.Var(batteries)
    model.charge = pyo.Var(steps, batteries, bounds=(0, None))
    model.discharge = pyo.Var(steps, batteries, bounds=(0, None))
    model.stored_h = pyo.Var(steps, batteries, bounds=(0, None))  # at the end of the step
    if scheduling.cycle_steps is None:
        model.start_h = pyo.Var(batteries, bounds=(0, None))
    model.storage = pyo.ConstraintList()
    for device in batteries:
        rating_mva = float(devices.rating_mva[device])
        for day in days:
            for t in day:
                charge, discharge = model.charge[t, device], model.discharge[t, device]
                gain = scheduling.charge_efficiency * charge - discharge / scheduling.discharge_efficiency
                before_h = _stored_before(model, scheduling, t, device)
                model.storage.add(model.at[t * scheduling.stride].p_mw[device] == rating_mva * (discharge - charge))
                model.storage.add(model.stored_h[t, device] == before_h + scheduling.step_h * gain)
                model.storage.add(charge + discharge <= 1)
            discharged_h = sum(model.discharge[t, device] for t in day) * scheduling.step_h
            model.storage.add(discharged_h / scheduling.discharge_efficiency <= model.daily_limit_h[device])


def add_reserve(model: Any, problems: Problems) -> Any:
    """The reserve that is sold, within the rows of `solvers.opf.problem.reserve`. Gives what it earns."""
    scheduling = problems.scheduling
    if scheduling is None or scheduling.reserve is None:
        return 0
    offer, batteries, steps = scheduling.reserve, list(model.daily_limit_h), range(scheduling.steps)
    products = range(len(offer.products))
    blocks = [(k, block) for k in products for block in range(scheduling.steps // offer.products[k].block_steps)]
    model.sold = pyo.Var(blocks, batteries, bounds=(0, None))  # a share of the rating
    model.reserve_price = pyo.Var(steps, products)
    model.least_h, model.most_h = pyo.Var(steps, (0, 1), batteries), pyo.Var(steps, (0, 1), batteries)
    model.reserve = pyo.ConstraintList()
    earned: Any = 0
    for t in steps:
        for device in batteries:
            sold = _sold(model, offer, t, device)
            _keep_ready(model, scheduling, offer, t, device)
            earned += float(problems.devices.rating_mva[device]) * sum(
                model.reserve_price[t, k] * sold[k] for k in products
            )
        _tie_activated_states(model, problems, scheduling, offer, t)
    return earned


def _keep_ready(model: Any, scheduling: Scheduling, offer: ReserveOffer, t: int, device: int) -> None:
    """The converter has the power to spare, and the store the energy or the room, at both ends of the step."""
    sold = _sold(model, offer, t, device)
    net = model.discharge[t, device] - model.charge[t, device]
    levels_h = (_stored_before(model, scheduling, t, device), model.stored_h[t, device])
    for side in sides_of(offer.products):
        model.reserve.add(side.value * net + _weighted(power_weights(offer.products, side), sold) <= 1)
        if not (weights_h := scheduling.reserve_energy_h(side)).any():
            continue
        for edge, stored_h in enumerate(levels_h):
            bound_h = model.least_h if side is Side.UP else model.most_h
            available_h = side.value * (stored_h - bound_h[t, edge, device])
            model.reserve.add(_weighted(weights_h, sold) <= available_h + SPARE_H)


def _tie_activated_states(model: Any, problems: Problems, scheduling: Scheduling, offer: ReserveOffer, t: int) -> None:
    """At full activation the batteries give what they have sold, and all other active power stays as it is."""
    interval = t * scheduling.stride
    for control in problems.controls():
        if control.set_point.is_reactive:
            continue
        for unit in control.units.tolist():
            scheduled_mw = model.at[interval].component(control.set_point.value)[unit]
            for offset, side in enumerate(scheduling.activated, start=1):
                change_mw: Any = 0
                if control.from_store:
                    share = _weighted(power_weights(offer.products, side), _sold(model, offer, t, unit))
                    change_mw = side.value * float(problems.devices.rating_mva[unit]) * share
                activated_mw = model.at[interval + offset].component(control.set_point.value)[unit]
                model.reserve.add(activated_mw == scheduled_mw + change_mw)


def load_storage(model: Any, problem: Problems, cost_scale: float) -> None:
    """Put the numbers of a single problem's batteries into the model."""
    scheduling = problem.scheduling
    assert scheduling is not None
    bounds, on_steps = store_bounds(scheduling), scheduling.on_steps
    least_h, most_h = bounds.least_h[0].tolist(), bounds.most_h[0].tolist()
    for battery, device in enumerate(model.daily_limit_h):
        model.daily_limit_h[device].fix(float(scheduling.daily_limit_h[0, battery]))
        for t, direction in enumerate(scheduling.direction[0, on_steps, battery]):
            model.stored_h[t, device].bounds = (least_h[t][1][battery], most_h[t][1][battery])
            model.charge[t, device].setub(0 if direction > 0 else None)
            model.discharge[t, device].setub(0 if direction < 0 else None)
            if scheduling.wear_price is not None:
                wear_price = scheduling.wear_price[0, t * scheduling.stride, battery]
                model.wear_price[t, device].fix(float(wear_price * cost_scale))
            for edge in (0, 1) if scheduling.reserve else ():
                model.least_h[t, edge, device].fix(least_h[t][edge][battery])
                model.most_h[t, edge, device].fix(most_h[t][edge][battery])
        if scheduling.ends is Ends.FREE:
            model.start_h[device].bounds = (least_h[0][0][battery], most_h[0][0][battery])
        elif scheduling.ends is Ends.GIVEN:
            start_h, end_h = scheduling.given_ends_h()
            model.start_h[device].fix(float(start_h[0, battery]), skip_validation=True)
            model.stored_h[scheduling.steps - 1, device].fix(float(end_h[0, battery]), skip_validation=True)
    if scheduling.reserve:
        for (t, product), price in np.ndenumerate(scheduling.reserve.price[0, on_steps]):
            model.reserve_price[t, product].fix(float(price * cost_scale))
        _free_tied_set_points(model, problem, scheduling)


def _free_tied_set_points(model: Any, problem: Problems, scheduling: Scheduling) -> None:
    """A set-point that is tied to another has its bounds through that one. Repeating them would stall Ipopt."""
    tied = [control for control in problem.controls() if not control.set_point.is_reactive]
    for interval in np.flatnonzero(np.arange(problem.intervals) % scheduling.stride).tolist():
        for control in tied:
            for unit in control.units.tolist():
                model.at[interval].component(control.set_point.value)[unit].bounds = (None, None)


def read_storage(model: Any, problem: Problems, solution: Solution) -> None:
    """Copy the batteries' values into the solution of a single problem."""
    scheduling = problem.scheduling
    assert scheduling is not None
    for battery, device in enumerate(model.daily_limit_h):
        solution.start_h[0, battery] = _stored_before(model, scheduling, 0, device).value
        for t in range(scheduling.steps):
            interval = t * scheduling.stride
            solution.overlap[0, interval, battery] = min(
                model.charge[t, device].value, model.discharge[t, device].value
            )
            if scheduling.reserve:
                sold = [max(each.value, 0) for each in _sold(model, scheduling.reserve, t, device)]
                solution.reserve_mw[0, interval, :, battery] = np.array(sold) * problem.devices.rating_mva[device]


def _stored_before(model: Any, scheduling: Scheduling, t: int, device: int) -> Any:
    """The variable that holds a battery's stored energy at the start of step t."""
    cycle = scheduling.cycle_steps
    if cycle and t % cycle == 0:
        return model.stored_h[t + cycle - 1, device]
    return model.stored_h[t - 1, device] if t > 0 else model.start_h[device]


def _sold(model: Any, offer: ReserveOffer, t: int, device: int) -> list[Any]:
    """Each product's variable for the block that holds step t."""
    return [model.sold[k, t // product.block_steps, device] for k, product in enumerate(offer.products)]


def _weighted(weights: np.ndarray, variables: list[Any]) -> Any:
    return sum(weight * variable for weight, variable in zip(weights.tolist(), variables, strict=True) if weight)
