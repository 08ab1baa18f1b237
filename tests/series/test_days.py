"""From series and tariffs to the days of a study."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from planner.common.errors import InputError
from planner.series.resolve import resolve_days, resolve_year
from planner.series.typical import Stress
from tests.series.samples import said, study, table, year

RANDOM = np.random.default_rng(1)
LOAD = year(lambda t: 2 + np.sin(t.hour / 4) + (t.weekday < 5) + RANDOM.random(len(t)))
PRICE = year(lambda t: 60 + 30 * np.sin(t.hour / 4 + t.dayofyear) + 20 * RANDOM.normal(size=len(t)))
PV = year(lambda t: np.maximum(0, np.sin((t.hour - 6) / 12 * np.pi)) * RANDOM.random(len(t)))
TARIFF = {
    "price": 50,
    "export_price": 20,
    "periods": [
        {"name": "peak", "months": [6, 7, 8, 9], "day_type": "weekday", "hours": [12, 17.5], "price": 200},
        {"hours": [[8, 20]], "day_type": "weekday", "price": 90, "export_price": 30},
        {"hours": [23, 5], "price": -10},
    ],
}


def tariff_price(t):
    if t.weekday() < 5 and 8 <= t.hour < 20:
        return 200 if 6 <= t.month <= 9 and 12 <= t.hour + t.minute / 60 < 17.5 else 90
    return -10 if t.hour >= 23 or t.hour < 5 else 50


def test_zones_and_steps_line_up():
    def instant(times):
        return times.as_unit("s").asi8 // 3600 % 1000

    series = {
        "price": year(instant, zone="Europe/Berlin"),
        "utc": year(instant, step="15min", zone="UTC"),
        "india": year(instant, step="10min", zone="Asia/Kolkata"),
    }
    days = resolve_days(study(series=series, timezone="Europe/Berlin", typical_days={"method": "all"}))
    assert len(days.names) == 365
    for name in ("utc", "india"):
        np.testing.assert_allclose(days.profiles[name][1:-1], days.price[1:-1])
    assert days.price[180, 12] == series["price"]["2023-06-30 12:00"]


def test_a_file_in_utc_beside_one_without_a_zone_needs_the_sites_zone():
    series = {"pv": {"file": PV, "timezone": "UTC"}, "load": LOAD}
    with pytest.raises(InputError, match="timezone: missing"):
        resolve_days(study(series=series))
    days = resolve_year(study(series=series, timezone="Europe/Madrid"))
    np.testing.assert_array_equal(days.profiles["pv"][180, 2:], PV["2023-06-30"][:22])
    np.testing.assert_array_equal(days.profiles["load"].ravel(), LOAD)


@pytest.mark.parametrize("price_year", ["2015", "2019", "2020", "2021", "2022", "2024"])
def test_other_years_keep_the_weekday_and_the_season(price_year):
    def code(times):
        return 1000 * times.weekday + times.dayofyear

    days = resolve_year(study(series={"price": year(code, price_year), "load": year(code, "2018")}))
    price, load = days.price[:, 0], days.profiles["load"][:, 0]
    assert load.tolist() == code(pd.date_range("2018-01-01", "2018-12-31")).tolist()
    np.testing.assert_array_equal(price // 1000, load // 1000)
    days_apart = np.abs((price - load + 180) % 365 - 180)
    assert days_apart[7:-7].max() <= 3
    assert days_apart.max() <= 7
    assert "keeping the weekdays" in said(days)


def test_the_same_dates_come_before_other_years():
    price = pd.concat([year(lambda t: t.year, first) for first in ("2022", "2023", "2024")])
    assert np.unique(resolve_year(study(series={"price": price, "load": LOAD})).price).tolist() == [2023]


def test_a_month_of_data_is_said_to_be_no_year():
    days = resolve_days(study(series={"pv": PV["2023-02"], "load": LOAD}))
    assert days.count.sum() == pytest.approx(365)
    assert "only 28 days" in said(days)
    assert "series.load: The day of its peak is among those left out" in said(days)
    with pytest.raises(InputError, match="share no time of year"):
        resolve_days(study(series={"pv": PV["2023-02"], "load": LOAD["2023-07"]}))


def test_a_month_of_prices_does_not_cut_the_load_short():
    days = resolve_year(study(series={"price": year(lambda t: 10 + t.weekday, "2024")["2024-02"], "load": LOAD}))
    np.testing.assert_array_equal(days.profiles["load"].ravel(), LOAD)
    np.testing.assert_array_equal(days.price.ravel(), 10 + LOAD.index.weekday)
    assert "series.price covers only 29 days" in said(days)


def test_a_leap_year_stands_for_365_days():
    days = resolve_year(study(series={"load": year(lambda t: t.month, "2024")}))
    assert len(days.names) == 366
    np.testing.assert_allclose(days.count @ days.month_share, [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "seasons"},
        {"seasons": {"a": [1, 2, 3], "b": list(range(4, 13))}},
        {"method": "cluster", "clusters": 6},
        {"method": "all"},
    ],
)
def test_energy_and_the_days_of_stress_are_kept(keys):
    days = resolve_days(
        study(series={"price": PRICE, "load": LOAD}, typical_days=keys),
        extra={"plants": PV.to_frame("pv")},
        stress=lambda days: Stress(days.profiles["load"] - 6 * days.profiles["plants.pv"]),
    )
    net, full = days.profiles["load"] - 6 * days.profiles["plants.pv"], LOAD - 6 * PV
    for moment in (full.idxmax(), full.idxmin()):
        day = next(at for at, name in enumerate(days.names) if name.startswith(str(moment.date())))
        assert days.count[day] == 1
        np.testing.assert_array_equal(net[day], full[str(moment.date())])
    assert days.count.sum() == pytest.approx(365)
    for curve, whole in ((days.profiles["load"], LOAD), (days.profiles["plants.pv"], PV), (days.price, PRICE)):
        assert days.count @ curve.sum(axis=1) == pytest.approx(whole.sum(), rel=1e-6)


def test_a_seasons_day_is_the_mean_of_its_days():
    days = resolve_days(study(series={"price": PRICE}, typical_days={"method": "seasons"}))
    chosen = PRICE[PRICE.index.month.isin([6, 7, 8]) & (PRICE.index.weekday > 4)]
    np.testing.assert_allclose(
        days.price[days.names.index("Jun-Aug weekend")], chosen.groupby(chosen.index.hour).mean()
    )


def best_revenue(price):
    """One cycle of 4 MWh at 1 MW, as a linear programme."""
    ones, zeros = np.ones(24), np.zeros(24)
    return -linprog(
        np.r_[-price, price], [np.r_[ones / 0.9, zeros]], [4], [np.r_[ones / 0.9, -0.9 * ones]], [0], (0, 1)
    ).fun


def test_the_revenue_error_is_that_of_an_optimal_battery():
    price = PRICE["2023-01":"2023-02"].clip(lower=1)
    days = resolve_days(study(series={"price": price}, typical_days={"method": "seasons"}))
    full = np.mean([best_revenue(day) for day in price.to_numpy().reshape(-1, 24)]) * 365
    typical = days.count @ [best_revenue(day) for day in days.price]
    assert days.details["full_year_revenue_per_mw"] == pytest.approx(full, rel=1e-3)
    assert days.details["storage_revenue_error"] == pytest.approx(typical / full - 1, abs=0.01)
    assert 'try method = "cluster"' in said(days)
    clustered = resolve_days(study(series={"price": price}))
    assert clustered.count @ [best_revenue(day) for day in clustered.price] == pytest.approx(full, rel=0.01)


def test_the_step_and_what_it_does_to_peaks():
    fine = study(series={"load": year(lambda t: t.minute == 0, step="15min")})
    assert resolve_year(fine).profiles["load"].shape == (365, 96)
    assert resolve_days(fine).details["peak_error"] == {"load": -0.75}
    days = resolve_days(fine.replace({"typical_days.step_minutes": 10}))
    assert days.profiles["load"][0, :3].tolist() == [1, 0.5, 0]


def test_units_tables_and_files_beside_the_study(tmp_path):
    (tmp_path / "m.csv").write_text(table("{t},500,2,ok,12", "time,A [kW],B [MWh],flag,Preis (ct/kWh)"))
    series = {
        "price": {"file": "m.csv", "column": "Preis", "scale": 2},
        "meters": {"file": "m.csv", "column": ["A", "B"]},
        "shape": {"file": "m.csv", "column": 2, "normalise": True, "scale": 3},
    }
    days = resolve_days(study(tmp_path / "study.toml", series=series))
    assert {name: curve.mean() for name, curve in days.profiles.items()} == {"meters.A": 0.5, "meters.B": 2, "shape": 3}
    assert (days.units, days.price.mean()) == ({"meters.A": "MW", "meters.B": "MW"}, 240)


def test_the_callers_series_is_not_changed():
    given = LOAD.where(LOAD.index.day != 5).rename("kWh")
    before = given.copy()
    resolve_days(study(series={"load": given}))
    pd.testing.assert_series_equal(given, before)


def test_a_tariff_matches_the_calendar():
    days = resolve_year(study(tariff=TARIFF, series={"load": LOAD}), step_minutes=30)
    assert days.price.ravel().tolist() == [tariff_price(t) for t in pd.date_range("2023", periods=17520, freq="30min")]
    assert np.unique(days.export_price).tolist() == [20, 30]


def test_typical_days_never_blend_a_tariffs_levels():
    days = resolve_days(study(tariff=TARIFF, series={"load": LOAD}))
    assert np.unique(days.price).tolist() == [-10, 50, 90, 145, 200]
    assert days.details["storage_revenue_error"] == 0
    assert len(resolve_days(study(tariff=TARIFF)).names) == 3


def test_a_monthly_demand_charge_keeps_each_months_peak():
    days = resolve_days(study(tariff={"price": 1, "demand_charge_per_kw_month": 9}, series={"load": LOAD}))
    peaks = np.where(days.month_share > 0, days.profiles["load"].max(axis=1)[:, None], 0).max(axis=0)
    np.testing.assert_array_equal(peaks, LOAD.groupby(LOAD.index.month).max())


def test_written_days_split_where_the_tariff_differs():
    written = [
        {"name": "summer", "count": 122, "months": [6, 7, 8, 9], "profiles": {"load": [1] * 24}},
        {"name": "winter", "count": 20, "months": [1], "day_type": "weekday", "profiles": {"load": [2] * 24}},
    ]
    days = resolve_days(study(tariff=TARIFF, days=written))
    found = {
        name: (days.count[at], days.price[at, 13], days.profiles["load"][at, 0]) for at, name in enumerate(days.names)
    }
    assert found == {
        "summer (weekday)": (pytest.approx(122 * 5 / 7), 200, 1),
        "summer (weekend)": (pytest.approx(122 * 2 / 7), 50, 1),
        "winter": (20, 90, 2),
    }
    assert days.month_share[2, 0] == 1
    assert "sum to 142" in said(days)


DAY = {"name": "a", "count": 365, "profiles": {"load": [1]}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "no price and no profile"),
        ({"series": {"price": "absent.csv"}}, "series.price.file: absent.csv: no such file"),
        ({"series": {"price": PRICE / 1000}}, "too low to be per MWh"),
        ({"series": {"price": PRICE.rename("kWh")}}, "no price"),
        ({"series": {"prices": PRICE.rename("EUR/MWh")}}, "Name the series price"),
        ({"series": {"load": LOAD.reset_index(drop=True)}}, "DatetimeIndex"),
        ({"series": {"load": LOAD[3:20]}}, "no whole day"),
        ({"series": {"load": {"file": LOAD, "unit": "kVA"}}}, "series.load.unit: 'kVA' is not a unit"),
        ({"series": {"load": {"file": LOAD, "decimal": ","}}}, "files only"),
        ({"series": {"load": LOAD}, "timezone": "Berlin"}, "Did you mean 'Europe/Berlin'"),
        ({"series": {"load": LOAD}, "days": [DAY]}, "does not go with"),
        ({"series": {"price": PRICE}, "tariff": TARIFF}, "also given"),
        ({"tariff": {"periods": [{"hours": [0, 20], "price": 1}]}}, "no period covers 20:00 on a Monday in January"),
        ({"tariff": {"periods": [{"price": 1}, {"name": "p", "hours": [1, 2], "price": 2}]}}, r"\[p\].price: never"),
        ({"tariff": TARIFF, "days": [DAY, DAY | {"name": "b"}]}, r"days\[a\].months: missing"),
        ({"typical_days": {"method": "all", "clusters": 4}}, 'method = "cluster" only'),
        ({"typical_days": {"seasons": {"a": [1, 2]}}}, "month 3 is in no season"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        resolve_days(study(**keys))


@pytest.mark.parametrize("method", ["seasons", "all"])
@pytest.mark.parametrize("checked", [True, False])
def test_a_demand_charge_on_typical_days_alone_is_named(method, checked):
    tariff = {"price": 50, "demand_charge_per_kw_year": 100}
    days = resolve_days(
        study(series={"load": LOAD}, tariff=tariff, typical_days={"method": method, "check_calendar": checked})
    )
    assert any("demand charge" in note for note in days.notes) == (method != "all" and not checked)
