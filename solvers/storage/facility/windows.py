"""The best single cycle among offers of stored energy: the exact optimum over all discharge windows of a day.

Within one window, the best schedule pairs the cheapest charging with the dearest discharging until the store is full
or a pair stops paying. Its two marginal prices bound the cost of every other window from below (Lagrangian duality),
so only a few windows are ever solved. A window is `[start, end)` on two days laid end to end, and may pass midnight.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import step

# numpy integers, because numba compiles a function again for each plain constant that it is called with.
CHARGE, DISCHARGE, _NONE, _BOUND_ROW = np.array([0, 1, -1, 0])


class Offers(NamedTuple):
    """An offer is stored energy that one interval can add or draw at one price. Drawing has a negative price."""

    listed: np.ndarray  # [side]: how many there are
    interval: np.ndarray  # [side, offer], by rising price
    kwh: np.ndarray
    price: np.ndarray
    forced_kwh: np.ndarray  # [side, interval]: not on offer, but a must


class Search(NamedTuple):
    """Scratch arrays, and in `best_kwh` the answer."""

    best_kwh: np.ndarray  # [side, interval]: the offers taken
    taken_kwh: np.ndarray
    marginal: np.ndarray  # [side]
    sums: np.ndarray  # [4, 2 * interval + 1]: running sums, from which any window's total is one difference
    start: np.ndarray  # [window]: those that may still win
    end: np.ndarray
    bound: np.ndarray


def scratch(steps: int) -> tuple[Offers, Search]:
    """The arrays for days of so many intervals."""
    each = (2, 2 * steps)
    offers = Offers(np.zeros(2, int), np.zeros(each, int), np.zeros(each), np.zeros(each), np.zeros((2, steps)))
    start, end = np.zeros((2, steps**2), int)
    by_side = np.zeros((2, 2, steps))
    return offers, Search(by_side[0], by_side[1], np.zeros(2), np.zeros((4, 2 * steps + 1)), start, end, 1.0 * end)


@step
def add_offer(offers: Offers, side: int, interval: int, kwh: float, price: float) -> None:
    """Insert an offer behind those that are no dearer."""
    if kwh <= 0:
        return
    place = offers.listed[side]
    while place > 0 and offers.price[side, place - 1] > price:
        offers.interval[side, place] = offers.interval[side, place - 1]
        offers.kwh[side, place] = offers.kwh[side, place - 1]
        offers.price[side, place] = offers.price[side, place - 1]
        place -= 1
    offers.interval[side, place], offers.kwh[side, place], offers.price[side, place] = interval, kwh, price
    offers.listed[side] += 1


@step
def best_window(offers: Offers, search: Search, usable_kwh: float, tolerance: float) -> float:
    """The least cost of the offers taken, or infinity if no window holds what is forced."""
    best = _trade(offers, search, usable_kwh, _NONE, _NONE)
    if best == np.inf or _is_one_cycle(offers, search):
        _keep(search)
        return best
    best, alive = np.inf, _possible_windows(offers, search)
    if not offers.forced_kwh.any():
        best, search.best_kwh[:] = 0.0, 0.0
    while alive:
        base = _price_intervals(offers, search, usable_kwh)
        kept, least, least_bound = 0, 0, np.inf
        for window in range(alive):
            start, end = search.start[window], search.end[window]
            bound = max(search.bound[window], base + search.sums[_BOUND_ROW, end] - search.sums[_BOUND_ROW, start])
            if bound < best - tolerance:
                search.start[kept], search.end[kept], search.bound[kept] = start, end, bound
                if bound < least_bound:
                    least, least_bound = kept, bound
                kept += 1
        alive = kept
        if alive:
            cost = _trade(offers, search, usable_kwh, search.start[least], search.end[least])
            search.bound[least] = np.inf
            if cost < best:
                best = cost
                _keep(search)
            if best <= least_bound + tolerance:
                break
    return best


@step
def _keep(search: Search) -> None:
    for side in range(2):
        for interval in range(search.taken_kwh.shape[1]):
            search.best_kwh[side, interval] = search.taken_kwh[side, interval]


@step
def _trade(offers: Offers, search: Search, usable_kwh: float, start: int, end: int) -> float:
    """Take offers for one window (or with `_NONE`, anywhere), set the marginal prices, and give the cost."""
    charged = drawn = cost = 0.0
    for interval in range(search.taken_kwh.shape[1]):
        charged += offers.forced_kwh[CHARGE, interval]
        drawn += offers.forced_kwh[DISCHARGE, interval]
        search.taken_kwh[CHARGE, interval] = search.taken_kwh[DISCHARGE, interval] = 0.0
    slack = 1e-12 * usable_kwh
    if max(charged, drawn) > usable_kwh + slack:
        return np.inf
    buy, buy_left, buy_price = _next_offer(offers, CHARGE, _NONE, start, end)
    sell, sell_left, sell_price = _next_offer(offers, DISCHARGE, _NONE, start, end)
    last_buy = last_sell = -np.inf
    while True:
        # First match what is forced on either side, then trade pairs while they pay.
        buys, sells = charged <= drawn + slack, drawn <= charged + slack
        if buys and sells and (charged >= usable_kwh - slack or buy_price + sell_price >= -1e-14):
            break
        kwh = usable_kwh - charged if buys and sells else abs(charged - drawn)
        kwh = min(kwh, buy_left if buys else np.inf, sell_left if sells else np.inf)
        if kwh <= 0:
            return np.inf
        if buys:
            search.taken_kwh[CHARGE, offers.interval[CHARGE, buy]] += kwh
            charged, cost, buy_left, last_buy = charged + kwh, cost + kwh * buy_price, buy_left - kwh, buy_price
            if buy_left <= 0:
                buy, buy_left, buy_price = _next_offer(offers, CHARGE, buy, start, end)
        if sells:
            search.taken_kwh[DISCHARGE, offers.interval[DISCHARGE, sell]] += kwh
            drawn, cost, sell_left, last_sell = drawn + kwh, cost + kwh * sell_price, sell_left - kwh, sell_price
            if sell_left <= 0:
                sell, sell_left, sell_price = _next_offer(offers, DISCHARGE, sell, start, end)
    if buy_price + sell_price < 0:
        search.marginal[CHARGE], search.marginal[DISCHARGE] = buy_price, sell_price
    else:
        low, high = max(last_buy, -sell_price), min(buy_price, -last_sell)
        middle = (low + high) / 2 if high - low < np.inf else low if low > -np.inf else high if high < np.inf else 0.0
        search.marginal[CHARGE], search.marginal[DISCHARGE] = middle, -middle
    return cost


@step
def _next_offer(offers: Offers, side: int, last: int, start: int, end: int) -> tuple[int, float, float]:
    """The place, energy and price of the next offer on this side of the window."""
    steps = offers.forced_kwh.shape[1]
    for offer in range(last + 1, offers.listed[side]):
        interval = offers.interval[side, offer]
        if start == _NONE or (start <= interval < end or interval + steps < end) == (side == DISCHARGE):
            return offer, offers.kwh[side, offer], offers.price[side, offer]
    return last, 0.0, np.inf


@step
def _is_one_cycle(offers: Offers, search: Search) -> bool:
    """Whether the offers taken leave all discharging in one window."""
    turns, direction = 0, -1
    for interval in range(search.taken_kwh.shape[1]):
        charges = search.taken_kwh[CHARGE, interval] + offers.forced_kwh[CHARGE, interval] > 0
        discharges = search.taken_kwh[DISCHARGE, interval] + offers.forced_kwh[DISCHARGE, interval] > 0
        if charges and discharges:
            return False
        if (charges or discharges) and direction != int(discharges):
            turns, direction = turns + 1, int(discharges)
    return turns <= 3


@step
def _possible_windows(offers: Offers, search: Search) -> int:
    """List the windows that hold all forced discharging and no forced charging, and leave room to match both."""
    steps, sums = offers.forced_kwh.shape[1], search.sums
    for side in range(2):
        for interval in range(steps):
            sums[side, interval + 1] = offers.forced_kwh[side, interval] > 0
            sums[2 + side, interval + 1] = offers.forced_kwh[side, interval]
        for offer in range(offers.listed[side]):
            sums[2 + side, offers.interval[side, offer] + 1] += offers.kwh[side, offer]
    for row in range(4):
        _accumulate(sums, row)
    forced = 0.0
    for side in range(2):
        forced = max(forced, offers.forced_kwh[side].sum() * (1 - 1e-11))
    alive = 0
    for start in range(steps):
        for end in range(start + 1, start + steps):
            room_to_charge = sums[2, steps] - (sums[2, end] - sums[2, start])
            if sums[CHARGE, end] > sums[CHARGE, start] or (forced > 0 and room_to_charge < forced):
                break
            holds_all = sums[DISCHARGE, end] - sums[DISCHARGE, start] == sums[DISCHARGE, steps]
            if holds_all and sums[3, end] - sums[3, start] >= forced:
                search.start[alive], search.end[alive], search.bound[alive] = start, end, -np.inf
                alive += 1
    return alive


@step
def _price_intervals(offers: Offers, search: Search, usable_kwh: float) -> float:
    """A window's bound at the marginal prices is the value returned, plus its total of `search.sums[_BOUND_ROW]`."""
    base = usable_kwh * min(search.marginal[CHARGE] + search.marginal[DISCHARGE], 0.0)
    for interval in range(offers.forced_kwh.shape[1]):
        search.sums[_BOUND_ROW, interval + 1] = 0.0
    for side in range(2):
        base -= search.marginal[side] * offers.forced_kwh[side].sum()
        for offer in range(offers.listed[side]):
            gain = offers.kwh[side, offer] * min(offers.price[side, offer] - search.marginal[side], 0.0)
            search.sums[_BOUND_ROW, offers.interval[side, offer] + 1] += gain if side == DISCHARGE else -gain
            base += gain if side == CHARGE else 0.0
    _accumulate(search.sums, _BOUND_ROW)
    return base


@step
def _accumulate(sums: np.ndarray, row: int) -> None:
    """Turn a day's values, from the second place on, into running sums over two days."""
    steps = sums.shape[1] // 2
    for place in range(1, steps + 1):
        sums[row, place] += sums[row, place - 1]
    for place in range(1, steps + 1):
        sums[row, steps + place] = sums[row, steps] + sums[row, place]
