"""NEM12 files, written record by record as AEMO's specification lays them out."""

import numpy as np
import pytest

from planner.series.files.errors import ReadError
from planner.series.resolve import resolve_year
from tests.series.samples import read, said, start, study


def nem12(*records):
    return "\n".join(["100,NEM12,202401200000,MDP,RETAILER", *records, "900"])


def channel(suffix="E1", unit="kWh", minutes=30, nmi="6001234567"):
    return f"200,{nmi},E1B1Q1,1,{suffix},N1,S1,{unit},{minutes},"


def day(values, date=20240113, quality="A", updated=20240120000000):
    return f"300,{date},{','.join(map(str, values))},{quality},,,{updated},"


SOLAR_HOME = nem12(
    *(channel("E1"), day([2] * 48)),
    *(channel("E2", "Wh", 15), day([250] * 96)),
    *(channel("B1"), day([0] * 24 + [4] * 24)),
    *(channel("Q1", "kVArh"), day([9] * 48)),
)


@pytest.mark.parametrize("minutes", [5, 15, 30])
@pytest.mark.parametrize(("unit", "power"), [("KWH", "kW"), ("Wh", "W"), ("MWh", "MW")])
def test_intervals_and_units(tmp_path, minutes, unit, power):
    energies = np.arange(1440 // minutes) % 7
    reading = read(tmp_path, nem12(channel(unit=unit, minutes=minutes), day(energies), "500,O,S01,20240120,"))
    assert (start(reading), str(reading.zone), reading.units[0].text) == ("2024-01-13 00:00", "UTC+10:00", power)
    np.testing.assert_array_equal(reading.values[:, 0], energies * 60 / minutes)


def test_a_portal_may_leave_the_first_record_out(tmp_path):
    assert read(tmp_path, f"{channel()}\n{day([1] * 48)}").values.mean() == 2


def test_a_new_meter_changes_the_interval_and_the_unit(tmp_path):
    content = nem12(channel(), day([1] * 48), channel(unit="Wh", minutes=5), day([250] * 288, 20240114))
    np.testing.assert_allclose(read(tmp_path, content).values[:, 0], [2] * 288 + [3] * 288)


def test_several_channels_need_a_choice(tmp_path):
    with pytest.raises(ReadError, match=r"'net' \(5\), 'E1' \(1\), 'E2' \(2\), 'B1' \(3\)\. E is import"):
        read(tmp_path, SOLAR_HOME)
    export = read(tmp_path, SOLAR_HOME, column="B1")
    assert (export.values.mean(), export.step_minutes) == (4, 30)
    assert "export to the network" in said(export)
    np.testing.assert_allclose(read(tmp_path, SOLAR_HOME, column="net").values[:, 0], [5] * 48 + [-3] * 48)


def test_reactive_channels_are_left_out(tmp_path):
    reading = read(tmp_path, nem12(channel("Q1", "kVArh"), day([9] * 48), channel(), day([1] * 48)))
    assert (reading.columns, reading.values.mean()) == (["E1"], 2)
    assert "'Q1'" in said(reading)


def test_several_meters_are_profiles_on_the_studys_clock(tmp_path):
    path = tmp_path / "meters.csv"
    noon = [0] * 24 + [500] + [0] * 23
    days = [day(noon), day(noon, 20240114)]
    path.write_text(nem12(channel(nmi="A"), *days, channel(nmi="B", unit="Wh"), *days))
    year = resolve_year(study(series={"meters": path}, timezone="Australia/Sydney"))
    assert {name: profile.max() for name, profile in year.profiles.items()} == {"meters.A E1": 1, "meters.B E1": 0.001}
    assert year.profiles["meters.A E1"].argmax() == 26  # noon in market time is 13:00 in Sydney's summer


def test_a_stated_zone_keeps_standard_time(tmp_path):
    content = nem12(channel(), day([1] * 48))
    assert str(read(tmp_path, content, timezone="Australia/Sydney").zone) == "UTC+10:00"
    assert str(read(tmp_path, content, timezone="Australia/Perth").zone) == "UTC+08:00"


def test_null_intervals_are_gaps_and_not_zeros(tmp_path):
    partly = day([1] * 10 + [0] * 2 + [1] * 36, quality="V")
    quality = ("400,1,10,A,,", "400,11,12,N,,", "400,13,48,S14,32,")
    content = nem12(channel(), partly, *quality, day([0] * 48, 20240114, "N"), day([1] * 48, 20240115))
    reading = read(tmp_path, content)
    assert reading.values[:, 0].tolist() == [2] * 144
    assert "Filled 50 missing values" in said(reading)
    assert "36 values as estimated or substituted" in said(reading)


def test_a_cell_without_a_reading_is_a_gap(tmp_path):
    assert read(tmp_path, nem12(channel(), day([1, "n/a", "", *[1] * 45]))).values[:, 0].tolist() == [2] * 48


def test_the_latest_version_of_a_day_holds(tmp_path):
    content = nem12(channel(), day([3] * 48, updated=20240301000000), day([1] * 48))
    assert read(tmp_path, content).values.mean() == 6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (nem12(channel(), day([1] * 47)), "line 3: the day has 47 values, but intervals of 30 minutes need 48"),
        (nem12(channel(), day([1] * 96)), "line 3: the day has 96 values"),
        (nem12(channel(), day([1] * 48, 20240230)), "line 3: '20240230' is no date"),
        (nem12(channel(), day([1] * 47 + ["1.2.3"])), "line 3, interval 48: '1.2.3' is not a number"),
        (nem12(channel(), day([1] * 48), "400,1,49,A,,"), "line 4: the day has no intervals"),
        (nem12(channel(), day([1] * 48), day([2] * 48)), "line 3 and line 4 give one day"),
        (nem12(channel(minutes=7), day([1] * 48)), "line 2: '7' is no interval length"),
        (nem12(day([1] * 48)), "line 2: a NEM12 record '300' cannot stand here"),
        (nem12(channel()), "no day of readings"),
        (nem12("250,6001234567,11").replace("NEM12", "NEM13"), "NEM13"),
    ],
)
def test_faults_name_their_place(tmp_path, content, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, content)
