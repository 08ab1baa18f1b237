"""A facility's batteries run through the horizon: every size in every future, at every point, in every year."""

from dataclasses import dataclass

import numpy as np

from planner.appraisal.economics import Wear, ownership_cost, present_value, wear_from_cycles
from planner.appraisal.wear import wear_prices_per_mwh
from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.facility.scheduler import Scheduler
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import full_cycles
from planner.kinds.one_site.life import Life, YearIndex, first_failures, life_shape, limit_reason
from planner.kinds.one_site.profiles import KWH_PER_MWH
from planner.kinds.options import RunOptions
from planner.uncertainty.sample import Sample
from solvers.storage.facility.site import Bills, Site, SiteYears

_LEAST_GAIN = 1e-9  # of the life-cycle cost, for which a higher price of wear is kept


@dataclass(frozen=True)
class FacilityLife(Life):
    """A `Life`, with all that is needed to schedule one of its years again."""

    site: Site
    years: SiteYears  # each array is [size, future, point, year]
    price_growth: np.ndarray  # [future, point, year]: multiplies the whole bill of `years`
    wear_price_rank: np.ndarray  # [size, future]: which of `wear_prices_per_mwh` was kept
    optimality_gap: float  # the largest share by which a yearly bill may miss its optimum


def operate(
    inputs: FacilityInputs, cases: Cases, sample: Sample, options: RunOptions, wear_price_rank: np.ndarray | None = None
) -> FacilityLife:
    """The bill of every year, at the price of wear that gives each size the least life-cycle cost in each future.

    With `wear_price_rank`, `[size, future]`, those prices of wear are taken and no others are tried.
    """
    horizon = _Horizon(inputs, cases, sample)
    shape = horizon.shape
    rounds = len(horizon.wear_prices) if wear_price_rank is None else 1
    with Scheduler.working(inputs, horizon.site, options, rounds * int(np.prod(shape))) as scheduler:
        kept_rank = np.zeros(shape[:2], dtype=int) if wear_price_rank is None else wear_price_rank
        kept = last = horizon.run(scheduler, kept_rank, np.ones(shape[:2], dtype=bool))
        for rank in range(1, rounds):
            kept_cost = horizon.life_cycle_cost(kept)
            cost_to_beat = kept_cost * (1 - np.sign(kept_cost) * _LEAST_GAIN)
            could_win = horizon.least_cost_at_more_wear(last) < cost_to_beat
            last = horizon.run(scheduler, np.full(shape[:2], rank), could_win)
            wins = horizon.life_cycle_cost(last) < cost_to_beat
            kept_rank = np.where(wins, rank, kept_rank)
            kept = Bills._make(np.where(wins[..., None, None], new, old) for new, old in zip(last, kept, strict=True))
        return horizon.life(scheduler, kept, kept_rank)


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
        self.wear_prices = np.array(wear_prices_per_mwh(study.storage, inputs.days.price)) / KWH_PER_MWH
        self._new_usable_kwh = cases.energy_kwh[:, None, None, None] * study.storage.depth_of_discharge
        # These three are [future, point, year].
        self._load_factor = np.array([sample.load_factors(each, study.horizon) for each in cases.futures])
        self._price_growth = np.array([sample.price_growth_factors(each, study.horizon) for each in cases.futures])
        price_scale = np.outer([each.price_scale for each in cases.futures], sample.scalars["price_scale"])
        self._price_scale = price_scale[..., None]

    def run(self, scheduler: Scheduler, wear_price_rank: np.ndarray, wanted: np.ndarray) -> Bills:
        """Schedule the `wanted` sizes and futures. Both arguments are `[size, future]`; the rest get infinite bills."""
        bills = Bills._make(np.zeros((len(Bills._fields), *self.shape)))
        bills.energy_cost[...] = np.inf
        # The health of a battery that ages follows from its earlier cycles, so its years are taken one by one.
        year = np.arange(self.shape[-1])
        for years_now in [year == each for each in year] if self._storage.ageing else [year >= 0]:
            now = np.broadcast_to(wanted[..., None, None] & years_now, self.shape)
            solved = scheduler.bills(self._years(bills, wear_price_rank).some(now))
            for values, new_values in zip(bills, solved, strict=True):
                values[now] = new_values
        scheduler.advance(int(np.count_nonzero(~wanted)) * self.shape[2] * self.shape[3])
        return bills

    def _years(self, bills: Bills, wear_price_rank: np.ndarray) -> SiteYears:
        """The years to schedule, at the health that the cycles in `bills` leave to each."""
        years = SiteYears(
            point=np.arange(self.shape[2])[:, None],
            load_factor=self._load_factor,
            power_kw=self._cases.power_kw[:, None, None, None],
            usable_kwh=self._new_usable_kwh * self._wear(bills.drawn_kwh).health,
            wear_price=self._unscaled_wear_price(wear_price_rank[..., None, None]),
            price_scale=self._price_scale,
        )
        return SiteYears._make(np.broadcast_to(values, self.shape) for values in years)

    def _unscaled_wear_price(self, rank: np.ndarray) -> np.ndarray:
        """The price of wear per kWh, over the factors that the solvers and the bill will multiply it by.

        A price that the study gives is the same in every year. Derived prices grow with the prices of energy, and the
        token price follows their scale too, so that more years share one schedule.
        """
        is_given = self._storage.wear_cost_per_mwh is not None
        factor = self._price_scale * self._price_growth if is_given else np.where(rank == 0, 1.0, self._price_scale)
        return self.wear_prices[rank] / np.where(factor > 0, factor, 1.0)

    def _wear(self, drawn_kwh: np.ndarray) -> Wear:
        cycles = full_cycles(drawn_kwh, self._new_usable_kwh)
        return wear_from_cycles(self._storage, cycles, self._inputs.days.count.sum())

    def life_cycle_cost(self, bills: Bills) -> np.ndarray:
        """The mean over the points, `[size, future]`; infinite where one cannot be served."""
        energy_kwh, power_kw = self._cases.energy_kwh[:, None, None], self._cases.power_kw[:, None, None]
        ownership = ownership_cost(self._storage, energy_kwh, power_kw, self._wear(bills.drawn_kwh))
        yearly = self._bill(bills) + ownership.total
        cost = present_value(yearly, self._inputs.study.horizon.discount_rate) @ self._sample.weights
        return np.where(np.isnan(cost), np.inf, cost)

    def least_cost_at_more_wear(self, bills: Bills) -> np.ndarray:
        """A bound on the life-cycle cost at any higher price of wear than that behind `bills`, `[size, future]`.

        The bill can only rise, and ownership can at best fall to that of a battery at rest. But where cycles fade the
        battery, sparing it leaves more energy to later years, and no bound holds.
        """
        ageing = self._storage.ageing
        if ageing and ageing.fade_per_cycle:
            return np.where(self._cases.energy_kwh[:, None] > 0, -np.inf, np.full(self.shape[:2], np.inf))
        return self.life_cycle_cost(bills._replace(drawn_kwh=np.zeros(self.shape)))

    def _bill(self, bills: Bills) -> np.ndarray:
        """At each year's own prices; NaN where the import limit cannot be held."""
        holds_limit = np.isfinite(bills.energy_cost)
        return np.where(holds_limit, bills.energy_cost + bills.demand_cost, np.nan) * self._price_growth

    def life(self, scheduler: Scheduler, bills: Bills, wear_price_rank: np.ndarray) -> FacilityLife:
        years, bill = self._years(bills, wear_price_rank), self._bill(bills)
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
            wear_price_rank=wear_price_rank,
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
