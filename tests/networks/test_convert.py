import copy
from dataclasses import replace

import numpy as np
import pandapower
import pytest

from networks.convert import grid_from_pandapower
from networks.errors import NetworkError
from networks.replay import net_with_injections
from tests.networks.flow import import_of, runpp, solve
from tests.validation.cases import load_case

NET = load_case("own_limits").net()


def changed(table, column, value):
    net = copy.deepcopy(NET)
    net[table].loc[net[table].index[-1], column] = value
    return net


def test_the_tighter_limit_binds():
    grid = grid_from_pandapower(NET, min_vm_pu=0.95, max_vm_pu=1.03)
    assert grid.min_vm_pu.tolist() == [0, 0.95, 0.95, 0.99, 0.95]
    assert grid.max_vm_pu.tolist() == [np.inf, 1.03, 1.03, 1.03, 1.03]
    assert grid.ends.max_loading.tolist() == [0.45, 1, 1, 0.45, 1, 1, 0.6, 0.6]
    assert "own min_vm_pu is tighter than the study's 0.95, and holds, at bus 3 (C)" in " ".join(grid.notes)
    grid = grid_from_pandapower(NET, max_loading_percent=120, own_limits=False)
    assert (set(grid.min_vm_pu), set(grid.ends.max_loading)) == ({0, 0.9}, {1.2})


@pytest.mark.parametrize(
    ("table", "column", "value", "note"),
    [
        ("load", "const_z_p_percent", 50, "constant power: load 2 (Load D)"),
        ("line", "max_i_ka", np.nan, "placeholder: line 2"),
        ("line", "max_i_ka", 99999, "placeholder: line 2"),
        ("line", "in_service", False, "not supplied, and so left out: load 2"),
        ("ext_grid", "max_p_mw", 3, "Power limits of external grids"),
    ],
)
def test_what_is_not_modelled_is_named(table, column, value, note):
    net = changed(table, column, value)
    grid = grid_from_pandapower(net)
    assert note in " ".join(grid.notes)
    replayed = net_with_injections(net, grid.injections.table, grid.injections.index, grid.injections.power_mva)
    assert import_of(runpp(replayed)) == pytest.approx(solve(grid)[1], abs=1e-7)


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("load", "p_mw", np.nan, "load 2 .*p_mw is not a number"),
        ("load", "bus", 77, "load 2 .*no bus of the network"),
        ("line", "length_km", 0, "line 2: length_km is not above 0"),
        ("trafo", "tap_dependent_impedance", True, "trafo 0: impedance curves"),
        ("ext_grid", "in_service", False, "no external grid"),
        ("bus", "min_vm_pu", 1.2, "band of bus 4 .* is empty"),
    ],
)
def test_faults_are_refused(table, column, value, message):
    with pytest.raises(NetworkError, match=message):
        grid_from_pandapower(changed(table, column, value))


def test_dc_lines_are_refused():
    net = copy.deepcopy(NET)
    pandapower.create_dcline(net, 3, 4, 1, 1, 0, 1, 1)
    with pytest.raises(NetworkError, match="dcline 0: DC lines"):
        grid_from_pandapower(net)


def test_a_released_gen_holds_no_voltage():
    net = load_case("generators").net()
    grid = grid_from_pandapower(net)
    rows = grid.injections
    power = np.where(np.array(rows.table) == "gen", 1 - 0.5j, rows.power_mva)
    voltage, _ = solve(replace(grid, injections=replace(rows, held_vm_pu=rows.held_vm_pu * np.nan)), power)
    replayed = runpp(net_with_injections(net, rows.table, rows.index, power, released={0}))
    np.testing.assert_allclose(replayed.res_bus["vm_pu"], abs(voltage), atol=1e-8)
