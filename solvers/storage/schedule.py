"""The analytic storage schedule: one cycle a day, driven by price (equations 5 to 10 of the siting method)."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Battery:
    """A battery of 1 MW."""

    usable_h: float  # usable energy over rated power
    charge_efficiency: float
    discharge_efficiency: float


def analytic_schedule(price: np.ndarray, battery: Battery, window: np.ndarray | None = None) -> np.ndarray:
    """A day's power as a share of the rating, discharge positive.

    The battery discharges in the dearest intervals of a window and charges in the cheapest outside it, as deep as both
    allow. Without a `window` (a mask), the most profitable contiguous one is taken, or none if none earns.
    """
    if window is not None:
        return _cycles(price, battery, window[None, :])[0]
    steps = len(price)
    best, best_revenue = np.zeros(steps), 0.0
    noise = 1e-12 * np.abs(price).sum()
    for start in range(steps if steps > 1 else 0):
        windows = (np.arange(steps) - start) % steps < np.arange(1, steps)[:, None]
        power = _cycles(price, battery, windows)
        revenue = power @ price
        if revenue.max() > best_revenue + noise:
            best_revenue = revenue.max()
            best = power[np.argmax(revenue >= best_revenue - noise)]
    return best


def _cycles(price: np.ndarray, battery: Battery, windows: np.ndarray) -> np.ndarray:
    """The schedule for each row of discharge windows."""
    step_h = 24 / len(price)
    drawn_per_step, stored_per_step = step_h / battery.discharge_efficiency, step_h * battery.charge_efficiency
    depth_h = np.minimum(windows.sum(axis=1) * drawn_per_step, (~windows).sum(axis=1) * stored_per_step)
    depth_h = np.minimum(depth_h, battery.usable_h)
    discharge = _fill(np.argsort(-price, kind="stable"), windows, depth_h / drawn_per_step)
    return discharge - _fill(np.argsort(price, kind="stable"), ~windows, depth_h / stored_per_step)


def _fill(order: np.ndarray, allowed: np.ndarray, full_steps: np.ndarray) -> np.ndarray:
    """Rated power in the allowed intervals, taken in order, until `full_steps` are used."""
    ordered = allowed[:, order]
    power = np.empty(allowed.shape)
    power[:, order] = ordered * np.clip(full_steps[:, None] - (ordered.cumsum(axis=1) - 1), 0, 1)
    return power


def stored_energy_h(power: np.ndarray, battery: Battery) -> np.ndarray:
    """Usable energy in store at the end of each interval (last axis) of a cyclic day that touches empty."""
    change = np.where(power > 0, -power / battery.discharge_efficiency, -power * battery.charge_efficiency)
    level = np.cumsum(change, axis=-1) * 24 / power.shape[-1]
    return level - level.min(axis=-1, keepdims=True)


def drawn_energy_h(power: np.ndarray, battery: Battery) -> np.ndarray:
    """Energy drawn from store over each day (last axis)."""
    return np.maximum(power, 0).sum(axis=-1) * 24 / power.shape[-1] / battery.discharge_efficiency
