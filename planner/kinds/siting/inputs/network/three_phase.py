"""An OpenDSS circuit, or a pandapower network with `phases = 3`, as a `StudyNetwork`."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from networks.candidates import candidate_buses
from networks.changes import wires_clash, works_of
from networks.convert import unscaled_power_mva
from networks.errors import NetworkError
from networks.grid import Grid
from networks.io.opendss.network import OpenDssNetwork
from networks.io.saved import net_to_json
from networks.labels import listed, texts
from networks.limits import StudyLimits
from networks.tables import GENERATOR_TABLES, numbers
from networks.three_phase.circuit import Circuit, Injection
from networks.three_phase.convert import grid_from_circuit
from networks.three_phase.names import bus_indices, key_of_site, own_name, site_of_key
from networks.three_phase.network import ThreePhaseNetwork
from networks.three_phase.new_loads import NewLoad
from networks.three_phase.pandapower_network import PandapowerNetwork
from networks.three_phase.sites import bus_of_site, ports_of_site, single_phase_sites, site_of_ports
from planner.kinds.siting.inputs.curves import Curve
from planner.kinds.siting.inputs.elements import Element
from planner.kinds.siting.inputs.network.balanced import BalancedNetwork
from planner.kinds.siting.inputs.network.balanced_only import SKIPPED_NOTE
from planner.kinds.siting.inputs.network.interface import Change, CriticalStates, ElementKey
from planner.kinds.siting.inputs.network.load_shapes import follow_load_shapes
from planner.kinds.siting.study import SitingStudy
from planner.kinds.siting.study_network import Bus
from planner.study.base import study_error


@dataclass(frozen=True, eq=False)
class UnbalancedNetwork:
    model: ThreePhaseNetwork
    as_read: BalancedNetwork | None = None  # of a pandapower network: its profiles, and the places of its relays
    new_loads: tuple[str, ...] = ()  # the names of their injections

    @property
    def circuit(self) -> Circuit:
        return self.model.circuit

    @property
    def _net(self) -> Any:
        """The pandapowerNet; None for an OpenDSS model."""
        return self.model.net if isinstance(self.model, PandapowerNetwork) else None

    def grid(self, study: SitingStudy) -> Grid:
        keys, circuit = study.network, self.circuit
        tap_control = keys.tap_control if keys._is_opendss else "file"  # a pandapower network has only those that act
        grid = grid_from_circuit(
            circuit,
            StudyLimits(keys.min_vm_pu, keys.max_vm_pu, keys.max_loading_percent, keys.own_limits),
            max_unbalance_percent=keys.max_unbalance_percent,
            load_model=keys.load_model,
            tap_control=tap_control,
            sites=dict.fromkeys(self._sites(study)),
        )
        # In the headings of their positions, relays go by the names of their branches.
        relays = tuple(
            replace(relay, index=np.array([own_name(regulator.branch)]))
            for relay, regulator in zip(grid.relays, circuit.regulators, strict=False)
        )
        return replace(
            grid,
            node_of_bus={key_of_site(site): connection for site, connection in grid.node_of_bus.items()},
            injections=replace(grid.injections, index=np.array(self._indices, dtype=int)),
            relays=relays,
        )

    def _sites(self, study: SitingStudy) -> Iterator[str]:
        """Every bus and every phase, and the sites between phases that a generator has or that the study names."""
        for bus in self.circuit.buses.values():
            if bus.phases:
                yield from (bus.name, *single_phase_sites(bus))
        yield from filter(None, map(self._site_of_generator, self.circuit.injections))
        wanted = study.alternatives
        named = [
            *wanted.barred_buses,
            *(each.bus for each in study.generators),
            *(each.bus for each in study.new_loads),
        ]
        for given in named + (wanted.buses if isinstance(wanted.buses, list) else []):
            with suppress(NetworkError):  # `find_bus` reports it, with its place in the study
                yield self._site(given)

    def _site_of_generator(self, injection: Injection) -> str | None:
        if injection.table not in GENERATOR_TABLES:
            return None
        return site_of_ports(self.circuit, injection.bus, injection.ports)

    @cached_property
    def _indices(self) -> list[int]:
        """Each injection's number in its table. Every phase of an asymmetric element counts, so those are counted."""
        counted: Counter[str] = Counter()
        indices = []
        for injection in self.circuit.injections:
            indices.append(counted[injection.table] if injection.table.startswith("asymmetric") else injection.index)
            counted[injection.table] += 1
        return indices

    def elements(self, grid: Grid) -> list[Element]:
        elements = []
        for row, (injection, index) in enumerate(zip(self.circuit.injections, self._indices, strict=True)):
            name, unscaled_mva = self._name_and_unscaled_mva(injection)
            element = Element(
                row=row,
                table=injection.table,
                index=index,
                bus=key_of_site(injection.bus),
                name=name,
                type=injection.category,
                label=injection.label,
                unscaled_mva=unscaled_mva,
                power_mva=injection.power_mva,
                part_of=injection.index,
                site=key_of_site(self._site_of_generator(injection) or ""),
            )
            elements.append(element)
        return elements

    def _name_and_unscaled_mva(self, injection: Injection) -> tuple[str, complex]:
        if self._net is None:
            return own_name(injection.name), injection.power_mva
        row = self._net[injection.table].loc[[injection.index]]
        if injection.table.startswith("asymmetric"):
            phase = "abc"[int(injection.name[-1]) - 1]
            power_mva = numbers(row, f"p_{phase}_mw") + 1j * numbers(row, f"q_{phase}_mvar")
            power_mva *= 1 if injection.table in GENERATOR_TABLES else -1
        else:
            power_mva = unscaled_power_mva(row, injection.table)
        return texts(row, "name")[0], complex(power_mva[0])

    @property
    def has_own_profiles(self) -> bool:
        return self.as_read.has_own_profiles if self.as_read else any(each.shape for each in self.circuit.injections)

    def follow_own_profiles(self, study: SitingStudy, elements: Sequence[Element]) -> dict[str, pd.DataFrame]:
        if self.as_read:
            return self.as_read.follow_own_profiles(study, elements)
        return follow_load_shapes(self.circuit, elements, study.typical_days.step_minutes or 60)

    def own_curves(self, study: SitingStudy) -> Mapping[ElementKey, Curve]:
        return {}

    def remarks(self, study: SitingStudy, grid: Grid) -> tuple[list[str], list[str]]:
        circuit, notes, warnings = self.circuit, [SKIPPED_NOTE], []
        for (table, index), place in self.as_read.relay_places.items() if self.as_read else ():
            if place.startswith("tap_changers") and all(r.branch != f"{table}.{index}" for r in circuit.regulators):
                raise study_error(study, place, f"{table} {index} is not supplied. Remove it from the list.")
        if regulated := listed([regulator.label for regulator in circuit.regulators]):
            if grid.relays:
                notes.append(f"These regulate, in each interval from their positions in the network: {regulated}.")
            else:
                notes.append(f'As tap_control is "fixed", these stay where the script leaves them: {regulated}.')
        step_h = (study.typical_days.step_minutes or 60) / 60
        if not study.days and any(shape.step_h < step_h for shape in circuit.shapes.values()):
            notes.append(
                f"The load shapes are averaged over {60 * step_h:g} minutes, which hides shorter peaks. "
                "typical_days.step_minutes sets a finer step."
            )
        if any(name != key and name in circuit.buses for key, name in self.bus_names().items() if self._net):
            warnings.append(
                "Some buses are named like the indices of others. With three phases, such a number always means the "
                "index. Check the names in candidates.csv."
            )
        return notes, warnings

    def _site(self, given: Bus) -> str:
        """As the circuit spells it. A pandapower bus may also go by its name."""
        text = site_of_key(str(given)).strip()
        if self._net is not None and text.partition(".")[0] not in self.circuit.buses:
            text = self._by_index(text)
        ports_of_site(self.circuit, text)
        name, *phases = text.lower().split(".")
        return name if len(phases) > 2 else ".".join([name, *phases])

    def _by_index(self, text: str) -> str:
        for dots in range(3):
            name, *phases = text.rsplit(".", dots)
            found = [str(key) for key, own in self.bus_names().items() if own and own == name]
            if len(found) > 1:
                raise NetworkError(f"{len(found)} buses are named '{name}': {listed(found)}. Give an index.")
            if found:
                return ".".join([*found, *phases])
        return text

    def find_bus(self, study: SitingStudy, grid: Grid, bus: Bus, place: str) -> Bus:
        try:
            key = key_of_site(self._site(bus))
        except NetworkError as error:
            raise study_error(study, place, str(error)) from None
        if key not in grid.node_of_bus:
            problem = f"'{bus}' lies between two phases, and the study does not know it. List it in alternatives.buses."
            raise study_error(study, place, problem)
        return key

    def find_branch(self, study: SitingStudy, table: str, wanted: int | str, place: str) -> int:
        if table == "trafo3w":
            raise study_error(study, place, "with three phases, all transformers go under trafos. Move them there.")
        try:
            branch = self.circuit.branches.get(self.model.branch_name(table, wanted))
        except NetworkError as error:
            raise study_error(study, place, str(error)) from None
        if branch is None:
            raise study_error(study, place, f"{table} {wanted} is not supplied. Remove it from the list.")
        return branch.index

    def bus_names(self) -> Mapping[Bus, str]:
        if self._net is None:
            return {key_of_site(name): name for name in self.circuit.buses}
        return dict(zip(map(str, self._net.bus.index), texts(self._net.bus, "name"), strict=True))

    def bus_label(self, grid: Grid, bus: Bus) -> str:
        site = site_of_key(str(bus))
        label, phases = bus_of_site(self.circuit, site).label, site.split(".")[1:]
        if not phases:
            return label
        return f"{label} phase {phases[0]}" if len(phases) == 1 else f"{label} phases {'-'.join(phases)}"

    @cached_property
    def index_of_bus(self) -> dict[str, int]:
        """By the circuit's name of the bus."""
        return bus_indices(self.circuit, self.model.suffix)

    def bus_index(self, grid: Grid, node: int) -> int:
        found = self.circuit.conductor_of_node.get(node)
        return self.index_of_bus[found[0].name] if found else -1

    def places_at(self, study: SitingStudy, grid: Grid, bus: Bus) -> list[Bus]:
        connection, key = study.alternatives.connection, str(bus)
        if "." in key or connection == "balanced":
            return [key]
        singles = map(key_of_site, single_phase_sites(bus_of_site(self.circuit, site_of_key(key))))
        return _distinct(grid, [key, *singles] if connection == "both" else list(singles))

    @cached_property
    def _fed_buses(self) -> list[str]:
        """The keys of the buses that have a phase, but no source."""
        buses = self.circuit.buses.values()
        return sorted(key_of_site(bus.name) for bus in buses if bus.phases and bus.name not in self._source_buses)

    @cached_property
    def _source_buses(self) -> set[str]:
        terminals = {node for source in self.circuit.sources for node in source.nodes.tolist()}
        return {name for name, bus in self.circuit.buses.items() if not terminals.isdisjoint(bus.nodes.values())}

    def all_places(self, study: SitingStudy, grid: Grid, barred: Collection[Bus]) -> list[Bus]:
        places = [each for bus in self._fed_buses if bus not in barred for each in self.places_at(study, grid, bus)]
        return _distinct(grid, [each for each in places if each not in barred])

    def likely_places(
        self, study: SitingStudy, grid: Grid, states: CriticalStates, barred: Collection[Bus], most: int
    ) -> Mapping[Bus, tuple[str, ...]]:
        """The filter judges each phase by itself. A bus is kept for the reasons of all its phases that are."""
        connection = study.alternatives.connection
        node_of_site = {
            key_of_site(site): ports_of_site(self.circuit, site)[0][0]
            for bus in self._fed_buses
            if bus not in barred
            for site in single_phase_sites(self.circuit.buses[site_of_key(bus)])
        }
        by_phase = replace(grid, node_of_bus=node_of_site)
        thresholds = study.alternatives.filter.model_dump()
        thresholds["max_buses"] = max(most // 2, 1) if connection == "both" else most
        with np.errstate(divide="ignore", invalid="ignore"):  # a neutral may have no voltage at all
            kept = candidate_buses(by_phase, states.voltage_pu, flow=states.flow, barred=barred, **thresholds)
        reasons: dict[Bus, tuple[str, ...]] = {}
        for site, own in kept.items():
            bus = site.partition(".")[0]
            for place in {"balanced": [bus], "single_phase": [site], "both": [bus, site]}[connection]:
                reasons[place] = tuple(dict.fromkeys((*reasons.get(place, ()), *own)))
        return {place: reasons[place] for place in _distinct(grid, sorted(reasons))}

    def with_new_loads(self, study: SitingStudy, grid: Grid) -> "UnbalancedNetwork":
        loads = []
        for load in study.new_loads:
            key = self.find_bus(study, grid, load.bus, f"new_loads[{load.name}].bus")
            drawn_mva = load.p_mw * complex(1, np.tan(np.arccos(load.power_factor)))
            loads.append(NewLoad(load.name, site_of_key(str(key)), drawn_mva))
        model, names = self.model.with_loads(loads)
        return replace(self, model=model, new_loads=tuple(names))

    def new_load_keys(self, study: SitingStudy) -> list[ElementKey]:
        pairs = zip(self.circuit.injections, self._indices, strict=True)
        key_of = {injection.name: (injection.table, index) for injection, index in pairs}
        return [key_of[name] for name in self.new_loads]

    def upgraded(self, changes: Sequence[Change]) -> "UnbalancedNetwork":
        return replace(self, model=self.model.reinforced([works for each in changes for works in works_of(each)]))

    def clash(self, first: Change, second: Change) -> bool:
        def branches(works: Change) -> list[str]:
            named = [(table, wanted) for table in ("line", "trafo") for wanted in works.get(f"{table}s", ())]
            return [self.model.branch_name(table, wanted) for table, wanted in named]

        return wires_clash(first, second, branches)

    def remedy_buses(self, change: Change) -> list[Bus]:
        return []

    def attachments(self) -> dict[str, str | bytes]:
        if isinstance(self.model, OpenDssNetwork):
            return {"network.dss": self.model.text()}
        return {"network.json": net_to_json(self._net)}

    def tables(self) -> dict[str, pd.DataFrame]:
        circuit = self.circuit
        buses = [
            (index, key_of_site(bus.name), bus.label, " ".join(map(str, sorted(bus.phases))), bus.x, bus.y)
            for index, bus in zip(self.index_of_bus.values(), circuit.buses.values(), strict=True)
        ]
        branches = [
            (branch.table, branch.index, branch.label, key_of_site(branch.buses[0]), key_of_site(other))
            for branch in circuit.branches.values()
            for other in dict.fromkeys(branch.buses[1:])
            if other != branch.buses[0] and {other, branch.buses[0]} <= circuit.buses.keys()
        ]
        elements = [
            (injection.table, index, injection.label, key_of_site(injection.bus))
            for injection, index in zip(circuit.injections, self._indices, strict=True)
        ]
        is_source = [name in self._source_buses for name in circuit.buses]
        bus_columns = ["index", "bus", "element", "phases", "x", "y"]
        return {
            "buses": pd.DataFrame(buses, columns=bus_columns).assign(is_source=is_source),
            "branches": pd.DataFrame(branches, columns=["table", "index", "element", "from_bus", "to_bus"]),
            "elements": pd.DataFrame(elements, columns=["table", "index", "element", "bus"]),
        }


def _distinct(grid: Grid, places: Sequence[Bus]) -> list[Bus]:
    """The first of those that have the same connection."""
    first: dict[int, Bus] = {}
    for place in places:
        first.setdefault(grid.node_of_bus[place], place)
    return list(first.values())
