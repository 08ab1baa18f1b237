"""What a case may carry besides its loads: load reduction, ratings by interval, and a schedule for each battery."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

from solvers.common.status import Status
from solvers.opf.batch.flow import flow_and_import, power_flow
from solvers.opf.engine import solve_days, solve_intervals
from solvers.opf.network_aware import NetworkAware
from solvers.opf.periods import Period
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Until
from solvers.opf.problem.perspective import OperatingStream
from solvers.opf.problem.reduction import ReducibleLoads
from solvers.opf.problem.scheduling import Ends
from solvers.storage.schedule import Battery
from tests.solvers.opf.random_problems import case_on, random_case, random_schedule
from tests.solvers.opf.regulated import regulated_grid, section_and_load

PRICE_PER_MWH = 5000.0
BATTERY = Battery(usable_h=2.0, charge_efficiency=0.9, discharge_efficiency=0.9)


def without_plants(case):
    plants = replace(case.plants, reactive=case.plants.scheduled)
    return replace(case, plants=plants, plant_mw=0 * case.plant_mw)


def reducible(case, nodes, price_per_mwh=PRICE_PER_MWH):
    drawn_mva = -case.load_mva[:, nodes]
    return replace(case, reducible=ReducibleLoads(nodes, drawn_mva, np.full(len(nodes), price_per_mwh)))


def all_reducible(case):
    return reducible(case, np.flatnonzero(case.load_mva[0]))


def operate(case, placement=(), engine="batch", until=Until.END):
    return PriceDriven(case, np.zeros((case.years, len(case.load_mva))), engine).operate([placement], until)[0]


def largest_excess(case, fed_mva):
    limits = case.section.limits
    return limits.excess(limits.values(power_flow(case.section, fed_mva))).max(axis=-1)


@pytest.mark.parametrize("engine", ["batch", "ipopt"])
@pytest.mark.parametrize("price_per_mwh", [1.0, PRICE_PER_MWH])
def test_a_load_is_turned_down_at_its_power_factor_just_as_far_as_needed(engine, price_per_mwh):
    case = without_plants(random_case("cigre", np.random.default_rng(0), 2, wider_pu=0.1)[0])
    node = np.abs(case.load_mva[0]).argmax()
    load_mva = np.zeros_like(case.load_mva)
    load_mva[:, node] = -np.array([10, 30]) * (1 + 0.4j)
    case = reducible(replace(case, load_mva=load_mva), np.array([node]), price_per_mwh)
    kept = brentq(lambda share: largest_excess(case, share * load_mva[1]), 0.3, 1, xtol=1e-12)
    operation = operate(case, engine=engine)
    assert operation.trace.reduced_mw[0, 0, 0] == 0
    assert operation.trace.reduced_mw[0, 1, 0] == pytest.approx(30 * (1 - kept), abs=1e-5)
    payment = price_per_mwh * case.prices.hours[1] * 30 * (1 - kept)
    assert operation.streams[OperatingStream.CONTRACTS] == pytest.approx(payment, rel=1e-5)
    assert operation.cost == pytest.approx(case.prices.yearly_cost(operation.trace.import_mw) + payment, rel=1e-5)
    assert operate(case, until=Until.ANY_VIOLATION).cost == pytest.approx(operation.cost, rel=1e-5)


def test_load_is_turned_down_for_the_import_limit_up_to_its_cap():
    case = without_plants(random_case("case33", np.random.default_rng(0), 8, wider_pu=0.1)[0])
    import_mw = operate(case).trace.import_mw
    case = replace(all_reducible(case), max_import_mw=np.median(import_mw))
    trace = operate(case).trace
    assert trace.feasible.all()
    np.testing.assert_allclose(trace.import_mw, np.minimum(import_mw, case.max_import_mw), atol=1e-6)
    capped = replace(case.reducible, most_mw=np.full(trace.reduced_mw.shape, 1e-5))
    feasible = operate(replace(case, reducible=capped)).trace.feasible
    np.testing.assert_array_equal(feasible, import_mw < case.max_import_mw)


@pytest.mark.parametrize("battery_mw", [0.002, pytest.param(2.0, marks=pytest.mark.slow)])
def test_the_engines_agree_on_load_reduction_in_intervals_and_days(battery_mw):
    case = all_reducible(random_case("cigre", np.random.default_rng(1), 4, load_range=(0.7, 1.2))[0])
    placement = ((3, battery_mw),)
    ours, theirs = operate(case, placement), operate(case, placement, "ipopt")
    assert ours.by_ipopt == 0
    assert (case.prices.hours @ ours.trace.reduced_mw).sum() > 100
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-5)
    ours, theirs = (
        NetworkAware(case, BATTERY, engine).operate(placement, np.ones((1, 1)), Until.END)
        for engine in ("batch", "ipopt")
    )
    assert ours.by_ipopt == 0
    assert ours.cost == pytest.approx(theirs.cost, rel=1e-5)
    fed_mva = case.fed_mva(placement, ours.trace, 0, np.arange(4))
    assert largest_excess(case, fed_mva).max() == pytest.approx(0, abs=2e-7)
    np.testing.assert_allclose(flow_and_import(case.section, fed_mva)[1], ours.trace.import_mw[0], atol=1e-7)


def seasonal(factor):
    """Two equal halves, with the lines derated by `factor` in the second. Also that second half with lower ratings."""
    grid = regulated_grid()
    grid = replace(grid, min_vm_pu=0 * grid.min_vm_pu, max_vm_pu=grid.max_vm_pu + 1)
    ends = grid.ends
    grouped = replace(grid, ends=replace(ends, rating_group=np.where(ends.limits_power, 0, 1)))
    derated = replace(grid, ends=replace(ends, rating_mva=ends.rating_mva * np.where(ends.limits_power, *factor)))
    half, placement = case_on((*section_and_load(derated), 2.0), np.random.default_rng(2), 24)
    twice = {name: np.tile(getattr(half, name), (2, 1)) for name in ("load_mva", "other_mva", "plant_mw")}
    prices = replace(half.prices, hours=np.tile(half.prices.hours, 2), energy=np.tile(half.prices.energy, 2))
    prices = replace(prices, peak_intervals=np.zeros((0, 48), dtype=bool))
    rating_factor = np.repeat([(1.0, 1.0), factor], 24, axis=0)
    case = replace(half, section=section_and_load(grouped)[0], prices=prices, rating_factor=rating_factor, **twice)
    return case, half, placement


@pytest.mark.parametrize("factor", [(0.5, 1.0), (1.1, 0.4)])
def test_a_season_is_the_network_with_other_ratings(factor):
    case, half, placement = seasonal(factor)
    ours, expected = operate(case, placement).trace, operate(half, placement).trace
    assert ours.feasible[0, :24].all()
    assert 0 < expected.feasible.sum() < 24
    np.testing.assert_array_equal(ours.feasible[:, 24:], expected.feasible)
    np.testing.assert_allclose(ours.import_mw[:, 24:][expected.feasible], expected.import_mw[expected.feasible])

    worst = 24 + np.flatnonzero(~expected.feasible[0])[:1]
    problem = PriceDriven(case, np.zeros((1, 48)), "batch").problems(placement, np.zeros(1, int), worst)
    problem = replace(problem, position=ours.position[:, worst])
    theirs = solve_intervals(problem, "ipopt")
    assert theirs.status[0] == Status.INFEASIBLE
    assert theirs.excess == pytest.approx(solve_intervals(problem, "batch").excess, rel=0.03)


def test_a_day_keeps_the_ratings_of_its_season():
    case, half, placement = seasonal((0.7, 0.7))
    health = np.ones((len(placement), 1))
    days = [
        NetworkAware(each, BATTERY, "batch").period_solver(placement, health).problems([Period(0, day, 1)], Ends.CYCLE)
        for each, day in ((case, 0), (case, 1), (half, 0))
    ]
    winter, summer, derated = (solve_days(day, "batch")[0] for day in days)
    assert summer.status == derated.status
    np.testing.assert_allclose(summer.import_mw, derated.import_mw, atol=1e-5)
    assert np.abs(summer.import_mw - winter.import_mw).max() > 0.01


@pytest.mark.parametrize("seed", range(3))
def test_each_battery_may_have_its_own_schedule(seed):
    generator = np.random.default_rng(seed)
    case, _ = random_case("case33", generator, 12, years=3, load_range=(0.1, 0.5))
    placement = ((4, 0.3), (20, 0.5), (4, 0.2))
    schedule = np.stack([random_schedule(generator, case) for _ in placement], axis=-1)
    dispatcher = PriceDriven(case, schedule, "batch")
    trace = dispatcher.operate([placement], Until.END)[0].trace
    np.testing.assert_allclose(trace.p_mw[..., -3:], schedule * [0.3, 0.5, 0.2])
    slowly = solve_intervals(dispatcher.problems(placement, *np.indices((3, 12)).reshape(2, -1)), "batch")
    feasible = slowly.status == Status.OPTIMAL
    np.testing.assert_array_equal(trace.feasible.ravel(), feasible)
    np.testing.assert_allclose(trace.import_mw.ravel()[feasible], slowly.import_mw[feasible, 0], atol=1e-6)
