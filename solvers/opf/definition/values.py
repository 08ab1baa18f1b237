"""The numbers of one problem into the Pyomo model, and its solution out of it.

`problem` is always a `Problems` that holds a single problem.
"""

from typing import Any

import numpy as np
import pyomo.core as pyo

from networks.relays import measured_pu
from solvers.opf.definition.network import load_network, solved_import_mw, variables_of
from solvers.opf.definition.storage import load_storage, read_storage
from solvers.opf.problem.controls import Bounds, SetPoint
from solvers.opf.problem.limits import IMPORT_LIMIT
from solvers.opf.problem.problems import Problems, Solution

_LEAST_PRICE = 1e-9  # keeps a variable that only a price holds down from drifting
_LEAST_LEADING_SHARE = 1e-3  # of the largest price
_EXCESS_PRICE = 100.0  # sets only the scale of the search for the least violation


def load_problem(model: Any, problem: Problems, allowed_excess: float | None) -> None:
    """Put a problem into the model, and start from the voltages at no load.

    Every limit is widened by `allowed_excess`. With None, the model seeks the least excess and ignores all costs.
    """
    for variable in model.component_data_objects(pyo.Var):
        if not variable.fixed:
            variable.set_value(0.0, skip_validation=True)
    seeks_least_excess = allowed_excess is None
    for block in model.at.values():
        block.excess.bounds = (0, None) if seeks_least_excess else (allowed_excess, allowed_excess)
    model.excess_price.fix(_EXCESS_PRICE if seeks_least_excess else 0.0)
    cost_scale = 0.0 if seeks_least_excess else 1 / _leading_price(problem)

    for t, block in model.at.items():
        load_network(block, problem, t)
    _load_controls(model, problem, cost_scale)
    _load_prices(model, problem, cost_scale)
    if problem.scheduling:
        load_storage(model, problem, cost_scale)


def _leading_price(problem: Problems) -> float:
    """The price that is scaled to 1. It is that of energy or reserve, unless others are far larger."""
    energy_prices = [problem.price] if problem.battery_price is None else [problem.price, problem.battery_price]
    other_prices = [control.price for control in problem.controls() if control.price is not None]
    if scheduling := problem.scheduling:
        other_prices.append(scheduling.peak_price / scheduling.steps)
        if scheduling.reserve:
            energy_prices.append(scheduling.reserve.price)
        if scheduling.wear_price is not None:
            other_prices.append(scheduling.wear_price)
    prices = [*energy_prices, *(_LEAST_LEADING_SHARE * price for price in other_prices)]
    return float(max(np.abs(price).max(initial=0) for price in prices)) or 1.0


def _load_controls(model: Any, problem: Problems, cost_scale: float) -> None:
    """Hold every set-point at its given value, and then free those of the controls within their limits."""
    for set_point in SetPoint:
        for (t, column), given in np.ndenumerate(problem.given(set_point)[0]):
            variables_of(model.at[t], set_point)[column].bounds = (float(given), float(given))
    on_circle = problem.devices.on_circle
    for control in problem.controls():
        given_mva = problem.given(control.set_point)[0]
        for (t, unit), scale_mva in np.ndenumerate(control.scale_mva[0]):
            column = int(control.units[unit])
            variable = variables_of(model.at[t], control.set_point)[column]
            if control.bounds is Bounds.GUARD or (control.bounds is Bounds.RATING and on_circle[column]):
                variable.bounds = (None, None)
            else:
                extremes = given_mva[t, column] + scale_mva * np.array([control.lowest, control.highest])
                variable.bounds = (float(extremes.min()), float(extremes.max()))
            if control.price is not None:
                price = float(control.price[0, t, unit] * cost_scale)
                model.at[t].control_price[control.set_point.value, column].fix(price)


def _load_prices(model: Any, problem: Problems, cost_scale: float) -> None:
    price, export_price = problem.price[0], problem.lowest_price[0]
    for t, block in model.at.items():
        block.export_price.fix(float(export_price[t] * cost_scale))
        block.import_premium.fix(float((price[t] - export_price[t]) * cost_scale) + _LEAST_PRICE)
    if scheduling := problem.scheduling:
        for peak, variable in model.peak_price.items():
            variable.fix(float(scheduling.peak_price[0, peak] * cost_scale) + _LEAST_PRICE)


def read_solution(model: Any, problem: Problems, solution: Solution) -> None:
    """Copy the model's values into the problem's solution, with the limit that they violate most."""
    for t, block in model.at.items():
        solution.import_mw[0, t] = solved_import_mw(block)
        for set_point in SetPoint:
            solution.at(set_point)[0, t] = [variable.value for variable in variables_of(block, set_point).values()]
    if problem.scheduling:
        read_storage(model, problem, solution)
    find_worst_limit(problem, solved_voltage_pu(model), solution)


def solved_voltage_pu(model: Any) -> np.ndarray:
    """The model's complex voltages, `[interval, node]`."""
    return np.array([[complex(at.e[node].value, at.f[node].value) for node in at.e] for at in model.at.values()])


def find_worst_limit(problem: Problems, voltage_pu: np.ndarray, solution: Solution) -> None:
    """Enter in a solution which limit its voltages `[interval, node]` violate most, where, and by how much."""
    limits = problem.section.limits
    import_excess_mw = solution.import_mw[0] - problem.max_import_mw
    values = limits.values(voltage_pu[None], solution.position, problem.rating_factor)[0]
    excess = np.column_stack([limits.excess(values), import_excess_mw])
    solution.excess_by_interval[0] = excess.max(axis=1)
    solution.measured_pu[0] = measured_pu(limits.relays, voltage_pu, solution.position[0])
    interval, limit = np.unravel_index(excess.argmax(), excess.shape)
    solution.limit[0] = IMPORT_LIMIT if limit == len(limits.kind) else limit
    solution.interval[0] = interval
    solution.excess[0] = excess.max()
