"""Numbers as people write them: either decimal mark, thousands marks, signs and units."""

import re
from collections.abc import Collection, Iterable
from contextlib import suppress

import numpy as np

from planner.common.units import parse_unit
from planner.series.files.errors import ReadError, shown
from planner.series.files.rows import Place
from planner.series.files.sheet import ExcelNumber

_NO_READING = {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "*", "x", "\\n"}
_NO_READING |= {"na", "n/a", "n.a.", "<na>", "n/e", "n/d", "k.a.", "n.v.", "#n/a", "#nv", "#n/d"}
_NO_READING |= {"nan", "null", "none", "nil", "missing", "no data"}
_LONGEST_NUMBER = 80
_TO_PLAIN_CHARACTERS = str.maketrans(
    {"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": ""}
)
_NUMBER = re.compile(
    r"(?P<bracket>\()?"  # accountants write (5) for -5
    r"(?P<sign>[-+]?) ?(?:[$€£¥]|[A-Z]{3} )? ?(?P<sign_after_currency>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*)"
    r"(?P<exponent>[eE][-+]?\d+)?(?P<trailing_sign>-?)"
    r" ?(?P<unit>[^\d\s().,:+-][^\d()]{0,15})?"
    r"(?(bracket)\))",
    re.ASCII,
)
_DIGITS_BY_DECIMAL_MARK = {
    mark: re.compile(
        r"(?:\d*"
        rf"|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+"
        r"|[1-9]\d?(?:,\d\d)+,\d{3}(?!,))"  # the Indian 12,34,567
        rf"(?:[{mark}]\d*)?",
        re.ASCII,
    )
    for mark, thousands in ((".", ","), (",", "."))
}
_FITS_EITHER_MARK = re.compile(r"[1-9]\d{0,2}(?P<mark>[.,])\d{3}")  # 1.234
_MORE_THAN_DIGITS = {".": re.compile(r"[^0-9eE+\-.\n]"), ",": re.compile(r"[^0-9eE+\-,\n]")}


def is_blank(cell: str) -> bool:
    """Whether the cell says that there is no reading."""
    return cell.lower() in _NO_READING


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    match = _match_number(cell)
    return match is not None and bool(_possible_marks(match["digits"]))


def unit_after(cell: str) -> str:
    """The unit in a cell such as "12.5 kW"."""
    match = _match_number(cell)
    return (match["unit"] or "").strip() if match else ""


def _match_number(cell: str) -> re.Match[str] | None:
    """The pieces of a number. Any text after it must be a unit or a currency."""
    if len(cell) >= _LONGEST_NUMBER:
        return None
    match = _NUMBER.fullmatch(cell.translate(_TO_PLAIN_CHARACTERS).removeprefix("'"))
    if match is None or not match["unit"]:
        return match
    unit = match["unit"].strip()
    is_currency = unit in "$€£¥" or re.fullmatch("[A-Z]{3}", unit)
    return match if is_currency or parse_unit(unit) else None


def _possible_marks(digits: str) -> list[str]:
    return [mark for mark, pattern in _DIGITS_BY_DECIMAL_MARK.items() if pattern.fullmatch(digits)]


def decimal_mark(cells: Iterable[str], neighbours: Iterable[str], separator: str, notes: list[str]) -> str:
    """The decimal mark of these cells, from the first that shows it, or else from the table's other numbers."""
    unclear = None  # the first number such as 1.234
    has_whole_numbers = False
    for cell in cells:
        if isinstance(cell, ExcelNumber) or (unclear and _FITS_EITHER_MARK.fullmatch(cell)):
            continue
        if cell.isdigit():
            has_whole_numbers |= cell != "0"
        elif match := _match_number(cell):
            marks = _possible_marks(match["digits"])
            either = _FITS_EITHER_MARK.fullmatch(match["digits"])
            if len(marks) == 1:
                return marks[0]
            if either and match["exponent"]:
                return either["mark"]
            unclear = unclear or either
    if unclear is None:
        return "."
    for cell in neighbours:
        match = None if isinstance(cell, ExcelNumber) else _match_number(cell)
        if match and len(marks := _possible_marks(match["digits"])) == 1:
            return marks[0]
    return _usual_mark(unclear[0], unclear["mark"], separator, has_whole_numbers, notes)


def _usual_mark(number: str, mark: str, separator: str, has_whole_numbers: bool, notes: list[str]) -> str:
    """Take the mark in a number such as 1.234 as decimal where that is usual with the separator, or else refuse.

    Whole numbers beside it, such as 987, suggest that it marks thousands.
    """
    if mark == "." and separator == ",":
        return mark
    other_mark = "." if mark == "," else ","
    usual_mark = "," if separator == ";" else "."
    if mark == usual_mark and not has_whole_numbers:
        notes.append(f'The mark in {number} was taken as a decimal mark. If it is not, set `decimal = "{other_mark}"`.')
        return mark
    whole, _, fraction = number.partition(mark)
    raise ReadError(
        f"{number} may be about {whole} or {whole}{fraction}, and no other number settles it. Set "
        f'`decimal = "{mark}"` for the first or `decimal = "{other_mark}"` for the second.'
    )


def parse_numbers(cells: list[str], mark: str, place: Place, missing: Collection[str] = ()) -> np.ndarray:
    """The values under this decimal mark, with NaN where a cell is blank or among `missing`."""
    if not missing and not _MORE_THAN_DIGITS[mark].search("\n".join(cells)):
        with suppress(ValueError):  # such as a lone dash; the slow way below knows it, or names the place
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
    parsed: dict[str, float] = dict.fromkeys(missing, np.nan)
    values = np.empty(len(cells))
    first_unit = ""
    for row, cell in enumerate(cells):
        if isinstance(cell, ExcelNumber):
            values[row] = float(cell)
            continue
        if cell not in parsed:
            parsed[cell] = np.nan if is_blank(cell) else _parse_number(cell, mark, place, row)
            unit = "" if cell[-1:].isdigit() else unit_after(cell)
            first_unit = first_unit or unit
            if unit and unit != first_unit:
                raise ReadError(
                    f"{place(row)}: {shown(cell)} is not in {first_unit}, as the values above are. Use one unit."
                )
        values[row] = parsed[cell]
    return values


def _parse_number(cell: str, mark: str, place: Place, row: int) -> float:
    match = _match_number(cell)
    marks = _possible_marks(match["digits"]) if match else []
    if match is None or not marks:
        raise ReadError(f"{place(row)}: {shown(cell)} is not a number. Correct it, or empty the cell.")
    if mark not in marks:
        name = "point" if mark == "." else "comma"
        raise ReadError(f"{place(row)}: {shown(cell)} does not fit the decimal {name}. Correct it, or set `decimal`.")
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
    size = float(digits + (match["exponent"] or ""))
    is_negative = match["bracket"] or "-" in match.group("sign", "sign_after_currency", "trailing_sign")
    return -size if is_negative else size
