"""The report of `kind = "microgrid"`."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from planner.kinds.one_site.report_sizes import cost_against_size, in_future, operation_title, readable, sizing_sections
from planner.report import style
from planner.report.blocks import FigureBlock, KindReport, Section, TableBlock
from planner.results.record import Record
from planner.uncertainty.statistics import gram_charlier

_DENSITIES_SHOWN = 7
_SIZES_LISTED = 12
_SOURCES = {
    "wind_kw": ("wind", style.SKY),
    "pv_kw": ("PV", style.YELLOW),
    "generator_kw": ("generators", style.LIGHT_GREY),
    "import_kw": ("grid", style.BLUE),
    "p_kw": ("battery", style.GREEN),
    "reduction_kw": ("demand response", style.PURPLE),
    "spilled_kw": ("spilled", style.RED),
}


def cost_density(result: Record) -> Figure:
    """The Gram-Charlier density of the cost, for the best size and others across the range."""
    spread, best = result.tables["spread"], result.best["expected_cost"]
    spread = spread[spread["cost_std"] > 0].reset_index(drop=True)
    figure, axes = style.new_figure()
    across = spread.index.isin(np.linspace(0, len(spread) - 1, _DENSITIES_SHOWN - 1).round())
    standard = np.linspace(-4, 4, 201)
    for row in (
        spread[across | (spread["alternative"] == best)].fillna({"cost_skewness": 0, "cost_kurtosis": 3}).itertuples()
    ):
        density = np.maximum(gram_charlier(standard, row.cost_skewness, row.cost_kurtosis), 0) / row.cost_std
        look = {"color": "black", "linewidth": 2} if row.alternative == best else {"linewidth": 1.2}
        axes.plot(row.cost_mean + row.cost_std * standard, density, label=row.alternative, **look)
    if spread.empty:
        axes.set_title("No feasible size has an uncertain cost")
    style.money_axis(axes.xaxis, "Cost a day", result.summary["currency"])
    axes.set(ylabel="Probability density", ylim=(0, None))
    style.add_legend(figure, columns=_DENSITIES_SHOWN)
    return figure


def operation(result: Record) -> Figure:
    """Who meets the load on its highest day, and the energy in store."""
    figure, (power, energy) = style.new_figure(5.2, 2, sharex=True, height_ratios=(3, 1))
    if "operation" not in result.tables:
        power.set_title("No day can be served")
        return figure
    day = _peak_day(result.tables["operation"])
    edges, above, below = np.append(day["hour"], 24), np.zeros(len(day)), np.zeros(len(day))
    for column, (label, colour) in _SOURCES.items():
        values = day[column].to_numpy() * (-1 if column == "spilled_kw" else 1)
        if np.abs(values).max() > 1e-6 * day["load_kw"].max():
            base = np.where(values >= 0, above, below)
            power.bar(edges[:-1], values, np.diff(edges), base, align="edge", color=colour, label=label)
            above, below = above + np.maximum(values, 0), below + np.minimum(values, 0)
    power.stairs(day["load_kw"], edges, baseline=None, color="black", linewidth=1.5, label="load")
    power.use_sticky_edges = False
    power.set(ylabel="Power (kW)", title=day["day"].iloc[0])
    storage = result.summary["study"]["storage"]
    rated_kwh = result.ranking.set_index("alternative")["energy_kwh"][day["alternative"].iloc[0]]
    initial_kwh = rated_kwh * storage["depth_of_discharge"] * storage["initial_soc"]
    energy.plot(edges, np.append(initial_kwh, day["stored_kwh"]), color=style.GREEN)
    energy.set(xlabel="Hour", ylabel="In store (kWh)", ylim=(0, None), xlim=(0, 24), xticks=range(0, 25, 4))
    style.add_legend(figure, columns=8)
    return figure


def _peak_day(table: pd.DataFrame) -> pd.DataFrame:
    day = (table["hour"] == 0).cumsum()
    return table[day == day[table["load_kw"].idxmax()]]


FIGURES = {"cost_against_size": cost_against_size, "cost_density": cost_density, "operation": operation}


def sections(result: Record) -> list[Section]:
    """Cost against size, what it is made of, and how the best size is run."""
    found, feasible = sizing_sections(result), result.ranking[result.ranking["feasible"]]
    if (result.tables["spread"]["cost_std"] > 0).any():
        caption = "A Gram-Charlier density from each size's moments. Black is the size of least mean cost."
        found[0].blocks.insert(1, FigureBlock("cost_density", caption))
    if len(feasible):
        headings = {
            "alternative": "Size",
            "running_cost": "Running cost",
            "incentives": "Incentives",
            "operator_benefit": "Operator's benefit",
            "objective": "Weighted objective",
            "exact_objective": "Exact objective",
            "cycles_per_year": "Cycles a year",
        }
        table = readable(feasible.head(_SIZES_LISTED).sort_values("energy_kwh"), headings)
        caption = (
            f"Means in {result.summary['currency']} a day. The operator's benefit is net of the incentives. Only the "
            "objective includes the battery's own cost."
        )
        found.append(Section("Running cost and demand response", [TableBlock(table, caption)]))
    if "operation" in result.tables:
        first = _peak_day(result.tables["operation"]).iloc[0]
        caption = f"The day of highest load{in_future(result, first['future'])}. Charging and export are below zero."
        found.append(Section(operation_title(first["alternative"]), [FigureBlock("operation", caption)]))
    return found


REPORT = KindReport(FIGURES, sections)
