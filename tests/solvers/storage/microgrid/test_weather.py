"""PV and wind output by hand."""

import numpy as np
import pytest

from solvers.storage.microgrid.weather import pv_output, wind_output


def test_the_weather_models():
    assert pv_output(np.array([0, 800]), 45, -0.004) == pytest.approx([0, 0.8 * 0.92])
    assert wind_output(np.array([2, 6, 12, 25, 26]), 3, 12, 25) == pytest.approx([0, 0.2, 1, 1, 0])
