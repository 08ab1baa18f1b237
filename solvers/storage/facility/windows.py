"""The best single cycle among offers of stored energy: the exact optimum over all discharge windows of a day.

Within one window, the best schedule pairs the cheapest charging with the dearest discharging until the store is full
or a pair stops paying. Its two marginal prices bound the cost of every other window from below (Lagrangian duality),
so only a few windows are ever solved. A window is `[start, end)` on two days laid end to end, and may pass midnight.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import step

# These are numpy integers, because numba compiles a function again for each plain constant that it is called with.
CHARGE, DISCHARGE = np.intp(0), np.intp(1)  # the two sides of the offers
_NO_WINDOW = np.intp(-1)  # as a window's ends: every interval may charge and discharge
_BEFORE_FIRST = np.intp(-1)  # as a place in a list of offers

_ENERGY_ROUNDING = 1e-12  # of the usable energy
_FORCED_ROUNDING = 1e-11  # of the energy that is forced
_LEAST_GAIN_PER_KWH = 1e-14
_MOST_RUNS = 3  # of charging or discharging in one cycle, since one of the two may pass midnight


class Offers(NamedTuple):
    """An offer is stored energy that one interval can add or draw at one price. Drawing earns: its price is negated."""

    listed: np.ndarray  # [side]: how many offers there are
    interval: np.ndarray  # [side, offer], by rising price
    kwh: np.ndarray  # [side, offer]
    price: np.ndarray  # [side, offer], per kWh of stored energy
    forced_kwh: np.ndarray  # [side, interval]: what the bounds on power leave no choice about


class WindowSearch(NamedTuple):
    """The answer, `best_kwh`, and scratch arrays.

    The arrays named `summed_` hold running sums over two days, so that any window's total is one difference.
    """

    best_kwh: np.ndarray  # [side, interval]: the offers taken in the best window
    taken_kwh: np.ndarray  # [side, interval]: those taken in the window solved last
    marginal_price: np.ndarray  # [side], in the window solved last
    summed_forced: np.ndarray  # [side, 2 * steps + 1]: intervals in which something is forced
    summed_kwh: np.ndarray  # [side, 2 * steps + 1]: energy forced or on offer
    summed_bound: np.ndarray  # [2 * steps + 1]: what it adds to the bound to have an interval in the window
    start: np.ndarray  # [window]: those that may still win
    end: np.ndarray
    bound: np.ndarray  # on the window's cost, from below


def scratch(steps: int) -> tuple[Offers, WindowSearch]:
    """The arrays for days of so many intervals."""
    most_offers = 2 * steps  # on a side: one below each interval's kink, and one above
    offers = Offers(
        listed=np.zeros(2, dtype=np.intp),
        interval=np.zeros((2, most_offers), dtype=np.intp),
        kwh=np.zeros((2, most_offers)),
        price=np.zeros((2, most_offers)),
        forced_kwh=np.zeros((2, steps)),
    )
    search = WindowSearch(
        best_kwh=np.zeros((2, steps)),
        taken_kwh=np.zeros((2, steps)),
        marginal_price=np.zeros(2),
        summed_forced=np.zeros((2, 2 * steps + 1)),
        summed_kwh=np.zeros((2, 2 * steps + 1)),
        summed_bound=np.zeros(2 * steps + 1),
        start=np.zeros(steps**2, dtype=np.intp),
        end=np.zeros(steps**2, dtype=np.intp),
        bound=np.zeros(steps**2),
    )
    return offers, search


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
    offers.interval[side, place] = interval
    offers.kwh[side, place] = kwh
    offers.price[side, place] = price
    offers.listed[side] += 1


@step
def best_window(offers: Offers, search: WindowSearch, usable_kwh: float, tolerance: float) -> float:
    """Take the offers of the best window into `search.best_kwh` (equations 4 and 5).

    Gives their cost, or infinity if no window holds what is forced.
    """
    # Often the best offers of the whole day form one cycle by themselves.
    best_cost = _trade(offers, search, usable_kwh, _NO_WINDOW, _NO_WINDOW)
    if best_cost == np.inf or _is_one_cycle(offers, search):
        _keep_as_best(search)
        return best_cost

    best_cost = np.inf
    may_stay_idle = not offers.forced_kwh.any()
    if may_stay_idle:
        best_cost = 0.0
        search.best_kwh[:] = 0.0
    windows = _list_possible_windows(offers, search)
    while windows:
        windows, most_promising = _drop_windows(offers, search, usable_kwh, windows, best_cost - tolerance)
        if not windows:
            break
        least_bound = search.bound[most_promising]
        search.bound[most_promising] = np.inf  # so that the next round drops it
        cost = _trade(offers, search, usable_kwh, search.start[most_promising], search.end[most_promising])
        if cost < best_cost:
            best_cost = cost
            _keep_as_best(search)
        if best_cost <= least_bound + tolerance:
            break
    return best_cost


@step
def _keep_as_best(search: WindowSearch) -> None:
    for side in range(2):
        for interval in range(search.taken_kwh.shape[1]):
            search.best_kwh[side, interval] = search.taken_kwh[side, interval]


@step
def _trade(offers: Offers, search: WindowSearch, usable_kwh: float, start: int, end: int) -> float:
    """Solve one window (equations 8 to 12): draw inside it, and charge as much outside it.

    Sets `search.taken_kwh` and the marginal prices. Gives the cost, or infinity if what is forced cannot be matched.
    """
    charged_kwh = drawn_kwh = cost = 0.0
    for interval in range(search.taken_kwh.shape[1]):
        charged_kwh += offers.forced_kwh[CHARGE, interval]
        drawn_kwh += offers.forced_kwh[DISCHARGE, interval]
        search.taken_kwh[CHARGE, interval] = search.taken_kwh[DISCHARGE, interval] = 0.0
    rounding_kwh = _ENERGY_ROUNDING * usable_kwh
    if max(charged_kwh, drawn_kwh) > usable_kwh + rounding_kwh:
        return np.inf

    buy, buy_left_kwh, buy_price = _next_offer(offers, CHARGE, _BEFORE_FIRST, start, end)
    sell, sell_left_kwh, sell_price = _next_offer(offers, DISCHARGE, _BEFORE_FIRST, start, end)
    last_buy_price = last_sell_price = -np.inf
    while True:
        # The side that is behind first catches up with what is forced on the other. Then both trade in pairs.
        buys = charged_kwh <= drawn_kwh + rounding_kwh
        sells = drawn_kwh <= charged_kwh + rounding_kwh
        if buys and sells:
            is_full = charged_kwh >= usable_kwh - rounding_kwh
            if is_full or buy_price + sell_price >= -_LEAST_GAIN_PER_KWH:
                break
            kwh = min(usable_kwh - charged_kwh, buy_left_kwh, sell_left_kwh)
        else:
            kwh = min(abs(charged_kwh - drawn_kwh), buy_left_kwh if buys else sell_left_kwh)
        if kwh <= 0:
            return np.inf
        if buys:
            search.taken_kwh[CHARGE, offers.interval[CHARGE, buy]] += kwh
            charged_kwh += kwh
            cost += kwh * buy_price
            buy_left_kwh -= kwh
            last_buy_price = buy_price
            if buy_left_kwh <= 0:
                buy, buy_left_kwh, buy_price = _next_offer(offers, CHARGE, buy, start, end)
        if sells:
            search.taken_kwh[DISCHARGE, offers.interval[DISCHARGE, sell]] += kwh
            drawn_kwh += kwh
            cost += kwh * sell_price
            sell_left_kwh -= kwh
            last_sell_price = sell_price
            if sell_left_kwh <= 0:
                sell, sell_left_kwh, sell_price = _next_offer(offers, DISCHARGE, sell, start, end)

    if buy_price + sell_price < 0:  # the store is full, though another pair would pay
        search.marginal_price[CHARGE] = buy_price
        search.marginal_price[DISCHARGE] = sell_price
    else:  # any price between the offers taken and those left clears both sides
        clearing_price = _middle(max(last_buy_price, -sell_price), min(buy_price, -last_sell_price))
        search.marginal_price[CHARGE] = clearing_price
        search.marginal_price[DISCHARGE] = -clearing_price
    return cost


@step
def _middle(low: float, high: float) -> float:
    """A finite value in a range whose ends may be infinite."""
    if high - low < np.inf:
        return (low + high) / 2
    if low > -np.inf:
        return low
    return high if high < np.inf else 0.0


@step
def _next_offer(offers: Offers, side: int, last: int, start: int, end: int) -> tuple[int, float, float]:
    """The place, energy and price of the next offer after `last` that the window allows. With none, no energy."""
    steps = offers.forced_kwh.shape[1]
    for offer in range(last + 1, offers.listed[side]):
        interval = offers.interval[side, offer]
        is_in_window = start <= interval < end or interval + steps < end
        if start == _NO_WINDOW or is_in_window == (side == DISCHARGE):
            return offer, offers.kwh[side, offer], offers.price[side, offer]
    return last, 0.0, np.inf


@step
def _is_one_cycle(offers: Offers, search: WindowSearch) -> bool:
    """Whether the offers taken leave all discharging in one window."""
    runs = 0
    was_discharging = False
    for interval in range(search.taken_kwh.shape[1]):
        charges = search.taken_kwh[CHARGE, interval] + offers.forced_kwh[CHARGE, interval] > 0
        discharges = search.taken_kwh[DISCHARGE, interval] + offers.forced_kwh[DISCHARGE, interval] > 0
        if charges and discharges:
            return False
        if (charges or discharges) and (runs == 0 or discharges != was_discharging):
            runs += 1
            was_discharging = discharges
    return runs <= _MOST_RUNS


@step
def _list_possible_windows(offers: Offers, search: WindowSearch) -> int:
    """List the windows that hold all forced discharging and no forced charging, and leave room to match both.

    Gives their number.
    """
    steps = offers.forced_kwh.shape[1]
    forced, kwh = search.summed_forced, search.summed_kwh
    least_cycle_kwh = 0.0
    for side in range(2):
        for interval in range(steps):
            forced[side, interval + 1] = offers.forced_kwh[side, interval] > 0
            kwh[side, interval + 1] = offers.forced_kwh[side, interval]
        for offer in range(offers.listed[side]):
            kwh[side, offers.interval[side, offer] + 1] += offers.kwh[side, offer]
        _accumulate(forced[side])
        _accumulate(kwh[side])
        least_cycle_kwh = max(least_cycle_kwh, offers.forced_kwh[side].sum() * (1 - _FORCED_ROUNDING))

    windows = 0
    for start in range(steps):
        for end in range(start + 1, start + steps):
            holds_forced_charging = forced[CHARGE, end] > forced[CHARGE, start]
            chargeable_kwh = kwh[CHARGE, steps] - (kwh[CHARGE, end] - kwh[CHARGE, start])
            if holds_forced_charging or (least_cycle_kwh > 0 and chargeable_kwh < least_cycle_kwh):
                break  # and so would every longer window
            holds_forced_discharging = forced[DISCHARGE, end] - forced[DISCHARGE, start] == forced[DISCHARGE, steps]
            drawable_kwh = kwh[DISCHARGE, end] - kwh[DISCHARGE, start]
            if holds_forced_discharging and drawable_kwh >= least_cycle_kwh:
                search.start[windows] = start
                search.end[windows] = end
                search.bound[windows] = -np.inf
                windows += 1
    return windows


@step
def _drop_windows(
    offers: Offers, search: WindowSearch, usable_kwh: float, windows: int, cost_to_beat: float
) -> tuple[int, int]:
    """Raise the windows' bounds by the last marginal prices, and keep those that could still beat this cost.

    Gives the number kept, and the place of the one with the least bound.
    """
    empty_window_bound = _price_intervals(offers, search, usable_kwh)
    kept = 0
    most_promising = 0
    least_bound = np.inf
    for window in range(windows):
        start, end = search.start[window], search.end[window]
        bound = max(search.bound[window], empty_window_bound + search.summed_bound[end] - search.summed_bound[start])
        if bound < cost_to_beat:
            search.start[kept] = start
            search.end[kept] = end
            search.bound[kept] = bound
            if bound < least_bound:
                most_promising = kept
                least_bound = bound
            kept += 1
    return kept, most_promising


@step
def _price_intervals(offers: Offers, search: WindowSearch, usable_kwh: float) -> float:
    """Prepare the Lagrangian bound on the cost of any window, at the marginal prices m of the two sides:

        bound = usable * min(m_charge + m_discharge, 0) - sum of m * forced + sum of kwh * min(price - m, 0)

    The last sum is over the offers that the window allows. Gives the bound of an empty window, and sets
    `search.summed_bound` to what each interval adds when it joins the window.
    """
    marginal_price, added = search.marginal_price, search.summed_bound
    bound = usable_kwh * min(marginal_price[CHARGE] + marginal_price[DISCHARGE], 0.0)
    for interval in range(offers.forced_kwh.shape[1]):
        added[interval + 1] = 0.0
    for side in range(2):
        bound -= marginal_price[side] * offers.forced_kwh[side].sum()
        for offer in range(offers.listed[side]):
            term = offers.kwh[side, offer] * min(offers.price[side, offer] - marginal_price[side], 0.0)
            place = offers.interval[side, offer] + 1
            if side == CHARGE:
                bound += term
                added[place] -= term
            else:
                added[place] += term
    _accumulate(added)
    return bound


@step
def _accumulate(sums: np.ndarray) -> None:
    """Turn a day's values, from the second place on, into running sums over two days."""
    steps = len(sums) // 2
    for place in range(1, steps + 1):
        sums[place] += sums[place - 1]
    for place in range(1, steps + 1):
        sums[steps + place] = sums[steps] + sums[place]
