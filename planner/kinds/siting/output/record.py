"""The record of a siting run or evaluation: the chosen alternatives operated in full, their tables, and the audit."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from networks.io.saved import net_to_json
from planner.appraisal.decision import Decision
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.output import findings, interval_tables, plan_tables
from planner.kinds.siting.output.audit import audit
from planner.kinds.siting.output.detail import Detail, Details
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


def siting_record(answer: Answer, details: Details) -> Record:
    """The record, with its audit."""
    pricer, costs = details.pricer, answer.costs
    inputs, study = pricer.inputs, pricer.inputs.study
    operated = [details.of(costs.alternatives[row], future) for row in answer.shown for future in pricer.futures]
    notes, tables, sentences = list(inputs.notes), dict(answer.tables), list(answer.findings)
    if operated:
        rows = sum(each.import_mw.size for each in operated)
        in_full = answer.keeps_all_days or rows <= MOST_OPERATION_ROWS
        if not in_full:
            notes.append("operation.csv holds only each future's tightest day. `planner evaluate` gives all days.")
        tables |= _operation_tables(inputs, operated, in_full)
        sentences += findings.curtailment_findings(inputs, tables["years"])

    def network(detail: Detail, year: int, interval: int) -> Any:
        day = interval_tables.operation_table(detail, detail.day_around(interval))
        row = day.iloc[year * inputs.days.steps + interval % inputs.days.steps]
        return network_at(inputs.feeder.net, tables, study.model_dump(include={"storage", "upgrades"}), row)

    audited = audit(details, costs, operated, pricer.model.engine, network)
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


def _operation_tables(inputs: SitingInputs, operated: Sequence[Detail], in_full: bool) -> dict[str, pd.DataFrame]:
    all_days = np.arange(len(inputs.days.names) * inputs.days.steps)
    tightest_days = [detail.day_around(detail.tightest[1]) for detail in operated]
    operation = [
        interval_tables.operation_table(detail, all_days if in_full else tightest_day)
        for detail, tightest_day in zip(operated, tightest_days, strict=True)
    ]
    of_first_winner = [each for each in operated if each.alternative == operated[0].alternative]
    hardest = min(of_first_winner, key=lambda each: each.margin.min())
    year, interval = hardest.tightest
    injections_fit = in_full and inputs.feeder.power_mva.size <= _MOST_INJECTION_ROWS
    return {
        "operation": pd.concat(operation, ignore_index=True),
        "hardest_day": interval_tables.state_table(hardest, year, hardest.day_around(interval)),
        "years": plan_tables.years_table(operated),
        "units": plan_tables.units_table(inputs, [each.alternative for each in operated]),
        "generators": plan_tables.generators_table(inputs),
        "injections": interval_tables.injections_table(
            inputs, all_days if injections_fit else np.unique(tightest_days)
        ),
    }
