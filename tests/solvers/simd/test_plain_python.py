"""Whole studies with `NUMBA_DISABLE_JIT=1`, which runs the kernels in plain Python with every index checked."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from solvers.common.status import Status
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.quick.solve import solve_quickly
from tests.solvers.opf.batch.test_quick_solve import chained_sunny_days
from tests.solvers.opf.test_many_plants import sunny_days, with_export_price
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
        ("days", ["solve_model"]),
        ("days_with_peak", ["linearise_limit", "solve_socp"]),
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


MANY_PLANTS = """
import json, sys
from solvers.opf.batch.constrained import solve_constrained
from tests.solvers.opf.test_many_plants import sunny_days, with_export_price

problems = with_export_price(sunny_days("case33", sys.argv[1], seed=0, count=2, steps=2))
solution = solve_constrained(problems)
print(json.dumps([solution.status.tolist(), problems.cost(solution).tolist()]))
"""


@pytest.mark.parametrize("freedom", ["curtailed", "both"])
def test_eliminated_plants_cost_the_same_as_with_compiled_kernels(freedom):
    done = in_plain_python("-c", MANY_PLANTS, freedom)
    assert done.returncode == 0, done.stderr[-3000:]
    status, cost = json.loads(done.stdout)
    problems = with_export_price(sunny_days("case33", freedom, seed=0, count=2, steps=2))
    compiled = solve_constrained(problems)
    assert status == compiled.status.tolist() == [Status.OPTIMAL] * 2
    np.testing.assert_allclose(cost, problems.cost(compiled), rtol=1e-7)


QUICK_SOLVE = """
import json
from solvers.opf.batch.quick.solve import solve_quickly
from tests.solvers.opf.batch.test_quick_solve import chained_sunny_days

problems = chained_sunny_days()
solution = solve_quickly(problems)
print(json.dumps([solution.status.tolist(), problems.cost(solution).tolist()]))
"""


def test_the_quick_solve_costs_the_same_as_with_compiled_kernels():
    """Its scratch is full of NaN there, so this also shows that no result depends on what a thread solved before."""
    done = in_plain_python("-c", QUICK_SOLVE)
    assert done.returncode == 0, done.stderr[-3000:]
    status, cost = json.loads(done.stdout)
    problems = chained_sunny_days()
    compiled = solve_quickly(problems)
    assert status == compiled.status.tolist() == [Status.OPTIMAL] * len(problems)
    np.testing.assert_allclose(cost, problems.cost(compiled), rtol=1e-7)


# Two nodes and a slack. The factors have one entry, whose row the test chooses.
POWER_FLOW = """
import numpy as np
from scipy.sparse import csr_array
from networks.grid import BranchEnds, Grid
from networks.sections import split
from solvers.opf.batch import flow
from types import SimpleNamespace

none = np.zeros(0, int)
admittance = csr_array(np.array([[10, -10, 0], [-10, 20, -10], [0, -10, 10]], complex))
ends = BranchEnds(csr_array((0, 3), dtype=complex), none, none, none, none, (), none, ())
injections = SimpleNamespace(node=none, feeds=none, held_vm_pu=none)
grid = Grid(admittance, np.array([2]), np.ones(1, complex), {{}}, (), np.zeros(3), np.full(3, 2), ends, injections, ())
honest = flow._solve_power_flows

def with_the_fault(circuit, flows, memory):
    factors = circuit.factors._replace(start=np.array({start}), row=np.array([{row}]))
    honest(circuit._replace(factors=factors), flows, memory[:{items}])

flow._solve_power_flows = with_the_fault
flow.power_flow(split(grid)[0], np.full((1, 3), -0.1))
"""
SOUND = {"start": [0, 1, 1, 1], "row": 1, "items": None}


@pytest.mark.parametrize(
    ("fault", "error"),
    [
        ({}, None),
        ({"row": 3}, "index 3 is outside a row of 3 items"),  # it lies in the next row of the same scratch
        ({"row": -1}, "index -1 is outside a row of 3 items"),
        ({"start": [-1, 1, 1, 1]}, "index -1 is negative"),
        ({"start": [0, 2, 2, 2]}, "index 1 is out of bounds"),
        ({"items": 40}, "6 items from 0 on do not fit in a row of 5 items"),
    ],
)
def test_a_planted_fault_in_a_kernels_index_raises(fault, error):
    done = in_plain_python("-c", POWER_FLOW.format(**SOUND | fault))
    if error is None:
        assert done.returncode == 0, done.stderr[-3000:]
    else:
        assert f"IndexError: {error}" in done.stderr
        assert "flow.py" in done.stderr, "the traceback leads to the kernel's own line"
