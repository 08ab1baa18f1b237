"""The hybrid AC/DC microgrid's daily strategy in closed form, for many battery sizes and days at once.

PV and battery are on the DC bus. On-peak, the battery serves what PV leaves of the DC load, then of the AC load. It
charges from PV surplus, then off-peak, then mid-peak. Each of these uses is a tier: a band of battery power in every
interval. The day's energy fills the tiers in order, and all intervals of a tier by the same share.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

OFF_PEAK, MID_PEAK, ON_PEAK = range(3)
_SLACK = 1e-12


class Plant(NamedTuple):
    """Efficiencies, and the limit at the point of common coupling."""

    inverter_efficiency: float
    rectifier_efficiency: float
    charge_efficiency: float
    discharge_efficiency: float
    max_import_kw: float


class Curves(NamedTuple):
    """Each is `[day, step]`, or `[step]` for one day. Prices are per kWh."""

    ac_load_kw: np.ndarray
    dc_load_kw: np.ndarray
    pv_kw: np.ndarray
    price: np.ndarray
    export_price: np.ndarray
    level: np.ndarray  # OFF_PEAK, MID_PEAK or ON_PEAK


def tariff_levels(price: np.ndarray) -> np.ndarray:
    """A day's lowest price is off-peak and its highest on-peak. A flat day has no peak."""
    lowest, highest = price.min(axis=-1, keepdims=True), price.max(axis=-1, keepdims=True)
    return np.where(price == lowest, OFF_PEAK, np.where(price == highest, ON_PEAK, MID_PEAK))


def grid_import_kw(plant: Plant, ac_load_kw: np.ndarray, dc_surplus_kw: np.ndarray) -> np.ndarray:
    """The power at the point of common coupling; negative is export."""
    return ac_load_kw - dc_surplus_kw * np.where(
        dc_surplus_kw > 0, plant.inverter_efficiency, 1 / plant.rectifier_efficiency
    )


@dataclass(frozen=True)
class _Tier:
    """Both are `[size, day]`."""

    stored_kwh: np.ndarray  # what it can add to the store, or draw from it
    cost: np.ndarray  # of using all of it; negative for discharging


class Strategy:
    """The tiers of these days for batteries of these rated powers, which rise. They do not depend on the energy."""

    def __init__(self, plant: Plant, curves: Curves, power_kw: np.ndarray) -> None:
        step_h, on_peak = 24 / curves.price.shape[-1], curves.level == ON_PEAK
        ac, dc_surplus = curves.ac_load_kw, curves.pv_kw - curves.dc_load_kw
        grid = grid_import_kw(plant, ac, dc_surplus)
        surplus = dc_surplus - ac / plant.inverter_efficiency
        spare = plant.max_import_kw - ac
        # The charging power that takes import to its limit; where negative, the battery must discharge.
        headroom = dc_surplus + spare * np.where(spare > 0, plant.rectifier_efficiency, 1 / plant.inverter_efficiency)
        over_limit = grid > plant.max_import_kw * (1 + _SLACK)
        forced = np.where(over_limit, -headroom, 0.0)

        self.idle_cost = step_h * (grid * np.where(grid > 0, curves.price, curves.export_price)).sum(axis=1)
        self.idle_holds_limit = ~over_limit.any(axis=1)
        self._forced_kwh = forced.sum(axis=1) * step_h / plant.discharge_efficiency
        self._forced_cost = -step_h * (np.where(over_limit, grid - plant.max_import_kw, 0.0) * curves.price).sum(axis=1)
        self._can_hold_limit = (forced.max(axis=1) <= power_kw[:, None]) & ~(over_limit & ~on_peak).any(axis=1)

        def tier(when: np.ndarray, low: np.ndarray, high: np.ndarray, price: np.ndarray, efficiency: float) -> _Tier:
            return _band(power_kw, when & (high > low), low, high, price * step_h, efficiency * step_h)

        inverted, rectified = curves.price * plant.inverter_efficiency, curves.price / plant.rectifier_efficiency
        drawing, storing, nothing = 1 / plant.discharge_efficiency, plant.charge_efficiency, np.zeros(ac.shape)
        dc_served = np.maximum(-dc_surplus, forced)
        self._discharging = [
            tier(on_peak, forced, dc_served, -rectified, drawing),
            tier(on_peak, dc_served, -surplus, -inverted, drawing),
        ]
        self._charging = [tier(~on_peak, nothing, surplus, curves.export_price * plant.inverter_efficiency, storing)]
        diverted = np.minimum(np.maximum(dc_surplus, 0), headroom)
        for level in (OFF_PEAK, MID_PEAK):
            when = (curves.level == level) & (surplus < 0)
            # PV that served the AC load goes to the battery before the converter turns round and rectifies.
            self._charging.append(tier(when, nothing, diverted, inverted, storing))
            self._charging.append(tier(when, np.maximum(dc_surplus, 0), headroom, rectified, storing))
        self.most_kwh = np.minimum(  # [size, day]: equation 6 without the battery's own energy
            sum(each.stored_kwh for each in self._charging),
            sum(each.stored_kwh for each in self._discharging) + self._forced_kwh,
        )

    def cost(self, usable_kwh: np.ndarray) -> np.ndarray:
        """Each day's bill, `[size, day]`; NaN where the import limit cannot be held."""
        cycled = np.minimum(self.most_kwh, usable_kwh)
        holds = self._can_hold_limit & (cycled >= self._forced_kwh * (1 - _SLACK))
        cost = np.where(holds, self.idle_cost + self._forced_cost, np.nan)
        for tiers, left in ((self._discharging, np.maximum(cycled - self._forced_kwh, 0)), (self._charging, cycled)):
            for each in tiers:
                if each.stored_kwh.any():
                    taken = np.minimum(left, each.stored_kwh)
                    left = left - taken
                    cost += taken * each.cost / np.maximum(each.stored_kwh, 1e-300)
        return cost


def _band(
    power_kw: np.ndarray,
    when: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    cost_per_kw: np.ndarray,
    kwh_per_kw: float,
) -> _Tier:
    """Sums over each day of `clip(power, low, high) - low`, in time that grows with steps plus sizes.

    Each edge of a band adds `min(power, edge)`: the power for the sizes up to the edge, and the edge for the rest.
    """
    days, sizes = len(when), len(power_kw)
    if not when.any():
        return _Tier(np.zeros((1, 1)), np.zeros((1, 1)))
    edge = np.minimum(np.concatenate([high[when], low[when]]), power_kw[-1])
    slot = np.searchsorted(power_kw, edge) * days + np.tile(np.nonzero(when)[0], 2)

    def total(weight: np.ndarray) -> np.ndarray:
        signed = np.concatenate([weight, -weight])
        edges, slopes = (np.bincount(slot, each, sizes * days).reshape(sizes, days) for each in (signed * edge, signed))
        for size in range(1, sizes):
            edges[size] += edges[size - 1]
            slopes[size] += slopes[size - 1]
        # The signed weights sum to zero, so those of the edges not yet passed are minus those passed.
        return edges - slopes * power_kw[:, None]

    return _Tier(np.maximum(total(np.full(len(edge) // 2, kwh_per_kw)), 0), total(cost_per_kw[when]))
