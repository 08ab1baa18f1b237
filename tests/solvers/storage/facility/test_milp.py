import numpy as np
import pytest

from solvers.storage.facility.calendar_bills import schedule_calendar
from solvers.storage.facility.milp import period_cost_bounds
from solvers.storage.facility.site import Billing
from solvers.storage.facility.timeline import timeline_of
from tests.solvers.storage.facility.chronological_lp import least_cost
from tests.solvers.storage.facility.sites import random_calendar


@pytest.mark.parametrize("seed", range(4))
def test_a_period_between_the_best_stored_energies_costs_the_optimum(seed):
    site, year, _ = random_calendar(seed)
    billing, timeline = Billing(np.ones((1, 6)), 0, 0, np.inf), timeline_of(site, year, 0)
    stored_kwh = schedule_calendar(timeline, billing, 1.0).stored_kwh[-1]
    optimum = least_cost(site, year, billing) / year.price_scale[0]
    bounds = period_cost_bounds(timeline, np.full(48, np.inf), stored_kwh, stored_kwh)
    assert bounds == pytest.approx((optimum, optimum), rel=1e-8)
