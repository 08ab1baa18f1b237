"""The second opinion: the engine that did not make the result solves some of its OPFs again."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from planner.common.words import counted
from planner.kinds.siting.audit.discards import DiscardedPlan
from planner.kinds.siting.audit.excerpts import Excerpt, discarding_problems
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.plans.section_plans import Failure
from planner.kinds.siting.verify.replays import Replayer
from planner.kinds.siting.verify.verifier import confirm_operation
from planner.kinds.siting.verify.workers import Task
from planner.results.audit import Checklist
from solvers.common.status import Status
from solvers.opf.definition.equivalent import kept_nodes
from solvers.opf.problem.case import Case
from solvers.opf.problem.limits import COLLAPSE
from solvers.opf.problem.problems import Solution
from solvers.opf.problem.scheduling import STORE_FLOOR

if TYPE_CHECKING:  # Pyomo is slow to import
    from planner.kinds.siting.audit.other_engine import Opinion

TOLERANCES = {"import_mw": 1e-5, "day_cost_relative": 5e-5, "local_optimum_gap": 1e-2}
VERDICT_MARGIN = 1e-5  # two verdicts may differ where a limit is missed by less than this

# Rough core time of Ipopt: for any OPF, for each of its intervals, and for each node and plant in each interval.
_SECONDS_PER_OPF = 0.01
_SECONDS_PER_INTERVAL = 0.004
_SECONDS_PER_NODE = 0.0012
_SECONDS_PER_PLANT = 0.0001
_SECONDS_PER_CELL_OF_AN_EQUIVALENT = 0.0004
_SOLVES_FOR_A_DISCARD = 2  # one that fails, and one for the least violation
_TINY = 1e-9  # in place of a scale of 0
_NOTHING_TO_ASK = "nothing to ask"
_COUNTS = ("solved_again", "infeasible_verdicts", "unsettled", "local_optima", "below_other_engine")


class SecondOpinion:
    """What all problems of one audit share, and what is said of them together."""

    def __init__(self, own_engine: str, checks: Checklist, replayer: Replayer, deadline: float) -> None:
        self.engine = "ipopt" if own_engine == "batch" else "batch"
        self.name = "Ipopt" if self.engine == "ipopt" else "the batch engine"
        self.checks = checks
        self.replayer = replayer
        self.deadline = deadline
        self.out_of_time = 0
        self._seconds_per_interval: dict[Conditions, float] = {}
        checks.tolerances |= TOLERANCES
        checks.counts.update(dict.fromkeys(_COUNTS, 0))

    def seconds(self, conditions: Conditions, intervals: int) -> float:
        """About how long the other engine takes for an OPF."""
        if self.engine != "ipopt":
            return _SECONDS_PER_OPF
        if conditions not in self._seconds_per_interval:
            self._seconds_per_interval[conditions] = _ipopt_seconds_per_interval(conditions.today)
        return _SECONDS_PER_OPF + intervals * self._seconds_per_interval[conditions]

    def conclude(self) -> list[str]:
        """Note what is left unchecked. Returns a clause on what was checked, if anything was."""
        checks, counts = self.checks, self.checks.counts
        if self.out_of_time:
            checks.leave_out(
                f"{counted(self.out_of_time, 'problem')} by {self.name}, for lack of time (audit.budget_s gives more)"
            )
        if counts["unsettled"]:
            checks.leave_out(f"{counted(counts['unsettled'], 'problem')} that {self.name} could not settle")
            checks.is_inconclusive |= counts["unsettled"] == counts["solved_again"]
        settled = counts["solved_again"] - counts["unsettled"]
        if not settled:
            return []
        text = (
            f"{self.name} solved {counted(settled, 'problem')} again, {counts['infeasible_verdicts']} of them discards"
        )
        units = {"import_mw": "MW", "day_cost_relative": "of a day's cost"}
        if largest := [f"{checks.largest[name]:.1e} {unit}" for name, unit in units.items() if name in checks.largest]:
            text += f" (largest difference {' and '.join(largest)})"
        if counts["below_other_engine"]:
            program = self.replayer.program
            text += f"; in {counts['below_other_engine']} ours is the cheaper, and {program} confirms that operation"
        return [text]


def _ipopt_seconds_per_interval(case: Case) -> float:
    """A large feeder is solved on its equivalent, which has fewer nodes and hardly any limits."""
    is_used = np.zeros(case.section.connection_count, dtype=bool)
    is_used[: case.section.port_count] = case.load_mva.any(axis=0) | case.other_mva.any(axis=0)
    is_used[case.plants.node] = True
    kept = kept_nodes(case.section, is_used)
    if kept is None:
        of_plants = _SECONDS_PER_PLANT * len(case.plants.node)
        return _SECONDS_PER_INTERVAL + _SECONDS_PER_NODE * len(case.section.nodes) + of_plants
    return _SECONDS_PER_INTERVAL + _SECONDS_PER_CELL_OF_AN_EQUIVALENT * (len(kept) + len(case.plants.node))


class _Question(Task):
    """One problem for the other engine."""

    module = "planner.kinds.siting.audit.other_engine"

    def __init__(self, panel: SecondOpinion, place: str) -> None:
        self.panel = panel
        self.checks = panel.checks
        self.place = place

    def skip(self) -> None:
        self.panel.out_of_time += 1

    def _is_settled(self, status: Status) -> bool:
        is_settled = status in (Status.OPTIMAL, Status.INFEASIBLE)
        self.checks.counts["solved_again"] += 1
        self.checks.counts["unsettled"] += not is_settled
        return is_settled


class Optimum(_Question):
    """Whether an operation that we call the cheapest is so.

    `excerpt` is called only if there is time. With `single_interval`, only that much of a day is solved again.
    """

    def __init__(
        self,
        panel: SecondOpinion,
        place: str,
        excerpt: Callable[[], Excerpt],
        seconds: float,
        single_interval: bool = False,
    ) -> None:
        super().__init__(panel, place)
        self.seconds = seconds
        self._make_excerpt = excerpt
        self._single_interval = single_interval

    def work(self, deadline: float) -> Callable[[], "Opinion | str | None"]:
        from planner.kinds.siting.audit.other_engine import opinion_on

        self._excerpt = self._make_excerpt()
        if not self._excerpt.set_points.feasible.all():  # a typical day can fail a plan that the calendar lets pass
            return partial(str, _NOTHING_TO_ASK)
        if self._single_interval:
            problem, ours = self._excerpt.single_interval()
        else:
            problem = self._excerpt.problem()
            ours = self._excerpt.solution(problem)
        if problem.scheduling:
            self._quantity = "day_cost_relative"
            self._scale = max(np.abs(problem.price * ours.import_mw).sum(), abs(problem.cost(ours)[0]), _TINY)
        else:
            self._quantity = "import_mw"
            self._scale = max(abs(problem.price.item()), _TINY)
        tolerated_cost = TOLERANCES[self._quantity] * self._scale
        return partial(opinion_on, problem, ours, self.panel.engine, tolerated_cost, deadline, self._single_interval)

    def finish(self, opinion: "Opinion | str") -> None:
        if isinstance(opinion, str) or not self._is_settled(opinion.status):
            return
        difference = opinion.our_extra_cost / self._scale
        if opinion.status == Status.INFEASIBLE:
            if not 0 < opinion.excess <= VERDICT_MARGIN:
                self._confirm(f"{self.panel.name} finds no operation within the limits")
        elif difference < -TOLERANCES[self._quantity]:
            self._confirm(f"our cost is below that of {self.panel.name}", -difference)
        elif opinion.gain_nearby is not None:
            self.checks.counts["local_optima"] += 1
            self.checks.compare(self._quantity, opinion.gain_nearby / self._scale, self.place)
            if self._quantity == "day_cost_relative":
                self.checks.compare("local_optimum_gap", difference, self.place)
            unit = "MW" if self._quantity == "import_mw" else "of the day's cost"
            self.checks.leave_out(
                f"the least cost of {self.place}, where losses can pay and {self.panel.name} found another local "
                f"optimum that is lower by {difference:.1e} {unit}"
            )
        else:
            self.checks.compare(self._quantity, abs(difference), self.place)

    def _confirm(self, doubt: str, difference: float = 0.0) -> None:
        """To do better than the other engine is no fault, if the verifier finds that our operation really works."""
        excerpt, checks = self._excerpt, self.checks
        batteries = {}
        if excerpt.conditions.schedule is None:
            batteries = dict(zip(excerpt.buses, zip(excerpt.start_mwh, excerpt.health, strict=True), strict=True))
        snapshots = excerpt.whole_network()
        found = confirm_operation(self.panel.replayer, snapshots, batteries, self.panel.deadline)
        if found.disagreements:
            checks.largest[self._quantity] = max(checks.largest.get(self._quantity, 0.0), difference)
            checks.disagree("unconfirmed", f"{doubt}, and the verifier rejects ours: {found.disagreements[0]}")
        elif found.counts["replayed"] < len(snapshots):
            checks.leave_out(f"our operation of {self.place}, for lack of time, though {doubt}")
            checks.is_inconclusive = True
        else:
            checks.counts["below_other_engine"] += 1


class Discard(_Question):
    """Whether a plan that we have discarded really cannot be operated.

    With `plan`, pandapower must also find the limit broken at the set-points that break it least.
    """

    def __init__(
        self, panel: SecondOpinion, place: str, failure: Failure, ledger: Ledger, plan: DiscardedPlan | None
    ) -> None:
        super().__init__(panel, place)
        conditions = failure.conditions
        intervals = conditions.today.steps_per_day if conditions.schedule is None else 1
        self.seconds = _SOLVES_FOR_A_DISCARD * panel.seconds(conditions, intervals)
        self._failure = failure
        self._ledger = ledger
        self._plan = plan

    def work(self, deadline: float) -> Callable[[], Solution | None]:
        from planner.kinds.siting.audit.other_engine import verdict_on

        self._discarding = discarding_problems(self._failure, self._ledger)
        problems = self._discarding.problems
        seconds = [self.panel.seconds(self._failure.conditions, problem.intervals) for problem in problems]
        return partial(verdict_on, problems, seconds, self.panel.engine, deadline)

    def finish(self, solution: Solution) -> None:
        status = Status(solution.status[0])
        if not self._is_settled(status):
            return
        self.checks.counts["infeasible_verdicts"] += 1
        if status == Status.INFEASIBLE:
            self._replay(solution)
        elif 0 < self._failure.violation.excess <= VERDICT_MARGIN:
            return
        elif self._discarding.is_decisive:
            self.checks.disagree("discard", f"{self.panel.name} can operate {self.place}, which was discarded")
        else:
            self.checks.leave_out(f"the discard of {self.place}, which the week around it does not explain")

    def _replay(self, solution: Solution) -> None:
        if self._plan is None or solution.limit[0] in (COLLAPSE, STORE_FLOOR):
            return
        intervals = next(each for each in self._discarding.intervals if len(each) == solution.import_mw.shape[1])
        if self._plan.replayed_excess(self.panel.replayer, solution, intervals) < -VERDICT_MARGIN:
            program = self.panel.replayer.program
            self.checks.disagree("discard", f"{program} finds the limit kept that discards {self.place}")
