"""The buses at which a study may place batteries, each with its reason."""

import numpy as np
import pandas as pd

from networks.weak_places import WeakPlaces
from planner.kinds.siting.inputs.feeder import resolve_bus
from planner.kinds.siting.inputs.network.interface import CriticalStates
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.plans.outage_buses import outage_buses
from planner.kinds.siting.study_network import Bus
from planner.study.base import study_error
from solvers.opf.engine import solve_intervals
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Case
from solvers.opf.relay_flows import state_at


def candidate_table(model: OperatingModel) -> pd.DataFrame:
    """`bus`, `element` and `reason`, by rising bus."""
    inputs = model.inputs
    study, wanted, grid = inputs.study, inputs.study.alternatives, inputs.grid
    barred = {resolve_bus(study, inputs.feeder, bus, "alternatives.barred_buses") for bus in wanted.barred_buses}
    if "filter" in wanted.model_fields_set and wanted.buses != "auto":
        raise study_error(study, "alternatives.filter", 'it applies to buses = "auto" only. Set that, or remove it.')
    if wanted.buses == "auto":
        reasons = _filtered_buses(model, barred)
    elif wanted.buses == "all":
        reasons = dict.fromkeys(inputs.feeder.network.all_places(study, grid, barred), "all buses are tried")
    else:
        reasons = _listed_buses(inputs, barred)
    if not reasons:
        raise study_error(study, "alternatives.buses", "no candidate bus is left. List some, or bar fewer.")
    rows = [(bus, inputs.feeder.bus_label(bus), reasons[bus]) for bus in sorted(reasons)]
    return pd.DataFrame(rows, columns=["bus", "element", "reason"])


def _listed_buses(inputs: SitingInputs, barred: set[Bus]) -> dict[Bus, str]:
    study = inputs.study
    listed = [resolve_bus(study, inputs.feeder, bus, "alternatives.buses") for bus in study.alternatives.buses]
    if repeated := [bus for bus in listed if listed.count(bus) > 1]:
        raise study_error(study, "alternatives.buses", f"bus {repeated[0]} is given twice. Remove one.")
    network = inputs.feeder.network
    barred = barred | {place for bus in barred for place in network.places_at(study, inputs.grid, bus)}
    places = [place for bus in listed if bus not in barred for place in network.places_at(study, inputs.grid, bus)]
    return {place: "listed in the study" for place in places if place not in barred}


def _filtered_buses(model: OperatingModel, barred: set[Bus]) -> dict[Bus, str]:
    inputs, for_outages = model.inputs, outage_buses(model, barred)
    most = inputs.study.alternatives.filter.max_buses - len(for_outages)
    states, barred = _critical_states(model), barred | set(for_outages)
    weak = _too_weak(inputs, states, barred)
    # A barred phase would not speak for its bus, which may be strong enough as a whole.
    may_be_whole = inputs.study.alternatives.connection == "both"
    barred |= {place for place in weak if not (may_be_whole and "." in str(place))}
    kept = inputs.feeder.network.likely_places(inputs.study, inputs.grid, states, barred, most)
    return {bus: ", ".join(reasons) for bus, reasons in kept.items() if bus not in weak} | for_outages


def _too_weak(inputs: SitingInputs, states: CriticalStates, barred: set[Bus]) -> set[Bus]:
    """The places that cannot take the smallest size. None if no place can, so that the run shows which limits break.

    Network dispatch can run a battery below its rating, so there one that is too large may still meet a local need.
    """
    study, grid = inputs.study, inputs.grid
    places = inputs.feeder.network.all_places(study, grid, barred)
    connections = np.array([grid.node_of_bus[place] for place in places], dtype=int)
    is_weak = WeakPlaces(grid, states.voltage_pu, np.abs(states.flow)).among(
        connections, min(study.alternatives.sizes_mw), spare_those_in_need=study.storage.dispatch == "network"
    )
    if is_weak.all():
        return set()
    weak_connections = set(connections[is_weak].tolist())
    return {place for place, connection in grid.node_of_bus.items() if connection in weak_connections}


def _critical_states(model: OperatingModel) -> CriticalStates:
    """The whole grid without storage in two intervals of each future, as `candidate_buses` takes it."""
    grid, futures = model.inputs.grid, len(model.inputs.futures)
    voltage_pu = np.empty((futures, 2, len(grid.node_label)), dtype=complex)
    voltage_pu[..., grid.slack_nodes] = grid.slack_voltage_pu
    flow = np.zeros((futures, 2, len(grid.ends.node)), dtype=complex)
    for by_future in model.conditions:
        for future, conditions in enumerate(by_future):
            section = conditions.today.section
            ends = section.limits.source[section.limits.is_flow]
            for extreme, (case, interval) in enumerate(_extremes_of_load(conditions.today)):
                voltage_pu[future, extreme, section.nodes], flow[future, extreme, ends] = _state_in(case, interval)
    return CriticalStates(voltage_pu.reshape(2 * futures, -1), flow.reshape(2 * futures, -1))


def _extremes_of_load(case: Case) -> list[tuple[Case, int]]:
    """The year, as a case of its own, and the interval of a section's highest net load and of its lowest."""
    by_year = (case.in_years(slice(year, year + 1)) for year in range(case.years))
    fed_in_mw = np.array([_fed_in_mw(each) for each in by_year])
    years, intervals = np.unravel_index([fed_in_mw.argmin(), fed_in_mw.argmax()], fed_in_mw.shape)
    return [(case.in_years(slice(year, year + 1)), at) for year, at in zip(years, intervals, strict=True)]


def _fed_in_mw(case: Case) -> np.ndarray:
    """Generation less load, `[interval]`, in a case of one year."""
    load_mw = case.load_factor[0] * case.load_mva.real.sum(axis=1)
    return load_mw + (case.other_mva.real.sum(axis=1) + case.plant_mw.sum(axis=1))


def _state_in(case: Case, interval: int) -> tuple[np.ndarray, np.ndarray]:
    """The voltages, and the loadings with their currents' angles, with the plants at their optimum."""
    idle = PriceDriven(case, np.zeros((1, len(case.load_mva))), "batch")
    problems = idle.problems((), np.zeros(1, dtype=int), np.array([interval]))
    best, limits = solve_intervals(problems, "batch"), case.section.limits
    voltage_pu, values = state_at(problems, best)
    flow = values * np.exp(1j * np.angle(limits.phasors(voltage_pu, best.position)))
    return voltage_pu[0, 0], flow[0, 0, limits.is_flow]
