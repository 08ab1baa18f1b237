"""The `audit` of a summary, which has one shape in every kind of study. `planner.verify` gives the same shape."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from planner.results.record import Record
from planner.study.base import as_json

PASSED = "passed"
PASSED_IN_PART = "passed in part"  # nothing disagrees, and something was not checked
INCONCLUSIVE = "inconclusive"  # nothing disagrees, but too little was checked to say that it passed
FAILED = "failed"
PENDING = "pending"  # the result was written, and its audit has not ended

_MOST_LISTED = 3  # disagreements about one quantity


def disagreement(name: str, difference: float, tolerance: float) -> str | None:
    """A sentence if the difference is too large, or is no number."""
    if np.isnan(difference):
        return f"{name} is not a number"
    return None if difference <= tolerance else f"{name} differs by {difference:.3g}, more than {tolerance:g}"


def audit_record(
    text: str,
    largest: Mapping[str, float],
    tolerances: Mapping[str, float],
    disagreements: Sequence[str] | None = None,
    not_checked: Sequence[str] = (),
    **counts: int,
) -> dict[str, Any]:
    """The record of an audit that is made in one go. By default its disagreements are the differences too large."""
    checks = Checklist(tolerances)
    checks.largest.update(largest)
    checks.counts.update(counts)
    checks.not_checked += not_checked
    if disagreements is None:
        sentences = (disagreement(name, largest[name], tolerances[name]) for name in largest)
        disagreements = [sentence for sentence in sentences if sentence]
    checks.disagreements += disagreements
    return checks.record(text)


class Checklist:
    """Collects what an audit has compared, where it disagrees, and what it could not check."""

    def __init__(self, tolerances: Mapping[str, float]) -> None:
        self.tolerances = dict(tolerances)
        self.largest: dict[str, float] = {}
        self.disagreements: list[str] = []
        self.not_checked: list[str] = []
        self.counts: Counter[str] = Counter()
        self.is_inconclusive = False
        self._times_raised: Counter[str] = Counter()

    def compare(self, name: str, difference: ArrayLike, place: str | Callable[..., str]) -> None:
        """Hold differences to their quantity's tolerance. A negative one is within it, and NaN is not.

        `place` says where they were found. If it is a function, it gets the index of the worst difference.
        """
        differences = np.asarray(difference, dtype=float)
        if not differences.size:
            return
        worst = np.unravel_index(differences.argmax(), differences.shape)  # argmax finds a NaN first
        self.largest[name] = float(np.maximum(self.largest.get(name, 0.0), differences[worst]))
        if sentence := disagreement(name, differences[worst], self.tolerances[name]):
            self.disagree(name, f"{sentence}, for {place if isinstance(place, str) else place(*worst)}")

    def disagree(self, subject: str, sentence: str) -> None:
        """Note a disagreement. One fault tends to show in many places, so only a subject's first few are listed."""
        self._times_raised[subject] += 1
        if self._times_raised[subject] <= _MOST_LISTED:
            self.disagreements.append(sentence)

    def leave_out(self, what: str) -> None:
        """Note something that was not checked, and why."""
        if what not in self.not_checked:
            self.not_checked.append(what)

    @property
    def verdict(self) -> str:
        """What the checks so far amount to."""
        if self.disagreements:
            return FAILED
        if self.is_inconclusive or not (self.largest or self.counts.total()):
            return INCONCLUSIVE
        return PASSED_IN_PART if self.not_checked else PASSED

    def record(self, text: str, title: str = "Audit") -> dict[str, Any]:
        """The summary's `audit`. `text` says what was checked."""
        verdict = self.verdict
        text = f"{title} {verdict.upper() if verdict == FAILED else verdict}: {text}"
        if self.not_checked:
            text += f" Not checked: {'; '.join(self.not_checked)}."
        return {
            "passed": verdict in (PASSED, PASSED_IN_PART),
            "verdict": verdict,
            "text": text,
            "largest_difference": dict(self.largest),
            "tolerance": {name: self.tolerances[name] for name in self.largest},
            "disagreements": list(self.disagreements),
            "not_checked": list(self.not_checked),
            **self.counts,
        }


def sentence_of(clauses: Sequence[str]) -> str:
    """The clauses on what was checked, as the text of an audit."""
    return f"{'; '.join(clauses)}."


def pending_audit() -> dict[str, Any]:
    """The `audit` of a result that is written before it is audited."""
    text = "Not audited yet: the audit is under way, or the run was stopped. `planner verify` checks this folder."
    return Checklist({}).record("") | {"verdict": PENDING, "text": text, "not_checked": ["the whole result"]}


def with_audit(record: Record, audit: Mapping[str, Any]) -> Record:
    """The record with its audit. Each disagreement becomes a warning, ahead of all others."""
    warnings = [f"The audit disagrees: {each}. Do not rely on this result." for each in audit["disagreements"]]
    changes = {"audit": as_json(audit), "warnings": warnings + record.summary["warnings"]}
    return replace(record, summary=record.summary | changes)
