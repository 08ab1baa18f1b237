"""The feasible alternatives of a result, as the figures need them."""

import pandas as pd

from planner.common.errors import InputError
from planner.results.record import Record


def feasible_ranking(result: Record) -> pd.DataFrame:
    """Their rows of the ranking. Having none is an error."""
    if not result.summary["feasible"]:
        raise InputError("This figure needs a feasible alternative, and there is none. See `reason` in result.costs.")
    return result.ranking[result.ranking["feasible"]]


def feasible_costs(result: Record) -> pd.DataFrame:
    """Their total costs, with a column for each future. The rows are in the study's order, which settles ties."""
    futures = list(result.summary["probabilities"])
    costs = result.costs["total_cost"].to_numpy().reshape(-1, len(futures))
    alternatives = result.costs["alternative"].to_numpy()[:: len(futures)]
    return pd.DataFrame(costs, index=alternatives, columns=futures).dropna()
