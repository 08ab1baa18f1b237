"""What the reports of all single-site kinds share: cost against size, its spread, and the methods side by side."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.report.blocks import Chapter, FigureBlock, TableBlock
from planner.report.style import BLUE, GREY, ORANGE, RED, add_legend, money_axis, new_figure
from planner.report.wording import cost_unit
from planner.results.record import Record
from planner.uncertainty.designs import TITLES

_SIZES_LISTED = 9
_MOST_SIZES_MARKED = 29
_LEAST_KWH_SHOWN_AS_MWH = 5000


def cost_against_size(result: Record) -> Figure:
    """Each size's total cost and its saving against `none`: the mean, and nine outcomes of ten."""
    spread = result.tables["spread"]
    unit, kwh_per_unit = ("MWh", 1000) if spread["energy_kwh"].max() >= _LEAST_KWH_SHOWN_AS_MWH else ("kWh", 1)
    has_saving = spread["saving_mean"].notna().any()
    titles = {"cost": "Total cost"}
    if has_saving:
        titles["saving"] = "Saving against no battery"
    figure, (panels,) = new_figure(columns=len(titles), squeeze=False)
    for axes, (name, title) in zip(panels, titles.items(), strict=True):
        _band(axes, spread["energy_kwh"] / kwh_per_unit, spread, name, result.best["expected_cost"])
        axes.set(xlabel=f"Rated energy ({unit})", title=title)
        money_axis(axes.yaxis, name.capitalize(), cost_unit(result))
    if has_saving:
        panels[1].axhline(0, color=GREY, linewidth=0.8)
    failed = spread[spread["cost_mean"].isna()]
    if len(failed):
        at_foot = {"transform": panels[0].get_xaxis_transform(), "label": "infeasible"}
        panels[0].plot(failed["energy_kwh"] / kwh_per_unit, np.full(len(failed), 0.03), "x", color=RED, **at_foot)
    add_legend(figure)
    return figure


def _band(axes: Axes, size: pd.Series, spread: pd.DataFrame, name: str, best: str | None) -> None:
    """Draw the mean of `name`, cost or saving, against size, inside the band of nine outcomes of ten."""
    mean, low, high = (spread[f"{name}_{key}"] for key in ("mean", "p05", "p95"))
    if (high > low).any():
        label = "5 % to 95 % of outcomes"
        if mean.count() > 1:
            axes.fill_between(size, low, high, color=BLUE, alpha=0.2, linewidth=0, label=label)
        else:
            axes.vlines(size, low, high, color=BLUE, alpha=0.3, linewidth=12, label=label)
    axes.plot(size, mean, color=BLUE, marker="." if len(size) <= _MOST_SIZES_MARKED else None, label="mean")
    if best:
        chosen = spread["alternative"] == best
        axes.plot(size[chosen], mean[chosen], "o", color=ORANGE, label=best)


def sizing_sections(result: Record) -> list[Chapter]:
    """Cost against size, and the comparison of methods where there is one."""
    spread = result.tables["spread"]
    caption = "The cost of each size over all futures and sample points."
    if spread["saving_mean"].notna().any():
        caption += " The saving is taken outcome by outcome, so its band is the risk of the decision."
    blocks: list[str | FigureBlock | TableBlock] = [FigureBlock("cost_against_size", caption)]
    if (spread["cost_std"] > 0).any():
        nearest = (spread["cost_mean"].fillna(np.inf)).nsmallest(_SIZES_LISTED).index
        headings = {
            "alternative": "Size",
            "cost_mean": "Mean cost",
            "cost_std": "Standard deviation",
            "cost_standard_error": "Standard error",
            "saving_p05": "Saving, 5 %",
            "saving_mean": "Saving, mean",
            "saving_p95": "Saving, 95 %",
        }
        table = readable(spread.loc[sorted(nearest)], headings)
        blocks.append(TableBlock(table, f"The sizes of least mean cost, in {cost_unit(result)}. spread.csv has all."))
    return [Chapter("Cost against size", blocks), *methods_sections(result)]


def methods_sections(result: Record) -> list[Chapter]:
    """The methods side by side, where the study compares some."""
    if (methods := result.tables.get("methods")) is None:
        return []
    means = methods.pivot(index="alternative", columns="method", values="cost_mean")
    deciding = means[methods["method"].iloc[0]]
    differences = means.sub(deciding, axis=0).abs()
    largest_share = differences.div(deciding.abs().where(deciding != 0), axis=0).max()
    winners = methods[methods["best"]]
    winners = winners.assign(
        method=winners["method"].map(lambda name: TITLES[name].removeprefix("the ")),
        difference=(100 * winners["method"].map(largest_share)).round(2),
    )
    headings = {
        "method": "Method",
        "points": "Points",
        "alternative": "Best",
        "cost_mean": "Mean cost",
        "cost_std": "Standard deviation",
        "cost_standard_error": "Standard error",
        "difference": "Largest difference (%)",
    }
    caption = (
        f"Each method's best alternative, in {cost_unit(result)}. The first decides. The last column compares mean "
        "costs with the first's, over all alternatives."
    )
    return [Chapter("Methods side by side", [TableBlock(readable(winners, headings), caption)])]


def operation_title(alternative: str) -> str:
    """The title of the section that shows how one size is run."""
    return "Operation without a battery" if alternative == "none" else f"How {alternative} is run"


def in_future(result: Record, future: str) -> str:
    """Names the future in a caption, unless it is the only one."""
    return f" in the future '{future}'" if len(result.summary["study"]["futures"]) > 1 else ""


def readable(table: pd.DataFrame, headings: dict[str, str]) -> pd.DataFrame:
    """These columns under their headings, without those that are absent or empty."""
    shown = table.filter(list(headings)).dropna(axis=1, how="all")
    return shown.rename(columns=headings).reset_index(drop=True)
