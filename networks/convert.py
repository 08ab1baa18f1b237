"""From a pandapower network to a `Grid`."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, vstack

from networks.errors import NetworkError
from networks.grid import BranchEnds, Grid, Injections
from networks.labels import labels, listed
from networks.model import Model, pandapower_errors, power_flow_model
from networks.vetting import check_tables, in_service, numbers, unmodelled

DEFAULT_LIMITS = {"min_vm_pu": 0.9, "max_vm_pu": 1.1, "max_loading_percent": 100.0}
# Converters write ratings such as 9,900 MVA or 99,999 kA where the source has none.
PLACEHOLDER_KA, PLACEHOLDER_MVA = 20.0, 9000.0
LOAD_TABLES = ("load", "motor", "asymmetric_load")
GENERATOR_TABLES = ("sgen", "gen", "asymmetric_sgen")
XWARD_SOURCE = "xward_source"  # stands for a table in `Injections`: the voltage source inside an xward


def grid_from_pandapower(
    net: Any,
    *,
    min_vm_pu: float | None = None,
    max_vm_pu: float | None = None,
    max_loading_percent: float | None = None,
    own_limits: bool = True,
) -> Grid:
    """The network as arrays. It is not changed, and no power flow is run.

    A limit given here and an element's own both hold, so the tighter one binds; without `own_limits` only the former.
    Where there is neither, `DEFAULT_LIMITS` holds.
    """
    with pandapower_errors("its tables are damaged", "Check it with pandapower.runpp and save it again."):
        check_tables(net)
        model = power_flow_model(net)
        notes = unmodelled(net, list(model.node_of_bus))
        node_label = _node_labels(net, model)
        if len(broken := model.admittance.tocoo().row[~np.isfinite(model.admittance.tocoo().data)]):
            raise NetworkError(f"an element at {node_label[broken[0]]} lacks an electrical parameter. Complete it.")
        low, high = _voltage_band(net, model, min_vm_pu, max_vm_pu, own_limits, notes)
        if len(crossed := np.flatnonzero(low >= high)):
            raise NetworkError(
                f"the voltage band of {node_label[crossed[0]]} is empty: {low[crossed[0]]:g} to {high[crossed[0]]:g} "
                "pu. Widen the study's band, or set network.own_limits = false."
            )
        return Grid(
            admittance=model.admittance,
            slack_nodes=model.slack_nodes,
            slack_voltage_pu=model.slack_voltage_pu,
            node_of_bus=model.node_of_bus,
            node_label=node_label,
            min_vm_pu=low,
            max_vm_pu=high,
            ends=_ends(net, model, max_loading_percent, own_limits, notes),
            injections=_injections(net, model),
            notes=tuple(notes),
        )


def _node_labels(net: Any, model: Model) -> tuple[str, ...]:
    label = [f"inner node {node}" for node in range(len(model.base_kv))]
    buses = list(model.node_of_bus)[::-1]
    for bus, text in zip(buses, labels(net, "bus", buses), strict=True):
        label[model.node_of_bus[bus]] = text
    return tuple(label)


def _combined(key: str, given: float | None, own: np.ndarray, label: list[str], notes: list[str]) -> np.ndarray:
    """One kind of limit for each element, from the study's value and their own, which are NaN where missing."""
    if given is None:
        if (lacking := np.isnan(own)).any():
            where = "" if lacking.all() else f" for {listed(list(dict.fromkeys(np.array(label)[lacking])))}"
            notes.append(f"Neither the study nor the network gives {key}{where}, so it is {DEFAULT_LIMITS[key]:g}.")
        return np.where(lacking, DEFAULT_LIMITS[key], own)
    limit = (np.fmax if key.startswith("min") else np.fmin)(own, given)
    if (limit != given).any():
        tighter = listed(list(dict.fromkeys(np.array(label)[limit != given])))
        notes.append(f"The network's own {key} is tighter than the study's {given:g}, and holds, at {tighter}.")
    return limit


def _voltage_band(
    net: Any, model: Model, min_vm_pu: float | None, max_vm_pu: float | None, own_limits: bool, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    slacks = set(model.slack_nodes.tolist())
    buses = [bus for bus, node in model.node_of_bus.items() if node not in slacks]
    nodes, label = np.array([model.node_of_bus[bus] for bus in buses], dtype=int), labels(net, "bus", buses)
    low, high = np.zeros(len(model.base_kv)), np.full(len(model.base_kv), np.inf)
    for key, given, band, tighten in (
        ("min_vm_pu", min_vm_pu, low, np.maximum),
        ("max_vm_pu", max_vm_pu, high, np.minimum),
    ):
        own = numbers(net.bus.loc[buses], key)
        own = np.where(own_limits & (own > 0) & (own < 2), own, np.nan)  # pandapower fills in 0 and 2 for "none"
        tighten.at(band, nodes, _combined(key, given, own, label, notes))
    return low, high


def _ends(net: Any, model: Model, max_loading_percent: float | None, own_limits: bool, notes: list[str]) -> BranchEnds:
    branches, node = len(model.end_node[0]), np.concatenate(model.end_node)
    parts, unrated = [], []
    for table, side, winding, column in (
        *(("line", side, 0, "max_i_ka") for side in (0, 1)),
        *(("trafo", side, 0, "sn_mva") for side in (0, 1)),
        *(("trafo3w", min(number, 1), number, f"sn_{name}_mva") for number, name in enumerate(("hv", "mv", "lv"))),
    ):
        frame = net[table]
        rows = model.branch_rows.get(table, np.zeros(0, int))[winding * len(frame) : (winding + 1) * len(frame)]
        frame, rows = frame[rows >= 0], rows[rows >= 0] + side * branches
        rating, own = numbers(frame, column), numbers(frame, "max_loading_percent")
        is_rated = (rating > 0) & (rating < (PLACEHOLDER_KA if table == "line" else PLACEHOLDER_MVA))
        if table != "trafo3w":
            rating = rating * numbers(frame, "df") * numbers(frame, "parallel")
        if table == "line":
            rating = rating * np.sqrt(3) * model.base_kv[node[rows]]
        unrated += labels(net, table, frame.index[~is_rated])
        columns = {"row": rows, "rating": rating, "own": np.where(own_limits & (own > 0), own, np.nan), "table": table}
        parts.append(pd.DataFrame(columns | {"index": frame.index, "label": labels(net, table, frame.index)})[is_rated])
    if unrated:
        notes.append(
            f"No loading limit, as the rating is missing or a placeholder: {listed(list(dict.fromkeys(unrated)))}."
        )
    ends = pd.concat(parts)
    rows, label = ends["row"].to_numpy(int), ends["label"].tolist()
    return BranchEnds(
        admittance=csr_array(vstack(model.end_admittance, format="csr"))[rows],
        node=node[rows],
        rating_mva=ends["rating"].to_numpy(float),
        max_loading=_combined("max_loading_percent", max_loading_percent, ends["own"].to_numpy(float), label, notes)
        / 100,
        limits_power=(ends["table"] != "line").to_numpy(),
        table=tuple(ends["table"]),
        index=ends["index"].to_numpy(int),
        label=tuple(label),
    )


def unscaled_power_mva(frame: pd.DataFrame, table: str) -> np.ndarray:
    """The power of a table's elements before `scaling`. Generation is positive."""
    if table == "motor":
        active = numbers(frame, "pn_mech_mw") * numbers(frame, "loading_percent") / numbers(frame, "efficiency_percent")
        power = active * (1 + 1j * np.tan(np.arccos(numbers(frame, "cos_phi"))))
    elif table.startswith("asymmetric"):
        power = np.sum([numbers(frame, f"p_{x}_mw") + 1j * numbers(frame, f"q_{x}_mvar") for x in "abc"], axis=0)
    elif table.endswith("ward"):
        power = numbers(frame, "ps_mw") + 1j * numbers(frame, "qs_mvar")
    else:
        power = numbers(frame, "p_mw") + 1j * (0 if table == "gen" else numbers(frame, "q_mvar"))
    return power if table in GENERATOR_TABLES else -power


def _injections(net: Any, model: Model) -> Injections:
    parts = []
    for table in (*LOAD_TABLES, *GENERATOR_TABLES, "storage", "ward", "xward"):
        is_live = in_service(net[table]) & net[table]["bus"].isin(model.node_of_bus).to_numpy()
        if table == "gen":
            is_live &= ~net.gen["slack"].to_numpy(bool)
        frame = net[table][is_live]
        power = unscaled_power_mva(frame, table) * (1 if table.endswith("ward") else numbers(frame, "scaling"))
        if not np.isfinite(power).all():
            raise NetworkError(
                f"{listed(labels(net, table, frame.index[~np.isfinite(power)]))}: the power is not a number. Give one."
            )
        rating = numbers(frame, "sn_mva")
        part = pd.DataFrame({"index": frame.index, "power": power, "rating": np.where(rating > 0, rating, np.nan)})
        part = part.assign(table=table, node=frame["bus"].map(model.node_of_bus).to_numpy(int))
        parts.append(part.assign(held=numbers(frame, "vm_pu") if table == "gen" else np.nan))
        if table == "xward":
            parts.append(
                part.assign(table=XWARD_SOURCE, node=model.xward_nodes[is_live], power=0j, held=numbers(frame, "vm_pu"))
            )
    rows = pd.concat(parts)
    return Injections(
        table=tuple(rows["table"]),
        index=rows["index"].to_numpy(int),
        node=rows["node"].to_numpy(int),
        power_mva=rows["power"].to_numpy(complex),
        rating_mva=rows["rating"].to_numpy(float),
        held_vm_pu=rows["held"].to_numpy(float),
    )


def held_outside_band(net: Any, grid: Grid) -> str | None:
    """A sentence on the first generator that holds its bus outside the voltage band, if there is one."""
    held = grid.injections
    low, high = grid.min_vm_pu[held.node], grid.max_vm_pu[held.node]
    for row in np.flatnonzero((held.held_vm_pu < low - 1e-9) | (held.held_vm_pu > high + 1e-9)):
        return (
            f"{labels(net, held.table[row], [held.index[row]])[0]} holds {held.held_vm_pu[row]:g} pu, outside its "
            f"bus's band of {low[row]:g} to {high[row]:g} pu, so no alternative can be feasible."
        )
    return None
