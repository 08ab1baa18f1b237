"""The same two days, however they are saved, read to the same values."""

import datetime as dt
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openpyxl import Workbook

from planner.common.errors import InputError
from planner.common.units import unit_in
from planner.series.files import formats, sheet, workbook
from planner.series.files.errors import ReadError
from tests.series.samples import HOURS, VALUES, read, said, start, table

ISO = "{t:%Y-%m-%d %H:%M},{v}"
PLAIN = table(ISO)


def german(text):
    return text.translate(str.maketrans(",.", ".,"))


def day_rows(labels):
    days = [f"{HOURS[24 * d]:%Y-%m-%d}," + ",".join(map(str, VALUES[24 * d : 24 * d + 24])) for d in (0, 1)]
    return "\n".join(["date," + ",".join(labels), *days])


def hourly(row):
    return "\n".join(row(t, v) for t, v in zip(HOURS, VALUES, strict=True))


SPELLINGS = [
    "%Y-%m-%dT%H:%M:%S",
    "%Y-%m-%d %H:%M:%S.000",
    "%Y/%m/%d %H:%M",
    "%d.%m.%Y %H:%M",
    "%d.%m.%y %H:%M Uhr",
    "%d.%m.%Y %H.%M",
    "%d/%m/%Y %Hh%M",
    "%m/%d/%y %H:%M",
    "%m/%d/%Y %I:%M:%S %p",
    "%d-%b-%y %H:%M",
    "%d %B %Y %H:%M",
    "%d%b%Y:%H:%M:%S",
    '"%b %d, %Y %I %p"',
    '"%a, %d %b %Y %H:%M"',
    "%d. Januar %Y %H:%M",
    "%d janv. %Y %H:%M",
    "%Y年%m月%d日 %H:%M",
    "%Y%m%d:%H11",
    "%Y%m%d%H%M",
    "%Y%m%d%H",
    "%Y%m%dT%H%M%S",
    "%H:%M %d/%m/%Y",
]
FORMS = {spelling: table(f"{{t:{spelling}}},{{v}}") for spelling in SPELLINGS} | {
    **{name: table(ISO, "Zeit,Größe").encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    **{f"separator {each!r}": PLAIN.replace(",", each) for each in (";", "\t", "|", " ", "   ", " , ")},
    "old line ends": PLAIN.replace("\n", "\r"),
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "lines in quotes": "".join(f'"{line}"\n' for line in PLAIN.splitlines()),
    "decimal commas": german(table("{t:%Y-%m-%d %H:%M};{v:,.2f}", "time;value")),
    "decimal commas and spaces": german(table("{t:%Y-%m-%d %H:%M} {v}", "time value")),
    "thousands commas": table('{t:%Y-%m-%d %H:%M},"{v:,.2f}"'),
    "thousands spaces": table("{t:%Y-%m-%d %H:%M};{v:,.2f}", "time;value").replace(",", "\u202f"),
    "exponents": table("{t:%Y-%m-%d %H:%M},{v:.6E}"),
    "no header": table(ISO, ""),
    "title with dates": f"Site A, meter 7\nFrom,12.01.2024 00:00\n12.01.2024 - 13.01.2024\n\n{PLAIN}",
    "title, no header": "Site A\n" + table(ISO, ""),
    "footer": f"{PLAIN}\nTotal,1234.5\n48 rows\nExported 2024-02-01 10:00\n",
    "date as footer": f"{PLAIN}2024-02-01\n",
    "joined exports": PLAIN.replace("2024-01-13 00:00", "time,value\n2024-01-13 00:00"),
    "backwards": table(ISO, times=HOURS[::-1], values=VALUES[::-1]),
    "shuffled": "time,value\n" + "\n".join(sorted(PLAIN.splitlines()[1:], key=lambda line: line[::-1])),
    "row numbers": ",time,value\n" + "\n".join(f"{n},{line}" for n, line in enumerate(PLAIN.splitlines()[1:])),
    "value first": table("{v},{t:%Y-%m-%d %H:%M}", "value,time"),
    "more headings than cells": table(ISO, "time,value,zone"),
    "date and time apart": table("{t:%d/%m/%Y},{t:%H:%M},{v}", "date,time,value"),
    "date, from and to": table("{t:%d.%m.%Y};{t:%H:%M};{n:%H:%M};{v}", "Datum;von;bis;Wert"),
    "date and interval": table("{t:%d.%m.%Y};{t:%H:%M}-{n:%H:%M};{v}", "Datum;Zeit;Wert"),
    "date and dotted time": table("{t:%d.%m.%Y};{t:%H.%M};{v}", "date;time;value"),
    "date only once a day": "date,time,v\n" + hourly(lambda t, v: f"{'' if t.hour else t.date()},{t:%H:%M},{v}"),
    "date alone at midnight": PLAIN.replace(" 00:00", ""),
    "interval": table("{t:%d.%m.%Y %H:%M} - {n:%d.%m.%Y %H:%M},{v}"),
    "short interval": table("{t:%d.%m.%Y %H:%M}-{n:%H:%M},{v}"),
    "end before start": table("{n:%Y-%m-%d %H:%M},{t:%Y-%m-%d %H:%M},{v}", "b,a,value"),
    "end stamps": table("{n:%Y-%m-%d %H:%M},{v}"),
    "24:00": hourly(lambda t, v: f"{t.date()} {t.hour + 1:02}:00,{v}"),
    "00:00 of the same date": hourly(lambda t, v: f"{t.date()} {(t.hour + 1) % 24:02}:00,{v}"),
    "last second": table("{t:%Y-%m-%d %H}:59:59,{v}"),
    "hour ending": "Date,HourEnding,value\n" + hourly(lambda t, v: f"{t.date()},{t.hour + 1},{v}"),
    "fields": table("{t.year},{t.month},{t.day},{t.hour},30,{v}", "Year,Month,Day,Hour,Minute,value"),
    "excel day numbers": "t,v\n" + hourly(lambda t, v: f"{t.value / 864e11 + 25569:.6f},{v}"),
    "unix time": "t,v\n" + hourly(lambda t, v: f"{t.value // 10**6},{v}"),
    "a row a day": day_rows(f"{hour}:00" for hour in range(24)),
    "a row a day, ends": day_rows(f"{hour % 24:02}:00" for hour in range(1, 25)),
    "a row a day, numbered": day_rows(f"H{hour}" for hour in range(1, 25)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(tmp_path, form):
    reading = read(tmp_path, FORMS[form])
    assert (start(reading), reading.step_minutes) == ("2024-01-12 00:00", 60)
    np.testing.assert_allclose(reading.values[:, 0], VALUES)


def excel(*sheets):
    book, content = Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets:
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


def test_excel_with_a_cover_sheet_and_cells_of_date_and_time(tmp_path):
    rows = [[t.date(), dt.timedelta(hours=t.hour + 1), 1.234 + t.hour] for t in HOURS]
    reading = read(tmp_path, excel(("Cover", [["Meter", 7]]), ("Data", [["Load"], [], ["Date", "Time", "kW"], *rows])))
    assert (start(reading), reading.units[0].text) == ("2024-01-12 00:00", "kW")
    np.testing.assert_allclose(reading.values[:, 0], 1.234 + HOURS.hour)


def test_excel_with_two_tables_needs_a_sheet(tmp_path):
    content = excel(*((name, [[t, v] for t in HOURS.to_pydatetime()]) for name, v in (("A", 1), ("B", 2))))
    with pytest.raises(ReadError, match='sheet = "A"'):
        read(tmp_path, content)
    assert read(tmp_path, content, sheet="b").values.mean() == 2


def test_old_excel_format(tmp_path):
    reading = read(tmp_path, Path(__file__).with_name("meter.xls").read_bytes())
    assert start(reading) == "2024-01-12 00:00"
    np.testing.assert_allclose(reading.values[:, 0], 1.234 + np.arange(24))


def test_long_format_names_its_cure(tmp_path):
    content = table("{t},North,7,{v}\n{t},Süd,8,1", "time,Zone,id,Price ($/MWHr)")
    with pytest.raises(ReadError, match=r'where = \{ "Zone" = "North" \}'):
        read(tmp_path, content, column="price")
    np.testing.assert_allclose(read(tmp_path, content, column="price", where={"zone": "north"}).values[:, 0], VALUES)
    assert read(tmp_path, content, column="4", where={"id": 8}).values.max() == 1
    with pytest.raises(ReadError, match="Did you mean 'Süd'"):
        read(tmp_path, content, column="price", where={"Zone": "Süds"})


def test_a_whole_heading_comes_before_a_part(tmp_path):
    content = table("{t},1,2,3", "time,P (W),Pmax,Pmin")
    assert read(tmp_path, content, column="P").values.max() == 1
    with pytest.raises(ReadError, match="fits 2 columns"):
        read(tmp_path, content, column="Pm")
    with pytest.raises(ReadError, match="several columns"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("heading", "kind", "factor"),
    [
        ("Power(MW)", "power", 1),
        ("load_kw", "power", 1e-3),
        ("Load [k W]", "power", 1e-3),
        ("activePowerKW", "power", 1e-3),
        ("PV 5 MW [W]", "power", 1e-6),
        ("Usage_kWh", "energy", 1e-3),
        ("Energy (kW h)", "energy", 1e-3),
        ("Price [€/MWh] original", "price", 1),
        ("price_eur_per_kwh", "price", 1000),
        ("price_eur_mwh", "price", 1),
        ("Preis (ct/kWh)", "price", 10),
        ("Rate (p/kWh)", "price", 10),
        ("Rate (GBp/kWh)", "price", 10),
        ("Rate (US¢/kWh)", "price", 10),
        ("Load (kWh/h)", "power", 1e-3),
        ("Output (%)", "plain", 0.01),
        *((heading, None, None) for heading in ("Feeder W", "PV 5 MW", "4kWp", "G (W/m2)", "Q_kVarh", "kW/kWp")),
    ],
)
def test_units_in_headings(heading, kind, factor):
    unit = unit_in(heading)
    assert (unit and unit.kind, unit and unit.factor) == (kind, factor)


@pytest.mark.parametrize(
    "content",
    [
        table(ISO, "time,P\n,kW"),
        table(ISO + " kW"),
        table(ISO + ",kW", "time,P,Unit"),
        table(ISO, "Unit: kW\ntime,P"),
        table(ISO, "time,P") + "\nP: power of the system (kW)",
    ],
)
def test_units_outside_the_heading(tmp_path, content):
    assert read(tmp_path, content).units[0].text == "kW"


@pytest.mark.parametrize("minutes", [1, 5, 10, 15, 30, 60])
def test_energy_becomes_power(tmp_path, minutes):
    times = pd.date_range("2024-01-12", periods=30, freq=f"{minutes}min")
    reading = read(tmp_path, table(ISO, "time,Usage_kWh", times, [2] * 30))
    assert (reading.units[0].text, reading.values.mean()) == ("kW", 120 / minutes)


def test_a_stated_unit_wins_and_says_so(tmp_path):
    reading = read(tmp_path, table(ISO, "time,kWh"), unit="MW")
    assert reading.units[0].text == "MW"
    assert "says kWh" in said(reading)


def test_signs_of_accountants(tmp_path):
    content = table(ISO, times=HOURS[:4], values=["(1.5)", "2.5-", "−3.5", "-$4.5"])
    assert read(tmp_path, content).values[:, 0].tolist() == [-1.5, -2.5, -3.5, -4.5]


def test_an_unclear_decimal_mark_is_never_guessed(tmp_path):
    content = table("{t};{v}", "time;value", HOURS[:3], ["987", "1.234", "2.500"])
    with pytest.raises(ReadError, match="decimal ="):
        read(tmp_path, content)
    assert read(tmp_path, content, decimal=",").values.max() == 2500
    assert read(tmp_path, content, decimal=".").values.min() == 1.234
    beside = table("{t};{v};0,5", "time;value;other", HOURS[:3], ["987", "1.234", "2.500"])
    assert read(tmp_path, beside, column="value").values.max() == 2500


def test_an_unclear_date_order_is_never_guessed(tmp_path):
    content = table("{t:%d/%m/%Y %H:%M},{v}", times=HOURS[:24], values=VALUES[:24])
    with pytest.raises(ReadError, match="date_order"):
        read(tmp_path, content)
    assert start(read(tmp_path, content, date_order="mdy")) == "2024-12-01 00:00"


@pytest.mark.parametrize(("spelling", "order"), [("%d/%m/%Y", "day"), ("%m/%d/%y", "month"), ("%y-%m-%d", "year")])
def test_days_that_follow_each_other_settle_the_order(tmp_path, spelling, order):
    reading = read(
        tmp_path, table(f"{{t:{spelling} %H:%M}},{{v}}", times=pd.date_range("2011-03-04", periods=48, freq="h"))
    )
    assert start(reading) == "2011-03-04 00:00"
    assert f"{order} first" in said(reading)


def with_line(number, line):
    lines = PLAIN.splitlines()
    return "\n".join([*lines[: number - 1], line, *lines[number:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("time,value\n", "no rows with dates"),
        ("value\n1\n2\n3\n", "no rows with dates"),
        (b"%PDF-1.7", "a PDF"),
        ("<html><table>", "HTML"),
        (b"PK\x03\x04 cut short", "not an Excel workbook"),
        (with_line(5, "2024-01-12 03:00,about 3"), "line 5, column 'value': 'about 3' is not a number"),
        (with_line(5, "2024-02-31 03:00,3"), "line 5: there is no date"),
        (with_line(2, "2024-01-12 0x:00,3"), "line 2: .* is no time stamp"),
        (with_line(5, "2024-01-12 27:00,3"), "line 5: .* is no time of day"),
        (with_line(5, "2024-01-12 03:25,3"), "line 5: this stamp is off"),
        (with_line(5, "2042-01-12 03:00,3"), "max_gap_hours"),
        (with_line(5, '2024-01-12 03:00,"3'), "line 5: a quotation mark"),
        (with_line(5, "2024-01-12 03:00,3,5"), "line 5: there are more cells"),
        (with_line(5, '2024-01-12 03:00,"3,5"'), "line 5.*decimal point"),
        (with_line(5, "2024-01-12 03:00,1e999"), "line 5: the value is infinite"),
        (with_line(5, "time,other"), "line 5: a second table"),
        ("t,v\n2024-01-13,1\n2024-01-14,2\n2024-01-15,3\n", "1,440 minutes apart"),
        (table("{t},{v}", times=pd.date_range("2024", periods=48, freq="10s")), "less than a minute"),
    ],
)
def test_faults_name_their_place(tmp_path, content, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("limit", "value"), [("MAX_ROWS", 40), ("MAX_CELLS", 90), ("MAX_COLUMNS", 1), ("MAX_FILE_MB", 1e-4)]
)
def test_limits(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(formats if limit == "MAX_FILE_MB" else sheet, limit, value)
    with pytest.raises((ReadError, InputError), match="over the limit"):
        read(tmp_path, PLAIN)


def test_a_workbook_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 2_000_000)
    monkeypatch.setattr(workbook, "MAX_UNPACKED_MB", 1)
    with pytest.raises(ReadError, match="unpacks to over the limit"):
        read(tmp_path, content.getvalue())
