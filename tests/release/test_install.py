"""The package, installed outside the checkout as users install it."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.slow


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr[-3000:]
    return done


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist."""
    folder = tmp_path_factory.mktemp("dist")
    call(shutil.which("uv"), "build", "--out-dir", folder, ROOT)
    assert list(folder.glob("*.tar.gz"))
    return next(folder.glob("*.whl"))


def test_the_wheel_is_whole(wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    shipped = call("git", "ls-files", "planner", "networks", "solvers", cwd=ROOT).stdout.split()
    assert {"planner/py.typed", *shipped} <= names
    assert {"LICENSE", "CREDITS.md"} <= {Path(name).name for name in names}


@pytest.mark.parametrize("installer", ["pip", "uv"])
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_example_runs_and_writes_nothing_into_the_install(wheel, tmp_path, installer, source):
    python, what = tmp_path / "env" / "bin" / "python", wheel if source == "wheel" else f"git+{ROOT.as_uri()}"
    call(sys.executable, "-m", "venv", tmp_path / "env")
    if installer == "pip":
        call(python, "-m", "pip", "install", "--no-compile", what)
    else:
        call(shutil.which("uv"), "pip", "install", "--python", python, what)
    # Root ignores a read-only folder, so look for writes into our packages instead.
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "1",
        "NUMBA_CACHE_DIR": "",
        "XDG_CACHE_HOME": str(tmp_path / "cache"),
    }
    ours = [next(tmp_path.glob(f"env/lib/*/site-packages/{name}")) for name in ("planner", "networks", "solvers")]
    installed = {path for package in ours for path in package.rglob("*")}
    done = call(python.with_name("planner"), "run", "--example", "cigre", cwd=tmp_path, env=environment)
    assert "Compiling" in done.stderr
    assert "Audit passed" in done.stdout
    assert (tmp_path / "results" / "cigre" / "report.html").is_file()
    assert not {path for package in ours for path in package.rglob("*")} - installed
