"""What both engines take and give: a batch of OPFs, and its solution."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from networks.relays import Relay, relay_of_sensor, resting_band_pu, saved_positions
from networks.sections import Section
from solvers.common.status import Status
from solvers.opf.problem.controls import (
    Control,
    SetPoint,
    battery_power,
    curtailment,
    load_reduction,
    reactive_power,
    voltage_holding,
)
from solvers.opf.problem.limits import OVERLAP_TOLERANCE
from solvers.opf.problem.reduction import LoadReduction, mva_per_mw
from solvers.opf.problem.reserve import Products, nothing_sold
from solvers.opf.problem.scheduling import Scheduling


@dataclass(frozen=True)
class Devices:
    """The converters in a section, which are its batteries and plants. Every field is `[device]`."""

    node: np.ndarray  # or any other connection of the section
    rating_mva: np.ndarray
    reactive: np.ndarray  # the OPF sets its reactive power
    curtailable: np.ndarray  # the OPF may lower its active power
    scheduled: np.ndarray  # a battery whose active power the OPF sets

    @property
    def active(self) -> np.ndarray:
        """Whether the OPF sets each device's active power."""
        return self.curtailable | self.scheduled

    @property
    def on_circle(self) -> np.ndarray:
        """Whether the rating is imposed as the circle `|P + jQ| <= rating`. For the rest it is a bound on Q alone."""
        return self.scheduled | (self.curtailable & self.reactive)


@dataclass(frozen=True)
class Problems:
    """Independent OPFs on one section with the same devices. Each has one interval, or whole days.

    Each minimises the objective that `cost` gives. For one interval at a price of 1, that is the import.
    """

    section: Section
    devices: Devices
    injection_mva: np.ndarray  # [problem, interval, port]: all but the devices; generation is positive
    p_mw: np.ndarray  # [problem, interval, device]: fixed, or available if curtailable; 0 if scheduled
    price: np.ndarray  # [problem, interval]: cost of 1 MW of import
    curtailment_price: np.ndarray  # [problem, interval, device]
    export_price: np.ndarray | None = None  # never above `price`; None where they are equal
    max_import_mw: float = np.inf
    scheduling: Scheduling | None = None
    series: np.ndarray | None = None  # [problem]: like problems share a number, and start from each other's solutions
    battery_price: np.ndarray | None = None  # [problem, interval, scheduled battery]: cost of 1 MW of net discharge
    most_curtailed_mw: np.ndarray | None = None  # [problem, interval, device]; None for all that is available
    reduction: LoadReduction | None = None
    rating_factor: np.ndarray | None = (
        None  # [problem, interval, group]: multiplies the ratings of `Limits.rating_group`
    )
    position: np.ndarray | None = None  # [problem, interval, relay]: where the relays stay; None lets them act
    band_pu: np.ndarray | None = None  # [problem, interval, lower and upper edge, sensor]: limits on what they read
    guess: np.ndarray | None = None  # [problem]: `Solution.unknowns` of like problems, to start the batch engine from

    def __len__(self) -> int:
        return len(self.p_mw)

    @property
    def intervals(self) -> int:
        """The number of intervals in each problem."""
        return self.price.shape[1]

    @property
    def lowest_price(self) -> np.ndarray:
        """What 1 MW of export earns, `[problem, interval]`. Import may cost a premium on top of it."""
        return self.price if self.export_price is None else self.export_price

    @property
    def lowest_charging_price(self) -> np.ndarray:
        """The least that 1 MW more for a battery can cost, `[problem, interval]`. Below zero, wasting energy pays."""
        if self.battery_price is None or not self.battery_price.size:
            return self.lowest_price
        return self.lowest_price - self.battery_price.max(axis=2)

    @property
    def products(self) -> Products:
        """The reserve that the batteries may sell."""
        return self.scheduling.reserve.products if self.scheduling and self.scheduling.reserve else ()

    @property
    def reducible_mw(self) -> np.ndarray:
        """The most load that may be turned down in any one interval, `[problem]`."""
        if self.reduction is None or not self.reduction.is_allowed:
            return np.zeros(len(self))
        return np.asarray(self.reduction.most_mw.sum(axis=2).max(axis=1))

    def controls(self, rating_mva: np.ndarray | None = None) -> list[Control]:
        """All that operation may set in these problems. `rating_mva`, `[problem, device]`, overrides the devices'."""
        devices = self.devices
        rating_mva = np.broadcast_to(devices.rating_mva if rating_mva is None else rating_mva[:, None], self.p_mw.shape)
        converters = np.flatnonzero(devices.reactive)
        fixed_mw = self.p_mw[..., converters] * ~devices.active[converters]
        curtailable_mw = self.p_mw if self.most_curtailed_mw is None else self.most_curtailed_mw
        declared = (
            reactive_power(converters, reactive_room_mvar(rating_mva[..., converters], fixed_mw)),
            voltage_holding(self.section, len(self), self.intervals),
            curtailment(np.flatnonzero(devices.curtailable), curtailable_mw, self.curtailment_price),
            battery_power(np.flatnonzero(devices.scheduled), rating_mva, self.battery_price),
        )
        reduction = [load_reduction(self.reduction)] if self.reduction and self.reduction.is_allowed else []
        return [control for control in (*declared, *reduction) if len(control.units)]

    def connections(self, set_point: SetPoint, device_nodes: np.ndarray | None = None) -> np.ndarray:
        """The connection of each column of a set-point. `device_nodes`, `[row, device]`, overrides the devices'."""
        device_nodes = self.devices.node if device_nodes is None else device_nodes
        if set_point in (SetPoint.P_MW, SetPoint.Q_MVAR):
            return device_nodes
        reducible = self.reduction.connection if self.reduction else np.zeros(0, dtype=int)
        own = self.section.held_nodes if set_point is SetPoint.HELD_Q_MVAR else reducible
        return own if device_nodes.ndim == 1 else np.tile(own, (len(device_nodes), 1))

    def mva_per_unit(self, set_point: SetPoint) -> np.ndarray | complex:
        """The complex power that 1 MW or Mvar of a set-point feeds in: one number, or `[problem, interval, column]`."""
        if set_point is SetPoint.REDUCED_MW and self.reduction:
            return mva_per_mw(self.reduction.load_mva)
        return 1j if set_point.is_reactive else 1 + 0j

    def scale_of(self, control: Control) -> np.ndarray:
        """The complex power that a control feeds in at a setting of 1, `[problem, interval, unit]`."""
        return control.scale_mva * self.mva_per_unit(control.set_point)  # load reduction has a unit for every column

    def fed_mva(self, solution: "Solution") -> np.ndarray:
        """The power given to each port at a solution's set-points, `[problem, interval, port]`."""
        total_mva = self.injection_mva.astype(complex)
        for each in SetPoint:
            self.section.feed(total_mva, self.connections(each), solution.at(each) * self.mva_per_unit(each))
        return total_mva

    def positions(self) -> np.ndarray:
        """Where an engine takes the relays to be, `[problem, interval, relay]`, as a new array."""
        if self.position is None:
            return saved_positions(self.section.relays, (len(self), self.intervals))
        return self.position.copy()

    def at_positions(
        self,
        position: np.ndarray,
        is_kept: np.ndarray | bool = True,
        inside_pu: float = 0.0,
        measured_pu: np.ndarray | None = None,
    ) -> Self:
        """The same problems with the relays at these positions, and with those of a mask at rest there.

        What a kept relay measures must be at least `inside_pu` inside its band. `measured_pu` is as in
        `networks.relays.resting_band_pu`.
        """
        if not np.any(is_kept) or not self.section.relays:
            return replace(self, position=position, band_pu=None)
        lower_pu, upper_pu = resting_band_pu(self.section.relays, position, measured_pu)
        is_kept = np.broadcast_to(is_kept, position.shape)[..., relay_of_sensor(self.section.relays)]
        edges_pu = np.where(is_kept, lower_pu + inside_pu, 0), np.where(is_kept, upper_pu - inside_pu, np.inf)
        return replace(self, position=position, band_pu=np.stack(edges_pu, axis=2))

    def band_excess_pu(self, solution: "Solution") -> np.ndarray:
        """By how much a solution is outside `band_pu`, `[problem]`; 0 if it is not."""
        if self.band_pu is None:
            return np.zeros(len(self))
        return np.asarray(_outside_pu(solution.measured_pu, self.band_pu[:, :, 0], self.band_pu[:, :, 1]).max(axis=1))

    def given(self, set_point: SetPoint) -> np.ndarray:
        """A set-point before any control moves it, `[problem, interval, column]`, as a new array."""
        if set_point is SetPoint.P_MW:
            return self.p_mw.copy()
        return np.zeros((len(self), self.intervals, len(self.connections(set_point))))

    def take(self, chosen: np.ndarray) -> Self:
        """Some of the problems."""
        return replace(
            self,
            injection_mva=self.injection_mva[chosen],
            p_mw=self.p_mw[chosen],
            price=self.price[chosen],
            curtailment_price=self.curtailment_price[chosen],
            export_price=None if self.export_price is None else self.export_price[chosen],
            scheduling=None if self.scheduling is None else self.scheduling.take(chosen),
            series=None,
            reduction=None if self.reduction is None else self.reduction.take(chosen),
            rating_factor=None if self.rating_factor is None else self.rating_factor[chosen],
            position=None if self.position is None else self.position[chosen],
            band_pu=None if self.band_pu is None else self.band_pu[chosen],
            guess=None if self.guess is None else self.guess[chosen],
            battery_price=None if self.battery_price is None else self.battery_price[chosen],
            most_curtailed_mw=None if self.most_curtailed_mw is None else self.most_curtailed_mw[chosen],
        )

    def with_direction(self, direction: np.ndarray) -> Self:
        """The same problems with the batteries held to other directions."""
        assert self.scheduling is not None
        return replace(self, scheduling=replace(self.scheduling, direction=direction))

    def cost(self, solution: "Solution") -> np.ndarray:
        """The objective at a solution, `[problem]`: energy, priced controls, demand charges and wear, less reserve."""
        import_mw = solution.import_mw
        cost = (np.where(import_mw > 0, self.price, self.lowest_price) * import_mw).sum(axis=1)
        for control in self.controls():
            if control.price is not None:
                moved_mva = solution.at(control.set_point) - self.given(control.set_point)
                cost += (control.price * moved_mva[..., control.units]).sum(axis=(1, 2))
        scheduling = self.scheduling
        if scheduling is None:
            return cost
        for peak, intervals in enumerate(scheduling.peak_intervals):
            cost += scheduling.peak_price[:, peak] * import_mw[:, intervals].max(axis=1, initial=0)
        if scheduling.reserve:
            cost -= (scheduling.reserve.price * solution.reserve_mw.sum(axis=3)).sum(axis=(1, 2))
        if scheduling.wear_price is not None:
            batteries = self.devices.scheduled
            overlap_mw = solution.overlap * self.devices.rating_mva[batteries]
            discharge_mw = np.maximum(solution.p_mw[..., batteries], 0) + overlap_mw
            cost += (scheduling.wear_price * discharge_mw).sum(axis=(1, 2)) / scheduling.discharge_efficiency
        return cost


@dataclass(frozen=True)
class Solution:
    """The verdict and the set-points of each problem. Those of an infeasible problem violate the limits least."""

    status: np.ndarray  # [problem]
    import_mw: np.ndarray  # [problem, interval]
    p_mw: np.ndarray  # [problem, interval, device]
    q_mvar: np.ndarray
    held_q_mvar: np.ndarray  # [problem, interval, held node]
    reduced_mw: np.ndarray  # [problem, interval, load that may be turned down]
    position: np.ndarray  # [problem, interval, relay]
    measured_pu: np.ndarray  # [problem, interval, sensor]
    overlap: np.ndarray  # [problem, interval, battery]: the share of the rating that is charged and discharged at once
    limit: np.ndarray  # [problem]: the limit that is violated most
    interval: np.ndarray  # [problem]: where
    excess: np.ndarray  # [problem]: by how much
    excess_by_interval: np.ndarray  # [problem, interval]: that of each interval's tightest limit
    unknowns: np.ndarray  # [problem]: None, or the batch engine's optimum, where relays may call for another solve
    by_ipopt: np.ndarray  # [problem]
    start_h: np.ndarray  # [problem, battery]: MWh stored per MW of rating when the first day starts
    reserve_mw: np.ndarray  # [problem, interval, product, battery]: what is sold
    activated_q_mvar: np.ndarray  # [problem, interval, side, device]: at full activation; no sides without reserve

    @classmethod
    def blank(cls, problems: Problems) -> Self:
        """Nothing solved yet."""
        count, batteries = len(problems), int(problems.devices.scheduled.sum())
        return cls(
            status=np.full(count, Status.SKIPPED.value),
            import_mw=np.full((count, problems.intervals), np.nan),
            **{set_point.value: problems.given(set_point) for set_point in SetPoint},
            overlap=np.zeros((count, problems.intervals, batteries)),
            limit=np.zeros(count, dtype=int),
            interval=np.zeros(count, dtype=int),
            excess=np.zeros(count),
            excess_by_interval=np.full((count, problems.intervals), np.nan),
            unknowns=np.full(count, None),
            position=problems.positions(),
            measured_pu=np.full((count, problems.intervals, len(relay_of_sensor(problems.section.relays))), np.nan),
            by_ipopt=np.zeros(count, dtype=bool),
            start_h=np.zeros((count, batteries)),
            **nothing_sold(problems.price.shape, len(problems.products), batteries, len(problems.devices.node)),
        )

    @property
    def overlaps(self) -> np.ndarray:
        """Whether each problem was solved, but with a battery that charges and discharges at once."""
        return (self.status == Status.OPTIMAL) & (self.overlap > OVERLAP_TOLERANCE).any(axis=(1, 2))

    def is_needed(self, rank: np.ndarray | None) -> np.ndarray:
        """Whether each problem still matters, which it does below the lowest rank that is known to be infeasible."""
        if rank is None:
            return np.ones(len(self.status), dtype=bool)
        infeasible_ranks = rank[self.status == Status.INFEASIBLE]
        return np.asarray(rank < infeasible_ranks.min(initial=np.iinfo(rank.dtype).max))

    def outside_band_pu(self, relays: Sequence[Relay]) -> np.ndarray:
        """How far any relay is from being at rest, `[problem, interval]`; 0 where all are."""
        return _outside_pu(self.measured_pu, *resting_band_pu(relays, self.position, self.measured_pu))

    def at(self, set_point: SetPoint) -> np.ndarray:
        """The field that holds a set-point."""
        return getattr(self, set_point.value)

    def put(self, chosen: np.ndarray, part: "Solution") -> None:
        """Fill in the solution of `problems.take(chosen)`."""
        for field in fields(self):
            getattr(self, field.name)[chosen] = getattr(part, field.name)

    def take(self, chosen: np.ndarray) -> "Solution":
        """The solution of `problems.take(chosen)`."""
        return Solution(*(getattr(self, field.name)[chosen] for field in fields(self)))


def _outside_pu(measured_pu: np.ndarray, lower_pu: np.ndarray, upper_pu: np.ndarray) -> np.ndarray:
    return np.asarray(np.maximum(lower_pu - measured_pu, measured_pu - upper_pu).max(axis=-1, initial=0))


def reactive_room_mvar(rating_mva: np.ndarray, p_mw: np.ndarray) -> np.ndarray:
    """A converter's headroom for reactive power beside its active power: `sqrt(rating² - P²)`."""
    return np.sqrt(np.maximum(rating_mva**2 - p_mw**2, 0))


def with_set_points(
    fixed_mva: np.ndarray, section: Section, device_nodes: np.ndarray, device_mva: np.ndarray, held_q_mvar: np.ndarray
) -> np.ndarray:
    """The power given to each port, `[..., port]`, with that of the devices and of the held voltages."""
    total = fixed_mva.astype(complex)
    section.feed(total, device_nodes, device_mva)
    total[..., section.held_nodes] += 1j * held_q_mvar
    return total
