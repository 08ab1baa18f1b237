"""The output of PV modules and wind turbines from the weather, as a share of their rated power."""

import numpy as np

STANDARD_IRRADIANCE_W_M2 = 1000
STANDARD_MODULE_C = 25.0


def pv_output(irradiance_w_m2: np.ndarray, module_c: np.ndarray | float, coefficient_per_c: float) -> np.ndarray:
    """PV output as a share of the rating: `G / 1000 * (1 + k * (T - 25))`, and never below zero."""
    sunlight = np.maximum(irradiance_w_m2, 0) / STANDARD_IRRADIANCE_W_M2
    derating = np.maximum(1 + coefficient_per_c * (module_c - STANDARD_MODULE_C), 0)
    return sunlight * derating


def wind_output(speed_m_s: np.ndarray, cut_in_m_s: float, rated_m_s: float, cut_out_m_s: float) -> np.ndarray:
    """A turbine's output as a share of its rating.

    Between the cut-in and the rated speed it is `(v² - v_in²) / (v_rated² - v_in²)`. Above the cut-out speed it is 0.
    """
    rising = (speed_m_s**2 - cut_in_m_s**2) / (rated_m_s**2 - cut_in_m_s**2)
    return np.where(speed_m_s > cut_out_m_s, 0.0, np.clip(rising, 0, 1))
