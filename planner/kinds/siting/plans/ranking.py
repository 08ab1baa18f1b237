"""From a study's scope to its ranked alternatives."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from planner.appraisal.decision import Decision
from planner.kinds.siting.inputs.investments import NEVER
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.costs import Costs, Pricer
from planner.kinds.siting.plans.scope import Scope
from planner.kinds.siting.plans.search import search


class Ranked(NamedTuple):
    """The alternatives with their costs, and the decision among them."""

    costs: Costs
    decision: Decision
    solved: int  # more than were ranked, where some have an upgrade that is never built

    @property
    def winners(self) -> list[int]:
        """The rows that win by any criterion, that of least expected cost first."""
        labels = dict.fromkeys(self.decision.best.values())
        return [self.costs.matrix.alternatives.index(label) for label in labels if label]


def rank_alternatives(pricer: Pricer, scope: Scope) -> Ranked:
    """Enumerate or search the alternatives, and rank them."""
    study = pricer.inputs.study
    solved = search(scope.space, pricer.costs, study.seed) if scope.searches else list(scope.space)
    description = f"Solving {len(solved):,} alternatives in {len(pricer.futures)} futures"
    costs = pricer.costs(solved, description)
    if study.upgrades:
        costs = _with_baseline(pricer.costs(_without_idle_upgrades(costs), description))
    return Ranked(costs, costs.matrix.decide(study.seed), len(solved))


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
