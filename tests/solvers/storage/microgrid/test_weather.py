"""PV and wind output by hand."""

import numpy as np
import pytest

from solvers.storage.microgrid.weather import irradiance_for, pv_output, wind_output, wind_speed_for


def test_the_weather_models():
    assert pv_output(np.array([0, 800]), 45, -0.004) == pytest.approx([0, 0.8 * 0.92])
    assert wind_output(np.array([2, 6, 12, 25, 26]), 3, 12, 25) == pytest.approx([0, 0.2, 1, 1, 0])


def test_the_weather_for_an_output_gives_that_output():
    draw = np.random.default_rng(0).uniform
    output = draw(-0.2, 1.2, 200).clip(0, 1)
    module_c = draw(-10, 70, 200)
    assert pv_output(irradiance_for(output, module_c, -0.004), module_c, -0.004) == pytest.approx(output)
    for turbine in ((3, 12, 25), (2.3, 11.7, 11.7)):
        assert wind_output(wind_speed_for(output, draw(0, 30, 200), *turbine), *turbine) == pytest.approx(output)
