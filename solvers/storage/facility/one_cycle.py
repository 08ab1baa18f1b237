"""A site's least-cost battery schedule for a day, with one cycle (equations 4 to 12 of the facility method).

Each interval's bill bends where the site turns from export to import. Where export earns more than import costs, it
bends the wrong way for `windows.py`, which then gets the chord; branch and bound closes the difference.

Prices are per kWh. Inside the kernels, the battery's power is positive when it charges.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import is_compiled, kernel, step
from solvers.storage.facility.windows import CHARGE, DISCHARGE, Offers, Search, add_offer, best_window, scratch

_MAX_NODES = 500
_TOLERANCE = 1e-11


class Site(NamedTuple):
    """The curves are contiguous arrays `[point, day, step]`."""

    load_kw: np.ndarray
    pv_kw: np.ndarray
    price: np.ndarray
    export_price: np.ndarray  # never negative: a surplus is spilled rather than sold at a loss
    battery_exports: bool
    charge_efficiency: float
    discharge_efficiency: float


class Tasks(NamedTuple):
    """Days to solve, one entry each."""

    point: np.ndarray
    day: np.ndarray
    load_factor: np.ndarray
    power_kw: np.ndarray
    usable_kwh: np.ndarray
    cap_kw: np.ndarray  # on import; may be infinite


class Solved(NamedTuple):
    """For each task."""

    cost: np.ndarray  # of the day's energy; infinite where the cap cannot be held
    drawn_kwh: np.ndarray  # from store
    peak_kw: np.ndarray  # of import
    gap: np.ndarray  # how much less the optimum might cost: 0 unless branch and bound ran out of nodes
    discharge_kw: np.ndarray  # [task, step], negative when charging; empty unless asked for


class _Day(NamedTuple):
    """Scratch arrays by interval, but `branches`."""

    net: np.ndarray  # load less PV
    price: np.ndarray
    export_price: np.ndarray
    low: np.ndarray  # bounds on the battery's power
    high: np.ndarray
    power: np.ndarray
    best_power: np.ndarray
    branches: np.ndarray  # [depth, 5]: interval, its bounds before, the parent's bound on the cost, children tried


def solve_days(site: Site, tasks: Tasks, with_schedules: bool = False) -> Solved:
    """The optimum of every task."""
    count, steps = len(tasks.day), site.price.shape[-1]
    solved = Solved._make([*np.zeros((4, count)), np.zeros((count * with_schedules, steps))])
    day = _Day._make([*np.zeros((7, steps)), np.zeros((steps + 1, 5))])
    _solve_all(site, tasks, np.argsort(site.price, kind="stable"), solved, day, *scratch(steps))
    return solved


def lowest_caps(site: Site, tasks: Tasks) -> np.ndarray:
    """The least peak import that the battery can hold in each task, whatever its cap."""
    lowest = np.zeros(len(tasks.day))
    _bisect_caps(site, tasks, np.zeros(site.price.shape[-1]), lowest)
    return lowest


def is_ready() -> bool:
    """False while the first solve still has to compile."""
    return is_compiled(_solve_all)


@kernel
def _bisect_caps(site: Site, tasks: Tasks, net: np.ndarray, lowest: np.ndarray) -> None:
    steps = len(net)
    for task in range(len(lowest)):
        point, which, power, high = tasks.point[task], tasks.day[task], tasks.power_kw[task], 0.0
        for t in range(steps):
            net[t] = site.load_kw[point, which, t] * tasks.load_factor[task] - site.pv_kw[point, which, t]
            high = max(high, net[t])
        low, precision = max(high - power, 0.0), 1e-10 * high
        while high - low > precision:
            cap = (low + high) / 2
            # All charging must fit into one stretch between intervals above the cap, which may pass midnight.
            shaved, room, first_room, most_room = 0.0, 0.0, -1.0, 0.0
            for t in range(steps):
                if net[t] > cap:
                    first_room = room if first_room < 0 else first_room
                    shaved, most_room, room = shaved + net[t] - cap, max(most_room, room), 0.0
                else:
                    room += min(power, cap - net[t])
            storable = min(
                max(most_room, room + first_room) * site.charge_efficiency * 24 / steps, tasks.usable_kwh[task]
            )
            low, high = (low, cap) if shaved * 24 / steps / site.discharge_efficiency <= storable else (cap, high)
        lowest[task] = high


@kernel
def _solve_all(
    site: Site, tasks: Tasks, orders: np.ndarray, solved: Solved, day: _Day, offers: Offers, search: Search
) -> None:
    steps = len(day.net)
    for task in range(len(tasks.day)):
        point, which, power = tasks.point[task], tasks.day[task], tasks.power_kw[task]
        scale, possible = 0.0, True
        for t in range(steps):
            net = site.load_kw[point, which, t] * tasks.load_factor[task] - site.pv_kw[point, which, t]
            day.net[t], day.price[t] = net, site.price[point, which, t]
            day.export_price[t] = site.export_price[point, which, t]
            day.low[t] = -power if site.battery_exports and day.export_price[t] > 0 else -min(power, max(net, 0.0))
            room = tasks.cap_kw[task] - net
            # A load that meets the cap but for rounding must not force its interval into the discharge window.
            day.high[t] = 0.0 if abs(room) < 1e-12 * net else min(power, room)
            possible = possible and day.high[t] >= day.low[t] - 1e-12 * abs(net)
            day.high[t] = max(day.high[t], day.low[t])
            scale += (abs(day.price[t]) + day.export_price[t]) * power * 24 / steps
        solved.cost[task] = np.inf
        if possible:
            solved.cost[task], solved.gap[task] = _branch_and_bound(
                site, day, orders[point, which], offers, search, tasks.usable_kwh[task], _TOLERANCE * scale
            )
        for t in range(steps if solved.cost[task] < np.inf else 0):
            solved.drawn_kwh[task] += max(-day.best_power[t], 0.0) * 24 / steps / site.discharge_efficiency
            solved.peak_kw[task] = max(solved.peak_kw[task], day.net[t] + day.best_power[t])
            if len(solved.discharge_kw):
                solved.discharge_kw[task, t] = 0.0 - day.best_power[t]


@step
def _branch_and_bound(
    site: Site, day: _Day, order: np.ndarray, offers: Offers, search: Search, usable_kwh: float, tolerance: float
) -> tuple[float, float]:
    """The least cost and the gap left. Depth first; a branch makes one interval import or export."""
    best, open_bound, depth, nodes = np.inf, np.inf, 0, 0
    while True:
        nodes += 1
        bound = _make_offers(site, day, order, offers) + best_window(offers, search, usable_kwh, tolerance)
        if bound < best - tolerance:
            cost, bent = _read_schedule(site, day, offers, search)
            if cost < best:
                best = cost
                for t in range(len(day.net)):
                    day.best_power[t] = day.power[t]
            if bent >= 0 and bound < best - 2 * tolerance:
                branch = day.branches[depth]
                branch[0], branch[1], branch[2], branch[3], branch[4] = bent, day.low[bent], day.high[bent], bound, 0
                depth += 1
        while depth:
            branch = day.branches[depth - 1]
            t = int(branch[0])
            day.low[t], day.high[t] = branch[1], branch[2]
            if branch[4] < 2 and branch[3] < best - 2 * tolerance:
                if nodes < _MAX_NODES:
                    (day.high if branch[4] else day.low)[t] = -day.net[t]
                    branch[4] += 1
                    break
                open_bound = min(open_bound, branch[3])
            depth -= 1
        if not depth:
            return best, best - open_bound if open_bound < best else 0.0


@step
def _bill(day: _Day, t: int, power: float) -> float:
    """Of one interval, for each hour."""
    flow = day.net[t] + power
    return flow * (day.price[t] if flow > 0 else day.export_price[t])


@step
def _reach(day: _Day, t: int, side: int) -> tuple[float, float]:
    """From where to where the offers of one side move the battery's power."""
    if side == CHARGE:
        return max(day.low[t], 0.0), max(day.high[t], 0.0)
    return min(day.high[t], 0.0), min(day.low[t], 0.0)


@step
def _is_concave(day: _Day, t: int, first: float, last: float) -> bool:
    return day.export_price[t] > day.price[t] and min(first, last) < -day.net[t] < max(first, last)


@step
def _kwh_per_kw(site: Site, side: int, steps: int) -> float:
    """Stored energy moved by a kW of charging power, signed so that both sides' offers are positive."""
    return 24 / steps * (site.charge_efficiency if side == CHARGE else -1 / site.discharge_efficiency)


@step
def _make_offers(site: Site, day: _Day, order: np.ndarray, offers: Offers) -> float:
    """Set the offers within the present bounds, and give the day's cost if none is taken."""
    steps, cost = len(day.net), 0.0
    for side in range(2):
        offers.listed[side], kwh_per_kw = 0, _kwh_per_kw(site, side, steps)
        per_kwh = 24 / steps / kwh_per_kw
        for rank in range(steps):
            # In this order most offers are already in place.
            t = order[rank if side == CHARGE else steps - 1 - rank]
            first, last = _reach(day, t, side)
            offers.forced_kwh[side, t] = first * kwh_per_kw
            if _is_concave(day, t, first, last):
                chord = (_bill(day, t, last) - _bill(day, t, first)) / (last - first)
                add_offer(offers, side, t, (last - first) * kwh_per_kw, chord * per_kwh)
            else:
                bend = min(max(-day.net[t], min(first, last)), max(first, last))
                exported, imported = (bend - first, last - bend) if side == CHARGE else (last - bend, bend - first)
                add_offer(offers, side, t, imported * kwh_per_kw, day.price[t] * per_kwh)
                add_offer(offers, side, t, exported * kwh_per_kw, day.export_price[t] * per_kwh)
    for t in range(steps):
        cost += _bill(day, t, min(max(day.low[t], 0.0), day.high[t])) * 24 / steps
    return cost


@step
def _read_schedule(site: Site, day: _Day, offers: Offers, search: Search) -> tuple[float, int]:
    """Set the power from the offers taken. Gives its true cost, and the interval whose chord errs most, or -1."""
    steps, cost, bent, largest_error = len(day.net), 0.0, -1, 0.0
    for t in range(steps):
        side = CHARGE if search.best_kwh[CHARGE, t] + offers.forced_kwh[CHARGE, t] > 0 else DISCHARGE
        first, last = _reach(day, t, side)
        day.power[t] = first + search.best_kwh[side, t] / _kwh_per_kw(site, side, steps)
        bill = _bill(day, t, day.power[t])
        cost += bill * 24 / steps
        if _is_concave(day, t, first, last):
            share = (day.power[t] - first) / (last - first)
            error = bill - (1 - share) * _bill(day, t, first) - share * _bill(day, t, last)
            if error > largest_error:
                bent, largest_error = t, error
    return cost, bent
