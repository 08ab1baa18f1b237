"""Writes docs/study-file.md from the study models: `python -m tools.study_reference`."""

import inspect
import json
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from planner.registry import KINDS
from planner.study.base import Study, as_json
from planner.study.table import Table

PAGE = Path(__file__).parents[1] / "docs" / "study-file.md"
_INTRODUCTION = """# The study file

A study is a TOML file, or in Python a dictionary with the same keys. Names carry their unit. Energy prices are per MWh,
and shares and rates are written 0.05 for 5 %. Files are found relative to the study. An unknown key is an error, and so
is a shared key that a kind of study cannot use. Save the file as UTF-8.

This page is written from the models by `python -m tools.study_reference`.
"""
_WORDS = {float: "number", int: "integer", str: "text", bool: "true or false", Path: "text", Any: "see meaning"}
_BOUNDS = {"gt": ">", "ge": "≥", "lt": "<", "le": "≤"}


def _tables_in(annotation: Any) -> Iterator[type[Table]]:
    if inspect.isclass(annotation) and issubclass(annotation, Table):
        yield annotation
    for part in get_args(annotation):
        yield from _tables_in(part)


def _described(annotation: Any, metadata: Sequence[Any] = ()) -> str:
    origin, parts = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return _described(
            parts[0], [*metadata, *(rule for part in parts[1:] for rule in getattr(part, "metadata", ()))]
        )
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(_described(part, metadata) for part in parts if part is not NoneType))
    if origin is Literal:
        return " or ".join(f"`{json.dumps(part)}`" for part in parts)
    if origin is tuple:
        return f"[{', '.join(map(_described, parts))}]"
    if origin is dict:
        return f"{_described(parts[1])} by name"
    if origin:
        return (
            f"list of ({_described(parts[0])})" if " or " in _described(parts[0]) else f"list of {_described(parts[0])}"
        )
    if inspect.isclass(annotation) and issubclass(annotation, Table):
        return f"[{annotation.__name__}](#{annotation.__name__.lower()})"
    bounds = [(sign, getattr(rule, name)) for rule in metadata for name, sign in _BOUNDS.items() if hasattr(rule, name)]
    shown = [f"{sign} {value:g}" for sign, value in bounds if abs(value) < 1e12]
    return " ".join([_WORDS.get(annotation) or annotation.__name__, ", ".join(shown)]).strip()


def _row(key: str, field: FieldInfo) -> str:
    assert field.description, f"{key} needs a docstring"
    if field.is_required():
        default = "required"
    else:
        plain = field.default not in (None, [], {}) and not any(_tables_in(field.annotation))
        default = f"`{json.dumps(as_json(field.default))}`" if plain else ""
    cells = (f"`{key}`", _described(field.annotation, field.metadata), default, " ".join(field.description.split()))
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |"


def _section(title: str, model: type[Table], base: type[Table] | None) -> str:
    known = {_row(key, field) for key, field in base.model_fields.items()} if base else set()
    rows = [row for key, field in model.model_fields.items() if (row := _row(key, field)) not in known]
    more = f" It also takes the keys of [{base.__name__}](#{base.__name__.lower()})." if base else ""
    table = "\n\n| Key | Value | Default | Meaning |\n|---|---|---|---|\n" + "\n".join(rows) if rows else ""
    return f"{title}\n\n{' '.join((model.__doc__ or '').split())}{more}{table}\n"


def reference() -> str:
    """The page."""
    sections = [_INTRODUCTION]
    listed: list[type[Table]] = []

    def add(title: str, model: type[Table]) -> None:
        base = next((each for each in model.__mro__[1:] if each in listed), None)
        listed.append(model)
        sections.append(_section(title, model, base))
        for field in model.model_fields.values():
            for table in _tables_in(field.annotation):
                if table not in listed:
                    add(f"### {table.__name__}", table)

    add("## Study", Study)
    for name, kind in KINDS.items():
        add(f'## `kind = "{name}"`', kind.model)
    return "\n".join(sections)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
