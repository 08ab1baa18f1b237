"""A result is the same whichever process saves it."""

import base64
import re
import sys
import threading
from dataclasses import replace
from pathlib import Path

import pytest

from planner import saving
from planner.common.errors import InputError
from planner.common.progress import Progress
from planner.results.draft import draft_of
from planner.results.folder import read_folder
from planner.saving import Saver, saving_to

STORED = next((Path(__file__).parent / "release" / "format_1").glob("siting*/**/summary.json")).parent

pytestmark = pytest.mark.slow


@pytest.fixture
def record(monkeypatch):
    monkeypatch.setattr(saving, "is_own_process", lambda: True)
    return read_folder(STORED)


def files_of(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file() and path.suffix != ".html"}


def test_the_spare_process_writes_the_same_files_with_the_later_summary(record, tmp_path, monkeypatch):
    audited = replace(record, summary=record.summary | {"warnings": ["A planted warning."]})
    Saver(tmp_path / "here", Progress()).save(audited)
    monkeypatch.delattr("planner.report.page.render_page")  # so this process cannot step in
    with saving_to(tmp_path / "aside", "siting", 2, Progress()) as saver:
        saver.start_saving(record)
        saver.save(audited)
    assert files_of(tmp_path / "aside") == files_of(tmp_path / "here")
    assert "A planted warning." in (tmp_path / "aside" / "report.html").read_text(encoding="utf-8")


def test_the_page_takes_the_figures_that_the_spare_process_drew_from_a_draft(record, tmp_path, monkeypatch):
    monkeypatch.delattr("planner.report.page.render_page")
    other_currency = replace(record, summary=record.summary | {"currency": "planted"})
    with saving_to(tmp_path, "siting", 2, Progress()) as saver:
        saver.start_drawing(draft_of(other_currency, {}))
        saver.save(record)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert any(b"planted" in base64.b64decode(image) for image in re.findall(r"svg\+xml;base64,([\w+/=]+)", page))


def test_in_a_long_run_the_spare_process_ends_and_another_saves(record, tmp_path, monkeypatch):
    monkeypatch.delattr("planner.report.page.render_page")
    monkeypatch.setattr(saving, "_MOST_IDLE_SECONDS", 0)
    ended, honest_close = threading.Event(), saving.SpareProcess.close
    monkeypatch.setattr(saving.SpareProcess, "close", lambda process: (honest_close(process), ended.set()))
    with saving_to(tmp_path, "siting", 2, Progress()) as saver:
        assert ended.wait(30)
        saver.start_drawing(draft_of(record, {}))
        saver.save(record)
    assert read_folder(tmp_path).summary == record.summary


def test_a_run_stopped_in_its_audit_has_its_result_even_without_a_spare_process(record, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "executable", str(tmp_path / "no python"))
    monkeypatch.setattr("planner.report.page.render_page", lambda *_: "")
    with pytest.raises(KeyboardInterrupt), saving_to(tmp_path, "siting", 2, Progress()) as saver:
        saver.start_saving(record)
        raise KeyboardInterrupt
    assert read_folder(tmp_path).summary == record.summary


def test_an_error_in_the_spare_process_reaches_the_user(record, tmp_path, monkeypatch):
    monkeypatch.setattr("planner.report.page.render_page", lambda *_: "")
    (tmp_path / "costs.csv").write_text("someone else's")
    with (
        pytest.raises(InputError, match="did not write this file"),
        saving_to(tmp_path, "siting", 2, Progress()) as saver,
    ):
        saver.save(record)
