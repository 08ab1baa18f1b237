"""The sentences on how sure a decision is: the runner-up, what would change it, and the risk."""

import math

import pandas as pd

from planner.common.words import as_noun, listing, percent, rounded
from planner.report.amounts import cost_text, ranking_row, upgrades_that_beat_the_baseline, winners_saving_by_future
from planner.report.wording import advice, criteria_by_winner, future_count, has_horizon, price_per_kwh
from planner.results.record import Record

_CLOSE_SHARE = 0.01  # of the investment: a smaller margin is within the error of any quotation
_ROUNDING = 1e-12  # of the expected cost: a smaller margin is a tie
_SOLVERS_NOISE = 1e-7  # of the investment: so is a smaller one
_NOTABLY_HIGHER = 1.01  # a ratio of break-even prices
_PLAIN_NAMES = {"CVaR": "the cost of the worst outcomes (CVaR)", "stability": "stability against other probabilities"}


def runner_up(result: Record) -> list[str]:
    """The second of the ranking, and its margin."""
    if result.summary["feasible"] < 2:
        return []
    best, second = result.ranking.iloc[0], result.ranking.iloc[1]
    margin = second["expected_cost"] - best["expected_cost"]
    title = "The next in the ranking" if advice(result) else "The runner-up"  # that ranking lists only a few plans
    subject = f"{title}, {as_noun(second['alternative'])},"
    if margin <= max(_ROUNDING * abs(best["expected_cost"]), _SOLVERS_NOISE * best["initial_investment"]):
        return [f"{subject} has the same expected cost."]
    text = f"{subject} costs an expected {cost_text(result, margin)} more"
    if has_horizon(result) and margin < _CLOSE_SHARE * best["initial_investment"]:
        return [f"{text}: under {percent(_CLOSE_SHARE)} of the investment, so a close call."]
    return [f"{text}."]


def what_would_change(result: Record) -> list[str]:
    """Prices, criteria, discount rates and swept inputs under which another plan would be chosen."""
    return [*_break_even(result), *_other_winners(result), *_other_rates(result), *_sweeps(result)]


def on_risk(result: Record) -> list[str]:
    """Nothing, unless there are several futures."""
    if future_count(result) == 1:
        return []
    return [*_range_of_saving(result), *_agreement(result), *_value_of_information(result)]


def _has_saving(result: Record) -> bool:
    best = result.ranking.iloc[0]
    return not math.isnan(best["saving"]) and best["alternative"] != result.summary["baseline"]


def losses(result: Record) -> list[str]:
    """The futures in which the winner costs more than the baseline."""
    if not _has_saving(result):
        return []
    saving = winners_saving_by_future(result)
    if saving.min() >= 0:
        return []
    worst = f"{cost_text(result, -saving.min())} ({saving.idxmin()})"
    best = f"{cost_text(result, saving.max())} ({saving.idxmax()})"
    losing = f"{(saving < 0).sum():,} of {len(saving):,} futures"
    return [f"It loses money in {losing}: at worst it loses {worst}, and at best it saves {best}."]


def _range_of_saving(result: Record) -> list[str]:
    if not _has_saving(result) or losses(result):
        return []
    saving = winners_saving_by_future(result)
    low, high = cost_text(result, saving.min()), cost_text(result, saving.max())
    if low == high:
        return [f"The saving is {low} in each of the {len(saving):,} futures."]
    return [
        f"Over the {len(saving):,} futures, the saving ranges from {low} ({saving.idxmin()}) to {high} "
        f"({saving.idxmax()})."
    ]


def _other_winners(result: Record) -> list[str]:
    _, *others = criteria_by_winner(result).items()
    if not others:
        return []

    def in_plain_words(criteria: list[str]) -> str:
        return listing([_PLAIN_NAMES.get(name, name) for name in criteria])

    choices = [f"{as_noun(winner)} wins by {in_plain_words(criteria)}" for winner, criteria in others]
    return [f"The criteria disagree, so the attitude to risk matters: {'; '.join(choices)}."]


def _agreement(result: Record) -> list[str]:
    feasible = result.summary["feasible"]
    if feasible == 1:
        return []
    among = f"the {feasible:,} feasible alternatives of the ranking"
    most_stable = result.summary["best"]["stability"]
    lines = [f"All criteria agree among {among}."] if len(criteria_by_winner(result)) == 1 else []
    if most_stable:
        share = percent(ranking_row(result, most_stable)["stability_share"])
        lines.append(
            f"If the probabilities of these {future_count(result):,} futures are drawn at random, "
            f"{as_noun(most_stable)} is the best of {among}, by both cost and regret, in {share} of the draws."
        )
    return lines


def _value_of_information(result: Record) -> list[str]:
    value = result.summary.get("risk", {}).get("value_of_perfect_information")
    if not value or value <= _ROUNDING * abs(result.ranking["expected_cost"].iloc[0]):
        return []
    text = f"Knowing the future in advance would save an expected {cost_text(result, value)}"
    if value > result.ranking["worst_regret"].iloc[0]:  # regret counts only plans that are feasible in every future
        return [f"{text}, as it would allow plans that break a limit in other futures."]
    return [f"{text}."]


def _break_even(result: Record) -> list[str]:
    """The battery price up to which the winner, and any storage at all, beats the best plan without storage."""
    scales = _break_even_scales(result)
    if scales.isna().all():
        return []
    winner = scales.index[0]
    if advice(result):  # at another price, other years would be best
        first = scales.dropna().index[0]
        subject = "It" if first == winner else f"The best plan with storage, {as_noun(first)},"
        price = _battery_price(result, scales[first])
        return [f"{subject} breaks even at a battery price of {price}."] if scales[first] > 0 else []
    if scales.max() <= 0:
        return ["No battery would pay even if its energy and power cost nothing."]
    first_to_pay = scales.idxmax()
    highest_price = _battery_price(result, scales[first_to_pay])
    if math.isnan(scales[winner]):
        return [f"Storage breaks even at a battery price of {highest_price}. Just below that, {first_to_pay} wins."]
    text = f"It breaks even at a battery price of {_battery_price(result, scales[winner])}"
    if scales[first_to_pay] > _NOTABLY_HIGHER * scales[winner]:
        return [f"{text}; {first_to_pay} pays up to {highest_price}."]
    return [f"{text}."]


def _break_even_scales(result: Record) -> pd.Series:
    """By alternative, the factor on the battery price at which it costs as much as the best plan without storage.

    A saving is linear in that factor: saving(factor) = (break-even factor - factor) * cost that moves with the price.
    """
    ranking = result.ranking.set_index("alternative")
    against_baseline = ranking["break_even_battery_price_scale"]
    upgrades = upgrades_that_beat_the_baseline(result)
    if upgrades is None:
        return against_baseline
    priced_cost = ranking["saving"] / (against_baseline - 1)
    return against_baseline - upgrades["saving"] / priced_cost


def _battery_price(result: Record, scale: float) -> str:
    share, per_kwh = f"{rounded(100 * scale)} % of the study's", price_per_kwh(result)
    return f"{share} ({rounded(scale * per_kwh)} {result.summary['currency']}/kWh)" if per_kwh else share


def _other_rates(result: Record) -> list[str]:
    """The nearest discount rates of the table `sensitivity`, below and above the study's, with another winner."""
    if "sensitivity" not in result.tables or not has_horizon(result):
        return []
    table, own_rate = result.tables["sensitivity"], result.summary["study"]["horizon"]["discount_rate"]
    is_other = table["alternative"] != result.best["expected_cost"]
    others = table[(table["battery_price_scale"] == 1) & is_other].sort_values("discount_rate")
    nearest = [others[others["discount_rate"] < own_rate].tail(1), others[others["discount_rate"] > own_rate].head(1)]
    choices = [
        f"{as_noun(row.alternative)} wins at {percent(row.discount_rate)}"
        for side in nearest
        for row in side.itertuples()
    ]
    return [f"The discount rate of {percent(own_rate)} matters: {'; '.join(choices)}."] if choices else []


def _sweeps(result: Record) -> list[str]:
    if "sweep" not in result.tables:
        return []
    table = result.tables["sweep"]
    inputs = table["input"][table["alternative"] != result.best["expected_cost"]].unique()
    return [f"The winner changes within the swept values of {listing(list(inputs))}."] if len(inputs) else []
