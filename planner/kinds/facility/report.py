"""The report of `kind = "facility"`."""

from planner.kinds.one_site.report_horizon import REPORT

__all__ = ["REPORT"]
