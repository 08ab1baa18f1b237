"""What we assume of our dependencies. pandapower's conventions are checked by tests/validation."""

import signal
import subprocess
import sys
from pathlib import Path

import highspy
import numba
import numpy as np
import pyomo.environ as pyo
import pytest

import planner
from networks.io.opendss import branches, regulators, session
from networks.io.opendss.syntax import edit
from planner.series.typical import _cluster_days
from solvers.common import highs
from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.opf.directions import milp as directions
from solvers.simd import jit
from solvers.simd.lanes import WIDTH, complexes, conj, to_lanes
from solvers.storage.facility import cap_search, milp
from solvers.storage.facility.one_cycle import solve_days
from solvers.storage.facility.site import Site, SiteDays
from solvers.storage.microgrid import linear
from tests.kinds.siting.studies import run_pandapower, small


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


def test_an_option_file_in_the_working_folder_is_ignored(tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\n")
    monkeypatch.chdir(tmp_path)
    assert IpoptSolver(disc(3.0)).solve() == Status.OPTIMAL


@pytest.mark.slow
@pytest.mark.parametrize("callback", ["jacobianstructure", "hessianstructure", "hessian", "objective"])
def test_ctrl_c_inside_ipopt_is_neither_lost_nor_a_crash(callback):
    code = f"""
import signal
from tests.release.test_dependencies import IpoptSolver, disc
signal.signal(signal.SIGINT, signal.default_int_handler)
solver = IpoptSolver(disc(3.0))
honest, calls = solver.functions.{callback}, []
def interrupted(*arguments):
    calls.append(1)
    if len(calls) == 2:
        signal.raise_signal(signal.SIGINT)
    return honest(*arguments)
solver.functions.{callback} = interrupted
try:
    solver.solve()
except KeyboardInterrupt:
    print("stopped, then", solver.solve().name)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.stdout == "stopped, then OPTIMAL\n", done.stderr


def test_a_solve_leaves_the_handler_of_ctrl_c_as_it_was():
    before = signal.getsignal(signal.SIGINT)
    IpoptSolver(disc(3.0)).solve()
    assert signal.getsignal(signal.SIGINT) is before


def day_with_rounding_noise(cap_kw=np.inf):
    load, pv, price = np.array([[[[0.3, 5, 9, 2]]], [[[0.1 + 0.2, 0, 0, 0]]], [[[0.1, 0.1, 0.4, 0.2]]]])
    site = Site(load, pv, price, np.full_like(price, 0.15), False, 0.9, 0.9)
    return site, SiteDays(*np.zeros((2, 1), int), *np.array([[1], [2], [10], [0], [cap_kw]]))


def test_highs_takes_rounding_noise_and_proves_infeasibility():
    cost = solve_days(*day_with_rounding_noise()).cost[0]
    assert milp.day_cost_bounds(*day_with_rounding_noise(), 0) == pytest.approx((cost, cost))
    assert milp.day_cost_bounds(*day_with_rounding_noise(cap_kw=3), 0) == (np.inf, np.inf)


def test_highs_out_of_time_proves_nothing(monkeypatch):
    monkeypatch.setattr(milp, "_TIME_LIMIT_S", 1e-9)
    lower, upper = milp.day_cost_bounds(*day_with_rounding_noise(), 0)
    assert lower < solve_days(*day_with_rounding_noise()).cost[0] < upper


@pytest.mark.parametrize("options", [directions._OPTIONS, milp._EXACT, cap_search._TOLERANCES, linear._OPTIONS])
def test_highs_knows_our_options(options):
    """It passes over one that it does not know."""
    model = highspy.Highs()
    model.silent()
    assert [name for name in options if model.setOptionValue(name, options[name]) != highspy.HighsStatus.kOk] == []


def test_highs_keeps_every_weight_that_we_keep():
    program = highs.LinearProgram()
    large = program.variables((1,), 0, np.inf, cost=1e-6)
    program.rows((1,), [(2 * highs._LEAST_WEIGHT, large)], 1, np.inf)
    assert program.solve().values == pytest.approx(0.5 / highs._LEAST_WEIGHT)


def test_highs_stopped_at_its_node_limit_gives_its_best_and_a_true_bound():
    generator = np.random.default_rng(0)
    weights, worth = generator.uniform(1, 2, (4, 14)), generator.uniform(1, 2, 14)
    every_choice = (np.arange(2**14)[:, None] >> np.arange(14)) & 1
    least_cost = -(every_choice[(every_choice @ weights.T <= 9).all(axis=1)] @ worth).max()
    program = highs.LinearProgram(mip_max_nodes=1, mip_allow_restart=False)
    taken = program.binaries(14)
    program.set_cost(taken, -worth)
    program.rows((4,), [(weights, taken)], -np.inf, 9)
    values, is_infeasible = program.solve()
    lower, cost = program.cost_bounds()
    assert not is_infeasible and not program.is_optimal()
    assert cost == pytest.approx(-worth @ values) and lower < least_cost <= cost + 1e-9


def opendss_with(*elements):
    pytest.importorskip("dss")
    engine = session.Session()
    engine.run(each._replace(verb="new") for each in (edit("circuit.test", basekv=10, bus1="a"), *elements))
    return engine


def test_opendss_numbers_its_modes_and_units_as_we_do():
    enums = pytest.importorskip("dss.enums")
    assert enums.YMatrixModes.WholeMatrix == session._WHOLE_MATRIX
    assert enums.ControlModes.Off == regulators._CONTROLS_OFF
    engine = opendss_with(*(edit(f"linecode.{unit}", units=unit) for unit in ("none", *branches.KM_PER_UNIT)))
    assert all(code == unit for code, unit in branches._units_of_codes(engine).items())


def test_a_new_opendss_context_may_start_no_program():
    engine = opendss_with()._engine
    assert not (engine.AllowDOScmd or engine.AllowEditor or engine.AllowChangeDir or engine.AllowForms)


def test_opendss_gives_admittances_by_columns_and_rates_a_line_at_400_a():
    engine = opendss_with(edit("line.feeder", bus1="a", bus2="b"))
    engine.run([edit("vsource.source", z1=[1, 2], z2=[3, 4], z0=[5, 6])])  # not symmetric, as z1 is not z2
    engine.list_buses()
    engine.build()
    positive = np.exp(-2j * np.pi / 3 * np.arange(3))
    assert engine.admittance_s("vsource.source")[:3, :3] @ positive == pytest.approx(positive / (1 + 2j))
    assert engine.activate("line.feeder").NormalAmps == branches._DEFAULT_AMPS


def test_opendss_goes_on_when_its_controls_do_not_settle():
    winding = {"buses": ["a", "b"], "kvs": [10, 10], "kvas": [1000, 1000]}
    hunting = edit("regcontrol.narrow", transformer="unit", winding=2, vreg=120.3, band=0.01, ptratio=48)
    engine = opendss_with(edit("transformer.unit", **winding), hunting)
    engine.run([session.setting(maxcontroliter=1), session.Command("solve")])
    assert "did not come to rest" in engine.notes[0]


def test_tsam_gives_each_cluster_its_medoid():
    levels = np.array([0, 10, 1, 11, 30, 2.5, 12.5])
    medoids, members = _cluster_days(levels[:, None, None] + np.arange(24.0)[:, None], 3)
    assert medoids.tolist() == [2, 3, 4]
    assert [each.tolist() for each in members] == [[0, 2, 5], [1, 3, 6], [4]]


@pytest.mark.parametrize(
    ("table", "changes"),
    [("line", {"x_ohm_per_km": 0}), ("trafo", {"vk_percent": 1.0, "vkr_percent": 1.0}), ("line", {"length_km": 1e-6})],
)
def test_branches_that_trouble_runpp_pass_the_audit(table, changes):
    import pandapower.networks

    net = pandapower.networks.create_cigre_network_mv()
    net[table].loc[1, list(changes)] = list(changes.values())
    result = planner.evaluate(small({"network.source": net, "horizon.years": 1}), "0.5MW@7", future="low")
    assert result.summary["audit"]["passed"] and result.summary["audit"]["replayed"], result.summary["audit"]
    if "length_km" not in changes:
        assert run_pandapower(result.network()).converged


def test_a_model_beyond_quadratic_is_refused():
    model = disc(3.0)
    model.cubic = pyo.Constraint(expr=model.x**3 <= 1)
    with pytest.raises(ValueError, match="not quadratic"):
        IpoptSolver(model)


def test_lanes_are_vector_instructions_without_reference_counting():
    @numba.njit(**jit._OPTIONS)
    def square(values):
        row = complexes(values)
        row[0] = row[0] * conj(row[1]) + 2.0

    values = np.random.default_rng(0).normal(size=(WIDTH, 2, 2)) @ [1, 1j]
    lanes = to_lanes(values)
    square(lanes)
    np.testing.assert_allclose(lanes[0, 0] + 1j * lanes[0, 1], values[:, 0] * values[:, 1].conj() + 2)
    code = square.inspect_llvm(square.signatures[0])
    assert f"fmul contract <{WIDTH} x double>" in code
    assert "call void @NRT_incref" not in code


def test_kernels_are_cached_under_the_digest_of_all_solvers():
    from solvers.opf.batch.unconstrained_kernel import solve_unconstrained

    file = Path(solve_unconstrained.py_func.__code__.co_filename)
    assert solve_unconstrained.stats.cache_path.startswith(str(jit.cache_folder(file)))
    assert {"lanes.py", "flow.py", "factors.py"} <= {each.name for each in jit.imported_files(file)}
