"""Progress on standard error: a bar on a terminal, and plain lines in a pipe or a log.

A thread shows what is under way, so the work itself need not report in order to be seen.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from datetime import timedelta
from importlib.util import find_spec

from rich.console import Console

# Nothing may be silent for two seconds. The rest of that time is for the thread to get its turn.
SECONDS_BETWEEN_LINES = 1.5
SECONDS_BETWEEN_TICKS = 0.1
_SECONDS_BEFORE_A_FORECAST = 1.0
_SECONDS_TO_START = 0.5  # a command has been silent for up to this long when its progress begins


@dataclass(eq=False)
class _Activity:
    """Something that is under way. Its `total` is None if its work is not counted."""

    description: str
    started: float
    total: float | None
    done: float = 0.0

    @property
    def share_done(self) -> float | None:
        return min(self.done / self.total, 1.0) if self.total and self.done else None

    def timing(self, now: float) -> str:
        """The share that is done and the time left, or else the time so far."""
        seconds, share = now - self.started, self.share_done
        if share is None or share == 1 or seconds < _SECONDS_BEFORE_A_FORECAST:
            return f"{timedelta(seconds=round(seconds))} so far"
        return f"{share:.0%}, {timedelta(seconds=math.ceil(seconds * (1 - share) / share))} left"


class Progress:
    """What is under way. Unless it is silent, each `tick` shows the innermost of its phases and tasks."""

    def __init__(self, shown: bool = False, clock: Callable[[], float] = time.monotonic) -> None:
        has_widgets = shown and find_spec("ipywidgets") is not None  # without them, a notebook can show no bar
        self._console = Console(
            stderr=True,
            quiet=not shown,
            force_jupyter=None if has_widgets else False,
            markup=False,
            highlight=False,
            soft_wrap=True,
        )
        self._clock = clock
        self._last_line = clock() - _SECONDS_TO_START
        self._activities: list[_Activity] = []
        self._bar: _Bar | None = None

    def say(self, text: str) -> None:
        """Tell the user what a pause is for."""
        self._last_line = self._clock()
        self._console.print(text)

    @contextmanager
    def phase(self, description: str) -> Iterator[None]:
        """Names work whose amount is not known."""
        with self.task(description, None):
            yield

    @contextmanager
    def task(self, description: str, total: float | None) -> Iterator[Callable[[float], None]]:
        """Yields a function to call with each amount of work done."""
        activity = _Activity(description, self._clock(), total)

        def advance(amount: float) -> None:
            activity.done += amount

        self._activities.append(activity)
        try:
            yield advance
        finally:
            self._activities.remove(activity)

    def tick(self) -> None:
        """Draw the bar again, or print a line if one is due."""
        now = self._clock()
        for activity in self._activities[-1:]:  # a copy, as another thread changes the list
            if self._bar:
                self._bar.show(activity, now)
            elif now - self._last_line >= SECONDS_BETWEEN_LINES:
                self.say(f"{activity.description}: {activity.timing(now)}")

    @contextmanager
    def ticking(self) -> Iterator[None]:
        """Inside it, a thread calls `tick`. The bar is gone at its end."""
        has_ended = threading.Event()

        def keep_ticking() -> None:
            while not has_ended.wait(SECONDS_BETWEEN_TICKS):
                self.tick()

        if self._console.is_interactive or self._console.is_jupyter:
            self._bar = _Bar(self._console)
        thread = threading.Thread(target=keep_ticking, name="progress", daemon=True)
        thread.start()
        try:
            yield
        finally:
            has_ended.set()
            thread.join()
            if self._bar:
                self._bar.close()


class _Bar:
    """One line that is drawn over and over."""

    def __init__(self, console: Console) -> None:
        from rich import progress as bars

        self._bars = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TextColumn("{task.fields[timing]}"),
            console=console,
            auto_refresh=False,
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._bars.add_task("", total=None, timing="")
        self._bars.start()

    def show(self, activity: _Activity, now: float) -> None:
        self._bars.remove_task(self._task)  # rich cannot take a task's total away, and without one the bar pulses
        total = None if activity.share_done is None else 100
        percent = round(100 * (activity.share_done or 0))
        self._task = self._bars.add_task(
            activity.description, total=total, completed=percent, timing=activity.timing(now)
        )

    def close(self) -> None:
        self._bars.stop()


_SHOWN: ContextVar[Progress | None] = ContextVar("shown_progress", default=None)


@contextmanager
def showing_progress(shown: bool, description: str) -> Iterator[Progress]:
    """The progress of a command or a public function, in a phase of this name. Inside another, it carries that on."""
    if outer := _SHOWN.get():
        with outer.phase(description):
            yield outer
    elif not shown:
        yield Progress()
    else:
        progress = Progress(shown=True)
        token = _SHOWN.set(progress)
        try:
            with progress.phase(description), progress.ticking():
                yield progress
        finally:
            _SHOWN.reset(token)
