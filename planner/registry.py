"""The list of the kinds of study. Their modules load on first use, so that the command starts fast."""

from dataclasses import dataclass
from importlib import import_module
from typing import TYPE_CHECKING

from planner.common.own_process import load_module

if TYPE_CHECKING:
    from planner.kinds.commands import Commands, Verifier
    from planner.report.blocks import KindReport
    from planner.study.base import Study


@dataclass(frozen=True)
class Kind:
    """One kind of study. Its package under `planner.kinds` has the same name."""

    name: str
    report_module: str = "report"
    verifier_module: str | None = None

    @property
    def model(self) -> type["Study"]:
        """The model of its study file."""
        return getattr(load_module(f"planner.kinds.{self.name}.study"), f"{self.name.title()}Study")

    @property
    def commands(self) -> "Commands":
        """How its studies are checked and run."""
        return load_module(f"planner.kinds.{self.name}.run").COMMANDS

    @property
    def report(self) -> "KindReport":
        """Its figures and its sections of the page."""
        return import_module(f"planner.kinds.{self.name}.{self.report_module}").REPORT

    @property
    def verifier(self) -> "Verifier | None":
        """What checks its results from their files alone, if anything does."""
        if self.verifier_module is None:
            return None
        return load_module(f"planner.kinds.{self.name}.{self.verifier_module}").verify


KINDS = {
    kind.name: kind
    for kind in (
        Kind("siting", report_module="report.sections", verifier_module="verify.verifier"),
        Kind("facility"),
        Kind("hybrid"),
        Kind("microgrid"),
        Kind("firming"),
    )
}
