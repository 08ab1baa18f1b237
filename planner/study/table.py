"""What every table of a study has in common: strict keys, finite numbers, and messages that a user can act on."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from planner.common.own_process import is_own_process
from planner.common.text import suggest

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(gt=-1, lt=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

_PROBLEMS_SHOWN = 5
_KEYS_LISTED = 30
_LONGEST_VALUE_QUOTED = 60
# Keys of the study itself. TOML puts one that is added at the end of a file into the last table.
_OFTEN_MISPLACED = ("futures", "sweeps", "upgrades", "loads", "generators", "customers", "timezone", "currency", "seed")


class KeyProblem(ValueError):
    """Raised by a validator to point at a key below the table that it validates."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(problem)
        self.key = key


class Table(BaseModel):
    """A table of the study file. A field's docstring is its entry in the study-file reference."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        use_attribute_docstrings=not is_own_process(),  # it parses each class's source, and no command shows them
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                raise _unknown_key(key, cls.model_fields)
            # pydantic would read `true` as the number 1.
            if _holds_bool(value) and not _takes_bool(cls.model_fields[key].annotation):
                raise KeyProblem(key, "true or false makes no sense here. Give a value.")
        present = {key: value for key, value in given.items() if value is not None}  # None means "left out"
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in present.items()}


def _unknown_key(key: object, known: Iterable[str]) -> KeyProblem:
    cure = suggest(key, known, most=_KEYS_LISTED)
    if key in _OFTEN_MISPLACED:
        cure += " If it is meant for the whole study, move it above the first [table]."
    return KeyProblem(str(key), f"unknown key. {cure}")


def _holds_bool(value: Any) -> bool:
    items = value if isinstance(value, list) else [value]
    return any(isinstance(item, bool) for item in items)


def _takes_bool(annotation: Any) -> bool:
    return annotation in (bool, Any) or any(_takes_bool(part) for part in get_args(annotation))


def require_distinct(key: str, values: Iterable[object]) -> None:
    """Refuse a list in which a name or value stands twice."""
    repeated = [value for value, count in Counter(values).items() if count > 1]
    if repeated:
        raise KeyProblem(key, f"{repeated[0]!r} is given twice. Remove or rename one.")


def refuse(table: Table, keys: tuple[str, ...], why: str, place: str = "") -> None:
    """Refuse the first of these keys that differs from its default."""
    for key in keys:
        if getattr(table, key) != type(table).model_fields[key].default:
            raise KeyProblem(place + key, f"{why} Remove this key.")


def explain(error: ValidationError, given: Any) -> list[str]:
    """A line for each place at fault: the key, what is wrong, and the cure."""
    complaints: dict[str, str] = {}  # by place
    for problem in error.errors():
        cause = problem.get("ctx", {}).get("error")
        place = _place(problem["loc"], given, is_missing=problem["type"] == "missing")
        if isinstance(cause, KeyProblem):
            place = f"{place}.{cause.key}".strip(".")
        # A key that takes several forms fails once for each: keep the complaint about the form that was meant.
        if place not in complaints or problem["type"] == "literal_error":
            complaints[place] = str(cause) if cause else _wording(problem)
    deepest = [place for place in complaints if not any(_lies_inside(other, place) for other in complaints)]
    return [f"{place}: {complaints[place]}" if place else complaints[place] for place in deepest[:_PROBLEMS_SHOWN]]


def _lies_inside(inner: str, outer: str) -> bool:
    return inner.startswith((f"{outer}[", f"{outer}."))


def _place(location: tuple[int | str, ...], given: Any, is_missing: bool) -> str:
    """pydantic's location as the user wrote it, with list entries by name or counted from 1.

    It is followed through the given tables, which drops the steps that only name a member of a union.
    """
    place = ""
    for depth, step in enumerate(location, start=1):
        is_missing_key = is_missing and depth == len(location)
        if isinstance(step, int) and isinstance(given, list | tuple) and step < len(given):
            given = given[step]
            name = given.get("name") if isinstance(given, Mapping) else None
            place += f"[{name}]" if isinstance(name, str) and name else f"[{step + 1}]"
        elif isinstance(given, Mapping) and (step in given or is_missing_key):
            given = given.get(step)
            place += f".{step}"
    return place.lstrip(".")


def _wording(problem: Mapping[str, Any]) -> str:
    """One of pydantic's own errors in our words."""
    kind, value = problem["type"], problem["input"]
    if kind == "missing":
        return "this key is missing. Add it."
    shown = repr(value) if len(repr(value)) < _LONGEST_VALUE_QUOTED else f"this {type(value).__name__}"
    if kind == "finite_number" or (isinstance(value, float) and not np.isfinite(value)):
        return f"{shown} is not a finite number. Give a number."
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"{shown} is not allowed. Give a table of keys."
    if kind in ("list_type", "tuple_type"):
        return f"{shown} is not allowed. Give a list in square brackets."
    rule = problem["msg"].replace("Input should", "It must").replace(" after validation", "")
    if _is_percent_for_share(value, bounds=problem.get("ctx", {})):
        return f"{shown} is not allowed. {rule}: write a share, such as 0.05 for 5 %."
    return f"{shown} is not allowed. {rule}."


def _is_percent_for_share(value: Any, bounds: Mapping[str, Any]) -> bool:
    upper_bound = bounds.get("le", bounds.get("lt"))
    return upper_bound == 1 and isinstance(value, int | float) and 1 < value <= 100
