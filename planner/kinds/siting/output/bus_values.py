"""The table `bus_values`: what the best plan with a battery at each candidate bus saves against the reference plan."""

from typing import Any

import numpy as np
import pandas as pd

from planner.kinds.siting.needs.tables import typed
from planner.kinds.siting.plans.alternatives import Alternative, Plan
from planner.kinds.siting.plans.costs import Costs, Pricer
from planner.kinds.siting.plans.ranking import Ranked

_COLUMNS = {"status": object, "alternative": object, "value": float, "reference": object, "basis": object}
_RANKED, _MOVED = "ranked", "moved"
_MOST_SECONDS_OF_MOVES = 10  # nominal

Value = tuple[float, str, str]  # the expected cost, infinite if infeasible; the alternative; the basis


def bus_values_table(pricer: Pricer, ranked: Ranked, candidates: pd.DataFrame) -> pd.DataFrame:
    """The reference is the best plan without storage or, where none is feasible, the winner."""
    costs, matrix = ranked.costs, ranked.costs.matrix
    expected = np.nan_to_num(matrix.total_cost() @ matrix.probabilities, nan=np.inf, posinf=np.inf)
    cheapest_first = np.argsort(expected, kind="stable").tolist()
    best: dict[Any, Value] = {}
    for row in cheapest_first:
        for bus in _buses_of(costs.alternatives[row]):
            best.setdefault(bus, (float(expected[row]), matrix.alternatives[row], _RANKED))
    with_storage = [row for row in cheapest_first if costs.alternatives[row].has_storage and expected[row] < np.inf]
    if ranked.proof and with_storage and pricer.wires is None:
        for bus, moved in _moves(pricer, costs, with_storage[0], expected, candidates["bus"].tolist()).items():
            best[bus] = min(best.get(bus, moved), moved, key=lambda each: each[0])

    without_storage = [row for row in cheapest_first if not costs.alternatives[row].has_storage]
    reference = next((row for row in (*without_storage, cheapest_first[0]) if expected[row] < np.inf), None)
    reference_label = "" if reference is None else matrix.alternatives[reference]
    rows = []
    for bus in candidates["bus"].tolist():
        cost, label, basis = best.get(bus, (np.nan, "", ""))
        if np.isfinite(cost):
            rows.append(("feasible", label, expected[reference] - cost, reference_label, basis))
        else:
            rows.append(("infeasible" if label else "not priced", label, np.nan, reference_label, basis))
    return candidates[["bus", "element"]].reset_index(drop=True).join(typed(rows, _COLUMNS))


def _buses_of(alternative: Alternative) -> set[Any]:
    return {bus for units in (alternative.units, *(plan.units for plan in alternative.plans)) for bus, _ in units}


def _moves(pricer: Pricer, costs: Costs, row: int, expected: np.ndarray, buses: list[Any]) -> dict[Any, Value]:
    """A search for plans with years lists few of them. So the best one's first battery is moved to each other bus."""
    best = costs.alternatives[row]
    first = min((unit for plan in best.plans for unit in plan.batteries), key=lambda unit: unit.terms.year)
    seconds = len(best.plans) * sum(own[0].nominal_seconds for own in pricer.model.conditions)
    others = [bus for bus in buses if bus not in _buses_of(best)][: int(_MOST_SECONDS_OF_MOVES / seconds)]

    def moved(plan: Plan, bus: Any) -> Plan:
        batteries = (unit._replace(bus=bus) if unit.bus == first.bus else unit for unit in plan.batteries)
        return plan._replace(batteries=tuple(sorted(batteries)))

    plans = [[moved(plan, bus) for plan in best.plans] for bus in (first.bus, *others)]
    present = pricer.present_costs([each for own in plans for each in enumerate(own)], "Valuing the other buses")
    present = np.nan_to_num(present, nan=np.inf, posinf=np.inf).reshape(len(plans), -1)
    if not np.isfinite(present[0]).all():
        return {}
    found = {}
    for bus, own, own_costs in zip(others, plans[1:], present[1:], strict=True):
        extra = (own_costs - present[0]) @ costs.matrix.probabilities if np.isfinite(own_costs).all() else np.inf
        label = Alternative.of(moved(best.commitment, bus), own).label(pricer.inputs.upgrade_names)
        found[bus] = float(expected[row] + extra), label, _MOVED
    return found
