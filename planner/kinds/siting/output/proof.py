"""The table `proof`: one limit through one day, with the plan and without it.

Its days are that of the plan's least margin, intact or in an outage, that of the network's leading need, and the worst
one of that need that the plan meets with batteries alone.
"""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from networks.outages import Area
from planner.kinds.siting.needs.answer import NetworkNeeds
from planner.kinds.siting.needs.scan import Scan, Where
from planner.kinds.siting.needs.states import IMPORT, ElementLimit, Reading, State, of_import
from planner.kinds.siting.needs.summary import leading_needs
from planner.kinds.siting.needs.tables import NAME_COLUMNS, reading_today, typed, watched_of
from planner.kinds.siting.output.detail import MARGIN_DECIMALS, Detail
from planner.kinds.siting.output.outage_years import SteadyYears, steady_years
from solvers.opf.batch.unconstrained import UnconstrainedSolver
from solvers.opf.engine import solve_intervals
from solvers.opf.outages.moments import interval_problems
from solvers.opf.relay_flows import state_at

LEAST_MARGIN, LEADING_NEED, MET_BY_STORAGE = "least margin", "leading need", "met by storage"
_COLUMNS = (
    {"case": object, "alternative": object, "future": object, "year": int, "day": object, "hour": float}
    | NAME_COLUMNS
    | {"with_plan": float, "without_plan": float, "bound": float, "unit": object}
)


class Day(NamedTuple):
    """One limit on one day."""

    name: ElementLimit
    where: Where
    future: int
    year: int
    day: int


class PlanDays(NamedTuple):
    """What is kept of a plan in one future."""

    margins: tuple[float, float]  # the least, and what it would be unaided, which settles ties
    readings: dict[str, tuple[Day, Reading | None]]  # by the column `case`
    excess_met_by_storage: float  # with no investment, on the day of that case; 0 if there is none


class ProofDays:
    """Takes what it needs of the plan in one row of the matrix, if any, while that is operated in each future."""

    def __init__(self, needs: NetworkNeeds, row: int | None, label: str) -> None:
        self._scan = needs.scan
        self._row = row
        self._label = label
        self._leading = _leading_day(needs.scan, needs.table)
        self._by_future: dict[int, PlanDays] = {}

    def take(self, row: int, detail: Detail) -> None:
        """Look at an alternative's operation in one future."""
        if row == self._row and detail.inputs.days.names == self._scan.inputs.days.names:
            self._by_future[detail.future] = _plan_days(detail, self._scan, self._leading)

    def table(self) -> pd.DataFrame:
        """The table `proof`."""
        plans = [self._by_future[future] for future in sorted(self._by_future)]
        return _proof_table(self._scan, self._label, plans, self._leading)


def _leading_day(scan: Scan, needs: pd.DataFrame) -> Day | None:
    """The worst day of the first need. An outage in which load may be shed is no limit that a plan has to keep."""
    security, readable = scan.inputs.study.security, needs.dropna(subset="value")
    if security and security.may_shed:
        readable = readable[readable["outage"] == ""]
    if readable.empty:
        return None
    row = leading_needs(readable).iloc[0]
    future, day = scan.inputs.future_names.index(row["future"]), scan.inputs.days.names.index(row["day"])
    return Day(*watched_of(scan, row), future, row["year"] - 1, day)


def _plan_days(detail: Detail, scan: Scan, leading: Day | None) -> PlanDays:
    """Of a plan that was operated on the days of the scan."""
    found = [*_least_when_intact(detail), *_least_in_outages(detail)]
    margins, tightest = min(found, key=lambda each: each[0], default=((np.inf, np.inf), None))
    days = {LEAST_MARGIN: tightest, LEADING_NEED: leading if leading and leading.future == detail.future else None}
    excess, days[MET_BY_STORAGE] = _met_by_storage(detail, scan, leading) if leading else (0.0, None)
    return PlanDays(margins, {case: (day, _with_plan(detail, day)) for case, day in days.items() if day}, excess)


def _met_by_storage(detail: Detail, scan: Scan, leading: Day) -> tuple[float, Day | None]:
    """The leading need's worst excess and day, in the years in which the plan has batteries and no upgrade yet."""
    assets, found = detail.sections[leading.where.section].assets, []
    for year in range(scan.inputs.years):
        need = scan.needs.get((detail.future, year), {}).get(leading.name)
        if need and need.where == leading.where and assets.has_battery(year).any() and not assets.in_service(year):
            day = need.worst_interval // scan.inputs.days.steps
            found.append((need.worst[2], Day(leading.name, need.where, detail.future, year, day)))
    return max(found, key=lambda each: each[0], default=(0.0, None))


def _proof_table(scan: Scan, label: str, plans: Sequence[PlanDays], leading: Day | None) -> pd.DataFrame:
    """`plans` has one plan in each future. Without any, the table has only the need."""
    readings: dict[str, tuple[Day, Reading | None]] = {}
    for plan in sorted(plans, key=lambda each: each.margins):
        readings = plan.readings | readings
    if MET_BY_STORAGE in readings:
        readings[MET_BY_STORAGE] = max(plans, key=lambda each: each.excess_met_by_storage).readings[MET_BY_STORAGE]
    if leading and not plans:
        readings[LEADING_NEED] = leading, None
    days = scan.inputs.days
    rows: list[tuple[object, ...]] = []
    shown: list[Day] = []
    for case in (each for each in (LEAST_MARGIN, LEADING_NEED, MET_BY_STORAGE) if each in readings):
        day, with_plan = readings[case]
        if day in shown:
            continue
        steps = np.arange(days.steps)
        today = reading_today(scan, day.where, day.name, (day.future, day.year), day.day * days.steps + steps)
        if (either := with_plan or today) is None:
            continue
        shown.append(day)
        place = case, label, scan.inputs.future_names[day.future], day.year + 1, days.names[day.day]
        name = *day.name, day.where.outage.label if day.where.outage else ""
        for step in steps:
            values = (each.value[step] if each else np.nan for each in (with_plan, today))
            rows.append((*place, step * days.step_h, *name, *values, either.bound[step], day.name.unit))
    return typed(rows, _COLUMNS)


def _intact(detail: Detail, section: int, year: int, intervals: np.ndarray) -> tuple[State, np.ndarray]:
    """The section with the plan, and its excess, `[interval, limit]`."""
    own = detail.sections[section]
    state = State(detail.inputs, detail.inputs.in_state(own.assets.in_service(year)).grid, own.case(year).section)
    return state, state.section.limits.excess(own.limit_values(year, intervals))


def _least_when_intact(detail: Detail) -> Iterator[tuple[tuple[float, float], Day]]:
    margin, unaided_margin, year, interval = detail.hardest
    section = int(
        np.argmin([np.nan_to_num(own.extremes.margin[year, interval], nan=np.inf) for own in detail.sections])
    )
    state, excess = _intact(detail, section, year, np.array([interval]))
    if excess.size and np.isfinite(excess).all():
        name = state.names[int((excess[0] / state.section.limits.span).argmax())]
        day = interval // detail.inputs.days.steps
        yield (margin, unaided_margin), Day(name, Where(section, None), detail.future, year, day)


def _least_in_outages(detail: Detail) -> Iterator[tuple[tuple[float, float], Day]]:
    """Each outage at the moment that is hardest while the batteries give only reactive power."""
    outages = detail.inputs.outages
    if outages is None or outages.security.may_shed:
        return
    for steady in steady_years(detail):
        for number in steady.cover.screening.numbers:
            for area, year, interval, quick_excess in _hardest_moments(steady, number):
                excess = _ridden_through(steady, number, area, year, np.array([interval]))[0]
                if excess.size and np.isfinite(excess).all():
                    margins, outage = -excess / area.section.limits.span, outages.listed[number]
                    name, where = (
                        State.during(detail.inputs, outage, area).names[int(margins.argmin())],
                        Where(steady.section, outage),
                    )
                    day = interval // detail.inputs.days.steps
                    least = round(float(margins.min()), MARGIN_DECIMALS), -quick_excess
                    yield least, Day(name, where, detail.future, steady.years.start + year, day)


def _hardest_moments(steady: SteadyYears, number: int) -> Iterator[tuple[Area, int, int, float]]:
    """For each area of an outage: the year, the interval and the quick solve's excess."""
    cover = steady.cover
    years_of: dict[tuple[Area, Any], list[int]] = {}
    for year in range(len(cover.years)):
        for area in steady.state(number, year).areas:
            years_of.setdefault((area, steady.part_of(year).moments), []).append(year)
    for (area, moments), years in years_of.items():
        chosen = np.concatenate([np.r_[steady.moments_of(year)] for year in years])
        solver = UnconstrainedSolver(moments.on(area, chosen), np.zeros((1, len(chosen), 1)), np.arange(len(chosen)))
        excess = solver.solve([cover.batteries_in(area)[1]]).excess[0, 0]
        is_unsolved = np.isnan(excess)
        at = int(np.where(is_unsolved, 1 + moments.load_mw[chosen].sum(axis=1), excess).argmax())
        yield area, years[at // cover.intervals], at % cover.intervals, 0.0 if is_unsolved[at] else float(excess[at])


def _ridden_through(steady: SteadyYears, number: int, area: Area, year: int, intervals: np.ndarray) -> np.ndarray:
    """The excess, `[interval, limit]`, if the outage is in force and the batteries give the least that it asks."""
    own, placed = steady.cover.batteries_in(area)
    chosen = steady.moments_of(year).start + intervals
    power_share = np.zeros((len(chosen), len(own)))
    for shortfall, needs in steady.firmness.rides[number, year].needs:
        for duty in needs.duties if shortfall.area is area else ():
            has_duty = np.isin(chosen, duty.windows.moment)
            points = duty.windows.moment.searchsorted(chosen[has_duty])
            power_share[has_duty] += duty.direction * np.maximum(duty.power_share[points], 0)
    case = steady.part_of(year).moments.on(area, chosen)
    problems = interval_problems(case, placed, power_share * steady.cover.rating_mw[own])
    return area.section.limits.excess(state_at(problems, solve_intervals(problems, "batch"))[1][:, 0])


def _with_plan(detail: Detail, day: Day) -> Reading | None:
    """None if the plan's network has no such limit."""
    steps, (section, outage) = detail.inputs.days.steps, day.where
    intervals = day.day * steps + np.arange(steps)
    case = detail.sections[section].case(day.year)
    if day.name == IMPORT:
        return of_import(detail.import_mw[day.year, intervals], case.max_import_mw)
    if outage and detail.inputs.outages:
        number = detail.inputs.outages.listed.index(outage)
        steady = next(each for each in steady_years(detail) if each.section == section and day.year < each.years.stop)
        year = day.year - steady.years.start
        for area in steady.state(number, year).areas:
            if day.name in (state := State.during(detail.inputs, outage, area)).rows_of:
                excess = _ridden_through(steady, number, area, year, intervals)
                return state.reading(day.name, excess, case.ratings_in(intervals))
    state, excess = _intact(detail, section, day.year, intervals)
    return state.reading(day.name, excess, case.ratings_in(intervals)) if day.name in state.rows_of else None
