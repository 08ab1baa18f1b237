"""One alternative in one future, interval by interval: set-points, voltages and loadings."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from networks.sections import LimitKind
from planner.kinds.siting.operation.work import Assets, Conditions, Operator, Outcome, standing
from planner.kinds.siting.plans.alternatives import Alternative
from planner.kinds.siting.plans.costs import Solver
from solvers.opf.batch.flow import power_flow
from solvers.opf.problem.case import Case, SetPoints
from solvers.opf.problem.problems import with_set_points


class Extremes(NamedTuple):
    """Each is `[year, interval]`."""

    min_vm_pu: np.ndarray
    max_vm_pu: np.ndarray
    max_loading: np.ndarray  # a share of the rating
    excess: np.ndarray  # over the limit that is broken most
    margin: np.ndarray  # the least unused share of a branch's allowed loading, or of half a bus's voltage band


@dataclass(frozen=True, eq=False)
class SectionDetail:
    """A choice's operation in full."""

    operator: Operator
    choice: Assets
    outcome: Outcome
    trace: SetPoints
    cost: np.ndarray  # [year], from the trace

    def case(self, year: int) -> Case:
        """The section as it stands in a year."""
        return self.operator.scene.cases[standing(self.choice, self.outcome, year)]

    def voltage_pu(self, year: int, intervals: np.ndarray) -> np.ndarray:
        """`[interval, node]` at the set-points."""
        case, trace, at = self.case(year), self.trace, (year, intervals)
        fixed = case.injection_mva(np.array(year), intervals)
        nodes = case.devices(self.choice.placement, scheduled=False).node
        fed = with_set_points(fixed, case.section, nodes, trace.p_mw[at] + 1j * trace.q_mvar[at], trace.held_q_mvar[at])
        return power_flow(case.section, fed)

    @cached_property
    def extremes(self) -> Extremes:
        """Over the section's limits."""
        years, intervals = self.trace.import_mw.shape
        found = Extremes(*np.empty((len(Extremes._fields), years, intervals)))
        for year in range(years):
            limits = self.case(year).section.limits
            values = limits.values(self.voltage_pu(year, np.arange(intervals)))
            flows = limits.kind >= LimitKind.CURRENT
            found.min_vm_pu[year] = values[:, ~flows].min(axis=1, initial=np.inf)
            found.max_vm_pu[year] = values[:, ~flows].max(axis=1, initial=0)
            found.max_loading[year] = values[:, flows].max(axis=1, initial=0)
            found.excess[year] = limits.excess(values).max(axis=1, initial=-np.inf)
            found.margin[year] = (-limits.excess(values) / limits.span).min(axis=1, initial=np.inf)
        return found


@dataclass(frozen=True, eq=False)
class Detail:
    """An alternative's operation in one future."""

    alternative: Alternative
    future: int
    sections: list[SectionDetail]

    @cached_property
    def margin(self) -> np.ndarray:
        """`[year, interval]`: to the tightest limit; negative where one is broken, infinite without a power flow."""
        margin = np.min([each.extremes.margin for each in self.sections], axis=0)
        return np.where(np.isnan(margin), np.inf, margin)

    @property
    def tightest(self) -> tuple[int, int]:
        """The year and interval that come closest to a limit, or break one most."""
        year, interval = np.unravel_index(self.margin.argmin(), self.margin.shape)
        return int(year), int(interval)


class Details:
    """Operates solved alternatives again, keeping every interval. Equal parts are operated once."""

    def __init__(self, solver: Solver, operators: dict[Conditions, Operator] | None = None) -> None:
        self.solver, self._operators = solver, {} if operators is None else operators
        self._known: dict[tuple[Conditions, Assets], SectionDetail] = {}

    def operator(self, section: int, future: int) -> Operator:
        """The operator of a section in a future."""
        scene = self.solver.scene(section, future)
        if scene not in self._operators:
            self._operators[scene] = Operator(scene)
        return self._operators[scene]

    def section(self, section: int, future: int, choice: Assets) -> SectionDetail:
        """One choice in full."""
        operator = self.operator(section, future)
        if (operator.scene, choice) not in self._known:
            outcome = self.solver.outcome(section, future, choice)
            self._known[operator.scene, choice] = SectionDetail(
                operator, choice, outcome, *operator.trace(choice, outcome)
            )
        return self._known[operator.scene, choice]

    def of(self, alternative: Alternative, future: int) -> Detail:
        """One alternative in full."""
        choices = self.solver.job.choices(alternative)
        return Detail(alternative, future, [self.section(number, future, each) for number, each in enumerate(choices)])
