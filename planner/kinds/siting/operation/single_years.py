"""The calendar of a large study, operated one year at a time. Years that are equal, in any futures, are one year.

It is for studies in which no year depends on the one before, so without ageing, and without forecasts.
"""

from collections.abc import Iterable
from dataclasses import replace
from threading import Lock
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.kept_years import KeptYear, Traced, joined
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import MOST_BYTES_OF_A_KEPT_YEAR, Operator
from solvers.opf.problem.case import Until, Violation

_MOST_KEPT_YEARS = 200  # which bounds the memory; the tables operate any others again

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
        self._traced: dict[tuple[Conditions, Assets], KeptYear] = {}
        self._tracing: dict[tuple[Conditions, Assets], Lock] = {}
        first_with_content: dict[object, tuple[Conditions, int]] = {}
        for conditions in (ledger.shared(each) for by_future in model.conditions for each in by_future):
            # The study's outages are settled otherwise where set-points are kept.
            self._keeping[conditions] = conditions if conditions.screening else replace(conditions, until=Until.END)
            for year in range(conditions.years):
                first = first_with_content.setdefault(self._content(conditions, year), (conditions, year))
                self._first_equal[conditions, year] = first

    def operate(self, wanted: Iterable[WantedYear], description: str, keeps_set_points: bool = False) -> None:
        """Make these years known."""
        missing: dict[Conditions, list[Assets]] = {}
        for key in (self._key(*each) for each in wanted):
            if key not in self._operated_under:
                conditions, assets = key
                is_kept = keeps_set_points and self._kept_years < _MOST_KEPT_YEARS
                self._kept_years += is_kept
                self._operated_under[key] = self._keeping[conditions] if is_kept else conditions
                missing.setdefault(self._operated_under[key], []).append(assets)
        self._ledger.operate(missing, description)

    def known(self, conditions: Conditions, undated: Assets, year: int) -> OperatedYear:
        """A year that has been operated."""
        key = _, assets = self._key(conditions, undated, year)
        operated, own_year = self._ledger.known(self._operated_under[key])[assets], assets.span[0]
        violation = operated.violations[0]._replace(year=year) if operated.violations else None
        return OperatedYear(float(operated.cost[own_year]), np.asarray(operated.cycles)[:, own_year], violation)

    def trace(self, conditions: Conditions, assets: Assets, health: np.ndarray) -> Traced:
        """As `Operator.trace`, but only the years whose set-points were not kept are operated again."""
        if conditions.screening or assets.first_years.any():
            return Operator(conditions).trace(assets, health)
        keys = [self._key(conditions, assets.undated(year), year) for year in range(conditions.years)]
        years = {key: self._kept_year(key, health) for key in dict.fromkeys(keys)}
        return joined([years[key] for key in keys], conditions.today.plant_mw)

    def _kept_year(self, key: tuple[Conditions, Assets], health: np.ndarray) -> KeptYear:
        conditions, assets = key
        if key in self._operated_under and (kept := self._ledger.known(self._operated_under[key])[assets].kept):
            return kept
        with self._tracing.setdefault(
            key, Lock()
        ):  # the futures are tabulated side by side, and share their first year
            if key in self._traced:
                return self._traced[key]
            kept = KeptYear.of(Operator(conditions).trace(assets, health), conditions.today.plant_mw)
            if kept.size_bytes <= MOST_BYTES_OF_A_KEPT_YEAR and assets.span[0] == 0:
                self._traced[key] = kept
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
