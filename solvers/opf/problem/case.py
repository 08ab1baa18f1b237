"""A case: one section of the grid in one future, over some years. Its intervals are the steps of all its days."""

from dataclasses import dataclass, field, replace
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from networks.sections import Section
from solvers.common.status import Status
from solvers.opf.problem.perspective import Accounting, OperatingStream, Streams
from solvers.opf.problem.problems import Devices, Solution, with_set_points
from solvers.opf.problem.reduction import LoadReduction, ReducibleLoads, mva_per_mw
from solvers.opf.problem.reserve import Products, ReserveMarket

Placement = tuple[tuple[int, float], ...]  # the connection, often just a node, and the rated MW of each battery


class Until(Enum):
    """How far to go once a limit cannot be kept."""

    ANY_VIOLATION = auto()  # the verdict is all that matters
    FIRST_VIOLATION = auto()  # find the first year that fails, and solve those before it
    END = auto()  # solve everything, and keep the set-points


@dataclass(frozen=True)
class Prices:
    """What the exchange with the grid costs."""

    hours: np.ndarray  # [interval]: the hours of a year that each stands for
    energy: np.ndarray  # [interval]: per MWh
    export: np.ndarray | None  # None where export earns the import price
    energy_factor: np.ndarray  # [year]: multiplies both
    peak: np.ndarray  # [year, peak]: the demand charge per MW
    peak_intervals: np.ndarray  # [peak, interval]: whether the interval counts towards the peak
    reserve: ReserveMarket | None = None  # what batteries may sell under network dispatch

    @property
    def products(self) -> Products:
        """The reserve that may be sold."""
        return self.reserve.products if self.reserve else ()

    def yearly_cost(self, import_mw: np.ndarray) -> np.ndarray:
        """The bill, `[..., year]`, for imports `[..., year, interval]` (equation 4 of the siting method).

        bill = energy_factor * sum(hours * price * import) + sum(peak price * highest import among its intervals)
        """
        return self.energy_bill(import_mw) + self.demand_charges(import_mw)

    def energy_bill(self, import_mw: np.ndarray) -> np.ndarray:
        """The first term of `yearly_cost`."""
        price = self.energy if self.export is None else np.where(import_mw > 0, self.energy, self.export)
        # One memory order makes the sum, to the last bit, independent of how placements are grouped.
        return np.multiply(import_mw, price * self.hours, order="C").sum(axis=-1) * self.energy_factor

    def demand_charges(self, import_mw: np.ndarray) -> np.ndarray:
        """The second term of `yearly_cost`."""
        cost = np.zeros(import_mw.shape[:-1])
        for peak_price, intervals in zip(self.peak.T, self.peak_intervals, strict=True):
            cost += peak_price * import_mw[..., intervals].max(axis=-1, initial=0)
        return cost

    def yearly_sum(self, cost_an_hour: np.ndarray) -> np.ndarray:
        """The cost, `[..., year]`, of what costs this much an hour at the first year's energy prices."""
        return np.multiply(cost_an_hour, self.hours, order="C").sum(axis=-1) * self.energy_factor


class ForecastClass(NamedTuple):
    """Loads, or other fixed powers, that follow yearly factors of their own."""

    power_mva: np.ndarray  # [interval, port]: generation is positive
    factor: np.ndarray  # [year]
    is_load: bool


@dataclass(frozen=True, eq=False)
class Case:
    """All that the operation of a section depends on, but the batteries."""

    section: Section
    steps_per_day: int
    load_mva: np.ndarray  # [interval, port]: multiplied by `load_factor`; generation is positive
    other_mva: np.ndarray  # [interval, port]: other fixed power
    load_factor: np.ndarray  # [year]
    plants: Devices
    plant_mw: np.ndarray  # [interval, plant]: available
    curtailment_price: np.ndarray  # [plant]: per MWh, in all years
    prices: Prices
    max_import_mw: float
    accounting: Accounting = field(default_factory=Accounting)
    battery_node: np.ndarray | None = None  # for each node that a placement may name, this section's; None if the same
    forecasts: tuple[ForecastClass, ...] = ()  # beside `load_mva` and `other_mva`
    plant_factor: np.ndarray | None = None  # [year, plant]: multiplies `plant_mw` and the plants' ratings
    rating_factor: np.ndarray | None = None  # [interval, group]: multiplies the ratings of `Limits.rating_group`
    reducible: ReducibleLoads | None = None

    @property
    def years(self) -> int:
        """How many years it has."""
        return len(self.load_factor)

    @property
    def days(self) -> int:
        """How many days each year has."""
        return len(self.load_mva) // self.steps_per_day

    @property
    def has_forecasts(self) -> bool:
        """Whether its years differ by more than one factor on all loads. The engines then take one year at a time."""
        return bool(self.forecasts) or self.plant_factor is not None

    @property
    def has_equal_years(self) -> bool:
        """Whether nothing grows or changes, so that every year is like the first."""
        prices = self.prices
        by_year = [self.load_factor, prices.energy_factor, prices.peak]
        by_year += [prices.reserve.factor] if prices.reserve else []
        return not (self.has_forecasts or self.reducible) and all((each == each[0]).all() for each in by_year)

    def in_years(self, years: slice) -> "Case":
        """The same case with only these years. That of a single year has its forecasts worked into its powers."""
        prices = replace(self.prices, energy_factor=self.prices.energy_factor[years], peak=self.prices.peak[years])
        if prices.reserve:
            prices = replace(prices, reserve=prices.reserve._replace(factor=prices.reserve.factor[years]))
        case = replace(
            self,
            load_factor=self.load_factor[years],
            prices=prices,
            reducible=self.reducible and self.reducible.in_years(years),
            forecasts=tuple(each._replace(factor=each.factor[years]) for each in self.forecasts),
            plant_factor=None if self.plant_factor is None else self.plant_factor[years],
        )
        return case._with_forecasts_applied() if case.years == 1 and case.has_forecasts else case

    def _with_forecasts_applied(self) -> "Case":
        def total_mva(is_load: bool) -> np.ndarray | int:
            return sum(each.power_mva * each.factor[0] for each in self.forecasts if each.is_load == is_load)

        plants = self.plants
        plant_factor = np.ones(len(plants.node)) if self.plant_factor is None else self.plant_factor[0]
        exists = plant_factor > 0  # any other keeps its place among the devices, with no power and no control
        return replace(
            self,
            load_mva=self.load_mva * self.load_factor[0] + total_mva(is_load=True),
            other_mva=self.other_mva + total_mva(is_load=False),
            load_factor=np.ones(1),
            plant_mw=self.plant_mw * plant_factor,
            plants=replace(
                plants,
                rating_mva=plants.rating_mva * np.where(exists, plant_factor, 1),
                reactive=plants.reactive & exists,
                curtailable=plants.curtailable & exists,
            ),
            forecasts=(),
            plant_factor=None,
        )

    def placed(self, placement: Placement) -> Placement:
        """A placement, whose nodes are those of the network without upgrades, with the nodes of this case."""
        if self.battery_node is None:
            return placement
        return tuple((int(self.battery_node[node]), power_mw) for node, power_mw in placement)

    def devices(self, placement: Placement, scheduled: bool) -> Devices:
        """The plants, then the batteries. `scheduled` says whether the OPF sets the batteries' active power."""
        plants, batteries = self.plants, len(placement)
        return Devices(
            node=np.array([*plants.node, *(node for node, _ in self.placed(placement))], dtype=int),
            rating_mva=np.array([*plants.rating_mva, *(mw for _, mw in placement)], dtype=float),
            reactive=np.array([*plants.reactive, *[True] * batteries], dtype=bool),
            curtailable=np.array([*plants.curtailable, *[False] * batteries], dtype=bool),
            scheduled=np.array([*plants.scheduled, *[scheduled] * batteries], dtype=bool),
        )

    def injection_mva(self, year: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """The fixed power at every port, `[..., port]`, for years and intervals that broadcast."""
        power_mva = self.load_mva[interval] * self.load_factor[year][..., None]
        power_mva += self.other_mva[interval]
        for each in self.forecasts:
            power_mva += each.power_mva[interval] * each.factor[year][..., None]
        return power_mva

    def ratings_in(self, interval: np.ndarray) -> np.ndarray | None:
        """`rating_factor` in these intervals, `[..., group]`."""
        return None if self.rating_factor is None else self.rating_factor[interval]

    def reduction(self, year: np.ndarray, interval: np.ndarray, price: np.ndarray) -> LoadReduction:
        """What may be turned down, at this cost of 1 MW. Years and intervals broadcast to `[problem, interval]`."""
        assert self.reducible is not None
        load_mva = self.reducible.available_mva(year, interval)
        return LoadReduction(self.reducible.connection, load_mva, np.broadcast_to(price, load_mva.shape))

    def fed_mva(self, placement: Placement, set_points: "SetPoints", year: int, intervals: np.ndarray) -> np.ndarray:
        """The power given to each port in some intervals of a year, `[interval, port]`, at a placement's set-points."""
        at = (year, intervals)
        total_mva = with_set_points(
            self.injection_mva(np.array(year), intervals),
            self.section,
            self.devices(placement, scheduled=False).node,
            set_points.p_mw[at] + 1j * set_points.q_mvar[at],
            set_points.held_q_mvar[at],
        )
        if self.reducible:
            load_mva = self.reducible.available_mva(np.array(year), intervals)
            reduced_mw = set_points.reduced_mw[at][..., : self.reducible_count]  # later years may have more contracts
            self.section.feed(total_mva, self.reducible.connection, reduced_mw * mva_per_mw(load_mva))
        return total_mva

    @property
    def reducible_count(self) -> int:
        """How many loads may be turned down."""
        return len(self.reducible.connection) if self.reducible else 0

    def curtailed_mw(self, p_mw: np.ndarray, interval: np.ndarray) -> np.ndarray:
        """`[..., plant]`, for set-points `[..., device]` in each of these intervals."""
        return (self.plant_mw[interval] - p_mw[..., : len(self.plants.node)]) * self.plants.curtailable


class Violation(NamedTuple):
    """An interval in which no operation keeps the limits, or for which no solver found one."""

    year: int  # from 0
    interval: int
    limit: int  # as in `Solution.limit`
    excess: float
    proven: bool  # False if the solvers failed
    outage: int | None = None  # its number among the study's outages; None in the intact network

    @classmethod
    def of(cls, solution: Solution, index: int, year: int, first_interval: int) -> "Violation":
        """The violation in one problem of a solution, which starts at `first_interval` of that year."""
        return cls(
            year=int(year),
            interval=int(first_interval + solution.interval[index]),
            limit=int(solution.limit[index]),
            excess=float(solution.excess[index]),
            proven=bool(solution.status[index] == Status.INFEASIBLE.value),
        )


class SetPoints(NamedTuple):
    """The set-points of every interval, `[year, interval, ...]`."""

    feasible: np.ndarray
    import_mw: np.ndarray
    p_mw: np.ndarray  # [..., device]
    q_mvar: np.ndarray
    held_q_mvar: np.ndarray  # [..., node that holds its voltage]
    reduced_mw: np.ndarray  # [..., load that may be turned down]
    position: np.ndarray  # [..., relay]
    reserve_mw: np.ndarray  # [..., product, battery]
    activated_q_mvar: np.ndarray  # [..., side, device]: at full activation of the reserve


class YearlyOperation(NamedTuple):
    """How a placement fares in the years of one case."""

    cost: np.ndarray  # [year]: the sum of the streams that are counted; NaN where infeasible or not solved
    violation: Violation | None = None
    by_ipopt: int = 0  # problems that Ipopt solved
    trace: SetPoints | None = None  # only for `Until.END`
    # These two only where the OPF schedules the batteries:
    drawn_h: np.ndarray | None = None  # [battery, year]: MWh drawn from store per MW of rating
    stored_mwh: np.ndarray | None = None  # [year, interval, battery]: at the end of each interval; for `Until.END`
    streams: Streams | None = None  # they add up to `cost`; only for `Until.END`

    def plus(self, case: Case, stream: OperatingStream, amount: np.ndarray) -> "YearlyOperation":
        """With a further cost, `[year]`, that the set-points do not show, if the case's perspective counts it."""
        if not case.accounting.perspective.counts(stream):
            return self
        streams = self.streams and self.streams | {stream: self.streams.get(stream, 0.0) + amount}
        return self._replace(cost=self.cost + amount, streams=streams)
