"""The least variability that a battery of given ratings leaves on each day.

For a given mean output, each step's best power depends only on the value of stored energy, and rises with it. So does
the energy in store, which one pass tabulates against that value; a pass back from the day's end reads off the
schedule. Interpolation in the table keeps every limit exactly, and costs a little optimality.
"""

import numpy as np

from solvers.storage.firming.closed_form import Ratings, Technology, daily_needs, falls_short, firm_output_mw

_VALUES = np.linspace(-1, 1, 161) * np.abs(np.linspace(-1, 1, 161))  # dense near 0, where a day is almost constant
_PASSES = 3  # the mean output hardly depends on the level aimed at
_CELLS_PER_CHUNK = 500_000


def replay(output_mw: np.ndarray, technology: Technology, ratings: Ratings) -> np.ndarray:
    """The battery's discharge, `[day, step]`. Every day starts and ends at the resting state of charge."""
    level_mw = firm_output_mw(output_mw, technology)[:, None]
    discharge_mw = level_mw - output_mw
    short = np.flatnonzero(falls_short(daily_needs(output_mw, technology), ratings))
    chunk = max(1, _CELLS_PER_CHUNK // (output_mw.shape[1] * len(_VALUES)))
    for first in range(0, len(short), chunk):
        days = short[first : first + chunk]
        for _ in range(_PASSES):
            discharge_mw[days] = _nearest(output_mw[days] - level_mw[days], technology, ratings)
            level_mw[days] = (output_mw[days] + discharge_mw[days]).mean(axis=1, keepdims=True)
    return discharge_mw


def _nearest(excess_mw: np.ndarray, technology: Technology, ratings: Ratings) -> np.ndarray:
    """The discharge that leaves the least sum of squares of `excess_mw`."""
    into, out_of = technology.charge_efficiency, technology.discharge_efficiency
    days, steps = excess_mw.shape
    step_h, usable_mwh = 24 / steps, ratings.energy_mwh * technology.depth_of_discharge
    excess = excess_mw.T[:, :, None]
    value = 2 * np.abs(excess_mw).max(axis=1, keepdims=True) / into * _VALUES
    wish_in, wish_out = excess + value * into, -excess - value / out_of
    charge, discharge = np.clip(wish_in, 0, ratings.power_mw), np.clip(wish_out, 0, ratings.power_mw)
    charges = charge * (2 * wish_in - charge) >= discharge * (2 * wish_out - discharge)
    gain = step_h * np.where(charges, into * charge, -discharge / out_of)  # [step, day, value]

    before = np.zeros(gain.shape)
    for step in range(1, steps):
        low, high = -ratings.resting_soc * usable_mwh, (1 - ratings.resting_soc) * usable_mwh
        np.clip(before[step - 1] + gain[step - 1], low, high, out=before[step])

    rows, stored, gained = np.arange(days), np.zeros(days), np.empty((days, steps))
    for step in reversed(range(steps)):
        after = before[step] + gain[step]
        left = np.clip((after < stored[:, None]).sum(axis=1) - 1, 0, len(_VALUES) - 2)
        start, width = after[rows, left], after[rows, left + 1] - after[rows, left]
        share = np.clip(np.divide(stored - start, width, out=np.zeros(days), where=width > 0), 0, 1)
        gained[:, step] = (1 - share) * gain[step, rows, left] + share * gain[step, rows, left + 1]
        stored = stored - gained[:, step]
    return -gained / step_h * np.where(gained > 0, 1 / into, out_of)
