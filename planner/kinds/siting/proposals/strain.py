"""How one topology fares without storage at some moments: its voltages, and the excess over each of its limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from networks.grid import Grid
from networks.linear import FULL_STRAIN_PU, Impedance
from networks.sections import LimitKind, Section
from networks.supply import Branch
from solvers.common.status import Status
from solvers.opf.engine import solve_intervals
from solvers.opf.problem.limits import LIMIT_TOLERANCE
from solvers.opf.problem.problems import Devices, Problems
from solvers.opf.relay_flows import flow_at_rest, state_at


class Limit(NamedTuple):
    """A limit by its element, which names it in every network state."""

    kind: LimitKind
    table: str
    row: int
    outage: Branch | None = None  # the circuit that has failed

    @property
    def is_voltage(self) -> bool:
        """Whether it is a bus's, and not a branch's."""
        return self.table == "bus"


class Plants(NamedTuple):
    """The plants at some moments in which they have the same ratings."""

    moments: np.ndarray  # positions among all moments
    devices: Devices
    p_mw: np.ndarray  # [moment, plant]


class Demand(NamedTuple):
    """What a section has to carry at some moments."""

    fixed_mva: np.ndarray  # [moment, port]: without the plants; generation is positive
    plants: Sequence[Plants]
    rating_factor: np.ndarray | None  # [moment, group]
    may_curtail: bool = False  # whether the plants that have a price for it are curtailed to keep the limits


@dataclass(frozen=True, eq=False)
class Strain:
    """The state of a section at some moments, with its relays at rest and its plants' reactive power at its best."""

    grid: Grid
    section: Section
    voltage_pu: np.ndarray  # [moment, node], complex; to first order where there is no power flow
    position: np.ndarray  # [moment, relay]
    excess: np.ndarray  # [moment, limit]: negative where the limit holds
    rests: np.ndarray  # [moment]: false where there is no power flow, or a relay hunts
    fed_mva: np.ndarray  # [moment, port]: with the plants' set-points
    outage: Branch | None = None

    @cached_property
    def limits(self) -> list[Limit]:
        """Each row of the section's limits. The two ends of a branch have the same name."""
        ends, rows = self.grid.ends, self.section.limits
        first_bus = {node: bus for bus, node in reversed(list(self.grid.node_of_bus.items()))}
        return [
            Limit(LimitKind(kind), ends.table[source], int(ends.index[source]), self.outage)
            if is_flow
            else Limit(LimitKind(kind), "bus", first_bus[source], self.outage)
            for kind, source, is_flow in zip(rows.kind.tolist(), rows.source.tolist(), rows.is_flow, strict=True)
        ]

    @cached_property
    def violations(self) -> dict[Limit, np.ndarray]:
        """The excess, `[moment]`, of each limit that is ever broken; 0 where it holds.

        A flow counts in shares of its rating and a voltage in tenths of a per unit, so that they can be added.
        """
        excess = np.where(self.excess > LIMIT_TOLERANCE, self.excess, 0)
        found: dict[Limit, np.ndarray] = {}
        for row in np.flatnonzero(excess.any(axis=0)):
            limit = self.limits[row]
            found[limit] = np.maximum(found.get(limit, 0), excess[:, row] / (FULL_STRAIN_PU if limit.is_voltage else 1))
        return found

    @cached_property
    def needed_rating(self) -> dict[Branch, float]:
        """For each rated branch, the least multiple of its rating that would carry its flow at every moment."""
        rows, needed = self.section.limits, dict[Branch, float]()
        multiple = 1 + self.excess.max(axis=0) / rows.bound
        for row in np.flatnonzero(rows.is_flow):
            branch = self.limits[row].table, self.limits[row].row
            needed[branch] = max(float(multiple[row]), needed.get(branch, 0.0))
        return needed

    def impedance_rows(self, nodes: np.ndarray) -> np.ndarray:
        """`[given node, node]`: the rise of each given node's voltage for a current that is fed in at each node."""
        fed_in = np.zeros((len(self.grid.node_label), len(nodes)))
        fed_in[self.section.nodes[nodes], np.arange(len(nodes))] = 1
        return Impedance(self.grid).times(fed_in, transposed=True)[self.section.nodes].T


def strain_of(
    grid: Grid,
    section: Section,
    demand: Demand,
    outage: Branch | None = None,
    supported_above: float = LIMIT_TOLERANCE,
) -> Strain:
    """Power flows with the plants at unity power factor, and OPFs where the excess is then over `supported_above`."""
    fed_mva = demand.fixed_mva.copy()
    for moments, devices, p_mw in demand.plants:
        own_mva = fed_mva[moments]
        section.feed(own_mva, devices.node, p_mw)
        fed_mva[moments] = own_mva
    voltage_pu, position, rests = flow_at_rest(section, fed_mva)
    has_collapsed = np.isnan(voltage_pu[:, 0])
    if has_collapsed.any():
        voltage_pu[has_collapsed] = _first_order_voltage_pu(grid, section, fed_mva[has_collapsed])
    excess = section.limits.excess(section.limits.values(voltage_pu, position, demand.rating_factor))
    strain = Strain(grid, section, voltage_pu, position, excess, rests, fed_mva, outage)
    wants_support = (excess > supported_above).any(axis=1) & ~has_collapsed
    for moments, devices, p_mw in demand.plants:
        chosen = wants_support[moments]
        controlled = replace(devices, curtailable=devices.curtailable & demand.may_curtail)
        if (controlled.reactive | controlled.curtailable).any() and chosen.any():
            _support(strain, demand, Plants(moments[chosen], controlled, p_mw[chosen]))
    return strain


def _support(strain: Strain, demand: Demand, plants: Plants) -> None:
    """Put in the states in which these plants' set-points keep the limits, or else break them least."""
    moments, devices, p_mw = plants
    problems = Problems(
        section=strain.section,
        devices=devices,
        injection_mva=demand.fixed_mva[moments, None],
        p_mw=p_mw[:, None],
        price=np.ones((len(moments), 1)),
        curtailment_price=np.zeros(p_mw[:, None].shape),
        rating_factor=None if demand.rating_factor is None else demand.rating_factor[moments, None],
    )
    solution = solve_intervals(problems, "batch")
    voltage_pu, values = state_at(problems, solution)
    excess = strain.section.limits.excess(values[:, 0])
    is_feasible = solution.status == Status.OPTIMAL
    excess[is_feasible] = np.minimum(excess[is_feasible], 0)
    is_solved = np.isfinite(excess).all(axis=1)
    strain.voltage_pu[moments[is_solved]] = voltage_pu[is_solved, 0]
    strain.position[moments[is_solved]] = solution.position[is_solved, 0]
    strain.excess[moments[is_solved]] = excess[is_solved]
    strain.fed_mva[moments[is_solved]] = problems.fed_mva(solution)[is_solved, 0]


def _first_order_voltage_pu(grid: Grid, section: Section, fed_mva: np.ndarray) -> np.ndarray:
    """`V0 + Z conj(S / V0)`, `[moment, node]`. It shows where to reinforce a network that has no power flow."""
    no_load_pu = section.no_load_voltage_pu
    current_pu = np.zeros((len(grid.node_label), len(fed_mva)), dtype=complex)
    current_pu[section.nodes] = section.incidence.T @ np.conj(fed_mva / (section.incidence @ no_load_pu)).T
    rise_pu = Impedance(grid).times(current_pu)[section.nodes].T
    # A drop of more than the whole voltage would read as a high voltage again.
    return no_load_pu + rise_pu / max(1.0, 2 * np.abs(rise_pu).max())
