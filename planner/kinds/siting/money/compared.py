"""The plans of a cost matrix that the answers on money compare."""

import numpy as np

from planner.appraisal.economics import present_value
from planner.appraisal.streams import Stream
from planner.kinds.siting.plans.costs import Costs

_LEAST_DEFERRAL = 1.0  # in money


def expected_costs(costs: Costs) -> np.ndarray:
    """`[alternative]`; infinite where infeasible."""
    expected = costs.matrix.total_cost() @ costs.matrix.probabilities
    return np.where(np.isnan(expected), np.inf, expected)


def has_storage(costs: Costs) -> np.ndarray:
    """`[alternative]`."""
    return costs.matrix.columns["power_mw"] > 0


def cheapest(cost: np.ndarray, among: np.ndarray) -> int | None:
    """The row of least cost in a mask, if any of them is feasible."""
    cost = np.where(among, cost, np.inf)
    return int(cost.argmin()) if np.isfinite(cost).any() else None


def cheapest_without_storage(costs: Costs) -> int | None:
    """The row of the feasible plan without batteries that has the least expected cost."""
    return cheapest(expected_costs(costs), ~has_storage(costs))


def serving_plan(costs: Costs, winner: int, perspective: str) -> int | None:
    """The row whose batteries' service is described: the winner's or, for an operator, that of the best offer.

    Where wires win, the cheapest plan with storage is often an idle battery beside the same wires. So one that spares
    wires comes first.
    """
    matrix, with_storage = costs.matrix, has_storage(costs)
    if perspective == "battery_owner" or not matrix.is_feasible()[winner]:
        return None
    if with_storage[winner]:
        return winner
    if perspective == "system":
        return None
    wires = np.broadcast_to(matrix.ownership.streams.get(Stream.UPGRADES, 0.0), matrix.operating.shape)
    wires_cost = present_value(wires, matrix.discount_rate) @ matrix.probabilities
    spares_wires = with_storage & (wires_cost < wires_cost[winner] - _LEAST_DEFERRAL)
    expected = expected_costs(costs)
    offer = cheapest(expected, spares_wires)
    return cheapest(expected, with_storage) if offer is None else offer
