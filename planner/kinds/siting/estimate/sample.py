"""Timing a small sample of a run's work, through the code that the run uses."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import cycle, product
from math import comb
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.estimate.stopwatch import Stopwatch
from planner.kinds.siting.inputs.network_states import subsets
from planner.kinds.siting.operation.assets import Assets
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.pool import Task
from planner.kinds.siting.operation.single_years import SingleYears
from planner.kinds.siting.operation.years import OperatedYears, operate
from planner.kinds.siting.plans.alternatives import Alternative, Space, Units
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.section_plans import Part, parts_of
from solvers.opf.problem.case import Placement

_SECONDS_OF_PLANS = 1.5  # no draw starts after this time
_SECONDS_OF_FEW_PLANS = 3.5  # or after this, while the draws are few
_MOST_SECONDS_OF_PLANS = 6.0  # a draw that is under way is given up after this
_SECONDS_OF_YEARS = 0.5
_SECONDS_OF_FEW_YEARS = 5.0  # a year of the calendar takes several times as long with one placement as with another
_LEAST_YEARS = 4
_NOMINAL_SECONDS_OF_A_SPAN = 0.3
_MOST_DRAWS = 150
_SHARE_OF_THE_WORK = 0.1  # a larger sample would make the check of a small study slow for little gain
_LEAST_DRAWS = 6
_DRAWS_WITH_AN_OUTLIER = 8
_NOMINAL_SECONDS_TOGETHER = 0.03  # under analytic dispatch, where the engine takes many placements in one call
_MOST_TOGETHER = 256
_MOST_NOMINAL_SECONDS_AT_ONCE = 2.0  # a longer operation is not begun, as it could not be given up
_TRIES_WITHIN_BUDGET = 20


class Pace(NamedTuple):
    """What the sample says of planning one placement in one section and future."""

    seconds: float  # for each nominal second of one operation through the horizon, in each network state
    operations: float  # how many of those it takes in each state, with the wear trials and the ageing


class _OutOfTimeError(Exception):
    """A draw is given up."""


class Sampler:
    """Draws placements as a run meets them, and times their operation."""

    def __init__(self, model: OperatingModel, space: Space, stopwatch: Stopwatch) -> None:
        self._model, self._space, self._stopwatch = model, space, stopwatch
        self._generator = np.random.default_rng(model.inputs.study.seed)
        self._planner = SectionPlanner(model, Ledger(self._run))
        self._spent_seconds = self._operated_nominal_seconds = self._give_up_at = 0.0
        network = model.inputs.network
        self._buses = [
            [bus for bus in space.buses if network.section_of(bus) == section]
            for section in range(len(network.sections))
        ]
        # Futures that are alike in a section are operated once.
        self.distinct = [list(dict.fromkeys(map(self._planner.ledger.shared, own))) for own in model.conditions]

    def placements_by_section(self, alternatives: int | None = None) -> np.ndarray:
        """How many placements each section operates: all, or those of a search that solves this many."""
        every = np.array([self._space.count(buses=len(own), upgrades=0) for own in self._buses], dtype=float)
        if alternatives is None:
            return every
        share_of_buses = np.array([len(own) / len(self._space.buses) for own in self._buses])
        return np.minimum(every, 1 + alternatives * share_of_buses)

    def nominal_seconds_by_section(self, model: OperatingModel) -> np.ndarray:
        """Of one placement in one network state and every distinct future, on the days of `model`."""
        years = [sum(map(_distinct_years, own)) for own in self.distinct]
        return np.array([own[0].nominal_seconds / own[0].years for own in model.conditions]) * years

    def nominal_seconds_of_single_years(self, model: OperatingModel, years: Sequence[int]) -> np.ndarray:
        """The same for some years of a large study's calendar, where equal years of any futures count once."""
        single_years = SingleYears(self._planner.ledger, self._model)
        counts = [single_years.count_distinct(own, years) for own in self.distinct]
        return np.array([own[0].nominal_seconds / own[0].years for own in model.conditions]) * counts

    @property
    def states_by_section(self) -> np.ndarray:
        """In how many network states a placement is operated."""
        return np.array([len(own[0].cases) if self._space.upgrades else 1 for own in self.distinct])

    def pace_of_plans(self, placements: np.ndarray) -> Pace | None:
        """Plan random placements as a run does, so with its wear trials, outages, ageing and early discards.

        `placements` says how many each section has. None if not even one plan fits into the time.
        """
        work = placements * self.states_by_section * self.nominal_seconds_by_section(self._model)
        if max(own[0].nominal_seconds for own in self.distinct) > _MOST_NOMINAL_SECONDS_AT_ONCE:
            return None
        started, draws = self._stopwatch.seconds, []
        self._give_up_at = started + _MOST_SECONDS_OF_PLANS
        in_turn = [cycle(self._futures_in_turn(own)) for own in self.distinct]
        for section in self._sections_in_turn(work):
            try:
                draws.append(self._timed_plans(next(in_turn[section])))
            except _OutOfTimeError:
                break
            are_few = len(draws) < _LEAST_DRAWS
            is_enough = not are_few and sum(each[0] for each in draws) > _SHARE_OF_THE_WORK * work.sum()
            allowed_seconds = _SECONDS_OF_FEW_PLANS if are_few else _SECONDS_OF_PLANS
            if is_enough or self._stopwatch.seconds - started > allowed_seconds:
                break
        return _pace([each for each in draws if each[0]])

    def pace_of_years(self, model: OperatingModel, wear_prices: Sequence[float], one_at_a_time: bool) -> float:
        """The seconds for each nominal one, in as many years at once as is quick, on the days of `model`."""
        work = self.nominal_seconds_by_section(model) * np.array([1 + len(own) for own in self._buses])
        started, seconds, nominal_seconds = self._stopwatch.seconds, 0.0, 0.0
        in_turn = [cycle(self._futures_in_turn(own)) for own in model.conditions]
        # From the middle of the horizon outwards, as the first draw may be the only one.
        shares = cycle([0.5, 0.15, 0.85, 0.35, 0.65])
        draws = zip(self._sections_in_turn(work), shares, cycle(wear_prices))
        for drawn, (section, share, wear_price) in enumerate(draws, 1):
            conditions = next(in_turn[section])
            fitting_years = _NOMINAL_SECONDS_OF_A_SPAN / conditions.nominal_seconds * conditions.years
            years = 1 if one_at_a_time else int(np.clip(fitting_years, 1, conditions.years))
            first = int(share * (conditions.years - years + 1))
            states = list(conditions.cases) if self._space.upgrades else [()]
            built = tuple((upgrade, 0) for upgrade in states[self._generator.integers(len(states))])
            assets = Assets((), built, span=() if years == conditions.years else (first, first + years))
            if conditions.screening:
                operate(conditions, [assets])  # all placements share the screening, so it is not timed
            placement, before = self._placement(section, self._random_units(section)), self._stopwatch.seconds
            operate(conditions, [assets._replace(placement=placement, wear_price_per_mwh=wear_price)])
            seconds += self._stopwatch.seconds - before
            nominal_seconds += conditions.nominal_seconds * min(years, _distinct_years(conditions)) / conditions.years
            allowed_seconds = _SECONDS_OF_FEW_YEARS if drawn < _LEAST_YEARS else _SECONDS_OF_YEARS
            if self._stopwatch.seconds - started > allowed_seconds:
                break
        return seconds / nominal_seconds

    def _futures_in_turn(self, by_future: list[Conditions]) -> list[Conditions]:
        """In random order, but those without growth last, as they are little work."""
        shuffled = [by_future[each] for each in self._generator.permutation(len(by_future))]
        return sorted(shuffled, key=_distinct_years, reverse=True)

    def _sections_in_turn(self, work: np.ndarray) -> Iterator[int]:
        """Each as often as its share of the work, from the first draws on."""
        drawn = np.zeros(len(work))
        for _ in range(_MOST_DRAWS):
            section = int(np.argmax(work / (drawn + 0.5)))
            drawn[section] += 1
            yield section

    def _timed_plans(self, conditions: Conditions) -> tuple[float, float, float]:
        """One draw: its nominal seconds, the seconds that it took, and the nominal seconds of all its operations."""
        self._plan(conditions, [()])  # it bears what all placements share, such as the screening of outages
        known = {assets.placement for assets in self._planner.ledger.known(conditions)}
        placements = [each for each in self._random_placements(conditions) if each not in known]
        self._spent_seconds = self._operated_nominal_seconds = 0.0
        self._plan(conditions, placements)
        nominal_seconds = len(placements) * self.states_by_section[conditions.section] * _nominal_seconds(conditions)
        return nominal_seconds, self._spent_seconds, self._operated_nominal_seconds

    def _plan(self, conditions: Conditions, placements: Iterable[Placement]) -> None:
        upgrades = sorted({upgrade for state in conditions.cases for upgrade in state}) if self._space.upgrades else []
        self._planner.plan({conditions: [Part(*each) for each in product(placements, subsets(upgrades))]}, "")

    def _run(self, tasks: Iterable[Task]) -> Iterator[tuple[Task, list[OperatedYears]]]:
        """Takes the place of the workers."""
        for conditions, assets in tasks:
            if (started := self._stopwatch.seconds) > self._give_up_at:
                raise _OutOfTimeError
            operated = operate(conditions, assets)
            self._spent_seconds += self._stopwatch.seconds - started
            self._operated_nominal_seconds += len(assets) * _nominal_seconds(conditions)
            yield (conditions, assets), operated

    def _random_placements(self, conditions: Conditions) -> list[Placement]:
        """One, or under analytic dispatch many, of which those on the same buses share work as they do in a run."""
        section = conditions.section
        if conditions.schedule is None:
            return [self._placement(section, self._random_units(section))]
        count = int(np.clip(_NOMINAL_SECONDS_TOGETHER / conditions.nominal_seconds, 1, _MOST_TOGETHER))
        drawn: list[Units] = []
        while len(drawn) < count:
            units = self._random_units(section)
            sizings = min(len(self._space.sizes_mw) ** len(units), count)
            sizes_mw = self._generator.choice(self._space.sizes_mw, (2 * sizings, len(units))).tolist()
            buses = [bus for bus, _ in units]
            resized = {tuple(zip(buses, sizes, strict=True)): None for sizes in sizes_mw}
            drawn += [units, *filter(self._space.allows, resized)]
        return [self._placement(section, units) for units in dict.fromkeys(drawn[:count])]

    def _random_units(self, section: int) -> Units:
        """All that the study allows in a section are equally likely. Empty if it allows none."""
        buses, sizes_mw = self._buses[section], self._space.sizes_mw
        counts = range(1, min(self._space.max_units, len(buses)) + 1)
        if not counts:
            return ()
        ways = np.array([comb(len(buses), count) * float(len(sizes_mw)) ** count for count in counts])
        for _ in range(_TRIES_WITHIN_BUDGET):
            chosen = self._generator.choice(len(buses), self._generator.choice(counts, p=ways / ways.sum()), False)
            units = tuple((buses[each], float(self._generator.choice(sizes_mw))) for each in sorted(chosen))
            if self._space.allows(units):
                return units
        return ((units[0][0], sizes_mw[0]),)

    def _placement(self, section: int, units: Units) -> Placement:
        return parts_of(Alternative(units), self._model.inputs.network)[section].placement


def _distinct_years(conditions: Conditions) -> int:
    """Network dispatch solves one year for all, where nothing grows or ages."""
    is_repeated = conditions.schedule is None and not (conditions.health_follows_dispatch or conditions.screening)
    return 1 if is_repeated and conditions.today.has_equal_years else conditions.years


def _nominal_seconds(conditions: Conditions) -> float:
    return conditions.nominal_seconds * _distinct_years(conditions) / conditions.years


def _pace(draws: list[tuple[float, float, float]]) -> Pace | None:
    """The slowest of many draws counts as the second slowest. It may hold an import, or a rare call of Ipopt."""
    if not draws:
        return None
    nominal_seconds, seconds, operated_nominal_seconds = np.transpose(draws)
    pace = seconds / nominal_seconds
    if len(pace) >= _DRAWS_WITH_AN_OUTLIER:
        pace = np.minimum(pace, np.sort(pace)[-2])
    operations = operated_nominal_seconds.sum() / nominal_seconds.sum()
    return Pace(float(np.average(pace, weights=nominal_seconds)), float(operations))
