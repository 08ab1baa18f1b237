"""From a study's inputs to the solvers' cases, for the network as those inputs see it."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from planner.kinds.siting.inputs.feeder import Converter
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.curve_powers import with_curve_powers
from solvers.opf.problem.case import Case, ForecastClass, Prices
from solvers.opf.problem.perspective import Accounting, Perspective
from solvers.opf.problem.problems import Devices


def cases_of(inputs: SitingInputs, section: int, prices: Sequence[Prices]) -> list[Case]:
    """A section's case in each future. `prices` are those of each future."""
    study, storage = inputs.study, inputs.study.storage
    load_mva = _power_by_node(inputs, section, inputs.feeder.grows)
    other_mva = _power_by_node(inputs, section, ~inputs.feeder.is_load & (inputs.feeder.forecast_of == ""))
    classes = _forecast_classes(inputs, section)
    import_limit_mw = study.network.max_import_mw
    accounting = Accounting(Perspective(study.perspective), storage.charge_efficiency, storage.discharge_efficiency)
    rating_factor = inputs.feeder.ratings.by_interval(inputs.days) if inputs.feeder.ratings else None
    cases: list[Case] = []
    for number, future in enumerate(inputs.futures):
        plants = inputs.plants(section, number)
        available_mw = np.array([each.available_mw.ravel() for each in plants])
        plant_mw = np.ascontiguousarray(available_mw.reshape(len(plants), len(load_mva)).T)
        if cases and np.array_equal(plant_mw, cases[-1].plant_mw):
            plant_mw = cases[-1].plant_mw  # a calendar of them is large
        case = Case(
            section=inputs.network.sections[section],
            steps_per_day=inputs.days.steps,
            load_mva=load_mva,
            other_mva=other_mva,
            load_factor=future.load_factors(study.horizon),
            plants=_devices(inputs, plants),
            plant_mw=plant_mw,
            curtailment_price=np.array([each.curtailment_price or 0.0 for each in plants], dtype=float),
            forecasts=tuple(_in_future(inputs, name, each, number) for name, each in classes),
            plant_factor=_plant_factor(inputs, plants, number),
            prices=prices[number],
            max_import_mw=np.inf if import_limit_mw is None else import_limit_mw,
            accounting=accounting,
            rating_factor=rating_factor,
        )
        cases.append(with_curve_powers(case, inputs, plants, number))
    return cases


def _power_by_node(inputs: SitingInputs, section: int, chosen: np.ndarray) -> np.ndarray:
    """The sum of the chosen injections at each port of a section, `[interval, port]`, in MVA."""
    nodes = inputs.network.sections[section]
    node = nodes.local(inputs.grid.injections.feeds)
    power_mva = inputs.feeder.power_mva.reshape(len(inputs.days.names) * inputs.days.steps, -1)
    counted = chosen & (node >= 0) & (node < nodes.port_count)
    total_mva = np.zeros((len(power_mva), nodes.port_count), dtype=complex)
    np.add.at(total_mva.T, node[counted], power_mva.T[counted])
    in_groups = chosen & (node >= nodes.port_count)
    nodes.feed(total_mva, node[in_groups], power_mva[:, in_groups])
    return total_mva


def _forecast_classes(inputs: SitingInputs, section: int) -> list[tuple[str, ForecastClass]]:
    """The loads, and the other fixed powers, that follow each forecast in a section. They have no factors yet."""
    feeder, classes = inputs.feeder, []
    for name, is_load in product(feeder.forecasts.factors, (True, False)):
        chosen = (feeder.forecast_of == name) & (feeder.is_load == is_load)
        if chosen.any() and (power_mva := _power_by_node(inputs, section, chosen)).any():
            classes.append((name, ForecastClass(power_mva, np.ones(inputs.years), is_load)))
    return classes


def _in_future(inputs: SitingInputs, name: str, power: ForecastClass, future: int) -> ForecastClass:
    scale = inputs.futures[future].load_scale if power.is_load else 1.0
    return power._replace(factor=scale * inputs.forecast(name, future))


def _plant_factor(inputs: SitingInputs, plants: list[Converter], future: int) -> np.ndarray | None:
    if not any(each.forecast for each in plants):
        return None
    return np.column_stack([inputs.forecast(each.forecast, future) for each in plants])


def _devices(inputs: SitingInputs, plants: list[Converter]) -> Devices:
    return Devices(
        node=np.array([inputs.network.node_of(each.bus) for each in plants], dtype=int),
        rating_mva=np.array([each.rating_mva for each in plants], dtype=float),
        reactive=np.array([each.reactive_support for each in plants], dtype=bool),
        curtailable=np.array([each.curtailment_price is not None for each in plants], dtype=bool),
        scheduled=np.zeros(len(plants), dtype=bool),
    )
