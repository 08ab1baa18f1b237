"""What an upgrade does to a pandapower network: wires, or one of the remedies that change the network itself.

An upgrade is given as its table in a study. Each kind of remedy is a class whose fields are the keys of its own table.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from networks.errors import NetworkError
from networks.labels import labels
from networks.relay_settings import has_relay, set_relay
from networks.supply import SupplyTree, end_buses
from networks.tables import SWITCHED_TABLES, numbers
from networks.taps import enable_tap_changer, tap_range, tap_step_pu
from networks.upgrade import branches_of, index_of, reinforce_all

Part = tuple[str, int]  # a pandapower table and an index in it
Elements = Sequence[int | str]  # by index or name

_WORKS_KEYS = ("lines", "trafos", "add_parallel", "std_type", "parameters", "sn_mva", "max_i_ka")
# A regulator transforms only a tenth of the power that it passes, so its impedance is small.
_REGULATOR_VK_PERCENT, _REGULATOR_VKR_PERCENT = 0.5, 0.1


class Remedy(ABC):
    """A change to a network that lays no wires."""

    @abstractmethod
    def parts(self, net: Any) -> list[Part]:
        """The elements that it changes, or stands at."""

    @abstractmethod
    def make(self, net: Any) -> None:
        """Change the network in place."""

    def buses(self, net: Any) -> list[int]:
        """The buses of its parts."""
        return [bus for part in self.parts(net) for bus in _buses_of(net, part)]


@dataclass(frozen=True)
class TapSetting(Remedy):
    """A fixed tap position, or a band for the relay of taps that exist."""

    trafos: Elements
    tap_pos: int | None = None
    vm_lower_pu: float | None = None
    vm_upper_pu: float | None = None

    def parts(self, net: Any) -> list[Part]:
        return sorted(branches_of(net, (), self.trafos))

    def make(self, net: Any) -> None:
        indices = [index for _, index in self.parts(net)]
        if self.vm_lower_pu and self.vm_upper_pu:
            _set_band(net, indices, self.vm_lower_pu, self.vm_upper_pu)
            return
        for index, label in zip(indices, labels(net, "trafo", indices), strict=True):
            lowest, highest = tap_range(net, "trafo", index)
            if self.tap_pos not in range(lowest, highest + 1):
                raise NetworkError(f"{label} has no tap_pos {self.tap_pos}. Give one from {lowest} to {highest}.")
            if index in net.trafo.index[has_relay(net, "trafo")]:
                raise NetworkError(f"a relay moves the taps of {label}. Give it a new vm_lower_pu and vm_upper_pu.")
            enable_tap_changer(net, "trafo", index)
        if (numbers(net.trafo.loc[indices], "tap_pos") == self.tap_pos).all():
            raise NetworkError(f"tap_pos is {self.tap_pos} already. Give another position, or remove the upgrade.")
        _set(net.trafo, indices, tap_pos=self.tap_pos)


@dataclass(frozen=True)
class _NewTaps(Remedy):
    """Taps that move under load, and the band of their relay."""

    vm_lower_pu: float
    vm_upper_pu: float
    steps: int
    step_percent: float

    def _fit(self, net: Any, indices: list[int]) -> None:
        """They take the place of any taps that these transformers had."""
        positions = {"tap_pos": 0, "tap_neutral": 0, "tap_min": -self.steps, "tap_max": self.steps}
        _set(net.trafo, indices, **positions, tap_step_percent=self.step_percent, tap_step_degree=0)
        _set(net.trafo, indices, tap_side="hv", tap_changer_type="Ratio")
        if "tap_dependency_table" in net.trafo:
            net.trafo.loc[indices, "tap_dependency_table"] = False
        _set_band(net, indices, self.vm_lower_pu, self.vm_upper_pu)


@dataclass(frozen=True)
class TapChanger(_NewTaps):
    """An on-load tap changer for transformers that exist."""

    trafos: Elements

    def parts(self, net: Any) -> list[Part]:
        return sorted(branches_of(net, (), self.trafos))

    def make(self, net: Any) -> None:
        self._fit(net, [index for _, index in self.parts(net)])


@dataclass(frozen=True)
class Regulator(_NewTaps):
    """A transformer of ratio 1 between a line's supply bus and a new bus, at which the line then starts."""

    line: int | str
    sn_mva: float
    # The new elements are numbered on from these by the line's place in its table, and so alike in every state.
    last_bus: int
    last_trafo: int

    def parts(self, net: Any) -> list[Part]:
        return [("line", index_of(net, "line", self.line))]

    def make(self, net: Any) -> None:
        import pandapower

        (branch,) = self.parts(net)
        _, line = branch
        supply_bus, _ = SupplyTree(net).ends(net, branch)
        name, offset = f"regulator in line {line}", 1 + net.line.index.get_loc(line)
        rated_kv = net.bus.at[supply_bus, "vn_kv"]
        bus = pandapower.create_bus(net, rated_kv, name=name, index=self.last_bus + offset)
        for column in {"min_vm_pu", "max_vm_pu", "geo"} & set(net.bus):
            net.bus.at[bus, column] = net.bus.at[supply_bus, column]
        net.line.at[line, "from_bus" if net.line.at[line, "from_bus"] == supply_bus else "to_bus"] = bus
        is_in_line = (net.switch["et"] == "l") & (net.switch["element"] == line)
        net.switch.loc[is_in_line & (net.switch["bus"] == supply_bus), "bus"] = bus
        trafo = pandapower.create_transformer_from_parameters(
            net,
            supply_bus,
            bus,
            sn_mva=self.sn_mva,
            vn_hv_kv=rated_kv,
            vn_lv_kv=rated_kv,
            vk_percent=_REGULATOR_VK_PERCENT,
            vkr_percent=_REGULATOR_VKR_PERCENT,
            pfe_kw=0,
            i0_percent=0,
            name=name,
            index=self.last_trafo + offset,
        )
        self._fit(net, [trafo])


@dataclass(frozen=True)
class Capacitor(Remedy):
    """A fixed shunt that gives `q_mvar` at the rated voltage."""

    bus: int | str
    q_mvar: float

    def parts(self, net: Any) -> list[Part]:
        return [("bus", index_of(net, "bus", self.bus))]

    def make(self, net: Any) -> None:
        import pandapower

        (bus,) = self.buses(net)
        pandapower.create_shunt(net, bus, q_mvar=-self.q_mvar, name=f"capacitor at bus {bus}")


@dataclass(frozen=True)
class OpenPoint(Remedy):
    """Switches to open and to close."""

    open: Elements = ()
    close: Elements = ()

    def parts(self, net: Any) -> list[Part]:
        return [("switch", index_of(net, "switch", switch)) for switch in (*self.open, *self.close)]

    def make(self, net: Any) -> None:
        closes = [False] * len(self.open) + [True] * len(self.close)
        for (_, switch), closed in zip(self.parts(net), closes, strict=True):
            (label,) = labels(net, "switch", [switch])
            if net.switch.at[switch, "closed"] == closed:
                raise NetworkError(f"{label} is {'closed' if closed else 'open'} already. Remove it from the list.")
            has_impedance = numbers(net.switch.loc[[switch]], "z_ohm")[0] > 0
            if not closed and net.switch.at[switch, "et"] == "b" and not has_impedance:
                raise NetworkError(
                    f"{label} makes one node of two buses, which an upgrade cannot part. "
                    "Give it a z_ohm in the network, such as 0.001, or open the switch of a line."
                )
            net.switch.at[switch, "closed"] = closed


def remedies_of(net: Any, upgrade: Mapping[str, Any]) -> list[Remedy]:
    """The remedies of an upgrade that change this network, which is as it is today."""
    kinds: dict[str, Any] = {
        "tap_setting": TapSetting,
        "tap_changer": TapChanger,
        "capacitor": Capacitor,
        "open_point": OpenPoint,
    }
    remedies = [kind(**upgrade[key]) for key, kind in kinds.items() if upgrade.get(key)]
    if regulator := upgrade.get("regulator"):
        last = {"last_bus": int(net.bus.index.max()), "last_trafo": int(max(net.trafo.index, default=-1))}
        remedies.append(Regulator(**regulator, **last))
    return remedies


def works_of(upgrade: Mapping[str, Any]) -> list[dict[str, Any]]:
    """An upgrade's changes to lines and transformers, as `networks.upgrade.reinforce_all` takes them."""
    tables = [each for each in (upgrade, *upgrade.get("works", ())) if each.get("lines") or each.get("trafos")]
    return [{key: table[key] for key in _WORKS_KEYS if table.get(key)} for table in tables]


def build(net: Any, upgrades: Sequence[Mapping[str, Any]]) -> None:
    """Put upgrades in place in today's network. Their order does not matter, if no two of them `clash`."""
    remedies = [remedy for upgrade in upgrades for remedy in remedies_of(net, upgrade)]
    reinforce_all(net, [works for upgrade in upgrades for works in works_of(upgrade)])
    # A regulator stands at the end from which its line is supplied today, so switches move last.
    for remedy in sorted(remedies, key=lambda each: isinstance(each, OpenPoint)):
        remedy.make(net)


def clash(net: Any, first: Mapping[str, Any], second: Mapping[str, Any]) -> bool:
    """Whether two upgrades cannot stand together.

    Two remedies cannot set the same taps or switch, or regulate the same line. Parallel circuits are alike in
    pandapower, so one upgrade cannot rate anew a branch that the other doubles.
    """

    def taken(upgrade: Mapping[str, Any]) -> set[Part]:
        return {part for remedy in remedies_of(net, upgrade) for part in remedy.parts(net) if part[0] != "bus"}

    def branches(works: Mapping[str, Any]) -> set[Part]:
        return branches_of(net, works.get("lines", ()), works.get("trafos", ()))

    return bool(taken(first) & taken(second)) or wires_clash(first, second, branches)


def wires_clash(
    first: Mapping[str, Any], second: Mapping[str, Any], branches: Callable[[Mapping[str, Any]], Iterable[Hashable]]
) -> bool:
    """Whether one upgrade rates anew a branch that the other doubles. `branches` gives those of one of their works."""

    def with_any(upgrade: Mapping[str, Any], *keys: str) -> set[Hashable]:
        return {branch for works in works_of(upgrade) if works.keys() & set(keys) for branch in branches(works)}

    return any(
        with_any(doubling, "add_parallel") & with_any(rating, "std_type", "sn_mva", "max_i_ka")
        for doubling, rating in ((first, second), (second, first))
    )


def _set_band(net: Any, trafos: list[int], lower_pu: float, upper_pu: float) -> None:
    for trafo, label in zip(trafos, labels(net, "trafo", trafos), strict=True):
        if upper_pu - lower_pu <= (step_pu := tap_step_pu(net, "trafo", trafo)):
            raise NetworkError(f"one step of {label}, {step_pu:g} pu, would jump over the band. Widen the band.")
        set_relay(net, "trafo", trafo, lower_pu, upper_pu)


def _set(frame: Any, rows: list[int], **values: object) -> None:
    """Set cells in columns that may be missing, or of a type that cannot hold the value."""
    for column, value in values.items():
        if isinstance(value, str):
            frame[column] = frame[column].astype(object) if column in frame else None
        else:
            frame[column] = numbers(frame, column)
        frame.loc[rows, column] = value


def _buses_of(net: Any, part: Part) -> list[int]:
    table, index = part
    if table == "bus":
        return [index]
    if table != "switch":
        return end_buses(net, part)
    bus, element, kind = net.switch.loc[index, ["bus", "element", "et"]]
    return [int(bus), *_buses_of(net, (SWITCHED_TABLES[kind], int(element)))]
