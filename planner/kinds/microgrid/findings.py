"""The sentences that a microgrid study adds to its answer."""

from collections.abc import Mapping, Sequence

import numpy as np

from planner.appraisal.matrix import CostMatrix
from planner.common.words import counted, number
from planner.kinds.microgrid.audit import Recheck
from planner.kinds.microgrid.inputs import MicrogridInputs
from planner.kinds.microgrid.study import MicrogridStudy
from planner.kinds.microgrid.wear import WearPolicy
from planner.kinds.one_site.cases import Cases
from planner.kinds.one_site.cash_flows import CashFlows

Ranking = Mapping[str, np.ndarray]  # the columns of the ranking, each `[size]`


def demand_response_findings(study: MicrogridStudy, cases: Cases, ranking: Ranking, size: int) -> list[str]:
    """What one size's cost a day is made of, where customers take part."""
    if not study.customers or not np.isfinite(ranking["objective"][size]):
        return []
    battery = cases.labels[size] if cases.energy_kwh[size] else "no battery"
    weight = study.dispatch.cost_weight
    benefit_factor = (1 - weight) / weight
    benefit = "the benefit" if benefit_factor == 1 else f"{benefit_factor:.3g} times the benefit"
    return [
        f"With {battery}, a day's running cost is {ranking['running_cost'][size]:,.2f} {study.currency}, and the "
        f"operator's benefit is {ranking['operator_benefit'][size]:,.2f} after {ranking['incentives'][size]:,.2f} of "
        f"incentives. The cost a day is the running cost and the battery, less {benefit}."
    ]


def wear_findings(inputs: MicrogridInputs, wear_price_per_mwh: Mapping[str, float]) -> list[str]:
    """Says so if the winner gives up cycles to last longer. The prices are by the name of the future."""
    token_per_mwh = inputs.wear_prices_per_mwh()[0]
    raised = {future: price for future, price in wear_price_per_mwh.items() if price > token_per_mwh}
    if not raised:
        return []
    currency = inputs.study.currency
    if len(wear_price_per_mwh) == 1:
        prices = f"{number(max(raised.values()))} {currency}"
    else:
        prices = ", ".join(f"{number(price)} {currency} in the future {future}" for future, price in raised.items())
    return [
        f"To last longer, the battery cycles only where a MWh drawn earns about {prices} or more. That price "
        "of wear steers the dispatch, and is not part of the cost."
    ]


def wear_notes(policies: Mapping[str, WearPolicy]) -> list[str]:
    if all(len(policy) == 1 for policy in policies.values()):
        return []
    return [
        "The battery's life has room for only a part of some cycles that earn alike. So the table operation "
        "lists each day twice, at two prices of wear, and splits its count."
    ]


def search_findings(study: MicrogridStudy, recheck: Recheck) -> list[str]:
    """How far the Equilibrium Optimizer stayed from the optimum, if it was used."""
    gaps = recheck.search_gaps
    if not gaps:
        return []
    return [
        f"The Equilibrium Optimizer's weighted objective lies above the exact optimum by {np.mean(gaps):,.2f} "
        f"{study.currency} a day on average, and by {max(gaps):,.2f} at most."
    ]


def solver_warnings(study: MicrogridStudy, recheck: Recheck) -> list[str]:
    """On the days on which a solver gave no schedule, though there may be one."""
    warnings = []
    if recheck.unconverged:
        warnings.append(
            f"The solver did not converge on {counted(recheck.unconverged, 'day')}. The sizes concerned are listed as "
            "infeasible, though they may not be: see the reasons in costs.csv."
        )
    failed_searches = recheck.schedules - len(recheck.search_gaps)
    if study.dispatch.solver == "equilibrium" and failed_searches:
        warnings.append(
            f"The Equilibrium Optimizer found no feasible schedule on {counted(failed_searches, 'day')}, so the "
            "exact one was taken. Raise dispatch.iterations."
        )
    return warnings


def exact_winner_warnings(matrix: CostMatrix, winner: int) -> list[str]:
    """A warning if the Equilibrium Optimizer's schedules favour another size than the exact ones do."""
    if "exact_objective" not in matrix.columns:
        return []
    # An objective on typical days cannot be compared with one on the calendar.
    priced_on = matrix.priced_on_by_alternative()
    objectives = np.where(priced_on == priced_on[winner], matrix.columns["exact_objective"], np.nan)
    if np.isnan(objectives).all() or np.nanargmin(objectives) == winner:
        return []
    exact_best = matrix.alternatives[int(np.nanargmin(objectives))]
    return [f"With exact schedules the best size is {exact_best}, not {matrix.alternatives[winner]}."]


def compared_method_warnings(cases: Cases, flows: Sequence[CashFlows], winner: int) -> list[str]:
    """A warning for each compared sampling method that has a point which the winner cannot serve."""
    if not np.isfinite(flows[0].operating[winner]).all():
        return []
    warnings = []
    for sample, compared in zip(cases.samples[1:], flows[1:], strict=True):
        assert compared.reasons is not None
        reasons = [reason for reason in compared.reasons[winner] if reason]
        if reasons:
            method = sample.design.method
            warnings.append(f"{cases.labels[winner]} fails at points of the method {method}: {reasons[0]}.")
    return warnings
