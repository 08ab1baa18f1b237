"""Time zones, on times held as whole minutes since 1970."""

import re
import zoneinfo
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache

import numpy as np
import pandas as pd

from planner.common.text import suggest

DAY_MINUTES = 1440
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([-+−])(\d{1,2}):?(\d\d)?", re.IGNORECASE)


def parse_offset(text: str) -> int | None:
    """Minutes east of Greenwich in "+01:00", "UTC-5" or "Z"."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = _OFFSET.fullmatch(text)
    if not match or int(match[2]) > 14 or int(match[3] or 0) > 59:
        return None
    return (60 * int(match[2]) + int(match[3] or 0)) * (1 if match[1] == "+" else -1)


def fixed_zone(offset_minutes: int) -> tzinfo:
    """A clock that never changes."""
    return timezone(timedelta(minutes=int(offset_minutes))) if offset_minutes else UTC


@cache
def parse_zone(name: str) -> tzinfo:
    """The zone with this name or offset; a `ValueError` if there is none."""
    if (offset := parse_offset(name.strip())) is not None:
        return fixed_zone(offset)
    known = {each.lower(): each for each in _zone_names()}
    try:
        return pd.Timestamp(0, tz=known[name.strip().lower()]).tz
    except KeyError:
        cities = [each for each in sorted(known.values()) if each.lower().endswith(f"/{name.lower()}")]
        near = suggest(cities[0] if cities else name, sorted(known.values()))
        hint = near if near.startswith("Did") else "Give a name such as Europe/Berlin, or an offset such as UTC+10."
        raise ValueError(f"'{name}' is not a time zone. {hint}") from None


@cache
def _zone_names() -> set[str]:
    return zoneinfo.available_timezones()


def as_index(minutes: np.ndarray) -> pd.DatetimeIndex:
    """The times without a zone."""
    return pd.DatetimeIndex((minutes * 60).astype("datetime64[s]"))


def as_minutes(index: pd.DatetimeIndex) -> np.ndarray:
    """The times as minutes, in UTC if they have a zone."""
    return index.as_unit("s").asi8 // 60


def wall_clock(minutes: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """What the zone's clock shows at these UTC times. Without a zone they are clock times already."""
    return (
        minutes if zone is None else as_minutes(as_index(minutes).tz_localize(UTC).tz_convert(zone).tz_localize(None))
    )


def time_text(minute: int, zone: tzinfo | None = None) -> str:
    """Such as "2024-03-31 02:00"."""
    return str(np.datetime64(int(wall_clock(np.array([minute]), zone)[0]), "m")).replace("T", " ")
