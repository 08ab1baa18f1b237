"""Payback, break-even and sensitivity. They re-price the expected yearly cash flows; nothing is operated again."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from planner.appraisal.economics import discount_factors, present_value
from planner.appraisal.matrix import CostMatrix
from planner.common.units import DAYS_A_YEAR

PRICE_SCALES = (0.25, 0.5, 0.75, 0.9, 1.0, 1.1, 1.25, 1.5, 2.0)
DISCOUNT_RATES = (0.0, 0.02, 0.04, 0.06, 0.08, 0.1)
_PERIODS_PER_YEAR = {"cost a year": 1, "cost a day": DAYS_A_YEAR}


@dataclass(frozen=True)
class _Flows:
    """Expected cash flows, `[alternative, year]`; `operating` is NaN where an alternative is discarded."""

    operating: np.ndarray
    priced: np.ndarray
    fixed: np.ndarray
    initial: np.ndarray  # [alternative]
    baseline: int | None  # its row, if it is feasible


def sensitivity(matrix: CostMatrix) -> tuple[dict[str, np.ndarray], dict[str, pd.DataFrame]]:
    """More columns for the ranking, in the matrix's order, and the table `sensitivity` where there is a choice."""
    flows = _expected_flows(matrix)
    columns = {
        "initial_investment": flows.initial,
        "payback_years": _payback_years(matrix, flows),
        "break_even_battery_price_scale": _break_even(matrix, flows),
    }
    has_choice = np.isfinite(flows.operating).all(axis=1).sum() > 1
    return columns, {"sensitivity": _winners_table(matrix, flows)} if has_choice else {}


def _expected_flows(matrix: CostMatrix) -> _Flows:
    shape, owned, chances = matrix.operating.shape, matrix.ownership, matrix.probabilities
    operating, priced, fixed = (
        np.einsum("afy,f->ay", np.broadcast_to(flow, shape), chances)
        for flow in (matrix.operating, owned.priced, owned.fixed)
    )
    feasible = np.isfinite(operating + priced + fixed).all(axis=1)
    operating[~feasible] = np.nan
    rows = [row for row, label in enumerate(matrix.alternatives) if label == matrix.baseline and feasible[row]]
    initial = np.broadcast_to(owned.initial, shape[:2]) @ chances
    return _Flows(operating, priced, fixed, initial, rows[0] if rows else None)


def _payback_years(matrix: CostMatrix, flows: _Flows) -> np.ndarray:
    """When the discounted saving against the baseline has covered the extra investment for good; NaN if never.

    A study of one day or year has no horizon to discount over: its payback is investment over operating saving.
    """
    payback = np.full(len(flows.initial), np.nan)
    if flows.baseline is None:
        return payback
    total = flows.operating + flows.priced + flows.fixed
    extra = flows.initial - flows.initial[flows.baseline]
    gained = np.cumsum((total[flows.baseline] - total) * discount_factors(matrix.discount_rate, total.shape[1]), axis=1)
    pays = gained[:, -1] > 0
    if periods := _PERIODS_PER_YEAR.get(matrix.cost_basis):
        yearly = periods * (flows.operating[flows.baseline] - flows.operating).sum(axis=1)
        return np.divide(np.maximum(extra, 0), yearly, out=payback, where=pays & (yearly > 0))
    balance = np.column_stack([-extra, gained])[pays]  # at the start, then at the end of each year
    last_in_debt = ((balance < 0) * np.arange(balance.shape[1])).max(axis=1)
    before, after = (balance[np.arange(len(balance)), last_in_debt + step] for step in (0, 1))
    payback[pays] = last_in_debt + np.divide(before, before - after, out=np.zeros(len(before)), where=before < 0)
    return payback


def _break_even(matrix: CostMatrix, flows: _Flows) -> np.ndarray:
    """The factor on the battery price at which an alternative costs as much as the baseline."""
    scale = np.full(len(flows.initial), np.nan)
    if flows.baseline is None:
        return scale
    rest = present_value(flows.operating + flows.fixed, matrix.discount_rate)
    priced = present_value(flows.priced - flows.priced[flows.baseline], matrix.discount_rate)
    return np.divide(rest[flows.baseline] - rest, priced, out=scale, where=priced > 0)


def _winners_table(matrix: CostMatrix, flows: _Flows) -> pd.DataFrame:
    """The least expected cost at each battery price and discount rate."""
    has_horizon = flows.operating.shape[1] > 1
    rows = []
    for rate in sorted({matrix.discount_rate, *(DISCOUNT_RATES if has_horizon else ())}):
        rest, priced = present_value(flows.operating + flows.fixed, rate), present_value(flows.priced, rate)
        for scale in PRICE_SCALES:
            cost = rest + scale * priced
            best = int(np.nanargmin(cost))
            saving = np.nan if flows.baseline is None else cost[flows.baseline] - cost[best]
            rows.append((scale, float(rate), matrix.alternatives[best], cost[best], saving))
    return pd.DataFrame(
        rows, columns=["battery_price_scale", "discount_rate", "alternative", "expected_cost", "saving"]
    )
