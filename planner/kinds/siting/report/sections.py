"""The report of `kind = "siting"`."""

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from planner.common.errors import InputError
from planner.common.words import clock, counted, shortened
from planner.kinds.siting.report.day import limits, operation, tightest_of_each_quantity
from planner.kinds.siting.report.network import network
from planner.kinds.siting.report.upgrades import upgrade_sections, upgrades
from planner.report.blocks import Block, Chapter, FigureBlock, KindReport, TableBlock
from planner.report.style import RED, new_figure
from planner.results.record import Record

_LIMITS_DRAWN = 10


def discards(result: Record) -> Figure:
    """How many alternatives each limit of each element discarded."""
    if "discards" not in result.tables or result.tables["discards"].empty:
        raise InputError("This result discarded no alternative, so there is nothing to draw.")
    table = result.tables["discards"]
    shown, rest = table.head(_LIMITS_DRAWN), table["alternatives"].iloc[_LIMITS_DRAWN:]
    names = [f"{row.limit}: {shortened(row.element, 36)}" for row in shown.itertuples()]
    counts = list(shown["alternatives"])
    if len(rest):
        names.append(counted(len(rest), "other limit"))
        counts.append(rest.sum())
    figure, axes = new_figure(0.8 + 0.3 * len(names))
    bars = axes.barh(range(len(names)), counts, 0.65, color=RED)
    axes.bar_label(bars, [f"{count:,}" for count in counts], padding=3)
    axes.set_yticks(range(len(names)), names)
    axes.set(xlabel=f"Alternatives discarded, of {result.summary['alternatives']:,}", ylim=(len(names) - 0.5, -0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.margins(x=0.1)
    axes.grid(False, axis="y")
    return figure


FIGURES = {"network": network, "operation": operation, "limits": limits, "discards": discards, "upgrades": upgrades}


def sections(result: Record) -> list[Chapter]:
    """The network, wires against storage, the hardest day, the discards and the candidates."""
    caption = (
        "Numbers are bus indices. Binding elements are those whose limits discarded most alternatives, and the bus "
        "and the branch closest to their limits on the hardest day."
    )
    return [
        Chapter("The network", [FigureBlock("network", caption)]),
        *upgrade_sections(result),
        *_hardest_day(result),
        *_discards(result),
        *_candidates(result),
    ]


def _hardest_day(result: Record) -> list[Chapter]:
    if "hardest_day" not in result.tables:
        return []
    state = result.tables["hardest_day"]
    first = state.iloc[0]
    text = f"For {first['alternative']}, it is the day “{first['day']}” of year {first['year']}"
    text += f" in the future “{first['future']}”."
    for tightest in tightest_of_each_quantity(state):
        time, element = clock(tightest.row["hour"]), tightest.row["element"]
        text += f" At {time}, {element} is at {tightest.value}, against a limit of {tightest.limit}."
    blocks: list[Block] = [
        text,
        FigureBlock("operation", "A battery feeds in when it discharges. operation.csv has the numbers."),
        FigureBlock("limits", "The lines are the elements closest to their limits. hardest_day.csv has every one."),
    ]
    return [Chapter("The hardest day", blocks)]


def _discards(result: Record) -> list[Chapter]:
    if "discards" not in result.tables:
        return []
    if result.tables["discards"].empty:
        return [Chapter("Discarded alternatives", ["None: every alternative keeps all limits in every future."])]
    caption = (
        "An alternative that breaks a limit in any future is discarded. It counts once, for the limit that it breaks "
        "in most futures. costs.csv gives the year, day and hour of each."
    )
    return [Chapter("Why alternatives were discarded", [FigureBlock("discards", caption)])]


def _candidates(result: Record) -> list[Chapter]:
    if "candidates" not in result.tables:
        return []
    buses_by_reason = result.tables["candidates"].groupby("reason", sort=False)["bus"]
    rows = [(shortened(", ".join(map(str, buses)), 600), reason) for reason, buses in buses_by_reason]
    shown = pd.DataFrame(rows, columns=["Buses", "Why"])
    return [Chapter("Candidate buses", [TableBlock(shown, "Only these buses were tried.")])]


def assumptions(result: Record) -> list[str]:
    """What every siting study takes for granted."""
    by_dispatch = {
        "analytic": "Each battery runs one cycle a day by price alone; only its reactive power helps the network.",
        "network": "Each day, the batteries are run at least cost within the network's limits.",
    }
    return [
        by_dispatch[result.summary["study"]["storage"]["dispatch"]],
        "The network is balanced and in steady state, with its switches and taps as given. Outages, short circuits, "
        "protection and harmonics are not studied. Limits are checked on the study's days only.",
    ]


REPORT = KindReport(FIGURES, sections, assumptions)
