"""The made-up year of the firming example. `python -m tests.kinds.firming.synthetic` writes its file again."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import ndtr

from planner.examples import example_path
from solvers.storage.microgrid.weather import wind_output

FILE = example_path("firming").with_name("firming_synthetic_year.csv")


def synthetic_year(seed=0):
    """Hourly MW of 10 MW of wind (Weibull speeds that persist for hours) and 10 MW of PV at 45° north under clouds."""
    generator, hour = np.random.default_rng(seed), np.arange(8760) + 0.5

    def weather(persistence):
        return ndtr(lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], generator.standard_normal(len(hour))))

    winter = np.cos(2 * np.pi * (hour / 24 + 10) / 365)
    speed = (8 + winter) * np.sqrt(-np.log(weather(0.96)))
    latitude, declination = np.radians(45), np.radians(-23.44) * winter
    sun = np.sin(latitude) * np.sin(declination) - np.cos(latitude) * np.cos(declination) * np.cos(np.pi * hour / 12)
    output_mw = 10 * wind_output(speed, 3, 12, 25) + 10 * np.maximum(sun, 0) * (1 - 0.8 * weather(0.9) ** 2)
    times = pd.date_range("2023-01-01", periods=len(hour), freq="h", name="time")
    return pd.Series(output_mw.round(2), times, name="synthetic output (MW)")


if __name__ == "__main__":
    synthetic_year().to_csv(FILE, date_format="%Y-%m-%d %H:%M", lineterminator="\n")
