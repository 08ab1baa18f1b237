"""The remedies worth a trial for one need, kind by kind. Each offer changes the network."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from networks.errors import NetworkError
from networks.linear import FULL_STRAIN_PU
from networks.relay_settings import RelaySetting, raising_step, relay_settings
from networks.supply import Branch, SupplyTree
from networks.tables import in_service, numbers
from networks.taps import tap_range, tap_step_pu
from planner.kinds.siting.proposals.catalogue import Catalogue, Item
from planner.kinds.siting.proposals.needs import Need
from planner.kinds.siting.proposals.trials import Change, Trial

_MOST_SITES = 4  # of one kind, along the way to a need
_MOST_TAP_STEPS_TRIED = 4
_MOST_TIES = 3
_BAND_IN_STEPS = 1.6  # the usual width of a relay's band
_BAND_SHIFTS_PU = (0.01, 0.02, 0.03, 0.05)
_BAND_MARGIN_PU = 0.005  # between a new relay's band and the limits of its bus


class Offer(NamedTuple):
    """One remedy at one place."""

    kind: str
    keys: Change  # of its table in an upgrade
    name: str
    item: Item
    actions: list[tuple[Branch, str]]  # each element, and what is done to it
    pieces: int = 1

    @property
    def cost(self) -> float:
        """The investment."""
        return self.pieces * self.item.price


class Offers:
    """Makes the offers for today's network."""

    def __init__(self, today: Trial, tree: SupplyTree, catalogue: Catalogue) -> None:
        self._today = today
        self._net = today.feeder.net
        self._tree = tree
        self._catalogue = catalogue
        self._relays = {each.element: each for each in relay_settings(self._net) if each.table == "trafo"}
        self.by_kind: dict[str, Callable[[Need], Iterator[Offer]]] = {
            "tap_setting": self._tap_settings,
            "open_point": self._open_points,
            "capacitor": self._capacitors,
            "tap_changer": self._tap_changers,
            "regulator": self._regulators,
        }

    def _tap_settings(self, need: Need) -> Iterator[Offer]:
        for trafos in self._stations(need):
            for item in self._suiting("tap_setting", self._net.trafo.at[trafos[0], "lv_bus"])[:1]:
                for keys, action in self._settings(trafos[0], need):
                    actions = [(("trafo", trafo), action) for trafo in trafos]
                    yield Offer("tap_setting", {"trafos": trafos, **keys}, f"taps of trafo {trafos[0]}", item, actions)

    def _settings(self, trafo: int, need: Need) -> Iterator[tuple[Change, str]]:
        """Bands or positions that move the voltage the way that is needed, by a little up to all of its excess."""
        if relay := self._relays.get(trafo):
            for shift_pu in need.voltage_direction * np.array(_BAND_SHIFTS_PU):
                band = _band(relay.vm_lower_pu + shift_pu, relay.vm_upper_pu + shift_pu)
                if relay.bus == self._net.trafo.at[trafo, "lv_bus"]:
                    yield band, f"set the relay to {_band_text(band)}"
            return
        try:
            lowest, highest = tap_range(self._net, "trafo", trafo)
        except NetworkError:
            return
        row = self._net.trafo.loc[[trafo]]
        saved = numbers(row, "tap_pos")[0]
        saved = int(np.nan_to_num(numbers(row, "tap_neutral")[0]) if np.isnan(saved) else saved)
        own_bus = int(row["lv_bus"].iloc[0])
        raising = raising_step(self._net, RelaySetting("trafo", trafo, 0.0, np.inf, own_bus))
        enough = int(np.ceil(FULL_STRAIN_PU * need.excess.max() / tap_step_pu(self._net, "trafo", trafo)))
        for steps in np.unique(np.linspace(1, enough + 1, _MOST_TAP_STEPS_TRIED).round().astype(int)).tolist():
            position = int(np.clip(saved + need.voltage_direction * raising * steps, lowest, highest))
            if position != saved:
                yield {"tap_pos": position}, f"move the taps from position {saved} to {position}"

    def _tap_changers(self, need: Need) -> Iterator[Offer]:
        for trafos in (each for each in self._stations(need) if each[0] not in self._relays):
            bus, rating_mva = self._net.trafo.at[trafos[0], "lv_bus"], self._net.trafo.loc[trafos, "sn_mva"].max()
            for item in [item for item in self._suiting("tap_changer", bus) if item.data["sn_mva"] >= rating_mva][:1]:
                for taps in self._new_taps(item, bus, need):
                    action = f"fit an on-load tap changer that holds {_band_text(taps)}"
                    actions = [(("trafo", trafo), action) for trafo in trafos]
                    name = f"tap changer at trafo {trafos[0]}"
                    yield Offer("tap_changer", {"trafos": trafos, **taps}, name, item, actions, len(trafos))

    def _regulators(self, need: Need) -> Iterator[Offer]:
        """Of the smallest size that passes the line's flow."""
        for branch in _spread(self._feeder_lines(need)) if need.voltage_direction else ():
            supply_bus, bus = self._tree.ends(self._net, branch)
            flow_mva = self._flow_mva(branch)
            for item in [item for item in self._suiting("regulator", bus) if item.data["sn_mva"] >= flow_mva][:1]:
                for taps in self._new_taps(item, bus, need):
                    keys = {"line": branch[1], "sn_mva": item.data["sn_mva"], **taps}
                    action = f"fit a regulator at bus {supply_bus} that holds {_band_text(taps)}"
                    yield Offer("regulator", keys, f"regulator in line {branch[1]}", item, [(branch, action)])

    def _capacitors(self, need: Need) -> Iterator[Offer]:
        for item in self._suiting("capacitor", need.bus)[:_MOST_SITES] if need.voltage_direction >= 0 else ():
            keys, action = {"bus": need.bus, **item.data}, f"fit a capacitor of {item.data['q_mvar']:g} Mvar"
            yield Offer("capacitor", keys, f"capacitor at bus {need.bus}", item, [(("bus", need.bus), action)])

    def _open_points(self, need: Need) -> Iterator[Offer]:
        """Close a tie, and open a switch on the need's side of the loop that this makes. The network stays radial."""
        switches = self._net.switch[self._net.switch["et"] == "l"]
        is_closed = switches["closed"].to_numpy(bool)
        switch_of_line = dict(zip(switches["element"][is_closed], switches.index[is_closed], strict=True))
        ties = []
        for line, open_switches in switches[~is_closed].groupby("element"):
            ends = self._tree.ends(self._net, ("line", line))
            if self._net.line.at[line, "in_service"] and all(bus in self._tree.depth for bus in ends):
                for near, far in (ends, ends[::-1]):
                    if near in need.buses and (loop := self._own_side(near, far, switch_of_line)):
                        ties.append((near, open_switches.index.tolist(), loop))
        ties.sort(key=lambda tie: -len(set(self._tree.path(tie[0])) & set(need.path)))
        for near, closing, loop in ties[:_MOST_TIES]:
            for item in self._suiting("open_point", near)[:1]:
                for _, line in _spread(loop):
                    opening = int(switch_of_line[line])
                    actions = [(("switch", opening), "open"), *((("switch", each), "close") for each in closing)]
                    keys = {"open": [opening], "close": closing}
                    yield Offer("open_point", keys, f"open point at switch {opening}", item, actions)

    def _own_side(self, near: int, far: int, switch_of_line: dict[int, int]) -> list[Branch]:
        """The lines with a switch that supply one end of a tie, and not the other."""
        shared = set(self._tree.path(far))
        own = [branch for branch in self._tree.path(near) if branch not in shared]
        return [(table, index) for table, index in own if table == "line" and index in switch_of_line]

    def _stations(self, need: Need) -> list[list[int]]:
        """The transformers on the way to a voltage need, the nearest first. Those in parallel act together."""
        if not need.voltage_direction:
            return []
        trafos = self._net.trafo[in_service(self._net.trafo)]
        node_of_bus = self._today.feeder.grid.node_of_bus
        is_open = (self._net.switch["et"] == "t") & ~self._net.switch["closed"].astype(bool)
        trafos = trafos[~trafos.index.isin(self._net.switch["element"][is_open])]
        lv_node = trafos["lv_bus"].map(node_of_bus)
        on_path = [index for table, index in reversed(need.path) if table == "trafo"]
        return [trafos.index[lv_node == lv_node[index]].tolist() for index in on_path[:2]]

    def _feeder_lines(self, need: Need) -> list[Branch]:
        """The lines from the last transformer to the need."""
        last_trafo = max((number for number, (table, _) in enumerate(need.path) if table == "trafo"), default=-1)
        return need.path[last_trafo + 1 :]

    def _new_taps(self, item: Item, bus: int, need: Need) -> list[Change]:
        """A band in the middle of a bus's limits, and one at the edge that the need calls for."""
        grid = self._today.feeder.grid
        lowest_pu, highest_pu = grid.min_vm_pu[grid.node_of_bus[bus]], grid.max_vm_pu[grid.node_of_bus[bus]]
        half_width_pu = _BAND_IN_STEPS * item.data["step_percent"] / 200
        room_pu = (highest_pu - lowest_pu) / 2 - half_width_pu - _BAND_MARGIN_PU
        if not 0 <= room_pu < 1:
            return []
        taps = {"steps": int(item.data["steps"]), "step_percent": item.data["step_percent"]}
        middles_pu = (lowest_pu + highest_pu) / 2 + need.voltage_direction * room_pu * np.array([0, 0.5, 1])
        return [_band(middle_pu - half_width_pu, middle_pu + half_width_pu) | taps for middle_pu in middles_pu]

    def _flow_mva(self, branch: Branch) -> float:
        """The most that a line carries today, from the voltages at its ends."""
        strain, line = self._today.intact, self._net.line.loc[branch[1]]
        grid_nodes = np.array([strain.grid.node_of_bus[bus] for bus in (line["from_bus"], line["to_bus"])])
        start_pu, end_pu = strain.voltage_pu[:, strain.section.local(grid_nodes)].T
        impedance_ohm = complex(line["r_ohm_per_km"], line["x_ohm_per_km"]) * line["length_km"] / line["parallel"]
        current_pu = (start_pu - end_pu) / impedance_ohm * self._net.bus.at[line["from_bus"], "vn_kv"] ** 2
        return float(np.abs(start_pu * current_pu).max())

    def _suiting(self, kind: str, bus: int) -> list[Item]:
        return self._catalogue.suiting(kind, self._net.bus.at[bus, "vn_kv"])


def _spread(branches: list[Branch]) -> list[Branch]:
    """A few, evenly from the first to the last."""
    positions = np.linspace(0, len(branches) - 1, min(len(branches), _MOST_SITES)).round().astype(int)
    return [branches[position] for position in positions]


def _band(lower_pu: float, upper_pu: float) -> dict[str, Any]:
    return {"vm_lower_pu": round(float(lower_pu), 4), "vm_upper_pu": round(float(upper_pu), 4)}


def _band_text(keys: Change) -> str:
    return f"{keys['vm_lower_pu']:g} to {keys['vm_upper_pu']:g} pu"
