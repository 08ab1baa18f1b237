"""The kinds of study, and where each keeps its parts. Modules load on first use, so that the command starts fast."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from planner.study.base import Study


@dataclass(frozen=True)
class Kind:
    """One kind of study."""

    name: str
    operating_module: str

    @property
    def model(self) -> type["Study"]:
        """The model of its study file."""
        return getattr(import_module(f"planner.study.{self.name}"), f"{self.name.title()}Study")

    @property
    def operation(self) -> ModuleType:
        """Has `run(study, options)`, `evaluate(study, alternative, future, options)` and `check(study, options)`."""
        return import_module(self.operating_module)

    @property
    def report(self) -> ModuleType:
        """Has `FIGURES`, a function of the result for each figure's name, and `sections(result)`."""
        return import_module(f"planner.report.{self.name}")


KINDS = {
    kind.name: kind
    for kind in (
        Kind("siting", "planner.siting.run"),
        Kind("facility", "planner.sizing.facility"),
        Kind("hybrid", "planner.sizing.hybrid"),
        Kind("microgrid", "planner.sizing.microgrid"),
        Kind("firming", "planner.sizing.firming"),
    )
}
