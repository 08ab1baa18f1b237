"""What a study's upgrades leave unsolved. A battery must not win unnoticed because an element is off the list."""

from dataclasses import replace

from networks.changes import clash, remedies_of
from networks.labels import labels, listed
from networks.linear import FULL_STRAIN_PU
from networks.sections import LimitKind
from planner.common.errors import InputError
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.proposals.catalogue import catalogue_of
from planner.kinds.siting.proposals.strain import Limit
from planner.kinds.siting.proposals.trials import Change, Trial, Trials
from planner.kinds.siting.proposals.wires import WirePlanner

_MOST_NAMED = 6


def missing_element_warnings(inputs: SitingInputs) -> list[str]:
    """For a study in which no plan without storage keeps the limits: what stays broken with all useful upgrades."""
    if not inputs.is_balanced:
        return []
    trials = Trials(inputs)
    changes = _useful_changes(trials)
    trials.scan(changes)
    left = trials.of(changes)
    if not left.violations:
        return []  # so a lead time or the import limit is to blame, and those have their own sentences
    may_turn_down = inputs.feeder.may_curtail
    may_turn_down |= any("contract" in each.change for each in inputs.reinforcements)
    caveat = ", before any plant or load is turned down" if may_turn_down else ""
    text = f"No plan without storage keeps the limits. Even with the upgrades{caveat}: {'; '.join(_broken(left))}."
    if inputs.study.wires:
        cure = "The catalogue has no step that cures this. Add stronger types to it, or list your own upgrade."
    else:
        cure = f"{_missing(inputs, left)} List an upgrade for that, or add [wires] to have one proposed."
    return [f"{text} {cure} Until then, a battery can win for want of a rival."]


def _useful_changes(trials: Trials) -> list[Change]:
    """As many upgrades as stand together and make nothing worse, the most useful first."""
    net, chosen = trials.inputs.feeder.net, list[Change]()
    changes = [each.change for each in trials.inputs.reinforcements if each.lays_wires or remedies_of(net, each.change)]
    for change in sorted(changes, key=lambda each: trials.of([each]).severity()):
        if any(clash(net, change, other) for other in chosen):
            continue
        try:
            if trials.of([*chosen, change]).severity() <= trials.of(chosen).severity():
                chosen.append(change)
        except InputError:  # two moved open points that leave a bus without supply
            continue
    return chosen


def _broken(left: Trial) -> list[str]:
    """Each overloaded branch, and the worst bus on each side of its band."""
    net, worst = left.feeder.net, dict[object, Limit]()
    for limit in sorted(left.violations, key=lambda each: (each.is_voltage, -left.violations[each].max())):
        worst.setdefault(limit.kind if limit.is_voltage else (limit.table, limit.row), limit)
    clauses = []
    for limit in list(worst.values())[:_MOST_NAMED]:
        (label,), excess = labels(net, limit.table, [limit.row]), left.violations[limit].max()
        if limit.is_voltage:
            side = "below" if limit.kind == LimitKind.MIN_VOLTAGE else "above"
            clause = f"{label} is {side} its voltage limit by up to {FULL_STRAIN_PU * excess:.2g} pu"
        else:
            clause = f"{label} is overloaded by up to {100 * excess:.3g} % of its rating"
        if limit.outage:
            clause += f" while {labels(net, limit.outage[0], [limit.outage[1]])[0]} is out"
        clauses.append(f"{clause}, from year {left.first_year(limit) + 1}")
    if len(worst) > _MOST_NAMED:
        clauses.append(f"and so are {len(worst) - _MOST_NAMED} more elements")
    return clauses


def _missing(inputs: SitingInputs, left: Trial) -> str:
    """The overloaded branches, and those whose reinforcement from the shipped catalogue would cure the voltages."""
    branches = {(limit.table, limit.row): None for limit in left.violations if not limit.is_voltage}
    if any(limit.is_voltage for limit in left.violations):
        upgraded = Trials(replace(inputs, feeder=left.feeder))
        branches |= {each.step.branch: None for each in WirePlanner(upgraded, catalogue_of(inputs.study)).plan()}
    if not branches:
        return "Lines and transformers alone may not cure it, but a change of taps may."
    named = listed([labels(left.feeder.net, table, [index])[0] for table, index in branches])
    return f"The upgrades lack a sufficient reinforcement of {named}."
