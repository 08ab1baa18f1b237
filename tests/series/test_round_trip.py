"""A known year is written in random combinations of shape, zone and spelling, and a study reads it back.

The power depends only on the site's date and time of day, so the study's days of 24 hours must give it back exactly,
but for the hour that the clock skips. pandas lays out the times.
"""

import random
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

from planner.series.resolve import resolve_year
from tests.series.samples import study

# Each zone with a heading that names its summer time.
ZONES = {
    "Europe/Berlin": "CET/CEST",
    "Europe/London": "GMT/BST",
    "Europe/Helsinki": "EET/EEST",
    "America/Chicago": "CST/CDT",
    "Australia/Sydney": "AEST/AEDT",
}
SHAPES = ["stamps", "ranges", "hour and interval", "numbered", "no year", "day rows", "numbered day rows", "nem12"]
UNITS = {"kW": 1, "W": 1000, "kWh": 1, "Wh": 1000}  # and how many make a kW or a kWh


@dataclass(frozen=True)
class Export:
    shape: str
    zone: str
    clock: str  # "wall" with days of 23 and 25 hours, "wall, 24 hours" a day, or "standard"
    year: int
    step: pd.Timedelta
    unit: str


def power_kw(wall_times):
    minute = wall_times.hour * 60 + wall_times.minute
    return np.asarray(100 + (wall_times.month * 31 + wall_times.day) * 7 % 101 + minute * 13 % 1441 / 4)


def draw(shape, chance):
    if shape == "nem12":
        zone, clock, minutes, unit = "Australia/Sydney", "standard", 30, chance.choice(["kWh", "Wh"])
    else:
        clocks = ["wall, 24 hours", "standard"]
        if shape not in ("no year", "day rows"):
            clocks.append("wall")
        zone, clock, unit = chance.choice(list(ZONES)), chance.choice(clocks), chance.choice(list(UNITS))
        minutes = chance.choice([30, 15] if shape == "hour and interval" else [60, 60, 30, 15])
    return Export(shape, zone, clock, chance.randint(2019, 2024), pd.Timedelta(minutes=minutes), unit)


def rows_of(export):
    """Each row's start as the file writes it, the time since its midnight, and its start on the site's wall clock."""
    span = {"start": str(export.year), "end": str(export.year + 1), "freq": export.step, "inclusive": "left"}
    if export.clock == "wall":
        times = pd.date_range(**span, tz=export.zone)
        return times.tz_localize(None), times - times.normalize(), times.tz_localize(None)
    written = wall = pd.date_range(**span)
    if export.clock == "standard":
        offset = min(pd.Timestamp(export.year, month, 1, tz=export.zone).utcoffset() for month in (1, 7))
        wall = (written - offset).tz_localize("UTC").tz_convert(export.zone).tz_localize(None)
    return written, written - written.normalize(), wall


def clock_text(minutes):
    return [f"{each // 60:02}:{each % 60:02}" for each in minutes]


def time_columns(export, written, elapsed, chance):
    """The columns that tell the time, by heading."""
    step = export.step.seconds // 60
    minutes = written.hour * 60 + written.minute
    spelling = chance.choice(["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d-%b-%y"])
    codes, days = pd.factorize(written.normalize())
    dates = days.strftime(spelling)[codes]
    first = chance.randint(0, 1)
    if export.shape == "stamps":
        return {"Time": dates + " " + pd.Index(clock_text(minutes + chance.choice([0, step])))}
    if export.shape == "ranges":
        between = chance.choice(["-", " - ", " – ", " to "])
        starts, ends = clock_text(minutes), clock_text((minutes + step) % chance.choice([1440, 9999]))
        length = chance.choice([2, 5]) if step == 60 else 5
        return {"Date": dates, "Hours": [a[:length] + between + b[:length] for a, b in zip(starts, ends, strict=True)]}
    if export.shape == "hour and interval":
        hours = chance.choice([written.hour, elapsed // pd.Timedelta(hours=1)])
        within = chance.choice([written.minute // step + 1, written.minute // step])
        return {"Date": dates, "Hour": hours + first, "Interval": within}
    if export.shape == "no year":
        return {"Month": written.month, "Day": written.day, "Time": clock_text(minutes)}
    return {"Date": dates, "Period": elapsed // export.step + first}


def as_day_rows(export, frame, chance):
    step = export.step.seconds // 60
    frame["Period"] -= frame["Period"].min()
    days = frame.pivot(index="Date", columns="Period", values="value").loc[frame["Date"].unique()]
    if export.shape == "numbered day rows":
        style = chance.choice(["{}", "HH{:02}", "Period {}"])
        headings = [style.format(number + 1) for number in days.columns]
    else:
        style = chance.choice(["{}", "[{}]", "{}:00"])
        headings = [style.format(time) for time in clock_text((days.columns + chance.randint(0, 1)) * step)]
    return days.set_axis(headings, axis=1).reset_index()


def as_nem12(export, written, values):
    days = zip(written[::48].strftime("%Y%m%d"), values.reshape(-1, 48), strict=True)
    records = [f"300,{date},{','.join(map(str, day))},A,,,20250101000000," for date, day in days]
    return "\n".join(["100,NEM12,202501010000,A,B", f"200,6001,E1,1,E1,N1,S1,{export.unit},30,", *records, "900"])


def write(path, export, chance):
    """Write the year, and give the keys that its series needs."""
    written, elapsed, wall = rows_of(export)
    hours = export.step / pd.Timedelta(hours=1) if export.unit.endswith("h") else 1
    values = power_kw(wall) * hours * UNITS[export.unit]
    if export.shape == "nem12":
        path.write_text(as_nem12(export, written, values))
        return {}
    frame = pd.DataFrame(time_columns(export, written, elapsed, chance) | {"value": values})
    if export.shape.endswith("day rows"):
        frame = as_day_rows(export, frame, chance)
    separator, decimal = chance.choice([",.", ";,", "\t."])
    titles = [chance.choice([f"Unit: {export.unit}", f"Meter{separator}Unit\n7{separator}{export.unit}"])]
    keys = {"timezone": export.zone}
    if export.clock != "standard" and chance.random() < 0.5:
        titles.append(f"Time zone: {ZONES[export.zone]}")
        keys = {}
    elif export.clock == "wall, 24 hours":
        keys["clock"] = "wall"
    text = "\n".join([*titles, frame.to_csv(sep=separator, decimal=decimal, index=False, lineterminator="\n")])
    path.write_bytes(text.encode(chance.choice(["utf-8", "utf-8-sig", "cp1252", "utf-16"])))
    return keys


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 72))])
def test_a_known_year_is_read_back(tmp_path, seed):
    chance = random.Random(seed)
    export = draw(SHAPES[seed % len(SHAPES)], chance)
    path = tmp_path / "load.csv"
    keys = write(path, export, chance)
    times = pd.date_range(str(export.year), str(export.year + 1), freq=export.step, inclusive="left")
    series = {"price": pd.Series(50.0, times), "load": {"file": path, **keys}}
    days = resolve_year(study(series=series, timezone=export.zone))

    assert (days.names[0], days.units) == (f"{export.year}-01-01", {"load": "MW"}), export
    exists = times.tz_localize(export.zone, ambiguous=np.ones(len(times), bool), nonexistent="NaT").notna()
    np.testing.assert_allclose(
        days.profiles["load"].ravel()[exists], power_kw(times)[exists] / 1000, err_msg=str(export)
    )
    assert not any("Filled" in note for note in days.notes), export
