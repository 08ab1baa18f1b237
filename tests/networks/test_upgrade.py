import copy
from itertools import permutations

import numpy as np
import pandapower
import pandas as pd
import pytest

from networks.convert import grid_from_pandapower
from networks.errors import NetworkError
from networks.io.saved import net_from_json, net_to_json
from networks.model import empty_network
from networks.upgrade import reinforce_all
from tests.networks.flow import runpp, solve

SMALL, LARGE = "25 MVA 110/20 kV", "63 MVA 110/20 kV"
THIN, THICK = "NA2XS2Y 1x95 RM/25 12/20 kV", "NA2XS2Y 1x240 RM/25 12/20 kV"


def reinforce(net, **upgrade):
    reinforce_all(net, [upgrade])


def substation(first_type=SMALL):
    """Two transformers, tapped 3 % up, each with its own load. The first also feeds a cable."""
    net = empty_network()
    pandapower.create_buses(net, 4, [110, 20, 20, 20])
    pandapower.create_ext_grid(net, 0)
    pandapower.create_transformer(net, 0, 1, first_type, tap_pos=-2)
    pandapower.create_transformer(net, 0, 2, SMALL, tap_pos=-2)
    pandapower.create_line(net, 1, 3, 2, THIN)
    pandapower.create_loads(net, [1, 2, 3], [15, 15, 2], q_mvar=[6, 6, 1])
    return net


NET = substation()


def with_tap_table():
    """Both transformers share one table, which has the same ratios as their tap changers but a higher impedance."""
    net, steps = copy.deepcopy(NET), np.arange(-2, 3)
    columns = {"voltage_ratio": 1 + 0.015 * steps, "angle_deg": 0.0, "vk_percent": 20.0 + steps, "vkr_percent": 0.5}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "step": steps, **columns})
    net.trafo["tap_dependency_table"] = True
    net.trafo["id_characteristic_table"] = pd.array([0, 0], dtype="Int64")
    return net


@pytest.mark.parametrize("saved", [False, True])
@pytest.mark.parametrize("new_type", [SMALL, LARGE])
def test_a_new_type_replaces_the_impedance_of_a_tap_table(new_type, saved):
    net = net_from_json(net_to_json(with_tap_table())) if saved else with_tap_table()
    expected_pu = runpp(substation(new_type)).res_bus["vm_pu"].to_numpy().copy()
    expected_pu[2] = runpp(with_tap_table()).res_bus.loc[2, "vm_pu"]  # the other transformer keeps its table
    reinforce(net, trafos=[0], std_type=new_type)
    np.testing.assert_allclose(abs(solve(grid_from_pandapower(net))[0]), expected_pu, atol=1e-9)
    np.testing.assert_allclose(runpp(net).res_bus["vm_pu"], expected_pu, atol=1e-9)


def test_twice_the_rating_is_like_a_second_transformer_with_a_tap_table_too():
    rated, doubled = with_tap_table(), with_tap_table()
    reinforce(rated, trafos=[0], sn_mva=50)
    doubled.trafo.loc[0, "parallel"] = 2
    np.testing.assert_allclose(runpp(rated).res_bus, runpp(doubled).res_bus, atol=1e-8)


@pytest.mark.parametrize(
    "upgrade",
    [
        {"lines": [0], "std_type": THIN},
        {"lines": [0], "max_i_ka": 0.252},
        {"trafos": [0], "std_type": SMALL},
        {"trafos": [0, 1], "sn_mva": 25},
        {"lines": [0], "sn_mva": 40},
    ],
)
def test_an_upgrade_that_changes_nothing_is_refused_even_beside_one_that_does(upgrade):
    net = copy.deepcopy(NET)
    with pytest.raises(NetworkError, match=r"neither an impedance nor a rating of (line|trafo) 0"):
        reinforce_all(net, [{"lines": [0], "trafos": [0], "max_i_ka": 1, "sn_mva": 99}, upgrade])
    pd.testing.assert_frame_equal(net.line, NET.line)


@pytest.mark.parametrize(
    ("table", "weaker", "stronger"),
    [
        ("line", {"max_i_ka": 0.3}, {"std_type": THICK}),
        ("line", {"std_type": THICK}, {"max_i_ka": 0.6}),
        ("line", {"max_i_ka": 0.421}, {"std_type": THICK}),  # the same rating at a lower impedance
        ("trafo", {"sn_mva": 40}, {"std_type": LARGE}),
        ("trafo", {"std_type": LARGE}, {"sn_mva": 80}),
    ],
)
def test_the_higher_rating_holds_with_its_own_impedance_in_any_order(table, weaker, stronger):
    branch = {f"{table}s": [0]}
    expected = copy.deepcopy(NET)
    reinforce(expected, **branch, **stronger, add_parallel=1)
    for changes in permutations([weaker, stronger, {"add_parallel": 1}]):
        net = copy.deepcopy(NET)
        reinforce_all(net, [branch | change for change in changes])
        pd.testing.assert_frame_equal(net[table], expected[table])
