"""How kernels are compiled and where the compiled code is kept."""

import hashlib
import os
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import platformdirs

# Kernels allocate nothing, so reference counting (`_nrt`) would only slow the calls between them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False}


@cache
def source_digest() -> str:
    """Changes with any line of the solvers."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_text(encoding="utf-8").encode())  # as text, so that line ends do not count
    return digest.hexdigest()[:16]


@cache
def cache_folder() -> Path:
    """Outside the install folder, which may be read-only.

    numba notices a change only in a kernel's own file, not in those it calls, so the folder is named for all of them.
    """
    root = os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("storage-planner")
    return Path(root, f"kernels-{source_digest()}")


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls. It releases the interpreter lock, and is cached on disk."""
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:  # no folder is writable
        return numba.njit(**_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual


def step(function: Callable[..., Any]) -> Any:
    """Compile a function that only kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def is_compiled(compiled: Any) -> bool:
    """Whether the first call of a kernel will find its code ready."""
    return bool(compiled.signatures) or any(Path(compiled.stats.cache_path or "").glob(f"*.{compiled.__name__}-*.nbi"))
