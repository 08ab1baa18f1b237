"""The power flow against the network's own equations."""

import numpy as np
import pytest

from solvers.opf.batch.flow import power_flow
from tests.solvers.opf.random_problems import FEEDERS, feeder


@pytest.mark.parametrize("name", FEEDERS)
def test_the_voltages_balance_the_power_and_a_collapse_spoils_only_its_own_lane(name):
    section, load_mva, _ = feeder(name, 0.0)
    injection_mva = load_mva * np.random.default_rng(0).uniform(-0.5, 1.0, (11, len(load_mva)))
    collapsed = np.arange(11) == 2
    injection_mva[collapsed] = 100 * load_mva
    voltage_pu = power_flow(section, injection_mva)
    assert np.isnan(voltage_pu[collapsed]).all()
    mismatch_mva = voltage_pu * np.conj(voltage_pu @ section.admittance.T) - injection_mva
    assert np.abs(mismatch_mva[~collapsed, : section.free_count]).max() < 1e-7
