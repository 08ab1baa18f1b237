"""The amounts of money that several chapters read from a result, and how they are written."""

import pandas as pd

from planner.common.words import counted, rounded_money
from planner.report.wording import cost_unit, has_horizon
from planner.results.record import Record


def ranking_row(result: Record, alternative: str) -> pd.Series:
    return result.ranking[result.ranking["alternative"] == alternative].iloc[0]


def costs_by_future(result: Record, alternative: str) -> pd.DataFrame:
    """An alternative's rows of `costs`, indexed by future."""
    return result.costs[result.costs["alternative"] == alternative].set_index("future")


def upgrades_that_beat_the_baseline(result: Record) -> pd.Series | None:
    """The ranking's row of the best plan without storage, where that is cheaper than doing nothing.

    The ranking's savings are then against doing nothing, and credit a battery with what the upgrades would save too.
    """
    ranking = result.ranking
    if "plan" not in ranking:
        return None
    better = ranking[~ranking["plan"].str.contains("storage") & (ranking["saving"] > 0)]
    return better.iloc[0] if len(better) else None


def winners_rival(result: Record) -> pd.Series | None:
    """That row if storage wins, as the winner then has to be measured against it and not against the baseline."""
    upgrades = upgrades_that_beat_the_baseline(result)
    return None if upgrades is None or upgrades["alternative"] == result.ranking["alternative"].iloc[0] else upgrades


def winners_saving_by_future(result: Record) -> pd.Series:
    """Against `winners_rival` or else the baseline, which has to be in the ranking."""
    rival = winners_rival(result)
    before = costs_by_future(result, result.summary["baseline"] if rival is None else rival["alternative"])
    return before["total_cost"] - costs_by_future(result, result.ranking["alternative"].iloc[0])["total_cost"]


def streams_by_future(result: Record, alternative: str) -> pd.DataFrame | None:
    """Present costs, `[stream, future]`. None unless `cash_flows` has the alternative in every future."""
    flows = result.tables.get("cash_flows")
    if flows is None:
        return None
    own = flows[flows["alternative"] == alternative]
    if own["future"].nunique() < len(result.summary["probabilities"]):
        return None
    return own.pivot_table(index="stream", columns="future", values="present_value", aggfunc="sum", sort=False)


def expected_streams(result: Record, alternative: str) -> pd.Series | None:
    """The expected present cost of each stream, or None as in `streams_by_future`."""
    streams = streams_by_future(result, alternative)
    return None if streams is None else expected(result, streams)


def expected(result: Record, by_future: pd.DataFrame) -> pd.Series:
    """The mean of columns that are futures, weighted by their probabilities."""
    return by_future @ pd.Series(result.summary["probabilities"])


def cost_text(result: Record, amount: float) -> str:
    """Such as "368,000 EUR" or "6.00 EUR a day"."""
    return rounded_money(amount, cost_unit(result))


def over_the_horizon(result: Record) -> str:
    """What follows a present value; empty for the cost of a day or a year."""
    years = result.summary["study"].get("horizon", {}).get("years")
    return f" over {counted(years, 'year')}" if years and has_horizon(result) else ""
