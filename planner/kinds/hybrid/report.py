"""The report of `kind = "hybrid"`."""

from planner.kinds.one_site.report_horizon import REPORT

__all__ = ["REPORT"]
