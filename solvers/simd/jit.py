"""How kernels are compiled and where the compiled code is kept.

A *kernel* is a compiled function that Python calls, and a *step* is one that only compiled code calls. Neither may
allocate memory: the caller passes in arrays for the results and for scratch.

With `NUMBA_DISABLE_JIT=1` nothing is compiled. See "Debugging in plain Python" in docs/batch-engine.md.
"""

import hashlib
import os
import re
from collections.abc import Callable, Iterable
from functools import cache, wraps
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs

from solvers.simd.checked import checked
from solvers.simd.compact import CompactCompiler

PLAIN_PYTHON = bool(numba.config.DISABLE_JIT)

# Kernels allocate nothing, so reference counting (`_nrt`) would only slow the calls between them.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}

_SOLVERS = Path(__file__).parents[1]
_IMPORT = re.compile(r"^(?:from|import) solvers\.([\w.]+)", re.MULTILINE)


def _digest(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.read_text(encoding="utf-8").encode())  # as text, so that line ends do not count
    return digest.hexdigest()[:16]


@cache
def source_digest() -> str:
    """Changes with any line of the solvers."""
    return _digest(_SOLVERS.rglob("*.py"))


def imported_files(file: Path) -> set[Path]:
    """A file of the solvers, and all of their files that it imports, directly or not."""
    found = set()
    waiting = [file]
    while waiting:
        current = waiting.pop()
        found.add(current)
        for module in _IMPORT.findall(current.read_text(encoding="utf-8")):
            path = _SOLVERS.joinpath(*module.split("."))
            files = path.glob("*.py") if path.is_dir() else [path.with_suffix(".py")]
            waiting += [each for each in files if each not in found]
    return found


@cache
def cache_folder(file: Path) -> Path:
    """Where the kernels of a file are kept: outside the install folder, which may be read-only.

    numba notices a change only in a kernel's own file, so the folder is named for all the files that it imports.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("storage-planner")
    return Path(root, f"kernels-{_digest(imported_files(file))}")


def _options_for(function: Callable[..., Any]) -> dict[str, Any]:
    """The OPF's kernels work on lanes. The others have long loops over plain numbers, which LLVM should unroll."""
    works_on_lanes = function.__module__.startswith("solvers.opf.batch")
    return _OPTIONS | {"pipeline_class": CompactCompiler} if works_on_lanes else _OPTIONS


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the interpreter lock, and is cached on disk."""
    if PLAIN_PYTHON:
        return _in_plain_python(function)
    usual_folder = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = str(cache_folder(Path(function.__code__.co_filename)))
    try:
        return numba.njit(cache=True, **_options_for(function))(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_options_for(function))(function)
    finally:
        numba.config.CACHE_DIR = usual_folder


def _in_plain_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """The kernel with its arrays checked. Like compiled code, it gives infinity and NaN without a warning."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*checked(arguments))

    return run


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call. The call costs nothing, because the machine code is inlined."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_options_for(function))(
        function
    )


def outer_step(function: Callable[..., Any]) -> Any:
    """A step that has one caller and mostly calls large steps. It is compiled only as a part of that caller.

    As a plain `step` it would run as fast, but everything that it calls would be optimised once more.
    """
    return numba.njit(inline="always", **_options_for(function))(function)


def is_compiled(compiled: Any) -> bool:
    """Whether the first call of a kernel will start at once, with nothing to compile."""
    if PLAIN_PYTHON or compiled.signatures:
        return True
    return any(Path(compiled.stats.cache_path or "").glob(f"*.{compiled.__name__}-*.nbi"))
