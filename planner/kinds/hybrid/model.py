"""A hybrid study as arrays, operated over all sizes, futures, points and years."""

from dataclasses import dataclass

import numpy as np

from planner.appraisal.economics import Wear, settle_wear
from planner.common.progress import Progress
from planner.kinds.hybrid.study import HybridStudy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import full_cycles
from planner.kinds.one_site.inputs import SiteInputs, site_days
from planner.kinds.one_site.life import Life, WorstInterval, first_failures, life_shape, limit_reason
from planner.kinds.one_site.profiles import export_notes, prices_per_kwh, profile_kw, profile_ratings
from planner.study.base import study_error
from planner.uncertainty.sample import Sample
from solvers.storage.hybrid.closed_form import ON_PEAK, Curves, Plant, Strategy, tariff_levels
from solvers.storage.hybrid.steps import Simulation, simulate_day

_PROFILES = ("ac_load", "dc_load", "pv")
_MOST_LEVELS = 3
_VALUES_PER_CHUNK = 400_000


@dataclass(frozen=True)
class HybridInputs(SiteInputs):
    """With its converter, and the days on which its battery runs."""

    study: HybridStudy
    plant: Plant
    running: np.ndarray  # [day]: how many of its count the battery runs on
    resting: np.ndarray

    def curves(self, sample: Sample) -> Curves:
        """Each is `[point, day, step]`. The periods are the tariff's, whatever a point does to its prices."""
        assert self.days.price is not None
        ac, dc, pv = (profile_kw(sample, self.ratings, name) for name in _PROFILES)
        if (share := self.study.site.dc_share) is not None:
            ac, dc = (ac + dc) * (1 - share), (ac + dc) * share
        return Curves(ac, dc, pv, *prices_per_kwh(sample), np.broadcast_to(tariff_levels(self.days.price), ac.shape))

    def simulate_year(
        self, cases: Cases, sample: Sample, curves: Curves, health: float, at: tuple[int, ...]
    ) -> list[tuple[int, float, Curves, Simulation]]:
        """The day, its count, its curves and its simulation, where the battery runs and again where it rests."""
        size, future, point, year = at
        load = sample.load_factors(cases.futures[future], self.study.horizon)[point, year]
        price = sample.price_factors(cases.futures[future], self.study.horizon)[point, year]
        usable_kwh = cases.energy_kwh[size] * self.study.storage.depth_of_discharge * health
        found = []
        for day in range(len(self.days.names)):
            factors = (load, load, 1, price, price, 1)
            own = Curves._make(curve[point, day] * factor for curve, factor in zip(curves, factors, strict=True))
            for count, power_kw in ((self.running[day], cases.power_kw[size]), (self.resting[day], 0.0)):
                if count:
                    found.append((day, count, own, simulate_day(self.plant, own, power_kw, usable_kwh)))
        return found


def prepare(study: HybridStudy) -> HybridInputs:
    """Read and check the inputs."""
    days, site, storage = site_days(study), study.site, study.storage
    ratings, notes = profile_ratings(study, study.site, days, _PROFILES), list(days.notes)
    assert days.price is not None
    for name, price in zip(days.names, days.price, strict=True):
        if (levels := len(np.unique(price))) > _MOST_LEVELS:
            raise study_error(
                study,
                "tariff",
                f"the day '{name}' has {levels} prices, and the hybrid strategy knows {_MOST_LEVELS} levels. Give a "
                'time-of-use tariff whose periods start on whole steps, or use kind = "facility".',
            )
    for name in ratings:
        if days.profiles[name].min() < 0:
            problem = f"the profile '{name}' has negative values. Give loads and PV apart, each from 0 up."
            raise study_error(study, "days" if study.days else f"series.{name}", problem)
    running, resting = days.count, 0 * days.count
    if storage.operating_months:
        if days.month_share is None:
            raise study_error(study, "storage.operating_months", "the days name no months. Add months to each day.")
        runs = np.isin(np.arange(1, 13), storage.operating_months)
        running, resting = (days.count * (days.month_share @ months) for months in (runs, ~runs))
    if not running @ (tariff_levels(days.price) == ON_PEAK).any(axis=1):
        notes.append("The battery never runs: no day in its months has a price above that day's lowest.")
    notes += export_notes(days, "pv" in ratings, "pv" in ratings)
    efficiencies = (site.inverter_efficiency, site.rectifier_efficiency)
    plant = Plant(*efficiencies, storage.charge_efficiency, storage.discharge_efficiency, site.max_import_kw or np.inf)
    return HybridInputs(study, days, ratings, notes, [], plant, running, resting)


def operate(inputs: HybridInputs, cases: Cases, sample: Sample, progress: Progress) -> Life:
    """Every year's bill by the closed form, a few points at a time."""
    study, curves = inputs.study, inputs.curves(sample)
    sizes, _, points, years = shape = life_shape(study, cases, sample)
    cost, cycles, health, replacements = np.empty((4, *shape))
    life_left = np.empty(shape[:3])
    chunk = max(1, _VALUES_PER_CHUNK // (years * len(inputs.running) * (sizes + inputs.days.steps)))
    with progress.task("Operating", points * len(cases.futures)) as advance:
        for index, future in enumerate(cases.futures):
            load, price = sample.load_factors(future, study.horizon), sample.price_factors(future, study.horizon)
            for first in range(0, points, chunk):
                own = slice(first, first + chunk)
                at = (slice(None), index, own)
                bill, cycles[at], wear = _live(inputs, cases, Curves._make(each[own] for each in curves), load[own])
                cost[at], health[at], replacements[at] = bill * price[own], wear.health, wear.replacements
                life_left[at] = wear.life_left
                advance(len(load[own]))
    reasons = np.full(shape[:2], "", dtype=object)
    for failure in first_failures(cost):
        simulated = inputs.simulate_year(cases, sample, curves, health[failure], failure)
        day, _, _, worst = max(simulated, key=lambda each: each[3].import_kw.max())
        step = int(worst.import_kw.argmax())
        reasons[failure[:2]] = limit_reason(
            inputs.days, inputs.plant.max_import_kw, cost, failure, WorstInterval(day, step, worst.import_kw[step])
        )
    return Life(cost, cycles, Wear(health, replacements, life_left), reasons, {})


def _live(inputs: HybridInputs, cases: Cases, curves: Curves, load: np.ndarray) -> tuple[np.ndarray, np.ndarray, Wear]:
    """The bill at the prices of year 1, the cycles and the wear, `[size, point, year]`. `load` is `[point, year]`."""
    running, resting, storage = inputs.running, inputs.resting, inputs.study.storage
    days, steps = curves.price.shape[1:]
    shape = (len(cases.energy_kwh), *load.shape)
    grown = [each[:, None] * load[:, :, None, None] for each in curves[:2]]
    repeated = [np.repeat(each, load.shape[1], axis=0) for each in curves[2:]]
    strategy = Strategy(
        inputs.plant, Curves._make(each.reshape(-1, steps) for each in grown + repeated), cases.power_kw
    )
    most_kwh = strategy.most_kwh.reshape(-1, *load.shape, days)
    usable_kwh = cases.energy_kwh[:, None, None] * storage.depth_of_discharge

    def cycles_at(health: np.ndarray) -> np.ndarray:
        return full_cycles(np.minimum(most_kwh, (usable_kwh * health)[..., None]) @ running, usable_kwh)

    wear = settle_wear(storage, shape, cycles_at, running.sum())
    cost = strategy.cost(np.repeat((usable_kwh * wear.health).reshape(shape[0], -1), days, axis=1)).reshape(
        *shape, days
    )
    idle = np.where(strategy.idle_holds_limit, strategy.idle_cost, np.nan).reshape(*load.shape, days)
    bill = cost[..., running > 0] @ running[running > 0] + idle[..., resting > 0] @ resting[resting > 0]
    return bill, cycles_at(wear.health), wear
