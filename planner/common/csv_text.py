"""Tables as CSV in which text stays text, in a spreadsheet and on the way back."""

import csv
import io
import re
from collections.abc import Mapping

import pandas as pd

# A spreadsheet runs a cell that starts with one of these as a formula; a leading apostrophe stops it.
_NEEDS_GUARD = re.compile(r"['=+\-@\t\r]")
_TYPE_OF_NUMPY_KIND = {"b": "bool", "i": "int64", "u": "int64", "f": "float64"}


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
    """The table without its index. Numbers keep every digit."""
    cells = table.rename(columns=str)
    for column, kind in column_types(table).items():
        if kind == "bool":
            cells[column] = cells[column].map({True: "true", False: "false"})
        elif kind == "text":
            distinct = cells[column].dropna().unique()  # far fewer than the rows
            cells[column] = cells[column].map({text: guard(str(text)) for text in distinct})
    return cells.rename(columns=guard).to_csv(index=False, lineterminator="\n")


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
