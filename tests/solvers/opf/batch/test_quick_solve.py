"""The quick solve against Ipopt, against the constrained solve, and against the physics of its set-points."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.common.status import Status
from solvers.opf import engine
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.flow import flow_and_import
from solvers.opf.batch.quick import solve as quick
from solvers.opf.batch.quick.solve import solve_quickly, suits_quick_solve
from solvers.opf.definition.solve import solve_with_ipopt
from solvers.opf.problem.reduction import LoadReduction
from solvers.opf.problem.scheduling import Ends
from tests.solvers.opf.random_problems import FEEDERS, one_battery, random_periods, rescheduled, with_demand_charge
from tests.solvers.opf.test_many_plants import sunny_days, turnover, with_export_price, with_import_limit

STEPS = 6


def days(name, seed, count, load=0.75, ends=Ends.DAILY_CYCLE, length=1):
    return random_periods(name, np.random.default_rng(seed), count, length, ends, STEPS, load)


def overloaded_days(name, seed, count):
    return days(name, seed, count, load=1.25)


def cycles(name, seed, count):
    return days(name, seed, count, ends=Ends.CYCLE, length=2)


def between_levels(name, seed, count):
    return days(name, seed, count, ends=Ends.GIVEN, length=3)


def above_a_floor(name, seed, count):
    problems = days(name, seed, count)
    share = np.random.default_rng(seed).uniform(0, 0.4, (2, *problems.scheduling.direction.shape))
    usable_h = problems.scheduling.usable_h[:, None]
    return rescheduled(problems, least_stored_h=share[0] * usable_h, most_stored_h=(1 - share[1]) * usable_h)


def directed(name, seed, count):
    problems = days(name, seed, count)
    return problems.with_direction(np.random.default_rng(seed).integers(-1, 2, problems.scheduling.direction.shape))


def with_contracts(name, seed, count):
    problems = overloaded_days(name, seed, count)
    largest = np.argsort(problems.injection_mva.real.mean(axis=(0, 1)))[:4]
    load_mva = -0.5 * problems.injection_mva[..., largest]
    return replace(problems, reduction=LoadReduction(largest, load_mva, np.full(load_mva.shape, 300.0)))


def curtailed(name, seed, count):
    return sunny_days(name, "curtailed", seed, count, STEPS)


def curtailed_on_circles(name, seed, count):
    """Three of the plants also give reactive power."""
    problems = curtailed(name, seed, count)
    devices = problems.devices
    return replace(problems, devices=replace(devices, reactive=devices.reactive | (np.arange(len(devices.node)) < 3)))


def without_batteries(name, seed, count):
    problems = curtailed(name, seed, count)
    plants = ~problems.devices.scheduled
    devices = type(problems.devices)(*(each[plants] for each in vars(problems.devices).values()))
    problems = replace(
        problems,
        devices=devices,
        p_mw=problems.p_mw[..., plants],
        curtailment_price=problems.curtailment_price[..., plants],
    )
    plan = problems.scheduling
    return rescheduled(problems, usable_h=plan.usable_h[:, :0], direction=plan.direction[..., :0], wear_price=None)


def chained_sunny_days():
    """Two blocks, of which the second starts from the first."""
    return replace(sunny_days("case33", "curtailed", seed=0, count=9, steps=3), series=np.zeros(9, dtype=int))


SORTS = [
    days,
    overloaded_days,
    cycles,
    between_levels,
    above_a_floor,
    directed,
    with_contracts,
    curtailed,
    curtailed_on_circles,
    without_batteries,
]


def extra_cost(problems, ours, theirs):
    """Ours less theirs, as a share of the turnover; 0 unless both are solved."""
    are_solved = (ours.status == Status.OPTIMAL) & (theirs.status == Status.OPTIMAL)
    share = (problems.cost(ours) - problems.cost(theirs)) / turnover(problems)
    return np.where(are_solved, share, 0.0)


@pytest.mark.parametrize("sort", SORTS)
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "cigre" else pytest.mark.slow) for name in FEEDERS]
)
def test_verdicts_and_costs_are_those_of_the_constrained_solve(name, sort):
    problems = replace(sort(name, seed=len(name), count=24), series=np.arange(24) % 8)
    assert suits_quick_solve(problems)
    ours, theirs = solve_quickly(problems), solve_constrained(problems)
    is_settled = (ours.status != Status.UNCONVERGED) & (theirs.status != Status.UNCONVERGED)
    assert is_settled.any()
    assert (ours.status == theirs.status)[is_settled].all()
    assert extra_cost(problems, ours, theirs).max() < 5e-6


@pytest.mark.parametrize("sort", [SORTS[0], *(pytest.param(each, marks=pytest.mark.slow) for each in SORTS[1:])])
def test_verdicts_and_costs_are_those_of_ipopt(sort):
    problems = sort("case33", seed=2, count=2)
    ours, theirs = solve_quickly(problems), solve_with_ipopt(problems)
    assert ours.status.tolist() == theirs.status.tolist()
    assert np.abs(extra_cost(problems, ours, theirs)).max() < 5e-6


@pytest.mark.parametrize("sort", SORTS)
def test_an_optimum_keeps_every_limit_in_a_power_flow_of_its_own(sort):
    problems = sort("case33", seed=4, count=16)
    solution = solve_quickly(problems)
    solved = np.flatnonzero(solution.status == Status.OPTIMAL)
    problems, solution = problems.take(solved), solution.take(solved)
    voltage_pu, import_mw = flow_and_import(problems.section, problems.fed_mva(solution))
    limits, devices, plan = problems.section.limits, problems.devices, problems.scheduling
    assert limits.excess(limits.values(voltage_pu, solution.position, None)).max() < 2e-7
    assert import_mw == pytest.approx(solution.import_mw, abs=1e-8)
    assert (np.hypot(solution.p_mw, solution.q_mvar) < devices.rating_mva * (1 + 1e-7)).all()

    net = solution.p_mw[..., devices.scheduled] / devices.rating_mva[devices.scheduled]
    drawn_h = (np.maximum(net, 0) + solution.overlap) * plan.step_h / plan.discharge_efficiency
    charged_h = (np.maximum(-net, 0) + solution.overlap) * plan.step_h * plan.charge_efficiency
    level_h = solution.start_h[:, None] + np.cumsum(charged_h - drawn_h, axis=1)
    assert (level_h > -1e-6).all() and (level_h < plan.usable_h[:, None] + 1e-6).all()
    assert level_h[:, -1] == pytest.approx(plan.end_h if plan.ends is Ends.GIVEN else solution.start_h, abs=1e-6)
    by_day_h = drawn_h.reshape(len(problems), problems.intervals // STEPS, STEPS, -1).sum(axis=2)
    assert (by_day_h < plan.daily_limit_h[:, None] + 1e-6).all()
    assert (net * plan.direction > -1e-7).all()


@pytest.mark.parametrize("name", ["cigre", "case33"])
def test_no_day_is_discarded_early_as_the_load_grows(name):
    """One day through the edge of feasibility, each problem starting from the one before."""
    one = days(name, seed=1, count=1).take(np.zeros(400, dtype=int))
    growth = np.linspace(0.8, 2.2, len(one))[:, None, None]
    problems = replace(one, injection_mva=one.injection_mva * growth, series=np.zeros(len(one), dtype=int))
    ours, theirs = solve_quickly(problems).status, solve_constrained(problems).status
    is_settled = (ours != Status.UNCONVERGED) & (theirs != Status.UNCONVERGED)
    assert is_settled.mean() > 0.95
    assert set(ours[is_settled]) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert (ours == theirs)[is_settled].all()


def test_a_battery_that_must_run_against_its_direction_is_left_to_the_constrained_solve():
    price, level_h = np.full((1, 24), 80.0), np.array([[0.0]])
    problems = one_battery(price, 2, 24, ends=Ends.GIVEN, start_h=level_h, end_h=level_h + 1)
    assert solve_quickly(problems.with_direction(np.full((1, 24, 1), -1))).status == Status.OPTIMAL
    assert solve_quickly(problems.with_direction(np.full((1, 24, 1), 1))).status == Status.UNCONVERGED


def test_what_needs_more_plants_than_there_is_room_for_is_solved_all_the_same(monkeypatch):
    problems = curtailed("case33", seed=0, count=8)
    expected = solve_constrained(problems)
    monkeypatch.setattr(quick, "_MOST_CURTAILED", 1)
    cramped = solve_quickly(problems)
    assert (cramped.status == Status.UNCONVERGED).any() and (cramped.status != Status.INFEASIBLE).all()
    solution, _ = engine.solve_days(problems, "batch")
    assert (solution.status == Status.OPTIMAL).all() and not solution.by_ipopt.any()
    assert np.abs(extra_cost(problems, solution, expected))[~expected.overlaps].max() < 5e-6


@pytest.mark.parametrize("change", [with_export_price, with_import_limit, with_demand_charge])
def test_it_takes_no_problem_with_a_term_that_it_lacks(change):
    assert not suits_quick_solve(change(days("cigre", seed=0, count=1)))
