"""The output of PV modules and wind turbines from the weather, as a share of their rated power."""

import numpy as np

STANDARD_IRRADIANCE_W_M2 = 1000
STANDARD_MODULE_C = 25.0
_ROUNDING = 1e-12  # of the rated output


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


def irradiance_for(output: np.ndarray, module_c: np.ndarray | float, coefficient_per_c: float) -> np.ndarray:
    """The irradiance in W/m² at which `pv_output` is `output`, or 0 where the modules are too hot to give any."""
    in_standard_sun = pv_output(np.full(output.shape, STANDARD_IRRADIANCE_W_M2), module_c, coefficient_per_c)
    sunlight = np.divide(output, in_standard_sun, out=np.zeros(output.shape), where=in_standard_sun > 0)
    return STANDARD_IRRADIANCE_W_M2 * sunlight


def wind_speed_for(
    output: np.ndarray, near_m_s: np.ndarray, cut_in_m_s: float, rated_m_s: float, cut_out_m_s: float
) -> np.ndarray:
    """A speed in m/s at which `wind_output` is `output`.

    Many speeds give no output or the rated one, so `near_m_s` is kept wherever it gives the output already.
    """
    on_rising_part_m_s = np.sqrt(cut_in_m_s**2 + output * (rated_m_s**2 - cut_in_m_s**2))
    output_at_near = wind_output(near_m_s, cut_in_m_s, rated_m_s, cut_out_m_s)
    is_right_already = np.isclose(output_at_near, output, rtol=0, atol=_ROUNDING)
    return np.where(is_right_already, near_m_s, np.minimum(on_rising_part_m_s, rated_m_s))
