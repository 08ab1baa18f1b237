"""The unit of each column of values, wherever the file states it."""

import re
from collections.abc import Iterator
from itertools import pairwise

from planner.common.units import Unit, parse_unit, unit_in
from planner.series.files.data_rows import DataRows
from planner.series.files.errors import ReadError, shown
from planner.series.files.numbers import unit_after
from planner.series.files.sheet import Row

_LABEL = r"units?|uom|einheit|maßeinheit|unit[ée]|unidad|unit[àa]|eenheid"
_MENTIONS_UNIT = re.compile(rf"\b({_LABEL})\b", re.IGNORECASE)
_UNIT_LABEL = re.compile(rf"\W*({_LABEL})( ?of ?measure(ment)?| de mesure)?\W*", re.IGNORECASE)
_LABEL_AND_UNIT = re.compile(rf"\W*(?:{_LABEL})\s*[:=]\s*(.+)", re.IGNORECASE)  # "Unit: W"
_REACTIVE_OR_APPARENT = re.compile(r"[kM]?VAr?h?", re.IGNORECASE)
_MAY_BE_UNIT = re.compile(r"[^\d\s]\S{0,11}")
_VALUES_IN = re.compile(r"\b(in|en) [(\[]?\S*Wh?\b")  # "Values in kW"
_ENDS_IN_BRACKETS = re.compile(r".*[(\[]([^()\[\]]+)[)\]]")  # "Load profile (kW)"


def column_units(data: DataRows, positions: list[int], is_stated: bool) -> list[Unit | None]:
    """A column's own unit, or else that of the whole table. The latter is not needed where the user states one."""
    units = [_own_unit(data, position) for position in positions]
    if is_stated:
        return units
    in_column = _unit_in_column(data)  # even if it is not needed, since it may show that the rows differ
    if all(units):
        return units
    if in_column:
        return [unit or in_column for unit in units]
    if above := _row_of_units(data):
        data.table.sheet.notes.append("The units come from the row above the header. `unit` sets another.")
        above_each = [_unit_of_cell(above[at]) if at < len(above) else None for at in positions]
        return [unit or other for unit, other in zip(units, above_each, strict=True)]
    in_remarks = _unit_in_remarks(data)
    return [unit or in_remarks for unit in units]


def _unit_of_cell(cell: str) -> Unit | None:
    return None if cell.isdigit() else parse_unit(cell.strip("()[] "))


def _own_unit(data: DataRows, position: int) -> Unit | None:
    """From the cells, the heading, or a legend such as "P: PV system power (W)"."""
    heading = data.table.headings[position]
    in_cells = (parse_unit(unit_after(cell)) for cell in data.spread_cells(position) if not cell[-1:].isdigit())
    in_legends = (unit_in(text) for text in data.remarks() if text.startswith((f"{heading}:", f"{heading} =")))
    return next(filter(None, in_cells), None) or unit_in(heading) or next(filter(None, in_legends), None)


def _unit_in_column(data: DataRows) -> Unit | None:
    """From a column that names the unit in each row."""
    for position, heading in enumerate(data.table.headings):
        if not (_MENTIONS_UNIT.fullmatch(heading.split()[0]) or _UNIT_LABEL.fullmatch(heading)):
            continue
        cells = dict.fromkeys(data.cells(position))
        units = {unit for cell in cells if (unit := _unit_of_cell(cell))}
        if len(units) > 1:
            cure = f'`where = {{ "{heading}" = "{min(unit.text for unit in units)}" }}`'
            raise ReadError(f"the rows have different units. Keep one, such as {cure}.")
        if units:
            return units.pop()
        if reactive := next(filter(_REACTIVE_OR_APPARENT.fullmatch, cells), None):
            data.table.sheet.notes.append(f"The rows are in {reactive}, which is no unit of active power or energy.")
    return None


def _row_of_units(data: DataRows) -> Row | None:
    """A row above the header that gives each of several columns its own unit, such as "Unit;kW;kvar"."""
    if data.table.value_columns:
        return None
    for row in reversed(data.titles):
        label, cells = row[0], [cell for cell in row[1:] if cell]
        is_labelled = _UNIT_LABEL.fullmatch(label) or (not label and all(map(_MAY_BE_UNIT.fullmatch, cells)))
        fits_table = 1 < len(cells) < len(data.table.headings)
        if is_labelled and fits_table and any(map(_unit_of_cell, cells)):
            return row
    return None


def _unit_in_remarks(data: DataRows) -> Unit | None:
    """From the titles and footers. One that is labelled as the unit comes before one that a sentence mentions."""
    for found in (_labelled_units(data.titles), _mentioned_units(data.remarks()), _units_ending_titles(data.titles)):
        sources = dict(found)
        if len({(unit.kind, unit.factor) for unit in sources}) > 1:
            first, second, *_ = (unit.text for unit in sources)
            raise ReadError(
                f'the text around the table names both {first} and {second}. Set one, such as `unit = "{first}"`.'
            )
        for unit, text in sources.items():
            data.table.sheet.notes.append(f"The unit {unit.text} comes from {shown(text)}. `unit` sets another.")
            return unit
    return None


def _labelled_units(titles: list[Row]) -> Iterator[tuple[Unit, str]]:
    """Units that stand after a label such as "Unit", or below it in a small table. Each comes with its text."""
    for row, next_row in pairwise([*titles, ()]):
        for at, cell in enumerate(row):
            if (match := _LABEL_AND_UNIT.fullmatch(cell)) and (unit := _unit_of_cell(match[1])):
                yield unit, cell
            elif _UNIT_LABEL.fullmatch(cell):
                for neighbour in (*row[at + 1 : at + 2], *next_row[at : at + 1]):
                    if unit := _unit_of_cell(neighbour):
                        yield unit, f"{cell.rstrip(':')}: {neighbour}"
                        break


def _mentioned_units(remarks: list[str]) -> Iterator[tuple[Unit, str]]:
    """The unit of the first remark that speaks of one."""
    for text in remarks:
        if (_MENTIONS_UNIT.search(text) or _VALUES_IN.search(text)) and (unit := unit_in(text)):
            yield unit, text.strip()
            return


def _units_ending_titles(titles: list[Row]) -> Iterator[tuple[Unit, str]]:
    """A unit that is alone in its row, or that ends a title in brackets."""
    for row in titles:
        title, *others = filter(None, row)
        in_brackets = _ENDS_IN_BRACKETS.fullmatch(title)
        if not others and (unit := _unit_of_cell(in_brackets[1] if in_brackets else title)):
            yield unit, title
