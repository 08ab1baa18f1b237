import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import planner
from planner.api import write_report
from tests.report.results import NAMES, awkward_result, from_totals


@pytest.fixture(autouse=True)
def _quick_page(monkeypatch):
    monkeypatch.setattr("planner.report.page.render_page", lambda result, *_: result.best["expected_cost"])


@pytest.fixture
def result():
    return from_totals({"none": [3, 4], "a": [1 / 3, 2], "b": [np.nan, 1]})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_a_folder_gives_back_every_digit_and_every_name(tmp_path):
    texts = [*NAMES, "NA", "", "007", "'quoted", "-5", "two\nlines", " padded ", "true"]
    extra = pd.DataFrame({"=name": texts, "number": np.nan, "whole": 1, "flag": True})
    result = awkward_result()
    result = replace(result, tables=result.tables | {"extra": extra, "empty": extra[:0]}, _attachments={"a.json": "ü"})
    result.save(tmp_path)
    loaded = planner.load_result(tmp_path)
    assert (loaded.summary, loaded._attachments) == (result.summary, result._attachments)
    theirs, ours = ([each.costs, each.ranking, *each.tables.values()] for each in (loaded, result))
    for one, other in zip(theirs, ours, strict=True):
        pd.testing.assert_frame_equal(one, other, check_exact=True, check_index_type=False)


def test_csv_cells_are_no_formulas(tmp_path):
    awkward_result().save(tmp_path)
    with (tmp_path / "ranking.csv").open(encoding="utf-8-sig", newline="") as file:
        assert {"'=1+1", 'Müller "Süd", 1'} <= {row["alternative"] for row in csv.DictReader(file)}


@pytest.mark.parametrize("name", ["costs.csv", "summary.json", "report.html", "sensitivity.csv"])
def test_foreign_files_are_never_replaced(result, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(planner.InputError, match="did not write this file"):
        result.save(tmp_path)
    assert contents(tmp_path) == {name: b"mine"}


def test_a_new_result_removes_the_old_ones_files_only(result, tmp_path):
    replace(result, tables={"old": result.costs}).save(tmp_path)
    (tmp_path / "notes.csv").write_text("mine")
    result.save(tmp_path)
    assert "old.csv" not in contents(tmp_path) and contents(tmp_path)["notes.csv"] == b"mine"


def failing_on(method, name):
    def patched(path, *arguments, **options):
        if path.name == name:
            raise OSError(28, "No space left on device")
        return method(path, *arguments, **options)

    return patched


def test_a_full_disk_leaves_the_old_result_whole(result, tmp_path, monkeypatch):
    result.save(tmp_path)
    before = contents(tmp_path)
    monkeypatch.setattr(Path, "write_text", failing_on(Path.write_text, "summary.json"))
    with pytest.raises(planner.InputError, match="No space left"):
        from_totals({"none": [7]}).save(tmp_path)
    assert contents(tmp_path) == before


def test_a_write_cut_short_is_noticed_and_can_be_repeated(result, tmp_path, monkeypatch):
    from_totals({"none": [7]}).save(tmp_path)
    with monkeypatch.context() as patch, pytest.raises(planner.InputError):
        patch.setattr(Path, "replace", failing_on(Path.replace, "report.html"))
        result.save(tmp_path)
    with pytest.raises(planner.InputError, match="changed since"):
        planner.load_result(tmp_path)
    result.save(tmp_path)
    planner.assert_same_result(result, tmp_path)


def test_a_folder_survives_windows_line_ends_and_its_report_is_rebuilt(result, tmp_path):
    result.save(tmp_path)
    for name, content in contents(tmp_path).items():
        (tmp_path / name).write_bytes(content.replace(b"\n", b"\r\n"))
    (tmp_path / "report.html").unlink()
    assert write_report(tmp_path).read_text() == "a"
    planner.assert_same_result(result, tmp_path)


def test_a_summary_whose_keys_were_sorted_reads_the_same(tmp_path):
    result = from_totals({"none": [3, 4], "a": [1, 2]}, futures=["low", "high"], probabilities=[0.9, 0.1])
    result.save(tmp_path)
    path = tmp_path / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()), sort_keys=True).replace(": 0.0,", ": 0,"))
    loaded = planner.load_result(tmp_path)
    pd.testing.assert_frame_equal(loaded.ranking, result.ranking)
    assert list(loaded.summary["probabilities"].items()) == [("low", 0.9), ("high", 0.1)]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2, "files": None}, "format 2 is newer"),
        ({"files": {}}, "damaged"),
        ({"best": 7}, "changed since it was written"),
        ({"probabilities": {}}, "changed since it was written"),
        ({"files": {"costs.csv": {}, "ranking.csv": {}, "../other.csv": {}}}, "damaged"),
    ],
)
def test_an_unreadable_summary_is_explained(result, tmp_path, change, message):
    result.save(tmp_path)
    path = tmp_path / "summary.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(planner.InputError, match=message):
        planner.load_result(tmp_path)


def test_a_binary_file_is_listed_where_release_1_does_not_look(result, tmp_path):
    """That release reads all that is under `files` as text, and refuses any format but 1."""
    replace(result, _attachments={"a.npz": b"\xff\r\n\x00"}).save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (summary["format_version"], list(summary["binary_files"])) == (1, ["a.npz"])
    assert "a.npz" not in summary["files"]
    loaded = planner.load_result(tmp_path)
    assert (loaded.summary, loaded._attachments) == (result.summary, {"a.npz": b"\xff\r\n\x00"})
    result.save(tmp_path)
    assert "a.npz" not in contents(tmp_path)
