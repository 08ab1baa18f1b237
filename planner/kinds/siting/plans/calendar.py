"""The calendar check: leaders are operated on every day of the data, and the days that fail them join the study."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from planner.appraisal.calendar import MOST_PRICED_IN_DOUBT, with_calendar_costs
from planner.kinds.siting.inputs.network_states import subsets
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.single_years import SingleYears
from planner.kinds.siting.plans.alternatives import Alternative, Plan, Units
from planner.kinds.siting.plans.costs import Costs, Pricer
from planner.kinds.siting.plans.end_years import EndYears, is_large
from planner.kinds.siting.plans.large_study import ConfirmingPlanner, EstimatingPlanner
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.section_plans import Failure

# Days on each side of a violation. A stretch grows until the plan fails on it even when it starts at its best level.
_REACHES_DAYS = (0, 1, 3, 7, 15)
SPARE_NOMINAL_SECONDS = 30  # of one core, by a fixed rule of thumb, for rivals that nothing speaks for

Priced = Units | tuple[Plan, ...]  # batteries with every set of upgrades, or a plan for each future


def _priced_as(alternative: Alternative) -> Priced:
    return alternative.plans or alternative.units


class CalendarCheck:
    """Prices batteries on the calendar, and keeps which it has priced.

    With `may_estimate`, a large study's years between the first and the last are estimated until `confirm` operates
    them. Whoever allows that must confirm the plans that it recommends.
    """

    def __init__(self, typical: Pricer, may_estimate: bool = False) -> None:
        inputs, ledger = typical.inputs, typical.planner.ledger
        assert inputs.calendar is not None
        model = typical.model.on(inputs.calendar)
        self.typical = typical
        self.estimates_years = may_estimate and is_large(model)
        self.single_years: SingleYears | None = None
        self.left_out: set[int] = set()  # the upgrades that some batteries were given in the first year only
        self._in_every_year = planner = SectionPlanner(model, ledger)
        if self.estimates_years:
            ends = EndYears(ledger, typical.model, model)
            planner = EstimatingPlanner(model, ledger, ends)
            self._in_every_year = ConfirmingPlanner(model, ledger, ends)
            self.single_years, self.left_out = ends.years, planner.left_out
        self.pricer = Pricer(planner, typical.futures, typical.wires)
        self.confirmed: set[Alternative] = set()
        self.priced: list[Priced] = []
        self.days_added: list[str] = []

    def has_priced(self, alternative: Alternative) -> bool:
        """Whether the alternative's cost is that of the calendar."""
        return _priced_as(alternative) in self.priced

    def count_as_priced(self, alternative: Alternative) -> None:
        """Have `corrected` price this alternative on the calendar, without adding any days to the study."""
        if not self.has_priced(alternative):
            self.priced.append(_priced_as(alternative))

    def price(self, alternatives: Sequence[Alternative]) -> None:
        """Price these alternatives, and add the days on which they fail.

        Unless their plans are settled, their batteries are priced with every set of upgrades: one that typical days
        never call for may be needed, or may pay, on the calendar.
        """
        new = {_priced_as(each): each for each in alternatives if not self.has_priced(each)}
        if not new:
            return
        upgrade_sets = subsets(range(len(self.typical.inputs.reinforcements) if self.typical.wires is None else 0))
        wanted = [each for each in new.values() if each.plans]
        wanted += [Alternative(each.units, own) for each in new.values() if not each.plans for own in upgrade_sets]
        on_calendar = self._on_calendar(wanted)
        self.priced += new
        for priced in new:
            if failure := self._missed_failure(priced, on_calendar):
                self._add_days_around(*failure)

    def confirm(self, alternatives: Sequence[Alternative]) -> bool:
        """Operate priced alternatives in every year. Gives whether that was new for any of them."""
        new = [each for each in alternatives if each not in self.confirmed]
        pricer = self.pricer
        parts = [
            (pricer.conditions(section, future), part)
            for alternative in new
            for future in pricer.futures
            for section, part in enumerate(pricer.parts(alternative, future))
        ]
        description = f"Operating the winners on all {len(pricer.inputs.days.names)} days of every year"
        pricer.planner.take_over(self._in_every_year, list(dict.fromkeys(parts)), description)
        self.confirmed.update(new)
        return bool(new)

    @property
    def seconds_per_plan(self) -> float:
        """The nominal time to operate one plan in each future."""
        return len(self.pricer.futures) * sum(each[0].nominal_seconds for each in self.pricer.model.conditions)

    def corrected(self, typical: Costs) -> Costs:
        """These costs with the calendar's where they are known, and all others corrected by the error seen there."""
        rows = [row for row, each in enumerate(typical.alternatives) if self.has_priced(each)]
        if not rows:
            return typical
        calendar = self._on_calendar([typical.alternatives[row] for row in rows])
        built_year = typical.built_year.copy()
        built_year[rows] = calendar.built_year
        replaced = set(rows)
        failures = {pair: failure for pair, failure in typical.failures.items() if pair[0] not in replaced}
        failures |= {(rows[row], column): failure for (row, column), failure in calendar.failures.items()}
        matrix = with_calendar_costs(typical.matrix, calendar.matrix, typical.matrix.columns["power_mw"])
        return replace(typical, matrix=matrix, failures=failures, built_year=built_year)

    def doubtful_discard(self, costs: Costs) -> Alternative | None:
        """The alternative to give a second chance: the one that fails by least, if only on days that never happened.

        A season's mean or a rescaled day can break a limit that no real day breaks. Such discards are tried on the
        calendar, the mildest first, until one of them fails there too.
        """
        inputs = self.typical.inputs
        real_days = {*inputs.days.details.get("extreme_days", ()), *self.pricer.inputs.days.names}
        worst_excess: dict[int, float] = {}
        for (row, _), (conditions, _, violation) in costs.failures.items():
            day = conditions.day_names[violation.interval // inputs.days.steps]
            excess = np.inf if day in real_days else violation.excess or np.inf
            worst_excess[row] = max(worst_excess.get(row, 0), excess)
        for row in sorted(worst_excess, key=worst_excess.__getitem__):
            alternative = costs.alternatives[row]
            if np.isinf(worst_excess[row]):
                return None
            if alternative.units not in self.priced:
                return alternative
            if self._on_calendar([alternative]).failures:
                return None
        return None

    def further_rivals(self, costs: Costs) -> list[Alternative]:
        """Feasible alternatives to price although no error seen so far speaks for them, until a dozen are priced.

        Typical days can hide what a battery is worth at one bus only, such as curtailment that it would spare. So the
        best alternative at each untried bus comes first. Where plants may be curtailed these are always priced.
        Otherwise, and for all the rest, the calendar must be quick to operate.
        """
        expected = costs.matrix.total_cost() @ costs.matrix.probabilities
        by_cost = np.argsort(expected, kind="stable")[: np.isfinite(expected).sum()]
        rivals = {costs.alternatives[row].units: None for row in by_cost}
        tried_buses = {bus for units in rivals if units in self.priced for bus, _ in units}
        at_new_buses = []
        for units in rivals:
            if not tried_buses.issuperset(bus for bus, _ in units):
                at_new_buses.append(units)
                tried_buses.update(bus for bus, _ in units)
        others = [units for units in rivals if units not in self.priced and units not in at_new_buses]

        model = self.pricer.model
        seconds_each = len(self.pricer.futures) * sum(
            by_future[0].nominal_seconds * len(by_future[0].cases) for by_future in model.conditions
        )
        affordable = int(SPARE_NOMINAL_SECONDS / seconds_each) - len(self.priced)
        if model.inputs.feeder.may_curtail:
            affordable = max(affordable, len(at_new_buses))
        room = max(0, min(affordable, MOST_PRICED_IN_DOUBT - len(self.priced)))
        return [Alternative(units) for units in (at_new_buses + others)[:room]]

    def _on_calendar(self, alternatives: Sequence[Alternative]) -> Costs:
        return self.pricer.costs(
            alternatives, f"Operating the leaders on all {len(self.pricer.inputs.days.names)} days"
        )

    def _missed_failure(self, priced: Priced, on_calendar: Costs) -> tuple[Failure, int] | None:
        """The worst failure of these batteries on the calendar that the study's days do not show, with its future."""
        on_typical = self.typical.costs(on_calendar.alternatives, "Solving the leaders")
        # With upgrades or years to choose, a failure's year is the first that fails.
        names_first_year = bool(self.typical.inputs.reinforcements or on_calendar.alternatives[0].plans)
        missed = []
        for (row, column), failure in on_calendar.failures.items():
            known = on_typical.failures.get((row, column))
            is_missed = known is None or (names_first_year and known.violation.year > failure.violation.year)
            if _priced_as(on_calendar.alternatives[row]) == priced and is_missed and failure.violation.proven:
                missed.append((failure, self.typical.futures[column]))
        return max(missed, key=lambda pair: pair[0].violation.excess, default=None)

    def _add_days_around(self, failure: Failure, future: int) -> None:
        """Add the shortest stretch of days around the violation on which the same assets fail, if there is one."""
        calendar = self.pricer.inputs.days
        day = failure.violation.interval // calendar.steps
        for reach in (each for each in _REACHES_DAYS if 2 * each < len(calendar.names)):
            days = np.arange(day - reach, day + reach + 1) % len(calendar.names)
            stretch = self.pricer.model.on_stretch(days)
            if self._fails_on(stretch, failure, future):
                first, last = calendar.names[days[0]], calendar.names[days[-1]]
                name = f"{first} to {last}" if reach else first
                if name not in self.days_added:
                    self.days_added.append(name)
                    self.typical.planner.add_stretch(stretch)
                return

    def _fails_on(self, stretch: OperatingModel, failure: Failure, future: int) -> bool:
        ledger = self.pricer.planner.ledger
        conditions = stretch.conditions[failure.conditions.section][future]
        ledger.operate({conditions: [failure.assets]}, "Finding the hardest days")
        return bool(np.isnan(ledger.known(conditions)[failure.assets].cost[failure.violation.year]))
