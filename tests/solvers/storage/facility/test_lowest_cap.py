import numpy as np

from solvers.storage.facility.lowest_cap import lowest_caps
from solvers.storage.facility.one_cycle import solve_days
from tests.solvers.storage.facility.sites import random_days


def test_lowest_cap_is_the_edge_of_feasibility():
    site, site_days = random_days(3, 500, 24, pv=True)
    lowest = lowest_caps(site, site_days)
    assert np.isfinite(solve_days(site, site_days._replace(cap_kw=lowest)).cost).all()
    assert np.isinf(solve_days(site, site_days._replace(cap_kw=lowest - 1e-6)).cost[lowest > 1e-6]).all()
