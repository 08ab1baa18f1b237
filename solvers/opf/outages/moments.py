"""Moments: the intervals of a run of years in one row, so that an outage is examined for all of them at once."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from networks.outages import NOWHERE, Area
from solvers.opf.batch.unconstrained import UnconstrainedSolver
from solvers.opf.network_aware import DayOrder
from solvers.opf.outages.windows import END
from solvers.opf.problem.case import Case, Placement
from solvers.opf.problem.problems import Devices, Problems
from solvers.opf.problem.reduction import LoadReduction, ReducibleLoads

_CELLS_AT_ONCE = 2**20  # moments times ports
_GUARD = 5e-5  # an unconstrained optimum this close to a limit is looked at again


def runs_of_years(case: Case) -> list[range]:
    """The horizon in runs of years that have the same plants and fit in memory together. They depend on no plan."""
    longest = max(1, _CELLS_AT_ONCE // case.load_mva.size)
    runs = [range(1)]
    for year in range(1, case.years):
        same_plants = case.plant_factor is None or np.array_equal(case.plant_factor[year], case.plant_factor[year - 1])
        if same_plants and len(runs[-1]) < longest:
            runs[-1] = range(runs[-1].start, year + 1)
        else:
            runs.append(range(year, year + 1))
    return runs


@dataclass(frozen=True, eq=False)
class Moments:
    """A run of years of an intact section. Moment `year * intervals + interval` counts from its first year."""

    years: range
    intervals: int
    case: Case  # of a single year, which has an interval for each moment
    day_order: DayOrder

    @classmethod
    def of(cls, case: Case, years: range, day_order: DayOrder) -> "Moments":
        """Some years of a case."""
        by_year = [case.in_years(slice(year, year + 1)) for year in years]
        joined = by_year[0]
        if len(years) > 1:
            joined = replace(
                joined,
                load_mva=np.concatenate([each.load_mva * each.load_factor[0] for each in by_year]),
                other_mva=np.concatenate([each.other_mva for each in by_year]),
                load_factor=np.ones(1),
                plant_mw=np.concatenate([each.plant_mw for each in by_year]),
                rating_factor=None if case.rating_factor is None else np.tile(case.rating_factor, (len(years), 1)),
            )
        if joined.reducible:
            every = np.arange(len(case.load_mva))
            available_mva = np.concatenate(
                [each.reducible.available_mva(np.array(0), every) for each in by_year if each.reducible]
            )
            reducible = replace(joined.reducible, load_mva=available_mva, most_mw=None)
            joined = replace(joined, reducible=reducible)
        return cls(years, len(case.load_mva), joined, day_order)

    def __len__(self) -> int:
        return len(self.years) * self.intervals

    @property
    def step_h(self) -> float:
        """The length of an interval."""
        return 24 / self.case.steps_per_day

    @cached_property
    def load_mw(self) -> np.ndarray:
        """What the loads draw, `[moment, port]`, in single precision, since all outages of a calendar share it."""
        return np.maximum(-self.case.load_mva.real * self.case.load_factor[0], 0).astype(np.float32)

    @cached_property
    def chance(self) -> np.ndarray:
        """The probability that an outage starts in each interval of a year, `[interval]`."""
        return self.case.prices.hours / self.case.prices.hours.sum()

    def following(self, *, for_verdict: bool) -> np.ndarray:
        """The moment after each, or `END`. A typical day is followed by itself, and the calendar by its first day.

        Days that were picked from a calendar may discard a plan only for what happens inside them.
        """
        is_by_day = self.day_order in (DayOrder.REPEATED, DayOrder.SAMPLED)
        length = self.case.steps_per_day if is_by_day else self.intervals
        ends_there = self.day_order is DayOrder.STRETCH or (for_verdict and self.day_order is DayOrder.SAMPLED)
        by_period = np.roll(np.arange(len(self)).reshape(-1, length), -1, axis=1)
        if ends_there:
            by_period[:, -1] = END
        return by_period.ravel()

    def plants_in(self, area: Area) -> np.ndarray:
        """The plants of the intact section that lie in an area."""
        return np.flatnonzero(area.port_of[self.case.plants.node] != NOWHERE)

    def reducible_in(self, area: Area) -> np.ndarray:
        """The loads under contract in the intact section that lie in an area."""
        connection = self.case.reducible.connection if self.case.reducible else np.zeros(0, dtype=int)
        return np.flatnonzero(area.port_of[connection] != NOWHERE)

    def on(self, area: Area, chosen: np.ndarray | slice) -> Case:
        """The case of an area, with an interval for each chosen moment. No limit on the import holds in an outage."""
        case, plants = self.case, self.plants_in(area)
        devices = Devices(**{field.name: getattr(case.plants, field.name)[plants] for field in fields(Devices)})
        reducible = None
        if case.reducible and len(loads := self.reducible_in(area)):
            reducible = ReducibleLoads(
                connection=area.port_of[case.reducible.connection[loads]],
                load_mva=case.reducible.load_mva[chosen][:, loads],
                price_per_mwh=case.reducible.price_per_mwh[loads],
            )
        return Case(
            section=area.section,
            steps_per_day=case.steps_per_day,
            load_mva=area.gathered(case.load_mva[chosen] * case.load_factor[0]),
            other_mva=area.gathered(case.other_mva[chosen]),
            load_factor=np.ones(1),
            plants=replace(devices, node=area.port_of[devices.node]),
            plant_mw=case.plant_mw[chosen][:, plants],
            curtailment_price=case.curtailment_price[plants],
            prices=case.prices,
            max_import_mw=np.inf,
            rating_factor=None if case.rating_factor is None else case.rating_factor[chosen],
            reducible=reducible,
        )

    def near_a_limit(self, area: Area) -> np.ndarray:
        """The moments in which an area without storage may break a limit. This screen settles most outages."""
        every = np.arange(len(self))
        solver = UnconstrainedSolver(self.on(area, slice(None)), np.zeros((1, len(self), 1)), every)
        return every[~(solver.solve([()]).excess[0, 0] < -_GUARD)]


def interval_problems(case: Case, placement: Placement, battery_mw: np.ndarray) -> Problems:
    """One OPF for each interval of an area's case, with the batteries' net discharge fixed, `[interval, battery]`.

    Each minimises the import. Plants and loads are turned down only where the study allows it, as a last resort.
    """
    count = len(case.load_mva)
    p_mw = np.hstack([case.plant_mw, battery_mw])[:, None]
    reduction = None
    if case.reducible:
        available_mva = case.reducible.load_mva[:, None]
        reduction = LoadReduction(case.reducible.connection, available_mva, np.ones(available_mva.shape))
    return Problems(
        section=case.section,
        devices=case.devices(placement, scheduled=False),
        injection_mva=(case.load_mva + case.other_mva)[:, None],
        p_mw=p_mw,
        price=np.ones((count, 1)),
        curtailment_price=np.ones(p_mw.shape),
        rating_factor=None if case.rating_factor is None else case.rating_factor[:, None],
        reduction=reduction,
    )
