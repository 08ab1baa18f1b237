"""From a cost matrix to the winners of three criteria (equations 27 to 31 of the siting method)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

CRITERIA = ("expected_cost", "minimax_regret", "stability")
STABILITY_DRAWS = 200_000
_CELLS_PER_CHUNK = 250_000


@dataclass(frozen=True)
class Decision:
    """The ranking of alternatives, and each criterion's winner (None if nothing is feasible)."""

    ranking: pd.DataFrame
    best: dict[str, str | None]
    probabilities: dict[str, float]
    disagreement_share: float  # of the draws, those on which expected cost and regret choose differently

    def __repr__(self) -> str:
        return f"<Decision among {len(self.ranking)} alternatives: {self.best}>"

    def _repr_html_(self) -> str:
        return pd.Series(self.best, name="best").to_frame().to_html() + self.ranking.head(10).to_html()


def undominated(costs: np.ndarray) -> np.ndarray:
    """Rising row numbers of the alternatives that can win: no other is at least as cheap in every future."""
    remaining = np.argsort(costs.sum(axis=1), kind="stable")
    kept = []
    while remaining.size:
        kept.append(remaining[0])
        remaining = remaining[(costs[remaining] < costs[remaining[0]]).any(axis=1)]
    return np.sort(np.array(kept, dtype=int))


def winners(regret: np.ndarray, probabilities: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rows of least expected cost and of least largest weighted regret, for each row of probabilities."""
    by_cost, by_regret = [], []
    for chunk in np.array_split(probabilities, 1 + len(probabilities) * len(regret) // _CELLS_PER_CHUNK):
        by_cost.append((chunk @ regret.T).argmin(axis=1))
        largest = np.zeros((len(chunk), len(regret)))
        for future in range(regret.shape[1]):
            np.maximum(largest, np.outer(chunk[:, future], regret[:, future]), out=largest)
        by_regret.append(largest.argmin(axis=1))
    return np.concatenate(by_cost), np.concatenate(by_regret)


def rank(
    alternatives: Sequence[str],
    futures: Sequence[str],
    costs: np.ndarray,
    probabilities: np.ndarray,
    seed: int = 0,
    baseline: str | None = "none",
) -> Decision:
    """Rank by total cost, `[alternative, future]`. NaN means infeasible, and discards the alternative.

    Ties go to the earlier alternative, unless a later one is no dearer in any future and cheaper in one.
    """
    feasible = np.isfinite(costs).all(axis=1)
    expected = np.where(feasible, costs @ probabilities, np.nan)
    largest_regret = np.full(len(costs), np.nan)
    shares = np.zeros((3, len(costs)))
    best: dict[str, str | None] = dict.fromkeys(CRITERIA)
    order = np.arange(len(costs))
    if feasible.any():
        regret = costs - costs[feasible].min(axis=0)
        largest_regret = np.where(feasible, (regret * probabilities).max(axis=1), np.nan)
        rivals = np.flatnonzero(feasible)[undominated(costs[feasible])]
        shares[:, rivals] = _stability_shares(regret[rivals], seed)
        by_cost, by_regret = winners(regret[rivals], probabilities[None, :])
        # Where the criteria never agree, the one that wins most draws under either is the most stable.
        stability = shares[2] if shares[2].any() else shares[0] + shares[1]
        chosen = (rivals[by_cost[0]], rivals[by_regret[0]], stability.argmax())
        best = {criterion: alternatives[row] for criterion, row in zip(CRITERIA, chosen, strict=True)}
        order = np.lexsort((expected, order != chosen[0]))
    agreement = shares[2].sum()
    baseline_cost = expected[list(alternatives).index(baseline)] if baseline and baseline in alternatives else np.nan
    ranking = pd.DataFrame(
        {
            "alternative": list(alternatives),
            "feasible": feasible,
            "expected_cost": expected,
            "saving": baseline_cost - expected,
            "max_weighted_regret": largest_regret,
            "expected_cost_share": shares[0],
            "minimax_regret_share": shares[1],
            "stability_share": shares[2],
            "stability_share_of_agreeing": shares[2] / (agreement or 1),
        }
    )
    return Decision(
        ranking.iloc[order].reset_index(drop=True),
        best,
        dict(zip(futures, probabilities.tolist(), strict=True)),
        float(round(1 - agreement, 12)) if feasible.any() else 0.0,
    )


def _stability_shares(regret: np.ndarray, seed: int) -> np.ndarray:
    """The share of uniform draws on the simplex that each row wins: by cost, by regret, and by both."""
    alternatives, futures = regret.shape
    if alternatives == 1:
        return np.ones((3, 1))
    generator = np.random.default_rng(seed)
    wins = np.zeros((3, alternatives))
    batches = 20
    for _ in range(batches):
        by_cost, by_regret = winners(regret, generator.dirichlet(np.ones(futures), STABILITY_DRAWS // batches))
        wins += [
            np.bincount(rows, minlength=alternatives) for rows in (by_cost, by_regret, by_cost[by_cost == by_regret])
        ]
    return wins / STABILITY_DRAWS
