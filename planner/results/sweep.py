"""Sweeps: the same study again for each value of one input."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from planner.common.errors import InputError
from planner.results.audit import PASSED_IN_PART
from planner.results.record import Record
from planner.study.base import Study


class SweepPoint(NamedTuple):
    """The study with one input at one value."""

    input: str
    value: Any
    study: Study


def swept_studies(study: Study) -> list[SweepPoint]:
    """Every point of every sweep. All are validated before any is run."""
    only_once: dict[str, Any] = {"sweeps": []}
    if study.uncertainty:
        only_once["uncertainty.compare"] = []
    points = []
    for sweep in study.sweeps:
        for value in sweep.values:
            try:
                points.append(SweepPoint(sweep.input, value, study.replace(only_once | {sweep.input: value})))
            except InputError as error:
                raise InputError(f"{error} (In the sweep of {sweep.input}.)") from None
    return points


def count_of_runs(study: Study) -> int:
    """The study's own run, and one for each point of a sweep."""
    return 1 + sum(len(sweep.values) for sweep in study.sweeps)


def with_sweep(record: Record, swept: Iterable[tuple[SweepPoint, Record]]) -> Record:
    """The record with each point's winner in the table `sweep`. It takes on the points' warnings and worst audit."""
    rows = []
    warnings, audit = list(record.summary["warnings"]), record.summary["audit"]
    for point, found in swept:
        rows.append({"input": point.input, "value": str(point.value)} | _winner_row(found))
        prefix = f"With {point.input} = {point.value}: "
        warnings += [prefix + each for each in found.summary["warnings"] if each not in record.summary["warnings"]]
        if _severity(found.summary["audit"]) > _severity(audit):
            audit = found.summary["audit"] | {"text": prefix + found.summary["audit"]["text"]}
    summary = record.summary | {"warnings": warnings, "audit": audit}
    return replace(record, summary=summary, tables=record.tables | {"sweep": pd.DataFrame(rows)})


def _winner_row(record: Record) -> dict[str, Any]:
    """The first row of the ranking, without its shares of the random probabilities."""
    first = record.ranking.iloc[0]
    if not first["feasible"]:
        return {"alternative": "", "feasible": False}
    return {str(column): value for column, value in first.items() if "share" not in str(column)}


def _severity(audit: dict[str, Any] | None) -> tuple[bool, bool, bool]:
    """A disagreement is worse than an audit that is inconclusive, and that is worse than one that passed in part."""
    if not audit:
        return False, False, False
    return bool(audit["disagreements"]), not audit["passed"], audit["verdict"] == PASSED_IN_PART
