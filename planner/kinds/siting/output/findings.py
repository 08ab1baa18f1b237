"""The sentences that a siting study adds to the answer."""

import numpy as np
import pandas as pd

from planner.common.topics import Topic, about
from planner.common.words import as_noun, counted, counted_candidates, percent, place_noun, rounded
from planner.kinds.siting.inputs.reinforcements import SORT_TITLES
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.plans.alternatives import Alternative, Space
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.plans.ranking import Ranked
from planner.kinds.siting.plans.scope import Scope

_LIMITS_NAMED = 3


def discard_findings(inputs: SitingInputs, costs: Costs, discards: pd.DataFrame) -> list[str]:
    """Which limits discarded the most, and what may save those alternatives."""
    if discards.empty:
        return []
    most = [f"{row.limit} of {row.element} ({row.alternatives:,})" for row in discards.head(_LIMITS_NAMED).itertuples()]
    discarded = discards["alternatives"].sum()
    fate = "breaks a limit in some future and is discarded,"
    if discarded > 1:
        fate = "break a limit in some future and are discarded, most"
    sentence = f"{discarded:,} of {len(costs.alternatives):,} ranked alternatives {fate} by: {'; '.join(most)}."
    return [*about(Topic.PROOF, [sentence]), *dispatch_hint(inputs)]


def scope_findings(inputs: SitingInputs, scope: Scope, ranked: Ranked) -> list[str]:
    """How much of the question was searched."""
    tried, solved, listed = len(scope.space.buses), ranked.solved, len(ranked.costs.alternatives)
    buses = counted_candidates(tried, inputs.is_balanced)
    if solved == scope.count:
        text = f"All {scope.count:,} alternatives on {buses} were solved"
        if not ranked.winners:
            text += "."
        elif ranked.is_priced_alike:
            text += ", so the answer is proven among them."
        else:
            text += " on typical days. The answer is the best of those that were then priced on the calendar."
    else:
        text = f"The best found, not proven: a search solved {solved:,} of {scope.count:,} alternatives on {buses}."
    if listed < solved:
        text += f" Left out, for an upgrade that is never built: {solved - listed:,}."
    places = len(inputs.feeder.network.all_places(inputs.study, inputs.grid, barred=()))
    lines = about(Topic.DECISION if solved < scope.count else Topic.PROOF, [text])
    if inputs.study.alternatives.buses == "auto" and tried < places:
        kept = f"{tried} of {places:,} {place_noun(inputs.is_balanced, places)}"
        lines.append(f'The filter kept {kept}, and can miss the best: buses = "all" tries them all.')
    return about(Topic.DECISION, lines)


def edge_findings(space: Space, winner: Alternative) -> list[str]:
    """Says so if a larger size than the study lists might be better still."""
    largest_mw = max(space.sizes_mw)
    if largest_mw not in [mw for plan in (winner.commitment, *winner.plans) for _, mw in plan.units]:
        return []
    sentence = f"The winner has the largest size tried, {largest_mw:g} MW, so a larger one may be better still."
    return about(Topic.DECISION, [sentence])


def forcing_findings(inputs: SitingInputs, ranked: Ranked) -> list[str]:
    """Names each future that alone forces an investment, the best plan without it, and what covering it costs."""
    matrix, currency = ranked.costs.matrix, inputs.study.currency
    lines = []
    for future, rival, extra_cost in ranked.forcing:
        winner = ranked.winners[0]
        invested = np.diff(matrix.investment_cost()[[rival, winner], future]).item()
        effect = f"forces {as_noun(matrix.alternatives[winner])}" if invested > 0 else "rules out a better plan"
        text = (
            f"The future '{matrix.futures[future]}', with a probability of {percent(matrix.probabilities[future])}, "
            f"alone {effect}. Without it the best plan is {as_noun(matrix.alternatives[rival])}"
        )
        if round(extra_cost) > 0:
            lines.append(f"{text}, which costs an expected {extra_cost:,.0f} {currency} less in the other futures.")
        elif invested > 0:
            lines.append(
                f"{text}, which costs the same in the other futures. The difference, {invested:,.0f} {currency} at "
                "present value, is invested only if that future comes."
            )
    return about(Topic.DECISION, lines)


def curtailment_findings(inputs: SitingInputs, years: pd.DataFrame) -> list[str]:
    """What the first alternative of the table `years` leaves curtailed, where plants may be."""
    own = years[years["alternative"] == years["alternative"].iloc[0]]
    if not inputs.feeder.may_curtail or own["operating_cost"].isna().any():
        return []
    worst = own.loc[own["curtailed_mwh"].idxmax()]
    if not worst["curtailed_mwh"]:
        return ["No plant is curtailed."]
    return [
        f"Plants are curtailed by up to {rounded(worst['curtailed_mwh'])} MWh a year, in year {worst['year']} of "
        f"the future '{worst['future']}'. years.csv has every year."
    ]


def dispatch_hint(inputs: SitingInputs) -> list[str]:
    """Points from price-driven schedules to network-aware ones."""
    if inputs.study.storage.dispatch == "network":
        return []
    sentence = (
        'These batteries follow the price alone. With dispatch = "network" under [storage] they are run within '
        "the limits, which can make more alternatives feasible."
    )
    return about(Topic.DECISION, [sentence])


def wires_findings(inputs: SitingInputs, scope: Scope, ranked: Ranked, upgrades: pd.DataFrame) -> list[str]:
    """Wires against storage. `upgrades` is the table of that name."""
    currency, ranking = inputs.study.currency, ranked.decision.ranking
    lines = _sorts_that_fail(inputs, scope, ranked)
    best = upgrades[upgrades["alternative"] == ranking["alternative"].iloc[0]]
    if ranked.proof is None:  # otherwise the advice has the years
        lines += about(Topic.PLAN, _when_built(best))
    for name, rows in best.groupby("upgrade", sort=False):
        lines += _against_the_baseline(str(name), rows)
    probability = dict(zip(inputs.future_names, inputs.probabilities, strict=True))
    if value := (best["baseline_present_cost"] - best["present_cost"]).fillna(0) @ best["future"].map(probability):
        lines.append(f"It spends an expected {abs(value):,.0f} {currency} {'less' if value > 0 else 'more'} on wires.")
    return about(Topic.MONEY, lines)


def _sorts_that_fail(inputs: SitingInputs, scope: Scope, ranked: Ranked) -> list[str]:
    """Whether storage alone or wires alone are ruled out. The table of the options has the sorts that are feasible."""
    best_of_sort = ranked.best_of_sort
    has_wires = any(each.lays_wires for each in inputs.reinforcements)
    lines = []
    # A search lists only the best plan without storage. If that has remedies too, wires alone may still do.
    wires_fail = has_wires and all("storage" in sort for sort in best_of_sort)
    for sort, title in SORT_TITLES.items():
        is_lacking = sort not in best_of_sort and "nothing" not in best_of_sort
        if is_lacking and (sort == "storage" or (sort == "wires" and wires_fail)):
            may_exist = sort in ranked.proof.unsettled if ranked.proof else ranked.solved < scope.count
            if may_exist:
                lines.append(f"{title}: the search found no plan that keeps the limits, but has not ruled one out.")
            else:
                lines.append(f"{title} cannot keep the limits in every future.")
    return about(Topic.PROOF, lines)


def _when_built(best: pd.DataFrame) -> list[str]:
    """When the best plan builds its upgrades. `best` has its rows of the table `upgrades`."""
    futures, clauses = best["future"].nunique(), []
    for name, years in best.dropna(subset="year").sort_values("year").groupby("upgrade", sort=False)["year"]:
        where = f" in {len(years)} of {futures} futures," if futures > 1 else ""
        clauses.append(f"'{name}'{where} in year {_span(years)}")
    return [f"The best plan builds {'; and '.join(clauses)}."] if clauses else []


def _against_the_baseline(name: str, rows: pd.DataFrame) -> list[str]:
    """Whether the best plan builds one upgrade later than the baseline, earlier, or not at all."""
    lines = []
    deferred = rows["deferral_years"][rows["deferral_years"] > 0]
    if len(deferred):
        lines.append(f"Against the best plan without storage, it defers '{name}' {_shift(deferred, len(rows))}.")
    earlier = (rows["baseline_year"] - rows["year"])[rows["year"] < rows["baseline_year"]]
    if len(earlier):
        lines.append(f"Against the best plan without storage, it brings '{name}' forward {_shift(earlier, len(rows))}.")
    if avoided := (rows["baseline_year"].notna() & rows["year"].isna()).sum():
        where = "" if avoided == len(rows) else f" in {avoided} of {len(rows)} futures"
        lines.append(f"Unlike the best plan without storage, it does without '{name}' within the horizon{where}.")
    return lines


def _shift(years: pd.Series, futures: int) -> str:
    """Such as "by 2 to 4 years in 3 of 9 futures"."""
    span = _span(years)
    amount = counted(1, "year") if span == "1" else f"{span} years"
    return f"by {amount}" if len(years) == futures else f"by {amount} in {len(years)} of {futures} futures"


def _span(years: pd.Series) -> str:
    low, high = years.min(), years.max()
    return f"{low:.0f} to {high:.0f}" if high > low else f"{low:.0f}"


def unconverged_warnings(costs: Costs) -> list[str]:
    """An alternative that no solver could settle is discarded without proof."""
    proven = {row for (row, _), failure in costs.failures.items() if failure.violation.proven}
    doubtful = sorted({row for row, _ in costs.failures} - proven)
    if not doubtful:
        return []
    return [
        f"{len(doubtful):,} alternatives, such as {costs.matrix.alternatives[doubtful[0]]}, are discarded because "
        "neither solver converged, not because a limit was shown to break. See `reason` in costs.csv."
    ]
