"""Programs, study files and result folders of a release keep working. Never edit format_1/ or shorten the kept list."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import planner
from tests.kinds.siting.studies import run_pandapower
from tools import public_surface, study_reference

ROOT = Path(__file__).parents[2]
FORMAT_1 = Path(__file__).with_name("format_1")
KINDS = ["siting", "facility", "hybrid", "microgrid", "firming"]


def test_the_public_surface_does_not_shrink():
    kept, now = set(public_surface.KEPT.read_text(encoding="utf-8").splitlines()), public_surface.surface()
    assert not kept - now, "released, and now missing or changed"
    assert not now - kept, "new: if it is meant to stay for good, run python -m tools.public_surface"


def test_the_study_reference_is_current():
    assert study_reference.PAGE.read_text(encoding="utf-8") == study_reference.reference()


def keys_of(summary, path=""):
    """Every key of nested tables, with its path."""
    for key, value in summary.items():
        yield f"{path}{key}"
        if isinstance(value, dict) and key != "versions":
            yield from keys_of(value, f"{path}{key}.")


@pytest.mark.parametrize("kind", [*KINDS, "evaluation"])
def test_a_study_of_format_1_gives_its_stored_result_with_every_table_column_and_key(kind):
    if kind == "evaluation":
        result = planner.evaluate(planner.load(FORMAT_1 / "siting.toml"), "0.5MW@7+upgrade:T", future="high")
    else:
        result = planner.run(planner.load(FORMAT_1 / f"{kind}.toml"))
    stored = planner.load_result(FORMAT_1 / kind)
    planner.assert_same_result(result, stored)
    assert set(keys_of(stored.summary)) <= set(keys_of(result.summary))
    for name, table in {"costs": stored.costs, "ranking": stored.ranking, **stored.tables}.items():
        assert set(table) <= set({"costs": result.costs, "ranking": result.ranking, **result.tables}[name])


@pytest.mark.parametrize("kind", KINDS)
def test_all_kinds_give_results_of_one_shape(kind):
    result, siting = planner.load_result(FORMAT_1 / kind), planner.load_result(FORMAT_1 / "siting")
    assert list(result.summary) == list(siting.summary)
    assert list(result.costs) == list(siting.costs)
    assert {"passed", "text", "largest_difference", "tolerance", "disagreements"} <= set(result.summary["audit"])
    assert sum(result.summary["details"]["days"]["count"].values()) == pytest.approx(365)
    assert {"alternative", "future", "day", "count", "hour"} <= set(result.tables["operation"])


@pytest.mark.parametrize("kind", [*KINDS, "evaluation"])
def test_a_result_of_format_1_opens_whole(kind, tmp_path):
    from planner.api import write_report

    folder = shutil.copytree(FORMAT_1 / kind, tmp_path / kind)
    stored = planner.load_result(folder)
    assert {"costs", "ranking", *stored.tables} == {path.stem for path in folder.glob("*.csv")}
    assert stored.summary["name"] in write_report(folder).read_text(encoding="utf-8")
    if kind == "siting":
        first = stored.tables["operation"].iloc[0]
        net = run_pandapower(stored.network(future=first["future"], year=1, day=first["day"], hour=0))
        assert net.res_ext_grid["p_mw"].sum() == pytest.approx(first["import_mw"], abs=1e-6)


def test_help_loads_nothing_heavy():
    code = "import sys, planner.cli; print(*{'numpy', 'pandas', 'pydantic', 'numba', 'rich'} & set(sys.modules))"
    assert not subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()


def test_a_users_module_that_hides_one_of_ours_is_named(tmp_path):
    command = [sys.executable, "-c", "import planner; planner.InputError"]
    (tmp_path / "networks").mkdir()
    assert subprocess.run(command, cwd=tmp_path).returncode == 0
    (tmp_path / "solvers.py").touch()
    assert "solvers.py hides" in subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
