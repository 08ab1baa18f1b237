"""Leaving the nodes without load out of the sweeps changes no result."""

from dataclasses import replace

import numpy as np
import pytest

from networks import elimination
from networks.sections import split
from solvers.common.status import Status
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.batch.flow import flow_and_import
from solvers.opf.price_driven import PriceDriven
from tests.solvers.opf.random_problems import case_on, random_schedule
from tests.solvers.opf.regulated import section_and_load
from tests.solvers.opf.unbalanced import newton_flow, unbalanced_grid

BUSES, LOADS = 20, 5


@pytest.fixture(autouse=True)
def reduce_small_networks(monkeypatch):
    monkeypatch.setattr(elimination, "_LEAST_PASSIVE", 1)


def with_few_loads(seed):
    generator = np.random.default_rng(seed)
    grid = unbalanced_grid(generator, BUSES, unbalance=0.05)
    kept, every = generator.choice(len(grid.injections.node), LOADS, replace=False), grid.injections
    by_load = {name: getattr(every, name)[kept] for name in ("index", "node", "rating_mva", "held_vm_pu", "connection")}
    injections = replace(every, table=every.table[:LOADS], power_mva=3 * every.power_mva[kept], **by_load)
    return generator, replace(grid, injections=injections)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_flow_equals_newtons_also_with_power_at_a_passive_node(seed):
    _, grid = with_few_loads(seed)
    section, fed_mva = section_and_load(grid)
    assert section.passive_count > BUSES
    fed_mva[[0, section.passive_count // 2, -1]] += 0.1 - 0.05j
    voltage_pu, import_mw = flow_and_import(section, fed_mva)
    nodes = len(section.nodes)
    expected_pu, expected_mw = newton_flow(grid, fed_mva[:nodes][np.argsort(section.nodes)], fed_mva[nodes:])
    np.testing.assert_allclose(voltage_pu, expected_pu[section.nodes], atol=1e-8)
    assert import_mw == pytest.approx(expected_mw, abs=1e-7)


@pytest.mark.parametrize("seed", range(4))
def test_both_solves_equal_those_that_sweep_every_node(seed):
    generator, grid = with_few_loads(seed)
    section, load_mva = section_and_load(grid)
    case, _ = case_on((section, load_mva, 0.2), generator, 8, load_range=(0.2, 1.0))
    schedule = 0.7 * random_schedule(generator, case)
    placements = [((0, 0.3),), ((section.connection_count - 1, 0.9),), ((1, 0.3), (section.passive_count - 1, 0.3))]
    reduced = PriceDriven(case, schedule, "batch")
    whole = PriceDriven(replace(case, section=replace(section, passive_count=0)), schedule, "batch")

    ours, theirs = (each.unconstrained.solve(placements) for each in (reduced, whole))
    assert np.isfinite(theirs.excess).mean() > 0.9
    is_solved = np.isfinite(ours.excess + theirs.excess)
    np.testing.assert_allclose(ours.import_mw[is_solved], theirs.import_mw[is_solved], atol=2e-6)
    np.testing.assert_allclose(ours.excess[is_solved], theirs.excess[is_solved], atol=1e-3)
    np.testing.assert_array_equal(reduced.unconstrained.solve(placements[1:2]).import_mw[0], ours.import_mw[1])

    year, interval = np.zeros(8, dtype=int), np.arange(8)
    ours, theirs = (solve_constrained(each.problems(placements[2], year, interval)) for each in (reduced, whole))
    np.testing.assert_array_equal(ours.status, theirs.status)
    assert (ours.status != Status.UNCONVERGED).any()
    np.testing.assert_allclose(ours.excess, theirs.excess, atol=1e-5)


def test_a_network_with_load_at_most_nodes_keeps_its_order():
    (section,) = split(unbalanced_grid(np.random.default_rng(0), BUSES))
    assert not section.passive_count
