"""Random sites."""

import numpy as np

from solvers.storage.facility.site import Site, SiteDays

CHARGING, DISCHARGING = 0.9, 0.93


def random_days(seed, days, steps, pv=False, battery_exports=False, capped=False):
    """A quarter of the prices are negative, and export often earns more than import costs."""
    rng, shape = np.random.default_rng(seed), (1, days, steps)
    price = rng.normal(0.05, 0.08, shape)
    price[:, ::3] = price[:, ::3].round(1)  # ties
    export_price = np.maximum(rng.normal(0.04, 0.04, shape), 0) * pv
    sun = rng.uniform(0, 200, shape) * (rng.random(shape) < 0.4) * pv
    site = Site(rng.uniform(0, 100, shape), sun, price, export_price, battery_exports, CHARGING, DISCHARGING)
    cap = rng.uniform(50, 110, days) if capped else np.full(days, np.inf)
    power, usable = rng.uniform(10, 100, days), rng.uniform(10, 400, days)
    return site, SiteDays(np.zeros(days, int), np.arange(days), np.ones(days), power, usable, cap)
