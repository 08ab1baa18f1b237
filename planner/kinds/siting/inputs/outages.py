"""The outages that a study lists, and the network during each of them. Those states are built when first asked for."""

import hashlib
from functools import cached_property
from threading import RLock
from typing import Any, NamedTuple

import numpy as np

from networks.errors import NetworkError
from networks.grid import Grid
from networks.io.saved import net_to_json
from networks.labels import labels, named
from networks.outages import (
    NO_SWITCHING,
    EmergencyLimits,
    OutageState,
    Switching,
    buses_of_switch,
    net_after,
    outage_state,
)
from networks.sections import Section, split
from networks.supply import end_buses
from networks.switching import SwitchingPlanner, ties_of
from networks.tables import in_service
from networks.upgrade import index_of
from planner.common.words import counted
from planner.kinds.siting.inputs.feeder import Feeder, feeder_with_net
from planner.kinds.siting.inputs.network_states import NetworkStates
from planner.kinds.siting.inputs.reinforcements import Upgrades
from planner.kinds.siting.study import SitingFuture, SitingStudy
from planner.kinds.siting.study_security import Security
from planner.study.base import study_error

# Whatever is built once for all workers is built under this lock. It is no attribute, as those go to other machines.
BUILDING = RLock()

_THREE_WINDINGS = "To examine a three-winding transformer, model it as two-winding ones."
_HOURS_BETWEEN_PEAKS = 4  # the two peaks for which switching is chosen lie this far apart in the day


class Outage(NamedTuple):
    """The failure of one circuit of a branch."""

    table: str  # "trafo" or "line"
    index: int  # type: ignore[assignment]  # pandapower's word; it hides the tuple's method
    label: str
    duration_h: float


def listed_outages(study: SitingStudy, net: Any, grid: Grid) -> tuple[Outage, ...]:
    """The transformers and then the lines of `[security]`, if the study has that table."""
    security, outages = study.security, []
    if security is None:
        return ()
    for table in ("trafo", "line"):
        indices = _listed_indices(study, net, grid, table)
        pairs = zip(indices, labels(net, table, indices), strict=True)
        outages += [Outage(table, index, label, security.hours_of(table)) for index, label in pairs]
    return tuple(outages)


def _listed_indices(study: SitingStudy, net: Any, grid: Grid, table: str) -> list[int]:
    wanted, place = getattr(study.security, f"{table}s"), f"security.{table}s"

    def is_supplied(index: int) -> bool:
        return any(bus in grid.node_of_bus for bus in end_buses(net, (table, index)))

    if wanted == "all":
        indices = [index for index in net[table].index[in_service(net[table])].tolist() if is_supplied(index)]
        if not indices and table == "trafo" and in_service(net.trafo3w).any():
            raise study_error(study, place, f"the network has no two-winding transformer. {_THREE_WINDINGS}")
        if not indices:
            raise study_error(study, place, f"the network has no {table} in service. Remove this key.")
        return indices
    try:
        indices = [index_of(net, table, each) for each in wanted]
    except NetworkError as error:
        raise study_error(study, place, str(error)) from None
    for index in indices:
        if indices.count(index) > 1:
            raise study_error(study, place, f"{table} {index} is given twice. Remove one.")
        if not is_supplied(index):
            raise study_error(
                study, place, f"{table} {index} is not supplied, so its failure changes nothing. Remove it."
            )
    return indices


def emergency_limits(security: Security) -> EmergencyLimits:
    """The limits that the study widens during an outage."""
    return EmergencyLimits(security.max_loading_percent, security.min_vm_pu, security.max_vm_pu)


def switching_joins_sections(study: SitingStudy, feeder: Feeder) -> bool:
    """Whether a tie may move load from one section to another, so that the network must be operated as a whole."""
    if study.security is None or not study.security.switching:
        return False
    grid = feeder.grid
    try:
        sections = split(grid)
    except NetworkError:
        return False  # `NetworkStates` words this error
    section_of = {node: number for number, each in enumerate(sections) for node in each.nodes[: each.free_count]}
    ends = ([grid.node_of_bus[bus] for bus in tie.buses] for tie in ties_of(feeder.net, grid))
    return any(len({section_of[node] for node in nodes if node in section_of}) > 1 for nodes in ends)


class DesignPowers(NamedTuple):
    """The few moments for which switching is chosen: two peaks of the heaviest load, and the lowest net load."""

    injection_mva: np.ndarray  # [injection, moment]
    plant_bus: list[int | str]
    plant_mw: np.ndarray  # [plant, moment]

    @classmethod
    def of(cls, study: SitingStudy, feeder: Feeder, futures: list[SitingFuture]) -> "DesignPowers":
        """From the study's own days. A future may lack the study's plants, so they count only at light load."""
        factors = np.array([_injection_factors(study, feeder, future) for future in futures])  # [future, year, inj.]
        highest, lowest = factors.max(axis=(0, 1)), factors.min(axis=(0, 1))
        power_mva = feeder.power_mva.reshape(-1, feeder.power_mva.shape[-1])
        heavy_mva = power_mva * np.where(feeder.is_load, highest, lowest)
        light_mva = power_mva * np.where(feeder.is_load, lowest, highest)
        plant_mw = np.array([each.available_mw.ravel() for each in feeder.converters]).reshape(-1, len(power_mva))

        fed_mw = heavy_mva.real.sum(axis=1)
        peak = int(fed_mw.argmin())
        hours_apart = np.abs(((np.arange(len(fed_mw)) - peak) * feeder.days.step_h + 12) % 24 - 12)
        second_peak = int(np.where(hours_apart >= _HOURS_BETWEEN_PEAKS, fed_mw, np.inf).argmin())
        of_plants = [
            feeder.forecasts.extremes(each.forecast) if each.forecast else (1, 1) for each in feeder.converters
        ]
        least_factor, most_factor = np.reshape(of_plants, (-1, 2)).T
        trough = int((light_mva.real.sum(axis=1) + most_factor @ plant_mw).argmax())
        is_in_network = np.array([each.element is not None for each in feeder.converters], dtype=bool)
        at_peaks_mw = plant_mw[:, [peak, second_peak]] * (is_in_network * least_factor)[:, None]
        return cls(
            np.column_stack([heavy_mva[peak], heavy_mva[second_peak], light_mva[trough]]),
            [each.bus for each in feeder.converters],
            np.column_stack([at_peaks_mw, most_factor * plant_mw[:, trough]]),
        )

    def by_node(self, grid: Grid) -> np.ndarray:
        """`[node, moment]`, for a grid that has the study's injections."""
        fed_mva = np.zeros((len(grid.node_label), self.injection_mva.shape[1]), dtype=complex)
        np.add.at(fed_mva, grid.injections.node, self.injection_mva)
        np.add.at(fed_mva, np.array([grid.node_of_bus[bus] for bus in self.plant_bus], dtype=int), self.plant_mw)
        return fed_mva


def _injection_factors(study: SitingStudy, feeder: Feeder, future: SitingFuture) -> np.ndarray:
    """What multiplies each injection's power in a future, `[year, injection]`."""
    factors = np.where(feeder.grows, future.load_factors(study.horizon)[:, None], 1.0)
    for name in feeder.forecasts.factors:
        follows = feeder.forecast_of == name
        scale = np.where(feeder.is_load[follows], future.load_scale, 1)
        factors[:, follows] = feeder.forecasts.of(name, future.name)[:, None] * scale
    return factors


class OutageNetwork:
    """A section with some upgrades in service, during its outages. It depends on no future, no days and no plan."""

    def __init__(self, study: SitingStudy, feeder: Feeder, section: Section, design: DesignPowers) -> None:
        assert study.security is not None
        self.net = feeder.net
        self._study = study
        self._security = study.security
        self._feeder = feeder
        self._section = section
        self._design = design
        self._switchings: dict[Outage, list[Switching]] = {}
        self._states: dict[tuple[Outage, Switching], OutageState] = {}

    def failures_per_year(self, outage: Outage) -> float:
        """Of all the branch's circuits together; 0 where the study gives no rate."""
        branch = self.net[outage.table].loc[outage.index]
        if outage.table == "trafo":
            return float(branch["parallel"] * (self._security.trafo_failures_per_year or 0))
        return float(branch["parallel"] * branch["length_km"] * (self._security.line_failures_per_km_year or 0))

    def switchings(self, outage: Outage) -> list[Switching]:
        """Those that are worth a try, the least strained first."""
        with BUILDING:
            if outage not in self._switchings:
                planner = self._planner
                self._switchings[outage] = planner.switchings(outage.table, outage.index) if planner else [NO_SWITCHING]
            return self._switchings[outage]

    def state(self, outage: Outage, switching: Switching) -> OutageState:
        """The section after the failure and this switching."""
        with BUILDING:
            if (outage, switching) not in self._states:
                touched = end_buses(self.net, (outage.table, outage.index))
                for switch in (*switching.closed, *switching.opened):
                    touched += buses_of_switch(self.net, switch)
                after = self._grid_of(net_after(self.net, outage.table, outage.index, switching))
                state = outage_state(self._feeder.grid, self._section, after, switching, touched)
                self._states[outage, switching] = state
            return self._states[outage, switching]

    @cached_property
    def _planner(self) -> SwitchingPlanner | None:
        ties = ties_of(self.net, self._feeder.grid) if self._security.switching else []
        return SwitchingPlanner(self.net, ties, self._grid_of, self._design.by_node) if ties else None

    def _grid_of(self, net: Any) -> Grid:
        return emergency_limits(self._security).applied_to(feeder_with_net(self._feeder, self._study, net).grid)


class Outages:
    """A study's outages, by section and by network state."""

    def __init__(self, study: SitingStudy, feeder: Feeder, network: NetworkStates, futures: list[SitingFuture]) -> None:
        assert study.security is not None
        _check_emergency_limits(study, study.security, feeder.grid)
        _check_contracts(study, study.security)
        self.security = study.security
        self.listed = listed_outages(study, feeder.net, feeder.grid)
        self.design = DesignPowers.of(study, feeder, futures)
        self._study = study
        self._feeder = feeder
        self._network = network
        self._networks: dict[tuple[int, int], OutageNetwork] = {}

    def in_section(self, section: int) -> list[int]:
        """The numbers of the outages that lie in a section. An external grid's bus counts as the first section's."""
        net, supplied = self._feeder.net, self._feeder.grid.node_of_bus

        def section_of(outage: Outage) -> int:
            buses = end_buses(net, (outage.table, outage.index))
            return max(self._network.section_of(bus) for bus in buses if bus in supplied)

        return [number for number, outage in enumerate(self.listed) if section_of(outage) == section]

    def network(self, section: int, built: Upgrades) -> OutageNetwork:
        """A section with these upgrades. Rights and contracts change no network, so such states share one."""
        feeder = self._network.feeder_in(built)
        with BUILDING:
            if (section, id(feeder)) not in self._networks:
                state = self._network.states[section][built]
                self._networks[section, id(feeder)] = OutageNetwork(self._study, feeder, state, self.design)
            return self._networks[section, id(feeder)]

    @cached_property
    def digest(self) -> str:
        """Changes with all that the outages depend on, beyond the intact network's states."""
        # A second circuit and a doubled rating are the same intact network, and differ only during an outage.
        changes = [each.change for each in self._network.reinforcements]
        text = net_to_json(self._feeder.net) + repr((self.security, self.listed, changes, self.design.plant_bus))
        powers = self.design.injection_mva.tobytes() + self.design.plant_mw.tobytes()
        return hashlib.sha256(text.encode() + powers).hexdigest()

    def notes(self) -> list[str]:
        """What is examined, and what is not."""
        net = self._feeder.net
        rule = "may shed load" if self.security.may_shed else "must be ridden through"
        notes = [f"{counted(len(self.listed), 'single outage')} {rule}. Switching, where allowed, takes no time."]
        if in_service(net.trafo3w).any():
            not_covered = named(net, "trafo3w", in_service(net.trafo3w))
            notes.append(f"Outages of three-winding transformers are not covered: {not_covered}.")
        return notes

    def warnings(self) -> list[str]:
        """Likely slips."""
        net, warnings = self._feeder.net, []
        if self.security.switching and not ties_of(net, self._feeder.grid):
            warnings.append(
                "security.switching has no effect, as the network has no open switch between two supplied buses. Model "
                "each tie as a line that is in service and has an open switch."
            )
        if self.security.trafos == "all" and in_service(net.trafo3w).any():
            left_out = named(net, "trafo3w", in_service(net.trafo3w))
            warnings.append(
                f'security.trafos = "all" leaves out {left_out}, so the answer need not withstand that outage. '
                f"{_THREE_WINDINGS} List the other transformers to silence this warning."
            )
        return warnings


def _check_contracts(study: SitingStudy, security: Security) -> None:
    """Shedding does not know what a contract has turned down, and would count that load as lost."""
    if not security.may_shed:
        return
    cure = "Remove the contract, or the value of lost load and the failure rates."
    problem = f"a contract to turn down load cannot go with security.value_of_lost_load_per_mwh. {cure}"
    for upgrade in study.upgrades:
        if upgrade.contract:
            raise study_error(study, f"upgrades[{upgrade.name}].contract", problem)
    if study.remedies and study.remedies.contract_price_per_mwh is not None:
        raise study_error(study, "remedies.contract_price_per_mwh", problem)


def _check_emergency_limits(study: SitingStudy, security: Security, grid: Grid) -> None:
    """An emergency limit that is tighter than the normal one everywhere would quietly have no effect."""
    with_band = np.isfinite(grid.max_vm_pu)
    is_tighter = {
        "max_loading_percent": (security.max_loading_percent or np.inf) / 100 < grid.ends.max_loading,
        "min_vm_pu": (security.min_vm_pu or 0) > grid.min_vm_pu[with_band],
        "max_vm_pu": (security.max_vm_pu or np.inf) < grid.max_vm_pu[with_band],
    }
    for key, tighter in is_tighter.items():
        if tighter.size and tighter.all():
            raise study_error(study, f"security.{key}", "is tighter than the normal limit. Widen it, or remove it.")
