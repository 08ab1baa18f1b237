"""A day of the hybrid microgrid, interval by interval: the schedule behind the closed form, and its audit."""

from dataclasses import dataclass

import numpy as np

from solvers.storage.hybrid.site import MID_PEAK, OFF_PEAK, ON_PEAK, Curves, Equipment

# The battery's uses, each list in the order in which they are served.
_DISCHARGING_USES = _HOLD_LIMIT, _SERVE_DC_LOAD, _SERVE_AC_LOAD = range(3)
_CHARGING_USES = _PV_SURPLUS, _PV_OFF_PEAK, _GRID_OFF_PEAK, _PV_MID_PEAK, _GRID_MID_PEAK = range(5)
_CHARGING_USES_AT = {OFF_PEAK: (_PV_OFF_PEAK, _GRID_OFF_PEAK), MID_PEAK: (_PV_MID_PEAK, _GRID_MID_PEAK)}
_ROUNDING = 1e-10  # of the import limit


@dataclass(frozen=True)
class Simulation:
    """Each array is `[step]`."""

    discharge_kw: np.ndarray  # on the DC bus; negative when charging
    import_kw: np.ndarray  # negative is export
    stored_kwh: np.ndarray  # at the end of the interval, above the day's lowest
    cost: float  # NaN if the import limit is violated


def simulate_day(equipment: Equipment, day: Curves, power_kw: float, usable_kwh: float) -> Simulation:
    """Follow the strategy through one day of curves `[step]`, and take the bill from the flows that result."""
    steps = len(day.price)
    step_h = 24 / steps
    drawn_kwh_per_kw = step_h / equipment.discharge_efficiency
    stored_kwh_per_kw = step_h * equipment.charge_efficiency
    room_to_discharge_kw, room_to_charge_kw = _room_of_each_use(equipment, day, power_kw)
    cycled_kwh = min(
        usable_kwh, room_to_charge_kw.sum() * stored_kwh_per_kw, room_to_discharge_kw.sum() * drawn_kwh_per_kw
    )
    discharge_kw = _fill(room_to_discharge_kw, cycled_kwh / drawn_kwh_per_kw)
    discharge_kw -= _fill(room_to_charge_kw, cycled_kwh / stored_kwh_per_kw)

    dc_surplus_kw = day.pv_kw + discharge_kw - day.dc_load_kw
    ac_per_dc = np.where(dc_surplus_kw > 0, equipment.inverter_efficiency, 1 / equipment.rectifier_efficiency)
    import_kw = day.ac_load_kw - dc_surplus_kw * ac_per_dc
    stored_kwh = np.cumsum(-discharge_kw * np.where(discharge_kw > 0, drawn_kwh_per_kw, stored_kwh_per_kw))
    cost = step_h * import_kw @ np.where(import_kw > 0, day.price, day.export_price)
    holds_limit = import_kw.max() <= equipment.max_import_kw * (1 + _ROUNDING)
    return Simulation(discharge_kw, import_kw, stored_kwh - stored_kwh.min(), cost if holds_limit else np.nan)


def _room_of_each_use(equipment: Equipment, day: Curves, power_kw: float) -> tuple[np.ndarray, np.ndarray]:
    """The power on the DC bus that each use could take, `[use, step]`, for discharging and for charging."""
    inverter, rectifier = equipment.inverter_efficiency, equipment.rectifier_efficiency
    steps = len(day.price)
    discharging_kw = np.zeros((len(_DISCHARGING_USES), steps))
    charging_kw = np.zeros((len(_CHARGING_USES), steps))
    for t in range(steps):
        ac_load_on_dc_bus_kw = day.ac_load_kw[t] / inverter
        pv_for_dc_kw = min(day.pv_kw[t], day.dc_load_kw[t])
        pv_for_ac_kw = min(day.pv_kw[t] - pv_for_dc_kw, ac_load_on_dc_bus_kw)
        unmet_dc_kw = day.dc_load_kw[t] - pv_for_dc_kw
        unmet_ac_kw = ac_load_on_dc_bus_kw - pv_for_ac_kw
        headroom_kw = equipment.max_import_kw - unmet_dc_kw / rectifier - unmet_ac_kw * inverter  # at the grid
        if day.level[t] == ON_PEAK:
            for_dc_kw = min(power_kw, unmet_dc_kw)
            for_ac_kw = min(power_kw - for_dc_kw, unmet_ac_kw)
            forced_dc_kw = min(for_dc_kw, max(-headroom_kw, 0) * rectifier)
            forced_ac_kw = min(for_ac_kw, max(-headroom_kw - forced_dc_kw / rectifier, 0) / inverter)
            discharging_kw[_HOLD_LIMIT, t] = forced_dc_kw + forced_ac_kw
            discharging_kw[_SERVE_DC_LOAD, t] = for_dc_kw - forced_dc_kw
            discharging_kw[_SERVE_AC_LOAD, t] = for_ac_kw - forced_ac_kw
        elif unmet_dc_kw + unmet_ac_kw == 0:
            charging_kw[_PV_SURPLUS, t] = min(power_kw, day.pv_kw[t] - pv_for_dc_kw - pv_for_ac_kw)
        elif headroom_kw > 0:
            from_pv_kw = min(power_kw, pv_for_ac_kw, headroom_kw / inverter)
            from_grid_kw = min(power_kw - from_pv_kw, (headroom_kw - from_pv_kw * inverter) * rectifier)
            pv_use, grid_use = _CHARGING_USES_AT[day.level[t]]
            charging_kw[pv_use, t] = from_pv_kw
            charging_kw[grid_use, t] = max(from_grid_kw, 0)
    return discharging_kw, charging_kw


def _fill(room_kw: np.ndarray, total_kw: float) -> np.ndarray:
    """Serve the uses `[use, step]` in order, until the powers of all intervals sum to the total."""
    power_kw = np.zeros(room_kw.shape[1])
    for use_kw in room_kw:
        if use_kw.sum() > 0:
            left_kw = max(total_kw - power_kw.sum(), 0.0)
            power_kw += use_kw * min(1.0, left_kw / use_kw.sum())
    return power_kw
