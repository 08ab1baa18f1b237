"""Whole studies, as multiples of one solve by CasADi's Ipopt in the same run. Needs Linux or macOS.

Run from the project's folder: `python -m benchmarks.studies [cigre] [growth] [oberrhein]`.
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
from pathlib import Path

import numpy as np

import planner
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


def _command(*arguments: str, cache: str | None = None) -> tuple[float, float]:
    """The wall seconds and the peak GB of `planner ...` in a process of its own."""
    started, environment = time.perf_counter(), os.environ | ({"NUMBA_CACHE_DIR": cache} if cache else {})
    process = subprocess.Popen(
        [sys.executable, "-m", "planner", *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
    )
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, f"planner {' '.join(arguments)} failed"
    return time.perf_counter() - started, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6)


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


def cigre() -> None:
    """The main example: the command, its first run, the matrix alone, repeats, and memory."""
    solve = casadi_seconds("cigre")
    print(f"CasADi's Ipopt: {1e3 * solve:.2f} ms an OPF")
    print(f"planner --help: {min(_command('--help')[0] for _ in range(5)):.2f} s (target 0.5)")
    with tempfile.TemporaryDirectory() as cache:
        first, (seconds, gb, _) = (
            run_command(example_path("cigre"), cache)[0],
            run_command(example_path("cigre"), cache),
        )
    print(f"cigre command: {seconds:.1f} s, {seconds / solve:,.0f} solves (target 10,000), {gb:.2f} GB (target 2)")
    print(f"its first run adds {first - seconds:.0f} s (target 60)")
    model = _model(planner.example("cigre"))
    print(f"that matrix takes as long as {_scaling('cigre', model) / solve:,.0f} solves (target 2,000)")
    pricer = _price_all(model, 2)[0]
    distinct = 0
    for conditions in {pricer.planner.ledger.shared(each) for by_future in model.conditions for each in by_future}:
        intervals = PriceDriven(conditions.today, conditions.schedule, "batch").interval_of_slot
        distinct += 20 * len(intervals) * len(pricer.planner.ledger.known(conditions))
    whole = scope_of(model).count * 9 * 20 * 48
    print(f"of its {whole:,} OPFs, {distinct:,} are distinct problems of a section: {whole / distinct:.1f} times fewer")
    with tempfile.TemporaryDirectory() as folder:
        text = example_path("cigre").read_text(encoding="utf-8")
        days = text[text.index("[[days]]") :]
        more = (
            re.sub(r'name = "(\w+)"', rf'name = "\1 {copy}"', days).replace("0.498", f"0.4{copy}") for copy in range(9)
        )
        Path(folder, "more.toml").write_text(text + "".join(more), encoding="utf-8")
        print(f"with ten times the days: {run_command(Path(folder, 'more.toml'))[1]:.2f} GB")


def growth() -> None:
    """Network-aware dispatch, with every alternative solved."""
    solve = casadi_seconds("cigre_growth")
    seconds, gb, summary = run_command(example_path("cigre_growth"))
    print(f"CasADi's Ipopt: {solve:.3f} s a day")
    print(
        f"cigre_growth command: {seconds:.0f} s, {seconds / solve:,.0f} solves (target 1,000), {gb:.2f} GB (target 4)"
    )
    print(f"{summary['details']['solved_by_ipopt']} days were handed to Ipopt")


def oberrhein() -> None:
    """A real feeder with 30 candidates, four sizes and up to three units, in nine futures."""
    _scaling("oberrhein example", _model(planner.example("oberrhein")))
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
    for name in sys.argv[1:] or ("cigre", "growth", "oberrhein"):
        {"cigre": cigre, "growth": growth, "oberrhein": oberrhein}[name]()
