"""The alternatives of a study with years: which searches are run, in which order, and with how much effort.

Each search first goes by estimates, which finds good plans soon, and then by bounds, which can prove them best.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from planner.kinds.siting.inputs.investments import BatteryUnit
from planner.kinds.siting.plans.alternatives import Alternative, Plan, Space
from planner.kinds.siting.plans.best_paths import BestPaths, Effort, Rules
from planner.kinds.siting.plans.commitments import CommitmentSearch, Outcome, committed_to
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.paths import Path
from planner.kinds.siting.plans.timed_space import MOST_NODES, Foresight, TimedSpace, battery_terms, count_nodes
from planner.kinds.siting.plans.year_costs import Duty

# A run may spend this much, or as much as this many years of operation take if that is more.
EFFORT_SECONDS, EFFORT_YEARS = 100.0, 6000
_SHARE_FOR_A_REPEAT = 0.3  # after the calendar has ruled something out
_MOST_OVERRUN = 0.1  # of the effort that is allowed
_MOST_FUTURES_LEFT_OUT = 10  # one by one, to see which of them forces an investment
_MOST_FAILURES_SHOWN = 3
_OF_ONE_SORT = ("wires alone", "remedies alone")


class Proof(NamedTuple):
    """What the searches have shown, on the study's own days. The costs are expected ones."""

    commitments: int  # that the study allows
    years_solved_share: float
    least_cost: float  # of the best plan that was found; infinite if none was
    gap: float | None  # by how much the best plan may still be beaten; None if no bound holds
    doubt: str  # why no bound holds
    lists_all: bool  # whether every commitment that no other beats was found
    unsettled: list[str]  # the searches that found no plan, but have not ruled one out
    value_of_perfect_information: float | None
    value_of_waiting: float | None
    decided_now: Alternative | None  # the best plan if everything had to be ordered now
    values_are_proven: bool


class _Goal:
    """One search, and its latest outcome."""

    def __init__(self, search: CommitmentSearch) -> None:
        self.search = search
        self.outcome: Outcome | None = None

    @property
    def found(self) -> list[tuple[Path, ...]]:
        return [each.paths for each in self.outcome.found] if self.outcome else []

    @property
    def is_complete(self) -> bool:
        return bool(self.outcome and self.outcome.is_complete)


class TimedSearch:
    """Finds the commitments that could win, and the plans that the answer compares them with."""

    def __init__(self, pricer: Pricer, space: Space) -> None:
        self._pricer = pricer
        self._probabilities = pricer.inputs.probabilities
        combining = _buses_to_combine(pricer, space)
        self._is_whole = combining is None
        self._effort = Effort()
        self.paths = BestPaths(pricer, TimedSpace.of(pricer.inputs, space, combining), self._effort)
        self._seconds = effort_allowed(self.paths)
        self._planned = 0.0  # the effort that the searches so far were allowed
        self._is_first = True
        self.foresight = Foresight.of(pricer.inputs)
        if pricer.wires is not None:
            self.foresight = self.foresight._replace(upgrades=(0,) * len(self.foresight.upgrades))
        self.free_to_adapt: set[Alternative] = set()  # those whose upgrades are the best continuation of a commitment

    def run(self) -> tuple[list[Alternative], Proof]:
        """Search from the start, with the years that are solved already. Doing nothing is the first alternative."""
        seconds = self._seconds * (1 if self._is_first else _SHARE_FOR_A_REPEAT)
        goals, left_out = self._goals(), self._goals_without_one_future()
        main, self._planned = goals["main"], self._effort.spent

        self.paths.is_bound = False
        self._pursue(goals.get("wires"), 0.05 * seconds, must_find=True)
        if self._is_first and not self.paths.is_exact:
            self._try_other_duties(main.search, 0.2 * seconds)
        self._pursue(main, 0.2 * seconds, must_find=True)
        for name in ("with storage", "storage", "now"):
            self._pursue(goals.get(name), 0.05 * seconds)
        self._pursue(main, 0.15 * seconds, wants_all=True)
        for goal in left_out:
            self._pursue(goal, 0.05 * seconds / len(left_out))

        self.paths.is_bound = True
        bounds_held = self.paths.costs.bounds_hold
        self._pursue(goals.get("wires"), 0.03 * seconds)
        self._pursue(main, 0.25 * seconds)
        bound = main.outcome.bound if main.outcome else -np.inf
        for name in ("now", "with storage", "storage"):
            self._pursue(goals.get(name), 0.02 * seconds)
        self._pursue(main, 0.06 * seconds, wants_all=True)
        for goal in (goals[name] for name in _OF_ONE_SORT if name in goals):  # last, as they cannot win
            self.paths.is_bound = False
            self._pursue(goal, 0.03 * seconds)
            self.paths.is_bound = True
            self._pursue(goal, 0.01 * seconds)
        self._is_first = False
        return self._alternatives(goals, left_out), self._proof(goals, bound, bounds_held)

    def alternative(self, paths: Sequence[Path], foresight: Foresight) -> Alternative:
        """The alternative that takes these paths, one in each future."""
        plans = [self.paths.plan_of(path) for path in paths]
        alternative = Alternative.of(foresight.commitment_of(plans[0]), plans)
        return alternative if self._pricer.wires is None else alternative._replace(upgrades=())

    def rules_committed_to(self, path: Path) -> Rules:
        """The rules that allow every continuation of a plan's commitment."""
        return committed_to(self.paths, self.paths.any_plan(), self.foresight, path)

    def _goals(self) -> dict[str, _Goal]:
        """Besides the main search: no storage, some storage, no upgrades, one sort of upgrade, and no waiting."""
        inputs, foresight = self._pricer.inputs, self.foresight
        anything, no_storage, with_storage, only_storage = (self.paths.any_plan() for _ in range(4))
        no_storage.placements[..., 1:] = False
        with_storage.placements[-1, :, 0] = only_storage.placements[-1, :, 0] = False
        only_storage.states[..., 1:] = False
        batteries_now = foresight._replace(batteries=inputs.years)
        chooses_wires = bool(inputs.reinforcements) and self._pricer.wires is None
        wanted = {"main": (anything, foresight)}
        if chooses_wires:
            wanted |= {"wires": (no_storage, foresight), "storage": (only_storage, batteries_now)}
            wanted |= {name: (rules, foresight) for name, rules in self._rules_of_one_sort(no_storage).items()}
        wanted["with storage"] = with_storage, batteries_now
        if inputs.study.horizon.future_known_in_year and len(inputs.futures) > 1:
            upgrades_now = (inputs.years,) * len(foresight.upgrades) if chooses_wires else foresight.upgrades
            wanted["now"] = anything, Foresight(inputs.years, upgrades_now)
        return {name: _Goal(CommitmentSearch(self.paths, *each, self._probabilities)) for name, each in wanted.items()}

    def _rules_of_one_sort(self, no_storage: Rules) -> dict[str, Rules]:
        """Wires alone and remedies alone, for the table of the options. None unless the study has both sorts."""
        upgrades, holds = self._pricer.inputs.reinforcements, self.paths.graph.states.holds
        has_remedy = holds[:, [bool(each.remedy_kinds) for each in upgrades]].any(axis=1)
        has_wires = holds[:, [each.lays_wires for each in upgrades]].any(axis=1)
        if not (has_remedy.any() and has_wires.any()):
            return {}
        barred = zip(_OF_ONE_SORT, (has_remedy, has_wires), strict=True)
        return {name: no_storage._replace(states=no_storage.states & ~is_barred) for name, is_barred in barred}

    def _goals_without_one_future(self) -> list[_Goal]:
        futures = len(self._probabilities)
        return [
            _Goal(CommitmentSearch(self.paths, self.paths.any_plan(), self.foresight, self._probabilities, future))
            for future in range(futures if futures <= _MOST_FUTURES_LEFT_OUT else 0)
            if np.delete(self._probabilities, future).any()
        ]

    def _pursue(self, goal: _Goal | None, seconds: float, wants_all: bool = False, must_find: bool = False) -> None:
        """Run a search for these seconds, and for what earlier searches have left."""
        self._allow(seconds)
        if goal:
            goal.outcome = goal.search.run(wants_all)
            if must_find and not goal.found and not goal.is_complete:
                self._effort.limit += self._seconds
                goal.outcome = goal.search.run(wants_all)

    def _allow(self, seconds: float) -> None:
        """A search gets half of its time even if earlier ones have overrun, but a proof not if they have by much."""
        self._planned += seconds
        is_far_over = self._effort.spent > self._planned + _MOST_OVERRUN * self._seconds
        at_least = 0.0 if self.paths.is_bound and is_far_over else seconds / 2
        self._effort.limit = max(self._planned, self._effort.spent + at_least)

    def _try_other_duties(self, main: CommitmentSearch, seconds: float) -> None:
        """Bounds take batteries to be new and to wear for free. Less hopeful views suggest plans that are likelier."""
        model, ageing = self._pricer.model, self._pricer.inputs.study.storage.ageing
        if model.schedule is not None:
            return
        worn = ageing.end_of_life_health if ageing else 1.0
        for duty in (Duty(worn, model.wear_prices_per_mwh[-1]), Duty((1 + worn) / 2, None, share_of_full_duty=1.0)):
            self._allow(seconds / 2)
            view = BestPaths(self._pricer, self.paths.space, self._effort, duty)
            found = CommitmentSearch(view, view.any_plan(), self.foresight, self._probabilities).run().found
            self._effort.limit = self._effort.spent
            for each in found[:1]:
                self.paths.price(list(enumerate(each.paths)))
                main.try_commitment_of(each.paths[0])

    def _alternatives(self, goals: dict[str, _Goal], left_out: list[_Goal]) -> list[Alternative]:
        wires = self._pricer.wires or [()] * len(self._probabilities)
        alternatives = [Alternative(plans=tuple(Plan(built=built) for built in wires))]
        for name, goal in goals.items():
            own = [self.alternative(paths, goal.search.foresight) for paths in goal.found]
            alternatives += own if name == "main" else own[:1]
            if name in ("main", "wires"):
                self.free_to_adapt.update(own)
        main = goals["main"]
        telling = [paths[0] for each in left_out for paths in each.found[:1]]
        if not main.found:
            telling = list(dict.fromkeys(self.paths.furthest(self.paths.any_plan())))[:_MOST_FAILURES_SHOWN]
        return alternatives + list(self._failing(telling))

    def _failing(self, paths: Sequence[Path]) -> Iterator[Alternative]:
        """The commitments of these plans that some future cannot follow, each taken as far as it goes."""
        self.paths.is_bound = False
        for path in dict.fromkeys(paths):
            self._allow(0.01 * self._seconds)
            rules = self.rules_committed_to(path)
            best = self.paths.best(rules)
            if np.isinf(best.bound).any():
                furthest = self.paths.furthest(rules)
                yield self.alternative([a or b for a, b in zip(best.paths, furthest, strict=True)], self.foresight)

    def _proof(self, goals: dict[str, _Goal], bound: float, bounds_held: bool) -> Proof:
        main, now = goals["main"], goals.get("now")
        assert main.outcome is not None
        least = {name: self._least_expected(goal) for name, goal in goals.items()}
        best, bound = min(least.values()), max(bound, main.outcome.bound)
        gap = 0.0 if best - bound <= self.paths.tolerance else best - bound
        doubt = self._doubt(bounds_held, is_closed=gap == 0)
        own_best = main.outcome.own_best
        information = waiting = None
        if np.isfinite(best):
            of_each_future = np.min([own_best.cost, *(each.cost for each in main.outcome.found)], axis=0)
            information = self._above(best, float(of_each_future @ self._probabilities))
        if now and now.found:
            waiting = self._above(least["now"], best)
        are_settled = own_best.is_settled and (now is None or now.is_complete)
        return Proof(
            commitments=self.paths.space.commitments(self.foresight),
            years_solved_share=float(self.paths.costs.is_solved.mean()),
            least_cost=best,
            gap=None if doubt or not np.isfinite(gap) else gap,
            doubt=doubt,
            lists_all=main.is_complete and not doubt,
            unsettled=[name for name in ("main", "wires", "storage") if self._is_unsettled(name, goals.get(name))],
            value_of_perfect_information=information,
            value_of_waiting=waiting,
            decided_now=self.alternative(now.found[0], now.search.foresight) if now and now.found else None,
            values_are_proven=are_settled and gap == 0 and not doubt,
        )

    def _is_unsettled(self, name: str, goal: _Goal | None) -> bool:
        if goal is None or goal.outcome is None or goal.found:
            return False
        if not goal.is_complete or (name != "wires" and not self._is_whole):
            return True
        # Storage alone is sought with the same batteries in all futures, though each future might manage with its own.
        may_differ = goal.search.foresight.batteries > self.foresight.batteries
        return may_differ and bool(np.isfinite(goal.outcome.own_best.bound).all())

    def _least_expected(self, goal: _Goal) -> float:
        return float(goal.outcome.found[0].cost @ self._probabilities) if goal.outcome and goal.found else np.inf

    def _above(self, cost: float, other: float) -> float:
        """The difference, without what only breaks ties."""
        investments = len(self.paths.space.states[-1]) + len(self.paths.space.placements[-1])
        return (
            cost - other if cost - other > 2 * self.paths.tolerance * self._pricer.inputs.years * investments else 0.0
        )

    def _doubt(self, bounds_held: bool, is_closed: bool) -> str:
        """Why the bound may not hold, if anything. Lower bounds that were known not to hold have not been used."""
        study, costs = self._pricer.inputs.study, self.paths.costs
        if not self._is_whole:
            return "only the most promising buses were tried in plans with several batteries"
        if study.storage.ageing and study.storage.dispatch == "analytic":
            return "an ageing battery on the analytic schedule may do better or worse than a new one"
        if not self.paths.is_exact and study.storage.cost_growth > study.horizon.discount_rate:
            return "with prices that rise faster than the discount rate, an early replacement may be the cheaper"
        if costs.has_unconverged:
            return "some years were counted as infeasible because no solver settled them"
        if not costs.bounds_hold and (bounds_held or not is_closed):
            return "no lower bound is known for the cost of a year of this study"
        return ""


def effort_allowed(paths: BestPaths) -> float:
    """The nominal seconds that the searches of a study may take. With `method = "enumerate"` they go on to the end."""
    if paths.pricer.inputs.study.alternatives.method == "enumerate":
        return np.inf
    return max(EFFORT_SECONDS, EFFORT_YEARS * paths.costs.seconds_per_node)


def rules_of(paths: BestPaths, commitment: Plan) -> Rules:
    """The rules by which a plan has all of a commitment in the end."""
    rules = paths.any_plan()
    units = [paths.space.units.index(each.in_year(0)) for each in commitment.batteries]
    rules.placements[-1] &= paths.graph.placements.holds[:, units].all(axis=1)
    if paths.pricer.wires is None:
        rules.states[-1] &= paths.graph.states.holds[:, [upgrade for upgrade, _ in commitment.built]].all(axis=1)
    return rules


def _buses_to_combine(pricer: Pricer, space: Space) -> list[int] | None:
    """None if the whole graph fits. Otherwise the buses at which the largest battery does best, as many as fit."""
    inputs, buses = pricer.inputs, len(space.buses)
    fitting = max(count for count in range(buses + 1) if count_nodes(inputs, space, count) <= MOST_NODES)
    if fitting == buses:
        return None
    first_year = int(TimedSpace.of(inputs, space, []).unit_years[0].argmax())
    terms = battery_terms(inputs)[-1]._replace(year=first_year)
    plans = [Plan((BatteryUnit(bus, space.sizes_mw[-1], terms),)) for bus in space.buses]
    singles = [Alternative.of(plan, [plan] * len(inputs.futures)) for plan in plans]
    operating = pricer.costs(singles, "Single units").matrix.operating
    failing_years, cost = np.isnan(operating).sum(axis=(1, 2)), np.nansum(operating, axis=(1, 2))
    return [space.buses[row] for row in np.lexsort((cost, failing_years))[:fitting]]
