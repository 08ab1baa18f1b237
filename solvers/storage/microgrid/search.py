"""A microgrid's days by the Equilibrium Optimizer. A particle is a wish, which `_repair` turns into a schedule."""

import numpy as np

from solvers.search.equilibrium import equilibrium_optimizer
from solvers.storage.microgrid.day import TOLERANCE, Day, Plant, Schedule, objective, turnover, worst_violation

_TINY = 1e-12
_PENALTY = 1e6  # times `turnover`: any feasible schedule beats any other


def search(plant: Plant, days: Day, particles: int, iterations: int, seed: int) -> list[Schedule | None]:
    """A schedule for each of `days`, whose curves are `[day, step]`; None where no feasible one was found."""
    generators, count = plant.generators, len(days.load_kw)
    days = Day._make(curve[:, None] for curve in days)
    most_kw = _most_reduction_kw(plant, days)[:, 0]
    rows = [
        np.broadcast_to(np.vstack([own, [[power]]]), (count, len(own) + 1, plant.steps))
        for own, power in ((generators.min_kw, -plant.store.power_kw), (generators.max_kw, plant.store.power_kw))
    ]
    lower, upper = (
        np.hstack([own, last]).reshape(count, -1) for own, last in zip(rows, (0 * most_kw, most_kw), strict=True)
    )
    penalty = _PENALTY * turnover(plant, days)

    def fitness(position: np.ndarray) -> np.ndarray:
        schedule = _repair(plant, days, position)
        violation = worst_violation(plant, days, schedule)
        # Far stricter than the audit, or the search would settle on the edge of its tolerance.
        return np.where(violation > TOLERANCE / 1000, penalty * (1 + violation), objective(plant, days, schedule))

    position, value = equilibrium_optimizer(fitness, lower, upper, particles, iterations, seed)
    best = _repair(plant, days, position[:, None])
    return [
        Schedule._make(each[day, 0] for each in best) if value[day] < penalty[day, 0] else None for day in range(count)
    ]


def _most_reduction_kw(plant: Plant, days: Day) -> np.ndarray:
    """What one customer can shed in one step within the load, its daily limit and the budget."""
    customers = plant.customers
    affordable_kw = np.sqrt(plant.budget / plant.step_h / np.maximum(customers.quadratic, _TINY))
    return np.minimum(days.load_kw[..., None, :], np.minimum(customers.daily_limit_kwh / plant.step_h, affordable_kw))


def _repair(plant: Plant, days: Day, position: np.ndarray) -> Schedule:
    """The balance and the budget may still fail, and so may a daily limit that the balance needs."""
    units = len(plant.generators.linear)
    wish = position.reshape(*position.shape[:2], -1, plant.steps)
    discharge_kw = _battery(plant, wish[..., units, :])
    net_kw = days.load_kw - days.renewable_kw - discharge_kw
    needed_kw = np.maximum(net_kw - plant.generators.max_kw.sum() - plant.max_import_kw, 0)
    reduction_kw = _reductions(plant, wish[..., units + 1 :, :], needed_kw, days.load_kw)
    net_kw = net_kw - reduction_kw.sum(axis=-2)
    generator_kw = _generators(
        plant, wish[..., :units, :], net_kw - plant.max_import_kw, net_kw + plant.max_export_kw + days.renewable_kw
    )
    rest_kw = net_kw - generator_kw.sum(axis=-2)
    # Renewable power is spilled where it must be, or where that pays.
    wanted_kw = np.where(days.price < 0, plant.max_import_kw, np.where(days.export_price < 0, 0, -plant.max_export_kw))
    spilled_kw = np.clip(wanted_kw - rest_kw, 0, days.renewable_kw)
    return Schedule(generator_kw, reduction_kw, discharge_kw, rest_kw + spilled_kw, spilled_kw)


def _battery(plant: Plant, wish_kw: np.ndarray) -> np.ndarray:
    """Within the usable energy, and never so empty that the day could not end as full as it began."""
    store = plant.store
    if not store.power_kw:
        return np.zeros(wish_kw.shape)
    stored_per_kw, drawn_per_kw = plant.step_h * store.charge_efficiency, plant.step_h / store.discharge_efficiency
    gain = -wish_kw * np.where(wish_kw > 0, drawn_per_kw, stored_per_kw)
    stored = np.full(wish_kw.shape[:-1], float(store.initial_kwh))
    for step in range(plant.steps):
        floor = max(store.initial_kwh - (plant.steps - 1 - step) * store.power_kw * stored_per_kw, 0)
        gain[..., step] = np.minimum(np.maximum(stored + gain[..., step], floor), store.usable_kwh) - stored
        stored += gain[..., step]
    return -gain / np.where(gain < 0, drawn_per_kw, stored_per_kw)


def _reductions(plant: Plant, wish_kw: np.ndarray, needed_kw: np.ndarray, load_kw: np.ndarray) -> np.ndarray:
    """What the balance needs, shared as wished, and as much of the rest as the daily limits and the budget allow."""
    customers, step_h = plant.customers, plant.step_h
    total_kw = (wish_kw + _TINY).sum(axis=-2, keepdims=True)
    shares = (wish_kw + _TINY) / total_kw
    base_kw = shares * needed_kw[..., None, :]
    extra_kw = np.maximum(shares * np.minimum(total_kw, load_kw[..., None, :]) - base_kw, 0)
    room_kw = customers.daily_limit_kwh / step_h - base_kw.sum(axis=-1, keepdims=True)
    extra_kw *= np.clip(room_kw / (extra_kw.sum(axis=-1, keepdims=True) + _TINY), 0, 1)
    if plant.budget == np.inf:
        return base_kw + extra_kw
    # The incentives are convex in the share of the extra, so the chord between its ends is a safe estimate.
    least, most = (
        step_h * ((customers.quadratic * each + customers.linear) * each).sum(axis=(-2, -1), keepdims=True)
        for each in (base_kw, base_kw + extra_kw)
    )
    return base_kw + extra_kw * np.clip((plant.budget - least) / (most - least + _TINY), 0, 1)


def _generators(plant: Plant, wish_kw: np.ndarray, least_kw: np.ndarray, most_kw: np.ndarray) -> np.ndarray:
    """Within their ramps, and moved in proportion to their room until their sum lies between these two."""
    low_kw, high_kw, up_kw, down_kw = (each[:, 0] for each in plant.generators[2:])
    low, high, found = low_kw, high_kw, np.empty(wish_kw.shape)
    for step in range(plant.steps):
        power = np.minimum(np.maximum(wish_kw[..., step], low), high)
        total = power.sum(axis=-1)
        change = (np.maximum(least_kw[..., step] - total, 0) + np.minimum(most_kw[..., step] - total, 0))[..., None]
        room = np.where(change > 0, high, low) - power
        power += room * np.minimum(np.abs(change) / (np.abs(room.sum(axis=-1, keepdims=True)) + _TINY), 1)
        found[..., step] = power
        low, high = np.maximum(power - down_kw, low_kw), np.minimum(power + up_kw, high_kw)
    return found
