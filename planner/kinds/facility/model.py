"""A facility study as arrays, operated over all sizes, futures, points and years."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from planner.appraisal.economics import settle_wear
from planner.kinds.facility.study import FacilityStudy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import full_cycles
from planner.kinds.one_site.inputs import SiteInputs, site_days
from planner.kinds.one_site.life import Life, WorstInterval, first_failures, life_shape, limit_reason
from planner.kinds.one_site.profiles import export_notes, prices_per_kwh, profile_kw, profile_ratings
from planner.kinds.options import RunOptions
from planner.study.base import study_error
from planner.study.time import Tariff
from planner.uncertainty.sample import Sample
from solvers.storage.facility.one_cycle import Site, is_ready, lowest_caps
from solvers.storage.facility.peak import Billing, Years, solve_years

_PROFILES = ("load", "pv")
_MOST_DAYS_A_YEAR = 366
_VALUES_PER_CHUNK = 40_000


@dataclass(frozen=True)
class FacilityInputs(SiteInputs):
    """With the way in which it is billed."""

    study: FacilityStudy
    billing: Billing
    months: np.ndarray | None  # of the billing periods, where they are months

    def site(self, sample: Sample) -> Site:
        """The curves at each point."""
        curves = (*(profile_kw(sample, self.ratings, name) for name in _PROFILES), *prices_per_kwh(sample))
        load, pv, price, export_price = (np.ascontiguousarray(curve) for curve in curves)
        storage, exports = self.study.storage, self.study.site.battery_exports
        return Site(load, pv, price, export_price, exports, storage.charge_efficiency, storage.discharge_efficiency)

    def years(self, cases: Cases, sample: Sample, health: np.ndarray, cells: tuple[np.ndarray, ...]) -> Years:
        """The years at these indices into `[size, future, point, year]`, with a health for each."""
        size, future, point, year = cells
        load = np.array([sample.load_factors(each, self.study.horizon) for each in cases.futures])
        scale = np.outer([each.price_scale for each in cases.futures], sample.scalars["price_scale"])
        usable_kwh = cases.energy_kwh[size] * self.study.storage.depth_of_discharge * health
        return Years(point.copy(), load[future, point, year], cases.power_kw[size], usable_kwh, scale[future, point])

    def price_growth(self, cases: Cases, sample: Sample) -> np.ndarray:
        """`[future, point, year]`."""
        return np.array([sample.price_growth_factors(each, self.study.horizon) for each in cases.futures])


def prepare(study: FacilityStudy) -> FacilityInputs:
    """Read and check the inputs."""
    days = site_days(study)
    ratings, tariff, notes = (
        profile_ratings(study, study.site, days, _PROFILES),
        study.tariff or Tariff(),
        list(days.notes),
    )
    has_surplus = "pv" in ratings or bool(days.profiles["load"].min() < 0)
    if study.site.battery_exports and days.export_price is None:
        raise study_error(study, "site.battery_exports", "there is no export price. Add one, or remove this key.")
    notes += export_notes(days, has_surplus or study.site.battery_exports, has_surplus)
    counts, months, per_kw_month = days.count[None, :], None, tariff.demand_charge_per_kw_month
    if per_kw_month and days.month_share is None:
        per_kw_month *= 12
        notes.append("The days name no months, so each month's peak is taken to be the year's.")
    elif per_kw_month and days.month_share is not None:
        months = np.flatnonzero(days.month_share.any(axis=0)) + 1
        counts, per_kw_month = days.count * days.month_share.T[months - 1], per_kw_month * 12 / len(months)
        if len(months) < 12:
            notes.append(f"The days cover {len(months)} of 12 months, whose peaks stand for those of the others.")
    billing = Billing(counts, per_kw_month, tariff.demand_charge_per_kw_year, study.site.max_import_kw or np.inf)
    if billing.per_kw_period or billing.per_kw_year:
        notes.append(
            f"Peaks are means over {days.step_h * 60:g} minutes, and the battery knows them in advance. A real "
            "controller misses some, so take the saving on demand charges as an upper bound."
        )
    warnings = []
    if (billing.per_kw_period or billing.per_kw_year) and not study.days and len(days.names) > _MOST_DAYS_A_YEAR:
        warnings.append(
            "The data covers more than a year, and each month's or year's peak is taken as the highest of all its "
            "years. That overstates the demand charges. Give one year of data."
        )
    if "extreme_days" in days.details and (billing.per_kw_period or billing.per_kw_year or study.site.max_import_kw):
        warnings.append(
            "Typical days hide most peaks, so the battery seems to hold import lower than it can. Check the result on "
            'every day of the data, with typical_days.method = "all".'
        )
    return FacilityInputs(study, days, ratings, notes, warnings, billing, months)


def operate(inputs: FacilityInputs, cases: Cases, sample: Sample, options: RunOptions) -> tuple[Life, float]:
    """Every year's least bill, and the largest share by which one of them may miss its optimum."""
    study, site = inputs.study, inputs.site(sample)
    shape = life_shape(study, cases, sample)
    figures, solved_health = np.zeros((5, *shape)), np.full(shape, np.nan)
    usable_kwh = cases.energy_kwh[:, None, None, None] * study.storage.depth_of_discharge

    def cycles_at(health: np.ndarray) -> np.ndarray:
        cells = np.nonzero(health != solved_health)
        years = inputs.years(cases, sample, health[cells], cells)
        figures[:, health != solved_health] = _bills(site, years, inputs.billing, options)
        solved_health[...] = health
        return full_cycles(figures[2], usable_kwh)

    if not is_ready():
        options.progress.say("Compiling the scheduler. This happens once.")
    wear = settle_wear(study.storage, shape, cycles_at, inputs.days.count.sum())
    cycles = full_cycles(figures[2], usable_kwh)
    energy_cost, demand_cost, _, peak_kw, gap = np.where(np.isfinite(figures[0]), figures, np.nan)
    growth = inputs.price_growth(cases, sample)
    cost = (energy_cost + demand_cost) * growth
    reasons = np.full(shape[:2], "", dtype=object)
    for at in first_failures(cost):
        year = inputs.years(cases, sample, wear.health[at], tuple(np.array(at)[:, None]))
        day = np.arange(len(inputs.days.names))
        lowest = lowest_caps(site, year.tasks(0 * day, day, np.inf))
        worst = int(lowest.argmax())
        net_kw = site.load_kw[at[2], worst] * year.load_factor[0] - site.pv_kw[at[2], worst]
        reasons[at[:2]] = limit_reason(
            inputs.days,
            inputs.billing.max_import_kw,
            cost,
            at,
            WorstInterval(worst, int(net_kw.argmax()), lowest[worst]),
        )
    life = Life(cost, cycles, wear, reasons, {"demand_charges": demand_cost * growth, "peak_import_kw": peak_kw})
    # Against the largest bill of any size, because one size's bill may happen to be near zero.
    largest = np.nan_to_num(np.abs(energy_cost) + demand_cost).max(axis=0)
    return life, float(np.nan_to_num(gap / np.where(largest > 0, largest, np.inf)).max())


def _bills(site: Site, years: Years, billing: Billing, options: RunOptions) -> np.ndarray:
    """The first five figures of `Bills`, `[figure, year]`. Years that are alike are solved once."""
    keys, energy_scale = np.array(years), np.ones(len(years.point))
    if all((curve == curve[0]).all() for curve in site[:4]):
        keys[0] = 0
    if not (billing.per_kw_period or billing.per_kw_year):
        keys[4], energy_scale = 1.0, years.price_scale
    distinct, copies = np.unique(keys, axis=1, return_inverse=True)
    values = distinct.shape[1] * np.count_nonzero(billing.days) * site.price.shape[-1]
    chunks = np.array_split(distinct, min(1 + values // _VALUES_PER_CHUNK, distinct.shape[1]), axis=1)

    def solve(chunk: np.ndarray) -> np.ndarray:
        return np.array(solve_years(site, Years(chunk[0].astype(np.intp), *chunk[1:]), billing)[:5])

    found = []
    pool = ThreadPoolExecutor(options.workers)
    try:
        with options.progress.task("Scheduling", len(chunks)) as advance:
            for part in pool.map(solve, chunks):
                found.append(part)
                advance(1)
    finally:
        pool.shutdown(cancel_futures=True)
    figures = np.concatenate(found, axis=1)[:, copies.ravel()]
    figures[[0, 4]] *= np.where(np.isfinite(figures[0]), energy_scale, 1.0)
    return figures
