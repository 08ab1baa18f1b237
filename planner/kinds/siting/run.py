"""A siting study from end to end. docs/architecture.md follows one number along this path."""

from dataclasses import replace

import pandas as pd

from planner.appraisal.calendar import calendar_details, calendar_findings
from planner.common.topics import Topic, about
from planner.kinds.commands import Commands
from planner.kinds.options import RunOptions
from planner.kinds.siting.check import check
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.money import owner
from planner.kinds.siting.money.compared import cheapest_without_storage
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.pool import open_pool
from planner.kinds.siting.operation.store import open_store
from planner.kinds.siting.output import findings, plan_tables
from planner.kinds.siting.output.bus_values import bus_values_table
from planner.kinds.siting.output.detail import Details
from planner.kinds.siting.output.record import Answer, siting_record
from planner.kinds.siting.output.timed_answer import with_orders, with_timing
from planner.kinds.siting.plans.calendar import CalendarCheck
from planner.kinds.siting.plans.costs import Costs, Pricer
from planner.kinds.siting.plans.from_label import alternative_of, settled
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.ranking import Ranked, rank_alternatives
from planner.kinds.siting.plans.scope import Scope, scope_of
from planner.kinds.siting.prepare import prepared_model
from planner.kinds.siting.proposals.missing import missing_element_warnings
from planner.kinds.siting.study import SitingStudy
from planner.results.record import Record
from planner.study.base import select_future


def run(study: SitingStudy, options: RunOptions) -> Record:
    """Solve, rank and audit the study's alternatives."""
    model = prepared_model(study, options)
    is_for_owner = study.perspective == "battery_owner"
    scope = scope_of(model, has_given_wires=is_for_owner)
    with open_store(options.work_folder) as store, open_pool(options) as pool:
        ledger = Ledger(pool, store, options.progress)
        pricer = Pricer(SectionPlanner(model, ledger), wires=owner.given_wires(model, ledger))
        calendar = CalendarCheck(pricer, may_estimate=not scope.finds_paths) if model.inputs.calendar else None
        with options.progress.phase("Ranking the alternatives"):
            ranked = rank_alternatives(pricer, scope, calendar)
        details = Details(pricer, calendar)
        with options.progress.phase("Explaining the choice"):
            answer = _answer(details, scope, ranked)
    return siting_record(_with_calendar(answer, ranked.typical, pricer, calendar), details, options)


def evaluate(study: SitingStudy, label: str, future: str | None, options: RunOptions) -> Record:
    """Operate one alternative, on any buses, in every interval."""
    model = prepared_model(study, options, names_first_year=True)
    inputs = model.inputs
    alternative = alternative_of(inputs, label)
    owner.require_no_upgrades(alternative, label, study.perspective)
    futures = select_future(study, inputs.future_names, future)
    with open_pool(options) as pool:
        ledger = Ledger(pool, None, options.progress)
        pricer = Pricer(SectionPlanner(model, ledger), futures, owner.given_wires(model, ledger))
        calendar = CalendarCheck(pricer) if inputs.calendar else None
        alternative = settled(pricer, alternative, calendar)
        costs = typical = pricer.costs([alternative], f"Operating {label}")
        if calendar:
            calendar.count_as_priced(alternative)
            costs = calendar.corrected(typical)
    costs = replace(costs, matrix=replace(costs.matrix, baseline=None))
    has_upgrades = alternative.all_upgrades or pricer.wires
    tables = {"upgrades": plan_tables.upgrades_table(inputs, costs, [0], None)} if has_upgrades else {}
    sentences = findings.dispatch_hint(inputs) if costs.failures and alternative.has_storage else []
    answer = Answer(costs, costs.matrix.decide(study.seed), [0], sentences, tables, keeps_all_days=True)
    details = Details(pricer, calendar)
    return siting_record(_with_calendar(with_orders(answer, details), typical, pricer, calendar), details, options)


def _with_calendar(answer: Answer, typical: Costs, pricer: Pricer, calendar: CalendarCheck | None) -> Answer:
    """The answer with what was checked on the calendar, if anything."""
    matrix, inputs = answer.costs.matrix, pricer.inputs
    if calendar:
        checked = calendar_details(calendar.pricer.inputs.days, typical.matrix, matrix, calendar.days_added)
        if calendar.estimates_years:
            pairs = zip(matrix.alternatives, answer.costs.alternatives, strict=True)
            checked["operated_in_every_year"] = [label for label, each in pairs if each in calendar.confirmed]
            if inputs.reinforcements and pricer.wires is None:
                checked["upgrades_tried_in_first_year"] = [
                    inputs.upgrade_names[each] for each in sorted(calendar.left_out)
                ]
    elif inputs.days.is_calendar:
        checked = calendar_details(inputs.days, None, matrix)
    else:
        return answer
    sentences = calendar_findings(checked, matrix, inputs.study.currency)
    return replace(answer, findings=sentences + answer.findings, details=answer.details | {"calendar": checked})


def _answer(details: Details, scope: Scope, ranked: Ranked) -> Answer:
    """What a run says beside its ranking."""
    inputs, costs, winners = details.pricer.inputs, ranked.costs, ranked.winners
    tables = {"discards": plan_tables.discards_table(inputs, costs), "candidates": scope.candidates}
    tables["bus_values"] = bus_values_table(details.pricer, ranked, scope.candidates)
    sentences: list[str] = []
    if inputs.study.perspective == "battery_owner":
        owners_tables, sentences = owner.owners_answer(details, scope.space, ranked)
        tables |= owners_tables
        sentences = about(Topic.PLACE, sentences)
    elif inputs.reinforcements and winners:
        tables["upgrades"], sentences = _wires_against_storage(inputs, scope, ranked)
    sentences += findings.forcing_findings(inputs, ranked)
    if ranked.proof is None:
        sentences += findings.scope_findings(inputs, scope, ranked)
    if winners:
        sentences += findings.edge_findings(scope.space, costs.alternatives[winners[0]])
    sentences += findings.discard_findings(inputs, costs, tables["discards"])
    described = {
        "method": "search" if scope.searches else "enumerate",
        "proven": ranked.solved == scope.count and ranked.is_priced_alike,
        "possible_alternatives": scope.count,
    }
    has_wires = inputs.reinforcements or inputs.study.wires
    lacks_a_rival = has_wires and cheapest_without_storage(costs) is None
    warnings = missing_element_warnings(inputs) if lacks_a_rival else []
    answer = Answer(costs, ranked.decision, winners, sentences, tables, described, warnings=warnings)
    return with_timing(answer, details, scope, ranked)


def _wires_against_storage(inputs: SitingInputs, scope: Scope, ranked: Ranked) -> tuple[pd.DataFrame, list[str]]:
    """The table `upgrades`, for the winners and the best plan of each sort, and the sentences on it."""
    costs, ranking = ranked.costs, ranked.decision.ranking
    labels = costs.matrix.alternatives
    rows = list(dict.fromkeys([*ranked.winners, *ranked.best_of_sort.values(), *ranked.named_winners]))
    has_baseline = ranking.query("feasible")["alternative"].eq(costs.matrix.baseline).any()
    baseline = labels.index(costs.matrix.baseline) if has_baseline else None
    table = plan_tables.upgrades_table(inputs, costs, rows, baseline)
    return table, findings.wires_findings(inputs, scope, ranked, table)


COMMANDS = Commands(run, evaluate, check)
