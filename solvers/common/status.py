"""How a solve ended."""

from enum import IntEnum


class Status(IntEnum):
    """Infeasible is a finding about the problem; unconverged says nothing about it."""

    OPTIMAL = 0
    INFEASIBLE = 1
    UNCONVERGED = 2
    SKIPPED = 3  # not tried, because another problem had already settled the verdict
