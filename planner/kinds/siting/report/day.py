"""The first winner's hardest day: its operation, and the network against its limits."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.words import shortened
from planner.report.style import COLOURS, GREY, add_legend, new_figure
from planner.results.record import Record

_ELEMENTS_NAMED = 3
_GENERATORS_NAMED = 3
_DASHES = ("-", "--", "-.")


def hardest_day(result: Record) -> pd.DataFrame:
    """The table of that name."""
    if "hardest_day" not in result.tables:
        raise InputError("Nothing is feasible, so no alternative was operated. Use planner.evaluate on one of them.")
    return result.tables["hardest_day"]


def tightest_elements(state: pd.DataFrame) -> pd.DataFrame:
    """Each element's tightest interval, the tightest element first. `margin` is as in the table `operation`."""
    room = np.fmin(state["upper_limit"] - state["value"], state["value"] - state["lower_limit"])
    span = ((state["upper_limit"] - state["lower_limit"]) / 2).fillna(state["upper_limit"])
    margins = state.assign(margin=room / span).dropna(subset="margin")
    return margins.sort_values("margin", kind="stable").drop_duplicates(["table", "index"])


def tightest_of_each_quantity(state: pd.DataFrame) -> list[tuple[pd.Series, str, str]]:
    """The voltage and the loading closest to their limits: the row, and the value and the limit in words."""
    found = []
    for _, row in tightest_elements(state).drop_duplicates("quantity").iterrows():
        limits = row[["lower_limit", "upper_limit"]].dropna().to_numpy(float)
        written = "{:.3f} pu" if row["quantity"] == "vm_pu" else "{:.1f} %"
        nearest = limits[np.abs(limits - row["value"]).argmin()]
        found.append((row, written.format(row["value"]), written.format(nearest)))
    return found


def _hours(axes: Axes) -> None:
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour")


def _steps(axes: Axes, values: pd.Series | np.ndarray, **look: Any) -> Artist:
    edges = np.linspace(0, 24, len(values) + 1)
    return axes.plot(edges, np.append(values, np.asarray(values)[-1]), drawstyle="steps-post", **look)[0]


def operation(result: Record) -> Figure:
    """Price, import, active and reactive power, and stored energy."""
    first, table = hardest_day(result).iloc[0], result.tables["operation"]
    keys = ["alternative", "future", "year", "day"]
    day = table[(table[keys] == first[keys]).all(axis=1)]
    present = day.columns[day.notna().any()]  # the others belong to other winners and futures
    buses = [column.removeprefix("p_mw@") for column in present if column.startswith("p_mw@")]
    generators = [column.removeprefix("p_mw:") for column in present if column.startswith("p_mw:")]
    rows = 2 if buses or generators else 1
    figure, panels = new_figure(0.6 + 2.2 * rows, rows, 2 + bool(buses), squeeze=False)
    titles = {"price": f"Price ({result.summary['currency']}/MWh)", "import_mw": "Import (MW)"}
    for axes, (column, title) in zip(panels[0], titles.items(), strict=False):
        _steps(axes, day[column], color="black")
        axes.set_title(title, fontsize=10)
    entries: list[tuple[Artist, str]] = []
    if (limit := result.summary["study"]["network"].get("max_import_mw")) is not None:
        entries.append((panels[0, 1].axhline(limit, color="black", linestyle=":"), "import limit"))
    devices = {f"battery at bus {bus}": [f"@{bus}"] for bus in buses}
    if len(generators) > _GENERATORS_NAMED:
        devices[f"{len(generators):,} generators"] = [f":{name}" for name in generators]
    else:
        devices |= {shortened(name): [f":{name}"] for name in generators}
    for position, (name, suffixes) in enumerate(devices.items()):
        look = {"color": COLOURS[position % 6], "linestyle": _DASHES[position % 3]}
        for axes, quantity in zip(panels[1], ("p_mw", "q_mvar"), strict=False):
            line = _steps(
                axes, day.reindex(columns=[quantity + each for each in suffixes]).sum(axis=1, min_count=1), **look
            )
        entries.append((line, name))
        if (stored := day.get(f"stored_mwh{suffixes[0]}")) is not None:  # at the end of each interval of a cyclic day
            panels[1, 2].plot(np.linspace(0, 24, len(day) + 1), np.append(stored.iloc[-1], stored), **look)
    names = ("Active power fed in (MW)", "Reactive power fed in (Mvar)", "Usable energy stored (MWh)")
    for axes, title in zip(panels[1:].flat, names, strict=False):
        axes.set_title(title, fontsize=10)
    if buses:
        _steps(panels[0, 2], day["max_loading_percent"], color="black")
        panels[0, 2].set_title("Highest branch loading (%)", fontsize=10)
    for axes in panels.flat:
        _hours(axes)
        axes.ticklabel_format(axis="y", useOffset=False)
    if entries:
        add_legend(figure, entries)
    return figure


def limits(result: Record) -> Figure:
    """The range of all voltages and of all loadings, with the elements that come closest to their limits."""
    state = hardest_day(result)
    tightest = tightest_elements(state)
    figure, panels = new_figure(4.2, columns=2)
    kinds = (("vm_pu", "Voltage (pu)", "all buses"), ("loading_percent", "Loading (%)", "all branches"))
    for axes, (quantity, title, everything) in zip(panels, kinds, strict=True):
        axes.set_title(title, fontsize=10)
        _hours(axes)
        own = state[state["quantity"] == quantity]
        if own.empty:
            continue
        low, high = (
            np.append(each, each.iloc[-1]) for _, each in own.groupby("hour")["value"].agg(["min", "max"]).items()
        )
        edges = np.linspace(0, 24, len(low))
        axes.fill_between(edges, low, high, step="post", color=GREY, alpha=0.2, linewidth=0, label=everything)
        named = tightest[tightest["quantity"] == quantity].head(_ELEMENTS_NAMED)
        for position, (table, index, element) in enumerate(named[["table", "index", "element"]].to_numpy()):
            values = own["value"][(own["table"] == table) & (own["index"] == index)]
            _steps(axes, values, color=COLOURS[position], linestyle=_DASHES[position], label=shortened(element, 26))
        for position, limit in enumerate(named[["lower_limit", "upper_limit"]].melt()["value"].dropna().unique()):
            axes.axhline(limit, color="black", linestyle=":", label=None if position else "their limits")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize=8.5)
    return figure
