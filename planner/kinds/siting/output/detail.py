"""One alternative in one future, interval by interval: set-points, voltages and loadings."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.years import BY_BATTERY, Assets, Operator
from planner.kinds.siting.plans.alternatives import Alternative, Units
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.plans.costs import Pricer
from solvers.opf.batch.flow import power_flow
from solvers.opf.problem.case import Case, Prices, SetPoints
from solvers.opf.problem.perspective import Streams
from solvers.opf.relay_flows import flow_at_rest

MARGIN_DECIMALS = 4  # margins that agree to these count as equal
_MOST_SET_POINTS_KEPT = 250_000  # of a plan in one future; larger ones are operated again when they are asked for
_INTERVALS_AT_ONCE = 1024  # all limits in a whole calendar would take hundreds of MB

_Found = TypeVar("_Found")
Map = Callable[..., Iterator[Any]]  # the built-in `map`, or one that uses several threads


class Hardest(NamedTuple):
    """An interval with its margins. The harder of two is the lesser."""

    margin: float
    unaided_margin: float  # as `SectionDetail.unaided_margin`
    year: int
    interval: int


class Extremes(NamedTuple):
    """The extremes over a section's limits. Each is `[year, interval]`."""

    min_vm_pu: np.ndarray
    max_vm_pu: np.ndarray
    max_loading: np.ndarray  # a share of the rating
    excess: np.ndarray  # over the limit that is broken most
    margin: np.ndarray  # the least unused share of a branch's allowed loading, or of half a bus's voltage band


@dataclass(frozen=True, eq=False)
class SectionDetail:
    """A section's plan, operated with every interval kept."""

    operator: Operator
    assets: Assets
    health: np.ndarray  # [battery, year]: the usable energy over that of a new battery of the study's duration
    priced_cost: np.ndarray  # [year]: as it entered the ranking, perhaps on other days
    set_points: SetPoints
    stored_mwh: np.ndarray  # [year, interval, battery]: at the end of each interval
    cost: np.ndarray  # [year], from the set-points
    streams: Streams  # they add up to `cost`
    map_years: Map = map

    def case(self, year: int) -> Case:
        """The section as it stands in a year."""
        return self.operator.conditions.cases[self.assets.in_service(year)]

    def set_points_of(self, year: int) -> SetPoints:
        """One year, `[1, interval, ...]`, without the columns of relays and contracts that come only later."""
        case, own = self.case(year), SetPoints(*(values[year : year + 1] for values in self.set_points))
        return own._replace(
            held_q_mvar=own.held_q_mvar[..., : len(case.section.held_nodes)],
            reduced_mw=own.reduced_mw[..., : case.reducible_count],
            position=own.position[..., : len(case.section.relays)],
        )

    def _repeats_year_before(self, year: int) -> bool:
        """Whether a year is like the one before it in everything, so that what was found there holds again."""
        if year == 0 or not self.operator.conditions.today.has_equal_years or year in self.assets.years_of_change:
            return False
        by_year = [*self.set_points, self.stored_mwh, self.health.T]
        return all(np.array_equal(values[year], values[year - 1]) for values in by_year)

    def positions(self, year: int, intervals: np.ndarray) -> np.ndarray:
        """`[interval, relay]`, of the relays that are in service in a year."""
        return self.set_points.position[year, intervals, : len(self.case(year).section.relays)]

    def by_year(self, find: Callable[[int], _Found]) -> list[_Found]:
        """What a function finds in each year. It is not asked again for a year that repeats the one before."""
        years = range(len(self.cost))
        distinct = [year for year in years if not self._repeats_year_before(year)]
        found = list(self.map_years(find, distinct))
        return [found[bisect_right(distinct, year) - 1] for year in years]

    def without_later_batteries(self, year: int) -> "SectionDetail":
        """The same with only the batteries that are in service in a year. It is good for that year alone."""
        has_battery = self.assets.has_battery(year)
        if has_battery.all():
            return self

        def narrowed(values: np.ndarray) -> np.ndarray:
            return values[..., np.r_[np.ones(values.shape[-1] - len(has_battery), dtype=bool), has_battery]]

        set_points = self.set_points._replace(**{name: narrowed(getattr(self.set_points, name)) for name in BY_BATTERY})
        return replace(
            self,
            assets=self.assets.without_later_batteries(year),
            health=self.health[has_battery],
            set_points=set_points,
            stored_mwh=narrowed(self.stored_mwh),
        )

    def voltage_pu(self, year: int, intervals: np.ndarray) -> np.ndarray:
        """The power flow at the set-points, `[interval, node]`."""
        case, set_points = self.case(year), self.set_points
        fed_mva = case.fed_mva(self.assets.placement, set_points, year, intervals)
        return power_flow(case.section, fed_mva, self.positions(year, intervals))

    def limit_values(self, year: int, intervals: np.ndarray) -> np.ndarray:
        """The limited quantities, `[interval, limit]`. A flow is a share of the rating that holds in its interval."""
        case, position = self.case(year), self.positions(year, intervals)
        return case.section.limits.values(self.voltage_pu(year, intervals), position, case.ratings_in(intervals))

    def unaided_margin(self, year: int, intervals: np.ndarray) -> np.ndarray:
        """The least margin, `[interval]`, if batteries rested and plants gave all their power at unity power factor."""
        case = self.case(year).in_years(slice(year, year + 1))
        fed_mva, limits = case.injection_mva(np.array(0), intervals), case.section.limits
        case.section.feed(fed_mva, case.plants.node, case.plant_mw[intervals])
        voltage_pu, position, _ = flow_at_rest(case.section, fed_mva)
        excess = limits.excess(limits.values(voltage_pu, position, case.ratings_in(intervals)))
        return np.nan_to_num((-excess / limits.span).min(axis=1, initial=np.inf), nan=-np.inf)

    @cached_property
    def extremes(self) -> Extremes:
        """How near each interval comes to the limits."""
        intervals = np.arange(self.set_points.import_mw.shape[1])
        parts = np.split(intervals, intervals[_INTERVALS_AT_ONCE::_INTERVALS_AT_ONCE])
        by_year = self.by_year(lambda year: np.hstack([self._extremes_in(year, part) for part in parts]))
        return Extremes(*np.stack(by_year, axis=1))

    def _extremes_in(self, year: int, intervals: np.ndarray) -> Extremes:
        limits, values = self.case(year).section.limits, self.limit_values(year, intervals)
        excess, voltages_pu = limits.excess(values), values[:, limits.is_voltage]
        return Extremes(
            min_vm_pu=voltages_pu.min(axis=1, initial=np.inf),
            max_vm_pu=voltages_pu.max(axis=1, initial=0),
            max_loading=values[:, limits.is_flow].max(axis=1, initial=0),
            excess=excess.max(axis=1, initial=-np.inf),
            margin=(-excess / limits.span).min(axis=1, initial=np.inf),
        )


@dataclass(frozen=True, eq=False)
class Detail:
    """An alternative's operation in one future, on the days of `inputs`."""

    inputs: SitingInputs
    alternative: Alternative
    future: int
    sections: list[SectionDetail]

    @property
    def label(self) -> str:
        """The alternative's label."""
        return self.alternative.label(self.inputs.upgrade_names)

    @property
    def units(self) -> Units:
        """The batteries that this future builds, in the order of their set-points within each section."""
        return self.alternative.units_in(self.future)

    @property
    def future_name(self) -> str:
        """The future's name."""
        return self.inputs.futures[self.future].name

    @property
    def prices(self) -> Prices:
        """The future's prices, which all sections share."""
        return self.sections[0].operator.conditions.today.prices

    @property
    def import_mw(self) -> np.ndarray:
        """Of the whole network, `[year, interval]`."""
        return np.sum([each.set_points.import_mw for each in self.sections], axis=0)

    @cached_property
    def margin(self) -> np.ndarray:
        """`[year, interval]`: to the tightest limit; negative where one is broken, infinite without a power flow."""
        margin = np.min([each.extremes.margin for each in self.sections], axis=0)
        return np.where(np.isnan(margin), np.inf, margin)

    @cached_property
    def hardest(self) -> Hardest:
        """The interval that comes closest to a limit, or breaks one most.

        Operation often holds an element exactly at its limit, also when a battery merely charges as fast as it may.
        Among such intervals, the hardest is that which would be worst without batteries and curtailment.
        """
        margin = self.margin.round(MARGIN_DECIMALS)
        is_tied, found = margin == margin.min(), []
        for year in np.flatnonzero(is_tied.any(axis=1)).tolist():
            tied = np.flatnonzero(is_tied[year])
            unaided = np.min([each.unaided_margin(year, tied) for each in self.sections], axis=0)
            found.append(Hardest(float(margin.min()), float(unaided.min()), year, int(tied[unaided.argmin()])))
        return min(found)

    @property
    def tightest(self) -> tuple[int, int]:
        """The year and the interval of `hardest`."""
        return self.hardest.year, self.hardest.interval

    def day_around(self, interval: int) -> np.ndarray:
        """The intervals of the day that holds this one."""
        steps = self.inputs.days.steps
        return interval - interval % steps + np.arange(steps)


class Details:
    """Operates priced alternatives again, keeping every interval.

    `pricer` works on the study's own days, and `calendar`, if there is one, has priced the leaders on every day.
    """

    def __init__(self, pricer: Pricer, calendar: CalendarCheck | None = None) -> None:
        self.pricer = pricer
        self.calendar = calendar
        # Two alternatives may share a future's assets, while only one has the calendar's cost and health.
        self._known: dict[tuple[Pricer, Conditions, Assets], SectionDetail] = {}
        self._map_years: Map = map

    @contextmanager
    def on_threads(self, workers: int) -> Iterator[Map]:
        """Yields the `map` with which to go through several plans and futures.

        A large study's details take too much memory for that to use the threads, so they go to the years of each.
        """
        has_single_years = self.calendar and self.calendar.single_years
        with ThreadPoolExecutor(workers) as threads:
            if not has_single_years or self.pricer.inputs.outages:  # whose screening takes one year at a time
                yield threads.map
                return
            self._map_years = threads.map
            try:
                yield map
            finally:
                self._map_years = map

    def pricer_of(self, alternative: Alternative) -> Pricer:
        """What gave the alternative its cost in the ranking."""
        if self.calendar and self.calendar.has_priced(alternative):
            return self.calendar.pricer
        return self.pricer

    def as_priced(self, alternative: Alternative, future: int) -> Detail:
        """On the days that gave it its cost. A calendar's details are large, so they are not kept."""
        return self._detail(self.pricer_of(alternative), alternative, future)

    def on_study_days(self, alternative: Alternative, future: int) -> Detail:
        """On the study's own days, with the build years, the wear price and the health that it was priced with."""
        return self._detail(self.pricer, alternative, future)

    def _detail(self, on: Pricer, alternative: Alternative, future: int) -> Detail:
        priced_by = self.pricer_of(alternative)
        sections = []
        for section, plan in enumerate(priced_by.plans(alternative, future)):
            conditions = on.conditions(section, future)
            detail = self._known.get((priced_by, conditions, plan.assets))
            if detail is None:
                operator, health = Operator(conditions), priced_by.planner.life_cycle.health(plan)
                map_years: Map = map
                if self.calendar and self.calendar.single_years and on is self.calendar.pricer:
                    map_years = self._map_years
                    traced = self.calendar.single_years.trace(conditions, plan.assets, health, map_years)
                else:
                    traced = operator.trace(plan.assets, health)
                detail = SectionDetail(operator, plan.assets, health, plan.cost, *traced, map_years)
            if not on.inputs.days.is_calendar and detail.set_points.p_mw.size <= _MOST_SET_POINTS_KEPT:
                self._known[priced_by, conditions, plan.assets] = detail
            sections.append(detail)
        return Detail(on.inputs, alternative, future, sections)
