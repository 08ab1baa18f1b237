"""Copies of a network side by side give what `runpp` gives for each alone."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn

from planner.kinds.siting.verify.power_flows import power_flows
from tests.kinds.siting.audit.studies import cable_network
from tests.kinds.siting.studies import run_pandapower


def test_each_copy_equals_a_power_flow_of_its_own():
    net = pn.create_cigre_network_mv(with_der="pv_wind")
    pp.toolbox.reindex_buses(net, {bus: 100 - 3 * bus for bus in net.bus.index})
    fed_mva = np.random.default_rng(0).normal(0, 0.1, (3, len(net.bus), 2)) @ [1, 1j]
    flows = power_flows(net, fed_mva)
    for number, power_mva in enumerate(fed_mva):
        alone = copy.deepcopy(net)
        pp.create_sgens(alone, net.bus.index, power_mva.real, power_mva.imag)
        run_pandapower(alone)
        loading_percent = np.r_[alone.res_line["loading_percent"], alone.res_trafo["loading_percent"]]
        np.testing.assert_allclose(flows.import_mw[number], alone.res_ext_grid["p_mw"].sum(), atol=1e-6)
        np.testing.assert_allclose(flows.vm_pu[number], alone.res_bus["vm_pu"][net.bus.index], atol=1e-8)
        np.testing.assert_allclose(flows.loading_percent[number], loading_percent, atol=1e-5)


def test_an_interval_without_a_power_flow_does_not_spoil_the_others():
    flows = power_flows(cable_network(), np.array([[0, -1], [0, -5000]], dtype=complex))
    assert np.isnan(flows.import_mw).tolist() == [False, True]


def test_the_accuracy_does_not_depend_on_the_networks_power_base():
    """The European LV feeder carries 50 kW on a base of 100 MVA."""
    net, fed_mva = cable_network(), np.zeros((1, 2), dtype=complex)
    on_small_base = power_flows(net, fed_mva)
    net.sn_mva = 1e6
    np.testing.assert_allclose(power_flows(net, fed_mva).import_mw, on_small_base.import_mw, rtol=0, atol=1e-7)
