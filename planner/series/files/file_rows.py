"""From a file to its stamps and values: the stages of reading a table, in their order."""

import datetime as dt
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from planner.series.files.column_units import column_units
from planner.series.files.data_rows import DataRows, data_rows
from planner.series.files.dates import split_stamp, split_time
from planner.series.files.errors import first_few, shown
from planner.series.files.find_table import find_table
from planner.series.files.formats import read_sheet
from planner.series.files.nem12 import is_meter_data_file, nem12_rows
from planner.series.files.numbers import decimal_mark, is_number, parse_numbers
from planner.series.files.rows import StampedRows
from planner.series.files.sheet import require_size
from planner.series.files.stamps import read_stamps
from planner.series.files.time_columns import with_time_columns
from planner.series.files.value_columns import value_columns
from planner.study.time import Series


def file_rows(path: Path, settings: Series, one_column: bool, study_start: dt.date | None) -> StampedRows:
    """The chosen rows and columns of a CSV, Excel or NEM12 file. The arguments are those of `read_series`."""
    sheet = read_sheet(path, settings.sheet)
    if is_meter_data_file(sheet):
        return nem12_rows(sheet, settings, one_column)
    table = with_time_columns(find_table(sheet), settings.time_column)
    data = data_rows(table, settings.where)
    positions = value_columns(data, settings, one_column)
    require_size(cells=len(data.rows) * len(positions))
    return StampedRows(
        stamps=read_stamps(data, settings.date_order, study_start),
        values=_values(data, positions, settings),
        columns=[table.headings[position] for position in positions],
        units=column_units(data, positions, is_stated=settings.unit is not None),
        place=data.place,
        explain_repeat=partial(_cure_for_long_table, data, positions),
        notes=sheet.notes,
    )


def _values(data: DataRows, positions: list[int], settings: Series) -> np.ndarray:
    """`[row, column]`, with NaN where there is no reading."""
    sheet, time_positions = data.table.sheet, data.table.time.all
    own_cells = chain.from_iterable(map(data.cells, positions))
    spread_rows = (sheet.rows[row] for row in data.spread_rows())
    other_cells = (cell for row in spread_rows for at, cell in enumerate(row) if at not in time_positions)
    mark = settings.decimal or decimal_mark(own_cells, other_cells, sheet.separator, sheet.notes)
    missing = [each for each in settings.missing if isinstance(each, str)]
    values = np.empty((len(data.rows), len(positions)))
    for column, position in enumerate(positions):
        values[:, column] = parse_numbers(data.cells(position), mark, partial(data.place, column=position), missing)
    return values


def _cure_for_long_table(data: DataRows, value_positions: list[int], first: int, second: int) -> str:
    """Where two rows with one time belong to different series, the `where` that keeps one. Otherwise nothing."""
    table = data.table
    for position, heading in enumerate(table.headings):
        one, other = table.sheet.column(position, (data.rows[first], data.rows[second]))
        if one == other or position in table.time.all or split_stamp(one) or split_time(one):
            continue
        names = list(dict.fromkeys(data.cells(position)))
        is_name = not is_number(one) or (one.isdigit() and position not in value_positions)
        if is_name and len(names) <= len(data.rows) / 2:
            examples = first_few([name[:40] for name in names], 20)
            cure = f'`where = {{ "{heading}" = "{one}" }}`'
            return f"The table holds a series for each {shown(heading)} ({examples}). Choose one, such as {cure}."
    return ""
