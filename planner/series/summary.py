"""What `planner series` shows of a file."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from planner.common.errors import InputError
from planner.common.zones import time_text
from planner.series.files.errors import ReadError
from planner.series.files.reading import read_series
from planner.study.table import explain
from planner.study.time import Series


def summarise(file: Path, settings: dict[str, Any]) -> dict[str, Any]:
    """The figures of one column after all repairs, in the file's unit; for energies, those of the mean power."""
    try:
        reading = read_series(file, Series(file=file, **settings), one_column=True)
    except ValidationError as error:
        # Each line starts with its key, which the command line turns into a flag if it stands in backticks.
        faults = (line.partition(":") for line in explain(error, settings))
        raise InputError("\n".join(f"`{key}`:{fault}" for key, _, fault in faults)) from None
    except ReadError as error:
        raise InputError(f"{file}: {error}") from None
    values, unit = reading.values[:, 0], reading.units[0]
    return {
        "column": reading.columns[0],
        "unit": unit and unit.text,
        "count": len(values),
        "step_minutes": reading.step_minutes,
        "start": time_text(reading.start_minute, reading.zone),
        "end": time_text(reading.start_minute + len(values) * reading.step_minutes, reading.zone),
        "timezone": str(reading.zone) if reading.zone_is_known else None,
        "mean": float(values.mean()),
        "min": float(values.min()),
        "max": float(values.max()),
        "notes": reading.notes,
    }
