"""Battery or reinforcement: the best plan of each sort, and when each upgrade is built."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from planner.common.errors import InputError
from planner.common.words import money, shortened
from planner.report.blocks import FigureBlock, Section, TableBlock
from planner.report.style import BLUE, GREEN, GREY, LIGHT_GREY, ORANGE, add_legend, money_axis, new_figure
from planner.results.record import Record

_PLANS = {"nothing": "Nothing", "wires": "Wires alone", "storage": "Storage alone", "storage and wires": "Both"}
_ROWS_DRAWN = 18


def _plans(result: Record) -> pd.DataFrame:
    """The feasible alternative of least expected cost of each sort; an empty row where there is none."""
    best = result.ranking[result.ranking["feasible"]].drop_duplicates("plan").set_index("plan").reindex(list(_PLANS))
    return best.assign(above=best["expected_cost"] - best["expected_cost"].min()).rename(index=_PLANS)


def _builds(result: Record) -> pd.DataFrame:
    """Where the best plan with storage, or the baseline, builds an upgrade."""
    table, ranking = result.tables["upgrades"], result.ranking
    with_storage = ranking[ranking["feasible"] & (ranking["power_mw"] > 0)]
    own = table[table["alternative"] == (with_storage if len(with_storage) else ranking)["alternative"].iloc[0]]
    return own.dropna(subset=["year", "baseline_year"], how="all")


def upgrades(result: Record) -> Figure:
    """The plans' costs, and the years in which the best plan with storage and the baseline build."""
    if "upgrades" not in result.tables:
        raise InputError("This result has no feasible plan with upgrades to compare. Add [[upgrades]] to the study.")
    builds = _builds(result).head(_ROWS_DRAWN)
    heights = [2.2] * ("evaluated" not in result.summary) + [0.9 + 0.25 * len(builds)] * (len(builds) > 0)
    if not heights:
        raise InputError("No future needs an upgrade of this alternative, so there is nothing to draw.")
    figure, panels = new_figure(
        sum(heights) + 0.4, len(heights), squeeze=False, height_ratios=heights, gridspec_kw={"hspace": 0.1}
    )
    if "evaluated" not in result.summary:
        _cost_bars(panels[0, 0], _plans(result), result.summary["currency"])
    if len(builds):
        _timeline(panels[-1, 0], builds, result.summary["study"]["horizon"]["years"])
        add_legend(figure)
    return figure


def _cost_bars(axes: Axes, plans: pd.DataFrame, currency: str) -> None:
    bars = axes.barh(plans.index, plans["above"].fillna(0), 0.6, color=BLUE)
    absent = dict.fromkeys(plans.index, "infeasible") | {"Both": "no feasible plan builds both"}
    if not np.isnan(plans["above"]["Nothing"]):
        absent["Wires alone"] = "not needed"
    texts = [
        absent[plan] if np.isnan(above) else f"+{money(above, currency)}" if above else "the best plan"
        for plan, above in plans["above"].items()
    ]
    axes.bar_label(bars, texts, padding=4, fontsize=9)
    axes.set(xlim=(0, 1.25 * plans["above"].max() or 1), ylim=(len(plans) - 0.5, -0.5))
    axes.grid(False, axis="y")
    money_axis(axes.xaxis, "Expected cost above the best plan", currency)


def _timeline(axes: Axes, builds: pd.DataFrame, years: int) -> None:
    rows, later = np.arange(len(builds)), 1.08 * years + 0.7
    own, other = (builds[column].fillna(later) for column in ("year", "baseline_year"))
    if builds["deferral_years"].notna().any():
        axes.hlines(rows, other, own, color=LIGHT_GREY, linewidth=5, label="deferral")
        axes.plot(other, rows, "s", color=ORANGE, markersize=9, label="built without storage")
    axes.plot(
        own,
        rows,
        "o",
        color=GREEN,
        markeredgecolor="black",
        label=f"built with {shortened(builds['alternative'].iloc[0])}",
    )
    axes.axvline(years + 0.5, color=GREY, linewidth=0.8)
    names = builds["future"] if builds["upgrade"].nunique() == 1 else builds["future"] + ": " + builds["upgrade"]
    axes.set_yticks(rows, [shortened(name, 36) for name in names])
    ticks = list(range(1, years + 1, 1 + years // 21))
    axes.set_xticks([*ticks, later], [*map(str, ticks), "later"])
    built = shortened(builds["upgrade"].iloc[0]) if builds["upgrade"].nunique() == 1 else "the upgrade"
    axes.set(xlabel=f"Year in which {built} is built", xlim=(0.5, 1.04 * later), ylim=(len(rows) - 0.5, -0.5))


def upgrade_sections(result: Record) -> list[Section]:
    """Nothing, unless the study lists upgrades."""
    if "upgrades" not in result.tables:
        return []
    builds, currency = _builds(result), result.summary["currency"]
    blocks: list[str | FigureBlock | TableBlock] = []
    if "evaluated" not in result.summary:
        headings = {
            "plan": "Plan",
            "alternative": "Its best alternative",
            "initial_investment": "Investment in year 1",
            "expected_cost": "Expected cost",
            "saving": "Saving",
        }
        plans = _plans(result).dropna(subset="alternative").sort_values("above").reset_index()
        blocks.append(TableBlock(plans[list(headings)].rename(columns=headings), f"Present costs in {currency}."))
    if blocks or len(builds):
        blocks.insert(0, FigureBlock("upgrades", "An upgrade is built in the first year in which a future needs it."))
    if len(builds):
        headings = {
            "future": "Future",
            "upgrade": "Upgrade",
            "baseline_year": "Year without storage",
            "year": "Year in this plan",
            "deferral_years": "Deferral (years)",
            "deferral_value": f"Its value ({currency})",
        }
        caption = f"The plan is {builds['alternative'].iloc[0]}."
        caption += " A dash: not built within the horizon, which counts as deferred to its end."
        blocks.append(TableBlock(builds[list(headings)].dropna(axis=1, how="all").rename(columns=headings), caption))
    return [Section("Battery or reinforcement?", blocks or ["No future needs an upgrade."], leads=True)]
