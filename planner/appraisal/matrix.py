"""What every operating model hands on: yearly cash flows of each alternative in each future."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from planner.appraisal.decision import Decision, rank
from planner.appraisal.economics import present_value
from planner.appraisal.streams import Ownership
from planner.study.base import CVAR_TAIL_SHARE

CALENDAR, TYPICAL_DAYS = "calendar", "typical days"  # the values of the column `priced_on`


@dataclass(frozen=True)
class CostMatrix:
    """Undiscounted cash flows. The arrays of `ownership` broadcast against `operating`."""

    alternatives: Sequence[str]
    futures: Sequence[str]
    probabilities: np.ndarray
    operating: np.ndarray  # [alternative, future, year]; NaN in any year marks the pair as infeasible
    ownership: Ownership  # `initial` is [alternative, 1] or [alternative, future]
    discount_rate: float
    reasons: np.ndarray | None = None  # [alternative, future]: text, empty where feasible
    columns: dict[str, np.ndarray] = field(default_factory=dict)  # more columns for the ranking, such as sizes
    baseline: str | None = "none"  # savings are measured against this alternative
    cost_basis: str = "present cost"  # or "cost a year", "cost a day"
    priced_on: str | np.ndarray = TYPICAL_DAYS  # one for all, or [alternative]
    cvar_tail_share: float = CVAR_TAIL_SHARE

    def investment_cost(self, battery_price_scale: float = 1.0, discount_rate: float | None = None) -> np.ndarray:
        """The present cost of ownership, `[alternative, future]`."""
        rate = self.discount_rate if discount_rate is None else discount_rate
        priced, fixed = present_value(self.ownership.priced, rate), present_value(self.ownership.fixed, rate)
        return np.broadcast_to(battery_price_scale * priced + fixed, self.operating.shape[:2])

    def total_cost(self, battery_price_scale: float = 1.0, discount_rate: float | None = None) -> np.ndarray:
        """The life-cycle cost, `[alternative, future]`; NaN where infeasible."""
        rate = self.discount_rate if discount_rate is None else discount_rate
        return self.investment_cost(battery_price_scale, rate) + present_value(self.operating, rate)

    def is_feasible(self) -> np.ndarray:
        """Whether each alternative keeps the limits in every future and year, `[alternative]`."""
        return np.asarray(np.isfinite(self.operating).all(axis=(1, 2)))

    def priced_on_by_alternative(self) -> np.ndarray:
        """`CALENDAR` or `TYPICAL_DAYS`, `[alternative]`."""
        return np.broadcast_to(np.array(self.priced_on, dtype=object), len(self.alternatives))

    def decide(self, seed: int) -> Decision:
        """The ranking by all criteria."""
        costs = self.total_cost()
        return rank(
            self.alternatives, self.futures, costs, self.probabilities, seed, self.baseline, self.cvar_tail_share
        )

    def costs_table(self) -> pd.DataFrame:
        """The content of costs.csv."""
        operating = present_value(self.operating, self.discount_rate).ravel()
        investment = self.investment_cost().ravel()
        return pd.DataFrame(
            {
                "alternative": np.repeat(np.array(self.alternatives, dtype=object), len(self.futures)),
                "future": np.tile(np.array(self.futures, dtype=object), len(self.alternatives)),
                "feasible": np.isfinite(operating),
                "investment_cost": investment,
                "operating_cost": operating,
                "total_cost": investment + operating,
                "reason": "" if self.reasons is None else self.reasons.ravel(),
                "priced_on": np.repeat(self.priced_on_by_alternative(), len(self.futures)),
            }
        )
