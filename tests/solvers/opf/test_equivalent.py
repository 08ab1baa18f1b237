"""Ipopt finds the same on the equivalent of a feeder as on the whole of it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandapower as pp
import pytest

from networks.convert import grid_from_pandapower
from networks.sections import split
from solvers.common.status import Status
from solvers.opf.definition import equivalent
from solvers.opf.definition.equivalent import Equivalent
from solvers.opf.definition.solve import solve_with_ipopt
from solvers.opf.problem.scheduling import Ends
from tests.solvers.opf.random_problems import random_periods


@cache
def street():
    """A tree of 24 short cables behind a transformer, with three houses. It is what `random_problems.feeder` gives."""
    generator, net = np.random.default_rng(0), pp.create_empty_network()
    buses = pp.create_buses(net, 26, vn_kv=[20] + [0.4] * 25)
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    parents = [max(1, bus - generator.integers(1, 3)) for bus in buses[2:]]
    pp.create_lines(net, parents, buses[2:], generator.uniform(0.01, 0.04, 24), "NAYY 4x120 SE")
    pp.create_loads(net, [9, 18, 25], p_mw=0.04, q_mvar=0.01)
    grid = grid_from_pandapower(net, min_vm_pu=0.975, max_vm_pu=1.01, max_loading_percent=40)
    (section,) = split(grid, whole=True)
    load = np.zeros(len(section.nodes), dtype=complex)
    np.add.at(load, section.local(grid.injections.node), grid.injections.power_mva)
    return section, load, 0.2


@pytest.mark.parametrize(
    ("seed", "load", "status"),
    [(4, 0.6, Status.OPTIMAL), (2, 5.0, Status.INFEASIBLE)]
    + [pytest.param(seed, 0.6, Status.OPTIMAL, marks=pytest.mark.slow) for seed in range(5, 9)],
)
def test_the_optimum_or_the_least_violation_is_that_of_the_whole_feeder(monkeypatch, seed, load, status):
    problems = random_periods(street(), np.random.default_rng(seed), 1, 1, Ends.GIVEN, steps=3, load=load, units=1)
    assert Equivalent.of(problems) is None
    whole = solve_with_ipopt(problems)
    monkeypatch.setattr(equivalent, "_LEAST_NODES", 0)
    assert len(Equivalent.of(problems).kept) <= 9
    found = solve_with_ipopt(problems)

    assert found.status[0] == whole.status[0] == status
    assert found.excess_by_interval == pytest.approx(whole.excess_by_interval, abs=1e-4)
    if status == Status.OPTIMAL:
        assert problems.cost(found) == pytest.approx(problems.cost(whole), abs=1e-5)
        assert found.excess[0] < 2e-7
    else:
        assert found.interval[0] == whole.interval[0]
        assert problems.section.limits.kind[found.limit[0]] == problems.section.limits.kind[whole.limit[0]]
    if seed == 4:  # the limits do matter here
        unlimited = replace(problems, section=problems.section.without_limits)
        assert problems.cost(solve_with_ipopt(unlimited))[0] < problems.cost(found)[0] - 1e-3
