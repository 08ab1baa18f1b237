"""Both solvers against the reference optimum, brute force over directions, and a step-by-step check."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

from solvers.common.status import Status
from solvers.search.equilibrium import equilibrium_optimizer
from solvers.storage.microgrid import day as microgrid
from solvers.storage.microgrid.day import Customers, Day, Generators, Plant, Store
from solvers.storage.microgrid.exact import ExactSolver
from solvers.storage.microgrid.search import search
from tests.kinds.microgrid.paper import DAY, assert_feasible, columns, plant


def test_the_optimum_without_a_battery_is_the_reference():
    schedule = ExactSolver(plant()).solve(DAY).schedule
    assert_feasible(plant(), DAY, schedule)
    assert microgrid.objective(plant(), DAY, schedule) == pytest.approx(46.7928, abs=1e-4)
    assert microgrid.running_cost(plant(), DAY, schedule) == pytest.approx(246.097, abs=5e-4)
    assert microgrid.operator_benefit(plant(), DAY, schedule) == pytest.approx(152.512, abs=5e-4)


@pytest.mark.parametrize("seed", range(6))
def test_no_schedule_of_either_solver_breaks_a_limit(seed):
    draw = np.random.default_rng(seed).uniform
    slow = plant().generators._replace(ramp_up_kw=draw(0.5, 3, (3, 1)), min_kw=draw(0, 2, (3, 1)))
    own = plant(draw(0, 30), generators=slow, budget=draw(200, 300), max_import_kw=draw(5, 9), cost_weight=draw(0.2, 1))
    price = draw(0, 4, 24)
    day = Day(DAY.load_kw * draw(0.6, 1), DAY.renewable_kw * draw(1, 2), price, price / 2, DAY.reduction_value)
    exact = ExactSolver(own).solve(day)
    (searched,) = search(own, Day._make(curve[None] for curve in day), 20, 80, seed)
    for schedule in (exact.schedule, searched):
        assert_feasible(own, day, schedule)
    assert microgrid.objective(own, day, searched) >= exact.bound - 1e-6


def best_over_all_directions(day):
    """Three steps of 8 h, with one generator, solved by SLSQP for each way in which battery and grid can run."""
    best = np.inf
    for ways in product((1, -1), repeat=6):
        battery, grid = np.reshape(ways, (2, 3))
        drawn = 8 * np.tril(np.ones((3, 3))) * np.where(battery > 0, 1 / 0.8, 0.8)
        price = np.where(grid > 0, day.price, day.export_price)
        found = minimize(
            lambda x, price=price: 0.05 * x[:3] @ x[:3] + 0.3 * x[:3].sum() + price @ x[6:],
            np.zeros(9),
            method="SLSQP",
            bounds=[(0, 6)] * 3 + [sorted((0, 2 * way)) for way in battery] + [sorted((0, 9 * way)) for way in grid],
            constraints=[
                {"type": "eq", "fun": lambda x: x.reshape(3, 3).sum(axis=0) - day.load_kw},
                {"type": "ineq", "fun": lambda x, d=drawn: np.r_[[2, 2, 0] - d @ x[3:6], 4 + d @ x[3:6]]},
            ],
            options={"ftol": 1e-11},
        )
        best = min(best, 8 * found.fun) if found.success else best
    return best


@pytest.mark.parametrize(("price", "export_price"), [([-1, -2, -1.5], [-1, -2, -1.5]), ([-1, 0.2, 1], [0.5, 0.6, 0.9])])
def test_branching_finds_the_best_directions_where_the_relaxation_would_cheat(price, export_price):
    nobody = Customers(*np.empty((3, 0, 1)))
    own = Plant(3, Generators(*columns((0.05, 0.3, 0, 6, 6, 6))), nobody, Store(2, 6, 2, 0.8, 0.8, 0), 9, 9, np.inf, 1)
    day = Day(np.array([3.0, 2, 4]), np.zeros(3), np.array(price), np.array(export_price), np.empty((0, 3)))
    solution = ExactSolver(own).solve(day)
    assert solution.branched
    assert_feasible(own, day, solution.schedule)
    assert microgrid.objective(own, day, solution.schedule) == pytest.approx(best_over_all_directions(day), abs=1e-4)


def test_a_surplus_that_only_running_both_ways_could_burn_is_infeasible():
    nobody = Customers(*np.empty((3, 0, 1)))
    own = Plant(3, Generators(*columns((0, 1, 2.2, 6, 6, 6))), nobody, Store(5, 1, 0, 0.8, 0.8, 0), 0, 0, np.inf, 1)
    solution = ExactSolver(own).solve(Day(np.full(3, 2.0), *np.zeros((3, 3)), np.empty((0, 3))))
    assert (solution.status, solution.branched) == (Status.INFEASIBLE, True)


def test_a_verdict_of_infeasible_is_not_believed_against_a_schedule_in_hand(monkeypatch):
    from types import SimpleNamespace

    from solvers.storage.microgrid import exact as microgrid_exact

    outcome = SimpleNamespace(termination_condition=microgrid_exact.TerminationCondition.provenInfeasible)
    monkeypatch.setattr(microgrid_exact.Highs, "solve", lambda *_, **__: outcome)
    nobody = Customers(*np.empty((3, 0, 1)))
    own = Plant(3, Generators(*columns((0.05, 0.3, 0, 6, 6, 6))), nobody, Store(2, 6, 2, 0.8, 0.8, 0), 9, 9, np.inf, 1)
    price = np.array([-1, -2, -1.5])
    day = Day(np.array([3.0, 2, 4]), np.zeros(3), price, price, np.empty((0, 3)))
    assert ExactSolver(own).solve(day).status == Status.UNCONVERGED


@pytest.mark.parametrize("scale", [1e3, 1e4])
def test_the_optimum_scales_to_megawatts(scale):
    small = plant(10)
    generators = Generators(small.generators[0] / scale, small.generators[1], *(scale * np.array(small.generators[2:])))
    customers = Customers(small.customers[0] / scale, small.customers[1], small.customers[2] * scale)
    large = Plant(24, generators, customers, plant(10 * scale).store, 4 * scale, 4 * scale, 500 * scale, 0.5)
    day = DAY._replace(load_kw=DAY.load_kw * scale, renewable_kw=DAY.renewable_kw * scale)
    assert ExactSolver(large).solve(day).bound == pytest.approx(scale * ExactSolver(small).solve(DAY).bound, rel=1e-7)


def test_each_broken_limit_is_seen():
    own = plant(10)
    good = ExactSolver(own).solve(DAY).schedule
    assert microgrid.worst_violation(own, DAY, good) < 1e-9
    bad = microgrid.Schedule._make(each + 12 * (np.arange(24) % 2) for each in good)
    assert all(value > 1e-3 for value in microgrid.violations(own, DAY, bad).values())


def test_the_weather_models():
    assert microgrid.pv_output(np.array([0, 800]), 45, -0.004) == pytest.approx([0, 0.8 * 0.92])
    assert microgrid.wind_output(np.array([2, 6, 12, 25, 26]), 3, 12, 25) == pytest.approx([0, 0.2, 1, 1, 0])


def ackley(x):
    return 20 + np.e - 20 * np.exp(-0.2 * np.sqrt((x**2).mean(-1))) - np.exp(np.cos(2 * np.pi * x).mean(-1))


def camel(x):
    a, b = x[..., 0], x[..., 1]
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


def branin(x):
    a, b = x[..., 0], x[..., 1]
    return (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


@pytest.mark.parametrize(
    ("function", "variables", "bound", "optimum"),
    [
        (lambda x: (x**2).sum(-1), 30, 100, 0),
        (lambda x: (x**2 - 10 * np.cos(2 * np.pi * x) + 10).sum(-1), 30, 5.12, 0),
        (ackley, 30, 32, 0),
        # The update is drawn to the origin, so these three have their optima elsewhere.
        (lambda x: ((x - 17) ** 2).sum(-1), 10, 100, 0),
        (camel, 2, 5, -1.0316285),
        (branin, 2, 15, 0.3978874),
    ],
)
def test_the_equilibrium_optimizer_reaches_known_optima(function, variables, bound, optimum):
    upper = np.full((1, variables), float(bound))
    position, value = equilibrium_optimizer(function, -upper, upper, 30, 500, seed=0)
    assert value[0] == function(position)[0] == pytest.approx(optimum, abs=1e-6)


def test_a_search_depends_on_its_seed_and_not_on_the_other_days():
    days = Day._make(np.stack([curve, 0.9 * curve]) for curve in DAY)
    together = search(plant(5), days, 10, 20, seed=1)[1]
    alone, other = (search(plant(5), Day._make(curve[1:] for curve in days), 10, 20, seed)[0] for seed in (1, 2))
    assert np.array_equal(together.generator_kw, alone.generator_kw)
    assert not np.array_equal(other.generator_kw, alone.generator_kw)
