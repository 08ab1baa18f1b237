"""The record of a siting run or evaluation: the chosen alternatives operated in full, their tables, and the audit."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from networks.io.saved import net_to_json
from planner.appraisal.decision import Decision
from planner.kinds.options import RunOptions
from planner.kinds.siting.output import findings, interval_tables, plan_tables
from planner.kinds.siting.output.audit import audit
from planner.kinds.siting.output.detail import Detail, Details
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.verify.replay import network_at
from planner.results.build import build_result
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


class _Operated(NamedTuple):
    """What the result keeps of one alternative in one future."""

    least_margin: float
    operation: pd.DataFrame
    injections: pd.DataFrame  # of its tightest day
    hardest_day: pd.DataFrame
    years: pd.DataFrame


def siting_record(answer: Answer, details: Details, options: RunOptions) -> Record:
    """The record, with its audit."""
    pricer, costs = details.pricer, answer.costs
    inputs, study = pricer.inputs, pricer.inputs.study
    notes, tables, sentences = list(inputs.notes), dict(answer.tables), list(answer.findings)
    pairs = [(costs.alternatives[row], future) for row in answer.shown for future in pricer.futures]
    if pairs:
        rows = len(pairs) * inputs.years * len(inputs.days.names) * inputs.days.steps
        in_full = answer.keeps_all_days or rows <= MOST_OPERATION_ROWS
        if not in_full:
            notes.append("operation.csv holds only each future's tightest day. `planner evaluate` gives all days.")
        tables |= _operation_tables(details, pairs, in_full, options)
        sentences += findings.curtailment_findings(inputs, tables["years"])

    def network(detail: Detail, year: int, interval: int) -> Any:
        day = interval_tables.operation_table(detail, detail.day_around(interval))
        row = day.iloc[year * inputs.days.steps + interval % inputs.days.steps]
        own = tables | {"injections": interval_tables.injections_table(detail.inputs, detail.day_around(interval))}
        return network_at(inputs.feeder.net, own, study.model_dump(include={"storage", "upgrades"}), row)

    audited = audit(details, costs, [details.on_study_days(*pair) for pair in pairs], pricer.model.engine, network)
    warnings = [f"The audit disagrees: {each}. Do not rely on this result." for each in audited["disagreements"]]
    described = {
        "engine": pricer.model.engine,
        "dispatch": study.storage.dispatch,
        "solved_by_ipopt": pricer.planner.ledger.by_ipopt,
        "days": inputs.days.summary(),
    }
    return build_result(
        study,
        costs.matrix,
        answer.decision,
        audit=audited,
        findings=sentences,
        warnings=warnings + inputs.warnings + findings.unconverged_warnings(costs),
        notes=notes,
        details=answer.details | described,
        tables=tables,
        attachments={"network.json": net_to_json(inputs.feeder.net)},
    )


def _operation_tables(
    details: Details, pairs: Sequence[tuple[Alternative, int]], in_full: bool, options: RunOptions
) -> dict[str, pd.DataFrame]:
    """The tables of these alternatives and futures. With `in_full`, operation.csv has all the study's own days."""
    inputs, operated = details.pricer.inputs, []
    with ThreadPoolExecutor(options.workers) as threads, options.progress.task("Tabulating", len(pairs)) as advance:
        for each in threads.map(lambda pair: _operate(details, pair[0], pair[1], in_full), pairs):
            operated.append(each)
            advance(1)
    of_first_winner = [each for each, pair in zip(operated, pairs, strict=True) if pair[0] == pairs[0][0]]
    injections = [each.injections for each in operated]
    if in_full and inputs.feeder.power_mva.size <= _MOST_INJECTION_ROWS:
        every_interval = np.arange(len(inputs.days.names) * inputs.days.steps)
        injections.insert(0, interval_tables.injections_table(inputs, every_interval))
    return {
        "operation": pd.concat([each.operation for each in operated], ignore_index=True),
        "hardest_day": min(of_first_winner, key=lambda each: each.least_margin).hardest_day,
        "years": pd.concat([each.years for each in operated], ignore_index=True),
        "units": plan_tables.units_table(inputs, [alternative for alternative, _ in pairs]),
        "generators": plan_tables.generators_table(inputs),
        "injections": pd.concat(injections).drop_duplicates(["day", "hour", "table", "index"], ignore_index=True),
    }


def _operate(details: Details, alternative: Alternative, future: int, in_full: bool) -> _Operated:
    priced = details.as_priced(alternative, future)
    year, interval = priced.tightest
    tightest_day = priced.day_around(interval)
    is_on_other_days = priced.inputs is not details.pricer.inputs
    operation = []
    if in_full:
        own = details.on_study_days(alternative, future) if is_on_other_days else priced
        operation.append(interval_tables.operation_table(own, np.arange(own.import_mw.shape[1])))
    if is_on_other_days or not in_full:
        day = interval_tables.operation_table(priced, tightest_day)
        # Beside the typical days, which already count for the whole year, a calendar day counts for none.
        operation.append(day.assign(count=0.0) if in_full else day)
    return _Operated(
        least_margin=float(priced.margin.min()),
        operation=pd.concat(operation),
        injections=interval_tables.injections_table(priced.inputs, tightest_day),
        hardest_day=interval_tables.state_table(priced, year, tightest_day),
        years=plan_tables.years_table(priced),
    )
