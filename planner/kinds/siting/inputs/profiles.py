"""The year of profiles that a SimBench network carries, and doubts about a study's own."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from networks.errors import NetworkError
from networks.grid import Grid
from networks.labels import texts
from networks.model import pandapower_errors
from planner.common.words import counted, number
from planner.kinds.siting.inputs.rules import Element
from planner.kinds.siting.study import SitingStudy
from planner.series.days import Days
from planner.study.time import PRICES

SERIES_NAME = "network"
_HIGHEST_LIKELY_SHAPE = 1.05
_LARGEST_LIKELY_RATIO = 30
_GENERATION = ("renewables", "powerplants")
_SHEETS = {"load": ("load",), "sgen": _GENERATION, "gen": _GENERATION, "storage": ("storage",)}


def follow_own_profiles(
    net: Any, sheets: Mapping[str, pd.DataFrame], elements: list[Element]
) -> dict[str, pd.DataFrame]:
    """Point each element at the profile that its `profile` column names, and return those as one series."""
    columns: dict[str, pd.Series] = {}
    with pandapower_errors("its profiles cannot be read", "Give them SimBench's layout, or remove them."):
        names = {table: dict(zip(net[table].index, texts(net[table], "profile"), strict=True)) for table in _SHEETS}
        for each in elements:
            if not (name := names.get(each.table, {}).get(each.index)):
                continue
            wanted = (f"{name}_pload", f"{name}_qload") if each.table == "load" else (name, name)
            sheet = next((sheets[key] for key in _SHEETS[each.table] if set(wanted) <= set(sheets.get(key, ()))), None)
            if sheet is None:
                raise NetworkError(f"{each.label}: the network has no profile '{name}'. Correct or clear that cell.")
            columns |= {column: sheet[column] for column in wanted if column not in columns}
            each.p_profile, each.q_profile = (f"{SERIES_NAME}.{column}" for column in wanted)
            stamps = sheet["time"]
        if not columns:
            return {}
        index = pd.DatetimeIndex(pd.to_datetime(stamps, format="%d.%m.%Y %H:%M"))
        if index.has_duplicates:  # SimBench follows the German clock through both changes
            index = index.tz_localize("Europe/Berlin", ambiguous="infer")
        return {SERIES_NAME: pd.DataFrame(columns).astype(float).set_axis(index)}


def series_notes(study: SitingStudy, elements: list[Element], days: Days) -> list[str]:
    """Names the series that nothing follows, and those that multiply powers though they look like powers."""
    followed = {each.p_profile for each in elements} | {plant.profile for plant in study.generators}
    metered = {each.p_profile for each in elements if each.rule and each.rule.column_by}
    notes = []
    for name, series in study.series.items():
        used = [each for each in days.profiles if each in followed and (each == name or each.startswith(f"{name}."))]
        if not used and name not in PRICES:
            notes.append(f"series.{name}: No load or generator follows it. Name it as a `profile`, or remove it.")
        plain = [each for each in used if each not in days.units and not (series.normalise or series.unit)]
        peak = max((abs(days.profiles[each]).max() for each in plain), default=0)
        if peak > _HIGHEST_LIKELY_SHAPE or metered.intersection(plain):
            notes.append(
                f"series.{name}: It has no unit of power, so it multiplies its elements' power, by up to {peak:.4g}. "
                'If it is a power, set `unit = "kW"` or the like; if it is a shape, `normalise = true`.'
            )
    return notes


def power_remarks(
    grid: Grid, elements: list[Element], power_mva: np.ndarray, days: Days
) -> tuple[list[str], list[str]]:
    """For each rule whose profiles are powers, what they amount to: as a note, or as a warning if far off."""
    groups = defaultdict(list)
    for each in elements:
        if days.units.get(each.p_profile or "") == "MW":
            groups[each.place].append(each)
    notes, warnings = [], []
    for place, group in groups.items():
        rows = [each.row for each in group]
        total_mw = np.abs(power_mva[..., rows].real.sum(axis=-1))
        own_mw = np.abs(grid.injections.power_mva[rows].real).sum() or sum(abs(e.unscaled_mva.real) for e in group)
        energy_mwh = days.count @ total_mw.sum(axis=1) * days.step_h
        text = (
            f"{place}: a profile in MW is the total power of the elements that follow it, at their power factor. "
            f"For its {counted(len(group), 'element')} that is {total_mw.max():.4g} MW at the peak and "
            f"{number(energy_mwh)} MWh a year; the network has {own_mw:.4g} MW."
        )
        if own_mw and not 1 / _LARGEST_LIKELY_RATIO < total_mw.max() / own_mw < _LARGEST_LIKELY_RATIO:
            warnings.append(f"{text} Check the series' `unit`; if it is only a shape, set `normalise = true`.")
        else:
            notes.append(text)
    return notes, warnings
