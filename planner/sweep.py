"""Sweeps: the same study again for each value of one input."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from planner.errors import InputError
from planner.results.result import Result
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


def sweep_table(results: Iterable[tuple[str, Any, Result]]) -> tuple[pd.DataFrame, list[str]]:
    """The ranking's row of the least expected cost at each point, and the points' warnings."""
    rows, warnings = [], []
    for name, value, result in results:
        first = result.ranking.iloc[0]
        winner = first.drop([column for column in first.index if "share" in column]).to_dict()
        rows.append(
            {"input": name, "value": str(value)}
            | (winner if first["feasible"] else {"alternative": "", "feasible": False})
        )
        warnings += [f"With {name} = {value}: {warning}" for warning in result.summary["warnings"]]
    return pd.DataFrame(rows), warnings
