"""The tables of a microgrid study as the solvers' `Microgrid`, in kW, kWh and prices per kWh."""

from collections.abc import Iterable

import numpy as np

from planner.kinds.microgrid.study import Customer, Generator, MicrogridStorage, MicrogridStudy
from planner.kinds.one_site.profiles import KWH_PER_MWH
from solvers.storage.microgrid.day import Customers, Generators, Microgrid, MicrogridBattery


def microgrid_of(
    study: MicrogridStudy, steps: int, energy_kwh: float, power_kw: float, wear_price_per_mwh: float
) -> Microgrid:
    """The study's microgrid with a battery of these ratings, for days of so many steps."""
    budget_per_day = study.dispatch.budget_per_day
    return Microgrid(
        steps=steps,
        generators=_generators(study.generators, step_h=24 / steps),
        customers=_customers(study.customers),
        battery=_battery(study.storage, energy_kwh, power_kw, wear_price_per_mwh),
        max_import_kw=study.site.max_import_kw,
        max_export_kw=study.site.max_export_kw,
        budget_per_day=np.inf if budget_per_day is None else budget_per_day,
        cost_weight=cost_weight(study),
    )


def cost_weight(study: MicrogridStudy) -> float:
    """The weight of the running cost in the objective. Without customers there is nothing to weigh it against."""
    return study.dispatch.cost_weight if study.customers else 1.0


def _column(values: Iterable[float]) -> np.ndarray:
    return np.array(list(values), dtype=float)[:, None]


def _generators(units: list[Generator], step_h: float) -> Generators:
    def ramp_kw(unit: Generator, kw_per_h: float | None) -> float:
        return unit.max_kw if kw_per_h is None else step_h * kw_per_h

    return Generators(
        cost_per_kw2_h=_column(unit.cost_per_kw2_h for unit in units),
        cost_per_kwh=_column(unit.cost_per_mwh / KWH_PER_MWH for unit in units),
        min_kw=_column(unit.min_kw for unit in units),
        max_kw=_column(unit.max_kw for unit in units),
        ramp_up_kw=_column(ramp_kw(unit, unit.ramp_up_kw_per_h) for unit in units),
        ramp_down_kw=_column(ramp_kw(unit, unit.ramp_down_kw_per_h) for unit in units),
    )


def _customers(customers: list[Customer]) -> Customers:
    """A customer of willingness theta counts only the share `1 - theta` of its linear cost."""
    return Customers(
        cost_per_kw2_h=_column(each.cost_per_kw2_h for each in customers),
        cost_per_kwh=_column(each.cost_per_mwh / KWH_PER_MWH * (1 - each.willingness) for each in customers),
        daily_limit_kwh=_column(each.daily_limit_kwh for each in customers),
    )


def _battery(
    storage: MicrogridStorage, energy_kwh: float, power_kw: float, wear_price_per_mwh: float
) -> MicrogridBattery:
    usable_kwh = energy_kwh * storage.depth_of_discharge
    return MicrogridBattery(
        power_kw=power_kw,
        usable_kwh=usable_kwh,
        initial_kwh=usable_kwh * storage.initial_soc,
        charge_efficiency=storage.charge_efficiency,
        discharge_efficiency=storage.discharge_efficiency,
        throughput_cost_per_kwh=storage.throughput_cost_per_mwh / KWH_PER_MWH,
        wear_price_per_kwh=wear_price_per_mwh / KWH_PER_MWH,
    )
