"""The record of a siting run or evaluation: the chosen alternatives operated in full, their tables, and the audit."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.appraisal.decision import Decision, named_winners
from planner.common.memory import return_freed_memory
from planner.common.topics import Topic, about
from planner.kinds.options import RunOptions
from planner.kinds.siting.audit.run_audit import AuditedRun, WinnerExcerpts, audit
from planner.kinds.siting.inputs.perspective import perspective_findings
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.money.service import Service
from planner.kinds.siting.money.streams import YearlyStreams, siting_cash_flows, streams_of
from planner.kinds.siting.money.trading import trading_findings
from planner.kinds.siting.needs.answer import NetworkNeeds
from planner.kinds.siting.output import findings, interval_tables, plan_tables
from planner.kinds.siting.output.control_columns import curve_tables, season_details
from planner.kinds.siting.output.detail import Detail, Details, Hardest
from planner.kinds.siting.output.forecast_tables import forecast_tables
from planner.kinds.siting.output.intervals import IntervalsFile, KeptIntervals, kept_intervals
from planner.kinds.siting.output.markets import Markets
from planner.kinds.siting.output.network_checks import WinnerChecks, network_checks, tap_warnings
from planner.kinds.siting.output.options import options_table
from planner.kinds.siting.output.outage_tables import PlanOutages, outage_answer
from planner.kinds.siting.output.proof import ProofDays
from planner.kinds.siting.output.proposal_tables import proposal_details, proposal_findings, proposal_tables
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.verify.intervals_file import FILE_NAME
from planner.results.audit import pending_audit, with_audit
from planner.results.build import completed, ranked_record
from planner.results.draft import draft_of
from planner.results.record import Record

MOST_OPERATION_ROWS = 400_000
_MOST_INJECTION_ROWS = 1_200_000


@dataclass(frozen=True)
class Answer:
    """What a run or an evaluation has found, before its alternatives are operated in full."""

    costs: Costs
    decision: Decision
    shown: Sequence[int]  # the rows of the matrix to operate in full: the winners, or the one evaluated
    findings: list[str]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    keeps_all_days: bool = False  # in operation.csv, however many rows that makes
    warnings: Sequence[str] = ()


class _Winner(NamedTuple):
    """What the tables and the audit keep of a winner in one future."""

    label: str
    hardest: Hardest
    operation: pd.DataFrame
    injections: pd.DataFrame  # of its tightest day
    hardest_day: pd.DataFrame
    years: pd.DataFrame
    excerpts: WinnerExcerpts | None
    checks: WinnerChecks


class _Operated(NamedTuple):
    """What is kept of the winners and the baseline."""

    winners: list[_Winner]
    streams: dict[str, list[YearlyStreams]]  # by label, in each future
    outages: list[PlanOutages | None]  # of each alternative in each future
    intervals_file: bytes


def siting_record(answer: Answer, details: Details, options: RunOptions) -> Record:
    """The record with its audit. The caller is handed it once before, so that a stopped audit loses no result."""
    pricer, costs = details.pricer, answer.costs
    inputs, study = pricer.inputs, pricer.inputs.study
    notes, tables, sentences = list(inputs.notes), dict(answer.tables), list(answer.findings)
    tables |= forecast_tables(inputs) | curve_tables(inputs) | proposal_tables(inputs)
    tables |= inputs.feeder.network.tables()
    attachments = inputs.feeder.network.attachments()
    winners: list[_Winner] = []
    described = answer.details | season_details(inputs) | proposal_details(inputs)
    first_shown = costs.matrix.alternatives[answer.shown[0]] if answer.shown else ""
    sentences += about(Topic.OPTIONS, proposal_findings(inputs, first_shown))
    needs, of_taps = _needs_and_tap_warnings(details, costs, options)
    need_tables, ranked = needs.tables(), ranked_record(study, costs.matrix, answer.decision)
    units = plan_tables.units_table(inputs, [costs.alternatives[row] for row in answer.shown])
    if answer.shown:
        options.on_draft(draft_of(ranked, tables | need_tables | {"units": units}))
    proof = ProofDays(needs, answer.shown[0] if answer.shown else None, first_shown)
    if answer.shown:
        rows = len(answer.shown) * len(pricer.futures) * inputs.years * len(inputs.days.names) * inputs.days.steps
        in_full = answer.keeps_all_days or rows <= MOST_OPERATION_ROWS
        if not in_full:
            notes.append("operation.csv holds only each future's tightest day. `planner evaluate` gives all days.")
        service, markets = Service(details, costs, answer.shown[0]), Markets(details, costs, answer.shown[0])
        winners, streams, outages, attachments[FILE_NAME] = _operate_again(
            answer, details, (service, markets, proof), in_full, options
        )
        served = service.answer()
        tables |= {"cash_flows": siting_cash_flows(costs.matrix, streams), **served.tables}
        described |= served.details
        of_winner = streams[winners[0].label]
        with options.progress.phase("Comparing what the batteries earn"):
            on_trading = trading_findings(details, costs, answer.shown[0], of_winner, options.workers)
        sentences = [*about(Topic.DECISION, on_trading), *about(Topic.MONEY, served.findings), *sentences]
        secured = outage_answer(inputs, outages, costs.matrix.baseline)
        sentences = [*secured.findings, *sentences]
        described |= secured.details
        tables |= secured.tables | _operation_tables(inputs, winners, units, in_full)
        earned = markets.answer()
        described |= earned.details
        sentences += about(Topic.MONEY, earned.findings)
        notes += earned.notes
        sentences += about(Topic.MONEY, findings.curtailment_findings(inputs, tables["years"]))
    tables |= need_tables | {"proof": proof.table()}
    if "candidates" in tables:  # an evaluation chooses nothing
        tables["options"] = options_table(inputs, costs, answer.decision.ranking, needs.table)
    sentences += about(Topic.NEED, needs.findings())
    checked = network_checks(details, costs, [winner.checks for winner in winners])

    described |= {
        "engine": pricer.model.engine,
        "dispatch": study.storage.dispatch,
        "solved_by_ipopt": pricer.planner.ledger.by_ipopt,
        "days": inputs.days.summary(),
        "has_need": not needs.table.empty,
    }
    record = completed(
        ranked,
        audit=pending_audit(),
        findings=about(Topic.MONEY, perspective_findings(study)) + sentences + checked.findings,
        warnings=[
            *answer.warnings,
            *of_taps,
            *checked.warnings,
            *inputs.warnings,
            *findings.unconverged_warnings(costs),
        ],
        notes=notes + checked.notes,
        details=described,
        tables=tables | checked.tables,
        attachments=attachments,
    )
    if details.calendar and details.calendar.single_years:
        details.calendar.single_years.forget_set_points()
    return_freed_memory()
    options.before_audit(record)
    run = AuditedRun(details, costs, [winner.excerpts for winner in winners if winner.excerpts])
    return with_audit(record, audit(record, run, options))


def _needs_and_tap_warnings(details: Details, costs: Costs, options: RunOptions) -> tuple[NetworkNeeds, list[str]]:
    """Both look at today's network in every year. With outages both build networks, which takes one at a time."""
    model = (details.calendar.pricer if details.calendar else details.pricer).model
    return_freed_memory()
    with ThreadPoolExecutor(1) as thread, options.progress.phase("Finding the needs"):
        of_taps = thread.submit(tap_warnings, details, costs)
        if options.workers == 1 or model.inputs.outages:
            of_taps.result()
        found = NetworkNeeds(model.inputs, details.pricer.futures, model), of_taps.result()
    return_freed_memory()
    return found


def _operate_again(
    answer: Answer,
    details: Details,
    observers: Sequence[Service | Markets | ProofDays],
    in_full: bool,
    options: RunOptions,
) -> _Operated:
    """The winners of all criteria and the baseline, in each future.

    A calendar's details are large, so each is reduced as soon as it is made.
    """
    costs, inputs = answer.costs, details.pricer.inputs
    priced_by = details.pricer_of(costs.alternatives[answer.shown[0]])
    of_all_criteria = map(costs.matrix.alternatives.index, named_winners(answer.decision))
    rows = dict.fromkeys([*answer.shown, *_baseline_rows(costs), *of_all_criteria])
    pairs = [(row, future) for row in rows for future in details.pricer.futures]

    def reduced(row: int, future: int) -> tuple[KeptIntervals, YearlyStreams, PlanOutages | None, _Winner | None]:
        priced = details.as_priced(costs.alternatives[row], future)
        for observer in observers:
            observer.take(row, priced)
        generator = np.random.default_rng([inputs.study.seed, row, future])
        winner = _winner(details, priced, in_full, generator) if row in answer.shown else None
        kept = kept_intervals(priced, generator, winner.checks.step_intervals if winner else ())
        return kept, streams_of(priced), PlanOutages.of(priced), winner

    winners, file = [], IntervalsFile(priced_by.inputs)
    streams: dict[str, list[YearlyStreams]] = {}
    outages = []
    with details.on_threads(options.workers) as map_plans, options.progress.task("Tabulating", len(pairs)) as advance:
        all_reduced = map_plans(reduced, *zip(*pairs, strict=True))
        for (row, future), (kept, own_streams, own_outages, winner) in zip(pairs, all_reduced, strict=True):
            label = costs.matrix.alternatives[row]
            file.add(label, inputs.future_names[future], kept)
            streams.setdefault(label, []).append(own_streams)
            outages.append(own_outages)
            if winner:
                winners.append(winner)
            advance(1)
    return _Operated(winners, streams, outages, file.content())


def _baseline_rows(costs: Costs) -> list[int]:
    """The baseline's row, if savings are measured against it, which takes a cost in every future."""
    matrix = costs.matrix
    rows = [row for row, label in enumerate(matrix.alternatives) if label == matrix.baseline]
    return [row for row in rows if np.isfinite(matrix.operating[row]).all()]


def _winner(details: Details, priced: Detail, in_full: bool, generator: np.random.Generator) -> _Winner:
    """With `in_full`, operation.csv has all the study's own days."""
    year, interval = priced.tightest
    tightest_day = priced.day_around(interval)
    is_on_other_days = priced.inputs is not details.pricer.inputs
    operation = []
    if in_full:
        own = details.on_study_days(priced.alternative, priced.future) if is_on_other_days else priced
        operation.append(interval_tables.operation_table(own, np.arange(own.import_mw.shape[1])))
    if is_on_other_days or not in_full:
        day = interval_tables.operation_table(priced, tightest_day)
        # Beside the typical days, which already count for the whole year, a calendar day counts for none.
        operation.append(day.assign(count=0.0) if in_full else day)
    return _Winner(
        label=priced.label,
        hardest=priced.hardest,
        operation=pd.concat(operation),
        injections=interval_tables.injections_table(priced.inputs, tightest_day),
        hardest_day=interval_tables.state_table(priced, year, tightest_day),
        years=plan_tables.years_table(priced),
        excerpts=WinnerExcerpts.of(priced, generator),
        checks=WinnerChecks.of(priced),
    )


def _operation_tables(
    inputs: SitingInputs, winners: Sequence[_Winner], units: pd.DataFrame, in_full: bool
) -> dict[str, pd.DataFrame]:
    of_first_winner = [each for each in winners if each.label == winners[0].label]
    injections = [each.injections for each in winners]
    if in_full and inputs.feeder.power_mva.size <= _MOST_INJECTION_ROWS:
        every_interval = np.arange(len(inputs.days.names) * inputs.days.steps)
        injections.insert(0, interval_tables.injections_table(inputs, every_interval))
    return {
        "operation": pd.concat([each.operation for each in winners], ignore_index=True),
        "hardest_day": min(of_first_winner, key=lambda each: each.hardest).hardest_day,
        "years": pd.concat([each.years for each in winners], ignore_index=True),
        "units": units,
        "generators": plan_tables.generators_table(inputs),
        "injections": pd.concat(injections).drop_duplicates(["day", "hour", "table", "index"], ignore_index=True),
    }
