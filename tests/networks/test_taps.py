"""Every tap position counts. The reference is `runpp` on a network whose tables pandapower does read in full."""

import copy
from pathlib import Path

import numpy as np
import pandapower
import pandas as pd
import pytest

import planner
from networks.convert import grid_from_pandapower
from networks.errors import NetworkError
from networks.io.saved import net_from_json, net_to_json
from networks.io.sources import load_network
from tests.networks.flow import runpp, solve
from tests.validation.cases import load_case

CASE = Path(__file__).with_name("tap_without_type")
TWO_WINDINGS = net_from_json((CASE / "net.json").read_text())  # at position -4, without a type
THREE_WINDINGS = load_case("trafo3w").net()
SECOND_TAP = {"tap2_side": "lv", "tap2_neutral": 0, "tap2_pos": 2, "tap2_step_percent": 1.0}
ON_MV_SIDE = {"tap_side": "mv", "tap_neutral": 0, "tap_pos": 3, "tap_step_percent": 1.2, "tap_changer_type": "Ratio"}


def changed(table, **columns):
    net = copy.deepcopy(TWO_WINDINGS if table == "trafo" else THREE_WINDINGS)
    net[table] = net[table].assign(**columns)
    return net


def voltages_pu(net):
    buses = runpp(copy.deepcopy(net)).res_bus
    return (buses["vm_pu"] * np.exp(1j * np.radians(buses["va_degree"]))).to_numpy()


def assert_mended(given, expected_pu):
    assert abs(voltages_pu(given) - expected_pu).max() > 1e-3, "pandapower no longer needs this mended"
    net = load_network(given)
    grid = grid_from_pandapower(net)
    nodes = [grid.node_of_bus[bus] for bus in net.bus.index]
    np.testing.assert_allclose(solve(grid)[0][nodes], expected_pu, atol=1e-8)
    np.testing.assert_allclose(voltages_pu(net_from_json(net_to_json(net))), expected_pu, atol=1e-8)
    assert sum("pandapower would" in note for note in grid.notes) == 1


@pytest.mark.parametrize(
    ("table", "columns", "lacking", "value"),
    [
        ("trafo", {}, "tap_changer_type", "Ratio"),
        ("trafo", {"tap_step_percent": 0.0, "tap_step_degree": 2.0}, "tap_changer_type", "Ideal"),
        ("trafo", {"tap_changer_type": "Ratio", **SECOND_TAP}, "tap2_changer_type", "Ratio"),
        ("trafo3w", ON_MV_SIDE | {"tap_at_star_point": False}, "tap_changer_type", "Ratio"),
        ("trafo3w", ON_MV_SIDE | {"tap_at_star_point": True}, "tap_step_degree", 0.0),
    ],
)
def test_a_tap_is_applied_though_a_cell_is_empty(table, columns, lacking, value):
    expected_pu = voltages_pu(changed(table, **columns | {lacking: value}))
    assert_mended(changed(table, **columns | {lacking: np.nan}), expected_pu)


def test_a_tap_is_applied_though_the_column_of_types_is_missing():
    net = changed("trafo")
    del net.trafo["tap_changer_type"]
    assert_mended(net, voltages_pu(changed("trafo", tap_changer_type="Ratio")))


def test_a_neutral_tap_needs_no_note():
    notes = grid_from_pandapower(load_network(changed("trafo", tap_pos=0))).notes
    assert not any("pandapower would" in note for note in notes)


def with_tap_table(net):
    """The same ratios and impedance as the transformers' own rows give."""
    net, steps = copy.deepcopy(net), np.arange(-4, 5)
    columns = {"voltage_ratio": 1 + 0.015 * steps, "angle_deg": 0.0, "vk_percent": 12.0, "vkr_percent": 0.41}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 0, "step": steps, **columns})
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=0, tap_changer_type="Tabular")
    return net


def test_transformers_that_share_a_tap_table_keep_their_own_positions():
    net = changed("trafo", tap_changer_type="Ratio")
    net.trafo.loc[1] = net.trafo.loc[0]
    net.trafo.loc[1, ["lv_bus", "tap_pos"]] = pandapower.create_bus(net, 20), 2
    assert_mended(with_tap_table(net), voltages_pu(net))


@pytest.mark.parametrize(
    ("net", "message"),
    [
        (changed("trafo", tap_side=None), "tap_side is not one of hv, lv"),
        (changed("trafo", tap_neutral=np.nan), "tap_neutral is missing"),
        (changed("trafo", tap_changer_type="Tabular"), "tap_changer_type is not one of Ratio"),
        (with_tap_table(changed("trafo", tap_pos=7)), "no row in trafo_characteristic_table"),
    ],
)
def test_a_position_of_unclear_effect_is_refused(net, message):
    with pytest.raises(NetworkError, match=f"trafo 0: .*{message}"):
        load_network(net)


@pytest.mark.slow
def test_a_study_and_its_replay_apply_the_tap():
    result = planner.evaluate(planner.load(CASE / "study.toml"), "none")
    assert result.summary["audit"]["passed"] and result.summary["audit"]["replayed"]
    assert runpp(result.network()).res_bus.loc[3, "vm_pu"] == pytest.approx(1.04872, abs=5e-6)


@pytest.mark.slow
def test_simbenchs_urban_grid_has_its_taps():
    grid = grid_from_pandapower(load_case("simbench_urban").net())
    assert abs(solve(grid)[0]).min() == pytest.approx(0.98285, abs=5e-6)
