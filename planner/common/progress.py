"""Progress on standard error: a bar with time left on a terminal, plain lines elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

_SECONDS_BETWEEN_LINES = 10


class Progress:
    """Silent unless `shown`."""

    def __init__(self, shown: bool = False) -> None:
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False, soft_wrap=True)

    def say(self, text: str) -> None:
        """Tell the user what a pause is for."""
        self._console.print(text)

    @contextmanager
    def task(self, description: str, total: float) -> Iterator[Callable[[float], None]]:
        """Yields a function to call with each amount of work done."""
        if self._console.quiet or not (self._console.is_terminal or self._console.is_jupyter):
            yield self._line_printer(description, total)
            return
        columns = (bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeRemainingColumn(), "left")
        with bars.Progress(description, *columns, console=self._console, transient=True) as bar:
            task = bar.add_task(description, total=total)
            yield lambda amount: bar.advance(task, amount)

    def _line_printer(self, description: str, total: float) -> Callable[[float], None]:
        started = printed = time.monotonic()
        done = 0.0

        def advance(amount: float) -> None:
            nonlocal done, printed
            done += amount
            if done and time.monotonic() - printed > _SECONDS_BETWEEN_LINES:
                printed = time.monotonic()
                left = timedelta(seconds=round((printed - started) * max(total - done, 0) / done))
                self.say(f"{description}: {done / total:.0%}, {left} left")

        return advance
