"""Time and memory of reading a series, at the usual size and at ten times that, against pandas.

pandas is told the separator, the decimal mark and the date format, and checks and repairs nothing.
"""

import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from planner.series.files.reading import read_series
from planner.study.time import Series

DATE_FORMAT = "%d.%m.%Y %H:%M"
SIZES = {"usual": (1, 5), "10 x rows": (10, 5), "10 x columns": (1, 50)}  # years of quarter-hours, and meters


def write(path: Path, years: int, meters: int) -> None:
    """A German meter export, with its clock changes."""
    times = pd.date_range("2010", periods=35_040 * years, freq="15min", tz="Europe/Berlin", name="Zeit")
    values = np.random.default_rng(0).uniform(0, 900, (len(times), meters)).round(2)
    frame = pd.DataFrame(values, times.tz_localize(None), [f"Meter {each} [kWh]" for each in range(meters)])
    frame.to_csv(path, sep=";", decimal=",", date_format=DATE_FORMAT)


def measure(read: Callable[[], object]) -> tuple[float, float]:
    """The least CPU seconds of three runs, and the peak of allocated memory in MB."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        read()
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    read()
    peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return min(seconds), peak_mb


def main() -> None:
    """Print a row for each size."""
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "meters.csv")
        peer = partial(pd.read_csv, path, sep=";", decimal=",", index_col=0, parse_dates=True, date_format=DATE_FORMAT)
        for name, size in SIZES.items():
            write(path, *size)
            seconds, peak_mb = measure(partial(read_series, path, Series(file=path)))
            rows[name] = (path.stat().st_size / 1e6, seconds, peak_mb, seconds / measure(peer)[0])
    table = pd.DataFrame(rows, ["file_mb", "cpu_s", "peak_mb", "time_over_pandas"]).T
    table[["time_over_usual", "memory_over_usual"]] = table[["cpu_s", "peak_mb"]] / table.iloc[0][["cpu_s", "peak_mb"]]
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
