"""The cells of a CSV file or of an Excel sheet, as rows of text."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from planner.series.files.errors import ReadError

MAX_ROWS = 3_000_000
MAX_CELLS = 25_000_000
MAX_COLUMNS = 20_000

Row = tuple[str, ...]


class ExcelNumber(str):
    """A cell that Excel holds as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Sheet:
    """The rows that are not empty. They may differ in length."""

    rows: list[Row]
    lines: list[int]  # where each row stands in the file, counted from 1
    separator: str = ""  # empty for Excel
    notes: list[str] = field(default_factory=list)  # each stage of reading adds what it inferred

    def place(self, row: int) -> str:
        """Such as "line 12"."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def cell(self, row: int, position: int) -> str:
        """One cell; empty where the row is too short."""
        cells = self.rows[row]
        return cells[position] if position < len(cells) else ""

    def column(self, position: int, rows: Iterable[int]) -> list[str]:
        """The cells of these rows; empty where a row is too short."""
        chosen = (self.rows[row] for row in rows)
        return [cells[position] if position < len(cells) else "" for cells in chosen]


def sheet_of(numbered_rows: Iterable[tuple[int, Row]], separator: str = "") -> Sheet:
    """Collect rows, each with its line number, and stop as soon as they pass a limit."""
    sheet = Sheet([], [], separator)
    cells = 0
    for line, row in numbered_rows:
        cells += len(row)
        require_size(rows=line, cells=cells, columns=len(row))
        if any(row):
            sheet.rows.append(row)
            sheet.lines.append(line)
    return sheet


def require_size(*, rows: int = 0, cells: int = 0, columns: int = 0) -> None:
    """Refuse a table that is over a limit."""
    for size, limit, name in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")):
        if size > limit:
            raise ReadError(f"the table is over the limit of {limit:,} {name}. Keep only what is used.")


def filled_width(row: Sequence[str]) -> int:
    """The number of cells up to the last one that is not empty."""
    return next((width for width in range(len(row), 0, -1) if row[width - 1]), 0)


def padded(row: Sequence[str], width: int) -> Row:
    """The row, with empty cells added up to this width."""
    return (*row, *[""] * (width - len(row)))
