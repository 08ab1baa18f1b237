"""A pandapower network as a `ThreePhaseNetwork`. It is replayed in `runpp_3ph`."""

import copy
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from networks.model import pandapower_errors
from networks.ports import EARTH
from networks.relay_settings import relay_settings, remove_relays
from networks.tables import numbers
from networks.three_phase.circuit import Circuit
from networks.three_phase.from_pandapower import INJECTION_TABLES, circuit_from_pandapower
from networks.three_phase.gauges import POSITIVE_SEQUENCE
from networks.three_phase.network import OperatingPoints, Replayed
from networks.three_phase.new_loads import NewLoad, net_with_loads
from networks.three_phase.pandapower_faults import mended_copy
from networks.three_phase.sites import bus_of_site, ports_of_site
from networks.upgrade import index_of, reinforce_all

_ZERO_SEQUENCE_OF = {
    "line": {"r_ohm_per_km": "r0_ohm_per_km", "x_ohm_per_km": "x0_ohm_per_km", "c_nf_per_km": "c0_nf_per_km"},
    "trafo": {"vk_percent": "vk0_percent", "vkr_percent": "vkr0_percent"},
}
_ENDS = {"line": ("from", "to"), "trafo": ("hv", "lv")}
_MOST_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class PandapowerNetwork:
    circuit: Circuit
    net: Any
    suffix: str = ".json"

    @classmethod
    def of(cls, net: Any) -> "PandapowerNetwork":
        """It keeps a copy of the network."""
        return cls(circuit_from_pandapower(net), copy.deepcopy(net))

    def branch_name(self, table: str, wanted: int | str) -> str:
        return f"{table}.{index_of(self.net, table, wanted)}"

    def reinforced(self, upgrades: Sequence[Mapping[str, Any]]) -> "PandapowerNetwork":
        """A new type brings its own zero-sequence data. If it has none, their ratios to the positive sequence stay."""
        net = copy.deepcopy(self.net)
        reinforce_all(net, upgrades)
        for table, columns in _ZERO_SEQUENCE_OF.items():
            for positive, zero in columns.items():
                old, new = numbers(self.net[table], positive), numbers(net[table], positive)
                for row in np.flatnonzero(old != new):
                    index = net[table].index[row]
                    of_type = net.std_types[table].get(net[table].loc[index, "std_type"], {})
                    ratio = net[table].loc[index, zero] / old[row] if old[row] else 1
                    is_of_type = of_type.get(positive) == new[row] and zero in of_type
                    net[table].loc[index, zero] = of_type[zero] if is_of_type else ratio * new[row]
        return PandapowerNetwork(circuit_from_pandapower(net), net)

    def with_loads(self, loads: Sequence[NewLoad]) -> "tuple[PandapowerNetwork, list[str]]":
        net, names = net_with_loads(self.net, self.circuit, loads)
        return PandapowerNetwork(circuit_from_pandapower(net), net), names

    def replay(self, points: OperatingPoints) -> Replayed:
        import pandapower

        found = Replayed.blank(self.circuit, len(points.injection_mva))
        for interval in range(len(points.injection_mva)):
            with pandapower_errors("runpp_3ph fails on it", "Check it with pandapower.runpp_3ph."):
                net = self._net_in(points, interval)
                try:
                    pandapower.runpp_3ph(net, numba=False, max_iteration=_MOST_ITERATIONS)
                except pandapower.LoadflowNotConverged:
                    continue
            if net.res_bus_3ph["vm_a_pu"].isna().all():  # `runpp_3ph` takes a flow that ends in NaN as converged
                continue
            self._read_results(net, found, interval)
            found.is_resting[interval] = self._is_resting(found, points, interval)
        return found

    def text(self) -> str:
        import pandapower

        return str(pandapower.to_json(self.net))

    def interval_text(self, points: OperatingPoints, interval: int) -> str:
        import pandapower

        return str(pandapower.to_json(self._net_in(points, interval)))

    def _net_in(self, points: OperatingPoints, interval: int) -> Any:
        """All power becomes asymmetric loads, because `runpp_3ph` passes over storage and over unknown types."""
        circuit, net = self.circuit, mended_copy(self.net)
        net.user_pf_options = {}
        remove_relays(net)
        for table in INJECTION_TABLES:
            net[table] = net[table].iloc[:0]
        for regulator, position in zip(circuit.regulators, points.positions(circuit, interval), strict=True):
            net.trafo.loc[circuit.branches[regulator.branch].index, "tap_pos"] = regulator.setting[position]

        feeds = [(injection.bus, injection.ports) for injection in circuit.injections]
        feeds += [(bus_of_site(circuit, site).name, ports_of_site(circuit, site)) for site in points.sites]
        powers_mva = [*points.injection_mva[interval], *(() if points.site_mva is None else points.site_mva[interval])]
        drawn_mva: dict[tuple[str, str], np.ndarray] = defaultdict(lambda: np.zeros(3, dtype=complex))
        for (bus, ports), power_mva in zip(feeds, powers_mva, strict=True):
            for node, other in ports:
                first = node if other == EARTH or (other - node) % 3 == 1 else other  # delta a is from a to b
                drawn_mva[bus, "wye" if other == EARTH else "delta"][first % 3] -= power_mva / len(ports)

        by_phase = np.reshape(list(drawn_mva.values()), (-1, 3)).T
        columns: dict[str, Any] = {"bus": [int(bus) for bus, _ in drawn_mva], "type": [kind for _, kind in drawn_mva]}
        for phase, power_mva in zip("abc", by_phase, strict=True):
            columns |= {f"p_{phase}_mw": power_mva.real, f"q_{phase}_mvar": power_mva.imag}
        net.asymmetric_load = pd.DataFrame(columns).assign(name="", sn_mva=np.nan, scaling=1.0, in_service=True)
        return net

    def _read_results(self, net: Any, found: Replayed, interval: int) -> None:
        circuit = self.circuit
        buses = net.res_bus_3ph.loc[[int(name) for name in circuit.buses]]
        for conductor, phase in enumerate("abc", start=1):
            nodes = [bus.nodes[conductor] for bus in circuit.buses.values()]
            angle = np.radians(buses[f"va_{phase}_degree"].to_numpy())
            found.voltage_pu[interval, nodes] = buses[f"vm_{phase}_pu"].to_numpy() * np.exp(1j * angle)
        for table, ends in _ENDS.items():
            branches = [branch for branch in circuit.branches.values() if branch.table == table]
            if branches:
                columns = [f"i_{phase}_{end}_ka" for end in ends for phase in "abc"]
                current_ka = net[f"res_{table}_3ph"].loc[[branch.index for branch in branches], columns].to_numpy()
                first = np.array([circuit.first_conductor[branch.name] for branch in branches])
                found.current_ka[interval, first[:, None] + np.arange(len(columns))] = current_ka

        # pandapower's import leaves out what is drawn at the external grid's own bus.
        terminals = np.concatenate([source.nodes for source in circuit.sources])
        at_source = [circuit.buses[str(bus)].nodes[1] in terminals for bus in net.asymmetric_load["bus"]]
        active = ["p_a_mw", "p_b_mw", "p_c_mw"]
        at_source_mw = net.asymmetric_load.loc[at_source, active].to_numpy().sum()
        found.import_mw[interval] = np.nansum(net.res_ext_grid_3ph[active].to_numpy()) + at_source_mw

    def _is_resting(self, found: Replayed, points: OperatingPoints, interval: int) -> list[bool]:
        """pandapower has no controllers for three phases, so the band is checked on its voltages."""
        settings = {f"{setting.table}.{setting.element}": setting for setting in relay_settings(self.net)}
        resting = []
        for regulator, position in zip(self.circuit.regulators, points.positions(self.circuit, interval), strict=True):
            setting = settings[regulator.name]
            nodes = list(self.circuit.buses[str(setting.bus)].nodes.values())
            vm_pu = abs(POSITIVE_SEQUENCE @ found.voltage_pu[interval, nodes])
            is_low = vm_pu < setting.vm_lower_pu - points.rest_tolerance_pu
            is_high = vm_pu > setting.vm_upper_pu + points.rest_tolerance_pu
            step = regulator.raising * (int(is_low) - int(is_high))
            resting.append(step == 0 or not 0 <= position + step < len(regulator.setting))
        return resting
