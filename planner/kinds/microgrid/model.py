"""What a mean day of the microgrid costs with each size of battery, in each future and at each sample point."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import annual_ownership, annuity_factor, cell_life_years
from planner.appraisal.streams import Ownership
from planner.common.units import DAYS_A_YEAR
from planner.common.words import clock
from planner.kinds.microgrid.audit import Recheck
from planner.kinds.microgrid.equipment import cost_weight
from planner.kinds.microgrid.inputs import MicrogridInputs
from planner.kinds.microgrid.scheduling import ScheduledDay, schedule_days
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.one_site.cases import Cases, at_point
from planner.kinds.one_site.cash_flows import CashFlows, full_cycles
from planner.series.days import Days
from planner.uncertainty.sample import Sample
from solvers.common.status import Status
from solvers.storage.microgrid.day import (
    DayProfiles,
    Microgrid,
    drawn_kwh,
    incentives,
    objective,
    operator_benefit,
    running_cost,
)
from solvers.storage.microgrid.exact import DayOptimum

_DRAWN_KWH_DECIMALS = 6  # rounded, or the solver's noise would count as cycles


class DayTotals(NamedTuple):
    """The sums over a day, before the battery's own cost. They are NaN if the day cannot be served."""

    objective: np.ndarray
    exact_objective: np.ndarray
    running_cost: np.ndarray
    operator_benefit: np.ndarray
    incentives: np.ndarray
    drawn_kwh: np.ndarray


@dataclass
class MicrogridModel:
    """Operates the cases of a study, and rechecks every schedule on the way."""

    inputs: MicrogridInputs
    advance: Callable[[float], None]  # is told of each day that is scheduled
    recheck: Recheck = field(default_factory=Recheck)

    def operate(self, cases: Cases, sample: Sample) -> CashFlows:
        """The cash flows of a mean day, which stands in place of the one year of a `CashFlows`."""
        days = self.inputs.days
        shape = (len(cases.energy_kwh), len(cases.futures), len(sample.weights))
        mean_day = np.empty((len(DayTotals._fields), *shape))
        reasons = np.full(shape[:2], "", dtype=object)
        for future_index, future in enumerate(cases.futures):
            profiles = self.inputs.day_profiles(sample, future)
            for size in range(len(cases.energy_kwh)):
                microgrid = self.inputs.microgrid(cases, size)
                scheduled = self._schedule(microgrid, profiles)
                mean_day[:, size, future_index] = _mean_day(microgrid, days, scheduled)
                reasons[size, future_index] = _failure_reason(days, [day.optimum for day in scheduled])
        return _cash_flows(self.inputs.study, cases, DayTotals(*mean_day), reasons)

    def _schedule(self, microgrid: Microgrid, profiles: DayProfiles) -> list[ScheduledDay]:
        scheduled = []
        for day in schedule_days(self.inputs.study, microgrid, profiles):
            self.recheck.add(microgrid, day)
            scheduled.append(day)
            self.advance(1)
        return scheduled


def _day_totals(microgrid: Microgrid, day: ScheduledDay) -> DayTotals:
    schedule = day.schedule
    if schedule is None or day.optimum.schedule is None:
        return DayTotals(*np.full(len(DayTotals._fields), np.nan))
    return DayTotals(
        objective=objective(microgrid, day.profiles, schedule),
        exact_objective=objective(microgrid, day.profiles, day.optimum.schedule),
        running_cost=running_cost(microgrid, day.profiles, schedule),
        operator_benefit=operator_benefit(microgrid, day.profiles, schedule),
        incentives=incentives(microgrid, schedule.reduction_kw),
        drawn_kwh=np.round(drawn_kwh(microgrid, schedule.discharge_kw), _DRAWN_KWH_DECIMALS),
    )


def _mean_day(microgrid: Microgrid, days: Days, scheduled: list[ScheduledDay]) -> np.ndarray:
    """The fields of `DayTotals` as means over the year, `[field, point]`."""
    by_day = np.array([_day_totals(microgrid, day) for day in scheduled])
    by_point_and_day = by_day.T.reshape(len(DayTotals._fields), -1, len(days.names))
    return by_point_and_day @ (days.count / days.count.sum())


def _cash_flows(study: MicrogridStudy, cases: Cases, mean_day: DayTotals, reasons: np.ndarray) -> CashFlows:
    """From totals of `[size, future, point]`.

    The operating cost is the objective over the weight of the running cost. That ranks sizes as the objective does,
    and counts the battery at its real price.
    """
    weight = cost_weight(study)
    usable_kwh = cases.energy_kwh[:, None, None] * study.storage.depth_of_discharge
    cycles_per_year = DAYS_A_YEAR * full_cycles(mean_day.drawn_kwh, usable_kwh)
    ownership = _ownership_per_day(study, cases, cycles_per_year)
    weighted_ownership = weight * ownership.total[..., 0]
    measures = {"objective": mean_day.objective + weighted_ownership}
    if study.dispatch.solver != "exact":
        measures["exact_objective"] = mean_day.exact_objective + weighted_ownership
    measures |= {
        "running_cost": mean_day.running_cost,
        "operator_benefit": mean_day.operator_benefit,
        "incentives": mean_day.incentives,
        "cycles_per_year": cycles_per_year,
    }
    return CashFlows(mean_day.objective[..., None] / weight, ownership, reasons, measures)


def _ownership_per_day(study: MicrogridStudy, cases: Cases, cycles_per_year: np.ndarray) -> Ownership:
    """The battery as an annuity. Its cells are repaid over the least of their two lives and the horizon."""
    horizon = study.horizon
    life_years = np.minimum(cell_life_years(study.storage, np.nan_to_num(cycles_per_year)), horizon.years)
    cell_share = annuity_factor(horizon.discount_rate, life_years)
    energy_kwh = cases.energy_kwh[:, None, None]
    power_kw = cases.power_kw[:, None, None]
    yearly = annual_ownership(study.storage, horizon, energy_kwh, power_kw, cell_share)
    return yearly.mapped(yearly.initial, lambda amount: amount / DAYS_A_YEAR)


def _failure_reason(days: Days, optima: list[DayOptimum]) -> str:
    """Why a size fails in a future: the first day that cannot be served, its worst hour, and its point."""
    fails = np.reshape([optimum.status != Status.OPTIMAL for optimum in optima], (-1, len(days.names)))
    if not fails.any():
        return ""
    point, day = np.argwhere(fails)[0].tolist()
    failure = optima[point * len(days.names) + day]
    where = f"day {days.names[day]}{at_point(point, fails.max(axis=1))}"
    if failure.status == Status.UNCONVERGED:
        return f"the solver did not converge on {where}"
    if failure.imbalance_kw is None:
        return f"power balance: the generators' surplus can be neither used, stored nor exported on {where}"
    worst_step = int(np.abs(failure.imbalance_kw).argmax())
    if failure.imbalance_kw[worst_step] > 0:
        missed_kw, fault = failure.imbalance_kw, "of load cannot be served"
    else:
        missed_kw, fault = -failure.imbalance_kw, "from the generators can be neither used nor exported"
    missed_kwh = days.step_h * np.maximum(missed_kw, 0).sum()
    return f"power balance: {missed_kwh:,.2f} kWh {fault}, most at {clock(worst_step * days.step_h)}, on {where}"
