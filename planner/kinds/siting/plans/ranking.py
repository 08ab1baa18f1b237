"""From a study's scope to its ranked alternatives. Typical days price all plans; the calendar decides among leaders."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.appraisal.calendar import next_to_price
from planner.appraisal.decision import Decision
from planner.kinds.siting.inputs.investments import NEVER
from planner.kinds.siting.plans.alternatives import Alternative, listing_order
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.plans.costs import Costs, Pricer
from planner.kinds.siting.plans.forcing import Forcing, forcing_futures
from planner.kinds.siting.plans.scope import Scope
from planner.kinds.siting.plans.search import search

_MOST_FORCING_FUTURES = 3  # that the answer names


class Ranked(NamedTuple):
    """The alternatives with their costs, and the decision among them."""

    costs: Costs
    typical: Costs  # the same alternatives on the study's own days
    decision: Decision
    solved: int  # more than were ranked, where some have an upgrade that is never built

    @property
    def winners(self) -> list[int]:
        """The rows that win by any criterion, that of least expected cost first."""
        labels = dict.fromkeys(self.decision.best.values())
        return [self.costs.matrix.alternatives.index(label) for label in labels if label]

    @property
    def best_of_sort(self) -> dict[str, int]:
        """The row of the best feasible alternative of each sort of plan, such as "wires"."""
        row_of = {label: row for row, label in enumerate(self.costs.matrix.alternatives)}
        dearest_first = [row_of[label] for label in self.decision.ranking.query("feasible")["alternative"][::-1]]
        return {self.costs.alternatives[row].sort_of_plan: row for row in dearest_first}

    @property
    def is_priced_alike(self) -> bool:
        """Whether all feasible alternatives were priced alike, so that none rests on a corrected estimate."""
        is_feasible = np.isfinite(self.costs.matrix.operating).all(axis=(1, 2))
        return len(set(self.costs.matrix.priced_on_by_alternative()[is_feasible])) <= 1

    @property
    def forcing(self) -> list[Forcing]:
        """The futures that alone force an investment of the first winner."""
        return forcing_futures(self.costs, self.winners[0])[:_MOST_FORCING_FUTURES] if self.winners else []


def rank_alternatives(pricer: Pricer, scope: Scope, calendar: CalendarCheck | None) -> Ranked:
    """Enumerate or search the alternatives, and rank them until all that lead have been priced on the calendar."""
    solved = [] if scope.searches else list(scope.space)
    searched_with = None
    while True:
        days_added = len(calendar.days_added) if calendar else 0
        if scope.searches and searched_with != days_added:
            found = search(scope.space, pricer.costs, pricer.inputs.study.seed)
            solved = sorted({*solved, *found}, key=listing_order)
            searched_with = days_added
        ranked = _ranked(pricer, solved, calendar)
        leaders = _leaders_to_price(ranked, calendar) if calendar else []
        if not (calendar and leaders):
            return ranked
        calendar.price(leaders)


def _ranked(pricer: Pricer, solved: list[Alternative], calendar: CalendarCheck | None) -> Ranked:
    def priced(alternatives: list[Alternative]) -> tuple[Costs, Costs]:
        typical = pricer.costs(alternatives, f"Solving {len(solved):,} alternatives in {len(pricer.futures)} futures")
        return calendar.corrected(typical) if calendar else typical, typical

    costs, typical = priced(solved)
    if pricer.inputs.reinforcements:
        costs, typical = priced(_without_idle_upgrades(costs))
        costs = _with_baseline(costs)
    return Ranked(costs, typical, costs.matrix.decide(pricer.inputs.study.seed), len(solved))


def _leaders_to_price(ranked: Ranked, calendar: CalendarCheck) -> list[Alternative]:
    """Those whose typical days could still mislead the answer. Every plan that the answer names is among them."""
    costs, matrix = ranked.costs, ranked.costs.matrix
    named = [*ranked.winners, *(each.rival for each in ranked.forcing)]
    if calendar.typical.inputs.reinforcements:
        named += ranked.best_of_sort.values()
    labels = [matrix.alternatives[row] for row in named]
    labels = next_to_price(ranked.typical.matrix, matrix, matrix.columns["power_mw"], labels, len(calendar.priced))
    if labels:
        return [costs.alternatives[matrix.alternatives.index(label)] for label in labels]
    if (doubtful := calendar.doubtful_discard(ranked.typical)) is not None:
        return [doubtful]
    return calendar.further_rivals(costs)


def _without_idle_upgrades(costs: Costs) -> list[Alternative]:
    """An alternative with an upgrade that no future builds is the same as the one without it."""
    is_ever_built = (costs.built_year != NEVER).any(axis=1)
    pairs = zip(costs.alternatives, is_ever_built, strict=True)
    return [alternative for alternative, is_built in pairs if is_built[list(alternative.upgrades)].all()]


def _with_baseline(costs: Costs) -> Costs:
    """Savings count against doing nothing or, where that is infeasible, against the cheapest plan of wires alone."""
    expected = costs.matrix.total_cost() @ costs.matrix.probabilities
    without_storage = [row for row, each in enumerate(costs.alternatives) if not each.units]
    feasible = [row for row in without_storage if np.isfinite(expected[row])]
    if not feasible or costs.alternatives[feasible[0]] == Alternative():
        return costs
    cheapest = min(feasible, key=expected.__getitem__)
    return replace(costs, matrix=replace(costs.matrix, baseline=costs.matrix.alternatives[cheapest]))
