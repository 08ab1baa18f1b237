"""From a pandas Series or DataFrame to its stamps and values."""

import numpy as np
import pandas as pd

from planner.common.units import unit_in
from planner.series.files.errors import ReadError
from planner.series.files.headings import find_columns
from planner.series.files.rows import StampedRows, Stamps
from planner.study.time import Series


def pandas_rows(source: pd.Series | pd.DataFrame, settings: Series, one_column: bool) -> StampedRows:
    """The chosen columns. Units come from their names."""
    frame = source
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    has_periods = isinstance(frame.index, pd.PeriodIndex)
    index = frame.index.to_timestamp() if has_periods else frame.index
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or frame.empty:
        raise ReadError("it needs values and a DatetimeIndex without NaT. Set the time stamps as its index.")
    if index.min().year < 1900 or index.max().year > 2200:
        raise ReadError("its index has dates outside the years 1900 to 2200. Correct them.")
    if settings.column is not None:
        frame = frame.iloc[:, find_columns([str(name) for name in frame.columns], settings.column)]
    names = [str(name) for name in frame.columns]
    if one_column and len(names) > 1:
        raise ReadError(f'it has {len(names)} columns. Choose one, such as `column = "{names[0]}"`.')
    local_seconds = index.tz_localize(None).as_unit("s").asi8
    offset_minutes = None if index.tz is None else (local_seconds - index.as_unit("s").asi8) // 60
    return StampedRows(
        stamps=Stamps(local_seconds, offset_minutes, edge="start" if has_periods else None, zone=index.tz),
        values=_numbers(frame),
        columns=names,
        units=[unit_in(name) for name in names],
        place=lambda row: f"row {row + 1} ({index[row]})",
    )


def _numbers(frame: pd.DataFrame) -> np.ndarray:
    not_numbers = ReadError("it holds values that are not numbers. Convert them, or choose with `column`.")
    if any(dtype.kind in "mMc" for dtype in frame.dtypes):  # durations, times and complex numbers would convert
        raise not_numbers
    try:
        return frame.to_numpy(dtype=float, na_value=np.nan)
    except (ValueError, TypeError):
        raise not_numbers from None
