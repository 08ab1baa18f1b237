"""The Equilibrium Optimizer's schedules against a step-by-step check and the exact bound."""

import numpy as np
import pytest

from solvers.storage.microgrid.day import DayProfiles, objective
from solvers.storage.microgrid.exact import ExactSolver
from solvers.storage.microgrid.heuristic import equilibrium_schedules
from tests.solvers.storage.microgrid.paper import DAY, assert_feasible, paper_microgrid


@pytest.mark.parametrize("seed", range(6))
def test_no_schedule_of_either_solver_breaks_a_limit(seed):
    draw = np.random.default_rng(seed).uniform
    slow = paper_microgrid().generators._replace(ramp_up_kw=draw(0.5, 3, (3, 1)), min_kw=draw(0, 2, (3, 1)))
    microgrid = paper_microgrid(
        draw(0, 30), generators=slow, budget_per_day=draw(200, 300), max_import_kw=draw(5, 9), cost_weight=draw(0.2, 1)
    )
    price = draw(0, 4, 24)
    day = DayProfiles(
        DAY.load_kw * draw(0.6, 1), DAY.renewable_kw * draw(1, 2), price, price / 2, DAY.reduction_value_per_kwh
    )
    exact = ExactSolver(microgrid).solve(day)
    (searched,) = equilibrium_schedules(microgrid, DayProfiles._make(curve[None] for curve in day), 20, 80, seed)
    for schedule in (exact.schedule, searched):
        assert_feasible(microgrid, day, schedule)
    assert objective(microgrid, day, searched) >= exact.lower_bound - 1e-6


def test_a_search_depends_on_its_seed_and_not_on_the_other_days():
    days = DayProfiles._make(np.stack([curve, 0.9 * curve]) for curve in DAY)
    together = equilibrium_schedules(paper_microgrid(5), days, 10, 20, seed=1)[1]
    alone, other = (
        equilibrium_schedules(paper_microgrid(5), DayProfiles._make(curve[1:] for curve in days), 10, 20, seed)[0]
        for seed in (1, 2)
    )
    assert np.array_equal(together.generator_kw, alone.generator_kw)
    assert not np.array_equal(other.generator_kw, alone.generator_kw)
