"""The calendar of a large study, operated one year at a time. Years that are equal, in any futures, are one year.

It is for studies in which no year depends on the one before, so without ageing, and without forecasts.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.kept_years import KeptYear, Traced, joined
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import (
    MOST_BYTES_OF_A_KEPT_YEAR,
    OperatedYears,
    Operator,
    full_duty_cycles,
    is_dated,
)
from solvers.opf.problem.case import Until, Violation

_MOST_KEPT_YEARS = 200  # which bounds the memory; the tables operate any others again
_YEARS_IN_A_TURN = 2  # where the first violation ends the operation

WantedYear = tuple[Conditions, Assets, int]  # undated assets in one year


class OperatedYear(NamedTuple):
    """How a set of assets fares in one year."""

    cost: float  # NaN where infeasible
    cycles: np.ndarray  # [battery]
    violation: Violation | None


class SingleYears:
    """Has the ledger operate single years of a model of the calendar."""

    def __init__(self, ledger: Ledger, model: OperatingModel) -> None:
        self._ledger = ledger
        self._first_equal: dict[tuple[Conditions, int], tuple[Conditions, int]] = {}
        self._keeping: dict[Conditions, Conditions] = {}  # the same conditions, under which set-points are kept
        self._operated_under: dict[tuple[Conditions, Assets], Conditions] = {}
        self._kept_years = 0
        self._kept: dict[tuple[Conditions, Assets], KeptYear] = {}
        first_with_content: dict[object, tuple[Conditions, int]] = {}
        for conditions in (ledger.shared(each) for by_future in model.conditions for each in by_future):
            # The study's outages are settled otherwise where set-points are kept.
            self._keeping[conditions] = conditions if conditions.screening else replace(conditions, until=Until.END)
            for year in range(conditions.years):
                first = first_with_content.setdefault(self._content(conditions, year), (conditions, year))
                self._first_equal[conditions, year] = first

    def operate(self, wanted: Iterable[WantedYear], description: str, keeps_set_points: bool = False) -> None:
        """Make these years known. Those without batteries always keep their set-points, as the baseline is one."""
        missing: dict[Conditions, list[Assets]] = {}
        new = [key for key in dict.fromkeys(self._key(*each) for each in wanted) if key not in self._operated_under]
        for conditions, assets in new:
            is_kept = (keeps_set_points or not assets.placement) and self._kept_years < _MOST_KEPT_YEARS
            self._kept_years += is_kept
            under = self._operated_under[conditions, assets] = self._keeping[conditions] if is_kept else conditions
            missing.setdefault(under, []).append(assets)
        self._ledger.operate(missing, description)
        for key in new:
            known, assets = self._ledger.known(self._operated_under[key]), key[1]
            if kept := known[assets].kept:
                self._kept[key], known[assets] = kept, known[assets]._replace(kept=None)

    def known(self, conditions: Conditions, undated: Assets, year: int) -> OperatedYear:
        """A year that has been operated."""
        key = _, assets = self._key(conditions, undated, year)
        operated, own_year = self._ledger.known(self._operated_under[key])[assets], assets.span[0]
        violation = operated.violations[0]._replace(year=year) if operated.violations else None
        return OperatedYear(float(operated.cost[own_year]), np.asarray(operated.cycles)[:, own_year], violation)

    def operate_throughout(
        self, wanted: Iterable[tuple[Conditions, Assets]], description: str, keeps_set_points: bool = False
    ) -> dict[tuple[Conditions, Assets], OperatedYears]:
        """What `Operator.operate` gives for each set of assets, in which everything stands from the first year on."""
        waiting = {each: _years_in_turn(*each) for each in wanted}
        found: dict[tuple[Conditions, Assets], dict[int, OperatedYear]] = {each: {} for each in waiting}
        while waiting:
            years = [(*each, year) for each, turns in waiting.items() for year in turns.pop(0)]
            undated = [(conditions, assets._replace(span=()), year) for conditions, assets, year in years]
            self.operate(undated, description, keeps_set_points)
            for (conditions, assets, year), each in zip(years, undated, strict=True):
                found[conditions, assets][year] = self.known(*each)
            waiting = {
                each: turns
                for each, turns in waiting.items()
                if turns and not any(operated.violation for operated in found[each].values())
            }
        return {each: _together(*each, by_year) for each, by_year in found.items()}

    def count_distinct(self, by_future: Iterable[Conditions], years: Iterable[int]) -> int:
        """How many of these years of these futures differ."""
        return len({self._first_equal[each] for each in product(map(self._ledger.shared, by_future), years)})

    def trace(
        self,
        conditions: Conditions,
        assets: Assets,
        health: np.ndarray,
        map_years: Callable[..., Iterable[KeptYear]] = map,
    ) -> Traced:
        """As `Operator.trace`, but only the years whose set-points were not kept are operated again."""
        if conditions.screening or assets.first_years.any():
            return Operator(conditions).trace(assets, health)
        keys = [self._key(conditions, assets.undated(year), year) for year in range(conditions.years)]
        distinct = list(dict.fromkeys(keys))
        years = dict(zip(distinct, map_years(partial(self._kept_year, health=health), distinct), strict=True))
        return joined([years[key] for key in keys], conditions.today.plant_mw)

    def forget_set_points(self) -> None:
        """Free their memory, once the tables are made."""
        self._kept.clear()

    def _kept_year(self, key: tuple[Conditions, Assets], health: np.ndarray) -> KeptYear:
        conditions, assets = key
        if key in self._kept:
            return self._kept[key]
        kept = KeptYear.of(Operator(conditions).trace(assets, health), conditions.today.plant_mw)
        if assets.span[0] == 0 and kept.size_bytes <= MOST_BYTES_OF_A_KEPT_YEAR:  # other futures may share it
            self._kept[key] = kept
        return kept

    def _key(self, conditions: Conditions, undated: Assets, year: int) -> tuple[Conditions, Assets]:
        first, first_year = self._first_equal[self._ledger.shared(conditions), year]
        return first, undated._replace(span=(first_year, first_year + 1))

    def _content(self, conditions: Conditions, year: int) -> object:
        """It is the same for equal years. Each future has its own screening of outages."""
        if conditions.screening:
            return conditions, 0 if conditions.today.has_equal_years else year
        cases = [case.in_years(slice(year, year + 1)) for case in conditions.cases.values()]
        return conditions.section, self._ledger.digests.of(cases)


def _years_in_turn(conditions: Conditions, assets: Assets) -> list[list[int]]:
    """Assets with dates go on after a violation, so all their years take one turn."""
    years = list(range(*assets.span or (conditions.years,)))
    if is_dated(assets):
        return [years]
    if conditions.until is Until.ANY_VIOLATION:
        years = list(dict.fromkeys([years[0], years[-1], *years]))
    return [years[first : first + _YEARS_IN_A_TURN] for first in range(0, len(years), _YEARS_IN_A_TURN)]


def _together(conditions: Conditions, assets: Assets, by_year: dict[int, OperatedYear]) -> OperatedYears:
    cost, cycles = np.full(conditions.years, np.nan), full_duty_cycles(conditions, assets)
    violations = []
    for year, operated in sorted(by_year.items()):
        if not operated.violation:
            cost[year], cycles[:, year] = operated.cost, operated.cycles
            continue
        violations.append(operated.violation)
        if not is_dated(assets):
            break
    return OperatedYears(cost, tuple(violations), cycles, by_ipopt=0)
