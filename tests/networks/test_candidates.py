import numpy as np
import pytest

from networks.candidates import HEADROOM, LOADING, SENSITIVITY, VOLTAGE, candidate_buses
from networks.convert import grid_from_pandapower
from networks.io.sources import load_network
from tests.networks.flow import solve


def with_reason(kept, reason):
    return {bus for bus, reasons in kept.items() if reason in reasons}


def test_candidates_follow_the_dense_eigenvector_and_the_loaded_branch():
    net = load_network("case33bw")
    net.line.loc[21, "max_i_ka"] = 0.05  # feeds buses 22 to 24
    grid = grid_from_pandapower(net)
    kept = candidate_buses(grid, solve(grid)[0][None], barred=[23], max_buses=99)
    assert with_reason(kept, LOADING) == {22, 24}
    assert 1 in with_reason(kept, HEADROOM)

    trunk = [bus for bus in range(1, 33) if bus not in range(18, 22)]  # buses 18 to 21 leave the busbar apart
    values, vectors = np.linalg.eig(grid.admittance.toarray()[1:, 1:])
    mode = np.r_[0, abs(vectors[:, abs(values).argmin()]) ** 2]
    assert with_reason(kept, SENSITIVITY) & set(trunk) == set(np.flatnonzero(mode >= 0.35 * mode.max()))


def test_few_candidates_still_cover_each_feeder_and_reason():
    grid = grid_from_pandapower(load_network("cigre_mv"))
    kept = candidate_buses(grid, np.array([solve(grid)[0], np.full(grid.admittance.shape[0], np.nan)]), max_buses=4)
    assert len(kept) == 4
    assert min(kept) < 12 <= max(kept)
    assert set().union(*kept.values()) == {LOADING, HEADROOM, SENSITIVITY, VOLTAGE}


@pytest.mark.parametrize("min_vm_pu", [0.9, 0.83])
def test_the_bus_of_lowest_voltage_is_a_candidate_though_the_dominant_mode_lies_elsewhere(min_vm_pu):
    net = load_network("case33bw")
    net.bus["min_vm_pu"] = min_vm_pu
    net.load.loc[net.load["bus"] == 24, "p_mw"] = 6.0
    grid = grid_from_pandapower(net)
    voltage = solve(grid)[0]
    assert abs(voltage).argmin() == 24
    assert candidate_buses(grid, voltage[None], max_buses=1) == {24: (VOLTAGE,)}
