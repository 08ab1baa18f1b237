"""Whole studies, as multiples of one solve by CasADi's Ipopt in the same run. Needs Linux.

Run from the project's folder: `python -m benchmarks.studies [PART or STUDY.toml]...`. The parts are at the end.
"""

import hashlib
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandapower as pp
import psutil

import planner
from benchmarks.feeders import synthetic
from benchmarks.peers import CasadiOpf
from planner.common.progress import Progress
from planner.examples import example_path
from planner.kinds.options import RunOptions
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.pool import open_pool
from planner.kinds.siting.operation.warm_up import warm_up
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.scope import scope_of
from planner.kinds.siting.plans.section_plans import parts_of
from planner.study.battery import battery_of
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven

_SECONDS_BETWEEN_READINGS = 0.25


def _command(*arguments: str, cache: str | None = None) -> tuple[float, float]:
    """The wall seconds of `planner ...`, and the peak GB of all its processes together."""
    started, environment = time.perf_counter(), os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    process = psutil.Popen(
        [sys.executable, "-m", "planner", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
    )
    peak_bytes = 0
    while True:
        with suppress(psutil.TimeoutExpired):
            assert process.wait(_SECONDS_BETWEEN_READINGS) == 0, f"planner {' '.join(arguments)} failed"
            return time.perf_counter() - started, peak_bytes / 1e9
        with suppress(psutil.Error):  # a process may end at any time
            family = [process, *process.children(recursive=True)]
            peak_bytes = max(peak_bytes, sum(each.memory_full_info().pss for each in family))


def run_command(study: Path, cache: str | None = None) -> tuple[float, float, dict]:
    with tempfile.TemporaryDirectory() as out:
        seconds, gb = _command("run", str(study), "--out", out, cache=cache)
        summary = json.loads(Path(out, "summary.json").read_text(encoding="utf-8"))
    return seconds, gb, summary


def _model(study: planner.Study) -> OperatingModel:
    model = OperatingModel(resolve_inputs(study), "batch")
    warm_up(model, Progress())
    return model


def casadi_seconds(example: str) -> float:
    """One OPF, or one day, of the whole Cigré network with three batteries and both plants."""
    model = _model(planner.example(example).replace({"network.max_import_mw": 1000}))  # keeps it in one piece
    placement = parts_of(Alternative(((1, 2.5), (7, 0.5), (14, 2.5))), model.inputs.network)[0].placement
    conditions = model.conditions[0][model.inputs.future_names.index("F6")]
    if conditions.schedule is not None:
        dispatcher = PriceDriven(conditions.today, conditions.schedule, "batch")
        problems = dispatcher.problems(placement, np.arange(240) % 20, np.arange(240) // 5)
    else:
        by_day = NetworkAware(conditions.today, battery_of(conditions.storage), "batch")
        problems = by_day.problems(placement, np.ones((3, 20)), np.arange(20), np.tile([0, 24], 10))
    return CasadiOpf(problems).solve(len(problems))[1]


def _price_all(model: OperatingModel, workers: int) -> tuple[Pricer, float]:
    """The pricer that has made the cost matrix, and the seconds that this took."""
    alternatives, started = list(scope_of(model).space), time.perf_counter()
    with open_pool(RunOptions(workers=workers)) as pool:
        pricer = Pricer(SectionPlanner(model, Ledger(pool)))
        pricer.costs(alternatives, "")
    return pricer, time.perf_counter() - started


def _hashing_seconds(workers: int) -> float:
    """Work that shares nothing: what a second core can give on this machine at this moment."""
    block, started = bytes(2**20), time.perf_counter()
    with ThreadPoolExecutor(workers) as threads:
        list(threads.map(lambda _: [hashlib.sha256(block) for _ in range(200)], range(2)))
    return time.perf_counter() - started


def _scaling(name: str, model: OperatingModel) -> float:
    rounds = [[(_price_all(model, workers)[1], _hashing_seconds(workers)) for workers in (1, 2)] for _ in range(21)]
    seconds, control = np.moveaxis(rounds, 2, 0)
    (one, two), (low, gain, high) = np.median(seconds, axis=0), np.percentile(np.divide(*seconds.T), [25, 50, 75])
    print(f"{name} cost matrix: {one:.2f} s on one core, {two:.2f} s on two")
    print(f"two cores are {gain:.2f} times as fast (target 1.7; quartiles of 21 pairs {low:.2f} and {high:.2f})")
    print(f"on work that shares nothing they are {np.median(np.divide(*control.T)):.2f} times as fast")
    return float(two)


def _report(name: str, study: Path, target: str = "") -> tuple[float, float]:
    """Run a study and print its time in solves of one OPF. Gives the seconds and the GB."""
    before = casadi_seconds("cigre")
    seconds, gb, summary = run_command(study)
    solve = (before + casadi_seconds("cigre")) / 2  # a virtual machine's speed drifts within minutes
    print(f"{name}: {seconds:.1f} s, {seconds / solve:,.0f} solves of {1e3 * solve:.2f} ms, {gb:.2f} GB {target}")
    print(f"  audit: {summary['audit']['verdict']}; {summary['details']['solved_by_ipopt']} problems went to Ipopt")
    return seconds, gb


def cigre() -> None:
    """The main example."""
    _report("cigre", example_path("cigre"), "(targets 800 and 0.5)")


def growth() -> None:
    """Network dispatch, with every alternative solved."""
    _report("cigre_growth", example_path("cigre_growth"), "(targets 5,000 and 0.5)")


def first() -> None:
    """The README's command with nothing compiled, and the time that any command takes to start."""
    print(f"planner --help: {min(_command('--help')[0] for _ in range(5)):.2f} s (target 0.5)")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm = (run_command(example_path("cigre_choice"), cache)[0] for _ in range(2))
    print(f"cigre_choice: {cold:.0f} s with compiling (target 90), then {warm:.0f} s")


def cores() -> None:
    """What a second core gains on the cost matrix."""
    for name in ("cigre", "oberrhein"):
        _scaling(name, _model(planner.example(name)))


def larger() -> None:
    """Ten times the days, the futures or the buses."""
    text = example_path("cigre").read_text(encoding="utf-8")
    days = text[text.index("[[days]]") :]
    more_days = [
        re.sub(r'name = "(\w+)"', rf'name = "\1 {copy}"', days).replace("0.498", f"0.4{copy}") for copy in range(9)
    ]
    futures = ", ".join(f'{{ name = "F{number}", load_scale = {0.6 + number / 300} }}' for number in range(90))
    with tempfile.TemporaryDirectory() as folder:
        studies = {
            "cigre": text,
            "ten times the days": text + "".join(more_days),
            "ten times the futures": re.sub(r"(?ms)^futures = \[.*?^\]", f"futures = [{futures}]", text),
        }
        for buses in (100, 1000):
            pp.to_json(synthetic(buses, meshed=False), str(Path(folder, f"{buses}.json")))
            on_feeder = re.sub(r"(?ms)^loads = \[.*?^\]", 'loads = [{ match = "*", profile = "residential" }]', text)
            studies[f"on {buses} buses"] = on_feeder.replace('"cigre_mv"', f'"{buses}.json"').replace(
                "max_units = 3", "max_units = 2"
            )
        for name, study in studies.items():
            Path(folder, "study.toml").write_text(study, encoding="utf-8")
            _report(name, Path(folder, "study.toml"))


def oberrhein() -> None:
    """A real feeder with 30 candidates, four sizes and up to three units, in nine futures."""
    text = example_path("oberrhein").read_text(encoding="utf-8")
    futures = [
        f'{{ name = "F{load}/{price}", load_scale = {load}, price_scale = {price} }}'
        for load in (0.8, 0.9, 1.0)
        for price in (0.8, 1.0, 1.3)
    ]
    text = re.sub(r"(?ms)^futures = \[.*?^\]", f"futures = [{', '.join(futures)}]", text)
    text = re.sub(r"(?m)^years = \d+", "years = 20", text)
    wanted = '[alternatives]\nbuses = "auto"\nsizes_mw = [0.25, 0.5, 2.5, 5.0]\nmax_units = 3\n\n'
    text = re.sub(r"(?ms)^\[alternatives\].*?^(?=\[\[)", wanted, text)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "large.toml").write_text(text, encoding="utf-8")
        seconds, gb, summary = run_command(Path(folder, "large.toml"))
    details = summary["details"]
    assert (details["possible_alternatives"], len(details["days"]["count"])) == (266_921, 4)
    print(f"mv_oberrhein, 30 candidates: {seconds:.0f} s (target about 600), {gb:.2f} GB (target 4)")
    print(
        f"{details['method']} solved {summary['alternatives']:,} of {details['possible_alternatives']:,} alternatives"
    )


if __name__ == "__main__":
    parts = {each.__name__: each for each in (cigre, growth, first, cores, larger, oberrhein)}
    for name in sys.argv[1:] or parts:
        if name in parts:
            parts[name]()
        else:
            _report(name, Path(name))
