"""A site's least yearly bill when it pays for its peak import as well as for its energy."""

from typing import NamedTuple

import numpy as np

from solvers.storage.facility.caps import cheapest_caps
from solvers.storage.facility.one_cycle import Site, Solved, Tasks, lowest_caps, solve_days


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


def solve_years(site: Site, years: Years, billing: Billing) -> Bills:
    """The least bill of each year."""
    periods = _Periods(site, years, billing)
    shape = (len(years.point), len(billing.days))
    every = np.arange(shape[0] * shape[1])
    caps, gap = np.full(len(every), billing.max_import_kw), np.zeros(len(every))
    if billing.per_kw_period or billing.per_kw_year:
        free_cost, _, free_peak_kw, _ = periods.totals(every, caps)
        # Without a yearly charge, the periods do not affect each other.
        group = shape[1] if billing.per_kw_year else 1
        given = (every, periods.lowest_caps(), free_peak_kw, free_cost)
        numbers, lowest_kw, free_peak_kw, free_cost = (each.reshape(-1, group) for each in given)
        best, gap = cheapest_caps(
            periods.energy_cost, numbers, lowest_kw, free_peak_kw, free_cost, billing.per_kw_period, billing.per_kw_year
        )
        caps = np.where(np.isfinite(free_cost), best, billing.max_import_kw).ravel()
    energy_cost, drawn_kwh, peak_kw, day_gaps = periods.totals(every, caps).reshape(4, *shape)
    return Bills(
        energy_cost.sum(axis=1),
        billing.per_kw_period * peak_kw.sum(axis=1) + billing.per_kw_year * peak_kw.max(axis=1),
        drawn_kwh.sum(axis=1),
        peak_kw.max(axis=1),
        gap.reshape(shape[0], -1).sum(axis=1) + day_gaps.sum(axis=1),
        caps.reshape(shape),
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

    def energy_cost(self, which: np.ndarray, cap_kw: np.ndarray) -> np.ndarray:
        return self.totals(which, cap_kw)[0]


def _figures(solved: Solved) -> np.ndarray:
    return np.array([solved.cost, solved.drawn_kwh, solved.peak_kw, solved.gap])
