"""A study's network with the power of every load and generator in every interval."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from networks.convert import LOAD_TABLES, grid_from_pandapower, held_outside_band
from networks.errors import NetworkError
from networks.grid import Grid
from networks.io.sources import is_built_in, load_network
from networks.labels import listed
from planner.common.errors import InputError
from planner.common.text import suggest
from planner.kinds.siting.inputs.profiles import follow_own_profiles, power_remarks, series_notes
from planner.kinds.siting.inputs.rules import Element, apply_rules, elements_of, find_bus
from planner.kinds.siting.inputs.stress import stress_of
from planner.kinds.siting.study import SitingStudy
from planner.kinds.siting.study_network import Bus, GeneratorRule
from planner.series.days import Days
from planner.series.resolve import resolve_days
from planner.series.typical import Stress
from planner.study.base import path_beside, study_error

MAX_POWERS = 50_000_000  # intervals times loads and generators


@dataclass(frozen=True)
class Converter:
    """A generator that the OPF controls: a plant of the study, or one of the network's."""

    name: str  # unique; a plant's name, or such as "sgen 4"
    bus: int
    rating_mva: float
    available_mw: np.ndarray  # [day, step]; never above the rating
    element: tuple[str, int] | None  # its pandapower table and index; None for a plant of the study
    reactive_support: bool = True  # if not, its reactive power is fixed, and stands in `Feeder.power_mva`
    curtailment_price: float | None = None  # per MWh; None if it is never curtailed


@dataclass(frozen=True)
class Feeder:
    """The network side of a siting study, in year 1 at a load scale of 1."""

    net: Any  # the study's own copy of the pandapowerNet
    grid: Grid  # generators that are converters hold no voltage in it
    days: Days
    power_mva: np.ndarray  # [day, step, injection]: complex, generation positive; without what the OPF sets
    is_load: np.ndarray  # [injection]: grows, and scales with a future's `load_scale`
    converters: tuple[Converter, ...]
    notes: tuple[str, ...]  # what was inferred or is not modelled, the grid's and the days' notes included
    warnings: tuple[str, ...]  # likely slips in the inputs


def resolve_feeder(study: SitingStudy) -> Feeder:
    """The study's network on its typical days."""
    source, notes = study.network.source, []
    if isinstance(source, str | Path) and not (isinstance(source, str) and is_built_in(source)):
        source = path_beside(study, source)
    try:
        net = load_network(source)
        sheets = net.pop("profiles", None) or {}
        grid = _grid(study, net)
        elements = elements_of(net, grid)
        if sheets and study.days:
            notes.append("The network's own profiles are not used, because the study writes out its days.")
        extra = follow_own_profiles(net, sheets, elements) if sheets and not study.days else {}
    except NetworkError as error:
        raise _network_error(study, error) from None

    is_load = np.isin(np.array(grid.injections.table, dtype=str), LOAD_TABLES)

    def stress(year: Days) -> Stress:
        followers = [copy.copy(each) for each in elements]
        apply_rules(study, net, grid, followers, year.profiles, year.units)
        plants = [(each.bus, each.available_mw) for each in _plants(study, net, grid, year, [])]
        return stress_of(study, grid, followers, is_load, plants, year)

    days = resolve_days(study, extra, stress)
    notes += apply_rules(study, net, grid, elements, days.profiles, days.units)
    power = _powers(study, grid, elements, days)
    amounts, warnings = power_remarks(grid, elements, power, days)
    notes += amounts
    converters = _plants(study, net, grid, days, notes)
    converters += _take_control(study, grid, elements, power, notes)
    grid = _released(grid, converters)
    if outside := held_outside_band(net, grid):
        cure = "Widen the band, set own_limits = false, or give the generator reactive_support."
        raise study_error(study, "network", f"{outside} {cure}")
    notes += _element_notes(grid, elements) + series_notes(study, elements, days)
    return Feeder(
        net, grid, days, power, is_load, tuple(converters), (*grid.notes, *notes, *days.notes), tuple(warnings)
    )


def resolve_bus(study: SitingStudy, feeder: Feeder, bus: Bus, place: str) -> int:
    """The index of a supplied bus that is given by index or name."""
    return find_bus(study, feeder.net, feeder.grid, bus, place)


def feeder_with_net(feeder: Feeder, study: SitingStudy, net: Any) -> Feeder:
    """The same feeder on a copy of its network whose branches have other ratings and impedances."""
    try:
        return replace(feeder, net=net, grid=_released(_grid(study, net), list(feeder.converters)))
    except NetworkError as error:
        raise _network_error(study, error) from None


def _grid(study: SitingStudy, net: Any) -> Grid:
    limits = {"min_vm_pu", "max_vm_pu", "max_loading_percent", "own_limits"}
    return grid_from_pandapower(net, **study.network.model_dump(include=limits))


def _network_error(study: SitingStudy, error: NetworkError) -> InputError:
    source = study.network.source
    return study_error(study, "network.source", f"{source}: {error}" if isinstance(source, str | Path) else str(error))


def _powers(study: SitingStudy, grid: Grid, elements: list[Element], days: Days) -> np.ndarray:
    shape = (len(days.names), days.steps, len(grid.injections.node))
    if np.prod(shape) > MAX_POWERS:
        problem = f"{shape[0] * shape[1]:,} intervals of {shape[2]:,} loads and generators are over the limit of "
        raise study_error(study, "typical_days", f"{problem}{MAX_POWERS:,} values. Use fewer days or a longer step.")
    power = np.broadcast_to(grid.injections.power_mva, shape).copy()
    for each in elements:
        active, reactive = (days.profiles[name] if name else 1.0 for name in (each.p_profile, each.q_profile))
        power[..., each.row] = each.power_mva.real * active + 1j * each.power_mva.imag * reactive
    return power


def _plant_profile(
    study: SitingStudy, plant: str, name: str, profiles: Mapping[str, np.ndarray], units: Mapping[str, str]
) -> np.ndarray:
    if name not in profiles:
        raise study_error(
            study, f"generators[{plant}].profile", f"there is no profile '{name}'. {suggest(name, profiles)}"
        )
    if units.get(name) == "MW":
        problem = (
            f"'{name}' is in MW and cannot multiply p_mw. Set normalise = true in its series; p_mw is then the peak."
        )
        raise study_error(study, f"generators[{plant}].profile", problem)
    return profiles[name]


def _plants(study: SitingStudy, net: Any, grid: Grid, days: Days, notes: list[str]) -> list[Converter]:
    plants = []
    for plant in study.generators:
        bus = find_bus(study, net, grid, plant.bus, f"generators[{plant.name}].bus")
        output_mw = plant.p_mw * _plant_profile(study, plant.name, plant.profile, days.profiles, days.units)
        rating = plant.sn_mva or plant.p_mw
        if not rating:
            raise study_error(study, f"generators[{plant.name}].sn_mva", "a plant of 0 MW needs a rating. Give one.")
        if output_mw.min() < 0 or output_mw.max() > rating * (1 + 1e-9):
            span = f"{output_mw.min():.4g} to {output_mw.max():.4g} MW"
            notes.append(
                f"Plant {plant.name} would give {span}, and is kept between 0 and its rating of {rating:g} MVA."
            )
        plants.append(
            Converter(plant.name, bus, rating, output_mw.clip(0, rating), None, True, plant.curtailment_price)
        )
    return plants


def _take_control(
    study: SitingStudy, grid: Grid, elements: list[Element], power: np.ndarray, notes: list[str]
) -> list[Converter]:
    """The network's generators that the OPF controls. What it sets is taken out of `power`."""
    converters, unrated, clipped = [], [], []
    plant_names = {plant.name for plant in study.generators}
    for each in elements:
        rule, name = each.rule, f"{each.table} {each.index}"
        if not isinstance(rule, GeneratorRule) or not (rule.reactive_support or rule.curtailment_price is not None):
            continue
        if name in plant_names:
            raise study_error(study, f"generators[{name}].name", "a generator of the network has this name. Rename it.")
        if each.table == "gen" and not rule.reactive_support:
            problem = f"{each.label} cannot both hold its voltage and be curtailed. Set reactive_support = true."
            raise study_error(study, f"{each.place}.curtailment_price", problem)
        output_mw = power[..., each.row].real.copy()
        rating = (rule.sn_mva or grid.injections.rating_mva[each.row]) if rule.reactive_support else np.nan
        if np.isnan(rating):
            rating = max(each.unscaled_mva.real, output_mw.max())
            if rating <= 0:
                problem = f"{each.label} has neither power nor a rating. Leave it out of the rule, or give sn_mva."
                raise study_error(study, each.place, problem)
            unrated += [each.label] if rule.reactive_support else []
        if output_mw.min() < 0 or output_mw.max() > rating * (1 + 1e-9):
            clipped.append(each.label)
        power[..., each.row] = 0 if rule.reactive_support else 1j * power[..., each.row].imag
        controls = (rule.reactive_support, rule.curtailment_price)
        converters.append(
            Converter(name, each.bus, float(rating), output_mw.clip(0, rating), (each.table, each.index), *controls)
        )
    if unrated:
        notes.append(f"Without sn_mva, the converter is rated at the generator's active power: {listed(unrated)}.")
    if clipped:
        notes.append(f"Output is kept between 0 and the converter's rating: {listed(clipped)}.")
    return converters


def _released(grid: Grid, converters: list[Converter]) -> Grid:
    controlled, injections = {each.element for each in converters}, grid.injections
    is_released = [element in controlled for element in zip(injections.table, injections.index.tolist(), strict=True)]
    return replace(
        grid, injections=replace(injections, held_vm_pu=np.where(is_released, np.nan, injections.held_vm_pu))
    )


def _element_notes(grid: Grid, elements: list[Element]) -> list[str]:
    constant = [each for each in elements if each.p_profile is None and each.power_mva]
    groups = {
        "Loads without a profile draw the same power in every hour": [
            each for each in constant if each.table in LOAD_TABLES
        ],
        "Generators and storage without a profile keep the same power in every hour": [
            each for each in constant if each.table not in LOAD_TABLES
        ],
        "No power, because `scaling` is 0 (a rule's `scaling` replaces it)": [
            each for each in elements if each.unscaled_mva and not each.power_mva
        ],
        "Generators hold their voltage with unlimited reactive power, unless given reactive_support": [
            each for each in elements if np.isfinite(grid.injections.held_vm_pu[each.row])
        ],
    }
    return [f"{sentence}: {listed([each.label for each in group])}." for sentence, group in groups.items() if group]
