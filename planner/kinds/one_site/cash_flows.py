"""The yearly cash flows of every case, and their means over the sample points."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from planner.appraisal.economics import present_value
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import Ownership
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.study_sizes import SizingStudy
from planner.uncertainty.designs import Design


@dataclass(frozen=True)
class CashFlows:
    """What each size costs to run and to own, in each future and at each point of one sample. Undiscounted."""

    operating: np.ndarray  # [size, future, point, year]; NaN where a point cannot be served
    ownership: Ownership  # from sizes shaped [size, 1, 1]; its streams broadcast against `operating`
    reasons: np.ndarray | None = None  # [size, future]: text wherever a point cannot be served
    measures: Mapping[str, np.ndarray] = field(default_factory=dict)  # [size, future, point]; the ranking gets means

    def total_cost(self, discount_rate: float) -> np.ndarray:
        """The life-cycle cost, `[size, future, point]`; NaN where the point cannot be served."""
        return (
            present_value(self.operating, discount_rate)
            + present_value(self.ownership.priced, discount_rate)
            + present_value(self.ownership.fixed, discount_rate)
        )


def cost_matrix(cases: Cases, flows: CashFlows, design: Design, discount_rate: float, cost_basis: str) -> CostMatrix:
    """The cash flows of each size in each future, as the weighted mean over the points of `design`.

    A size is infeasible in a future if it cannot serve one of the points. Each of `flows.measures` becomes a column
    of the ranking: its mean over points and futures, for the sizes that are feasible in all of them.
    """
    shape = flows.operating.shape
    point_shape = shape[:3]

    def mean_over_points(yearly: np.ndarray) -> np.ndarray:
        return design.weights @ np.broadcast_to(yearly, shape)

    is_feasible = np.isfinite(flows.operating).all(axis=(2, 3))
    operating = mean_over_points(np.nan_to_num(flows.operating, posinf=0, neginf=0))
    investment = np.broadcast_to(flows.ownership.initial, point_shape)[..., 0]
    reasons = "a point cannot be served" if flows.reasons is None else flows.reasons
    columns = dict(cases.sizes)
    for name, values in flows.measures.items():
        mean = np.broadcast_to(values, point_shape) @ design.weights @ cases.probabilities
        columns[name] = np.where(is_feasible.all(axis=1), mean, np.nan)
    return CostMatrix(
        alternatives=cases.labels,
        futures=[future.name for future in cases.futures],
        probabilities=cases.probabilities,
        operating=np.where(is_feasible[..., None], operating, np.nan),
        ownership=flows.ownership.mapped(investment, mean_over_points),
        discount_rate=discount_rate,
        reasons=np.where(is_feasible, "", reasons).astype(object),
        columns=columns,
        baseline=cases.baseline,
        cost_basis=cost_basis,
    )


def shown_size(study: SizingStudy, cases: Cases, flows: CashFlows) -> int:
    """The size whose operation a result shows: the feasible one of least expected cost, or else the largest."""
    matrix = cost_matrix(cases, flows, cases.samples[0].design, study.horizon.discount_rate, "")
    expected_cost = matrix.total_cost() @ cases.probabilities
    if np.isfinite(expected_cost).any():
        return int(np.nanargmin(expected_cost))
    return len(expected_cost) - 1


def full_cycles(drawn_kwh: np.ndarray, usable_kwh: np.ndarray) -> np.ndarray:
    """Energy drawn from store, in units of the usable energy when new. It is 0 without a battery."""
    return drawn_kwh / np.where(usable_kwh > 0, usable_kwh, np.inf)
