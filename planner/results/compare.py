"""Regression tests: a result against a stored one."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from planner.common.errors import InputError
from planner.results.folder import read_folder
from planner.results.record import Record

_ZERO_COST = 1e-9
_TIE = 1e-9  # relative; which of two such alternatives wins is decided by rounding


def assert_same_result(result: Record | str | Path, stored: Record | str | Path, *, rtol: float = 1e-6) -> None:
    """Raise an `AssertionError` that lists the differences, unless two results or result folders agree.

    They agree if they have the same alternatives, futures, probabilities, baseline, verdicts and winners, if every
    cost is within `rtol` of the stored one, and if the new result's audit did not fail.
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
    if (audit := result.summary["audit"]) and not audit["passed"]:
        yield audit["text"]
    for key in ("kind", "currency", "cost_basis", "baseline"):
        if result.summary[key] != stored.summary[key]:
            yield f"{key} is {result.summary[key]}, and was {stored.summary[key]}"
    for future, old_chance in stored.summary["probabilities"].items():
        chance = result.summary["probabilities"].get(future, old_chance)
        if not np.isclose(chance, old_chance, rtol=rtol, atol=1e-12):
            yield f"the probability of {future} is {chance:.7g}, and was {old_chance:.7g}"
    for column in ("alternative", "future"):
        for one, other, word in ((result, stored, "new"), (stored, result, "missing")):
            if names := sorted(set(one.costs[column]) - set(other.costs[column])):
                yield f"{word} {column}s ({len(names):,}): {', '.join(names[:5])}{', ...' * (len(names) > 5)}"
    for criterion, old in stored.best.items():
        if (new := result.best[criterion]) != old and not _tied(result, new, old):
            yield f"the winner by {criterion} is {new}, and was {old}"
    yield from _cost_differences(result.costs.merge(stored.costs, on=["alternative", "future"]), rtol)


def _tied(result: Record, one: str | None, other: str | None) -> bool:
    first, second = (result.costs["total_cost"][result.costs["alternative"] == label] for label in (one, other))
    return len(first) == len(second) > 0 and np.allclose(first, second, rtol=_TIE, atol=0)


def _cost_differences(pairs: pd.DataFrame, rtol: float) -> Iterator[str]:
    """The columns of the new result end in _x, and the stored ones in _y."""
    if len(changed := pairs[pairs["feasible_x"] != pairs["feasible_y"]]):
        row = changed.iloc[0]
        verdict = "feasible" if row["feasible_x"] else f"infeasible ({row['reason_x']})"
        example = f"{row['alternative']} in {row['future']} is now {verdict}"
        yield f"{len(changed):,} of {len(pairs):,} verdicts differ: {example}"
    pairs = pairs[pairs["feasible_x"] & pairs["feasible_y"]]
    for column in ("investment_cost", "operating_cost"):
        new, old = pairs[f"{column}_x"], pairs[f"{column}_y"]
        if (differs := ~np.isclose(new, old, rtol=rtol, atol=_ZERO_COST)).any():
            worst = ((new - old).abs() / old.abs().clip(lower=_ZERO_COST))[differs].fillna(np.inf).idxmax()
            yield (
                f"{column} differs by more than {rtol:g} in {differs.sum():,} of {len(pairs):,} rows, most for "
                f"{pairs['alternative'][worst]} in {pairs['future'][worst]}: {new[worst]:,.10g}, and was "
                f"{old[worst]:,.10g}"
            )
