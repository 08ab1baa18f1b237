"""How widely a size's cost varies over futures and sample points, and whether the sampling methods agree.

Throughout, `total_cost` is the life-cycle cost `[size, future, point]` at the points of one sample.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from planner.common.words import number
from planner.kinds.one_site.cases import Cases
from planner.uncertainty.designs import TITLES, Design
from planner.uncertainty.statistics import QUANTILES, describe, standard_error

_QUANTILE_NAMES = [f"p{round(100 * share):02d}" for share in QUANTILES]
_STANDARD_ERRORS_APART = 2
_MOST_SIZES_NAMED = 4


def spread_table(cases: Cases, total_cost: np.ndarray, design: Design) -> tuple[pd.DataFrame, float]:
    """The table `spread`: the distribution of each size's cost, and of its saving against `none` at the same points.

    Also gives the largest share of negative density in a distribution that was fitted to moments.
    """
    baseline_cost = total_cost[0] if cases.energy_kwh[0] == 0 else np.nan
    rows = []
    negative_density = 0.0
    for size, label in enumerate(cases.labels):
        cost = describe(total_cost[size], design, cases.probabilities)
        saving = describe(baseline_cost - total_cost[size], design, cases.probabilities)
        row: dict[str, Any] = {"alternative": label}
        row |= {name: values[size] for name, values in cases.sizes.items()}
        for name, distribution in (("cost", cost), ("saving", saving)):
            row[f"{name}_mean"] = distribution.mean
            row[f"{name}_std"] = distribution.std
            row[f"{name}_standard_error"] = distribution.standard_error
            for quantile_name, quantile in zip(_QUANTILE_NAMES, distribution.quantiles, strict=True):
                row[f"{name}_{quantile_name}"] = quantile
        row |= {"cost_skewness": cost.skewness, "cost_kurtosis": cost.kurtosis}
        rows.append(row)
        negative_density = max(negative_density, cost.negative_density, saving.negative_density)
    return pd.DataFrame(rows), negative_density


def range_sentence(cases: Cases, spread: pd.DataFrame, best: int, unit: str) -> str:
    """Between which values the winner's saving lies, or its cost if it has no saving."""
    row = spread.iloc[best]
    has_saving = cases.energy_kwh[best] > 0 and np.isfinite(row["saving_mean"])
    name = "saving" if has_saving else "cost"
    low, high = number(row[f"{name}_p05"]), number(row[f"{name}_p95"])
    # Methods without random points give moments only, and guess the shape.
    lies = "lies" if cases.samples[0].design.is_random else "lies roughly"
    return f"In nine outcomes of ten, the {name} of {row['alternative']} {lies} between {low} and {high} {unit}."


def too_close_sentences(cases: Cases, total_cost: np.ndarray, best: int) -> list[str]:
    """Names the sizes that the sample cannot tell from the winner, if there are any."""
    design = cases.samples[0].design
    excess_cost = cases.probabilities @ (total_cost - total_cost[best])  # [size, point]
    close = [
        label
        for label, excess in zip(cases.labels, excess_cost, strict=True)
        if excess @ design.weights < _STANDARD_ERRORS_APART * standard_error(excess, design)
    ]
    if not close:
        return []
    if len(close) > _MOST_SIZES_NAMED:
        close = [*close[:_MOST_SIZES_NAMED], "..."]
    return [
        f"The sample cannot tell {cases.labels[best]} from {', '.join(close)}: "
        "their costs differ by less than two standard errors. Raise uncertainty.samples to separate them."
    ]


def methods_table(cases: Cases, total_costs: Sequence[np.ndarray]) -> pd.DataFrame:
    """The table `methods`: every size by every method. `best` marks each method's least expected cost."""
    parts = []
    for sample, total_cost in zip(cases.samples, total_costs, strict=True):
        spread, _ = spread_table(cases, total_cost, sample.design)
        cost_columns = [name for name in spread if name.startswith("cost_")]
        part = spread[["alternative", *cases.sizes, *cost_columns]]
        part.insert(0, "method", sample.design.method)
        part.insert(1, "points", len(sample.weights))
        is_least = part["cost_mean"] == part["cost_mean"].min()
        is_first_least = is_least & (is_least.cumsum() == 1)
        parts.append(part.assign(best=is_first_least))
    return pd.concat(parts, ignore_index=True)


def methods_sentence(methods: pd.DataFrame, unit: str) -> str:
    """Each method's winner and its cost."""
    winners = methods[methods["best"]].set_index("method")
    verdicts = []
    for method in methods["method"].unique():
        verdict = "nothing feasible"
        if method in winners.index:
            verdict = f"{winners['alternative'][method]} at {number(winners['cost_mean'][method])}"
        verdicts.append(f"{verdict} by {TITLES[method]}")
    return f"Least expected cost, in {unit}: {'; '.join(verdicts)}."
