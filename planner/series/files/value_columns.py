"""Which columns of a table hold the values."""

import re
from collections import Counter
from itertools import pairwise

from planner.common.units import unit_in
from planner.series.files.data_rows import DataRows
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import TIME_FIELDS, find_column, find_columns, listed, names_field, words
from planner.series.files.numbers import is_blank, is_number
from planner.study.time import Series

_SAMPLE_ROWS = 100
_ROW_NUMBER_HEADING = re.compile(r"column 1|#|n[or]\.?|index|row|id|unnamed: 0", re.IGNORECASE)
_IDENTIFIER_WORDS = {"id", "ptid", "nr", "no", "number", "nummer", "code", "serial", "mpan", "mprn", "nmi", "prm"}
_IDENTIFIER_WORDS |= {"ean", "account", "zip", "postcode", "flag", "status", "quality", "version", "week", "weekday"}
_IDENTIFIER_WORDS |= set().union(*TIME_FIELDS.values())
_COORDINATE_WORDS = {"lat", "latitude", "lon", "longitude"}
_VALUE_WORDS = {"value", "price", "rrp", "lmp", "lbmp", "load", "demand", "power", "energy", "consumption", "usage"}
_VALUE_WORDS |= {"generation", "output", "p", "wert", "preis", "leistung", "verbrauch", "valeur", "prix", "valor"}
_LEAST_SHARE_OF_EQUAL_STEPS = 0.9


def value_columns(data: DataRows, settings: Series, one_column: bool) -> list[int]:
    """The columns that the user names, or else all that hold numbers. With `one_column`, several are refused."""
    table = data.table
    if settings.column is not None:
        chosen = find_columns(table.headings, settings.column)
        for position in set(chosen) & set(table.time.all):
            raise ReadError(f"{shown(table.headings[position])} holds the times. Choose another `column`.")
    elif len(table.value_columns) == 1:
        chosen = list(table.value_columns)
    else:
        chosen = _columns_of_numbers(data, settings)
    if not chosen:
        raise ReadError("no column holds numbers. Export the values beside the time stamps, or name the `column`.")
    if one_column and len(chosen) > 1:
        raise _choose_one(data, chosen)
    return chosen


def _columns_of_numbers(data: DataRows, settings: Series) -> list[int]:
    table = data.table
    used = {*table.time.all, *(find_column(table.headings, heading, "where") for heading in settings.where)}
    candidates = [at for at in table.value_columns or range(len(table.headings)) if at not in used]
    numeric = [at for at in candidates if _holds_numbers(data, at, settings.missing)]
    return [at for at in numeric if not _counts_rows_or_dates(data, at)] or numeric


def _holds_numbers(data: DataRows, position: int, missing: list[float | str]) -> bool:
    def readings(cells: list[str]) -> list[str]:
        return [cell for cell in cells if not is_blank(cell) and cell not in missing]

    cells = readings(data.spread_cells(position)) or readings(data.cells(position))[:_SAMPLE_ROWS]
    return bool(cells) and sum(map(is_number, cells)) >= len(cells) / 2


def _counts_rows_or_dates(data: DataRows, position: int) -> bool:
    """Whether a column of numbers surely holds no values: it numbers the rows, or repeats a part of the date."""
    heading = data.table.headings[position]
    if any(names_field(heading, field) for field in ("year", "month", "day", "minute")):
        return True
    if not _ROW_NUMBER_HEADING.fullmatch(heading):
        return False
    cells = _first_cells(data, position)
    return all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def _first_cells(data: DataRows, position: int) -> list[str]:
    return data.table.sheet.column(position, data.rows[:_SAMPLE_ROWS])


def _choose_one(data: DataRows, positions: list[int]) -> ReadError:
    """The error that proposes the likely values: first those with a unit, then those headed like a quantity."""
    headings = data.table.headings
    likely = [at for at in positions if not _looks_like_label(data, at)] or positions
    likely.sort(key=lambda at: (unit_in(headings[at]) is None, _VALUE_WORDS.isdisjoint(words(headings[at]))))
    is_named = data.table.header_width and headings.count(headings[likely[0]]) == 1 and len(headings[likely[0]]) < 100
    example = headings[likely[0]] if is_named else likely[0] + 1
    return ReadError(
        f"several columns hold numbers. The values are likely in {listed(headings, likely)}. Choose one, such as "
        f'`column = "{example}"`.'
    )


def _looks_like_label(data: DataRows, position: int) -> bool:
    """Whether a column is likely an identifier or a counter. This only shapes a hint, so it may be wrong."""
    heading = data.table.headings[position]
    heading_words = set(words(heading))
    if unit_in(heading) or heading_words & _VALUE_WORDS:
        return False
    if heading_words & _COORDINATE_WORDS:
        return True
    cells, spread = _first_cells(data, position), data.spread_cells(position)
    if not all(cell.isdecimal() and len(cell) < 30 for cell in (*cells, *spread)):
        return False
    if heading_words & _IDENTIFIER_WORDS or len({*cells, *spread}) == 1:
        return True
    steps = Counter(int(after) - int(before) for before, after in pairwise(cells))
    return any(step and rows >= _LEAST_SHARE_OF_EQUAL_STEPS * steps.total() for step, rows in steps.items())
