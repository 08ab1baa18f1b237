"""Who is blamed when a library fails, and in what words."""

import sys
import tomllib
from pathlib import Path

import numba
import numpy as np
import pandapower.pd2ppc
import pytest

from networks import versions
from networks.convert import grid_from_pandapower
from networks.errors import DependencyError, NetworkError
from networks.io.sources import load_network
from networks.versions import TESTED_VERSIONS, library_errors
from planner import cli
from planner.common.errors import InputError
from tests.validation.cases import load_case

MESH = load_case("mesh")


def test_only_the_versions_under_test_can_be_installed():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for name, version in TESTED_VERSIONS.items():
        assert f"{name}=={version}" in project["dependencies"]
        assert sys.modules[name].__version__ == version


@pytest.mark.parametrize("change", ["removed", "other arguments"])
def test_a_changed_private_function_is_not_blamed_on_the_network(monkeypatch, change):
    net = MESH.net()
    if change == "removed":
        monkeypatch.delattr(pandapower.pd2ppc, "_pd2ppc")
    else:
        monkeypatch.setattr(pandapower.pd2ppc, "_pd2ppc", lambda net, new_argument: None)
    monkeypatch.setattr(versions, "_installed", (TESTED_VERSIONS | {"pandapower": "9.0"}).get)
    with pytest.raises(DependencyError, match=r"not your input: pandapower is 9.0.*pip install pandapower==\d"):
        grid_from_pandapower(net)


def test_the_command_line_names_the_installation(monkeypatch, capsys, tmp_path):
    monkeypatch.delattr(pandapower.pd2ppc, "_pd2ppc")
    monkeypatch.setattr(sys, "argv", ["planner", "init", str(tmp_path), "--network", str(MESH.source)])
    with pytest.raises(SystemExit) as stop:
        cli.main()
    message = capsys.readouterr().err
    assert stop.value.code == 2
    assert "pip install --force-reinstall" in message
    assert MESH.source.name not in message


def test_a_failure_to_compile_names_numba_in_plain_text():
    with pytest.raises(DependencyError, match="numba cannot compile") as refusal, library_errors():
        numba.njit(lambda values: values.no_such_attribute)(np.zeros(1))
    assert "\x1b" not in str(refusal.value)
    with pytest.raises(DependencyError, match="numba cannot be imported"), library_errors():
        from numba.core import no_such_module  # noqa: F401


@pytest.mark.parametrize("error", [ZeroDivisionError, ImportError, InputError])
def test_other_errors_stay_as_they_are(error):
    with pytest.raises(error), library_errors():
        raise error


def test_a_refusal_that_quotes_numba_has_no_colour_codes():
    net = MESH.net()
    net.load["in_service"] = "yes"
    with pytest.raises(NetworkError, match=r"cannot model it \(TypingError") as refusal:
        grid_from_pandapower(load_network(net))
    assert str(refusal.value).isprintable()
    assert str(InputError("no column '\x1b[1;31mload\x1b[0m'.")) == "no column 'load'."
