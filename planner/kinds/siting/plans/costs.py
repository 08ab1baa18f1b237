"""The cost matrix of a siting study: the plans of all sections, added up for each alternative and future."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat

import numpy as np

from planner.appraisal.matrix import CALENDAR, TYPICAL_DAYS, CostMatrix
from planner.appraisal.streams import Ownership, Stream
from planner.kinds.siting.inputs.investments import NEVER
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.reasons import Reasons
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.section_plans import Failure, Part, SectionPlan, parts_of

Pair = tuple[int, int]  # a row and a column of the matrix: an alternative in a future
_AFTER_EVERY_YEAR = 1e6


@dataclass(frozen=True)
class Costs:
    """A cost matrix, when its upgrades are built, and why its pairs are infeasible."""

    alternatives: list[Alternative]
    matrix: CostMatrix
    failures: dict[Pair, Failure]
    built_year: np.ndarray  # [alternative, future, upgrade]: from 0, or NEVER


class Pricer:
    """Prices alternatives in some futures, by default in all. What it has priced once costs nothing more."""

    def __init__(self, planner: SectionPlanner, futures: Sequence[int] | None = None) -> None:
        self.planner = planner
        self.model = planner.model
        self.inputs = planner.model.inputs
        self.futures = list(range(len(self.inputs.futures)) if futures is None else futures)
        self.parts = cache(lambda alternative: parts_of(alternative, self.inputs.network))
        self._reasons = Reasons(self.inputs)

    def conditions(self, section: int, future: int) -> Conditions:
        """The conditions of a section in a future; the same object for all that are equal."""
        return self.planner.ledger.shared(self.model.conditions[section][future])

    def plans(self, alternative: Alternative, future: int) -> list[SectionPlan]:
        """The plan in each section, for an alternative that has been priced."""
        parts = enumerate(self.parts(alternative))
        return [self.planner.plans(self.conditions(section, future), [part])[0] for section, part in parts]

    def costs(self, alternatives: Sequence[Alternative], description: str) -> Costs:
        """Operate and price these alternatives. `description` names the work in the progress bar."""
        parts_by_section = list(zip(*map(self.parts, alternatives), strict=True))
        wanted: dict[Conditions, list[Part]] = {}
        for section, parts in enumerate(parts_by_section):
            distinct = list(dict.fromkeys(parts))
            for conditions in self._columns_by_conditions(section):
                wanted[conditions] = distinct
        self.planner.plan(wanted, description)
        totals = _Totals(self.inputs, len(alternatives), len(self.futures), self._reasons)
        for section, parts in enumerate(parts_by_section):
            self._add_section(totals, section, parts)
        return Costs(list(alternatives), self._matrix(alternatives, totals), totals.failures, totals.built_year)

    def _columns_by_conditions(self, section: int) -> dict[Conditions, list[int]]:
        columns: dict[Conditions, list[int]] = {}
        for column, future in enumerate(self.futures):
            columns.setdefault(self.conditions(section, future), []).append(column)
        return columns

    def _add_section(self, totals: "_Totals", section: int, parts: Sequence[Part]) -> None:
        """Many alternatives have the same part in a section, so each distinct part is priced once."""
        position: dict[Part, int] = {}
        plan_of_row = np.array([position.setdefault(part, len(position)) for part in parts])
        distinct = list(position)
        by_conditions = self._columns_by_conditions(section)
        plans = {conditions: self.planner.plans(conditions, distinct) for conditions in by_conditions}
        for conditions, columns in by_conditions.items():
            totals.add_operation(plans[conditions], plan_of_row, columns)
        ownership = self.planner.life_cycle.battery_ownership
        if self.model.schedule is None:
            for conditions, columns in by_conditions.items():
                owned = ownership(plans[conditions])
                totals.add_battery_streams(owned, plan_of_row, columns)
        else:
            owned = ownership(next(iter(plans.values())))
            totals.add_battery_streams(owned, plan_of_row, [0])
        totals.initial[:, 0] += owned.initial[plan_of_row]

    def _matrix(self, alternatives: Sequence[Alternative], totals: "_Totals") -> CostMatrix:
        inputs, study = self.inputs, self.inputs.study
        power_mw = np.array([sum(mw for _, mw in each.units) for each in alternatives], dtype=float)
        columns = {"power_mw": power_mw, "energy_mwh": power_mw * study.storage.duration_h}
        if inputs.reinforcements:
            columns["plan"] = np.array([each.sort_of_plan for each in alternatives], dtype=object)
        probabilities = inputs.probabilities
        if len(self.futures) < len(inputs.futures):
            probabilities = np.full(len(self.futures), 1 / len(self.futures))
        future_names, upgrade_names = inputs.future_names, inputs.upgrade_names
        return CostMatrix(
            alternatives=[each.label(upgrade_names) for each in alternatives],
            futures=[future_names[future] for future in self.futures],
            probabilities=probabilities,
            operating=totals.operating,
            ownership=totals.ownership(),
            discount_rate=study.horizon.discount_rate,
            reasons=totals.reasons,
            columns=columns,
            priced_on=CALENDAR if inputs.days.is_calendar else TYPICAL_DAYS,
        )


class _Totals:
    """The sums over the sections, `[alternative, future, ...]`.

    Each method takes the plans of distinct parts, and `plan_of_row`, `[alternative]`, which says whose each is.
    """

    def __init__(self, inputs: SitingInputs, alternatives: int, futures: int, reasons: Reasons) -> None:
        self._inputs = inputs
        self._word = reasons.text
        self.operating = np.zeros((alternatives, futures, inputs.years))
        self.built_year = np.full((alternatives, futures, len(inputs.reinforcements)), NEVER)
        self.failures: dict[Pair, Failure] = {}
        self.reasons = np.full((alternatives, futures), "", dtype=object)
        self._failure_rank = np.full((alternatives, futures), np.inf)
        self.initial = np.zeros((alternatives, 1))
        self._streams: dict[Stream, np.ndarray] = {}
        # Under analytic dispatch batteries wear alike in all futures, so that one column serves them all.
        stream_columns = 1 if inputs.study.storage.dispatch == "analytic" else futures
        self._stream_shape = (alternatives, stream_columns, inputs.years)

    def add_operation(self, plans: Sequence[SectionPlan], plan_of_row: np.ndarray, columns: list[int]) -> None:
        """Add one section's operating costs, build years and failures in these futures."""
        cost = np.array([plan.cost for plan in plans])[plan_of_row]
        for column in columns:
            self.operating[:, column] += cost
        if self._inputs.reinforcements:
            built_year = np.full((len(plans), self.built_year.shape[2]), NEVER)
            for position, plan in enumerate(plans):
                for upgrade, year in plan.assets.built:
                    built_year[position, upgrade] = year
            # An upgrade lies in one section, and is NEVER, which is below every year, in the others.
            self.built_year[:, columns] = np.maximum(self.built_year[:, columns], built_year[plan_of_row, None])
        self._add_failures(plans, plan_of_row, columns)

    def add_battery_streams(self, owned: Ownership, plan_of_row: np.ndarray, columns: list[int]) -> None:
        """Add the streams of one section's batteries in these columns."""
        for stream, amount in owned.streams.items():
            if stream not in self._streams:
                self._streams[stream] = np.zeros(self._stream_shape)
            self._streams[stream][:, columns] += amount[plan_of_row, None]

    def ownership(self) -> Ownership:
        """The streams of the batteries and of the upgrades."""
        upgrades = self._inputs.reinforcements
        if not upgrades:
            return Ownership(self.initial, self._streams)
        cash_flow = np.zeros(self.operating.shape)
        for number, upgrade in enumerate(upgrades):
            cash_flow += upgrade.cash_flow(self.built_year[..., number], self._inputs.years)
        in_first_year = (self.built_year == 0) @ np.array([upgrade.cost for upgrade in upgrades])
        return Ownership(self.initial + in_first_year, {**self._streams, Stream.UPGRADES: cash_flow})

    def _add_failures(self, plans: Sequence[SectionPlan], plan_of_row: np.ndarray, columns: list[int]) -> None:
        """Of the failures in a pair's sections, keep the one that says most: proven if any is, then the earliest."""
        rank = np.full(len(plans), np.inf)
        texts = np.empty(len(plans), dtype=object)
        failures: dict[int, Failure] = {}
        for position, plan in enumerate(plans):
            if failure := plan.failure:
                violation = failure.violation
                rank[position] = violation.year if violation.proven else violation.year + _AFTER_EVERY_YEAR
                texts[position] = self._word(failure.conditions, violation)
                failures[position] = failure
        for column in columns:
            rows = np.flatnonzero(rank[plan_of_row] < self._failure_rank[:, column])
            positions = plan_of_row[rows]
            self._failure_rank[rows, column] = rank[positions]
            self.reasons[rows, column] = texts[positions]
            pairs = zip(rows.tolist(), repeat(column))
            self.failures.update(zip(pairs, map(failures.__getitem__, positions.tolist()), strict=True))
