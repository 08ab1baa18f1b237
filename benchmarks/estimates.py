"""The duration that `planner check` announces, against that of `planner run`. The target is a factor of two.

    python -m benchmarks.estimates [EXAMPLE | STUDY.toml]... [--only] [--workers N] [--processor-time]

It takes every example and the studies named, or with `--only` just those named. The machine must be idle. Where it is
not, `--processor-time` runs on one core and counts processor time. Needs Linux or macOS.
"""

import argparse
import re
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable

from planner.examples import example_names

FACTOR = 2
SECONDS_IN = {"second": 1, "minute": 60, "hour": 3600}
ESTIMATE = re.compile(r"roughly ([\d,]+) (second|minute|hour)")
NOTHING_FEASIBLE = 3  # the exit status of a run that has ended in order


def processor_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def timed(arguments: list[str], clock: Callable[[], float]) -> tuple[float, str]:
    """The seconds that a command takes, and what it prints."""
    started = clock()
    done = subprocess.run([sys.executable, "-m", "planner", *arguments], capture_output=True, text=True, check=False)
    assert done.returncode in (0, NOTHING_FEASIBLE), done.stderr
    return clock() - started, done.stdout


def ratio_of(study: str, options: list[str], clock: Callable[[], float]) -> float:
    """Print a study's row. A kind that gives no estimate counts as exact."""
    arguments = [*(["--example"] if study in example_names() else []), study, *options]
    check_seconds, printed = timed(["check", *arguments], clock)
    row = f"{study[-28:]:28} {check_seconds:8.1f}"
    if not (found := ESTIMATE.search(printed)):
        print(f"{row} {'none':>11}", flush=True)
        return 1.0
    expected_seconds = int(found[1].replace(",", "")) * SECONDS_IN[found[2]]
    with tempfile.TemporaryDirectory() as out:
        seconds, _ = timed(["run", *arguments, "--out", out], clock)
    print(f"{row} {expected_seconds:11} {seconds:8.1f} {expected_seconds / seconds:6.2f}", flush=True)
    return expected_seconds / seconds


def main() -> int:
    """Print the table, and fail if a ratio misses the target."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*")
    parser.add_argument("--only", action="store_true")
    parser.add_argument("--workers")
    parser.add_argument("--processor-time", action="store_true")
    given = parser.parse_args()
    workers = "1" if given.processor_time else given.workers
    clock = processor_seconds if given.processor_time else time.perf_counter
    print(f"{'study':28} {'check, s':>8} {'estimate, s':>11} {'run, s':>8} {'ratio':>6}")
    studies = given.studies if given.only else [*example_names(), *given.studies]
    ratios = [ratio_of(study, ["--workers", workers] if workers else [], clock) for study in studies]
    return int(not all(1 / FACTOR <= ratio <= FACTOR for ratio in ratios))


if __name__ == "__main__":
    sys.exit(main())
