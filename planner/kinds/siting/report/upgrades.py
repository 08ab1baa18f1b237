"""Battery or reinforcement: the best plan of each sort, and when each upgrade is built."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.topics import Topic
from planner.common.words import rounded_money, shortened
from planner.kinds.siting.inputs.reinforcements import SORT_TITLES
from planner.report.blocks import Block, Chapter, FigureBlock, TableBlock
from planner.report.names import PlanNames, plan_in_words
from planner.report.style import BLUE, GREEN, GREY, LIGHT_GREY, ORANGE, add_legend, money_axis, new_figure
from planner.report.wording import is_evaluation
from planner.results.record import Record

_SORTS = {"nothing": "Nothing", "wires": "Wires alone", "storage": "Storage alone", "storage and wires": "Both"}
_ROWS_DRAWN = 18
_MOST_YEAR_TICKS = 21
_FIGURE = FigureBlock("upgrades", "Each upgrade is built in the year of least cost that the study allows, or never.")


def upgrade_sections(result: Record) -> list[Chapter]:
    """Nothing, unless the study lists upgrades."""
    if "upgrades" not in result.tables:
        return []
    builds = _builds(result)
    if "options" in result.tables:  # that table has the plans' costs, and the first pages have no room for more
        return _years_of_upgrades(result, builds)
    tables = []
    if not is_evaluation(result):
        tables.append(_plans_table(result))
    if len(builds):
        tables.append(_builds_table(result, builds))
    blocks: list[Block] = [_FIGURE, *tables] if tables else ["No future needs an upgrade."]
    return [Chapter("Battery or reinforcement?", blocks, Topic.OPTIONS)]


def _years_of_upgrades(result: Record, builds: pd.DataFrame) -> list[Chapter]:
    """Those of the winner. Where storage loses, also what its best plan would defer, if anything."""
    table, winner = result.tables["upgrades"], result.best["expected_cost"]
    own = table[table["alternative"] == winner].dropna(subset=["year", "baseline_year"], how="all")
    if winner == result.summary["baseline"]:
        own = own.assign(baseline_year=np.nan, deferral_years=np.nan, deferral_value=np.nan)
    chapters = [Chapter("When each upgrade is built", [_builds_table(result, own)], Topic.MONEY)] if len(own) else []
    defers = (builds["year"].fillna(np.inf) > builds["baseline_year"]) & (builds["alternative"] != winner)
    if defers.any():
        chapters.append(Chapter("What a battery would defer", [_builds_table(result, builds[defers])], Topic.MONEY))
    return chapters


def upgrades(result: Record) -> Figure:
    """The plans' costs, and the years in which the best plan with storage and the baseline build."""
    if "upgrades" not in result.tables:
        raise InputError("This result has no feasible plan with upgrades to compare. Add [[upgrades]] to the study.")
    builds = _builds(result).head(_ROWS_DRAWN)
    has_costs, has_timeline = not is_evaluation(result), len(builds) > 0
    heights = []
    if has_costs:
        heights.append(2.2)
    if has_timeline:
        heights.append(0.9 + 0.25 * len(builds))
    if not heights:
        raise InputError("No future needs an upgrade of this alternative, so there is nothing to draw.")

    figure, panels = new_figure(
        sum(heights) + 0.4, len(heights), squeeze=False, height_ratios=heights, gridspec_kw={"hspace": 0.1}
    )
    if has_costs:
        _cost_bars(panels[0, 0], _best_of_each_sort(result), result.summary["currency"])
    if has_timeline:
        _timeline(panels[-1, 0], builds, result.summary["study"]["horizon"]["years"])
        add_legend(figure)
    return figure


def _best_of_each_sort(result: Record) -> pd.DataFrame:
    """The feasible alternative of least expected cost of each sort of plan; an empty row where there is none."""
    feasible = result.ranking[result.ranking["feasible"]]
    with_remedies = {sort: SORT_TITLES[sort] for sort in feasible["plan"].unique() if "remedies" in sort}
    titles = _SORTS | with_remedies
    if with_remedies and not result.ranking["plan"].str.contains("wires").any():
        titles = {sort: title for sort, title in titles.items() if "wires" not in sort}
    elif with_remedies:
        titles["storage and wires"] = SORT_TITLES["storage and wires"]
    best = feasible.drop_duplicates("plan").set_index("plan").reindex(list(titles))
    return best.assign(above_best=best["expected_cost"] - best["expected_cost"].min()).rename(index=titles)


def _builds(result: Record) -> pd.DataFrame:
    """The futures and upgrades that the best plan with storage builds, or the baseline does."""
    table, ranking = result.tables["upgrades"], result.ranking
    with_storage = ranking[ranking["feasible"] & (ranking["power_mw"] > 0)]
    shown = with_storage.iloc[0] if len(with_storage) else ranking.iloc[0]
    return table[table["alternative"] == shown["alternative"]].dropna(subset=["year", "baseline_year"], how="all")


def _plans_table(result: Record) -> TableBlock:
    plans = _best_of_each_sort(result).dropna(subset="alternative").sort_values("above_best").reset_index()
    amounts = {"Investment in year 1": plans["initial_investment"], "Cost above the winner": plans["above_best"]}
    names = {"Plan": plans["plan"], "Its best alternative": plans["alternative"].map(PlanNames(result))}
    return TableBlock(pd.DataFrame(names | amounts), f"Present costs in {result.summary['currency']}.", tuple(amounts))


def _builds_table(result: Record, builds: pd.DataFrame) -> TableBlock:
    currency = result.summary["currency"]
    headings = {
        "future": "Future",
        "upgrade": "Upgrade",
        "baseline_year": "Year without storage",
        "year": "Year in this plan",
        "deferral_years": "Deferral (years)",
        "deferral_value": f"Its value ({currency})",
    }
    caption = f"This plan is {plan_in_words(result, builds['alternative'].iloc[0])}."
    if builds["baseline_year"].notna().any():
        caption += " A dash for a year: not built within the horizon. Deferral is given only where both plans build it."
    shown = builds[list(headings)].dropna(axis=1, how="all").rename(columns=headings)
    return TableBlock(shown, caption, money=(headings["deferral_value"],))


def _cost_bars(axes: Axes, plans: pd.DataFrame, currency: str) -> None:
    above_best = plans["above_best"]
    bars = axes.barh(plans.index, above_best.fillna(0), 0.6, color=BLUE)
    axes.bar_label(bars, [_bar_text(above_best, sort, currency) for sort in plans.index], padding=4, fontsize=9)
    axes.set(xlim=(0, 1.25 * above_best.max() or 1), ylim=(len(plans) - 0.5, -0.5))
    axes.grid(False, axis="y")
    money_axis(axes.xaxis, "Expected cost above the best plan", currency)


def _bar_text(above_best: pd.Series, sort: str, currency: str) -> str:
    if above_best[sort] == 0:
        return "the best plan"
    if not np.isnan(above_best[sort]):
        return f"+{rounded_money(above_best[sort], currency)}"
    if sort in ("Both", SORT_TITLES["storage and wires"]):
        return "none in the ranking"
    if sort == "Wires alone" and not np.isnan(above_best["Nothing"]):
        return "not needed"
    return "infeasible"


def _timeline(axes: Axes, builds: pd.DataFrame, years: int) -> None:
    rows = np.arange(len(builds))
    later = 1.08 * years + 0.7  # where on the axis an upgrade stands that is not built within the horizon
    own_year, baseline_year = builds["year"].fillna(later), builds["baseline_year"].fillna(later)
    if builds["deferral_years"].notna().any():
        deferred_to = baseline_year + builds["deferral_years"].fillna(0)
        axes.hlines(rows, baseline_year, deferred_to, color=LIGHT_GREY, linewidth=5, label="deferral")
    if builds["baseline_year"].notna().any():
        axes.plot(baseline_year, rows, "s", color=ORANGE, markersize=9, label="built without storage")
    axes.plot(own_year, rows, "o", color=GREEN, markeredgecolor="black", label="built in this plan")
    axes.axvline(years + 0.5, color=GREY, linewidth=0.8)

    if builds["upgrade"].nunique() == 1:
        row_names, subject = builds["future"], shortened(builds["upgrade"].iloc[0])
    else:
        row_names, subject = builds["future"] + ": " + builds["upgrade"], "the upgrade"
    axes.set_yticks(rows, [shortened(name, 36) for name in row_names])
    ticks = list(range(1, years + 1, 1 + years // _MOST_YEAR_TICKS))
    axes.set_xticks([*ticks, later], [*map(str, ticks), "later"])
    axes.set(xlabel=f"Year in which {subject} is built", xlim=(0.5, 1.04 * later), ylim=(len(rows) - 0.5, -0.5))
