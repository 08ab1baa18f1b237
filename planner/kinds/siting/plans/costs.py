"""The cost matrix of a siting study. Each distinct choice is operated once in each distinct scene."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import repeat, starmap

import numpy as np

from planner.appraisal.economics import Wear, asset_cash_flow, ownership_cost, wear_from_cycles
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import Ownership, Stream
from planner.kinds.siting.operation.job import Job
from planner.kinds.siting.operation.pool import Runner, Task
from planner.kinds.siting.operation.reasons import Reasons
from planner.kinds.siting.operation.store import Store, digest_of
from planner.kinds.siting.operation.work import NEVER, Assets, Conditions, Outcome
from planner.kinds.siting.plans.alternatives import Alternative
from solvers.opf.problem.case import Violation

_SECONDS_PER_TASK = 0.1
# Rough core time for one node in one interval. It only sizes tasks and tells enumeration from search.
_SECONDS_PER_NODE = {"analytic": 1e-8, "network": 5e-7, "ipopt": 5e-4}


def nominal_seconds(scene: Conditions) -> float:
    """About how long one choice takes, from the scene's size alone."""
    case = scene.cases[()]
    way = scene.storage.dispatch if scene.engine == "batch" else scene.engine
    return _SECONDS_PER_NODE[way] * len(case.load_factor) * case.load_mva.size


@dataclass(frozen=True)
class Costs:
    """A cost matrix, and why its pairs are infeasible."""

    alternatives: list[Alternative]
    matrix: CostMatrix
    violations: dict[tuple[int, int], tuple[int, Violation]]  # the section and its violation, by alternative and future
    built_year: np.ndarray  # [alternative, future, upgrade]: from 0, or NEVER


class Solver:
    """Solves what is not known yet, and remembers it."""

    def __init__(self, job: Job, run: Runner, store: Store | None, futures: Sequence[int] | None = None) -> None:
        self.job, self._run, self._store = job, run, store
        self.futures = list(range(len(job.futures)) if futures is None else futures)
        self._digest = {scenes[future]: digest_of(scenes[future]) for scenes in job.scenes for future in self.futures}
        self._scene = {digest: scene for scene, digest in self._digest.items()}
        self._known = {digest: store.load(digest) if store else {} for digest in self._scene}
        self.reused = sum(map(len, self._known.values()))
        self.by_ipopt = 0
        self._choices, self._reasons = cache(job.choices), Reasons(job)

    def scene(self, section: int, future: int) -> Conditions:
        """The one scene that stands for all those equal to this section in this future."""
        return self._scene[self._digest[self.job.scenes[section][future]]]

    def outcome(self, section: int, future: int, choice: Assets) -> Outcome:
        """An outcome that has been solved."""
        return self._known[self._digest[self.job.scenes[section][future]]][choice]

    def missing(self, alternatives: Sequence[Alternative]) -> dict[Conditions, list[Assets]]:
        """The choices still to operate in each distinct scene."""
        missing: dict[Conditions, list[Assets]] = {}
        parts = zip(*map(self._choices, alternatives), strict=True)
        for section, choices in enumerate(parts):
            distinct = sorted(set(choices), key=_by_nodes)
            for scene in dict.fromkeys(self.scene(section, future) for future in self.futures):
                known = self._known[self._digest[scene]]
                wanted = list(dict.fromkeys([*missing[scene], *distinct])) if scene in missing else distinct
                missing[scene] = [each for each in wanted if each not in known] if known else wanted
        return missing

    def solve(self, missing: dict[Conditions, list[Assets]], advance: Callable[[float], None] = lambda _: None) -> None:
        """Operate these choices. `advance` is told the nominal seconds of each task done."""
        for (scene, choices), outcomes in self._run(_tasks(missing)):
            self._known[self._digest[scene]].update(zip(choices, outcomes, strict=True))
            if self._store:
                self._store.save(self._digest[scene], choices, outcomes)
            self.by_ipopt += sum(outcome.by_ipopt for outcome in outcomes)
            advance(nominal_seconds(scene) * len(choices))

    def costs(self, alternatives: Sequence[Alternative]) -> Costs:
        """The matrix of alternatives that have been solved."""
        job, study, years = self.job, self.job.study, self.job.study.horizon.years
        shape = (len(alternatives), len(self.futures))
        operating, built_year = np.zeros((*shape, years)), np.full((*shape, len(study.upgrades)), NEVER)
        by_future = bool(study.upgrades or (job.schedule is None and study.storage.ageing))
        priced, fixed = (np.zeros((shape[0], shape[1] if by_future else 1, years)) for _ in range(2))
        initial, power_mw, violations = np.zeros((shape[0], 1)), np.zeros(shape[0]), _Violations(shape, self._reasons)
        for section, choices in enumerate(zip(*map(self._choices, alternatives), strict=True)):
            numbers: dict[Assets, int] = {}
            rows = np.array([numbers.setdefault(choice, len(numbers)) for choice in choices])
            sizes_mw = np.zeros((len(numbers), max(len(choice.placement) for choice in numbers)))
            for row, choice in enumerate(numbers):
                sizes_mw[row, : len(choice.placement)] = [mw for _, mw in choice.placement]
            scenes = [self.scene(section, future) for future in self.futures]
            for scene in dict.fromkeys(scenes):
                outcomes = list(map(self._known[self._digest[scene]].__getitem__, numbers))
                own = [column for column, each in enumerate(scenes) if each is scene]
                cost = np.array([outcome.cost for outcome in outcomes])[rows]
                violations.add(section, own, outcomes, rows)
                if own[0] < priced.shape[1]:
                    owned = self._ownership(sizes_mw, outcomes)
                    columns_priced = own if by_future else [0]
                    priced[:, columns_priced] += owned.priced.sum(axis=1)[rows, None]
                    fixed[:, columns_priced] += owned.fixed.sum(axis=1)[rows, None]
                for column in own:
                    operating[:, column] += cost
                    for row, number in enumerate(rows.tolist() if study.upgrades else ()):
                        built_year[row, column, list(choices[row].upgrades)] = outcomes[number].built_year
            initial[:, 0] += owned.initial.sum(axis=1)[rows]
            power_mw += sizes_mw.sum(axis=1)[rows]
        columns = {"power_mw": power_mw, "energy_mwh": power_mw * study.storage.duration_h}
        if study.upgrades:
            fixed += upgrade_cash_flow(job, built_year)
            initial = initial + (built_year == 0) @ np.array([upgrade.cost for upgrade in study.upgrades])
            columns["plan"] = np.array([each.plan for each in alternatives], dtype=object)
        chances = job.probabilities[self.futures]
        matrix = CostMatrix(
            alternatives=[each.label(job.upgrade_names) for each in alternatives],
            futures=[job.future_names[future] for future in self.futures],
            probabilities=chances if len(chances) == len(job.futures) else np.full(len(chances), 1 / len(chances)),
            operating=operating,
            ownership=Ownership(initial, {Stream.BATTERY: priced, Stream.SITE: fixed}),
            discount_rate=study.horizon.discount_rate,
            reasons=violations.texts,
            columns=columns,
        )
        return Costs(list(alternatives), matrix, violations.by_pair, built_year)

    def _ownership(self, sizes_mw: np.ndarray, outcomes: list[Outcome]) -> Ownership:
        """The costs of each battery, `[choice, battery]`."""
        job, storage = self.job, self.job.study.storage
        wear: Wear = job.wear
        if any(outcome.cycles is not None for outcome in outcomes):
            cycles = np.zeros((*sizes_mw.shape, job.study.horizon.years))
            for row, outcome in enumerate(outcomes):
                if outcome.cycles is not None:
                    cycles[row, : len(outcome.cycles)] = outcome.cycles
            wear = wear_from_cycles(storage, cycles, job.days_per_year)
        return ownership_cost(storage, 1000 * sizes_mw * storage.duration_h, 1000 * sizes_mw, wear)


def upgrade_cash_flow(job: Job, built_year: np.ndarray) -> np.ndarray:
    """`[..., year]` for build years `[..., upgrade]`."""
    years = job.study.horizon.years
    total = np.zeros((*built_year.shape[:-1], years))
    for number, upgrade in enumerate(job.study.upgrades):
        # The last row, where NEVER points, is never built.
        flows = np.array([asset_cash_flow(upgrade.cost, upgrade.life_years, year, years) for year in range(years + 1)])
        total += flows[built_year[..., number]]
    return total


class _Violations:
    """Of the violations in a pair's sections, the one that says most: proven if any is, and then the earliest."""

    _UNPROVEN = 1e6  # sorts after every year

    def __init__(self, shape: tuple[int, int], reasons: Reasons) -> None:
        self.by_pair: dict[tuple[int, int], tuple[int, Violation]] = {}
        self.texts, self._rank, self._reasons = np.full(shape, "", dtype=object), np.full(shape, np.inf), reasons

    def add(self, section: int, columns: list[int], outcomes: Sequence[Outcome], outcome_of_row: np.ndarray) -> None:
        found = {number: (section, each.violation) for number, each in enumerate(outcomes) if each.violation}
        rank, texts = np.full(len(outcomes), np.inf), np.empty(len(outcomes), dtype=object)
        rank[list(found)] = [
            violation.year + (not violation.proven) * self._UNPROVEN for _, violation in found.values()
        ]
        texts[list(found)] = list(starmap(self._reasons.text, found.values()))
        for column in columns:
            rows = np.flatnonzero(rank[outcome_of_row] < self._rank[:, column])
            numbers = outcome_of_row[rows]
            self._rank[rows, column], self.texts[rows, column] = rank[numbers], texts[numbers]
            pairs = zip(rows.tolist(), repeat(column))
            self.by_pair.update(zip(pairs, map(found.__getitem__, numbers.tolist()), strict=True))


def _by_nodes(choice: Assets) -> tuple[object, ...]:
    """Placements on the same nodes share work when they follow each other."""
    return [node for node, _ in choice.placement], choice


def _tasks(missing: dict[Conditions, list[Assets]]) -> Iterator[Task]:
    """Tasks shrink towards the end, so that no worker waits long for the last."""
    seconds_left = sum(nominal_seconds(scene) * len(choices) for scene, choices in missing.items())
    for scene, choices in missing.items():
        start = 0
        while start < len(choices):
            seconds = float(np.clip(seconds_left / 4, _SECONDS_PER_TASK / 10, _SECONDS_PER_TASK))
            part = choices[start : start + max(1, int(seconds / nominal_seconds(scene))) * len(scene.cases)]
            yield scene, part
            start, seconds_left = start + len(part), seconds_left - nominal_seconds(scene) * len(part)
