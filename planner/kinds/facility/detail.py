"""A facility's years interval by interval: for the table `operation`, and for the audit."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.kinds.facility.model import FacilityInputs
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.life import Life, audited_years
from planner.results.audit import audit_record
from planner.uncertainty.sample import Sample
from solvers.storage.facility.one_cycle import Site, Tasks, solve_days
from solvers.storage.facility.one_cycle_milp import day_cost_bounds
from solvers.storage.facility.peak import solve_years
from solvers.storage.schedule import Battery, stored_energy_h

_AUDITED_YEARS = 4
_TOLERANCE = 1e-6


class _Year(NamedTuple):
    """An entry for each day of each billing period. The curves are `[entry, step]`, and NaN on a day that fails."""

    tasks: Tasks
    period: np.ndarray
    occurs: np.ndarray  # how often in its period
    cost: np.ndarray  # of each day's energy at the prices of year 1, with no future's scale
    gap: np.ndarray
    load_kw: np.ndarray
    discharge_kw: np.ndarray
    stored_kwh: np.ndarray
    import_kw: np.ndarray


def _year(
    inputs: FacilityInputs, site: Site, cases: Cases, sample: Sample, health: float, at: tuple[int, ...]
) -> _Year:
    years = inputs.years(cases, sample, np.array([health]), tuple(np.array(at)[:, None]))
    period, day = (each.copy() for each in np.nonzero(inputs.billing.days))
    tasks = years.tasks(0 * day, day, solve_years(site, years, inputs.billing).cap_kw[0, period])
    solved = solve_days(site, tasks, with_schedules=True)
    discharge_kw = np.where(np.isfinite(solved.cost)[:, None], solved.discharge_kw, np.nan)
    stored_kwh = stored_energy_h(discharge_kw, Battery(0, site.charge_efficiency, site.discharge_efficiency))
    load_kw = site.load_kw[at[2], day] * years.load_factor[0]
    import_kw = load_kw - site.pv_kw[at[2], day] - discharge_kw
    count = inputs.billing.days[period, day]
    return _Year(tasks, period, count, solved.cost, solved.gap, load_kw, discharge_kw, stored_kwh, import_kw)


def operation_table(inputs: FacilityInputs, cases: Cases, life: Life, years: list[int]) -> pd.DataFrame:
    """Every interval for one size and one point."""
    sample, days, parts = cases.samples[0], inputs.days, []
    site = inputs.site(sample)
    for index, future in enumerate(cases.futures):
        price_factors = future.price_factors(inputs.study.horizon)
        for year in years:
            found = _year(inputs, site, cases, sample, life.wear.health[0, index, 0, year], (0, index, 0, year))
            day, export_price = found.tasks.day, site.export_price[0, found.tasks.day]
            spilled_kw = np.where(export_price > 0, 0.0, np.maximum(-found.import_kw, 0))
            columns = {
                **({} if inputs.months is None else {"month": inputs.months[found.period, None]}),
                "day": np.array(days.names, dtype=object)[day, None],
                "count": found.occurs[:, None],
                "hour": np.arange(days.steps) * days.step_h,
                "price": 1000 * site.price[0, day] * price_factors[year],
                "export_price": 1000 * export_price * price_factors[year],
                "load_kw": found.load_kw,
                "pv_kw": site.pv_kw[0, day],
                "p_kw": found.discharge_kw,
                "stored_kwh": found.stored_kwh,
                "import_kw": found.import_kw + spilled_kw,
                "spilled_kw": spilled_kw,
            }
            flat = {name: np.broadcast_to(values, spilled_kw.shape).ravel() for name, values in columns.items()}
            parts.append(pd.DataFrame({"alternative": cases.labels[0], "future": future.name, "year": year + 1} | flat))
    return pd.concat(parts, ignore_index=True)


def audit(inputs: FacilityInputs, cases: Cases, life: Life, shown: int) -> dict[str, Any]:
    """Bill a sample of years again from their power flows, and solve a day of each as a mixed-integer programme."""
    sample, generator = cases.samples[0], np.random.default_rng(inputs.study.seed)
    site, growth = inputs.site(sample), inputs.price_growth(cases, sample)
    bill_errors, day_errors, breaches, unproven = [0.0], [], [0.0], 0
    for at in audited_years(inputs.study.seed, life.bill.shape, shown, _AUDITED_YEARS):
        found = _year(inputs, site, cases, sample, life.wear.health[at], at)
        fails = not np.isfinite(found.cost).all()
        entry = int(found.cost.argmax() if fails else generator.integers(len(found.cost)))
        lower, upper = day_cost_bounds(site, found.tasks, entry)
        if fails or np.isnan(life.bill[at]):
            day_errors.append(0.0 if fails and np.isnan(life.bill[at]) and upper == np.inf else 1.0)
            unproven += lower < upper == np.inf
            continue
        price, export_price = site.price[at[2], found.tasks.day], site.export_price[at[2], found.tasks.day]
        bills = found.import_kw * np.where(found.import_kw > 0, price, export_price) * inputs.days.step_h
        flows_kw = np.abs(found.import_kw) + np.abs(found.discharge_kw)
        scale = max(24 * (np.abs(price) + export_price).max() * max(flows_kw.max(), found.tasks.power_kw[0]), 1e-9)
        miss = max(lower - found.cost[entry], found.cost[entry] - found.gap[entry] - upper, 0.0)
        day_errors.append(min(miss / scale, 1.0))
        unproven += upper - lower > _TOLERANCE * scale
        peaks = [max(found.import_kw[found.period == period].max(), 0) for period in np.unique(found.period)]
        demand = inputs.billing.per_kw_period * sum(peaks) + inputs.billing.per_kw_year * max(peaks)
        price_scale = cases.futures[at[1]].price_scale * sample.scalars["price_scale"][at[2]]
        bill = price_scale * found.occurs @ bills.sum(axis=1) + demand
        bill_errors.append(abs(bill - life.bill[at] / growth[at[1:]]) / (scale * found.occurs.sum() + demand))
        breaches.append(_largest_breach(site, found, inputs.billing.max_import_kw))
    errors = {"day_cost_relative": max(day_errors), "bill_relative": max(bill_errors), "limit_relative": max(breaches)}
    text = (
        f"{len(day_errors)} days solved again as mixed-integer programmes by HiGHS differ by at most "
        f"{errors['day_cost_relative']:.1e}; their years, billed again from the power flows, by "
        f"{errors['bill_relative']:.1e}; limits hold to {errors['limit_relative']:.1e} (all relative)."
    )
    if unproven:
        text += f" HiGHS did not finish {unproven} of the days, which only lie within its bounds."
    return audit_record(text, errors, dict.fromkeys(errors, _TOLERANCE), solved_again=len(day_errors))


def _largest_breach(site: Site, found: _Year, max_import_kw: float) -> float:
    """Of the ratings, the daily energy balance and the import limit, as a share of each."""
    power_kw, usable_kwh = max(found.tasks.power_kw[0], 1e-9), max(found.tasks.usable_kwh[0], 1e-9)
    drawn = np.maximum(found.discharge_kw, 0).mean(axis=1) / site.discharge_efficiency
    stored = np.maximum(-found.discharge_kw, 0).mean(axis=1) * site.charge_efficiency
    return max(
        np.abs(found.discharge_kw).max() / power_kw - 1,
        24 * drawn.max() / usable_kwh - 1,
        24 * np.abs(drawn - stored).max() / usable_kwh,
        found.import_kw.max() / max_import_kw - 1,
    )
