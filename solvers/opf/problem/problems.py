"""What both engines take and give."""

from dataclasses import dataclass, fields, replace
from enum import Enum, auto
from typing import Self

import numpy as np

from networks.sections import Section
from solvers.common.status import Status


@dataclass(frozen=True)
class Devices:
    """The converters in a section: batteries and plants."""

    node: np.ndarray
    rating_mva: np.ndarray
    reactive: np.ndarray  # the OPF sets its reactive power
    curtailable: np.ndarray  # the OPF may lower its active power
    scheduled: np.ndarray  # a battery whose active power the OPF sets


class Ends(Enum):
    """What holds for the stored energy at the ends of a problem. Only a daily cycle lets it jump at midnight."""

    DAILY_CYCLE = auto()  # each day ends at the level at which it starts
    CYCLE = auto()  # the problem ends at the level at which it starts
    GIVEN = auto()  # it starts at `start_h` and ends at `end_h`
    FREE = auto()  # it starts and ends at any level


@dataclass(frozen=True)
class Scheduling:
    """What couples the intervals of a problem. Powers are shares of a battery's rating."""

    steps_per_day: int  # a problem may hold several days
    charge_efficiency: float
    discharge_efficiency: float
    usable_h: np.ndarray  # [problem, battery]
    direction: np.ndarray  # [problem, interval, battery]: 1 only discharge, -1 only charge, 0 either
    peak_price: np.ndarray  # [problem, peak]: per MW of the highest import among a peak's intervals
    peak_intervals: np.ndarray  # [peak, interval]: true or false
    ends: Ends = Ends.DAILY_CYCLE
    start_h: np.ndarray | None = None  # [problem, battery]: MWh stored per MW of rating, where the ends are given
    end_h: np.ndarray | None = None
    wear_price: np.ndarray | None = None  # [problem, interval, battery]: cost of drawing 1 MW from the store
    paid_peak_mw: np.ndarray | None = None  # [problem, peak]: import up to this level costs no demand charge

    def take(self, chosen: np.ndarray) -> Self:
        """The scheduling of some of the problems."""
        by_problem = ("usable_h", "direction", "peak_price", "start_h", "end_h", "wear_price", "paid_peak_mw")
        given = [name for name in by_problem if getattr(self, name) is not None]
        return replace(self, **{name: getattr(self, name)[chosen] for name in given})


@dataclass(frozen=True)
class Problems:
    """Independent OPFs on one section with the same devices. Each has one interval, or whole days.

    Each minimises the cost of its import and curtailment. For one interval at a price of 1, that is the import.
    """

    section: Section
    devices: Devices
    injection_mva: np.ndarray  # [problem, interval, node]: all but the devices; generation is positive
    p_mw: np.ndarray  # [problem, interval, device]: fixed, or available if curtailable; 0 if scheduled
    price: np.ndarray  # [problem, interval]: cost of 1 MW of import
    curtailment_price: np.ndarray  # [problem, interval, device]
    export_price: np.ndarray | None = None  # never above `price`; None where they are equal
    max_import_mw: float = np.inf
    scheduling: Scheduling | None = None
    period: int = 0  # problems this far apart are alike, which the batch engine uses for its first guess

    def __len__(self) -> int:
        return len(self.p_mw)

    def take(self, chosen: np.ndarray) -> Self:
        """Some of the problems."""
        return replace(
            self,
            injection_mva=self.injection_mva[chosen],
            p_mw=self.p_mw[chosen],
            price=self.price[chosen],
            curtailment_price=self.curtailment_price[chosen],
            export_price=None if self.export_price is None else self.export_price[chosen],
            scheduling=self.scheduling and self.scheduling.take(chosen),
            period=0,
        )

    def cost(self, solution: "Solution") -> np.ndarray:
        """The objective of each problem at a solution."""
        power = solution.import_mw
        price = self.price if self.export_price is None else np.where(power > 0, self.price, self.export_price)
        curtailed = (self.p_mw - solution.p_mw) * self.devices.curtailable
        cost = (price * power).sum(axis=1) + (self.curtailment_price * curtailed).sum(axis=(1, 2))
        if not (scheduling := self.scheduling):
            return cost
        for peak, intervals in enumerate(scheduling.peak_intervals):
            paid_mw = 0.0 if scheduling.paid_peak_mw is None else scheduling.paid_peak_mw[:, peak, None]
            cost = cost + scheduling.peak_price[:, peak] * (power[:, intervals] - paid_mw).max(axis=1, initial=0)
        if scheduling.wear_price is not None:
            batteries = self.devices.scheduled
            overlap_mw = solution.overlap * self.devices.rating_mva[batteries]
            drawn_mw = (np.maximum(solution.p_mw[..., batteries], 0) + overlap_mw) / scheduling.discharge_efficiency
            cost = cost + (scheduling.wear_price * drawn_mw).sum(axis=(1, 2))
        return cost


@dataclass(frozen=True)
class Solution:
    """For an infeasible problem, the set-points are those that break the limits least."""

    status: np.ndarray  # [problem]
    import_mw: np.ndarray  # [problem, interval]
    p_mw: np.ndarray  # [problem, interval, device]
    q_mvar: np.ndarray
    held_q_mvar: np.ndarray  # [problem, interval, held node]
    overlap: np.ndarray  # [problem, interval, battery]: the share of the rating that is charged and discharged at once
    limit: np.ndarray  # [problem]: the limit that is broken most
    interval: np.ndarray  # [problem]: where
    excess: np.ndarray  # [problem]: by how much
    by_ipopt: np.ndarray  # [problem]
    start_h: np.ndarray  # [problem, battery]: MWh stored per MW of rating when the first day starts

    @classmethod
    def blank(cls, problems: Problems) -> Self:
        """Nothing solved yet."""
        count, intervals, _ = problems.p_mw.shape
        return cls(
            status=np.full(count, Status.SKIPPED.value),
            import_mw=np.full((count, intervals), np.nan),
            p_mw=problems.p_mw.copy(),
            q_mvar=np.zeros(problems.p_mw.shape),
            held_q_mvar=np.zeros((count, intervals, len(problems.section.held_nodes))),
            overlap=np.zeros((count, intervals, np.count_nonzero(problems.devices.scheduled))),
            limit=np.zeros(count, dtype=int),
            interval=np.zeros(count, dtype=int),
            excess=np.zeros(count),
            by_ipopt=np.zeros(count, dtype=bool),
            start_h=np.zeros((count, np.count_nonzero(problems.devices.scheduled))),
        )

    def put(self, chosen: np.ndarray, part: "Solution") -> None:
        """Fill in the solution of `problems.take(chosen)`."""
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(part, field.name)

    def take(self, chosen: np.ndarray) -> "Solution":
        """The solution of `problems.take(chosen)`."""
        return Solution(*(getattr(self, field.name)[chosen] for field in fields(self)))


def reactive_room_mvar(rating_mva: np.ndarray, p_mw: np.ndarray) -> np.ndarray:
    """The reactive power that a converter can give beside its active power."""
    return np.sqrt(np.maximum(rating_mva**2 - p_mw**2, 0))


def with_set_points(
    fixed_mva: np.ndarray, section: Section, device_nodes: np.ndarray, device_mva: np.ndarray, held_q_mvar: np.ndarray
) -> np.ndarray:
    """The power fed in at each node, `[..., node]`, with that of the devices and of the held voltages."""
    total = fixed_mva.astype(complex)
    for device, node in enumerate(device_nodes):
        total[..., node] += device_mva[..., device]
    total[..., section.held_nodes] += 1j * held_q_mvar
    return total
