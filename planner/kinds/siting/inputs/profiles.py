"""The year of profiles that a SimBench network carries."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from networks.errors import NetworkError
from networks.labels import texts
from networks.model import pandapower_errors
from planner.kinds.siting.inputs.elements import Element

SERIES_NAME = "network"
_GENERATION = ("renewables", "powerplants")
# The sheets of `net.profiles` in which the elements of each table find their profiles.
_SHEETS = {"load": ("load",), "sgen": _GENERATION, "gen": _GENERATION, "storage": ("storage",)}


def follow_own_profiles(
    net: Any, sheets: Mapping[str, pd.DataFrame], elements: Sequence[Element]
) -> dict[str, pd.DataFrame]:
    """Point each element, in place, at the profile that its `profile` column names.

    Returns the profiles that are followed as one series of many columns, under `SERIES_NAME`. They are plain numbers
    that multiply the elements' powers, even where a name ends like a unit, as some of SimBench's storage profiles do.
    """
    followed: dict[str, tuple[str, str]] = {}  # the sheet and the column behind each heading of the series
    with pandapower_errors("its profiles cannot be read", "Give them SimBench's layout, or remove them."):
        names = {table: dict(zip(net[table].index, texts(net[table], "profile"), strict=True)) for table in _SHEETS}
        for element in elements:
            name = names.get(element.table, {}).get(element.index)
            if not name:
                continue
            p_column, q_column = (f"{name}_pload", f"{name}_qload") if element.table == "load" else (name, name)
            sheet = _sheet_with(sheets, element.table, {p_column, q_column})
            if sheet is None:
                raise NetworkError(f"{element.label}: the network has no profile '{name}'. Correct or clear that cell.")
            element.p_profile = _add_profile(followed, sheet, p_column)
            element.q_profile = _add_profile(followed, sheet, q_column)
            stamps = sheets[sheet]["time"]
        if not followed:
            return {}
        series = pd.DataFrame({heading: sheets[sheet][column] for heading, (sheet, column) in followed.items()})
        return {SERIES_NAME: series.astype(float).set_axis(_time_index(stamps))}


def _sheet_with(sheets: Mapping[str, pd.DataFrame], table: str, columns: set[str]) -> str | None:
    for sheet in _SHEETS[table]:
        if sheet in sheets and all(column in sheets[sheet] for column in columns):
            return sheet
    return None


def _add_profile(followed: dict[str, tuple[str, str]], sheet: str, column: str) -> str:
    """Enter a sheet's column among those followed, and return the name of its profile.

    Sheets may use one name for different profiles, as SimBench's "renewables" and "storage" do with "lv_rural3". The
    later one is then named for its sheet too.
    """
    is_taken = followed.get(column, (sheet, column)) != (sheet, column)
    heading = f"{sheet}.{column}" if is_taken else column
    followed[heading] = sheet, column
    return f"{SERIES_NAME}.{heading}"


def _time_index(stamps: pd.Series) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y %H:%M"))
    if index.has_duplicates:  # SimBench follows the German clock through both changes
        return index.tz_localize("Europe/Berlin", ambiguous="infer")
    return index
