"""Time zones, on times held as whole minutes since 1970."""

import re
import zoneinfo
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache

import numpy as np
import pandas as pd

from planner.common.text import suggest

DAY_MINUTES = 1440
DAY_SECONDS = 86_400
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*(?P<sign>[-+−])(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?", re.IGNORECASE)


def parse_offset(text: str) -> int | None:
    """Minutes east of Greenwich in "+01:00", "UTC-5" or "Z"."""
    if text.upper() in ("Z", "UTC", "GMT"):
        return 0
    match = _OFFSET.fullmatch(text)
    if match is None:
        return None
    hours, minutes = int(match["hours"]), int(match["minutes"] or 0)
    if hours > 14 or minutes > 59:
        return None
    sign = 1 if match["sign"] == "+" else -1
    return sign * (60 * hours + minutes)


def fixed_zone(offset_minutes: int) -> tzinfo:
    """A clock that never changes."""
    return timezone(timedelta(minutes=int(offset_minutes))) if offset_minutes else UTC


@cache
def parse_zone(name: str) -> tzinfo:
    """The zone with this name or offset; a `ValueError` if there is none."""
    if (offset := parse_offset(name.strip())) is not None:
        return fixed_zone(offset)
    names = _zone_names()
    if known := names.get(name.strip().lower()):
        return pd.Timestamp(0, tz=known).tz
    with_that_city = (known for key, known in names.items() if key.endswith(f"/{name.lower()}"))
    hint = suggest(next(with_that_city, name), names.values())
    if not hint.startswith("Did you mean"):
        hint = "Give a name such as Europe/Berlin, or an offset such as UTC+10."
    raise ValueError(f"'{name}' is not a time zone. {hint}")


@cache
def _zone_names() -> dict[str, str]:
    """Every zone's name, by that name in small letters."""
    return {name.lower(): name for name in sorted(zoneinfo.available_timezones())}


def as_index(minutes: np.ndarray) -> pd.DatetimeIndex:
    """The times without a zone."""
    return pd.DatetimeIndex((minutes * 60).astype("datetime64[s]"))


def as_minutes(index: pd.DatetimeIndex) -> np.ndarray:
    """The times as minutes, in UTC if they have a zone."""
    return index.as_unit("s").asi8 // 60


def wall_clock(minutes: np.ndarray, zone: tzinfo | None) -> np.ndarray:
    """What the zone's clock shows at these UTC times. Without a zone they are clock times already."""
    if zone is None:
        return minutes
    in_zone = as_index(minutes).tz_localize(UTC).tz_convert(zone)
    return as_minutes(in_zone.tz_localize(None))


def time_text(minute: int, zone: tzinfo | None = None) -> str:
    """Such as "2024-03-31 02:00"."""
    on_clock = int(wall_clock(np.array([minute]), zone)[0])
    return str(np.datetime64(on_clock, "m")).replace("T", " ")
