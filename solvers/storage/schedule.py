"""The analytic storage schedule: one cycle a day, driven by price (equations 5 to 10 of the siting method)."""

from dataclasses import dataclass

import numpy as np

_ROUNDING = 1e-12  # revenues within this share of the day's prices count as equal
_CELLS_AT_ONCE = 2**14  # windows times intervals


@dataclass(frozen=True)
class Battery:
    """A battery of 1 MW."""

    usable_h: float  # usable energy over rated power
    charge_efficiency: float
    discharge_efficiency: float
    cycles_per_day: float = 1.0  # the most that a day may draw from store, in usable energies


def analytic_schedule(
    price: np.ndarray, battery: Battery, window: np.ndarray | None = None, sale_price: np.ndarray | None = None
) -> np.ndarray:
    """A day's power as a share of the rating, discharge positive. `price`, `window` and the result are `[interval]`.

    The battery discharges in the dearest intervals of a window and charges in the cheapest outside it, as deep as both
    allow. Without a `window` (a mask), the most profitable contiguous one is taken, or none if none earns. Of windows
    that earn the same, the earliest and then the shortest wins. With a `sale_price`, `[interval]`, the battery earns
    that for what it discharges, and pays `price` only for charging.
    """
    if sale_price is None:
        sale_price = price
    if window is not None:
        return _cycles(price, sale_price, battery, window[None, :])[0]
    steps = len(price)
    best, best_revenue = np.zeros(steps), 0.0
    if steps == 1:
        return best
    rounding = _ROUNDING * np.abs(price).sum()
    lengths = np.arange(1, steps)[:, None]
    starts_at_once = max(1, _CELLS_AT_ONCE // steps**2)
    for first_start in range(0, steps, starts_at_once):
        starts = np.arange(first_start, min(first_start + starts_at_once, steps))
        steps_since_start = (np.arange(steps) - starts[:, None, None]) % steps
        windows = steps_since_start < lengths  # [start, length, interval]
        powers = _cycles(price, sale_price, battery, windows.reshape(-1, steps)).reshape(windows.shape)
        revenues = powers @ price + np.maximum(powers, 0) @ (sale_price - price)
        for start, revenue in enumerate(revenues.max(axis=1).tolist()):
            if revenue > best_revenue + rounding:
                best_revenue = revenue
                best = powers[start, np.argmax(revenues[start] >= revenue - rounding)].copy()
    return best


def _cycles(price: np.ndarray, sale_price: np.ndarray, battery: Battery, windows: np.ndarray) -> np.ndarray:
    """The schedule for each discharge window. `windows` and the result are `[window, interval]`.

    The depth of the cycle is the least of what the window can draw, what the rest can store, and the usable capacity.
    A battery that may run less than one cycle a day goes only that deep.
    """
    step_h = 24 / len(price)
    drawn_per_step_h = step_h / battery.discharge_efficiency
    stored_per_step_h = step_h * battery.charge_efficiency
    most_drawn_h = windows.sum(axis=1) * drawn_per_step_h
    most_stored_h = (~windows).sum(axis=1) * stored_per_step_h
    depth_h = np.minimum(np.minimum(most_drawn_h, most_stored_h), battery.usable_h * min(battery.cycles_per_day, 1))
    discharge = _fill(np.argsort(-sale_price, kind="stable"), windows, depth_h / drawn_per_step_h)
    charge = _fill(np.argsort(price, kind="stable"), ~windows, depth_h / stored_per_step_h)
    return discharge - charge


def _fill(order: np.ndarray, allowed: np.ndarray, full_steps: np.ndarray) -> np.ndarray:
    """Rated power in the allowed intervals, `[window, interval]`, taken in order until `full_steps` are used."""
    allowed_in_order = allowed[:, order]
    steps_used_before = allowed_in_order.cumsum(axis=1) - 1
    power = np.empty(allowed.shape)
    power[:, order] = allowed_in_order * np.clip(full_steps[:, None] - steps_used_before, 0, 1)
    return power


def stored_energy_h(power: np.ndarray, battery: Battery) -> np.ndarray:
    """Usable energy in store at the end of each interval (last axis) of a cyclic day that touches empty."""
    change = np.where(power > 0, -power / battery.discharge_efficiency, -power * battery.charge_efficiency)
    level = np.cumsum(change, axis=-1) * 24 / power.shape[-1]
    return level - level.min(axis=-1, keepdims=True)


def drawn_energy_h(power: np.ndarray, battery: Battery) -> np.ndarray:
    """Energy drawn from store over each day (last axis)."""
    return np.maximum(power, 0).sum(axis=-1) * 24 / power.shape[-1] / battery.discharge_efficiency
