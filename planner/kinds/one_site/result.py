"""From the cash flows of a study at one site to its result: the ranking, the spread and the sentences on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from planner.appraisal.cash_flows import cash_flows_table
from planner.appraisal.decision import named_winners
from planner.common.topics import Topic, about
from planner.common.words import unit_of_cost
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.pricing import SizeCosts
from planner.kinds.one_site.spread import (
    methods_sentence,
    methods_table,
    range_sentence,
    spread_table,
    too_close_sentences,
)
from planner.kinds.options import RunOptions
from planner.results.build import build_result
from planner.results.record import Record
from planner.study.base import Study
from planner.uncertainty.cautions import cautions, method_sentence

AS_WRITTEN = "The table operation is for the inputs as written; the costs are means over the points."


@dataclass(frozen=True)
class KindOutput:
    """What one kind of study adds to the result that all kinds at one site share."""

    audit: Mapping[str, Any] | None = None
    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    details: Mapping[str, Any] | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)


def sizing_result(study: Study, cases: Cases, costs: SizeCosts, output: KindOutput) -> Record:
    """Rank the alternatives. The result gets the tables `spread` and `cash_flows`, and `methods` if it compares any."""
    design, matrix = cases.samples[0].design, costs.matrix
    decision = matrix.decide(study.seed)
    best = decision.best["expected_cost"]
    unit = unit_of_cost(study.currency, matrix.cost_basis)
    spread, negative_density = spread_table(cases, costs.total_cost, design)

    tables = {"spread": spread, "cash_flows": _cash_flows(cases, costs, named_winners(decision))}
    findings = [*output.findings, *costs.findings]
    notes = [*output.notes, *costs.notes]
    if study.uncertainty:
        notes.append(method_sentence(design))
        notes += cautions(study.uncertainty, design, negative_density)
        notes += [note for sample in cases.samples for note in sample.notes]
    if study.uncertainty and best:
        winner = cases.labels.index(best)
        findings += about(Topic.DECISION, [range_sentence(cases, spread, winner, unit)])
        findings += about(Topic.DECISION, too_close_sentences(cases, costs.total_cost, winner))
    if len(cases.samples) > 1:
        total_costs = [flows.total_cost(matrix.discount_rate) for flows in costs.flows_by_method]
        tables["methods"] = methods_table(cases, total_costs)
        findings += about(Topic.PROOF, [methods_sentence(tables["methods"], unit)])
    return build_result(
        study,
        matrix,
        decision,
        audit=output.audit,
        findings=findings,
        warnings=[*output.warnings, *costs.warnings, *_largest_size_warnings(cases, best)],
        notes=notes,
        details={**(output.details or {}), **costs.details},
        tables=tables | dict(output.tables),
    )


def option_notes(study: Study, options: RunOptions) -> list[str]:
    """A note if the run was given options that only siting has."""
    if options.engine == RunOptions.engine and options.client is None:
        return []
    return [f"A {study.kind} study has one engine, and runs on this computer."]


def _cash_flows(cases: Cases, costs: SizeCosts, winners: Sequence[str]) -> pd.DataFrame:
    """Of the winners, and of the baseline where it is feasible throughout."""
    matrix, weights = costs.matrix, cases.samples[0].design.weights
    is_feasible = matrix.is_feasible()
    sizes = [cases.labels.index(label) for label in (*winners, matrix.baseline) if label in cases.labels]
    streams = {cases.labels[size]: costs.operating_streams(size, weights) for size in sizes if is_feasible[size]}
    return cash_flows_table(matrix, streams)


def _largest_size_warnings(cases: Cases, best: str | None) -> list[str]:
    compares_sizes = cases.baseline is not None and len(cases.labels) > 2
    if not compares_sizes or best != cases.labels[-1]:
        return []
    return [f"The best size, {best}, is the largest tried. Add larger ones to alternatives.sizes_kwh."]
