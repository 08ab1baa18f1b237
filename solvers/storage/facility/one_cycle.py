"""A site's least-cost battery schedule for a day, with one cycle (equations 4 to 12 of the facility method).

An interval's bill is linear in the battery's power, but for a kink where the site turns from export to import. Each
linear piece becomes an offer of stored energy, and `windows.py` takes the best offers. That needs a convex bill. Where
export earns more than import costs the bill is concave, so `windows.py` gets its chord, which lies below it. Branch
and bound then closes the difference.

Inside the kernels, the battery's power is positive when it charges.
"""

from typing import NamedTuple

import numpy as np

from solvers.simd.jit import is_compiled, kernel, step
from solvers.storage.facility.site import Site, SiteDays
from solvers.storage.facility.windows import CHARGE, DISCHARGE, Offers, WindowSearch, add_offer, best_window, scratch

_MOST_NODES = 500
_TOLERANCE = 1e-11  # of what the battery could turn over in the day
_ROUNDING = 1e-12  # of the net load
_NO_INTERVAL = -1


class DaySchedules(NamedTuple):
    """An entry for each day."""

    cost: np.ndarray  # of the day's energy and wear; infinite where the cap cannot be held
    drawn_kwh: np.ndarray  # from store
    peak_kw: np.ndarray  # of import
    gap: np.ndarray  # how much less the optimum might cost: 0 unless branch and bound ran out of nodes
    discharge_kw: np.ndarray  # [entry, step], negative when charging; empty unless asked for


class _Day(NamedTuple):
    """The day being solved. Each array is `[step]`."""

    net_kw: np.ndarray  # load less PV
    wear_price: np.ndarray  # per kWh drawn from store
    price: np.ndarray
    export_price: np.ndarray
    low_kw: np.ndarray  # bounds on the battery's power
    high_kw: np.ndarray
    charge_kw: np.ndarray  # the schedule of the present node
    best_charge_kw: np.ndarray


class _Branches(NamedTuple):
    """The path from the root of the search to the present node. Each array is `[depth]`."""

    interval: np.ndarray  # which is made to import in the first child, and to export in the second
    low_kw: np.ndarray  # its bounds before that
    high_kw: np.ndarray
    bound: np.ndarray  # on the cost of both children
    children_tried: np.ndarray


class _Workspace(NamedTuple):
    day: _Day
    branches: _Branches
    offers: Offers
    search: WindowSearch


def solve_days(site: Site, days: SiteDays, with_schedules: bool = False) -> DaySchedules:
    """The least cost of energy and wear of each day, under its cap on import.

    The day is cyclic. The battery discharges in one window, which may pass midnight, and charges outside it.
    """
    count, steps = len(days.day), site.steps
    schedules = DaySchedules(
        cost=np.zeros(count),
        drawn_kwh=np.zeros(count),
        peak_kw=np.zeros(count),
        gap=np.zeros(count),
        discharge_kw=np.zeros((count if with_schedules else 0, steps)),
    )
    depths = steps + 1
    branches = _Branches(
        interval=np.zeros(depths, dtype=np.intp),
        low_kw=np.zeros(depths),
        high_kw=np.zeros(depths),
        bound=np.zeros(depths),
        children_tried=np.zeros(depths, dtype=np.intp),
    )
    workspace = _Workspace(_Day._make(np.zeros((len(_Day._fields), steps))), branches, *scratch(steps))
    _solve_all(site, days, np.argsort(site.price, kind="stable"), schedules, workspace)
    return schedules


def is_ready() -> bool:
    """False while the first solve still has to compile."""
    return is_compiled(_solve_all)


@kernel
def _solve_all(site: Site, days: SiteDays, by_price: np.ndarray, schedules: DaySchedules, work: _Workspace) -> None:
    """Fill `schedules`. `by_price`, `[point, day, rank]`, lists each day's intervals from the cheapest up."""
    day = work.day
    steps = len(day.net_kw)
    for entry in range(len(days.day)):
        schedules.cost[entry] = np.inf
        if not _set_up_day(site, days, entry, day):
            continue
        turnover = 0.0
        for t in range(steps):
            turnover += (abs(day.price[t]) + day.export_price[t]) * days.power_kw[entry] * 24 / steps
        order = by_price[days.point[entry], days.day[entry]]
        cost, gap = _branch_and_bound(site, work, order, days.usable_kwh[entry], _TOLERANCE * turnover)
        schedules.cost[entry] = cost
        schedules.gap[entry] = gap
        if cost == np.inf:
            continue
        for t in range(steps):
            charge_kw = day.best_charge_kw[t]
            schedules.drawn_kwh[entry] += max(-charge_kw, 0.0) * 24 / steps / site.discharge_efficiency
            schedules.peak_kw[entry] = max(schedules.peak_kw[entry], day.net_kw[t] + charge_kw)
            if len(schedules.discharge_kw):
                schedules.discharge_kw[entry, t] = 0.0 - charge_kw  # never -0.0


@step
def _set_up_day(site: Site, days: SiteDays, entry: int, day: _Day) -> bool:
    """Fill in the day's curves and bounds. False if the battery lacks the power to hold the cap."""
    point, position, power_kw = days.point[entry], days.day[entry], days.power_kw[entry]
    for t in range(len(day.net_kw)):
        net_kw = site.load_kw[point, position, t] * days.load_factor[entry] - site.pv_kw[point, position, t]
        day.net_kw[t] = net_kw
        day.wear_price[t] = days.wear_price[entry]
        day.price[t] = site.price[point, position, t]
        day.export_price[t] = site.export_price[point, position, t]
        may_export = site.battery_exports and day.export_price[t] > 0
        low_kw = -power_kw if may_export else -min(power_kw, max(net_kw, 0.0))
        headroom_kw = days.cap_kw[entry] - net_kw
        # A load that meets the cap but for rounding must not force its interval into the discharge window.
        high_kw = 0.0 if abs(headroom_kw) < _ROUNDING * net_kw else min(power_kw, headroom_kw)
        if high_kw < low_kw - _ROUNDING * abs(net_kw):
            return False
        day.low_kw[t] = low_kw
        day.high_kw[t] = max(high_kw, low_kw)
    return True


@step
def _branch_and_bound(
    site: Site, work: _Workspace, order: np.ndarray, usable_kwh: float, tolerance: float
) -> tuple[float, float]:
    """The day's least cost, and the gap left. The schedule is in `work.day.best_charge_kw`.

    The search is depth first. A branch makes one interval with a concave bill either import or export.
    """
    day, branches = work.day, work.branches
    best_cost = np.inf
    unexplored_bound = np.inf
    depth = 0
    nodes = 0
    while True:
        nodes += 1
        idle_cost = _make_offers(site, day, order, work.offers)
        bound = idle_cost + best_window(work.offers, work.search, usable_kwh, tolerance)
        if bound < best_cost - tolerance:
            cost, worst_chord = _read_schedule(site, day, work.offers, work.search)
            if cost < best_cost:
                best_cost = cost
                for t in range(len(day.net_kw)):
                    day.best_charge_kw[t] = day.charge_kw[t]
            if worst_chord != _NO_INTERVAL and bound < best_cost - 2 * tolerance:
                _open_branch(branches, depth, day, worst_chord, bound)
                depth += 1

        # Go back up to the deepest branch with a child that could still win.
        while depth:
            last = depth - 1
            t = branches.interval[last]
            day.low_kw[t] = branches.low_kw[last]
            day.high_kw[t] = branches.high_kw[last]
            if branches.children_tried[last] < 2 and branches.bound[last] < best_cost - 2 * tolerance:
                if nodes < _MOST_NODES:
                    _enter_next_child(branches, last, day)
                    break
                unexplored_bound = min(unexplored_bound, branches.bound[last])
            depth -= 1
        if depth == 0:
            gap = best_cost - unexplored_bound if unexplored_bound < best_cost else 0.0
            return best_cost, gap


@step
def _open_branch(branches: _Branches, depth: int, day: _Day, t: int, bound: float) -> None:
    branches.interval[depth] = t
    branches.low_kw[depth] = day.low_kw[t]
    branches.high_kw[depth] = day.high_kw[t]
    branches.bound[depth] = bound
    branches.children_tried[depth] = 0


@step
def _enter_next_child(branches: _Branches, depth: int, day: _Day) -> None:
    t = branches.interval[depth]
    if branches.children_tried[depth] == 0:
        day.low_kw[t] = -day.net_kw[t]  # the site imports
    else:
        day.high_kw[t] = -day.net_kw[t]  # the site exports
    branches.children_tried[depth] += 1


@step
def _hourly_bill(day: _Day, t: int, charge_kw: float) -> float:
    """What an hour of interval `t` costs (equations 6 and 7)."""
    import_kw = day.net_kw[t] + charge_kw
    return import_kw * (day.price[t] if import_kw > 0 else day.export_price[t])


@step
def _hourly_wear(site: Site, day: _Day, t: int, charge_kw: float) -> float:
    return day.wear_price[t] * max(-charge_kw, 0.0) / site.discharge_efficiency


@step
def _power_range(day: _Day, t: int, side: int) -> tuple[float, float]:
    """The battery's power with none of the offers of one side taken, and with all of them."""
    if side == CHARGE:
        return max(day.low_kw[t], 0.0), max(day.high_kw[t], 0.0)
    return min(day.high_kw[t], 0.0), min(day.low_kw[t], 0.0)


@step
def _is_concave(day: _Day, t: int, first_kw: float, last_kw: float) -> bool:
    has_kink = min(first_kw, last_kw) < -day.net_kw[t] < max(first_kw, last_kw)
    return has_kink and day.export_price[t] > day.price[t]


@step
def _kwh_per_kw(site: Site, side: int, steps: int) -> float:
    """Stored energy moved by a kW of charging power, signed so that both sides' offers are positive."""
    return 24 / steps * (site.charge_efficiency if side == CHARGE else -1 / site.discharge_efficiency)


@step
def _make_offers(site: Site, day: _Day, order: np.ndarray, offers: Offers) -> float:
    """List the offers within the day's present bounds. Gives the day's cost if none of them is taken."""
    steps = len(day.net_kw)
    for side in range(2):
        offers.listed[side] = 0
        kwh_per_kw = _kwh_per_kw(site, side, steps)
        metered_per_stored = 24 / steps / kwh_per_kw
        for rank in range(steps):
            # In this order, most offers are already in their place in the list.
            t = order[rank if side == CHARGE else steps - 1 - rank]
            first_kw, last_kw = _power_range(day, t, side)
            offers.forced_kwh[side, t] = first_kw * kwh_per_kw
            wear_price = day.wear_price[t] if side == DISCHARGE else 0.0
            if _is_concave(day, t, first_kw, last_kw):
                chord_price = (_hourly_bill(day, t, last_kw) - _hourly_bill(day, t, first_kw)) / (last_kw - first_kw)
                add_offer(
                    offers, side, t, (last_kw - first_kw) * kwh_per_kw, chord_price * metered_per_stored + wear_price
                )
                continue
            kink_kw = min(max(-day.net_kw[t], min(first_kw, last_kw)), max(first_kw, last_kw))
            if side == CHARGE:
                exporting_kw, importing_kw = kink_kw - first_kw, last_kw - kink_kw
            else:
                importing_kw, exporting_kw = kink_kw - first_kw, last_kw - kink_kw
            add_offer(offers, side, t, importing_kw * kwh_per_kw, day.price[t] * metered_per_stored + wear_price)
            add_offer(offers, side, t, exporting_kw * kwh_per_kw, day.export_price[t] * metered_per_stored + wear_price)
    cost = 0.0
    for t in range(steps):
        forced_kw = min(max(day.low_kw[t], 0.0), day.high_kw[t])
        cost += (_hourly_bill(day, t, forced_kw) + _hourly_wear(site, day, t, forced_kw)) * 24 / steps
    return cost


@step
def _read_schedule(site: Site, day: _Day, offers: Offers, search: WindowSearch) -> tuple[float, int]:
    """Set `day.charge_kw` from the offers taken. Gives its true cost, and the interval whose chord errs most."""
    steps = len(day.net_kw)
    cost = 0.0
    worst_chord = _NO_INTERVAL
    largest_error = 0.0
    for t in range(steps):
        side = CHARGE if search.best_kwh[CHARGE, t] + offers.forced_kwh[CHARGE, t] > 0 else DISCHARGE
        first_kw, last_kw = _power_range(day, t, side)
        day.charge_kw[t] = first_kw + search.best_kwh[side, t] / _kwh_per_kw(site, side, steps)
        bill = _hourly_bill(day, t, day.charge_kw[t])
        cost += (bill + _hourly_wear(site, day, t, day.charge_kw[t])) * 24 / steps
        if _is_concave(day, t, first_kw, last_kw):
            share = (day.charge_kw[t] - first_kw) / (last_kw - first_kw)
            error = bill - (1 - share) * _hourly_bill(day, t, first_kw) - share * _hourly_bill(day, t, last_kw)
            if error > largest_error:
                worst_chord = t
                largest_error = error
    return cost, worst_chord
