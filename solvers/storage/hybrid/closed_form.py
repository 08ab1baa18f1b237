"""The hybrid AC/DC microgrid's daily strategy in closed form, for many battery sizes and days at once.

On-peak, the battery serves what PV leaves of the DC load, then of the AC load. It charges from PV surplus, then
off-peak, then mid-peak. Each of these uses is a tier: a band of battery power in every interval. The day's energy fills
the tiers in order, and all intervals of a tier by the same share. The battery's power is measured on the DC bus.
"""

from typing import NamedTuple

import numpy as np

from solvers.storage.hybrid.site import MID_PEAK, OFF_PEAK, ON_PEAK, Curves, Equipment

_ROUNDING = 1e-12
_TINY_KWH = 1e-300  # keeps an empty tier from dividing by zero


class _Band(NamedTuple):
    """One use of the battery, whatever its size. Each array is `[day, step]`."""

    when: np.ndarray
    low_kw: np.ndarray  # the use covers the battery's power from here
    high_kw: np.ndarray  # up to here
    price: np.ndarray  # what each kWh on the DC bus adds to the bill; negative for discharging


class _Tier(NamedTuple):
    """A band, cut off at each size's rated power and summed over each day. Both are `[size, day]`."""

    stored_kwh: np.ndarray  # what it can add to the store, or draw from it
    cost: np.ndarray  # of using all of it


class _IdleFlows(NamedTuple):
    """The microgrid without its battery. Each array is `[day, step]`, and all but `import_kw` are on the DC bus."""

    import_kw: np.ndarray  # negative is export
    dc_surplus_kw: np.ndarray  # PV less the DC load
    surplus_kw: np.ndarray  # PV less both loads
    headroom_kw: np.ndarray  # the charging power that takes import to its limit
    is_over_limit: np.ndarray
    forced_kw: np.ndarray  # the discharging power that brings import down to its limit


class Strategy:
    """The strategy on the days `curves`, `[day, step]`, for batteries of the rated powers `power_kw`, which rise.

    The tiers do not depend on a battery's energy, so one `Strategy` serves every state of health.
    """

    def __init__(self, equipment: Equipment, curves: Curves, power_kw: np.ndarray) -> None:
        step_h = 24 / curves.price.shape[-1]
        idle = _idle_flows(equipment, curves)
        idle_price = np.where(idle.import_kw > 0, curves.price, curves.export_price)
        self.idle_cost = step_h * (idle.import_kw * idle_price).sum(axis=1)  # [day]
        self.idle_holds_limit = ~idle.is_over_limit.any(axis=1)  # [day]

        excess_kw = np.where(idle.is_over_limit, idle.import_kw - equipment.max_import_kw, 0.0)
        self._forced_kwh = idle.forced_kw.sum(axis=1) * step_h / equipment.discharge_efficiency
        self._forced_cost = -step_h * (excess_kw * curves.price).sum(axis=1)
        is_over_limit_off_peak = (idle.is_over_limit & (curves.level != ON_PEAK)).any(axis=1)
        self._can_hold_limit = (idle.forced_kw.max(axis=1) <= power_kw[:, None]) & ~is_over_limit_off_peak

        self._discharging = [
            _tier(band, power_kw, 1 / equipment.discharge_efficiency)
            for band in _discharging_bands(equipment, curves, idle)
        ]
        self._charging = [
            _tier(band, power_kw, equipment.charge_efficiency) for band in _charging_bands(equipment, curves, idle)
        ]
        chargeable_kwh = sum(tier.stored_kwh for tier in self._charging)
        drawable_kwh = sum(tier.stored_kwh for tier in self._discharging) + self._forced_kwh
        self.most_kwh = np.minimum(chargeable_kwh, drawable_kwh)  # [size, day]: what a store without end would cycle

    def cost(self, usable_kwh: np.ndarray) -> np.ndarray:
        """Each day's bill (equations 26 to 28, 30 and 32); NaN where the import limit cannot be held.

        The usable energy and the bill are `[size, day]`.
        """
        cycled_kwh = np.minimum(self.most_kwh, usable_kwh)  # equation 6
        holds_limit = self._can_hold_limit & (cycled_kwh >= self._forced_kwh * (1 - _ROUNDING))
        cost = np.where(holds_limit, self.idle_cost + self._forced_cost, np.nan)
        _add_cost_of_filling(cost, self._discharging, np.maximum(cycled_kwh - self._forced_kwh, 0))
        _add_cost_of_filling(cost, self._charging, cycled_kwh)
        return cost


def _idle_flows(equipment: Equipment, curves: Curves) -> _IdleFlows:
    """Equations 4, 5, 22 to 25, 29 and 31."""
    dc_surplus_kw = curves.pv_kw - curves.dc_load_kw
    ac_per_dc = np.where(dc_surplus_kw > 0, equipment.inverter_efficiency, 1 / equipment.rectifier_efficiency)
    import_kw = curves.ac_load_kw - dc_surplus_kw * ac_per_dc
    ac_headroom_kw = equipment.max_import_kw - curves.ac_load_kw
    dc_per_ac = np.where(ac_headroom_kw > 0, equipment.rectifier_efficiency, 1 / equipment.inverter_efficiency)
    headroom_kw = dc_surplus_kw + ac_headroom_kw * dc_per_ac
    is_over_limit = import_kw > equipment.max_import_kw * (1 + _ROUNDING)
    return _IdleFlows(
        import_kw=import_kw,
        dc_surplus_kw=dc_surplus_kw,
        surplus_kw=dc_surplus_kw - curves.ac_load_kw / equipment.inverter_efficiency,
        headroom_kw=headroom_kw,
        is_over_limit=is_over_limit,
        forced_kw=np.where(is_over_limit, -headroom_kw, 0.0),
    )


def _discharging_bands(equipment: Equipment, curves: Curves, idle: _IdleFlows) -> list[_Band]:
    """Beyond what the import limit forces: the DC load, then the AC load."""
    on_peak = curves.level == ON_PEAK
    dc_served_kw = np.maximum(-idle.dc_surplus_kw, idle.forced_kw)
    return [
        _Band(on_peak, idle.forced_kw, dc_served_kw, -curves.price / equipment.rectifier_efficiency),
        _Band(on_peak, dc_served_kw, -idle.surplus_kw, -curves.price * equipment.inverter_efficiency),
    ]


def _charging_bands(equipment: Equipment, curves: Curves, idle: _IdleFlows) -> list[_Band]:
    """PV surplus, then off-peak, then mid-peak."""
    zero_kw = np.zeros(curves.price.shape)
    bands = [
        _Band(curves.level != ON_PEAK, zero_kw, idle.surplus_kw, curves.export_price * equipment.inverter_efficiency)
    ]
    # PV that served the AC load goes to the battery before the converter turns round and rectifies.
    pv_to_ac_kw = np.maximum(idle.dc_surplus_kw, 0)
    diverted_kw = np.minimum(pv_to_ac_kw, idle.headroom_kw)
    diverted_price = curves.price * equipment.inverter_efficiency
    rectified_price = curves.price / equipment.rectifier_efficiency
    for level in (OFF_PEAK, MID_PEAK):
        when = (curves.level == level) & (idle.surplus_kw < 0)
        bands.append(_Band(when, zero_kw, diverted_kw, diverted_price))
        bands.append(_Band(when, pv_to_ac_kw, idle.headroom_kw, rectified_price))
    return bands


def _add_cost_of_filling(cost: np.ndarray, tiers: list[_Tier], stored_kwh: np.ndarray) -> None:
    """Fill the tiers in order with this much energy. The arrays are `[size, day]`."""
    left_kwh = stored_kwh
    for tier in tiers:
        if tier.stored_kwh.any():
            taken_kwh = np.minimum(left_kwh, tier.stored_kwh)
            left_kwh = left_kwh - taken_kwh
            cost += taken_kwh * tier.cost / np.maximum(tier.stored_kwh, _TINY_KWH)


def _tier(band: _Band, power_kw: np.ndarray, stored_per_kwh: float) -> _Tier:
    """Sum a band over each day, for every size (equations 7 to 21). A battery of rated power P has the room

        min(P, high) - min(P, low)

    in each interval. Each of the two edges counts as P for the sizes up to it, and as itself for the larger ones. So
    the edges are sorted into bins by size and summed upwards, in a time that grows with steps plus sizes.
    """
    days, steps = band.when.shape
    sizes = len(power_kw)
    step_h = 24 / steps
    has_room = band.when & (band.high_kw > band.low_kw)
    if not has_room.any():
        return _Tier(np.zeros((1, 1)), np.zeros((1, 1)))
    edge_kw = np.minimum(np.concatenate([band.high_kw[has_room], band.low_kw[has_room]]), power_kw[-1])
    day_of_edge = np.tile(np.nonzero(has_room)[0], 2)
    first_size_past_edge = np.searchsorted(power_kw, edge_kw)
    bin_of_edge = first_size_past_edge * days + day_of_edge

    def sum_of_passed_edges(values: np.ndarray) -> np.ndarray:
        sums = np.bincount(bin_of_edge, values, sizes * days).reshape(sizes, days)
        for size in range(1, sizes):  # faster than cumsum along the first axis
            sums[size] += sums[size - 1]
        return sums

    def weighted_room(weight: np.ndarray) -> np.ndarray:
        signed = np.concatenate([weight, -weight])
        # The signed weights sum to zero, so those of the edges not yet passed are minus those passed.
        return sum_of_passed_edges(signed * edge_kw) - sum_of_passed_edges(signed) * power_kw[:, None]

    stored_kwh = weighted_room(np.full(np.count_nonzero(has_room), stored_per_kwh * step_h))
    return _Tier(np.maximum(stored_kwh, 0), weighted_room(band.price[has_room] * step_h))
