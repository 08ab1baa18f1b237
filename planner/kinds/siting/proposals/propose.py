"""From a study's `[wires]` and `[remedies]` to further upgrades among its inputs."""

from collections.abc import Sequence
from dataclasses import replace
from typing import get_args

from networks.supply import SupplyTree
from planner.kinds.siting.inputs.outages import Outages
from planner.kinds.siting.inputs.perspective import check_perspective, perspective_warnings
from planner.kinds.siting.inputs.proposal import Proposal
from planner.kinds.siting.inputs.reinforcements import Reinforcement
from planner.kinds.siting.inputs.resolved import SitingInputs, states_of_network
from planner.kinds.siting.inputs.rights import with_curtailable_plants
from planner.kinds.siting.proposals import flexibility
from planner.kinds.siting.proposals.catalogue import Catalogue, catalogue_of
from planner.kinds.siting.proposals.groups import grouped
from planner.kinds.siting.proposals.needs import needs_of
from planner.kinds.siting.proposals.remedies import network_remedies
from planner.kinds.siting.proposals.trials import Trials
from planner.kinds.siting.proposals.wires import WirePlanner
from planner.kinds.siting.study_upgrades import Remedies, RemedyKind
from planner.study.base import study_error

# Each upgrade doubles the network's states.
_MOST_UPGRADES = 8  # with those that the study lists
_MOST_GROUPS_OF_WIRES = 3
_MOST_NETWORK_REMEDIES = 3
_MOST_NEEDS = 3  # for which remedies are sought
_PRICED_BY_THE_STUDY = ("curtailment", "contract")


def with_proposals(inputs: SitingInputs) -> SitingInputs:
    """The inputs with the upgrades that the study asks the product to propose. They depend on the study alone."""
    study = inputs.study
    if study.wires is None and study.remedies is None:
        return inputs
    catalogue, room = catalogue_of(study), _MOST_UPGRADES - len(inputs.reinforcements)
    found = _found(inputs, catalogue, room)
    proposals = _named_apart(found[:room], inputs.upgrade_names)

    notes = [*inputs.notes, *(f"wires.catalogue: {note}" for note in catalogue.notes)]
    if left_out := found[room:]:
        names = ", ".join(each.upgrade.name for each in left_out)
        notes.append(f"A study compares at most {_MOST_UPGRADES} upgrades, so these proposals are left out: {names}.")
    inputs = replace(inputs, notes=notes, warnings=inputs.warnings + _warnings(inputs, catalogue, proposals))
    if not proposals:
        return inputs
    added = [replace(Reinforcement.of(each.upgrade), proposal=each) for each in proposals]
    feeder, reinforcements = with_curtailable_plants(study, inputs.feeder, added), inputs.reinforcements + added
    check_perspective(study, feeder.grid, has_upgrades=True)
    network = states_of_network(study, feeder, reinforcements)
    outages = Outages(study, feeder, network, inputs.futures) if study.security else None
    outdated = perspective_warnings(study, inputs.feeder)  # a proposed right to curtail adds plants to them
    warnings = [each for each in inputs.warnings if each not in outdated] + perspective_warnings(study, feeder)
    return replace(
        inputs, feeder=feeder, reinforcements=reinforcements, network=network, outages=outages, warnings=warnings
    )


def _found(inputs: SitingInputs, catalogue: Catalogue, room: int) -> list[Proposal]:
    """Wires and then remedies: those that need no curtailment, and those for what curtailment leaves.

    Wires that carry a plant's whole output can cost many times what the loads need. If only they were proposed, a
    battery beside curtailment would win for want of a small rival.
    """
    study, trials = inputs.study, Trials(inputs)
    remedies = _remedies(trials, catalogue, study.remedies) if study.remedies else []
    curtailing = _curtailing_trials(trials, remedies)
    if study.remedies and curtailing:
        remedies += _remedies_beside_curtailment(curtailing, catalogue, study.remedies, remedies)
    if not study.wires:
        return remedies
    needed = WirePlanner(trials, catalogue).plan()
    lesser = grouped(inputs, WirePlanner(curtailing, catalogue).plan(), 1, study.wires) if curtailing else []
    most_groups = max(min(_MOST_GROUPS_OF_WIRES, room - len(lesser) - (1 if remedies else 0)), 1)
    wires = grouped(inputs, needed, most_groups, study.wires)
    lesser = [_renamed(each, "wires with curtailment") for each in lesser if not _is_made_of(each, wires)]
    return [*wires, *lesser, *remedies]


def _curtailing_trials(trials: Trials, remedies: Sequence[Proposal]) -> Trials | None:
    """Trials under all rights to curtail, given or proposed. None if there is no such right, or no need."""
    inputs = trials.inputs
    feeder = with_curtailable_plants(inputs.study, inputs.feeder, [Reinforcement.of(each.upgrade) for each in remedies])
    if not feeder.may_curtail or not trials.of([]).violations:
        return None
    return Trials(replace(inputs, feeder=feeder), may_curtail=True)


def _remedies_beside_curtailment(
    curtailing: Trials, catalogue: Catalogue, wanted: Remedies, known: Sequence[Proposal]
) -> list[Proposal]:
    """The best for each need that curtailment leaves, such as a higher tap that would else harm a sunny noon."""
    net, kinds = curtailing.inputs.feeder.net, wanted.kinds or get_args(RemedyKind)
    needs = needs_of(net, SupplyTree(net), curtailing.of([]))[:_MOST_NEEDS]
    changes = [Reinforcement.of(each.upgrade).change for each in known]
    return [
        _renamed(each, f"{each.upgrade.name} with curtailment")
        for each in network_remedies(curtailing, needs, catalogue, wanted, kinds)[: len(needs)]
        if Reinforcement.of(each.upgrade).change not in changes
    ]


def _is_made_of(wires: Proposal, groups: Sequence[Proposal]) -> bool:
    """Whether some of the groups together are just these wires."""
    own = wires.upgrade.works
    within = [group.upgrade.works for group in groups if all(works in own for works in group.upgrade.works)]
    return sum(map(len, within)) == len(own)


def _renamed(proposal: Proposal, name: str) -> Proposal:
    return Proposal(proposal.upgrade.model_copy(update={"name": name}), proposal.measures)


def _remedies(trials: Trials, catalogue: Catalogue, wanted: Remedies) -> list[Proposal]:
    """Those that the study has priced itself come first."""
    for kind in wanted.kinds or ():
        if kind not in _PRICED_BY_THE_STUDY and not any(item.kind == kind for item in catalogue.items):
            problem = f"the catalogue has no {kind}. Add a row of that kind, or remove it here."
            raise study_error(trials.inputs.study, "remedies.kinds", problem)
    kinds, net = wanted.kinds or get_args(RemedyKind), trials.inputs.feeder.net
    needs = needs_of(net, SupplyTree(net), trials.of([]))
    proposals = []
    if needs and "curtailment" in kinds and wanted.curtailment_price_per_mwh is not None:
        proposals += flexibility.curtailment(trials, needs, wanted)
    if needs and "contract" in kinds and wanted.contract_price_per_mwh is not None:
        proposals += flexibility.contract(trials, needs, wanted)
    return proposals + network_remedies(trials, needs[:_MOST_NEEDS], catalogue, wanted, kinds)[:_MOST_NETWORK_REMEDIES]


def _named_apart(proposals: Sequence[Proposal], taken: Sequence[str]) -> list[Proposal]:
    """With names that no upgrade of the study has."""
    renamed = []
    for proposal in proposals:
        name = proposal.upgrade.name
        while name in taken:
            name = f"proposed {name}"
        renamed.append(_renamed(proposal, name))
    return renamed


def _warnings(inputs: SitingInputs, catalogue: Catalogue, proposals: Sequence[Proposal]) -> list[str]:
    study, warnings = inputs.study, []
    measures = [measure for proposal in proposals for measure in proposal.measures if measure.type]
    is_converted = study.wires is not None and study.wires.price_scale != 1
    study_currency = study.currency.upper().replace("€", "EUR")
    if measures and catalogue.currency not in ("", study_currency) and not is_converted:
        warnings.append(
            f"The catalogue's prices are in {catalogue.currency} and the study's in {study.currency}, but they were "
            "not converted. Set wires.price_scale to the exchange rate, or give your own wires.catalogue."
        )
    lengths_km = inputs.feeder.net.line["length_km"]
    if any(measure.length_km > 0 for measure in measures) and len(lengths_km) > 1 and (lengths_km == 1).all():
        warnings.append(
            "Every line of the network is 1 km long, as in files that give no lengths. The prices and impedances "
            "of the proposed lines then mean little. Give the real length_km, with impedances per km."
        )
    return warnings
