"""How the winner changes with the battery price, the discount rate and the swept inputs."""

import numpy as np
import pandas as pd
from matplotlib.colors import to_rgba_array
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from planner.common.errors import InputError
from planner.common.words import number, percent, shortened
from planner.report.answer import baseline_name, break_even, cost_unit, has_horizon, price_per_kwh
from planner.report.blocks import FigureBlock, Section, TableBlock
from planner.report.style import COLOURS, GREY, RED, money_axis, new_figure
from planner.results.record import Record

_LONGEST_IN_A_CELL = 10
_SWEEPS_DRAWN = 6
_POINTS_NAMED = 12


def _keys(table: pd.DataFrame) -> dict[str, str]:
    """What stands for each winner in the grid: its label if all are short, else a letter."""
    labels = list(table["alternative"].value_counts(sort=False).sort_values(ascending=False, kind="stable").index)
    if max(map(len, labels)) <= _LONGEST_IN_A_CELL:
        return dict(zip(labels, labels, strict=True))
    lettered = [label for label in labels if label != "none"]
    letters = {label: chr(ord("A") + at % 26) * (1 + at // 26) for at, label in enumerate(lettered)}
    return {label: letters.get(label, label) for label in labels}


def sensitivity(result: Record) -> Figure:
    """The winner and its saving in a grid of battery prices and discount rates."""
    if "sensitivity" not in result.tables:
        raise InputError("This figure needs two feasible alternatives or more. Use planner.run on a study with more.")
    table, study = result.tables["sensitivity"], result.summary["study"]
    keys = _keys(table)
    grid = table.pivot(index="discount_rate", columns="battery_price_scale", values="alternative")
    rates, scales = list(grid.index), list(grid.columns)
    colours = dict(zip((label for label in keys if label != "none"), COLOURS, strict=False))
    lettered = [f"{key}: {shortened(label)}" for label, key in keys.items() if key != label]
    key_lines = (len(lettered) + 1) // 2
    figure, axes = new_figure(1.2 + 0.45 * len(rates) + 0.18 * key_lines)
    tints = to_rgba_array([colours.get(label, "white" if label == "none" else GREY) for label in grid.to_numpy().flat])
    edges = np.arange(len(scales) + 1) - 0.5, np.arange(len(rates) + 1) - 0.5
    axes.pcolormesh(*edges, (0.6 + 0.4 * tints[:, :3]).reshape(*grid.shape, 3), edgecolor="#E8E8E8", linewidth=0.6)
    divisor, word = (1000, "thousand ") if table["saving"].max() >= 1e5 else (1, "")
    for row in table.itertuples():
        amount = row.saving / divisor
        saving = f"\n{number(round(amount) if amount >= 10 else float(f'{amount:.2g}'))}" if amount > 0 else ""
        place = scales.index(row.battery_price_scale), rates.index(row.discount_rate)
        axes.text(*place, keys[row.alternative] + saving, ha="center", va="center", fontsize=8.5, in_layout=False)
    own_rate = rates.index(study["horizon"]["discount_rate"]) if len(rates) > 1 else 0
    axes.add_patch(Rectangle((scales.index(1) - 0.5, own_rate - 0.5), 1, 1, fill=False, linewidth=2, clip_on=False))
    per_kwh = price_per_kwh(result)
    ticks = [percent(scale) + (f"\n{number(scale * per_kwh)}" if per_kwh else "") for scale in scales]
    axes.set_xticks(range(len(scales)), ticks)
    axes.set_xlabel("Battery price: share of the study's" + f", and {result.summary['currency']}/kWh" * (per_kwh > 0))
    axes.set_yticks(*((range(len(rates)), map(percent, rates)) if len(rates) > 1 else ([],)))
    axes.set_ylabel("Discount rate" * (len(rates) > 1))
    saved = f", and its saving ({word}{cost_unit(result)})" * bool((table["saving"] > 0).any())
    axes.set_title(f"The least expected cost{saved}")
    axes.grid(False)
    for side, part in ((0, lettered[:key_lines]), (0.5, lettered[key_lines:])):
        axes.annotate("\n".join(part), (side, 0), (0, -52), "axes fraction", "offset points", va="top", fontsize=9)
    return figure


def sweep(result: Record) -> Figure:
    """The least expected cost at each value of each swept input, with the winner's name wherever it changes."""
    if "sweep" not in result.tables:
        raise InputError("This result has no sweep. Add [[sweeps]] to the study and run it again.")
    table = result.tables["sweep"].reindex(columns=["input", "value", "alternative", "expected_cost", "saving"])
    groups = list(table.groupby("input", sort=False))[:_SWEEPS_DRAWN]
    figure, panels = new_figure(2.7 * len(groups), rows=len(groups), squeeze=False)
    for axes, (name, rows) in zip(panels[:, 0], groups, strict=True):
        x = pd.to_numeric(rows["value"], errors="coerce")
        if x.isna().any():
            x = pd.Series(range(len(rows)), rows.index)
            step = 1 + len(rows) // _POINTS_NAMED
            axes.set_xticks(x[::step], [shortened(value, 14) for value in rows["value"][::step]])
        else:
            axes.xaxis.set_major_formatter("{x:,.10g}")
        rows = rows.assign(x=x).sort_values("x", kind="stable")
        feasible = rows["expected_cost"].notna()
        column = "saving" if rows["saving"][feasible].notna().all() else "expected_cost"
        axes.plot(rows["x"], rows[column], "o-")
        changes = rows[feasible & (rows["alternative"] != rows["alternative"].shift())]
        for at, row in enumerate(changes.iloc[:: 1 + len(changes) // _POINTS_NAMED].itertuples()):
            look = {"fontsize": 8, "ha": "right" if row.x > x.mean() else "left", "textcoords": "offset points"}
            axes.annotate(shortened(row.alternative), (row.x, getattr(row, column)), (0, -14 if at % 2 else 8), **look)
        if not feasible.all():
            at_foot = {"transform": axes.get_xaxis_transform(), "label": "nothing is feasible"}
            axes.plot(rows["x"][~feasible], np.full((~feasible).sum(), 0.05), "x", color=RED, **at_foot)
            axes.legend(frameon=False)
        axes.set_xlabel(name)
        axes.margins(y=0.2)
        money_axis(axes.yaxis, column.replace("_", " ").capitalize(), cost_unit(result))
    return figure


def sections(result: Record) -> list[Section]:
    """Break-even and sensitivity, then the sweeps."""
    found = []
    if "sensitivity" in result.tables:
        caption = (
            "The frame marks the study's own values. The battery price moves the costs per kWh and per kW, "
            "replacements and maintenance given as a share. Site costs, operation and the list of alternatives stay "
            "as they are."
        )
        if result.tables["sensitivity"]["saving"].notna().any():
            caption += f" Savings are against {baseline_name(result)}."
        has_rates = has_horizon(result) and result.tables["sensitivity"]["discount_rate"].nunique() > 1
        title = "Battery price" + " and discount rate" * has_rates
        found.append(Section(title, [*break_even(result), FigureBlock("sensitivity", caption)]))
    if "sweep" in result.tables:
        headings = {
            "input": "Input",
            "value": "Value",
            "alternative": "Least expected cost",
            "initial_investment": "Investment",
            "expected_cost": "Expected cost",
            "saving": "Saving",
        }
        table = result.tables["sweep"].filter(list(headings)).replace({"alternative": {"": "nothing is feasible"}})
        blocks: list[str | FigureBlock | TableBlock] = [
            FigureBlock("sweep", "The whole study, run again for each value. A name marks each change of winner."),
            TableBlock(table.rename(columns=headings), f"Costs in {cost_unit(result)}. sweep.csv has every column."),
        ]
        found.append(Section("Sweeps", blocks))
    return found
