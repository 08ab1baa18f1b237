"""Wear where the cycles depend on the battery's health, and all years are operated at once."""

from collections.abc import Callable

import numpy as np

from planner.appraisal.economics import Wear, wear_from_cycles
from planner.common.units import DAYS_A_YEAR
from planner.study.common import Storage

_HEALTH_TOLERANCE = 1e-7


def settle_wear(
    storage: Storage,
    shape: tuple[int, ...],
    cycles_at: Callable[[np.ndarray], np.ndarray],
    most_cycles_per_year: float = DAYS_A_YEAR,
) -> Wear:
    """The wear that agrees with the cycles really run. `shape` is `[..., year]`.

    `cycles_at(health)` operates all years and gives their cycles, in units of the new usable energy; its last call
    is the operation that holds. Each pass settles at least one more year, and the first usually settles all.
    """
    wear = wear_from_cycles(storage, np.full(shape[-1], most_cycles_per_year), most_cycles_per_year)
    for _ in range(shape[-1] if storage.ageing else 0):
        wear = wear_from_cycles(storage, wear.health * most_cycles_per_year, most_cycles_per_year)
    health = np.broadcast_to(wear.health, shape)
    while True:
        wear = wear_from_cycles(storage, np.broadcast_to(cycles_at(health), shape), most_cycles_per_year)
        unsettled = np.abs(wear.health - health) > _HEALTH_TOLERANCE
        if not unsettled.any():
            return Wear(np.array(health), wear.replacements, wear.life_left)
        health = np.where(np.logical_or.accumulate(unsettled, axis=-1), wear.health, health)
