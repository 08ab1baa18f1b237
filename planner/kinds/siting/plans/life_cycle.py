"""What the plans of a section cost over the horizon: their operation, their upgrades and their batteries."""

from collections.abc import Sequence

import numpy as np

from planner.appraisal.economics import Wear, discount_factors, wear_from_cycles
from planner.appraisal.streams import Ownership
from planner.kinds.siting.inputs.investments import unit_ownership
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.plans.section_plans import SectionPlan


class LifeCycle:
    """Prices section plans. Present costs are discounted to year 1."""

    def __init__(self, model: OperatingModel) -> None:
        inputs = model.inputs
        self._model = model
        self.storage = inputs.study.storage
        self.discount = discount_factors(inputs.study.horizon.discount_rate, inputs.years)  # [year]
        each_year = np.arange(inputs.years)
        building = [each.cash_flow(each_year, inputs.years) @ self.discount for each in inputs.reinforcements]
        self.building_cost = np.reshape(building, (-1, inputs.years))  # [upgrade, year built]: present

    def battery_ownership(self, plans: Sequence[SectionPlan]) -> Ownership:
        """The streams of each plan's batteries together, `[plan, year]`, by the cycles that they run."""
        power_mw = np.zeros((len(plans), max(len(plan.assets.placement) for plan in plans)))
        for row, plan in enumerate(plans):
            power_mw[row, : len(plan.assets.placement)] = [mw for _, mw in plan.assets.placement]
        owned = unit_ownership(self.storage, power_mw, self._wear(plans, power_mw.shape[1]))
        return owned.mapped(owned.initial.sum(axis=1), lambda amount: amount.sum(axis=1))

    def health(self, plan: SectionPlan) -> np.ndarray:
        """The share of the new usable energy that each battery has in each year, `[battery, year]`."""
        batteries = len(plan.assets.placement)
        return np.broadcast_to(self._wear([plan], batteries).health, (1, batteries, len(plan.cost)))[0]

    def battery_cost(self, plans: Sequence[SectionPlan]) -> np.ndarray:
        """The present cost of owning the batteries, `[plan]`."""
        return self.battery_ownership(plans).total @ self.discount

    def other_cost(self, plans: Sequence[SectionPlan]) -> np.ndarray:
        """The present cost of operation and upgrades, `[plan]`; infinite where infeasible."""
        upgrades = [sum(self.building_cost[built] for built in plan.assets.built) for plan in plans]
        cost = np.array([plan.cost for plan in plans]) @ self.discount + upgrades
        return np.where(np.isnan(cost), np.inf, cost)

    def steering_cost(self, plan: SectionPlan) -> np.ndarray:
        """The present cost of each year's operation with wear at its price, `[year]`.

        Upgrades are timed by this, so that none is built for trading that only uses a battery up.
        """
        if plan.cycles is None:
            return plan.cost * self.discount
        power_mw = np.array([mw for _, mw in plan.assets.placement])
        drawn_mwh = power_mw * self.storage.duration_h * self.storage.depth_of_discharge @ plan.cycles
        return (plan.cost + plan.assets.wear_price_per_mwh * drawn_mwh) * self.discount

    def _wear(self, plans: Sequence[SectionPlan], batteries: int) -> Wear:
        """It broadcasts against `[plan, battery]`."""
        model = self._model
        if model.schedule is not None:
            return model.schedule.wear
        cycles = np.zeros((len(plans), batteries, model.inputs.years))
        for row, plan in enumerate(plans):
            cycles[row, : len(plan.assets.placement)] = plan.cycles
        return wear_from_cycles(self.storage, cycles, model.days_per_year)
