"""A section's case in each network state."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from planner.kinds.siting.inputs.elements import Element
from planner.kinds.siting.inputs.reinforcements import Upgrades
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.inputs.rights import contracted_loads, curtailed_plants
from solvers.opf.problem.case import Case
from solvers.opf.problem.reduction import ReducibleLoads


def cases_by_state(
    inputs: SitingInputs, section: int, cases_of: Callable[[SitingInputs], list[Case]]
) -> list[dict[Upgrades, Case]]:
    """For each future, the case of each state. `cases_of` gives each future's case of the network as it sees it.

    States that number their nodes and limits alike share their arrays of power.
    """
    network, today = inputs.network, cases_of(inputs)
    by_numbering = {network.numbering(section, ()): today}
    rights = _Rights(inputs, section)
    by_future: list[dict[Upgrades, Case]] = [{} for _ in today]
    for built, state in network.states[section].items():
        numbering = network.numbering(section, built)
        if numbering not in by_numbering:
            nodes = network.battery_nodes(section, built)
            by_numbering[numbering] = [replace(case, battery_node=nodes) for case in cases_of(inputs.in_state(built))]
        for future, case in enumerate(by_numbering[numbering]):
            by_future[future][built] = rights.given(replace(case, section=state), future, built)
    return by_future


def yearly_factors(inputs: SitingInputs, element: Element, future: int) -> np.ndarray:
    """What multiplies the power of a load or a generator of the network, `[year]`."""
    if not inputs.feeder.is_load[element.row]:
        return inputs.forecast(element.forecast, future)
    if element.forecast:
        return inputs.futures[future].load_scale * inputs.forecast(element.forecast, future)
    return inputs.futures[future].load_factors(inputs.study.horizon)


class _Rights:
    """The plants and loads of a section that operation may turn down only while some upgrade is in service."""

    def __init__(self, inputs: SitingInputs, section: int) -> None:
        self._inputs = inputs
        self._section = section
        self._upgrade_of_plant = {
            plant.name: number
            for number, upgrade in enumerate(inputs.reinforcements)
            for plant in curtailed_plants(inputs.study, inputs.feeder, upgrade)
        }
        self._contracts = {
            number: loads
            for number, upgrade in enumerate(inputs.reinforcements)
            if (loads := contracted_loads(inputs.study, inputs.feeder, upgrade))
            and inputs.network.section_of(loads[0].bus) == section
        }
        self._reducible = cache(self._find_reducible)

    def given(self, case: Case, future: int, built: Upgrades) -> Case:
        """The case with the controls that these upgrades give, and without those of the others."""
        if barred := {name for name, upgrade in self._upgrade_of_plant.items() if upgrade not in built}:
            plants = self._inputs.plants(self._section, future)
            is_barred = np.array([plant.name in barred for plant in plants], dtype=bool)
            case = replace(case, plants=replace(case.plants, curtailable=case.plants.curtailable & ~is_barred))
        if signed := tuple(upgrade for upgrade in built if upgrade in self._contracts):
            rows = [load.row for upgrade in signed for load in self._contracts[upgrade]]
            connection = case.section.local(self._inputs.network.feeder_in(built).grid.injections.feeds[rows])
            case = replace(case, reducible=replace(self._reducible(signed, future), connection=connection))
        return case

    def _find_reducible(self, signed: Upgrades, future: int) -> ReducibleLoads:
        """The loads of these contracts, in their order. Each may turn down its share of a contract's power:

        most_mw = drawn_mw * min(1, max_mw / all that the contract's loads draw)
        """
        inputs, greatest_mva, most_mw, prices = self._inputs, [], [], []
        for upgrade in signed:
            loads, terms = self._contracts[upgrade], inputs.reinforcements[upgrade].change["contract"]
            load_mva = -np.column_stack([load.power_on(inputs.days).ravel() for load in loads])  # [interval, load]
            factors = np.column_stack([yearly_factors(inputs, load, future) for load in loads])  # [year, load]
            drawn_mw = np.maximum(factors[:, None] * load_mva.real, 0)
            most_mw.append(
                drawn_mw * terms["max_mw"] / np.maximum(drawn_mw.sum(axis=2, keepdims=True), terms["max_mw"])
            )
            greatest_mva.append(load_mva * factors.max(axis=0))  # it gives the power factor, and `most_mw` the limit
            prices += [terms["price_per_mwh"]] * len(loads)
        return ReducibleLoads(
            connection=np.zeros(0, dtype=int),
            load_mva=np.hstack(greatest_mva),
            price_per_mwh=np.array(prices, dtype=float),
            most_mw=np.concatenate(most_mw, axis=2),
        )
