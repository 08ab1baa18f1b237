"""The report of `kind = "hybrid"`."""

from planner.report.site import FIGURES, sections

__all__ = ["FIGURES", "sections"]
