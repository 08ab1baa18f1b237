"""A hybrid microgrid's batteries run through the horizon, by the closed form of its strategy."""

from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import Wear
from planner.appraisal.streams import Stream
from planner.common.progress import Progress
from planner.kinds.hybrid.inputs import HybridInputs
from planner.kinds.hybrid.schedules import simulate_year, worst_interval
from planner.kinds.hybrid.wear import settle_wear
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import full_cycles
from planner.kinds.one_site.life import Life, first_failures, life_shape, limit_reason
from planner.uncertainty.sample import Sample
from solvers.storage.hybrid.closed_form import Strategy
from solvers.storage.hybrid.site import Curves

_VALUES_A_BATCH = 400_000  # so that the arrays of a batch stay in the processor's cache


class _Operated(NamedTuple):
    """Each is `[size, point, year]`. Bills are at the prices of year 1."""

    bill: np.ndarray
    idle_bill: np.ndarray  # [point, year]: without a battery, whether or not the import limit is held
    cycles: np.ndarray
    wear: Wear


def operate(inputs: HybridInputs, cases: Cases, sample: Sample, progress: Progress) -> Life:
    """Every year's bill and wear. All sizes and years are taken at once, for a batch of points at a time."""
    study, curves = inputs.study, inputs.curves(sample)
    shape = life_shape(study, cases, sample)
    sizes, futures, points, years = shape
    bill, cycles = np.empty(shape), np.empty(shape)
    idle_bill = np.empty(shape[1:])
    wear = Wear(health=np.empty(shape), replacements=np.empty(shape), life_left=np.empty(shape[:3]))
    values_a_point = years * len(inputs.days.names) * (sizes + inputs.days.steps)
    points_a_batch = max(1, _VALUES_A_BATCH // values_a_point)
    with progress.task("Operating", points * futures) as advance:
        for index, future in enumerate(cases.futures):
            load_factor = sample.load_factors(future, study.horizon)
            price_factor = sample.price_factors(future, study.horizon)
            for first in range(0, points, points_a_batch):
                batch = slice(first, first + points_a_batch)
                batch_curves = Curves._make(curve[batch] for curve in curves)
                operated = _operate_points(inputs, cases, batch_curves, load_factor[batch])
                bill[:, index, batch] = operated.bill * price_factor[batch]
                idle_bill[index, batch] = operated.idle_bill * price_factor[batch]
                cycles[:, index, batch] = operated.cycles
                wear.health[:, index, batch] = operated.wear.health
                wear.replacements[:, index, batch] = operated.wear.replacements
                wear.life_left[:, index, batch] = operated.wear.life_left
                advance(len(load_factor[batch]))

    reasons = np.full((sizes, futures), "", dtype=object)
    for failure in first_failures(bill):
        worst = worst_interval(simulate_year(inputs, cases, sample, curves, wear.health[failure], failure))
        reason = limit_reason(inputs.days, inputs.equipment.max_import_kw, bill, failure, worst)
        reasons[failure.size, failure.future] = reason
    return Life(bill, cycles, wear, reasons, {}, streams={Stream.ENERGY: idle_bill, Stream.TRADING: bill - idle_bill})


def _operate_points(inputs: HybridInputs, cases: Cases, curves: Curves, load_factor: np.ndarray) -> _Operated:
    """All sizes through all years, at some of the points.

    The curves are `[point, day, step]`, and `load_factor` is `[point, year]`.
    """
    storage, running, resting = inputs.study.storage, inputs.running_count, inputs.resting_count
    sizes, days = len(cases.energy_kwh), len(running)
    shape = (sizes, *load_factor.shape)
    strategy = Strategy(inputs.equipment, _days_of_all_years(curves, load_factor), cases.power_kw)
    most_kwh = strategy.most_kwh.reshape(-1, *load_factor.shape, days)
    new_usable_kwh = cases.energy_kwh[:, None, None] * storage.depth_of_discharge

    def cycles_at(health: np.ndarray) -> np.ndarray:
        cycled_kwh = np.minimum(most_kwh, (new_usable_kwh * health)[..., None])
        return full_cycles(cycled_kwh @ running, new_usable_kwh)

    wear = settle_wear(storage, shape, cycles_at, running.sum())
    usable_kwh_by_day = np.repeat((new_usable_kwh * wear.health).reshape(sizes, -1), days, axis=1)
    running_cost = strategy.cost(usable_kwh_by_day).reshape(*shape, days)
    resting_cost = np.where(strategy.idle_holds_limit, strategy.idle_cost, np.nan).reshape(*load_factor.shape, days)
    bill = _yearly_sum(running_cost, running) + _yearly_sum(resting_cost, resting)
    idle_bill = strategy.idle_cost.reshape(*load_factor.shape, days) @ (running + resting)
    return _Operated(bill, idle_bill, cycles_at(wear.health), wear)


def _days_of_all_years(curves: Curves, load_factor: np.ndarray) -> Curves:
    """The curves `[point, day, step]` in every year, with points, years and days laid out on one axis."""
    years, steps = load_factor.shape[1], curves.price.shape[-1]

    def grown(load_kw: np.ndarray) -> np.ndarray:
        return (load_kw[:, None] * load_factor[:, :, None, None]).reshape(-1, steps)

    def repeated(curve: np.ndarray) -> np.ndarray:
        return np.repeat(curve, years, axis=0).reshape(-1, steps)

    return Curves(
        ac_load_kw=grown(curves.ac_load_kw),
        dc_load_kw=grown(curves.dc_load_kw),
        pv_kw=repeated(curves.pv_kw),
        price=repeated(curves.price),
        export_price=repeated(curves.export_price),
        level=repeated(curves.level),
    )


def _yearly_sum(cost: np.ndarray, count: np.ndarray) -> np.ndarray:
    """The sum over the days, which are the last axis. A day that never occurs may be NaN."""
    occurs = count > 0
    return cost[..., occurs] @ count[occurs]
