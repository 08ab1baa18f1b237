"""How much harder a section is to operate than its size alone suggests. It is counted, never timed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from solvers.opf.price_driven import PriceDriven

_SAMPLED = 3  # futures, and years of each


class _Weights(NamedTuple):
    """Times the nominal work of an interval in which no limit binds and no plant is controlled."""

    binding: float  # added where a limit binds
    plants_that_double: float  # this many controlled plants double the work


_WEIGHTS = {"analytic": _Weights(binding=30, plants_that_double=20), "network": _Weights(3, 20)}


def times_nominal(model: OperatingModel, section: int) -> float:
    """The work of planning a placement in a section, over the nominal work of operating it once.

        wear prices * (1 + binding weight * share of violations) * (1 + plants / plants that double)

    Ipopt takes about as long whether or not a limit binds, so for that engine it is 1.
    """
    if model.engine != "batch":
        return 1.0
    by_future, weights = model.conditions[section], _WEIGHTS[model.inputs.study.storage.dispatch]
    plants = np.mean([len(each.today.plants.node) for each in by_future])
    for_limits = 1 + weights.binding * share_of_violations(by_future)
    return float(len(model.wear_prices_per_mwh) * for_limits * (1 + plants / weights.plants_that_double))


def share_of_violations(by_future: Sequence[Conditions]) -> float:
    """The share of distinct intervals that break a limit with no battery and no curtailment.

    The sample is the first, the middle and the last year of the first, the middle and the last future.
    """
    shares = []
    for future in _spread_over(len(by_future)):
        for year in _spread_over(by_future[future].years):
            case = by_future[future].today.in_years(slice(year, year + 1))
            idle = PriceDriven(case, np.zeros((1, len(case.load_mva))), "batch").unconstrained.solve([()])
            keeps_limits = (idle.excess <= 0) & (idle.import_mw <= case.max_import_mw)  # NaN where no flow was found
            shares.append(1 - keeps_limits.mean())
    return float(np.mean(shares))


def _spread_over(count: int) -> list[int]:
    return np.unique(np.linspace(0, count - 1, _SAMPLED).astype(int)).tolist()
