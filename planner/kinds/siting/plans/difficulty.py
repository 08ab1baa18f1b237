"""How much harder a section is to operate than its size alone suggests. It is counted, never timed."""

from collections.abc import Sequence

import numpy as np

from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from solvers.opf.price_driven import PriceDriven

_SAMPLED = 3  # futures, and years of each
# What an interval with a binding limit adds, in intervals without. Network dispatch is a constrained solve in any case.
_BINDING_WEIGHT = {"analytic": 30, "network": 3}
_PLANTS_THAT_DOUBLE = 100  # the work


def times_nominal(model: OperatingModel, section: int) -> float:
    """The work of planning a placement in a section, over the nominal work of operating it once.

        wear prices * (1 + binding weight * share of violations) * (1 + plants / plants that double)

    Ipopt takes about as long whether or not a limit binds, so for that engine it is 1.
    """
    if model.engine != "batch":
        return 1.0
    by_future = model.conditions[section]
    plants = np.mean([len(each.today.plants.node) for each in by_future])
    for_limits = 1 + _BINDING_WEIGHT[model.inputs.study.storage.dispatch] * share_of_violations(by_future)
    return float(len(model.wear_prices_per_mwh) * for_limits * (1 + plants / _PLANTS_THAT_DOUBLE))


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
