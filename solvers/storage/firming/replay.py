"""The least variability that a battery of given ratings leaves on each day.

For a given level of export, each step's best power depends only on the value of stored energy: the higher that value,
the more is stored. A pass forward tabulates the energy in store against that value, and a pass back from the day's end
reads off the schedule. Interpolation in the table keeps every limit exactly, and costs a little optimality.
"""

import numpy as np

from solvers.storage.firming.closed_form import Technology, daily_needs, firm_output_mw
from solvers.storage.firming.ratings import Ratings, falls_short

# The tabulated values of stored energy, as shares of the largest that can matter. They are dense near 0, which is the
# value on a day that ends almost constant.
_EVEN_SHARES = np.linspace(-1, 1, 161)
_VALUE_SHARES = _EVEN_SHARES * np.abs(_EVEN_SHARES)
_LEVEL_PASSES = 3  # few are enough, because the mean export hardly depends on the level aimed at
_MOST_TABLE_CELLS = 500_000


def replay(output_mw: np.ndarray, technology: Technology, ratings: Ratings) -> np.ndarray:
    """The battery's discharge in MW for the plant's output, both `[day, step]`.

    Every day starts and ends at the resting state of charge. A day within the ratings is held constant. On the others
    the battery minimises the squared deviations of the export from its daily mean.
    """
    level_mw = firm_output_mw(output_mw, technology)[:, None]
    discharge_mw = level_mw - output_mw
    short_days = np.flatnonzero(falls_short(daily_needs(output_mw, technology), ratings))
    days_at_once = max(1, _MOST_TABLE_CELLS // (output_mw.shape[1] * len(_VALUE_SHARES)))
    for first in range(0, len(short_days), days_at_once):
        days = short_days[first : first + days_at_once]
        for _ in range(_LEVEL_PASSES):
            discharge_mw[days] = _least_squares_discharge_mw(output_mw[days] - level_mw[days], technology, ratings)
            level_mw[days] = (output_mw[days] + discharge_mw[days]).mean(axis=1, keepdims=True)
    return discharge_mw


def _least_squares_discharge_mw(excess_mw: np.ndarray, technology: Technology, ratings: Ratings) -> np.ndarray:
    """The discharge `[day, step]` within the ratings that minimises the sum of `(excess + discharge)²`."""
    step_h = 24 / excess_mw.shape[1]
    gain_table_mwh = step_h * _best_gain_mw(excess_mw, technology, ratings.power_mw)
    stored_table_mwh = _forward_pass(gain_table_mwh, *ratings.energy_range_mwh(technology))
    gain_mwh = _backward_pass(gain_table_mwh, stored_table_mwh)
    terminal_per_stored = np.where(gain_mwh > 0, 1 / technology.charge_efficiency, technology.discharge_efficiency)
    return -gain_mwh / step_h * terminal_per_stored


def _best_gain_mw(excess_mw: np.ndarray, technology: Technology, power_mw: float) -> np.ndarray:
    """The rate at which each step would store energy at each value of it, `[step, day, value]`.

    It minimises `(excess - charge + discharge)² / 2 - value * gain`, with one direction and within the rated power.
    """
    charge_efficiency = technology.charge_efficiency
    discharge_efficiency = technology.discharge_efficiency
    largest_value = 2 * np.abs(excess_mw).max(axis=1, keepdims=True) / charge_efficiency
    value = largest_value * _VALUE_SHARES
    excess_by_step_mw = excess_mw.T[:, :, None]

    unlimited_charge_mw = excess_by_step_mw + value * charge_efficiency
    unlimited_discharge_mw = -excess_by_step_mw - value / discharge_efficiency
    charge_mw = np.clip(unlimited_charge_mw, 0, power_mw)
    discharge_mw = np.clip(unlimited_discharge_mw, 0, power_mw)
    # By how much each direction beats resting, doubled.
    merit_of_charging = charge_mw * (2 * unlimited_charge_mw - charge_mw)
    merit_of_discharging = discharge_mw * (2 * unlimited_discharge_mw - discharge_mw)
    charges = merit_of_charging >= merit_of_discharging
    return np.where(charges, charge_efficiency * charge_mw, -discharge_mw / discharge_efficiency)


def _forward_pass(gain_table_mwh: np.ndarray, least_mwh: float, most_mwh: float) -> np.ndarray:
    """The energy in store before each step at each value, `[step, day, value]`, counted from the resting state."""
    stored_table_mwh = np.zeros(gain_table_mwh.shape)
    for step in range(1, len(gain_table_mwh)):
        unlimited_mwh = stored_table_mwh[step - 1] + gain_table_mwh[step - 1]
        np.clip(unlimited_mwh, least_mwh, most_mwh, out=stored_table_mwh[step])
    return stored_table_mwh


def _backward_pass(gain_table_mwh: np.ndarray, stored_table_mwh: np.ndarray) -> np.ndarray:
    """The energy gained in each step, `[day, step]`, on the way that ends the day at the resting state.

    In each step, find the two tabulated values between which the step ends with the energy that the rest of the day
    needs, and interpolate the gain between them.
    """
    steps, day_count, value_count = gain_table_mwh.shape
    days = np.arange(day_count)
    target_mwh = np.zeros(day_count)
    gain_mwh = np.empty((day_count, steps))
    for step in reversed(range(steps)):
        gains_mwh = gain_table_mwh[step]
        after_mwh = stored_table_mwh[step] + gains_mwh
        below = np.clip((after_mwh < target_mwh[:, None]).sum(axis=1) - 1, 0, value_count - 2)
        above = below + 1
        width_mwh = after_mwh[days, above] - after_mwh[days, below]
        offset_mwh = target_mwh - after_mwh[days, below]
        share = np.divide(offset_mwh, width_mwh, out=np.zeros(day_count), where=width_mwh > 0).clip(0, 1)
        gain_mwh[:, step] = (1 - share) * gains_mwh[days, below] + share * gains_mwh[days, above]
        target_mwh = target_mwh - gain_mwh[:, step]
    return gain_mwh
