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
    columns: dict[str, pd.Series] = {}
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
            columns.setdefault(p_column, sheet[p_column])
            columns.setdefault(q_column, sheet[q_column])
            element.p_profile = f"{SERIES_NAME}.{p_column}"
            element.q_profile = f"{SERIES_NAME}.{q_column}"
            stamps = sheet["time"]
        if not columns:
            return {}
        return {SERIES_NAME: pd.DataFrame(columns).astype(float).set_axis(_time_index(stamps))}


def _sheet_with(sheets: Mapping[str, pd.DataFrame], table: str, columns: set[str]) -> pd.DataFrame | None:
    for key in _SHEETS[table]:
        if key in sheets and columns <= set(sheets[key]):
            return sheets[key]
    return None


def _time_index(stamps: pd.Series) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y %H:%M"))
    if index.has_duplicates:  # SimBench follows the German clock through both changes
        return index.tz_localize("Europe/Berlin", ambiguous="infer")
    return index
