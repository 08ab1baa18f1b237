"""The exact solver against the reference optimum and brute force over directions."""

from dataclasses import replace
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from pyomo.contrib.solver.common.results import TerminationCondition
from pyomo.contrib.solver.solvers.highs import Highs
from scipy.optimize import minimize

from solvers.common.ipopt import IpoptSolver
from solvers.common.status import Status
from solvers.storage.microgrid import exact
from solvers.storage.microgrid.day import (
    Customers,
    DayProfiles,
    Generators,
    Microgrid,
    MicrogridBattery,
    dispatch_objective,
    drawn_kwh,
    objective,
    operator_benefit,
    running_cost,
)
from solvers.storage.microgrid.exact import ExactSolver
from tests.solvers.storage.microgrid.paper import DAY, NO_CUSTOMERS, assert_feasible, columns, paper_microgrid

SMALL_BATTERY = MicrogridBattery(2, 6, 2, 0.8, 0.8, 0)


def test_the_optimum_without_a_battery_is_the_reference():
    schedule = ExactSolver(paper_microgrid()).solve(DAY).schedule
    assert_feasible(paper_microgrid(), DAY, schedule)
    assert objective(paper_microgrid(), DAY, schedule) == pytest.approx(46.7928, abs=1e-4)
    assert running_cost(paper_microgrid(), DAY, schedule) == pytest.approx(246.097, abs=5e-4)
    assert operator_benefit(paper_microgrid(), DAY, schedule) == pytest.approx(152.512, abs=5e-4)


def three_step_microgrid(min_kw=0, battery=SMALL_BATTERY, exchange_kw=9):
    generator = Generators(*columns((0.05, 0.3, min_kw, 6, 6, 6)))
    return Microgrid(3, generator, NO_CUSTOMERS, battery, exchange_kw, exchange_kw, np.inf, 1)


def best_over_all_directions(day):
    """Three steps of 8 h, with one generator, solved by SLSQP for each way in which battery and grid can run."""
    best = np.inf
    for ways in product((1, -1), repeat=6):
        battery, grid = np.reshape(ways, (2, 3))
        drawn = 8 * np.tril(np.ones((3, 3))) * np.where(battery > 0, 1 / 0.8, 0.8)
        price = np.where(grid > 0, day.price_per_kwh, day.export_price_per_kwh)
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
    microgrid = three_step_microgrid()
    day = DayProfiles(np.array([3.0, 2, 4]), np.zeros(3), np.array(price), np.array(export_price), np.empty((0, 3)))
    optimum = ExactSolver(microgrid).solve(day)
    assert optimum.branched
    assert_feasible(microgrid, day, optimum.schedule)
    assert objective(microgrid, day, optimum.schedule) == pytest.approx(best_over_all_directions(day), abs=1e-4)


def test_a_surplus_that_only_running_both_ways_could_burn_is_infeasible():
    microgrid = three_step_microgrid(min_kw=2.2, battery=MicrogridBattery(5, 1, 0, 0.8, 0.8, 0), exchange_kw=0)
    optimum = ExactSolver(microgrid).solve(DayProfiles(np.full(3, 2.0), *np.zeros((3, 3)), np.empty((0, 3))))
    assert (optimum.status, optimum.branched) == (Status.INFEASIBLE, True)


def test_a_verdict_of_infeasible_is_not_believed_against_a_schedule_in_hand(monkeypatch):
    outcome = SimpleNamespace(termination_condition=TerminationCondition.provenInfeasible)
    monkeypatch.setattr(Highs, "solve", lambda *_, **__: outcome)
    microgrid = three_step_microgrid()
    price = np.array([-1, -2, -1.5])
    day = DayProfiles(np.array([3.0, 2, 4]), np.zeros(3), price, price, np.empty((0, 3)))
    assert ExactSolver(microgrid).solve(day).status == Status.UNCONVERGED


@pytest.mark.parametrize("scale", [1e3, 1e4])
def test_the_optimum_scales_to_megawatts(scale):
    small = paper_microgrid(10)
    generators = Generators(small.generators[0] / scale, small.generators[1], *(scale * np.array(small.generators[2:])))
    customers = Customers(small.customers[0] / scale, small.customers[1], small.customers[2] * scale)
    large = Microgrid(
        24, generators, customers, paper_microgrid(10 * scale).battery, 4 * scale, 4 * scale, 500 * scale, 0.5
    )
    day = DAY._replace(load_kw=DAY.load_kw * scale, renewable_kw=DAY.renewable_kw * scale)
    assert ExactSolver(large).solve(day).lower_bound == pytest.approx(
        scale * ExactSolver(small).solve(DAY).lower_bound, rel=1e-7
    )


@pytest.mark.parametrize("seed", range(6))
def test_highs_agrees_with_ipopt_where_costs_are_linear(seed, monkeypatch):
    draw = np.random.default_rng(seed).uniform
    paper = paper_microgrid(draw(5, 40), max_import_kw=draw(5, 15), budget_per_day=draw(20, 100))
    microgrid = replace(
        paper,
        steps=8,
        generators=paper.generators._replace(cost_per_kw2_h=np.zeros((3, 1))),
        customers=paper.customers._replace(cost_per_kw2_h=np.zeros((3, 1))),
        battery=paper.battery._replace(wear_price_per_kwh=draw(0, 0.2)),
    )
    price = draw(-0.5 if seed % 2 else 0, 1, 8)
    day = DayProfiles(draw(5, 25, 8), draw(0, 20, 8), price, price - draw(-0.1, 0.3, 8), draw(0, 2, (3, 8)))
    by_highs = ExactSolver(microgrid).solve(day).schedule
    monkeypatch.setattr(exact, "LinearSolver", IpoptSolver)
    by_ipopt = ExactSolver(microgrid).solve(day).schedule
    assert_feasible(microgrid, day, by_highs)
    cost_by_highs, cost_by_ipopt = (dispatch_objective(microgrid, day, each) for each in (by_highs, by_ipopt))
    assert cost_by_highs == pytest.approx(cost_by_ipopt, abs=1e-5)


@pytest.mark.parametrize("cost_weight", [1, 0.3])
@pytest.mark.parametrize(("wear_price_per_kwh", "expected_kwh"), [(0.54, 4), (0.56, 0)])
def test_the_battery_cycles_only_for_more_than_the_price_of_wear(wear_price_per_kwh, expected_kwh, cost_weight):
    # A kWh drawn from store costs 0.2 / 0.8 to put in, and spares 0.8 kWh at a price of 1: it earns 0.55.
    battery = SMALL_BATTERY._replace(wear_price_per_kwh=wear_price_per_kwh)
    microgrid = Microgrid(3, Generators(*np.empty((6, 0, 1))), NO_CUSTOMERS, battery, 9, 0, np.inf, cost_weight)
    day = DayProfiles(np.full(3, 3.0), np.zeros(3), np.array([0.2, 1, 1]), np.zeros(3), np.empty((0, 3)))
    schedule = ExactSolver(microgrid).solve(day).schedule
    assert drawn_kwh(microgrid, schedule.discharge_kw) == pytest.approx(expected_kwh)
    assert running_cost(microgrid, day, schedule) == pytest.approx(24 * 2.2 - 0.55 * expected_kwh)
