"""Zones, clock changes, gaps and repeats, against times that pandas lays out."""

import numpy as np
import pandas as pd
import pytest

from planner.common.zones import as_minutes
from planner.series.files.errors import ReadError
from tests.series.samples import HOURS, VALUES, read, said, start, table

ROW = "{t:%Y-%m-%d %H:%M},{v}"
CHANGES = [
    ("Europe/Berlin", "2024-03-31"),
    ("Europe/Berlin", "2024-10-27"),
    ("Europe/London", "2023-03-26"),
    ("Europe/London", "2023-10-29"),
    ("Europe/Athens", "2022-10-30"),
    ("America/Denver", "2021-03-14"),
    ("America/Denver", "2021-11-07"),
    ("Australia/Adelaide", "2024-04-07"),
    ("Australia/Adelaide", "2024-10-06"),
]


def around(zone, date, step):
    day = pd.Timestamp(date)
    times = pd.date_range(day - pd.Timedelta(days=1), day + pd.Timedelta(days=2), freq=step, tz=zone, inclusive="left")
    return times, np.arange(len(times)) % 37.0


@pytest.mark.parametrize("step", ["15min", "h"])
@pytest.mark.parametrize("form", ["start", "end", "end on the old clock", "backwards", "offsets", "numbered"])
@pytest.mark.parametrize(("zone", "date"), CHANGES)
def test_clock_changes_with_and_without_the_zone(tmp_path, zone, date, form, step):
    times, values = around(zone, date, step)
    length = times[1] - times[0]
    periods = [f"{t.date()},{(t - t.normalize()) // length + 1},{v}" for t, v in zip(times, values, strict=True)]
    content = {
        "start": table(ROW, times=times, values=values),
        "end": table(ROW, times=times + length, values=values),
        "end on the old clock": table(ROW, times=times.tz_localize(None) + length, values=values),
        "backwards": table(ROW, times=times[::-1], values=values[::-1]),
        "offsets": table("{t},{v}", times=times, values=values),
        "numbered": "\n".join(["date,period,value", *periods]),
    }[form]
    stated, inferred = read(tmp_path, content, timezone=zone), read(tmp_path, content)
    np.testing.assert_array_equal(stated.minutes, as_minutes(times))
    for reading in (stated, inferred):
        np.testing.assert_array_equal(reading.values[:, 0], values)
        assert "Filled" not in said(reading)
    if inferred.zone_is_known:
        np.testing.assert_array_equal(inferred.minutes, as_minutes(times))
    assert inferred.zone_is_known or form != "start" or not zone.startswith("Europe")


@pytest.mark.parametrize("offset", ["-05:00", "+05:30", "-01:00"])
def test_an_offset_is_not_mistaken_for_the_end_of_an_interval(tmp_path, offset):
    reading = read(tmp_path, table(f"{{t:%Y-%m-%dT%H:%M}}{offset},{{v}}"))
    np.testing.assert_array_equal(reading.minutes, as_minutes(HOURS.tz_localize(offset)))


def test_a_repeated_hour_with_equal_values_is_kept(tmp_path):
    times, _ = around("Europe/Berlin", "2024-10-27", "h")
    assert len(read(tmp_path, table(ROW, times=times, values=[0] * 73)).values) == 73


def test_an_empty_row_for_the_skipped_hour_is_no_gap(tmp_path):
    times = pd.date_range("2022-03-27", periods=24, freq="h")
    content = table(ROW, "MTU (CET/CEST),price", times, ["" if t.hour == 2 else 1 for t in times])
    reading = read(tmp_path, content)
    assert (len(reading.values), str(reading.zone)) == (23, "Europe/Berlin")


def test_a_clock_change_settles_the_date_order(tmp_path):
    times = pd.date_range("2017-11-05", periods=25, freq="h", tz="America/New_York")
    reading = read(tmp_path, table("{t:%m/%d/%Y %H:%M},{v}", times=times, values=range(25)))
    assert (start(reading), len(reading.values)) == ("2017-11-05 00:00", 25)


def test_stamps_without_clock_changes_are_standard_time(tmp_path):
    reading = read(
        tmp_path, table(ROW, times=pd.date_range("2024-03-30", periods=48, freq="h")), timezone="Europe/Rome"
    )
    assert (str(reading.zone), len(reading.values)) == ("UTC+01:00", 48)
    assert "standard time" in said(reading)


@pytest.mark.parametrize("date", ["2024-03-31", "2024-10-27"])
@pytest.mark.parametrize("wrong", ["UTC", "Europe/London"])
def test_a_zone_that_contradicts_the_file_is_refused(tmp_path, date, wrong):
    times, values = around("Europe/Berlin", date, "h")
    with pytest.raises(ReadError, match="Correct `timezone`"):
        read(tmp_path, table(ROW, times=times, values=values), timezone=wrong)


def test_an_unclear_start_is_named_and_can_be_set(tmp_path):
    content = table(ROW, times=HOURS[5:30], values=VALUES[5:30])
    assert 'stamps = "end"' in said(read(tmp_path, content))
    assert start(read(tmp_path, content, stamps="end")) == "2024-01-12 04:00"


def test_short_gaps_are_bridged_and_long_ones_copied_from_the_week_before(tmp_path):
    times = pd.date_range("2024-02-15", periods=21 * 24, freq="h")
    values = (100.0 * times.weekday + times.hour).to_numpy()
    kept = (times.date != pd.Timestamp("2024-02-29").date()) & ~np.isin(np.arange(len(times)), [5, 6])
    content = table(ROW, times=times[kept], values=values[kept])
    reading = read(tmp_path, content)
    np.testing.assert_allclose(reading.values[:, 0], values)
    assert "Filled 26 missing values" in said(reading)
    with pytest.raises(ReadError, match=r"24 hours from 2024-02-29 00:00.*max_gap_hours = 24"):
        read(tmp_path, content, max_gap_hours=23)


def test_empty_ends_are_filled_only_to_complete_a_day(tmp_path):
    reading = read(tmp_path, table(ROW, values=["n/a", *VALUES[1:24], *["-"] * 24]))
    np.testing.assert_allclose(reading.values[:, 0], [VALUES[1], *VALUES[1:24]])
    assert "Left out 24 rows" in said(reading)


def test_repeats(tmp_path):
    assert "Dropped 48 repeated rows" in said(read(tmp_path, table(ROW) + table(ROW, "")))
    content = table(ROW, values=[1] * 48) + "2024-01-12 05:00,5\n"
    with pytest.raises(ReadError, match=r"line 7 and line 50 .* `repeats"):
        read(tmp_path, content)
    found = [read(tmp_path, content, repeats=rule).values[5, 0] for rule in ("first", "last", "mean", "sum")]
    assert found == [1, 5, 3, 6]


@pytest.mark.parametrize("ends", [False, True])
def test_a_change_of_step_keeps_the_energy(tmp_path, ends):
    edges = HOURS[:24].append(pd.date_range("2024-01-13", periods=97, freq="15min"))
    reading = read(tmp_path, table(ROW, "time,kWh", edges[1:] if ends else edges[:-1], [8] * 24 + [3] * 96))
    assert (start(reading), reading.values[:, 0].tolist()) == ("2024-01-12 00:00", [8] * 96 + [12] * 96)


def test_a_placeholder_is_not_taken_as_a_reading(tmp_path):
    content = table(ROW, values=[5, 5, -9999, *[5] * 45])
    with pytest.raises(ReadError, match=r"line 4.*missing = \[-9999\]"):
        read(tmp_path, content)
    assert read(tmp_path, content, missing=[-9999]).values.min() == 5
    assert read(tmp_path, content, missing=[]).values.min() == -9999


def test_a_running_total_is_not_taken_as_energy_per_interval(tmp_path):
    content = table(ROW, "time,kWh", values=50_000 + 3 * np.arange(48))
    with pytest.raises(ReadError, match="cumulative = true"):
        read(tmp_path, content)
    assert read(tmp_path, content, cumulative=True).values[:, 0].tolist() == [3] * 47


def test_a_typical_meteorological_year(tmp_path):
    times = pd.date_range("2023", periods=8760, freq="h")
    content = "\n".join(f"{2007 + t.month % 5}{t:%m%d:%H%M},{t.month}" for t in times)
    np.testing.assert_array_equal(read(tmp_path, content).values[:, 0], times.month)
