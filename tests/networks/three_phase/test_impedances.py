"""The impedances that we take from pandapower's sequence networks, against formulas and the balanced model.

A replay in `runpp_3ph` has the same admittances as our model, and so cannot check them.
"""

import numpy as np
import pandapower as pp
import pytest

from networks.convert import grid_from_pandapower
from networks.errors import NetworkError
from networks.linear import Impedance
from networks.three_phase.from_pandapower import circuit_from_pandapower
from networks.three_phase.gauges import POSITIVE_SEQUENCE
from networks.three_phase.network import OperatingPoints
from networks.three_phase.pandapower_network import PandapowerNetwork
from networks.three_phase.sources import with_sources
from tests.networks.three_phase.compare import assert_matches
from tests.networks.three_phase.test_pandapower_network import street

BUSBAR, END = 1, 3
TRAFO_ZERO_OHM = complex(1.4, np.sqrt(6**2 - 1.4**2)) / 100 * 0.4**2 / 0.4


def zero_and_positive_ohm(net, bus):
    """The impedances that a bus sees."""
    circuit = circuit_from_pandapower(net)
    count, nodes = len(circuit.base_kv), list(circuit.buses[str(bus)].nodes.values())
    impedance_pu = np.linalg.inv(with_sources(circuit).admittance[:count, :count].toarray())
    ohm = impedance_pu[np.ix_(nodes, nodes)] * circuit.base_kv[nodes[0]] ** 2
    return ohm.sum() / 3, 3 * POSITIVE_SEQUENCE @ ohm @ POSITIVE_SEQUENCE.conj()


def behind_a_switch():
    net = street()
    bus = pp.create_bus(net, 0.4)
    pp.create_switch(net, END, bus, "b", z_ohm=0.1)
    pp.create_asymmetric_load(net, bus, p_b_mw=0.005)
    return net, bus


def test_the_positive_sequence_is_the_balanced_model():
    net, bus = behind_a_switch()
    net.sn_mva = 10
    net.trafo = net.trafo.assign(tap_pos=2, parallel=2)
    grid = grid_from_pandapower(net)
    impedance, node = Impedance(grid), grid.node_of_bus[bus]
    balanced_ohm = impedance.times(np.eye(impedance.size)[node])[node] * 0.4**2
    assert zero_and_positive_ohm(net, bus)[1] == pytest.approx(balanced_ohm, rel=1e-6)
    assert any("whole z_ohm counts" in note for note in circuit_from_pandapower(net).notes)


def test_the_zero_sequence_is_that_of_the_transformer_and_the_lines():
    net = street()
    net.shunt = net.shunt.iloc[:0]
    net.trafo["mag0_percent"] = 1e8
    assert zero_and_positive_ohm(net, END)[0] == pytest.approx(TRAFO_ZERO_OHM + 0.2 * (2 + 0.3j), rel=1e-4)


def test_a_zigzag_winding_does_not_depend_on_the_base_power():
    net = street("Yzn")
    net.sn_mva = 100
    assert abs(zero_and_positive_ohm(net, BUSBAR)[0]) == pytest.approx(abs(TRAFO_ZERO_OHM), rel=0.1)
    net.trafo["mag0_percent"] = 1000
    notes = " ".join(circuit_from_pandapower(net).notes)
    assert "sn_mva is 1" in notes and "mag0_percent is near 100" in notes


def test_an_earthing_impedance_is_refused():
    net = street()
    net.trafo["xn_ohm"] = 1.0
    with pytest.raises(NetworkError, match=r"trafo 0: .* earthing impedance"):
        circuit_from_pandapower(net)


@pytest.mark.slow
def test_the_replay_has_the_same_mended_network():
    net, _ = behind_a_switch()
    net.trafo["vector_group"], net.sn_mva = "Yzn", 100
    network = PandapowerNetwork.of(net)
    points = OperatingPoints.as_saved(network.circuit)
    assert_matches(network.circuit, points, network.replay(points), 1e-6)
