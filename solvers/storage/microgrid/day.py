"""A microgrid's day: its data, and what any schedule costs and which limits it breaks.

Power is in kW and prices are per kWh. Steps are on the last axis, and all leading axes broadcast.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

TOLERANCE = 1e-7  # of `violations`, up to which a schedule is feasible


class Generators(NamedTuple):
    """Each field is `[generator, 1]`. An hour at P costs `quadratic * P**2 + linear * P`."""

    quadratic: np.ndarray
    linear: np.ndarray
    min_kw: np.ndarray
    max_kw: np.ndarray
    ramp_up_kw: np.ndarray  # from one step to the next
    ramp_down_kw: np.ndarray


class Customers(NamedTuple):
    """Each field is `[customer, 1]`. An hour without P costs a customer `quadratic * P**2 + linear * P`."""

    quadratic: np.ndarray
    linear: np.ndarray
    daily_limit_kwh: np.ndarray


class Store(NamedTuple):
    """The battery. Energies count from the lowest allowed state of charge."""

    power_kw: float
    usable_kwh: float
    initial_kwh: float
    charge_efficiency: float
    discharge_efficiency: float
    throughput_cost: float


@dataclass(frozen=True)
class Plant:
    """What stays the same from day to day."""

    steps: int
    generators: Generators
    customers: Customers
    store: Store
    max_import_kw: float
    max_export_kw: float
    budget: float  # for incentives; may be infinite
    cost_weight: float  # of the running cost; the operator's benefit has the rest

    @property
    def step_h(self) -> float:
        """Length of a step."""
        return 24 / self.steps


class Day(NamedTuple):
    """What a schedule is made for."""

    load_kw: np.ndarray
    renewable_kw: np.ndarray
    price: np.ndarray
    export_price: np.ndarray
    reduction_value: np.ndarray  # [..., customer, step]: what a kWh not served is worth to the operator


class Schedule(NamedTuple):
    """The battery and the grid have one signed power each, so neither can run both ways at once."""

    generator_kw: np.ndarray  # [..., generator, step]
    reduction_kw: np.ndarray  # [..., customer, step]
    discharge_kw: np.ndarray
    import_kw: np.ndarray
    spilled_kw: np.ndarray


def pv_output(irradiance_w_m2: np.ndarray, module_c: np.ndarray | float, coefficient_per_c: float) -> np.ndarray:
    """As a share of the rating at 1,000 W/m² and 25 °C."""
    return np.maximum(irradiance_w_m2, 0) / 1000 * np.maximum(1 + coefficient_per_c * (module_c - 25), 0)


def wind_output(speed: np.ndarray, cut_in: float, rated: float, cut_out: float) -> np.ndarray:
    """As a share of the rating. It rises with the square of the speed."""
    return np.clip((speed**2 - cut_in**2) / (rated**2 - cut_in**2), 0, 1) * (speed <= cut_out)


def stored_kwh(plant: Plant, discharge_kw: np.ndarray) -> np.ndarray:
    """At the end of each step."""
    store = plant.store
    drawn_kw = np.where(
        discharge_kw > 0, discharge_kw / store.discharge_efficiency, discharge_kw * store.charge_efficiency
    )
    return store.initial_kwh - plant.step_h * drawn_kw.cumsum(axis=-1)


def _quadratic_cost(plant: Plant, units: Generators | Customers, power_kw: np.ndarray) -> np.ndarray:
    return plant.step_h * ((units.quadratic * power_kw + units.linear) * power_kw).sum(axis=(-2, -1))


def incentives(plant: Plant, schedule: Schedule) -> np.ndarray:
    """The least that makes every customer take part: its own cost. Paying more could only lower the benefit."""
    return _quadratic_cost(plant, plant.customers, schedule.reduction_kw)


def running_cost(plant: Plant, day: Day, schedule: Schedule) -> np.ndarray:
    """Fuel, energy exchanged with the grid, and the battery's throughput."""
    exchange = schedule.import_kw * np.where(schedule.import_kw > 0, day.price, day.export_price)
    hourly = exchange + plant.store.throughput_cost * np.abs(schedule.discharge_kw)
    return _quadratic_cost(plant, plant.generators, schedule.generator_kw) + plant.step_h * hourly.sum(axis=-1)


def operator_benefit(plant: Plant, day: Day, schedule: Schedule) -> np.ndarray:
    """The value of the load that is not served, less the incentives."""
    return plant.step_h * (day.reduction_value * schedule.reduction_kw).sum(axis=(-2, -1)) - incentives(plant, schedule)


def objective(plant: Plant, day: Day, schedule: Schedule) -> np.ndarray:
    """What both solvers minimise."""
    weight = plant.cost_weight
    return weight * running_cost(plant, day, schedule) - (1 - weight) * operator_benefit(plant, day, schedule)


def turnover(plant: Plant, day: Day) -> np.ndarray:
    """A sum of money that measures errors in the objective, which may itself be near zero."""
    generators = plant.generators
    fuel = (generators.quadratic * generators.max_kw + generators.linear).max(initial=1e-6)
    rate = np.maximum(np.maximum(np.abs(day.price), np.abs(day.export_price)).mean(axis=-1), fuel)
    return 24 * rate * _scale_kw(day)


def _scale_kw(day: Day) -> np.ndarray:
    return np.maximum(np.maximum(day.load_kw, day.renewable_kw).max(axis=-1), 1.0)


def violations(plant: Plant, day: Day, schedule: Schedule) -> dict[str, np.ndarray]:
    """How far each kind of limit is broken, as a share of the day's peak power (or of the budget); 0 where it holds."""
    generators, store = plant.generators, plant.store
    generator_kw, reduction_kw, discharge_kw, import_kw, spilled_kw = schedule
    served_kw, stored = day.load_kw - reduction_kw.sum(axis=-2), stored_kwh(plant, discharge_kw)
    supplied_kw = generator_kw.sum(axis=-2) + day.renewable_kw - spilled_kw + discharge_kw + import_kw
    reduced_kwh = plant.step_h * reduction_kw.sum(axis=-1, keepdims=True)

    def outside(value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float, axes: int = 1) -> np.ndarray:
        return np.maximum(low - value, value - high).max(axis=tuple(range(-axes, 0)), initial=0) / _scale_kw(day)

    return {
        "balance": outside(supplied_kw, served_kw, served_kw),
        "generator limits": outside(generator_kw, generators.min_kw, generators.max_kw, 2),
        "ramps": outside(np.diff(generator_kw), -generators.ramp_down_kw, generators.ramp_up_kw, 2),
        "grid limits": outside(import_kw, -plant.max_export_kw, plant.max_import_kw),
        "spill": outside(spilled_kw, 0, day.renewable_kw),
        "reductions": np.maximum(outside(reduction_kw, 0, np.inf, 2), outside(served_kw, 0, np.inf)),
        "daily limits": outside(reduced_kwh, 0, plant.customers.daily_limit_kwh, 2),
        "budget": np.maximum(incentives(plant, schedule) - plant.budget, 0) / max(plant.budget, 1),
        "battery power": outside(discharge_kw, -store.power_kw, store.power_kw),
        "stored energy": outside(stored, 0, store.usable_kwh),
        "final energy": outside(stored[..., -1:], store.initial_kwh, np.inf),
    }


def worst_violation(plant: Plant, day: Day, schedule: Schedule) -> np.ndarray:
    """The largest of `violations`."""
    return np.max(np.broadcast_arrays(*violations(plant, day, schedule).values()), axis=0)
