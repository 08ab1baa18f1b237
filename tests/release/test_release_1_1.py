"""The studies and result folders of release 1.1 keep working. After that release, never edit release_1_1/."""

import re
import shutil
import zipfile

import pytest

import planner
from planner.api import write_report
from tests.release.test_promises import keys_of
from tools.release_results import KEPT, NAMES, result_of

ABSOLUTE_PATH = re.compile(rb'"(/[\w.]+/|[A-Z]:\\)')


@pytest.mark.parametrize("name", NAMES)
def test_a_kept_result_opens_whole_and_names_no_machine(name):
    folder = KEPT / name
    stored = planner.load_result(folder)
    assert {"costs", "ranking", *stored.tables} == {path.stem for path in folder.glob("*.csv")}
    assert stored.summary["versions"]["storage-planner"] == "1.1.0"
    assert not ABSOLUTE_PATH.search((folder / "summary.json").read_bytes())
    if stored.summary["kind"] == "siting":
        with zipfile.ZipFile(folder / "intervals.npz") as archive:
            assert not ABSOLUTE_PATH.search(archive.read("description.npy"))


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_kept_result_is_drawn_and_verified(name, tmp_path, monkeypatch):
    monkeypatch.chdir(KEPT)  # where the verifier finds the study's own files
    folder = shutil.copytree(KEPT / name, tmp_path / name)
    assert "Release 1.1" in write_report(folder).read_text(encoding="utf-8")
    verified = planner.verify(folder, workers=1)
    assert verified["passed"], verified


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_kept_study_gives_its_winner_with_every_table_column_and_key(name):
    result, stored = result_of(name), planner.load_result(KEPT / name)
    assert result.summary["audit"]["passed"], result.summary["audit"]
    assert result.best["expected_cost"] == stored.best["expected_cost"]
    assert result.ranking["expected_cost"].min() == pytest.approx(stored.ranking["expected_cost"].min(), rel=1e-4)
    assert set(keys_of(stored.summary)) <= set(keys_of(result.summary))
    tables = {"costs": result.costs, "ranking": result.ranking, **result.tables}
    for table_name, table in {"costs": stored.costs, "ranking": stored.ranking, **stored.tables}.items():
        assert set(table) <= set(tables[table_name]), table_name
