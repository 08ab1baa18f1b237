"""Compiling the OPF engine, or loading it, before any time is measured."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from planner.common.progress import Progress
from planner.common.spare_process import SpareProcess
from planner.kinds.siting.operation.conditions import OperatingModel
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.flow import power_flow
from solvers.opf.batch.sqp import solve_blocks
from solvers.opf.price_driven import PriceDriven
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
    must_compile = not is_compiled(solve_blocks)
    if must_compile:
        progress.say("Compiling the OPF engine for this machine. It takes about a minute, this once.")
    with progress.phase("Compiling the OPF engine" if must_compile else "Loading the OPF engine"):
        if must_compile and workers > 1:
            with closing(SpareProcess()) as spare:
                compiled = spare.submit(solve_constrained, problems)
                _call_small_kernels(idle, problems)
                compiled.result()
        else:
            _call_small_kernels(idle, problems)
        solve_constrained(problems)


def _call_small_kernels(idle: PriceDriven, problems: Problems) -> None:
    idle.unconstrained.solve([()])
    power_flow(problems.section, problems.injection_mva)
