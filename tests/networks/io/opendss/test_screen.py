"""Opening a script writes nothing, loads nothing, and names the place of each fault."""

import importlib.util
import time

import pytest

from networks.errors import NetworkError
from networks.io.opendss import files, rules
from networks.io.opendss.child import in_child
from networks.io.opendss.network import network_of, open_script
from networks.io.opendss.reading import read_script

pytest.importorskip("dss")

SMALL = """New Circuit.small basekv=11
New Line.a sourcebus b
New Load.a bus1=b kv=11 kw=100
Set VoltageBases=[11]
CalcV
"""


def read(folder, more):
    (folder / "master.dss").write_text(SMALL + more, encoding="utf-8")
    return network_of(*read_script(folder / "master.dss"))


def test_nothing_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network = read(
        tmp_path,
        f"""Set DataPath="{tmp_path}/new" tracecontrol=yes recorder=yes demand=yes
        New Loadshape.s npts=2 mult=[1 2] act=dblsave
        New Generator.g bus1=b kv=11 kw=1 debugt=yes
        New Monitor.m Line.a 1 action=save
        var @verb=export
        Solve
        @verb voltages "{tmp_path}/voltages.csv"
        sav circuit dir="{tmp_path}/saved"
        Show voltages
        DOScmd echo > "{tmp_path}/echo.txt"
        Solve mode=yearly""",
    )
    assert [path.name for path in tmp_path.iterdir()] == ["master.dss"]
    assert not {"datapath", "dblsave", "debugtrace", "export", "doscmd"} & set(network.text().replace("=", " ").split())
    assert any("export, save, show, doscmd" in note for note in network.circuit.notes)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("New Generator.g bus1=b userm=x", "plug-in"),
        ("New Generator.g bus1=b d=1 x", "plug-in"),
        ("New Generator.g bus1=b\n~ shaftm=x", "plug-in"),
        ("New Storage.s bus1=b\nStorage.s.dynadl=x", "plug-in"),
        ("New PVSystem.p bus1=b\nBatchEdit PVSystem..* UserModel=x", "plug-in"),
        ("New Line.b bus1=b bus2=c linecode=missing", "master.dss, line 6: OpenDSS says: .*missing"),
        ("Redirect master.dss", "includes itself"),
        ("Redirect other.dss", "line 6: there is no file 'other.dss'"),
        ("Load.a.model=6", "load a: model 6 is not supported"),
        ("New Isource.i bus1=b", "isource.i is of a class that is not modelled"),
        ("New Loadshape.s npts=2000000000", "npts must be"),
        ("Reduce", "rebuilds the circuit"),
        ("New Line.b bus1=b bus2=c", "no base voltage for bus c"),
    ],
)
def test_faults_are_named(tmp_path, line, message):
    with pytest.raises(NetworkError, match=message):
        read(tmp_path, line)


def test_windows_paths_and_other_letter_case(tmp_path):
    (tmp_path / "Data").mkdir()
    (tmp_path / "Data" / "Day.CSV").write_text("hour,kw\r\n1,0.5\r\n2,2\r\n")
    shape = "New Loadshape.day npts=24 minterval=30 mult=(file=..\\DATA\\day.csv col=2 header=yes) action=normalize"
    (tmp_path / "Data" / "Shapes.dss").write_text(shape, encoding="utf-16")
    circuit = read(tmp_path, "Redirect C:\\Models\\data\\SHAPES.DSS\nLoad.a.yearly=day").circuit
    assert circuit.shapes["day"].step_h == 0.5
    assert circuit.shapes["day"].power_mva(circuit.injections[0]).real == pytest.approx([-0.025, -0.1])


def test_a_switch_control_opens_its_line(tmp_path):
    circuit = read(tmp_path, "New Line.b b c\nCalcV\nNew SwtControl.s SwitchedObj=Line.b action=open").circuit
    assert list(circuit.buses) == ["sourcebus", "b"]


@pytest.mark.parametrize(
    ("module", "limit", "enough", "too_little", "message"),
    [
        (files, "MAX_TOTAL_MB", 2e-4, 1e-4, "with master.dss, the model's files are over the limit"),
        (rules, "MAX_ELEMENTS", 3, 2, "line 3: the circuit is over the limit of 2 elements"),
        (rules, "MAX_COMMANDS", 5, 4, "line 5: the script is over the limit of 4 commands"),
        (rules, "MAX_NODES", 6, 5, "its 6 nodes are over the limit of 5"),
    ],
)
def test_the_limits_of_size(tmp_path, monkeypatch, module, limit, enough, too_little, message):
    monkeypatch.setattr(module, limit, enough)
    read(tmp_path, "")
    monkeypatch.setattr(module, limit, too_little)
    with pytest.raises(NetworkError, match=message):
        read(tmp_path, "")


def test_the_limit_of_time():
    with pytest.raises(NetworkError, match="did not finish within"):
        in_child(time.sleep, 60, time_limit_s=0.05)


def test_without_the_extra(tmp_path, monkeypatch):
    (tmp_path / "master.dss").write_text(SMALL)
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(NetworkError, match=r"pip install .*opendss"):
        open_script(tmp_path / "master.dss")
