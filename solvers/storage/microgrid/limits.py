"""The limits of a microgrid's day, checked from a schedule's powers alone and outside any solver's model."""

import numpy as np

from solvers.storage.microgrid.day import DayProfiles, Microgrid, Schedule, incentives, power_scale_kw, stored_kwh

FEASIBILITY_TOLERANCE = 1e-7  # a schedule is feasible while no relative violation exceeds this

_STEPS = (-1,)
_UNITS_AND_STEPS = (-2, -1)

Bound = np.ndarray | float


def violations(microgrid: Microgrid, day: DayProfiles, schedule: Schedule) -> dict[str, np.ndarray]:
    """The largest violation of each kind of limit, each `[...]`. It is 0 where the limit holds.

    Each is a share of the day's peak power, but for that of the budget, which is a share of the budget. A NaN in the
    schedule gives NaN.
    """
    generators = microgrid.generators
    battery = microgrid.battery
    scale_kw = power_scale_kw(day)

    def outside(value: np.ndarray, low: Bound, high: Bound, over: tuple[int, ...] = _STEPS) -> np.ndarray:
        return np.maximum(low - value, value - high).max(axis=over, initial=0) / scale_kw

    served_kw = day.load_kw - schedule.reduction_kw.sum(axis=-2)
    generated_kw = schedule.generator_kw.sum(axis=-2) + day.renewable_kw - schedule.spilled_kw
    supplied_kw = generated_kw + schedule.discharge_kw + schedule.import_kw
    rise_kw = np.diff(schedule.generator_kw)
    energy_kwh = stored_kwh(microgrid, schedule.discharge_kw)
    reduced_kwh = microgrid.step_h * schedule.reduction_kw.sum(axis=-1, keepdims=True)
    negative_reduction = outside(schedule.reduction_kw, 0, np.inf, _UNITS_AND_STEPS)
    reduction_above_load = outside(served_kw, 0, np.inf)
    overspent = np.maximum(incentives(microgrid, schedule.reduction_kw) - microgrid.budget_per_day, 0)
    return {
        "balance": outside(supplied_kw, served_kw, served_kw),
        "generator limits": outside(schedule.generator_kw, generators.min_kw, generators.max_kw, _UNITS_AND_STEPS),
        "ramps": outside(rise_kw, -generators.ramp_down_kw, generators.ramp_up_kw, _UNITS_AND_STEPS),
        "grid limits": outside(schedule.import_kw, -microgrid.max_export_kw, microgrid.max_import_kw),
        "spill": outside(schedule.spilled_kw, 0, day.renewable_kw),
        "reductions": np.maximum(negative_reduction, reduction_above_load),
        "daily limits": outside(reduced_kwh, 0, microgrid.customers.daily_limit_kwh, _UNITS_AND_STEPS),
        "budget": overspent / max(microgrid.budget_per_day, 1),
        "battery power": outside(schedule.discharge_kw, -battery.power_kw, battery.power_kw),
        "stored energy": outside(energy_kwh, 0, battery.usable_kwh),
        "final energy": outside(energy_kwh[..., -1:], battery.initial_kwh, np.inf),
    }


def worst_violation(microgrid: Microgrid, day: DayProfiles, schedule: Schedule) -> np.ndarray:
    """The largest of `violations`, `[...]`."""
    by_kind = np.broadcast_arrays(*violations(microgrid, day, schedule).values())
    return np.max(by_kind, axis=0)
