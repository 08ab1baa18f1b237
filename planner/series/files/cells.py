"""A CSV or Excel file as rows of text, whatever its encoding and separator."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from planner.common.text import decode, read_bytes
from planner.series.files.problem import Problem

MAX_FILE_MB = 250
MAX_ROWS = 3_000_000
MAX_CELLS = 25_000_000
MAX_COLUMNS = 20_000
_SEPARATORS = ("\t", ";", "|", ",")  # a comma last, since it may be a decimal mark
_SAMPLE_LINES = 400
_MOST_LINES_IN_A_CELL = 6
_NUMBER_LIKE = re.compile(r"[-+−(]?[$€£]?\s?[\d.,][\d.,'’\s]*(?:[eE][-+]?\d+)?\s?\D{0,8}")
_OTHER_FORMATS = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a compressed archive",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x80\x04": "a pickle",
    b"\x80\x05": "a pickle",
}

Row = tuple[str, ...]


class Exact(str):
    """A cell that Excel holds as a number, so that its point is a decimal point."""

    __slots__ = ()


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty. They may differ in length."""

    rows: list[Row]
    lines: list[int]  # where each row stands in the file, counted from 1
    separator: str = ""  # empty for Excel
    notes: list[str] = field(default_factory=list)

    def place(self, row: int) -> str:
        """Such as "line 12"."""
        return f"{'line' if self.separator else 'row'} {self.lines[row]}"

    def column(self, position: int, rows: Iterable[int]) -> list[str]:
        """The cells of these rows; empty where a row is too short."""
        return [cells[position] if position < len(cells := self.rows[row]) else "" for row in rows]


def read_grid(path: Path, sheet: str | None = None) -> Grid:
    """The content decides the format, not the file's name."""
    content = read_bytes(path, MAX_FILE_MB)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from planner.series.files.workbook import read_workbook

        return read_workbook(content, sheet)
    if sheet:
        raise Problem("this is a text file, which has no sheets. Remove `sheet`.")
    for mark, name in _OTHER_FORMATS.items():
        if content.startswith(mark):
            raise Problem(f"this is {name}. Give the table as CSV or Excel.")
    text, encoding = decode(content, path)
    del content
    if re.match(r"\s*(<[?!a-zA-Z][^>]*>\s*<|\{\s*\"|\[\s*[\[{])", text[:1000]):
        raise Problem("this is HTML, XML or JSON, whatever its name. Save the table as CSV or Excel.")
    grid = _text_grid(text)
    if encoding in ("cp1252", "latin-1"):
        grid.notes.append("The text is not UTF-8 and was read as Windows-1252.")
    return grid


def collect(numbered: Iterable[tuple[int, Row]], separator: str = "") -> Grid:
    """The grid of these rows, within the limits."""
    grid, cells = Grid([], [], separator), 0
    for line, row in numbered:
        cells += len(row)
        require_size(line, cells, len(row))
        if any(row):
            grid.rows.append(row)
            grid.lines.append(line)
    return grid


def require_size(rows: int, cells: int, columns: int = 0) -> None:
    """Refuse a table that is over a limit."""
    for size, limit, name in ((rows, MAX_ROWS, "rows"), (cells, MAX_CELLS, "cells"), (columns, MAX_COLUMNS, "columns")):
        if size > limit:
            raise Problem(f"the table is over the limit of {limit:,} {name}. Keep only what is used.")


def _text_grid(text: str) -> Grid:
    require_size(text.count("\n"), 0)
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    if declared:
        text = "\n" + text[declared.end() :]
    sample = [line[:5000] for line in islice(filter(str.strip, _lines(text)), _SAMPLE_LINES)]
    if not sample:
        raise Problem("the file is empty. Export it again.")
    if sum(bool(re.fullmatch(r'"(?:[^"]|"")*"\s*', line)) for line in sample) > len(sample) / 2:
        # A spreadsheet that opened the file as one column saves each line in quotes.
        text = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
        sample = [line[:5000] for line in islice(_lines(text), _SAMPLE_LINES)]
    separator = declared[1] if declared and declared[1] != '"' else _separator(sample)
    if separator is None:
        return collect(enumerate(map(_split_at_spaces, _lines(text)), start=1), " ")
    require_size(0, text.count(separator))
    return collect(_csv_rows(text, separator), separator)


def _lines(text: str) -> Iterator[str]:
    """One at a time: `io.StringIO` would copy the text at four bytes a character."""
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _separator(sample: list[str]) -> str | None:
    """The first that sets numbers apart in about as many lines as any other does."""
    counts = {}
    for separator in _SEPARATORS:
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True), []) for line in sample)
        counts[separator] = sum(
            len(row) > 1 and any(_NUMBER_LIKE.fullmatch(cell.strip()[:60]) for cell in row) for row in rows
        )
    most = max(counts.values())
    with_digits = [line for line in sample if re.search(r"\d", line)]
    spaced = sum(bool(re.search(r":\d\d +-?\d+,\d+( +-?[\d,]+)*\s*$", line)) for line in with_digits)
    if most > len(with_digits) / 20 and spaced <= most / 2:
        return next(separator for separator in _SEPARATORS if counts[separator] >= 0.6 * most)
    return next((each for each in _SEPARATORS if not spaced and all(each in line for line in sample[-3:])), None)


def _csv_rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=separator != "\t")
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _swallows_rows(row, separator):
                raise csv.Error
            yield line, tuple(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error:
        raise Problem(
            f"line {line}: a quotation mark is never closed, or a cell is far too long. Correct it."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    starts_a_row = re.compile(rf"\n[^\n{re.escape(separator)}]*\d{re.escape(separator)}\S")
    return any(cell.count("\n") >= _MOST_LINES_IN_A_CELL or starts_a_row.search(cell[:2000]) for cell in row)


def _split_at_spaces(line: str) -> Row:
    """A time stays with its date, and a unit in brackets with its heading."""
    cell = r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?(?: [AP]M\b)?(?: [(\[][^()\[\]]{1,20}[)\]])?'
    return tuple(each.strip('"') for each in re.findall(cell, line))
