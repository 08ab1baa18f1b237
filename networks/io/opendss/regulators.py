"""The regulator controls and capacitor controls of a compiled circuit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from networks.errors import NetworkError
from networks.io.opendss.injections import Unmodelled
from networks.io.opendss.nodes import Nodes, label_of
from networks.io.opendss.session import Session, switching
from networks.io.opendss.syntax import Command, edit
from networks.ports import EARTH
from networks.relays import READING_MVAR
from networks.three_phase.circuit import Branch, ReactiveSensor, Regulator, Sensor

_CONTROLS_OFF = -1
_TAP_DIGITS = 12
_NOT_YET = np.zeros(0)


class Actuator(NamedTuple):
    """How OpenDSS is told a regulator's position, and its band."""

    element: str  # the transformer or capacitor
    winding: int  # 0 for a capacitor
    taps: np.ndarray  # [position]: the winding's ratio, or how many steps are on
    band: dict[str, tuple[float, float]]  # by the control's property: its value, and what widens it by 1 pu

    def commands(self, position: int) -> list[Command]:
        if self.winding:
            return [edit(self.element, wdg=self.winding, tap=self.taps[position])]
        states = [int(step < position) for step in range(len(self.taps) - 1)]
        # A capacitor control tells by the terminal whether its capacitor is on.
        return [edit(self.element, states=states), switching("close" if position else "open", self.element)]


class _NotModelledError(Exception):
    """Its text says which controls are meant."""


def read_regulators(
    session: Session, nodes: Nodes, branches: Mapping[str, Branch], unmodelled: Unmodelled
) -> tuple[tuple[Regulator, ...], dict[str, Actuator]]:
    """The controls that are modelled, and their actuators by name. It leaves taps and capacitors in other positions."""
    regulators: list[Regulator] = []
    actuators = {}
    for kind, read in (("regcontrol", _tap_regulator), ("capcontrol", _capacitor_regulator)):
        for name in session.each(kind):
            try:
                if session.circuit.Solution.ControlMode == _CONTROLS_OFF:
                    raise _NotModelledError("the script turns controls off")
                regulator, actuator = read(session, name, nodes, branches)
                _require_independence(regulator, regulators)
            except _NotModelledError as reason:
                unmodelled[f"They stay as the script leaves them, because {reason}"].append(label_of(name))
                continue
            session.activate(name)
            if kind == "regcontrol" and _has_further_modes(session):
                unmodelled["They regulate forwards only, and without their Vlimit"].append(label_of(name))
            regulators.append(replace(regulator, delay_s=_delays_s(session, kind, regulator)))
            actuators[name] = actuator
    return _with_admittances(session, regulators, actuators, branches), actuators


def _delays_s(session: Session, kind: str, regulator: Regulator) -> tuple[float, float]:
    """Those of the active control, at a high reading and at a low one."""
    if kind == "regcontrol":
        return session.number("delay"), session.number("delay")
    off_s, on_s = session.number("delayoff"), session.number("delay")
    return (off_s, on_s) if regulator.raising > 0 else (on_s, off_s)


def _has_further_modes(session: Session) -> bool:
    return "yes" in (session.value("reversible"), session.value("cogen")) or session.number("vlimit") > 0


def _require_independence(regulator: Regulator, earlier: list[Regulator]) -> None:
    watched = {regulator.branch, regulator.sensor.branch, regulator.reactive and regulator.reactive.branch}
    if any(other.branch in watched for other in earlier):
        raise _NotModelledError("another control moves the element that they move or measure")


def _branch(branches: Mapping[str, Branch], name: str) -> Branch:
    if name not in branches:
        raise _NotModelledError("their element is disabled, or is no branch")
    return branches[name]


def _phase(session: Session, name: str) -> int:
    """Counted from 0."""
    if not session.value(name).isdigit():
        raise _NotModelledError("they measure the highest, lowest or mean of several phases")
    return int(session.value(name)) - 1


def _voltage_sensor(nodes: Nodes, node: int, other: int, is_between_phases: bool) -> tuple[Sensor, float]:
    """A sensor that reads a voltage in pu, and the volts that are 1 pu."""
    base_kv = nodes.base_kv[max(node, other)] * (np.sqrt(3) if is_between_phases else 1)
    if not base_kv:
        raise _NotModelledError("the bus that they measure has no base voltage")
    return Sensor(np.array([node, other]), np.array([1, -1]) / base_kv), 1000 * base_kv


def _require_band(name: str, lower: float, upper: float) -> None:
    if not lower < upper:
        raise NetworkError(f"{label_of(name)}: its band is empty, so it would never rest. Correct its settings.")


def _tap_regulator(
    session: Session, name: str, nodes: Nodes, branches: Mapping[str, Branch]
) -> tuple[Regulator, Actuator]:
    """OpenDSS holds `|V / PTratio + (R + jX) I / CTprim|` in its band. I is the current into the measured winding."""
    branch = _branch(branches, f"transformer.{session.value('transformer')}")
    if session.number("ldc_z") or not session.number("maxtapchange"):
        raise _NotModelledError("they have an LDC_Z, or a MaxTapChange of 0")
    winding, tap_winding = round(session.number("winding")), round(session.number("tapwinding"))
    phase, remote_bus = _phase(session, "ptphase"), session.value("bus")
    pt_ratio = session.number("remoteptratio" if remote_bus else "ptratio")
    target_v, band_v = session.number("vreg"), session.number("band")
    compensator_ohm = complex(session.number("r"), session.number("x")) / session.number("ctprim")
    _require_band(name, 0, band_v)

    ends = branch.nodes.reshape(len(branch.buses), -1)
    session.activate(branch.name)
    other, is_delta = _other_conductor(session, winding, 0 if remote_bus else phase, ends.shape[1] - 1)
    if remote_bus:
        if is_delta and other != 1:
            raise _NotModelledError("OpenDSS cannot measure a remote bus for their delta winding")
        node, other_node = _remote_nodes(nodes, name, remote_bus, is_delta)
    else:
        node, other_node = ends[winding - 1, [phase, other]].tolist()
    sensor, base_v = _voltage_sensor(nodes, node, other_node, is_delta and other_node != EARTH)
    volts_per_pu = base_v / pt_ratio
    if compensator_ohm and not remote_bus:
        per_ka = np.zeros(ends.shape, dtype=complex)
        per_ka[winding - 1, phase] = 1000 * compensator_ohm / volts_per_pu
        sensor = sensor._replace(branch=branch.name, per_ka=per_ka.ravel())

    taps, setting, saved = _taps(session, branch.name, tap_winding)
    lower, upper = (target_v - band_v / 2) / volts_per_pu, (target_v + band_v / 2) / volts_per_pu
    raising = 1 if tap_winding == winding else -1
    regulator = Regulator(name, branch.label, branch.name, setting, saved, _NOT_YET, sensor, lower, upper, raising)
    return regulator, Actuator(branch.name, tap_winding, taps, {"band": (band_v, 2 * volts_per_pu)})


def _other_conductor(session: Session, winding: int, phase: int, phases: int) -> tuple[int, bool]:
    """Where a phase of a winding of the active transformer ends, and whether that winding is a delta."""
    is_delta = ["delta" in connection for connection in session.value("conns").split(",")]
    if phases == 1 or not is_delta[winding - 1]:
        return phases, is_delta[winding - 1]
    direction = 1
    if is_delta[0] != is_delta[1]:
        kv = session.numbers("kvs")
        high_side_is_delta = is_delta[0] if kv[0] >= kv[1] else is_delta[1]
        direction = 1 if high_side_is_delta == (session.value("leadlag") in ("lead", "euro")) else -1
    return (phase + direction) % phases, True


def _remote_nodes(nodes: Nodes, name: str, connection: str, is_delta: bool) -> list[int]:
    """OpenDSS measures the first conductor of "675.2": for a delta to the second, else to earth."""
    bus, *given = connection.split(".")
    try:
        first = int(given[0]) if given else 1
        return nodes.at(bus, [first, int(given[1]) if is_delta and len(given) > 1 else 0])
    except (KeyError, ValueError):
        raise NetworkError(f"{label_of(name)} measures at '{connection}', which is not there. Correct it.") from None


def _taps(session: Session, transformer: str, winding: int) -> tuple[np.ndarray, np.ndarray, int]:
    """The ratios that steps from the present one reach, their tap numbers, and the present position."""
    unit = session.circuit.Transformers
    unit.Name = transformer.partition(".")[2]
    unit.Wdg = winding
    if not (unit.NumTaps > 0 and 0 < unit.MinTap < unit.MaxTap and unit.MinTap <= unit.Tap <= unit.MaxTap):
        raise _NotModelledError("their transformer has no range of taps, or is outside it")
    step = (unit.MaxTap - unit.MinTap) / unit.NumTaps
    reached = np.round(unit.Tap + step * np.arange(-unit.NumTaps - 1, unit.NumTaps + 2), _TAP_DIGITS)
    taps = np.unique(np.clip(reached, unit.MinTap, unit.MaxTap))
    saved = int(np.abs(taps - unit.Tap).argmin())
    return taps, np.arange(len(taps)) - saved + round((unit.Tap - 1) / step), saved


def _capacitor_regulator(
    session: Session, name: str, nodes: Nodes, branches: Mapping[str, Branch]
) -> tuple[Regulator, Actuator]:
    branch = _branch(branches, f"capacitor.{session.value('capacitor')}")
    mode, has_override = session.value("type"), session.value("voltoverride") == "yes"
    if mode not in ("voltage", "kvar", "current") or (has_override and mode == "current"):
        raise _NotModelledError("they follow the time, the power factor, or a current with a voltage override")
    on, off, watched = session.number("onsetting"), session.number("offsetting"), session.value("element")
    end = round(session.number("terminal")) - 1
    _require_band(name, *((on, off) if mode == "voltage" else (off, on)))

    sensor = Sensor(np.zeros(0, dtype=int), np.zeros(0))
    lower, upper, reactive, band = 0.0, np.inf, None, {}
    if mode != "voltage":
        measured = _branch(branches, watched)
        if measured is branch:
            raise _NotModelledError("they measure their own capacitor")
        conductors = np.arange(len(measured.nodes)).reshape(len(measured.buses), -1)[end]
    if mode == "current":
        per_ka = np.zeros(len(measured.nodes))
        per_ka[conductors[_phase(session, "ctphase")]] = 1000 / session.number("ctratio") / on
        sensor, lower, upper = sensor._replace(branch=watched, per_ka=per_ka), off / on, 1.0
        band = {"onsetting": (on, on), "offsetting": (off, -on)}
    elif mode == "kvar":
        reactive = ReactiveSensor(watched, conductors, off / 1000, on / 1000)
        band = {"onsetting": (on, 1000 * READING_MVAR), "offsetting": (off, -1000 * READING_MVAR)}
    if mode == "voltage" or has_override:
        low, high = ("onsetting", "offsetting") if mode == "voltage" else ("vmin", "vmax")
        low_v, high_v = session.number(low), session.number(high)
        sensor, volts_per_pu = _capacitor_voltage_sensor(session, nodes, branch.name)
        lower, upper = low_v / volts_per_pu, high_v / volts_per_pu
        band |= {low: (low_v, -volts_per_pu), high: (high_v, volts_per_pu)}
    elif mode == "kvar":  # a voltage that has no band
        sensor, _ = _voltage_sensor(nodes, int(branch.nodes[0]), EARTH, is_between_phases=False)

    is_open = session.activate(branch.name).IsOpen(1, 0)
    states = session.numbers("states")
    steps, saved = np.arange(len(states) + 1), 0 if is_open else round(sum(states))
    raising = -1 if mode == "current" else 1
    regulator = Regulator(
        name, branch.label, branch.name, steps, saved, _NOT_YET, sensor, lower, upper, raising, reactive
    )
    return regulator, Actuator(branch.name, 0, steps, band)


def _capacitor_voltage_sensor(session: Session, nodes: Nodes, capacitor: str) -> tuple[Sensor, float]:
    """The sensor of the active capacitor control, and the volts behind its transformer that are 1 pu."""
    if session.value("vbus") and session.value("type") != "voltage":
        raise _NotModelledError("their voltage override is at another bus")
    phase, pt_ratio = _phase(session, "ptphase"), session.number("ptratio")
    end, watched = round(session.number("terminal")) - 1, session.activate(session.value("element"))
    if not watched.Enabled:
        raise _NotModelledError("their element is disabled, or is no branch")
    measured = nodes.of(watched)[end].tolist()
    phases = session.activate(capacitor).NumPhases
    is_delta = session.value("conn") == "delta"
    if is_delta and (phases == 1 or len(measured) < phases):
        raise _NotModelledError("they switch a delta capacitor, and have too few phases to measure between")
    other = measured[(phase + 1) % phases] if is_delta else EARTH
    sensor, base_v = _voltage_sensor(nodes, measured[phase], other, is_delta)
    return sensor, base_v / pt_ratio


def _with_admittances(
    session: Session, regulators: list[Regulator], actuators: Mapping[str, Actuator], branches: Mapping[str, Branch]
) -> tuple[Regulator, ...]:
    """Ask OpenDSS for each step of a capacitor, and for three taps of a transformer.

    A transformer's admittance is a parabola in the inverse of its ratio, so these give all the other taps.
    """
    asked = {}
    for name, actuator in actuators.items():
        last = len(actuator.taps) - 1
        asked[name] = sorted({0, last // 2, last}) if actuator.winding else list(range(last + 1))
    answers: dict[str, list[np.ndarray]] = {name: [] for name in asked}
    for turn in range(max(map(len, asked.values()), default=0)):
        due = [name for name in asked if turn < len(asked[name])]
        session.run(command for name in due for command in actuators[name].commands(asked[name][turn]))
        session.build()
        for name in due:
            answers[name].append(session.admittance_s(actuators[name].element))

    complete = []
    for regulator in regulators:
        actuator, admittance_s = actuators[regulator.name], np.array(answers[regulator.name])
        if actuator.winding:
            powers = np.vander(1 / actuator.taps - 1, len(admittance_s))
            admittance_s = np.tensordot(powers @ np.linalg.inv(powers[asked[regulator.name]]), admittance_s, axes=1)
        admittance_s[regulator.saved] = branches[regulator.branch].admittance_s
        complete.append(replace(regulator, admittance_s=admittance_s))
    return tuple(complete)
