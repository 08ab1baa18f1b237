"""Which profile each load and generator of a network follows."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from fnmatch import translate
from typing import Any

import numpy as np
import pandas as pd

from networks.convert import GENERATOR_TABLES, LOAD_TABLES, unscaled_power_mva
from networks.grid import Grid
from networks.labels import labels, listed, texts
from planner.common.text import suggest
from planner.kinds.siting.study import SitingStudy
from planner.kinds.siting.study_network import Bus, GeneratorRule, LoadRule
from planner.study.base import study_error


@dataclass
class Element:
    """A load, generator or storage. Its active and reactive power are `power_mva` times their profiles."""

    row: int  # in the grid's injections
    table: str
    index: int
    bus: int
    name: str
    type: str
    label: str
    unscaled_mva: complex
    power_mva: complex
    p_profile: str | None = None
    q_profile: str | None = None
    rule: LoadRule | GeneratorRule | None = None
    place: str = ""  # of its rule in the study


def elements_of(net: Any, grid: Grid) -> list[Element]:
    """The grid's injections that a rule can choose."""
    found: list[Element] = []
    tables = np.array(grid.injections.table, dtype=str)
    for table in (*LOAD_TABLES, *GENERATOR_TABLES, "storage"):
        rows = np.flatnonzero(tables == table)
        frame = net[table].loc[grid.injections.index[rows]]
        found += map(
            Element,
            rows.tolist(),
            [table] * len(rows),
            frame.index.tolist(),
            frame["bus"].tolist(),
            texts(frame, "name"),
            texts(frame, "type"),
            labels(net, table, frame.index),
            unscaled_power_mva(frame, table).tolist(),
            grid.injections.power_mva[rows].tolist(),
        )
    return found


def find_bus(study: SitingStudy, net: Any, grid: Grid, bus: Bus, place: str) -> int:
    """The index of a supplied bus that is given by index or name. Text is a name first, and else an index."""
    if isinstance(bus, str):
        names = pd.Series(texts(net.bus, "name"), index=net.bus.index, dtype=object)
        found = names.index[(names == bus.strip()) & (names != "")].tolist()
        if len(found) > 1:
            problem = f"{len(found)} buses are named '{bus}': {listed([str(each) for each in found])}. Give an index."
            raise study_error(study, place, problem)
        if not found and not re.fullmatch("[0-9]{1,18}", bus.strip()):
            raise study_error(study, place, f"no bus is named '{bus}'. {suggest(bus, filter(None, names))}")
        bus = found[0] if found else int(bus)
    if bus not in grid.node_of_bus:
        if bus not in net.bus.index.tolist():
            known = f"Its indices run from {net.bus.index.min()} to {net.bus.index.max()}; write a name in quotes."
            raise study_error(study, place, f"the network has no bus {bus}. {known}")
        problem = f"{labels(net, 'bus', [bus])[0]} is out of service or not supplied. Choose another bus."
        raise study_error(study, place, problem)
    return int(bus)


def apply_rules(
    study: SitingStudy,
    net: Any,
    grid: Grid,
    elements: list[Element],
    profiles: Collection[str],
    units: Mapping[str, str],
) -> list[str]:
    """Give each element its first matching rule, and with it its profile and power. Returns notes."""
    notes: list[str] = []
    rules: list[tuple[str, LoadRule | GeneratorRule]] = [
        (f"{key}[{number}]", rule)
        for key in ("loads", "existing_generators")
        for number, rule in enumerate(getattr(study, key), start=1)
    ]
    for place, rule in rules:
        chosen = _matches(study, net, grid, elements, rule, place)
        if rule.column_by:
            followers = _columns(study, net, chosen, rule, place, profiles, notes)
        elif rule.profile is None or rule.profile in profiles:
            followers = {rule.profile: chosen}
        else:
            is_table = any(name.startswith(f"{rule.profile}.") for name in profiles)
            cure = (
                "It has several columns: name one, or set column_by." if is_table else suggest(rule.profile, profiles)
            )
            raise study_error(study, f"{place}.profile", f"there is no profile '{rule.profile}'. {cure}")
        for profile, group in followers.items():
            for each in group:
                each.rule, each.place = rule, place
                if rule.scaling is not None:
                    each.power_mva = each.unscaled_mva * rule.scaling
                if profile:
                    each.p_profile = each.q_profile = profile
    _share_powers(study, elements, units)
    return notes


def _matches(
    study: SitingStudy, net: Any, grid: Grid, elements: list[Element], rule: LoadRule | GeneratorRule, place: str
) -> list[Element]:
    tables = (rule.table,) if rule.table else LOAD_TABLES if isinstance(rule, LoadRule) else GENERATOR_TABLES
    chosen = [each for each in elements if each.table in tables]
    kind = rule.table or ("load" if isinstance(rule, LoadRule) else "generator")
    if not chosen:
        raise study_error(study, place, f"the network has no {kind} that is in service and supplied. Remove this rule.")
    for key, column, pattern in (("match", "name", rule.match), ("type", "type", rule.type)):
        if pattern is not None:
            values = dict.fromkeys(filter(None, (getattr(each, column) for each in chosen)))
            fits = re.compile(translate(pattern.strip().replace("[", "[[]")), re.IGNORECASE).match
            if not (chosen := [each for each in chosen if fits(getattr(each, column))]):
                problem = f"no supplied {kind} has a {column} like '{pattern}'. {suggest(pattern, values)}"
                raise study_error(study, f"{place}.{key}", problem)
    buses = rule.bus and [find_bus(study, net, grid, bus, f"{place}.bus") for bus in rule.bus]
    for key, wanted in (("bus", buses), ("index", rule.index)):
        if wanted:
            allowed = set(wanted)
            chosen = [each for each in chosen if getattr(each, key) in allowed]
            if absent := allowed - {getattr(each, key) for each in chosen}:
                problem = f"no supplied {kind} that fits this rule has {key} {min(absent)}. Correct or remove it."
                raise study_error(study, f"{place}.{key}", problem)
    if (rule.index or rule.column_by == "index") and len(found := sorted({each.table for each in chosen})) > 1:
        raise study_error(study, f"{place}.table", f"an index may mean a {' or a '.join(found)}. Give the table.")
    if not (chosen := [each for each in chosen if each.rule is None]):
        problem = f"an earlier rule takes every {kind} that this one matches. Move it up, merge the two, or remove it."
        raise study_error(study, place, problem)
    return chosen


def _columns(
    study: SitingStudy,
    net: Any,
    chosen: Sequence[Element],
    rule: LoadRule | GeneratorRule,
    place: str,
    profiles: Collection[str],
    notes: list[str],
) -> dict[str | None, list[Element]]:
    """The elements that follow each column of a table. Those without a column are left to later rules."""
    prefix = f"{rule.profile}."
    columns = {name.removeprefix(prefix): name for name in profiles if name.startswith(prefix)}
    if not columns:
        problem = f"'{rule.profile}' is not a series of several columns. Name one, or remove column_by."
        raise study_error(study, f"{place}.profile", problem)
    # A heading may end in its unit, as in "Bakery [kW]".
    headings = {re.sub(r"\s*[(\[][kM]?Wh?[)\]]$", "", column): name for column, name in columns.items()} | columns
    bus_names = dict(zip(net.bus.index, texts(net.bus, "name"), strict=True))
    by_bus_name = rule.column_by == "bus" and not all(re.fullmatch(r"[0-9]+(\s*[(\[].*)?", each) for each in columns)
    followers: dict[str | None, list[Element]] = defaultdict(list)
    for each in chosen:
        heading = bus_names[each.bus] if by_bus_name else str(getattr(each, str(rule.column_by)))
        if heading in headings:
            followers[headings[heading]].append(each)
    if not followers:
        problem = f"no column is headed by the {rule.column_by} of an element that the rule matches, such as "
        raise study_error(study, f"{place}.column_by", f"{problem}{chosen[0].label}. Rename {listed(list(columns))}.")
    if unused := [column for column, name in columns.items() if name not in followers]:
        notes.append(f"{place}: these columns of '{rule.profile}' match none of its elements: {listed(unused)}.")
    return followers


def _share_powers(study: SitingStudy, elements: list[Element], units: Mapping[str, str]) -> None:
    """Share each profile in MW among a rule's elements in proportion to their power, so that MW never multiply MW."""
    groups = defaultdict(list)
    for each in elements:
        if each.rule and units.get(each.p_profile or "") == "MW":
            groups[each.place, each.p_profile].append(each)
    for (place, profile), group in groups.items():
        if group[0].rule and group[0].rule.scaling is not None:
            raise study_error(study, f"{place}.scaling", f"'{profile}' is in MW. Set the series' `scale` instead.")
        nominal = np.array([each.power_mva for each in group])
        if not nominal.real.any():
            nominal = np.array([each.unscaled_mva for each in group])
        weight = np.abs(nominal.real) if nominal.real.any() else np.ones(len(group))
        q_per_p = np.divide(nominal.imag, nominal.real, out=np.zeros(len(group)), where=nominal.real != 0)
        for each, share, ratio in zip(group, weight / weight.sum(), q_per_p, strict=True):
            each.power_mva = share * complex(1, ratio) * (1 if each.table in GENERATOR_TABLES else -1)
