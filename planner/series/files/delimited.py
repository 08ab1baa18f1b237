"""Text as rows of cells, whatever separates them."""

import csv
import re
from collections.abc import Iterator
from itertools import islice

from planner.series.files.errors import ReadError
from planner.series.files.sheet import Row, Sheet, require_size, sheet_of

_SEPARATORS = ("\t", ";", "|", ",")  # a comma last, since it may be a decimal mark
_SAMPLE_LINES = 400
_LONGEST_SAMPLE_LINE = 5000
_MOST_LINES_IN_A_CELL = 6
_LEAST_SHARE_OF_LINES = 0.05  # of the lines with digits, in which a separator must set a number apart
_NEARLY_AS_MANY = 0.6

_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)  # Excel's first line, "sep=;"
_QUOTED_LINE = re.compile(r'"(?:[^"]|"")*"\s*')
_NUMBER_LIKE = re.compile(r"[-+−(]?[$€£]?\s?[\d.,][\d.,'’\s]*(?:[eE][-+]?\d+)?\s?\D{0,8}")
_SPACED_DECIMAL_COMMAS = re.compile(r":\d\d +-?\d+,\d+( +-?[\d,]+)*\s*$")  # "13:00 1,5 2,5"
# Between spaces, a time stays with its date, and a unit in brackets with its heading.
_CELL_BETWEEN_SPACES = re.compile(r'"[^"]*"|\S+(?: \d\d?:\d\d\S*)?(?: [AP]M\b)?(?: [(\[][^()\[\]]{1,20}[)\]])?')


def read_delimited(text: str) -> Sheet:
    """Split the text at the separator that it declares, or at the one that sets its numbers apart."""
    require_size(rows=text.count("\n"))
    declared = _DECLARED_SEPARATOR.match(text)
    if declared:
        text = "\n" + text[declared.end() :]  # the empty line keeps the line numbers
    sample = _sample(text)
    if not sample:
        raise ReadError("the file is empty. Export it again.")
    if sum(bool(_QUOTED_LINE.fullmatch(line)) for line in sample) > len(sample) / 2:
        # A spreadsheet that opened the file as one column saves each line in quotes.
        text = re.sub(r'(?m)^"(.*)"$', lambda line: line[1].replace('""', '"'), text)
        sample = _sample(text)
    separator = declared[1] if declared and declared[1] != '"' else _find_separator(sample)
    if separator is None:
        return sheet_of(enumerate(map(_split_at_spaces, _lines(text)), start=1), " ")
    require_size(cells=text.count(separator))
    return sheet_of(_csv_rows(text, separator), separator)


def _lines(text: str) -> Iterator[str]:
    """One at a time: `io.StringIO` would copy the text at four bytes a character."""
    return (line[0] for line in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _sample(text: str) -> list[str]:
    filled_lines = filter(str.strip, _lines(text))
    return [line[:_LONGEST_SAMPLE_LINE] for line in islice(filled_lines, _SAMPLE_LINES)]


def _find_separator(sample: list[str]) -> str | None:
    """The first separator that sets numbers apart in nearly as many lines as any other. None stands for spaces."""
    counts = {each: sum(_sets_number_apart(line, each) for line in sample) for each in _SEPARATORS}
    most = max(counts.values())
    lines_with_digits = [line for line in sample if re.search(r"\d", line)]
    spaced_lines = sum(bool(_SPACED_DECIMAL_COMMAS.search(line)) for line in lines_with_digits)
    if most > _LEAST_SHARE_OF_LINES * len(lines_with_digits) and spaced_lines <= most / 2:
        return next(each for each in _SEPARATORS if counts[each] >= _NEARLY_AS_MANY * most)
    if spaced_lines:
        return None
    # A table with hardly any numbers still has its separator in each of its last lines.
    return next((each for each in _SEPARATORS if all(each in line for line in sample[-3:])), None)


def _sets_number_apart(line: str, separator: str) -> bool:
    row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return len(row) > 1 and any(_NUMBER_LIKE.fullmatch(cell.strip()[:60]) for cell in row)


def _csv_rows(text: str, separator: str) -> Iterator[tuple[int, Row]]:
    """Each row with the number of its first line."""
    reader = csv.reader(_lines(text), delimiter=separator, skipinitialspace=separator != "\t")
    line = 1
    try:
        for row in reader:
            spans_lines = reader.line_num > line
            if spans_lines and _swallows_rows(row, separator):
                raise csv.Error
            yield line, tuple(map(str.strip, row))
            line = reader.line_num + 1
    except csv.Error:
        message = f"line {line}: a quotation mark is never closed, or a cell is far too long. Correct it."
        raise ReadError(message) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Whether a quoted cell of several lines holds rows of the table, and not just a wrapped heading."""
    starts_a_row = re.compile(rf"\n[^\n{re.escape(separator)}]*\d{re.escape(separator)}\S")
    return any(cell.count("\n") >= _MOST_LINES_IN_A_CELL or starts_a_row.search(cell[:2000]) for cell in row)


def _split_at_spaces(line: str) -> Row:
    return tuple(cell.strip('"') for cell in _CELL_BETWEEN_SPACES.findall(line))
