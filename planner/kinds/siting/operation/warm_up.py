"""Compiling the OPF engine, or loading it, before any time is measured."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from planner.common.progress import Progress
from planner.common.spare_process import SpareProcess
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.study.battery import battery_of
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.flow import power_flow
from solvers.opf.batch.quick.kernel import solve_periods
from solvers.opf.batch.quick.solve import solve_quickly, suits_quick_solve
from solvers.opf.batch.sqp import solve_blocks
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Case
from solvers.opf.problem.problems import Problems
from solvers.simd.jit import is_compiled


def warm_up(model: OperatingModel, progress: Progress, workers: int = 1) -> None:
    """Call the kernels that every siting run needs, on a year without load. Any other is compiled at its first use.

    numba compiles one kernel at a time. With a second worker, another process compiles the largest into the cache.
    """
    case = replace(model.conditions[0][0].today, load_factor=np.zeros(1))
    idle = PriceDriven(case, np.zeros((1, len(case.load_mva))), "batch")
    first = np.zeros(1, dtype=int)
    problems = idle.problems((), year=first, interval=first)
    day = _idle_day(model, case)
    must_compile = not is_compiled(solve_blocks)
    will_compile = must_compile or (day is not None and not is_compiled(solve_periods))
    if will_compile:
        progress.say("Compiling the OPF engine for this machine. It takes about a minute, this once.")
    with progress.phase("Compiling the OPF engine" if will_compile else "Loading the OPF engine"):
        if must_compile and workers > 1:
            with closing(SpareProcess()) as spare:
                compiled = spare.submit(solve_constrained, problems)
                _call_other_kernels(idle, problems, day)
                compiled.result()
        else:
            _call_other_kernels(idle, problems, day)
        solve_constrained(problems)


def _idle_day(model: OperatingModel, case: Case) -> Problems | None:
    """A day without batteries, if the study's network dispatch will take the quick solve."""
    if model.schedule is not None:
        return None
    dispatch = NetworkAware(case, battery_of(model.inputs.study.storage), "batch")
    first = np.zeros(1, dtype=int)
    day = dispatch.problems((), np.zeros((0, case.years)), year=first, first_interval=first)
    return day if suits_quick_solve(day) and not case.prices.products else None


def _call_other_kernels(idle: PriceDriven, problems: Problems, day: Problems | None) -> None:
    idle.unconstrained.solve([()])
    power_flow(problems.section, problems.injection_mva)
    if day is not None:
        solve_quickly(day)
