"""A study's network with the power of every load and generator in every interval."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from networks.convert import held_outside_band
from networks.errors import NetworkError
from networks.grid import Grid
from networks.tables import LOAD_TABLES
from planner.common.errors import InputError
from planner.kinds.siting.inputs.converters import (
    Converter,
    converters_on,
    network_converters,
    plant_converters,
    with_curve_ports,
    without_held_voltages,
)
from planner.kinds.siting.inputs.elements import Element, forecast_of_injections
from planner.kinds.siting.inputs.forecasts import Forecasts, resolve_forecasts
from planner.kinds.siting.inputs.network.balanced import BalancedNetwork
from planner.kinds.siting.inputs.network.interface import StudyNetwork
from planner.kinds.siting.inputs.network.opening import open_network
from planner.kinds.siting.inputs.ratings import SeasonalRatings
from planner.kinds.siting.inputs.remarks import element_notes, power_remarks, series_notes
from planner.kinds.siting.inputs.rules import apply_rules
from planner.kinds.siting.inputs.stress import stress_of
from planner.kinds.siting.study import SitingStudy
from planner.kinds.siting.study_network import Bus
from planner.series.days import Days
from planner.series.resolve import resolve_days
from planner.series.typical import Stress
from planner.study.base import study_error

MAX_POWERS = 50_000_000  # intervals times loads and generators


@dataclass(frozen=True)
class Feeder:
    """The network side of a siting study, in year 1 at a load scale of 1."""

    network: StudyNetwork
    grid: Grid  # generators that are converters hold no voltage in it
    days: Days
    power_mva: np.ndarray  # [day, step, injection]: complex, generation positive; without what the OPF sets
    is_load: np.ndarray  # [injection]: scales with a future's `load_scale`
    converters: tuple[Converter, ...]
    elements: tuple[Element, ...]  # the injections that can follow a profile, each with its own
    notes: tuple[str, ...]  # what was inferred or is not modelled, the grid's and the days' notes included
    warnings: tuple[str, ...]  # likely slips in the inputs
    forecasts: Forecasts = field(default_factory=Forecasts)
    ratings: SeasonalRatings | None = None

    @property
    def net(self) -> Any:
        """The study's own copy of the pandapowerNet, for what only a balanced study can do."""
        assert isinstance(self.network, BalancedNetwork), "see planner.kinds.siting.inputs.network.balanced_only"
        return self.network.net

    def bus_label(self, bus: Bus) -> str:
        """How messages and tables name a bus, or a phase of one."""
        return self.network.bus_label(self.grid, bus)

    @property
    def may_curtail(self) -> bool:
        """Whether any plant has a price of curtailment, be it only with an upgrade."""
        return any(each.curtailment_price is not None for each in self.converters)

    @property
    def forecast_of(self) -> np.ndarray:
        """`[injection]`: the name of the forecast that it follows, or empty."""
        return forecast_of_injections(self.grid, self.elements)

    @property
    def grows(self) -> np.ndarray:
        """`[injection]`: whether it is a load without a forecast, so that it follows `load_growth`."""
        return self.is_load & (self.forecast_of == "")


def resolve_feeder(study: SitingStudy) -> Feeder:
    """Read the study's network and series, choose its typical days, and give each element its power on them."""
    try:
        network = open_network(study)
        ratings = SeasonalRatings(study, network) if study.ratings else None
        grid = _grid(study, network, ratings)
        relay_notes, network_warnings = network.remarks(study, grid)
        if study.new_loads:
            network = network.with_new_loads(study, grid)
            grid = _grid(study, network, ratings)
        elements = network.elements(grid)
        own_series, own_series_notes = _own_series(study, network, elements)
    except NetworkError as error:
        raise _network_error(study, error) from None

    forecasts = resolve_forecasts(study)
    days = resolve_days(study, own_series, partial(_stress, study, network, grid, elements, forecasts, ratings))
    rule_notes = apply_rules(study, network, grid, elements, days)
    power_mva = _powers(study, grid, elements, days)
    power_notes, warnings = power_remarks(grid, elements, power_mva, days)

    plants, plant_notes = plant_converters(study, network, grid, days)
    controlled, control_notes = network_converters(study, grid, elements, days, network.own_curves(study))
    converters = (*plants, *controlled)
    _remove_controlled_power(power_mva, elements, converters)
    grid = _with_converters(grid, converters)
    if isinstance(network, BalancedNetwork):
        _check_held_voltages(study, network.net, grid)
        network = replace(network, profiles={})  # a year of them is large, and the days hold what is needed

    notes = (
        *grid.notes,
        *relay_notes,
        *(ratings.notes(days) if ratings else ()),
        *own_series_notes,
        *rule_notes,
        *power_notes,
        *plant_notes,
        *control_notes,
        *element_notes(grid, elements),
        *series_notes(study, elements, days),
        *forecasts.notes,
        *days.notes,
    )
    return Feeder(
        network=network,
        grid=grid,
        days=days,
        power_mva=power_mva,
        is_load=_is_load(grid),
        converters=converters,
        elements=tuple(elements),
        notes=notes,
        warnings=(*network_warnings, *warnings, *forecasts.warnings),
        forecasts=forecasts,
        ratings=ratings,
    )


def feeder_on(feeder: Feeder, study: SitingStudy, days: Days) -> Feeder:
    """The same feeder with its powers and available outputs on other days, such as `feeder.days.year`.

    The network, the notes and the converters' names, order and ratings stay, and no file is read. `MAX_POWERS` bounds
    each call, so a long calendar of a large network is taken in parts.
    """
    power_mva = _powers(study, feeder.grid, feeder.elements, days)
    _remove_controlled_power(power_mva, feeder.elements, feeder.converters)
    converters = converters_on(feeder.converters, study, feeder.elements, days)
    return replace(feeder, days=days, power_mva=power_mva, converters=converters)


def feeder_with_net(feeder: Feeder, study: SitingStudy, net: Any) -> Feeder:
    """The same feeder on a copy of its network with other branches, switch positions or relays."""
    return feeder_with(feeder, study, BalancedNetwork(net))


def feeder_with(feeder: Feeder, study: SitingStudy, network: StudyNetwork) -> Feeder:
    """The same feeder on a changed copy of its network."""
    try:
        grid = _grid(study, network, feeder.ratings)
    except NetworkError as error:
        raise _network_error(study, error) from None
    return replace(feeder, network=network, grid=_with_converters(grid, feeder.converters))


def resolve_bus(study: SitingStudy, feeder: Feeder, bus: Bus, place: str) -> Bus:
    """The key of a supplied bus that is given by index or name. `place` is the key that an error names."""
    return feeder.network.find_bus(study, feeder.grid, bus, place)


def _grid(study: SitingStudy, network: StudyNetwork, ratings: SeasonalRatings | None) -> Grid:
    grid = network.grid(study)
    return ratings.grouped(grid) if ratings else grid


def _with_converters(grid: Grid, converters: Sequence[Converter]) -> Grid:
    return with_curve_ports(without_held_voltages(grid, converters), converters)


def _network_error(study: SitingStudy, error: NetworkError) -> InputError:
    source = study.network.source
    problem = f"{source}: {error}" if isinstance(source, str | Path) else str(error)
    return study_error(study, "network.source", problem)


def _own_series(
    study: SitingStudy, network: StudyNetwork, elements: list[Element]
) -> tuple[dict[str, pd.DataFrame], list[str]]:
    """The series that the network brings along, and a note if the study cannot use them."""
    if not network.has_own_profiles:
        return {}, []
    if study.days:
        return {}, ["The network's own profiles are not used, because the study writes out its days."]
    return network.follow_own_profiles(study, elements), []


def _stress(
    study: SitingStudy,
    network: StudyNetwork,
    grid: Grid,
    elements: list[Element],
    forecasts: Forecasts,
    ratings: SeasonalRatings | None,
    year: Days,
) -> Stress:
    """What the calendar asks of the network. The typical days are chosen by it."""
    followers = [copy.copy(element) for element in elements]  # a rule can be applied to an element only once
    apply_rules(study, network, grid, followers, year)
    plants, _ = plant_converters(study, network, grid, year)
    return stress_of(study, grid, followers, _is_load(grid), plants, forecasts, ratings, year)


def _is_load(grid: Grid) -> np.ndarray:
    return np.isin(np.array(grid.injections.table, dtype=str), LOAD_TABLES)


def _powers(study: SitingStudy, grid: Grid, elements: Sequence[Element], days: Days) -> np.ndarray:
    """The complex power of every injection in MVA, `[day, step, injection]`. Wards keep the network's."""
    intervals, injections = len(days.names) * days.steps, len(grid.injections.node)
    if intervals * injections > MAX_POWERS:
        problem = (
            f"{intervals:,} intervals of {injections:,} loads and generators are over the limit of "
            f"{MAX_POWERS:,} values. Use fewer days or a longer step."
        )
        raise study_error(study, "typical_days", problem)
    power_mva = np.tile(grid.injections.power_mva, (len(days.names), days.steps, 1))
    for element in elements:
        power_mva[..., element.row] = element.power_on(days)
    return power_mva


def _remove_controlled_power(
    power_mva: np.ndarray, elements: Sequence[Element], converters: Sequence[Converter]
) -> None:
    """Take out what the OPF sets: a converter's active power, and with support or a curve its reactive power too."""
    row_of = {(element.table, element.index): element.row for element in elements}
    for converter in converters:
        if converter.element is not None:
            row = row_of[converter.element]
            has_own_mvar = converter.reactive_support or converter.curve
            power_mva[..., row] = 0 if has_own_mvar else 1j * power_mva[..., row].imag


def _check_held_voltages(study: SitingStudy, net: Any, grid: Grid) -> None:
    problem = held_outside_band(net, grid)
    if problem:
        cure = "Widen the band, set own_limits = false, or give the generator reactive_support."
        raise study_error(study, "network", f"{problem} {cure}")
