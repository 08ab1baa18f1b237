"""From the cash flows of a study at one site to its result: the ranking, the spread and the sentences on them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from planner.common.words import unit_of_cost
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import CashFlows, cost_matrix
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


def sizing_result(
    study: Study,
    cases: Cases,
    flows: Sequence[CashFlows],
    output: KindOutput,
    *,
    discount_rate: float,
    cost_basis: str = "present cost",
) -> Record:
    """Rank the alternatives. `flows` has an entry for each of `cases.samples`, and the first decides.

    The result gets the table `spread`, and `methods` where the study compares methods.
    """
    design = cases.samples[0].design
    matrix = cost_matrix(cases, flows[0], design, discount_rate, cost_basis)
    decision = matrix.decide(study.seed)
    best = decision.best["expected_cost"]
    unit = unit_of_cost(study.currency, cost_basis)
    total_costs = [each.total_cost(discount_rate) for each in flows]
    spread, negative_density = spread_table(cases, total_costs[0], design)

    tables = {"spread": spread}
    findings = list(output.findings)
    notes = list(output.notes)
    if study.uncertainty:
        notes.append(method_sentence(design))
        notes += cautions(study.uncertainty, design, negative_density)
        notes += [note for sample in cases.samples for note in sample.notes]
    if study.uncertainty and best:
        winner = cases.labels.index(best)
        findings.append(range_sentence(cases, spread, winner, unit))
        findings += too_close_sentences(cases, total_costs[0], winner)
    if len(flows) > 1:
        tables["methods"] = methods_table(cases, total_costs)
        findings.append(methods_sentence(tables["methods"], unit))
    return build_result(
        study,
        matrix,
        decision,
        audit=output.audit,
        findings=findings,
        warnings=[*output.warnings, *_largest_size_warnings(cases, best)],
        notes=notes,
        details=output.details,
        tables=tables | dict(output.tables),
    )


def option_notes(study: Study, options: RunOptions) -> list[str]:
    """A note if the run was given options that only siting has."""
    if options.engine == RunOptions.engine and options.client is None:
        return []
    return [f"A {study.kind} study has one engine, and runs on this computer."]


def _largest_size_warnings(cases: Cases, best: str | None) -> list[str]:
    compares_sizes = cases.baseline is not None and len(cases.labels) > 2
    if not compares_sizes or best != cases.labels[-1]:
        return []
    return [f"The best size, {best}, is the largest tried. Add larger ones to alternatives.sizes_kwh."]
