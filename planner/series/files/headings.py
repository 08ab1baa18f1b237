"""What a heading says: which column the user means, which part of a time it holds, and in which zone."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import tzinfo
from typing import Literal

from planner.common.text import suggest
from planner.common.units import without_unit
from planner.common.zones import parse_zone
from planner.series.files.errors import ReadError, shown

IntervalEdge = Literal["start", "end"]

_MOST_COLUMNS_LISTED = 5
_START = re.compile(r"\b(start|starting|startzeit|begin|beginning|beginn|from|von|ab|début|inicio|van)\b")
_END = re.compile(r"\b(end|ending|ende|endzeit|to|until|bis|fin|fine|tot|he)\b")
_JOINED_WORDS = re.compile(r"\b(delivery|trading|settlement|hour)(?=(?:hour|interval|period|ending)\b)")
_POWER_OR_ENERGY = re.compile(r"[kmg]wh?\b|watt")
TIME_FIELDS = {
    "year": {"year", "yr", "yyyy", "jahr", "année", "annee", "año", "anno"},
    "month": {"month", "mo", "mm", "monat", "mois", "mes", "mese"},
    "day": {"day", "dy", "dd", "tag", "jour", "día", "dia", "giorno"},
    "hour": {"hour", "hr", "hh", "he", "stunde", "heure", "hora", "ora", "uur", "time", "zeit", "uhrzeit", "hhmm"},
    "minute": {"minute", "min", "minutes", "minuto"},
    "interval": {"period", "periode", "periodo", "interval", "sp", "ptu", "isp", "slot", "viertelstunde"},
}
# Each zone with the abbreviations of its standard time and of its summer time.
_ZONE_ABBREVIATIONS: tuple[tuple[str, set[str], set[str]], ...] = (
    ("Europe/Berlin", {"cet", "mez"}, {"cest", "mesz"}),
    ("Europe/Helsinki", {"eet"}, {"eest"}),
    ("Europe/London", set(), {"bst"}),
    ("Australia/Sydney", set(), {"aedt"}),
    ("Australia/Adelaide", set(), {"acdt"}),
    ("Pacific/Auckland", set(), {"nzdt"}),
    ("America/New_York", set(), {"edt", "ept"}),
    ("America/Chicago", set(), {"cdt", "cpt"}),
    ("America/Denver", set(), {"mdt", "mpt"}),
    ("America/Los_Angeles", set(), {"pdt", "ppt"}),
    ("UTC", {"utc", "gmt"}, set()),
)
_OFFSET = re.compile(r"\b(?:UTC|GMT) ?[-+]\d\d?(?::\d\d)?")
_ZONE_NAME = re.compile(r"\b[A-Z][a-z]+/[A-Z]\w+")
_LISBON = re.compile(r"\bWET ?/ ?WEST\b")  # either alone is an ordinary word


def folded(text: str) -> str:
    """The text without differences of case, spacing and underscores."""
    return " ".join(unicodedata.normalize("NFKC", text).replace("_", " ").casefold().split())


def words(heading: str) -> list[str]:
    """The words of a heading in small letters, such as ["hour", "ending"] for "HourEnding"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:300])
    return re.findall(r"\w+", _JOINED_WORDS.sub(r"\1 ", folded(spaced)))


def find_column(headings: Sequence[str], wanted: str, setting: str) -> int:
    """The position of the column with this heading, this number counted from 1, or this part of a heading."""
    key = folded(wanted)
    keys = [folded(heading) for heading in headings]
    from_strict_to_loose: tuple[Callable[[int], bool], ...] = (
        lambda at: headings[at] == wanted,
        lambda at: keys[at] == key,
        lambda at: folded(without_unit(headings[at])) == key,
        lambda at: str(at + 1) == key,
        lambda at: key in keys[at],
        lambda at: keys[at] == folded(without_unit(wanted)),
    )
    for fits in from_strict_to_loose:
        found = [at for at in range(len(headings)) if fits(at)]
        if len(found) == 1:
            return found[0]
        if found:
            raise ReadError(
                f"{shown(wanted)} fits {len(found)} columns: {listed(headings, found)}. Give `{setting}` more of the "
                "heading, or the number."
            )
    hint = suggest(wanted, (heading[:60] for heading in headings))
    raise ReadError(f"there is no column {shown(wanted)} for `{setting}`. {hint}")


def find_columns(headings: Sequence[str], wanted: str | list[str]) -> list[int]:
    """The positions of the columns that a series' `column` names."""
    names = [wanted] if isinstance(wanted, str) else wanted
    return [find_column(headings, name, "column") for name in names]


def listed(headings: Sequence[str], positions: Sequence[int]) -> str:
    """The first few of these columns for a message, each with its number."""
    text = ", ".join(f"{shown(headings[at])} ({at + 1})" for at in positions[:_MOST_COLUMNS_LISTED])
    others = len(positions) - _MOST_COLUMNS_LISTED
    return f"{text} and {others:,} more" if others > 0 else text


def interval_edge(heading: str) -> IntervalEdge | None:
    """Whether the heading speaks of the start or the end of an interval."""
    text = " ".join(words(heading))
    if _START.search(text):
        return "start"
    return "end" if _END.search(text) else None


def names_field(heading: str, field: str) -> bool:
    """Whether the heading names this part of a time, as "Hour Ending" does the "hour"."""
    found = words(heading)
    most_words = 3 if field in ("hour", "interval") else 1  # "Day ahead" is no day
    is_quantity = _POWER_OR_ENERGY.search(heading.lower())
    return len(found) <= most_words and not TIME_FIELDS[field].isdisjoint(found) and not is_quantity


def field_column(headings: Sequence[str], field: str) -> int | None:
    """The first column that is headed as this part of a time."""
    return next((at for at, heading in enumerate(headings) if names_field(heading, field)), None)


def zone_in(heading: str) -> tzinfo | None:
    """The zone in a heading such as "Time (UTC)" or "MTU (CET/CEST)"."""
    # In "CET/CEST (UTC+1)" the offset is only that of winter.
    offset = None if names_summer_time(heading) else _OFFSET.search(heading)
    for match in filter(None, (*_ZONE_NAME.finditer(heading), offset)):
        with suppress(ValueError):  # such as "Date/Time"
            return parse_zone(match[0])
    if _LISBON.search(heading):
        return parse_zone("Europe/Lisbon")
    found = set(words(heading))
    return next((parse_zone(name) for name, winter, summer in _ZONE_ABBREVIATIONS if found & (winter | summer)), None)


def names_summer_time(heading: str) -> bool:
    """Whether the heading names a summer time, as "CET/CEST" does and "CET" does not."""
    found = set(words(heading))
    return any(found & summer for _, _, summer in _ZONE_ABBREVIATIONS) or bool(_LISBON.search(heading))
