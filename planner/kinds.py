"""The kinds of study, and where each keeps its parts. Modules load on first use, so that the command starts fast."""

from collections.abc import Callable
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from planner.options import RunOptions
    from planner.results.check import Check
    from planner.results.result import Result
    from planner.study.base import Study


class Operation(NamedTuple):
    """What the API calls. Each takes the study first; `evaluate` then takes an alternative and a future or None."""

    run: Callable[[Any, "RunOptions"], "Result"]
    evaluate: Callable[[Any, str, str | None, "RunOptions"], "Result"]
    check: Callable[[Any, "RunOptions"], "Check"]


@dataclass(frozen=True)
class Kind:
    """One kind of study."""

    name: str
    operating_module: str
    report_module: str

    @property
    def model(self) -> type["Study"]:
        """The model of its study file."""
        return getattr(import_module(f"planner.study.{self.name}"), f"{self.name.title()}Study")

    @property
    def operation(self) -> "Operation":
        """How its studies are checked and run."""
        return import_module(self.operating_module).OPERATION

    @property
    def report(self) -> ModuleType:
        """Has `FIGURES`, a function of the result for each figure's name, and `sections(result)`."""
        return import_module(self.report_module)


KINDS = {
    kind.name: kind
    for kind in (
        Kind("siting", "planner.siting.run", "planner.report.siting"),
        Kind("facility", "planner.sizing.facility", "planner.report.site"),
        Kind("hybrid", "planner.sizing.hybrid", "planner.report.site"),
        Kind("microgrid", "planner.sizing.microgrid", "planner.report.microgrid"),
        Kind("firming", "planner.sizing.firming", "planner.report.firming"),
    )
}
