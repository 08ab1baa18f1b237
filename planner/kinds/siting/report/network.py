"""The network with the value of each candidate bus, the chosen units and the elements in need."""

from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from networks.io.saved import tables_from_json
from planner.common.words import counted, number, place_noun, shortened
from planner.kinds.siting.needs.summary import leading_needs, plain
from planner.kinds.siting.report.callouts import MARGIN, Callout, draw_callouts, on_axes
from planner.kinds.siting.report.day import tightest_of_each_quantity
from planner.kinds.siting.report.drawing import DRAWN_TABLES, Bus, Diagram, bus_of_site, diagram_of, diagram_of_tables
from planner.report.style import BLUE, GREY, ORANGE, RED, add_legend, money_axis, new_figure
from planner.report.wording import is_balanced
from planner.results.record import Record

_LIMITS_MARKED = 5
_FEW_BUSES = 40  # so few are all numbered, and drawn large
_MOST_CANDIDATES_NUMBERED = 25
_MANY_ELEMENTS = 1000  # so many buses get no dots, and more lines are drawn as pixels
_MANY_TRANSFORMERS = 30
_NUMBER_SIZE = (0.03, 0.022)  # the width and height of a bus's number, as shares of the axes
_HEIGHT_FILLED = 0.92  # a share of the axes
_LEGEND_INCHES = 0.6  # and as much again for a scale of colours
_LEAST_COLOUR_RANGE = 0.05  # a share of the best value: smaller differences must not look large
_PALE_RED = "#F4B895"
_DARK_RED = "#A84400"  # readable as small text


def network(result: Record) -> Figure:
    """The value of a battery at each candidate bus, the first winner's units, and the elements in need."""
    diagram, tables = _diagram(result), result.tables
    sites = tables["candidates"]["bus"] if "candidates" in tables else []
    candidates = list(dict.fromkeys(map(bus_of_site, sites)))
    is_small = len(diagram.places) <= _FEW_BUSES
    figure, axes = new_figure(5 if is_small else 7)

    _draw_branches(axes, diagram)
    _draw_buses(axes, diagram)
    if "bus_values" in tables:
        _draw_values(axes, diagram, tables["bus_values"], result.summary["currency"])
    else:
        label = f"candidate {place_noun(is_balanced(result))}"
        _draw_rings(axes, diagram, candidates, _candidate_size(diagram, len(candidates)), label)
    units = _draw_units(axes, diagram, result)
    marked = _draw_needs(axes, diagram, tables["needs"]) if "needs" in tables else _draw_binding(axes, diagram, result)
    _frame(axes, diagram)

    if "bus_values" in tables:
        best_first = tables["bus_values"].sort_values("value", ascending=False, kind="stable")["bus"]
        candidates = list(dict.fromkeys(map(bus_of_site, best_first)))
    numbered = list(diagram.places) if is_small else candidates[:_MOST_CANDIDATES_NUMBERED]
    _number_buses(axes, diagram, numbered, keep_clear=[unit.place for unit in units])
    draw_callouts(axes, units + marked, np.array(list(diagram.places.values())))
    add_legend(figure, columns=4)
    return figure


def _diagram(result: Record) -> Diagram:
    if not is_balanced(result):
        return diagram_of_tables(result.tables["buses"], result.tables["branches"])
    return diagram_of(tables_from_json(str(result._attachments["network.json"]), DRAWN_TABLES))


def _draw_branches(axes: Axes, diagram: Diagram) -> None:
    for closed, label, dashes in ((True, "line", "-"), (False, "open", ":")):
        lines = [_places(diagram, branch.buses) for branch in diagram.branches if branch.closed == closed]
        if lines:
            as_pixels = len(lines) > _MANY_ELEMENTS
            axes.add_collection(
                LineCollection(lines, color=GREY, linewidth=1.1, label=label, linestyle=dashes, rasterized=as_pixels)
            )
    transformers = [_middle(diagram, branch.buses) for branch in diagram.branches if branch.table.startswith("trafo")]
    size = 6 if len(transformers) < _MANY_TRANSFORMERS else 2
    _mark(axes, transformers, "D", color="black", ms=size, mfc="white", zorder=4, label="transformer")


def _draw_buses(axes: Axes, diagram: Diagram) -> None:
    if len(diagram.places) < _MANY_ELEMENTS:
        _mark(axes, list(diagram.places.values()), "o", color=GREY, ms=4 if len(diagram.places) <= _FEW_BUSES else 2)
    _mark(axes, _places(diagram, diagram.sources), "s", color="black", ms=8, label="external grid")


def _candidate_size(diagram: Diagram, candidates: int) -> float:
    if len(diagram.places) <= _FEW_BUSES:
        return 12.0
    return 9.0 if candidates <= _FEW_BUSES else 4.5


def _draw_rings(axes: Axes, diagram: Diagram, buses: Sequence[Bus], size: float, label: str) -> None:
    _mark(axes, _places(diagram, buses), "o", color=BLUE, ms=0.75 * size, mfc="white", mew=size / 7, label=label)


def _draw_values(axes: Axes, diagram: Diagram, values: pd.DataFrame, currency: str) -> None:
    """Of several sites at one bus, the best is shown. Better buses lie on top."""
    values = values.assign(bus=values["bus"].map(bus_of_site)).sort_values("value", na_position="first")
    values = values[values["bus"].isin(diagram.places)].drop_duplicates("bus", keep="last")
    size = _candidate_size(diagram, len(values))
    _draw_rings(axes, diagram, list(values["bus"][values["status"] == "not priced"]), size, "candidate, not priced")
    infeasible = _places(diagram, list(values["bus"][values["status"] == "infeasible"]))
    _mark(axes, infeasible, "X", color="black", mew=0, ms=size, zorder=4.1, label="infeasible as tried")
    valued = values.dropna(subset="value")
    if len(valued) < 2:  # there is nothing to compare by colour
        _draw_rings(axes, diagram, list(valued["bus"]), size, "feasible candidate")
        return
    least, most = valued["value"].min(), valued["value"].max()
    least = min(least, most - max(_LEAST_COLOUR_RANGE * abs(most), 1))
    x, y = np.transpose(_places(diagram, list(valued["bus"])))
    look: dict[str, Any] = {"edgecolors": "black", "linewidths": size / 25, "rasterized": len(x) > _MANY_ELEMENTS}
    dots = axes.scatter(x, y, size**2, valued["value"], vmin=least, vmax=most, cmap="viridis", zorder=4.2, **look)
    scale = axes.figure.colorbar(dots, ax=axes, location="top", shrink=0.5, aspect=30, pad=0.02)
    scale.ax.xaxis.set_data_interval(least, most)
    scale.locator = MaxNLocator(5)
    money_axis(scale.ax.xaxis, "Value of a battery", currency)


def _draw_units(axes: Axes, diagram: Diagram, result: Record) -> list[Callout]:
    if "units" not in result.tables:
        return []
    units, winner = result.tables["units"], result.ranking["alternative"].iloc[0]
    units = units.assign(bus=units["bus"].map(bus_of_site))
    units = units[(units["alternative"] == winner) & units["bus"].isin(diagram.places)]
    stars = _places(diagram, list(units["bus"]))
    _mark(axes, stars, "*", color=ORANGE, ms=26, mec="black", zorder=4.15, label="the plan's battery")
    callouts = []
    for unit in units.itertuples():
        text = f"{number(unit.power_mw)} MW / {number(unit.energy_mwh)} MWh\n{shortened(plain(unit.element), 30)}"
        if getattr(unit, "year", 1) > 1:  # results of the first release lack this column
            text += f"\nyear {unit.year} at the earliest"
        callouts.append(Callout(diagram.places[unit.bus], text, "black"))
    return callouts


def _buses_of_elements(diagram: Diagram) -> dict[tuple[str, int], Sequence[Bus]]:
    """By table and index."""
    buses_of: dict[tuple[str, int], Sequence[Bus]] = {("bus", at): [bus] for at, bus in diagram.bus_of_index.items()}
    return buses_of | {(branch.table, branch.index): branch.buses for branch in diagram.branches}


def _draw_needs(axes: Axes, diagram: Diagram, needs: pd.DataFrame) -> list[Callout]:
    """Every element in need is marked, and the leading ones are named."""
    if needs.empty:
        return []
    buses_of = _buses_of_elements(diagram)
    elements = needs[["table", "index"]].drop_duplicates().itertuples(index=False, name=None)
    in_need = [_places(diagram, buses_of[each]) for each in elements if each in buses_of]
    if lines := [places for places in in_need if len(places) > 1]:
        axes.add_collection(LineCollection(lines, color=RED, linewidth=4, zorder=2.1, label="overloaded"))
    size = 18 if len(diagram.places) <= _FEW_BUSES else 8
    buses = [places[0] for places in in_need if len(places) == 1]
    _mark(axes, buses, "o", color=_PALE_RED, ms=size, mew=0, zorder=1.5, label="voltage outside its limit")
    callouts = []
    for _, row in leading_needs(needs).head(_LIMITS_MARKED).iterrows():
        if buses_at := buses_of.get((row["table"], row["index"])):
            text = f"{shortened(plain(row['element']), 30)}\nin need from year {row['first_year']}"
            callouts.append(Callout(_middle(diagram, buses_at), text, _DARK_RED))
    return callouts


def _draw_binding(axes: Axes, diagram: Diagram, result: Record) -> list[Callout]:
    """For a result that has no table of needs."""
    buses_of, callouts = _buses_of_elements(diagram), []
    for element, lines in _binding_texts(result).items():
        if element in buses_of:
            middle = _middle(diagram, buses_of[element])
            axes.plot(*np.transpose(_places(diagram, buses_of[element])), color=RED, linewidth=3.5, zorder=1.9)
            _mark(axes, [middle], "o", color=RED, ms=15, mfc="none", mew=2, label="binding element")
            callouts.append(Callout(middle, "\n".join(lines), _DARK_RED))
    return callouts


def _binding_texts(result: Record) -> dict[tuple[str, int], list[str]]:
    """The lines of each binding element's callout, by its table and index. The first is its name."""
    texts: dict[tuple[str, int], list[str]] = {}
    if "discards" in result.tables:
        discards = result.tables["discards"].head(_LIMITS_MARKED)
        for limit, element, table, index, discarded in discards.itertuples(index=False):
            lines = texts.setdefault((table, index), [shortened(element, 30)])
            lines.append(f"{limit}: {counted(discarded, 'discard')}")
    if "hardest_day" in result.tables:
        for tightest in tightest_of_each_quantity(result.tables["hardest_day"]):
            row = tightest.row
            lines = texts.setdefault((row["table"], row["index"]), [shortened(row["element"], 30)])
            lines.append(f"hardest day: {tightest.value}")
    return texts


def _frame(axes: Axes, diagram: Diagram) -> None:
    """Let the network fill the figure between the margins. A map keeps its proportions."""
    points = np.array(list(diagram.places.values()))
    extent = np.ptp(points, axis=0)  # in x and in y, like all pairs here
    extent = np.where(extent > 0, extent, extent.max() or 1)  # a straight feeder has no width
    view = extent / (1 - 2 * MARGIN, _HEIGHT_FILLED)
    if diagram.has_coordinates:
        inches = np.array(axes.figure.bbox.size) / axes.figure.dpi - (0, _LEGEND_INCHES * len(axes.figure.axes))
        view = (view / inches).max() * inches
    left, bottom = (points.min(axis=0) + points.max(axis=0) - view) / 2
    axes.set(xlim=(left, left + view[0]), ylim=(bottom, bottom + view[1]))
    axes.set_axis_off()


def _number_buses(axes: Axes, diagram: Diagram, buses: list[Bus], keep_clear: list[np.ndarray]) -> None:
    """A number is left out where it would cover another, or one of the places to keep clear."""
    taken = [on_axes(axes, place) for place in keep_clear]
    for bus in buses:
        if bus not in diagram.places:
            continue
        place = diagram.places[bus]
        spot = on_axes(axes, place)
        if all((np.abs(spot - other) > _NUMBER_SIZE).any() for other in taken):
            taken.append(spot)
            axes.annotate(unquote(str(bus)), tuple(place), (8, 6), textcoords="offset points", fontsize=8, zorder=6)


def _places(diagram: Diagram, buses: Sequence[Bus]) -> list[np.ndarray]:
    return [diagram.places[bus] for bus in buses if bus in diagram.places]


def _middle(diagram: Diagram, buses: Sequence[Bus]) -> np.ndarray:
    return np.mean(_places(diagram, buses), axis=0)


def _mark(axes: Axes, places: list[np.ndarray], marker: str, **look: Any) -> None:
    if places:
        axes.plot(*np.transpose(places), marker, **look)
