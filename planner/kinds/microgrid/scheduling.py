"""A microgrid's days scheduled with the solver that the study asks for."""

from collections.abc import Iterator
from typing import NamedTuple

from planner.kinds.microgrid.study import MicrogridStudy
from solvers.storage.microgrid.day import DayProfiles, Microgrid, Schedule
from solvers.storage.microgrid.exact import DayOptimum, ExactSolver
from solvers.storage.microgrid.heuristic import equilibrium_schedules

_DAYS_SEARCHED_AT_ONCE = 32


class ScheduledDay(NamedTuple):
    """One day and how it is run. It is always solved exactly, so that the gap of a search is known."""

    profiles: DayProfiles
    optimum: DayOptimum
    searched: Schedule | None  # the Equilibrium Optimizer's, if it was asked for and found a feasible one

    @property
    def schedule(self) -> Schedule | None:
        """The schedule that is run, or None if the day has no proven optimum."""
        if self.optimum.schedule is None:
            return None
        return self.searched or self.optimum.schedule


def schedule_days(study: MicrogridStudy, microgrid: Microgrid, days: DayProfiles) -> Iterator[ScheduledDay]:
    """Schedule the days in their order. The profiles are `[day, step]`."""
    solver = ExactSolver(microgrid)
    for first in range(0, len(days.load_kw), _DAYS_SEARCHED_AT_ONCE):
        batch = days.take(slice(first, first + _DAYS_SEARCHED_AT_ONCE))
        for index, searched in enumerate(_search(study, microgrid, batch)):
            day = batch.take(index)
            yield ScheduledDay(day, solver.solve(day), searched)


def _search(study: MicrogridStudy, microgrid: Microgrid, days: DayProfiles) -> list[Schedule | None]:
    dispatch = study.dispatch
    if dispatch.solver == "exact":
        return [None] * len(days.load_kw)
    return equilibrium_schedules(microgrid, days, dispatch.particles, dispatch.iterations, study.seed)
