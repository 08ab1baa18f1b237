"""Small files and studies for the tests of time series."""

import numpy as np
import pandas as pd

from planner.common.zones import time_text
from planner.series.files.reading import read_series
from planner.study.base import Study, validate
from planner.study.time import Series

STORAGE = {"duration_h": 4, "charge_efficiency": 0.9, "discharge_efficiency": 0.9, "cost_per_kwh": 100}
HOURS = pd.date_range("2024-01-12", periods=48, freq="h")
VALUES = np.round(np.random.default_rng(0).uniform(-500, 2500, len(HOURS)), 2)


def study(file=None, **keys):
    return validate(Study, {"kind": "test", "storage": STORAGE, **keys}, file)


def read(folder, content, **settings):
    path = folder / "data.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_series(path, Series(file=path, **settings), one_column=not isinstance(settings.get("column"), list))


def table(row, header="time,value", times=HOURS, values=VALUES):
    """`row` formats the time `t`, the next time `n` and the value `v`."""
    step = times[1] - times[0]
    lines = [row.format(t=t, n=t + step, v=v) for t, v in zip(times, values, strict=True)]
    return "\n".join([header, *lines] if header else lines) + "\n"


def start(reading):
    return time_text(reading.start_minute, reading.zone)


def said(found):
    return " ".join(found.notes)


def year(function, first="2023", step="h", zone=None):
    index = pd.date_range(first, str(int(first) + 1), freq=step, tz=zone, inclusive="left")
    return pd.Series(np.asarray(function(index), dtype=float), index)
