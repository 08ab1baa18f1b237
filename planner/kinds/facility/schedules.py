"""One year of a facility interval by interval, and the table `operation`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.facility.model import FacilityLife, one_year
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.life import YearIndex
from planner.kinds.one_site.profiles import KWH_PER_MWH
from solvers.storage.facility.bills import solve_years
from solvers.storage.facility.one_cycle import solve_days
from solvers.storage.facility.site import SiteDays
from solvers.storage.schedule import Battery, stored_energy_h


class YearSchedule(NamedTuple):
    """An entry for each day of each billing period. The curves are `[entry, step]`, and NaN on a day that fails."""

    days: SiteDays
    period: np.ndarray
    occurs: np.ndarray  # how often, in its period
    cost: np.ndarray  # of each day's energy at the prices of year 1, without the future's scale
    gap: np.ndarray
    load_kw: np.ndarray
    discharge_kw: np.ndarray
    stored_kwh: np.ndarray
    import_kw: np.ndarray  # negative where there is a surplus, sold or not


def year_schedule(inputs: FacilityInputs, life: FacilityLife, at: YearIndex) -> YearSchedule:
    """Schedule one year of a life again, and keep every interval."""
    site, year = life.site, one_year(life.years, at)
    period, day = (np.ascontiguousarray(index) for index in np.nonzero(inputs.billing.day_counts))
    cap_kw = solve_years(site, year, inputs.billing).cap_kw[0]
    days = year.days(np.zeros_like(day), day, cap_kw[period])
    solved = solve_days(site, days, with_schedules=True)
    discharge_kw = np.where(np.isfinite(solved.cost)[:, None], solved.discharge_kw, np.nan)
    load_kw = site.load_kw[at.point, day] * year.load_factor[0]
    return YearSchedule(
        days=days,
        period=period,
        occurs=inputs.billing.day_counts[period, day],
        cost=solved.cost,
        gap=solved.gap,
        load_kw=load_kw,
        discharge_kw=discharge_kw,
        stored_kwh=stored_energy_h(discharge_kw, Battery(0, site.charge_efficiency, site.discharge_efficiency)),
        import_kw=load_kw - site.pv_kw[at.point, day] - discharge_kw,
    )


def operation_table(inputs: FacilityInputs, cases: Cases, life: FacilityLife, years: list[int]) -> pd.DataFrame:
    """Every interval of these years, counted from 0, for cases of one size and one point."""
    parts = []
    for index, future in enumerate(cases.futures):
        price_factors = future.price_factors(inputs.study.horizon)
        for year in years:
            schedule = year_schedule(inputs, life, YearIndex(size=0, future=index, point=0, year=year))
            labels = {"alternative": cases.labels[0], "future": future.name, "year": year + 1}
            parts.append(pd.DataFrame(labels | _interval_columns(inputs, life, schedule, price_factors[year])))
    return pd.concat(parts, ignore_index=True)


def _interval_columns(
    inputs: FacilityInputs, life: FacilityLife, schedule: YearSchedule, price_factor: float
) -> dict[str, np.ndarray]:
    site, day = life.site, schedule.days.day
    export_price = site.export_price[0, day]
    spilled_kw = np.where(export_price > 0, 0.0, np.maximum(-schedule.import_kw, 0))
    columns = {} if inputs.months is None else {"month": inputs.months[schedule.period, None]}
    columns |= {
        "day": np.array(inputs.days.names, dtype=object)[day, None],
        "count": schedule.occurs[:, None],
        "hour": np.arange(inputs.days.steps) * inputs.days.step_h,
        "price": KWH_PER_MWH * site.price[0, day] * price_factor,
        "export_price": KWH_PER_MWH * export_price * price_factor,
        "load_kw": schedule.load_kw,
        "pv_kw": site.pv_kw[0, day],
        "p_kw": schedule.discharge_kw,
        "stored_kwh": schedule.stored_kwh,
        "import_kw": schedule.import_kw + spilled_kw,
        "spilled_kw": spilled_kw,
    }
    return {name: np.broadcast_to(values, spilled_kw.shape).ravel() for name, values in columns.items()}
