"""Regression tests: a result against a stored one."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from planner.common.errors import InputError
from planner.results.folder import read_folder
from planner.results.record import Record

_ZERO_COST = 1e-9
_ZERO_PROBABILITY = 1e-12
_MOST_NAMED = 5
_TIE = 1e-9  # relative; which of two such alternatives wins is decided by rounding


def assert_same_result(result: Record | str | Path, stored: Record | str | Path, *, rtol: float = 1e-6) -> None:
    """Raise an `AssertionError` that lists the differences, unless two results or result folders agree.

    They agree if they have the same alternatives, futures, probabilities, baseline, verdicts and winners, if every
    cost is within `rtol` of the stored one, and if the new result's audit passed.
    """
    __tracebackhide__ = True  # pytest then points at the caller's line
    if not 0 <= rtol < 1:
        raise InputError(f"rtol is {rtol}. Give a share from 0 up to 1, such as 1e-6.")
    if differences := list(_differences(_as_result(result), _as_result(stored), rtol)):
        raise AssertionError("\n- ".join(["The result differs from the stored one:", *differences]))


def _as_result(given: object) -> Record:
    if isinstance(given, str | Path):
        return read_folder(Path(given))
    if not isinstance(given, Record):
        raise InputError(f"Expected a result, not {type(given).__name__}. Give a Result or its folder.")
    return given


def _differences(result: Record, stored: Record, rtol: float) -> Iterator[str]:
    audit = result.summary["audit"]
    if audit and not audit["passed"]:
        yield audit["text"]
    yield from _question_differences(result, stored, rtol)
    for column in ("alternative", "future"):
        new, old = set(result.costs[column]), set(stored.costs[column])
        yield from _listed(f"new {column}s", new - old)
        yield from _listed(f"missing {column}s", old - new)
    for criterion, old_winner in stored.best.items():
        winner = result.best[criterion]
        if winner != old_winner and not _are_tied(result, winner, old_winner):
            yield f"the winner by {criterion} is {winner}, and was {old_winner}"

    pairs = result.costs.merge(stored.costs, on=["alternative", "future"], suffixes=("", "_stored"))
    yield from _verdict_differences(pairs)
    for column in ("investment_cost", "operating_cost"):
        yield from _cost_differences(pairs[pairs["feasible"] & pairs["feasible_stored"]], column, rtol)


def _question_differences(result: Record, stored: Record, rtol: float) -> Iterator[str]:
    """Where the two do not answer the same question."""
    for key in ("kind", "currency", "cost_basis", "baseline"):
        if result.summary[key] != stored.summary[key]:
            yield f"{key} is {result.summary[key]}, and was {stored.summary[key]}"
    for future, old_probability in stored.summary["probabilities"].items():
        probability = result.summary["probabilities"].get(future, old_probability)
        if not np.isclose(probability, old_probability, rtol=rtol, atol=_ZERO_PROBABILITY):
            yield f"the probability of {future} is {probability:.7g}, and was {old_probability:.7g}"


def _listed(what: str, names: set[str]) -> Iterator[str]:
    if names:
        shown = sorted(names)[:_MOST_NAMED]
        if len(names) > _MOST_NAMED:
            shown.append("...")
        yield f"{what} ({len(names):,}): {', '.join(shown)}"


def _are_tied(result: Record, one: str | None, other: str | None) -> bool:
    """Whether two alternatives cost the same in every future."""
    first, second = (result.costs["total_cost"][result.costs["alternative"] == label] for label in (one, other))
    return len(first) == len(second) > 0 and np.allclose(first, second, rtol=_TIE, atol=0)


def _verdict_differences(pairs: pd.DataFrame) -> Iterator[str]:
    changed = pairs[pairs["feasible"] != pairs["feasible_stored"]]
    if len(changed):
        row = changed.iloc[0]
        verdict = "feasible" if row["feasible"] else f"infeasible ({row['reason']})"
        example = f"{row['alternative']} in {row['future']} is now {verdict}"
        yield f"{len(changed):,} of {len(pairs):,} verdicts differ: {example}"


def _cost_differences(pairs: pd.DataFrame, column: str, rtol: float) -> Iterator[str]:
    new, old = pairs[column], pairs[f"{column}_stored"]
    differs = ~np.isclose(new, old, rtol=rtol, atol=_ZERO_COST)
    if differs.any():
        relative_change = (new - old).abs() / old.abs().clip(lower=_ZERO_COST)
        worst = relative_change[differs].fillna(np.inf).idxmax()
        yield (
            f"{column} differs by more than {rtol:g} in {differs.sum():,} of {len(pairs):,} rows, most for "
            f"{pairs['alternative'][worst]} in {pairs['future'][worst]}: {new[worst]:,.10g}, and was {old[worst]:,.10g}"
        )
