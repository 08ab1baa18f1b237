"""The answer in plain sentences, for the terminal and the page."""

import math
import re
from typing import Any

import pandas as pd

from planner.common.words import counted, listing, money, number, percent, unit_of_cost
from planner.results.record import Record

CRITERION_NAMES = {
    "expected_cost": "least expected cost",
    "minimax_regret": "min-max regret",
    "stability": "stability",
}
_CLOSE_SHARE = 0.01  # of the investment: a smaller margin is within the error of any quotation


def answer(result: Record) -> list[str]:
    """What to build, and how sure that is. The first sentence stands alone."""
    if "evaluated" in result.summary:
        lines = _evaluation(result)
    elif not result.summary["feasible"]:
        lines = _nothing_feasible(result)
    else:
        lines = [*_recommendation(result), *_criteria(result), *_runner_up(result), *break_even(result)]
    return [*lines, *result.summary["findings"]]


def alarms(result: Record) -> list[str]:
    """Reasons to distrust the answer."""
    audit = result.summary["audit"]
    return [*([audit["text"]] if audit and not audit["passed"] else []), *result.summary["warnings"]]


def baseline_name(result: Record) -> str:
    """What savings are measured against."""
    baseline = result.summary["baseline"]
    return "no storage" if baseline == "none" else f"the cheapest plan without storage ({baseline})"


def has_horizon(result: Record) -> bool:
    """Whether costs are present values over years, and not those of one day or one year."""
    return bool(result.summary["cost_basis"] == "present cost")


def cost_unit(result: Record) -> str:
    """Such as "EUR" or "EUR a day"."""
    return unit_of_cost(result.summary["currency"], result.summary["cost_basis"])


def price_per_kwh(result: Record) -> float:
    """The study's `cost_per_kwh`, or 0 where it compares battery types, which have no common price."""
    storage = result.summary["study"]["storage"]
    return 0.0 if isinstance(storage, list) else float(storage["cost_per_kwh"])


def _cost(result: Record, amount: float) -> str:
    return money(amount, cost_unit(result))


def _row(result: Record, alternative: str) -> pd.Series:
    return result.ranking[result.ranking["alternative"] == alternative].iloc[0]


def _described(result: Record, row: pd.Series) -> str:
    """What a label stands for; empty if there is no more to say."""
    label, parts = row["alternative"], []
    if "units" in result.tables:
        units = result.tables["units"]
        parts = [
            f"{number(unit.power_mw)} MW / {number(unit.energy_mwh)} MWh at {_bus_name(unit)}"
            for unit in units[units["alternative"] == label].itertuples()
        ]
        if upgrades := f"+{label}".split("+upgrade:")[1:]:
            named = listing([f"'{name}'" for name in upgrades])
            parts += [f"the upgrade{'s' * (len(upgrades) > 1)} {named} when needed" + ", and no storage" * (not parts)]
    elif row.get("energy_mwh", 0) > 0:
        parts = [f"{number(row['power_mw'])} MW / {number(row['energy_mwh'])} MWh of storage"]
    elif row.get("energy_kwh", 0) > 0:
        unit, divisor = ("MW", 1000) if row["energy_kwh"] >= 10_000 else ("kW", 1)
        power, energy = (number(row[column] / divisor) for column in ("power_kw", "energy_kwh"))
        parts = [f"{power} {unit} / {energy} {unit}h of storage"]
    return listing(parts)


def _named_and_described(result: Record, row: pd.Series) -> str:
    return ": ".join(filter(None, [row["alternative"], _described(result, row)]))


def _bus_name(unit: Any) -> str:
    return re.sub(rf" \((bus )?{unit.bus}\)$", "", unit.element, flags=re.IGNORECASE)  # a name that adds nothing


def _expected_cost(result: Record, row: pd.Series) -> str:
    years = result.summary["study"].get("horizon", {}).get("years")
    basis = f" in present value over {counted(years, 'year')}" if years and has_horizon(result) else ""
    return _cost(result, row["expected_cost"]) + basis


def _evaluation(result: Record) -> list[str]:
    row = _row(result, result.summary["evaluated"])
    lines = [f"Evaluated {_named_and_described(result, row)}."]
    if not row["feasible"]:
        return [*lines, f"It is infeasible {_why_infeasible(result, row['alternative'])}."]
    futures = list(result.summary["probabilities"])
    where = f"in the future '{futures[0]}'" if len(futures) == 1 else "in every future"
    investment = money(row["initial_investment"], result.summary["currency"])
    cost = f"{'cost' if len(futures) == 1 else 'expected cost'} is {_expected_cost(result, row)}"
    return [*lines, f"It is feasible {where}. The investment is {investment}, and the {cost}."]


def _why_infeasible(result: Record, alternative: str) -> str:
    own = result.costs[result.costs["alternative"] == alternative]
    failed = own[~own["feasible"]]
    first = failed.iloc[0]
    among = f"in {len(failed):,} of {len(own):,} futures, such as" if len(failed) > 1 else "in the future"
    return f"{among} '{first['future']}'" + (f": {first['reason'].rstrip('.')}" if first["reason"] else "")


def _doing_nothing(result: Record) -> list[str]:
    if (~result.ranking["feasible"] & (result.ranking["alternative"] == "none")).any():
        return [f"Doing nothing is infeasible {_why_infeasible(result, 'none')}."]
    return []


def _nothing_feasible(result: Record) -> list[str]:
    lines = [f"No alternative is feasible in every future ({result.summary['alternatives']:,} tried)."]
    lines += _doing_nothing(result)
    served = result.costs.groupby("alternative", sort=False)["feasible"].sum()
    nearest = served[::-1].idxmax() if served.max() == served.min() else served.idxmax()
    if nearest != "none":
        lead = "Even" if served.max() == served.min() else "The one that serves most futures,"
        lines.append(f"{lead} {nearest}{',' * (lead != 'Even')} fails {_why_infeasible(result, nearest)}.")
    return lines


def _recommendation(result: Record) -> list[str]:
    row, feasible = result.ranking.iloc[0], result.summary["feasible"]
    if row["alternative"] == "none":
        why = "no battery saves as much as it costs" if feasible > 1 else "no alternative with a battery is feasible"
        return [f"Build nothing: {why}.", f"The expected cost without storage is {_expected_cost(result, row)}."]
    only = ", and no other is feasible" * (result.summary["alternatives"] > 1)
    among = f", the least of {feasible:,} feasible alternatives" if feasible > 1 else only
    if "units" in result.tables:  # its label is code, and no way to open a meeting
        lines = [f"Build {_described(result, row)}.", f"This is {row['alternative']}. {_economics(result, row)}"]
    else:
        lines = [f"Build {_named_and_described(result, row)}.", _economics(result, row)]
    lines += _saving_by_future(result, row)
    lines.append(f"Its expected cost is {_expected_cost(result, row)}{among}.")
    return lines + _doing_nothing(result)


def _economics(result: Record, row: pd.Series) -> str:
    """Investment, saving and payback."""
    investment = money(row["initial_investment"], result.summary["currency"])
    text = f"The investment{' in year 1' * ('upgrade:' in row['alternative'])} is {investment}."
    if row["alternative"] == result.summary["baseline"]:
        return f"{text} It is the cheapest plan without storage, against which savings are measured."
    if math.isnan(row["saving"]):
        unmeasured = " There is no feasible plan without storage to measure a saving against."
        return text if result.summary["kind"] == "firming" else text + unmeasured
    amount, baseline, years = _cost(result, abs(row["saving"])), baseline_name(result), row["payback_years"]
    if row["saving"] <= 0:
        return f"{text} It costs an expected {amount} more than {baseline}, and does not pay back."
    text += f" Net of all its costs, it saves an expected {amount} against {baseline}"
    if years > 0:
        method = "discounted" if has_horizon(result) else "from the operating saving alone, undiscounted"
        return f"{text}, and pays back in {years:.{1 if years >= 1 else 2}f} years ({method})."
    return f"{text}, and is cheaper from the start." if years == 0 else f"{text}."


def _saving_by_future(result: Record, row: pd.Series) -> list[str]:
    baseline, costs = result.summary["baseline"], result.costs
    if len(result.summary["probabilities"]) == 1 or math.isnan(row["saving"]) or row["alternative"] == baseline:
        return []
    own, other = (
        costs[costs["alternative"] == label].set_index("future")["total_cost"]
        for label in (row["alternative"], baseline)
    )
    saving = other - own
    low, high = (f"{_cost(result, abs(saving[future]))} ({future})" for future in (saving.idxmin(), saving.idxmax()))
    if saving.min() < 0:
        losing = f"{(saving < 0).sum():,} of {len(saving):,} futures"
        return [f"It loses money in {losing}: at worst it loses {low}, and at best it saves {high}."]
    if _cost(result, saving.min()) == _cost(result, saving.max()):
        return ["The saving is the same in every future."]
    return [f"Over the {len(saving):,} futures, the saving ranges from {low} to {high}."]


def _criteria(result: Record) -> list[str]:
    if len(result.summary["probabilities"]) == 1 or result.summary["feasible"] == 1:
        return []
    chosen_by: dict[str, list[str]] = {}
    for criterion, name in CRITERION_NAMES.items():
        chosen_by.setdefault(result.summary["best"][criterion], []).append(name)
    first, *others = chosen_by
    share = _row(result, result.summary["best"]["stability"])["stability_share"]
    stable = f"wins by both cost and regret in {percent(share)} of random draws of the futures' probabilities."
    if not others:
        return [f"All three criteria agree ({listing(chosen_by[first])}). It {stable}"]
    lines = [f"The criteria disagree: {first} wins by {listing(chosen_by[first])}."]
    for label in others:
        economics = "" if label == "none" else f" {_economics(result, _row(result, label))}"
        lines.append(
            f"By {listing(chosen_by[label])}, {'building nothing' if label == 'none' else label} wins.{economics}"
        )
        if CRITERION_NAMES["stability"] in chosen_by[label]:
            lines[-1] += f" It {stable}"
    return lines


def _runner_up(result: Record) -> list[str]:
    if result.summary["feasible"] < 2:
        return []
    best, second = result.ranking.iloc[0], result.ranking.iloc[1]
    margin = second["expected_cost"] - best["expected_cost"]
    name = "building nothing" if second["alternative"] == "none" else second["alternative"]
    if margin <= 1e-12 * abs(best["expected_cost"]):
        return [f"The runner-up, {name}, has the same expected cost."]
    text = f"The runner-up, {name}, costs an expected {_cost(result, margin)} more"
    is_close = has_horizon(result) and margin < _CLOSE_SHARE * best["initial_investment"]
    return [f"{text}: under {percent(_CLOSE_SHARE)} of the investment, so a close call." if is_close else f"{text}."]


def break_even(result: Record) -> list[str]:
    """The battery price up to which the winner, and any storage at all, beats the baseline."""
    scales = result.ranking.set_index("alternative")["break_even_battery_price_scale"]
    if scales.isna().all():
        return []
    if scales.max() <= 0:
        return ["No battery would pay even if its energy and power cost nothing."]
    per_kwh, currency = price_per_kwh(result), result.summary["currency"]

    def price(scale: float) -> str:
        return f"{percent(scale)} of the study's" + (f" ({number(scale * per_kwh)} {currency}/kWh)" if per_kwh else "")

    own, last = scales.iloc[0], scales.idxmax()
    if math.isnan(own):
        return [f"Storage breaks even at a battery price of {price(scales[last])}; {last} is the first to pay."]
    text = f"{scales.index[0]} breaks even at a battery price of {price(own)}"
    return [f"{text}; {last} pays up to {price(scales[last])}." if scales[last] > 1.01 * own else f"{text}."]
