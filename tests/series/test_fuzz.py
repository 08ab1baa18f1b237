"""Damaged files end in a result or a clear error, within a cap on memory."""

import random
import tracemalloc

import numpy as np
import pytest

from planner.appraisal import decision
from planner.appraisal.decide_table import decide_file
from planner.common.errors import InputError
from planner.series.resolve import resolve_year
from planner.series.summary import summarise
from tests.series.files.test_exports import EXPORTS
from tests.series.files.test_file_rows import FORMS, excel
from tests.series.files.test_nem12 import SOLAR_HOME
from tests.series.samples import HOURS, study

MEMORY_CAP_MB = 100
PIECES = [
    *',;\t"\n .:-/|%(#',
    "",
    "\0",
    "24:00",
    "Z",
    "+01:00",
    "9999",
    "1e400",
    "nan",
    "1,234",
    "kWh",
    "٣",
    "²",
    "\ufeff",
]
PIECES += [
    "2024-10-27 02:00",
    "01/02/03",
    "1901-01-01 00:00",
    "2199-12-31 23:59",
    "Year,Month,Day",
    "9" * 5000,
    "," * 300,
]
EXPORTED = [path.read_bytes() for path in sorted(EXPORTS.glob("*.csv"))] + [SOLAR_HOME] * 4
SERIES = [*FORMS.values(), *EXPORTED, excel(("a", [["t", "kW"], *([t, 1.5] for t in HOURS.to_pydatetime())]))]
COSTS = ["alternative,F1,F2\na,1.5,2\nb,2,\nc,3,1\n", "alternative,future,total_cost\na,F1,1\na,F2,2\nb,F1,2\nb,F2,\n"]
SETTINGS = [{}] * 8 + [{"timezone": "Europe/Berlin"}, {"stamps": "end"}, {"column": "2"}, {"time_column": "2"}]
SETTINGS += [{"repeats": "mean"}, {"unit": "kWh", "cumulative": True}, {"date_order": "ymd"}, {"where": {"1": "x"}}]
SETTINGS += [{"timezone": "Europe/Berlin", "clock": clock} for clock in ("wall", "standard")]


def damaged(content, chance):
    content = content if isinstance(content, bytes) else content.encode()
    for _ in range(chance.randint(1, 4)):
        at, piece = int(len(content) * chance.random() ** chance.choice([1, 4])), chance.choice(PIECES).encode()
        lines = content.splitlines(keepends=True)
        content = chance.choice(
            [
                content[:at] + piece + content[at + chance.randint(0, 20) :],
                content[:at] + chance.randbytes(1) + content[at + 1 :],
                content[:at],
                content.replace(content[at : at + chance.randint(1, 2)] or b",", piece[:20]),
                b"".join(chance.choices(lines, k=len(lines))),
            ]
        )[:50_000]
    return content


def run_case(path, seed):
    chance = random.Random(seed)
    is_costs = seed % 5 == 0
    path.write_bytes(damaged(chance.choice(COSTS if is_costs else SERIES), chance))
    settings = chance.choice(SETTINGS)
    try:
        if is_costs:
            assert len(decide_file(path, None)[0].ranking)
        else:
            assert np.isfinite(summarise(path, settings)["mean"])
            days = resolve_year(study(series={"load": {"file": path, **settings}}))
            assert all(np.isfinite(curve).all() for curve in days.profiles.values())
    except InputError as error:
        assert str(error).startswith((str(path), "study: series.load"))
        assert len(str(error)) < 3000
        return False
    return True


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("cases", [60, pytest.param(2000, marks=pytest.mark.slow)])
def test_damaged_files(tmp_path, monkeypatch, cases):
    monkeypatch.setattr(decision, "STABILITY_DRAWS", 20)
    results = 0
    tracemalloc.start()
    try:
        for seed in range(cases):
            results += run_case(tmp_path / "data.csv", seed)
            assert tracemalloc.get_traced_memory()[1] < MEMORY_CAP_MB * 1e6, seed
    finally:
        tracemalloc.stop()
    assert 0.05 < results / cases < 0.95
