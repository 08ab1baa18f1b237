"""What couples the intervals of a problem when the OPF schedules the batteries."""

from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from solvers.opf.problem.reserve import ReserveOffer, Side, energy_weights_h

# The value of `Solution.limit` where a store cannot hold its floor. The excess is in MWh for each MW of rating.
STORE_FLOOR = -3

# What the chosen directions may cost above the best ones, for each day. It is a share of what the whole range of the
# controls is worth in one interval.
DIRECTION_GAP = 1e-4

SPARE_H = 1e-7  # left between bounds on stored energy that would meet, because an interior-point method needs room


class Ends(Enum):
    """What holds for the stored energy at the ends of a problem. Only a daily cycle lets it jump at midnight."""

    DAILY_CYCLE = auto()  # each day ends at the level at which it starts
    CYCLE = auto()  # the problem ends at the level at which it starts
    GIVEN = auto()  # it starts at `start_h` and ends at `end_h`
    FREE = auto()  # it starts and ends at any level

    def cycle_length(self, steps_per_day: int, intervals: int) -> int | None:
        """The number of intervals after which the stored energy is back at its start, if it must come back."""
        return {Ends.DAILY_CYCLE: steps_per_day, Ends.CYCLE: intervals}.get(self)


@dataclass(frozen=True)
class Scheduling:
    """What couples the intervals of a problem: stored energy, reserve and demand charges.

    A battery's powers are shares of its rating, so its energies are in hours: MWh for each MW of rating. Every
    interval is a step in time, unless `solvers.opf.activation` has added states of the network between the steps.
    """

    steps_per_day: int  # a problem may hold several days
    charge_efficiency: float
    discharge_efficiency: float
    usable_h: np.ndarray  # [problem, battery]: the most that is stored
    direction: np.ndarray  # [problem, interval, battery]: 1 only discharge, -1 only charge, 0 either
    peak_price: np.ndarray  # [problem, peak]: per MW of the highest import among a peak's intervals
    peak_intervals: np.ndarray  # [peak, interval]: true or false
    ends: Ends = Ends.DAILY_CYCLE
    start_h: np.ndarray | None = None  # [problem, battery]: the stored energy, where the ends are given
    end_h: np.ndarray | None = None
    wear_price: np.ndarray | None = None  # [problem, interval, battery]: cost of drawing 1 MW from the store
    # The floor and the ceiling, [problem, step, battery], at the start of each step. One more may follow for the end.
    least_stored_h: np.ndarray | None = None
    most_stored_h: np.ndarray | None = None
    cycles_per_day: float = 1.0  # the most that a day may draw, in usable energies
    direction_gap: float = DIRECTION_GAP
    reserve: ReserveOffer | None = None
    activated: tuple[Side, ...] = ()  # each step is followed by the network's state at full activation on these sides

    @property
    def step_h(self) -> float:
        """The length of an interval."""
        return 24 / self.steps_per_day

    @property
    def daily_limit_h(self) -> np.ndarray:
        """The most that a day may draw from store, `[problem, battery]`."""
        return self.cycles_per_day * self.usable_h

    @property
    def stride(self) -> int:
        """The intervals for each step: the step itself, and then its activated states."""
        return 1 + len(self.activated)

    @property
    def on_steps(self) -> slice:
        """Picks from the intervals those in which time passes."""
        return slice(None, None, self.stride)

    @property
    def steps(self) -> int:
        """The number of intervals in which time passes."""
        return self.direction.shape[1] // self.stride

    @property
    def days(self) -> int:
        """The number of days in each problem."""
        return self.steps // self.steps_per_day

    @property
    def cycle_steps(self) -> int | None:
        """The number of steps after which the stored energy is back at its start, if it must come back."""
        return self.ends.cycle_length(self.steps_per_day, self.steps)

    def reserve_energy_h(self, side: Side) -> np.ndarray:
        """The MWh in store (up), or of room (down), that 1 MW of each product needs, `[product]`."""
        products = self.reserve.products if self.reserve else ()
        return energy_weights_h(products, side, self.charge_efficiency, self.discharge_efficiency)

    def given_ends_h(self) -> tuple[np.ndarray, np.ndarray]:
        """`start_h` and `end_h`, which problems with given ends must have."""
        if self.start_h is None or self.end_h is None:
            raise ValueError("given ends need start_h and end_h")
        return self.start_h, self.end_h

    def take(self, chosen: np.ndarray) -> Self:
        """The scheduling of some of the problems."""
        by_problem = ["usable_h", "direction", "peak_price", "start_h", "end_h", "wear_price"]
        by_problem += ["least_stored_h", "most_stored_h"]
        taken = {name: getattr(self, name)[chosen] for name in by_problem if getattr(self, name) is not None}
        if self.reserve:
            taken["reserve"] = replace(self.reserve, price=self.reserve.price[chosen])
        return replace(self, **taken)
