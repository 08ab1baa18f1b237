"""Dates and times of day as people write them."""

import datetime as dt
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from planner.common.zones import parse_offset
from planner.series.files.errors import ReadError, shown

# The first letters of the months in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTHS = (
    "jan ene gen",
    "feb fev",
    "mar mrz maer maa mrt",
    "apr avr abr",
    "may mai mag mei",
    "jun juin giu",
    "jul juil lug",
    "aug aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez dic",
)
# Only abbreviations with one meaning: CST, IST and BST each have several.
_ABBREVIATIONS = {"WET": 0, "WEST": 60, "CET": 60, "MEZ": 60, "CEST": 120, "MESZ": 120, "EET": 120, "EEST": 180}
_ABBREVIATIONS |= {"AEST": 600, "AEDT": 660, "NZST": 720, "NZDT": 780, "JST": 540, "KST": 540}
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{4} ?[-/.年] ?\d\d? ?[-/.月] ?\d\d?(?:日|\.(?!\d))?"
    r"|\d\d?(?:[-/]|\. ?)\d\d?(?:[-/]|\. ?)(?:\d{4}|\d\d)(?![\d:])\.?"
    rf"|\d\d?(?:st|nd|rd|th|er)?(?: de |[-./ ]{{0,2}}){_WORD}(?: de |[-,/ ]{{0,2}})(?:\d{{4}}|\d\d)(?!\d)"
    rf"|{_WORD}[- ]\d\d?(?:st|nd|rd|th)?,?[- ]\d{{4}}"
    rf"|\d{{4}}[-/ ]{_WORD}[-/ ]\d\d?"
    r"|(?:19|20)\d\d[01]\d[0-3]\d"
)
_HALF = r" ?[ap]\.? ?m\b\.?"
_CLOCK = rf"\d\d?[AB]?[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:{_HALF})?|\d\d?{_HALF}"
_TIME = rf"(?:{_CLOCK}|\d\d?\.\d\d(?:\.\d\d)?|\d\d(?:\d\d){{0,2}}|\d)(?: ?(?:Uhr|hrs?|h)\b)?"
_ZONE = r" ?(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?(?:\[[\w/]+\])?| ?(?:UTC|GMT)[-+]\d|Z| ?\(?(?-i:[A-Z]{3,4})\)?"
_UNTIL = r" ?(?:[-–—~]|to|bis) ?"
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_STAMP = re.compile(
    rf"'?{_WEEKDAY}(?P<date>{_DATE})(?:(?:[T_:-]|,? (?:- |at )?)?(?P<time>{_TIME})(?P<zone>{_ZONE})?)?"
    rf"(?P<until>(?:{_UNTIL}|/)(?:(?:{_DATE})[T ])?(?:{_CLOCK})(?:{_ZONE})?)?",
    re.IGNORECASE,
)
_TIME_FIRST = re.compile(rf"(?P<time>{_CLOCK})(?P<zone>{_ZONE})?,? (?P<date>{_DATE})(?P<until>)", re.IGNORECASE)
_TIME_ALONE = re.compile(
    rf"'?(?P<time>{_CLOCK})(?: ?Uhr| ?h)?(?:(?P<until>{_UNTIL}(?:{_CLOCK})(?: ?Uhr)?)|(?P<zone>{_ZONE}))?",
    re.IGNORECASE,
)
_EPOCH = dt.date(1970, 1, 1).toordinal()
ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


class Parts(NamedTuple):
    """The pieces of a time stamp. Any may be empty."""

    date: str
    time: str
    zone: str
    is_interval: bool


def split_stamp(cell: str) -> Parts | None:
    """The pieces of a cell that holds a date, with or without a time."""
    cell = " ".join(cell.split()) if len(cell) < 100 else ""
    match = _STAMP.fullmatch(cell) or _TIME_FIRST.fullmatch(cell)
    if match is None:
        return None
    date, time, zone, until = match.group("date", "time", "zone", "until")
    if zone and zone[0] == "-" and not until and _is_interval_end(time, zone[1:]):
        zone, until = "", zone
    return Parts(date, time or "", zone or "", bool(until))


def split_time(cell: str) -> Parts | None:
    """The pieces of a cell that holds a time of day, or an interval of two."""
    match = _TIME_ALONE.fullmatch(" ".join(cell.split())) if len(cell) < 60 else None
    return match and Parts("", match["time"], match["zone"] or "", bool(match["until"]))


def _is_interval_end(time: str, end: str) -> bool:
    """In "04:00-05:00" the second time may also be an offset. The other rows settle that later."""
    start, stop = seconds_of_day(time), seconds_of_day(end) if ":" in end else None
    return time.count(":") == 1 and start is not None and stop is not None and 0 < (stop - start) % 86400 <= 3600


def seconds_of_day(time: str) -> int | None:
    """None for a time that no clock shows. 24:00 is the end of the day."""
    numbers = re.findall(r"\d+", time)
    if len(numbers) == 1 and len(numbers[0]) > 2:
        numbers = re.findall(r"\d\d", numbers[0].zfill(4))
    hour, minute, second = (int(each) for each in [*numbers, "0", "0", "0"][:3])
    if half := re.search(r"([ap])\.? ?m", time, re.IGNORECASE):
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (half[1].lower() == "p")
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second < 60 and seconds <= 86400 else None


def offset_of(zone: str) -> int | None:
    """Minutes east of Greenwich, where the text after a time says so."""
    zone = zone.partition("[")[0].strip(" ()")
    return _ABBREVIATIONS.get(zone, parse_offset(zone))


def day_number(date: str, order: str) -> int | None:
    """Days since 1970, or None if there is no such date. The order counts only where the spelling leaves it open."""
    numbers = re.findall(r"\d+", date)
    if word := re.search(r"[^\W\d_]{3,}", re.sub(r"(?<=\d)(st|nd|rd|th|er)", "", date)):
        plain = unicodedata.normalize("NFKD", word[0].lower()).encode("ascii", "ignore").decode()
        months = [str(at) for at, starts in enumerate(_MONTHS, start=1) if plain.startswith(tuple(starts.split()))]
        if not months or len(numbers) != 2:
            return None
        numbers, order = [numbers[0], months[0], numbers[1]], "dmy"
    if len(numbers) == 1:
        numbers = [date[:4], date[4:6], date[6:]]
    fields = dict(zip("ymd" if len(numbers[0]) == 4 else order, numbers, strict=False))
    if len(fields) < 3 or len(fields["y"]) == 1:
        return None
    year = int(fields["y"]) + (len(fields["y"]) == 2) * (2000 if int(fields["y"]) < 70 else 1900)
    try:
        return dt.date(year, int(fields["m"]), int(fields["d"])).toordinal() - _EPOCH if 1900 < year <= 2200 else None
    except ValueError:
        return None


def day_numbers(
    dates: list[str],
    stated: str | None,
    shows_clock_change: Callable[[np.ndarray], bool],
    place: Callable[[int], str],
    notes: list[str],
) -> np.ndarray:
    """Days since 1970 of each distinct date, in the one order of day and month that the dates allow."""
    orders = [stated] if stated else list(ORDER_NAMES)
    tried = {order: [day_number(date, order) for date in dates] for order in orders}
    valid = {order: np.array(days) for order, days in tried.items() if None not in days}
    if not valid:
        order = min(tried, key=lambda order: tried[order].count(None))
        at = tried[order].index(None)
        how = f" when read {ORDER_NAMES[order]}" if len(set(map(tuple, tried.values()))) > 1 or stated else ""
        raise ReadError(
            f"{place(at)}: there is no date {shown(dates[at])}{how}. Correct it{', or `date_order`' * bool(stated)}."
        )
    if stated or (len(valid) == 3 and (valid["dmy"] == valid["ymd"]).all() and (valid["dmy"] == valid["mdy"]).all()):
        return next(iter(valid.values()))
    spans = {order: np.ptp(days) for order, days in valid.items()}
    # Days that follow each other rule the other order out; scattered days prove nothing.
    best = [order for order in valid if spans[order] == min(spans.values()) or min(spans.values()) > 2 * len(dates)]
    best = [order for order in best if order != "ymd"] or best
    reason = "the only order in which all exist" if len(valid) == 1 else "so that the days follow each other"
    if len(best) > 1 and (valid["dmy"] != valid["mdy"]).any():
        changing = [order for order in best if shows_clock_change(valid[order])]
        if len(changing) == 1:
            best, reason = changing, "since the clocks change on that date"
        elif "." in dates[0]:
            reason = "as is usual with dots"
        else:
            at = int((valid["dmy"] != valid["mdy"]).argmax())
            raise ReadError(
                f"{place(at)}: {shown(dates[at])} may have the day or the month first, and no other date settles it. "
                'Set `date_order = "dmy"` or `date_order = "mdy"`.'
            )
    elif len(best) > 1:
        return valid[best[0]]
    notes.append(f"Dates were read {ORDER_NAMES[best[0]]}, {reason}. `date_order` sets the order.")
    return valid[best[0]]
