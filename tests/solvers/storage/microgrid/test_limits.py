"""The check of a schedule's limits sees each planted violation."""

import numpy as np

from solvers.storage.microgrid.day import Schedule
from solvers.storage.microgrid.exact import ExactSolver
from solvers.storage.microgrid.limits import violations, worst_violation
from tests.solvers.storage.microgrid.paper import DAY, paper_microgrid


def test_each_broken_limit_is_seen():
    microgrid = paper_microgrid(10)
    good = ExactSolver(microgrid).solve(DAY).schedule
    assert worst_violation(microgrid, DAY, good) < 1e-9
    bad = Schedule._make(each + 12 * (np.arange(24) % 2) for each in good)
    assert all(value > 1e-3 for value in violations(microgrid, DAY, bad).values())
