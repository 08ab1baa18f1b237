"""The duration of a siting run, phase by phase: how much work each has, times the pace that a sample has shown."""

from typing import NamedTuple

import numpy as np

from planner.appraisal.calendar import MOST_PRICED_IN_DOUBT
from planner.common.duration import slowness
from planner.kinds.siting.audit.run_audit import LEAST_BUDGET_S, SHARE_OF_THE_RUN
from planner.kinds.siting.estimate.sample import Pace, Sampler
from planner.kinds.siting.estimate.stopwatch import Stopwatch
from planner.kinds.siting.inputs.resolved import size_warnings
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.plans.calendar import SPARE_NOMINAL_SECONDS
from planner.kinds.siting.plans.difficulty import share_of_violations
from planner.kinds.siting.plans.end_years import is_large
from planner.kinds.siting.plans.scope import Scope
from planner.kinds.siting.plans.search import usually_solved
from planner.kinds.siting.plans.timed_search import EFFORT_SECONDS, EFFORT_YEARS
from planner.kinds.siting.plans.year_costs import SECONDS_PER_CALL

# The share of each phase's work that holds the interpreter lock, and so gains nothing from further cores.
_SERIAL_SHARE = 0.15
_SERIAL_SHARE_OF_SINGLE_YEARS = 0.6

_MOST_LIKELY_SHARE_OF_VIOLATIONS = 0.5
_PLANS_TABULATED = 2.5  # the winners, which are often the same plan, and the baseline
_TIMES_TO_TABULATE = {"analytic": 3.0, "network": 1.2}  # a plan, over operating it
_ROUNDING = 1e-9
_SHARE_OF_PROMISING_STATES = 0.5  # of those with upgrades, in which a large study operates the last year too
_PLANS_CONFIRMED = 2.0  # the winner, and two plans without batteries, which take half as long
_TIMES_TO_TABULATE_KEPT_YEARS = 1.0
_LEADERS_ON_THE_CALENDAR = 4  # without the rivals that nothing speaks for
_TIMES_WITH_FINER_WEAR_TRIALS = 1.5
_TIMES_WITH_THE_PATHS = 1.5  # of a search for plans with years, over its operations
_AUDITED_OPFS = {"analytic": 20, "network": 5}

# In reference seconds:
_SECONDS_PER_PAIR = 2e-5  # to add up, rank and write an alternative in a future
_SECONDS_PER_TABULATED_PLAN = 0.02  # in one future
_SECONDS_OF_THE_REPORT = 2.0
_LEAST_SECONDS_OF_THE_AUDIT = 1.0
_AUDIT_SECONDS_PER_CELL = 1e-3  # a node or a plant in one interval of an OPF


class Phases(NamedTuple):
    """The seconds that each part of a run is expected to take, once its inputs have been read."""

    solving: float
    calendar: float
    tables: float
    audit: float
    report: float  # beyond the audit, beside which a second core draws it


def expected_phases(model: OperatingModel, scope: Scope, stopwatch: Stopwatch, workers: int) -> Phases:
    """Times a sample, which takes a few seconds unless a single operation takes longer."""
    run = _Run(model, scope, Sampler(model, scope.space, stopwatch), workers)
    solving = run.timed_search_seconds() if scope.finds_paths else run.solving_seconds()
    calendar, tables = run.calendar_seconds(), run.tables_seconds()
    audit, report = _audit_seconds(model, solving + calendar + tables), slowness() * _SECONDS_OF_THE_REPORT
    return Phases(solving, calendar, tables, audit, report if workers == 1 else max(report - audit, 0))


def seems_far_off(model: OperatingModel) -> bool:
    """Whether a warning points at a wrong unit. That leaves many problems to Ipopt, which no check should wait for."""
    inputs = model.inputs
    if size_warnings(inputs.study, inputs.feeder):
        return True
    return bool(inputs.warnings) and max(map(share_of_violations, model.conditions)) > _MOST_LIKELY_SHARE_OF_VIOLATIONS


class _Run:
    """Counts the work of a run in nominal seconds, which the sample turns into real ones."""

    def __init__(self, model: OperatingModel, scope: Scope, sampler: Sampler, workers: int) -> None:
        self._model, self._scope, self._sampler, self._workers = model, scope, sampler, workers
        self._solved = usually_solved(scope.space) if scope.searches else scope.space.count(upgrades=0)
        self._placements = sampler.placements_by_section(self._solved if scope.searches else None)
        self._on_calendar = model.on(model.inputs.calendar) if model.inputs.calendar else None
        self._estimates_years = bool(self._on_calendar and is_large(self._on_calendar) and not scope.finds_paths)
        self._may_sample = not seems_far_off(model)
        pace = sampler.pace_of_plans(self._placements) if self._may_sample and not scope.finds_paths else None
        wear_prices = len(model.wear_prices_per_mwh)
        self._pace = pace or Pace(wear_prices * self._pace_of_years(model, wear_prices), wear_prices)
        self._pace_as_priced = self._pace.seconds / self._pace.operations
        if self._on_calendar:
            self._pace_as_priced = self._pace_of_years(self._on_calendar, max(1, round(self._pace.operations)))

    def _pace_of_years(self, model: OperatingModel, wear_prices: int) -> float:
        """At so many of the lowest wear prices."""
        if not self._may_sample:
            return slowness()
        one_at_a_time = self._scope.finds_paths and model is self._model
        return self._sampler.pace_of_years(model, model.wear_prices_per_mwh[:wear_prices], one_at_a_time)

    def solving_seconds(self) -> float:
        """Every placement that is enumerated or searched, on the study's own days."""
        operated = self._placements * self._sampler.states_by_section
        nominal_seconds = operated @ self._sampler.nominal_seconds_by_section(self._model)
        pairs = self._solved * 2**self._scope.space.upgrades * len(self._model.inputs.futures)
        return self._on_workers(self._pace.seconds * nominal_seconds) + _SECONDS_PER_PAIR * slowness() * pairs

    def timed_search_seconds(self) -> float:
        """The years that the search may solve: all of them, or as many as its effort allows."""
        model, study = self._model, self._model.inputs.study
        year_seconds = max(own[0].nominal_seconds for own in model.conditions) / model.inputs.years
        years = float(self._scope.count)
        if study.alternatives.method != "enumerate":
            allowed = max(EFFORT_SECONDS / (year_seconds + SECONDS_PER_CALL), EFFORT_YEARS)
            # Where health follows the dispatch, whole plans are priced besides, until the effort is spent.
            years = allowed if model.conditions[0][0].health_follows_dispatch else min(years, allowed)
        seconds = _TIMES_WITH_THE_PATHS * years * year_seconds * self._pace.seconds / self._pace.operations
        return self._on_workers(seconds, _SERIAL_SHARE_OF_SINGLE_YEARS)

    def calendar_seconds(self) -> float:
        """The leaders on every day, in every network state and at each wear price.

        In a large study that is so in the first and the last year, and the winners follow in all years, each
        in one state.
        """
        calendar, sampler = self._on_calendar, self._sampler
        if calendar is None:
            return 0.0
        priced, confirmed_seconds = sampler.nominal_seconds_by_section(calendar), 0.0
        states = sampler.states_by_section
        if self._estimates_years:
            years = range(calendar.inputs.years)
            first, ends, every = (
                sampler.nominal_seconds_of_single_years(calendar, each) for each in ([0], [0, years[-1]], years)
            )
            priced = first * states + (ends - first) * (1 + _SHARE_OF_PROMISING_STATES * (states - 1))
            confirmed_seconds = _PLANS_CONFIRMED * (every - ends).sum()
        elif not self._scope.finds_paths:  # a settled plan is in one state at a time
            priced = priced * states
        operations = self._pace.operations
        if operations > 1 + _ROUNDING:
            operations *= _TIMES_WITH_FINER_WEAR_TRIALS
        leaders = np.minimum(self._leaders(calendar), self._placements)
        # The placement without batteries is among the leaders, and has no wear to price.
        nominal_seconds = (1 + (leaders - 1) * operations) @ priced + confirmed_seconds
        return self._on_workers(self._pace_as_priced * nominal_seconds)

    def _leaders(self, calendar: OperatingModel) -> float:
        """See `CalendarCheck.further_rivals`."""
        nominal_seconds_each = sum(len(own) * len(own[0].cases) * own[0].nominal_seconds for own in calendar.conditions)
        leaders = max(_LEADERS_ON_THE_CALENDAR, SPARE_NOMINAL_SECONDS // nominal_seconds_each)
        may_curtail = any(plant.curtailment_price is not None for plant in self._model.inputs.feeder.converters)
        if may_curtail and not self._scope.finds_paths:
            leaders = max(leaders, 1 + len(self._scope.space.buses))
        return min(leaders, MOST_PRICED_IN_DOUBT)

    def tables_seconds(self) -> float:
        """The winners and the baseline operated again, on the days that priced them. A large study has kept them."""
        model = self._on_calendar or self._model
        plans = _PLANS_TABULATED * len(model.inputs.futures)
        operating = _PLANS_TABULATED * self._pace_as_priced * self._sampler.nominal_seconds_by_section(model).sum()
        times = _TIMES_TO_TABULATE[model.inputs.study.storage.dispatch]
        tabulating = (_TIMES_TO_TABULATE_KEPT_YEARS if self._estimates_years else times) * operating
        return self._on_workers(tabulating) + _SECONDS_PER_TABULATED_PLAN * slowness() * plans

    def _on_workers(self, seconds: float, serial_share: float = _SERIAL_SHARE) -> float:
        """Amdahl's law."""
        return float(seconds * (serial_share + (1 - serial_share) / self._workers))


def _audit_seconds(model: OperatingModel, seconds_before: float) -> float:
    """By the size of the OPFs that Ipopt solves again, up to the budget."""
    study = model.inputs.study
    cells = max(len(own[0].today.section.nodes) + len(own[0].today.plants.node) for own in model.conditions)
    intervals = _AUDITED_OPFS[study.storage.dispatch] * (model.inputs.days.steps if model.schedule is None else 1)
    audit = slowness() * (_LEAST_SECONDS_OF_THE_AUDIT + _AUDIT_SECONDS_PER_CELL * cells * intervals)
    return min(audit, max(LEAST_BUDGET_S, SHARE_OF_THE_RUN * seconds_before, study.audit.budget_s or 0))
