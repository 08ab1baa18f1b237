"""The three criteria: cost against regret, the table of the best, and stability areas."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from planner.appraisal.decision import undominated, winners
from planner.common.errors import InputError
from planner.common.words import listing, percent, shortened
from planner.report.answer import CRITERION_NAMES, baseline_name, cost_unit
from planner.report.blocks import FigureBlock, Section, TableBlock
from planner.report.style import BLUE, COLOURS, GREEN, GREY, LIGHT_GREY, ORANGE, RED, add_legend, money_axis, new_figure
from planner.results.record import Record

_ROWS_LISTED = 20
_ZOOMED = 30
_BARS = 8
_PIXELS = 360
_TRIANGLE_HEIGHT = 3**0.5 / 2


def feasible_costs(result: Record) -> pd.DataFrame:
    """Total costs of the feasible alternatives by future, in the study's order, which settles ties."""
    futures = list(result.summary["probabilities"])
    costs = result.costs["total_cost"].to_numpy().reshape(-1, len(futures))
    return pd.DataFrame(costs, result.costs["alternative"].to_numpy()[:: len(futures)], futures).dropna()


def _feasible(result: Record) -> pd.DataFrame:
    if not result.summary["feasible"]:
        raise InputError("This figure needs a feasible alternative, and there is none. See `reason` in result.costs.")
    return result.ranking[result.ranking["feasible"]]


def regret(result: Record) -> Figure:
    """Expected cost against largest weighted regret: all feasible alternatives, and the best of them enlarged."""
    ranking = _feasible(result).set_index("alternative")
    points = pd.DataFrame({"x": ranking["expected_cost"] - ranking["expected_cost"].min()})
    points["y"] = ranking["max_weighted_regret"]
    roles: dict[str, list[str]] = {}
    for criterion, name in CRITERION_NAMES.items():
        roles.setdefault(result.summary["best"][criterion], []).append(name)
    views = {f"All {len(points):,} feasible alternatives": points}
    if len(points) > 2 * _ZOOMED:
        views["The best, enlarged"] = points[(points <= points.iloc[:_ZOOMED].max()).all(axis=1)]
    if result.summary["baseline"] in points.index:
        roles.setdefault(result.summary["baseline"], []).append("the baseline")
    figure, panels = new_figure(3.7 + 0.2 * len(roles), columns=len(views), squeeze=False)
    entries: dict[str, Artist] = {}
    for axes, (title, shown) in zip(panels[0], views.items(), strict=True):
        many = len(shown) > 500
        axes.plot(shown["x"], shown["y"], ".", color="#8C8C8C", markersize=3 if many else 7, rasterized=many)
        for (label, names), marker, colour in zip(roles.items(), "*Ds^", (RED, BLUE, GREEN, "black"), strict=False):
            if label in shown.index:
                look = {"color": colour, "markeredgecolor": "white", "markersize": 16 if marker == "*" else 9}
                (entries[f"{shortened(label)}: {listing(names)}"],) = axes.plot(*shown.loc[label], marker, **look)
        axes.set_title(title)
        money_axis(axes.xaxis, "Expected cost above the least", cost_unit(result))
        money_axis(axes.yaxis, "Largest weighted regret", cost_unit(result))
    add_legend(figure, [(artist, label) for label, artist in entries.items()], columns=1)
    return figure


def stability(result: Record) -> Figure:
    """Who wins for which probabilities of the futures."""
    ranking = _feasible(result)
    if len(result.summary["probabilities"]) == 1:
        raise InputError("Stability areas need two futures or more, and this result has one. Add futures to the study.")
    if len(result.summary["probabilities"]) > 3:
        return _bars(result, ranking)
    costs = feasible_costs(result)
    rivals = (costs - costs.min()).iloc[undominated(costs.to_numpy())]
    return (_strip if costs.shape[1] == 2 else _triangle)(rivals, list(result.summary["probabilities"].values()))


def _bars(result: Record, ranking: pd.DataFrame) -> Figure:
    series = {
        "expected_cost_share": ("by expected cost", BLUE),
        "minimax_regret_share": ("by regret", ORANGE),
        "stability_share": ("by both (stability)", GREEN),
    }
    shares = ranking.set_index("alternative")[list(series)]
    shares = shares[shares.any(axis=1)]
    leading = (shares.sum(axis=1) + (shares.index == result.best["stability"]) * 3).nlargest(_BARS).index
    shown = shares.loc[leading].sort_values("stability_share", ascending=False, kind="stable").rename(index=shortened)
    if len(shares) > _BARS:
        shown.loc[f"{len(shares) - _BARS:,} more"] = shares.drop(leading).sum()
    figure, axes = new_figure(1.3 + 0.55 * len(shown))
    for offset, (column, (label, colour)) in zip((-0.28, 0, 0.28), series.items(), strict=True):
        bars = axes.barh(np.arange(len(shown)) + offset, 100 * shown[column], 0.26, color=colour, label=label)
        axes.bar_label(bars, [percent(share) for share in shown[column]], padding=3, fontsize=8)
    axes.set_yticks(range(len(shown)), shown.index)
    axes.set(xlabel="Share of the draws that it wins (%)", ylim=(len(shown) - 0.5, -0.5))
    axes.margins(x=0.1)
    axes.grid(False, axis="y")
    add_legend(figure)
    return figure


def _painted(rows: np.ndarray, labels: Sequence[str]) -> tuple[np.ndarray, list[tuple[Artist, str]]]:
    """A colour for each winner's row, and the legend. -1 stands for criteria that disagree."""
    wins = np.bincount(rows[rows >= 0], minlength=len(labels))
    leaders = [row for row in np.argsort(-wins, kind="stable")[: len(COLOURS)] if wins[row]]
    colours = dict(zip(leaders, COLOURS, strict=False))
    entries: list[tuple[Artist, str]] = [(Patch(color=colours[row]), shortened(labels[row])) for row in leaders]
    if np.count_nonzero(wins) > len(leaders):
        entries.append((Patch(color=GREY), "other alternatives"))
    if (rows < 0).any():
        entries.append((Patch(color=LIGHT_GREY), "the criteria disagree"))
    return to_rgba_array([*(colours.get(row, GREY) for row in range(len(labels))), LIGHT_GREY])[rows], entries


def _by_each_and_both(regret: pd.DataFrame, probabilities: np.ndarray) -> np.ndarray:
    by_cost, by_regret = winners(regret.to_numpy(), probabilities)
    return np.stack([by_cost, by_regret, np.where(by_cost == by_regret, by_cost, -1)])


def _strip(regret: pd.DataFrame, given: list[float]) -> Figure:
    first, second = (shortened(name, 30) for name in regret.columns)
    chance = (np.arange(3 * _PIXELS) + 0.5) / (3 * _PIXELS)
    image, entries = _painted(_by_each_and_both(regret, np.column_stack([1 - chance, chance])), list(regret.index))
    figure, axes = new_figure(2.2 + 0.12 * len(entries))
    axes.imshow(image, extent=(0, 100, 2.5, -0.5), aspect="auto", interpolation="none")
    axes.hlines([0.5, 1.5], 0, 100, color="white", linewidth=4)
    axes.axvline(100 * given[1], color="black", linestyle="--", label="the study's probabilities")
    axes.set_yticks(range(3), ["Expected cost", "Regret", "Both"])
    axes.set_xlabel(f"Probability of {second} (%); the rest is {first}")
    axes.grid(False)
    add_legend(figure, entries, columns=2)
    return figure


def _triangle(regret: pd.DataFrame, given: list[float]) -> Figure:
    centres = (np.arange(_PIXELS) + 0.5) / _PIXELS
    x, top = np.meshgrid(centres, centres)
    chances = np.stack([1 - x - top / 2, x - top / 2, top], axis=-1)
    inside = (chances >= 0).all(axis=-1)
    colours, entries = _painted(_by_each_and_both(regret, chances[inside]), list(regret.index))
    figure, panels = new_figure(3.3 + 0.21 * (1 + len(entries) // 2), columns=3)
    for axes, title, own in zip(panels, ("Expected cost", "Regret", "Both (stability)"), colours, strict=True):
        image = np.zeros((*inside.shape, 4))
        image[inside] = own
        axes.imshow(image, origin="lower", extent=(0, 1, 0, _TRIANGLE_HEIGHT), aspect="auto", interpolation="none")
        axes.plot([0, 1, 0.5, 0], [0, 0, _TRIANGLE_HEIGHT, 0], color="black", linewidth=1)
        place = given[1] + given[2] / 2, given[2] * _TRIANGLE_HEIGHT
        axes.plot(*place, "o", color="white", markeredgecolor="black", label="the study's probabilities")
        corners = ((0, -0.07, "left"), (1, -0.07, "right"), (0.5, _TRIANGLE_HEIGHT + 0.03, "center"))
        for name, (across, up, align) in zip(regret.columns, corners, strict=True):
            axes.text(across, up, shortened(name, 18), ha=align, fontsize=9)
        axes.set(title=title, xlim=(-0.03, 1.03), ylim=(-0.1, 0.98))
        axes.set_axis_off()
    add_legend(figure, entries, columns=2)
    return figure


def best_table(result: Record, rows: int = _ROWS_LISTED) -> TableBlock:
    """The alternatives of least expected cost, with every winner and the baseline."""
    summary, ranking = result.summary, _feasible(result)
    always = ranking["alternative"].isin([*result.best.values(), summary["baseline"]])
    shown = ranking[always | (ranking.index < rows)]
    columns = {
        "Rank": shown.index + 1,
        "Alternative": shown["alternative"],
        "Investment" + " in year 1" * ("plan" in shown): shown["initial_investment"],
        "Expected cost": shown["expected_cost"],
        "Saving": shown["saving"],
        "Payback (years)": shown["payback_years"].round(1),
    }
    if len(summary["probabilities"]) > 1:
        columns["Largest weighted regret"] = shown["max_weighted_regret"]
        columns["Stability (%)"] = (100 * shown["stability_share"]).round(1)
    caption = f"Costs in {cost_unit(result)}"
    caption += f", investments in {summary['currency']}." if cost_unit(result) != summary["currency"] else "."
    if shown["saving"].notna().any():
        caption += f" Savings are against {baseline_name(result)}."
    if len(shown) < summary["alternatives"]:
        caption += f" ranking.csv has all {summary['alternatives']:,} alternatives."
    return TableBlock(pd.DataFrame(columns).dropna(axis=1, how="all"), caption)


def sections(result: Record) -> list[Section]:
    """The ranking and, where there are futures to weigh, regret and stability."""
    futures = len(result.summary["probabilities"])
    if not result.summary["feasible"] or "evaluated" in result.summary:
        return []
    if futures == 1 or result.summary["feasible"] == 1:
        why = "one future" if futures == 1 else "one feasible alternative"
        text = f"With {why}, expected cost, regret and stability all choose alike."
        return [Section("The best alternatives", [text, best_table(result)])]
    explained = (
        "Regret is what an alternative costs above the best one for a future, weighted by that future's probability. "
        "Lower left is better."
    )
    areas = {2: "", 3: "Each point is one set of probabilities; at a corner, that future is certain. "}.get(
        futures, f"From {result.summary['stability']['draws']:,} sets of probabilities, drawn uniformly. "
    )
    disagreement = percent(result.summary["stability"]["disagreement_share"])
    return [
        Section("The best alternatives", [FigureBlock("regret", explained), best_table(result)]),
        Section(
            "Stability: who wins if the probabilities are unknown",
            [FigureBlock("stability", f"{areas}Expected cost and regret disagree for {disagreement} of all sets.")],
        ),
    ]
