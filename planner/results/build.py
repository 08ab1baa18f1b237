"""From a cost matrix and a decision to the record of a run. Every kind of study ends here."""

from collections.abc import Mapping, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import pandas as pd

from planner.appraisal.decision import STABILITY_DRAWS, Decision, risk_summary
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.sensitivity import sensitivity
from planner.common.topics import topic_of
from planner.results.record import RESULT_FORMAT_VERSION, Record
from planner.study.base import Study, as_json
from planner.study.cautions import study_warnings

_PACKAGES = ("storage-planner", "pandapower", "numpy", "scipy", "pandas", "numba", "pyomo", "highspy", "cyipopt-wheels")


def build_result(study: Study, matrix: CostMatrix, decision: Decision, **more: Any) -> Record:
    """The result of a run or an evaluation. `more` are the keywords of `completed`."""
    return completed(ranked_record(study, matrix, decision), **more)


def ranked_record(study: Study, matrix: CostMatrix, decision: Decision) -> Record:
    """The part of a result that follows from the matrix and the decision alone."""
    economics, repriced = sensitivity(matrix)
    columns = pd.DataFrame({"alternative": matrix.alternatives, **matrix.columns, **economics})
    columns["priced_on"] = matrix.priced_on_by_alternative()
    ranking = decision.ranking.merge(columns, on="alternative", how="left")
    summary = {
        "format_version": RESULT_FORMAT_VERSION,
        "kind": study.kind,
        "name": study.name,
        "currency": study.currency,
        "cost_basis": matrix.cost_basis,
        "alternatives": len(ranking),
        "feasible": int(ranking["feasible"].sum()),
        "best": decision.best,
        "baseline": matrix.baseline,
        "probabilities": decision.probabilities,
        "stability": {"draws": STABILITY_DRAWS, "disagreement_share": decision.disagreement_share},
        "risk": risk_summary(decision),
        "audit": None,
        "findings": [],
        "finding_topics": [],
        "warnings": study_warnings(study),
        "notes": study._notes,
        "details": {},
        "study": study,
        "versions": _versions(),
        "seed": study.seed,
    }
    return Record(matrix.costs_table(), ranking, as_json(summary), dict(repriced))


def completed(
    ranked: Record,
    *,
    audit: Mapping[str, Any] | None = None,
    findings: Sequence[str] = (),
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
    attachments: Mapping[str, str | bytes] | None = None,
) -> Record:
    """A `ranked_record` with all that its kind of study adds.

    `audit` has the shape of `planner.results.audit`. `findings` are sentences that join the answer, each under the
    topic that `planner.common.topics.about` gave it. `warnings` are reasons to distrust the answer, and `notes` say
    what was inferred or not modelled.
    """
    added = {
        "audit": audit,
        "findings": [str(finding) for finding in findings],
        "finding_topics": [topic_of(finding).value for finding in findings],
        "warnings": [*ranked.summary["warnings"], *warnings],
        "notes": list(dict.fromkeys([*ranked.summary["notes"], *notes])),
        "details": details or {},
    }
    summary, tables = ranked.summary | as_json(added), {**ranked.tables, **(tables or {})}
    return Record(ranked.costs, ranked.ranking, summary, tables, dict(attachments or {}))


def _versions() -> dict[str, str]:
    found = {}
    for package in _PACKAGES:
        try:
            found[package] = version(package)
        except PackageNotFoundError:
            continue
    return found
