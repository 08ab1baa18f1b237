"""Hands a facility's years to the solver that suits its days: chronological on a calendar, else cyclic by the day."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.one_site.life import WorstInterval
from planner.kinds.options import RunOptions
from solvers.storage.facility import flow, one_cycle
from solvers.storage.facility.bills import solve_years
from solvers.storage.facility.calendar_bills import solve_calendar_years
from solvers.storage.facility.lowest_cap import lowest_caps
from solvers.storage.facility.site import Bills, Site, SiteYears
from solvers.storage.facility.timeline import lowest_yearly_cap, timeline_of

_INTERVALS_A_TASK = 40_000


@dataclass(frozen=True)
class Scheduler:
    """Solves years in threads, and reports how many are done."""

    inputs: FacilityInputs
    site: Site
    pool: ThreadPoolExecutor
    advance: Callable[[float], None]  # counts so many years as done

    @classmethod
    @contextmanager
    def working(cls, inputs: FacilityInputs, site: Site, options: RunOptions, years: int) -> Iterator["Scheduler"]:
        """A scheduler with its threads and its progress bar, for this many years in all."""
        if not (flow.is_ready() if inputs.days.is_calendar else one_cycle.is_ready()):
            options.progress.say("Compiling the scheduler. This happens once.")
        pool = ThreadPoolExecutor(options.workers)
        try:
            with options.progress.task("Scheduling", years) as advance:
                yield cls(inputs, site, pool, advance)
        finally:
            pool.shutdown(cancel_futures=True)

    def bills(self, years: SiteYears) -> Bills:
        """The bills of these years. Years that lead to the same schedule are solved once."""
        if not len(years.point):
            return Bills._make(np.zeros((len(Bills._fields), 0)))
        curves = (self.site.load_kw, self.site.pv_kw, self.site.price, self.site.export_price)
        if all((curve == curve[0]).all() for curve in curves):
            years = years._replace(point=np.zeros_like(years.point))
        energy_scale = np.ones(len(years.point))
        if not self.inputs.billing.has_demand_charges:  # the level of prices then leaves the schedule alone
            energy_scale = years.price_scale
            years = years._replace(price_scale=np.ones(len(years.point)))
        _, distinct, copies = np.unique(np.array(years), axis=1, return_index=True, return_inverse=True)
        solved = self._solve_in_threads(years.some(distinct), np.bincount(copies.ravel()))
        bills = Bills._make(values[copies.ravel()] for values in solved)
        energy_scale = np.where(np.isfinite(bills.energy_cost), energy_scale, 1.0)
        return bills._replace(energy_cost=bills.energy_cost * energy_scale, gap=bills.gap * energy_scale)

    def _solve_in_threads(self, years: SiteYears, stands_for: np.ndarray) -> Bills:
        billing, count = self.inputs.billing, len(years.point)
        solve = solve_calendar_years if self.inputs.days.is_calendar else solve_years
        intervals = count * int(np.count_nonzero(billing.day_counts)) * self.site.steps
        tasks = np.array_split(np.arange(count), min(1 + intervals // _INTERVALS_A_TASK, count))
        pending = [self.pool.submit(solve, self.site, years.some(task), billing) for task in tasks]
        parts = []
        for task, part in zip(tasks, pending, strict=True):
            parts.append(part.result())
            self.advance(stands_for[task].sum())
        return Bills._make(np.concatenate(values) for values in zip(*parts, strict=True))

    def worst_interval(self, year: SiteYears) -> WorstInterval:
        """The least import limit that one year could hold, and the interval that decides it."""
        site = self.site
        timeline = timeline_of(site, year, 0)
        if self.inputs.days.is_calendar:
            needed_kw, interval = lowest_yearly_cap(timeline)
            return WorstInterval(*divmod(interval, site.steps), needed_kw)
        days = np.arange(len(self.inputs.days.names))
        needed_kw_by_day = lowest_caps(site, year.days(np.zeros_like(days), days, np.inf))
        day = int(needed_kw_by_day.argmax())
        peak_step = int(timeline.net_kw.reshape(-1, site.steps)[day].argmax())
        return WorstInterval(day, peak_step, needed_kw_by_day[day])
