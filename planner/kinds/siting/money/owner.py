"""The network that a battery's owner finds: it has the wires of the operator's best plan without storage.

If the owner could choose the wires, the optimiser would spend the operator's money to make room for trading.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from planner.common.errors import InputError
from planner.common.words import listing
from planner.kinds.siting.money.limit_costs import limit_costs_table, limit_findings
from planner.kinds.siting.operation.assets import Built
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.output.detail import Details
from planner.kinds.siting.output.plan_tables import upgrades_table
from planner.kinds.siting.plans.alternatives import Alternative, Space
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.ranking import Ranked, best_without_storage
from planner.kinds.siting.plans.scope import scope_of
from planner.study.base import study_error


def given_wires(model: OperatingModel, ledger: Ledger) -> list[Built] | None:
    """For an owner, the upgrades that the operator builds in each future, with their years. None for anyone else."""
    inputs = model.inputs
    if inputs.study.perspective != "battery_owner":
        return None
    study = inputs.study.model_copy(update={"perspective": "network_operator"})
    operators = OperatingModel(replace(inputs, study=study), model.engine)
    pricer = Pricer(SectionPlanner(operators, ledger))
    calendar = CalendarCheck(pricer) if inputs.calendar else None
    details = Details(pricer, calendar)
    best = best_without_storage(pricer, scope_of(operators), calendar)
    if best is None:
        raise study_error(study, "perspective", _why_no_plan(details))
    if not inputs.reinforcements:
        return None
    return [details.pricer_of(best).built(best, future) for future in pricer.futures]


def _why_no_plan(details: Details) -> str:
    pricer = details.pricer_of(Alternative())
    matrix = pricer.costs([Alternative()], "Operating the network as it is").matrix
    failed = [
        f" (future '{name}': {why})"
        for name, why in zip(matrix.futures, np.asarray(matrix.reasons)[0], strict=True)
        if why
    ]
    return (
        "a battery's owner connects to a network that keeps its limits without the battery, and no plan without "
        f"storage does{''.join(failed[:1])}. List [[upgrades]] that cure this in time, or add [wires] to have some "
        'proposed. To see what the network needs from a battery, set perspective = "network_operator".'
    )


def require_no_upgrades(alternative: Alternative, label: str, perspective: str) -> None:
    """Refuse to evaluate upgrades for an owner."""
    if perspective == "battery_owner" and alternative.all_upgrades:
        raise InputError(
            f"Alternative '{label}': a battery's owner builds no upgrades, and gets those of the operator's best plan. "
            "Name only batteries."
        )


def owners_answer(details: Details, space: Space, ranked: Ranked) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The tables `limit_costs` and `upgrades`, and the sentences on them."""
    inputs, costs = details.pricer.inputs, ranked.costs
    tables, sentences = {}, []
    if inputs.reinforcements:
        rows = list(dict.fromkeys([*ranked.named_winners, costs.matrix.alternatives.index("none")]))
        tables["upgrades"] = upgrades_table(inputs, costs, rows, None)
        sentences += _wires_findings(tables["upgrades"])
    if any(space.allows(((space.buses[0], power_mw),)) for power_mw in space.sizes_mw):
        table = tables["limit_costs"] = limit_costs_table(details, space)
        of_winner_mw = [power_mw for row in ranked.winners[:1] for _, power_mw in costs.alternatives[row].units]
        size_mw = max(of_winner_mw or table["power_mw"])
        sentences += limit_findings(inputs, table, ranked.decision.probabilities, size_mw)
    return tables, sentences


def _wires_findings(upgrades: pd.DataFrame) -> list[str]:
    built = [f"'{name}'" for name in upgrades.dropna(subset="year")["upgrade"].unique()]
    if not built:
        return ["The operator's best plan without storage builds no upgrade, so the owner gets none."]
    return [f"The owner gets {listing(built)} at no cost, in the years of the operator's best plan without storage."]
