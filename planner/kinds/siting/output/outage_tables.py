"""What `[security]` adds to a result: the tables `outages` and `firm_capacity`, and a few sentences."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from planner.appraisal.economics import present_value
from planner.common.topics import Topic, about
from planner.common.words import as_noun, counted, rounded
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.output.detail import Detail
from planner.kinds.siting.output.firm_capacity import firm_capacity_table
from planner.kinds.siting.output.outage_years import SteadyYears, steady_years

_DECIMALS = 6
_OUTAGES_NAMED = 3


class PlanOutages(NamedTuple):
    """Of one alternative in one future."""

    label: str
    probability: float
    outages: pd.DataFrame
    firm_capacity: pd.DataFrame
    holding_cost: float  # at present value

    @classmethod
    def of(cls, detail: Detail) -> "PlanOutages | None":
        """None if the study has no outages."""
        inputs = detail.inputs
        if inputs.outages is None:
            return None
        steadies, holding_cost = steady_years(detail), np.zeros(inputs.years)
        for steady in steadies:
            holding_cost[steady.years] += np.nan_to_num(steady.holding_cost())
        rows = [
            {"alternative": detail.label, "future": detail.future_name, "outage": outage.label}
            | {"table": outage.table, "index": outage.index, "duration_h": outage.duration_h}
            | _figures(own, [each for each in steadies if own in each.cover.screening.numbers])
            for own, outage in enumerate(inputs.outages.listed)
        ]
        return cls(
            label=detail.label,
            probability=float(inputs.probabilities[detail.future]),
            outages=pd.DataFrame(rows).round(_DECIMALS),
            firm_capacity=firm_capacity_table(detail).round(_DECIMALS),
            holding_cost=float(present_value(holding_cost, inputs.study.horizon.discount_rate)),
        )


def _figures(own: int, steadies: Sequence[SteadyYears]) -> dict[str, Any]:
    """One outage over the horizon. Its switching is that of the last year in which it binds, or else of the last."""
    years = [(steady, year) for steady in steadies for year in range(len(steady.cover.years))]
    binds = np.concatenate([steady.binds(own) for steady in steadies])
    steady, year = years[np.flatnonzero(binds)[-1] if binds.any() else -1]
    screening = steady.cover.screening
    network = screening.networks[steady.standing.upgrades]
    cut_off_mw = [
        each.part_of(at).moments.load_mw[each.moments_of(at), each.state(own, at).is_dead].sum(axis=1).max()
        for each, at in years
    ]
    unserved_mwh = np.concatenate([each.unserved_mwh[screening.numbers.index(own)] for each in steadies])
    may_shed = screening.security.may_shed
    return {
        "binds": bool(binds.any()),
        "first_year": binds.argmax() + 1.0 if binds.any() else np.nan,
        "withstood": not any(each.firmness.rides[own, at].violation for each, at in years),
        "switching": steady.state(own, year).switching.text(network.net),
        "cut_off_mw": float(max(cut_off_mw)),
        "held_mwh": max(each.held_mwh(own) for each in steadies) if binds.any() else 0.0,
        "failures_per_year": network.failures_per_year(screening.listed[own]) if may_shed else np.nan,
        "unserved_mwh_per_year": unserved_mwh.mean() if may_shed else np.nan,
    }


class OutageAnswer(NamedTuple):
    """The parts of the record."""

    tables: dict[str, pd.DataFrame]
    findings: list[str]
    details: dict[str, Any]


def outage_answer(inputs: SitingInputs, plans: Sequence[PlanOutages | None], baseline: str | None) -> OutageAnswer:
    """`plans` has each shown alternative in each future, the winner's first."""
    known = [each for each in plans if each]
    if not known:
        return OutageAnswer({}, [], {})
    tables = {
        "outages": pd.concat([each.outages for each in known], ignore_index=True),
        "firm_capacity": pd.concat([each.firm_capacity for each in known], ignore_index=True),
    }
    by_label = {label: [each for each in known if each.label == label] for label in {each.label: 0 for each in known}}
    winner = by_label[known[0].label]
    outages = pd.concat([each.outages for each in winner], ignore_index=True)
    holding_cost = {label: _expected(own, [each.holding_cost for each in own]) for label, own in by_label.items()}
    findings = [
        *_binding(outages, holding_cost[known[0].label], inputs.study.currency),
        *_unserved(winner, by_label.get(baseline or "", [])),
        *_cut_off(inputs, outages),
        *_firm_capacity(pd.concat([each.firm_capacity for each in winner], ignore_index=True)),
    ]
    return OutageAnswer(tables, about(Topic.PROOF, findings), {"holding_cost": holding_cost})


def _expected(plans: Sequence[PlanOutages], values: Sequence[float]) -> float:
    weights = np.array([each.probability for each in plans])
    return float(np.average(values, weights=weights if weights.any() else None))


def _binding(outages: pd.DataFrame, holding_cost: float, currency: str) -> list[str]:
    label, listed = outages["alternative"].iloc[0], outages["outage"].nunique()
    binding = outages[outages["binds"]].sort_values(["first_year", "unserved_mwh_per_year"], ascending=[True, False])
    first = binding.drop_duplicates("outage")
    plan = "no investment" if label == "none" else as_noun(label)
    if first.empty:
        return [f"With {plan}, no listed outage breaks a limit."]
    named = "; ".join(f"{row.outage} from year {row.first_year:.0f}" for row in first.head(_OUTAGES_NAMED).itertuples())
    verb = "binds" if len(first) == 1 else "bind"
    more = "; and more in outages.csv" if len(first) > _OUTAGES_NAMED else ""
    sentences = [f"With {plan}, {len(first):,} of {counted(listed, 'outage')} {verb}: {named}{more}."]
    if held_mwh := binding["held_mwh"].max():
        cost = f" Holding energy back costs an expected {holding_cost:,.0f} {currency} of revenue, at present value."
        sentences[0] += (
            f" An outage draws on up to {rounded(held_mwh)} MWh in store.{cost if holding_cost >= 1 else ''}"
        )
    return sentences


def _unserved(winner: Sequence[PlanOutages], baseline: Sequence[PlanOutages]) -> list[str]:
    def mean_mwh(plans: Sequence[PlanOutages]) -> str:
        return rounded(_expected(plans, [each.outages["unserved_mwh_per_year"].sum() for each in plans]))

    if winner[0].outages["unserved_mwh_per_year"].isna().all():
        return []
    against = ""
    if baseline and baseline is not winner:
        other = "no investment" if baseline[0].label == "none" else baseline[0].label
        against = f", against {mean_mwh(baseline)} with {other}"
    return [f"Outages leave an expected {mean_mwh(winner)} MWh a year unserved{against}."]


def _cut_off(inputs: SitingInputs, outages: pd.DataFrame) -> list[str]:
    assert inputs.outages is not None
    cutting = outages[outages["cut_off_mw"] > 0].sort_values("cut_off_mw", ascending=False).drop_duplicates("outage")
    if cutting.empty:
        return []
    security, worst = inputs.outages.security, cutting.iloc[0]
    why = "which no switching can reach" if security.switching else "as no switching is allowed"
    effect = "It counts as unserved energy." if security.may_shed else "No plan is discarded for it."
    return [
        f"Load is cut off in {counted(len(cutting), 'outage')}, up to {rounded(worst['cut_off_mw'])} MW for "
        f"{worst['outage']}, {why}. Batteries supply no islands. {effect}"
    ]


def _firm_capacity(table: pd.DataFrame) -> list[str]:
    """Of the substation whose demand is furthest above what its transformers of today can carry."""
    table = table[table["with_plan_mva"] > 0]
    if table.empty:
        return []
    row = table.loc[(table["peak_demand_mva"] - table["without_plan_mva"]).idxmax()]
    return [
        f"The firm capacity at {row['substation']} is {row['without_plan_mva']:.1f} MVA without the plan and "
        f"{row['with_plan_mva']:.1f} MVA with it, for a peak demand of {row['peak_demand_mva']:.1f} MVA in year "
        f"{row['year']} of the future '{row['future']}'."
    ]
