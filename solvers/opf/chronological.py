"""Network dispatch through the calendar: stored energy is continuous all year, and the year ends where it began.

One problem for a whole year is slow and large, so the year is cut into periods of about a week:

1. The stored energy at each cut comes from a cyclic problem of the two days around it.
2. Each period is solved between those levels. All periods are independent, which fills the engine's lanes.
3. A period that fails there is solved again with free ends. If it still fails, no schedule can keep the limits.
   Otherwise the levels were at fault: both its cuts are dropped, and the longer period is solved.
4. A battery that cycles on some days only may hold energy for longer than step 1 can see. Its year is solved once more,
   with half as many cuts, in the middle of periods and at the levels reached there. That can only lower the cost.

In the limit the year is one cyclic problem, so the verdict is exact. The cost can be above the least only by what
another level at a cut would save. No cut falls inside the days of one demand charge.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from solvers.common.status import Status
from solvers.opf.levels import at_starts_h, least_gap_h, lowest_cycles_h
from solvers.opf.periods import Period, PeriodSolver, Solved, Timetable
from solvers.opf.problem.case import Case, Until
from solvers.opf.problem.reserve import Side
from solvers.opf.problem.scheduling import Ends

_DAYS_BETWEEN_CUTS = 7
_DAYS_AT_ONCE = 1500  # several years go together, so that each starts from the last; more would take much memory
# Of the usable energy. It is added at every cut, so that a need which spans a cut is not met by a hair's breadth.
_SPARE_SHARE = 1e-3
_ANY_DIRECTIONS = 1e6  # as a `direction_gap`: the days around a cut give only a level, and their cost is not used
_OCCASIONAL_CYCLES_A_DAY = (0.01, 0.8)  # between resting and cycling daily

Cuts = dict[int, np.ndarray]  # the stored MWh per MW, `[battery]`, at the start of each day that follows a cut


def operate_calendar(solver: PeriodSolver, until: Until) -> Timetable:
    """The timetable of all years, or of those up to a violation."""
    case, timetable = solver.case, Timetable(solver)
    cut_days = _cut_days(case, _DAYS_BETWEEN_CUTS if solver.placement else 1)
    order = list(range(case.years))
    if until is Until.ANY_VIOLATION:
        order.sort(key=lambda year: -case.load_factor[year])
    together = max(1, _DAYS_AT_ONCE // case.days)
    for start in range(0, len(order), together):
        _operate_years(solver, timetable, order[start : start + together], cut_days, until)
        if timetable.violations and until is not Until.END:
            break
    return timetable


def _cut_days(case: Case, days_between: int) -> list[int]:
    """The days before which the year is cut, rising from 0."""
    billed_days = case.prices.peak_intervals[:, :: case.steps_per_day]
    if not len(billed_days):
        periods = max(1, case.days // days_between)
        return [period * case.days // periods for period in range(periods)]
    is_free = np.ones(case.days, dtype=bool)
    for days in map(np.flatnonzero, billed_days):
        is_free[days[0] + 1 : days[-1] + 1] = False
    return np.flatnonzero(is_free).tolist()


def _operate_years(
    solver: PeriodSolver, timetable: Timetable, years: Sequence[int], cut_days: list[int], until: Until
) -> None:
    cuts = _levels_at_cuts(solver, years, cut_days)
    settled: dict[Period, Solved] = {}
    failed_years: set[int] = set()
    while waiting := [period for period in _periods(solver.case, cuts) if period not in settled]:
        solved, doubtful = _solve_between_cuts(solver, waiting, cuts)
        settled |= solved
        for period, unbound in solver.solve(doubtful, Ends.FREE).items():
            if unbound.status == Status.INFEASIBLE:
                settled[period] = unbound
                failed_years.add(period.year)
        if until is not Until.END:
            doubtful = [period for period in doubtful if period.year < min(failed_years, default=np.inf)]
        to_join = [period for period in doubtful if period not in settled]
        if not to_join:
            break
        for period in to_join:
            cuts[period.year].pop(period.first_day, None)
            cuts[period.year].pop((period.first_day + period.days) % solver.case.days, None)
    by_year: dict[int, dict[Period, Solved]] = {year: {} for year in years}
    for period in _periods(solver.case, cuts):
        if period in settled:
            by_year[period.year][period] = settled[period]
    by_year |= _with_shifted_cuts(solver, [each for each in by_year.values() if _holds_energy_for_days(solver, each)])
    for solved in by_year.values():
        for period in solved:
            timetable.enter_solved(period, solved[period])


def _holds_energy_for_days(solver: PeriodSolver, year: dict[Period, Solved]) -> bool:
    """Whether a year has been solved in several periods whose cuts could move, and a battery cycles occasionally."""
    case = solver.case
    is_whole = sum(period.days for period in year if year[period].status == Status.OPTIMAL) == case.days
    if not solver.placement or not is_whole or len(year) < 2 or case.prices.peak.size:
        return False
    p_mw = np.concatenate([solved.solution.p_mw[solved.problem] for solved in year.values()])
    mean_discharge = np.maximum(solver.power_share(p_mw), 0).mean(axis=0)
    cycles_a_day = 24 * mean_discharge / solver.battery.discharge_efficiency / solver.usable_h(next(iter(year)).year)
    resting, daily = _OCCASIONAL_CYCLES_A_DAY
    return bool(((resting < cycles_a_day) & (cycles_a_day < daily)).any())


def _with_shifted_cuts(solver: PeriodSolver, years: list[dict[Period, Solved]]) -> dict[int, dict[Period, Solved]]:
    """These years solved again between the middles of every other period, but for any that is not settled."""
    case = solver.case
    cuts: dict[int, Cuts] = {}
    for period, solved in (pair for year in years for pair in list(year.items())[::2]):
        middle = period.days // 2
        level_h = solver.stored_h(solved)[middle * case.steps_per_day - 1]
        day = (period.first_day + middle) % case.days
        cuts.setdefault(period.year, {})[day] = np.clip(
            level_h, solver.floor_h(Period(period.year, day, 1))[0], solver.usable_h(period.year)
        )
    shifted, failed = _solve_between_cuts(solver, list(_periods(case, cuts)), cuts)
    kept = cuts.keys() - {period.year for period in failed}
    return {year: {period: each for period, each in shifted.items() if period.year == year} for year in kept}


def _levels_at_cuts(solver: PeriodSolver, years: Sequence[int], cut_days: list[int]) -> dict[int, Cuts]:
    """The cuts of each year. A year with a single cut has none, since it is one cyclic problem."""
    if len(cut_days) == 1:
        return {year: {} for year in years}
    if not solver.placement:
        return {year: {day: np.zeros(0) for day in cut_days} for year in years}
    case = solver.case
    around = {(year, day): Period(year, (day - 1) % case.days, 2) for year in years for day in cut_days}
    solved = replace(solver, direction_gap=_ANY_DIRECTIONS).solve(list(around.values()), Ends.CYCLE)
    cuts: dict[int, Cuts] = {year: {} for year in years}
    for (year, day), period in around.items():
        cuts[year][day] = _level_at_midnight(solver, period, solved[period])
    return cuts


def _level_at_midnight(solver: PeriodSolver, two_days: Period, solved: Solved) -> np.ndarray:
    """The stored MWh per MW between the two days of a cycle, `[battery]`.

    The lowest level that leaves the cycle room is taken, so that a battery at rest has the same level at every cut and
    need not move between them.
    """
    floor_h, ceiling_h = solver.floor_h(two_days), solver.ceiling_h(two_days)
    reserve_mw = solved.solution.reserve_mw[solved.problem]
    energy_h, room_h = (solver.held_for_reserve_h(reserve_mw, side) for side in (Side.UP, Side.DOWN))
    length, midnight = len(floor_h), solver.case.steps_per_day
    level_h = at_starts_h(lowest_cycles_h(np.nan_to_num(solver.stored_h(solved)), floor_h, energy_h, length), length)
    free_h = least_gap_h(ceiling_h - level_h, room_h, length)[0]
    spare_h = np.clip(free_h / 2, 0, _SPARE_SHARE * solver.usable_h(two_days.year))
    return np.clip(level_h[midnight] + spare_h, floor_h[midnight], ceiling_h[midnight])


def _periods(case: Case, cuts: dict[int, Cuts]) -> Iterable[Period]:
    for year, levels in cuts.items():
        days = sorted(levels) if len(levels) > 1 else [0]
        yield from (Period(year, first, end - first) for first, end in pairwise([*days, days[0] + case.days]))


def _solve_between_cuts(
    solver: PeriodSolver, periods: Sequence[Period], cuts: dict[int, Cuts]
) -> tuple[dict[Period, Solved], list[Period]]:
    """The periods whose verdict stands, and those that fail where other levels at their ends might save them."""
    year_days = solver.case.days
    unbound = [period for period in periods if period.days == year_days or not solver.placement]
    levels = {
        period: (cuts[period.year][period.first_day], cuts[period.year][(period.first_day + period.days) % year_days])
        for period in periods
        if period not in unbound
    }
    between = solver.solve(list(levels), Ends.GIVEN, levels)
    kept = {period: solved for period, solved in between.items() if solved.status == Status.OPTIMAL}
    return kept | solver.solve(unbound, Ends.CYCLE), [period for period in between if period not in kept]
