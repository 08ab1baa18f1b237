"""What the command does to start and end quickly. It may, as the process is its own; the library never does."""

import atexit
import gc
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any, NamedTuple

# By default Python looks for garbage after 700 new objects, and scans the libraries again and again while they load.
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


class _Unneeded(NamedTuple):
    """Slow modules that a library imports for functions that we seldom call. All can still be imported afterwards."""

    optional: tuple[str, ...] = ()  # the library does without these if they seem not to be installed
    unread: tuple[str, ...] = ()  # it imports these, but takes nothing from them while it loads
    called_later: tuple[str, ...] = ()  # it takes names from these, and does nothing with them but call them later
    annotating: tuple[str, ...] = ()  # it takes generic types from these, and only writes annotations with them


UNNEEDED_BY = {
    "pandapower": _Unneeded(
        optional=("matplotlib", "openpyxl", "plotly", "polars", "power_grid_model", "xlsxwriter"),
        unread=("pandapower.estimation",),
        called_later=("deepdiff", "deepdiff.diff"),
    ),
    "pandapower.auxiliary": _Unneeded(unread=("pandera",), annotating=("pandera.typing",)),
    "pandapower.control.util.characteristic": _Unneeded(called_later=("scipy.interpolate",)),
    "cyipopt": _Unneeded(unread=("cyipopt.ipopt_wrapper", "cyipopt.scipy_interface")),
    "numba.core.typing.cffi_utils": _Unneeded(optional=("cffi",)),
    "pyomo.common.dependencies": _Unneeded(unread=("scipy.integrate", "scipy.spatial", "scipy.stats")),
}


def take_over() -> None:
    """Set this process up for one command. Nothing is changed in a program that has loaded the libraries already."""
    if "pandas" in sys.modules or is_own_process():
        return
    sys.meta_path.insert(0, _LeanFinder)
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")  # or it reads the metadata of every installed package
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # or Python would spend a second on freeing memory that the system takes back anyway


def load_module(name: str) -> ModuleType:
    """Import a module that brings large libraries with it, before the work begins.

    Their objects live as long as the process. So the command does not look for garbage among them, now or later.
    """
    if name in sys.modules or not is_own_process() or not gc.isenabled():
        return import_module(name)
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        gc.enable()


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
    """Inside it, an optional module fails to import, and the others have stand-ins. Those already loaded stay."""
    stand_ins: dict[str, ModuleType | None] = dict.fromkeys(unneeded.optional)
    stand_ins |= {name: ModuleType(name) for name in unneeded.unread}
    stand_ins |= {name: _CalledLater(name) for name in unneeded.called_later}
    stand_ins |= {name: _Annotating(name) for name in unneeded.annotating}
    stand_ins = {name: module for name, module in stand_ins.items() if name not in sys.modules}
    sys.modules.update(stand_ins)  # type: ignore[arg-type]  # None is Python's own mark for "cannot be imported"
    try:
        yield
    finally:
        for name in stand_ins:
            del sys.modules[name]


class _CalledLater(ModuleType):
    """Each of its names is a function that imports the real module, and calls what has that name there."""

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("__"):  # Python's own questions, such as whether this is a package
            raise AttributeError(name)

        def call(*arguments: Any, **options: Any) -> Any:
            return getattr(import_module(self.__name__), name)(*arguments, **options)

        return call


class _Annotating(ModuleType):
    """Each of its names is a generic type."""

    def __getattr__(self, name: str) -> type:
        if name.startswith("__"):
            raise AttributeError(name)
        return list
