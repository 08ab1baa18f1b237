"""Trials of upgrades without storage, at the hardest moments of all futures, years and days.

The moments are found by generation: each scan of all intervals adds those at which a trial still breaks a limit.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from planner.kinds.siting.inputs.converters import Converter
from planner.kinds.siting.inputs.elements import Element
from planner.kinds.siting.inputs.feeder import Feeder
from planner.kinds.siting.inputs.network_states import NetworkStates, upgraded_feeder
from planner.kinds.siting.inputs.prices import prices_in
from planner.kinds.siting.inputs.reinforcements import Reinforcement
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.cases import cases_of
from planner.kinds.siting.operation.state_cases import yearly_factors
from planner.kinds.siting.proposals.outage_trials import OutageTrials
from planner.kinds.siting.proposals.strain import Demand, Limit, Plants, Strain, strain_of
from solvers.opf.batch.unconstrained import UnconstrainedSolver
from solvers.opf.problem.case import Case
from solvers.opf.problem.limits import LIMIT_TOLERANCE

Change = Mapping[str, Any]  # an upgrade's keys, apart from its name and its money

_KEPT_OF_A_YEAR = 3  # moments of high import, and as many of low import, in each scan
_NEAR_A_LIMIT = -5e-5  # an excess of the quick scan that is too close to trust
_MOMENTS_AT_ONCE = 2048


class Moment(NamedTuple):
    """One interval. All count from 0."""

    days: int  # 0 for the study's own days, and 1 for its calendar
    future: int
    year: int
    interval: int


@dataclass(frozen=True, eq=False)
class Trial:
    """The whole network with some changes, at the moments that were known when it was tried."""

    feeder: Feeder
    strains: list[Strain]  # the intact network first
    year: np.ndarray  # [moment]

    @property
    def intact(self) -> Strain:
        """With no outage."""
        return self.strains[0]

    @cached_property
    def violations(self) -> dict[Limit, np.ndarray]:
        """As `Strain.violations`, of all its strains."""
        return {limit: excess for strain in self.strains for limit, excess in strain.violations.items()}

    def first_year(self, limit: Limit) -> int:
        """The first year, from 0, in which a limit that is broken is so in any future."""
        return int(self.year[self.violations[limit] > 0].min())

    def severity(self, among: Sequence[Limit] | None = None) -> float:
        """The sum of the excesses at all moments, of all limits or of these."""
        limits = self.violations if among is None else among
        return float(sum(self.violations[limit].sum() for limit in limits if limit in self.violations))


class Trials:
    """Tries changes to a study's network. Loads are never turned down.

    With `may_curtail`, plants that have a price for it are curtailed where a limit needs that, whatever it costs.
    """

    def __init__(self, inputs: SitingInputs, may_curtail: bool = False) -> None:
        self.inputs = inputs
        self._may_curtail = may_curtail
        self._on_days = [inputs, inputs.on(inputs.calendar)] if inputs.calendar else [inputs]
        self._prices = [[prices_in(inputs.study, own.days, each) for each in inputs.futures] for own in self._on_days]
        self._networks: dict[str, NetworkStates] = {}
        self._cases_today = self._new_cases(self._network([]))
        self._demand_today: Demand | None = None
        self._outages = OutageTrials(inputs) if inputs.study.security else None
        self.moments: list[Moment] = []
        self.scan([])

    def of(
        self, changes: Sequence[Change], extra_mva: Mapping[Any, np.ndarray] | None = None, with_outages: bool = True
    ) -> Trial:
        """The trial of these changes. `extra_mva` is further power, `[moment]`, that is fed in at some buses."""
        network = self._network(changes)
        demand = self._demand_of(network)
        if extra_mva:
            demand = demand._replace(fixed_mva=demand.fixed_mva.copy())
            for bus, power_mva in extra_mva.items():
                demand.fixed_mva[:, network.node_of(bus)] += power_mva
        feeder = network.feeder_in(())
        strains = [strain_of(feeder.grid, network.sections[0], demand)]
        if self._outages and with_outages:
            strains += self._outages.strains(network, demand)
        return Trial(feeder, strains, np.array([moment.year for moment in self.moments]))

    def scan(self, changes: Sequence[Change]) -> bool:
        """Run through all intervals with these changes, and keep the hardest. True if any is a new violation."""
        network = self._network(changes)
        cases = self._cases_today if self._is_numbered_as_today(network) else self._new_cases(network)
        known, finds_violation = set(self.moments), False
        for days, by_future in enumerate(cases):
            hardest: dict[int, list[tuple[float, bool, Moment]]] = {}
            for future, case in enumerate(by_future):
                changed = replace(case, section=network.sections[0])
                for excess, is_high, year, interval in _hardest(network, changed, self._may_curtail):
                    hardest.setdefault(year, []).append((excess, is_high, Moment(days, future, year, interval)))
            for excess, moment in (each for own in hardest.values() for each in _worst_of_each_sort(own)):
                if moment not in known and (excess > LIMIT_TOLERANCE or not known):  # the first scan keeps all
                    self.moments.append(moment)
                    finds_violation |= excess > LIMIT_TOLERANCE
        self._demand_today = None
        return self._scan_outages(network, cases) or finds_violation

    def _scan_outages(self, network: NetworkStates, cases: list[list[Case]]) -> bool:
        if self._outages is None:
            return False
        found = [
            Moment(days, *place)
            for days, by_future in enumerate(cases)
            for place in self._outages.hardest(network, self._demand_of(network), by_future)
        ]
        known = set(self.moments)
        new = [moment for moment in dict.fromkeys(found) if moment not in known]
        self.moments += new
        self._demand_today = None
        return self._outages.watch_the_worst(network, self._demand_of(network)) or bool(new)

    def _demand_of(self, network: NetworkStates) -> Demand:
        if not self._is_numbered_as_today(network):
            return _demand(self._new_cases(network), self.moments, self._may_curtail)
        if self._demand_today is None:
            self._demand_today = _demand(self._cases_today, self.moments, self._may_curtail)
        return self._demand_today

    def power_mva(self, element: Element) -> np.ndarray:
        """What a load or a generator of the network would feed in at each moment."""
        on_days = [element.power_on(own.days).ravel() for own in self._on_days]
        factors = [yearly_factors(self.inputs, element, future) for future in range(len(self.inputs.futures))]
        return np.array([on_days[days][at] * factors[future][year] for days, future, year, at in self.moments])

    def output_mw(self, plant: Converter) -> np.ndarray:
        """What a plant of the study would give at each moment."""
        inputs, section = self.inputs, self.inputs.network.section_of(plant.bus)
        position = [each.name for each in inputs.feeder.converters].index(plant.name)
        on_days = [own.feeder.converters[position].available_mw.ravel() for own in self._on_days]
        factors = [
            inputs.forecast(plant.forecast, future) * any(each is plant for each in inputs.plants(section, future))
            for future in range(len(inputs.futures))
        ]
        return np.array([on_days[days][at] * factors[future][year] for days, future, year, at in self.moments])

    def _network(self, changes: Sequence[Change]) -> NetworkStates:
        """The network with these changes, in one section."""
        key = repr(changes)
        if key not in self._networks:
            study, feeder = self.inputs.study, self.inputs.feeder
            if changes:
                feeder = upgraded_feeder(study, feeder, [Reinforcement("proposed", 0, 1, each) for each in changes])
            self._networks[key] = NetworkStates(study, feeder, [], whole=True)
        return self._networks[key]

    def _is_numbered_as_today(self, network: NetworkStates) -> bool:
        new, old = network.sections[0], self._network([]).sections[0]
        has_same_nodes = network.feeder_in(()).grid.node_of_bus == self.inputs.grid.node_of_bus
        return has_same_nodes and np.array_equal(new.nodes, old.nodes) and new.port_count == old.port_count

    def _new_cases(self, network: NetworkStates) -> list[list[Case]]:
        """`[days][future]`."""
        changed = network.feeder_in(())
        return [
            cases_of(
                replace(own, feeder=replace(own.feeder, network=changed.network, grid=changed.grid), network=network),
                0,
                prices,
            )
            for own, prices in zip(self._on_days, self._prices, strict=True)
        ]


def _demand(cases: Sequence[Sequence[Case]], moments: Sequence[Moment], may_curtail: bool) -> Demand:
    """From the cases, `[days][future]`, that the moments point into."""
    days, future, year, interval = np.array(moments).T
    example = cases[0][0]
    fixed_mva = np.zeros((len(moments), example.load_mva.shape[1]), dtype=complex)
    rating_factor = None if example.rating_factor is None else np.ones((len(moments), example.rating_factor.shape[1]))
    plants = []
    for own_days, own_future in sorted({(moment.days, moment.future) for moment in moments}):
        case, own = cases[own_days][own_future], np.flatnonzero((days == own_days) & (future == own_future))
        fixed_mva[own] = case.injection_mva(year[own], interval[own])
        if rating_factor is not None and case.rating_factor is not None:
            rating_factor[own] = case.rating_factor[interval[own]]
        if case.plant_factor is None:
            plants.append(Plants(own, case.plants, case.plant_mw[interval[own]]))
            continue
        for own_year in np.unique(year[own]):
            in_year, factor = own[year[own] == own_year], case.plant_factor[own_year]
            rating_mva = case.plants.rating_mva * np.where(factor > 0, factor, 1)
            devices = replace(case.plants, rating_mva=rating_mva, reactive=case.plants.reactive & (factor > 0))
            plants.append(Plants(in_year, devices, case.plant_mw[interval[in_year]] * factor))
    return Demand(fixed_mva, plants, rating_factor, may_curtail)


def _hardest(network: NetworkStates, case: Case, may_curtail: bool) -> Iterator[tuple[float, bool, int, int]]:
    """A few intervals of each year: the excess, whether the import is above the year's median, the year, the interval.

    They are the extremes of import and of the unconstrained solve's excess. Where those all keep the limits, every
    other interval that the unconstrained solve leaves in doubt is tried too.
    """
    import_mw, quick_excess = _unconstrained(case)
    is_high = import_mw > np.median(import_mw, axis=1, keepdims=True)
    is_tried = np.zeros(import_mw.shape, dtype=bool)
    years = np.arange(case.years)
    is_tried[years, import_mw.argmin(axis=1)] = is_tried[years, import_mw.argmax(axis=1)] = True
    for is_of_sort in (is_high, ~is_high):
        worst = np.argsort(np.where(is_of_sort, -quick_excess, np.inf), axis=1, kind="stable")[:, :_KEPT_OF_A_YEAR]
        is_tried[years[:, None], worst] = True
    excess = np.full(import_mw.shape, -np.inf)
    excess[is_tried] = _exact_excess(network, case, is_tried, may_curtail)
    in_doubt = (quick_excess > _NEAR_A_LIMIT) & ~is_tried & (excess.max(axis=1, keepdims=True) <= LIMIT_TOLERANCE)
    in_doubt |= np.isposinf(quick_excess) & ~is_tried & bool(len(case.section.held_nodes))
    excess[in_doubt] = _exact_excess(network, case, in_doubt, may_curtail)
    is_kept = is_tried | (excess > LIMIT_TOLERANCE)
    for year, interval in zip(*np.nonzero(is_kept), strict=True):
        yield float(excess[year, interval]), bool(is_high[year, interval]), int(year), int(interval)


def _unconstrained(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The net load and the unconstrained solve's excess, each `[year, interval]`.

    The excess is infinite where that solve gives none.
    """
    count = len(case.load_mva)
    runs = [slice(year, year + 1) for year in range(case.years)] if case.has_forecasts else [slice(0, case.years)]
    net_load_mw, excess = np.empty((2, case.years, count))
    for years in runs:
        own = case.in_years(years)
        solver = UnconstrainedSolver(own, np.zeros((own.years, count, 1)), np.arange(count))
        excess[years] = solver.solve([()]).excess[0]
        net_load_mw[years] = -np.outer(own.load_factor, own.load_mva.real.sum(axis=1))
        net_load_mw[years] -= own.other_mva.real.sum(axis=1) + own.plant_mw.sum(axis=1)
    return net_load_mw, np.nan_to_num(excess, nan=np.inf, posinf=np.inf)


def _exact_excess(network: NetworkStates, case: Case, chosen: np.ndarray, may_curtail: bool) -> np.ndarray:
    """The largest excess over any limit in each interval that a mask `[year, interval]` chooses."""
    moments = [Moment(0, 0, year, interval) for year, interval in zip(*np.nonzero(chosen), strict=True)]
    found = [np.zeros(0)]
    for start in range(0, len(moments), _MOMENTS_AT_ONCE):
        demand = _demand([[case]], moments[start : start + _MOMENTS_AT_ONCE], may_curtail)
        found.append(strain_of(network.feeder_in(()).grid, case.section, demand).excess.max(axis=1, initial=-1.0))
    return np.concatenate(found)


def _worst_of_each_sort(of_year: list[tuple[float, bool, Moment]]) -> list[tuple[float, Moment]]:
    """Of one year's moments in all futures, the worst few of high import and of low import."""
    worst_first = sorted(of_year, key=lambda each: -each[0])
    by_sort = (
        [(excess, moment) for excess, is_high, moment in worst_first if is_high == sort] for sort in (True, False)
    )
    return [each for own in by_sort for each in own[:_KEPT_OF_A_YEAR]]
