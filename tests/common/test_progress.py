"""Nothing is silent for two seconds, and a log gets no more lines than that takes."""

import threading

import numpy as np
import pytest

import planner
from planner.common import progress as module
from planner.common.progress import SECONDS_BETWEEN_TICKS, Progress, showing_progress


class Clock:
    """Time passes only in `wait`, which ticks as the thread would."""

    def __init__(self, capsys):
        self.now, self.lines, self.capsys = 0.0, [], capsys
        self.progress = Progress(shown=True, clock=lambda: self.now)

    def wait(self, seconds):
        for _ in range(round(seconds / SECONDS_BETWEEN_TICKS)):
            self.now += SECONDS_BETWEEN_TICKS
            self.progress.tick()
            printed = self.capsys.readouterr()
            assert not printed.out
            self.lines += [(self.now, line) for line in printed.err.splitlines()]


def test_a_log_gets_a_line_within_every_two_seconds_and_no_more_than_that_needs(capsys):
    clock = Clock(capsys)
    with clock.progress.phase("Running"):
        clock.wait(5)
        for _ in range(50):  # many short tasks
            with clock.progress.task("Pricing", 1):
                clock.wait(0.2)
        with clock.progress.task("Solving", 4) as advance:
            clock.wait(6)  # a long first step
            advance(1)
            clock.wait(4)
        clock.wait(2)
    gaps = np.diff([at for at, _ in clock.lines])
    assert clock.lines[0][0] < 1.2  # Python has taken its time to start
    assert 1.4 < gaps.min() <= gaps.max() < 2
    assert clock.now - clock.lines[-1][0] < 2
    lines = [line for _, line in clock.lines]
    assert lines[0].startswith("Running: 0:00:0") and lines[-1].startswith("Running: 0:00:2")
    assert {line.partition(":")[0] for line in lines} == {"Running", "Pricing", "Solving"}
    at, forecast = next((at, line) for at, line in clock.lines if "%" in line)
    assert forecast.startswith("Solving: 25%, 0:00:") and forecast.endswith(" left")
    assert int(forecast[-7:-5]) == pytest.approx(3 * (at - 15), abs=1.01)


def test_a_terminal_shows_a_bar_at_each_tick_and_keeps_none_of_it(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(module, "SECONDS_BETWEEN_TICKS", 1e3)
    now = [0.0]
    progress = Progress(shown=True, clock=lambda: now[0])
    with progress.ticking(), progress.task("Operating [bus] 7", 4) as advance:
        for now[0], shown in ((1, "0:00:01 so far"), (3, "25%, 0:00:09 left")):
            progress.tick()
            drawn = capsys.readouterr().err
            assert shown in drawn and "Operating [bus] 7" in drawn and "\n" not in drawn
            advance(1)
    assert capsys.readouterr().err.endswith("\x1b[2K")  # erases the line


def test_a_thread_ticks_while_the_work_says_nothing_and_ends_with_it(monkeypatch):
    ticked = threading.Event()
    monkeypatch.setattr(Progress, "tick", lambda _: ticked.set())
    with showing_progress(True, "Outer") as outer, showing_progress(True, "Inner") as inner:
        assert inner is outer
        assert ticked.wait(timeout=60)
    assert "progress" not in {thread.name for thread in threading.enumerate()}


@pytest.mark.parametrize("name", ["cigre", "facility", "hybrid", "microgrid", "firming"])
def test_every_kind_runs_from_its_first_step_under_the_ticking_thread(monkeypatch, name):
    def commands(study, options):
        raise LookupError({thread.name for thread in threading.enumerate()})

    monkeypatch.setattr("planner.api._commands", commands)
    with pytest.raises(LookupError, match="'progress'"):
        planner.run(planner.example(name), progress=True)
