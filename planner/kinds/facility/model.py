"""A facility's batteries run through the horizon: every size in every future, at every point, in every year."""

import math
from dataclasses import dataclass

import numpy as np

from planner.appraisal.economics import Wear, ownership_cost, present_value, wear_from_cycles
from planner.appraisal.wear import wear_prices_per_mwh
from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.facility.scheduler import Scheduler
from planner.kinds.facility.wear_search import NOT_TRIED, WearSearch
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import full_cycles
from planner.kinds.one_site.life import Life, YearIndex, first_failures, life_shape, limit_reason
from planner.kinds.one_site.profiles import KWH_PER_MWH
from planner.kinds.options import RunOptions
from planner.uncertainty.sample import Sample
from solvers.storage.facility.site import Bills, Site, SiteYears


@dataclass(frozen=True)
class FacilityLife(Life):
    """A `Life`, with all that is needed to schedule one of its years again."""

    site: Site
    years: SiteYears  # each array is [size, future, point, year]
    price_growth: np.ndarray  # [future, point, year]: multiplies the whole bill of `years`
    wear_price: np.ndarray  # [size, future]: the price that was kept, per kWh drawn in year 1
    optimality_gap: float  # the largest share by which a yearly bill may miss its optimum


def operate(
    inputs: FacilityInputs, cases: Cases, sample: Sample, options: RunOptions, wear_price: np.ndarray | None = None
) -> FacilityLife:
    """The bill of every year, at the price of wear that gives each size the least life-cycle cost in each future.

    With `wear_price`, `[size, future]` and per kWh, those prices are taken and no others are tried.
    """
    horizon = _Horizon(inputs, cases, sample)
    years = math.prod(horizon.shape)
    if wear_price is not None:
        with Scheduler.working(inputs, horizon.site, options, years) as scheduler:
            return horizon.life(scheduler, horizon.run(scheduler, wear_price), wear_price)

    search = WearSearch(inputs.study.storage, horizon.fixed_wear_prices, horizon.ownership(np.zeros(horizon.shape)))
    with Scheduler.working(inputs, horizon.site, options, years * search.most_trials) as scheduler:
        proposals = search.proposals()
        kept_price = next(proposals)
        kept = horizon.run(scheduler, kept_price)
        search.record(kept_price, horizon.present_bills(kept), horizon.ownership(kept.drawn_kwh))
        for price in proposals:
            bills = horizon.run(scheduler, price)
            wins = search.record(price, horizon.present_bills(bills), horizon.ownership(bills.drawn_kwh))
            kept_price = np.where(wins, price, kept_price)
            for kept_values, values in zip(kept, bills, strict=True):
                kept_values[wins] = values[wins]
        return horizon.life(scheduler, kept, kept_price)


class _Horizon:
    """All years of all cases. `Bills` here hold arrays `[size, future, point, year]`, at the prices of year 1."""

    def __init__(self, inputs: FacilityInputs, cases: Cases, sample: Sample) -> None:
        assert inputs.days.price is not None
        self._inputs = inputs
        self._cases = cases
        self._sample = sample
        study = inputs.study
        self._storage = study.storage
        self.shape = life_shape(study, cases, sample)
        self.site = inputs.site(sample)
        self.fixed_wear_prices = np.array(wear_prices_per_mwh(study.storage, inputs.days.price)) / KWH_PER_MWH
        self._new_usable_kwh = cases.energy_kwh[:, None, None, None] * study.storage.depth_of_discharge
        # These three are [future, point, year].
        self._load_factor = np.array([sample.load_factors(each, study.horizon) for each in cases.futures])
        self._price_growth = np.array([sample.price_growth_factors(each, study.horizon) for each in cases.futures])
        price_scale = np.outer([each.price_scale for each in cases.futures], sample.scalars["price_scale"])
        self._price_scale = price_scale[..., None]

    def run(self, scheduler: Scheduler, wear_price: np.ndarray) -> Bills:
        """Schedule all years at these prices of wear, `[size, future]`. `NOT_TRIED` gives an infinite bill."""
        wanted = wear_price != NOT_TRIED
        bills = Bills._make(np.zeros((len(Bills._fields), *self.shape)))
        bills.energy_cost[...] = np.inf
        # The health of a battery that ages follows from its earlier cycles, so its years are taken one by one.
        year = np.arange(self.shape[-1])
        for years_now in [year == each for each in year] if self._storage.ageing else [year >= 0]:
            now = np.broadcast_to(wanted[..., None, None] & years_now, self.shape)
            solved = scheduler.bills(self._years(bills, wear_price).some(now))
            for values, new_values in zip(bills, solved, strict=True):
                values[now] = new_values
        scheduler.advance(int(np.count_nonzero(~wanted)) * self.shape[2] * self.shape[3])
        return bills

    def _years(self, bills: Bills, wear_price: np.ndarray) -> SiteYears:
        """The years to schedule, at the health that the cycles in `bills` leave to each."""
        years = SiteYears(
            point=np.arange(self.shape[2])[:, None],
            load_factor=self._load_factor,
            power_kw=self._cases.power_kw[:, None, None, None],
            usable_kwh=self._new_usable_kwh * self._wear(bills.drawn_kwh).health,
            wear_price=self._unscaled_wear_price(wear_price[..., None, None]),
            price_scale=self._price_scale,
        )
        return SiteYears._make(np.broadcast_to(values, self.shape) for values in years)

    def _unscaled_wear_price(self, wear_price: np.ndarray) -> np.ndarray:
        """The price of wear per kWh, over the factors that the solvers and the bill will multiply it by.

        A price that the study gives is the same in every year. Derived prices grow with the prices of energy, and the
        token price follows their scale too, so that more years share one schedule.
        """
        if self._storage.wear_cost_per_mwh is not None:
            factor = self._price_scale * self._price_growth
        else:
            factor = np.where(wear_price == self.fixed_wear_prices[0], 1.0, self._price_scale)
        return wear_price / np.where(factor > 0, factor, 1.0)

    def _wear(self, drawn_kwh: np.ndarray) -> Wear:
        cycles = full_cycles(drawn_kwh, self._new_usable_kwh)
        return wear_from_cycles(self._storage, cycles, self._inputs.days.count.sum())

    def present_bills(self, bills: Bills) -> np.ndarray:
        """The present value of the bills, `[size, future]`; infinite where a point cannot be served."""
        cost = self._mean_present_value(self._bill(bills))
        return np.where(np.isnan(cost), np.inf, cost)

    def ownership(self, drawn_kwh: np.ndarray) -> np.ndarray:
        """The present cost of owning batteries that give this energy in each year, `[size, future]`."""
        energy_kwh, power_kw = self._cases.energy_kwh[:, None, None], self._cases.power_kw[:, None, None]
        owned = ownership_cost(self._storage, energy_kwh, power_kw, self._wear(drawn_kwh))
        return self._mean_present_value(owned.total)

    def _mean_present_value(self, yearly: np.ndarray) -> np.ndarray:
        return present_value(yearly, self._inputs.study.horizon.discount_rate) @ self._sample.weights

    def _bill(self, bills: Bills) -> np.ndarray:
        """At each year's own prices; NaN where the import limit cannot be held."""
        holds_limit = np.isfinite(bills.energy_cost)
        return np.where(holds_limit, bills.energy_cost + bills.demand_cost, np.nan) * self._price_growth

    def life(self, scheduler: Scheduler, bills: Bills, wear_price: np.ndarray) -> FacilityLife:
        years, bill = self._years(bills, wear_price), self._bill(bills)
        reasons = np.full(self.shape[:2], "", dtype=object)
        for failure in first_failures(bill):
            worst = scheduler.worst_interval(one_year(years, failure))
            reason = limit_reason(self._inputs.days, self._inputs.billing.max_import_kw, bill, failure, worst)
            reasons[failure.size, failure.future] = reason
        holds_limit = np.isfinite(bills.energy_cost)
        return FacilityLife(
            bill=bill,
            cycles=full_cycles(bills.drawn_kwh, self._new_usable_kwh),
            wear=self._wear(bills.drawn_kwh),
            reasons=reasons,
            yearly={
                "demand_charges": np.where(holds_limit, bills.demand_cost, np.nan) * self._price_growth,
                "peak_import_kw": np.where(holds_limit, bills.peak_kw, np.nan),
                "wear_cost_per_mwh": KWH_PER_MWH * years.wear_price * years.price_scale * self._price_growth,
            },
            site=self.site,
            years=years,
            price_growth=self._price_growth,
            wear_price=wear_price,
            optimality_gap=_largest_gap(bills),
        )


def _largest_gap(bills: Bills) -> float:
    """As a share of the largest bill of any size, because one size's bill may happen to be near zero."""
    holds_limit = np.isfinite(bills.energy_cost)
    largest_bill = np.where(holds_limit, np.abs(bills.energy_cost) + bills.demand_cost, 0.0).max(axis=0)
    gap = np.where(holds_limit, bills.gap, 0.0)
    return float((gap / np.where(largest_bill > 0, largest_bill, np.inf)).max())


def one_year(years: SiteYears, at: YearIndex) -> SiteYears:
    """One of the years `[size, future, point, year]`, as arrays with one entry."""
    return SiteYears._make(np.array([values[at]]) for values in years)
