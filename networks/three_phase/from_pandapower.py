"""From a pandapower network with zero-sequence data to a `Circuit`.

A bus is named by its index, and its phases a, b and c are 1, 2 and 3. Each point of the sequence model has three nodes.
"""

import copy
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from networks.convert import unscaled_power_mva
from networks.errors import NetworkError
from networks.labels import labels, listed, named, texts
from networks.limits import PLACEHOLDER_KA, PLACEHOLDER_MVA
from networks.model import model_options
from networks.ports import EARTH
from networks.relay_settings import positions_of, raising_step, relay_settings
from networks.tables import in_service, numbers
from networks.three_phase.circuit import Branch, Bus, Circuit, Injection, Regulator, Sensor, Source
from networks.three_phase.gauges import POSITIVE_SEQUENCE
from networks.three_phase.pandapower_faults import fault_notes, refuse_earthing_impedances
from networks.three_phase.sequence_model import SequenceModel, between_phases, sequence_model
from networks.unmodelled import unmodelled
from networks.vetting import check_tables

INJECTION_TABLES = ("load", "asymmetric_load", "motor", "sgen", "asymmetric_sgen", "storage")
VECTOR_GROUPS = ("Dyn", "YNyn", "Yzn")
_REFUSED_TABLES = ("trafo3w", "gen", "ward", "xward", "dcline", "svc", "ssc", "tcsc", "vsc")
_ZERO_SEQUENCE_DATA = {
    "ext_grid": ("s_sc_max_mva", "rx_max", "x0x_max", "r0x0_max"),
    "line": ("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
    "trafo": ("vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"),
}
# pandapower fixes the positive sequence at the external grid's bus. A reactance stands for that, which drops 1e-7 pu
# at the network's own power. A smaller one would let rounding into the import.
_SOURCE_DROP_PU = 1e-7
_LEAST_POWER_MVA = 0.1
_PHASES = np.arange(3)


def circuit_from_pandapower(net: Any) -> Circuit:
    """It has the tap changers that `set_relay` gave the network, which is not changed."""
    check_tables(net)
    _check_three_phase_data(net)
    refuse_earthing_impedances(net)
    model = sequence_model(net)
    base_kv = np.repeat(model.base_kv / np.sqrt(3), 3)
    branches = {branch.name: branch for branch in (*_branches(net, model), *_shunts(model))}
    for branch in branches.values():
        if not np.isfinite(branch.admittance_s).all():
            raise NetworkError(f"{branch.label} lacks an electrical parameter. Complete it.")
    injections = tuple(injection for table in INJECTION_TABLES for injection in _injections(net, model, table))
    sources, regulators = _sources(model, injections), _regulators(net, model, branches)
    return Circuit(
        base_kv, _buses(net, model), branches, injections, sources, regulators, notes=_notes(net, model, branches)
    )


def _check_three_phase_data(net: Any) -> None:
    for table in _REFUSED_TABLES:
        if table in net and in_service(net[table]).any():
            problem = f"{named(net, table, in_service(net[table]))}: pandapower has no three-phase model of it"
            raise NetworkError(f"{problem}. Replace it, or set network.phases = 1.")
    for table, columns in _ZERO_SEQUENCE_DATA.items():
        is_missing = {name: np.isnan(numbers(net[table], name)) & in_service(net[table]) for name in columns}
        if missing := [name for name in columns if is_missing[name].any()]:
            problem = f"{named(net, table, is_missing[missing[0]])}: three phases need {', '.join(missing)}"
            raise NetworkError(f"{problem}. Add this zero-sequence data to net.{table}, or set network.phases = 1.")
    known = [group.lower() for group in VECTOR_GROUPS]
    is_unknown = np.array([group.lower() not in known for group in texts(net.trafo, "vector_group")], dtype=bool)
    if is_unknown.any():
        problem = f"{named(net, 'trafo', is_unknown)}: its vector_group must be one of {', '.join(VECTOR_GROUPS)}"
        raise NetworkError(f"{problem}. Give it without a number, and the phase shift in shift_degree.")


def _nodes(points: Any) -> np.ndarray:
    return (3 * np.reshape(points, (-1, 1)) + _PHASES).ravel()


def _buses(net: Any, model: SequenceModel) -> dict[str, Bus]:
    frame = net.bus.loc[list(model.point_of_bus)]
    band_pu = np.column_stack([numbers(frame, "min_vm_pu"), numbers(frame, "max_vm_pu")])
    band_pu[(band_pu <= 0) | (band_pu >= 2)] = np.nan  # what pandapower fills in for a bus without a band
    buses = {}
    rows = zip(frame.index, labels(net, "bus", frame.index), texts(frame, "geo"), band_pu, strict=True)
    for index, label, geo, (lowest_pu, highest_pu) in rows:
        nodes = dict(zip((1, 2, 3), _nodes(model.point_of_bus[index]).tolist(), strict=True))
        x, y = _coordinates(geo)
        buses[str(index)] = Bus(str(index), label, nodes, x=x, y=y, min_vm_pu=lowest_pu, max_vm_pu=highest_pu)
    return buses


def _coordinates(geo: str) -> tuple[float, float]:
    try:
        x, y = json.loads(geo)["coordinates"][:2]
        return float(x), float(y)
    except (ValueError, KeyError, TypeError):
        return np.nan, np.nan


def _admittance_s(model: SequenceModel, row: int) -> np.ndarray:
    base_kv = np.repeat(model.base_kv[model.ends[row]] / np.sqrt(3), 3)
    return between_phases(model.branch_pu[row]).transpose(0, 2, 1, 3).reshape(6, 6) / np.outer(base_kv, base_kv)


def _rating_ka(net: Any, table: str) -> np.ndarray:
    """`[element, end]`."""
    frame = net[table]
    circuits = numbers(frame, "df") * numbers(frame, "parallel")
    if table == "line":
        rating_ka = numbers(frame, "max_i_ka")
        return np.outer(np.where((rating_ka > 0) & (rating_ka < PLACEHOLDER_KA), rating_ka, np.nan) * circuits, [1, 1])
    if table == "trafo":
        sn_mva = np.where(numbers(frame, "sn_mva") < PLACEHOLDER_MVA, numbers(frame, "sn_mva"), np.nan) * circuits
        return sn_mva[:, None] / np.sqrt(3) / np.column_stack([numbers(frame, "vn_hv_kv"), numbers(frame, "vn_lv_kv")])
    return np.full((len(frame), 2), np.nan)


def _branches(net: Any, model: SequenceModel) -> Iterator[Branch]:
    bus_of_point = {point: str(bus) for bus, point in reversed(model.point_of_bus.items())}
    for table, rows in model.branch_rows.items():
        frame, rating_ka = net[table], _rating_ka(net, table)
        # Only the switches that have an impedance are branches, so theirs are counted.
        indices = range(len(rows)) if table == "switch" else frame.index
        names = [f"switch impedance {index}" for index in indices] if table == "switch" else labels(net, table, indices)
        length_km, own_percent = numbers(frame, "length_km"), numbers(frame, "max_loading_percent")
        sn_mva = numbers(frame, "sn_mva") * numbers(frame, "parallel")
        for place in np.flatnonzero(rows >= 0):
            points = model.ends[rows[place]]
            yield Branch(
                name=f"{table}.{indices[place]}",
                label=names[place],
                table=table,
                index=int(indices[place]),
                buses=tuple(bus_of_point.get(point, "") for point in points.tolist()),
                nodes=_nodes(points),
                admittance_s=_admittance_s(model, rows[place]),
                rating_ka=np.repeat(rating_ka[place], 3),
                length_km=length_km[place],
                sn_mva=sn_mva[place],
                max_loading_percent=own_percent[place] if own_percent[place] > 0 else np.nan,
            )


def _shunts(model: SequenceModel) -> Iterator[Branch]:
    """One for all shunts of a bus."""
    shunt_pu = model.shunt_pu.copy()
    shunt_pu[model.slacks] *= [0, 1, 0]
    for bus, point in model.point_of_bus.items():
        if shunt_pu[point].any():
            admittance_s = between_phases(shunt_pu[point]) * 3 / model.base_kv[point] ** 2
            shunt_pu[point] = 0
            label, no_rating = f"the shunts at bus {bus}", np.full(3, np.nan)
            yield Branch(f"shunts.{bus}", label, "capacitor", bus, (str(bus),), _nodes(point), admittance_s, no_rating)


def _sources(model: SequenceModel, injections: tuple[Injection, ...]) -> tuple[Source, ...]:
    power_mva = max(sum(abs(injection.power_mva) for injection in injections) / 3, _LEAST_POWER_MVA)
    sources = []
    for point, voltage_pu in zip(model.slacks, model.slack_voltage_pu, strict=True):
        base_kv = model.base_kv[point] / np.sqrt(3)
        zero_pu, _, negative_pu = model.shunt_pu[point]
        admittance_pu = between_phases(np.array([zero_pu, -1j * power_mva / _SOURCE_DROP_PU, negative_pu]))
        voltage_kv = voltage_pu * base_kv * 3 * POSITIVE_SEQUENCE.conj()
        sources.append(Source("external grid", _nodes(point), voltage_kv, admittance_pu / base_kv**2))
    return tuple(sources)


def _injections(net: Any, model: SequenceModel, table: str) -> Iterator[Injection]:
    """An asymmetric element gives one for each phase that has power, or for all three if none has."""
    frame = net[table][in_service(net[table]) & net[table]["bus"].isin(model.point_of_bus).to_numpy()]
    is_asymmetric = table.startswith("asymmetric")
    if is_asymmetric:
        phases = [numbers(frame, f"p_{phase}_mw") + 1j * numbers(frame, f"q_{phase}_mvar") for phase in "abc"]
        power_mva = np.column_stack(phases) * (1 if table == "asymmetric_sgen" else -1)
    else:
        power_mva = unscaled_power_mva(frame, table)[:, None]
    scaling, sn_mva = numbers(frame, "scaling"), numbers(frame, "sn_mva")
    rows = zip(frame.index, frame["bus"], labels(net, table, frame.index), texts(frame, "type"), strict=True)
    for place, (index, bus, label, kind) in enumerate(rows):
        if not np.isfinite(power_mva[place] * scaling[place]).all():
            raise NetworkError(f"{label}: the power is not a number. Give one.")
        nodes = _nodes(model.point_of_bus[bus]).tolist()
        ports = tuple(zip(nodes, [*nodes[1:], nodes[0]] if kind == "delta" else [EARTH] * 3, strict=True))
        parts = np.flatnonzero(power_mva[place]) if power_mva[place].any() else range(power_mva.shape[1])
        for part in parts:
            yield Injection(
                name=f"{table}.{index}.{part + 1}" if is_asymmetric else f"{table}.{index}",
                label=f"{label} phase {part + 1}" if is_asymmetric else label,
                table=table,
                index=int(index),
                bus=str(bus),
                ports=(ports[part],) if is_asymmetric else ports,
                power_mva=complex(power_mva[place, part] * scaling[place]),
                category=kind,
                rating_mva=sn_mva[place] / len(parts) if sn_mva[place] > 0 else np.nan,
            )


def _regulators(net: Any, model: SequenceModel, branches: dict[str, Branch]) -> tuple[Regulator, ...]:
    """A tap changer measures the positive sequence at its bus. pandapower gives the admittance at each position."""
    settings = [
        setting
        for setting in relay_settings(net)
        if setting.table == "trafo" and f"trafo.{setting.element}" in branches and setting.bus in model.point_of_bus
    ]
    taps = [positions_of(net, "trafo", setting.element) for setting in settings]
    models = []
    for position in range(max(map(len, taps), default=0)):
        moved = copy.deepcopy(net)
        for setting, own in zip(settings, taps, strict=True):
            moved.trafo.loc[setting.element, "tap_pos"] = own[min(position, len(own) - 1)]
        models.append(sequence_model(moved))

    regulators = []
    for setting, own in zip(settings, taps, strict=True):
        branch, point = branches[f"trafo.{setting.element}"], model.point_of_bus[setting.bus]
        row = model.branch_rows["trafo"][net.trafo.index.get_loc(setting.element)]
        regulators.append(
            Regulator(
                name=branch.name,
                label=branch.label,
                branch=branch.name,
                setting=np.array(own),
                saved=own.index(int(net.trafo.loc[setting.element, "tap_pos"])),
                admittance_s=np.array([_admittance_s(moved, row) for moved in models[: len(own)]]),
                sensor=Sensor(_nodes(point), POSITIVE_SEQUENCE * np.sqrt(3) / model.base_kv[point]),
                lower=setting.vm_lower_pu,
                upper=setting.vm_upper_pu,
                raising=raising_step(net, setting),
            )
        )
    return tuple(regulators)


def _notes(net: Any, model: SequenceModel, branches: dict[str, Branch]) -> tuple[str, ...]:
    rated_kinds = [branch for branch in branches.values() if branch.table in ("line", "trafo")]
    said = {
        "On three phases, the network's options for its admittances are not applied": list(model_options(net)),
        "On three phases they keep their step": [
            f"shunt {setting.element}" for setting in relay_settings(net) if setting.table == "shunt"
        ],
        "No loading limit, as the rating is missing or a placeholder": [
            branch.label for branch in rated_kinds if np.isnan(branch.rating_ka).all()
        ],
        **fault_notes(net),
    }
    own_notes = [f"{sentence}: {listed(names)}." for sentence, names in said.items() if names]
    return (*unmodelled(net, list(model.point_of_bus), has_phases=True), *own_notes)
