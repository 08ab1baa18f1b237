import numpy as np
import pandapower
import pandas as pd
import pytest

from planner.common.errors import InputError
from planner.kinds.siting.inputs.feeder import feeder_on, resolve_bus, resolve_feeder
from tests.validation.cases import load_case

STUDY = load_case("generators").study()
SHAPE = np.array([0.4, 0.6, 1.0, 0.8])
HOURS = pd.date_range("2023-01-02", periods=14 * 24, freq="h")


def power_of(feeder, table, index):
    rows = feeder.grid.injections
    return feeder.power_mva[..., list(zip(rows.table, rows.index, strict=True)).index((table, index))]


def with_series(series, **changes):
    keys = {"days": [], "tariff": {"price": 50}, "series": series, "typical_days": {"method": "seasons"}}
    return resolve_feeder(STUDY.replace(keys | changes))


@pytest.mark.parametrize("chooser", [{"match": "load c"}, {"bus": "C", "table": "load"}, {"index": [1]}])
def test_a_rule_chooses_and_the_rest_are_named(chooser):
    feeder = resolve_feeder(STUDY.replace({"loads": [chooser | {"profile": "load"}]}))
    np.testing.assert_allclose(power_of(feeder, "load", 1)[0], -(1.5 + 0.45j) * SHAPE)
    np.testing.assert_allclose(power_of(feeder, "load", 0), -(2 + 0.6j))
    assert "in every hour: load 0 (Load B), load 2 (Load D), motor 0" in " ".join(feeder.notes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"loads.1.match": "Lod C"}, r"loads\[1\].match: .*Did you mean 'Load C'"),
        ({"loads.1.type": "farm"}, r"loads\[1\].type"),
        ({"loads.1.index": [1, 9]}, "has index 9"),
        ({"loads.1.index": 0}, "Give the table"),
        ({"loads.1.profile": "lod"}, "Did you mean 'load'"),
        ({"loads.1.column_by": "name"}, "not a series of several columns"),
        ({"loads": [{"profile": "load"}, {"bus": 2, "profile": "load"}]}, "an earlier rule takes every"),
        ({"existing_generators": [{"table": "gen", "curtailment_price": 5}]}, "cannot both hold its voltage"),
        ({"network.min_vm_pu": 1.08, "network.max_vm_pu": 1.09, "network.own_limits": False}, "gen 0 .*outside its"),
        ({"network.source": "cigre-mv"}, "network.source: .*Did you mean 'cigre_mv'"),
    ],
)
def test_rules_that_cannot_apply_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        resolve_feeder(STUDY.replace(changes))


def test_a_power_is_shared_and_never_multiplied():
    series = {"head": {"file": pd.Series(9000.0, HOURS), "unit": "kW"}}
    feeder = with_series(series, loads=[{"table": "load", "profile": "head"}])
    np.testing.assert_allclose(power_of(feeder, "load", 0), -(4 + 1.2j))
    with pytest.raises(InputError, match="cannot multiply p_mw"):
        with_series(series, loads=[], generators=[{"name": "pv", "bus": 2, "p_mw": 1, "profile": "head"}])


@pytest.mark.parametrize(
    ("by", "headings"), [("name", ["Load B", "Load D"]), ("index", [0, 2]), ("bus", ["B", "D"]), ("bus", [2, 4])]
)
def test_one_column_each_and_the_peak_day_is_kept(by, headings):
    table = pd.DataFrame(dict(zip([*headings, 99], (100.0, 300.0, 1.0), strict=True)), HOURS)
    table.iloc[100, 1] = 900
    rule = {"table": "load", "profile": "meters", "column_by": by}
    feeder = with_series({"meters": {"file": table, "unit": "kW"}}, loads=[rule])
    np.testing.assert_allclose(power_of(feeder, "load", 0), -(0.1 + 0.03j))
    assert power_of(feeder, "load", 2).real.min() == pytest.approx(-0.9)
    assert "match none of its elements: 99" in " ".join(feeder.notes)


def test_controlled_generators():
    rules = [{"table": "gen", "reactive_support": True}, {"table": "sgen", "profile": "load", "curtailment_price": 7}]
    feeder = resolve_feeder(STUDY.replace({"existing_generators": rules}))
    sgen, gen = feeder.converters
    assert (gen.element, gen.rating_mva, gen.reactive_support, gen.curtailment_price) == (("gen", 0), 3, True, None)
    assert (sgen.reactive_support, sgen.curtailment_price) == (False, 7)
    np.testing.assert_allclose([gen.available_mw[0], sgen.available_mw[0]], [[1.2] * 4, 1.2 * SHAPE])
    np.testing.assert_allclose(power_of(feeder, "sgen", 0)[0], -0.1j * SHAPE)
    assert not power_of(feeder, "gen", 0).any()
    assert np.isnan(feeder.grid.injections.held_vm_pu).all()


def test_a_feeder_on_its_calendar_is_that_of_a_study_of_all_days():
    random = np.random.default_rng(0)
    sun = pd.Series(random.uniform(0, 0.5, len(HOURS)), HOURS)
    sun.iloc[200] = 1.5  # above the generator's power in the network, and on no typical day
    load = pd.Series(0.8, HOURS)
    load.iloc[[30, 60]] = 3, -2
    keys = {
        "loads": [{"profile": "load"}],
        "existing_generators": [
            {"table": "gen", "reactive_support": True},
            {"table": "sgen", "profile": "sun", "curtailment_price": 7},
        ],
        "generators": [{"name": "pv", "bus": 2, "p_mw": 0.1, "profile": "sun"}],
        "network.min_vm_pu": 0.5,
        "network.max_vm_pu": 1.5,
        "network.max_loading_percent": 1000,
        "network.own_limits": False,
    }
    study = STUDY.replace({"days": [], "tariff": {"price": 50}, "series": {"sun": sun, "load": load}} | keys)
    typical = resolve_feeder(study.replace({"typical_days": {"method": "seasons"}}))
    expected = resolve_feeder(study.replace({"typical_days": {"method": "all"}}))
    assert typical.days.profiles["sun"].max() < 1

    calendar = feeder_on(typical, study, typical.days.year)
    assert calendar.grid is typical.grid
    np.testing.assert_array_equal(calendar.power_mva, expected.power_mva)
    for ours, theirs in zip(calendar.converters, expected.converters, strict=True):
        assert (ours.name, ours.rating_mva) == (theirs.name, theirs.rating_mva)
        np.testing.assert_array_equal(ours.available_mw, theirs.available_mw)
    np.testing.assert_allclose(calendar.converters[1].available_mw.ravel(), 1.2 * sun)
    np.testing.assert_array_equal(feeder_on(calendar, study, typical.days).power_mva, typical.power_mva)


def test_buses_by_name():
    study = load_case("unsupplied").study()
    feeder = resolve_feeder(study)
    assert [resolve_bus(study, feeder, bus, "here") for bus in ("C", 3, "3")] == [3, 3, 3]
    feeder.net.bus.loc[4, "name"] = "C"
    for bus, message in (
        ("C", "2 buses are named"),
        ("Gird", "Did you mean 'Grid'"),
        (5, "not supplied"),
        (9, "no bus 9"),
    ):
        with pytest.raises(InputError, match=f"here: .*{message}"):
            resolve_bus(study, feeder, bus, "here")


@pytest.mark.slow
def test_simbench_profiles_keep_the_years_energy():
    simbench = pytest.importorskip("simbench")
    code = "1-MV-rural--0-sw"
    feeder = with_series({}, loads=[], network={"source": code})
    year = simbench.get_absolute_values(simbench.get_simbench_net(code), profiles_instead_of_study_cases=True)
    mean = np.average(feeder.power_mva.mean(axis=1), axis=0, weights=feeder.days.count)
    assert -mean[feeder.is_load].real.sum() == pytest.approx(year["load", "p_mw"].mean().sum(), rel=0.002)
    assert -mean[feeder.is_load].imag.sum() == pytest.approx(year["load", "q_mvar"].mean().sum(), rel=0.002)
    assert mean[~feeder.is_load].real.sum() == pytest.approx(year["sgen", "p_mw"].mean().sum(), rel=0.002)


@pytest.mark.parametrize("method", ["seasons", "cluster"])
def test_a_laterals_own_peak_is_kept_though_the_total_peaks_on_another_day(method):
    net = pandapower.create_empty_network()
    pandapower.create_ext_grid(net, pandapower.create_buses(net, 3, 20)[0])
    pandapower.create_lines_from_parameters(net, [0, 0], [1, 2], 1, 0.1, 0.1, 0, [1, 0.03])
    pandapower.create_loads(net, [1, 2], [10, 1], name=["town", "pump"])
    town, pump = pd.Series(0.6, HOURS), pd.Series(0.1, HOURS)
    town["2023-01-03 18:00"], town["2023-01-04 03:00"], pump["2023-01-11 12:00"] = 1, 0.3, 1.2
    rules = [{"match": name, "profile": name} for name in ("town", "pump")]
    keys = {"network.source": net, "loads": rules, "existing_generators": [], "generators": []}
    chosen = {"method": method} | ({"clusters": 4} if method == "cluster" else {})
    feeder = with_series({"town": town, "pump": pump}, typical_days=chosen, **keys)
    assert feeder.days.details["extreme_days"][2:] == ["2023-01-11 (peak on line 1)"]
    assert power_of(feeder, "load", 1).real.min() == pytest.approx(-1.2)


def test_a_series_that_is_unused_or_lacks_its_unit_is_named():
    series = {"meter": pd.Series(310.0, HOURS), "shape": pd.Series(0.9, HOURS), "spare": pd.Series(1.0, HOURS)}
    rules = [{"match": "Load C", "profile": "meter"}, {"profile": "shape"}]
    notes = " ".join(with_series(series, loads=rules, existing_generators=[], generators=[]).notes)
    assert "series.meter: It has no unit of power, so it multiplies its elements' power, by up to 310." in notes
    assert "series.spare: No load or generator follows it" in notes
    assert "series.shape: It has" not in notes
