"""The sentences of the decision: what to build, what it costs and saves, and among what it is the best.

A `row` is one alternative's row of the ranking.
"""

import math

import pandas as pd

from planner.common.words import counted, counted_candidates, listing, money, number, rounded, rounded_money
from planner.report.amounts import cost_text, expected_streams, over_the_horizon, ranking_row, winners_rival
from planner.report.names import PlanNames, upgrades_when_needed, without_idle_names
from planner.report.wording import NO_STORAGE, advice, baseline_name, cost_unit, future_count, has_horizon, is_balanced
from planner.results.record import Record

_LEAST_KWH_GIVEN_IN_MWH = 10_000
_LEAST_PAYBACK_SHOWN_YEARS = 0.05  # a shorter one would read as 0.0
_SAVES_WHOM = {"network_operator": "saves the network operator", "battery_owner": "earns its owner"}


def recommendation(result: Record) -> list[str]:
    """For a result with a feasible alternative."""
    row = result.ranking.iloc[0]
    if row["alternative"] == NO_STORAGE:
        why = "no battery saves as much as it costs"
        if result.summary["feasible"] == 1:
            why = "no alternative with a battery is feasible"
        return [f"Build nothing: {why}.", *_among_what(result)]
    what = advice(result) or f"Build {_described(result, row)}."
    if advice(result) and "storage" not in row.get("plan", "storage"):
        what += " Build no storage."
    lines = [what, _economics(result, row), *_among_what(result)]
    if "units" in result.tables:  # a placement's label is code, and no way to open a meeting
        lines[-1] += f" The result files call it {row['alternative']}."
    return lines


def evaluation(result: Record) -> list[str]:
    """The cost is given in full, as two evaluations are compared by their difference."""
    row = ranking_row(result, result.summary["evaluated"])
    label, described = row["alternative"], _described(result, row)
    opening = f"Evaluated {label}: {described}." if "units" in result.tables and described else f"Evaluated {label}."
    if advice(result):
        opening = f"Evaluated {label}. {advice(result)}"
    elif "units" not in result.tables:
        opening = f"Evaluated {described}."
    if not row["feasible"]:
        return [opening, f"It is infeasible {_why_infeasible(result, label)}."]
    if future_count(result) == 1:
        (future,) = result.summary["probabilities"]
        where, cost = f"in the future '{future}'", "cost"
    else:
        where, cost = f"in all {future_count(result):,} futures", "expected cost"
    total = money(row["expected_cost"], cost_unit(result)) + over_the_horizon(result)
    return [opening, f"It is feasible {where}. {_investment(result, row)} The {cost} is {total}."]


def nothing_feasible(result: Record) -> list[str]:
    """With the alternative that comes nearest."""
    lines = [f"No alternative is feasible in every future ({result.summary['alternatives']:,} tried)."]
    futures_served = result.costs.groupby("alternative", sort=False)["feasible"].sum()
    if futures_served.max() == futures_served.min():
        nearest = futures_served.index[-1]  # the last is the largest
        subject = f"Even {PlanNames(result).quoted(nearest)}"
    else:
        nearest = futures_served.idxmax()
        subject = f"The one that serves most futures, {PlanNames(result).quoted(nearest)},"
    if nearest != NO_STORAGE:
        lines.append(f"{subject} fails {_why_infeasible(result, nearest)}.")
    return lines


def doing_nothing(result: Record, has_need_finding: bool) -> list[str]:
    """Whether it keeps the limits. That it does is said only where no finding describes the need."""
    own = result.ranking[result.ranking["alternative"] == NO_STORAGE]
    if own.empty:
        return []
    if not own["feasible"].iloc[0]:
        return [f"Doing nothing is infeasible {_why_infeasible(result, NO_STORAGE)}."]
    return [] if has_need_finding else ["Doing nothing breaks no limit, so a battery has to pay for itself."]


def investment(result: Record, row: pd.Series) -> tuple[str, float]:
    """What to call a plan's investment, and its amount. One that is spread over the years is a present value."""
    if not advice(result) and "upgrade:" not in row["alternative"]:
        return "investment", row["initial_investment"]
    streams = expected_streams(result, row["alternative"])
    if streams is None:
        return "investment in year 1", row["initial_investment"]
    amount = streams.get("investment", 0.0)
    if math.isclose(amount, row["initial_investment"]):
        return "investment", amount
    return "expected investment at present value", amount


def _investment(result: Record, row: pd.Series) -> str:
    name, amount = investment(result, row)
    return f"The {name} is {rounded_money(amount, result.summary['currency'])}."


def _economics(result: Record, row: pd.Series) -> str:
    """Investment, saving and payback."""
    invested = _investment(result, row)
    if row["alternative"] == result.summary["baseline"]:
        return f"{invested} It is the cheapest plan without storage, against which savings are measured."
    if NO_STORAGE not in result.ranking["alternative"].to_numpy() and math.isnan(row["saving"]):
        return f"{invested} It costs an expected {cost_text(result, row['expected_cost'])}{over_the_horizon(result)}."
    if math.isnan(row["saving"]):
        return f"{invested} There is no feasible plan without storage to measure a saving against."
    saves = _SAVES_WHOM.get(result.summary["study"].get("perspective"), "saves")
    saving = f"{cost_text(result, _net_saving(result))}{over_the_horizon(result)}"
    against = baseline_name(result)
    if winners_rival(result) is not None:
        against = f"the cheapest plan without storage. Against {against} it saves {cost_text(result, row['saving'])}"
    payback = _payback_clause(result, row["payback_years"])
    return f"{invested} Net of all its costs, it {saves} an expected {saving} against {against}{payback}."


def _net_saving(result: Record) -> float:
    """Of the winner. If that has storage, it is against the best plan without."""
    rival = winners_rival(result)
    return float(result.ranking["saving"].iloc[0] - (0 if rival is None else rival["saving"]))


def key_figures(result: Record) -> list[tuple[str, str, str]]:
    """The heading, value and unit of each large number at the top. Only a winner that saves money has them."""
    best = result.ranking.iloc[0]
    if not best["feasible"] or not best["saving"] > 0:
        return []
    name, invested = investment(result, best)
    figures = [
        (name.capitalize(), rounded(invested), result.summary["currency"]),
        ("Expected net saving", rounded(_net_saving(result)), cost_unit(result)),
    ]
    if best["payback_years"] >= _LEAST_PAYBACK_SHOWN_YEARS and winners_rival(result) is None:
        figures.append(("Payback", f"{best['payback_years']:.1f}", "years"))
    return figures


def _payback_clause(result: Record, years: float) -> str:
    if 0 < years < _LEAST_PAYBACK_SHOWN_YEARS:
        return ", and pays back within weeks"
    if years > 0:
        method = "discounted" if has_horizon(result) else "from the operating saving alone, undiscounted"
        decimals = 1 if years >= 1 else 2
        return f", and pays back in {years:.{decimals}f} years ({method})"
    return ", and is cheaper from the start" if years == 0 and not advice(result) else ""


def _among_what(result: Record) -> list[str]:
    """How many plans the winner has beaten, where, and in how many futures."""
    summary, details = result.summary, result.summary["details"]
    possible = details.get("possible_alternatives", summary["alternatives"])
    if possible == 1:
        return ["It is the only alternative that the study allows."]
    plans = f"the {possible:,} alternatives that the study allows"
    if "candidates" in result.tables:
        plans += f" on {counted_candidates(len(result.tables['candidates']), is_balanced(result))}"
    futures = (
        "in its one future"
        if future_count(result) == 1
        else f"on average over {counted(future_count(result), 'future')}"
    )
    if not details.get("proven", True):
        return [f"It is the cheapest found among {plans}, {futures}."]
    if summary["feasible"] == 1 and not advice(result):
        return [f"It is the only feasible one of {plans}."]
    cheapest = "cheapest" if summary["feasible"] == possible else "cheapest feasible one"
    return [f"It is the {cheapest} of {plans}, {futures}."]


def _why_infeasible(result: Record, alternative: str) -> str:
    """Such as "in the future 'high': line 3 is overloaded"."""
    own = result.costs[result.costs["alternative"] == alternative]
    failed = own[~own["feasible"]]
    first = failed.iloc[0]
    among = f"in {len(failed):,} of {len(own):,} futures, such as" if len(failed) > 1 else "in the future"
    where = f"{among} '{first['future']}'"
    return f"{where}: {first['reason'].rstrip('.')}" if first["reason"] else where


def _described(result: Record, row: pd.Series) -> str:
    """What an alternative's label stands for."""
    label = row["alternative"]
    if "units" in result.tables:
        return _described_plan(result, label)
    if row.get("energy_mwh", 0) > 0:
        return f"{label}: {number(row['power_mw'])} MW / {number(row['energy_mwh'])} MWh of storage"
    if row.get("energy_kwh", 0) >= _LEAST_KWH_GIVEN_IN_MWH:
        return f"{number(row['power_kw'] / 1000)} MW / {number(row['energy_kwh'] / 1000)} MWh of storage"
    if row.get("energy_kwh", 0) > 0:
        return f"{number(row['power_kw'])} kW / {number(row['energy_kwh'])} kWh of storage"
    return str(label)


def _described_plan(result: Record, alternative: str) -> str:
    """Its batteries with their buses, and then its upgrades."""
    units = result.tables["units"]
    batteries = [
        f"{number(unit.power_mw)} MW / {number(unit.energy_mwh)} MWh at {without_idle_names(unit.element)}"
        for unit in units[units["alternative"] == alternative].itertuples()
    ]
    _, *upgrades = f"+{alternative}".split("+upgrade:")
    if not upgrades:
        return listing(batteries)
    if any(":year" in name for name in upgrades):
        wires = listing([PlanNames(result)(f"upgrade:{name}") for name in upgrades])
    else:
        wires = upgrades_when_needed(upgrades)
    return listing([*batteries, wires]) if batteries else f"{wires}, and no storage"
