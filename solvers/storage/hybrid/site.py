"""A hybrid AC/DC microgrid. PV, the battery and the DC load are on the DC bus; the AC load and the grid are not."""

from typing import NamedTuple

import numpy as np

OFF_PEAK, MID_PEAK, ON_PEAK = range(3)


class Equipment(NamedTuple):
    """Efficiencies, and the limit at the point of common coupling."""

    inverter_efficiency: float
    rectifier_efficiency: float
    charge_efficiency: float
    discharge_efficiency: float
    max_import_kw: float  # may be infinite


class Curves(NamedTuple):
    """Each is `[..., step]`. Prices are per kWh."""

    ac_load_kw: np.ndarray
    dc_load_kw: np.ndarray
    pv_kw: np.ndarray
    price: np.ndarray
    export_price: np.ndarray
    level: np.ndarray  # OFF_PEAK, MID_PEAK or ON_PEAK


def tariff_levels(price: np.ndarray) -> np.ndarray:
    """The level of each interval, `[..., step]`. A day's lowest price is off-peak, and its highest on-peak.

    A flat day is off-peak throughout.
    """
    is_lowest = price == price.min(axis=-1, keepdims=True)
    is_highest = price == price.max(axis=-1, keepdims=True)
    return np.select([is_lowest, is_highest], [OFF_PEAK, ON_PEAK], MID_PEAK)
