"""From a file's table to its stamps and values: which rows, which columns, and in what unit."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np

from planner.common.text import suggest
from planner.common.units import Unit, parse_unit, unit_in
from planner.common.words import counted
from planner.series.files.dates import Parts, split_stamp, split_time
from planner.series.files.errors import ReadError, shown
from planner.series.files.formats import read_sheet
from planner.series.files.numbers import decimal_mark, is_blank, is_number, parse_numbers, unit_after
from planner.series.files.rows import Rows, find_column, folded, listed
from planner.series.files.sheet import Row, Sheet, require_size
from planner.series.files.stamp_columns import field_column, read_stamps, zone_in
from planner.series.files.table import Table, find_table
from planner.study.time import Series

_SAMPLE_ROWS = 100
_UNIT_LABEL = re.compile(r"\b(units?|uom|einheit|maßeinheit|unité|unidad|unità|eenheid)\b", re.IGNORECASE)
_ZONE_LABEL = re.compile(r"\b(time ?zone|zeitzone|times? (are )?in)\b", re.IGNORECASE)


def file_rows(path: Path, settings: Series, one_column: bool) -> Rows:
    """The chosen rows and columns of a CSV or Excel file."""
    table = find_table(read_sheet(path, settings.sheet), settings.time_column)
    sheet, notes = table.sheet, table.sheet.notes
    rows, parts, footer = _dated_rows(table)
    if settings.where:
        kept = _rows_where(table, rows, settings.where)
        rows, parts = [rows[at] for at in kept], [parts[at] for at in kept]
    chosen = _value_columns(table, rows, settings, one_column)
    require_size(cells=len(rows) * len(chosen))

    def place(row: int, column: int | None = None) -> str:
        return sheet.place(rows[row]) + ("" if column is None else f", column {shown(table.headings[column])}")

    cells = partial(sheet.column, rows=rows)
    stamps = read_stamps(parts, table.time, cells, table.headings, settings.date_order, place, notes)
    around = [*sheet.rows[: max(0, table.first - bool(table.header_width))], *footer[:_SAMPLE_ROWS]]
    if table.has_end_column:
        stamps = replace(stamps, marks="start")
    if stamps.zone is None and stamps.offset_minutes is None:
        zones = (zone_in(text) for text in map(" ".join, around) if _ZONE_LABEL.search(text))
        stamps = replace(stamps, zone=next(filter(None, zones), None))
    neighbours = (cell for row in _spread(rows) for at, cell in enumerate(sheet.rows[row]) if at not in table.time.all)
    own = chain.from_iterable(map(cells, chosen))
    mark = settings.decimal or decimal_mark(own, neighbours, sheet.separator, notes)
    missing = [each for each in settings.missing if isinstance(each, str)]
    values = np.empty((len(rows), len(chosen)))
    for at, column in enumerate(chosen):
        values[:, at] = parse_numbers(cells(column), mark, partial(place, column=column), missing)
    shared_unit = _shared_unit(table, rows, around) if settings.unit is None else None
    units = [_own_unit(table, rows, column, around) or shared_unit for column in chosen]
    names = [table.headings[column] for column in chosen]
    return Rows(stamps, values, names, units, place, partial(_long_format_cure, table, rows, chosen), notes)


def _spread(rows: list[int]) -> list[int]:
    """Some rows from all parts of the table."""
    return rows[:: 1 + len(rows) // _SAMPLE_ROWS]


def _dated_rows(table: Table) -> tuple[list[int], list[Parts], list[Row]]:
    """The rows of data, their dates, and the rows below them."""
    sheet, time = table.sheet, table.time
    parts: list[Parts] = []
    rows, others = [], []
    known: dict[str, str] = {}
    has_own_time = time.time is not None or time.number is not None
    for at in range(table.first, len(sheet.rows)):
        row = sheet.rows[at]
        found = time.date_parts(row)
        if found is None and has_own_time and parts:
            date, clock = (sheet.column(position, [at])[0] for position in (time.date[0], time.all[len(time.date)]))
            found = parts[-1] if not date and clock[:1].isdigit() else None  # merged cells: the date stands once
        if found is None or (at == len(sheet.rows) - 1 and not found.time and sum(map(bool, row)) == 1):
            others.append(at)
            continue
        if (
            0 < table.header_width < len(row)
            and sheet.separator == ","
            and any(map(str.isdigit, row[table.header_width :]))
        ):
            raise ReadError(
                f"{sheet.place(at)}: there are more cells than headings, as when numbers hold commas. Save the file "
                "with semicolons between the cells or decimal points in the numbers, or add the headings."
            )
        rows.append(at)
        parts.append(Parts(known.setdefault(found[0], found[0]), known.setdefault(found[1], found[1]), *found[2:]))
    for at in others:
        stamp = sheet.column(time.date[0], [at])[0]
        looks_dated = re.match(r"\W*\d+\W+\w+\W+\d|\d{5}|#", stamp) and not stamp.startswith("# ")
        if (
            looks_dated
            and any(map(is_number, sheet.rows[at][1:]))
            and (stamp[0] != "#" or stamp[:3] in ("###", "#VA", "#RE"))
        ):
            raise ReadError(f"{sheet.place(at)}: {shown(stamp)} is no time stamp. Correct it, or remove the row.")
    if not rows:
        raise ReadError("no row has both a time stamp and a value. Export the data again.")
    _check_skipped(table, [at for at in others if at < rows[-1]])
    footer = [at for at in others if at > rows[-1]]
    if footer:
        sheet.notes.append(f"Left out {counted(len(footer), 'row')} below the table, from {sheet.place(footer[0])}.")
    if not table.header_width:
        sheet.notes.append("The table has no headings.")
    return rows, parts, [sheet.rows[at] for at in footer]


def _check_skipped(table: Table, skipped: list[int]) -> None:
    """Joined exports repeat their header. If it changes, the columns or their units may have changed too."""
    sheet = table.sheet
    header = sheet.rows[table.first - 1] if table.header_width else None
    for at in skipped:
        row = tuple(cell.lstrip("\ufeff") for cell in sheet.rows[at])
        if header and header[0] and row[0] == header[0] and any(row[1:]) and row[: len(header)] != header:
            raise ReadError(
                f"{sheet.place(at)}: a second table with other headings starts here. Keep one table a file."
            )
    if skipped:
        sheet.notes.append(
            f"Left out {counted(len(skipped), 'row')} without a time stamp, the first at {sheet.place(skipped[0])}."
        )


def _rows_where(table: Table, rows: list[int], where: dict[str, str | int]) -> list[int]:
    kept = list(range(len(rows)))
    for heading, value in where.items():
        cells = table.sheet.column(find_column(table.headings, heading, "where"), (rows[at] for at in kept))
        distinct = dict.fromkeys(cells)
        equal = {str(value)} & distinct.keys() or {cell for cell in distinct if folded(cell) == folded(str(value))}
        if not equal:
            raise ReadError(
                f"`where`: no row has {shown(value)} in {shown(heading)}. {suggest(value, list(distinct)[:500])}"
            )
        kept = [at for at, cell in zip(kept, cells, strict=True) if cell in equal]
    return kept


def _value_columns(table: Table, rows: list[int], settings: Series, one_column: bool) -> list[int]:
    headings = table.headings
    if settings.column is not None:
        wanted = [settings.column] if isinstance(settings.column, str) else settings.column
        chosen = [find_column(headings, each, "column") for each in wanted]
        if clash := set(chosen) & set(table.time.all):
            raise ReadError(f"{shown(headings[clash.pop()])} holds the times. Choose another `column`.")
    elif table.value_column is not None:
        chosen = [table.value_column]
    else:
        used = {*table.time.all, *(find_column(headings, heading, "where") for heading in settings.where)}
        chosen = [
            at for at in range(len(headings)) if at not in used and _holds_numbers(table.sheet, at, rows, settings)
        ]
        chosen = [at for at in chosen if not _is_label(table, at, rows)] or chosen
    if not chosen:
        raise ReadError("no column holds numbers. Export the values beside the time stamps, or name the `column`.")
    if one_column and len(chosen) > 1:
        example = headings[chosen[0]] if table.header_width else chosen[0] + 1
        raise ReadError(
            f'several columns hold numbers: {listed(headings, chosen)}. Choose one, such as `column = "{example}"`.'
        )
    return chosen


def _holds_numbers(sheet: Sheet, position: int, rows: list[int], settings: Series) -> bool:
    def filled(rows: list[int]) -> Iterator[str]:
        return (cell for cell in sheet.column(position, rows) if not is_blank(cell) and cell not in settings.missing)

    cells = list(filled(_spread(rows))) or list(filled(rows))[:_SAMPLE_ROWS]
    return bool(cells) and 2 * sum(map(is_number, cells)) >= len(cells)


def _is_label(table: Table, position: int, rows: list[int]) -> bool:
    """Whether a column of numbers only counts the rows or repeats a part of the time."""
    heading = table.headings[position]
    if any(field_column([heading], name) == 0 for name in ("year", "month", "day", "minute")):
        return True
    cells = table.sheet.column(position, rows[:_SAMPLE_ROWS])
    is_nameless = re.fullmatch(r"column 1|#|n[or]\.?|index|row|id|unnamed: 0", heading, re.IGNORECASE)
    return bool(is_nameless) and all(map(str.isdigit, cells)) and len(set(cells)) == len(cells)


def _own_unit(table: Table, rows: list[int], column: int, around: list[Row]) -> Unit | None:
    """From the heading, the cells, or a legend such as "P: PV system power (W)"."""
    heading = table.headings[column]
    in_cells = (
        parse_unit(unit_after(cell))
        for cell in table.sheet.column(column, _spread(rows))
        if cell[-1:] > "9" or "%" in cell
    )
    legends = (text for text in map(" ".join, around) if text.startswith((f"{heading}:", f"{heading} =")))
    return next(filter(None, in_cells), None) or unit_in(heading) or next(filter(None, map(unit_in, legends)), None)


def _shared_unit(table: Table, rows: list[int], around: list[Row]) -> Unit | None:
    """From a column of units, or from a title such as "Unit: kWh" or "Values in kW"."""
    for position, heading in enumerate(table.headings):
        if _UNIT_LABEL.fullmatch(heading.split()[0]):
            units = list(dict.fromkeys(filter(None, map(parse_unit, set(table.sheet.column(position, rows)) - {"1"}))))
            if len(units) > 1:
                cure = f'`where = {{ "{heading}" = "{min(unit.text for unit in units)}" }}`'
                raise ReadError(f"the rows have different units. Keep one, such as {cure}.")
            if units:
                return units[0]
    for text in map(" ".join, around):
        is_about_values = _UNIT_LABEL.search(text) or re.search(r"\b(in|en) [(\[]?\S*Wh?\b", text)
        if is_about_values and (unit := unit_in(text)):
            table.sheet.notes.append(f"The unit {unit.text} comes from {shown(text.strip())}. `unit` sets another.")
            return unit
    return None


def _long_format_cure(table: Table, rows: list[int], chosen: list[int], first: int, second: int) -> str:
    for position, heading in enumerate(table.headings):
        one, other = table.sheet.column(position, (rows[first], rows[second]))
        if one != other and position not in table.time.all and not split_stamp(one) and not split_time(one):
            labels = list(dict.fromkeys(table.sheet.column(position, rows)))
            is_name = not is_number(one) or (one.isdigit() and position not in chosen)
            if is_name and len(labels) <= len(rows) / 2:
                names = ", ".join(label[:40] for label in labels[:20]) + ", ..." * (len(labels) > 20)
                cure = f'`where = {{ "{heading}" = "{one}" }}`'
                return f"The table holds a series for each {shown(heading)} ({names}). Choose one, such as {cure}."
    return ""
