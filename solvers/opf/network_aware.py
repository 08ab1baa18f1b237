"""A case in which the batteries are scheduled with the network in mind: one problem for each day of each year."""

from dataclasses import replace

import numpy as np

from solvers.common.status import Status
from solvers.opf.engine import first_failure, solve_days
from solvers.opf.problem.case import Case, Placement, SetPoints, Until, Violation, YearlyOperation
from solvers.opf.problem.problems import Problems, Scheduling
from solvers.storage.schedule import Battery, drawn_energy_h

_CELLS_AT_ONCE = 2**21


class NetworkAware:
    """Operates placements of one kind of battery. A demand charge ties all days of a year into one problem."""

    def __init__(self, case: Case, battery: Battery, engine: str) -> None:
        self.case, self.battery, self.engine = case, battery, engine
        self.intervals_per_problem = len(case.prices.hours) if case.prices.peak.size else case.steps_per_day

    def problems(
        self, placement: Placement, health: np.ndarray, year: np.ndarray, first_interval: np.ndarray
    ) -> Problems:
        """The problems that start at these years and intervals. `health` is `[battery, year]`."""
        case, prices, battery = self.case, self.case.prices, self.battery
        interval = first_interval[:, None] + np.arange(self.intervals_per_problem)
        unset = np.zeros((*interval.shape, len(placement)))
        weight = prices.hours[interval] * prices.energy_factor[year, None]
        return Problems(
            section=case.section,
            devices=case.devices(placement, scheduled=True),
            injection_mva=case.injection_mva(year[:, None], interval),
            p_mw=np.concatenate([case.plant_mw[interval], unset], axis=2),
            price=prices.energy[interval] * weight,
            curtailment_price=np.concatenate([prices.hours[interval, None] * case.curtailment_price, unset], axis=2),
            export_price=None if prices.export is None else np.minimum(prices.export, prices.energy)[interval] * weight,
            max_import_mw=case.max_import_mw,
            scheduling=Scheduling(
                steps_per_day=case.steps_per_day,
                charge_efficiency=battery.charge_efficiency,
                discharge_efficiency=battery.discharge_efficiency,
                usable_h=battery.usable_h * health.T[year],
                direction=unset.astype(int),
                peak_price=prices.peak[year],
                peak_intervals=prices.peak_intervals,
            ),
        )

    def operate(self, placement: Placement, health: np.ndarray, until: Until, first_year: int = 0) -> YearlyOperation:
        """The placement's operation from a year on."""
        case, years, intervals = self.case, len(self.case.load_factor), len(self.case.prices.hours)
        plants, span = len(case.plants.node), self.intervals_per_problem
        order = np.arange(first_year, years)
        if until is Until.ANY_VIOLATION:
            order = order[np.argsort(-case.load_factor[order], kind="stable")]
        year, start = (each.ravel() for each in np.meshgrid(order, np.arange(0, intervals, span), indexing="ij"))
        rank = year * (until is not Until.ANY_VIOLATION)
        trace = SetPoints(
            np.zeros((years, intervals), dtype=bool),
            np.full((years, intervals), np.nan),
            *(
                np.zeros((years, intervals, size))
                for size in (plants + len(placement),) * 2 + (len(case.section.held_nodes),)
            ),
        )
        violation, by_ipopt = None, 0
        size = max(16, _CELLS_AT_ONCE // (span * len(case.section.nodes)))
        for part in (slice(first, first + size) for first in range(0, len(year), size)):
            problems = replace(self.problems(placement, health, year[part], start[part]), period=intervals // span)
            solution, _ = solve_days(problems, self.engine, None if until is Until.END else rank[part])
            at = (year[part, None], start[part, None] + np.arange(span))
            trace.feasible[at] = (solution.status == Status.OPTIMAL)[:, None]
            trace.import_mw[at], trace.held_q_mvar[at] = solution.import_mw, solution.held_q_mvar
            trace.p_mw[at], trace.q_mvar[at] = solution.p_mw, solution.q_mvar
            by_ipopt += int(solution.by_ipopt.sum())
            if violation is None and (failed := first_failure(solution, rank[part])) is not None:
                violation = Violation.of(solution, failed, year[part][failed], start[part][failed])
            if violation and until is not Until.END:
                break

        curtailed_mwh = case.prices.hours @ case.curtailed_mw(trace.p_mw, np.arange(intervals))
        cost = case.prices.yearly_cost(trace.import_mw) + curtailed_mwh @ case.curtailment_price
        cost[~trace.feasible.all(axis=1)] = np.nan
        share = np.moveaxis(trace.p_mw[..., plants:] / [mw for _, mw in placement], 2, 0)
        day_counts = case.prices.hours[:: case.steps_per_day] * case.steps_per_day / 24
        drawn_h = (
            drawn_energy_h(share.reshape(len(placement), years, len(day_counts), case.steps_per_day), self.battery)
            @ day_counts
        )
        return YearlyOperation(
            cost, violation, by_ipopt, trace if until is Until.END else None, drawn_h, curtailed_mwh.sum(axis=1)
        )
