"""What a result says of the upgrades that the product has proposed. docs/results.md describes the table."""

from typing import Any

import pandas as pd

from planner.common.topics import Topic, about
from planner.common.words import counted, money
from planner.kinds.siting.inputs.proposal import Proposal
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.proposals.catalogue import catalogue_of

_COLUMNS = ["upgrade", "element", "table", "index", "action", "type", "length_km", "cost", "cause", "year_of_need"]
_MOST_MEASURES_NAMED = 2


def proposal_tables(inputs: SitingInputs) -> dict[str, pd.DataFrame]:
    """The table `proposals`, with a row for each element of each, if there are any."""
    rows = [
        {"upgrade": upgrade.name, "index": measure.row, **measure._asdict()}
        for upgrade, measures in _proposals(inputs)
        for measure in measures
    ]
    return {"proposals": pd.DataFrame(rows)[_COLUMNS]} if rows else {}


def proposal_details(inputs: SitingInputs) -> dict[str, Any]:
    """The proposed upgrades with the keys of a study's own, from which the verifier builds and prices them."""
    return {"proposed_upgrades": [each.upgrade for each in _proposals(inputs)]} if _proposals(inputs) else {}


def proposal_findings(inputs: SitingInputs, shown: str) -> list[str]:
    """What the proposed upgrades in the label `shown` are, which others were compared, and how all were priced."""
    study = inputs.study
    if study.wires is None and study.remedies is None:
        return []
    if not _proposals(inputs):
        return [
            "Nothing is proposed: without storage, no limit breaks that the wires or remedies asked for would cure."
        ]
    parts = {part.partition(":year")[0] for part in shown.split("+")}
    own = [each for each in _proposals(inputs) if f"upgrade:{each.upgrade.name}" in parts]
    lines = about(
        Topic.PLAN, [f"The proposed '{each.upgrade.name}' {_described(each, study.currency)}." for each in own]
    )
    names = ", ".join(f"'{each.upgrade.name}'" for each in _proposals(inputs))
    text = f"{counted(len(_proposals(inputs)), 'upgrade')} proposed, element by element in proposals.csv: {names}."
    catalogue = catalogue_of(study)
    if catalogue.is_shipped and any(each.upgrade.cost for each in _proposals(inputs)):
        scale = study.wires.price_scale if study.wires else 1
        scaled = f", times {scale:g}" if scale != 1 else ""
        caution = (
            f"The prices of the proposed upgrades are indicative only ({catalogue.currency} of "
            f"{catalogue.price_years}{scaled}): give your own in wires.catalogue."
        )
        return [*lines, text, *about(Topic.DECISION, [caution])]
    return [*lines, text]


def _proposals(inputs: SitingInputs) -> list[Proposal]:
    return [each.proposal for each in inputs.reinforcements if each.proposal]


def _described(proposal: Proposal, currency: str) -> str:
    upgrade, measures = proposal
    cost = f"costs {money(upgrade.cost, currency)}"
    if upgrade.contract:
        return f"turns down {counted(len(measures), 'load')} by up to {upgrade.contract.max_mw:g} MW in all"
    if upgrade.curtailment:
        return f"may curtail {counted(len(measures), 'plant')}"
    if len(measures) <= _MOST_MEASURES_NAMED:
        actions = [f"{each.element}: {each.action}" + (f" ({each.type})" if upgrade.works else "") for each in measures]
        return f"{cost}. At {'; at '.join(actions)}"
    lines = [each.length_km for each in measures if each.table == "line"]
    what = [f"{counted(len(lines), 'line')} of {sum(lines):.3g} km in all"] if lines else []
    if trafos := sum(each.table == "trafo" for each in measures):
        what.append(counted(trafos, "transformer"))
    return f"{cost}, for {' and '.join(what) or counted(len(measures), 'element')}"
