"""The report of `kind = "firming"`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from planner.kinds.one_site.report_sizes import methods_sections, readable
from planner.report import style
from planner.report.blocks import FigureBlock, KindReport, Section, TableBlock
from planner.results.record import Record

_RULES = {"sigma": "mean + k sigma", "quantile": "empirical quantile"}
_RATINGS = {"energy_mwh": "Energy (MWh)", "power_mw": "Power (MW)", "throughput_mwh": "Throughput (MWh a day)"}


def needs(result: Record) -> Figure:
    """What the days ask of each battery, against its ratings."""
    table = result.tables["needs"]
    ratings = result.tables["ratings"].set_index(["alternative", "part"])
    parts = table.groupby(["alternative", "part"], sort=False)
    figure, panels = style.new_figure(0.6 + 2.6 * len(parts), len(parts), 3, squeeze=False)
    for (key, days), row in zip(parts, panels, strict=True):
        for axes, (column, label) in zip(row, _RATINGS.items(), strict=True):
            rating = ratings[column][key]
            axes.hist(
                days[column], 30, range=(0, max(days[column].max(), rating)), color=style.BLUE, label="daily need"
            )
            axes.axvline(rating, color=style.ORANGE, linewidth=2, label="rating")
            axes.set_xlabel(label)
        row[0].set_ylabel("Days" if len(parts) == 1 else f"Days, {key[1]} part")
    style.add_legend(figure)
    return figure


def replay(result: Record) -> Figure:
    """The short days, the variability left and the cost, for each k."""
    table = result.tables["replay"]
    figure, panels = style.new_figure(3.4, 1, 3)
    for axes, column in zip(panels, ("short_share", "variability_share", "total_cost"), strict=True):
        for rule, label in _RULES.items():
            own = table[table["rule"] == rule]
            axes.plot(own["sigmas"], own[column], marker="o", label=label)
        axes.set(xlabel="k (standard deviations)", ylim=(0, None))
    for axes, label in zip(panels, ("Days that fall short", "Variability left"), strict=False):
        axes.set_ylabel(label)
        axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    style.money_axis(panels[2].yaxis, "Cost a year", result.summary["currency"])
    style.add_legend(figure)
    return figure


def cut_offs(result: Record) -> Figure:
    """Each type's cost at the cut-off frequencies that were tried."""
    figure, axes = style.new_figure()
    if "cut_offs" not in result.tables:
        axes.set_title("No split was tried")
        return figure
    entries = []
    for name, own in result.tables["cut_offs"].groupby("alternative", sort=False):
        split = own[own["cut_off"] > 0]
        (line,) = axes.plot(
            split["frequency_per_day"], split["total_cost"], marker="." if len(own) < 500 else None, linewidth=1
        )
        axes.axhline(own["total_cost"].iloc[0], color=line.get_color(), linestyle="--", linewidth=0.8)
        entries.append((line, str(name)))
    axes.set(xscale="log", xlabel="Cut-off frequency (cycles a day)")
    axes.xaxis.set_major_formatter("{x:g}")
    style.money_axis(axes.yaxis, "Cost a year", result.summary["currency"])
    style.add_legend(figure, entries)
    return figure


def operation(result: Record) -> Figure:
    """A day of median variability beside the hardest day."""
    table, days = result.tables["operation"], result.summary["details"]["telling_days"]
    figure, panels = style.new_figure(5.2, 2, 2, sharex=True, sharey="row", height_ratios=(3, 1))
    for (title, name), (power, energy) in zip(days.items(), panels.T, strict=True):
        day = table[table["day"] == name]
        edges = np.append(day["hour"], 24)
        power.stairs(
            day["p_mw"], edges, fill=True, color=style.GREEN, alpha=0.5, label="battery (discharge is positive)"
        )
        power.stairs(day["generation_mw"], edges, baseline=None, color=style.ORANGE, linewidth=1.5, label="generation")
        power.stairs(day["export_mw"], edges, baseline=None, color="black", linewidth=1.5, label="export")
        power.set_title(f"The {title} day, {name}")
        energy.plot(edges, np.append(day["stored_mwh"].iloc[-1], day["stored_mwh"]), color=style.GREEN)
        energy.set(xlabel="Hour", xlim=(0, 24), xticks=range(0, 25, 4))
    panels[0, 0].set_ylabel("Power (MW)")
    panels[1, 0].set_ylabel("In store (MWh)")
    style.add_legend(figure)
    return figure


FIGURES = {"needs": needs, "replay": replay, "cut_offs": cut_offs, "operation": operation}


def sections(result: Record) -> list[Section]:
    """The ratings, the replay, and the split."""
    currency, chosen = result.summary["currency"], result.best["expected_cost"]
    ratings = result.tables["ratings"].merge(result.ranking[["alternative", "cost_per_mwh_throughput"]])
    rating_headings = {
        "alternative": "Type",
        "part": "Part of the output",
        **_RATINGS,
        "resting_soc": "Rests at (%)",
        "life_years": "Cells last (years)",
        "cost_per_mwh_throughput": f"Cost per throughput ({currency}/MWh)",
    }
    ratings["resting_soc"] = (100 * ratings["resting_soc"]).round()
    if (ratings["part"] == "whole").all():
        del ratings["part"]
    replays = result.tables["replay"]
    replays = replays.assign(
        sigmas=replays["sigmas"].map("{:g}".format),
        **{column: (100 * replays[column]).round(1) for column in ("short_share", "variability_share")},
    )
    replay_headings = {
        "sigmas": "k",
        "rule": "Rule",
        **_RATINGS,
        "total_cost": f"Cost a year ({currency})",
        "short_share": "Days short (%)",
        "variability_share": "Variability left (%)",
    }
    found = [
        Section(
            "Ratings",
            [
                TableBlock(readable(ratings, rating_headings), "The battery rests at this share of its usable energy."),
                FigureBlock(
                    "needs",
                    f"The daily needs of {chosen}. The rated energy covers the days that first charge and those that "
                    "first discharge from one resting state, so it can exceed every day's own need.",
                ),
            ],
        ),
        Section(
            f"The year replayed with {chosen}",
            [
                FigureBlock(
                    "replay",
                    "Each rating is the mean daily need plus k standard deviations. Real needs are not normal, so the "
                    "second line takes the quantile of the real days that k would cover if they were.",
                ),
                TableBlock(
                    readable(replays, replay_headings),
                    "Variability is the rms distance from each day's mean. The cost follows throughput and power: "
                    "more energy lasts longer, so a larger battery can cost less a year.",
                ),
                FigureBlock("operation", "Export is constant wherever the ratings suffice."),
            ],
        ),
    ]
    if "cut_offs" in result.tables:
        caption = (
            "One battery firms what is slower than the cut-off, and another the rest. Dashed: one battery for all."
        )
        found.append(Section("A slow and a fast battery", [FigureBlock("cut_offs", caption)]))
    return found + methods_sections(result)


REPORT = KindReport(FIGURES, sections)
