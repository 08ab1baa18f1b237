"""Each remedy, typed into a study in which it rightly beats a battery. The references are pandapower and formulas."""

import numpy as np
import pandapower as pp
import pytest
from pandapower.control import DiscreteTapControl

import planner
from planner.common.errors import InputError
from planner.kinds.siting.inputs.resolved import resolve_inputs
from tests.kinds.siting.proposals.small_studies import MONEY, feeder, flow, run, study_of, with_second_feeder

slow = pytest.mark.slow
BAND = {"vm_lower_pu": 1.01, "vm_upper_pu": 1.04}


def sagging():
    return feeder(5, 2, km=(3, 7))


def winner(net, remedy, **tables):
    """The result, in which the remedy alone wins although a battery is feasible too."""
    result = run(study_of(net, upgrades=[{"name": "cure", **MONEY, **remedy}], **tables))
    ranking = result.ranking.set_index("alternative")
    assert ranking.index[0] == "upgrade:cure" and ranking["plan"].iloc[0] == "remedies"
    assert ranking["feasible"]["3MW@3"] and not ranking["feasible"]["none"]
    return result


def assert_peak_is(result, reference):
    peak = result.tables["operation"].query("alternative == 'upgrade:cure' and year == 1 and hour == 17").iloc[0]
    assert peak["import_mw"] == pytest.approx(reference.res_ext_grid["p_mw"].sum(), abs=1e-5)
    assert peak["min_vm_pu"] == pytest.approx(reference.res_bus["vm_pu"].min(), abs=1e-5)
    assert flow(result.network(year=1, hour=17)).res_bus["vm_pu"][3] == pytest.approx(reference.res_bus["vm_pu"][3])


@slow
def test_a_tap_position():
    reference = sagging()
    reference.trafo["tap_pos"] = -2
    assert_peak_is(winner(sagging(), {"tap_setting": {"trafos": [0], "tap_pos": -2}}), flow(reference))


@slow
def test_a_new_band_for_a_relay():
    reference = sagging()
    DiscreteTapControl(reference, 0, 1.01, 1.04)
    today = [{"trafos": [0], "vm_lower_pu": 0.97, "vm_upper_pu": 1.0}]
    result = winner(sagging(), {"tap_setting": {"trafos": [0], **BAND}}, tap_changers=today)
    assert_peak_is(result, flow(reference, run_control=True))


@slow
def test_a_tap_changer():
    reference = sagging()
    reference.trafo["tap_step_percent"] = 2.5
    DiscreteTapControl(reference, 0, 1.01, 1.04)
    assert_peak_is(winner(sagging(), {"tap_changer": {"trafos": [0], **BAND}}), flow(reference, run_control=True))


@slow
def test_a_regulator():
    reference = sagging()
    reference.line.loc[1, "from_bus"] = bus = pp.create_bus(reference, 20)
    taps = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_step_percent": 2.5, "tap_pos": 0}
    pp.create_transformer_from_parameters(
        reference, 2, bus, 8, 20, 20, 0.1, 0.5, 0, 0, tap_changer_type="Ratio", **taps
    )
    DiscreteTapControl(reference, 1, 1.01, 1.04)
    result = winner(sagging(), {"regulator": {"line": 1, "sn_mva": 8, **BAND}})
    assert_peak_is(result, flow(reference, run_control=True))


@slow
def test_a_regulator_that_joins_another_relay_in_a_later_year():
    tables = {
        "tap_changers": [{"trafos": [0], "vm_lower_pu": 0.985, "vm_upper_pu": 1.015}],
        "horizon": {"years": 3, "discount_rate": 0.05, "load_growth": 0.15},
        "upgrades": [{"name": "cure", "regulator": {"line": 1, "sn_mva": 8, **BAND}, **MONEY, "cost": 100_000}],
    }
    result = run(study_of(feeder(4, 1, km=(3, 7)), **tables))
    built = result.tables["upgrades"].query("alternative == @result.best['expected_cost']")
    assert built["year"].tolist() == [3]
    assert flow(result.network(year=3, hour=17)).res_bus["vm_pu"].min() > 0.95


@slow
def test_a_capacitor():
    reference = sagging()
    pp.create_shunt(reference, 3, -2)
    assert_peak_is(winner(sagging(), {"capacitor": {"bus": 3, "q_mvar": 2}}), flow(reference))


def test_an_open_point():
    reference = with_second_feeder(feeder(5))
    reference.switch["closed"] = [False, True]
    result = winner(with_second_feeder(feeder(5)), {"open_point": {"open": [0], "close": [1]}})
    assert_peak_is(result, flow(reference))


def lossless(load_mw):
    """Its lines carry 8 MW."""
    net = feeder(load_mw)
    net.line[["r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"]] = [1e-4, 1e-4, 0, 8 / 20 / 3**0.5]
    net.trafo[["vk_percent", "vkr_percent", "pfe_kw", "i0_percent"]] = [0.01, 0.001, 0, 0]
    return net


def stream(result, name):
    return result.tables["cash_flows"].query("alternative == 'upgrade:cure' and stream == @name")["amount"].to_numpy()


@slow
def test_curtailment_pays_for_the_excess_alone():
    net = lossless(1)
    pp.create_sgen(net, 3, 8.9)
    remedy = {"curtailment": {"sgens": [0], "price_per_mwh": 30}}
    result = winner(net, remedy, existing_generators=[{"match": "*", "profile": "noon"}])
    assert stream(result, "curtailment") == pytest.approx([30 * (8.9 - 0.4 - 8) * 2 * 365] * 3, rel=1e-3)


@pytest.mark.parametrize("dispatch", ["network", pytest.param("analytic", marks=slow)])
def test_a_contract_starts_when_it_is_needed_and_pays_for_the_excess_and_its_fee(dispatch):
    remedy = {"contract": {"loads": ["town"], "max_mw": 1, "price_per_mwh": 200, "fee_per_year": 700}}
    horizon = {"years": 3, "discount_rate": 0.05, "load_growth": 0.04}
    result = run(study_of(lossless(7.8), dispatch, horizon=horizon, upgrades=[{"name": "cure", **MONEY, **remedy}]))
    assert result.ranking["alternative"].iloc[0] == "upgrade:cure"
    excess_mw = 7.8 * 1.04 ** np.array([1, 2]) - 8
    assert stream(result, "contracts")[-2:] == pytest.approx(700 + 200 * excess_mw * 2 * 365, rel=2e-3)
    assert flow(result.network(year=3, hour=17)).res_line["loading_percent"].max() == pytest.approx(100, abs=0.01)


@slow
def test_a_battery_keeps_its_bus_when_a_regulator_adds_a_node_in_a_later_year():
    upgrades = [{"name": "held", **MONEY, "lead_years": 1, "regulator": {"line": 1, "sn_mva": 12, **BAND}}]
    horizon = {"years": 2, "discount_rate": 0.05, "load_growth": 0.45}
    study = study_of(feeder(3.5, 1.4, km=(3, 7)), "analytic", horizon=horizon, upgrades=upgrades)
    result = planner.evaluate(study, "0.2MW@3+upgrade:held")
    assert result.tables["upgrades"]["year"].tolist() == [2]
    assert result.summary["audit"]["passed"], result.summary["audit"]["text"]


@pytest.mark.parametrize(
    ("remedy", "message"),
    [
        ({"open_point": {"open": [0]}}, "leaves bus 3 without supply"),
        ({"open_point": {"open": [1]}}, "switch 1 is open already"),
        ({"tap_setting": {"trafos": [0], "tap_pos": 12}}, "from -9 to 9"),
        ({"tap_setting": {"trafos": [0]}}, "either this key"),
        ({"capacitor": {"bus": 9, "q_mvar": 1}}, "there is no bus 9"),
        ({"curtailment": {"generators": ["pv"], "price_per_mwh": 1}}, "there is no plant 'pv'"),
        ({"contract": {"loads": ["city"], "max_mw": 1, "price_per_mwh": 1}}, "there is no load 'city'"),
    ],
)
def test_a_remedy_that_cannot_be_made_is_refused_by_name(remedy, message):
    with pytest.raises(InputError, match=rf"upgrades\[cure\].*{message}"):
        resolve_inputs(study_of(TWO_FEEDERS, upgrades=[{"name": "cure", **MONEY, **remedy}]))


TWO_FEEDERS = with_second_feeder(feeder(5))
