"""The cost of owning a battery as an equal payment each year."""

import numpy as np
from numpy.typing import ArrayLike

from planner.economics import Ownership, annuity_factor, battery_price
from planner.study.common import Horizon, Storage

DAYS_A_YEAR = 365


def cell_life_years(storage: Storage, cycles_per_year: ArrayLike) -> np.ndarray:
    """The shorter of the cycle life and the calendar life; infinite if neither ends."""
    with np.errstate(divide="ignore"):
        by_cycles = (storage.cycle_life or np.inf) / np.asarray(cycles_per_year, dtype=float)
    return np.minimum(by_cycles, storage.calendar_life_years or np.inf)


def annual_ownership(
    storage: Storage, horizon: Horizon, energy_kwh: ArrayLike, power_kw: ArrayLike, cell_share: ArrayLike
) -> Ownership:
    """One year's cash flow. `cell_share` of the cells' price falls on a year; all else is repaid over the horizon."""
    energy, power = np.asarray(energy_kwh, dtype=float), np.asarray(power_kw, dtype=float)
    price, site = battery_price(storage, energy, power), storage.cost_per_site * (energy > 0)
    annuity = annuity_factor(horizon.discount_rate, horizon.years)
    repaid = storage.cost_per_kwh * energy * np.asarray(cell_share) + storage.cost_per_kw * power * annuity
    priced = repaid + storage.maintenance_share_per_year * price
    fixed = site * annuity + storage.maintenance_cost_per_kw_year * power
    return Ownership(price + site, priced[..., None], fixed[..., None])
