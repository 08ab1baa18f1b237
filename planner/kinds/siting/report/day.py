"""The first winner's hardest day: its operation, and the network against its limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.words import shortened
from planner.report.style import COLOURS, GREY, LegendEntry, add_legend, new_figure
from planner.results.record import Record

_ELEMENTS_NAMED = 3
_GENERATORS_NAMED = 3
_QUANTITIES = (  # each with its title, and the name of its range
    ("vm_pu", "Voltage (pu)", "all buses"),
    ("loading_percent", "Loading (%)", "all branches"),
    ("unbalance_percent", "Unbalance (%)", "all buses"),
)
_DASHES = ("-", "--", "-.")
_LINE_COLOURS = COLOURS[:-1]  # yellow is too pale for a line


@dataclass(frozen=True)
class Tightest:
    """The element that comes closest to a limit of one quantity."""

    row: pd.Series  # of the table `hardest_day`, at its tightest interval
    value: str  # such as "0.952 pu"
    limit: str  # the nearer one, written the same way


def hardest_day(result: Record) -> pd.DataFrame:
    """The table of that name: the voltage or loading of every element in every interval."""
    if "hardest_day" not in result.tables:
        raise InputError("Nothing is feasible, so no alternative was operated. Use planner.evaluate on one of them.")
    return result.tables["hardest_day"]


def tightest_elements(state: pd.DataFrame) -> pd.DataFrame:
    """Each element's tightest interval, the tightest element first.

    `margin` is as in the table `operation`: the headroom over half the voltage band, or over the loading limit.
    """
    headroom = np.fmin(state["upper_limit"] - state["value"], state["value"] - state["lower_limit"])
    half_band = (state["upper_limit"] - state["lower_limit"]) / 2
    limited = state.assign(margin=headroom / half_band.fillna(state["upper_limit"])).dropna(subset="margin")
    return limited.sort_values("margin", kind="stable").drop_duplicates(["quantity", "table", "index"])


def tightest_of_each_quantity(state: pd.DataFrame) -> list[Tightest]:
    """The voltage and the loading that come closest to their limits."""
    found = []
    for _, row in tightest_elements(state).drop_duplicates("quantity").iterrows():
        own_limits = row[["lower_limit", "upper_limit"]].dropna().to_numpy(float)
        nearest = own_limits[np.abs(own_limits - row["value"]).argmin()]
        written = "{:.3f} pu" if row["quantity"] == "vm_pu" else "{:.1f} %"
        found.append(Tightest(row, written.format(row["value"]), written.format(nearest)))
    return found


def operation(result: Record) -> Figure:
    """Price, import and highest loading above; active power, reactive power and stored energy below.

    The third column needs a battery in use, and the second row a battery or a generator.
    """
    day = _operation_on_hardest_day(result)
    buses, generators = _names_after(day, "p_mw@"), _names_after(day, "p_mw:")
    buses = [bus for bus in buses if day[[f"p_mw@{bus}", f"q_mvar@{bus}", f"stored_mwh@{bus}"]].any(axis=None)]
    rows = 2 if buses or generators else 1
    figure, panels = new_figure(0.6 + 2.2 * rows, rows, columns=3 if buses else 2, squeeze=False)

    titles = {
        "price": f"Price ({result.summary['currency']}/MWh)",
        "import_mw": "Import (MW)",
        "max_loading_percent": "Highest branch loading (%)",
    }
    for axes, (column, title) in zip(panels[0], titles.items(), strict=False):
        draw_steps(axes, day[column], color="black")
        axes.set_title(title, fontsize=10)
    entries: list[LegendEntry] = []
    max_import_mw = result.summary["study"]["network"].get("max_import_mw")
    if max_import_mw is not None:
        entries.append((panels[0, 1].axhline(max_import_mw, color="black", linestyle=":"), "import limit"))
    if rows == 2:
        is_closed = "calendar" not in result.summary["details"]
        entries += _draw_devices(panels[1], day, _column_endings(buses, generators), is_closed)

    for axes in panels.flat:
        hour_axis(axes)
        axes.ticklabel_format(axis="y", useOffset=False)
    if entries:
        add_legend(figure, entries)
    return figure


def limits(result: Record) -> Figure:
    """The range of all voltages and of all loadings, with the elements that come closest to their limits."""
    state = hardest_day(result)
    quantities = [each for each in _QUANTITIES if state["value"][state["quantity"] == each[0]].notna().any()]
    if not quantities:
        raise InputError("The network has no power flow on the hardest day, so there is nothing to draw.")
    figure, panels = new_figure(4.2, columns=len(quantities), squeeze=False)
    for axes, (quantity, title, range_label) in zip(panels[0], quantities, strict=True):
        axes.set_title(title, fontsize=10)
        hour_axis(axes)
        own = state[state["quantity"] == quantity]
        _draw_range(axes, own, range_label)
        if "phase" in own and quantity != "unbalance_percent":
            _draw_phases(axes, own)
        else:
            _draw_tightest(axes, own)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False, fontsize=8.5)
    return figure


def _operation_on_hardest_day(result: Record) -> pd.DataFrame:
    """Its rows of the table `operation`."""
    first, table = hardest_day(result).iloc[0], result.tables["operation"]
    keys = ["alternative", "future", "year", "day"]
    return table[(table[keys] == first[keys]).all(axis=1)]


def _names_after(day: pd.DataFrame, prefix: str) -> list[str]:
    """The buses or generators in the column names. Empty columns belong to other winners and futures."""
    filled = day.columns[day.notna().any()]
    return [column.removeprefix(prefix) for column in filled if column.startswith(prefix)]


def _column_endings(buses: list[str], generators: list[str]) -> dict[str, list[str]]:
    """For each line to draw, its name and how the columns end that it sums."""
    batteries = {f"battery at bus {bus}": [f"@{bus}"] for bus in buses}
    if len(generators) > _GENERATORS_NAMED:
        return batteries | {f"{len(generators):,} generators": [f":{name}" for name in generators]}
    return batteries | {shortened(name): [f":{name}"] for name in generators}


def _draw_devices(
    panels: np.ndarray, day: pd.DataFrame, column_endings: dict[str, list[str]], is_closed: bool
) -> list[LegendEntry]:
    """A closed day starts with the energy that it ends with. A day of the calendar need not."""
    titles = ("Active power fed in (MW)", "Reactive power fed in (Mvar)", "Usable energy stored (MWh)")
    for axes, title in zip(panels, titles, strict=False):
        axes.set_title(title, fontsize=10)

    def total(quantity: str, endings: list[str]) -> pd.Series:
        return day.reindex(columns=[quantity + ending for ending in endings]).sum(axis=1, min_count=1)

    entries = []
    for position, (name, endings) in enumerate(column_endings.items()):
        look = {"color": _LINE_COLOURS[position % len(_LINE_COLOURS)], "linestyle": _DASHES[position % len(_DASHES)]}
        entries.append((draw_steps(panels[0], total("p_mw", endings), **look), name))
        draw_steps(panels[1], total("q_mvar", endings), **look)
        stored_mwh = day.get(f"stored_mwh{endings[0]}")
        if stored_mwh is not None:  # at the end of each interval
            start_mwh = stored_mwh.iloc[-1] if is_closed else np.nan
            panels[2].plot(_edges(len(day)), np.append(start_mwh, stored_mwh), **look)
    return entries


def _draw_range(axes: Axes, state: pd.DataFrame, label: str) -> None:
    by_hour = state.groupby("hour")["value"]
    lowest, highest = _held_to_midnight(by_hour.min()), _held_to_midnight(by_hour.max())
    edges = _edges(by_hour.ngroups)
    axes.fill_between(edges, lowest, highest, step="post", color=GREY, alpha=0.2, linewidth=0, label=label)


def _draw_tightest(axes: Axes, state: pd.DataFrame) -> None:
    named = tightest_elements(state).head(_ELEMENTS_NAMED)
    for position, (table, index, element) in enumerate(named[["table", "index", "element"]].to_numpy()):
        values = state["value"][(state["table"] == table) & (state["index"] == index)]
        draw_steps(axes, values, color=COLOURS[position], linestyle=_DASHES[position], label=shortened(element, 26))
    _draw_limits(axes, named)


def _draw_phases(axes: Axes, state: pd.DataFrame) -> None:
    """The tightest element of each phase."""
    named = pd.concat([tightest_elements(own).head(1) for _, own in state.groupby("phase")])
    for position, row in enumerate(named.to_dict("records")):
        is_own = (state[["table", "index", "phase"]] == [row["table"], row["index"], row["phase"]]).all(axis=1)
        label = shortened(row["element"], 30)  # it names the phase
        draw_steps(axes, state["value"][is_own], color=_LINE_COLOURS[position % len(_LINE_COLOURS)], label=label)
    _draw_limits(axes, named)


def _draw_limits(axes: Axes, named: pd.DataFrame) -> None:
    their_limits = pd.concat([named["lower_limit"], named["upper_limit"]]).dropna().unique()
    for position, limit in enumerate(their_limits):
        axes.axhline(limit, color="black", linestyle=":", label="their limits" if position == 0 else None)


def hour_axis(axes: Axes) -> None:
    """A day from midnight to midnight."""
    axes.set(xlim=(0, 24), xticks=range(0, 25, 4), xlabel="Hour")


def _edges(intervals: int) -> np.ndarray:
    """The hours at which a day's intervals start and end."""
    return np.linspace(0, 24, intervals + 1)


def _held_to_midnight(values: pd.Series) -> np.ndarray:
    return np.append(values, values.iloc[-1])


def draw_steps(axes: Axes, values: pd.Series, **look: Any) -> Artist:
    """A day's values, each held through its interval."""
    (line,) = axes.plot(_edges(len(values)), _held_to_midnight(values), drawstyle="steps-post", **look)
    return line
