"""The road of every single-site study from its operating costs to its result."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from planner.appraisal.economics import present_value
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import Ownership
from planner.common.words import number, unit_of_cost
from planner.kinds.one_site.job import Job
from planner.results.build import build_result
from planner.results.record import Record
from planner.study.base import Study
from planner.uncertainty.cautions import cautions, method_sentence
from planner.uncertainty.designs import TITLES, Design
from planner.uncertainty.statistics import QUANTILES, describe, standard_error

_QUANTILE_NAMES = [f"p{round(100 * share):02d}" for share in QUANTILES]


@dataclass(frozen=True)
class Operated:
    """What an operating model found at the points of one sample."""

    cost: np.ndarray  # [size, future, point, year], undiscounted; NaN where a point cannot be served
    ownership: Ownership  # from sizes shaped [size, 1, 1]; its cash flows broadcast against `cost`
    reasons: np.ndarray | None = None  # [size, future]: text wherever a point cannot be served
    measures: Mapping[str, np.ndarray] = field(default_factory=dict)  # [size, future, point]; the ranking gets means


def sizing_result(
    study: Study,
    job: Job,
    operated: Sequence[Operated],
    *,
    discount_rate: float,
    cost_basis: str = "present cost",
    audit: Mapping[str, Any] | None = None,
    findings: Sequence[str] = (),
    warnings: Sequence[str] = (),
    notes: Sequence[str] = (),
    details: Mapping[str, Any] | None = None,
    tables: Mapping[str, pd.DataFrame] | None = None,
) -> Record:
    """The result, from one `Operated` for each of `job.samples`. The first decides.

    It adds the table `spread`, and `methods` where methods are compared.
    """
    design = job.samples[0].design
    matrix = cost_matrix(job, operated[0], design, discount_rate, cost_basis)
    decision = matrix.decide(study.seed)
    totals = [_total_cost(each, discount_rate) for each in operated]
    spread, negative_density = _spread_table(job, totals[0], design)
    own_tables, findings, warnings, notes = {"spread": spread}, list(findings), list(warnings), list(notes)
    best = decision.best["expected_cost"]
    unit = unit_of_cost(study.currency, cost_basis)
    if best and job.baseline and len(job.labels) > 2 and best == job.labels[-1]:
        warnings.append(f"The best size, {best}, is the largest tried. Add larger ones to alternatives.sizes_kwh.")
    if study.uncertainty:
        notes += [method_sentence(design), *cautions(study.uncertainty, design, negative_density)]
        notes += [note for sample in job.samples for note in sample.notes]
        if best:
            findings += _certainty(job, totals[0], spread, job.labels.index(best), unit)
    if len(operated) > 1:
        own_tables["methods"] = _methods_table(job, totals)
        findings.append(_comparison(own_tables["methods"], unit))
    return build_result(
        study,
        matrix,
        decision,
        audit=audit,
        findings=findings,
        warnings=warnings,
        notes=notes,
        details=details,
        tables=own_tables | dict(tables or {}),
    )


def cost_matrix(job: Job, operated: Operated, design: Design, discount_rate: float, cost_basis: str) -> CostMatrix:
    """The weighted mean over the points of each future. One point that cannot be served makes the pair infeasible."""
    shape, weights, owned = operated.cost.shape, design.weights, operated.ownership

    def mean(flow: np.ndarray) -> np.ndarray:
        return weights @ np.broadcast_to(flow, shape)

    served = np.isfinite(operated.cost).all(axis=(2, 3))
    reasons = "a point cannot be served" if operated.reasons is None else operated.reasons
    measures = {
        name: np.where(served.all(axis=1), np.broadcast_to(values, shape[:3]) @ weights @ job.probabilities, np.nan)
        for name, values in operated.measures.items()
    }
    return CostMatrix(
        job.labels,
        [future.name for future in job.futures],
        job.probabilities,
        np.where(served[..., None], mean(np.nan_to_num(operated.cost, posinf=0, neginf=0)), np.nan),
        owned.mapped(np.broadcast_to(owned.initial, shape[:3])[..., 0], mean),
        discount_rate,
        np.where(served, "", reasons).astype(object),
        job.sizes | measures,
        baseline=job.baseline,
        cost_basis=cost_basis,
    )


def _total_cost(operated: Operated, discount_rate: float) -> np.ndarray:
    """`[size, future, point]`."""
    flows = (operated.cost, operated.ownership.priced, operated.ownership.fixed)
    first, second, third = (present_value(flow, discount_rate) for flow in flows)
    return first + second + third


def _spread_table(job: Job, total: np.ndarray, design: Design) -> tuple[pd.DataFrame, float]:
    """Each size's total cost over all futures and points, and its saving against `none` at the same points."""
    baseline = total[0] if job.energy_kwh[0] == 0 else np.nan
    rows, negative_density = [], 0.0
    for size, (label, own) in enumerate(zip(job.labels, total, strict=True)):
        row: dict[str, Any] = {"alternative": label} | {name: values[size] for name, values in job.sizes.items()}
        cost, saving = (describe(values, design, job.probabilities) for values in (own, baseline - own))
        for name, found in (("cost", cost), ("saving", saving)):
            moments = {"mean": found.mean, "std": found.std, "standard_error": found.standard_error}
            quantiles = dict(zip(_QUANTILE_NAMES, found.quantiles, strict=True))
            row |= {f"{name}_{key}": value for key, value in (moments | quantiles).items()}
        rows.append(row | {"cost_skewness": cost.skewness, "cost_kurtosis": cost.kurtosis})
        negative_density = max(negative_density, cost.negative_density, saving.negative_density)
    return pd.DataFrame(rows), negative_density


def _certainty(job: Job, total: np.ndarray, spread: pd.DataFrame, best: int, unit: str) -> list[str]:
    """How wide the winner's outcomes are, and which sizes the sample cannot tell from it."""
    row = spread.iloc[best]
    name = "saving" if job.energy_kwh[best] and np.isfinite(row["saving_mean"]) else "cost"
    low, high = (number(row[f"{name}_{key}"]) for key in ("p05", "p95"))
    design, excess = job.samples[0].design, job.probabilities @ (total - total[best])
    lies = "lies" if design.is_random else "lies roughly"  # the other methods give moments, and guess the shape
    found = [f"In nine outcomes of ten, the {name} of {row['alternative']} {lies} between {low} and {high} {unit}."]
    close = [
        label
        for label, values in zip(job.labels, excess, strict=True)
        if values @ design.weights < 2 * standard_error(values, design)
    ]
    if close:
        found.append(
            f"The sample cannot tell {row['alternative']} from {', '.join(close[:4])}{', ...' * (len(close) > 4)}: "
            "their costs differ by less than two standard errors. Raise uncertainty.samples to separate them."
        )
    return found


def _methods_table(job: Job, totals: Sequence[np.ndarray]) -> pd.DataFrame:
    """Every size by every method; `best` marks each method's least expected cost."""
    parts = []
    for sample, total in zip(job.samples, totals, strict=True):
        part = _spread_table(job, total, sample.design)[0]
        part = part[["alternative", *job.sizes, *(name for name in part if name.startswith("cost_"))]]
        least = part["cost_mean"] == part["cost_mean"].min()
        part.insert(0, "method", sample.design.method)
        part.insert(1, "points", len(sample.weights))
        parts.append(part.assign(best=least & (least.cumsum() == 1)))
    return pd.concat(parts, ignore_index=True)


def _comparison(methods: pd.DataFrame, unit: str) -> str:
    winners = methods[methods["best"]].set_index("method")
    verdicts = [
        f"{winners['alternative'][method]} at {number(winners['cost_mean'][method])} by {TITLES[method]}"
        if method in winners.index
        else f"nothing feasible by {TITLES[method]}"
        for method in methods["method"].unique()
    ]
    return f"Least expected cost, in {unit}: {'; '.join(verdicts)}."
