"""What we assume of numba, Ipopt and Pyomo. pandapower's conventions are checked by tests/validation."""

import numba
import numpy as np
import pyomo.environ as pyo
import pytest

from solvers import jit
from solvers.ipopt import IpoptSolver
from solvers.lanes import WIDTH, complexes, conj, to_lanes
from solvers.status import Status


def disc(radius_squared):
    model = pyo.ConcreteModel()
    model.x, model.y, model.size = pyo.Var(), pyo.Var(), pyo.Var()
    model.size.fix(radius_squared)
    model.inside = pyo.Constraint(expr=model.x**2 + model.x * model.y + model.y**2 <= model.size)
    model.goal = pyo.Objective(expr=model.x + model.y, sense=pyo.maximize)
    return model


def test_ipopt_status_codes_and_fixed_variables():
    solver = IpoptSolver(model := disc(3.0))
    assert solver.solve() == Status.OPTIMAL
    assert (model.x.value, model.y.value) == pytest.approx((1, 1), abs=1e-7)
    model.size.fix(12.0)
    assert solver.solve(max_iter=1) == Status.UNCONVERGED
    assert solver.solve() == Status.OPTIMAL
    assert model.x.value == pytest.approx(2, abs=1e-7)
    model.size.fix(-1.0)
    assert solver.solve() == Status.INFEASIBLE


def test_a_model_beyond_quadratic_is_refused():
    model = disc(3.0)
    model.cubic = pyo.Constraint(expr=model.x**3 <= 1)
    with pytest.raises(ValueError, match="not quadratic"):
        IpoptSolver(model)


def test_lanes_are_vector_instructions_without_reference_counting():
    @numba.njit(**jit._OPTIONS)
    def square(values):
        row = complexes(values, 0)
        row[0] = row[0] * conj(row[1]) + 2.0

    values = np.random.default_rng(0).normal(size=(WIDTH, 2, 2)) @ [1, 1j]
    lanes = to_lanes(values)
    square(lanes)
    np.testing.assert_allclose(lanes[0, 0] + 1j * lanes[0, 1], values[:, 0] * values[:, 1].conj() + 2)
    code = square.inspect_llvm(square.signatures[0])
    assert f"fmul contract <{WIDTH} x double>" in code
    assert "call void @NRT_incref" not in code


def test_kernels_are_cached_under_the_digest_of_all_solvers():
    from solvers.opf.free import solve_free

    assert solve_free.stats.cache_path.startswith(str(jit.cache_folder()))
    assert jit.source_digest() in str(jit.cache_folder())
