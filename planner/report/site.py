"""The report of a site whose battery is run over a horizon: the facility and the hybrid microgrid."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from planner.report.blocks import FigureBlock, Section, TableBlock
from planner.report.sizing import cost_against_size, readable, sizing_sections
from planner.results.result import Result

_FLOWS = {"load_kw": "load", "ac_load_kw": "AC load", "dc_load_kw": "DC load", "pv_kw": "PV"}


def operation(result: Result) -> Figure:
    """The first year's day of highest load, beside one that differs most in its price spread."""
    days = _telling_days(result.tables["operation"])
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    panels = figure.subplots(2, len(days), sharex=True, sharey="row", squeeze=False, height_ratios=(3, 1))
    for day, (power, price) in zip(days, panels.T, strict=True):
        edges = np.append(day["hour"], 24)
        power.stairs(day["p_kw"], edges, fill=True, color="C2", alpha=0.5, label="battery (discharge is positive)")
        for colour, (column, label) in zip(("C0", "C0", "C4", "C1"), _FLOWS.items(), strict=True):
            if column in day and day[column].any():
                power.stairs(day[column], edges, baseline=None, color=colour, linewidth=1.5, label=label)
        power.stairs(day["import_kw"], edges, baseline=None, color="black", linestyle="--", label="import")
        power.set_title(day["day"].iloc[0], parse_math=False)
        price.stairs(day["price"], edges, baseline=None, color="grey", linewidth=1.5)
        price.set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 4))
    panels[0, 0].set_ylabel("Power (kW)")
    panels[1, 0].set_ylabel(f"Price\n({result.summary['currency']}/MWh)", parse_math=False)
    lines = {label: line for axes in panels[0] for line, label in zip(*axes.get_legend_handles_labels(), strict=True)}
    figure.legend(lines.values(), lines.keys(), loc="outside lower center", ncols=5, frameon=False)
    return figure


def _telling_days(table: pd.DataFrame) -> list[pd.DataFrame]:
    first = table[(table["future"] == table["future"].iloc[0]) & (table["year"] == 1)]
    day = (first["hour"] == 0).cumsum()
    net_kw = first.filter(like="load_kw").sum(axis=1) - first["pv_kw"]
    spread = first["price"].groupby(day).agg(np.ptp)
    chosen = dict.fromkeys([net_kw.groupby(day).max().idxmax(), spread.idxmax()])
    if len(chosen) == 1 and spread.min() < spread.max():
        chosen[spread.idxmin()] = None
    return [first[day == each] for each in chosen]


FIGURES = {"cost_against_size": cost_against_size, "operation": operation}


def sections(result: Result) -> list[Section]:
    """Cost against size, then how the best size is run."""
    first, years = result.tables["operation"].iloc[0], result.tables["years"]
    headings = {
        "year": "Year",
        "usable_kwh": "Usable energy (kWh)",
        "cycles": "Full cycles",
        "replacements": "Replacements",
        "peak_import_kw": "Peak import (kW)",
        "demand_charges": "Demand charges",
        "bill": "Bill",
    }
    years = years[years["future"] == first["future"]]
    unused = [column for column in ("replacements", "demand_charges") if column in years and not years[column].any()]
    caption = f"Year by year in the future {first['future']}, in {result.summary['currency']} and undiscounted."
    if "uncertainty" in result.summary["study"]:
        caption += " Each value is the mean over the sample points."
    blocks: list[str | FigureBlock | TableBlock] = [
        FigureBlock("operation", f"Year 1 of the future {first['future']}. operation.csv has every day."),
        TableBlock(readable(years.drop(columns=unused), headings), caption),
    ]
    title = "Operation without a battery" if first["alternative"] == "none" else f"How {first['alternative']} is run"
    return [*sizing_sections(result), Section(title, blocks)]
