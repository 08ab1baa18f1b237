"""The money: a bridge from the baseline to the plan, stream by stream. It shows differences, and no totals."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.topics import Topic
from planner.common.words import rounded
from planner.report.amounts import (
    cost_text,
    costs_by_future,
    expected,
    over_the_horizon,
    streams_by_future,
    upgrades_that_beat_the_baseline,
    winners_rival,
)
from planner.report.blocks import Block, Chapter, FigureBlock, TableBlock
from planner.report.names import PlanNames
from planner.report.style import BLUE, GREEN, GREY, RED, money_axis, new_figure
from planner.report.wording import cost_unit, future_count, has_horizon
from planner.results.record import Record

_LEAST_SHARE_SHOWN = 1e-6  # of the largest stream; a smaller difference is the solver's noise
_LABEL_WIDTH = 0.2  # at most, as a share of the width that the bars span
_BILLS = ["energy", "losses", "demand charges", "fuel"]  # paid with any plan, so only their differences say anything
_STREAM_NAMES = {  # by itself, as a gain, and as an extra cost
    "investment": ("Investment", "Less investment", "Investment"),
    "maintenance": ("Maintenance", "Less maintenance", "Maintenance"),
    "replacement": ("Replacements", "Fewer replacements", "Replacing worn equipment"),
    "residual value": ("Value left at the end", "More value left at the end", "Less value left at the end"),
    "energy": ("Energy bought", "Lower energy bill", "Higher energy bill"),
    "losses": ("Energy losses", "Lower energy losses", "Higher energy losses"),
    "trading": ("Trading", "Charging cheap, discharging dear", "Energy for charging"),
    "demand charges": ("Charges for peak demand", "Lower charges for peak demand", "Higher charges for peak demand"),
    "reserve": ("Reserve", "Reserve sold", "Less reserve sold"),
    "curtailment": ("Generation turned down", "Less generation turned down", "More generation turned down"),
    "contracts": ("Demand turned down", "Less paid to turn demand down", "More paid to turn demand down"),
    "unserved energy": ("Supply lost in outages", "Less supply lost in outages", "More supply lost in outages"),
    "fuel": ("Fuel", "Less fuel", "More fuel"),
    "value of reduced load": ("Demand response", "More value from demand response", "Less value from demand response"),
    "investment_cost": ("Buying and owning", "Less to buy and own", "Buying and owning"),
    "operating_cost": ("Operation", "Cheaper operation", "Dearer operation"),
}


class Bridge(NamedTuple):
    """What one plan saves against the baseline."""

    plan: str
    savings: pd.DataFrame  # [stream, future] in present value; an extra cost is negative


def bridge_of(result: Record) -> Bridge | None:
    """To the winner or, where the baseline wins, to the best plan with storage. None without a feasible baseline.

    A plan that `cash_flows` does not hold has two streams, owning and operating, from `costs`.
    """
    baseline, ranking = result.summary["baseline"], result.ranking
    rivals = ranking[ranking["feasible"] & ranking["saving"].notna() & (ranking["alternative"] != baseline)]
    with_storage = rivals[rivals["break_even_battery_price_scale"].notna()]
    if rivals.empty:
        return None
    has_baseline_won = ranking["alternative"].iloc[0] == baseline
    plan = (with_storage if has_baseline_won and len(with_storage) else rivals)["alternative"].iloc[0]
    before, after = streams_by_future(result, baseline), streams_by_future(result, plan)
    if before is None or after is None:
        columns = ["investment_cost", "operating_cost"]
        before, after = (costs_by_future(result, label)[columns].T for label in (baseline, plan))
    savings = _without_noise(before - after)
    return Bridge(plan, savings) if len(savings) else None


def sections(result: Record) -> list[Chapter]:
    """The bridge. Without a baseline, what the first plan of the ranking itself costs and earns."""
    bridge = bridge_of(result)
    blocks = _own_streams(result) if bridge is None else _bridge_blocks(result, bridge)
    return [Chapter("", blocks, Topic.MONEY)] if blocks else []


def money(result: Record) -> Figure:
    """A bar for each stream, each starting where the last one ends, and one for their sum."""
    bridge = bridge_of(result)
    if bridge is None:
        raise InputError("This figure needs a feasible plan without storage, and another plan to compare with it.")
    savings = _in_order(expected(result, bridge.savings))
    net = savings.sum()
    amounts, starts = [*savings, net], [*(savings.cumsum() - savings), 0]
    names = [*map(_change_name, savings.index, savings), "Net saving" if net >= 0 else "Net loss"]
    rows = np.arange(len(names))

    figure, axes = new_figure(0.9 + 0.34 * len(names))
    colours = [*(GREEN if amount > 0 else RED for amount in savings), BLUE]
    axes.barh(rows, amounts, 0.62, starts, color=colours)
    axes.vlines(savings.cumsum(), rows[:-1], rows[1:], color=GREY, linewidth=0.6)
    axes.axvline(0, color="black", linewidth=0.8)
    label_width = _LABEL_WIDTH * np.ptp([0, *savings.cumsum()])
    clear_of_lines = {"facecolor": "white", "edgecolor": "none", "pad": 1}
    for row, start, amount in zip(rows, starts, amounts, strict=True):
        text = f"{'+' if amount >= 0 else '−'}{rounded(abs(amount))}"
        bar_end = max(start, start + amount)
        would_cross_zero = -label_width < bar_end < 0
        anchor = (0 if would_cross_zero else bar_end), row
        axes.annotate(text, anchor, (4, 0), textcoords="offset points", va="center", bbox=clear_of_lines)
    axes.set_yticks(rows, names)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.use_sticky_edges = False
    axes.margins(x=0.13)
    axes.grid(False, axis="y")
    money_axis(axes.xaxis, "Better or worse than the baseline", cost_unit(result))
    return figure


def _bridge_blocks(result: Record, bridge: Bridge) -> list[Block]:
    names, savings = PlanNames(result), _in_order(expected(result, bridge.savings))
    if bridge.plan == result.best["expected_cost"]:
        plan, baseline = names.chosen_name, names.quoted(result.summary["baseline"])
        is_best_without = upgrades_that_beat_the_baseline(result) is None
        text = f"The baseline is {baseline}{', the best plan without storage' if is_best_without else ''}."
    else:
        plan = names.quoted(bridge.plan)
        text = "The chosen plan is the baseline, so this shows why another one loses."
    gains, costs = savings[savings > 0].sum(), -savings[savings < 0].sum()
    text += (
        f" Against the baseline, {plan} gains {cost_text(result, gains)} and costs {cost_text(result, costs)} more"
        f"{over_the_horizon(result)}."
    )
    if (rival := winners_rival(result)) is not None:
        text += (
            f" Of the net saving, {cost_text(result, rival['saving'])} can be had without storage, by "
            f"{names.quoted(rival['alternative'])}."
        )
    caption = f"Green is a gain and red an extra cost. {_basis(result)} What both plans pay alike is left out."
    blocks: list[Block] = [text, FigureBlock("money", caption)]
    if future_count(result) > 1:
        by_future = bridge.savings.loc[savings.index].rename(index=_stream_name)
        net = by_future.sum().sort_values(kind="stable")
        by_future.loc["Net saving"] = net
        columns = {
            "Expected": expected(result, by_future),
            f"Worst future ({net.index[0]})": by_future[net.index[0]],
            f"Best future ({net.index[-1]})": by_future[net.index[-1]],
        }
        table = pd.DataFrame(columns).rename_axis("Stream").reset_index()
        caption = f"The same in the futures of least and most saving, in {cost_unit(result)}. A gain is positive."
        blocks.append(TableBlock(table, caption, money=tuple(columns)))
    return blocks


def _own_streams(result: Record) -> list[Block]:
    label = result.ranking["alternative"].iloc[0]
    streams = streams_by_future(result, label)
    if streams is None or streams.empty:
        return []
    costs = expected(result, _without_noise(streams.drop(_BILLS, errors="ignore")))
    if len(costs) < 2:  # the decision gives that one
        return []
    table = pd.DataFrame({"Stream": [*map(_stream_name, costs.index), "In all"], "Cost": [*costs, costs.sum()]})
    caption = f"What {PlanNames(result).quoted(label)} costs, in {cost_unit(result)}; an income is negative."
    if bills := [name for name in _BILLS if name in streams.index]:
        caption += f" The bill that any plan has is left out ({', '.join(bills)}); cash_flows.csv has it."
    return [TableBlock(table, f"{caption} {_basis(result)}", money=("Cost",))]


def _basis(result: Record) -> str:
    averaged = ". They are averaged over the futures by their probabilities" if future_count(result) > 1 else ""
    discounted = "discounted to year 1 and " if has_horizon(result) else ""
    spread = "" if has_horizon(result) else " The investment is spread over its life."
    return f"Amounts are {discounted}rounded to three digits{averaged}.{spread}"


def _without_noise(amounts: pd.DataFrame) -> pd.DataFrame:
    largest = amounts.abs().max(axis=1)
    return amounts[largest > _LEAST_SHARE_SHOWN * largest.max()]


def _in_order(savings: pd.Series) -> pd.Series:
    """The extra costs and then the gains, each from the largest down."""
    return pd.concat([savings[savings < 0].sort_values(), savings[savings >= 0].sort_values(ascending=False)])


def _stream_name(stream: str) -> str:
    return _STREAM_NAMES[stream][0] if stream in _STREAM_NAMES else stream.capitalize()


def _change_name(stream: str, saving: float) -> str:
    if stream not in _STREAM_NAMES:
        return f"{'Lower' if saving > 0 else 'Higher'} {stream}"
    _, as_gain, as_cost = _STREAM_NAMES[stream]
    return as_gain if saving > 0 else as_cost
