"""Which format a file has, judged by its content and not by its name."""

import re
from pathlib import Path

from planner.common.text import decode, read_bytes
from planner.series.files.delimited import read_delimited
from planner.series.files.errors import ReadError
from planner.series.files.sheet import Sheet
from planner.series.files.workbook import XLS_SIGNATURE, XLSX_SIGNATURE, read_workbook

MAX_FILE_MB = 250
_OTHER_SIGNATURES = {
    b"%PDF": "a PDF",
    b"\x1f\x8b": "a compressed archive",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"\x80\x04": "a pickle",
    b"\x80\x05": "a pickle",
}
_MARKUP_OR_JSON = re.compile(r"\s*(<[?!a-zA-Z][^>]*>\s*<|\{\s*\"|\[\s*[\[{])")


def read_sheet(path: Path, sheet_name: str | None = None) -> Sheet:
    """The cells of a CSV file, or of one sheet of an Excel file."""
    content = read_bytes(path, MAX_FILE_MB)
    if content.startswith((XLSX_SIGNATURE, XLS_SIGNATURE)):
        return read_workbook(content, sheet_name)
    if sheet_name:
        raise ReadError("this is a text file, which has no sheets. Remove `sheet`.")
    for signature, name in _OTHER_SIGNATURES.items():
        if content.startswith(signature):
            raise ReadError(f"this is {name}. Give the table as CSV or Excel.")
    text, encoding = decode(content, path)
    del content  # a large file should not be held twice
    if _MARKUP_OR_JSON.match(text[:1000]):
        raise ReadError("this is HTML, XML or JSON, whatever its name. Save the table as CSV or Excel.")
    sheet = read_delimited(text)
    if encoding in ("cp1252", "latin-1"):
        sheet.notes.append("The text is not UTF-8 and was read as Windows-1252.")
    return sheet
