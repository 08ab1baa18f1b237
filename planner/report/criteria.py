"""The criteria on the page: the table of the best, what each criterion chooses, and cost against regret."""

import math

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.common.topics import Topic
from planner.common.words import listing, percent, shortened
from planner.report.blocks import Chapter, FigureBlock, TableBlock
from planner.report.feasible import feasible_ranking
from planner.report.names import PlanNames
from planner.report.style import BLUE, GREEN, RED, add_legend, money_axis, new_figure
from planner.report.wording import (
    CRITERION_NAMES,
    advice,
    baseline_name,
    cost_unit,
    criteria_by_winner,
    future_count,
    investment_heading,
    is_evaluation,
)
from planner.results.record import Record

ROWS_IN_BRIEF = 5
_ROWS_LISTED = 20
_LEGEND_CHARACTERS = 105
_QUESTIONS = {
    "expected_cost": "costs least on average over the futures",
    "minimax_regret": "falls least behind the best plan for any future, with unlikely futures counting less",
    "stability": "wins by both of those most often, if nobody knows the probabilities",
    "least_worst_regret": "falls least behind the best plan for any future, however unlikely",
    "cvar": "costs least in the dearest {tail} of outcomes",
}
_ALTERNATIVES_ENLARGED = 30
_MANY_POINTS = 500  # more are drawn small, and as pixels
# The marker, colour and size of up to five winners and the baseline.
_MARKS = (("*", RED, 16), ("D", BLUE, 9), ("s", GREEN, 9), ("^", "black", 9), ("v", "#7B4EA3", 9), ("P", "#B8860B", 9))


def sections(result: Record) -> list[Chapter]:
    """The risk, where there are futures to weigh and alternatives to choose from."""
    if future_count(result) == 1 or result.summary["feasible"] < 2 or is_evaluation(result):
        return []
    regret_caption = (
        "Regret is what an alternative costs above the best one for a future. Here it is weighted by that future's "
        "probability. Lower left is better."
    )
    chapters = [
        Chapter("", [_criteria_table(result)], Topic.RISK),
        Chapter("Cost against regret", [_risk_table(result), FigureBlock("regret", regret_caption)], Topic.RISK),
    ]
    is_all_one_colour = result.ranking["stability_share"].max() == 1
    if not is_all_one_colour:
        figure = FigureBlock("stability", _stability_caption(result))
        chapters.append(Chapter("Who wins if the probabilities are unknown", [figure], Topic.RISK))
    return chapters


def _criteria_table(result: Record) -> TableBlock:
    risk, names = result.summary.get("risk", {}), PlanNames(result)
    best = result.best | risk.get("best", {})
    tail = percent(risk.get("cvar_tail_share", math.nan))
    rows = [
        (CRITERION_NAMES[criterion], question.format(tail=tail), names(best[criterion]))
        for criterion, question in _QUESTIONS.items()
        if best.get(criterion)
    ]
    table = pd.DataFrame(rows, columns=["Criterion", "It asks which plan", "It chooses"])
    return TableBlock(table, "The decision follows the first. The others are for those who fear a bad outcome more.")


def _risk_table(result: Record) -> TableBlock:
    """Each measure for the first few alternatives, every winner and the baseline."""
    ranking = feasible_ranking(result)
    shown = _shown_rows(result, ROWS_IN_BRIEF)
    columns = {
        "Alternative": shown["alternative"].map(PlanNames(result)),
        "Expected cost above the least": shown["expected_cost"] - ranking["expected_cost"].min(),
        "Largest weighted regret": shown["max_weighted_regret"],
    }
    if "cvar" in shown:
        columns["Worst regret"] = shown["worst_regret"]
        columns["CVaR above the least"] = shown["cvar"] - ranking["cvar"].min()
    table = pd.DataFrame(columns | {"Stability (%)": (100 * shown["stability_share"]).round(1)})
    return TableBlock(table, f"In {cost_unit(result)}. Less is better, except for stability.", tuple(columns))


def _shown_rows(result: Record, rows: int) -> pd.DataFrame:
    ranking = feasible_ranking(result)
    is_always_shown = ranking["alternative"].isin([*criteria_by_winner(result), result.summary["baseline"]])
    return ranking[is_always_shown | (ranking.index < rows)]


def regret(result: Record) -> Figure:
    """Expected cost against largest weighted regret: all feasible alternatives, and the best of them enlarged."""
    ranking = feasible_ranking(result).set_index("alternative")
    above_least = ranking["expected_cost"] - ranking["expected_cost"].min()
    points = pd.DataFrame({"cost": above_least, "regret": ranking["max_weighted_regret"]})
    views = {f"All {len(points):,} feasible alternatives": points}
    if len(points) > 2 * _ALTERNATIVES_ENLARGED:
        corner = points.iloc[:_ALTERNATIVES_ENLARGED].max()
        views["The best, enlarged"] = points[(points <= corner).all(axis=1)]
    roles = criteria_by_winner(result)
    if result.summary["baseline"] in points.index:
        roles.setdefault(result.summary["baseline"], []).append("the baseline")

    figure, panels = new_figure(3.2 + 0.3 * len(roles), columns=len(views), squeeze=False)
    marks: dict[str, Artist] = {}
    for axes, (title, shown) in zip(panels[0], views.items(), strict=True):
        marks |= _scatter(axes, shown, roles, PlanNames(result))
        axes.set_title(title)
        money_axis(axes.xaxis, "Expected cost above the least", cost_unit(result))
        money_axis(axes.yaxis, "Weighted regret", cost_unit(result))
    add_legend(figure, [(artist, label) for label, artist in marks.items()], columns=1)
    return figure


def best_table(result: Record, rows: int = _ROWS_LISTED) -> TableBlock:
    """The alternatives of least expected cost, with every winner and the baseline."""
    shown = _shown_rows(result, rows)
    amounts = {
        investment_heading(result): shown["initial_investment"],
        "Net saving": shown["saving"],
        "Dearer than the best": shown["expected_cost"] - shown["expected_cost"].min(),
    }
    columns = {
        "Rank": shown.index + 1,
        "Alternative": shown["alternative"].map(PlanNames(result)),
        **amounts,
        "Payback (years)": shown["payback_years"].round(1),
    }
    if advice(result):  # neither says much of a plan that invests later
        del columns["Payback (years)"], columns[investment_heading(result)]
    return TableBlock(pd.DataFrame(columns).dropna(axis=1, how="all"), _table_caption(result, shown), tuple(amounts))


def _scatter(axes: Axes, points: pd.DataFrame, roles: dict[str, list[str]], in_words: PlanNames) -> dict[str, Artist]:
    """Draw all points, and mark those that have a role. Returns the marks by their text in the legend."""
    are_many = len(points) > _MANY_POINTS
    dot_size = 3 if are_many else 7
    axes.plot(points["cost"], points["regret"], ".", color="#8C8C8C", markersize=dot_size, rasterized=are_many)
    marks: dict[str, Artist] = {}
    for (alternative, names), (marker, colour, size) in zip(roles.items(), _MARKS, strict=False):
        if alternative in points.index:
            (mark,) = axes.plot(*points.loc[alternative], marker, color=colour, markeredgecolor="white", ms=size)
            label = f"{shortened(in_words(alternative), _LEGEND_CHARACTERS)}: {listing(names)}"
            marks[label if len(label) <= _LEGEND_CHARACTERS else ":\n".join(label.rsplit(": ", 1))] = mark
    return marks


def _table_caption(result: Record, shown: pd.DataFrame) -> str:
    unit, currency, alternatives = cost_unit(result), result.summary["currency"], result.summary["alternatives"]
    sentences = [f"Costs in {unit}." if unit == currency else f"Costs in {unit}, investments in {currency}."]
    if shown["saving"].notna().any():
        sentences.append(f"Savings are against {baseline_name(result)}.")
    if len(shown) < alternatives:
        sentences.append(f"ranking.csv has all {alternatives:,} alternatives.")
    return " ".join(sentences)


def _stability_caption(result: Record) -> str:
    stability = result.summary["stability"]
    disagreement = f"Expected cost and regret disagree for {percent(stability['disagreement_share'])} of all sets."
    if future_count(result) == 2:
        return disagreement
    if future_count(result) == 3:
        return f"Each point is one set of probabilities; at a corner, that future is certain. {disagreement}"
    return f"From {stability['draws']:,} sets of probabilities, drawn uniformly. {disagreement}"
