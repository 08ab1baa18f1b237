"""Where to put batteries, how large, and how sure that answer is.

The names in `__all__` are the public interface. Every submodule, and the packages `networks` and `solvers`, are
private and may change in any release.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from planner.common.own_process import load_module

if TYPE_CHECKING:
    from planner.api import check, evaluate, example, load, load_result, run, verify
    from planner.appraisal.decide_table import decide
    from planner.appraisal.decision import Decision
    from planner.common.errors import InputError
    from planner.result import Result
    from planner.results.check import Check
    from planner.results.compare import assert_same_result
    from planner.study.base import Study

__all__ = [
    "Check",
    "Decision",
    "InputError",
    "Result",
    "Study",
    "assert_same_result",
    "check",
    "decide",
    "evaluate",
    "example",
    "load",
    "load_result",
    "run",
    "verify",
]

# Where each name is defined, if not in `api`. It is loaded on first use, or `planner --help` would wait for pandas.
_HOMES = {
    "Check": "results.check",
    "Decision": "appraisal.decision",
    "InputError": "common.errors",
    "Result": "result",
    "Study": "study.base",
    "assert_same_result": "results.compare",
    "decide": "appraisal.decide_table",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("storage-planner")
    if name not in __all__:
        raise AttributeError(f"module 'planner' has no attribute '{name}'")
    _require_own_packages()
    return getattr(load_module(f"planner.{_HOMES.get(name, 'api')}"), name)


def _require_own_packages() -> None:
    """A user's own script may well be named networks.py or solvers.py, and would then be imported in their place."""
    for package in ("networks", "solvers"):
        found = import_module(package).__file__
        if found and Path(found).parents[1] != Path(__file__).parents[1]:
            raise ImportError(f"{found} hides storage-planner's own package '{package}'. Rename it.")


def __dir__() -> list[str]:
    return __all__
