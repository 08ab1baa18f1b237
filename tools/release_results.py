"""Writes the result folders that are kept with a release. Run `python -m tools.release_results` once, just before it.

Each study in tests/release/release_1_1 gets a folder of its own name. After the release they are never written again.
"""

import shutil
import sys
import tomllib
from contextlib import chdir
from pathlib import Path

import planner

ROOT = Path(__file__).parents[1]
KEPT = ROOT / "tests" / "release" / "release_1_1"
EVALUATION = "evaluation"
NAMES = [*sorted(file.stem for file in KEPT.glob("*.toml")), EVALUATION]


def result_of(name: str) -> planner.Result:
    """A new result for the kept folder of this name."""
    with chdir(KEPT):
        file = Path("timing.toml" if name == EVALUATION else f"{name}.toml")
        study = planner.load(file)
        study._file = file  # a result notes where its study lay, and a kept one may hold no absolute path
        if name == EVALUATION:
            return planner.evaluate(study, "2.5MW/7h@3:year2+upgrade:cable:year3")
        return planner.run(study, workers=1)


def write(name: str) -> None:
    """The page is left out, since it is large and is drawn from the other files."""
    result, folder = result_of(name), KEPT / name
    if not result.summary["audit"]["passed"]:
        sys.exit(f"{name}: {result.summary['audit']['text']}")
    shutil.rmtree(folder, ignore_errors=True)
    with chdir(KEPT):
        result.save(name)
    (folder / "report.html").unlink()
    print(f"{name}: {result.best['expected_cost']}")


def main(names: list[str]) -> None:
    """Write these folders, or all."""
    version = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]["version"]
    if planner.__version__ != version:
        sys.exit(f"The results would name release {planner.__version__}, not {version}. Install the project again.")
    for name in names or NAMES:
        write(name)


if __name__ == "__main__":
    main(sys.argv[1:])
