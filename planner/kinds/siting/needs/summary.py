"""The table `needs` in short and in words. It reads only that table, so the report can use it too."""

import re

import numpy as np
import pandas as pd

from planner.common.words import counted

_FULL_STRAIN_PU = 0.1  # a voltage this far outside its band weighs as much as twice the allowed flow
_ELEMENT = ["element", "limit"]
_HOW_BROKEN = {
    "lower voltage limit": "is below its voltage limit",
    "upper voltage limit": "is above its voltage limit",
    "voltage unbalance limit": "is over its limit of unbalance",
    "import limit": "is over its import limit",
    "voltage collapse": "has a voltage collapse",
    "voltage band": "steps back and forth",
}


def plain(text: str) -> str:
    """A text whose elements are without names that add nothing, as that of "bus 7 (Bus 7)"."""
    return re.sub(r"\b((?:bus|line|trafo) \d+) \(\1\)", r"\1", text, flags=re.IGNORECASE)


def figure(value: float) -> str:
    """To three digits."""
    return f"{float(f'{value:.3g}'):,.10g}" if np.isfinite(value) else "–"


def with_unit(value: float, unit: str) -> str:
    """A voltage, a loading or an import."""
    if not np.isfinite(value):
        return "–"
    return {"pu": f"{value:.3f} pu", "%": f"{value:.1f} %".replace(".0 ", " ")}.get(unit, f"{figure(value)} {unit}")


def by_element(needs: pd.DataFrame) -> pd.DataFrame:
    """Each element's worst row, with its `first_year` and its number of `futures`. The earliest need comes first.

    `first_intact_year` and `most_intact_hours` are those with no outage. The year is NaN if only outages break it.
    """
    intact = needs.assign(year=needs["year"].where(needs["intact_hours"] > 0)).groupby(_ELEMENT)
    scale = needs["bound"].where(needs["unit"] != "pu", _FULL_STRAIN_PU)
    rows = needs.assign(
        severity=((needs["value"] - needs["bound"]).abs() / scale).fillna(np.inf),  # a collapse has no value
        first_year=needs.groupby(_ELEMENT)["year"].transform("min"),
        futures=needs.groupby(_ELEMENT)["future"].transform("nunique"),
        first_intact_year=intact["year"].transform("min"),
        most_intact_hours=intact["intact_hours"].transform("max"),
    )
    worst = rows.sort_values(["severity", "hours"], ascending=False, kind="stable").drop_duplicates(_ELEMENT)
    return worst.sort_values("first_year", kind="stable")


def leading_needs(needs: pd.DataFrame) -> pd.DataFrame:
    """As `by_element`, but the first bus at each limit stands for the others, whose number is `others`."""
    rows = by_element(needs)
    is_bus = rows["table"] == "bus"
    others = rows[is_bus].groupby("limit")["element"].transform("size") - 1
    rows = rows.assign(others=others.reindex(rows.index, fill_value=0))
    return rows[~(is_bus & rows.duplicated("limit"))]


def what_breaks(row: pd.Series) -> str:
    """For a row of `by_element`, such as "line 3 is overloaded while trafo 0 is out (also with nothing out)"."""
    if not _breaks_intact_too(row):
        return _what_breaks_worst(row)
    later = f" from year {row['first_intact_year']:.0f}" if row["first_intact_year"] > row["first_year"] else ""
    return f"{_what_breaks_worst(row)} (also with nothing out{later})"


def _breaks_intact_too(row: pd.Series) -> bool:
    return bool(row["outage"] and row["most_intact_hours"] > 0)


def _what_breaks_worst(row: pd.Series) -> str:
    text = f"{row['element']} {_HOW_BROKEN.get(row['limit'], 'is overloaded')}"
    if row["outage"]:
        one_circuit = row["outage"] == row["element"]
        text += " while one of its circuits is out" if one_circuit else f" while {row['outage']} is out"
    return plain(text)


def need_sentence(needs: pd.DataFrame, futures: int, years: int) -> str:
    """The first need, how large it becomes, and how many others there are."""
    if needs.empty:
        where = f" in any of the {futures:,} futures" if futures > 1 else ""
        return (
            f"The network has no need: with no investment, it breaks no limit within {counted(years, 'year')}{where}."
        )
    elements = by_element(needs)
    first = elements.iloc[0]
    text = f"With no investment, {_what_breaks_worst(first)}"
    if futures > 1:
        text += f" in {first['futures']:,} of {futures:,} futures"
    if years > 1:
        text += f", first in year {first['first_year']}"
    text += f": at worst {size_in_words(first)}."
    if _breaks_intact_too(first):
        when = f"first in year {first['first_intact_year']:.0f} and " if years > 1 else ""
        hours = figure(first["most_intact_hours"])
        text += f" It also breaks that limit with nothing out, {when}for up to {hours} hours a year."
    if others := elements["element"].nunique() - 1:
        text += f" {counted(others, 'more element')} {'breaks' if others == 1 else 'break'} a limit."
    return text


def size_in_words(row: pd.Series) -> str:
    """Such as "by 1.2 MW, for 300 hours and 240 MWh a year"."""
    hours = f"for {figure(row['hours'])} hours"
    if np.isfinite(row["excess_mw"]):
        power, energy = f"by {figure(row['excess_mw'])} MW", f"{figure(row['excess_mwh'])} MWh a year"
        if row["outage"]:  # it is in force in few of these hours, if any
            return f"{power}, with {figure(row['hours'])} hours and {energy} at risk"
        return f"{power}, {hours} and {energy}"
    return f"at {with_unit(row['value'], row['unit'])}, {hours} a year" if row["bound"] > 0 else f"{hours} a year"


def first_needs(needs: pd.DataFrame) -> pd.DataFrame:
    """For `planner check`: the leading need of each future's first year with one."""
    rows = []
    for future, own in needs.groupby("future", sort=False):
        elements = by_element(own[own["year"] == own["year"].min()])
        first = elements.iloc[0]
        rows.append((future, first["year"], f"{what_breaks(first)} {size_in_words(first)}", len(elements) - 1))
    return pd.DataFrame(rows, columns=["future", "year", "need", "other_elements"])
