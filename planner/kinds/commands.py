"""What the public face can ask of a kind of study."""

from collections.abc import Callable
from typing import Any, NamedTuple

from planner.kinds.options import RunOptions
from planner.results.audit import Checklist
from planner.results.check import Check
from planner.results.record import Record

# Checks a result from its files alone, and returns clauses on what it has checked. It is no command, because it has
# to load without the code that solves.
Verifier = Callable[[Record, RunOptions, Checklist], list[str]]


class Commands(NamedTuple):
    """Each takes the study first; `evaluate` then takes an alternative, and a future or None."""

    run: Callable[[Any, RunOptions], Record]
    evaluate: Callable[[Any, str, str | None, RunOptions], Record]
    check: Callable[[Any, RunOptions], Check]
