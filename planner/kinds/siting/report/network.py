"""The network with its candidates, the chosen units and the binding elements."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from networks.io.saved import net_from_json
from planner.common.words import counted, number, shortened
from planner.kinds.siting.report.day import tightest_of_each_quantity
from planner.kinds.siting.report.drawing import Layout, layout_of
from planner.report.style import BLUE, GREY, ORANGE, RED, add_legend, new_figure
from planner.results.record import Record

_LIMITS_MARKED = 5
_BUSES_NUMBERED = 40
_MARGIN = 0.25  # of the figure's width, on each side, for the callouts
_CALLOUT_INCHES = 0.55

Callout = tuple[np.ndarray, str, str]  # the place, the text and the colour


def network(result: Record) -> Figure:
    """The first winner's units, and the elements that discarded most or that it brings closest to a limit."""
    layout = layout_of(net_from_json(result._attachments["network.json"]))
    is_small = len(layout.places) <= _BUSES_NUMBERED
    figure, axes = new_figure(5 if is_small else 7)
    _draw_branches(axes, layout)
    _mark(axes, layout, list(layout.places), "o", GREY, 4 if is_small else 2 if len(layout.places) < 1000 else 0)
    _mark(axes, layout, layout.sources, "s", "black", 8, label="external grid")
    candidates = list(result.tables["candidates"]["bus"]) if "candidates" in result.tables else []
    size = 9 if is_small else 6.5 if len(candidates) <= _BUSES_NUMBERED else 3.5
    _mark(axes, layout, candidates, "o", BLUE, size, label="candidate bus", markerfacecolor="white", mew=size / 5)
    units = _units(axes, layout, result)
    callouts = units + _binding(axes, layout, result)
    _frame(axes, layout)
    stars = [_on_axes(axes, place) for place, _, _ in units]
    _number_buses(axes, layout, list(layout.places) if is_small else candidates[: 2 * _BUSES_NUMBERED], stars)
    _call_out(axes, layout, callouts)
    add_legend(figure, columns=4)
    return figure


def _draw_branches(axes: Axes, layout: Layout) -> None:
    for closed, label, dashes in ((True, "line", "-"), (False, "open", ":")):
        lines = [[layout.places[bus] for bus in each.buses] for each in layout.branches if each.closed == closed]
        if lines:
            look: dict[str, Any] = {"label": label, "linestyle": dashes, "rasterized": len(lines) > 1000}
            axes.add_collection(LineCollection(lines, color=GREY, linewidth=1.1, **look))
    transformers = [_middle(layout, each.buses) for each in layout.branches if each.table.startswith("trafo")]
    if transformers:
        look = {"markersize": 6 if len(transformers) < 30 else 2, "markerfacecolor": "white", "label": "transformer"}
        axes.plot(*np.transpose(transformers), "D", color="black", zorder=4, **look)


def _middle(layout: Layout, buses: Sequence[int]) -> np.ndarray:
    return np.mean([layout.places[bus] for bus in buses], axis=0)


def _mark(axes: Axes, layout: Layout, buses: list[int], marker: str, colour: str, size: float, **look: Any) -> None:
    points = [layout.places[bus] for bus in buses if bus in layout.places]
    if points and size:
        axes.plot(*np.transpose(points), marker, color=colour, markersize=size, **look)


def _units(axes: Axes, layout: Layout, result: Record) -> list[Callout]:
    if "units" not in result.tables:
        return []
    units = result.tables["units"]
    units = units[(units["alternative"] == result.ranking["alternative"].iloc[0]) & units["bus"].isin(layout.places)]
    _mark(axes, layout, list(units["bus"]), "*", ORANGE, 19, label="battery", markeredgecolor="black", zorder=5)
    return [
        (layout.places[bus], f"{number(mw)} MW / {number(mwh)} MWh\n{shortened(element, 30)}", "black")
        for bus, element, mw, mwh in units[["bus", "element", "power_mw", "energy_mwh"]].itertuples(index=False)
    ]


def _binding(axes: Axes, layout: Layout, result: Record) -> list[Callout]:
    texts: dict[tuple[str, int], list[str]] = {}
    if "discards" in result.tables:
        discards = result.tables["discards"].head(_LIMITS_MARKED)
        for limit, element, table, index, number_discarded in discards.itertuples(index=False):
            lines = texts.setdefault((table, index), [shortened(element, 30)])
            lines.append(f"{limit}: {counted(number_discarded, 'discard')}")
    if "hardest_day" in result.tables:
        for row, value, _ in tightest_of_each_quantity(result.tables["hardest_day"]):
            lines = texts.setdefault((row["table"], row["index"]), [shortened(row["element"], 30)])
            lines.append(f"hardest day: {value}")
    ends = {(each.table, each.index): each.buses for each in layout.branches}
    callouts = []
    for (table, index), lines in texts.items():
        buses = (index,) if table == "bus" and index in layout.places else ends.get((table, index))
        if buses:
            axes.plot(*np.transpose([layout.places[bus] for bus in buses]), color=RED, linewidth=3.5, zorder=1.9)
            axes.plot(*_middle(layout, buses), "o", color=RED, ms=15, mfc="none", mew=2, label="binding element")
            callouts.append((_middle(layout, buses), "\n".join(lines), "#A84400"))
    return callouts


def _frame(axes: Axes, layout: Layout) -> None:
    """Fills the middle of the figure. A map keeps its proportions."""
    points = np.array(list(layout.places.values()))
    span = np.ptp(points, axis=0)
    span = np.where(span > 0, span, span.max() or 1) / (1 - 2 * _MARGIN, 0.92)
    if layout.has_coordinates:
        inches = np.array(axes.figure.bbox.size) / axes.figure.dpi - (0, 0.6)
        span = (span / inches).max() * inches
    low = (points.min(axis=0) + points.max(axis=0) - span) / 2
    axes.set(xlim=(low[0], low[0] + span[0]), ylim=(low[1], low[1] + span[1]))
    axes.set_axis_off()


def _on_axes(axes: Axes, place: np.ndarray) -> np.ndarray:
    return axes.transLimits.transform(place)


def _number_buses(axes: Axes, layout: Layout, buses: list[int], taken: list[np.ndarray]) -> None:
    """Leaves out a number that would cover another, or a place that is `taken`."""
    for bus in filter(layout.places.__contains__, buses):
        at = _on_axes(axes, layout.places[bus])
        if all((np.abs(at - other) > (0.03, 0.022)).any() for other in taken):
            taken.append(at)
            axes.annotate(str(bus), tuple(layout.places[bus]), (8, 6), textcoords="offset points", fontsize=8, zorder=6)


def _call_out(axes: Axes, layout: Layout, callouts: list[Callout]) -> None:
    """Texts stand in the margin that is nearer and less obstructed, in the order of their places."""
    places = _on_axes(axes, np.array([place for place, _, _ in callouts]).reshape(-1, 2))
    offsets = _on_axes(axes, np.array(list(layout.places.values()))) - places[:, None]
    obstacles = (np.sign(offsets[..., 0]) * (np.abs(offsets[..., 1]) < 0.05)).sum(axis=1)
    rightness = places[:, 0] - 0.5 - 0.03 * obstacles.clip(-3, 3)
    on_left = int(np.clip((rightness < 0).sum(), len(places) // 3, len(places) - len(places) // 3))
    gap = _CALLOUT_INCHES * axes.figure.dpi / axes.figure.bbox.height
    for side, rows in enumerate(np.split(np.argsort(rightness, kind="stable"), [on_left])):
        rows = rows[np.argsort(places[rows, 1], kind="stable")]
        steps = np.arange(len(rows)) * min(gap, 0.9 / (len(rows) or 1))
        heights = np.maximum.accumulate(np.maximum(places[rows, 1] - steps, 0.05))
        heights = np.minimum(heights, 0.95 - steps.max(initial=0)) + steps
        for row, height in zip(rows, heights, strict=True):
            place, text, colour = callouts[row]
            axes.annotate(
                text,
                tuple(place),
                (1 - _MARGIN + 0.03 if side else _MARGIN - 0.03, height),
                textcoords="axes fraction",
                ha="left" if side else "right",
                va="center",
                fontsize=8.5,
                color=colour,
                arrowprops={"arrowstyle": "-", "color": colour, "lw": 0.6, "shrinkB": 8, "relpos": (1 - side, 0.5)},
            )
