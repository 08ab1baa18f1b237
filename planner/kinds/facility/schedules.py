"""One year of a facility interval by interval, and the table `operation`."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.facility.model import FacilityLife, one_year
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.life import YearIndex
from planner.kinds.one_site.profiles import KWH_PER_MWH
from solvers.storage.facility.bills import best_caps
from solvers.storage.facility.calendar_bills import schedule_calendar
from solvers.storage.facility.one_cycle import solve_days
from solvers.storage.facility.site import Billing, Site, SiteYears
from solvers.storage.facility.timeline import timeline_of
from solvers.storage.schedule import Battery, stored_energy_h


class YearSchedule(NamedTuple):
    """An entry for each day of each billing period; on a calendar, for each day in its order.

    The curves are `[entry, step]`. They are NaN on a typical day that fails, and throughout a calendar that does.
    """

    day: np.ndarray
    period: np.ndarray
    occurs: np.ndarray  # how often, in its period
    cap_kw: np.ndarray  # the cap on import under which the day's schedule is the best
    gap: np.ndarray  # how much less a period that holds this day might cost, at the prices of the `Site`
    load_kw: np.ndarray
    discharge_kw: np.ndarray
    stored_kwh: np.ndarray  # at the end of the interval
    import_kw: np.ndarray  # negative where there is a surplus, sold or not


def year_schedule(inputs: FacilityInputs, life: FacilityLife, at: YearIndex) -> YearSchedule:
    """Schedule one year of a life again, and keep every interval."""
    schedule_of = _calendar_schedule if inputs.days.is_calendar else _cyclic_schedule
    return schedule_of(life.site, one_year(life.years, at), inputs.billing)


def _cyclic_schedule(site: Site, year: SiteYears, billing: Billing) -> YearSchedule:
    period, day = (np.ascontiguousarray(index) for index in np.nonzero(billing.day_counts))
    cap_kw = best_caps(site, year, billing)[0, period]
    solved = solve_days(site, year.days(np.zeros_like(day), day, cap_kw), with_schedules=True)
    discharge_kw = np.where(np.isfinite(solved.cost)[:, None], solved.discharge_kw, np.nan)
    load_kw = site.load_kw[year.point[0], day] * year.load_factor[0]
    return YearSchedule(
        day=day,
        period=period,
        occurs=billing.day_counts[period, day],
        cap_kw=cap_kw,
        gap=solved.gap,
        load_kw=load_kw,
        discharge_kw=discharge_kw,
        stored_kwh=stored_energy_h(discharge_kw, Battery(0, site.charge_efficiency, site.discharge_efficiency)),
        import_kw=load_kw - site.pv_kw[year.point[0], day] - discharge_kw,
    )


def _calendar_schedule(site: Site, year: SiteYears, billing: Billing) -> YearSchedule:
    load_kw = site.load_kw[year.point[0]] * year.load_factor[0]
    period, occurs = billing.day_counts.argmax(axis=0), billing.day_counts.sum(axis=0)
    discharge_kw, stored_kwh = np.full((2, *load_kw.shape), np.nan)
    gap = 0.0
    if solved := schedule_calendar(timeline_of(site, year, 0), billing, year.price_scale[0]):
        discharge_kw = 0.0 - solved.charge_kw.reshape(load_kw.shape)  # never -0.0
        stored_kwh = solved.stored_kwh.reshape(load_kw.shape)
        gap = solved.gap / ((year.price_scale[0] or 1.0) * occurs.mean())
    import_kw = load_kw - site.pv_kw[year.point[0]] - discharge_kw
    cap_kw = np.full(len(period), billing.max_import_kw)
    if solved and billing.has_demand_charges:
        cap_kw = billing.peaks_kw(import_kw)[period]
    return YearSchedule(
        day=np.arange(len(period)),
        period=period,
        occurs=occurs,
        cap_kw=cap_kw,
        gap=np.full(len(period), gap),
        load_kw=load_kw,
        discharge_kw=discharge_kw,
        stored_kwh=stored_kwh,
        import_kw=import_kw,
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
    site, day = life.site, schedule.day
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
