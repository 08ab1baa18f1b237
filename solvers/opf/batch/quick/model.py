"""What all problems of one call of the quick solve own."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.builder import Builder
from solvers.opf.batch.sparse import Pattern

LOWEST, HIGHEST = range(2)
ACTIVE, REACTIVE, DEVICE = range(3)


class Converters(NamedTuple):
    """The inequalities on the settings."""

    box: np.ndarray  # [box]: its setting
    box_bound: np.ndarray  # [box, lowest and highest]
    circle: np.ndarray  # [circle, 3]: its active and its reactive setting, and its device


class Sites(NamedTuple):
    """Where the controls act on the network. The *units* are the settings, and then the plants."""

    connection: np.ndarray  # [unit]
    node: np.ndarray  # [unit]: the node that stands for its connection
    impedance: np.ndarray  # [setting, node]: the columns of Z at their connections
    among_settings: np.ndarray  # [setting, setting], complex: the Hessian of the active and of the reactive losses
    of_plant: np.ndarray  # [plant], complex: its diagonal at each plant
    plant_device: np.ndarray  # [plant]
    device_connection: np.ndarray  # [device]


class Store(NamedTuple):
    """A battery's energy balance, in hours at its rating.

    stored[t] - stored[t - 1] + charged_h * net discharge + lost_h * discharge = 0
    """

    charged_h: float  # what an interval of charging at the rating adds to the store
    lost_h: float  # `drawn_h - charged_h`
    drawn_h: float  # what an interval of discharging at the rating takes from it
    has_given_ends: bool  # the last level is then a constant


class EnergySystem(NamedTuple):
    """The sparse matrix that is left of a Newton system once every interval's own unknowns are eliminated.

    Its unknowns are the moves of the energy prices and of the daily limits' multipliers. An interval has a *part* in
    it: its batteries' energy prices, and then their daily limits.
    """

    pattern: Pattern
    columns: np.ndarray  # all unknowns, rising
    unknown: np.ndarray  # [interval, item of its part]
    slot: np.ndarray  # [interval, item of its part, item of its part]
    link_slot: np.ndarray  # [interval, battery]: between its energy price and that of the next interval


@lru_cache(maxsize=64)
def energy_system(intervals: int, steps_per_day: int, batteries: int) -> EnergySystem:
    """The system of a period that ends where it begins. Each day's limits are eliminated right after its prices."""
    build = Builder()
    unknown = np.zeros((intervals, 2 * batteries), dtype=np.uint32)
    for day in unknown.reshape(intervals // steps_per_day, steps_per_day, 2 * batteries):
        for of_interval in day:
            of_interval[:batteries] = [build.variable() for _ in range(batteries)]
        day[:, batteries:] = [build.variable() for _ in range(batteries)]
    parts, following = unknown.tolist(), np.roll(unknown[:, :batteries], -1, axis=0).tolist()
    within = [build.add_to_matrix(one, other, 0) for own in parts for one, other in product(own, repeat=2)]
    between = [
        build.add_to_matrix(own[battery], later[battery], 0)
        for own, later in zip(parts, following, strict=True)
        for battery in range(batteries)
    ]
    pattern, slots = build.factorisation()
    slot, link_slot = (np.array([slots[entry] for entry in each], dtype=np.uint32) for each in (within, between))
    return EnergySystem(
        pattern=pattern,
        columns=np.arange(len(pattern.sign), dtype=np.uint32),
        unknown=unknown,
        slot=slot.reshape(intervals, 2 * batteries, 2 * batteries),
        link_slot=link_slot.reshape(intervals, batteries),
    )


class Model(NamedTuple):
    """All of the above."""

    converters: Converters
    sites: Sites
    store: Store
    energy: EnergySystem
