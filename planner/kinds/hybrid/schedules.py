"""One year of a hybrid microgrid interval by interval, and the table `operation`."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.kinds.hybrid.inputs import HybridInputs
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.life import Life, WorstInterval, YearIndex
from planner.kinds.one_site.profiles import KWH_PER_MWH
from planner.uncertainty.sample import Sample
from solvers.storage.hybrid.simulation import Simulation, simulate_day
from solvers.storage.hybrid.site import Curves


class SimulatedDay(NamedTuple):
    """A day with its battery running, or resting."""

    day: int
    name: str
    occurs: float  # how often in the year
    curves: Curves  # each [step], with the year's load and prices
    simulation: Simulation


def simulate_year(
    inputs: HybridInputs, cases: Cases, sample: Sample, curves: Curves, health: float, at: YearIndex
) -> list[SimulatedDay]:
    """Simulate every day of one year. A day that lies partly in the operating months is listed twice.

    `curves` are those of `sample`.
    """
    study, future = inputs.study, cases.futures[at.future]
    load_factor = sample.load_factors(future, study.horizon)[at.point, at.year]
    price_factor = sample.price_factors(future, study.horizon)[at.point, at.year]
    usable_kwh = cases.energy_kwh[at.size] * study.storage.depth_of_discharge * health
    of_point = Curves._make(curve[at.point] for curve in curves)
    of_year = of_point._replace(
        ac_load_kw=of_point.ac_load_kw * load_factor,
        dc_load_kw=of_point.dc_load_kw * load_factor,
        price=of_point.price * price_factor,
        export_price=of_point.export_price * price_factor,
    )
    simulated = []
    for day, name in enumerate(inputs.days.names):
        own = Curves._make(curve[day] for curve in of_year)
        running, resting = inputs.running_count[day], inputs.resting_count[day]
        if running:
            simulation = simulate_day(inputs.equipment, own, cases.power_kw[at.size], usable_kwh)
            simulated.append(SimulatedDay(day, name, running, own, simulation))
        if resting:
            simulation = simulate_day(inputs.equipment, own, 0.0, usable_kwh)
            simulated.append(SimulatedDay(day, f"{name} (at rest)" if running else name, resting, own, simulation))
    return simulated


def worst_interval(year: list[SimulatedDay]) -> WorstInterval:
    """The interval of highest import."""
    worst = max(year, key=lambda each: each.simulation.import_kw.max())
    step = int(worst.simulation.import_kw.argmax())
    return WorstInterval(worst.day, step, worst.simulation.import_kw[step])


def operation_table(inputs: HybridInputs, cases: Cases, life: Life, years: list[int]) -> pd.DataFrame:
    """Every interval of these years, counted from 0, for cases of one size and one point."""
    sample = cases.samples[0]
    curves = inputs.curves(sample)
    parts = []
    for index, future in enumerate(cases.futures):
        for year in years:
            at = YearIndex(size=0, future=index, point=0, year=year)
            labels = {"alternative": cases.labels[0], "future": future.name, "year": year + 1}
            for day in simulate_year(inputs, cases, sample, curves, life.wear.health[at], at):
                parts.append(pd.DataFrame(labels | _interval_columns(inputs, day)))
    return pd.concat(parts, ignore_index=True)


def _interval_columns(inputs: HybridInputs, day: SimulatedDay) -> dict[str, Any]:
    curves, simulation = day.curves, day.simulation
    spilled_kw = np.where(curves.export_price > 0, 0.0, np.maximum(-simulation.import_kw, 0))
    return {
        "day": day.name,
        "count": day.occurs,
        "hour": np.arange(inputs.days.steps) * inputs.days.step_h,
        "price": KWH_PER_MWH * curves.price,
        "export_price": KWH_PER_MWH * curves.export_price,
        "ac_load_kw": curves.ac_load_kw,
        "dc_load_kw": curves.dc_load_kw,
        "pv_kw": curves.pv_kw,
        "p_kw": simulation.discharge_kw,
        "stored_kwh": simulation.stored_kwh,
        "import_kw": simulation.import_kw + spilled_kw,
        "spilled_kw": spilled_kw,
    }
