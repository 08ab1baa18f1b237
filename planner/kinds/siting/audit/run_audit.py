"""The audit of a run: what it samples, in which order, and how long it may take."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, zip_longest
from typing import Any, NamedTuple

import numpy as np

from planner.common.words import counted
from planner.kinds.options import RunOptions
from planner.kinds.siting.audit.discards import DiscardedPlan
from planner.kinds.siting.audit.excerpts import Excerpt
from planner.kinds.siting.audit.second_opinion import Discard, Optimum, SecondOpinion
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.voltage_step import battery_node_of
from planner.kinds.siting.output.detail import Detail, Details
from planner.kinds.siting.output.plan_tables import generators_table
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.plans.section_plans import Failure
from planner.kinds.siting.verify.outages import outage_tasks
from planner.kinds.siting.verify.reading import SitingResult
from planner.kinds.siting.verify.three_phase import replayer_of
from planner.kinds.siting.verify.tolerances import TOLERANCES
from planner.kinds.siting.verify.verifier import check_without_power_flows, sample_replays, verifier_clauses
from planner.kinds.siting.verify.voltage_steps import voltage_step_tasks
from planner.kinds.siting.verify.workers import Task, run_tasks
from planner.results.audit import Checklist, sentence_of
from planner.results.ranking_checks import check_ranking
from planner.results.record import Record
from solvers.opf.problem.limits import UNHELD_ENERGY

LEAST_BUDGET_S = 10.0
SHARE_OF_THE_RUN = 0.25
_TIMES_TO_BE_WHOLE = 2  # that share, if the whole sample is then expected to fit
_SHARE_FOR_ENDING = 0.1  # of the budget, as neither the building of a model nor the end of a process can be cut short
_LEAST_SHARE_FOR_THE_SAMPLE = 0.2  # of the budget, even where the arithmetic of very many futures has used it up
_SHARE_FOR_A_DAY = 0.5  # of the budget; of a day that would take more, one interval is solved again first


class _Sample(NamedTuple):
    """How many problems the other engine gets."""

    tightest: int  # of each winner
    at_random: int
    discards: int


_SAMPLES = {"analytic": _Sample(3, 12, 6), "network": _Sample(1, 3, 2)}


class WinnerExcerpts(NamedTuple):
    """What the second opinion needs of a winner in one future. It is cut out while the whole detail is at hand."""

    label: str
    future: str
    margin: float
    tightest: Excerpt
    at_random: Excerpt

    @classmethod
    def of(cls, detail: Detail, generator: np.random.Generator) -> "WinnerExcerpts | None":
        """None if no year can be operated. Those that cannot are audited as discards."""
        feasible_years = np.flatnonzero(np.all([each.set_points.feasible for each in detail.sections], axis=(0, 2)))
        if not len(feasible_years):
            return None
        margin = detail.margin[feasible_years]
        position, interval = divmod(int(margin.argmin()), margin.shape[1])
        year = int(feasible_years[position])
        section = int(np.argmin([each.extremes.margin[year, interval] for each in detail.sections]))
        tightest = Excerpt.of(detail, section, year, interval)

        with_batteries = [number for number, each in enumerate(detail.sections) if each.assets.placement]
        section = int(generator.choice(with_batteries or len(detail.sections)))
        year, interval = int(generator.choice(feasible_years)), int(generator.integers(margin.shape[1]))
        return cls(
            detail.label, detail.future_name, float(margin.min()), tightest, Excerpt.of(detail, section, year, interval)
        )


@dataclass(frozen=True)
class AuditedRun:
    """What the second opinion draws on. The verifier gets none of it."""

    details: Details
    costs: Costs
    winners: Sequence[WinnerExcerpts]


def audit(record: Record, run: AuditedRun, options: RunOptions) -> dict[str, Any]:
    """The summary's `audit`. The arithmetic is checked in full, and then as much of the sample as there is time for."""
    inputs = run.details.pricer.inputs
    seconds_so_far = time.monotonic() - options.started
    budget_s = max(LEAST_BUDGET_S, SHARE_OF_THE_RUN * seconds_so_far, inputs.study.audit.budget_s or 0)
    started = time.time()
    deadline = started + budget_s * (1 - _SHARE_FOR_ENDING)

    if "generators" not in record.tables:  # nothing is feasible, but a discard is replayed
        record = replace(record, tables=record.tables | {"generators": generators_table(inputs)})
    checks, result = Checklist(TOLERANCES), SitingResult(record, inputs.feeder.net if inputs.is_balanced else None)
    checks.counts.update(intervals_balanced=0, replayed=0)
    check_ranking(record, checks)
    check_without_power_flows(result, checks)
    deadline = max(deadline, time.time() + budget_s * _LEAST_SHARE_FOR_THE_SAMPLE)
    replayer = replayer_of(result)
    panel = SecondOpinion(options.engine, checks, replayer, deadline)
    questions = _Questions(run, panel, budget_s).in_order()
    replays = [*sample_replays(replayer, checks), *voltage_step_tasks(replayer, checks, only_largest=True)]
    replays += outage_tasks(replayer, checks, only_first=True)
    tasks = [*replays, *questions]
    seconds_to_be_whole = _TIMES_TO_BE_WHOLE * SHARE_OF_THE_RUN * seconds_so_far * (1 - _SHARE_FOR_ENDING)
    if sum(task.seconds for task in tasks) <= seconds_to_be_whole:
        panel.deadline = deadline = max(deadline, started + seconds_to_be_whole)
    run_tasks(tasks, options.workers, options.progress, "Auditing", deadline)

    if replayer.out_of_time:
        checks.leave_out(f"{counted(replayer.out_of_time, 'sampled interval')} in {replayer.program}, for lack of time")
    clauses = [*verifier_clauses(checks, replayer.program), *panel.conclude()]
    # Sums that add up show little, if no one has looked at the network.
    checks.is_inconclusive |= not checks.counts["replayed"] and not checks.counts["solved_again"]
    return checks.record(sentence_of(clauses or ["only the ranking was checked against the costs"]))


class _Questions:
    """Draws the problems for the second opinion."""

    def __init__(self, run: AuditedRun, panel: SecondOpinion, budget_s: float) -> None:
        self.run = run
        self.panel = panel
        self.budget_s = budget_s
        self.pricer = run.details.pricer
        self.inputs = self.pricer.inputs
        self.sample = _SAMPLES[self.inputs.study.storage.dispatch]
        self.generator = np.random.default_rng(self.inputs.study.seed)
        self._asked: set[tuple[Any, ...]] = set()

    def in_order(self) -> list[Task]:
        """The kinds of question take turns, so that a short budget reaches some of each."""
        kinds = (self._tightest(), self._discards(), self._at_random())
        return [task for task in chain.from_iterable(zip_longest(*kinds)) if task]

    def _tightest(self) -> Iterator[Task]:
        for label in dict.fromkeys(each.label for each in self.run.winners):
            own = sorted((each for each in self.run.winners if each.label == label), key=lambda each: each.margin)
            for winner in own[: self.sample.tightest]:
                yield from self._of_winner(winner, winner.tightest)

    def _at_random(self) -> Iterator[Task]:
        """A third are the winners'. Under Ipopt all are, since tracing another plan would take as long as the run."""
        winners, count = self.run.winners, self.sample.at_random
        of_winners = count // 3 if self.panel.engine == "ipopt" else count
        for alternative, future in self._other_plans(count - of_winners):
            yield from self._of_any_plan(alternative, future)
        for position in self.generator.permutation(len(winners))[:of_winners]:
            yield from self._of_winner(winners[position], winners[position].at_random)

    def _other_plans(self, count: int) -> list[tuple[Alternative, int]]:
        """Feasible alternatives with a future. First comes the best battery that lost: it may lose by our fault."""
        costs, winners = self.run.costs, {each.label for each in self.run.winners}
        total_cost = costs.matrix.total_cost()
        feasible = np.argwhere(np.isfinite(total_cost))
        if not count or not len(feasible):
            return []
        pairs = self.generator.choice(feasible, size=count)
        expected_cost = total_cost @ costs.matrix.probabilities
        for row in np.argsort(expected_cost)[: np.isfinite(expected_cost).sum()]:
            if costs.alternatives[row].has_storage and costs.matrix.alternatives[row] not in winners:
                pairs[0, 0] = row
                break
        return [(costs.alternatives[row], self.pricer.futures[column]) for row, column in pairs]

    def _of_winner(self, winner: WinnerExcerpts, excerpt: Excerpt) -> Iterator[Task]:
        conditions = excerpt.conditions
        if not self._is_new(conditions, excerpt.assets, excerpt.year, excerpt.intervals[0]):
            return
        place = _place(winner.label, winner.future, conditions, excerpt.year, excerpt.interval)
        seconds = self.panel.seconds(conditions, len(excerpt.intervals))
        if conditions.schedule is None and seconds > _SHARE_FOR_A_DAY * self.budget_s:
            yield Optimum(self.panel, place, lambda: excerpt, self.panel.seconds(conditions, 1), single_interval=True)
        yield Optimum(self.panel, place, lambda: excerpt, seconds)

    def _of_any_plan(self, alternative: Alternative, future: int) -> Iterator[Task]:
        inputs = self.inputs
        with_batteries = [inputs.network.section_of(bus) for bus, _ in alternative.units_in(future)]
        section = int(self.generator.choice(with_batteries or len(inputs.network.sections)))
        year = int(self.generator.integers(inputs.years))
        interval = int(self.generator.integers(len(inputs.days.names) * inputs.days.steps))
        conditions = self.pricer.conditions(section, future)
        assets = self.run.details.pricer_of(alternative).plans(alternative, future)[section].assets
        steps = inputs.days.steps if conditions.schedule is None else 1
        if self._is_new(conditions, assets, year, interval - interval % steps):
            label = alternative.label(inputs.upgrade_names)
            place = _place(label, inputs.future_names[future], conditions, year, interval)
            tracing_seconds = sum(each[future].nominal_seconds for each in self.pricer.model.conditions)
            excerpt = partial(self._traced_excerpt, alternative, future, (section, year, interval))
            yield Optimum(self.panel, place, excerpt, tracing_seconds + self.panel.seconds(conditions, steps))

    def _traced_excerpt(self, alternative: Alternative, future: int, where: tuple[int, int, int]) -> Excerpt:
        """Operate a plan again in full. On the way, its cost in the ranking is compared with that of its intervals."""
        detail = self.run.details.on_study_days(alternative, future)
        if self.run.details.pricer_of(alternative) is self.pricer:
            prices = detail.prices
            turnover = np.abs(detail.import_mw * prices.energy).dot(prices.hours) @ prices.energy_factor
            cost, priced_cost = np.sum([(each.cost, each.priced_cost) for each in detail.sections], axis=0)
            difference = np.abs(cost - priced_cost).sum() / max(turnover, np.abs(cost).sum(), 1e-9)
            place = f"the operating_cost of {detail.label} in future {detail.future_name}"
            self.panel.checks.compare("reported_cost_relative", difference, place)
        return Excerpt.of(detail, *where)

    def _discards(self) -> Iterator[Task]:
        """The first has an upgrade in service, if any has.

        pandapower replays that one. It does so too where nothing is feasible, as there is no winner to replay.
        """
        costs = self.run.costs
        proven = sorted(pair for pair, failure in costs.failures.items() if _is_infeasible_opf(failure))
        shuffled = [proven[position] for position in self.generator.permutation(len(proven))]
        upgraded = next((pair for pair in shuffled if _has_upgrades(costs.failures[pair])), None)
        pairs = [upgraded, *shuffled] if upgraded else shuffled
        for number, (row, column) in enumerate(pairs[: self.sample.discards]):
            failure = costs.failures[row, column]
            conditions, assets, violation = failure
            if not self._is_new(conditions, assets, violation.year, violation.interval):
                continue
            plan = None
            if violation.limit == UNHELD_ENERGY:  # no OPF of the outage shows this
                continue
            if number == 0 and violation.outage is None and (upgraded or not self.run.winners):
                plan = DiscardedPlan(
                    self._inputs_of(failure), costs.alternatives[row], self.pricer.futures[column], failure
                )
            label, future = costs.matrix.alternatives[row], costs.matrix.futures[column]
            place = _place(label, future, conditions, violation.year, violation.interval)
            yield Discard(self.panel, place, failure, self.pricer.planner.ledger, plan)

    def _inputs_of(self, failure: Failure) -> SitingInputs:
        calendar = self.run.details.calendar
        is_on_study_days = failure.conditions.day_names == self.inputs.days.names
        return self.inputs if is_on_study_days or calendar is None else calendar.pricer.inputs

    def _is_new(self, *problem: Any) -> bool:
        """Plans share sections, so a small study would be asked the same again and again."""
        is_new = problem not in self._asked
        self._asked.add(problem)
        return is_new


def _is_infeasible_opf(failure: Failure) -> bool:
    """A voltage step is no limit of the OPF, so the other engine has nothing to say of it."""
    return failure.violation.proven and battery_node_of(failure.violation.limit) is None


def _has_upgrades(failure: Failure) -> bool:
    return bool(failure.assets.in_service(failure.violation.year))


def _place(label: str, future: str, conditions: Conditions, year: int, interval: int) -> str:
    return f"{label} in future {future}, {conditions.moment(year, interval)}"
