"""Whole studies with `NUMBA_DISABLE_JIT=1`, which runs the kernels in plain Python with every index checked."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.solvers.simd.tiny_studies import results

pytestmark = pytest.mark.slow


def in_plain_python(*arguments):
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    root = Path(__file__).parents[3]
    return subprocess.run([sys.executable, *arguments], cwd=root, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("study", "steps_that_must_run"),
    [
        ("intervals", ["sweep", "linearise_limit", "solve_socp"]),
        ("days", ["linearise_limit", "solve_socp"]),
        ("facility", ["best_window"]),
    ],
)
def test_a_study_costs_the_same_as_with_compiled_kernels(study, steps_that_must_run):
    done = in_plain_python("-m", "tests.solvers.simd.tiny_studies", study)
    assert done.returncode == 0, done.stderr[-3000:]
    plain, compiled = json.loads(done.stdout), results(study)
    assert all(plain["calls"].get(name, 0) > 5 for name in steps_that_must_run), plain["calls"]
    assert plain["summary"]["audit"]["passed"]
    if study != "facility":
        assert plain["summary"]["details"]["solved_by_ipopt"] == 0, "the kernels must do the work themselves"
    assert np.isfinite(compiled["costs"]).all(axis=1).any()
    np.testing.assert_allclose(plain["costs"], compiled["costs"], rtol=1e-9)


# Two nodes and a slack. The factors have one entry, whose row the test chooses.
POWER_FLOW = """
import numpy as np
from solvers.opf.batch import flow
from solvers.opf.batch.factors import Factors
from solvers.simd.lanes import scratch, to_lanes

ones = np.ones(3, complex)
factors = Factors(np.array({start}), np.array([{row}]), -ones[:1], -ones[:1], np.array([0.1, 0.1, 0]), ones, -ones, 0.0)
power = to_lanes(-0.1 * ones[None])
flow._solve_power_flows(factors, power, np.empty_like(power), scratch({items}))
"""
SOUND = {"start": [0, 1, 1, 1], "row": 1, "items": 24}


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({}, None),
        ({"row": 3}, "index 3 is outside a row of 3 items"),  # it lies in the next row of the same scratch
        ({"row": -1}, "index -1 is outside a row of 3 items"),
        ({"start": [-1, 1, 1, 1]}, "index -1 is negative"),
        ({"start": [0, 2, 2, 2]}, "index 1 is out of bounds"),
        ({"items": 23}, "6 items from 0 on do not fit in a row of 5 items"),
    ],
)
def test_a_planted_fault_in_a_kernels_index_raises(fault, error):
    done = in_plain_python("-c", POWER_FLOW.format(**SOUND | fault))
    if error is None:
        assert done.returncode == 0, done.stderr[-3000:]
    else:
        assert f"IndexError: {error}" in done.stderr
        assert "flow.py" in done.stderr, "the traceback leads to the kernel's own line"
