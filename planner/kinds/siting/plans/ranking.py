"""From a study's scope to its ranked alternatives. Typical days price all plans; the calendar decides among leaders."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.appraisal.calendar import MOST_PRICED_IN_DOUBT, next_to_price
from planner.appraisal.decision import Decision, named_winners
from planner.common.words import counted
from planner.kinds.siting.inputs.investments import NEVER
from planner.kinds.siting.money.compared import serving_plan
from planner.kinds.siting.plans.alternatives import Alternative, listing_order
from planner.kinds.siting.plans.calendar import SPARE_NOMINAL_SECONDS, CalendarCheck
from planner.kinds.siting.plans.continuations import OnCalendar
from planner.kinds.siting.plans.costs import Costs, Pricer
from planner.kinds.siting.plans.end_years import could_still_win
from planner.kinds.siting.plans.forcing import Forcing, forcing_futures
from planner.kinds.siting.plans.scope import Scope
from planner.kinds.siting.plans.search import search
from planner.kinds.siting.plans.timed_search import Proof, TimedSearch

_MOST_FORCING_FUTURES = 3  # that the answer names
_MOST_SECONDS_IN_DOUBT = 100  # nominal, on the calendar, after which only the plans that the answer names are priced


class Ranked(NamedTuple):
    """The alternatives with their costs, and the decision among them."""

    costs: Costs
    typical: Costs  # the same alternatives on the study's own days
    decision: Decision
    solved: int  # more than were ranked, where some have an upgrade that is never built
    proof: Proof | None = None  # of a search for plans with years
    has_estimated_years: bool = False  # whether distant rivals were operated on the calendar in two years only

    @property
    def winners(self) -> list[int]:
        """The rows that win by any criterion, that of least expected cost first."""
        labels = dict.fromkeys(self.decision.best.values())
        return [self.costs.matrix.alternatives.index(label) for label in labels if label]

    @property
    def named_winners(self) -> list[int]:
        """The same, and then those that win by a criterion of risk."""
        return [self.costs.matrix.alternatives.index(label) for label in named_winners(self.decision)]

    @property
    def best_of_sort(self) -> dict[str, int]:
        """The row of the best feasible alternative of each sort of plan, such as "wires"."""
        row_of = {label: row for row, label in enumerate(self.costs.matrix.alternatives)}
        dearest_first = [row_of[label] for label in self.decision.ranking.query("feasible")["alternative"][::-1]]
        sorts = self.costs.matrix.columns["plan"]
        return {sorts[row]: row for row in dearest_first}

    @property
    def is_priced_alike(self) -> bool:
        """Whether all feasible alternatives were priced alike, so that none rests on a corrected estimate."""
        matrix = self.costs.matrix
        priced_on = set(matrix.priced_on_by_alternative()[matrix.is_feasible()])
        return len(priced_on) <= 1 and not self.has_estimated_years

    @property
    def forcing(self) -> list[Forcing]:
        """The futures that alone force an investment of the first winner."""
        return forcing_futures(self.costs, self.winners[0])[:_MOST_FORCING_FUTURES] if self.winners else []


def rank_alternatives(pricer: Pricer, scope: Scope, calendar: CalendarCheck | None) -> Ranked:
    """Enumerate or search the alternatives, and rank them until all that lead have been priced on the calendar."""
    if scope.finds_paths:
        return _rank_timed(pricer, scope, calendar)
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
        if calendar and leaders:
            calendar.price(leaders)
        elif not (calendar and calendar.confirm(_to_confirm(ranked, calendar))):
            return ranked._replace(has_estimated_years=bool(calendar and calendar.estimates_years))


def best_without_storage(pricer: Pricer, scope: Scope, calendar: CalendarCheck | None) -> Alternative | None:
    """The plan of least expected cost among those without batteries; None if none is feasible."""
    ranked = rank_alternatives(
        pricer, replace(scope, space=replace(scope.space, max_units=0), searches=False), calendar
    )
    return ranked.costs.alternatives[ranked.winners[0]] if ranked.winners else None


def _rank_timed(pricer: Pricer, scope: Scope, calendar: CalendarCheck | None) -> Ranked:
    """Search for plans with years. Whenever a leader fails on the calendar, search again without the failing years."""
    assert not (calendar and calendar.estimates_years), "nothing here confirms estimated years"
    timed = TimedSearch(pricer, scope.space)
    found, proof = timed.run()
    if calendar is None:
        return _ranked_plans(pricer, found, None, proof)
    on_calendar = OnCalendar(timed.paths, calendar)
    retimed: dict[Alternative, Alternative] = {}
    while True:
        ranked = _ranked_plans(pricer, [retimed.get(each, each) for each in found], calendar, proof)
        if not (leaders := _leaders_to_price(ranked, calendar)):
            return ranked
        if on_calendar.check(leaders):
            found, proof = timed.run()
        for leader in (each for each in leaders if each in found and each in timed.free_to_adapt):
            rules = timed.rules_committed_to(timed.paths.path_of(leader.plans[0]))
            if paths := on_calendar.retimed(leader, rules):
                retimed[leader] = timed.alternative(paths, timed.foresight)
                calendar.count_as_priced(retimed[leader])


def _ranked_plans(pricer: Pricer, found: list[Alternative], calendar: CalendarCheck | None, proof: Proof) -> Ranked:
    """Searches may find the same plans twice, and the first is kept. Of two with one label, the cheaper is."""
    by_label: dict[str, list[Alternative]] = {}
    first_with_plans = {each.plans: each for each in reversed(found)}
    for each in dict.fromkeys(first_with_plans[each.plans] for each in found):
        by_label.setdefault(each.label(pricer.inputs.upgrade_names), []).append(each)

    def expected_cost(alternative: Alternative) -> tuple[bool, float]:
        """Those that the calendar has priced come first, unless they fail there."""
        is_checked = calendar is not None and calendar.has_priced(alternative)
        matrix = (calendar.pricer if calendar and is_checked else pricer).costs([alternative], "Pricing plans").matrix
        cost = float(np.nan_to_num(matrix.total_cost()[0] @ matrix.probabilities, nan=np.inf, posinf=np.inf))
        return not (is_checked and np.isfinite(cost)), cost

    listed = [own[0] if len(own) == 1 else min(own, key=expected_cost) for own in by_label.values()]
    typical = pricer.costs(listed, f"Pricing {len(listed):,} alternatives")
    costs = _with_baseline(calendar.corrected(typical) if calendar else typical)
    decision = costs.matrix.decide(pricer.inputs.study.seed)
    if proof.value_of_perfect_information is not None:
        decision = replace(decision, value_of_perfect_information=proof.value_of_perfect_information)
    return Ranked(costs, typical, decision, len(listed), proof)


def _ranked(pricer: Pricer, solved: list[Alternative], calendar: CalendarCheck | None) -> Ranked:
    description = f"Solving {counted(len(solved), 'alternative')} in {counted(len(pricer.futures), 'future')}"

    def priced(alternatives: list[Alternative]) -> tuple[Costs, Costs]:
        typical = pricer.costs(alternatives, description)
        return calendar.corrected(typical) if calendar else typical, typical

    costs, typical = priced(solved)
    if pricer.inputs.reinforcements and pricer.wires is None:
        costs, typical = priced(_without_idle_upgrades(costs))
        costs = _with_baseline(costs)
    return Ranked(costs, typical, costs.matrix.decide(pricer.inputs.study.seed), len(solved))


def _to_confirm(ranked: Ranked, calendar: CalendarCheck) -> list[Alternative]:
    """Those whose cost must rest on no estimated year: the winners, the baseline, and the rivals that are close."""
    if not calendar.estimates_years:
        return []
    matrix, alternatives = ranked.costs.matrix, ranked.costs.alternatives
    is_close = could_still_win(ranked.typical.matrix, matrix)
    rivals = [row for row in np.flatnonzero(is_close).tolist() if calendar.has_priced(alternatives[row])]
    is_feasible = matrix.is_feasible()
    baseline = [row for row, label in enumerate(matrix.alternatives) if label == matrix.baseline and is_feasible[row]]
    return [alternatives[row] for row in dict.fromkeys([*ranked.named_winners, *baseline, *rivals])]


def _leaders_to_price(ranked: Ranked, calendar: CalendarCheck) -> list[Alternative]:
    """Those whose typical days could still mislead the answer. Every plan that the answer names is among them."""
    costs, matrix = ranked.costs, ranked.costs.matrix
    named = [*ranked.named_winners, *(each.rival for each in ranked.forcing)]
    if calendar.typical.inputs.reinforcements:
        named += ranked.best_of_sort.values()
    if ranked.winners:
        offer = serving_plan(costs, ranked.winners[0], calendar.typical.inputs.study.perspective)
        named += [] if offer is None else [offer]
    labels = [matrix.alternatives[row] for row in named]
    priced = len(calendar.priced)
    if ranked.proof and priced * calendar.seconds_per_plan > _MOST_SECONDS_IN_DOUBT:
        priced = MOST_PRICED_IN_DOUBT
    labels = next_to_price(ranked.typical.matrix, matrix, matrix.columns["power_mw"], labels, priced)
    if labels:
        return [costs.alternatives[matrix.alternatives.index(label)] for label in labels]
    if ranked.proof:
        unpriced = [each for each in costs.alternatives if not calendar.has_priced(each)]
        return unpriced if len(costs.alternatives) * calendar.seconds_per_plan <= SPARE_NOMINAL_SECONDS else []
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
    without_storage = [row for row, each in enumerate(costs.alternatives) if not each.has_storage]
    feasible = [row for row in without_storage if np.isfinite(expected[row])]
    if not feasible or costs.matrix.alternatives[feasible[0]] == "none":
        return costs
    cheapest = min(feasible, key=expected.__getitem__)
    return replace(costs, matrix=replace(costs.matrix, baseline=costs.matrix.alternatives[cheapest]))
