"""What the page needs to rank the alternatives again for other probabilities."""

import base64
from typing import Any

import numpy as np

from planner.appraisal.decision import undominated
from planner.report.answer import cost_unit
from planner.report.criteria import feasible_costs
from planner.results.record import Record

# Together these keep the page's data under about 2 MB.
MOST_COSTS = 120_000
_MOST_LABEL_CHARACTERS = 250_000


def slider_data(result: Record) -> dict[str, Any] | None:
    """The regrets of as many alternatives as fit, first those that can win. None where there is nothing to weigh."""
    chances = result.summary["probabilities"]
    if len(chances) == 1 or result.summary["feasible"] < 2:
        return None
    costs = feasible_costs(result)
    least = costs.min().to_numpy()
    regret = costs.to_numpy() - least
    can_win = np.isin(np.arange(len(costs)), undominated(costs.to_numpy()))
    ranking = result.ranking.set_index("alternative").loc[costs.index]
    wins = (ranking["expected_cost_share"] + ranking["minimax_regret_share"]).to_numpy()
    is_named = costs.index.isin([*result.best.values(), result.summary["baseline"]])
    order = np.lexsort((ranking["expected_cost"], -wins, ~can_win, ~is_named))[: MOST_COSTS // len(chances)]
    kept = np.sort(order[np.cumsum(costs.index[order].str.len() + 4) <= _MOST_LABEL_CHARACTERS])
    labels = list(costs.index[kept])
    coverage = _coverage(len(kept), len(costs), can_win[kept].sum() == can_win.sum())
    return {
        "futures": list(chances),
        "probabilities": list(chances.values()),
        "alternatives": labels,
        "canWin": np.flatnonzero(can_win[kept]).tolist(),
        "baseline": labels.index(result.summary["baseline"]) if result.summary["baseline"] in labels else None,
        "leastCosts": least.tolist(),
        "regrets": base64.b64encode(regret[kept].astype("<f8").tobytes()).decode(),
        "caption": f"Costs in {cost_unit(result)}. {coverage}",
    }


def _coverage(kept: int, feasible: int, has_all_that_can_win: bool) -> str:
    if kept == feasible:
        return f"All {feasible:,} feasible alternatives are ranked."
    text = f"The page holds {kept:,} of the {feasible:,} feasible alternatives"
    if has_all_that_can_win:
        return f"{text}, among them all that can win."
    return f"{text}, so another may win: confirm with planner decide costs.csv --probabilities."
