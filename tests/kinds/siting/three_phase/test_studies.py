"""Siting with three phases, from the study to the replay in OpenDSS or in `runpp_3ph`."""

from dataclasses import replace

import numpy as np
import pandapower
import pytest

import planner
from networks.io.opendss.network import open_text
from networks.three_phase.network import OperatingPoints
from planner.kinds.options import RunOptions
from planner.kinds.siting.verify.verifier import verify
from planner.results.audit import Checklist
from tests.kinds.siting.three_phase.circuits import DAY, SCRIPT, opendss_study, pandapower_study

pytestmark = pytest.mark.slow
pytest.importorskip("dss")

CABLE = {"name": "cable", "lines": ["trunk"], "add_parallel": 1, "cost": 400_000, "life_years": 2}


def verified(result):
    checks = Checklist({})
    verify(result, RunOptions(workers=1), checks)
    return checks


def changed(result, table, column, by):
    tables = result.tables | {table: result.tables[table].assign(**{column: lambda rows: rows[column] + by})}
    return replace(result, tables=tables)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("small")
    planner.run(opendss_study(folder), workers=1).save(folder / "result")
    (folder / "small.dss").unlink()
    return planner.load_result(folder / "result")


def test_only_a_battery_on_the_overloaded_phase_helps(result):
    assert result.ranking.query("feasible")["alternative"].tolist() == ["0.1MW@675.2"]
    assert result.tables["candidates"]["bus"].tolist() == ["675", "675.1", "675.2", "675.3"]
    assert result.tables["discards"]["element"].tolist() == ["line trunk phase 2"]
    loadings = result.tables["hardest_day"].query("element.str.startswith('line trunk')")
    assert loadings.groupby("phase")["value"].max().idxmax() == "2"
    assert not result.summary["audit"]["disagreements"]


def test_the_folder_alone_is_replayed_in_opendss(result):
    checks = verified(result)
    assert not checks.disagreements
    assert checks.counts["replayed"] >= 16
    assert checks.largest["replay_vm_pu"] < checks.tolerances["replay_vm_pu"] == 1e-6


@pytest.mark.parametrize(
    ("table", "column", "by"),
    [("operation", "q_mvar@675.2", -0.002), ("operation", "tap_pos:trafo reg", 1), ("hardest_day", "value", 3e-6)],
)
def test_a_planted_fault_is_found(result, table, column, by):
    assert verified(changed(result, table, column, by)).disagreements


def test_an_interval_as_a_script_has_the_import_of_the_result(result):
    row = result.tables["operation"].query("year == 2 and hour == 18").iloc[0]
    network = open_text(result.dss_script(year=2, hour=18))
    assert network.replay(OperatingPoints.as_saved(network.circuit)).import_mw[0] == pytest.approx(row["import_mw"])
    with pytest.raises(planner.InputError, match="dss_script"):
        result.network()


def test_wires_years_new_loads_plants_ratings_and_unbalance_work_together(tmp_path):
    changes = {
        "network.max_unbalance_percent": 3,
        "alternatives": {"buses": ["a+b"], "sizes_mw": [0.15], "build_years": "any"},
        "upgrades": [CABLE],
        "new_loads": [{"name": "depot", "bus": "007.1.2", "p_mw": 0.03, "from_year": 2}],
        "generators": [{"name": "farm", "bus": "675", "p_mw": 0.03, "profile": "home"}],
        "existing_generators": [{"match": "roof", "reactive_support": True}],
        "ratings": [{"lines": ["on"], "months": list(range(1, 13)), "factor": 0.9}],
    }
    result = planner.run(opendss_study(tmp_path, changes), workers=1)
    assert result.ranking["alternative"][0] == "0.15MW@a%2bb"
    assert "unbalance_percent" in set(result.tables["hardest_day"]["quantity"])
    assert not result.summary["audit"]["disagreements"] + verified(result).disagreements
    wired = planner.evaluate(opendss_study(tmp_path, changes), "0.1MW@007:year2+upgrade:cable")
    assert wired.tables["units"]["bus"].tolist() == ["007"]
    assert not wired.summary["audit"]["disagreements"] + verified(wired).disagreements


def test_the_scripts_own_shapes_give_typical_days_and_a_calendar(tmp_path):
    changes = {
        "days": None,
        "loads": None,
        "horizon.years": 1,
        "storage.dispatch": "analytic",
        "tariff": {"price": 60, "periods": [{"hours": [17, 21], "price": 150}]},
        "alternatives": {"sizes_mw": [0.05], "connection": "single_phase", "filter": {"max_buses": 3}},
    }
    result = planner.run(opendss_study(tmp_path, changes), workers=1)
    assert all(site.count(".") == 1 for site in result.tables["candidates"]["bus"])
    street = result.tables["injections"].query("table == 'load' and index == 2").groupby("hour")["p_mw"].first()
    shape = np.array(SCRIPT.partition("mult=(")[2].partition(")")[0].split(), dtype=float)
    np.testing.assert_allclose(street, -0.38 * shape)
    checks = verified(result)
    assert not checks.disagreements
    assert checks.counts["days_read_again"] == 365


def test_the_answer_speaks_of_sites_and_the_chart_of_unbalance(tmp_path):
    result = planner.run(pandapower_study({"network.max_unbalance_percent": 0.5}), workers=1, out=tmp_path)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "4 candidate sites" in repr(result) and "candidate bus" not in page.lower()
    assert "Voltage unbalance (%)" in [axes.get_ylabel() for axes in result.plot_needs().axes]


def test_pandapower_with_three_phases():
    day = DAY | {"price": [50, 80, 160, 90], "profiles": {"home": [0.3, 0.5, 1.0, 0.6]}}
    new_load = {"name": "pump", "bus": "end.3", "p_mw": 0.002}
    study = pandapower_study({"days": [day], "new_loads": [new_load], "alternatives.connection": "single_phase"})
    result = planner.run(study, workers=1)
    assert result.ranking.query("feasible")["alternative"].tolist() == ["0.005MW@2.2"]
    assert not result.summary["audit"]["disagreements"]
    assert result.summary["audit"]["replayed"]
    net = result.network(year=2, hour=12)
    pandapower.runpp_3ph(net, numba=False)
    row = result.tables["operation"].query("year == 2 and hour == 12").iloc[0]
    assert net.res_line_3ph["loading_percent"][0] == pytest.approx(row["max_loading_percent"], abs=1e-2)
