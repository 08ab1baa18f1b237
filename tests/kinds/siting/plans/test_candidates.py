"""The candidate filter passes over places that cannot take the smallest battery."""

import pandapower as pp
import pytest

from planner.kinds.siting.plans.candidates import candidate_table
from tests.kinds.siting.proposals.small_studies import feeder, flow, study_of
from tests.kinds.siting.studies import model_of
from tests.kinds.siting.three_phase import circuits

SERVICE_BUS = 4
SERVICE = """
new transformer.pole phases=1 windings=3 buses=(675.1.0 house.1.0 house.0.2) kvs=(7.2 0.12 0.12) kvas=(25 25 25)
new load.house phases=2 bus1=house.1.2 kv=0.208 kw=10 pf=1
set voltagebases=[12.47 0.208]
"""


def candidates(study):
    return set(candidate_table(model_of(study))["bus"])


def with_service(load_mw):
    net = feeder(2)
    pp.create_transformer(net, 3, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV")
    pp.create_load(net, SERVICE_BUS, load_mw)
    return net


def kept_on(net, sizes_mw, dispatch="analytic"):
    return candidates(study_of(net, dispatch, band=(0.8, 1.2), alternatives={"sizes_mw": sizes_mw}))


@pytest.mark.parametrize("smallest_mw", [0.33, 0.37])
def test_a_bus_is_passed_over_just_where_pandapower_overloads_its_transformer(smallest_mw):
    net = with_service(0.1)
    kept = kept_on(net, [smallest_mw, 2])
    pp.create_sgen(net, SERVICE_BUS, smallest_mw)
    assert (SERVICE_BUS in kept) == (flow(net).res_trafo["loading_percent"][1] <= 100) == (smallest_mw < 0.35)
    assert kept - {SERVICE_BUS}


@pytest.mark.slow
def test_a_weak_bus_stays_for_its_own_need_under_network_dispatch_and_where_all_are_weak():
    assert SERVICE_BUS in kept_on(with_service(0.3), [1], "network")
    assert SERVICE_BUS not in kept_on(with_service(0.1), [1], "network")
    assert SERVICE_BUS not in kept_on(with_service(0.3), [1])
    assert SERVICE_BUS in kept_on(with_service(0.1), [100])


@pytest.mark.slow
@pytest.mark.parametrize("connection", ["balanced", "single_phase", "both"])
def test_a_split_phase_service_is_passed_over(connection, tmp_path, monkeypatch):
    pytest.importorskip("dss")
    monkeypatch.setattr(circuits, "SCRIPT", circuits.SCRIPT.replace("set voltagebases=[12.47]", SERVICE))

    def buses_for(size_mw):
        changes = {"alternatives": {"sizes_mw": [size_mw], "connection": connection}, "storage.dispatch": "analytic"}
        return {site.partition(".")[0] for site in candidates(circuits.opendss_study(tmp_path, changes))}

    assert "house" in buses_for(0.005)
    assert "house" not in buses_for(0.1) and "675" in buses_for(0.1)
