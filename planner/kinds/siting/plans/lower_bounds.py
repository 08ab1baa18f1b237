"""Lower bounds on the cost of a year of operation that need no OPF, and hold in every network state.

The network's limits are dropped, and its losses are whatever would cost least: none at a positive price, and the most
that a network within its limits can lose at a negative one. Each battery then trades by itself, as well as it can.
`loss_bounds.py` adds the losses, one year and network state at a time.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from planner.kinds.siting.operation.conditions import Conditions
from solvers.opf.network_aware import DayOrder
from solvers.opf.problem.case import Case, Prices
from solvers.opf.problem.perspective import Perspective

# Of the apparent power of all loads, plants and batteries together. It is an assumption, which each solved year tests.
MOST_LOSS_SHARE = 0.25


class LowerBounds(NamedTuple):
    """Those of one section in one future."""

    cost: np.ndarray  # [year, placement], undiscounted
    with_cyclic_days: np.ndarray  # the same or higher: for a year that keeps the limits without batteries
    are_valid: bool  # if not, they are only estimates


def lower_bounds(conditions: Conditions, power_mw: np.ndarray, durations_h: np.ndarray, slack_mw: float) -> LowerBounds:
    """The bounds for placements that have `power_mw[placement, duration]` of batteries of each duration.

    `slack_mw` is how far the section's import may lie from its own balance, because of how no-load losses are booked.
    """
    each_year = [slice(year, year + 1) for year in range(conditions.years)]
    prices, perspective = conditions.today.prices, conditions.today.accounting.perspective
    price = bounding_price(conditions)

    total_mw = power_mw.sum(axis=1)
    cases = {_what_it_controls(case): case for case in conditions.cases.values()}.values()
    by_case = [[_network_bound(case.in_years(year), price, total_mw, slack_mw) for year in each_year] for case in cases]
    cost = np.min(by_case, axis=0)

    def less_earnings(day_order: DayOrder) -> np.ndarray:
        if perspective is Perspective.NETWORK_OPERATOR or not power_mw.any():
            return cost
        per_mw = np.array([_most_from_trading(conditions, day_order, price, each) for each in durations_h])
        return cost - np.outer(prices.energy_factor, power_mw @ per_mw) - np.outer(_most_from_reserve(prices), total_mw)

    # A sampled day may start and end at any level, but only where it cannot be operated as a cycle.
    day_order = conditions.day_order if conditions.schedule is None else DayOrder.REPEATED
    cyclic = DayOrder.REPEATED if day_order is DayOrder.SAMPLED else day_order
    is_demand_fixed = not len(conditions.today.section.ports.node) or perspective is Perspective.BATTERY_OWNER
    is_bill_convex = prices.export is None or bool((prices.export <= prices.energy).all())
    return LowerBounds(less_earnings(day_order), less_earnings(cyclic), is_bill_convex and is_demand_fixed)


def bounding_price(conditions: Conditions) -> np.ndarray:
    """`[interval]`: one price for import and export, that of the direction in the middle year.

    With export paid no better than import, the bill is at least the exchange times either price.
    """
    case, middle = conditions.today, conditions.years // 2
    prices = case.prices
    if prices.export is None or case.accounting.perspective is not Perspective.SYSTEM:
        return prices.energy
    return np.where(_demand_mw(case.in_years(slice(middle, middle + 1))) > 0, prices.energy, prices.export)


def _what_it_controls(case: Case) -> tuple[bytes, ...]:
    """States that are alike in this have the same bounds."""
    arrays = [case.plants.curtailable, case.curtailment_price]
    if loads := case.reducible:
        arrays += [
            loads.price_per_mwh,
            loads.load_mva.sum(axis=0),
            np.sum(0 if loads.most_mw is None else loads.most_mw),
        ]
    return tuple(np.asarray(each).tobytes() for each in arrays)


def _demand_mw(case: Case) -> np.ndarray:
    """`[interval]`: load less available generation, in a case of one year."""
    return -(case.load_mva * case.load_factor[0] + case.other_mva).real.sum(axis=1) - case.plant_mw.sum(axis=1)


def _network_bound(case: Case, price: np.ndarray, battery_mw: np.ndarray, slack_mw: float) -> np.ndarray:
    """`[placement]`: the bound on all but the batteries' earnings, in a case of one year."""
    prices, perspective = case.prices, case.accounting.perspective
    if perspective is Perspective.BATTERY_OWNER:
        return np.zeros(len(battery_mw))
    price, demand_mw = price * prices.energy_factor[0], _demand_mw(case)
    fixed_mva = np.abs(case.load_mva * case.load_factor[0] + case.other_mva).sum(axis=1)
    cost = np.zeros(len(battery_mw))
    for peak_price, intervals in zip(prices.peak[0], prices.peak_intervals, strict=True):
        least_peak_mw = demand_mw[intervals].max(initial=0) - battery_mw - slack_mw
        cost += 0.0 if case.reducible is not None else peak_price * np.maximum(least_peak_mw, 0)
    if perspective is Perspective.NETWORK_OPERATOR:
        return cost - slack_mw * prices.energy_factor[0] * np.maximum(prices.energy, 0) @ prices.hours

    paid_to_take = np.maximum(-price, 0)
    most_losses_mw = MOST_LOSS_SHARE * (fixed_mva + case.plants.rating_mva.sum()) + case.section.no_load_import_mw
    gain_by_curtailing = np.maximum(paid_to_take[:, None] - case.curtailment_price, 0) * case.plants.curtailable
    an_hour = price * demand_mw - np.abs(price) * slack_mw - paid_to_take * most_losses_mw
    an_hour -= (gain_by_curtailing * case.plant_mw).sum(axis=1) + _gain_by_reducing_load(case, price)
    return cost + an_hour @ prices.hours - MOST_LOSS_SHARE * (paid_to_take @ prices.hours) * battery_mw


def _gain_by_reducing_load(case: Case, price: np.ndarray) -> np.ndarray:
    """`[interval]`: what an hour gains if all load is turned down that costs less to turn down than to supply."""
    if (loads := case.reducible) is None:
        return np.zeros(len(price))
    most_mw = loads.available_mva(np.zeros(len(price), dtype=int), np.arange(len(price))).real
    return (np.maximum(price[:, None] - loads.price_per_mwh, 0) * most_mw).sum(axis=1)


def _most_from_reserve(prices: Prices) -> np.ndarray:
    """`[year]`: what a MW earns if each side of its converter is sold at the best price.

    A battery that charges can sell more upwards, but then as much less downwards, so two MW are shared out in all.
    """
    if prices.reserve is None:
        return np.zeros(len(prices.energy_factor))
    sides = np.array([int(each.up) + int(each.down) for each in prices.reserve.products])
    best_per_side = (np.maximum(prices.reserve.price_per_mw_h, 0) / sides).max(axis=1)
    return 2 * (best_per_side @ prices.hours) * prices.reserve.factor


class _Store(NamedTuple):
    """One MW of battery on some days, as `_best_trade` takes it."""

    usable_h: float
    most_drawn_h: float  # in a day
    charge_efficiency: float
    discharge_efficiency: float
    steps_per_day: int
    day_order: DayOrder


def _most_from_trading(conditions: Conditions, day_order: DayOrder, price: np.ndarray, duration_h: float) -> float:
    """What a MW can earn in a year at these prices."""
    storage, prices = conditions.storage, conditions.today.prices
    usable_h = duration_h * storage.depth_of_discharge
    efficiencies = storage.charge_efficiency, storage.discharge_efficiency
    store = _Store(usable_h, usable_h * storage.daily_cycles, *efficiencies, conditions.today.steps_per_day, day_order)
    return _best_trade(store, np.array([price * prices.hours, prices.energy * prices.hours], dtype=float).tobytes())


@lru_cache(maxsize=64)
def _best_trade(store: _Store, values: bytes) -> float:
    """A linear program in each interval's charge, discharge and final level, and each day's first level.

    `values` holds what a MW is worth in each interval, first in trade and then when a store is refilled. A day ends
    where it began, except that a calendar's day hands its level on, and that a sampled day may pay for a refill.
    """
    from scipy.optimize import linprog  # slow to import, and only a search for plans with years needs it

    trade_value, refill_value = np.frombuffer(values).reshape(2, -1)
    intervals, steps, step_h = len(trade_value), store.steps_per_day, 24 / store.steps_per_day
    days, same, each_day = intervals // steps, sparse.eye_array(intervals), sparse.eye_array(intervals // steps)
    first_step, last_step = (sparse.kron(each_day, np.eye(steps)[[step]]) for step in (0, -1))  # [day, interval]
    change = sparse.kron(each_day, np.eye(steps) - np.eye(steps, k=-1))
    drawn_h = step_h / store.discharge_efficiency
    balances = [[-step_h * store.charge_efficiency * same, drawn_h * same, change, -first_step.T]]
    refill = np.zeros(days)
    if store.day_order is DayOrder.SAMPLED:
        refill = refill_value.reshape(days, steps).sum(axis=1) / 24 / store.charge_efficiency
    else:
        next_day = np.roll(np.eye(days), int(store.day_order is DayOrder.CALENDAR), axis=1)
        balances.append([None, None, last_step, -sparse.csr_array(next_day)])
    in_day = sparse.kron(each_day, np.ones((1, steps)))
    caps = [[same, same, sparse.csr_array((intervals, intervals + days))], [None, drawn_h * in_day, None]]
    equalities = sparse.block_array(balances)
    solved = linprog(
        np.r_[trade_value, -trade_value, -(last_step.T @ refill), refill],
        A_ub=sparse.block_array(caps),
        b_ub=np.r_[np.ones(intervals), np.full(days, store.most_drawn_h)],
        A_eq=equalities,
        b_eq=np.zeros(equalities.shape[0]),
        bounds=[(0, 1)] * (2 * intervals) + [(0, store.usable_h)] * (intervals + days),
    )
    return -float(solved.fun) if solved.success else float(np.abs(trade_value).sum())
