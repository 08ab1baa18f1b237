"""Unbalanced pandapower networks against `runpp_3ph`."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from networks.errors import NetworkError
from networks.io.sources import load_network
from networks.model import empty_network
from networks.relay_settings import set_relay
from networks.three_phase.network import OperatingPoints
from networks.three_phase.pandapower_network import PandapowerNetwork
from tests.networks.three_phase.compare import assert_matches


def street(vector_group="Dyn"):
    net = empty_network()
    supply, busbar, middle, end = pp.create_buses(net, 4, vn_kv=[20, 0.4, 0.4, 0.4])
    pp.create_ext_grid(net, supply, s_sc_max_mva=50, rx_max=0.2, x0x_max=1, r0x0_max=0.2)
    pp.create_transformer(net, supply, busbar, "0.4 MVA 20/0.4 kV")
    zero = {"vk0_percent": 6, "vkr0_percent": 1.4, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    net.trafo = net.trafo.assign(vector_group=vector_group, shift_degree=0 if vector_group == "YNyn" else 150, **zero)
    pp.create_lines(net, [busbar, middle], [middle, end], 0.1, "NAYY 4x50 SE")
    net.line = net.line.assign(r0_ohm_per_km=2.0, x0_ohm_per_km=0.3, c0_nf_per_km=100.0)
    pp.create_asymmetric_load(net, end, p_a_mw=0.012, q_a_mvar=0.003, p_c_mw=0.002)
    pp.create_asymmetric_load(net, middle, p_b_mw=0.01, type="delta")
    pp.create_asymmetric_sgen(net, middle, p_c_mw=0.004, scaling=0.5)
    pp.create_load(net, supply, p_mw=0.02)
    pp.create_shunt(net, middle, q_mvar=-0.005)
    return net


def assert_equals_plain_runpp_3ph(net):
    network = PandapowerNetwork.of(net)
    points = OperatingPoints.as_saved(network.circuit)
    replayed = network.replay(points)
    assert_matches(network.circuit, points, replayed, 1e-6)
    pp.runpp_3ph(net, numba=False)
    nodes = [list(bus.nodes.values()) for bus in network.circuit.buses.values()]
    np.testing.assert_allclose(
        abs(replayed.voltage_pu[0, nodes]), net.res_bus_3ph.filter(like="vm_"), atol=1e-5, rtol=0
    )


@pytest.mark.slow
def test_the_european_feeder_matches():
    assert_equals_plain_runpp_3ph(pandapower.networks.ieee_european_lv_asymmetric("on_peak_566"))


@pytest.mark.parametrize("group", ["Dyn", *(pytest.param(name, marks=pytest.mark.slow) for name in ("YNyn", "Yzn"))])
def test_each_vector_group_matches(group):
    assert_equals_plain_runpp_3ph(street(group))


@pytest.mark.slow
def test_taps_devices_and_upgrades_match():
    net = street()
    pp.create_storage(net, 3, p_mw=0.003, max_e_mwh=1)
    set_relay(net, "trafo", 0, 0.98, 1.01)
    network = PandapowerNetwork.of(net).reinforced([{"lines": [0], "std_type": "NAYY 4x150 SE", "add_parallel": 1}])
    assert network.net.line.loc[0, "r0_ohm_per_km"] == pytest.approx(2.0 * 0.208 / 0.642)
    powers_mva = OperatingPoints.as_saved(network.circuit).injection_mva * [[1], [0.5]]
    site_mva = np.array([[0.01, -0.004j, 0.003], [-0.01, 0.002, 0.001j]])
    points = OperatingPoints(powers_mva, ("3", "2.2", "3.1.3"), site_mva, np.array([[2], [4]]))
    replayed = network.replay(points)
    assert_matches(network.circuit, points, replayed, 1e-5)
    assert replayed.is_resting.tolist() == [[True], [False]]


def test_missing_data_is_named():
    net = street("Dyn5")
    with pytest.raises(NetworkError, match="trafo 0: its vector_group"):
        PandapowerNetwork.of(net)
    net.line.loc[1, "x0_ohm_per_km"] = np.nan
    with pytest.raises(NetworkError, match="line 1: three phases need x0_ohm_per_km"):
        PandapowerNetwork.of(net)


def test_what_a_balanced_study_would_leave_out_is_noted_too():
    net = street()
    DiscreteTapControl(net, 0, 0.99, 1.02)
    net.ext_grid["max_p_mw"] = 0.1
    net.trafo = net.trafo.assign(tap_pos=1, tap_changer_type=None)
    notes = " ".join(PandapowerNetwork.of(load_network(net)).circuit.notes)
    assert "controllers (1) are not run" in notes
    assert "Power limits of external grids" in notes
    assert "tap_pos is applied although" in notes
    assert "phases are summed" not in notes


def test_a_flow_that_ends_in_nan_is_not_taken_as_converged(monkeypatch):
    def diverge(net, **_):
        net["res_bus_3ph"] = pd.DataFrame({"vm_a_pu": np.nan}, index=net.bus.index)

    monkeypatch.setattr(pp, "runpp_3ph", diverge)
    network = PandapowerNetwork.of(street())
    assert np.isnan(network.replay(OperatingPoints.as_saved(network.circuit)).import_mw).all()
