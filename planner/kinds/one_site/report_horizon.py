"""The report of a site whose battery is run over a horizon: the facility and the hybrid microgrid."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from planner.kinds.one_site.report_sizes import cost_against_size, in_future, operation_title, readable, sizing_sections
from planner.report.blocks import FigureBlock, KindReport, Section, TableBlock
from planner.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, add_legend, new_figure
from planner.results.record import Record

_FLOWS = {"load_kw": "load", "ac_load_kw": "AC load", "dc_load_kw": "DC load", "pv_kw": "PV"}


def operation(result: Record) -> Figure:
    """The first year's day of highest load, beside one that differs most in its price spread."""
    days = _telling_days(result.tables["operation"])
    figure, panels = new_figure(5.2, 2, len(days), sharex=True, sharey="row", squeeze=False, height_ratios=(3, 1))
    for day, (power, price) in zip(days, panels.T, strict=True):
        edges = np.append(day["hour"], 24)
        power.stairs(day["p_kw"], edges, fill=True, color=GREEN, alpha=0.5, label="battery (discharge is positive)")
        for colour, (column, label) in zip((BLUE, BLUE, PURPLE, ORANGE), _FLOWS.items(), strict=True):
            if column in day and day[column].any():
                power.stairs(day[column], edges, baseline=None, color=colour, linewidth=1.5, label=label)
        power.stairs(day["import_kw"], edges, baseline=None, color="black", linestyle="--", label="import")
        power.set_title(day["day"].iloc[0])
        price.stairs(day["price"], edges, baseline=None, color=GREY, linewidth=1.5)
        price.set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 4))
    panels[0, 0].set_ylabel("Power (kW)")
    panels[1, 0].set_ylabel(f"Price\n({result.summary['currency']}/MWh)")
    add_legend(figure, columns=5)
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


def sections(result: Record) -> list[Section]:
    """Cost against size, then how the best size is run."""
    first, years = result.tables["operation"].iloc[0], result.tables["years"]
    headings = {
        "year": "Year",
        "usable_kwh": "Usable energy (kWh)",
        "cycles": "Full cycles",
        "replacements": "Replacements",
        "peak_import_kw": "Peak import (kW)",
        "operating_cost": "Bill",
        "demand_charges": "Of which demand charges",
    }
    years, where = years[years["future"] == first["future"]], in_future(result, first["future"])
    unused = [column for column in ("replacements", "demand_charges") if column in years and not years[column].any()]
    caption = f"Year by year{where}, in {result.summary['currency']} and undiscounted."
    if "uncertainty" in result.summary["study"]:
        caption += " Each value is the mean over the sample points."
    blocks: list[str | FigureBlock | TableBlock] = [
        FigureBlock("operation", f"Year 1{where}. operation.csv has every day."),
        TableBlock(readable(years.drop(columns=unused), headings), caption),
    ]
    return [*sizing_sections(result), Section(operation_title(first["alternative"]), blocks)]


REPORT = KindReport(FIGURES, sections)
