"""Time the OPF against OpenDSS's power flow, and time a siting study, on the published three-phase feeders.

    python benchmarks/opendss_studies.py opf FOLDER [NAME ...]
    python benchmarks/opendss_studies.py siting FOLDER [--feeder NAME] [--candidates N] [--years N] [--days N]

`opf` sets the reactive power of a battery at each of some buses through days of changing load, with no limit near.
OpenDSS solves the power flow of the same loads, each from the solution before. Taps stay in both.

`siting` has 3 sizes, one unit and a band of 0.9 to 1.1 pu.
By default it has 20 candidates, 4 days and 10 years on ieee8500.
"""

import argparse
import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from statistics import median_high

import numpy as np
import psutil
from opendss_feeders import MASTERS

import planner
from networks.io.opendss.network import open_script
from networks.io.opendss.reading import Script
from networks.io.opendss.session import Session, setting
from planner.examples import example_path
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.years import operate

LEAST_RATIO = 10
MOST_MINUTES, MOST_GB = 5, 4
FROM_IEEE123 = ("ieee123", "european_lv", "ckt5", "ckt24", "ieee8500")
_PLACEMENTS = 12
_SAMPLE_S = 0.1
_TOLERANCES_PU = (1e-8, 1e-4)  # as exact as ours, and OpenDSS's default
_HOUR = np.arange(24)
_LOAD = 0.45 + 0.2 * np.exp(-(((_HOUR - 8) / 2.5) ** 2)) + 0.55 * np.exp(-(((_HOUR - 18.5) / 3) ** 2))
_PEAK_OF_DAY = (0.7, 0.55, 0.45, 0.62)  # of the script's loads, at which ieee8500 overloads lines as it is


def study_of(script: Path, days: int, years: int, changes: dict) -> planner.Study:
    written = [
        {
            "name": f"day {day + 1}",
            "count": 365 / days,
            "price": (40 + 90 * _LOAD + 5 * day).tolist(),
            "profiles": {"load": (_PEAK_OF_DAY[day] * _LOAD).tolist()},
        }
        for day in range(days)
    ]
    common = {
        "network": {"source": str(script), "min_vm_pu": 0.9, "max_vm_pu": 1.1},
        "futures": [{"name": "base"}],
        "horizon": {"years": years, "discount_rate": 0.05, "load_growth": 0.01},
        "days": written,
        "loads": [{"match": "*", "profile": "load"}],
        "generators": [],
        "existing_generators": [],
    }
    return planner.load(example_path("cigre")).replace(common | changes)


def seconds_per_power_flow(script: Script, load_factors: list[float], tolerance_pu: float) -> float:
    """Of OpenDSS, on the commands that the screen has let through. Only its solving is timed."""
    session = Session()
    session.run([*script.commands, setting(controlmode="off", maxiterations=100, tolerance=tolerance_pu)])
    solution, seconds = session.circuit.Solution, 0.0
    solution.Solve()
    for factor in load_factors:
        solution.LoadMult = factor
        started = time.process_time()
        solution.Solve()
        seconds += time.process_time() - started
    return seconds / len(load_factors)


def opf_ratio(script: Path) -> float:
    network, years = open_script(script), 5
    circuit = network.circuit
    base_kv = {bus.name: circuit.base_kv[bus.nodes[1]] for bus in circuit.buses.values() if len(bus.phases) == 3}
    # A customer's service could not carry the battery at all, so it goes on the main feeder.
    main_kv = median_high(base_kv.values())
    buses = [name for name, kv in base_kv.items() if kv >= main_kv]
    bus, power_mw = buses[len(buses) // 2], abs(sum(each.power_mva.real for each in circuit.injections)) / 20
    limits = {"min_vm_pu": 0.5, "max_vm_pu": 1.5, "max_loading_percent": 1e4, "tap_control": "fixed"}
    changes = {"network": {"source": str(script), **limits}, "alternatives": {"buses": [bus], "sizes_mw": [power_mw]}}
    model = OperatingModel(resolve_inputs(study_of(script, len(_PEAK_OF_DAY), years, changes)), "batch")
    spread = buses[1 :: len(buses) // _PLACEMENTS][:_PLACEMENTS]
    assets = [Assets(((model.inputs.network.node_of(each), power_mw),)) for each in spread]
    operate(model.conditions[0][0], assets[:1])  # compiles and factorises
    started = time.process_time()
    operated = operate(model.conditions[0][0], assets)
    ours_s = (time.process_time() - started) / (len(assets) * years * len(_PEAK_OF_DAY) * len(_HOUR))
    assert not any(each.violations for each in operated)
    factors = np.outer(_PEAK_OF_DAY, _LOAD).ravel().tolist()
    exact_s, rough_s = (seconds_per_power_flow(network.script, factors, each) for each in _TOLERANCES_PU)
    print(
        f"{script.parent.name}: our OPF takes {1e6 * ours_s:,.0f} us, OpenDSS's flow {1e6 * exact_s:,.0f} us, "
        f"a ratio of {exact_s / ours_s:.1f}; at OpenDSS's default tolerance it is {rough_s / ours_s:.1f}",
        flush=True,
    )
    return exact_s / ours_s


def sample_memory(sampled_gb: list[float]) -> None:
    """Keep adding what this process and all its children hold together."""
    own = psutil.Process()
    while True:
        with suppress(psutil.NoSuchProcess):
            sampled_gb.append(sum(each.memory_info().rss for each in (own, *own.children(recursive=True))) / 1e9)
        time.sleep(_SAMPLE_S)


def siting_is_in_time(script: Path, candidates: int, days: int, years: int, workers: int) -> bool:
    alternatives = {"sizes_mw": [0.1, 0.25, 0.5], "filter": {"max_buses": candidates}}
    sampled_gb: list[float] = []
    threading.Thread(target=sample_memory, args=(sampled_gb,), daemon=True).start()
    started = time.monotonic()
    result = planner.run(study_of(script, days, years, {"alternatives": alternatives}), workers=workers)
    minutes, core_minutes = (time.monotonic() - started) / 60, sum(os.times()[:4]) / 60
    gigabytes = max(sampled_gb)
    print(result, result.summary["audit"]["text"], sep="\n")
    print(
        f"{len(result.ranking)} alternatives: {minutes:.1f} minutes, {core_minutes:.1f} of a core, {gigabytes:.1f} GB"
    )
    return minutes <= MOST_MINUTES and gigabytes <= MOST_GB and not result.summary["audit"]["disagreements"]


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("what", choices=["opf", "siting"])
    parser.add_argument("folder", type=Path)
    parser.add_argument("names", nargs="*", default=FROM_IEEE123)
    parser.add_argument("--feeder", default="ieee8500", choices=list(MASTERS))
    for name, default in {"candidates": 20, "days": 4, "years": 10, "workers": 2}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    given = parser.parse_args()
    if given.what == "opf":
        return min(opf_ratio(given.folder / name / MASTERS[name]) for name in given.names) >= LEAST_RATIO
    script = given.folder / given.feeder / MASTERS[given.feeder]
    return siting_is_in_time(script, given.candidates, given.days, given.years, given.workers)


if __name__ == "__main__":
    sys.exit(0 if main() else "The target is missed.")
