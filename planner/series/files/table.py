"""A table of a file: where its data starts, its headings, and the columns that tell the time."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

from planner.series.files.dates import STAND_IN_YEAR, StampParts, split_serial, split_stamp, split_stamp_without_year
from planner.series.files.sheet import Sheet

SAMPLE_ROWS = 300  # the shape of a table is judged from this many rows and columns
SAMPLE_COLUMNS = 40
_CELLS_TO_JUDGE_BY = 40

DateForm = Literal["stamp", "serial", "without year"]  # a serial is an Excel day number or Unix time
SPLITTERS: dict[DateForm, Callable[[str], StampParts | None]] = {
    "stamp": split_stamp,
    "serial": split_serial,
    "without year": split_stamp_without_year,
}


@dataclass(frozen=True)
class TimeColumns:
    """The positions of the columns that tell the time."""

    date: tuple[int, ...]  # one column of stamps or dates; or year, month and day; or month and day
    date_form: DateForm = "stamp"
    time: int | None = None  # times of day
    count: int | None = None  # hours or intervals, counted from midnight
    within_hour: int | None = None  # minutes or intervals, where `count` holds hours
    count_minutes: int | None = None  # the length of what `count` counts from 0, where the headings told it

    @property
    def all(self) -> list[int]:
        """Every column that is used."""
        return [*self.date, *(each for each in (self.time, self.count, self.within_hour) if each is not None)]

    def date_parts(self, row: Sequence[str]) -> StampParts | None:
        """What the row's date columns hold; None if it is no date."""
        if len(row) <= max(self.date):
            return None
        if len(self.date) == 1:
            return SPLITTERS[self.date_form](row[self.date[0]])
        fields = [row[position].removesuffix(".0") for position in self.date]
        if self.date_form == "without year":
            fields.insert(0, str(STAND_IN_YEAR))
        return split_stamp("-".join(fields))


@dataclass(frozen=True)
class FoundTable:
    """The part of a sheet that holds the series, with one row for each time."""

    sheet: Sheet
    first_row: int  # of data
    headings: list[str]  # "column 2" where the file has none
    header_width: int  # 0 without a header
    time: TimeColumns
    has_end_column: bool = False  # then the time columns hold the starts of the intervals
    value_columns: tuple[int, ...] = ()  # where the file had a row for each day: the columns made of its values

    def sample(self, position: int) -> list[str]:
        """The first cells of a column."""
        end = min(self.first_row + SAMPLE_ROWS, len(self.sheet.rows))
        return self.sheet.column(position, range(self.first_row, end))

    def mostly_holds(self, position: int, test: Callable[[str], object]) -> bool:
        """Whether most of the column's first cells that have a digit pass the test."""
        cells = [cell for cell in self.sample(position)[:_CELLS_TO_JUDGE_BY] if re.search(r"\d", cell)]
        return sum(bool(test(cell)) for cell in cells) > len(cells) / 2
