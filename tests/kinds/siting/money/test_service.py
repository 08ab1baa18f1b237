"""The service that one line needs, its ceiling price, and whether trading decides. The answers come from formulas."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.siting.money.calls import hours_text, months_text, years_text
from planner.series.days import Days
from tests.kinds.siting.money.studies import BIG_LINE, EFFICIENCY, LINE_MW, RATE, STEP_H, run, town_study
from tests.kinds.siting.money.test_perspectives import SOLAR_FARM, SUNNY
from tests.kinds.siting.one_line import line_network, line_study, upgrade

GROWING = {"load_mw": 9.9, "years": 3, "growth": 0.02, "upgrades": [BIG_LINE]}
EVENING = {"profiles": {"load": [0.5, 0.5, 0.6, 0.7, 1.0, 0.6]}}
OVERLOAD_MW = 9.9 * 1.02 ** np.array([1, 2]) - LINE_MW  # in years 2 and 3
DISCOUNT = (1 + RATE) ** -np.array([1, 2])
COST_OF_LINE = 1e6 * DISCOUNT[0] - 1e6 * 38 / 40 * DISCOUNT[1]


def says(result, words):
    return any(words in sentence for sentence in result.summary["findings"])


def test_the_service_is_the_overload_and_not_what_trading_makes_the_battery_do():
    result = run(town_study("system", sizes_mw=[0.5, 1], day=EVENING, storage={"cost_per_kwh": 55}, **GROWING))
    assert result.best["expected_cost"] == "1MW@1" and result.tables["operation"]["p_mw@1"].max() > 0.9
    service = result.tables["service"]
    assert service["year"].tolist() == [2, 3]
    assert service["power_mw"].to_numpy() == pytest.approx(OVERLOAD_MW, abs=1e-4)
    assert service["energy_mwh"].to_numpy() == pytest.approx(STEP_H * OVERLOAD_MW, abs=1e-3)
    described = service[["bus", "direction", "duration_h", "hours", "months", "hours_of_day"]].drop_duplicates()
    assert described.to_numpy().tolist() == [[1, "discharge", 4, 1460, "all year", "16:00-20:00"]]

    lost_in_battery = 200 * 1460 * OVERLOAD_MW * (1 / EFFICIENCY - 1) @ DISCOUNT
    ceiling = (COST_OF_LINE - lost_in_battery) / DISCOUNT.sum()
    assert result.tables["ceiling_price"]["ceiling_price_per_year"].item() == pytest.approx(ceiling, rel=1e-3)
    assert says(result, "It is trading, not the network, that decides for storage")
    assert says(result, "It also decides between batteries: without it, ")


@pytest.mark.slow
def test_where_wires_win_the_operator_learns_what_a_battery_that_spares_them_is_worth():
    result = run(town_study("network_operator", sizes_mw=[0.01, 0.5], storage={"cost_per_kwh": 300}, **GROWING))
    assert result.best["expected_cost"] == "upgrade:big"
    assert set(result.tables["service"]["alternative"]) == {"0.5MW@1"}
    costs = result.costs.set_index("alternative")
    worth = costs["total_cost"]["upgrade:big"] - costs["operating_cost"]["0.5MW@1"]
    assert result.summary["details"]["service"]["ceiling_price_per_year"] == pytest.approx(worth / DISCOUNT.sum())
    assert not says(result, "It is trading")


@pytest.mark.slow
def test_trading_is_not_blamed_where_the_network_decides():
    result = run(town_study("system", sizes_mw=[0.5, 1], day={"price": [80, 80, 80, 80, 90, 80]}, **GROWING))
    assert result.best["expected_cost"] == "0.5MW@1" and says(result, "What the network needs")
    assert not says(result, "It is trading")


@pytest.mark.slow
def test_sparing_curtailment_is_a_service_of_charging():
    farm = [SOLAR_FARM[0] | {"curtailment_price": 500}]
    result = run(town_study("network_operator", day=SUNNY, generators=farm))
    row = result.tables["service"].iloc[0]
    assert (len(result.tables["service"]), row["direction"], row["hours_of_day"]) == (1, "charge", "16:00-20:00")
    assert row["power_mw"] == pytest.approx(0.6, abs=1e-3)


@pytest.mark.slow
def test_a_lower_billed_peak_is_a_service():
    result = run(town_study("network_operator", sizes_mw=[0.2], tariff={"demand_charge_per_kw_year": 200}))
    service = result.tables["service"]
    assert service[["direction", "hours_of_day"]].to_numpy().tolist() == [["discharge", "16:00-20:00"]]
    assert service["power_mw"].item() == pytest.approx(0.2 * EFFICIENCY, abs=1e-3)


@pytest.mark.slow
def test_a_need_past_midnight_on_the_calendar_is_one_call():
    stamps = pd.date_range("2023-01-25", periods=14 * 24, freq="h")
    load = pd.Series(0.5, stamps)
    load["2023-01-31 22:00":"2023-02-01 00:00"] = 1.0
    series = {"load": {"file": load}, "price": {"file": pd.Series(60.0 + stamps.hour, stamps)}}
    tables = {"horizon": {"years": 1}, "series": series, "upgrades": [upgrade("big", 14, 4e7)]}
    study = line_study(10.4, [1.0], {"duration_h": 2, "cost_per_kwh": 100}, typical_days={"clusters": 2}, **tables)
    row = planner.run(study, workers=1).tables["service"].iloc[0]
    assert (row["months"], row["hours_of_day"], row["duration_h"]) == ("Jan-Feb", "22:00-01:00", 3)
    assert row["energy_mwh"] == pytest.approx(1.2, abs=1e-3)


def test_months_hours_and_years_are_written_as_runs():
    days = Days(("a", "b", "c"), np.ones(3), 6.0, None, None, {}, month_share=np.eye(12)[[0, 6, 11]])
    is_called = np.array([[1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 1]], dtype=bool)
    assert (months_text(days, is_called), hours_text(days, is_called)) == ("Dec-Jan, Jul", "18:00-06:00")
    assert (years_text([3]), years_text([1, 2, 3, 9, 2])) == ("year 3", "years 1 to 3, 9")


def two_circuits(perspective, **security):
    """Each carries 6 MW, and the town's peak is 6.2 MW."""
    net = line_network(6.2, 6)
    net.line["parallel"] = 2
    outages = {"lines": "all", "duration_h": 4} | security
    return town_study(perspective, sizes_mw=[0.5], network={"source": net}, security=outages, upgrades=[BIG_LINE])


@pytest.mark.slow
@pytest.mark.parametrize("shedding", [{}, {"line_failures_per_km_year": 50, "value_of_lost_load_per_mwh": 10_000}])
def test_standing_by_for_an_outage_is_a_service(shedding):
    result = run(two_circuits("network_operator", **shedding))
    (row,) = result.tables["service"].itertuples()
    assert (row.direction, row.hours_of_day) == ("discharge in an outage", "16:00-20:00")
    assert (row.power_mw, row.energy_mwh) == pytest.approx((0.2, 0.8), rel=0.01)
    for_system = run(two_circuits("system", **shedding)).tables["ceiling_price"]["ceiling_price_per_year"].item()
    assert for_system == pytest.approx(result.tables["ceiling_price"]["ceiling_price_per_year"].item(), rel=0.01)
