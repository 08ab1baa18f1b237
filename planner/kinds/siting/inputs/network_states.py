"""Network states: the network as it is, and as each set of upgrades leaves it, cut into sections."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np

from networks.errors import NetworkError
from networks.labels import labels, listed
from networks.sections import Section, split
from planner.common.errors import InputError
from planner.kinds.siting.inputs.feeder import Feeder, feeder_with
from planner.kinds.siting.inputs.reinforcements import Reinforcement, Upgrades
from planner.kinds.siting.inputs.rights import buses_under_rights, check_contracts
from planner.kinds.siting.study import SitingStudy
from planner.kinds.siting.study_network import Bus
from planner.study.base import study_error


def subsets(items: Sequence[int]) -> list[tuple[int, ...]]:
    """All subsets, the smaller first."""
    return [subset for size in range(len(items) + 1) for subset in combinations(items, size)]


class UnsuppliedBuses(InputError):
    """An upgrade changes which buses are supplied."""


class _State(NamedTuple):
    """The whole network with some upgrades in service."""

    feeder: Feeder
    sections: list[Section]
    place_of_bus: dict[Bus, tuple[int, int]]  # its section, and its node in that


class NetworkStates:
    """Every state that the study's network can be in.

    The network falls apart at its external grids into sections that can be operated one by one. It stays in one piece
    with `whole`, for a limit or a price on the total import, or if one upgrade concerns several sections.

    `sections[number]` is a section as it is today. `states[number][built]` is that section with the upgrades `built`
    in service, for every set of them that can stand together, the smaller sets first. A section has the same buses in
    all states. A moved open point or a regulator gives it other nodes and other rows of limits.
    """

    def __init__(
        self, study: SitingStudy, feeder: Feeder, reinforcements: Sequence[Reinforcement], whole: bool
    ) -> None:
        check_contracts(study, feeder, reinforcements)
        self._study = study
        self.reinforcements = reinforcements
        self._feeders: dict[Upgrades, Feeder] = {(): feeder}
        self._known: dict[Upgrades, _State] = {}
        self._whole = whole
        concerned = [self._sections_concerned(number) for number in range(len(reinforcements))]
        if any(len(sections) > 1 for sections in concerned):
            self._whole = True
            self._known.clear()
            concerned = [[0] for _ in reinforcements]
        _, self.sections, self._place_of_bus = self._state(())
        self.section_of_upgrade = [sections[0] for sections in concerned]
        self.states = [self._states_of(number) for number in range(len(self.sections))]

    def section_of(self, bus: Bus) -> int:
        """The section that a bus lies in."""
        return self._place_of_bus[bus][0]

    def node_of(self, bus: Bus) -> int:
        """The number of a bus's node within its section."""
        return self._place_of_bus[bus][1]

    def feeder_in(self, built: Upgrades) -> Feeder:
        """The feeder with these upgrades in its `net` and its `grid`."""
        return self._state(built).feeder

    def seen_in(self, built: Upgrades) -> "NetworkStates":
        """The network as if these upgrades of one section stood today, and there were no others."""
        seen = copy.copy(self)
        _, sections, seen._place_of_bus = self._state(built)
        own = self.section_of_upgrade[built[0]]
        seen.sections = [*sections[:own], self.states[own][built], *sections[own + 1 :]]
        seen.states = [{(): section} for section in seen.sections]
        return seen

    def battery_nodes(self, number: int, built: Upgrades) -> np.ndarray:
        """For each of today's connections of a section, that of its buses in a state; -1 if it has no bus."""
        nodes = np.full(self.sections[number].connection_count, -1)
        place_in_state = self._state(built).place_of_bus
        for bus, (section, node) in self._place_of_bus.items():
            if section == number:
                nodes[node] = place_in_state[bus][1]
        return nodes

    def numbering(self, number: int, built: Upgrades) -> tuple[object, ...]:
        """Equal for the states of a section that number their nodes, ports and limits alike."""
        state = self._state(built)
        section, ends = state.sections[number], state.feeder.grid.ends
        limits = section.limits
        branches = [(ends.table[end], int(ends.index[end])) for end in limits.source[limits.is_flow]]
        rows = limits.kind.tobytes(), limits.node.tobytes(), tuple(branches)
        return len(section.nodes), section.ports.node.tobytes(), self.battery_nodes(number, built).tobytes(), rows

    def _state(self, built: Upgrades) -> _State:
        """Rights to curtail and contracts leave the network as it is."""
        built = tuple(upgrade for upgrade in built if self._changes_network(upgrade))
        if built not in self._known:
            if built not in self._feeders:
                upgrades = [self.reinforcements[upgrade] for upgrade in built]
                self._feeders[built] = upgraded_feeder(self._study, self._feeders[()], upgrades)
            feeder = self._feeders[built]
            try:
                sections = split(feeder.grid, self._whole)
            except NetworkError as error:
                raise study_error(self._study, "network.source", str(error)) from None
            self._known[built] = _State(feeder, sections, _locate_buses(feeder, sections))
        return self._known[built]

    def _changes_network(self, upgrade: int) -> bool:
        own = self.reinforcements[upgrade]
        return own.lays_wires or bool(set(own.remedy_kinds) - {"curtailment", "contract"})

    def _sections_concerned(self, upgrade: int) -> list[int]:
        """The sections that an upgrade changes; all, if it moves buses from one to another."""
        own, today, state = self.reinforcements[upgrade], self._state(()), self._state((upgrade,))
        moves_buses = any(state.place_of_bus[bus][0] != section for bus, (section, _) in today.place_of_bus.items())
        if moves_buses or len(state.sections) != len(today.sections):
            return list(range(max(len(state.sections), len(today.sections))))

        slacks = today.feeder.grid.slack_nodes
        buses = today.feeder.network.remedy_buses(own.change)
        buses = [bus for bus in buses if bus in today.place_of_bus and today.feeder.grid.node_of_bus[bus] not in slacks]
        buses += buses_under_rights(self._study, today.feeder, own)
        concerned = {today.place_of_bus[bus][0] for bus in buses}
        if own.lays_wires:
            pairs = enumerate(zip(state.sections, today.sections, strict=True))
            concerned |= {number for number, (new, old) in pairs if _differ(new, old)}
        if not concerned:
            problem = "it changes no branch that is supplied. Remove it."
            raise study_error(self._study, f"upgrades[{own.name}]", problem)
        return sorted(concerned)

    def _states_of(self, number: int) -> dict[Upgrades, Section]:
        today, network = self.sections[number], self._feeders[()].network
        own = [upgrade for upgrade, section in enumerate(self.section_of_upgrade) if section == number]
        changes = [each.change for each in self.reinforcements]
        clashes = {pair for pair in combinations(own, 2) if network.clash(changes[pair[0]], changes[pair[1]])}
        states: dict[Upgrades, Section] = {(): today}
        for built in subsets(own)[1:]:
            if clashes.intersection(combinations(built, 2)):
                continue
            try:
                sections = self._state(built).sections
            except UnsuppliedBuses:  # each of two moved open points may rely on a line that the other opens
                continue
            # The first section carries the whole network's no-load import, but a change belongs to the one upgraded.
            change_mw = sections[0].no_load_import_mw - self.sections[0].no_load_import_mw
            states[built] = replace(sections[number], no_load_import_mw=today.no_load_import_mw + change_mw)
        return states


def upgraded_feeder(study: SitingStudy, feeder: Feeder, upgrades: Sequence[Reinforcement]) -> Feeder:
    """Today's feeder with these upgrades in a copy of its network. An error names the last of them."""
    place = f"upgrades[{upgrades[-1].name}]"
    try:
        network = feeder.network.upgraded([each.change for each in upgrades])
    except NetworkError as error:
        raise study_error(study, place, str(error)) from None
    upgraded = feeder_with(feeder, study, network)
    if upgraded.grid.node_of_bus.keys() == feeder.grid.node_of_bus.keys():
        return upgraded
    today, then = feeder.grid.node_of_bus.keys(), upgraded.grid.node_of_bus.keys() & set(feeder.net.bus.index)
    for buses, problem, cure in (
        (today - then, "it leaves {} without supply.", "Close a switch that reaches them."),
        (then - today, "it supplies {}, which today has no supply.", "Supply them in the network, or leave them out."),
    ):
        if buses:
            named = listed(labels(upgraded.net, "bus", sorted(buses)))
            raise UnsuppliedBuses(*study_error(study, place, f"{problem.format(named)} {cure}").args)
    return upgraded


def _locate_buses(feeder: Feeder, sections: Sequence[Section]) -> dict[Bus, tuple[int, int]]:
    node_of_bus = feeder.grid.node_of_bus
    grid_nodes = np.array(list(node_of_bus.values()))
    return {
        bus: (number, node)
        for number, section in enumerate(sections)
        for bus, node in zip(node_of_bus, section.local(grid_nodes).tolist(), strict=True)
        if node >= 0
    }


def _differ(new: Section, old: Section) -> bool:
    """Whether a section has other ratings or impedances."""
    if new.limits.weights.shape != old.limits.weights.shape:
        return True
    changes_a_rating = (new.limits.weights != old.limits.weights).nnz
    changes_an_impedance = (new.admittance != old.admittance)[: old.free_count].nnz
    return bool(changes_a_rating or changes_an_impedance)
