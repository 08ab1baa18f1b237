"""Numbers as people write them: either decimal mark, thousands marks, signs and units."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from planner.common.units import parse_unit
from planner.series.files.errors import ReadError, shown
from planner.series.files.sheet import ExcelNumber

_NO_READING = {
    "",
    "-",
    "--",
    "---",
    "–",
    "—",
    ".",
    "..",
    "...",
    "?",
    "*",
    "x",
    "na",
    "n/a",
    "n.a.",
    "n/e",
    "nan",
    "null",
}
_NO_READING |= {"none", "nil", "missing", "#n/a", "#nv", "#n/d", "<na>", "\\n", "k.a.", "n.v.", "no data", "n/d"}
_SHAPE = re.compile(
    r"(?P<open>\()?(?P<sign>[-+]?) ?(?P<money>[$€£¥]|[A-Z]{3} )? ?(?P<later_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d{3}))*)(?P<exponent>[eE][-+]?\d+)?(?P<last_sign>-?)"
    r" ?(?P<unit>[^\d\s().,:+-][^\d()]{0,15})?(?(open)\))",
    re.ASCII,
)
_PLAIN = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "\u200b": ""})
_VALID = {
    mark: re.compile(
        rf"(?:\d*|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+|[1-9]\d?(?:,\d\d)+,\d{{3}}(?!,))(?:[{mark}]\d*)?", re.ASCII
    )
    for mark, group in (".,", ",.")
}
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_NOT_BARE = {".": re.compile(r"[^0-9eE+\-.\n]"), ",": re.compile(r"[^0-9eE+\-,\n]")}


def is_blank(cell: str) -> bool:
    """Whether the cell says that there is no reading."""
    return cell.lower() in _NO_READING


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    match = _shape(cell)
    return match is not None and any(valid.fullmatch(match["digits"]) for valid in _VALID.values())


def unit_after(cell: str) -> str:
    """The unit in a cell such as "12.5 kW"."""
    match = _shape(cell)
    return (match["unit"] or "").strip() if match else ""


def _shape(cell: str) -> re.Match[str] | None:
    match = _SHAPE.fullmatch(cell.translate(_PLAIN).removeprefix("'")) if len(cell) < 80 else None
    unit = match and match["unit"] and match["unit"].strip()
    return match if not unit or unit in "$€£¥" or parse_unit(unit) or re.fullmatch("[A-Z]{3}", unit) else None


def decimal_mark(cells: Iterable[str], neighbours: Iterable[str], separator: str, notes: list[str]) -> str:
    """The decimal mark of these cells, from the first that shows it, or else from the table's other numbers."""
    unclear, has_whole_numbers = None, False
    for source in (cells, neighbours):
        for cell in source:
            if isinstance(cell, ExcelNumber) or (unclear and _EITHER.fullmatch(cell)):
                continue
            if cell.isdigit():
                has_whole_numbers |= source is cells and cell != "0"
            elif match := _shape(cell):
                marks = [mark for mark, valid in _VALID.items() if valid.fullmatch(match["digits"])]
                if len(marks) == 1:
                    return marks[0]
                if _EITHER.fullmatch(match["digits"]) and source is cells:
                    if match["exponent"]:
                        return match["digits"][-4]
                    unclear = unclear or match["digits"]
        if unclear is None:
            return "."
    assert unclear is not None
    mark, other = unclear[-4], ",."[unclear[-4] == ","]
    if mark == "." and separator == ",":
        return mark
    if mark == ("," if separator == ";" else ".") and not has_whole_numbers:
        notes.append(f'The mark in {unclear} was taken as a decimal mark. If it is not, set `decimal = "{other}"`.')
        return mark
    raise ReadError(
        f"{unclear} may be about {unclear[:-4]} or {unclear.replace(mark, '')}, and no other number settles it. Set "
        f'`decimal = "{mark}"` for the first or `decimal = "{other}"` for the second.'
    )


def parse_numbers(
    cells: list[str], mark: str, place: Callable[[int], str], missing: Collection[str] = ()
) -> np.ndarray:
    """The values, with NaN where there is no reading."""
    if not missing and not _NOT_BARE[mark].search("\n".join(cells)):
        try:
            return np.array([float(cell.replace(",", ".") or "nan") for cell in cells])
        except ValueError:
            pass  # such as a lone dash; the slow way knows it, or names the place
    known: dict[str, float] = dict.fromkeys(missing, np.nan)
    values, unit = np.empty(len(cells)), None
    for row, cell in enumerate(cells):
        if isinstance(cell, ExcelNumber):
            values[row] = float(cell)
            continue
        if cell not in known:
            known[cell] = np.nan if is_blank(cell) else _number(cell, mark, place, row)
            if not cell[-1:].isdigit() and (found := unit_after(cell)):
                if unit not in (None, found):
                    raise ReadError(
                        f"{place(row)}: {shown(cell)} is not in {unit}, as the values above are. Use one unit."
                    )
                unit = found
        values[row] = known[cell]
    return values


def _number(cell: str, mark: str, place: Callable[[int], str], row: int) -> float:
    match = _shape(cell)
    if match is None or not is_number(cell):
        raise ReadError(f"{place(row)}: {shown(cell)} is not a number. Correct it, or empty the cell.")
    if not _VALID[mark].fullmatch(match["digits"]):
        name = "point" if mark == "." else "comma"
        raise ReadError(f"{place(row)}: {shown(cell)} does not fit the decimal {name}. Correct it, or set `decimal`.")
    digits = re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".")
    is_negative = match["open"] or "-" in match["sign"] + match["later_sign"] + match["last_sign"]
    return float(digits + (match["exponent"] or "")) * (-1 if is_negative else 1)
