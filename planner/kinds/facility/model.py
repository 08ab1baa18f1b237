"""A facility's batteries run through the horizon: every size in every future, at every point, in every year."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from planner.appraisal.economics import settle_wear
from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import full_cycles
from planner.kinds.one_site.life import Life, WorstInterval, YearIndex, first_failures, life_shape, limit_reason
from planner.kinds.options import RunOptions
from planner.uncertainty.sample import Sample
from solvers.storage.facility.bills import solve_years
from solvers.storage.facility.lowest_cap import lowest_caps
from solvers.storage.facility.one_cycle import is_ready
from solvers.storage.facility.site import Billing, Bills, Site, SiteYears

_INTERVALS_A_TASK = 40_000


@dataclass(frozen=True)
class FacilityLife(Life):
    """A `Life`, with all that is needed to schedule one of its years again."""

    site: Site
    years: SiteYears  # each array is [size, future, point, year]
    price_growth: np.ndarray  # [future, point, year]: multiplies the whole bill of `years`
    optimality_gap: float  # the largest share by which a yearly bill may miss its optimum


def operate(inputs: FacilityInputs, cases: Cases, sample: Sample, options: RunOptions) -> FacilityLife:
    """The least bill of every year, with the battery's health following from the cycles of the years before."""
    study, site = inputs.study, inputs.site(sample)
    when_new = _years_when_new(inputs, cases, sample)
    shape = when_new.point.shape
    periods = len(inputs.billing.day_counts)
    bills = Bills._make(np.zeros((*shape, periods) if name == "cap_kw" else shape) for name in Bills._fields)
    solved_health = np.full(shape, np.nan)

    def at_health(health: np.ndarray) -> SiteYears:
        return when_new._replace(usable_kwh=when_new.usable_kwh * health)

    def cycles_at(health: np.ndarray) -> np.ndarray:
        has_changed = health != solved_health
        new_bills = _solve_distinct(site, at_health(health).some(has_changed), inputs.billing, options)
        for values, new_values in zip(bills, new_bills, strict=True):
            values[has_changed] = new_values
        solved_health[...] = health
        return full_cycles(bills.drawn_kwh, when_new.usable_kwh)

    if not is_ready():
        options.progress.say("Compiling the scheduler. This happens once.")
    wear = settle_wear(study.storage, shape, cycles_at, inputs.days.count.sum())

    years = at_health(wear.health)
    holds_limit = np.isfinite(bills.energy_cost)
    price_growth = np.array([sample.price_growth_factors(future, study.horizon) for future in cases.futures])
    bill = np.where(holds_limit, bills.energy_cost + bills.demand_cost, np.nan) * price_growth
    return FacilityLife(
        bill=bill,
        cycles=full_cycles(bills.drawn_kwh, when_new.usable_kwh),
        wear=wear,
        reasons=_reasons(inputs, site, years, bill),
        yearly={
            "demand_charges": np.where(holds_limit, bills.demand_cost, np.nan) * price_growth,
            "peak_import_kw": np.where(holds_limit, bills.peak_kw, np.nan),
        },
        site=site,
        years=years,
        price_growth=price_growth,
        optimality_gap=_largest_gap(bills),
    )


def _years_when_new(inputs: FacilityInputs, cases: Cases, sample: Sample) -> SiteYears:
    """All years with a battery that is as new. Each array is `[size, future, point, year]`."""
    study = inputs.study
    price_scale = np.outer([future.price_scale for future in cases.futures], sample.scalars["price_scale"])
    years = SiteYears(
        point=np.arange(len(sample.weights))[:, None],
        load_factor=np.array([sample.load_factors(future, study.horizon) for future in cases.futures]),
        power_kw=cases.power_kw[:, None, None, None],
        usable_kwh=cases.energy_kwh[:, None, None, None] * study.storage.depth_of_discharge,
        price_scale=price_scale[..., None],
    )
    return SiteYears._make(np.broadcast_to(values, life_shape(study, cases, sample)) for values in years)


def _solve_distinct(site: Site, years: SiteYears, billing: Billing, options: RunOptions) -> Bills:
    """The bills of these years. Years that lead to the same schedule are solved once."""
    curves = (site.load_kw, site.pv_kw, site.price, site.export_price)
    if all((curve == curve[0]).all() for curve in curves):
        years = years._replace(point=np.zeros_like(years.point))
    energy_scale = np.ones(len(years.point))
    if not billing.has_demand_charges:  # the level of prices then scales the bill, and leaves the schedule alone
        energy_scale = years.price_scale
        years = years._replace(price_scale=np.ones(len(years.point)))
    _, distinct, copies = np.unique(np.array(years), axis=1, return_index=True, return_inverse=True)
    solved = _solve_in_threads(site, years.some(distinct), billing, options)
    bills = Bills._make(values[copies.ravel()] for values in solved)
    energy_scale = np.where(np.isfinite(bills.energy_cost), energy_scale, 1.0)
    return bills._replace(energy_cost=bills.energy_cost * energy_scale, gap=bills.gap * energy_scale)


def _solve_in_threads(site: Site, years: SiteYears, billing: Billing, options: RunOptions) -> Bills:
    count = len(years.point)
    intervals = count * int(np.count_nonzero(billing.day_counts)) * site.steps
    tasks = np.array_split(np.arange(count), min(1 + intervals // _INTERVALS_A_TASK, count))
    parts = []
    pool = ThreadPoolExecutor(options.workers)
    try:
        with options.progress.task("Scheduling", len(tasks)) as advance:
            for part in pool.map(lambda task: solve_years(site, years.some(task), billing), tasks):
                parts.append(part)
                advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    return Bills._make(np.concatenate(values) for values in zip(*parts, strict=True))


def _largest_gap(bills: Bills) -> float:
    """As a share of the largest bill of any size, because one size's bill may happen to be near zero."""
    holds_limit = np.isfinite(bills.energy_cost)
    largest_bill = np.where(holds_limit, np.abs(bills.energy_cost) + bills.demand_cost, 0.0).max(axis=0)
    gap = np.where(holds_limit, bills.gap, 0.0)
    return float((gap / np.where(largest_bill > 0, largest_bill, np.inf)).max())


def _reasons(inputs: FacilityInputs, site: Site, years: SiteYears, bill: np.ndarray) -> np.ndarray:
    """Why each size is infeasible in each future, `[size, future]`."""
    reasons = np.full(bill.shape[:2], "", dtype=object)
    for failure in first_failures(bill):
        worst = _worst_interval(site, one_year(years, failure))
        reason = limit_reason(inputs.days, inputs.billing.max_import_kw, bill, failure, worst)
        reasons[failure.size, failure.future] = reason
    return reasons


def _worst_interval(site: Site, year: SiteYears) -> WorstInterval:
    """The peak of the day that needs the highest import."""
    days = np.arange(site.price.shape[1])
    lowest_kw = lowest_caps(site, year.days(np.zeros_like(days), days, np.inf))
    day = int(lowest_kw.argmax())
    net_kw = site.load_kw[year.point[0], day] * year.load_factor[0] - site.pv_kw[year.point[0], day]
    return WorstInterval(day, int(net_kw.argmax()), lowest_kw[day])


def one_year(years: SiteYears, at: YearIndex) -> SiteYears:
    """One of the years `[size, future, point, year]`, as arrays with one entry."""
    return SiteYears._make(np.array([values[at]]) for values in years)
