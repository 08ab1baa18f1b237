"""Sweeps: the same study again for each value of one input."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from planner.common.errors import InputError
from planner.results.record import Record
from planner.study.base import Study


def swept_studies(study: Study) -> list[tuple[str, Any, Study]]:
    """The input, the value and the study of every point of every sweep, all validated before any is run."""
    variants = []
    once: dict[str, Any] = {"sweeps": []} | ({"uncertainty.compare": []} if study.uncertainty else {})
    for sweep in study.sweeps:
        for value in sweep.values:
            try:
                variants.append((sweep.input, value, study.replace(once | {sweep.input: value})))
            except InputError as error:
                raise InputError(f"{error} (In the sweep of {sweep.input}.)") from None
    return variants


def with_sweep(result: Record, points: Iterable[tuple[str, Any, Record]]) -> Record:
    """The result with each point's winner in the table `sweep`. A point's warnings and failed audit become its own."""
    rows, warnings, audit = [], list(result.summary["warnings"]), result.summary["audit"]
    for name, value, point in points:
        first = point.ranking.iloc[0]
        winner = first.drop([column for column in first.index if "share" in column]).to_dict()
        found = winner if first["feasible"] else {"alternative": "", "feasible": False}
        rows.append({"input": name, "value": str(value)} | found)
        new = [warning for warning in point.summary["warnings"] if warning not in result.summary["warnings"]]
        warnings += [f"With {name} = {value}: {warning}" for warning in new]
        if (own := point.summary["audit"]) and not own["passed"] and (not audit or audit["passed"]):
            audit = own | {"text": f"With {name} = {value}: {own['text']}"}
    summary = result.summary | {"warnings": warnings, "audit": audit}
    return replace(result, summary=summary, tables=result.tables | {"sweep": pd.DataFrame(rows)})
