"""The ledger of operation. Each distinct set of assets is operated once under each distinct set of conditions."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from planner.common.progress import Progress
from planner.kinds.siting.operation.conditions import Conditions
from planner.kinds.siting.operation.pool import Runner, Task
from planner.kinds.siting.operation.store import Digests, Store
from planner.kinds.siting.operation.years import Assets, OperatedYears

_SECONDS_PER_TASK = 0.1

Wanted = Mapping[Conditions, Sequence[Assets]]


class Ledger:
    """Has the workers operate what is not known yet, and remembers it, also in the result folder."""

    def __init__(self, run: Runner, store: Store | None = None, progress: Progress | None = None) -> None:
        self._run = run
        self._store = store
        self._progress = progress or Progress()
        self._digests = Digests()
        self._digest: dict[Conditions, str] = {}
        self._first_with_digest: dict[str, Conditions] = {}
        self._known: dict[str, dict[Assets, OperatedYears]] = {}
        self._has_reused = False
        self.by_ipopt = 0  # problems that Ipopt solved

    def shared(self, conditions: Conditions) -> Conditions:
        """The one object that stands for all conditions equal to these. Futures often differ in one section only."""
        if conditions not in self._digest:
            digest = self._digest[conditions] = self._digests.of(conditions)
            if digest not in self._known:
                self._first_with_digest[digest] = conditions
                self._known[digest] = self._saved(digest)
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
                self.known(conditions).update(zip(assets, operated, strict=True))
                if self._store:
                    self._store.save(self._digest[conditions], assets, operated)
                self.by_ipopt += sum(each.by_ipopt for each in operated)
                advance(conditions.nominal_seconds * len(assets))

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
    return sum(conditions.nominal_seconds * len(assets) for conditions, assets in wanted.items())


def _tasks(missing: Wanted) -> Iterator[Task]:
    """Cut the work into tasks. They shrink towards the end, so that no worker waits long for the last."""
    seconds_left = _nominal_seconds(missing)
    for conditions, assets in missing.items():
        start = 0
        while start < len(assets):
            seconds = float(np.clip(seconds_left / 4, _SECONDS_PER_TASK / 10, _SECONDS_PER_TASK))
            count = max(1, int(seconds / conditions.nominal_seconds))
            part = assets[start : start + count]
            yield conditions, part
            start += len(part)
            seconds_left -= conditions.nominal_seconds * len(part)
