"""Time per distinct OPF on one core, accuracy and memory: the batch engine against its peers on the same problems.

Run from the project's folder: `python -m benchmarks.opf [NAME ...]`.
"""

import logging
import sys
import tracemalloc
import warnings
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.feeders import FEEDERS, case_on
from benchmarks.peers import CasadiOpf, core_seconds, pandapower_opf, power_grid_model_flows
from solvers.common.status import Status
from solvers.opf.batch.flow import power_flow
from solvers.opf.engine import solve_intervals
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Until
from solvers.opf.problem.problems import Problems, with_set_points


def _against_ipopt(problems: Problems, import_mw: np.ndarray, seconds: float) -> dict[str, float]:
    count = int(np.clip(3000 // len(problems.section.nodes), 2, min(60, len(problems))))
    theirs, casadi_seconds = CasadiOpf(problems).solve(count)
    few = problems.take(np.arange(count))
    return {
        "batch µs": 1e6 * seconds,
        "CasADi ms": 1e3 * casadi_seconds,
        "CasADi / batch": casadi_seconds / seconds,
        "Pyomo ms": 1e3 * core_seconds(lambda: solve_intervals(few, "ipopt"), 1) / count,
        "error MW": np.nanmax(np.abs(theirs - import_mw[:count])),
    }


def _measure(net: Any) -> tuple[dict[str, float], dict[str, float]]:
    case, placements, schedule, bus_of_node = case_on(net, max_vm_pu=1.2)
    section, engine = case.section, PriceDriven(case, schedule, "batch")
    trace = engine.operate(placements[:1], Until.END)[0].trace
    assert trace is not None
    year, interval = np.unravel_index(np.random.default_rng(2).permutation(schedule.size), schedule.shape)
    problems = engine.problems(placements[0], year, interval)
    seconds = core_seconds(lambda: engine.operate(placements, Until.ANY_VIOLATION)) / (len(placements) * schedule.size)
    free = _against_ipopt(problems, engine.unconstrained.solve(placements[:1])[0][0, year, interval], seconds)

    one_year, _, day_schedule, _ = case_on(net, max_vm_pu=1.2, days=40, years=1)
    cold = PriceDriven(one_year, day_schedule, "batch")
    cold_seconds = core_seconds(lambda: cold.operate(placements, Until.ANY_VIOLATION)) / (
        len(placements) * day_schedule.size
    )
    set_points = (trace.p_mw + 1j * trace.q_mvar)[year, interval]
    fed = with_set_points(
        problems.injection_mva[:, 0], section, problems.devices.node, set_points, trace.held_q_mvar[year, interval]
    )
    vm_pu, flow_seconds = power_grid_model_flows(section, fed)
    assert np.abs(vm_pu - np.abs(power_flow(section, fed))).max() < 1e-6, "power-grid-model solved another network"
    tracemalloc.start()
    engine.operate(placements, Until.ANY_VIOLATION)
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    free |= {
        "cold µs": 1e6 * cold_seconds,
        "PGM µs": 1e6 * flow_seconds,
        "PGM / batch": flow_seconds / seconds,
        "MB": peak_mb,
    }
    if len(section.nodes) < 2000:
        import_mw, runopp_seconds = pandapower_opf(net, bus_of_node[problems.devices.node], problems, bus_of_node)
        free["runopp ms"] = 1e3 * runopp_seconds if np.isfinite(import_mw) else np.nan

    # A ceiling that the free optimum breaks in many intervals; those that reactive power can save are timed.
    ceiling = float(np.quantile(vm_pu[:, : section.free_count].max(axis=1), 0.4))
    tight = PriceDriven(case_on(net, ceiling)[0], schedule, "batch")
    year, interval = np.nonzero(tight.unconstrained.solve(placements[:1])[1][0] > 1e-5)
    problems = tight.problems(placements[0], year, interval)
    problems = problems.take(np.flatnonzero(solve_intervals(problems, "batch").status == Status.OPTIMAL))
    seconds += core_seconds(lambda: solve_intervals(problems, "batch")) / len(problems)
    return free, _against_ipopt(problems, solve_intervals(problems, "batch").import_mw[:, 0], seconds)


def main() -> None:
    """Print one table without binding limits and one with."""
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    rows = {}
    for name in sys.argv[1:] or FEEDERS:
        for shape in ("radial", "meshed"):
            net = FEEDERS[name](shape == "meshed")
            rows[name, len(net.bus), shape] = _measure(net)
    for column, title in enumerate(("No limit binds", "A voltage limit binds")):
        table = pd.DataFrame({key: row[column] for key, row in rows.items()}).T
        print(
            f"\n{title}\n{table.to_string(float_format=lambda x: f'{x:,.0f}' if x >= 100 else f'{x:.3g}', na_rep='-')}"
        )


if __name__ == "__main__":
    main()
