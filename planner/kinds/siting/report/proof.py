"""The proof: the day with the least margin, with and without the plan, and what was checked."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.topics import Topic
from planner.common.words import clock, counted, listing, shortened
from planner.kinds.siting.needs.summary import plain, with_unit
from planner.kinds.siting.report.day import draw_steps, hour_axis
from planner.kinds.siting.report.need import limit_title
from planner.report.blocks import Block, Chapter, FigureBlock
from planner.report.style import BLUE, RED, add_legend, new_figure
from planner.results.record import Record

_OPENINGS = {
    "least margin": "The plan has its least margin",
    "leading need": "The leading need is greatest",
    "met by storage": "The most that batteries meet without an upgrade is",
}
_QUANTITIES = {"pu": "Voltage (pu)", "%": "Loading (%)", "MW": "Import (MW)"}
_SAME = 1e-4


def proof_chapters(result: Record) -> list[Chapter]:
    """The days of the table `proof`, and the extent of the checks."""
    if "proof" not in result.tables:
        return []
    days = _days(result)
    blocks: list[Block] = [_in_words(result, day) for day in days]
    if days:
        caption = "proof.csv has the numbers."
        if any(day["outage"].iloc[0] for day in days):
            caption = f"Each hour is shown as if the outage were in force, with the least help that it needs. {caption}"
        blocks.append(FigureBlock("proof", caption))
    return [Chapter("", [*blocks, _what_was_checked(result)], Topic.PROOF)]


def proof(result: Record) -> Figure:
    """The element that binds through its day, with the plan and without it."""
    days = _days(result) if "proof" in result.tables else []
    if not days:
        raise InputError("This result has no day of least margin to draw. See `reason` in result.costs.")
    figure, panels = new_figure(3.5, columns=len(days), squeeze=False)
    for axes, day in zip(panels[0], days, strict=True):
        _draw_day(axes, day)
    add_legend(figure)
    return figure


def _days(result: Record) -> list[pd.DataFrame]:
    by_case = (day for _, day in result.tables["proof"].groupby("case", sort=False))
    return [day for day in by_case if day[["with_plan", "without_plan"]].notna().any(axis=None)]


def _is_unchanged(day: pd.DataFrame) -> bool:
    return bool(np.allclose(day["with_plan"], day["without_plan"], rtol=_SAME))


def _draw_day(axes: Axes, day: pd.DataFrame) -> None:
    first = day.iloc[0]
    if day["without_plan"].notna().any() and not _is_unchanged(day):
        draw_steps(axes, day["without_plan"], color=RED, label="with no investment")
    if day["with_plan"].notna().any():
        draw_steps(axes, day["with_plan"], color=BLUE, linewidth=2, label="with the plan")
    draw_steps(axes, day["bound"], color="black", linestyle="--", linewidth=1.2, label="limit")
    hour_axis(axes)
    axes.set_xlabel(f"Hour of “{shortened(first['day'], 16)}”, year {first['year']}")
    axes.set_ylabel("Unbalance (%)" if "unbalance" in first["limit"] else _QUANTITIES[first["unit"]])
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_title(f"{first['case'].capitalize()}\n{limit_title(first, 30)}", fontsize=10)


def _in_words(result: Record, day: pd.DataFrame) -> str:
    first, unit = day.iloc[0], day["unit"].iloc[0]
    text = f"{_OPENINGS[first['case']]} on the day “{first['day']}” of year {first['year']}"
    if len(result.summary["probabilities"]) > 1:
        text += f" in the future '{first['future']}'"
    if first["outage"]:
        one_circuit = "one circuit of " if first["outage"] == first["element"] else ""
        text += f", with {one_circuit}{first['outage']} out"
    curves = day[["with_plan", "without_plan"]].dropna(axis=1, how="all")
    at = (curves.idxmin() if first["limit"].startswith("lower") else curves.idxmax()).to_dict()
    value = {column: with_unit(day.at[row, column], unit) for column, row in at.items()}
    limit = with_unit(day.at[next(iter(at.values())), "bound"], unit)
    text += f". Against a limit of {limit}, {first['element']} reaches "
    if _is_unchanged(day):
        return plain(f"{text}{value['with_plan']} at {clock(day.at[at['with_plan'], 'hour'])}, as with no investment.")
    clauses = [f"{value['with_plan']} with the plan"] if "with_plan" in value else []
    if "without_plan" in value:
        clauses.append(f"{value['without_plan']} at {clock(day.at[at['without_plan'], 'hour'])} with no investment")
    return plain(f"{text}{', and '.join(clauses)}.")


def _what_was_checked(result: Record) -> str:
    summary = result.summary
    study, details = summary["study"], summary["details"]
    limits = ["every voltage", "every loading"]
    if study["network"].get("max_import_mw") is not None:
        limits.append("the import")
    if study["network"].get("max_voltage_step_percent") is not None:
        limits.append("the voltage steps")
    days = counted(len(details["days"]["count"]), "day")
    days = "every day of the data" if "calendar" in details else f"the study's {days}"
    years, futures = counted(study["horizon"]["years"], "year"), counted(len(summary["probabilities"]), "future")
    text = (
        f"AC power flows checked {listing(limits)} in each {details['days']['step_minutes']:g}-minute interval of "
        f"{days}, over {years} and {futures}"
    )
    if "outages" not in result.tables:
        return f"{text}."
    outages = counted(result.tables["outages"]["outage"].nunique(), "outage")
    if study["security"].get("value_of_lost_load_per_mwh") is not None:
        return f"{text}. In {outages}, load is shed at a price as far as the limits require."
    return f"{text}, in the intact network and in {outages} that may start at any hour."
