"""Every limit that today's network breaks, in every interval of every year and future.

The unconstrained solve clears most intervals. Only the others get the power flows and OPFs of `strain_of`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.inputs.outages import Outage
from planner.kinds.siting.inputs.prices import prices_in
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.needs.excess_power import Moment, estimated_mw, exact_mw, lever_of
from planner.kinds.siting.needs.states import (
    COLLAPSE,
    HUNTING,
    IMPORT,
    ElementLimit,
    Reading,
    State,
    import_reading,
    states_by_switching,
    unconstrained,
)
from planner.kinds.siting.operation.cases import cases_of
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.proposals.strain import Strain
from solvers.opf.problem.case import Case
from solvers.opf.problem.limits import LIMIT_TOLERANCE
from solvers.opf.relay_flows import flow_with_voltages_held

_NEAR = -5e-5  # an excess of the quick solve that is too close to trust
_FAR = -5e-3  # an interval that is this far inside its limits at the least and the most load is so between them
_NOTABLY_WORSE = 1e-3  # an outage that adds less excess than this is not what breaks a limit

Place = tuple[int, int]  # a future and a year, from 0


@dataclass(frozen=True, eq=False)
class Family:
    """Years of one section, in any futures, that differ only by one factor on the loads. Equal ones are solved once."""

    section: int
    source: Case
    source_year: int
    load_factor: np.ndarray  # [level], rising
    places: list[list[Place]]  # [level]

    def case(self) -> Case:
        """A case without forecasts, whose "years" are the levels of load."""
        if self.source.has_forecasts:
            return self.source.in_years(slice(self.source_year, self.source_year + 1))
        return replace(self.source, load_factor=self.load_factor)


class Where(NamedTuple):
    """A state in which a limit can be read."""

    section: int
    outage: Outage | None


@dataclass(eq=False)
class Need:
    """One limit that is broken in one year. Of several states that break it, the worst gives the single values."""

    where: Where
    state: State
    intervals: np.ndarray  # in which any state breaks it, rising
    power_mw: np.ndarray  # [those intervals]: estimated, until the scan has scaled them to the exact greatest
    intact_intervals: np.ndarray
    worst_interval: int
    worst: tuple[float, float, float]  # the value, its bound and the excess
    greatest: Moment | None = None  # where the estimated power is greatest

    def joined(self, other: "Need") -> "Need":
        """With the same limit in a state that was scanned later."""
        intervals = np.union1d(self.intervals, other.intervals)
        power_mw = np.zeros(len(intervals))
        for each in (self, other):
            own = intervals.searchsorted(each.intervals)
            power_mw[own] = np.maximum(power_mw[own], each.power_mw)
        lead = 0 if self.where.outage else _NOTABLY_WORSE
        worse = other if other.worst[2] > self.worst[2] + lead else self
        return replace(worse, intervals=intervals, power_mw=power_mw, intact_intervals=self.intact_intervals)


Needs = dict[ElementLimit, Need]


@dataclass(eq=False)
class Scan:
    """The needs of a study on its days, and what helps to read a limit in years without a need."""

    inputs: SitingInputs
    families: list[Family] = field(default_factory=list)
    needs: dict[Place, Needs] = field(default_factory=dict)
    telling: dict[Where, set[int]] = field(default_factory=dict)  # intervals that were the hardest of some year
    closest: dict[Where, float] = field(default_factory=dict)  # the greatest excess of the quick solve
    states: dict[tuple[Where, Place], list[State]] = field(default_factory=dict)  # after the switching that is used


def scan_needs(inputs: SitingInputs, futures: Sequence[int], model: OperatingModel | None = None) -> Scan:
    """In these futures, on the days of `inputs`. Their `model` spares a second copy of the powers."""
    scan = Scan(inputs)
    prices = [prices_in(inputs.study, inputs.days, future) for future in inputs.futures]
    for section in range(len(inputs.network.sections)):
        numbers = inputs.outages.in_section(section) if inputs.outages else []
        outages = [inputs.outages.listed[number] for number in numbers if inputs.outages]
        scanner = _Scanner(scan, [Where(section, outage) for outage in (None, *outages)])
        cases = [each.today for each in model.conditions[section]] if model else cases_of(inputs, section, prices)
        for family in _families(inputs, section, {future: cases[future] for future in futures}):
            scan.families.append(family)
            scanner.enter(family)
    return scan


def _families(inputs: SitingInputs, section: int, cases: dict[int, Case]) -> Iterator[Family]:
    by_key: dict[object, dict[float, list[Place]]] = {}
    for future, case in cases.items():
        plants = tuple(each.name for each in inputs.plants(section, future))
        for year, factor in enumerate(case.load_factor.tolist()):
            key: tuple[object, ...] = plants
            if case.has_forecasts:
                of_plants = () if case.plant_factor is None else case.plant_factor[year].tolist()
                key = (plants, factor, *(each.factor[year] for each in case.forecasts), *of_plants)
            by_key.setdefault(key, {}).setdefault(factor, []).append((future, year))
    for by_factor in by_key.values():
        factors = sorted(by_factor)
        future, year = by_factor[factors[0]][0]
        yield Family(section, cases[future], year, np.array(factors), [by_factor[each] for each in factors])


class _Scanner:
    """Scans the states of one section, the intact one first."""

    def __init__(self, scan: Scan, wheres: list[Where]) -> None:
        self._scan = scan
        self._wheres = wheres
        self._lever = cache(lever_of)
        self._known_states: dict[tuple[Where, int], list[State]] = {}

    def enter(self, family: Family) -> None:
        """Add a family's needs to the scan."""
        case = family.case()
        by_level: list[Needs] = [{} for _ in family.places]
        for where in self._wheres:
            for level, needs in self._after_switching(family, case, where).items():
                for name, need in needs:
                    known = by_level[level].get(name)
                    by_level[level][name] = known.joined(need) if known else need
        _make_exact([need for needs in by_level for need in needs.values()])
        for places, own in zip(family.places, by_level, strict=True):
            for place in places:
                of_place = self._scan.needs.setdefault(place, {})
                for name, need in own.items():  # several sections may collapse
                    of_place[name] = of_place[name].joined(need) if name in of_place else need

    def _after_switching(self, family: Family, case: Case, where: Where) -> dict[int, list[tuple[ElementLimit, Need]]]:
        """By level of load. As in a run, a year takes the first switching that keeps its limits, or else the first."""
        failing: dict[int, list[tuple[ElementLimit, Need]]] = {}
        levels = list(range(case.years))
        for number, states in enumerate(states_by_switching(self._scan.inputs, *where)):
            states = self._known_states.setdefault((where, number), states)
            found: dict[int, list[tuple[ElementLimit, Need]]] = {}
            for state in states:
                own = state.own(replace(case, load_factor=case.load_factor[levels]))
                for position, name, need in self._needs(where, state, own):
                    found.setdefault(levels[position], []).append((name, need))
            for level in levels:
                if number == 0 or level not in found:
                    self._scan.states.update({(where, place): states for place in family.places[level]})
            failing = {level: failing.get(level, found[level]) for level in sorted(found)}
            if not (levels := list(failing)):
                break
        return failing

    def _needs(self, where: Where, state: State, case: Case) -> Iterator[tuple[int, ElementLimit, Need]]:
        for level, near in enumerate(self._near_a_limit(where, case)):
            if not len(near):
                continue
            levels = np.full(len(near), level)
            strain, rating_factor = state.strain(case, levels, near), case.ratings_in(near)
            for name, need in self._broken(where, state, strain, near, rating_factor):
                yield level, name, need
            for name, need in _without_steady_state(where, state, strain, near):
                yield level, name, need
            if np.isfinite(case.max_import_mw):
                reading = import_reading(case, levels, near)
                if (reading.excess > LIMIT_TOLERANCE).any():
                    yield level, IMPORT, _need(where, state, near, reading, reading.excess)

    def _near_a_limit(self, where: Where, case: Case) -> list[np.ndarray]:
        """For each level of load, the intervals that the quick solve does not clear."""
        every = np.arange(len(case.load_mva))
        ends = replace(case, load_factor=np.unique(case.load_factor[[0, -1]]))
        excess = _quick_excess(ends, every)
        known = np.nan_to_num(excess, nan=-np.inf)
        net_load_mw = -ends.load_factor[:, None] * case.load_mva.real.sum(axis=1) - case.other_mva.real.sum(axis=1)
        net_load_mw -= case.plant_mw.sum(axis=1)
        telling = np.r_[known.argmax(axis=1), net_load_mw.argmax(axis=1), net_load_mw.argmin(axis=1)]
        self._scan.telling.setdefault(where, set()).update(telling.tolist())
        self._scan.closest[where] = max(self._scan.closest.get(where, -np.inf), float(known.max()))

        if case.years > ends.years:
            if not case.section.relays:  # a tap's step may come at any load
                every = every[~(excess < _FAR).all(axis=0)]
            if not len(every):
                return []
            excess = _quick_excess(case, every)
        return [every[~(of_level < _NEAR)] for of_level in excess]

    def _broken(
        self, where: Where, state: State, strain: Strain, near: np.ndarray, rating_factor: np.ndarray | None
    ) -> Iterator[tuple[ElementLimit, Need]]:
        broken_rows = np.flatnonzero((strain.excess > LIMIT_TOLERANCE).any(axis=0))
        if not len(broken_rows):
            return
        limits = state.section.limits
        phasors = limits.phasors(strain.voltage_pu, strain.position, rating_factor)
        for name in dict.fromkeys(state.names[row] for row in broken_rows):
            reading, rows = state.reading(name, strain.excess, rating_factor), np.array(state.rows_of[name])
            rows = rows[strain.excess[:, rows].argmax(axis=1)]
            node, gain = np.zeros(len(near), dtype=int), np.zeros(len(near), dtype=complex)
            for row in np.unique(rows).tolist():
                node[rows == row], gain[rows == row] = self._lever(state, row)
            each = np.arange(len(near))
            per_mw = gain / np.conj(strain.voltage_pu[each, node]) / state.rating_factors(rows, rating_factor)
            with np.errstate(divide="ignore"):
                power_mw = estimated_mw(phasors[each, rows], per_mw, reading.bound / reading.value)
            need = _need(where, state, near, reading, np.abs(power_mw))
            at = int(np.where(reading.excess > LIMIT_TOLERANCE, np.abs(power_mw), -1).argmax())
            in_force = None if rating_factor is None else rating_factor[at].copy()
            flow = strain.fed_mva[at].copy(), strain.position[at].copy(), in_force
            need.greatest = Moment(rows[at], node[at], reading.excess[at], power_mw[at], *flow)
            yield name, need


def _quick_excess(case: Case, intervals: np.ndarray) -> np.ndarray:
    """`[level, interval]`, over any limit and over that of the import; NaN where the quick solve gives none."""
    optima = unconstrained(case, intervals)
    return np.asarray(np.maximum(optima.excess[0], optima.import_mw[0] - case.max_import_mw))


def _need(where: Where, state: State, near: np.ndarray, reading: Reading, power_mw: np.ndarray) -> Need:
    is_broken = reading.excess > LIMIT_TOLERANCE
    at = int(np.where(is_broken, reading.excess, 0).argmax())
    worst = float(reading.value[at]), float(reading.bound[at]), float(reading.excess[at])
    intact = near[:0] if where.outage else near[is_broken]
    return Need(where, state, near[is_broken], power_mw[is_broken], intact, int(near[at]), worst)


def _without_steady_state(
    where: Where, state: State, strain: Strain, near: np.ndarray
) -> Iterator[tuple[ElementLimit, Need]]:
    restless = np.flatnonzero(~strain.rests)
    if not len(restless):
        return
    voltage_pu = flow_with_voltages_held(state.section, strain.fed_mva[restless], strain.position[restless])
    has_flow = np.isfinite(voltage_pu[:, 0])
    for name, own in ((COLLAPSE, restless[~has_flow]), (HUNTING, restless[has_flow])):
        if len(own):
            unknown = np.full(len(own), np.nan)
            yield name, _need(where, state, near[own], Reading(unknown, unknown, np.ones(len(own)), unknown), unknown)


def _make_exact(needs: list[Need]) -> None:
    """Find each need's greatest power by power flows, and scale its other intervals alike."""
    by_state: dict[State, list[tuple[Need, Moment]]] = {}
    for need in needs:
        if need.greatest:
            by_state.setdefault(need.state, []).append((need, need.greatest))
    for state, own in by_state.items():
        for (need, moment), power_mw in zip(own, exact_mw(state, [moment for _, moment in own]), strict=True):
            need.power_mw = need.power_mw * abs(power_mw / moment.estimate_mw)
            need.greatest = None
