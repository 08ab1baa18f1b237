"""One life-cycle cost for every kind of study.

Cash flows are undiscounted, with the years on the last axis. Year 1 is not discounted.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from planner.appraisal.streams import Ownership, Stream
from planner.common.units import DAYS_A_YEAR
from planner.study.common import Horizon, Storage

_YEAR_EPSILON = 1e-9


def discount_factors(discount_rate: float, years: int) -> np.ndarray:
    """The present value of 1 paid in each year."""
    return (1 + discount_rate) ** -np.arange(years, dtype=float)


def present_value(cash_flow: np.ndarray, discount_rate: float) -> np.ndarray:
    """The discounted sum over the last axis."""
    return cash_flow @ discount_factors(discount_rate, cash_flow.shape[-1])


def annuity_factor(discount_rate: float, life_years: ArrayLike) -> np.ndarray:
    """The equal yearly payment that repays 1 over a life (the capital recovery factor)."""
    life = np.asarray(life_years, dtype=float)
    return 1 / life if discount_rate == 0 else discount_rate / (1 - (1 + discount_rate) ** -life)


@dataclass(frozen=True)
class Wear:
    """How a battery lives through the horizon."""

    health: np.ndarray  # [..., year]: the share of the new usable energy that is sure to last all that year
    replacements: np.ndarray  # [..., year]
    life_left: np.ndarray  # [...]: share of a life, at the end of the horizon


def wear_from_cycles(
    storage: Storage, cycles: np.ndarray, most_cycles_per_year: float = DAYS_A_YEAR, first_year: ArrayLike = 0
) -> Wear:
    """Wear from the full cycles run in each year, `[..., year]`, by batteries that are new in `first_year`, `[...]`.

    A life ends with the cycle life, the calendar life or the end-of-life health, whichever comes first. A year's
    health is the lowest that it could reach at `most_cycles_per_year`, so it depends on earlier years only.
    """
    cycles = np.asarray(cycles, dtype=float)
    health, replacements = np.ones(cycles.shape), np.zeros(cycles.shape)
    used = np.zeros((3, *cycles.shape[:-1]))
    for year in range(cycles.shape[-1]):
        if storage.ageing:
            full_duty = _life_used_per_year(storage, np.full(cycles.shape[:-1], most_cycles_per_year))
            start = np.where(used.max(axis=0) > 1 - _YEAR_EPSILON, 0.0, used)
            span = np.minimum(_years_left(start, full_duty), 1.0)
            health[..., year] = 1 - (start[2] + span * full_duty[2]) * (1 - storage.ageing.end_of_life_health)
        pace = _life_used_per_year(storage, cycles[..., year]) * (year >= np.asarray(first_year))
        remaining = np.ones(cycles.shape[:-1])
        while (due := (left := _years_left(used, pace)) < remaining - _YEAR_EPSILON).any():
            replacements[..., year] += due
            remaining = np.where(due, remaining - left, remaining)
            used = np.where(due, 0.0, used)
        used = used + pace * remaining
    return Wear(health, replacements, np.clip(1 - used.max(axis=0), 0, 1))


def _life_used_per_year(storage: Storage, cycles: np.ndarray) -> np.ndarray:
    """The share of each of the three lives (cycles, calendar, fade) that a year uses."""
    fade = np.zeros(cycles.shape)
    if ageing := storage.ageing:
        fade = (ageing.calendar_fade_per_year + ageing.fade_per_cycle * cycles) / (1 - ageing.end_of_life_health)
    calendar = np.full(cycles.shape, 1 / (storage.calendar_life_years or np.inf))
    return np.stack([cycles / (storage.cycle_life or np.inf), calendar, fade])


def _years_left(used: np.ndarray, pace: np.ndarray) -> np.ndarray:
    return np.divide(np.maximum(1 - used, 0), pace, out=np.full(used.shape, np.inf), where=pace > 0).min(axis=0)


def battery_price(storage: Storage, energy_kwh: ArrayLike, power_kw: ArrayLike) -> np.ndarray:
    """The investment in energy and power, without the site."""
    return storage.cost_per_kwh * np.asarray(energy_kwh) + storage.cost_per_kw * np.asarray(power_kw)


@dataclass(frozen=True)
class Purchase:
    """When a battery is bought, how its price moves, and what is credited for it at the horizon."""

    first_year: ArrayLike = 0  # of service, from 0; it broadcasts against the sizes
    cost_growth: float = 0.0  # a share a year, of the prices of energy, power and replacements
    residual_value: bool | None = None  # True: the last purchase; None: the cells, if they age; False: nothing


def ownership_cost(
    storage: Storage, energy_kwh: ArrayLike, power_kw: ArrayLike, wear: Wear, purchase: Purchase | None = None
) -> Ownership:
    """Investment, maintenance, replacements, disposal and residual value of one unit of each size.

    The sizes broadcast against `wear.life_left`. A size of zero costs nothing. The residual value is the share of
    life left times what would be paid for the same in the last year.
    """
    purchase = purchase or Purchase()
    energy, power = np.asarray(energy_kwh, dtype=float)[..., None], np.asarray(power_kw, dtype=float)[..., None]
    years, first_year = np.arange(wear.replacements.shape[-1]), np.asarray(purchase.first_year)[..., None]
    first, last, in_service = years == first_year, years == years[-1], years >= first_year
    price_factor = (1.0 + purchase.cost_growth) ** years
    price_now, site = battery_price(storage, energy, power), storage.cost_per_site * (energy > 0)
    price = price_now * price_factor[first_year]
    renewal_per_kwh = storage.replacement_cost_per_kwh
    renewal = energy * (storage.cost_per_kwh if renewal_per_kwh is None else renewal_per_kwh) * price_factor
    streams = {
        Stream.BATTERY: price * first,
        Stream.SITE: site * first,
        Stream.MAINTENANCE_BY_PRICE: storage.maintenance_share_per_year * price * in_service,
        Stream.MAINTENANCE_BY_POWER: storage.maintenance_cost_per_kw_year * power * in_service,
        Stream.REPLACEMENT: renewal * wear.replacements,
        Stream.DISPOSAL: storage.disposal_cost_per_kwh * energy * (wear.replacements + last),
    }
    share_credited = wear.life_left[..., None] * last
    if purchase.residual_value:
        is_replaced = wear.replacements.any(axis=-1, keepdims=True)
        streams[Stream.RESIDUAL_VALUE] = -np.where(is_replaced, renewal, price_now * price_factor) * share_credited
        streams[Stream.SITE_RESIDUAL_VALUE] = -np.where(is_replaced, 0.0, site) * share_credited
    elif storage.ageing and purchase.residual_value is None:
        streams[Stream.RESIDUAL_VALUE] = -renewal * share_credited
    return Ownership(((price + site) * (first_year == 0))[..., 0], streams)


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
    streams = {
        Stream.BATTERY: repaid,
        Stream.SITE: site * annuity,
        Stream.MAINTENANCE_BY_PRICE: storage.maintenance_share_per_year * price,
        Stream.MAINTENANCE_BY_POWER: storage.maintenance_cost_per_kw_year * power,
    }
    return Ownership(price + site, {stream: np.asarray(amount)[..., None] for stream, amount in streams.items()})


def asset_cash_flow(cost: float, life_years: float, built_year: int, years: int) -> np.ndarray:
    """An asset bought in a year (from 0) and again whenever its life is over, less the life left at the horizon."""
    cash_flow = np.zeros(years)
    purchases = np.arange(built_year, years - _YEAR_EPSILON, life_years)
    if len(purchases):
        np.add.at(cash_flow, (purchases + _YEAR_EPSILON).astype(int), cost)
        cash_flow[-1] -= cost * (purchases[-1] + life_years - years) / life_years
    return cash_flow
