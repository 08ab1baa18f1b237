"""Futures that alone force an investment. A plan must hold in every future, however unlikely that is."""

from typing import NamedTuple

import numpy as np

from planner.kinds.siting.plans.costs import Costs

_TIE = 1e-9  # relative


class Forcing(NamedTuple):
    """Without this future, another plan would win, which breaks a limit in it."""

    future: int  # a column of the matrix
    rival: int  # the row of the best plan for the other futures
    extra_cost: float  # of the winner over the rival, expected over the other futures


def forcing_futures(costs: Costs, winner: int) -> list[Forcing]:
    """The futures that alone force an investment of the winner, the dearest first."""
    total, probabilities = costs.matrix.total_cost(), costs.matrix.probabilities
    fails = np.isnan(total)
    failures = fails.sum(axis=1)
    found = []
    for future in np.flatnonzero(fails[failures == 1].any(axis=0)).tolist():
        others = np.arange(len(probabilities)) != future
        if not probabilities[others].any():
            continue
        expected = total[:, others] @ probabilities[others] / probabilities[others].sum()
        # Of plans that cost the same, the one listed first has the fewest investments.
        least = np.nanmin(expected)
        rival = int(np.flatnonzero(expected <= least + _TIE * abs(least))[0])
        if fails[rival, future]:
            found.append(Forcing(future, rival, float(expected[winner] - expected[rival])))
    return sorted(found, key=lambda each: -each.extra_cost)
