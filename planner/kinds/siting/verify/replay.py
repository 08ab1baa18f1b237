"""A result's interval as a pandapower network, and what `runpp` makes of it."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower
import pandas as pd

from networks.io.saved import net_from_json
from networks.replay import net_with_injections
from networks.upgrade import reinforce_all
from planner.common.errors import InputError
from planner.common.text import suggest
from planner.results.record import Record


def network_of(
    result: Record,
    alternative: str | None = None,
    future: str | None = None,
    year: int | None = None,
    day: str | None = None,
    hour: float | None = None,
) -> Any:
    """The network with an alternative's units and one interval's set-points: the tightest of those that match."""
    if "network.json" not in result._attachments or "operation" not in result.tables:
        raise InputError("This result holds no operation of a network. Use planner.evaluate on a siting study.")
    rows = result.tables["operation"]
    wanted = {
        "alternative": alternative or rows["alternative"].iloc[0],
        "future": future,
        "year": year,
        "day": day,
        "hour": hour,
    }
    for column, value in wanted.items():
        if value is not None:
            matches = np.isclose(rows[column], value, atol=1e-3, rtol=0) if column == "hour" else rows[column] == value
            if not matches.any():
                more = " For any other, use planner.evaluate." if column in ("alternative", "day") else ""
                raise InputError(
                    f"This result has no {column} {value!r}. {suggest(value, rows[column].unique())}{more}"
                )
            rows = rows[matches]
    row = rows.iloc[rows["margin"].fillna(np.inf).argmin()]
    return network_at(net_from_json(result._attachments["network.json"]), result.tables, result.summary["study"], row)


def network_at(net: Any, tables: Mapping[str, pd.DataFrame], study: Mapping[str, Any], row: pd.Series) -> Any:
    """A copy of the study's network in the state of one row of the operation table."""
    fixed = tables["injections"]
    fixed = fixed[(fixed["day"] == row["day"]) & (fixed["hour"] == row["hour"])]
    if fixed.empty and not tables["injections"].empty:
        raise InputError(f"This result is too large to hold day {row['day']!r}. Evaluate a study of fewer days.")
    power = (fixed["p_mw"] + 1j * fixed["q_mvar"]) * np.where(fixed["grows"], row["load_multiplier"], 1)
    by_element = dict(zip(zip(fixed["table"], fixed["index"], strict=True), power, strict=True))
    plants, released = [], set()
    for name, bus, sn_mva, table, index in tables["generators"].itertuples(index=False):
        set_point = complex(row.get(f"p_mw:{name}", np.nan), row.get(f"q_mvar:{name}", np.nan))
        if table:
            by_element[table, index] += set_point
            released |= {index} if table == "gen" else set()
        elif np.isfinite(set_point):
            plants.append((name, bus, sn_mva, set_point))
    net = net_with_injections(
        net, [key[0] for key in by_element], [key[1] for key in by_element], list(by_element.values()), released
    )
    for name, bus, sn_mva, set_point in plants:
        pandapower.create_sgen(net, bus, set_point.real, set_point.imag, sn_mva=sn_mva, name=name)
    units = tables["units"][tables["units"]["alternative"] == row["alternative"]]
    for bus, power_mw, energy_mwh in units[["bus", "power_mw", "energy_mwh"]].itertuples(index=False):
        # pandapower counts a storage's power as a load's.
        reserve_mwh = energy_mwh * (1 - study["storage"]["depth_of_discharge"])
        pandapower.create_storage(
            net,
            bus,
            -row[f"p_mw@{bus}"],
            energy_mwh,
            q_mvar=-row[f"q_mvar@{bus}"],
            sn_mva=power_mw,
            min_e_mwh=reserve_mwh,
            soc_percent=100 * (reserve_mwh + row[f"stored_mwh@{bus}"]) / energy_mwh,
            name=f"battery at bus {bus}",
        )
    if "upgrades" in tables:
        plan = tables["upgrades"]
        plan = plan[(plan["alternative"] == row["alternative"]) & (plan["future"] == row["future"])]
        in_service = set(plan["upgrade"][plan["year"] <= row["year"]])
        reinforce_all(net, [_change_of(upgrade) for upgrade in study["upgrades"] if upgrade["name"] in in_service])
    return net


def _change_of(upgrade: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in upgrade.items() if key not in ("name", "cost", "life_years")}


def replay_differences(net: Any, state: pd.DataFrame, import_mw: float) -> dict[str, float]:
    """How far `runpp` is from our import, voltages and loadings, and by how much it finds a limit broken."""
    # Branches of next to no impedance keep `runpp` from its usual tolerance, by rounding alone.
    if not any(_converges(net, tolerance_mva) for tolerance_mva in (1e-8, 1e-6)):
        return dict.fromkeys(("replay_import_mw", "replay_vm_pu"), np.inf)
    theirs = pd.Series(np.nan, index=state.index)
    for (table, quantity), rows in state.groupby(["table", "quantity"]):
        if quantity in net[f"res_{table}"]:
            theirs[rows.index] = net[f"res_{table}"].loc[rows["index"], quantity].to_numpy()
    is_voltage, difference = state["quantity"] == "vm_pu", (theirs - state["value"]).abs().fillna(0)
    excess = np.fmax(theirs - state["upper_limit"], state["lower_limit"] - theirs) / np.where(is_voltage, 1, 100)
    imported = net.res_ext_grid["p_mw"].sum() + net.res_gen["p_mw"][net.gen["slack"].astype(bool)].sum()
    return {
        "replay_import_mw": abs(imported - import_mw),
        "replay_vm_pu": np.max(difference[is_voltage].to_numpy(), initial=0),
        "replay_loading_percent": np.max(difference[~is_voltage].to_numpy(), initial=0),
        "replay_excess": np.max(excess.fillna(0).to_numpy(), initial=0),
    }


def _converges(net: Any, tolerance_mva: float) -> bool:
    options = {"calculate_voltage_angles": True, "trafo_loading": "power", "numba": False, "max_iteration": 50}
    try:
        pandapower.runpp(net, tolerance_mva=tolerance_mva, **options)
    except (pandapower.LoadflowNotConverged, FloatingPointError):
        return False
    return True
