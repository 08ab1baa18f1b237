"""The report of `kind = "siting"`."""

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from planner.common.errors import InputError
from planner.common.topics import Topic
from planner.common.words import clock, counted, listing, shortened
from planner.kinds.siting.needs.summary import plain
from planner.kinds.siting.report.day import limits, operation, tightest_of_each_quantity
from planner.kinds.siting.report.need import need_chapters, needs
from planner.kinds.siting.report.network import network
from planner.kinds.siting.report.options import options_chapters
from planner.kinds.siting.report.place import place_chapters
from planner.kinds.siting.report.proof import proof, proof_chapters
from planner.kinds.siting.report.upgrades import upgrade_sections, upgrades
from planner.report.blocks import Block, Chapter, FigureBlock, KindReport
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


FIGURES = {
    "needs": needs,
    "network": network,
    "proof": proof,
    "operation": operation,
    "limits": limits,
    "discards": discards,
    "upgrades": upgrades,
}


def sections(result: Record) -> list[Chapter]:
    """The need, the options, the place and the proof."""
    of_need = need_chapters(result)
    return [
        *of_need[:1],
        *options_chapters(result),
        *upgrade_sections(result),
        *place_chapters(result),
        *proof_chapters(result),
        *_hardest_day(result),
        *of_need[1:],
        *_discards(result),
    ]


def _hardest_day(result: Record) -> list[Chapter]:
    if "hardest_day" not in result.tables:
        return []
    state = result.tables["hardest_day"]
    if state["value"].isna().all():
        return []
    first = state.iloc[0]
    text = f"The intact network has its least margin on the day “{first['day']}” of year {first['year']}"
    text += f" in the future “{first['future']}”."
    for tightest in tightest_of_each_quantity(state):
        time, element = clock(tightest.row["hour"]), plain(tightest.row["element"])
        text += f" At {time}, {element} is at {tightest.value}, against a limit of {tightest.limit}."
    blocks: list[Block] = [
        text,
        FigureBlock("operation", "A battery feeds in when it discharges. operation.csv has the numbers."),
        FigureBlock("limits", "The lines are the elements closest to their limits. hardest_day.csv has every one."),
    ]
    return [Chapter("The plan in operation", blocks)]


def _discards(result: Record) -> list[Chapter]:
    if "discards" not in result.tables:
        return []
    if result.tables["discards"].empty:
        return []
    caption = (
        "An alternative that breaks a limit in any future is discarded. It counts once, for the limit that it breaks "
        "in most futures. costs.csv gives the year, day and hour of each."
    )
    return [Chapter("Why alternatives were discarded", [FigureBlock("discards", caption)], Topic.ASSUMPTIONS)]


def assumptions(result: Record) -> list[str]:
    """What this study takes for granted, and what it leaves out."""
    study, tables = result.summary["study"], result.tables
    by_dispatch = {
        "analytic": "Batteries run by price alone; only their reactive power helps the network.",
        "network": "The batteries are run at least cost within the network's limits.",
    }
    is_balanced = "buses" not in tables
    network = "The network is balanced and in steady state." if is_balanced else "The network is in steady state."
    columns = tables["operation"].columns if "operation" in tables else ()
    if "operation" in tables and not any(column.startswith(("tap_pos:", "step:")) for column in columns):
        network += " No tap changer or capacitor regulates."
    left_out = ["protection", "harmonics"]
    if "fault_levels" not in tables:
        left_out.insert(0, "short circuits")
    left_out.insert(0, "outages of two circuits at once" if study.get("security") else "outages")
    days = [] if "calendar" in result.summary["details"] else ["Limits are checked on the study's days only."]
    return [
        by_dispatch[study["storage"]["dispatch"]],
        network,
        f"{listing(left_out).capitalize()} are not studied.",
        *days,
    ]


REPORT = KindReport(FIGURES, sections, assumptions, early_figures=("regret", "sensitivity", "discards", "needs"))
