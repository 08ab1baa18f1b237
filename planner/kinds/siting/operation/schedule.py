"""The analytic schedule over the horizon. It follows the price alone, so all batteries of one duration share it."""

from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from planner.appraisal.economics import Wear, wear_from_cycles
from planner.kinds.siting.inputs.prices import discharge_window
from planner.kinds.siting.study import SitingStudy
from planner.series.days import Days
from planner.study.battery import battery_of
from solvers.storage.schedule import analytic_schedule, drawn_energy_h


class SharedSchedule(NamedTuple):
    """What every battery does under analytic dispatch, and how that wears it."""

    power_share: np.ndarray  # [year, interval]: of the rating, discharge positive
    wear: Wear
    cycles: np.ndarray  # [year]

    def on_days(self, positions: np.ndarray, steps_per_day: int) -> "SharedSchedule":
        """The part of the schedule that falls on these days."""
        years = len(self.power_share)
        by_day = self.power_share.reshape(years, -1, steps_per_day)
        return self._replace(power_share=by_day[:, positions].reshape(years, -1))


def shared_schedule(study: SitingStudy, days: Days, duration_h: float | None = None) -> SharedSchedule:
    """The schedule of each year of a battery's age, at the health that the cycles of earlier years leave.

    Without ageing, each day on which the battery moves counts as `cycles_per_day`. With it, a day counts by its depth.
    """
    assert days.price is not None
    storage, years = study.storage, study.horizon.years
    battery = battery_of(storage.model_copy(update={"duration_h": duration_h or storage.duration_h}))
    window = discharge_window(study, days)
    # An owner's battery has a meter of its own, so it sells at the export price.
    sells_at_export_price = study.perspective == "battery_owner" and days.export_price is not None
    sale_price = days.export_price if sells_at_export_price else days.price
    both_prices = np.stack([days.price, np.asarray(sale_price)], axis=1)  # [day, purchase or sale, step]
    distinct_prices, price_of_day = np.unique(both_prices, axis=0, return_inverse=True)
    most_cycles = float(days.count.sum()) * battery.cycles_per_day

    @cache
    def schedule_at(health: float) -> np.ndarray:
        """`[day, step]`."""
        aged = replace(battery, usable_h=battery.usable_h * health)
        schedules = [analytic_schedule(purchase, aged, window, sale) for purchase, sale in distinct_prices]
        return np.array(schedules)[price_of_day]

    power_share, cycles = np.empty((years, days.price.size)), np.zeros(years)
    for year in range(years):
        schedule = schedule_at(float(wear_from_cycles(storage, cycles[: year + 1], most_cycles).health[year]))
        depth = drawn_energy_h(schedule, battery) / battery.usable_h
        power_share[year] = schedule.ravel()
        cycles[year] = (depth if storage.ageing else battery.cycles_per_day * (depth > 0)) @ days.count
    return SharedSchedule(power_share, wear_from_cycles(storage, cycles, most_cycles), cycles)
