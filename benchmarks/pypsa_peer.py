"""PyPSA's answer to a question of `benchmarks.pypsa_siting`. It imports nothing of ours, nor pandapower.

    python benchmarks/pypsa_peer.py QUESTION.json ANSWER.json plain|corrected

The plain model is PyPSA's own: a linear power flow with secant losses, and storage in whole modules. Binaries are added
for the cost of a site and for the number of sites. The corrected model adds what that power flow cannot see. It takes
currents and voltages from PyPSA's AC power flow, and is solved again until that power flow keeps the limits.
Everything is per unit of 1 MVA, and the network is radial, with each branch pointing away from the supply.
"""

import json
import logging
import sys
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa
import xarray

HOURS = 24
LOSS_TOLERANCES = {"mode": "secants", "atol": 0.002, "rtol": 0.1}  # the default of 1 MW is for transmission grids
MOST_ROUNDS = 4
# A linear limit is this much tighter than the true one, so that few rounds are needed.
RATING_MARGIN, VOLTAGE_MARGIN_PU = 1e-3, 2e-4

Question = dict[str, Any]


class AcState(NamedTuple):
    """An AC power flow in every hour. Flows are those at the end towards the supply."""

    battery_mw: np.ndarray  # [hour, candidate]
    vm_pu: pd.DataFrame  # [hour, bus]
    flow_mva: np.ndarray  # [hour, branch], complex
    rating_mva: np.ndarray  # [hour, branch]: the rated current at that end's voltage


def network_of(question: Question, snapshots: pd.Index) -> pypsa.Network:
    """The branches, the loads and the supply."""
    network = pypsa.Network()
    network.set_snapshots(snapshots)
    branches, buses = pd.DataFrame(question["branches"]).set_index("name"), question["buses"]
    network.add("Bus", buses, v_nom=1.0, v_mag_pu_set=question["supply_vm_pu"])
    network.add("Line", branches.index, **{column: branches[column] for column in branches})
    p_mw, q_mvar = (pd.DataFrame(question[key], network.snapshots, buses) for key in ("load_mw", "load_mvar"))
    network.add("Load", buses, bus=buses, p_set=p_mw, q_set=q_mvar)
    price = pd.Series(question["price"], network.snapshots)
    network.add("Generator", "supply", bus=buses[0], p_nom=1e3, p_min_pu=-1, marginal_cost=price, control="Slack")
    return network


def ac_state(question: Question, battery_mw: np.ndarray) -> AcState:
    """PyPSA's own AC power flow, with these set-points."""
    network, candidates = network_of(question, pd.RangeIndex(len(battery_mw))), question["candidates"]
    network.add("StorageUnit", candidates, bus=candidates, p_set=pd.DataFrame(battery_mw, columns=candidates))
    network.pf()
    lines, vm_pu = network.lines, network.buses_t.v_mag_pu
    flow_mva = (network.lines_t.p0[lines.index] + 1j * network.lines_t.q0[lines.index]).to_numpy()
    return AcState(battery_mw, vm_pu, flow_mva, vm_pu[lines["bus0"]].to_numpy() * lines["s_nom"].to_numpy())


def keeps_limits(question: Question, state: AcState) -> bool:
    return (abs(state.flow_mva) <= state.rating_mva).all() and state.vm_pu.min(axis=None) >= question["min_vm_pu"]


def solve(question: Question, around: AcState | None) -> tuple[dict[str, float], np.ndarray]:
    """The MW at each site, and the set-points `[hour, candidate]`. With `around`, the model is corrected there."""
    candidates, days = question["candidates"], len(question["day_weights"])
    # Each day of each year is a period of its own, so that it ends with the energy that it started with.
    network = network_of(question, pd.MultiIndex.from_product([range(days), range(HOURS)]))
    network.investment_periods = list(range(days))
    network.snapshot_weightings["objective"] = np.repeat(question["day_weights"], HOURS)
    network.add(
        "StorageUnit",
        candidates,
        bus=candidates,
        p_nom_extendable=True,
        p_nom_mod=question["module_mw"],
        p_nom_max=question["most_mw"],
        capital_cost=question["cost_per_mw"] / days,  # it is paid in every period
        max_hours=question["duration_h"],
        efficiency_store=question["efficiency"],
        efficiency_dispatch=question["efficiency"],
        cyclic_state_of_charge=True,
        cyclic_state_of_charge_per_period=True,
    )
    if around:
        left_for_active_mw = np.sqrt(around.rating_mva**2 - around.flow_mva.imag**2)
        share = (1 - RATING_MARGIN) * left_for_active_mw / network.lines["s_nom"].to_numpy()
        network.lines_t.s_max_pu = pd.DataFrame(share, network.snapshots, network.lines.index)
    model = network.optimize.create_model(
        multi_investment_periods=True, transmission_losses=LOSS_TOLERANCES, include_objective_constant=False
    )
    has_site = model.add_variables(binary=True, coords=[pd.Index(candidates, name="name")], name="site")
    model.add_constraints(model["StorageUnit-p_nom"] - question["most_mw"] * has_site <= 0, name="needs a site")
    model.add_constraints(has_site.sum() <= question["max_units"], name="sites")
    model.objective += question["cost_per_site"] * has_site.sum()
    if around:
        _add_voltage_limits(question, network, around)
    # The gap is in money, since a relative one would be a share of the whole bill for energy.
    gaps = {"mip_rel_gap": 0, "mip_abs_gap": question["gap"]}
    status, condition = network.optimize.solve_model(solver_name="highs", io_api="direct", output_flag=False, **gaps)
    assert status == "ok", condition
    built_mw = network.storage_units["p_nom_opt"].round(6)
    return built_mw[built_mw > 0].to_dict(), network.storage_units_t.p[candidates].to_numpy()


def _add_voltage_limits(question: Question, network: pypsa.Network, around: AcState) -> None:
    """At each end of a feeder: V + sum over batteries of (shared resistance / their V) (P - last P) >= least V."""
    lines, candidates, model = network.lines, question["candidates"], network.model
    path: dict[str, list[str]] = {question["buses"][0]: []}
    for name, line in lines.iterrows():
        path[line["bus1"]] = [*path[line["bus0"]], name]
    battery_mw = model["StorageUnit-p_dispatch"] - model["StorageUnit-p_store"]
    like = model["StorageUnit-p_store"].labels.transpose("snapshot", "name")
    for bus in sorted(set(lines["bus1"]) - set(lines["bus0"])):
        shared_r = np.array([lines["r"][list({*path[bus]} & {*path[each]})].sum() for each in candidates])
        pu_per_mw = shared_r / around.vm_pu[candidates].to_numpy()
        idle_vm_pu = around.vm_pu[bus].to_numpy() - (pu_per_mw * around.battery_mw).sum(axis=1)
        needed_pu = question["min_vm_pu"] + VOLTAGE_MARGIN_PU - idle_vm_pu
        rise_pu = (battery_mw * like.copy(data=pu_per_mw)).sum("name")
        needed = xarray.DataArray(needed_pu, like.isel(name=0, drop=True).coords, ["snapshot"])
        model.add_constraints(rise_pu >= needed, name=f"voltage at {bus}")


def main(question_file: str, answer_file: str, way: str) -> None:
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    question = json.loads(Path(question_file).read_text(encoding="utf-8"))
    idle_mw = np.zeros((len(question["price"]), len(question["candidates"])))
    state = ac_state(question, idle_mw) if way == "corrected" else None
    for rounds in range(1, MOST_ROUNDS + 1):  # noqa: B007
        built_mw, battery_mw = solve(question, state)
        if state is None or keeps_limits(question, state := ac_state(question, battery_mw)):
            break
    answer = {"built_mw": built_mw, "battery_mw": battery_mw.tolist(), "rounds": rounds, "version": pypsa.__version__}
    Path(answer_file).write_text(json.dumps(answer), encoding="utf-8")


if __name__ == "__main__":
    main(*sys.argv[1:])
