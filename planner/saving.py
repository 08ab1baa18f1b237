"""Saving a run's record to its folder, with its page. The command has that done on another core, beside the audit."""

import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager
from dataclasses import fields, replace
from functools import cache
from pathlib import Path
from typing import Any

from planner.common.own_process import is_own_process, load_module
from planner.common.progress import Progress
from planner.common.spare_process import SpareProcess
from planner.registry import KINDS
from planner.results.folder import FolderWriter
from planner.results.record import Record

_PHASE = "Writing the result and its report"
_MOST_IDLE_SECONDS = 10.0  # for which the spare process waits for its first work


class Saver:
    """Saves to the result folder, if there is one. Saving again draws no figure and writes no table twice."""

    def __init__(self, folder: Path | None, progress: Progress) -> None:
        self._progress = progress
        self._writer = folder and FolderWriter(folder)
        self._images: dict[str, str] = {}
        self._latest: Record | None = None

    def start_drawing(self, draft: Record) -> None:
        """Begin the page from a draft of the record, if another core is free for that."""

    def draw(self, draft: Record) -> None:
        """Draw the figures that a draft allows, and keep them for the page."""
        from planner.report.page import early_images

        self._images |= early_images(draft, KINDS[draft.summary["kind"]].report)

    def start_saving(self, record: Record) -> None:
        """Save a record that is still to be audited. That may go on after this call."""
        self.save(record)

    def save(self, record: Record) -> None:
        """Write the record and its page."""
        self._latest = record
        if self._writer:
            with self._progress.phase(_PHASE):
                from planner.report.page import render_page

                self._writer.write(record, render_page(record, KINDS[record.summary["kind"]].report, self._images))

    def save_with_summary(self, summary: dict[str, Any]) -> None:
        """Save the latest record again, with another summary."""
        assert self._latest is not None
        self.save(replace(self._latest, summary=summary))


class _SaverAside(Saver):
    """Has a spare process save. If that fails, it saves in this one, where any error then shows.

    The process starts at once, so that a short run finds it ready. A long run needs the memory more, so there it is
    ended and started again for the record. The audit of such a run outlasts that start.
    """

    def __init__(self, folder: Path, progress: Progress, kind: str) -> None:
        super().__init__(folder, progress)
        self._folder = folder
        self._kind = kind
        self._saving: Future[bool] | None = None
        self._process: SpareProcess | None = self._start_process()
        self._idle_timer = threading.Timer(_MOST_IDLE_SECONDS, self._end_process)
        self._idle_timer.daemon = True
        self._idle_timer.start()

    def _start_process(self) -> SpareProcess:
        process = SpareProcess()
        process.submit(_load_report, self._kind)
        return process

    def _end_process(self) -> None:
        if self._process:
            self._process.close()
        self._process = None

    def _stop_idle_timer(self) -> None:
        self._idle_timer.cancel()
        self._idle_timer.join()  # it may be ending the process at this moment

    def start_drawing(self, draft: Record) -> None:
        self._stop_idle_timer()
        if self._process:
            self._process.submit(_draw, self._folder, draft)

    def start_saving(self, record: Record) -> None:
        self._stop_idle_timer()
        self._wait()
        self._process = self._process or self._start_process()
        if self._latest is not None and _differ_only_in_summary(record, self._latest):
            self._saving = self._process.submit(_save_summary, self._folder, record.summary)
        else:
            self._saving = self._process.submit(_save_record, self._folder, record)
        self._latest = record

    def save(self, record: Record) -> None:
        self.start_saving(record)
        self._wait()

    def _wait(self) -> None:
        if self._saving is None or self._latest is None:
            return
        saving, self._saving = self._saving, None
        with self._progress.phase(_PHASE):
            if not saving.result():
                super().save(self._latest)

    def close(self) -> None:
        """A run that is stopped in its audit still gets its result."""
        try:
            self._stop_idle_timer()
            self._wait()
        finally:
            self._end_process()


@contextmanager
def saving_to(folder: Path | None, kind: str, workers: int, progress: Progress) -> Iterator[Saver]:
    """The saver of one run. Only a siting run has an audit that is long enough to repay a second process."""
    if folder is None or kind != "siting" or workers == 1 or not is_own_process():
        yield Saver(folder, progress)
        return
    with closing(_SaverAside(folder, progress, kind)) as saver:
        yield saver


def _differ_only_in_summary(record: Record, other: Record) -> bool:
    names = [field.name for field in fields(Record) if field.name != "summary"]
    return all(getattr(record, name) is getattr(other, name) for name in names)


# The rest runs in the spare process.


def _load_report(kind: str) -> None:
    page = load_module("planner.report.page")
    _ = KINDS[kind].report
    page.warm_up_page()


@cache
def _saver_of(folder: Path) -> Saver:
    return Saver(folder, Progress())


def _draw(folder: Path, draft: Record) -> None:
    _saver_of(folder).draw(draft)


def _save_record(folder: Path, record: Record) -> None:
    _saver_of(folder).save(record)


def _save_summary(folder: Path, summary: dict[str, Any]) -> None:
    _saver_of(folder).save_with_summary(summary)
