"""A clock for processor time that stands still while numba compiles."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class Stopwatch(event.Listener):
    """Processor time does not depend on what else the machine is doing."""

    def __init__(self) -> None:
        self.compiling_seconds = 0.0
        self._started = self._compiling_since = time.process_time()
        self._depth = 0  # a kernel's steps are compiled inside its own compilation

    @property
    def seconds(self) -> float:
        """Since it was started, without compiling."""
        return time.process_time() - self._started - self.compiling_seconds

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._compiling_since = time.process_time()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if not self._depth:
            self.compiling_seconds += time.process_time() - self._compiling_since


@contextmanager
def running_stopwatch() -> Iterator[Stopwatch]:
    """A stopwatch that numba tells of each compilation."""
    stopwatch = Stopwatch()
    with event.install_listener("numba:compile", stopwatch):
        yield stopwatch
