"""needs.csv against formulas on one line, and against pandapower on the Cigré network."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import control
from scipy.optimize import brentq

import planner
from networks.io.sources import load_network
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.needs.answer import NetworkNeeds
from planner.kinds.siting.needs.summary import by_element, what_breaks
from tests.kinds.siting.one_line import KV, line_network, line_study, rating_ka

STORAGE = {"duration_h": 2, "cost_per_kwh": 300}
PROFILE = np.array([0.97, 0.5, 0.6, 0.99, 0.7, 0.6, 0.95, 1.0])  # three hours each; the peak runs over midnight
DAYS = [
    {"name": "winter", "count": 100, "price": [50] * 8, "profiles": {"load": PROFILE.tolist()}},
    {"name": "summer", "count": 265, "price": [50] * 8, "profiles": {"load": [0.5] * 8}},
]
HORIZON = {"years": 6, "discount_rate": 0.05}
FUTURES = [{"name": "flat", "load_growth": 0.0}, {"name": "growing", "load_growth": 0.04}]


def needs_of(study):
    inputs = resolve_inputs(study)
    return NetworkNeeds(inputs.on(inputs.calendar) if inputs.calendar else inputs, range(len(inputs.futures)))


def on_a_line(load_mw, **tables):
    return line_study(load_mw, [1], STORAGE, **{"days": DAYS, "horizon": HORIZON, "futures": FUTURES} | tables)


def test_an_overload_is_the_load_above_the_rating():
    found = needs_of(on_a_line(9.5))
    tables = found.tables()
    needs = tables["needs"]
    assert needs[["future", "year"]].to_numpy().tolist() == [["growing", year] for year in (3, 4, 5, 6)]
    for row in needs.itertuples():
        above_mw = np.maximum(9.5 * 1.04 ** (row.year - 1) * PROFILE - 10, 0)
        assert row.excess_mw == pytest.approx(above_mw.max(), abs=1e-4)
        assert row.hours == row.intact_hours == 300 * np.count_nonzero(above_mw)
        assert row.excess_mwh == pytest.approx(300 * above_mw.sum(), rel=1e-3)
        assert (row.value, row.bound) == pytest.approx((100 + 10 * above_mw.max(), 100), abs=1e-3)
        assert (row.element, row.day, row.hour) == ("line 0 (L)", "winter", 21)
    assert needs["longest_h"].tolist() == [3, 9, 9, 9]
    assert tables["need_hours"].groupby("year")["hours"].sum().tolist() == needs["hours"].tolist()
    peaks = tables["peaks"].query("future == 'growing'")
    assert peaks["value"].to_numpy() == pytest.approx(95 * 1.04 ** np.arange(6), abs=1e-3)
    assert "line 0 (L) is overloaded in 1 of 2 futures, first in year 3: at worst by 1.56 MW" in found.findings()[0]


def test_a_low_voltage_needs_the_load_above_what_the_resistance_allows():
    net = line_network(9.5, rating_mw=50)
    net.line["r_ohm_per_km"] = 2.2
    allowed_mw = 0.95 * (1 - 0.95) * KV**2 / 2.2
    needs = needs_of(on_a_line(9.5, network={"source": net, "min_vm_pu": 0.95})).table
    assert len(needs) == 12 and set(needs["limit"]) == {"lower voltage limit"}
    for row in needs.query("future == 'growing'").itertuples():
        above_mw = np.maximum(9.5 * 1.04 ** (row.year - 1) * PROFILE - allowed_mw, 0)
        assert row.excess_mw == pytest.approx(above_mw.max(), abs=1e-4)
        assert row.excess_mwh == pytest.approx(300 * above_mw.sum(), rel=0.02)


def test_an_outage_leaves_one_of_two_circuits_and_an_import_limit_is_a_need_too():
    net = line_network(10.5)
    net.line["parallel"] = 2
    security = {"lines": "all", "duration_h": 3}
    needs = needs_of(on_a_line(10.5, network={"source": net, "max_import_mw": 12}, security=security)).table
    last = needs.query("future == 'growing' and year == 6").set_index("limit")
    peak_mw = 10.5 * 1.04**5
    assert last["excess_mw"].to_dict() == pytest.approx(
        {"ampacity limit": peak_mw - 10, "import limit": peak_mw - 12}, abs=1e-3
    )
    assert last.loc["ampacity limit", ["outage", "intact_hours"]].tolist() == ["line 0 (L)", 0]


@pytest.mark.parametrize(("load_mw", "first_intact_year"), [(10.5, None), (18, 4)])
def test_a_need_in_an_outage_says_whether_the_intact_line_is_overloaded_too(load_mw, first_intact_year):
    """Two circuits carry 20 MW, which 18 MW pass after three years of 4 % growth."""
    net = line_network(load_mw)
    net.line["parallel"] = 2
    needs = needs_of(on_a_line(load_mw, network={"source": net}, security={"lines": "all", "duration_h": 3}))
    sentence, in_short = needs.findings()[0], what_breaks(by_element(needs.table).iloc[0])
    assert "while one of its circuits is out" in sentence
    if first_intact_year:
        hours = 300 * np.count_nonzero(load_mw * 1.04**5 * PROFILE > 20)
        assert f"with nothing out, first in year {first_intact_year} and for up to {hours:,} hours" in sentence
        assert in_short.endswith(f"(also with nothing out from year {first_intact_year})")
    else:
        assert "nothing out" not in sentence + in_short


def test_a_seasonal_rating_a_forecast_and_a_new_load_move_the_need():
    days = [DAYS[0] | {"months": [1, 2, 3, 11, 12]}, DAYS[1] | {"months": [4, 5, 6, 7, 8, 9, 10]}]
    factors = [1, 1, 1.1, 1.1, 1.3, 1.2]
    study = on_a_line(
        9,
        days=days,
        futures=[{"name": "only"}],
        ratings=[{"lines": [0], "months": days[1]["months"], "factor": 0.55}],
        forecasts={"heat": factors},
        loads=[{"match": "*", "profile": "load", "forecast": "heat"}],
        new_loads=[{"name": "depot", "bus": 1, "p_mw": 0.7, "from_year": 4}],
    )
    needs = needs_of(study).table.set_index("year")
    assert needs.index.tolist() == [4, 5, 6]
    for year, row in needs.iterrows():
        peak_mw = 9 * factors[year - 1]
        winter_mw, summer_mw = np.maximum(peak_mw * PROFILE + 0.7 - 10, 0), 0.5 * peak_mw + 0.7 - 5.5
        assert row["excess_mw"] == pytest.approx(max(winter_mw.max(), summer_mw), abs=1e-4)
        assert row["hours"] == 300 * np.count_nonzero(winter_mw) + 265 * 24
        assert row["excess_mwh"] == pytest.approx(300 * winter_mw.sum() + 265 * 24 * summer_mw, rel=1e-3)


def test_after_an_outage_the_need_is_what_the_tie_cannot_carry():
    net = line_network(6)
    other = pp.create_bus(net, KV)
    pp.create_load(net, other, 5)
    for start, name in ((0, "other"), (1, "tie")):
        line = pp.create_line_from_parameters(net, start, other, 1, 1e-4, 1e-4, 0, rating_ka(10), name=name)
    pp.create_switch(net, other, line, "l", closed=False)
    security = {"lines": [0], "duration_h": 3}
    tables = {"network": {"source": net}, "futures": FUTURES[:1]}
    assert needs_of(on_a_line(6, security=security, **tables)).table.empty  # the town is cut off
    needs = needs_of(on_a_line(6, security=security | {"switching": True}, **tables)).table
    assert needs[["element", "outage"]].drop_duplicates().to_numpy().tolist() == [["line 1 (other)", "line 0 (L)"]]
    above_mw = np.maximum(11 * PROFILE - 10, 0)
    assert needs["excess_mw"].to_numpy() == pytest.approx(above_mw.max(), abs=1e-3)
    assert set(needs["hours"]) == {300 * np.count_nonzero(above_mw)}


@pytest.mark.slow
def test_with_a_tap_changer_the_need_is_what_pandapowers_controller_leaves():
    net = pp.create_empty_network()
    grid, busbar, town = pp.create_bus(net, 110), *pp.create_buses(net, 2, KV)
    pp.create_ext_grid(net, grid)
    pp.create_transformer(net, grid, busbar, "25 MVA 110/20 kV")
    pp.create_line_from_parameters(net, busbar, town, 1, 2.4, 1, 0, 1)
    pp.create_load(net, town, 10, 4)
    band = {"vm_lower_pu": 1.02, "vm_upper_pu": 1.04}
    tables = {"network": {"source": net, "min_vm_pu": 0.94}, "futures": FUTURES[1:]}
    needs = needs_of(on_a_line(10, tap_changers=[{"trafos": [0]} | band], **tables)).table.set_index("year")
    assert 0 < len(needs) < len(needs_of(on_a_line(10, **tables)).table.query("index == @town"))

    control.DiscreteTapControl(net, 0, **band)
    relief = pp.create_sgen(net, town, 0)
    for year in (1, 4, 6):
        voltages_pu = {}
        for share in PROFILE:
            net.load["scaling"], net.trafo["tap_pos"] = share * 1.04 ** (year - 1), 0
            pp.runpp(net, numba=False, run_control=True)
            voltages_pu[net.res_bus.at[town, "vm_pu"]] = net.load.at[0, "scaling"], net.trafo.at[0, "tap_pos"]
        too_low = [each for each in voltages_pu if each < 0.94]
        assert needs["hours"].get(year, 0) == 300 * len(too_low)
        if too_low:
            assert needs.at[year, "value"] == pytest.approx(min(too_low), abs=1e-6)
            net.load["scaling"], net.trafo["tap_pos"] = voltages_pu[min(too_low)]
            net.sgen.at[relief, "p_mw"] = needs.at[year, "excess_mw"]
            pp.runpp(net, numba=False)
            assert net.res_bus.at[town, "vm_pu"] == pytest.approx(0.94, abs=1e-6)
            net.sgen.at[relief, "p_mw"] = 0


def test_a_network_without_a_need_has_an_empty_table_and_its_closest_limits():
    found = needs_of(on_a_line(5))
    assert found.table.empty and {"year", "hours", "excess_mw"} <= set(found.table)
    assert found.findings()[0].startswith("The network has no need")
    assert found.tables()["peaks"].query("unit == '%'")["value"].max() == pytest.approx(50 * 1.04**5, abs=1e-3)


def test_check_prints_the_first_need():
    first = planner.check(on_a_line(9.5)).tables["first_needs"]
    assert first[["future", "year"]].to_numpy().tolist() == [["growing", 3]]
    assert first["need"][0].startswith("line 0 (L) is overloaded by 0.275 MW, for 600 hours")


@pytest.mark.slow
def test_every_need_of_the_cigre_network_is_as_pandapower_finds_it():
    profile, growth = [0.6, 0.97, 1.0], 0.05
    days = [{"name": "day", "count": 365, "price": [50] * 3, "profiles": {"load": profile}}]
    network = {"source": "cigre_mv", "min_vm_pu": 0.925}
    horizon = {"years": 2, "discount_rate": 0, "load_growth": growth}
    needs = needs_of(line_study(1, [1], STORAGE, days=days, network=network, horizon=horizon)).table
    net = load_network("cigre_mv")
    relief = pp.create_sgen(net, 1, 0)

    def excess(load_scale, bus=1, fed_mw=0.0):
        net.load["scaling"] = load_scale
        net.sgen.loc[relief, ["bus", "p_mw"]] = bus, fed_mw
        pp.runpp(net, numba=False, trafo_loading="power")
        loadings = {table: net[f"res_{table}"]["loading_percent"] - 100 for table in ("line", "trafo")}
        return pd.concat(loadings | {"bus": 0.925 - net.res_bus["vm_pu"]})

    for year in (1, 2):
        scale, own = (1 + growth) ** (year - 1), needs[needs["year"] == year].set_index(["table", "index"])
        by_interval = pd.concat([excess(scale * share) for share in profile], axis=1)
        broken = by_interval[(by_interval > 0).any(axis=1)]
        assert set(own.index) == set(broken.index)
        assert own["hours"].to_dict() == (8 * 365 * (broken > 0).sum(axis=1)).to_dict()
        assert (own["value"] - own["bound"]).abs().to_dict() == pytest.approx(broken.max(axis=1).to_dict(), abs=1e-5)
    assert len(own) > 10
    for element, bus in ((("trafo", 0), 1), (("line", 1), 3), (("bus", 11), 11), (("bus", 4), 4)):
        assert excess(scale, bus, own.loc[element, "excess_mw"])[element] == pytest.approx(0, abs=1e-5)
    for element, bus in ((("trafo", 0), 1), (("bus", 11), 11)):
        loads = [scale * share for share in profile[1:]]
        needed_mw = [
            brentq(lambda mw, at=(load, bus), of=element: excess(*at, mw)[of], 0, 4, xtol=1e-4) for load in loads
        ]
        assert own.loc[element, "excess_mwh"] == pytest.approx(8 * 365 * sum(needed_mw), rel=0.02)
