"""The need: which elements break which limit with no investment, from when, and at what times."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from planner.common.errors import InputError
from planner.common.topics import Topic
from planner.common.words import counted, shortened, to_three_digits
from planner.kinds.siting.needs.summary import by_element, figure, leading_needs, plain, what_breaks, with_unit
from planner.report.blocks import Block, Chapter, FigureBlock, TableBlock
from planner.report.style import BLUE, COLOURS, GREY, LegendEntry, add_legend, new_figure
from planner.results.record import Record

_MOST_PANELS = 2
_MOST_ROWS = 4  # of the table that has to fit on the first pages
_MOST_FUTURES_NAMED = 10
_MOST_SEASONS_NAMED = 16
_LINE_COLOURS = COLOURS[:-1]  # yellow is too pale for a line
_DASHES = ("-", "-.")
_SAME = 1e-6
_LIMIT_LOOK: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.2}


def need_chapters(result: Record) -> list[Chapter]:
    """The chart and the leading needs. A table that is too long for the first pages goes to the proof."""
    if "needs" not in result.tables:
        return []
    needs = result.tables["needs"]
    blocks: list[Block] = [FigureBlock("needs", _caption(result))] if _can_be_drawn(result) else []
    if needs.empty:
        return [Chapter("", blocks, Topic.NEED)]
    leading = leading_needs(needs)
    own_rows = needs.merge(leading[["element", "limit"]])
    by_future = pd.concat([by_element(own) for _, own in own_rows.groupby("future", sort=False)])
    by_future = leading[["element", "limit", "others"]].merge(by_future)
    if len(by_future) <= _MOST_ROWS:
        return [Chapter("", [*blocks, _table(result, by_future, by_future=True)], Topic.NEED)]
    chapters = [Chapter("", [*blocks, _table(result, leading.head(_MOST_ROWS), by_future=False)], Topic.NEED)]
    return [*chapters, Chapter("The need in each future", [_table(result, by_future, by_future=True)], Topic.PROOF)]


def _table(result: Record, rows: pd.DataFrame, by_future: bool) -> TableBlock:
    futures, shown = len(result.summary["probabilities"]), []
    for _, row in rows.iterrows():
        others = f", as {'is' if row['others'] == 1 else 'are'} {row['others']:,} more" if row["others"] else ""
        cells: dict[str, Any] = {"With no investment": what_breaks(row) + others}
        if futures > 1:
            cells |= {"Future": row["future"]} if by_future else {"Futures": f"{row['futures']:,} of {futures:,}"}
        cells |= {"First year": row["first_year"], "At worst": _unbroken(row["value"], row["unit"])}
        cells |= {"Limit": _unbroken(row["bound"], row["unit"]), "MW": to_three_digits(row["excess_mw"])}
        hours, energy_mwh = to_three_digits(row["hours"]), to_three_digits(row["excess_mwh"])
        shown.append(cells | {"Hours a year": hours, "MWh a year": energy_mwh})
    caption = "The figures are those of the worst year. MW is the power to take off or add there to keep the limit. "
    if (rows["outage"] != "").any():
        caption += "With an outage, the hours and MWh are those at risk, as if it lasted all year. "
    elements = counted(result.tables["needs"]["element"].nunique(), "element")
    return TableBlock(pd.DataFrame(shown), f"{caption}needs.csv has {elements}, year by year.")


def _unbroken(value: float, unit: str) -> str:
    return with_unit(value, unit).replace(" ", "\N{NO-BREAK SPACE}")


def _can_be_drawn(result: Record) -> bool:
    return any(len(result.tables.get(name, ())) for name in ("peaks", "need_hours"))


def _caption(result: Record) -> str:
    if result.tables["needs"].empty:
        return "The elements that come closest to their limits with no investment."
    hours = _worst_year(result.tables["need_hours"])
    first, where = hours.iloc[0], ""
    if len(result.summary["probabilities"]) > 1:
        where = f" of the future '{first['future']}'"
    text = f"{figure(hours['hours'].sum())} hours of need in year {first['year']}{where}"
    return f"The yearly peak with no investment, and the {text}. No year has more."


def needs(result: Record) -> Figure:
    """The peak against the capacity over the years, and the hours of need by season and time of day."""
    if not _can_be_drawn(result):
        raise InputError("This result has no table of needs to draw. Run the study again.")
    watched = [own for _, own in result.tables["peaks"].groupby(["element", "limit"], sort=False)][:_MOST_PANELS]
    has_hours = len(result.tables["need_hours"]) > 0
    drawing, panels = new_figure(3.2, columns=len(watched) + has_hours, squeeze=False)
    entries: list[LegendEntry] = []
    for axes, peaks in zip(panels[0], watched, strict=False):
        entries += _draw_peaks(axes, peaks)
    if has_hours:
        _draw_hours(panels[0, -1], result)
    if entries:
        add_legend(drawing, entries, columns=6)
    return drawing


def limit_title(row: pd.Series, width: int = 34) -> str:
    """The element, with the outage on a second line."""
    title = shortened(plain(row["element"]), width)
    if row["outage"] == row["element"]:
        return f"{title}\nwith one circuit out"
    return f"{title}\nwith {shortened(plain(row['outage']), width - 8)} out" if row["outage"] else title


def _draw_peaks(axes: Axes, peaks: pd.DataFrame) -> list[LegendEntry]:
    first = peaks.iloc[0]
    is_flow = peaks["rating_mva"].notna().all()
    per_unit = peaks["rating_mva"] / 100 if is_flow else 1
    peaks = peaks.assign(peak=peaks["value"] * per_unit, capacity=peaks["bound"] * per_unit)
    quantity, limit_name = f"Peak ({first['unit']})", "limit"
    if is_flow:
        quantity, limit_name = "Peak (MVA)", "firm capacity" if first["outage"] else "capacity"
    elif "unbalance" in first["limit"]:
        quantity = "Voltage unbalance (%)"
    elif first["unit"] == "MW":
        quantity = "Peak import (MW)"
    elif first["unit"] == "pu":
        quantity = "Lowest voltage (pu)" if first["limit"].startswith("lower") else "Highest voltage (pu)"
    axes.set_title(limit_title(first), fontsize=10)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylabel(quantity)
    entries = _draw_years(axes, peaks) if peaks["year"].nunique() > 1 else _draw_one_year(axes, peaks)
    if np.ptp(peaks["capacity"]) < _SAME:
        limit = axes.axhline(peaks["capacity"].iloc[0], **_LIMIT_LOOK)
    elif peaks["year"].nunique() > 1:  # the peak moves between seasons that have different ratings
        for _, own in peaks.groupby("future"):
            (limit,) = axes.plot(own["year"], own["capacity"], drawstyle="steps-mid", **_LIMIT_LOOK)
    else:
        (limit,) = axes.plot(range(len(peaks)), peaks["capacity"], "_", color="black", markersize=20)
    axes.margins(y=0.12)
    return [*entries, (limit, limit_name)]


def _draw_years(axes: Axes, peaks: pd.DataFrame) -> list[LegendEntry]:
    futures, entries = peaks["future"].nunique(), list[LegendEntry]()
    for position, (future, own) in enumerate(peaks.groupby("future", sort=False)):
        round_number, colour = divmod(position, len(_LINE_COLOURS))
        if futures <= _MOST_FUTURES_NAMED:
            (line,) = axes.plot(own["year"], own["peak"], _DASHES[round_number], color=_LINE_COLOURS[colour])
            entries.append((line, shortened(str(future), 24) if futures > 1 else "peak"))
        else:
            (line,) = axes.plot(own["year"], own["peak"], color=BLUE, linewidth=0.7, alpha=0.5)
            entries = [(line, f"each of {futures:,} futures")]
    axes.set(xlabel="Year", xlim=(1, peaks["year"].max()))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, nbins=7))
    return entries


def _draw_one_year(axes: Axes, peaks: pd.DataFrame) -> list[LegendEntry]:
    positions = np.arange(len(peaks))
    axes.vlines(positions, peaks["capacity"], peaks["peak"], color=GREY, linewidth=1)
    (dots,) = axes.plot(positions, peaks["peak"], "o", color=BLUE, markersize=8)
    named = peaks["future"] if len(peaks) <= _MOST_FUTURES_NAMED else []
    axes.set_xticks(positions[: len(named)], [shortened(name, 14) for name in named], rotation=45 * (len(peaks) > 3))
    axes.set(xlim=(-0.6, len(peaks) - 0.4), xlabel="Future")
    return [(dots, "peak")]


def _worst_year(need_hours: pd.DataFrame) -> pd.DataFrame:
    """The rows of the future and year with the most hours."""
    total = need_hours.groupby(["future", "year"])["hours"].transform("sum")
    first = need_hours.loc[total[::-1].idxmax()]  # the last of equals
    return need_hours[(need_hours["future"] == first["future"]) & (need_hours["year"] == first["year"])]


def _draw_hours(axes: Axes, result: Record) -> None:
    hours, days = _worst_year(result.tables["need_hours"]), result.summary["details"]["days"]
    seasons = list(days["count"]) if hours["season"].isin(days["count"]).all() else list(calendar.month_abbr[1:])
    slot_h = max(days["step_minutes"] / 60, 1)
    starts = np.unique(np.floor(np.arange(0, 24 - _SAME, slot_h)))
    by_season = hours.pivot(index="season", columns="hour", values="hours").reindex(index=seasons, columns=starts)
    mesh = axes.pcolormesh(np.r_[starts, 24], np.arange(len(seasons) + 1), by_season, cmap="YlOrRd", vmin=0)
    named = np.arange(0, len(seasons), 1 + len(seasons) // (_MOST_SEASONS_NAMED + 1))
    axes.set_yticks(named + 0.5, [shortened(seasons[each], 14) for each in named], fontsize=8.5)
    axes.set(xlabel="Time of day", xticks=range(0, 25, 6), ylim=(len(seasons), 0))
    axes.grid(False, axis="y")
    axes.set_title("When a limit is broken", fontsize=10)
    axes.figure.colorbar(mesh, ax=axes, label="Hours a year")
