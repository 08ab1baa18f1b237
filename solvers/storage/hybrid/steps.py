"""A day of the hybrid microgrid, interval by interval: the schedule behind the closed form, and its audit."""

from dataclasses import dataclass

import numpy as np

from solvers.storage.hybrid.closed_form import MID_PEAK, OFF_PEAK, ON_PEAK, Curves, Plant


@dataclass(frozen=True)
class Simulation:
    """Each array is by interval."""

    discharge_kw: np.ndarray  # on the DC bus; negative when charging
    import_kw: np.ndarray  # negative is export
    stored_kwh: np.ndarray  # at the end of the interval, above the day's lowest
    cost: float  # NaN if the import limit is broken


def simulate_day(plant: Plant, day: Curves, power_kw: float, usable_kwh: float) -> Simulation:
    """Follow the strategy, and take the bill from the flows that result."""
    steps = len(day.price)
    step_h = 24 / steps
    needed, discharging, charging = np.zeros(steps), np.zeros((2, steps)), np.zeros((5, steps))
    for t in range(steps):
        pv_for_dc = min(day.pv_kw[t], day.dc_load_kw[t])
        pv_for_ac = min(day.pv_kw[t] - pv_for_dc, day.ac_load_kw[t] / plant.inverter_efficiency)
        unmet_dc, unmet_ac = day.dc_load_kw[t] - pv_for_dc, day.ac_load_kw[t] / plant.inverter_efficiency - pv_for_ac
        spare = plant.max_import_kw - unmet_dc / plant.rectifier_efficiency - unmet_ac * plant.inverter_efficiency
        if day.level[t] == ON_PEAK:
            for_dc = min(power_kw, unmet_dc)
            for_ac = min(power_kw - for_dc, unmet_ac)
            needed_dc = min(for_dc, max(-spare, 0) * plant.rectifier_efficiency)
            needed_ac = min(for_ac, max(-spare - needed_dc / plant.rectifier_efficiency, 0) / plant.inverter_efficiency)
            needed[t], discharging[:, t] = needed_dc + needed_ac, (for_dc - needed_dc, for_ac - needed_ac)
        elif unmet_dc + unmet_ac == 0:
            charging[0, t] = min(power_kw, day.pv_kw[t] - pv_for_dc - pv_for_ac)
        elif spare > 0:
            from_pv = min(power_kw, pv_for_ac, spare / plant.inverter_efficiency)
            from_grid = min(
                power_kw - from_pv, (spare - from_pv * plant.inverter_efficiency) * plant.rectifier_efficiency
            )
            first = {OFF_PEAK: 1, MID_PEAK: 3}[day.level[t]]
            charging[first : first + 2, t] = from_pv, max(from_grid, 0)
    drawn_per_kw, stored_per_kw = step_h / plant.discharge_efficiency, step_h * plant.charge_efficiency
    cycled = min(usable_kwh, charging.sum() * stored_per_kw, (needed.sum() + discharging.sum()) * drawn_per_kw)
    discharge = _fill(np.vstack([needed, discharging]), cycled / drawn_per_kw) - _fill(charging, cycled / stored_per_kw)

    imports, stored, cost = np.zeros(steps), np.zeros(steps), 0.0
    for t in range(steps):
        to_ac_bus = day.pv_kw[t] + discharge[t] - day.dc_load_kw[t]
        to_ac_bus *= plant.inverter_efficiency if to_ac_bus > 0 else 1 / plant.rectifier_efficiency
        imports[t] = day.ac_load_kw[t] - to_ac_bus
        stored[t] = stored[t - 1] - discharge[t] * (drawn_per_kw if discharge[t] > 0 else stored_per_kw)
        cost += step_h * imports[t] * (day.price[t] if imports[t] > 0 else day.export_price[t])
    holds_limit = imports.max() <= plant.max_import_kw * (1 + 1e-10)
    return Simulation(discharge, imports, stored - stored.min(), cost if holds_limit else np.nan)


def _fill(uses: np.ndarray, total_kw: float) -> np.ndarray:
    """Serve the rows in order until their powers sum to the total."""
    power = np.zeros(uses.shape[1])
    for use in uses:
        if use.sum() > 0:
            power += use * min(1.0, max(total_kw - power.sum(), 0.0) / use.sum())
    return power
