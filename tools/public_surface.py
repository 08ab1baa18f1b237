"""Lists everything that users may rely on. `python -m tools.public_surface` adds what is new to the kept list."""

import dataclasses
import inspect
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import typer

import planner
from planner.cli import app
from planner.examples import example_names
from planner.registry import KINDS
from planner.study.base import as_json
from planner.study.table import Table

KEPT = Path(__file__).parents[1] / "tests" / "release" / "public_surface.txt"


def _function(name: str, function: Any) -> Iterator[str]:
    yield name
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        place = "" if parameter.kind is parameter.KEYWORD_ONLY else f" at {position}"
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}: {parameter.name}{place}{default}"


def _python() -> Iterator[str]:
    for name in planner.__all__:
        member = getattr(planner, name)
        if not inspect.isclass(member):
            yield from _function(f"planner.{name}", member)
            continue
        yield f"planner.{name}"
        fields = [field.name for field in dataclasses.fields(member)] if dataclasses.is_dataclass(member) else []
        for part in (
            each
            for each in [
                *fields,
                *(part for each in member.__mro__ if each.__module__.startswith("planner") for part in vars(each)),
            ]
            if not each.startswith(("_", "model_"))
        ):
            if inspect.isfunction(value := getattr(member, part, None)):
                yield from _function(f"planner.{name}.{part}", value)
            else:
                yield f"planner.{name}.{part}"


def _keys(path: str, annotation: Any) -> Iterator[str]:
    if get_origin(annotation) is Literal:
        yield from (f"{path} may be {value!r}" for value in get_args(annotation))
    elif inspect.isclass(annotation) and issubclass(annotation, Table):
        for key, field in annotation.model_fields.items():
            is_plain = isinstance(field.default, int | float | str) and key != "version"
            yield f"{path}.{key}" + (f" = {as_json(field.default)!r}" if is_plain else "")
            yield from _keys(f"{path}.{key}", field.annotation)
    else:
        for part in get_args(annotation):
            yield from _keys(path, part)


def surface() -> set[str]:
    """Functions, arguments, flags, examples and study keys with their defaults, a line each."""
    group = typer.main.get_command(app)
    commands = {"planner": group, **group.commands}.items()  # type: ignore[attr-defined]
    return {
        *_python(),
        *(f"command {name} {option}" for name, command in commands for each in command.params for option in each.opts),
        *(f"example {name}" for name in example_names()),
        *(line for name, kind in KINDS.items() for line in _keys(f"study {name}", kind.model)),
    }


if __name__ == "__main__":
    kept = set(KEPT.read_text(encoding="utf-8").splitlines()) if KEPT.exists() else set()
    KEPT.write_text("\n".join(sorted(kept | surface())) + "\n", encoding="utf-8")
