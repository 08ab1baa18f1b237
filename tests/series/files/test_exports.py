"""Small files in the shapes of real exports, and the ways in which such exports vary."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from planner.common.zones import as_minutes
from planner.series.files.errors import ReadError
from planner.series.resolve import resolve_year
from tests.series.files.test_file_rows import excel
from tests.series.samples import HOURS, VALUES, read, said, start, study, table, year

EXPORTS = Path(__file__).with_name("exports")
ISO = "{t:%Y-%m-%d %H:%M},{v}"


def export(name):
    return (EXPORTS / f"{name}.csv").read_bytes()


def lines(header, times, row):
    """A table whose values count its rows. `row` gives the time cells."""
    return "\n".join([header, *(f"{row(t)},{value}" for value, t in enumerate(times))])


def assert_counts_rows(reading, times):
    np.testing.assert_array_equal(reading.minutes, as_minutes(times))
    np.testing.assert_array_equal(reading.values[:, 0], np.arange(len(times)))


@pytest.mark.parametrize(
    ("name", "first", "count", "step_minutes", "mean", "unit", "note"),
    [
        ("hour_and_interval_prices", "2023-06-13", 192, 15, 25, None, "counts hours from 1"),
        ("hour_ranges_plain", "2018-01-13", 72, 60, 32, "EUR/MWh", "'Prices in EUR/MWh'"),
        ("hour_ranges_nbsp", "2018-01-13", 72, 60, 32, "EUR/MWh", "Windows-1252"),
        ("month_day_hour_no_year_pv", "2023-01-01", 72, 60, 200, "W", "no year, and were put in 2023"),
        ("nem12_meter", "2024-01-13", 144, 30, 1, "kW", "UTC+10 all year"),
        ("wide_48_headings_brackets", "2024-01-13", 144, 30, 3, "kW", "Each row is a day"),
        ("wide_48_headings_numbered", "2024-01-13", 144, 30, 3, "kW", "intervals of 30 minutes"),
        ("unit_in_header_table_curve", "2024-01-13", 96, 30, 800, "W", "'Unite: W'"),
    ],
)
def test_each_export_has_its_right_reading(tmp_path, name, first, count, step_minutes, mean, unit, note):
    reading = read(tmp_path, export(name))
    assert (start(reading), len(reading.values), reading.step_minutes) == (f"{first} 00:00", count, step_minutes)
    assert (reading.values.mean(), reading.units[0] and reading.units[0].text) == (pytest.approx(mean), unit)
    assert note in said(reading)


# Summer time


def peak_hours(**settings):
    price = {"file": EXPORTS / "dst_placeholder_spring.csv", **settings}
    days = resolve_year(study(series={"price": price}, timezone="Europe/Berlin"))
    return days.price.argmax(axis=1).tolist(), said(days)


def test_a_heading_that_names_summer_time_means_the_wall_clock(tmp_path):
    reading = read(tmp_path, export("dst_placeholder_spring"))
    assert (str(reading.zone), len(reading.values)) == ("Europe/Berlin", 167)
    hours, notes = peak_hours()
    assert hours == [18] * 7
    assert "Left out 1 row for an hour that the clock skips" in notes


def test_the_key_chooses_the_clock_and_the_note_names_it():
    hours, notes = peak_hours(timezone="Europe/Berlin")
    assert hours == [18, 18, 19, 19, 19, 19, 19]
    assert 'set `clock = "wall"`' in notes
    assert peak_hours(timezone="Europe/Berlin", clock="wall")[0] == [18] * 7
    assert peak_hours(clock="standard")[0] == hours


@pytest.mark.parametrize("settings", [{}, {"timezone": "Europe/Berlin"}])
def test_a_placeholder_in_spring_goes_with_a_repeated_hour_in_autumn(tmp_path, settings):
    reading = read(tmp_path, export("dst_placeholder_both"), max_gap_hours=5136, **settings)
    times = pd.date_range("2023-03-25", "2023-10-31", freq="h", tz="Europe/Berlin", inclusive="left")
    np.testing.assert_array_equal(reading.minutes, as_minutes(times))
    assert pd.Series(reading.values[:, 0], times)["2023-10-29"].tolist()[2:4] == [50, 49]


@pytest.mark.parametrize(
    ("heading", "zone", "date"),
    [
        ("Zeit (MEZ/MESZ)", "Europe/Berlin", "2024-10-27"),
        ("Time CET/CEST (UTC+1)", "Europe/Berlin", "2024-10-27"),
        ("Time (GMT/BST)", "Europe/London", "2024-10-27"),
        ("Time (EST/EDT)", "America/New_York", "2024-11-03"),
        ("Time zone: AEST/AEDT\ntime", "Australia/Sydney", "2024-04-07"),
    ],
)
def test_a_repeated_hour_that_is_given_once_holds_for_both(tmp_path, heading, zone, date):
    written = pd.date_range(date, periods=96, freq="15min")
    reading = read(tmp_path, table(ISO, f"{heading},value", written, range(96)))
    times = pd.date_range(date, periods=100, freq="15min", tz=zone)
    np.testing.assert_array_equal(reading.minutes, as_minutes(times))
    np.testing.assert_array_equal(reading.values[:, 0], 4 * times.hour + times.minute // 15)


def test_a_heading_of_standard_time_alone_is_not_taken_for_the_wall_clock(tmp_path):
    content = export("dst_placeholder_spring").replace(b"CET/CEST", b"CET")
    assert str(read(tmp_path, content).zone) == "UTC+01:00"


def test_standard_time_can_be_stated_for_a_summer(tmp_path):
    times = pd.date_range("2024-07-01", periods=48, freq="h", tz="+01:00")
    content = lines("time,value", times, "{:%Y-%m-%d %H:%M}".format)
    assert_counts_rows(read(tmp_path, content, timezone="Europe/Berlin", clock="standard"), times)


@pytest.mark.parametrize(
    ("row", "settings", "message"),
    [
        (ISO, {"clock": "standard"}, "Set `timezone`"),
        (ISO, {"clock": "standard", "timezone": "Europe/Berlin"}, 'Set `clock = "wall"`'),
        (ISO, {"clock": "wall", "timezone": "Europe/London"}, "Correct `timezone`"),
        ("{t},{v}", {"clock": "wall"}, "Remove `clock`"),
    ],
)
def test_a_clock_that_cannot_hold_is_refused(tmp_path, row, settings, message):
    times = pd.date_range("2024-03-30", periods=48, freq="h", tz="Europe/Berlin")
    with pytest.raises(ReadError, match=message):
        read(tmp_path, table(row, times=times), **settings)


# Hours, intervals and ranges

QUARTERS = pd.date_range("2024-01-13", periods=192, freq="15min")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Hour,Interval", lambda t: f"{t.hour + 1},{t.minute // 15 + 1}"),
        ("Hour,Interval", lambda t: f"{t.hour},{t.minute // 15 + 1}"),
        ("Hour,Interval", lambda t: f"{t.hour},{t.minute // 15}"),
        ("Hour,Interval", lambda t: f"{t.hour + 1},{t.minute + 15}"),
        ("Hour,Interval", lambda t: f"{t.hour + 1},{4 * t.hour + t.minute // 15 + 1}"),
        ("DELIVERYHOUR,DELIVERYINTERVAL", lambda t: f"{t.hour + 1},{t.minute // 15 + 1}"),
        ("Hour,Quarter", lambda t: f"H{t.hour + 1:02},Q{t.minute // 15 + 1}"),
        ("Hour Ending,Interval", lambda t: f"{t.hour + 1:02}:00,{t.minute // 15 + 1}"),
        ("Hour,Minute", lambda t: f"{t.hour + 1},{t.minute}"),
        ("Hour,Minute", lambda t: f"{t.hour + 1},{(t.minute + 15) % 60}"),
        ("Hour,Minute", lambda t: f"{t.hour},{t.minute + 15}"),
        ("Hour,Minute", lambda t: "{},{}".format(*divmod(60 * t.hour + t.minute + 15, 60))),
        ("Time", lambda t: f"{t:%H%M}-{t + pd.Timedelta('15min'):%H%M}"),
        ("Time", lambda t: f"{t:%H.%M} - {t + pd.Timedelta('15min'):%H.%M}"),
        ("Time", lambda t: f"{t:%H:%M} to {t + pd.Timedelta('15min'):%H:%M}".replace("to 00:00", "to 24:00")),
    ],
)
def test_quarter_hours_however_they_are_counted(tmp_path, header, cells):
    content = lines(f"Date,{header},value", QUARTERS, lambda t: f"{t.date()},{cells(t)}")
    assert_counts_rows(read(tmp_path, content), QUARTERS)


def test_hours_that_leave_their_first_open_are_refused(tmp_path):
    content = lines("Date,Hour,Interval,value", QUARTERS[32:72], lambda t: f"{t.date()},{t.hour},{t.minute // 15 + 1}")
    with pytest.raises(ReadError, match="hour 0 or hour 1"):
        read(tmp_path, content)


@pytest.mark.parametrize("between", [",", " "])
@pytest.mark.parametrize("spelling", ["{:02}-{:02}", "{} – {}", "{} to {}", "{}h-{}h", "{} - {} Uhr"])
def test_ranges_of_hours(tmp_path, spelling, between):
    header = "Date,Hours,value" if between == "," else "time,value"
    content = lines(header, HOURS, lambda t: f"{t.date()}{between}{spelling.format(t.hour, t.hour + 1)}")
    assert_counts_rows(read(tmp_path, content), HOURS)


# A row for each day


def day_rows(headings, days, separator=","):
    rows = [["Date", *headings], *([date, *values] for date, values in days.items())]
    return "\n".join(separator.join(map(str, row)) for row in rows)


HALF_HOURS = pd.date_range("2024-01-13", periods=96, freq="30min")
TWO_DAYS = {"2024-01-13": range(48), "2024-01-14": range(48, 96)}


@pytest.mark.parametrize(
    "heading",
    [
        *("{n}", "HH{n:02}", "Period {n}", "SP{n}", "IntervalValue{n}", "Value {n} (kW)", "P_{n}"),
        *("{t:%H:%M}", "{e:%H:%M}", "{e:%H:%M:%S}", "{t:%I:%M %p}", "{e:%H%M}", "T{t:%H%M}", "{e:%H.%M}", "{t:%Hh%M}"),
        *("{t:%H:%M}-{e:%H:%M}", "{t:%H:%M} to {e:%H:%M}", "{t:%H%M}-{e:%H%M}", "kW {e:%H_%M}", "E1 {t:%H:%M}"),
    ],
)
def test_headings_of_half_hours(tmp_path, heading):
    step = pd.Timedelta("30min")
    headings = [heading.format(n=n, t=t, e=t + step) for n, t in enumerate(HALF_HOURS[:48], start=1)]
    assert_counts_rows(read(tmp_path, day_rows(headings, TWO_DAYS) + "\nTotal,48,50"), HALF_HOURS)


@pytest.mark.parametrize("padding", ["", "0"])
@pytest.mark.parametrize("date", ["2024-03-31", "2024-10-27"])
def test_days_of_46_and_50_half_hours(tmp_path, date, padding):
    first = pd.Timestamp(date) - pd.Timedelta(days=1)
    times = pd.date_range(first, first + pd.Timedelta(days=3), freq="30min", tz="Europe/London", inclusive="left")
    counts = pd.Series(range(len(times)), times)
    days = {day: [*values, *[padding] * (50 - len(values))] for day, values in counts.groupby(times.date)}
    content = day_rows([f"HH{n}" for n in range(1, 51)], days)
    assert_counts_rows(read(tmp_path, content, timezone="Europe/London", clock="wall"), times)


def test_a_column_for_the_repeated_hour(tmp_path):
    headings = [f"Hour {n}" for n in (1, 2, "3A", "3B", *range(4, 25))]
    days = {"2024-10-26": [0, 1, 2, "", *range(3, 24)], "2024-10-27": range(24, 49)}
    times = pd.date_range("2024-10-26", periods=49, freq="h", tz="Europe/Berlin")
    assert_counts_rows(read(tmp_path, day_rows(headings, days)), times)


def test_two_quantities_in_a_row_are_two_columns(tmp_path):
    headings = [f"{name}_{n}" for n in range(1, 49) for name in ("kWh", "kVArh")]
    content = day_rows(headings, dict.fromkeys(TWO_DAYS, [3, 1] * 48))
    with pytest.raises(ReadError, match='column = "kWh"'):
        read(tmp_path, content)
    assert read(tmp_path, content, column="kWh").values.mean() == 6


def test_numbered_columns_that_may_be_meters_are_not_taken_for_times(tmp_path):
    with pytest.raises(ReadError, match="'Meter 1' to 'Meter 48' may be the intervals of a day or separate series"):
        read(tmp_path, day_rows([f"Meter {n}" for n in range(1, 49)], TWO_DAYS))
    buses = ",".join(map(str, range(1, 25)))
    content = table("{t:%Y-%m-%d},{t.hour}" + ",{v}" * 24, f"Date,Hour,{buses}")
    np.testing.assert_array_equal(read(tmp_path, content, column="24").values[:, 0], VALUES)


def test_a_day_with_more_values_than_headings_is_refused(tmp_path):
    with pytest.raises(ReadError, match="line 3: there are more cells than headings"):
        read(tmp_path, day_rows(range(1, 49), TWO_DAYS | {"2024-01-14": range(50)}, ";"))


# Dates without a year


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("Month,Day,Hour", "{0.month},{0.day},{0.hour}"),
        ("Month,Day,Hour", "{0.month}.0,{0.day}.0,{0.hour}.0"),
        ("Day,Month,Time", "{0.day},{0:%b},{0:%H:%M}"),
        ("Date/Time", " {:%m/%d  %H:%M:%S}"),
        ("Zeit", "{:%d.%m. %H:%M}"),
        ("Time stamp", '"{:%b %d, %I:%M %p}"'),
        ("Date,Hour", "{0:%d-%b},{0.hour}"),
    ],
)
def test_dates_without_a_year(tmp_path, header, spelling):
    times = pd.date_range("2023-02-27", periods=96, freq="h")
    content = "Created,2025-06-01 10:00\n" + lines(f"{header},value", times, spelling.format)
    assert_counts_rows(read(tmp_path, content), times)


@pytest.mark.parametrize(
    ("first", "note"), [("2024-02-28", "2024 since they hold 29 Feb"), ("2022-12-30", "2022 and 2023")]
)
def test_29_february_and_new_year_without_a_year(tmp_path, first, note):
    times = pd.date_range(first, periods=96, freq="h")
    reading = read(tmp_path, lines("Month,Day,Hour,value", times, "{0.month},{0.day},{0.hour}".format))
    np.testing.assert_array_equal(reading.values[:, 0], np.arange(96))
    assert start(reading) == f"{first} 00:00"
    assert note in said(reading)


@pytest.mark.parametrize("first", ["2019-01-01", "2020-01-01", "2021-07-01"])
def test_the_year_is_chosen_to_fit_the_study(tmp_path, first):
    pv = year(lambda t: 100 * t.month + t.day)
    path = tmp_path / "pv.csv"
    path.write_text(table("{t.month},{t.day},{t.hour},{v}", "Month,Day,Hour,value", pv.index, pv))
    times = pd.date_range(first, pd.Timestamp(first) + pd.DateOffset(years=1), freq="h", inclusive="left")
    days = resolve_year(study(series={"pv": path, "load": pd.Series(1.0, times)}))
    dates = pd.DatetimeIndex(days.names)
    assert dates.equals(times[::24])
    has_own_values = (dates.month != 2) | (dates.day != 29)
    np.testing.assert_array_equal(
        days.profiles["pv"][has_own_values, 0], (100 * dates.month + dates.day)[has_own_values]
    )
    assert f"put in {first[:4]}" in said(days)
    assert ("Filled 24 missing values" in said(days)) == (not has_own_values.all())


def test_a_first_row_without_its_month_is_not_taken_for_the_header(tmp_path):
    reading = read(tmp_path, export("month_day_hour_no_year_pv").replace(b'"1","1","0"', b'"","1","0"', 1))
    assert (reading.units[0].text, start(reading)) == ("W", "2023-01-01 01:00")
    assert "Left out 1 row without a time stamp" in said(reading)


# Units above the header


@pytest.mark.parametrize(
    "above",
    ["Unit,W", "Unit: W", "Meter,7,Unit of measure,W", "Meter,Einheit,Typ\n7,W,A", "Load profile (W)", "[W]", ",W"],
)
def test_a_unit_above_the_header(tmp_path, above):
    assert read(tmp_path, table(ISO, f"{above}\ntime,value")).units[0].text == "W"


def test_a_small_table_with_an_empty_first_cell_is_no_row_of_units(tmp_path):
    content = table(",,{v},{t}", "Step,Unit,Type,Meter\n,W,Load curve,7\n,,value,time")
    assert read(tmp_path, content).units[0].text == "W"


def test_each_column_takes_its_own_unit_from_the_row_above(tmp_path):
    reading = read(tmp_path, table("{t},1,2,3", "Unit,kW,MW,kvar\ntime,A,B,C"), column=["A", "B", "C"])
    assert [unit and unit.text for unit in reading.units] == ["kW", "MW", None]


def test_two_units_above_the_header_are_refused_and_a_rating_is_no_unit(tmp_path):
    with pytest.raises(ReadError, match=r"both kW and kWh.*`unit"):
        read(tmp_path, table(ISO, "Unit,kW\nUnit,kWh\ntime,value"))
    assert read(tmp_path, table(ISO, "Contracted power (kW),50\nRoof (5 kW)\ntime,value")).units == [None]


def test_rows_of_reactive_energy_are_named(tmp_path):
    assert "The rows are in kVArh" in said(read(tmp_path, table(ISO + ",kVArh", "time,value,UOM")))


# Dates that a spreadsheet has damaged


def test_the_two_forms_of_date_are_named(tmp_path):
    with pytest.raises(ReadError, match=r"two forms, such as '2001/1/6' \(line 2\) and '01/13/06' \(line 290\)"):
        read(tmp_path, export("spreadsheet_dates_pv"))


@pytest.mark.parametrize(
    "swapped",
    [
        "{:%Y-%d-%m %H:%M}".format,
        "{:%m/%d/%Y %H:%M}".format,
        lambda t: pd.Timestamp(f"{t:%Y-%d-%m %H:%M}").value / 864e11 + 25569,
    ],
)
def test_swapped_days_are_refused_though_a_whole_year_has_no_gap(tmp_path, swapped):
    times = year(lambda t: t.hour).index
    content = lines("time,value", times, lambda t: swapped(t) if t.day <= 12 else f"{t:%d/%m/%Y %H:%M}")
    with pytest.raises(ReadError, match=r"two forms.*spreadsheet"):
        read(tmp_path, content)


def test_swapped_days_in_a_workbook(tmp_path):
    times = pd.date_range("2023-03-11", periods=96, freq="h")
    rows = [[t.replace(month=t.day, day=t.month) if t.day <= 12 else f"{t:%d/%m/%Y %H:%M}", 1] for t in times]
    with pytest.raises(ReadError, match="two forms"):
        read(tmp_path, excel(("Data", rows)))


def test_exports_with_two_forms_of_date_may_be_joined(tmp_path):
    times = pd.date_range("2024-01-13", periods=96, freq="h")
    content = lines("time,value", times, lambda t: f"{t:%d.%m.%Y %H:%M}" if t.day < 15 else t)
    assert_counts_rows(read(tmp_path, content), times)


# The hint for `column`


def test_the_hint_proposes_values_and_no_identifiers_or_counters(tmp_path):
    rows = [f"{t},61757,{n},{t.week},51.5,{v / 3},{v}" for n, (t, v) in enumerate(zip(HOURS, VALUES, strict=True))]
    with pytest.raises(ReadError) as refusal:
        read(tmp_path, "\n".join(["time,Site,Seq,Week,Latitude,Temperature,Demand", *rows]))
    assert "likely in 'Demand' (7), 'Temperature' (6). Choose one, such as `column = \"Demand\"`" in str(refusal.value)


def test_the_hint_stays_short(tmp_path):
    with pytest.raises(ReadError, match="and 43 more") as refusal:
        read(tmp_path, table("{t}" + ",{v}" * 48, "time," + ",".join(f"Feeder {n}" for n in range(48))))
    assert len(str(refusal.value)) < 250
