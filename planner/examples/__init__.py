"""Studies that ship with the package."""

from pathlib import Path

from planner.common.errors import InputError
from planner.common.text import suggest


def example_names() -> list[str]:
    """The names that `planner.example` takes."""
    return sorted(path.stem for path in Path(__file__).parent.glob("*.toml"))


def example_path(name: str) -> Path:
    """The study file of an example."""
    if name not in example_names():
        raise InputError(f"There is no example '{name}'. {suggest(name, example_names())}")
    return Path(__file__).with_name(f"{name}.toml")
