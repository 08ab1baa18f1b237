"""Changing one value in a study's nested tables, by a path such as "futures.F1.load_scale"."""

import re
from typing import Any

from planner.common.text import suggest

_STEP_IN_BRACKETS = re.compile(r"\[([^][]*)\]")  # messages write "futures[F1]", and a path may too


def with_value(tables: Any, path: str, value: Any) -> Any:
    """A copy of the tables with this value, or without the key or entry if the value is None.

    A path that leads nowhere is a `LookupError` whose argument says why.
    """
    steps = _STEP_IN_BRACKETS.sub(r".\1", path).split(".")
    return _replaced(tables, steps, value)


def _replaced(part: Any, steps: list[str], value: Any) -> Any:
    if not steps:
        return value
    if isinstance(part, list):
        return _replaced_in_list(part, steps, value)
    if part is None or type(part) is dict:  # not `isinstance`: a pandapowerNet is a dictionary too
        return _replaced_in_table(part or {}, steps, value)
    raise LookupError(f"'{steps[0]}' lies below a plain value. Shorten the path.")


def _replaced_in_table(table: dict[str, Any], steps: list[str], value: Any) -> dict[str, Any]:
    key, *deeper = steps
    changed = dict(table)
    if value is None and not deeper and key in table:
        del changed[key]
    else:
        changed[key] = _replaced(table.get(key), deeper, value)
    return changed


def _replaced_in_list(entries: list[Any], steps: list[str], value: Any) -> list[Any]:
    step, *deeper = steps
    index = _index_of(entries, step)
    changed = list(entries)
    if value is None and not deeper:
        del changed[index]
    else:
        changed[index] = _replaced(entries[index], deeper, value)
    return changed


def _index_of(entries: list[Any], step: str) -> int:
    """An entry goes by its name, or else by its position counted from 1."""
    names = [entry.get("name") if isinstance(entry, dict) else None for entry in entries]
    positions = [str(position) for position in range(1, len(entries) + 1)]
    if step in names:
        return names.index(step)
    if step in positions:
        return positions.index(step)
    known = [name for name in names if name] or positions
    raise LookupError(f"no entry '{step}'. {suggest(step, known)}")
