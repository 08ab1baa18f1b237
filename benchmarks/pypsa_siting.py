"""The same siting question to us and to PyPSA, with every hour of each answer replayed in AC by pandapower.

    python -m benchmarks.pypsa_siting [thermal] [voltage] [--years 3] [--peer-python PYTHON]

Both get the same network, days, candidate buses, sizes and costs. Both are timed as whole commands with their imports,
ours also with its audit and its report. `benchmarks/pypsa_peer.py` holds PyPSA's model, and `--peer-python` may name an
interpreter that has PyPSA alone. Needs Linux or macOS.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd

from planner.examples import example_path

HOURS = 24
DISCOUNT_RATE, LOAD_GROWTH = 0.05, 0.02
DURATION_H, EFFICIENCY = 4, 0.95
COST_PER_KWH, COST_PER_KW, COST_PER_SITE = 240, 100, 80_000
COST_PER_MW = 1000 * (COST_PER_KW + DURATION_H * COST_PER_KWH)
MODULES, MAX_UNITS = 5, 2
PEER_GAP = 1000  # in money
UNRATED_MVA = 10  # PyPSA spreads its loss segments up to a rating, so a line without one gets this
LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU = 0.01, 1e-5
DAYS = tomllib.loads(example_path("cigre").read_text(encoding="utf-8"))["days"]


class Question(NamedTuple):
    """Where do batteries keep a growing load within the limits at least cost?"""

    network: Callable[[], pp.pandapowerNet]
    last_load_scale: float  # in the last year
    min_vm_pu: float
    candidates: list[int]
    module_mw: float


QUESTIONS = {
    # The transformer of the first feeder is outgrown, and no voltage binds.
    "thermal": Question(pandapower.networks.create_cigre_network_mv, 1.25, 0.9, [1, 2, 3, 7, 10, 11, 13, 14], 0.5),
    # The lines have no ratings, and the far ends fall below the band.
    "voltage": Question(pandapower.networks.case33bw, 1.1, 0.93, [2, 5, 9, 13, 17, 24, 29, 32], 0.1),
}


class Hours(NamedTuple):
    """Every hour of every day of every year, each `[hour]`."""

    load_scale: np.ndarray
    price: np.ndarray
    weight: np.ndarray  # the discounted hours that it stands for


class Answer(NamedTuple):
    """A plan and how it is run."""

    built_mw: dict[int, float]  # by bus
    fed_in_mva: np.ndarray  # [hour, battery], complex


def hours_of(question: Question, years: int) -> Hours:
    growth = question.last_load_scale * (1 + LOAD_GROWTH) ** (np.arange(years) - years + 1)
    profile = np.concatenate([day["profiles"]["residential"] for day in DAYS])
    count = np.repeat([day["count"] for day in DAYS], HOURS)
    price = np.tile(np.concatenate([day["price"] for day in DAYS]), years)
    return Hours(np.kron(growth, profile), price, np.kron((1 + DISCOUNT_RATE) ** -np.arange(years), count))


def radial_network(question: Question) -> pp.pandapowerNet:
    """Without the lines behind open switches, which PyPSA has no way to leave energised."""
    net = question.network()
    net.line.loc[net.switch.query("et == 'l' and not closed")["element"], "in_service"] = False
    return net


def study_text(question: Question, years: int) -> str:
    sizes_mw = [round(question.module_mw * modules, 6) for modules in range(1, MODULES + 1)]
    first_load_scale = question.last_load_scale / (1 + LOAD_GROWTH) ** (years - 1)
    example = example_path("cigre").read_text(encoding="utf-8")
    return f"""
version = 1
kind = "siting"
futures = [{{ name = "base", load_scale = {first_load_scale} }}]
loads = [{{ match = "*", profile = "residential" }}]
network = {{ source = "network.json", min_vm_pu = {question.min_vm_pu} }}
horizon = {{ years = {years}, discount_rate = {DISCOUNT_RATE}, load_growth = {LOAD_GROWTH} }}
alternatives = {{ buses = {question.candidates}, sizes_mw = {sizes_mw}, max_units = {MAX_UNITS} }}

[storage]
dispatch = "network"
duration_h = {DURATION_H}
charge_efficiency = {EFFICIENCY}
discharge_efficiency = {EFFICIENCY}
cycles_per_day = 24  # no limit, and no wear, as in PyPSA
wear_cost_per_mwh = 0
cost_per_kwh = {COST_PER_KWH}
cost_per_kw = {COST_PER_KW}
cost_per_site = {COST_PER_SITE}

{example[example.index("[[days]]") :]}"""


def peer_branches(net: pp.pandapowerNet) -> list[dict[str, Any]]:
    """Lines and transformers per unit of 1 MVA, from the supply outwards."""
    graph = nx.Graph()
    for line in net.line.query("in_service").itertuples():
        kv = net.bus["vn_kv"][line.from_bus]
        z_pu = line.length_km * complex(line.r_ohm_per_km, line.x_ohm_per_km) / kv**2
        b_pu = 2 * np.pi * net.f_hz * 1e-9 * line.c_nf_per_km * line.length_km * kv**2
        s_nom = min(np.sqrt(3) * kv * line.max_i_ka, UNRATED_MVA)
        graph.add_edge(line.from_bus, line.to_bus, r=z_pu.real, x=z_pu.imag, b=b_pu, s_nom=s_nom)
    for trafo in net.trafo.itertuples():
        r_pu, z_pu = trafo.vkr_percent / 100 / trafo.sn_mva, trafo.vk_percent / 100 / trafo.sn_mva
        graph.add_edge(trafo.hv_bus, trafo.lv_bus, r=r_pu, x=np.sqrt(z_pu**2 - r_pu**2), b=0.0, s_nom=trafo.sn_mva)
    outwards = nx.bfs_edges(graph, net.ext_grid["bus"].iloc[0])
    return [{"name": f"to {far}", "bus0": str(near), "bus1": str(far), **graph[near][far]} for near, far in outwards]


def peer_question(question: Question, net: pp.pandapowerNet, hours: Hours) -> dict[str, Any]:
    load = net.load.groupby("bus")[["p_mw", "q_mvar"]].sum().reindex(net.bus.index, fill_value=0.0)
    return {
        "buses": [str(bus) for bus in net.bus.index],  # the supply's is the first
        "branches": peer_branches(net),
        "supply_vm_pu": net.ext_grid["vm_pu"].iloc[0],
        "min_vm_pu": question.min_vm_pu,
        "load_mw": np.outer(hours.load_scale, load["p_mw"]).tolist(),
        "load_mvar": np.outer(hours.load_scale, load["q_mvar"]).tolist(),
        "price": hours.price.tolist(),
        "day_weights": hours.weight[::HOURS].tolist(),
        "candidates": [str(bus) for bus in question.candidates],
        "module_mw": question.module_mw,
        "most_mw": MODULES * question.module_mw,
        "max_units": MAX_UNITS,
        "duration_h": DURATION_H,
        "efficiency": EFFICIENCY,
        "cost_per_mw": COST_PER_MW,
        "cost_per_site": COST_PER_SITE,
        "gap": PEER_GAP,
    }


def timed(*command: str | Path) -> dict[str, float]:
    """Run a command, and give its wall time, its processor time and its peak memory."""
    started = time.perf_counter()
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    assert status == 0, f"{command} failed"
    return {
        "wall_s": round(time.perf_counter() - started, 1),
        "cpu_s": round(usage.ru_utime + usage.ru_stime, 1),
        "GB": round(usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), 2),
    }


def our_answer(result: Path) -> Answer:
    """The first of the winners is that of least expected cost."""
    operation, units = pd.read_csv(result / "operation.csv"), pd.read_csv(result / "units.csv")
    winner = operation["alternative"].iloc[0]
    operation, units = operation[operation["alternative"] == winner], units[units["alternative"] == winner]
    fed_in_mva = [operation[f"p_mw@{bus}"] + 1j * operation[f"q_mvar@{bus}"] for bus in units["bus"]]
    return Answer(
        dict(zip(units["bus"], units["power_mw"], strict=True)), np.reshape(fed_in_mva, (-1, len(operation))).T
    )


def peer_answer(question: Question, given: dict[str, Any]) -> Answer:
    built_mw = {int(bus): power_mw for bus, power_mw in given["built_mw"].items()}
    return Answer(built_mw, np.array(given["battery_mw"])[:, [question.candidates.index(bus) for bus in built_mw]])


def replayed(question: Question, hours: Hours, answer: Answer) -> dict[str, Any]:
    """What pandapower finds with an answer's set-points, and the present cost of its batteries and all energy."""
    net = radial_network(question)
    for bus in answer.built_mw:
        pp.create_sgen(net, bus, 0.0)
    found = []
    for load_scale, fed_in_mva in zip(hours.load_scale, answer.fed_in_mva, strict=True):
        net.load["scaling"] = load_scale
        net.sgen["p_mw"], net.sgen["q_mvar"] = fed_in_mva.real, fed_in_mva.imag
        pp.runpp(net, numba=False, recycle={"bus_pq": True, "trafo": False, "gen": False} if found else None)
        loading_percent = np.nanmax([*net.res_line["loading_percent"], *net.res_trafo["loading_percent"]])
        found.append((loading_percent, net.res_bus["vm_pu"].min(), net.res_ext_grid["p_mw"].sum()))
    loading_percent, vm_pu, import_mw = np.transpose(found)
    is_overloaded = loading_percent > 100 + LOADING_TOLERANCE_PERCENT
    is_violated = is_overloaded | (vm_pu < question.min_vm_pu - VOLTAGE_TOLERANCE_PU)
    investment = sum(COST_PER_SITE + COST_PER_MW * power_mw for power_mw in answer.built_mw.values())
    return {
        "plan": label_of(answer),
        "loading_%": round(loading_percent.max(), 2),
        "min_vm_pu": round(vm_pu.min(), 4),
        "violations": int(is_violated.sum()),
        "cost": round(investment + hours.weight @ (hours.price * import_mw)),
    }


def label_of(answer: Answer) -> str:
    return "+".join(f"{power_mw:g}MW@{bus}" for bus, power_mw in sorted(answer.built_mw.items())) or "none"


def compare(question: Question, years: int, peer_python: str, folder: Path) -> pd.DataFrame:
    """A row for each answer. `our_cost` is what our run finds for the same plan; it is infinite if we discard it."""
    net, hours = radial_network(question), hours_of(question, years)
    pp.to_json(net, folder / "network.json")
    (folder / "study.toml").write_text(study_text(question, years), encoding="utf-8")
    (folder / "question.json").write_text(json.dumps(peer_question(question, net, hours)), encoding="utf-8")

    rows = {"nothing built": replayed(question, hours, Answer({}, np.zeros((len(hours.price), 0))))}
    timed(sys.executable, "-m", "planner", "check", folder / "study.toml")  # so that nothing is left to compile
    used = timed(sys.executable, "-m", "planner", "run", folder / "study.toml", "--out", folder / "result")
    rows["storage-planner"] = replayed(question, hours, our_answer(folder / "result")) | used
    for way in ("plain", "corrected"):
        files = folder / "question.json", folder / "answer.json"
        used = timed(peer_python, Path(__file__).with_name("pypsa_peer.py"), *files, way)
        given = json.loads(files[1].read_text(encoding="utf-8"))
        found = replayed(question, hours, peer_answer(question, given))
        rows[f"PyPSA {given['version']}, {way}"] = found | used | {"solves": given["rounds"]}

    table = pd.DataFrame.from_dict(rows, orient="index")
    our_cost = pd.read_csv(folder / "result" / "ranking.csv", index_col="alternative")["expected_cost"]
    table["our_cost"] = table["plan"].map(our_cost).fillna(np.inf).round()
    table[["cost", "our_cost"]] -= table["cost"]["nothing built"]
    return table


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("questions", nargs="*", default=list(QUESTIONS))
    parser.add_argument("--years", type=int, default=3)
    parser.add_argument("--peer-python", default=sys.executable)
    arguments = parser.parse_args()
    for name in arguments.questions:
        with tempfile.TemporaryDirectory() as folder:
            table = compare(QUESTIONS[name], arguments.years, arguments.peer_python, Path(folder))
        hours = arguments.years * len(DAYS) * HOURS
        print(f"\n{name}: violations are counted in {hours} hours, and costs are above those with nothing built")
        print(table.to_string(na_rep=""), flush=True)


if __name__ == "__main__":
    main()
