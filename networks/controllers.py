"""A network's own pandapower controllers, read as data. None is ever built from a file, and none is run.

A reader leaves a list of plain dictionaries in the network, one for each controller in service: its attributes, and its
class's name under `KIND`. This file turns those into relay settings and curves.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from networks.errors import NetworkError, quoted_error
from networks.labels import listed_once
from networks.relay_settings import RelaySetting, relay_settings, remove_relays
from networks.tables import in_service, numbers
from networks.taps import tap_step_pu

CONTROLLER_DATA = "controller_data"  # the key in a net
KIND = "class"
_OWN_RELAY = "relay"  # the kind of a relay that was saved in the network's tables, as in a result's network.json
_DEEPEST_NESTING = 6
_PANDAPOWER_TOLERANCE_PU = 1e-3
_SCALED_CURVE_NOTE = (
    "A plant's `scaling` lowers only its output here, and its DERController's curve keeps the whole sn_mva. "
    "pandapower follows the curve at the unscaled output, and then scales the reactive power too."
)
_ATTRIBUTES = (
    *("element", "element_index", "side", "vm_lower_pu", "vm_upper_pu", "vm_set_pu", "tol"),
    *("tid", "trafotype", "trafotable", "u_lower", "u_upper", "u_set"),  # of pandapower 2
    *("shunt_index", "controlled_bus", "increment", "reset_at_init"),
    *("q_model", "pqv_area", "saturate_sn_mva", "qv_curve", "vm_points_pu", "q_points_pu"),
    *("cosphi_p_curve", "p_points_pu", "cosphi_points", "cosphi"),
)


class PlantCurve(NamedTuple):
    """The curve of one static generator, with the keys that a study would give it."""

    sgen: int
    key: str  # "q_by_voltage" or "cos_phi_by_power"
    points: dict[str, list[float]]


@dataclass
class FileControls:
    """What a network's controllers amount to."""

    relays: list[RelaySetting] = field(default_factory=list)
    curves: list[PlantCurve] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # where one is modelled otherwise than pandapower runs it
    unmodelled: list[str] = field(default_factory=list)  # a label for each that is left out


def controller_data(controllers: pd.DataFrame) -> list[dict[str, Any]]:
    """The controllers in service. The column `object` has them as objects, or in the form in which they were saved."""
    cells = controllers["object"] if "object" in controllers else [None] * len(controllers)
    data = []
    for index, cell, is_active in zip(controllers.index, cells, in_service(controllers), strict=True):
        if is_active:
            plain = _plain(_parsed(cell), _DEEPEST_NESTING)
            data.append({KIND: "unreadable"} | (plain if isinstance(plain, dict) else {}) | {"index": str(index)})
    return data


def set_aside_controllers(net: Any) -> None:
    """Turn a network's controller objects and relay settings into data, so that they act only if a study says so."""
    own_relays = [{KIND: _OWN_RELAY, "index": "", **setting._asdict()} for setting in relay_settings(net)]
    data = [*net.get(CONTROLLER_DATA, []), *controller_data(net.controller), *own_relays]
    net.controller = net.controller.iloc[:0]
    remove_relays(net)
    if data:
        net[CONTROLLER_DATA] = data


def file_controls(net: Any) -> FileControls:
    """The relays and curves of the network's controllers. One that is damaged is a `NetworkError`."""
    found = FileControls()
    for controller in net.get(CONTROLLER_DATA, []):
        label = f"controller {controller['index']} ({controller[KIND]})"
        try:
            is_modelled = controller[KIND] in _READERS and _READERS[controller[KIND]](net, controller, found)
        except NetworkError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, OverflowError) as error:
            problem = f"it lacks a setting or names an element that is not there ({quoted_error(error)})"
            raise NetworkError(f"{label}: {problem}. Correct it, or take it out of service.") from None
        if not is_modelled:
            found.unmodelled.append(label)
    found.notes = list(dict.fromkeys(found.notes))
    _refuse_two_for_one(found)
    return found


def _refuse_two_for_one(found: FileControls) -> None:
    found.relays = list(dict.fromkeys(found.relays))
    elements = [f"{relay.table} {relay.element}" for relay in found.relays]
    elements += [f"sgen {curve.sgen}" for curve in found.curves]
    repeated = pd.Index(elements)[pd.Index(elements).duplicated()]
    if len(repeated):
        raise NetworkError(f"{listed_once(repeated)}: two controllers act on it. Take one out of service.")


def _parsed(cell: Any) -> Any:
    """A workbook holds a saved object as text, and JSON does so with its attributes."""
    if not isinstance(cell, str):
        return cell
    try:
        return json.loads(cell)
    except (ValueError, RecursionError):
        return None


def _plain(value: Any, depth: int) -> Any:
    """Numbers, text, lists, and a dictionary of the known attributes of any object."""
    if isinstance(value, np.ndarray | np.generic | pd.Index | pd.Series):
        value = value.tolist()
    if value is None or isinstance(value, str | int | float):
        return value
    if not depth:
        return None
    if isinstance(value, list | tuple | range):
        return [_plain(item, depth - 1) for item in value]
    if isinstance(value, Mapping):
        kind, attributes = str(value.get("_class")), _parsed(value.get("_object"))
        if not isinstance(attributes, Mapping):  # a saved array or number
            return _plain(attributes, depth - 1)
    else:
        kind, attributes = type(value).__name__, getattr(value, "__dict__", {})
    return {KIND: kind[:80]} | {key: _plain(attributes[key], depth - 1) for key in _ATTRIBUTES if key in attributes}


def _first_given(controller: Mapping[str, Any], *keys: str) -> Any:
    """An attribute by its present name or an older one."""
    for key in keys:
        if controller.get(key) is not None:
            return controller[key]
    raise KeyError(keys[0])


def _transformers(net: Any, controller: Mapping[str, Any]) -> list[tuple[str, int, int]]:
    """The table, the index and the measured bus of each transformer of a tap controller."""
    table = controller.get("element") or ("trafo3w" if controller.get("trafotype") == "3W" else "trafo")
    if table not in ("trafo", "trafo3w"):
        raise KeyError(table)
    indices = np.ravel(_first_given(controller, "element_index", "tid")).astype(int).tolist()
    bus_column = f"{controller.get('side', 'lv')}_bus"
    return [(table, index, int(net[table].loc[index, bus_column])) for index in indices]


def _read_discrete_taps(net: Any, controller: Mapping[str, Any], found: FileControls) -> bool:
    transformers = _transformers(net, controller)
    lower_pu = np.broadcast_to(_first_given(controller, "vm_lower_pu", "u_lower"), len(transformers))
    upper_pu = np.broadcast_to(_first_given(controller, "vm_upper_pu", "u_upper"), len(transformers))
    for (table, index, bus), lower, upper in zip(transformers, lower_pu, upper_pu, strict=True):
        found.relays.append(RelaySetting(table, index, float(lower), float(upper), bus))
    return True


def _read_continuous_taps(net: Any, controller: Mapping[str, Any], found: FileControls) -> bool:
    """A real tap changer has whole positions, so it gets a band of a little over one step around the set-point."""
    transformers = _transformers(net, controller)
    set_pu = np.broadcast_to(_first_given(controller, "vm_set_pu", "u_set"), len(transformers))
    for (table, index, bus), middle_pu in zip(transformers, set_pu.astype(float).tolist(), strict=True):
        reach_pu = 0.6 * tap_step_pu(net, table, index) + _PANDAPOWER_TOLERANCE_PU
        found.relays.append(RelaySetting(table, index, middle_pu - reach_pu, middle_pu + reach_pu, bus))
    found.notes.append(
        "A ContinuousTapControl moves by whole steps here, and rests within 0.6 steps and 0.001 pu of its set-point."
    )
    return True


def _read_shunt(net: Any, controller: Mapping[str, Any], found: FileControls) -> bool:
    if controller.get("increment", 1) != 1:
        return False
    index, middle_pu, reach_pu = int(controller["shunt_index"]), float(controller["vm_set_pu"]), controller["tol"]
    own_bus = net.shunt.loc[index, "bus"]
    bus = int(controller.get("controlled_bus", own_bus))
    found.relays.append(RelaySetting("shunt", index, middle_pu - float(reach_pu), middle_pu + float(reach_pu), bus))
    if controller.get("reset_at_init") and net.shunt.loc[index, "step"]:
        found.notes.append("A DiscreteShuntController starts from its shunt's saved step here, despite reset_at_init.")
    return True


def _read_plant_curve(net: Any, controller: Mapping[str, Any], found: FileControls) -> bool:
    """Of a DERController, the curves whose reactive power no capability area and no saturation cuts off."""
    saturates = np.isfinite(np.array(controller.get("saturate_sn_mva"), dtype=float)).any()
    q_model = controller.get("q_model") or {}
    if isinstance(q_model, str):
        found.notes.append("pandapower does not save a DERController's curve. Give it in [[existing_generators]].")
        return False
    curve = _curve_of(q_model)
    if curve is None or saturates or controller.get("pqv_area") or controller.get("element", "sgen") != "sgen":
        return False
    for index in np.ravel(controller["element_index"]).astype(int).tolist():
        if not numbers(net.sgen.loc[[index]], "sn_mva")[0] > 0:
            raise NetworkError(f"sgen {index}: its controller's curve is in shares of sn_mva. Give that rating.")
        found.curves.append(PlantCurve(index, *curve))
        if net.sgen.loc[index, "scaling"] != 1:
            found.notes.append(_SCALED_CURVE_NOTE)
    return True


def _curve_of(q_model: Mapping[str, Any]) -> tuple[str, dict[str, list[float]]] | None:
    if q_model.get(KIND) == "QModelQVCurve":
        curve = q_model["qv_curve"]
        return "q_by_voltage", {"vm_pu": curve["vm_points_pu"], "q_share": curve["q_points_pu"]}
    if q_model.get(KIND) == "QModelCosphiPCurve":
        curve = q_model["cosphi_p_curve"]
        return "cos_phi_by_power", {"p_share": curve["p_points_pu"], "cos_phi": curve["cosphi_points"]}
    if q_model.get(KIND) == "QModelCosphiPQ":
        return "cos_phi_by_power", {"p_share": [0.0], "cos_phi": [q_model["cosphi"]]}
    return None


def _read_own_relay(net: Any, controller: Mapping[str, Any], found: FileControls) -> bool:
    found.relays.append(RelaySetting(*(controller[name] for name in RelaySetting._fields)))
    return True


# Each reader adds to what was found, and says whether the controller is modelled.
_READERS = {
    "DiscreteTapControl": _read_discrete_taps,
    "ContinuousTapControl": _read_continuous_taps,
    "DiscreteShuntController": _read_shunt,
    "DERController": _read_plant_curve,
    _OWN_RELAY: _read_own_relay,
}
