"""The command's own process, and the spare one."""

import gc
import os
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd  # noqa: F401  # loaded, as in any program that uses the library
import pytest

from planner.common.own_process import is_own_process, load_module, take_over
from planner.common.spare_process import SpareProcess

ROOT = Path(__file__).parents[2]


def test_a_program_that_calls_the_command_keeps_its_settings():
    before = gc.get_threshold(), list(sys.meta_path)
    frozen = gc.get_freeze_count()
    take_over()
    load_module("colorsys")
    assert not is_own_process()
    assert gc.isenabled() and gc.get_freeze_count() <= frozen
    assert (gc.get_threshold(), sys.meta_path) == before


LEAN = """
import sys
from planner.common.own_process import UNNEEDED_BY, take_over
take_over()
import pandapower, solvers.common.ipopt
import numba.core.typing.cffi_utils, planner.kinds.siting.run
slow = [name for each in UNNEEDED_BY.values() for names in each for name in names] + ["scipy.optimize"]
print([name for name in slow if name in sys.modules])
net = pandapower.create_empty_network()
for kind, options in (("interp1d", {"kind": "linear"}), ("Pchip", {})):
    curve = pandapower.control.SplineCharacteristic(net, [0, 1, 2], [0, 2, 4], kind, **options)
    print(curve(1.5))
print(pandapower.toolbox.nets_equal(net, pandapower.from_json_string(pandapower.to_json(net))))
import matplotlib.figure, openpyxl, pandapower.estimation, scipy.stats
print(scipy.stats.norm.cdf(0), callable(pandapower.estimation.estimate))
"""


@pytest.mark.slow
def test_what_the_libraries_do_not_need_is_not_loaded_but_can_be_later():
    done = subprocess.run([sys.executable, "-c", LEAN], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.split() == ["[]", "3.0", "3.0", "True", "0.5", "True"], done.stderr


def test_a_spare_process_works_until_a_call_fails(tmp_path):
    with closing(SpareProcess()) as spare:
        assert spare.submit(print, "this must not reach the pipe").result()
        assert spare.submit(os.mkdir, tmp_path / "made").result()
        assert not spare.submit(os.mkdir, tmp_path / "made").result()
        assert not spare.submit(os.mkdir, tmp_path / "later").result()
    assert [path.name for path in tmp_path.iterdir()] == ["made"]


def test_a_spare_process_that_cannot_start_only_fails_its_calls(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no python"))
    with closing(SpareProcess()) as spare:
        assert not spare.submit(int).result()
