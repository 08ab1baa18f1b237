"""Network dispatch: the batteries are scheduled at least cost within the network's limits."""

from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from solvers.common.status import Status
from solvers.opf.accounts import recharging_cost, recharging_stream
from solvers.opf.chronological import operate_calendar
from solvers.opf.engine import solve_days
from solvers.opf.periods import Period, PeriodSolver, Timetable
from solvers.opf.problem.case import Case, Placement, Until, YearlyOperation
from solvers.opf.problem.problems import Problems
from solvers.opf.problem.scheduling import Ends
from solvers.storage.schedule import Battery


class DayOrder(Enum):
    """What a case's days are to each other, which decides where a battery may start and end."""

    REPEATED = auto()  # each stands for a run of equal days, so it ends where it began
    SAMPLED = auto()  # the same, but a calendar will give the verdict, so a hard day may start and end at any level
    CALENDAR = auto()  # each is followed by the next, and the last by the first
    STRETCH = auto()  # a few days cut from the calendar, which may start and end at any level


@dataclass(frozen=True)
class NetworkAware:
    """Operates placements of one kind of battery in a case."""

    case: Case
    battery: Battery
    engine: str
    day_order: DayOrder = DayOrder.REPEATED
    wear_price_per_mwh: float = 0.0
    # [year, interval, battery]: MWh per MW to hold as each interval starts. It fits one placement only.
    least_stored_h: np.ndarray | None = None
    most_stored_h: np.ndarray | None = None  # the same for the most that may be in store

    def period_solver(self, placement: Placement, health: np.ndarray) -> PeriodSolver:
        """What builds and solves the periods of a placement. `health` is `[battery, year]`."""
        return PeriodSolver(
            self.case,
            self.battery,
            placement,
            health,
            self.wear_price_per_mwh,
            self.engine,
            self.least_stored_h,
            self.most_stored_h,
        )

    def problems(
        self, placement: Placement, health: np.ndarray, year: np.ndarray, first_interval: np.ndarray
    ) -> Problems:
        """The problems of cyclic days that start at these years and intervals."""
        first_day = first_interval // self.case.steps_per_day
        periods = [Period(*start, self._days_per_problem) for start in zip(year, first_day, strict=True)]
        return self.period_solver(placement, health).problems(periods, Ends.DAILY_CYCLE)

    def operate(self, placement: Placement, health: np.ndarray, until: Until) -> YearlyOperation:
        """The placement's operation in all years of the case. `health` is `[battery, year]`."""
        solver = self.period_solver(placement, health)
        if self.day_order is DayOrder.CALENDAR:
            return operate_calendar(solver, until).operation(until)
        timetable = Timetable(solver)
        if self.day_order is DayOrder.STRETCH:
            whole = [Period(year, 0, self.case.days) for year in range(self.case.years)]
            for period, solved in solver.solve(whole, Ends.FREE).items():
                timetable.enter_solved(period, solved)
            return timetable.operation(until)
        recharging = self._operate_typical_days(solver, timetable, until)
        return timetable.operation(until).plus(self.case, recharging_stream(self.case), recharging)

    @property
    def _days_per_problem(self) -> int:
        """A demand charge ties all typical days of a year into one problem."""
        return self.case.days if self.case.prices.peak.size else 1

    def _operate_typical_days(self, solver: PeriodSolver, timetable: Timetable, until: Until) -> np.ndarray:
        """Fill the timetable. Gives the cost, `[year]`, of the energy that hard days take from the days around them."""
        case, days = self.case, self._days_per_problem
        years = list(range(case.years))
        if until is Until.ANY_VIOLATION:
            years.sort(key=lambda year: -case.load_factor[year])
        periods = [Period(year, day, days) for year in years for day in range(0, case.days, days)]
        may_borrow = self.day_order is DayOrder.SAMPLED and bool(solver.placement)
        recharging = np.zeros(case.years)
        for batch in solver.batches(periods):
            problems = solver.problems(batch, Ends.DAILY_CYCLE)
            rank = np.array([period.year if until is Until.FIRST_VIOLATION else 0 for period in batch])
            solution, _ = solve_days(problems, self.engine, None if until is Until.END or may_borrow else rank)
            is_hard = (solution.status != Status.OPTIMAL) & may_borrow
            if not is_hard.any():
                timetable.enter(batch, solution)
            else:
                if len(cyclic := np.flatnonzero(~is_hard)):
                    timetable.enter([batch[problem] for problem in cyclic], solution.take(cyclic))
                hard = [batch[problem] for problem in np.flatnonzero(is_hard)]
                recharging += self._operate_hard_days(solver, timetable, hard)
            if timetable.violations and until is not Until.END:
                break
        return recharging

    def _operate_hard_days(self, solver: PeriodSolver, timetable: Timetable, periods: list[Period]) -> np.ndarray:
        """Solve each day of these periods with free ends, since a hard day can be charged for on the day before.

        Gives the cost, `[year]`, of putting back at the day's mean price what it has taken from the store.
        """
        case = self.case
        days = [Period(period.year, period.first_day + day, 1) for period in periods for day in range(period.days)]
        cost = np.zeros(case.years)
        for day, solved in solver.solve(days, Ends.FREE).items():
            timetable.enter_solved(day, solved)
            taken_mwh = (solved.solution.start_h[solved.problem] - solver.stored_h(solved)[-1]) @ solver.rating_mw
            bought_mwh = taken_mwh / self.battery.charge_efficiency
            cost[day.year] += recharging_cost(case, day.year, solver.intervals(day), taken_mwh, bought_mwh)
        return cost
