"""A facility's audit: a sample of years billed again from their power flows, and a day of each solved by HiGHS."""

from typing import Any, NamedTuple

import numpy as np

from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.facility.model import FacilityLife
from planner.kinds.facility.schedules import YearSchedule, year_schedule
from planner.kinds.one_site.life import YearIndex, audited_years
from planner.results.audit import audit_record
from solvers.storage.facility.one_cycle_milp import day_cost_bounds
from solvers.storage.facility.site import Site

_AUDITED_YEARS = 4
_TOLERANCE = 1e-6
_TINY = 1e-9  # keeps a site without a battery or without prices from dividing by zero


class _Errors(NamedTuple):
    """Of one year. All are relative."""

    day_cost: float
    bill: float
    limit: float
    is_unproven: bool  # HiGHS did not finish


def audit(inputs: FacilityInputs, life: FacilityLife, shown: int) -> dict[str, Any]:
    """The `audit` of the summary. The size `shown` is always among those checked."""
    generator = np.random.default_rng(inputs.study.seed)
    years = audited_years(inputs.study.seed, life.bill.shape, shown, _AUDITED_YEARS)
    errors = [_audit_year(inputs, life, at, generator) for at in years]
    largest = {
        "day_cost_relative": max(each.day_cost for each in errors),
        "bill_relative": max(each.bill for each in errors),
        "limit_relative": max(each.limit for each in errors),
    }
    text = (
        f"{len(errors)} days solved again as mixed-integer programmes by HiGHS differ by at most "
        f"{largest['day_cost_relative']:.1e}; their years, billed again from the power flows, by "
        f"{largest['bill_relative']:.1e}; limits hold to {largest['limit_relative']:.1e} (all relative)."
    )
    if unproven := sum(each.is_unproven for each in errors):
        text += f" HiGHS did not finish {unproven} of the days, which only lie within its bounds."
    return audit_record(text, largest, dict.fromkeys(largest, _TOLERANCE), solved_again=len(errors))


def _audit_year(inputs: FacilityInputs, life: FacilityLife, at: YearIndex, generator: np.random.Generator) -> _Errors:
    site, schedule = life.site, year_schedule(inputs, life, at)
    schedule_fails = not np.isfinite(schedule.cost).all()
    entry = int(schedule.cost.argmax() if schedule_fails else generator.integers(len(schedule.cost)))
    lower, upper = day_cost_bounds(site, schedule.days, entry)
    if schedule_fails or np.isnan(life.bill[at]):
        all_agree = schedule_fails and np.isnan(life.bill[at]) and upper == np.inf
        return _Errors(0.0 if all_agree else 1.0, 0.0, 0.0, is_unproven=lower < upper == np.inf)

    price, export_price = site.price[at.point, schedule.days.day], site.export_price[at.point, schedule.days.day]
    largest_kw = max((np.abs(schedule.import_kw) + np.abs(schedule.discharge_kw)).max(), schedule.days.power_kw[0])
    daily_turnover = max(24 * (np.abs(price) + export_price).max() * largest_kw, _TINY)
    miss = max(lower - schedule.cost[entry], schedule.cost[entry] - schedule.gap[entry] - upper, 0.0)

    interval_cost = schedule.import_kw * np.where(schedule.import_kw > 0, price, export_price) * inputs.days.step_h
    energy_cost = life.years.price_scale[at] * schedule.occurs @ interval_cost.sum(axis=1)
    peaks_kw = [max(schedule.import_kw[schedule.period == period].max(), 0) for period in np.unique(schedule.period)]
    demand_cost = inputs.billing.per_kw_period * sum(peaks_kw) + inputs.billing.per_kw_year * max(peaks_kw)
    reported = life.bill[at] / life.price_growth[at.future, at.point, at.year]
    return _Errors(
        day_cost=min(miss / daily_turnover, 1.0),
        bill=abs(energy_cost + demand_cost - reported) / (daily_turnover * schedule.occurs.sum() + demand_cost),
        limit=_largest_violation(site, schedule, inputs.billing.max_import_kw),
        is_unproven=upper - lower > _TOLERANCE * daily_turnover,
    )


def _largest_violation(site: Site, schedule: YearSchedule, max_import_kw: float) -> float:
    """Of the ratings, the daily energy balance and the import limit, as a share of each."""
    power_kw = max(schedule.days.power_kw[0], _TINY)
    usable_kwh = max(schedule.days.usable_kwh[0], _TINY)
    drawn_kwh = 24 * np.maximum(schedule.discharge_kw, 0).mean(axis=1) / site.discharge_efficiency
    charged_kwh = 24 * np.maximum(-schedule.discharge_kw, 0).mean(axis=1) * site.charge_efficiency
    return max(
        np.abs(schedule.discharge_kw).max() / power_kw - 1,
        drawn_kwh.max() / usable_kwh - 1,
        np.abs(drawn_kwh - charged_kwh).max() / usable_kwh,
        schedule.import_kw.max() / max_import_kw - 1,
        0.0,
    )
