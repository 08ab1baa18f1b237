"""A facility's audit. A sample of years is billed again from its power flows and checked against every limit.

HiGHS then solves a part of each year again: one typical day, or two days of a calendar with the midnight between them.
A number that is missing counts as a disagreement.
"""

from typing import Any, NamedTuple

import numpy as np

from planner.kinds.facility.inputs import FacilityInputs
from planner.kinds.facility.model import FacilityLife, one_year
from planner.kinds.facility.schedules import YearSchedule, year_schedule
from planner.kinds.one_site.life import YearIndex, audited_years
from planner.results.audit import audit_record
from solvers.storage.facility.milp import day_cost_bounds, period_cost_bounds
from solvers.storage.facility.timeline import lowest_yearly_cap, timeline_of

_AUDITED_YEARS = 4
_DAYS_SOLVED_AGAIN = 2  # of a calendar
_DAYS_BEFORE_A_FAILURE = 7  # in which HiGHS looks for a way to hold the limit
_TOLERANCE = 1e-6
_TINY = 1e-9  # keeps a site without a battery or without prices from dividing by zero


class _Errors(NamedTuple):
    """Of one year. All are relative."""

    day_cost: float
    bill: float = 0.0
    limit: float = 0.0
    energy_balance: float = 0.0
    is_settled: bool = True  # by HiGHS


def audit(inputs: FacilityInputs, life: FacilityLife, shown: int) -> dict[str, Any]:
    """The `audit` of the summary. The size `shown` is always among those checked."""
    generator = np.random.default_rng(inputs.study.seed)
    years = audited_years(inputs.study.seed, life.bill.shape, shown, _AUDITED_YEARS)
    errors = [_YearAudit(inputs, life, at).errors(generator) for at in years]
    largest = {
        f"{name}_relative": float(np.max([getattr(each, name) for each in errors]))  # unlike max, it keeps a NaN
        for name in ("day_cost", "bill", "limit", "energy_balance")
    }
    parts, balance = ("periods", "across midnight") if inputs.days.is_calendar else ("days", "over each day")
    settled = sum(each.is_settled for each in errors)
    text = (
        f"{settled} {parts} solved again by HiGHS differ by at most {largest['day_cost_relative']:.1e}; "
        f"{len(errors)} years, billed again from the power flows, by {largest['bill_relative']:.1e}; "
        f"limits hold to {largest['limit_relative']:.1e}, and stored energy balances {balance} to "
        f"{largest['energy_balance_relative']:.1e} (all relative)."
    )
    unsettled = len(errors) - settled
    not_checked = [f"HiGHS did not settle {unsettled} of the {len(errors)} {parts}"] if unsettled else []
    return audit_record(
        text, largest, dict.fromkeys(largest, _TOLERANCE), not_checked=not_checked, solved_again=settled
    )


class _YearAudit:
    """One year. Its curves are `[entry, step]`, as in `YearSchedule`, and its prices are those of the `Site`."""

    def __init__(self, inputs: FacilityInputs, life: FacilityLife, at: YearIndex) -> None:
        self._inputs = inputs
        self._life = life
        self._at = at
        self._site = site = life.site
        self._year = one_year(life.years, at)
        self._schedule: YearSchedule = year_schedule(inputs, life, at)
        self._price = site.price[at.point, self._schedule.day]
        self._export_price = site.export_price[at.point, self._schedule.day]
        import_kw, discharge_kw, step_h = self._schedule.import_kw, self._schedule.discharge_kw, inputs.days.step_h
        self._energy_cost = step_h * import_kw * np.where(import_kw > 0, self._price, self._export_price)
        self._drawn_kwh = step_h * np.maximum(discharge_kw, 0) / site.discharge_efficiency
        self._charged_kwh = step_h * np.maximum(-discharge_kw, 0) * site.charge_efficiency
        self._usable_kwh = max(self._year.usable_kwh[0], _TINY)
        largest_kw = np.max(np.abs(import_kw) + np.abs(discharge_kw), initial=self._year.power_kw[0])
        self._daily_turnover = 24 * (np.abs(self._price) + self._export_price).max() * largest_kw + _TINY

    def errors(self, generator: np.random.Generator) -> _Errors:
        if np.isnan(self._life.bill[self._at]):
            return self._confirm_failure()
        if not np.isfinite([self._schedule.import_kw, self._schedule.stored_kwh]).all():
            return _Errors(np.nan, np.nan, np.nan, np.nan, is_settled=False)
        entries, (lower, upper) = self._solve_again(generator)
        cost = (self._energy_cost[entries] + self._year.wear_price[0] * self._drawn_kwh[entries]).sum()
        miss = np.max([lower - cost, cost - self._schedule.gap[entries[0]] - upper, 0.0])
        return _Errors(
            day_cost=np.minimum(miss / self._daily_turnover, 1.0),
            bill=self._bill_error(),
            limit=self._largest_violation(),
            energy_balance=self._energy_imbalance(),
            is_settled=bool(upper - lower <= _TOLERANCE * self._daily_turnover),
        )

    def _solve_again(self, generator: np.random.Generator) -> tuple[np.ndarray, tuple[float, float]]:
        """Some entries of the schedule, and HiGHS's bounds on their cost under the same caps."""
        schedule = self._schedule
        count = len(schedule.day)
        if not self._inputs.days.is_calendar:
            entries = generator.integers(count, size=1)
            return entries, self._cyclic_day_bounds(entries)
        entries = (generator.integers(count) + np.arange(min(_DAYS_SOLVED_AGAIN, count))) % count
        timeline = timeline_of(self._site, self._year, 0, entries)
        opening_kwh, closing_kwh = schedule.stored_kwh[[entries[0] - 1, entries[-1]], -1]
        cap_kw = np.repeat(schedule.cap_kw[entries], self._site.steps)
        return entries, period_cost_bounds(timeline, cap_kw, opening_kwh, closing_kwh)

    def _cyclic_day_bounds(self, entries: np.ndarray) -> tuple[float, float]:
        days = self._year.days(np.zeros_like(entries), self._schedule.day[entries], self._schedule.cap_kw[entries])
        return day_cost_bounds(self._site, days, 0)

    def _confirm_failure(self) -> _Errors:
        """The year was reported as infeasible. HiGHS must not find a way to hold the import limit."""
        failing = np.flatnonzero(np.isnan(self._schedule.discharge_kw).any(axis=1))
        if not len(failing):
            return _Errors(day_cost=1.0)
        if not self._inputs.days.is_calendar:
            lower, upper = self._cyclic_day_bounds(failing[:1])
            return _Errors(day_cost=0.0 if upper == np.inf else 1.0, is_settled=lower == upper)
        # A week that can be served from a full store proves nothing, since the need may have begun before it.
        last_day = lowest_yearly_cap(timeline_of(self._site, self._year, 0))[1] // self._site.steps
        days = np.arange(last_day - _DAYS_BEFORE_A_FAILURE, last_day + 1) % len(self._schedule.day)
        timeline = timeline_of(self._site, self._year, 0, days)
        free = np.zeros_like(timeline.price)  # only feasibility is asked for
        cap_kw = np.full_like(free, self._inputs.billing.max_import_kw)
        lower, _ = period_cost_bounds(timeline._replace(price=free, export_price=free), cap_kw, self._usable_kwh, None)
        return _Errors(day_cost=0.0, is_settled=lower == np.inf)

    def _bill_error(self) -> float:
        """Of the year's bill, and of the full cycles that its wear is counted from."""
        schedule, billing, life, at = self._schedule, self._inputs.billing, self._life, self._at
        energy_cost = self._year.price_scale[0] * schedule.occurs @ self._energy_cost.sum(axis=1)
        peaks_kw = [schedule.import_kw[schedule.period == each].max(initial=0) for each in np.unique(schedule.period)]
        demand_cost = billing.per_kw_period * sum(peaks_kw) + billing.per_kw_year * max(peaks_kw)
        reported_bill = life.bill[at] / life.price_growth[at.future, at.point, at.year]
        yearly_turnover = self._daily_turnover * schedule.occurs.sum() + demand_cost
        cycles = schedule.occurs @ self._drawn_kwh.sum(axis=1) / self._usable_kwh * life.wear.health[at]
        bill_error = abs(energy_cost + demand_cost - reported_bill) / yearly_turnover
        return np.maximum(bill_error, abs(cycles - life.cycles[at]) / schedule.occurs.sum())

    def _largest_violation(self) -> float:
        """Of the ratings, the daily limit, the import limit and the ban on export, as a share of each."""
        schedule = self._schedule
        power_kw = max(self._year.power_kw[0], _TINY)
        may_export = self._site.battery_exports & (self._export_price > 0)
        exported_by_battery_kw = np.where(may_export, 0.0, np.minimum(schedule.discharge_kw, -schedule.import_kw))
        shares = [
            np.abs(schedule.discharge_kw).max() / power_kw - 1,
            exported_by_battery_kw.max() / power_kw,
            schedule.stored_kwh.max() / self._usable_kwh - 1,
            -schedule.stored_kwh.min() / self._usable_kwh,
            self._drawn_kwh.sum(axis=1).max() / self._usable_kwh - 1,
            schedule.import_kw.max() / self._inputs.billing.max_import_kw - 1,
        ]
        return np.max(shares, initial=0.0) + 0.0  # never -0.0

    def _energy_imbalance(self) -> float:
        """The largest change of stored energy that the battery's power does not explain, as a share of the usable.

        A calendar's day follows the day before, and its first day the last. A typical day follows itself.
        """
        stored_kwh = self._schedule.stored_kwh
        before_kwh = np.roll(stored_kwh, 1, axis=None if self._inputs.days.is_calendar else 1)
        return np.abs(stored_kwh - before_kwh - self._charged_kwh + self._drawn_kwh).max() / self._usable_kwh
