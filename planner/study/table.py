"""What every table of a study has in common: strict keys, finite numbers, and messages that a user can act on."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, get_args

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from planner.common.text import suggest

Positive = Annotated[float, Field(gt=0, le=1e15)]
NonNegative = Annotated[float, Field(ge=0, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]
PositiveShare = Annotated[float, Field(gt=0, le=1)]
Rate = Annotated[float, Field(gt=-1, lt=1)]
Name = Annotated[str, Field(min_length=1, max_length=200)]

_PROBLEMS_SHOWN = 5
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
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        for key, value in given.items():
            if key not in cls.model_fields:
                cure = suggest(key, cls.model_fields, most=30)
                if key in _OFTEN_MISPLACED:
                    cure += " If it is meant for the whole study, move it above the first [table]."
                raise KeyProblem(str(key), f"unknown key. {cure}")
            # pydantic would read `true` as the number 1.
            values = value if isinstance(value, list) else [value]
            if any(isinstance(each, bool) for each in values) and not _takes_bool(cls.model_fields[key].annotation):
                raise KeyProblem(key, "true or false makes no sense here. Give a value.")
        present = {key: value for key, value in given.items() if value is not None}  # None means "left out"
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in present.items()}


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
    lines: dict[str, str] = {}
    for problem in error.errors():
        cause = problem.get("ctx", {}).get("error")
        place = _place(problem["loc"], given, missing=problem["type"] == "missing")
        if isinstance(cause, KeyProblem):
            place = f"{place}.{cause.key}".strip(".")
        # A key that takes several forms fails once for each: keep the complaint about the form that was meant.
        if place not in lines or problem["type"] == "literal_error":
            lines[place] = str(cause) if cause else _wording(problem)
    deepest = [place for place in lines if not any(other.startswith((f"{place}[", f"{place}.")) for other in lines)]
    return [f"{place}: {lines[place]}" if place else lines[place] for place in deepest[:_PROBLEMS_SHOWN]]


def _place(location: tuple[int | str, ...], given: Any, missing: bool) -> str:
    """The path as the user wrote it: list entries by name or counted from 1, and no names of union members."""
    place = ""
    for depth, step in enumerate(location, start=1):
        if isinstance(step, int) and isinstance(given, list | tuple) and step < len(given):
            given = given[step]
            name = given.get("name") if isinstance(given, Mapping) else None
            place += f"[{name}]" if isinstance(name, str) and name else f"[{step + 1}]"
        elif isinstance(given, Mapping) and (step in given or (missing and depth == len(location))):
            given = given.get(step)
            place += f".{step}"
    return place.lstrip(".")


def _wording(problem: Mapping[str, Any]) -> str:
    kind, value = problem["type"], problem["input"]
    if kind == "missing":
        return "this key is missing. Add it."
    shown = repr(value) if len(repr(value)) < 60 else f"this {type(value).__name__}"
    if kind == "finite_number" or (isinstance(value, float) and not np.isfinite(value)):
        return f"{shown} is not a finite number. Give a number."
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        return f"{shown} is not allowed. Give a table of keys."
    if kind in ("list_type", "tuple_type"):
        return f"{shown} is not allowed. Give a list in square brackets."
    rule = problem["msg"].replace("Input should", "It must").replace(" after validation", "")
    bounds = problem.get("ctx", {})
    is_share = bounds.get("le", bounds.get("lt")) == 1 and isinstance(value, int | float) and 1 < value <= 100
    return f"{shown} is not allowed. {rule}" + (": write a share, such as 0.05 for 5 %." if is_share else ".")
