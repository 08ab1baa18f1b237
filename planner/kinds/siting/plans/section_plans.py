"""The plan for one section in one future: its batteries, and the year in which each upgrade is built."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import Wear, wear_from_cycles
from planner.appraisal.streams import Ownership
from planner.kinds.siting.inputs.investments import NEVER, Upgrades, unit_ownership
from planner.kinds.siting.inputs.network_states import NetworkStates
from planner.kinds.siting.operation.conditions import Conditions, OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import Assets, OperatedYears
from planner.kinds.siting.plans.alternatives import Alternative
from solvers.opf.problem.case import Placement, Violation

Part = Assets  # the part of an alternative that lies in one section


def parts_of(alternative: Alternative, network: NetworkStates) -> list[Part]:
    """An alternative's part in each section."""
    placements: list[Placement] = [()] * len(network.sections)
    upgrades: list[Upgrades] = [()] * len(network.sections)
    for bus, power_mw in alternative.units:
        placements[network.section_of(bus)] += ((network.node_of(bus), power_mw),)
    for upgrade in alternative.upgrades:
        upgrades[network.section_of_upgrade[upgrade]] += (upgrade,)
    return list(map(Part, placements, upgrades))


class Failure(NamedTuple):
    """Why a plan is discarded: these assets cannot be operated under these conditions."""

    conditions: Conditions
    assets: Assets
    violation: Violation


class SectionPlan(NamedTuple):
    """What is built in a section, and how it fares."""

    assets: Assets
    operated: OperatedYears
    failure: Failure | None

    @property
    def cost(self) -> np.ndarray:
        """Of operation, `[year]`; NaN where infeasible."""
        return self.operated.cost

    @property
    def built(self) -> list[tuple[int, int]]:
        """Each upgrade that is built, with its year from 0."""
        years = zip(self.assets.upgrades, self.operated.built_year, strict=True)
        return [(upgrade, year) for upgrade, year in years if year != NEVER]


class SectionPlanner:
    """Makes the plans of parts from the ledger's years of operation."""

    def __init__(self, model: OperatingModel, ledger: Ledger) -> None:
        self.model = model
        self.ledger = ledger

    def plan(self, wanted: Mapping[Conditions, Sequence[Part]], description: str) -> None:
        """Operate all that these parts need."""
        self.ledger.operate(wanted, description)

    def plans(self, conditions: Conditions, parts: Sequence[Part]) -> list[SectionPlan]:
        """The plans of parts that have been planned."""
        known = self.ledger.known(conditions)
        return [
            SectionPlan(part, operated, operated.violation and Failure(conditions, part, operated.violation))
            for part, operated in zip(parts, map(known.__getitem__, parts), strict=True)
        ]

    def battery_ownership(self, plans: Sequence[SectionPlan]) -> Ownership:
        """The streams of each plan's batteries together, `[plan, year]`."""
        power_mw = np.zeros((len(plans), max(len(plan.assets.placement) for plan in plans)))
        for row, plan in enumerate(plans):
            power_mw[row, : len(plan.assets.placement)] = [mw for _, mw in plan.assets.placement]
        owned = unit_ownership(self.model.inputs.study.storage, power_mw, self._wear(plans, power_mw.shape[1]))
        return owned.mapped(owned.initial.sum(axis=1), lambda amount: amount.sum(axis=1))

    def _wear(self, plans: Sequence[SectionPlan], units: int) -> Wear:
        model, storage = self.model, self.model.inputs.study.storage
        if model.schedule is not None:
            return model.schedule.wear
        if not storage.ageing:
            return wear_from_cycles(storage, np.full(model.inputs.years, model.days_per_year), model.days_per_year)
        cycles = np.zeros((len(plans), units, model.inputs.years))
        for row, plan in enumerate(plans):
            if plan.operated.cycles is not None:
                cycles[row, : len(plan.operated.cycles)] = plan.operated.cycles
        return wear_from_cycles(storage, cycles, model.days_per_year)
