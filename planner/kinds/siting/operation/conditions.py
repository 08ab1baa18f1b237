"""Operating conditions: all that a year of operation depends on, apart from the assets that are operated."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from planner.common.words import clock
from planner.kinds.siting.inputs.feeder import Converter
from planner.kinds.siting.inputs.investments import Upgrades
from planner.kinds.siting.inputs.prices import prices_in
from planner.kinds.siting.inputs.resolved import SitingInputs
from planner.kinds.siting.operation.schedule import shared_schedule
from planner.kinds.siting.study import SitingStorage
from solvers.opf.problem.case import Case
from solvers.opf.problem.problems import Devices

# Rough core time for one node in one interval. It only sizes tasks and tells enumeration from search.
_SECONDS_PER_NODE = {"analytic": 1e-8, "network": 5e-7, "ipopt": 5e-4}


@dataclass(frozen=True, eq=False)
class Conditions:
    """One section in one future, on one set of days. This is what a worker receives.

    Battery prices, probabilities and the discount rate are not in it, so saved work outlives a change of those.
    """

    section: int  # its number in the network
    cases: Mapping[Upgrades, Case]  # one for each network state, by the upgrades in service
    storage: SitingStorage  # without its costs
    schedule: np.ndarray | None  # [year, interval]: the analytic schedule; None under network dispatch
    day_names: tuple[str, ...]
    days_per_year: float
    engine: str

    @property
    def today(self) -> Case:
        """The case of the network without upgrades."""
        return self.cases[()]

    @property
    def years(self) -> int:
        """The length of the horizon."""
        return len(self.today.load_factor)

    @property
    def nominal_seconds(self) -> float:
        """About how long one set of assets takes to operate. It depends on the size alone, never on the machine."""
        method = self.storage.dispatch if self.engine == "batch" else self.engine
        return _SECONDS_PER_NODE[method] * self.years * self.today.load_mva.size

    def moment(self, year: int, interval: int) -> str:
        """When an interval starts, in the user's terms. Both numbers count from 0."""
        steps = self.today.steps_per_day
        day, step = divmod(interval, steps)
        return f"year {year + 1}, day {self.day_names[day]}, hour {clock(step * 24 / steps)}"


class OperatingModel:
    """A study's inputs as the solvers take them. `conditions[section][future]` is what the workers need."""

    def __init__(self, inputs: SitingInputs, engine: str) -> None:
        study = inputs.study
        self.inputs = inputs
        self.engine = engine
        self.days_per_year = float(inputs.days.count.sum())
        self.schedule = shared_schedule(study, inputs.days) if study.storage.dispatch == "analytic" else None
        self.prices = [prices_in(study, inputs.days, future) for future in inputs.futures]
        self.conditions = [self._conditions_of(section) for section in range(len(inputs.network.sections))]

    def _conditions_of(self, section: int) -> list[Conditions]:
        inputs, study = self.inputs, self.inputs.study
        load_mva = self._power_by_node(section, inputs.feeder.is_load)
        other_mva = self._power_by_node(section, ~inputs.feeder.is_load)
        import_limit_mw = study.network.max_import_mw
        storage = _without_costs(study.storage)
        schedule = None if self.schedule is None else self.schedule.power_share
        conditions = []
        for number, future in enumerate(inputs.futures):
            plants = inputs.plants(section, number)
            available_mw = np.array([each.available_mw.ravel() for each in plants])
            today = Case(
                section=inputs.network.sections[section],
                steps_per_day=inputs.days.steps,
                load_mva=load_mva,
                other_mva=other_mva,
                load_factor=future.load_factors(study.horizon),
                plants=self._devices(plants),
                plant_mw=available_mw.reshape(len(plants), len(load_mva)).T,
                curtailment_price=np.array([each.curtailment_price or 0.0 for each in plants], dtype=float),
                prices=self.prices[number],
                max_import_mw=np.inf if import_limit_mw is None else import_limit_mw,
            )
            cases = {built: replace(today, section=state) for built, state in inputs.network.states[section].items()}
            conditions.append(
                Conditions(section, cases, storage, schedule, inputs.days.names, self.days_per_year, self.engine)
            )
        return conditions

    def _power_by_node(self, section: int, chosen: np.ndarray) -> np.ndarray:
        """The sum of the chosen injections at each node of a section, `[interval, node]`, in MVA."""
        inputs, nodes = self.inputs, self.inputs.network.sections[section]
        node = nodes.local(inputs.grid.injections.node)
        power_mva = inputs.feeder.power_mva.reshape(len(inputs.days.names) * inputs.days.steps, -1)
        counted = chosen & (node >= 0)
        total_mva = np.zeros((len(power_mva), len(nodes.nodes)), dtype=complex)
        np.add.at(total_mva.T, node[counted], power_mva.T[counted])
        return total_mva

    def _devices(self, plants: list[Converter]) -> Devices:
        return Devices(
            node=np.array([self.inputs.network.node_of(each.bus) for each in plants], dtype=int),
            rating_mva=np.array([each.rating_mva for each in plants], dtype=float),
            reactive=np.array([each.reactive_support for each in plants], dtype=bool),
            curtailable=np.array([each.curtailment_price is not None for each in plants], dtype=bool),
            scheduled=np.zeros(len(plants), dtype=bool),
        )


def _without_costs(storage: SitingStorage) -> SitingStorage:
    money_keys = [key for key in type(storage).model_fields if "cost" in key or "maintenance" in key]
    return storage.model_copy(update=dict.fromkeys(money_keys, 0.0))
