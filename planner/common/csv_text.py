"""Tables as CSV in which text stays text, in a spreadsheet and on the way back."""

import csv
import io
import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula; a leading apostrophe stops it.
_NEEDS_GUARD = re.compile(r"['=+\-@\t\r]")
_TYPE_OF_NUMPY_KIND = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_LONE_EMPTY_CELL = '""'  # or its row would be an empty line, which readers skip
_MISSING = -1  # the code that `pandas.factorize` gives a missing value
# Each cell's text takes some 70 bytes until its row is joined.
_CELLS_AT_A_TIME = 200_000
_LEAST_ROWS_AT_A_TIME = 500


def guard(text: str) -> str:
    """The text as it is written to a cell."""
    return f"'{text}" if _NEEDS_GUARD.match(text) else text


def unguard(cell: str) -> str:
    """The text that `guard` was given."""
    return cell[1:] if cell.startswith("'") and _NEEDS_GUARD.match(cell, 1) else cell


def column_types(table: pd.DataFrame) -> dict[str, str]:
    """What `from_csv` needs to restore each column."""
    return {str(column): _TYPE_OF_NUMPY_KIND.get(dtype.kind, "text") for column, dtype in table.dtypes.items()}


def to_csv(table: pd.DataFrame) -> str:
    """The table without its index. Numbers keep every digit, and a missing value is an empty cell.

    pandas would give the same text in four times as long, as it formats a value anew wherever it occurs.
    """
    kinds = column_types(table)
    lines = [",".join(_quoted(guard(str(name))) for name in table.columns)]
    rows_at_a_time = max(_CELLS_AT_A_TIME // max(len(kinds), 1), _LEAST_ROWS_AT_A_TIME)
    for first in range(0, len(table), rows_at_a_time):
        part = table.iloc[first : first + rows_at_a_time]
        columns = [_cells(column, kinds[str(name)]) for name, column in part.items()]
        rows = map(",".join, zip(*columns, strict=True))
        lines.append("\n".join(row or _LONE_EMPTY_CELL for row in rows))
    return "\n".join([*lines, ""])


def _cells(column: pd.Series, kind: str) -> list[str]:
    """The text of each value of a column."""
    if column.dtype == np.float64:
        bits = column.to_numpy().view(np.int64)  # so that 0.0 and -0.0 stay apart
        codes, distinct_bits = pd.factorize(bits)
        texts = list(map(repr, distinct_bits.view(np.float64).tolist()))
        codes[column.isna()] = _MISSING
    else:
        codes, distinct = pd.factorize(column)
        texts = [_cell(value, kind) for value in distinct.array]
    return np.array([*texts, ""], dtype=object)[codes].tolist()


def _cell(value: object, kind: str) -> str:
    if kind == "bool":
        return "true" if value else "false"
    return _quoted(guard(str(value))) if kind == "text" else str(value)


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def from_csv(text: str, types: Mapping[str, str]) -> pd.DataFrame:
    """The table that `to_csv` was given."""
    if not types:
        return pd.DataFrame()
    headings = next(csv.reader(io.StringIO(text)))
    table = pd.read_csv(
        io.StringIO(text),
        header=0,
        names=[unguard(heading) for heading in headings],
        dtype={column: object if kind == "text" else kind for column, kind in types.items()},
        keep_default_na=False,  # "NA" and "none" are names; only an empty number is missing
        na_values={column: [""] for column, kind in types.items() if kind == "float64"},
        float_precision="round_trip",
    )
    return table.assign(**{column: table[column].map(unguard) for column, kind in types.items() if kind == "text"})
