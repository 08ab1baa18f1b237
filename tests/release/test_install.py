"""The package, installed outside the checkout as users install it."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
OPENDSS_STUDY = Path(__file__).with_name("release_1_1") / "opendss.toml"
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
    assert {"planner/py.typed", "planner/kinds/siting/proposals/catalogue.csv", *shipped} <= names
    assert {"LICENSE", "CREDITS.md"} <= {Path(name).name for name in names}


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Each install replaces the one before it here, so the kernels that the first has compiled serve the next."""
    return tmp_path_factory.mktemp("home")


class Install:
    """A new virtual environment, whose commands run in a folder of their own and cannot see the checkout."""

    def __init__(self, home, folder, installer):
        self.home, self.folder, self.installer = home, folder, installer
        self.python = home / "env" / "bin" / "python"
        self.cache = home / "cache"
        unset = ("PYTHONPATH", "NUMBA_")
        self.environment = {name: value for name, value in os.environ.items() if not name.startswith(unset)}
        call(sys.executable, "-m", "venv", "--clear", home / "env", env=self.environment)

    def add(self, requirement):
        by_pip = [self.python, "-m", "pip", "install", "--no-compile"]
        by_uv = [shutil.which("uv"), "pip", "install", "--python", self.python]
        call(*(by_pip if self.installer == "pip" else by_uv), requirement, env=self.environment)

    def run(self, program, *arguments):
        # Python's own byte code goes to the cache, so that any file that appears in our packages is our doing.
        cache = {"XDG_CACHE_HOME": str(self.cache), "PYTHONPYCACHEPREFIX": str(self.cache)}
        command = [self.python.with_name(program), *arguments]
        return subprocess.run(command, capture_output=True, text=True, cwd=self.folder, env=self.environment | cache)

    def our_files(self):
        names = ("planner", "networks", "solvers")
        packages = [next(self.home.glob(f"env/lib/*/site-packages/{name}")) for name in names]
        return {path for package in packages for path in package.rglob("*")}


ON_A_CLUSTER = """
import distributed, planner, simbench
with distributed.Client(processes=False, n_workers=1, protocol="inproc", dashboard_address=None) as client:
    planner.assert_same_result(planner.run(planner.example("cigre"), scheduler=client), "results/cigre")
"""


@pytest.mark.parametrize(("source", "installer"), [("wheel", "pip"), ("git", "uv")])
def test_the_main_job_runs_without_and_with_the_extras(wheel, home, tmp_path, source, installer):
    url = wheel.as_uri() if source == "wheel" else f"git+{ROOT.as_uri()}"
    install = Install(home, tmp_path, installer)
    is_first_install = not install.cache.exists()
    install.add(f"storage-planner @ {url}")
    installed = install.our_files()
    done = install.run("planner", "run", "--example", "cigre")
    if is_first_install:
        assert "Compiling" in done.stderr
    assert "Audit passed" in done.stdout
    assert (tmp_path / "results" / "cigre" / "report.html").is_file()
    assert install.our_files() == installed  # root ignores a read-only folder, so look for writes instead

    refused = install.run("planner", "run", OPENDSS_STUDY, "--out", "opendss")
    assert refused.returncode and "Traceback" not in refused.stderr
    assert 'pip install "storage-planner[opendss]"' in " ".join(refused.stderr.split())

    install.add(f"storage-planner[dask,opendss,simbench] @ {url}")
    done = install.run("planner", "run", OPENDSS_STUDY, "--out", "opendss")
    assert "Audit passed" in done.stdout, done.stderr[-3000:]
    done = install.run("python", "-c", ON_A_CLUSTER)
    assert done.returncode == 0, done.stderr[-3000:]
