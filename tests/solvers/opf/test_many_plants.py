"""Problems whose plants the constrained solve eliminates, against Ipopt and against the dense Newton matrix."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.common.status import Status
from solvers.opf.batch import elimination
from solvers.opf.batch.chains import chains_for
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.factors import factorised
from solvers.opf.batch.loss_tree import loss_tree
from solvers.opf.definition.solve import solve_with_ipopt
from solvers.opf.engine import gain_nearby, solve_days
from solvers.opf.problem.problems import Devices
from solvers.opf.problem.scheduling import Ends
from tests.solvers.opf.random_problems import feeder, random_periods, with_demand_charge

PLANTS = 20
OTHER_FEEDERS = ["cigre", "case33_meshed"]
FREEDOMS = {"curtailed": (False, True), "reactive": (True, False), "both": (True, True)}


def sunny_days(name, freedom, seed, count=8, steps=6):
    """Days on which 20 plants push the voltage and the flows beyond their limits, with one or two batteries."""
    generator = np.random.default_rng(seed)
    problems = random_periods(name, generator, count, 1, Ends.DAILY_CYCLE, steps, load=0.35, units=1 + seed % 2)
    batteries, size_mw = problems.devices.scheduled, feeder(name, 0.0)[2]
    reactive, curtailable = FREEDOMS[freedom]
    rating_mva = generator.uniform(0.05, 0.35, PLANTS) * size_mw
    sun = np.maximum(np.cos((np.arange(steps) * 24 / steps - 12) / 4), 0)
    plant_mw = rating_mva * sun[:, None] * generator.uniform(0.4, 0.9, (count, steps, PLANTS))

    def then_batteries(of_plants, field):
        return np.r_[np.broadcast_to(of_plants, PLANTS), field[batteries]]

    old = problems.devices
    devices = Devices(
        node=then_batteries(generator.integers(problems.section.free_count, size=PLANTS), old.node),
        rating_mva=then_batteries(rating_mva, old.rating_mva),
        reactive=then_batteries(reactive, old.reactive),
        curtailable=then_batteries(curtailable, old.curtailable),
        scheduled=then_batteries(False, old.scheduled),
    )
    p_mw = np.concatenate([plant_mw, problems.p_mw[..., batteries]], axis=2)
    price = np.broadcast_to(generator.uniform(20, 80, len(devices.node)) * devices.curtailable, p_mw.shape)
    return replace(problems, devices=devices, p_mw=p_mw, curtailment_price=price)


def plain(problems):
    return problems


def with_export_price(problems):
    return replace(problems, export_price=0.3 * problems.price)


def with_import_limit(problems):
    return replace(problems, max_import_mw=0.97 * -problems.injection_mva.real.sum(axis=2).max())


def paid_to_curtail(problems):
    price = problems.price.copy()
    price[:, 3] = -50
    return replace(problems, price=price)


def turnover(problems):
    """What the plants' ratings are worth at the price of each interval and at the demand charge, `[problem]`."""
    return (
        np.abs(problems.price).sum(axis=1) + problems.scheduling.peak_price.sum(axis=1)
    ) * problems.devices.rating_mva.sum()


def densely(problems, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(elimination, "_MOST_KEPT_CURTAILABLE", PLANTS)
        patch.setattr(elimination, "_MOST_KEPT_REACTIVE", PLANTS)
        return solve_constrained(problems)


@pytest.mark.parametrize("variant", [plain, with_export_price, with_demand_charge, with_import_limit])
@pytest.mark.parametrize("freedom", FREEDOMS)
@pytest.mark.parametrize("name", ["case33", *(pytest.param(each, marks=pytest.mark.slow) for each in OTHER_FEEDERS)])
def test_eliminating_the_plants_changes_no_verdict_and_no_cost(name, freedom, variant, monkeypatch):
    problems = variant(sunny_days(name, freedom, seed=len(name)))
    ours, dense = solve_constrained(problems), densely(problems, monkeypatch)
    is_settled = (ours.status != Status.UNCONVERGED) & (dense.status != Status.UNCONVERGED)
    assert is_settled.sum() >= 7
    assert (ours.status == dense.status)[is_settled].all()
    is_solved = is_settled & (dense.status == Status.OPTIMAL)
    difference = np.abs(problems.cost(ours) - problems.cost(dense)) / turnover(problems)
    assert difference[is_solved].max(initial=0) < 5e-6


@pytest.mark.slow
@pytest.mark.parametrize("freedom", FREEDOMS)
@pytest.mark.parametrize("name", ["case33", "case33_meshed"])
def test_no_day_is_discarded_early_as_a_limit_tightens(name, freedom, monkeypatch):
    """A Hessian that is only approximate could make short steps look like the least violation."""
    days, verdicts = sunny_days(name, freedom, seed=1), []
    for share in np.linspace(0.55, 1.3, 26):
        problems = replace(days, max_import_mw=share * -days.injection_mva.real.sum(axis=2).max())
        verdicts.append([solve_constrained(problems).status, densely(problems, monkeypatch).status])
    ours, dense = np.swapaxes(verdicts, 0, 1)
    is_settled = (ours != Status.UNCONVERGED) & (dense != Status.UNCONVERGED)
    assert is_settled.mean() > 0.98
    assert set(dense[is_settled]) == {Status.OPTIMAL, Status.INFEASIBLE}
    assert (ours == dense)[is_settled].all()


@pytest.mark.parametrize("freedom", FREEDOMS)
def test_agrees_with_ipopt_where_limits_bind(freedom):
    problems = sunny_days("case33", freedom, seed=0, count=2, steps=4)
    ours, theirs = solve_constrained(problems), solve_with_ipopt(problems)
    assert (ours.status == Status.OPTIMAL).all() and (theirs.status == Status.OPTIMAL).all()
    assert ours.excess.max() > -1e-6
    assert (np.abs(problems.cost(ours) - problems.cost(theirs)) < 5e-6 * turnover(problems)).all()


def test_plants_are_curtailed_for_a_negative_price_though_no_limit_asks_for_it():
    problems = paid_to_curtail(sunny_days("cigre", "curtailed", seed=0, count=1))
    solution, directed = solve_days(problems, "batch")
    is_cheap = problems.devices.curtailable & (problems.curtailment_price[0, 3] < 45)
    assert is_cheap.any()
    assert solution.p_mw[0, 3, is_cheap] == pytest.approx(0, abs=1e-5)
    assert gain_nearby(directed, solution) < 5e-6 * turnover(problems)


def test_the_tree_of_a_radial_feeder_is_its_loss_hessian_also_for_a_battery_between_the_plants():
    section = feeder("case33", 0.0)[0]
    nodes = np.random.default_rng(0).permutation(section.free_count)
    plants, batteries = nodes[:PLANTS], nodes[PLANTS:]
    network = factorised(section)
    shared = network.loss_hessian_between(plants, plants).real
    tree = loss_tree(shared)
    at_plants = np.eye(len(tree.parent) + 1)[list(tree.branch_of_plant), :-1]
    beside = network.loss_hessian_between(batteries, plants).real
    by_tree = tree.shared_resistance(np.vstack([at_plants, [tree.shares_of(each) for each in beside]]))
    is_pair = ~np.eye(PLANTS, dtype=bool)
    assert by_tree[:PLANTS, :PLANTS][is_pair] == pytest.approx(shared[is_pair], rel=2e-3)
    # A battery on a plant's own branch shares more with that plant than the tree can show.
    is_nearest = beside == beside.max(axis=1, keepdims=True)
    assert by_tree[PLANTS:, :PLANTS][~is_nearest] == pytest.approx(beside[~is_nearest], rel=2e-3)


@pytest.mark.parametrize("seed", range(20))
def test_every_problem_gets_a_lane_and_follows_only_its_own_series(seed):
    generator = np.random.default_rng(seed)
    series = generator.integers(generator.integers(1, 20), size=generator.integers(1, 200))
    chains = chains_for(len(series), series)
    assert set(chains.problem) == set(range(len(series)))
    follows = np.flatnonzero(chains.follows_on)
    assert (follows >= 8).all()
    assert (series[chains.problem[follows]] == series[chains.problem[follows - 8]]).all()
