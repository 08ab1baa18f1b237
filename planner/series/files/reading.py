"""A file or a pandas object as a regular time series, with a note of all that was inferred or repaired."""

from dataclasses import dataclass
from datetime import tzinfo
from pathlib import Path

import numpy as np
import pandas as pd

from planner.common.units import Unit, parse_unit, unit_in
from planner.common.zones import DAY_MINUTES, time_text
from planner.series.files.clock import Stamps, timeline
from planner.series.files.errors import ReadError, shown
from planner.series.files.file_rows import file_rows
from planner.series.files.repair import fill_gaps, on_grid, refuse_placeholders
from planner.series.files.rows import Rows, find_column
from planner.study.time import Series

_LARGEST_VALUE = 1e15


@dataclass(frozen=True)
class Reading:
    """Values in equal steps without gaps. Energies have become mean powers; units are otherwise the source's."""

    start: int  # minutes since 1970: in UTC with a zone, else on the clock as written
    step_minutes: int
    values: np.ndarray  # [step, column]
    columns: list[str]
    units: list[Unit | None]
    zone: tzinfo | None
    zone_is_known: bool  # if not, `zone` only has the right clock changes
    notes: list[str]

    @property
    def minutes(self) -> np.ndarray:
        """The start of each interval."""
        return self.start + self.step_minutes * np.arange(len(self.values))


def read_series(source: Path | pd.Series | pd.DataFrame, settings: Series, one_column: bool = False) -> Reading:
    """Raises `ReadError`, or an `InputError` for a file that cannot be opened."""
    if isinstance(source, Path):
        rows = file_rows(source, settings, one_column)
    else:
        rows = _pandas_rows(source, settings, one_column)
    values = np.where(
        np.isin(rows.values, [each for each in settings.missing if not isinstance(each, str)]), np.nan, rows.values
    )
    if (huge := (np.abs(values) > _LARGEST_VALUE).any(axis=1)).any():
        raise ReadError(f"{rows.place(int(huge.argmax()))}: the value is infinite or too large. Correct or empty it.")
    if (empty := np.isnan(values).all(axis=0)).any():
        raise ReadError(f"column {shown(rows.columns[empty.argmax()])} has no values. Choose another `column`.")
    if "missing" not in settings.model_fields_set:
        refuse_placeholders(values, rows.place)
    line = timeline(rows.stamps, np.isfinite(values).max(axis=1), settings)
    notes = line.notes
    units = _units(rows, settings, notes)
    start, grid, length_minutes = on_grid(line, values, settings, rows.place, rows.explain_repeat)
    is_energy = np.array([unit is not None and unit.kind == "energy" for unit in units])
    if settings.cumulative:
        if not is_energy.all() or length_minutes.max() > line.step_minutes or len(grid) < 2:
            raise ReadError('a running total needs readings in equal steps and an energy unit, such as `unit = "kWh"`.')
        fill_gaps(line, start, grid, rows.columns, settings)
        grid = np.diff(grid, axis=0) * 60 / line.step_minutes
        if (falls := (grid < 0).any(axis=1)).any():
            when = time_text(start + (int(falls.argmax()) + 1) * line.step_minutes, line.zone)
            raise ReadError(f"the running total falls at {when}. Correct the readings from there on.")
    else:
        if settings.cumulative is None:
            _refuse_running_totals(grid[:, is_energy], line.step_minutes)
        grid[:, is_energy] *= 60 / length_minutes[:, None]
        fill_gaps(line, start, grid, rows.columns, settings)
    for unit in dict.fromkeys(unit for unit in units if unit and unit.kind == "energy"):
        notes.append(f"{unit.text} in each interval became mean power in {unit.per_hour().text}.")
    units = [unit.per_hour() if unit and unit.kind == "energy" else unit for unit in units]
    return Reading(
        start, line.step_minutes, grid, rows.columns, units, line.zone, line.zone_is_known, rows.notes + notes
    )


def _units(rows: Rows, settings: Series, notes: list[str]) -> list[Unit | None]:
    stated = parse_unit(settings.unit) if settings.unit else None
    if stated is None:
        return rows.units
    for unit in dict.fromkeys(rows.units):
        if unit and (unit.kind, unit.factor) != (stated.kind, stated.factor):
            notes.append(f"The data says {unit.text}, but it was read as {stated.text}, as `unit` says.")
    return [stated] * len(rows.units)


def _refuse_running_totals(energies: np.ndarray, step_minutes: int) -> None:
    for column in energies.T:
        values = column[~np.isnan(column)]
        rises = np.diff(values)
        if len(values) < 24 or (rises < 0).mean() > 0.001 or (rises > 0).mean() < 0.25:
            continue
        if len(values) * step_minutes >= 7 * DAY_MINUTES or values[0] > 20 * rises.max():
            raise ReadError(
                "the energies keep rising, like a meter's running total. If they are one, set `cumulative = true`; "
                "if each is the energy of one interval, set `cumulative = false`."
            )


def _pandas_rows(source: pd.Series | pd.DataFrame, settings: Series, one_column: bool) -> Rows:
    frame = (
        source.to_frame("value" if source.name is None else source.name) if isinstance(source, pd.Series) else source
    )
    index = frame.index.to_timestamp() if isinstance(frame.index, pd.PeriodIndex) else frame.index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or frame.empty:
        raise ReadError("it needs values and a DatetimeIndex without NaT. Set the time stamps as its index.")
    if index.min().year < 1900 or index.max().year > 2200:
        raise ReadError("its index has dates outside the years 1900 to 2200. Correct them.")
    names = [str(name) for name in frame.columns]
    if settings.column is not None:
        wanted = [settings.column] if isinstance(settings.column, str) else settings.column
        chosen = [find_column(names, each, "column") for each in wanted]
        frame, names = frame.iloc[:, chosen], [names[each] for each in chosen]
    if one_column and len(names) > 1:
        raise ReadError(f'it has {len(names)} columns. Choose one, such as `column = "{names[0]}"`.')
    try:
        if any(dtype.kind in "mMc" for dtype in frame.dtypes):
            raise TypeError
        values = frame.to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError):
        raise ReadError("it holds values that are not numbers. Convert them, or choose with `column`.") from None
    seconds = index.tz_localize(None).as_unit("s").asi8
    offsets = None if index.tz is None else (seconds - index.as_unit("s").asi8) // 60
    marks = "start" if isinstance(frame.index, pd.PeriodIndex) else None
    stamps = Stamps(seconds, offsets, marks=marks, zone=index.tz)
    return Rows(stamps, values, names, [unit_in(name) for name in names], lambda row: f"row {row + 1} ({index[row]})")
