"""Periods: runs of whole days inside which stored energy is continuous, and their OPFs under network dispatch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from networks.relays import saved_positions
from solvers.common.status import Status
from solvers.opf.accounts import Metered, operating_streams, yearly_cost
from solvers.opf.allowance import needs_allowance, within_allowance
from solvers.opf.engine import solve_days
from solvers.opf.levels import held_for_reserve_h, lowest_cycles_h
from solvers.opf.problem.case import Case, Placement, SetPoints, Until, Violation, YearlyOperation
from solvers.opf.problem.problems import Problems, Solution
from solvers.opf.problem.reduction import LoadReduction
from solvers.opf.problem.reserve import ReserveOffer, Side, nothing_sold
from solvers.opf.problem.scheduling import DIRECTION_GAP, Ends, Scheduling
from solvers.opf.steering import Steering, steering_prices
from solvers.storage.schedule import Battery, drawn_energy_h, stored_energy_h

_CELLS_AT_ONCE = 2**20  # problems times intervals times nodes, which bounds the memory
_LEAST_AT_ONCE = 8  # problems, so that the engine's lanes are full


class Period(NamedTuple):
    """Whole days of one year. It may run past the year's last day, and then goes on with its first."""

    year: int
    first_day: int
    days: int


Levels = Mapping[Period, tuple[np.ndarray, np.ndarray]]  # at the start and at the end: MWh per MW, `[battery]`


class Solved(NamedTuple):
    """A period's problem among those of a solution."""

    solution: Solution
    problem: int
    ends: Ends

    @property
    def status(self) -> Status:
        """How its solve ended."""
        return Status(self.solution.status[self.problem])


@dataclass(frozen=True)
class PeriodSolver:
    """Builds and solves the periods of one placement in one case."""

    case: Case
    battery: Battery
    placement: Placement
    health: np.ndarray  # [battery, year]: the share of the new usable energy that is left
    wear_price_per_mwh: float
    engine: str
    least_stored_h: np.ndarray | None = None  # [year, interval, battery]: MWh per MW to hold as each interval starts
    most_stored_h: np.ndarray | None = None  # the same for the most that may be in store
    direction_gap: float = DIRECTION_GAP

    def intervals(self, period: Period) -> np.ndarray:
        """The period's intervals among the year's."""
        return self.places([period])[1][0]

    def places(self, periods: Sequence[Period]) -> tuple[np.ndarray, np.ndarray]:
        """The year, `[period]`, and the intervals, `[period, interval]`, of equally long periods."""
        year, first_day, days = np.array(periods).T
        steps = self.case.steps_per_day
        return year, (first_day[:, None] * steps + np.arange(days[0] * steps)) % (self.case.days * steps)

    def usable_h(self, year: int | np.ndarray) -> np.ndarray:
        """MWh per MW of rating, `[..., battery]`."""
        return self.battery.usable_h * self.health.T[year]

    def floor_h(self, period: Period) -> np.ndarray:
        """The least MWh per MW in store at the start of each interval, `[interval, battery]`, as far as it fits."""
        intervals = self.intervals(period)
        if self.least_stored_h is None:
            return np.zeros((len(intervals), len(self.placement)))
        return np.clip(self.least_stored_h[period.year, intervals], 0, self.usable_h(period.year))

    def ceiling_h(self, period: Period) -> np.ndarray:
        """The same for the most."""
        usable_h = np.tile(self.usable_h(period.year), (period.days * self.case.steps_per_day, 1))
        if self.most_stored_h is None:
            return usable_h
        return np.clip(self.most_stored_h[period.year, self.intervals(period)], 0, usable_h)

    def held_for_reserve_h(self, reserve_mw: np.ndarray, side: Side) -> np.ndarray:
        """MWh per MW of energy (up) or room (down), `[..., battery]`, for reserve `[..., product, battery]`."""
        return held_for_reserve_h(self.case.prices.products, self.battery, reserve_mw / self.rating_mw, side)

    def problems(self, periods: Sequence[Period], ends: Ends, levels: Levels | None = None) -> Problems:
        """The OPFs of periods that are equally long and lie under the same demand charges.

        Each minimises, over its intervals t of `hours[t]` hours a year,

            sum(hours * (price * import + curtailment price * curtailed + wear price * drawn)) + demand charges
            - sum(hours * reserve price * reserve)

        That is the system's cost. `solvers.opf.steering` has the prices of the other perspectives.
        """
        case, prices = self.case, self.case.prices
        year, interval = self.places(periods)
        hours = prices.hours[interval]
        steering = steering_prices(case, year[:, None], interval)
        for_batteries = np.zeros((*interval.shape, len(self.placement)))
        peaks = np.array([self._peaks_in(period) for period in periods])
        # A given end is the start of the interval that follows, and is bound like it.
        level = np.hstack([interval, (interval[:, -1:] + 1) % len(prices.hours)]) if ends is Ends.GIVEN else interval
        scheduling = Scheduling(
            steps_per_day=case.steps_per_day,
            charge_efficiency=self.battery.charge_efficiency,
            discharge_efficiency=self.battery.discharge_efficiency,
            usable_h=self.usable_h(year),
            direction=for_batteries.astype(int),
            peak_price=prices.peak[year[:, None], peaks],
            peak_intervals=prices.peak_intervals[peaks[0]][:, interval[0]],
            ends=ends,
            start_h=np.array([levels[period][0] for period in periods]) if levels else None,
            end_h=np.array([levels[period][1] for period in periods]) if levels else None,
            wear_price=self._drawing_price(hours, steering),
            least_stored_h=None if self.least_stored_h is None else self.least_stored_h[year[:, None], level],
            most_stored_h=None if self.most_stored_h is None else self.most_stored_h[year[:, None], level],
            direction_gap=self.direction_gap,
            reserve=self._reserve_offer(year, interval),
            cycles_per_day=self.battery.cycles_per_day,
        )
        curtailment_price = steering.curtailment(hours[..., None] * case.curtailment_price)
        problems = Problems(
            section=case.section,
            devices=case.devices(self.placement, scheduled=True),
            injection_mva=case.injection_mva(year[:, None], interval),
            p_mw=np.concatenate([case.plant_mw[interval], for_batteries], axis=2),
            price=steering.imported,
            curtailment_price=np.concatenate([curtailment_price, for_batteries], axis=2),
            export_price=steering.exported,
            max_import_mw=case.max_import_mw,
            reduction=self._reduction(year[:, None], interval, steering),
            rating_factor=case.ratings_in(interval),
            scheduling=scheduling,
            series=interval[:, 0],  # the same days in other years
            battery_price=None if steering.net_discharge is None else for_batteries + steering.net_discharge[..., None],
        )
        if needs_allowance(case, self.placement):
            alone = replace(self, placement=(), health=self.health[:0], least_stored_h=None, most_stored_h=None)
            return within_allowance(problems, solve_days(alone.problems(periods, Ends.DAILY_CYCLE), self.engine)[0])
        return problems

    def _reserve_offer(self, year: np.ndarray, interval: np.ndarray) -> ReserveOffer | None:
        """What may be sold in these intervals, `[period, interval]`, of these years, `[period]`."""
        prices = self.case.prices
        if prices.reserve is None or not self.placement:
            return None
        weight = prices.hours[interval] * prices.reserve.factor[year, None]
        return ReserveOffer(prices.products, prices.reserve.price_per_mw_h[interval] * weight[..., None])

    def _reduction(self, year: np.ndarray, interval: np.ndarray, steering: Steering) -> LoadReduction | None:
        case = self.case
        if case.reducible is None:
            return None
        payment = case.prices.hours[interval][..., None] * case.reducible.price_per_mwh
        return case.reduction(year, interval, steering.load_reduction(payment))

    def _drawing_price(self, hours: np.ndarray, steering: Steering) -> np.ndarray | None:
        """The cost of drawing 1 MW from a store, `[problem, interval, battery]`: wear, and the perspective's price."""
        if steering.drawn is None and not self.wear_price_per_mwh:
            return None
        price = self.wear_price_per_mwh * hours + (0.0 if steering.drawn is None else steering.drawn)
        return np.repeat(price[..., None], len(self.placement), axis=2)

    def batches(self, periods: Sequence[Period]) -> list[list[Period]]:
        """The periods in groups that the engine can take in one call."""
        alike: dict[tuple[int, bytes], list[Period]] = {}
        peak_intervals = self.case.prices.peak_intervals
        for period in periods:
            billed = peak_intervals[self._peaks_in(period)][:, self.intervals(period)] if len(peak_intervals) else b""
            alike.setdefault((period.days, bytes(billed)), []).append(period)
        batches = []
        for (days, _), group in alike.items():
            cells = days * self.case.steps_per_day * len(self.case.section.nodes)
            size = _LEAST_AT_ONCE * max(1, _CELLS_AT_ONCE // (_LEAST_AT_ONCE * cells))
            batches += [group[start : start + size] for start in range(0, len(group), size)]
        return batches

    def solve(self, periods: Sequence[Period], ends: Ends, levels: Levels | None = None) -> dict[Period, Solved]:
        """Solve all these periods to a verdict."""
        solved: dict[Period, Solved] = {}
        # Each batch should hold the same days of all years, which start from each other.
        for batch in self.batches(sorted(periods, key=lambda period: period.first_day)):
            solution, _ = solve_days(self.problems(batch, ends, levels), self.engine)
            solved |= {period: Solved(solution, problem, ends) for problem, period in enumerate(batch)}
        return solved

    def stored_h(self, solved: Solved) -> np.ndarray:
        """MWh in store per MW of rating at the end of each interval, `[interval, battery]`.

        stored[t] = stored[t - 1] + step_h * (charge_efficiency * charge[t] - discharge[t] / discharge_efficiency)

        It is for periods in which stored energy is continuous. `Timetable` gives the levels of daily cycles.
        """
        power_share = self.power_share(solved.solution.p_mw[solved.problem])
        gain = np.where(
            power_share > 0,
            -power_share / self.battery.discharge_efficiency,
            -power_share * self.battery.charge_efficiency,
        )
        return solved.solution.start_h[solved.problem] + np.cumsum(gain, axis=0) * 24 / self.case.steps_per_day

    def stored_in_daily_cycles_h(self, power_share: np.ndarray) -> np.ndarray:
        """The same for days that are cyclic by themselves, `[..., interval, battery]`. Each day touches empty."""
        by_battery = np.moveaxis(power_share, -1, 0)
        by_day = by_battery.reshape(*by_battery.shape[:-1], power_share.shape[-2] // self.case.steps_per_day, -1)
        return np.moveaxis(stored_energy_h(by_day, self.battery).reshape(by_battery.shape), 0, -1)

    def power_share(self, p_mw: np.ndarray) -> np.ndarray:
        """The batteries' power as a share of their rating, `[..., battery]`, from set-points `[..., device]`."""
        return p_mw[..., len(self.case.plants.node) :] / self.rating_mw

    @property
    def rating_mw(self) -> np.ndarray:
        """`[battery]`."""
        return np.array([power_mw for _, power_mw in self.placement], dtype=float)

    def _peaks_in(self, period: Period) -> np.ndarray:
        """The demand charges that any of the period's intervals counts towards."""
        peak_intervals = self.case.prices.peak_intervals
        if not len(peak_intervals):
            return np.zeros(0, dtype=int)
        return np.flatnonzero(peak_intervals[:, self.intervals(period)].any(axis=1))


class Timetable:
    """The set-points of a case's years, filled in period by period."""

    def __init__(self, solver: PeriodSolver) -> None:
        case = solver.case
        shape = (case.years, len(case.prices.hours))
        devices = len(case.plants.node) + len(solver.placement)
        self._solver = solver
        self.set_points = SetPoints(
            feasible=np.zeros(shape, dtype=bool),
            import_mw=np.full(shape, np.nan),
            p_mw=np.zeros((*shape, devices)),
            q_mvar=np.zeros((*shape, devices)),
            held_q_mvar=np.zeros((*shape, len(case.section.held_nodes))),
            reduced_mw=np.zeros((*shape, case.reducible_count)),
            position=saved_positions(case.section.relays, shape),
            **nothing_sold(shape, len(case.prices.products), len(solver.placement), devices),
        )
        self.violations: list[Violation] = []
        self.by_ipopt = 0
        self._continuous: dict[Period, np.ndarray] = {}  # the stored energy of periods that are no daily cycles

    def enter(self, periods: Sequence[Period], solution: Solution) -> None:
        """Enter the solution of equally long periods, one for each problem."""
        year, interval = self._solver.places(periods)
        at = (year[:, None], interval)
        self.set_points.feasible[at] = (solution.status == Status.OPTIMAL)[:, None]
        self.set_points.import_mw[at] = solution.import_mw
        self.set_points.p_mw[at] = solution.p_mw
        self.set_points.q_mvar[at] = solution.q_mvar
        self.set_points.held_q_mvar[at] = solution.held_q_mvar
        self.set_points.reduced_mw[at] = solution.reduced_mw
        self.set_points.position[at] = solution.position
        if self._solver.placement:
            self.set_points.reserve_mw[at] = solution.reserve_mw
            self.set_points.activated_q_mvar[at] = solution.activated_q_mvar
        else:
            self.set_points.activated_q_mvar[at] = solution.q_mvar[:, :, None]
        self.by_ipopt += int(solution.by_ipopt.sum())
        failed = (solution.status == Status.INFEASIBLE) | (solution.status == Status.UNCONVERGED)
        for problem in np.flatnonzero(failed).tolist():
            violation = Violation.of(solution, problem, year[problem], first_interval=0)
            self.violations.append(violation._replace(interval=int(interval[problem, violation.interval])))

    def enter_solved(self, period: Period, solved: Solved) -> None:
        """Enter one period, with its stored energy."""
        self.enter([period], solved.solution.take(np.array([solved.problem])))
        self._continuous[period] = self._solver.stored_h(solved)

    def operation(self, until: Until) -> YearlyOperation:
        """The yearly bills and the violation that says most: the earliest, and of those the worst."""
        case, set_points = self._solver.case, self.set_points
        cost = np.where(set_points.feasible.all(axis=1), yearly_cost(case, Metered.of(case, set_points)), np.nan)
        violation = min(self.violations, key=lambda each: (each.year, not each.proven, -each.excess), default=None)
        if until is Until.ANY_VIOLATION:
            violation = max(self.violations, key=lambda each: (each.proven, each.excess), default=None)
        operation = YearlyOperation(cost, violation, self.by_ipopt, drawn_h=self._drawn_h())
        if until is Until.END:
            stored_mwh = self._stored_h() * self._solver.rating_mw
            streams = operating_streams(case, Metered.in_full(case, self._solver.placement, set_points))
            return operation._replace(trace=set_points, stored_mwh=stored_mwh, streams=streams)
        return operation

    def _drawn_h(self) -> np.ndarray:
        case, solver = self._solver.case, self._solver
        power_share = np.moveaxis(solver.power_share(self.set_points.p_mw), 2, 0)
        by_day = power_share.reshape(len(solver.placement), case.years, case.days, case.steps_per_day)
        day_counts = case.prices.hours[:: case.steps_per_day] * case.steps_per_day / 24
        return drawn_energy_h(by_day, solver.battery) @ day_counts

    def _stored_h(self) -> np.ndarray:
        solver = self._solver
        power_share = solver.power_share(self.set_points.p_mw)
        if not solver.placement:
            return power_share
        stored_h = solver.stored_in_daily_cycles_h(power_share)
        if solver.least_stored_h is not None or solver.case.prices.products:
            case = solver.case
            floor_h = np.array([solver.floor_h(Period(year, 0, case.days)) for year in range(case.years)])
            held_h = solver.held_for_reserve_h(self.set_points.reserve_mw, Side.UP)
            stored_h = lowest_cycles_h(stored_h, floor_h, held_h, case.steps_per_day)
        for period, levels_h in self._continuous.items():
            stored_h[period.year, solver.intervals(period)] = levels_h
        return stored_h
