"""Needs and ratings by hand."""

import numpy as np
import pytest

from solvers.storage.firming.closed_form import Technology, daily_needs
from solvers.storage.firming.ratings import falls_short, rate_battery, sigma_rule


def test_ratings_by_hand():
    # Both days settle at 1 MW: 12 h of 4 MW in at 0.5 store what 12 h of 1 MW out draw.
    technology, days = Technology(0.5, 0.5, 0.8), np.array([[5.0, 0], [0, 5], [10, 0]])
    needs = daily_needs(days, technology)
    assert np.array(needs) == pytest.approx(np.array([[30, 0, 60], [0, 30, 0], [4, 4, 8], [48, 48, 96], [2.5, 2.5, 5]]))
    above, below = 30 + 30, 10 + np.sqrt(300)
    ratings = rate_battery(needs, technology, sigma_rule(1, np.ones(3)))
    assert ratings == pytest.approx((above + below, (16 + np.sqrt(48)) / 3, 64 + np.sqrt(768), below / (above + below)))
    assert falls_short(needs, ratings).tolist() == [False, True, True]
    assert rate_battery(needs, technology._replace(max_c_rate=3), sigma_rule(1, np.ones(3))) == ratings
    slow = rate_battery(needs, technology._replace(max_c_rate=0.01), sigma_rule(0, np.ones(3)))
    assert (slow.energy_mwh, slow.resting_soc) == pytest.approx((1000 / 3, 0.25))
