"""A site's least yearly bill when it pays for its peak import as well as for its energy.

A cap on import ties the days of a billing period together. Energy never costs less under a lower cap, so the cost at
the top of a range of caps, with the charge at its bottom, bounds the whole range: branch and bound finds the best cap.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from solvers.one_cycle import Site, Solved, Tasks, lowest_caps, solve_days

_TOLERANCE = 1e-6  # of the demand charge
_RANGES_KEPT = 128  # for each period; more would only be needed where the bill is flat in the cap


class Years(NamedTuple):
    """Years to solve, one entry each."""

    point: np.ndarray
    load_factor: np.ndarray
    power_kw: np.ndarray
    usable_kwh: np.ndarray
    price_scale: np.ndarray  # of energy, against the demand charges

    def tasks(self, year: np.ndarray, day: np.ndarray, cap_kw: np.ndarray | float) -> Tasks:
        """These days of these years."""
        return Tasks(
            self.point[year],
            day,
            self.load_factor[year],
            self.power_kw[year],
            self.usable_kwh[year],
            np.full(len(day), cap_kw),
        )


class Billing(NamedTuple):
    """How days add up to a year's bill."""

    days: np.ndarray  # [period, day]: how often each day occurs in each billing period
    per_kw_period: float
    per_kw_year: float
    max_import_kw: float


class Bills(NamedTuple):
    """For each year. The costs are infinite where the import limit cannot be held."""

    energy_cost: np.ndarray
    demand_cost: np.ndarray
    drawn_kwh: np.ndarray
    peak_kw: np.ndarray
    gap: np.ndarray  # how much less the optimum might cost, at most
    cap_kw: np.ndarray  # [year, period]: under these, `solve_days` gives the schedules


class _Trial(NamedTuple):
    """A cap, and what it leads to."""

    cap_kw: np.ndarray
    cost: np.ndarray  # without the charge on this peak
    peak_kw: np.ndarray
    gap: np.ndarray


def solve_years(site: Site, years: Years, billing: Billing) -> Bills:
    """The least bill of each year."""
    periods = _Periods(site, years, billing)
    shape = (len(years.point), len(billing.days))
    every = np.arange(shape[0] * shape[1])
    best = periods.trial(every, np.full(len(every), billing.max_import_kw))
    gap = best.gap.reshape(shape).sum(axis=1)
    if billing.per_kw_period or billing.per_kw_year:
        lowest = periods.lowest_caps()
        best = _cheapest_cap(periods.trial, every, lowest, best, billing.per_kw_period)

        def under(year: np.ndarray, cap_kw: np.ndarray) -> _Trial:
            """The best of each period under a yearly cap."""
            own, caps = every.reshape(shape)[year].ravel(), np.repeat(cap_kw, shape[1])
            found = np.array(best)[:, own]
            over = best.peak_kw[own] > caps
            top = periods.trial(own[over], caps[over])
            found[:, over] = _cheapest_cap(periods.trial, own[over], lowest[own[over]], top, billing.per_kw_period)
            return _Trial._make(found.reshape(4, -1, shape[1]))

        def yearly(year: np.ndarray, cap_kw: np.ndarray) -> _Trial:
            found = under(year, cap_kw)
            cost = (found.cost + billing.per_kw_period * found.peak_kw).sum(axis=1)
            return _Trial(cap_kw, cost, found.peak_kw.max(axis=1), found.gap.sum(axis=1))

        year = np.arange(shape[0])
        top = yearly(year, np.full(shape[0], np.inf))
        chosen = _cheapest_cap(yearly, year, lowest.reshape(shape).max(axis=1), top, billing.per_kw_year)
        best, gap = under(year, chosen.cap_kw), chosen.gap
    energy_cost, drawn_kwh, peak_kw, _ = periods.totals(every, best.cap_kw.ravel()).reshape(4, *shape)
    demand_cost = billing.per_kw_period * peak_kw.sum(axis=1) + billing.per_kw_year * peak_kw.max(axis=1)
    return Bills(
        energy_cost.sum(axis=1),
        demand_cost,
        drawn_kwh.sum(axis=1),
        peak_kw.max(axis=1),
        gap,
        best.cap_kw.reshape(shape),
    )


class _Periods:
    """The billing periods of all years, numbered through. A day is solved again only where a cap binds."""

    def __init__(self, site: Site, years: Years, billing: Billing) -> None:
        self._site, self._years = site, years
        count, days = len(years.point), billing.days.shape[1]
        self._all_days = years.tasks(*np.divmod(np.arange(count * days), days), billing.max_import_kw)
        self._free = _figures(solve_days(site, self._all_days)).reshape(4, count, days)
        occurs = billing.days > 0
        self._day = np.argsort(~occurs, axis=1, kind="stable")[:, : occurs.sum(axis=1).max()]
        self._count = np.take_along_axis(billing.days, self._day, axis=1)

    def lowest_caps(self) -> np.ndarray:
        by_day = lowest_caps(self._site, self._all_days).reshape(self._free.shape[1:])
        return np.where(self._count > 0, by_day[:, self._day], 0.0).max(axis=2).ravel()

    def totals(self, which: np.ndarray, cap_kw: np.ndarray) -> np.ndarray:
        """Energy cost, energy drawn, peak and gap of each period."""
        year, period = np.divmod(which, len(self._day))
        day, count = self._day[period], self._count[period]
        figures = np.where(count > 0, self._free[:, year[:, None], day], 0.0)
        row, place = np.nonzero(figures[2] > cap_kw[:, None])
        tasks = self._years.tasks(year[row], day[row, place], cap_kw[row])
        figures[:, row, place] = _figures(solve_days(self._site, tasks))
        cost, drawn_kwh, _, gap = (figures * count).sum(axis=2)
        scale = self._years.price_scale[year]
        cost = np.multiply(cost, scale, out=cost, where=np.isfinite(cost))
        return np.array([cost, drawn_kwh, figures[2].max(axis=1), gap * scale])

    def trial(self, which: np.ndarray, cap_kw: np.ndarray) -> _Trial:
        cost, _, peak_kw, gap = self.totals(which, cap_kw)
        return _Trial(cap_kw, cost, peak_kw, gap)


def _figures(solved: Solved) -> np.ndarray:
    return np.array([solved.cost, solved.drawn_kwh, solved.peak_kw, solved.gap])


def _cheapest_cap(
    trial: Callable[[np.ndarray, np.ndarray], _Trial], which: np.ndarray, lowest: np.ndarray, top: _Trial, per_kw: float
) -> _Trial:
    """The trial of least `cost + per_kw * peak_kw` from the `lowest` cap up to `top`, with the gap that is proven."""
    if not per_kw:
        return top
    best = np.array(top)
    value, tolerance = top.cost + per_kw * top.peak_kw, _TOLERANCE * per_kw * top.peak_kw
    unexplored, inner_gap = np.full(len(which), np.inf), top.gap.copy()

    def attempt(row: np.ndarray, cap_kw: np.ndarray) -> _Trial:
        found = trial(which[row], cap_kw)
        values = found.cost + per_kw * found.peak_kw
        np.minimum.at(value, row, values)
        np.maximum.at(inner_gap, row, found.gap)
        leads = values == value[row]
        best[:, row[leads]] = np.array(found)[:, leads]
        return found

    row = np.flatnonzero(np.isfinite(value) & (lowest < top.peak_kw))
    attempt(row, lowest[row])
    low, high, floor = lowest[row], top.peak_kw[row], top.cost[row]
    while True:
        # No cap in a range costs less than `floor` for energy, so only those below `useful` can improve on the best.
        useful = np.minimum(high, (value[row] - tolerance[row] - floor) / per_kw)
        bound = floor + per_kw * low
        live = np.flatnonzero(useful > low + 1e-3 * tolerance[row] / per_kw)
        live = live[np.lexsort((bound[live], row[live]))]
        crowded = np.arange(len(live)) - np.searchsorted(row[live], row[live]) >= _RANGES_KEPT
        np.minimum.at(unexplored, row[live[crowded]], bound[live[crowded]])
        row, low, high, useful, floor = (each[live[~crowded]] for each in (row, low, high, useful, floor))
        if not len(row):
            best[3] = inner_gap + np.maximum(
                np.subtract(value, unexplored, out=0 * tolerance, where=unexplored < np.inf), tolerance
            )
            return _Trial._make(best)
        split = np.where(useful < (low + high) / 2, useful, (low + useful) / 2)
        found = attempt(row, split)
        row, low = np.concatenate([row, row]), np.concatenate([low, split])
        high, floor = np.concatenate([np.minimum(found.peak_kw, split), useful]), np.concatenate([found.cost, floor])
