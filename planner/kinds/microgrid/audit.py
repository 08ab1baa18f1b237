"""The audit of a microgrid study: every schedule's limits and cost, checked outside the model that made it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from planner.common.words import counted
from planner.kinds.microgrid.scheduling import ScheduledDay
from planner.results.audit import audit_record
from solvers.common.status import Status
from solvers.storage.microgrid.day import Microgrid, cost_scale, dispatch_objective
from solvers.storage.microgrid.exact import OPTIMALITY_GAP
from solvers.storage.microgrid.limits import FEASIBILITY_TOLERANCE, worst_violation


@dataclass
class Recheck:
    """Checks each day as it is scheduled, and keeps the counts and the worst differences."""

    schedules: int = 0
    branched: int = 0
    unconverged: int = 0
    infeasible: int = 0
    violation: float = 0.0  # the largest, relative as in `worst_violation`
    bound_gap: float = 0.0  # the largest between an optimum and its lower bound, as a share of `cost_scale`
    search_gaps: list[float] = field(default_factory=list)  # of each searched schedule's objective, above the optimum

    def add(self, microgrid: Microgrid, day: ScheduledDay) -> None:
        optimum = day.optimum
        if optimum.status == Status.UNCONVERGED:
            self.unconverged += 1
        if optimum.status == Status.INFEASIBLE:
            self.infeasible += 1
        if optimum.schedule is None:
            return
        self.schedules += 1
        if optimum.branched:
            self.branched += 1
        least = dispatch_objective(microgrid, day.profiles, optimum.schedule)
        bound_gap = abs(least - optimum.lower_bound) / cost_scale(microgrid, day.profiles)
        violations = [worst_violation(microgrid, day.profiles, optimum.schedule)]
        if day.searched is not None:
            violations.append(worst_violation(microgrid, day.profiles, day.searched))
            self.search_gaps.append(float(dispatch_objective(microgrid, day.profiles, day.searched) - least))
        # Unlike Python's max, numpy's keeps a NaN, which then fails the audit.
        self.violation = float(np.max([self.violation, *violations]))
        self.bound_gap = float(np.maximum(self.bound_gap, bound_gap))

    def audit(self) -> dict[str, Any] | None:
        """The `audit` of the summary, or None if every day is infeasible and so nothing is recommended."""
        if not self.schedules and not self.unconverged:
            return None
        if not self.schedules:
            return audit_record("there was no schedule to recheck.", {}, {}, not_checked=self._not_checked())
        text = (
            f"{counted(self.schedules, 'schedule')} rechecked. Limits hold to {self.violation:.1e} and the exact "
            f"optima meet their lower bounds to {self.bound_gap:.1e} (relative); {self.branched:,} needed branching on "
            "the direction of power."
        )
        largest = {"limit_relative": self.violation, "bound_gap_relative": self.bound_gap}
        tolerances = {"limit_relative": FEASIBILITY_TOLERANCE, "bound_gap_relative": OPTIMALITY_GAP}
        return audit_record(
            text, largest, tolerances, not_checked=self._not_checked(), rechecked=self.schedules, branched=self.branched
        )

    def _not_checked(self) -> list[str]:
        """Days without a schedule leave nothing to recheck."""
        days = []
        if self.unconverged:
            days.append(f"{counted(self.unconverged, 'day')} on which the solver did not converge")
        if self.infeasible:
            days.append(f"the solver's verdict that {counted(self.infeasible, 'day')} cannot be served")
        return days
