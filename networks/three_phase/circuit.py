"""A three-phase network as plain data, whichever program it comes from.

A *node* is one conductor of one bus, and `EARTH` stands for the earth. A node's base voltage is that from phase to
earth, and its base power is 1 MVA. So an admittance of Y siemens between nodes i and j is `Y * kV[i] * kV[j]` in pu.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from math import nan
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from networks.ports import CONSTANT_POWER, EARTH, VoltageLaw

Port = tuple[int, int]  # two nodes, of which the second may be `EARTH`


class Wiring(StrEnum):
    """How a bus is earthed. It decides which voltages are limited, and how a device is connected."""

    EARTHED = "earthed"
    FLOATING = "floating"  # a delta system, whose voltages to earth mean little
    SPLIT_PHASE = "split phase"  # the two opposite legs of a centre-tapped transformer


@dataclass(frozen=True)
class Bus:
    """A supplied bus. Buses that closed switches join may share their nodes."""

    name: str
    label: str  # for messages
    nodes: Mapping[int, int]  # by the number of the conductor
    phases: tuple[int, ...] = (1, 2, 3)  # the conductors that are live; three are in their order of rotation
    neutral: int = EARTH  # a node
    wiring: Wiring = Wiring.EARTHED
    x: float = nan
    y: float = nan
    min_vm_pu: float = nan  # its own limits, if it has any
    max_vm_pu: float = nan


@dataclass(frozen=True)
class Branch:
    """A line, transformer, reactor or capacitor. Its *conductors* count through one end after the other."""

    name: str  # such as "line.650632"
    label: str
    table: str  # "line", "trafo", "reactor", "capacitor", ...
    index: int  # in pandapower's table, or among the script's elements of its class
    buses: tuple[str, ...]  # [end]
    nodes: np.ndarray  # [conductor]
    admittance_s: np.ndarray  # [conductor, conductor], complex: times the voltages, the currents into the branch
    rating_ka: np.ndarray  # [conductor]; NaN where no limit holds
    length_km: float = nan
    sn_mva: float = nan
    max_loading_percent: float = nan  # its own limit


@dataclass(frozen=True)
class Injection:
    """A load, generator, PV system or storage unit. Its ports share its power equally."""

    name: str  # such as "load.671"
    label: str
    table: str  # "load", "sgen" or "storage"; or else pandapower's table, with one injection for each phase
    index: int
    bus: str
    ports: tuple[Port, ...]
    power_mva: complex  # at its nominal voltage; generation is positive
    law: VoltageLaw = CONSTANT_POWER  # equal laws are one object
    category: str = ""  # the class of a load or generator, "pv" for a PV system, or pandapower's type
    shape: str | None = None
    rating_mva: float = nan
    unclipped_mw: float = nan  # of a PV system: what it would give if its inverter had no limit
    max_mw: float = nan  # and that limit


@dataclass(frozen=True)
class Shape:
    """A load shape. Its first value holds for the first step after midnight, and a year starts on 1 January."""

    step_h: float
    active: np.ndarray  # [step]
    reactive: np.ndarray | None  # [step]; None if the power factor stays as it is
    is_actual: bool  # whether the values are kW and kvar, and not factors

    def power_mva(self, injection: Injection) -> np.ndarray:
        """The complex power of an element that follows this shape, `[step]`. Generation is positive."""
        own_mva = injection.power_mva
        at_own_power_factor = own_mva / own_mva.real if own_mva.real else 1 + 0j
        if np.isfinite(injection.unclipped_mw):
            return np.minimum(self.active * injection.unclipped_mw, injection.max_mw) * at_own_power_factor
        if not self.is_actual:
            reactive = self.active if self.reactive is None else self.reactive
            return own_mva.real * self.active + 1j * own_mva.imag * reactive
        kva = self.active * at_own_power_factor if self.reactive is None else self.active + 1j * self.reactive
        return kva / (-1000 if injection.table == "load" else 1000)


@dataclass(frozen=True)
class Source:
    """A fixed voltage behind an impedance. The import is metered at its terminals."""

    label: str
    nodes: np.ndarray  # [phase]: its terminals
    voltage_kv: np.ndarray  # [phase], complex, to earth
    admittance_s: np.ndarray  # [phase, phase], complex


class Sensor(NamedTuple):
    """It reads `|per_kv @ V[nodes] + per_ka @ I|`, where I are the currents into a branch. About 1 is normal."""

    nodes: np.ndarray
    per_kv: np.ndarray
    branch: str | None = None
    per_ka: np.ndarray | None = None  # [conductor]: line-drop compensation, or a current that is measured


class ReactiveSensor(NamedTuple):
    """It reads the reactive power into some conductors of a branch. Above its band a capacitor switches on."""

    branch: str
    conductors: np.ndarray
    lower_mvar: float
    upper_mvar: float


@dataclass(frozen=True)
class Regulator:
    """What steps the tap of a transformer, or switches a capacitor, until its sensor's reading is inside a band."""

    name: str  # such as "regcontrol.reg1"
    label: str
    branch: str  # the one that it changes
    setting: np.ndarray  # [position]: the number of the tap, or how many steps are switched on
    saved: int  # the position at which the branch has its own admittance
    admittance_s: np.ndarray  # [position, conductor, conductor]: that of the branch
    sensor: Sensor
    lower: float
    upper: float
    raising: int  # the step that it takes at a low reading: 1 or -1
    reactive: ReactiveSensor | None = None  # it follows this while the first reading is inside its band
    delay_s: tuple[float, float] = (0.0, 0.0)  # before it answers a high reading, and a low one


@dataclass(frozen=True, eq=False)
class Circuit:
    """The supplied part of a network. Buses, branches and shapes are found by their names, in lower case."""

    base_kv: np.ndarray  # [node]
    buses: Mapping[str, Bus]
    branches: Mapping[str, Branch]
    injections: tuple[Injection, ...]
    sources: tuple[Source, ...]
    regulators: tuple[Regulator, ...] = ()
    shapes: Mapping[str, Shape] = field(default_factory=dict)
    notes: tuple[str, ...] = ()  # a sentence for each kind of thing that is not modelled, with their names

    def base_kv_of(self, nodes: np.ndarray) -> np.ndarray:
        """The base voltages of some nodes, and 0 for the earth."""
        return np.where(nodes == EARTH, 0.0, self.base_kv[nodes])

    @cached_property
    def conductor_nodes(self) -> np.ndarray:
        """The node of each conductor of all branches, one branch after the other."""
        return np.concatenate([np.zeros(0, dtype=int), *(branch.nodes for branch in self.branches.values())])

    @cached_property
    def first_conductor(self) -> dict[str, int]:
        """Where each branch starts among all conductors."""
        starts = np.cumsum([0, *(len(branch.nodes) for branch in self.branches.values())])
        return dict(zip(self.branches, starts[:-1].tolist(), strict=True))

    @cached_property
    def current_ka(self) -> csr_array:
        """`[conductor, node]`: times the voltages in pu, the currents into the branches in kA."""
        sizes = np.array([len(branch.nodes) for branch in self.branches.values()], dtype=int)
        row_size, row_first = np.repeat(sizes, sizes), np.repeat(np.cumsum(sizes) - sizes, sizes)
        row = np.repeat(np.arange(sizes.sum()), row_size)
        place_in_row = np.arange(len(row)) - (np.cumsum(row_size) - row_size)[row]
        node = self.conductor_nodes[row_first[row] + place_in_row]
        siemens = np.concatenate([np.zeros(0), *(branch.admittance_s.ravel() for branch in self.branches.values())])
        kept = (node != EARTH) & (siemens != 0)
        entries = (siemens * self.base_kv[node])[kept], (row[kept], node[kept])
        return csr_array(coo_array(entries, shape=(sizes.sum(), len(self.base_kv)), dtype=complex))

    @cached_property
    def admittance_pu(self) -> csr_array:
        """`[node, node]`, of the branches alone."""
        conductors = np.flatnonzero(self.conductor_nodes != EARTH)
        nodes = self.conductor_nodes[conductors]
        into_node = coo_array((self.base_kv[nodes], (nodes, conductors)), shape=self.current_ka.shape[::-1])
        return csr_array(into_node @ self.current_ka)

    @cached_property
    def conductor_of_node(self) -> dict[int, tuple[Bus, int]]:
        """Each node's first bus, and its number there. The inner nodes of open switches have none."""
        found: dict[int, tuple[Bus, int]] = {}
        for bus in self.buses.values():
            for conductor, node in bus.nodes.items():
                found.setdefault(node, (bus, conductor))
        return found

    def phase_label(self, node: int) -> str:
        """Such as "phase 2" or "neutral"."""
        if node not in self.conductor_of_node:
            return "open end"
        bus, conductor = self.conductor_of_node[node]
        if node == bus.neutral:
            return "neutral"
        return f"phase {conductor}" if conductor in bus.phases else f"conductor {conductor}"
