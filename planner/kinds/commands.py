"""What the public face can ask of a kind of study."""

from collections.abc import Callable
from typing import Any, NamedTuple

from planner.kinds.options import RunOptions
from planner.results.check import Check
from planner.results.record import Record


class Commands(NamedTuple):
    """Each takes the study first; `evaluate` then takes an alternative, and a future or None."""

    run: Callable[[Any, RunOptions], Record]
    evaluate: Callable[[Any, str, str | None, RunOptions], Record]
    check: Callable[[Any, RunOptions], Check]
