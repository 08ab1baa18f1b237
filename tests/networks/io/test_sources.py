import json
import pickle
import sys

import numpy as np
import pandapower
import pandapower.networks
import pandas as pd
import pytest
from pandapower.control import DiscreteTapControl

from networks import vetting
from networks.convert import grid_from_pandapower
from networks.errors import NetworkError
from networks.io import sources
from networks.io.built_in import BUILT_IN
from networks.io.saved import net_from_json, net_to_json
from networks.io.sources import load_network
from tests.networks.flow import import_of, runpp, solve
from tests.networks.io.excel import to_excel
from tests.validation.cases import load_case


def assert_same_grid(net, other):
    one, two = grid_from_pandapower(net), grid_from_pandapower(other)
    assert abs(one.admittance - two.admittance).max() < 1e-7
    np.testing.assert_allclose(one.injections.power_mva, two.injections.power_mva)
    assert (one.node_label, one.notes) == (two.node_label, two.notes)


def test_json_and_excel_keep_the_network_and_name_its_controllers(tmp_path):
    net = load_case("trafo_taps").net()
    net.bus["name"] = ["NA", "007", "Süd", None, "1", "x"]
    net.user_pf_options = {"trafo_model": "pi"}
    DiscreteTapControl(net, 0, 0.99, 1.01)
    pandapower.to_json(net, str(tmp_path / "net.json"))
    to_excel(net, tmp_path / "net.xlsx")
    for source in (tmp_path / "net.json", tmp_path / "net.xlsx", net):
        assert_same_grid(net_from_json(net_to_json(load_network(source))), net)
    assert "controllers (1)" in grid_from_pandapower(net).notes[0]
    assert len(net.controller) == 1


def test_format_of_pandapower_2():
    net = load_case("trafo_taps").net()
    expected = import_of(runpp(load_network(net)))
    net.version = net.format_version = "2.14.0"
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.load = net.load.filter(regex="^(?!const_)").assign(const_z_percent=0.0, const_i_percent=0.0)
    assert solve(grid_from_pandapower(net_from_json(net_to_json(net))))[1] == pytest.approx(expected, abs=1e-8)


def test_no_module_that_a_file_names_is_imported(tmp_path, monkeypatch):
    (tmp_path / "named_in_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_in_file", "_class": "Thing", "_object": "{}"}
    net = load_case("mesh").net()
    net.bus["geo"] = json.dumps(thing)
    net.controller = pd.DataFrame({"object": [json.dumps(thing)], "in_service": [True]})
    content = json.loads(net_to_json(net))
    content["_object"] |= {"name": thing, "user_pf_options": {"extra": thing}}
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pd.ExcelWriter(tmp_path / "net.xlsx") as book:
        pd.DataFrame([{"format_version": net.format_version, "version": net.version}]).to_excel(
            book, sheet_name="parameters"
        )
        for table in ("bus", "controller"):
            net[table].to_excel(book, sheet_name=table)
    for name in ("net.json", "net.xlsx"):
        assert len(load_network(tmp_path / name).bus) == 5
    assert "named_in_file" not in sys.modules


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", b"", "pickle.*to_json"),
        ("net.json", pickle.dumps({}), "pickle.*to_json"),
        ("net.json", b"[1]", "holds no pandapower network"),
        ("net.json", b'{"bus', "damaged"),
        ("net.xlsx", b"PK", "damaged"),
        ("net.mat", b"text", "not a MATLAB file"),
        ("net.csv", b"a,b", "format is not read"),
    ],
)
def test_other_files_are_refused(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(NetworkError, match=message):
        load_network(tmp_path / name)


def test_size_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(vetting, "MAX_BUSES", 4)
    with pytest.raises(NetworkError, match="5 buses are over the limit"):
        load_case("mesh").net()
    monkeypatch.setattr(sources, "MAX_FILE_MB", 0.001)
    with pytest.raises(NetworkError, match="MB is over the limit"):
        load_case("mesh").net()


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_networks_convert_and_never_vary(name):
    assert_same_grid(load_network(name), net_from_json(net_to_json(load_network(name))))


@pytest.mark.slow
def test_oberrhein_is_pandapowers():
    assert_same_grid(load_network("mv_oberrhein"), pandapower.networks.mv_oberrhein())


def test_a_retyped_limit_column_holds_and_text_in_it_is_refused():
    net = load_network("case33bw")
    net.bus = net.bus.drop(columns="min_vm_pu").assign(**{"Min_vm_pu ": 0.97})
    assert grid_from_pandapower(net_from_json(net_to_json(net))).min_vm_pu.max() == 0.97
    net.line["max_loading_percent"] = "80,5"
    with pytest.raises(NetworkError, match="line 0: max_loading_percent is '80,5'"):
        net_from_json(net_to_json(net))


def test_a_file_of_a_newer_pandapower_asks_for_an_upgrade():
    import pandapower.networks

    net = pandapower.networks.case9()
    net.format_version = net.version = "99.0.0"
    with pytest.raises(NetworkError, match=r"newer pandapower.*Upgrade storage-planner"):
        net_from_json(net_to_json(net))


@pytest.mark.parametrize(("name", "noted"), [("Müller", True), ("Miller", False)])
def test_names_in_an_unmarked_code_page_are_noted(tmp_path, name, noted):
    net = load_network("cigre_mv")
    net.bus.loc[1, "name"] = "@@"
    (tmp_path / "net.json").write_text(net_to_json(net).replace("@@", name), encoding="cp1252")
    read = load_network(tmp_path / "net.json")
    assert read.bus.loc[1, "name"] == name
    assert any("Windows-1252" in note for note in grid_from_pandapower(read).notes) == noted


@pytest.mark.parametrize(
    ("table", "column", "dtype"),
    [("load", "bus", float), ("load", "bus", object), ("load", "in_service", "boolean"), ("bus", "in_service", object)],
)
def test_a_column_whose_type_pandas_has_changed_is_read(table, column, dtype):
    net = load_case("mesh").net()
    edited = load_network(net)
    edited[table][column] = edited[table][column].astype(dtype)
    assert_same_grid(load_network(edited), net)
