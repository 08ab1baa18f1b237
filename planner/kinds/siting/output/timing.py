"""What the answer says about time: what to order and when, what waiting is worth, and how sure that is."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from planner.common.topics import Topic, about
from planner.common.words import as_noun, counted, counted_candidates, listing, money, number, rounded_money
from planner.kinds.siting.inputs.reinforcements import UPGRADE_PREFIX, Upgrades
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.dispatch import Dispatcher
from planner.kinds.siting.operation.years import conditions_for, usable_share
from planner.kinds.siting.output.investments import FOR_A_LIMIT, FOR_A_SAVING
from planner.kinds.siting.plans.alternatives import parse_label
from planner.kinds.siting.plans.costs import Costs
from planner.kinds.siting.plans.ranking import Ranked
from planner.kinds.siting.plans.section_plans import Failure
from planner.kinds.siting.plans.timed_search import Proof
from solvers.opf.problem.case import Until

_MOST_CASES_NAMED = 3  # different years of one investment
_MOST_FUTURES_NAMED = 4
_MOST_CURES_TRIED = 8  # sets of upgrades, the smallest first; the largest is tried too


def advice(inputs: SitingInputs, own: pd.DataFrame, futures: int) -> str:
    """One plan in words, from its rows of the table `investments`: first what is ordered now, then the rest."""
    now = []
    later: dict[str, list[str]] = {}  # by when it is ordered
    for name, rows in own.sort_values("order_year", kind="stable").groupby("investment", sort=False):
        what, years = _described(inputs, str(name)), rows["order_year"]
        lead_years = int((rows["year_in_service"] - years).iloc[0])
        if len(rows) == futures and years.nunique() == 1:
            service = f" (in service in year {years.iloc[0] + lead_years})" if lead_years else ""
            if years.iloc[0] == 1:
                now.append(f"{what} for {rounded_money(rows['cost'].iloc[0], inputs.study.currency)}{service}")
            else:
                later.setdefault(f"in year {years.iloc[0]}{service}", []).append(what)
        else:
            service = f"; it takes {counted(lead_years, 'year')} to build" if lead_years else ""
            later.setdefault(f"{_when(rows, futures)}{service}", []).append(what)
    orders = [f"Order {listing(things)} {when}." for when, things in later.items()]
    if now:
        return " ".join([f"Order now: {listing(now)}.", *orders])
    return " ".join(orders if (own["order_year"] == 1).any() else ["Order nothing now.", *orders])


def _described(inputs: SitingInputs, investment: str) -> str:
    if investment.startswith(UPGRADE_PREFIX):
        return f"the upgrade '{investment.removeprefix(UPGRADE_PREFIX)}'"
    parsed = parse_label(investment)
    (bus, power_mw), energy_h = parsed.units[0], parsed.terms[0].hours(inputs.study.storage.duration_h)
    element = inputs.feeder.bus_label(bus if inputs.is_balanced else str(bus))
    place = re.sub(rf" \((bus )?{re.escape(str(bus))}\)$", "", element, flags=re.IGNORECASE)
    return f"{number(power_mw)} MW / {number(power_mw * energy_h)} MWh at {place}"


def _when(rows: pd.DataFrame, futures: int) -> str:
    """Such as "in year 9 only if the future is 'high'". `rows` are those of the futures that order one thing."""
    names_by_year = rows.groupby("order_year")["future"].agg(list)
    if len(names_by_year) > _MOST_CASES_NAMED or len(rows) > _MOST_FUTURES_NAMED:
        return f"in year {_span(rows['order_year'], '{:.0f}')}, in {len(rows)} of the {futures} futures"
    cases = [(year, " or ".join(f"'{name}'" for name in names)) for year, names in names_by_year.items()]
    if len(cases) == 1:
        return f"in year {cases[0][0]} only if the future is {cases[0][1]}"
    clauses = [f"in year {year} if the future is {names}" for year, names in cases]
    return listing(clauses if len(rows) == futures else [*clauses, "not otherwise"])


def _span(values: Iterable[float], form: str) -> str:
    low, high = form.format(min(values)), form.format(max(values))
    return low if low == high else f"{low} to {high}"


def trigger_findings(inputs: SitingInputs, own: pd.DataFrame) -> list[str]:
    """For each later order of one plan, what shows that it is due."""
    lines, for_savings = [], []
    for name, rows in own.groupby("investment", sort=False):
        what, signs = _described(inputs, str(name)), []
        for element, needed in rows[rows["reason"] == FOR_A_LIMIT].groupby("trigger_element"):
            if len(loading := needed["trigger_loading_percent"].dropna()):
                signs.append(f"{element} has reached {_span(loading, '{:.1f}')} % of its rating")
            if len(vm_pu := needed["trigger_vm_pu"].dropna()):
                signs.append(f"the voltage at {element} has reached {_span(vm_pu, '{:.3f}')} pu")
        if signs:
            at_rest = ", with batteries at rest" if not own["investment"].str.startswith(UPGRADE_PREFIX).all() else ""
            text = f"The order for {what} is due after a year in which {' or '.join(signs)}{at_rest}."
            if coming := [names for names in rows["trigger_new_loads"].unique() if names]:
                text += f" That reading counts on new loads that are still to connect: {' or '.join(coming)}."
            lines.append(text)
        elif (rows["reason"] == FOR_A_SAVING).any():
            for_savings.append(what)
    if for_savings:
        lines.append(f"The order for {listing(for_savings)} is timed by what it saves, and not by a limit.")
    return about(Topic.DECISION, lines)


def is_end_effect(inputs: SitingInputs, own: pd.DataFrame) -> pd.Series:
    """Which rows of `investments` are bought in the last year though no limit needs them, and credited in that year.

    Their capital then costs no interest, so they can pay where they would not over a longer horizon.
    """
    storage = inputs.study.storage
    credits_batteries = bool(storage.residual_value or (storage.ageing and storage.residual_value is None))
    is_credited = own["investment"].str.startswith(UPGRADE_PREFIX) | credits_batteries
    return (own["year_in_service"] == inputs.years) & (own["reason"] == FOR_A_SAVING) & is_credited


def last_year_findings(inputs: SitingInputs, own: pd.DataFrame) -> list[str]:
    """Names the purchases that may be an effect of the horizon's end, with the year's interest that they are spared."""
    last, rate = own[is_end_effect(inputs, own)], inputs.study.horizon.discount_rate
    if last.empty:
        return []
    probability = last["future"].map(dict(zip(inputs.future_names, inputs.probabilities, strict=True)))
    spared_interest = rate / (1 + rate) ** inputs.years * (last["cost"] @ probability)
    by_how_much = f", which flatters its expected cost by up to {money(spared_interest, inputs.study.currency)}"
    sentence = (
        f"The plan adds {listing([_described(inputs, name) for name in last['investment'].unique()])} in the last "
        "year, though no limit needs it. There it pays one year's depreciation and no interest"
        f"{by_how_much if spared_interest > 0 else ''}. This is no reason to build it: lengthen horizon.years to see "
        "whether it pays."
    )
    present_cost = (last["cost"] @ probability) / (1 + rate) ** (inputs.years - 1)
    included = (
        f"The investment includes {money(present_cost, inputs.study.currency)} for purchases in the last year, which "
        "no limit needs and which are not advised."
    )
    return [*about(Topic.PLAN, [included]), *about(Topic.DECISION, [sentence])]


def fairness_findings(inputs: SitingInputs, own: pd.DataFrame) -> list[str]:
    """Says where batteries and upgrades are not treated alike. `own` are the winner's investments."""
    study, lines = inputs.study, []
    if inputs.reinforcements and study.alternatives.build_years != [1] and not study.storage.residual_value:
        credits_cells = study.storage.ageing and study.storage.residual_value is None
        of_a_battery = "only that of a battery's cells, not of its converter or site" if credits_cells else ""
        lines.append(
            "Late batteries and late wires are not treated alike: the life that an upgrade has left at the horizon is "
            f"credited, but {of_a_battery or 'not that of a battery'}. With storage.residual_value = true, both are."
        )
    orders = own.groupby("investment")["order_year"]
    differ = (orders.nunique() > 1) | (orders.size() < len(inputs.futures))
    if study.horizon.future_known_in_year is None and differ.any():
        lines.append(
            "Upgrades are ordered as if the future were known today, and batteries are not. "
            "Give horizon.future_known_in_year to treat them alike."
        )
    return about(Topic.DECISION, lines)


def lead_time_findings(inputs: SitingInputs, costs: Costs, is_solvable: bool) -> list[str]:
    """Names what cannot be in service by the first year that needs it.

    That is the first year in which doing nothing fails or, where nothing works, in which the best attempt does.
    """
    first: dict[int, Failure] = {}
    for (row, _), failure in sorted(costs.failures.items(), key=lambda item: item[1].violation.year):
        first.setdefault(row, failure)
    if 0 not in first:  # the row of doing nothing
        return []
    failure = first[0] if is_solvable else max(first.values(), key=lambda each: each.violation.year)
    year, lines = failure.violation.year, []
    if late := [inputs.reinforcements[upgrade] for upgrade in _late_cure(inputs, failure)]:
        names = listing([f"'{each.name}' (lead_years = {each.lead_years})" for each in late])
        earliest = max(each.lead_years for each in late) + 1
        lines.append(
            f"The need of year {year + 1} calls for {names}, which cannot be in service before year {earliest}."
        )
    build_years, lead_years = inputs.study.alternatives.build_years, inputs.study.storage.lead_years
    if (earliest := lead_years + 1 if build_years == "any" else min(build_years)) > year + 1:
        key = f"storage.lead_years = {lead_years}" if earliest == lead_years + 1 else "alternatives.build_years"
        lines.append(
            f"No battery can meet the need of year {year + 1}: none is in service before year {earliest} ({key})."
        )
    if lines and not is_solvable:
        lines.append("That need cannot be met in time. Shorten a lead time, or add something that is quicker to build.")
    return about(Topic.OPTIONS if is_solvable else Topic.DECISION, lines)


def _late_cure(inputs: SitingInputs, failure: Failure) -> Upgrades:
    """The fewest upgrades that would have spared a failure, if they could have been built by its year."""
    conditions, assets, violation = failure
    standing, year = assets.standing(violation.year), slice(violation.year, violation.year + 1)
    late = {number for number, each in enumerate(inputs.reinforcements) if each.lead_years > violation.year}
    dispatcher = Dispatcher(conditions_for(conditions, assets, violation.year))
    health = usable_share(conditions, assets, np.zeros((len(assets.placement), inputs.years)))
    states = [state for state in conditions.cases if set(state) - late == set(standing.upgrades) and late & set(state)]
    for state in states[:_MOST_CURES_TRIED] + states[_MOST_CURES_TRIED:][-1:]:
        cured = standing._replace(upgrades=state)
        if not dispatcher.operate(
            cured, year, health[assets.has_battery(year.start), year], Until.ANY_VIOLATION
        ).violation:
            return tuple(sorted(late & set(state)))
    return ()


def waiting_findings(inputs: SitingInputs, proof: Proof) -> list[str]:
    """What it is worth to leave later orders open until the future is known, and what that figure rests on."""
    return _worth_of_waiting(inputs, proof) + _basis_of_values(inputs, proof)


def _worth_of_waiting(inputs: SitingInputs, proof: Proof) -> list[str]:
    known_in_year = inputs.study.horizon.future_known_in_year
    if proof.decided_now is None or proof.value_of_waiting is None:
        return []
    best_plan = "the best plan" if proof.values_are_proven else "the best plan found"
    if not proof.value_of_waiting:
        return [f"Waiting for year {known_in_year} is worth nothing: {best_plan} is the same in every future."]
    return [
        f"Waiting until the future is known in year {known_in_year} is worth an expected "
        f"{money(proof.value_of_waiting, inputs.study.currency)}. If everything had to be decided now, {best_plan} "
        f"would be {as_noun(proof.decided_now.label(inputs.upgrade_names))}."
    ]


def _basis_of_values(inputs: SitingInputs, proof: Proof) -> list[str]:
    """Where the values of waiting and of information are less sure than the winner's cost."""
    reasons = ["on the typical days alone"] if inputs.calendar else []
    reasons += [] if proof.values_are_proven else ["among plans that are not all proven best"]
    if not reasons or not (proof.value_of_waiting or proof.value_of_perfect_information):
        return []
    return [f"What it is worth to wait or to know the future was found {', and '.join(reasons)}."]


def proof_findings(inputs: SitingInputs, ranked: Ranked, buses: int) -> list[str]:
    """Whether the answer is proven, and else by how much it could be beaten."""
    proof = ranked.proof
    assert proof is not None
    among = f"{counted(proof.commitments, 'possible commitment')} on {counted_candidates(buses, inputs.is_balanced)}"
    if not ranked.winners:
        text = f"None of the {among} can keep the limits in every future."
        if "main" in proof.unsettled:
            text = f"The search found no plan that keeps the limits among {among}, but has not ruled one out."
        return about(Topic.DECISION, [text])
    if proof.gap is None:
        text = f"The best found among {among}, not proven: {proof.doubt or 'the search was cut short'}."
    elif proof.gap:
        where = "on typical days, " if inputs.calendar else ""
        text = (
            f"The best found among {among}, not proven: {where}the bound leaves room for a plan that is cheaper by up "
            f'to {money(proof.gap, inputs.study.currency)}. With alternatives.method = "enumerate" the search goes on '
            "to the end."
        )
    elif inputs.calendar:
        text = f"On typical days, the least expected cost among {among} is proven. The calendar then decided among the "
        text += "leaders."
    else:
        text = f"The answer is proven: none of the {among} has a lower expected cost."
    listed = "the commitments that no other beats in every future" if proof.lists_all else "the best commitments found"
    scope = (
        f"The ranking lists {listed}, and a few plans to compare them with. The other criteria, break-even prices "
        "and sensitivities choose among these, with their years as they are."
    )
    return [
        *about(Topic.PROOF if proof.gap == 0 else Topic.DECISION, [text]),
        *about(Topic.ASSUMPTIONS, [scope]),
    ]


def proof_details(inputs: SitingInputs, ranked: Ranked) -> dict[str, Any]:
    """The keys of `details`. The bound, the gap and the values are those of the study's own days."""
    proof = ranked.proof
    assert proof is not None
    best = proof.least_cost if inputs.calendar else float(ranked.decision.ranking["expected_cost"].iloc[0])
    return {
        "method": "paths",
        "proven": proof.gap == 0 and inputs.calendar is None,
        "possible_alternatives": proof.commitments,
        "timing": {
            "lower_bound": None if proof.gap is None or not np.isfinite(best) else best - proof.gap,
            "gap": proof.gap,
            "lists_all_undominated": proof.lists_all,
            "years_solved_share": proof.years_solved_share,
            "value_of_perfect_information": proof.value_of_perfect_information,
            "value_of_waiting": proof.value_of_waiting,
            "values_are_proven": proof.values_are_proven,
            "best_if_decided_now": proof.decided_now.label(inputs.upgrade_names) if proof.decided_now else None,
        },
    }
