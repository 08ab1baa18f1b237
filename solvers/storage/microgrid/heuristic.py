"""A microgrid's days by the Equilibrium Optimizer.

A particle's position holds a proposed power for each generator, the battery and each customer, in every step. Few
proposals keep all limits, so each is repaired to a schedule before it is costed. The grid and the spill take the rest.
Arrays are `[day, particle, step]`, or `[day, particle, unit, step]` for generators and customers.
"""

import numpy as np

from solvers.search.equilibrium import equilibrium_optimizer
from solvers.storage.microgrid.day import (
    DayProfiles,
    Generators,
    Microgrid,
    Schedule,
    cost_scale,
    dispatch_objective,
    incentives,
)
from solvers.storage.microgrid.limits import FEASIBILITY_TOLERANCE, worst_violation

_TINY = 1e-12  # keeps divisors above zero
_PENALTY = 1e6  # times `cost_scale`, so that any feasible schedule beats any other
# Far stricter than the audit, or the search would settle on the edge of the audit's tolerance.
_SEARCH_TOLERANCE = FEASIBILITY_TOLERANCE / 1000


def equilibrium_schedules(
    microgrid: Microgrid, days: DayProfiles, particles: int, iterations: int, seed: int
) -> list[Schedule | None]:
    """The best schedule found for each day, or None where none was feasible. The profiles are `[day, step]`."""
    lower_kw, upper_kw = _position_bounds_kw(microgrid, days)
    days = DayProfiles._make(curve[:, None] for curve in days)  # to broadcast over the particles
    penalty = _PENALTY * cost_scale(microgrid, days)

    def fitness(position: np.ndarray) -> np.ndarray:
        schedule = _repair(microgrid, days, position)
        violation = worst_violation(microgrid, days, schedule)
        cost = dispatch_objective(microgrid, days, schedule)
        return np.where(violation > _SEARCH_TOLERANCE, penalty * (1 + violation), cost)

    best_position, best_fitness = equilibrium_optimizer(fitness, lower_kw, upper_kw, particles, iterations, seed)
    best = _repair(microgrid, days, best_position[:, None])
    is_feasible = best_fitness < penalty[:, 0]
    return [
        Schedule._make(power_kw[day, 0] for power_kw in best) if feasible else None
        for day, feasible in enumerate(is_feasible)
    ]


def _position_bounds_kw(microgrid: Microgrid, days: DayProfiles) -> tuple[np.ndarray, np.ndarray]:
    """The lower and the upper bound, each `[day, variable]`: the generators, then the battery, then the customers."""
    day_count = len(days.load_kw)

    def position(generator_kw: np.ndarray, discharge_kw: float, reduction_kw: np.ndarray) -> np.ndarray:
        every_day_kw = np.broadcast_to(generator_kw, (day_count, len(generator_kw), microgrid.steps))
        battery_kw = np.full((day_count, 1, microgrid.steps), discharge_kw)
        return np.concatenate([every_day_kw, battery_kw, reduction_kw], axis=1).reshape(day_count, -1)

    most_reduction_kw = _most_reduction_kw(microgrid, days)
    lower_kw = position(microgrid.generators.min_kw, -microgrid.battery.power_kw, np.zeros(most_reduction_kw.shape))
    upper_kw = position(microgrid.generators.max_kw, microgrid.battery.power_kw, most_reduction_kw)
    return lower_kw, upper_kw


def _most_reduction_kw(microgrid: Microgrid, days: DayProfiles) -> np.ndarray:
    """The most that the load, its daily limit and the budget let a customer give up, `[day, customer, step]`."""
    customers = microgrid.customers
    budget_per_h = microgrid.budget_per_day / microgrid.step_h
    affordable_kw = np.sqrt(budget_per_h / np.maximum(customers.cost_per_kw2_h, _TINY))
    allowed_kw = customers.daily_limit_kwh / microgrid.step_h
    return np.minimum(days.load_kw[:, None, :], np.minimum(allowed_kw, affordable_kw))


def _repair(microgrid: Microgrid, days: DayProfiles, position: np.ndarray) -> Schedule:
    """A schedule near each position of `[day, particle, variable]`.

    The battery is settled first, then the customers, then the generators. The grid's limits and the budget may still
    be violated, and so may a daily limit where the balance needs more than it allows.
    """
    battery_row = len(microgrid.generators.max_kw)
    proposed_kw = position.reshape(*position.shape[:2], -1, microgrid.steps)

    discharge_kw = _repair_battery(microgrid, proposed_kw[..., battery_row, :])
    net_load_kw = days.load_kw - days.renewable_kw - discharge_kw

    shortfall_kw = np.maximum(net_load_kw - microgrid.generators.max_kw.sum() - microgrid.max_import_kw, 0)
    reduction_kw = _repair_reductions(microgrid, proposed_kw[..., battery_row + 1 :, :], shortfall_kw, days.load_kw)
    net_load_kw = net_load_kw - reduction_kw.sum(axis=-2)

    least_kw = net_load_kw - microgrid.max_import_kw
    most_kw = net_load_kw + microgrid.max_export_kw + days.renewable_kw
    generator_kw = _repair_generators(microgrid.generators, proposed_kw[..., :battery_row, :], least_kw, most_kw)
    net_load_kw = net_load_kw - generator_kw.sum(axis=-2)

    spilled_kw = _spilled_kw(microgrid, days, net_load_kw)
    return Schedule(generator_kw, reduction_kw, discharge_kw, net_load_kw + spilled_kw, spilled_kw)


def _repair_battery(microgrid: Microgrid, proposed_kw: np.ndarray) -> np.ndarray:
    """A discharge that stays within the usable energy, and lets the day end as full as it began."""
    battery = microgrid.battery
    if not battery.power_kw:
        return np.zeros(proposed_kw.shape)
    stored_kwh_per_kw = microgrid.step_h * battery.charge_efficiency
    drawn_kwh_per_kw = microgrid.step_h / battery.discharge_efficiency
    gain_kwh = -proposed_kw * np.where(proposed_kw > 0, drawn_kwh_per_kw, stored_kwh_per_kw)
    stored_kwh = np.full(proposed_kw.shape[:-1], float(battery.initial_kwh))
    for step in range(microgrid.steps):
        steps_left = microgrid.steps - 1 - step
        least_kwh = max(battery.initial_kwh - steps_left * battery.power_kw * stored_kwh_per_kw, 0)
        after_kwh = np.minimum(np.maximum(stored_kwh + gain_kwh[..., step], least_kwh), battery.usable_kwh)
        gain_kwh[..., step] = after_kwh - stored_kwh
        stored_kwh += gain_kwh[..., step]
    return -gain_kwh / np.where(gain_kwh < 0, drawn_kwh_per_kw, stored_kwh_per_kw)


def _repair_reductions(
    microgrid: Microgrid, proposed_kw: np.ndarray, shortfall_kw: np.ndarray, load_kw: np.ndarray
) -> np.ndarray:
    """Reductions that cover the shortfall, and as much more of the proposal as the daily limits and budget allow."""
    total_kw = (proposed_kw + _TINY).sum(axis=-2, keepdims=True)
    shares = (proposed_kw + _TINY) / total_kw
    needed_kw = shares * shortfall_kw[..., None, :]
    within_load_kw = shares * np.minimum(total_kw, load_kw[..., None, :])
    extra_kw = np.maximum(within_load_kw - needed_kw, 0)

    headroom_kw = microgrid.customers.daily_limit_kwh / microgrid.step_h - needed_kw.sum(axis=-1, keepdims=True)
    extra_kw *= np.clip(headroom_kw / (extra_kw.sum(axis=-1, keepdims=True) + _TINY), 0, 1)
    if microgrid.budget_per_day == np.inf:
        return needed_kw + extra_kw

    # The incentives are convex in the share of the extra, so the chord between its ends is a safe estimate.
    paid_without = incentives(microgrid, needed_kw)
    paid_with = incentives(microgrid, needed_kw + extra_kw)
    affordable_share = np.clip((microgrid.budget_per_day - paid_without) / (paid_with - paid_without + _TINY), 0, 1)
    return needed_kw + extra_kw * affordable_share[..., None, None]


def _repair_generators(
    generators: Generators, proposed_kw: np.ndarray, least_kw: np.ndarray, most_kw: np.ndarray
) -> np.ndarray:
    """Outputs within the ramps, moved in proportion to their headroom until their sum lies between these two."""
    min_kw = generators.min_kw[:, 0]
    max_kw = generators.max_kw[:, 0]
    low_kw, high_kw = min_kw, max_kw  # what each unit can reach in this step
    repaired_kw = np.empty(proposed_kw.shape)
    for step in range(proposed_kw.shape[-1]):
        power_kw = np.minimum(np.maximum(proposed_kw[..., step], low_kw), high_kw)
        total_kw = power_kw.sum(axis=-1)
        too_little_kw = np.maximum(least_kw[..., step] - total_kw, 0)
        too_much_kw = np.maximum(total_kw - most_kw[..., step], 0)
        change_kw = (too_little_kw - too_much_kw)[..., None]
        headroom_kw = np.where(change_kw > 0, high_kw, low_kw) - power_kw
        share_used = np.abs(change_kw) / (np.abs(headroom_kw.sum(axis=-1, keepdims=True)) + _TINY)
        power_kw += headroom_kw * np.minimum(share_used, 1)
        repaired_kw[..., step] = power_kw
        low_kw = np.maximum(power_kw - generators.ramp_down_kw[:, 0], min_kw)
        high_kw = np.minimum(power_kw + generators.ramp_up_kw[:, 0], max_kw)
    return repaired_kw


def _spilled_kw(microgrid: Microgrid, days: DayProfiles, net_load_kw: np.ndarray) -> np.ndarray:
    """Renewable power is spilled where the grid cannot take it, or where a negative price makes that pay."""
    best_export_kw = np.where(days.export_price_per_kwh < 0, 0, microgrid.max_export_kw)
    best_import_kw = np.where(days.price_per_kwh < 0, microgrid.max_import_kw, -best_export_kw)
    return np.clip(best_import_kw - net_load_kw, 0, days.renewable_kw)
