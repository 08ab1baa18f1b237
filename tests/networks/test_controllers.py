"""Controllers are read as data, alike from objects, JSON and workbooks."""

import json

import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from pandapower.control.controller.DERController import DERController, PQAreaSTATCOM, QModelCosphiPCurve, QModelQVCurve

from networks.controllers import PlantCurve, file_controls
from networks.errors import NetworkError
from networks.io.saved import net_from_json, net_to_json
from networks.io.sources import load_network
from networks.relay_settings import relay_settings, set_relay
from tests.kinds.siting.controls.studies import substation
from tests.networks.io.excel import to_excel


def controlled():
    net = substation()
    pp.create_sgens(net, [2, 2, 2], p_mw=1, sn_mva=1.2)
    control.DiscreteTapControl(net, net.trafo.index, 0.99, 1.02)
    control.DiscreteShuntController(net, 0, 1.0, bus_index=1, tol=0.02)
    curve = QModelQVCurve({"vm_points_pu": [0.95, 1.05], "q_points_pu": [0.3, -0.3]})
    DERController(net, [0], q_model=curve)
    DERController(net, [1], q_model=QModelCosphiPCurve({"p_points_pu": [0.5, 1], "cosphi_points": [1, -0.9]}))
    DERController(net, [2], q_model=curve, pqv_area=PQAreaSTATCOM(-0.2, 0.2))
    control.ContinuousTapControl(net, 0, 1.0, in_service=False)
    return net


def as_json(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


def as_workbook(net, folder):
    to_excel(net, folder / "net.xlsx")
    return folder / "net.xlsx"


@pytest.mark.parametrize("saved", [lambda net, _: net, as_json, pytest.param(as_workbook, marks=pytest.mark.slow)])
def test_the_controllers_in_service_become_relays(saved, tmp_path):
    net = load_network(saved(controlled(), tmp_path))
    found = file_controls(net)
    assert net.controller.empty and not relay_settings(net)
    assert found.relays == [("trafo", 0, 0.99, 1.02, 1), ("shunt", 0, 0.98, 1.02, 1)]
    assert "controller 4 (DERController)" in found.unmodelled


def test_curves_are_read_from_objects_and_named_as_lost_in_a_file(tmp_path):
    found = file_controls(load_network(controlled()))
    assert found.curves == [
        PlantCurve(0, "q_by_voltage", {"vm_pu": [0.95, 1.05], "q_share": [0.3, -0.3]}),
        PlantCurve(1, "cos_phi_by_power", {"p_share": [0.5, 1], "cos_phi": [1, -0.9]}),
    ]
    assert found.unmodelled == ["controller 4 (DERController)"]
    saved = file_controls(load_network(as_json(controlled(), tmp_path)))
    assert not saved.curves and len(saved.unmodelled) == 3 and "does not save" in saved.notes[0]


def with_saved_controllers(*attributes, kind="DiscreteTapControl"):
    net = substation()
    saved = [json.dumps({"_module": "x", "_class": kind, "_object": json.dumps(each)}) for each in attributes]
    net.controller = pd.DataFrame({"object": saved, "in_service": True})
    return load_network(net)


def test_a_continuous_controller_of_pandapower_2_gets_a_band_of_over_one_step():
    net = with_saved_controllers({"tid": 0, "trafotype": "2W", "u_set": 1.02}, kind="ContinuousTapControl")
    found = file_controls(net)
    assert found.relays == [("trafo", 0, pytest.approx(1.01), pytest.approx(1.03), 1)]
    assert "whole steps" in found.notes[0]


BAND = {"vm_lower_pu": 0.99, "vm_upper_pu": 1.02}


@pytest.mark.parametrize(
    ("controllers", "message"),
    [
        ([{"element_index": 7, **BAND}], "controller 0 .* names an element that is not there"),
        ([{"element_index": 0, **BAND, "vm_lower_pu": "low"}], "controller 0"),
        ([{"element_index": 0, **BAND}, {"element_index": 0, **BAND, "vm_lower_pu": 1}], "two controllers"),
    ],
)
def test_a_damaged_controller_is_named(controllers, message):
    with pytest.raises(NetworkError, match=message):
        file_controls(with_saved_controllers(*controllers))


def test_the_relays_of_a_saved_result_act_in_another_study_only_if_it_says_so():
    net = substation()
    set_relay(net, "trafo", 0, 0.99, 1.02)
    saved = net_from_json(net_to_json(net))
    assert relay_settings(saved) == relay_settings(net)
    again = load_network(saved)
    assert not relay_settings(again) and file_controls(again).relays == relay_settings(net)


def test_where_pandapower_would_run_a_controller_otherwise_a_note_says_so():
    net = substation()
    shunt, sgen = pp.create_shunt(net, 1, q_mvar=-0.1, step=1, max_step=2), pp.create_sgen(net, 1, 1, sn_mva=1)
    control.DiscreteShuntController(net, shunt, 1.0, tol=0.02, reset_at_init=True)
    DERController(net, [sgen], q_model=QModelQVCurve({"vm_points_pu": [1, 1.05], "q_points_pu": [0, -0.3]}))
    (note,) = file_controls(load_network(net)).notes
    assert "reset_at_init" in note
    net.sgen["scaling"] = 0.5
    assert "`scaling`" in file_controls(load_network(net)).notes[1]
