"""Firming in closed form: the schedule that holds a day's output constant, and what it asks of the battery.

Power is in MW and energy in MWh. Curves are `[day, step]`, and discharge is positive. Equation numbers are those of
Majumder et al.; see docs/firming.md.
"""

from typing import NamedTuple

import numpy as np


class Technology(NamedTuple):
    """The properties of a battery type that its ratings depend on."""

    charge_efficiency: float
    discharge_efficiency: float
    depth_of_discharge: float
    max_c_rate: float = np.inf  # the most that a day's mean power may be, over the capacity


class Needs(NamedTuple):
    """What each day asks of the battery. Each field is `[day]`."""

    above_mwh: np.ndarray  # rated capacity above the resting state of charge
    below_mwh: np.ndarray  # and below it
    power_mw: np.ndarray
    throughput_mwh: np.ndarray  # into and out of store
    mean_power_mw: np.ndarray


def firm_output_mw(output_mw: np.ndarray, technology: Technology) -> np.ndarray:
    """The constant output of each day, `[day]`, at which the battery ends the day as it began (equations 5 to 9).

    The battery discharges in the steps whose output lies below that level. If those are the lowest `n` of `T` steps,
    its energy balances at

        level(n) = (sum of all outputs + loss * sum of the lowest n) / (T + loss * n)

    with `loss = 1 / round-trip efficiency - 1`. A wrong `n` understates the losses, so the least `level(n)` is right.
    """
    steps = output_mw.shape[-1]
    loss = 1 / (technology.charge_efficiency * technology.discharge_efficiency) - 1
    sum_of_lowest_mw = np.sort(output_mw, axis=-1).cumsum(axis=-1)
    sum_of_all_mw = sum_of_lowest_mw[..., -1:]
    discharging_steps = np.arange(1, steps + 1)
    levels_mw = (sum_of_all_mw + loss * sum_of_lowest_mw) / (steps + loss * discharging_steps)
    return levels_mw.min(axis=-1)


def stored_mwh(discharge_mw: np.ndarray, technology: Technology) -> np.ndarray:
    """The energy in store at the end of each step, counted from the resting state of charge."""
    return _gain_mwh(discharge_mw, technology).cumsum(axis=-1)


def _gain_mwh(discharge_mw: np.ndarray, technology: Technology) -> np.ndarray:
    """The change of stored energy in each step. Losses always lower it, so the lesser of the two formulas applies."""
    step_h = 24 / discharge_mw.shape[-1]
    if_charging_mwh = discharge_mw * (-step_h * technology.charge_efficiency)
    if_discharging_mwh = discharge_mw * (-step_h / technology.discharge_efficiency)
    return np.minimum(if_charging_mwh, if_discharging_mwh)


def daily_needs(output_mw: np.ndarray, technology: Technology) -> Needs:
    """What it takes to hold each day of `output_mw` constant (equations 10 to 14 and 22)."""
    discharge_mw = firm_output_mw(output_mw, technology)[..., None] - output_mw
    power_mw = np.abs(discharge_mw)
    gain_mwh = _gain_mwh(discharge_mw, technology)
    from_rest_mwh = gain_mwh.cumsum(axis=-1)
    return Needs(
        above_mwh=from_rest_mwh.max(axis=-1, initial=0) / technology.depth_of_discharge,
        below_mwh=np.abs(from_rest_mwh.min(axis=-1, initial=0)) / technology.depth_of_discharge,
        power_mw=power_mw.max(axis=-1),
        throughput_mwh=np.abs(gain_mwh).sum(axis=-1),
        mean_power_mw=power_mw.mean(axis=-1),
    )
