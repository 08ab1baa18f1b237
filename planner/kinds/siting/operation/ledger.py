"""The ledger of operation. Each distinct set of assets is operated once under each distinct set of conditions."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from planner.common.progress import Progress
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.pool import Runner, Task
from planner.kinds.siting.operation.store import Digests, Store
from planner.kinds.siting.operation.years import Assets, OperatedYears
from solvers.opf.problem.case import Violation

_SECONDS_PER_TASK = 0.1

Wanted = Mapping[Conditions, Sequence[Assets]]
WantedYears = Iterable[tuple[Conditions, Assets, Iterable[int]]]  # undated assets, each with some years


class KnownYears:
    """The years in which one set of undated assets has been operated, with new batteries."""

    def __init__(self, years: int, batteries: int) -> None:
        self.is_known = np.zeros(years, dtype=bool)
        self.cost = np.full(years, np.nan)  # NaN where infeasible
        self.cycles = np.zeros((batteries, years))
        self.violations: dict[int, Violation] = {}  # by year
        self.by_ipopt = np.zeros(years)  # the problems that Ipopt solved, shared out within each run of years

    def enter(self, years: slice, operated: OperatedYears) -> None:
        """Add a run of years."""
        self.is_known[years] = True
        self.cost[years] = operated.cost[years]
        self.by_ipopt[years] = operated.by_ipopt / (years.stop - years.start)
        if operated.cycles is not None:
            self.cycles[:, years] = operated.cycles[:, years]
        self.violations |= {violation.year: violation for violation in operated.violations}


class Ledger:
    """Has the workers operate what is not known yet, and remembers it, also in the result folder."""

    def __init__(self, run: Runner, store: Store | None = None, progress: Progress | None = None) -> None:
        self._run = run
        self._store = store
        self._progress = progress or Progress()
        self.digests = Digests()
        self._digest: dict[Conditions, str] = {}
        self._first_with_digest: dict[str, Conditions] = {}
        self._known: dict[str, dict[Assets, OperatedYears]] = {}
        self._known_years: dict[tuple[str, Assets], KnownYears] = {}
        self._has_reused = False
        self.by_ipopt = 0  # problems that Ipopt solved

    def with_runner(self, run: Runner) -> "Ledger":
        """An empty ledger that saves nothing and shows no progress. It shares equal conditions as this one does."""
        other = Ledger(run)
        other.digests = self.digests
        for digest, conditions in self._first_with_digest.items():
            other._digest[conditions], other._first_with_digest[digest], other._known[digest] = digest, conditions, {}
        return other

    def shared(self, conditions: Conditions) -> Conditions:
        """The one object that stands for all conditions equal to these. Futures often differ in one section only."""
        if conditions not in self._digest:
            digest = self._digest[conditions] = self.digests.of(conditions)
            if digest not in self._known:
                self._first_with_digest[digest] = conditions
                self._known[digest] = {}
                self.enter(conditions, self._saved(digest).items())
        return self._first_with_digest[self._digest[conditions]]

    def known(self, conditions: Conditions) -> dict[Assets, OperatedYears]:
        """All that has been operated under these conditions."""
        return self._known[self._digest[self.shared(conditions)]]

    def missing(self, wanted: Wanted) -> dict[Conditions, list[Assets]]:
        """What is still to be operated, each once."""
        missing: dict[Conditions, set[Assets]] = {}
        for conditions, assets in wanted.items():
            missing.setdefault(self.shared(conditions), set()).update(set(assets) - self.known(conditions).keys())
        return {conditions: sorted(assets, key=_by_nodes) for conditions, assets in missing.items() if assets}

    def operate(self, wanted: Wanted, description: str) -> None:
        """Make all of `wanted` known."""
        missing = self.missing(wanted)
        if not missing:
            return
        with self._progress.task(description, _nominal_seconds(missing)) as advance:
            for (conditions, assets), operated in self._run(_tasks(missing)):
                self.enter(conditions, zip(assets, operated, strict=True))
                if self._store:
                    self._store.save(self._digest[conditions], assets, operated)
                self.by_ipopt += sum(each.by_ipopt for each in operated)
                advance(_nominal_seconds({conditions: assets}))

    def years_of(self, conditions: Conditions, undated: Assets) -> KnownYears:
        """What is known of single years of assets as `Assets.undated` gives them."""
        key = self._digest[self.shared(conditions)], undated
        if key not in self._known_years:
            self._known_years[key] = KnownYears(conditions.years, len(undated.placement))
        return self._known_years[key]

    def operate_years(self, wanted: WantedYears, description: str) -> None:
        """Make these years known. Those that follow each other are operated together."""
        missing: dict[tuple[Conditions, Assets], set[int]] = {}
        for conditions, undated, years in wanted:
            is_known = self.years_of(conditions, undated).is_known
            missing.setdefault((self.shared(conditions), undated), set()).update(y for y in years if not is_known[y])
        runs: dict[Conditions, list[Assets]] = {}
        for (conditions, undated), own in missing.items():
            starts = sorted(year for year in own if year - 1 not in own)
            stops = sorted(year + 1 for year in own if year + 1 not in own)
            runs.setdefault(conditions, []).extend(
                undated._replace(span=span) for span in zip(starts, stops, strict=True)
            )
        self.operate(runs, description)

    def enter(self, conditions: Conditions, entries: Iterable[tuple[Assets, OperatedYears]]) -> None:
        """Make these known without operating or saving them."""
        known = self.known(conditions)
        for assets, operated in entries:
            known[assets] = operated
            if assets.span:
                self.years_of(conditions, assets._replace(span=())).enter(slice(*assets.span), operated)

    def _saved(self, digest: str) -> dict[Assets, OperatedYears]:
        saved = self._store.load(digest) if self._store else {}
        if saved and not self._has_reused:
            self._has_reused = True
            self._progress.say("Reusing the work saved in the result folder.")
        return saved


def _by_nodes(assets: Assets) -> tuple[object, ...]:
    """Placements on the same nodes share work in the engine when they follow each other."""
    return [node for node, _ in assets.placement], assets


def _nominal_seconds(wanted: Wanted) -> float:
    return sum(
        conditions.nominal_seconds * sum(_share_of_horizon(conditions, each) for each in assets)
        for conditions, assets in wanted.items()
    )


def _share_of_horizon(conditions: Conditions, assets: Assets) -> float:
    return len(range(*assets.span)) / conditions.years if assets.span else 1.0


def _tasks(missing: Wanted) -> Iterator[Task]:
    """Cut the work into tasks. They shrink towards the end, so that no worker waits long for the last."""
    seconds_left = _nominal_seconds(missing)
    for conditions, assets in missing.items():
        start = 0
        while start < len(assets):
            seconds = float(np.clip(seconds_left / 4, _SECONDS_PER_TASK / 10, _SECONDS_PER_TASK))
            count = max(1, int(seconds / _nominal_seconds({conditions: assets[start : start + 1]})))
            part = assets[start : start + count]
            yield conditions, part
            start += len(part)
            seconds_left -= _nominal_seconds({conditions: part})
