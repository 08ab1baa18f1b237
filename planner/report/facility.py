"""The report of `kind = "facility"`."""

from planner.report.site import FIGURES, sections

__all__ = ["FIGURES", "sections"]
