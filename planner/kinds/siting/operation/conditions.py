"""Operating conditions: all that a year of operation depends on, apart from the assets that are operated."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from planner.appraisal.wear import resting_price_per_mwh, wear_prices_per_mwh
from planner.common.words import clock
from planner.kinds.siting.inputs.prices import prices_in, without_demand_charges
from planner.kinds.siting.inputs.reinforcements import Upgrades
from planner.kinds.siting.inputs.reserve import reserve_worth_per_mwh
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.cases import cases_of
from planner.kinds.siting.operation.schedule import SharedSchedule, shared_schedule
from planner.kinds.siting.operation.screening import Screening
from planner.kinds.siting.operation.state_cases import cases_by_state
from planner.kinds.siting.operation.voltage_step import Event, StepLimit
from planner.kinds.siting.study import SitingStorage
from planner.series.days import Days
from solvers.opf.network_aware import DayOrder
from solvers.opf.problem.case import Case, Until

# Rough core time for one node in one interval. It only sizes tasks and tells enumeration from search.
_SECONDS_PER_NODE = {"analytic": 1e-8, "network": 5e-7, "ipopt": 5e-4}
_SECONDS_PER_NODE_AND_OUTAGE = 5e-10  # a mean over all that are listed, of which few bind
_TIMES_WITH_RESERVE = 7  # for its further controls and the states at full activation


@dataclass(frozen=True, eq=False)
class Conditions:
    """One section in one future, on one set of days. This is what a worker receives.

    Battery prices, probabilities and the discount rate are not in it, so saved work outlives a change of those.
    """

    section: int  # its number in the network
    cases: Mapping[Upgrades, Case]  # one for each network state, by the upgrades in service
    storage: SitingStorage  # without its costs
    schedule: np.ndarray | None  # [year, interval]: the analytic schedule; None under network dispatch
    day_names: tuple[str, ...]
    most_cycles_per_year: float  # the days of a year times `cycles_per_day`
    day_order: DayOrder
    until: Until  # how far to go after a violation; `END` is for single years whose set-points are to be kept
    engine: str
    step_limit: StepLimit | None = None  # of the voltage step that a battery may cause
    other_schedules: Mapping[float, np.ndarray] = field(default_factory=dict)  # for further durations, in hours
    screening: Screening | None = None  # of the study's outages in this section, if it has any

    @property
    def health_follows_dispatch(self) -> bool:
        """Whether a battery's usable energy depends on how the OPF has run it in earlier years."""
        return self.schedule is None and self.storage.ageing is not None

    @property
    def today(self) -> Case:
        """The case of the network without upgrades."""
        return self.cases[()]

    @property
    def years(self) -> int:
        """The length of the horizon."""
        return self.today.years

    @property
    def nominal_seconds(self) -> float:
        """About how long one set of assets takes to operate. It depends on the size alone, never on the machine."""
        method = self.storage.dispatch if self.engine == "batch" else self.engine
        slowdown = _TIMES_WITH_RESERVE if self.today.prices.products else 1
        outages = len(self.screening.numbers) if self.screening else 0
        seconds_per_node = slowdown * _SECONDS_PER_NODE[method] + outages * _SECONDS_PER_NODE_AND_OUTAGE
        return seconds_per_node * self.years * self.today.load_mva.size

    def moment(self, year: int, interval: int) -> str:
        """When an interval starts, in the user's terms. Both numbers count from 0."""
        steps = self.today.steps_per_day
        day, step = divmod(interval, steps)
        return f"year {year + 1}, day {self.day_names[day]}, hour {clock(step * 24 / steps)}"


class OperatingModel:
    """A study's inputs as the solvers take them. `conditions[section][future]` is what the workers need.

    With `names_first_year`, a violation always lies in the first year that fails, which takes longer to find.
    `stretch_of` is the calendar's model and the positions in it, if these days are a stretch of it.
    """

    def __init__(
        self,
        inputs: SitingInputs,
        engine: str,
        names_first_year: bool = False,
        stretch_of: "tuple[OperatingModel, np.ndarray] | None" = None,
    ) -> None:
        self.inputs = inputs
        self.engine = engine
        self._names_first_year = names_first_year
        self._day_order = DayOrder.STRETCH if stretch_of else _day_order(inputs)
        self.most_cycles_per_year = float(inputs.days.count.sum()) * inputs.study.storage.daily_cycles
        self.schedule: SharedSchedule | None = None
        self.other_schedules: dict[float, SharedSchedule] = {}  # by duration
        self.wear_prices_per_mwh: tuple[float, ...] = (0.0,)
        if inputs.study.storage.dispatch == "network":
            self.wear_prices_per_mwh = wear_prices_per_mwh(inputs.study.storage, inputs.year_of_prices)
        elif stretch_of:
            calendar, days = stretch_of
            assert calendar.schedule is not None
            self.schedule = calendar.schedule.on_days(days, inputs.days.steps)
            for duration_h, schedule in calendar.other_schedules.items():
                self.other_schedules[duration_h] = schedule.on_days(days, inputs.days.steps)
        else:
            self.schedule = shared_schedule(inputs.study, inputs.days)
            for duration_h in inputs.study.alternatives.durations_h or ():
                self.other_schedules[duration_h] = shared_schedule(inputs.study, inputs.days, duration_h)
        self.prices = [prices_in(inputs.study, inputs.days, future) for future in inputs.futures]
        if stretch_of or inputs.study.perspective == "battery_owner":
            self.prices = [without_demand_charges(prices) for prices in self.prices]
        if stretch_of:  # it only gives a verdict, and no battery has to sell reserve
            self.prices = [replace(prices, reserve=None) for prices in self.prices]
        self.conditions = [self._conditions_of(section) for section in range(len(inputs.network.sections))]

    @property
    def resting_price_per_mwh(self) -> float | None:
        """The wear price at which batteries do not trade at all, if that could save a plan."""
        if self.schedule is not None:
            return None
        growth = max(prices.energy_factor.max() for prices in self.prices)
        curtailment = max((each.curtailment_price or 0.0 for each in self.inputs.feeder.converters), default=0.0)
        dearest_per_mwh = float(growth * np.abs(self.inputs.year_of_prices).max() + curtailment)
        days = self.inputs.days
        dearest_per_mwh += reserve_worth_per_mwh(self.inputs.study, days.year or days, self.inputs.futures)
        return resting_price_per_mwh(self.inputs.study.storage, dearest_per_mwh)

    def on(self, days: Days) -> "OperatingModel":
        """The same study on other days."""
        return OperatingModel(self.inputs.on(days), self.engine, self._names_first_year)

    def on_stretch(self, positions: np.ndarray) -> "OperatingModel":
        """The same study on a few of its days that follow each other, to give only a verdict."""
        inputs = self.inputs.on(self.inputs.days.some(positions))
        return OperatingModel(inputs, self.engine, self._names_first_year, stretch_of=(self, positions))

    def _conditions_of(self, section: int) -> list[Conditions]:
        inputs, storage = self.inputs, _without_costs(self.inputs.study.storage)
        if self._day_order is DayOrder.STRETCH:
            storage = storage.model_copy(update={"ageing": None})  # it may discard only what even a new battery fails
        return [
            Conditions(
                section=section,
                cases=cases,
                storage=storage,
                schedule=None if self.schedule is None else self.schedule.power_share,
                day_names=inputs.days.names,
                most_cycles_per_year=self.most_cycles_per_year,
                day_order=self._day_order,
                until=self._until(len(cases), storage),
                engine=self.engine,
                screening=self._screening(section, cases),
                other_schedules={hours: each.power_share for hours, each in self.other_schedules.items()},
                step_limit=_step_limit(inputs),
            )
            for cases in cases_by_state(inputs, section, lambda seen: cases_of(seen, section, self.prices))
        ]

    def _screening(self, section: int, cases: Mapping[Upgrades, Case]) -> Screening | None:
        outages = self.inputs.outages
        if outages is None or not outages.in_section(section):
            return None
        return Screening(outages, section, cases, self._day_order, self.engine)

    def _until(self, states: int, storage: SitingStorage) -> Until:
        """Any one violation settles a verdict, unless earlier years bear on the timing or on the batteries' health."""
        years_matter = states > 1 or (self.schedule is None and storage.ageing is not None)
        return Until.FIRST_VIOLATION if years_matter or self._names_first_year else Until.ANY_VIOLATION


def _step_limit(inputs: SitingInputs) -> StepLimit | None:
    network = inputs.study.network
    limit_percent = network.max_voltage_step_percent
    return None if limit_percent is None else StepLimit(limit_percent, Event(network.voltage_step_event))


def _day_order(inputs: SitingInputs) -> DayOrder:
    if inputs.days.is_calendar:
        return DayOrder.CALENDAR
    return DayOrder.REPEATED if inputs.calendar is None else DayOrder.SAMPLED


def _without_costs(storage: SitingStorage) -> SitingStorage:
    money_keys = [key for key in type(storage).model_fields if "cost" in key or "maintenance" in key]
    return storage.model_copy(update=dict.fromkeys(money_keys, 0.0))
