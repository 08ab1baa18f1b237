"""The sentences that a siting study adds to the answer."""

from collections.abc import Mapping

import pandas as pd

from planner.common.words import number
from planner.kinds.siting.operation.job import Job
from planner.kinds.siting.plans.alternatives import Alternative, Space
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.plans.scope import Scope

_LIMITS_NAMED = 3


def discard_findings(job: Job, costs: Costs, discards: pd.DataFrame) -> list[str]:
    """Which limits discarded the most, and what may save those alternatives."""
    if discards.empty:
        return []
    most = [f"{row.limit} of {row.element} ({row.alternatives:,})" for row in discards.head(_LIMITS_NAMED).itertuples()]
    lines = [
        f"{discards['alternatives'].sum():,} of {len(costs.alternatives):,} alternatives break a limit in some "
        f"future and are discarded, most by: {'; '.join(most)}."
    ]
    return lines + dispatch_hint(job)


def scope_findings(job: Job, scope: Scope, solved: int, ranked: int, has_winner: bool) -> list[str]:
    """How much of the question was searched."""
    tried = len(scope.space.buses)
    buses = f"{tried} candidate bus{'es' * (tried != 1)}"
    if solved == scope.count:
        text = f"All {scope.count:,} alternatives on {buses} were solved"
        text += ", so the answer is proven among them." if has_winner else "."
    else:
        text = f"The best found, not proven: a search solved {solved:,} of {scope.count:,} alternatives on {buses}."
    if ranked < solved:
        text += f" Left out, for an upgrade that is never built: {solved - ranked:,}."
    places = len(set(job.grid.node_of_bus.values()) - set(job.grid.slack_nodes.tolist()))
    if job.study.alternatives.buses == "auto" and tried < places:
        text += f' The filter kept these of {places:,} buses, and can miss the best: buses = "all" tries them all.'
    return [text]


def edge_findings(space: Space, winner: Alternative) -> list[str]:
    """Says so if a larger size than the study lists might be better still."""
    if max(space.prices) not in [mw for _, mw in winner.units]:
        return []
    return [f"The winner has the largest size tried, {max(space.prices):g} MW, so a larger one may be better still."]


def curtailment_findings(job: Job, years: pd.DataFrame) -> list[str]:
    """What the first alternative of the table `years` leaves curtailed, where plants may be."""
    own = years[years["alternative"] == years["alternative"].iloc[0]]
    if all(each.curtailment_price is None for each in job.feeder.converters) or own["operating_cost"].isna().any():
        return []
    worst = own.loc[own["curtailed_mwh"].idxmax()]
    if not worst["curtailed_mwh"]:
        return ["No plant is curtailed."]
    return [
        f"Plants are curtailed by up to {number(worst['curtailed_mwh'])} MWh a year, in year {worst['year']} of "
        f"the future '{worst['future']}'. years.csv has every year."
    ]


def dispatch_hint(job: Job) -> list[str]:
    """Points from price-driven schedules to network-aware ones."""
    if job.schedule is None:
        return []
    return [
        'These batteries follow the price alone. With dispatch = "network" under [storage] they are run within '
        "the limits, which can make more alternatives feasible."
    ]


def plan_findings(job: Job, ranking: pd.DataFrame, plans: Mapping[str, str], upgrades: pd.DataFrame) -> list[str]:
    """Wires against storage. `plans` has the best alternative of each kind of plan."""
    cost, currency = ranking.set_index("alternative")["expected_cost"], job.study.currency
    lines = []
    for plan in ("wires", "storage", "storage and wires"):
        if plan in plans:
            gap = cost[plans[plan]] - cost.min()
            verdict = f"{gap:,.0f} {currency} dearer than the best plan" if gap else "the best plan"
            lines.append(f"{plan.capitalize()}{'' if ' and ' in plan else ' alone'}: {plans[plan]} is {verdict}.")
        elif plan != "storage and wires" and "nothing" not in plans:
            lines.append(f"{plan.capitalize()} alone cannot keep the limits in every future.")
    chance = dict(zip(job.future_names, job.probabilities, strict=True))
    best = upgrades[upgrades["alternative"] == ranking["alternative"].iloc[0]]
    for name, rows in best.groupby("upgrade", sort=False):
        needed = rows[rows["baseline_year"].notna()]
        if (built := rows["year"].dropna()).size:
            years = f"year {built.min():.0f}" + (f" to {built.max():.0f}" if built.max() > built.min() else "")
            lines.append(f"The best plan builds '{name}' in {len(built)} of {len(rows)} futures, in {years}.")
        if needed["deferral_years"].any():
            low, high = needed["deferral_years"].min(), needed["deferral_years"].max()
            span = f"{low:.0f}" + (f" to {high:.0f}" if high > low else "")
            beyond = " (to the end of the horizon where it is not built)" if needed["year"].isna().any() else ""
            lines.append(f"Against wires alone, it defers '{name}' by {span} year{'s' * (span != '1')}{beyond}.")
    if value := best["deferral_value"].fillna(0) @ best["future"].map(chance):
        lines.append(f"It spends an expected {abs(value):,.0f} {currency} {'less' if value > 0 else 'more'} on wires.")
    return lines


def unconverged_warnings(costs: Costs) -> list[str]:
    """An alternative that no solver could settle is discarded without proof."""
    proven = {row for (row, _), (_, violation) in costs.violations.items() if violation.proven}
    doubtful = sorted({row for row, _ in costs.violations} - proven)
    if not doubtful:
        return []
    return [
        f"{len(doubtful):,} alternatives, such as {costs.matrix.alternatives[doubtful[0]]}, are discarded because "
        "neither solver converged, not because a limit was shown to break. See `reason` in costs.csv."
    ]
