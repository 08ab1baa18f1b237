"""What the command does to start and end quickly. It may, as the process is its own; the library never does."""

import atexit
import gc
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import NamedTuple

# By default Python looks for garbage after 700 new objects, and scans the libraries again and again while they load.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Unneeded(NamedTuple):
    """Slow modules that a library imports for functions that we never call. All can still be imported afterwards."""

    optional: tuple[str, ...] = ()  # the library does without these if they seem not to be installed
    unread: tuple[str, ...] = ()  # it imports these, but takes nothing from them while it loads


UNNEEDED_BY = {
    "pandapower": _Unneeded(
        optional=("matplotlib", "openpyxl", "plotly", "polars", "xlsxwriter"), unread=("pandapower.estimation",)
    ),
    "pyomo.common.dependencies": _Unneeded(unread=("scipy.stats", "scipy.integrate")),
}


def take_over() -> None:
    """Set this process up for one command. Nothing is changed in a program that has loaded the libraries already."""
    if "pandas" in sys.modules or is_own_process():
        return
    sys.meta_path.insert(0, _LeanFinder)
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would spend a second on freeing memory that the system takes back anyway


def is_own_process() -> bool:
    """Whether this process runs the command and nothing else."""
    return _LeanFinder in sys.meta_path


class _LeanFinder:
    """Gives the libraries of `UNNEEDED_BY` a `_LeanLoader`."""

    @staticmethod
    def find_spec(name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target) if name in UNNEEDED_BY else None
        if spec is not None and isinstance(spec.loader, SourceFileLoader):
            spec.loader = _LeanLoader(name, spec.loader.path)
        return spec


class _LeanLoader(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        with _left_out(UNNEEDED_BY[module.__name__]):
            super().exec_module(module)


@contextmanager
def _left_out(unneeded: _Unneeded) -> Iterator[None]:
    """Inside it, an optional module fails to import, and an unread one is empty. Those already loaded stay."""
    stand_ins = dict.fromkeys(unneeded.optional) | {name: ModuleType(name) for name in unneeded.unread}
    stand_ins = {name: module for name, module in stand_ins.items() if name not in sys.modules}
    sys.modules.update(stand_ins)  # type: ignore[arg-type]  # None is Python's own mark for "cannot be imported"
    try:
        yield
    finally:
        for name in stand_ins:
            del sys.modules[name]
