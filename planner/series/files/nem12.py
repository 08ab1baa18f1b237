"""Australian interval meter data in AEMO's NEM12 format.

The first cell of a record gives its type. 100 opens the file and 900 closes it. 200 opens a channel of a connection
point (NMI), 300 holds one day of that channel, and 400 gives the quality of some intervals of the day above it.
"""

import re
from dataclasses import dataclass, field, replace
from itertools import chain

import numpy as np

from planner.common.units import Unit, parse_unit
from planner.common.words import counted
from planner.common.zones import DAY_MINUTES, DAY_SECONDS, fixed_zone
from planner.series.files.dates import day_number
from planner.series.files.errors import ReadError, shown
from planner.series.files.headings import find_columns, listed
from planner.series.files.numbers import decimal_mark, parse_numbers
from planner.series.files.rows import StampedRows, Stamps
from planner.series.files.sheet import Sheet, filled_width, padded, require_size
from planner.study.time import Series

_MARKET_TIME = fixed_zone(600)
_INTERVAL_MINUTES = ("1", "5", "10", "15", "30", "60")
_FIRST_VALUE = 2  # the position in a 300 record, after its type and date
_QUALITY_FLAG = re.compile(r"[AEFNSV]\d{0,2}", re.IGNORECASE)  # the digits name a method of estimating
_NULL = "N"
_NOT_MEASURED = ("E", "S", "F")  # estimated, substituted, and finally substituted
_SIGN_OF_IMPORT = {"E": 1, "B": -1}  # by the first letter of a channel's suffix


@dataclass(frozen=True)
class _Day:
    row: int  # of its 300 record in the sheet
    values: np.ndarray  # [interval], in the unit of its channel; NaN where there is no reading
    quality: np.ndarray  # [interval], one letter each
    updated: str  # such as 20240120093000


@dataclass(frozen=True)
class _Channel:
    nmi: str
    suffix: str  # such as E1 for import, B1 for export or Q1 for reactive energy
    unit_text: str
    days: dict[int, _Day] = field(default_factory=dict)  # by days since 1970

    @property
    def unit(self) -> Unit | None:
        """None for reactive energy, voltage and the like."""
        return parse_unit(self.unit_text)


def is_meter_data_file(sheet: Sheet) -> bool:
    """Whether the sheet starts like NEM12 or NEM13. Customer portals often leave the 100 record out."""
    types = [row[0] for row in sheet.rows[:2]]
    return types == ["200", "300"] or (types[:1] == ["100"] and sheet.cell(0, 1).upper() in ("NEM12", "NEM13"))


def nem12_rows(sheet: Sheet, settings: Series, one_column: bool) -> StampedRows:
    """The chosen channels as columns, at the shortest interval among them."""
    if sheet.cell(0, 1).upper() == "NEM13":
        raise ReadError("this is NEM13, which holds meter readings but no intervals. Ask for the data as NEM12.")
    for key in ("where", "time_column", "date_order"):
        if getattr(settings, key):
            raise ReadError(f"this is NEM12, where `{key}` has no meaning. Remove it; `column` chooses a channel.")
    channels, names = _chosen_channels(_read_channels(sheet, settings), settings, one_column, sheet.notes)
    days = sorted({day for channel in channels for day in channel.days})
    per_day = _common_intervals(channels)
    require_size(cells=len(days) * per_day * len(channels))
    values = np.column_stack([_on_days(channel, days, per_day).ravel() for channel in channels])
    seconds = np.add.outer(np.array(days) * DAY_SECONDS, np.arange(per_day) * DAY_SECONDS // per_day).ravel()
    record_of_day = {day: record.row for channel in reversed(channels) for day, record in channel.days.items()}
    sheet.notes.extend(_notes(channels, per_day, settings))
    return StampedRows(
        stamps=Stamps(seconds, edge="start", zone=_MARKET_TIME, clock="standard"),
        values=values,
        columns=names,
        units=[channel.unit for channel in channels],
        place=lambda row: f"{sheet.place(record_of_day[days[row // per_day]])}, interval {row % per_day + 1}",
        notes=sheet.notes,
    )


def _read_channels(sheet: Sheet, settings: Series) -> list[_Channel]:
    """Every channel that has a day. A channel may be opened several times, with another interval or unit each time."""
    cells = chain.from_iterable(row[_FIRST_VALUE:] for row in sheet.rows if row[0] == "300")
    mark = settings.decimal or (
        "." if sheet.separator == "," else decimal_mark(cells, (), sheet.separator, sheet.notes)
    )
    missing = [each for each in settings.missing if isinstance(each, str)]
    channels: dict[tuple[str, str], _Channel] = {}
    channel, revised_days = None, 0
    for row, record in enumerate(sheet.rows):
        if record[0] == "200":
            opened, per_day = _open_channel(sheet, row)
            channel = channels.setdefault((opened.nmi, opened.suffix), opened)
            factor = _unit_factor(opened, channel, sheet.place(row))
        elif record[0] == "300" and channel is not None:
            date, day = _read_day(sheet, row, per_day, mark, missing)
            day = replace(day, values=factor * day.values)
            if date in channel.days:
                day = _later_version(channel.days[date], day, sheet)
                revised_days += 1
            channel.days[date] = day
        elif record[0] not in ("100", "400", "500", "900"):
            raise ReadError(
                f"{sheet.place(row)}: a NEM12 record {shown(record[0])} cannot stand here. Export it again."
            )
    if revised_days:
        sheet.notes.append(f"Took the latest version of {counted(revised_days, 'day')} that the file gives again.")
    with_days = [channel for channel in channels.values() if channel.days]
    if not with_days:
        raise ReadError("this NEM12 file holds no day of readings. Export it again.")
    return with_days


def _open_channel(sheet: Sheet, row: int) -> tuple[_Channel, int]:
    """The channel of a 200 record, and its intervals in a day."""
    _, nmi, _, register, suffix, _, _, unit_text, minutes = padded(sheet.rows[row], 9)[:9]
    if minutes.lstrip("0") not in _INTERVAL_MINUTES:
        raise ReadError(f"{sheet.place(row)}: {shown(minutes)} is no interval length such as 5, 15 or 30. Correct it.")
    return _Channel(nmi[:40], (suffix or register).upper()[:40], unit_text[:40]), DAY_MINUTES // int(minutes[-2:])


def _unit_factor(opened: _Channel, first: _Channel, place: str) -> float:
    """From the unit of this 200 record to the unit with which its channel was first opened."""
    if opened.unit and first.unit and opened.unit.kind == first.unit.kind:
        return opened.unit.factor / first.unit.factor
    if opened.unit_text.lower() == first.unit_text.lower():
        return 1.0
    raise ReadError(
        f"{place}: the channel changes from {shown(first.unit_text)} to {shown(opened.unit_text)}. Correct it."
    )


def _read_day(sheet: Sheet, row: int, per_day: int, mark: str, missing: list[str]) -> tuple[int, _Day]:
    """The date in days since 1970 and the readings of a 300 record, with the 400 records that follow it."""
    record, place = sheet.rows[row], sheet.place(row)
    date_text = sheet.cell(row, 1)
    date = day_number(date_text, "ymd") if len(date_text) == 8 and date_text.isdecimal() else None
    if date is None:
        raise ReadError(f"{place}: {shown(date_text)} is no date such as 20240131. Correct it.")
    is_flag = [bool(_QUALITY_FLAG.fullmatch(cell)) for cell in record]
    flag_position = is_flag.index(True) if any(is_flag) else filled_width(record)
    cells = list(record[_FIRST_VALUE:flag_position])
    if len(cells) != per_day:
        raise ReadError(
            f"{place}: the day has {counted(len(cells), 'value')}, but intervals of {DAY_MINUTES // per_day} minutes "
            f"need {per_day}. Export the file again."
        )
    values = parse_numbers(cells, mark, lambda at: f"{place}, interval {at + 1}", missing)
    quality = _quality(sheet, row, np.full(per_day, sheet.cell(row, flag_position)[:1].upper(), dtype="U1"))
    values[quality == _NULL] = np.nan  # the format writes 0 where there is no reading
    return date, _Day(row, values, quality, updated=sheet.cell(row, flag_position + 3))


def _quality(sheet: Sheet, day_row: int, quality: np.ndarray) -> np.ndarray:
    """The day's quality, overruled for the intervals that each 400 record below it names, counted from 1."""
    for row in range(day_row + 1, len(sheet.rows)):
        kind, first, last, method = padded(sheet.rows[row], 4)[:4]
        if kind != "400":
            break
        are_numbers = all(each.isdecimal() and len(each) < 5 for each in (first, last))
        if not are_numbers or not 1 <= int(first) <= int(last) <= len(quality):
            raise ReadError(
                f"{sheet.place(row)}: the day has no intervals {shown(first)} to {shown(last)}. Correct them."
            )
        quality[int(first) - 1 : int(last)] = method[:1].upper()
    return quality


def _later_version(one: _Day, other: _Day, sheet: Sheet) -> _Day:
    if one.updated != other.updated:
        return max(one, other, key=lambda day: day.updated)
    if np.array_equal(one.values, other.values, equal_nan=True):
        return one
    raise ReadError(
        f"{sheet.place(one.row)} and {sheet.place(other.row)} give one day of one channel different values, and "
        "neither was updated later. Remove one."
    )


def _chosen_channels(
    channels: list[_Channel], settings: Series, one_column: bool, notes: list[str]
) -> tuple[list[_Channel], list[str]]:
    """The channels that `column` names, or else all of active energy; and their names."""
    nmis = list(dict.fromkeys(channel.nmi for channel in channels))
    offered = [*channels, *filter(None, (_net_import([each for each in channels if each.nmi == nmi]) for nmi in nmis))]
    names = [f"{each.nmi} {each.suffix}" if len(nmis) > 1 else each.suffix for each in offered]
    active = [at for at, channel in enumerate(channels) if channel.unit]
    if settings.column is not None:
        chosen = find_columns(names, settings.column)
    elif not active:
        raise ReadError(
            f'no channel holds active energy. If another is meant, choose it, as in `column = "{names[0]}"`.'
        )
    else:
        chosen = active
        if others := [at for at in range(len(channels)) if at not in active]:
            notes.append(f"Left out the channels without active energy: {listed(names, others)}.")
    if one_column and len(chosen) > 1:
        likely = [*range(len(channels), len(offered)), *active]
        raise ReadError(
            f"the file has several channels: {listed(names, likely)}. E is import, B is export, and net is all import "
            f'less all export. Choose one, such as `column = "{names[likely[0]]}"`.'
        )
    return [offered[at] for at in chosen], [names[at] for at in chosen]


def _net_import(channels: list[_Channel]) -> _Channel | None:
    """All import less all export of one connection point, in kWh; None if it has only one such channel."""
    parts = [
        (channel, _SIGN_OF_IMPORT[channel.suffix[0]] * channel.unit.factor * 1000)
        for channel in channels
        if channel.suffix[:1] in _SIGN_OF_IMPORT and channel.unit and channel.unit.kind == "energy"
    ]
    if len(parts) < 2:
        return None
    days = sorted(set.intersection(*(set(channel.days) for channel, _ in parts)))
    if not days:
        return None
    per_day = _common_intervals([channel for channel, _ in parts])
    net_kwh = np.sum([factor * _on_days(channel, days, per_day) for channel, factor in parts], axis=0)
    net = _Channel(channels[0].nmi, "net", "kWh")
    for date, values in zip(days, net_kwh, strict=True):
        records = [channel.days[date] for channel, _ in parts]
        # Of the letters for quality, A for actual is the first in the alphabet, so any other outweighs it.
        letters = [np.repeat(record.quality, per_day // len(record.quality)) for record in records]
        net.days[date] = _Day(records[0].row, values, np.sort(letters, axis=0)[-1], updated="")
    return net


def _common_intervals(channels: list[_Channel]) -> int:
    """The fewest intervals of a day into which every day of these channels divides."""
    return int(np.lcm.reduce([len(day.values) for channel in channels for day in channel.days.values()]))


def _on_days(channel: _Channel, days: list[int], per_day: int) -> np.ndarray:
    """`[day, interval]`, with NaN on days that the channel lacks. A longer interval's energy is shared equally."""
    values = np.full((len(days), per_day), np.nan)
    is_energy = channel.unit_text.lower().endswith("h")
    for at, date in enumerate(days):
        if day := channel.days.get(date):
            parts = per_day // len(day.values)
            values[at] = np.repeat(day.values / parts if is_energy else day.values, parts)
    return values


def _notes(channels: list[_Channel], per_day: int, settings: Series) -> list[str]:
    notes = []
    if settings.timezone is None:
        notes.append(
            "This is NEM12, whose days are in market time, UTC+10 all year. For a meter outside the National "
            "Electricity Market, set `timezone`."
        )
    days = [day for channel in channels for day in channel.days.values()]
    if any(len(day.values) != per_day for day in days):
        notes.append(
            f"The intervals differ in length, and longer ones were split into {DAY_MINUTES // per_day} minutes."
        )
    if not_measured := sum(np.isin(day.quality, _NOT_MEASURED).sum() for day in days):
        notes.append(f"The file marks {counted(not_measured, 'value')} as estimated or substituted. They were kept.")
    if any(channel.suffix.startswith("B") for channel in channels):
        notes.append("A channel B is export to the network, and its values are positive.")
    return notes
