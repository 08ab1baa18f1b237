"""Proposed wires and remedies, judged by pandapower."""

import copy

import numpy as np
import pandapower as pp
import pytest

import planner
from networks.changes import build
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.proposals.propose import with_proposals
from planner.kinds.siting.verify.power_flows import power_flows
from tests.kinds.siting.proposals.small_studies import (
    EVENING,
    MONEY,
    NOON,
    feeder,
    flow,
    run,
    study_of,
    with_second_feeder,
)

GROWING = {"years": 6, "discount_rate": 0.05, "load_growth": 0.05}


def proposed(study):
    return {each.name: each for each in with_proposals(resolve_inputs(study)).reinforcements if each.proposal}


def test_each_line_is_reinforced_in_the_year_in_which_pandapower_overloads_it():
    net = feeder(7.2)
    pp.create_load(net, 2, 0.9)

    def first_overload(line):
        for year in range(6):
            net.load["scaling"] = 1.05**year
            if flow(net).res_line["loading_percent"][line] > 100:
                return year + 1
        return None

    upgrades = proposed(study_of(copy.deepcopy(net), band=(0.9, 1.1), horizon=GROWING, wires={"price_scale": 2}))
    measures = [each.proposal.measures[0] for each in upgrades.values()]
    assert [(each.row, each.year_of_need) for each in measures] == [(0, first_overload(0)), (1, first_overload(1))]
    assert [each.cost for each in upgrades.values()] == [2 * 140_000 * 2, 2 * 140_000 * 3]


@pytest.mark.slow
def test_proposals_are_verified_evaluated_and_called_indicative(tmp_path):
    study = study_of(feeder(5, 2, km=(3, 7)), wires={}, remedies={}, currency="GBP")
    result = planner.run(study, workers=1, out=tmp_path)
    assert result.summary["best"]["expected_cost"] == "upgrade:taps of trafo 0"
    assert {"wires", "taps of trafo 0"} <= set(result.tables["proposals"]["upgrade"])
    assert "indicative" in repr(result) and "in EUR and the study's in GBP" in repr(result)
    assert planner.verify(tmp_path, workers=1)["passed"]
    ranked = result.ranking.set_index("alternative")["expected_cost"]["upgrade:wires"]
    assert planner.evaluate(study, "upgrade:wires").ranking["expected_cost"].iloc[0] == pytest.approx(ranked)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["tap_changer", "regulator", "capacitor", "open_point", "curtailment", "contract"])
def test_each_kind_of_proposed_remedy_cures_its_need(kind):
    net, tables = feeder(5, 2, km=(3, 7)), {}
    if kind in ("open_point", "contract"):
        net = with_second_feeder(feeder(4))
    if kind == "curtailment":
        net = feeder(1)
        pp.create_sgen(net, 3, 10)
        tables["existing_generators"] = [{"match": "*", "profile": "noon"}]
    prices = {"curtailment_price_per_mwh": 20, "contract_price_per_mwh": 100}
    best = run(study_of(net, remedies={"kinds": [kind], **prices}, **tables)).ranking.iloc[0]
    assert best["feasible"] and best["plan"] == "remedies"


def beside_a_park(net, price=None, **tables):
    """On five days a year, the park's 20 MW overload both cables."""
    park = {"name": "park", "bus": 3, "p_mw": 20, "profile": "noon", "curtailment_price": price}
    days = [
        {"name": name, "count": count, "price": [50] * 24, "profiles": {"evening": EVENING, "noon": sun}}
        for name, count, sun in (("dull", 360, [0.2 * each for each in NOON]), ("bright", 5, NOON))
    ]
    return study_of(net, generators=[park], days=days, **tables)


@pytest.mark.slow
@pytest.mark.parametrize("right", ["own", "listed", "proposed"])
def test_a_battery_does_not_win_because_the_proposed_wires_carry_what_could_be_curtailed(right):
    """The evening peak overloads only the first cable. A second one costs half as much as the battery."""
    net = feeder(1)
    pp.create_load(net, 2, 8.2)
    tables = {
        "own": {"price": 0},
        "listed": {"upgrades": [{"name": "r", "curtailment": {"generators": ["park"], "price_per_mwh": 0}} | MONEY]},
        "proposed": {"remedies": {"kinds": ["curtailment"], "curtailment_price_per_mwh": 0}},
    }[right]
    tables |= {"horizon": {"years": 20, "discount_rate": 0.05}, "alternatives": {"buses": [2], "sizes_mw": [1]}}
    result = run(beside_a_park(net, band=(0.9, 1.1), wires={}, **tables))
    winner = result.ranking.iloc[0]
    assert winner["power_mw"] == 0 and "upgrade:wires with curtailment" in winner["alternative"]
    lesser = result.tables["proposals"].query("upgrade == 'wires with curtailment'")
    assert lesser[["element", "cost"]].to_numpy().tolist() == [["line 0", 2 * 140_000]]


@pytest.mark.slow
def test_a_remedy_is_proposed_although_the_park_must_then_be_curtailed():
    """A higher tap cures the evening's voltage, and lifts that of noon over its limit."""
    net = feeder(5, 2, km=(3, 7))
    pp.create_sgen(net, 3, 9)
    rule = {"match": "*", "profile": "noon", "curtailment_price": 0}
    result = run(study_of(net, existing_generators=[rule], remedies={"kinds": ["tap_setting"]}))
    assert result.best["expected_cost"] == "upgrade:taps of trafo 0 with curtailment"


def test_wires_that_curtailment_does_not_change_are_proposed_once():
    study = beside_a_park(feeder(9), price=0, band=(0.9, 1.1), wires={})
    assert list(proposed(study.replace({"generators.park.p_mw": 1}))) == ["wires"]


def test_a_tap_setting_is_proposed_also_where_higher_positions_lower_the_ratio():
    net = feeder(5, 2, km=(3, 7))
    net.trafo["tap_step_degree"] = 180.0
    assert flow(net).res_bus["vm_pu"].min() < 0.95
    (upgrade,) = proposed(study_of(copy.deepcopy(net), remedies={"kinds": ["tap_setting"]})).values()
    build(net, [upgrade.change])
    assert flow(net).res_bus["vm_pu"].min() > 0.95


def test_the_operator_is_warned_of_a_proposed_curtailment_that_costs_less_than_losses():
    net = feeder(1)
    pp.create_sgen(net, 3, 10)
    remedies = {"kinds": ["curtailment"], "curtailment_price_per_mwh": 1}
    study = study_of(net, remedies=remedies, perspective="network_operator")
    assert any("to spare losses" in each for each in with_proposals(resolve_inputs(study)).warnings)


def test_nothing_is_proposed_where_no_limit_breaks():
    assert not proposed(study_of(feeder(1), wires={}, remedies={}))


@pytest.mark.slow
def test_a_line_that_the_list_lacks_is_named_before_the_battery():
    upgrades = [{"name": "first cable", "lines": [0], "add_parallel": 1, **MONEY}]
    text = repr(run(study_of(feeder(9.5), upgrades=upgrades)))
    assert text.index("lack a sufficient reinforcement of line 1.") < text.index("Build 3 MW")


@pytest.mark.slow
def test_wires_cover_the_outage_of_one_of_two_circuits():
    net = feeder(9.5)
    net.line["parallel"] = 2
    result = run(study_of(net, band=(0.9, 1.1), security={"lines": [0], "duration_h": 8}, wires={}))
    measures = result.tables["proposals"][["index", "action", "cause"]]
    assert measures.to_numpy().tolist() == [[0, "add 1 like circuit", "outage"]]
    assert result.ranking.set_index("alternative")["feasible"]["upgrade:wires"]


def worst_excess(net, fed_mva):
    """By pandapower, over the limits of 0.95 to 1.05 pu and 100 %."""
    flows = power_flows(net, fed_mva)
    vm_pu = flows.vm_pu[:, ~net.bus.index.isin(net.ext_grid["bus"])]
    return max(np.nanmax(np.abs(vm_pu - 1)) - 0.05, np.nanmax(flows.loading_percent) / 100 - 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("code", "load_scale"), [("1-LV-rural1--2-sw", 8), ("1-LV-semiurb4--2-sw", 5), ("1-MV-rural--2-sw", 1.5)]
)
def test_on_simbench_the_wires_keep_all_limits_and_no_step_can_be_left_out(code, load_scale):
    pytest.importorskip("simbench")
    study = {
        "kind": "siting",
        "network": {"source": code, "min_vm_pu": 0.95, "max_vm_pu": 1.05, "own_limits": False},
        "tariff": {"price": 50},
        "horizon": {"years": 2, "discount_rate": 0.05, "load_growth": 0.1},
        "futures": [{"name": "high", "load_scale": load_scale}],
        "storage": study_of(feeder(1)).storage.model_dump(exclude_unset=True),
        "alternatives": {"sizes_mw": [0.1]},
        "wires": {},
    }
    inputs = with_proposals(resolve_inputs(planner.load(study)))
    works = [step for upgrade in inputs.reinforcements for step in upgrade.change["works"]]
    net, calendar = copy.deepcopy(inputs.feeder.net), inputs.on(inputs.calendar).feeder
    power_mva = calendar.power_mva.reshape(-1, calendar.power_mva.shape[-1])
    power_mva = np.vstack([power_mva * np.where(calendar.is_load, load_scale * growth, 1) for growth in (1, 1.1)])
    fed_mva = np.zeros((len(power_mva), len(net.bus)), dtype=complex)
    for element in calendar.elements:
        fed_mva[:, net.bus.index.get_loc(element.bus)] += power_mva[:, element.row]
        net[element.table].loc[element.index, "scaling"] = 0.0

    def with_steps(steps):
        upgraded = copy.deepcopy(net)
        build(upgraded, [{"works": steps}])
        return upgraded

    hardest = fed_mva[hardest_intervals(with_steps(works), fed_mva)]
    assert len(works) > 1 and worst_excess(with_steps(works), hardest) <= 1e-5
    for left_out in works:
        assert worst_excess(with_steps([step for step in works if step is not left_out]), hardest) > 0, left_out


def hardest_intervals(net, fed_mva):
    """Where each voltage and each current is at its extremes, to first order in pandapower's own matrices."""
    model = flow(net)._ppc["internal"]
    free = model["pq"]
    current = np.zeros((len(model["bus"]), len(fed_mva)), dtype=complex)
    nodes = net._pd2ppc_lookups["bus"][net.bus.index]
    np.add.at(current, nodes, np.conj(fed_mva / model["baseMVA"] / model["V"][nodes]).T)
    voltage = np.tile(model["V"][:, None], len(fed_mva))
    voltage[free] += np.linalg.solve(model["Ybus"].toarray()[np.ix_(free, free)], current[free])
    vm_pu = np.abs(voltage[free])
    return np.unique([*vm_pu.argmin(axis=1), *vm_pu.argmax(axis=1), *np.abs(model["Yf"] @ voltage).argmax(axis=1)])
