"""Dates and times of day as people write them, one cell at a time."""

import datetime as dt
import re
import unicodedata
from typing import NamedTuple

import numpy as np

from planner.common.zones import DAY_SECONDS, parse_offset

ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
STAND_IN_YEAR = 2000  # for dates without a year, until one is chosen; it has a 29 February

# The first letters of the months in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    ("jan", "ene", "gen"),
    ("feb", "fev"),
    ("mar", "mrz", "maer", "maa", "mrt"),
    ("apr", "avr", "abr"),
    ("may", "mai", "mag", "mei"),
    ("jun", "juin", "giu"),
    ("jul", "juil", "lug"),
    ("aug", "aou", "ago"),
    ("sep", "set"),
    ("oct", "okt", "ott", "out"),
    ("nov",),
    ("dec", "dez", "dic"),
)
# Only abbreviations with one meaning: CST, IST and BST each have several.
_OFFSET_MINUTES = {"WET": 0, "WEST": 60, "CET": 60, "MEZ": 60, "CEST": 120, "MESZ": 120, "EET": 120, "EEST": 180}
_OFFSET_MINUTES |= {"AEST": 600, "AEDT": 660, "NZST": 720, "NZDT": 780, "JST": 540, "KST": 540}

_MONTH = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{4} ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?(?:日|\.(?!\d))?"  # 2024-01-31
    r"|\d\d?(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)(?:\d{4}|\d\d)(?![\d:])\.?"  # 31.01.2024, 1/31/24
    rf"|\d\d?(?:st|nd|rd|th|er)?(?: de |[-./ ]{{0,2}}){_MONTH}(?: de |[-,/ ]{{0,2}})(?:\d{{4}}|\d\d)(?!\d)"  # 31-Jan-24
    rf"|{_MONTH}[- ]\d\d?(?:st|nd|rd|th)?,?[- ]\d{{4}}"  # Jan 31, 2024
    rf"|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?"  # 2024-Jan-31
    r"|(?:19|20)\d\d[01]\d[0-3]\d"  # 20240131
)
_AM_PM = r" ?[ap]\.? ?m\b\.?"
_CLOCK = rf"\d\d?[AB]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_AM_PM})?|\d\d?{_AM_PM}"  # 13:00, 13h00, 1 pm
# After a date, 13.00, 1300 and 13 are times too.
_TIME = rf"(?:{_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?|\d\d(?:\d\d){{0,2}}|\d)(?: ?(?:Uhr|hrs?|h)\b)?"
_ZONE = r" ?(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?(?:\[[\w/]+\])?| ?(?:UTC|GMT)[-+]\d|Z| ?\(?(?-i:[A-Z]{3,4})\)?"
_UNTIL = r" ?(?:[-–—−~]|to|until|bis|tot|à) ?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_BARE_TIME = r"\d\d?\.\d\d|\d{4}|\d\d?"
_BARE_RANGE = rf"(?P<start>{_BARE_TIME})[AB]?(?: ?h)?{_UNTIL}(?P<end>{_BARE_TIME})[AB]?(?: ?h| ?Uhr)?"  # 13 - 14

_STAMP = re.compile(
    rf"'?{_WEEKDAY}(?P<date>{_DATE})(?:(?:[T_:-]|,? (?:- |at )?)?(?P<time>{_TIME})(?P<zone>{_ZONE})?)?"
    rf"(?P<until>(?:{_UNTIL}|/)(?:(?:{_DATE})[T ])?(?:{_CLOCK})(?:{_ZONE})?)?",
    re.IGNORECASE,
)
_TIME_FIRST = re.compile(rf"(?P<time>{_CLOCK})(?P<zone>{_ZONE})?,? (?P<date>{_DATE})(?P<until>)", re.IGNORECASE)
_DATE_AND_BARE_RANGE = re.compile(rf"'?{_WEEKDAY}(?P<date>{_DATE}),? {_BARE_RANGE}", re.IGNORECASE)
_BARE_RANGE_ALONE = re.compile(rf"'?{_BARE_RANGE}", re.IGNORECASE)
_TIME_ALONE = re.compile(
    rf"'?(?P<time>{_CLOCK})(?: ?Uhr| ?h)?(?:(?P<until>{_UNTIL}(?:{_CLOCK})(?: ?Uhr)?)|(?P<zone>{_ZONE}))?",
    re.IGNORECASE,
)
_DATE_WITHOUT_YEAR = rf"\d\d?/\d\d?|\d\d?\.\d\d?\.|\d\d-\d\d(?= )|{_MONTH}[- ]\d\d?|\d\d?\.?[- ]{_MONTH}"
_STAMP_WITHOUT_YEAR = re.compile(rf"(?P<date>{_DATE_WITHOUT_YEAR})(?:,? (?P<time>{_CLOCK}))?", re.IGNORECASE)
_SERIAL = re.compile(r"(\d{5}|\d{9,10}|\d{12,13})([.,]\d{1,20})?", re.ASCII)

_EPOCH_ORDINAL = dt.date(1970, 1, 1).toordinal()
_EXCEL_DAY_OF_EPOCH = 25569
_LIKELY_UNIX_SECONDS = (6e8, 3e9)  # 1989 to 2065


class StampParts(NamedTuple):
    """The pieces of a time stamp, as text. Any may be empty."""

    date: str
    time: str  # of an interval, its start
    zone: str
    is_interval: bool


def split_stamp(cell: str) -> StampParts | None:
    """The pieces of a cell that holds a date, with or without a time."""
    if len(cell) >= 100:
        return None
    cell = " ".join(cell.split())
    match = _STAMP.fullmatch(cell) or _TIME_FIRST.fullmatch(cell)
    if match is None:
        return _split_date_and_range(cell)
    date, time, zone, until = match.group("date", "time", "zone", "until")
    if zone and zone[0] == "-" and not until:
        # In "04:00-05:00" the second time may also be an offset. The other rows settle that later.
        if time.count(":") == 1 and ":" in zone and _is_one_interval(time, zone[1:]):
            return StampParts(date, time, "", True)
        if with_range := _split_date_and_range(cell):
            return with_range
    return StampParts(date, time or "", zone or "", bool(until))


def _split_date_and_range(cell: str) -> StampParts | None:
    match = _DATE_AND_BARE_RANGE.fullmatch(cell)
    if match and _is_one_interval(match["start"], match["end"]):
        return StampParts(match["date"], match["start"], "", True)
    return None


def split_time(cell: str) -> StampParts | None:
    """The pieces of a cell that holds a time of day, or an interval such as "13:00-13:15" or "13 - 14"."""
    if len(cell) >= 60:
        return None
    cell = " ".join(cell.split())
    if match := _TIME_ALONE.fullmatch(cell):
        return StampParts("", match["time"], match["zone"] or "", bool(match["until"]))
    match = _BARE_RANGE_ALONE.fullmatch(cell)
    # Across a clock change, an hour is written "01 - 03" or "02 - 02".
    if match and (_is_one_interval(match["start"], match["end"]) or _spans_clock_change(match["start"], match["end"])):
        return StampParts("", match["start"], "", True)
    return None


def _is_one_interval(start: str, end: str) -> bool:
    start_seconds, end_seconds = seconds_of_day(start), seconds_of_day(end)
    if start_seconds is None or end_seconds is None:
        return False
    return 0 < (end_seconds - start_seconds) % DAY_SECONDS <= 3600


def _spans_clock_change(start: str, end: str) -> bool:
    return start.isdigit() and end.isdigit() and int(start) <= 3 and int(end) - int(start) in (0, 2)


def split_stamp_without_year(cell: str) -> StampParts | None:
    """The pieces of a cell such as "01/31 13:00" or "Jan 31, 1:00 pm", with the stand-in year added to its date."""
    match = _STAMP_WITHOUT_YEAR.fullmatch(" ".join(cell.split())) if len(cell) < 60 else None
    return match and StampParts(f"{match['date']} {STAND_IN_YEAR}", match["time"] or "", "", False)


def split_serial(cell: str) -> StampParts | None:
    """The stamp of an Excel day number, or of Unix time in seconds or milliseconds."""
    if not _SERIAL.fullmatch(cell):
        return None
    number = float(cell.replace(",", "."))
    if number < 1e5:
        seconds, zone = (number - _EXCEL_DAY_OF_EPOCH) * DAY_SECONDS, ""
    else:
        seconds, zone = number / 1000 if number > 1e11 else number, "Z"
    earliest, latest = _LIKELY_UNIX_SECONDS
    if not earliest < seconds < latest:
        return None
    date, time = str(np.datetime64(round(seconds), "s")).split("T")
    return StampParts(date, time, zone, False)


def seconds_of_day(time: str) -> int | None:
    """None for a time that no clock shows. 24:00 is the end of the day."""
    numbers = re.findall(r"\d+", time)
    if len(numbers) == 1 and len(numbers[0]) > 2:  # 930 or 093000
        numbers = re.findall(r"\d\d", numbers[0].zfill(4))
    hour, minute, second = (int(each) for each in [*numbers, "0", "0", "0"][:3])
    if am_pm := re.search(r"([ap])\.? ?m", time, re.IGNORECASE):
        if hour > 12:
            return None
        hour = hour % 12 + (12 if am_pm[1].lower() == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second < 60 and seconds <= DAY_SECONDS else None


def offset_minutes_of(zone: str) -> int | None:
    """Minutes east of Greenwich, where the text after a time says so."""
    zone = zone.partition("[")[0].strip(" ()")
    return _OFFSET_MINUTES.get(zone, parse_offset(zone))


def is_date(parts: StampParts | None) -> bool:
    """Whether the date exists in some order of day, month and year."""
    return parts is not None and any(day_number(parts.date, order) is not None for order in ORDER_NAMES)


def day_number(date: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date. The order counts only where the spelling leaves it open."""
    numbers = re.findall(r"\d+", date)
    without_ordinals = re.sub(r"(?<=\d)(st|nd|rd|th|er)", "", date)
    if word := re.search(r"[^\W\d_]{3,}", without_ordinals):
        month = _month_number(word[0])
        if month is None or len(numbers) != 2:
            return None
        numbers, order = [numbers[0], str(month), numbers[1]], "dmy"
    if len(numbers) == 1:
        numbers = [date[:4], date[4:6], date[6:]]
    if len(numbers) < 3 or not all(map(str.isdecimal, numbers)):
        return None
    fields = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=False))
    year = _full_year(fields["y"])
    if not 1900 < year <= 2200:
        return None
    try:
        return dt.date(year, int(fields["m"]), int(fields["d"])).toordinal() - _EPOCH_ORDINAL
    except (ValueError, OverflowError):
        return None


def _month_number(word: str) -> int | None:
    without_accents = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode()
    return next((month for month, starts in enumerate(_MONTHS, start=1) if without_accents.startswith(starts)), None)


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) != 2:
        return year
    return year + (2000 if year < 70 else 1900)
