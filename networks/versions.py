"""The libraries whose private parts we call, and what to say when such a call fails.

It lies in the lowest package so that all others share it.
"""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from networks.errors import DependencyError, quoted_error

# pyproject.toml allows these and no others. Change both only after all tests have passed on the new version.
TESTED_VERSIONS = {"pandapower": "3.5.6", "numba": "0.68.1", "llvmlite": "0.50.0"}
_COMPILERS = {"numba", "llvmlite"}


def dependency_error(problem: str, cause: BaseException) -> DependencyError:
    """The error for a library's failure that no input has caused. It names any version that was not tested."""
    untested = [
        f"{name} is {_installed(name) or 'missing'}, and only {tested} was tested"
        for name, tested in TESTED_VERSIONS.items()
        if _installed(name) != tested
    ]
    pins = " ".join(f"{name}=={tested}" for name, tested in TESTED_VERSIONS.items())
    if untested:
        advice = f"{'; '.join(untested)}. Run: pip install {pins}"
    else:
        advice = f"it is damaged, or another package does not fit it. Run: pip install --force-reinstall {pins}"
    return DependencyError(
        f"{problem} ({quoted_error(cause)}). The cause is the installation, and not your input: {advice}"
    )


@contextmanager
def library_errors() -> Iterator[None]:
    """Turn a failure to import one of these libraries, or to compile a kernel, into a `DependencyError`.

    No input can cause either: the kernels always get arrays of the same types.
    """
    try:
        yield
    except ImportError as error:
        libraries = [name for name in TESTED_VERSIONS if name in _packages_behind(error)]
        if not libraries:
            raise
        raise dependency_error(f"{libraries[-1]} cannot be imported", error) from error
    except (DependencyError, MemoryError, OSError):
        raise
    except Exception as error:
        if not _packages_behind(error) & _COMPILERS:
            raise
        raise dependency_error("numba cannot compile the solvers", error) from error


def _packages_behind(error: Exception) -> set[str]:
    """The packages that an error passed through, and for an import, the one that was wanted."""
    modules = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    if isinstance(error, ImportError) and error.name:
        modules.append(error.name)
    return {module.partition(".")[0] for module in modules}


def _installed(name: str) -> str | None:
    from importlib import metadata  # slow to import, and the command line loads this file at every start

    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return None
