from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from networks.convert import grid_from_pandapower
from networks.errors import NetworkError
from networks.io.matlab import variables_of
from networks.io.matpower import net_from_m
from networks.io.sources import load_network

FEEDER = Path(__file__).with_name("feeder.m").read_text(encoding="utf-8")


@pytest.mark.parametrize(("encoding", "newline"), [("utf-8-sig", "\n"), ("cp1252", "\r\n"), ("utf-16", "\r")])
def test_kilowatts_and_ohms_are_converted(tmp_path, encoding, newline):
    (tmp_path / "case.m").write_text(FEEDER, encoding=encoding, newline=newline)
    net = load_network(tmp_path / "case.m")
    assert net.bus["name"].to_dict() == {1: "Süd", 2: "Mill; 50%", 7: "Farm"}
    assert net.bus["vn_kv"].tolist() == [10, 10, 10]
    np.testing.assert_allclose(net.load[["p_mw", "q_mvar"]], [[0.32, 0.24], [0.48, 0.36]])
    np.testing.assert_allclose(net.line[["r_ohm_per_km", "x_ohm_per_km"]], [[0.5, 0.25], [1.5, 0.75]])
    grid = grid_from_pandapower(net)
    assert grid.ends.rating_mva == pytest.approx([4, 4])
    assert any("placeholder: line 1 (2-7)" in note for note in grid.notes)


@pytest.mark.parametrize(
    ("source", "value"),
    [
        ("[1 -2]", [1, -2]),
        ("[1 - 2]", [-1]),
        ("[1-2, 3 * 2 (1 +1)]", [-1, 6, 2]),
        ("-2^2", [-4]),
        ("2^-1 * 4", [2]),
        ("2^3^2", [64]),
        ("8/2/2 - 1 - 1", [0]),
        ("1./[2 4]", [0.5, 0.25]),
        ("[1 ... more\n 2]", [1, 2]),
        ("1\n%{\nx = 2\n%}", [1]),
        ("[1 2 3]; x(1, 2:end) = 0", [1, 0, 0]),
    ],
)
def test_arithmetic_is_matlabs(source, value):
    assert variables_of(f"x = {source};")["x"].tolist() == [value]


@pytest.mark.parametrize(
    "statement",
    [
        "mpc = scale_load(2, mpc);",
        "if true, mpc.baseMVA = 1; end",
        "disp('hello')",
        "mpc.bus(9, 3) = 1;",
        "mpc.bus(2, :) = [];",
        "mpc.bus = mpc.bus';",
        "mpc.bus = mpc.bus * mpc.bus;",
        "x = [1 2; 3];",
        "x = [1 2",
        "x = " + "(" * 2000 + "1" + ")" * 2000,
    ],
    ids=lambda text: text[:20],
)
def test_any_other_statement_is_refused_with_its_line(statement):
    with pytest.raises(NetworkError, match=f"line {FEEDER.count(chr(10)) + 1}: "):
        net_from_m(FEEDER + statement)


def test_kilowatts_without_a_conversion_are_refused():
    with pytest.raises(NetworkError, match="probably in kW"):
        net_from_m(FEEDER.partition("[PQ")[0])


def test_mat_file_gives_matpowers_admittances(tmp_path):
    bus = [[1, 3, 0, 0, 0, 0, 1, 1, 0, 10, 1, 1.1, 0.9], [2, 1, 1, 0, 0.2, 0.7, 1, 1, 0, 30, 1, 1.1, 0.9]]
    branch = [[1, 2, 0.01, 0.08, 0.03, 0, 0, 0, 0.97, 30, 1]]
    case = {"baseMVA": 50, "bus": bus, "branch": branch, "gen": [[1, 0, 0, 9, -9, 1, 50, 1]]}
    savemat(tmp_path / "case.mat", {"mpc": case})
    series, ratio = 1 / (0.01 + 0.08j), 0.97 * np.exp(1j * np.pi / 6)
    expected = [[(series + 0.015j) / 0.97**2, -series / ratio.conj()], [-series / ratio, series + 0.015j]]
    admittance = grid_from_pandapower(load_network(tmp_path / "case.mat")).admittance.toarray()
    np.testing.assert_allclose(admittance, 50 * np.array(expected) + np.diag([0, 0.2 + 0.7j]))


def test_a_mat_file_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("networks.io.mat_file.MAX_UNPACKED_MB", 1)
    savemat(tmp_path / "case.mat", {name: np.zeros(100_000) for name in "ab"}, do_compression=True)
    with pytest.raises(NetworkError, match="unpacked, it is over the limit of 1 MB"):
        load_network(tmp_path / "case.mat")
    savemat(tmp_path / "case.mat", {"a": np.zeros(100_000)}, do_compression=True)
    with pytest.raises(NetworkError, match="baseMVA is missing"):
        load_network(tmp_path / "case.mat")
