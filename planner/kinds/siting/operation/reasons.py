"""A violation in the user's terms: which limit of which element, by how much, and when."""

from functools import cache
from typing import NamedTuple

from networks.sections import LimitKind
from planner.common.words import clock
from planner.kinds.siting.operation.job import Job
from solvers.opf.problem.case import Violation
from solvers.opf.problem.limits import COLLAPSE, IMPORT_LIMIT

# Each kind's name, what its excess is multiplied by, and how that is written.
_KINDS = {
    LimitKind.MIN_VOLTAGE: ("lower voltage limit", 1, "outside by {:.2g} pu"),
    LimitKind.MAX_VOLTAGE: ("upper voltage limit", 1, "outside by {:.2g} pu"),
    LimitKind.CURRENT: ("ampacity limit", 100, "over by {:.3g} % of the rating"),
    LimitKind.POWER: ("transformer limit", 100, "over by {:.3g} % of the rating"),
}


class Limit(NamedTuple):
    """A limit and its element."""

    name: str
    element: str
    table: str = ""  # in pandapower
    row: int = -1
    scale: float = 1
    amount: str = "over by {:.3g} MW"


class Reasons:
    """Words a job's violations. A study has thousands, at few limits and moments, so those parts are remembered."""

    def __init__(self, job: Job) -> None:
        self._job, self.limit, self._when = job, cache(self._find_limit), cache(self._word_moment)

    def text(self, section: int, violation: Violation) -> str:
        """Names the limit, element, year, day and hour."""
        when = self._when(violation.year, violation.interval)
        if not violation.proven:
            return f"unconverged: neither solver settled {when}"
        limit = self.limit(section, violation.limit)
        if violation.limit == COLLAPSE:
            return f"{limit.name}: {limit.element} has no power flow in {when}"
        return f"{limit.name} of {limit.element}: {limit.amount.format(limit.scale * violation.excess)} in {when}"

    def _word_moment(self, year: int, interval: int) -> str:
        day, hour = self._job.moment(interval)
        return f"year {year + 1}, day {day}, hour {clock(hour)}"

    def _find_limit(self, section: int, limit: int) -> Limit:
        if limit == IMPORT_LIMIT:
            return Limit("import limit", "the external grid")
        if limit == COLLAPSE:
            return Limit("voltage collapse", "the feeder")
        limits, grid = self._job.sections[section].limits, self._job.grid
        (name, scale, amount), source = _KINDS[LimitKind(limits.kind[limit])], int(limits.source[limit])
        if limits.kind[limit] >= LimitKind.CURRENT:
            element = grid.ends.label[source], grid.ends.table[source], int(grid.ends.index[source])
        else:
            bus = next((bus for bus, node in grid.node_of_bus.items() if node == source), -1)
            element = grid.node_label[source], "bus", bus
        return Limit(name, *element, scale, amount)
