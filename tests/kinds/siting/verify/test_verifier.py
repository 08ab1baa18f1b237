"""`planner verify` on folders: right ones, wrong ones, old ones, and those whose inputs have changed."""

import io
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest

import planner
from tests.cli.command import run_command
from tests.kinds.siting.audit.studies import DAYS, UPGRADE, cable_study, three_days

FORMAT_1 = Path(__file__).parents[3] / "release" / "format_1"
EVERYTHING = {
    "days": [
        day
        | {"months": months, "export_price": [-40, 10, 20, 30], "profiles": day["profiles"] | {"pv": [0, 1, 0.6, 0]}}
        for day, months in zip(DAYS, ([3, 4, 5, 6, 7, 8, 9, 10], [11, 12, 1]), strict=True)
    ],
    "generators": [{"name": "pv", "bus": 1, "p_mw": 18, "profile": "pv", "curtailment_price": 15}],
    "futures": [
        {"name": "sunny", "probability": 0.7, "price_scale": 1.2},
        {"name": "busy", "probability": 0.3, "generators": [], "load_growth": 0.25, "price_growth": -0.01},
    ],
    "tariff": {"demand_charge_per_kw_year": 20, "demand_charge_per_kw_month": 3},
    "upgrades": [UPGRADE],
    "storage.dispatch": "network",
    "storage.ageing": {"calendar_fade_per_year": 0.02, "fade_per_cycle": 0.0003},
    "storage.disposal_cost_per_kwh": 1,
    "storage.cost_per_site": 500,
    "storage.maintenance_share_per_year": 0.01,
}


@pytest.fixture(autouse=True)
def _no_figures(monkeypatch):
    monkeypatch.setattr("planner.report.page.render_page", lambda *_: "")


@pytest.fixture(scope="module")
def result():
    return planner.run(cable_study(EVERYTHING))


def verified(result, folder):
    result.save(folder)
    return planner.verify(folder, workers=1)


def test_a_study_with_every_kind_of_cost_is_verified_in_full(result, tmp_path):
    assert result.summary["audit"]["passed"], result.summary["audit"]
    assert result.best["expected_cost"] == "1MW@1+upgrade:cable" and result.tables["years"]["curtailed_mwh"].max() > 0
    found = verified(result, tmp_path)
    assert found["verdict"] == "passed", found
    assert found["intervals_balanced"] == 2 * 2 * 3 * 8  # the winner and the baseline
    assert found["replayed"] > len(result.tables["operation"])
    assert found["days_read_again"] == 2


def changed(result, table, column, change):
    frame = {"costs": result.costs, "ranking": result.ranking, **result.tables}[table]
    frame = frame.assign(**{column: change(frame[column])})
    if table in ("costs", "ranking"):
        return replace(result, **{table: frame})
    return replace(result, tables=result.tables | {table: frame})


@pytest.mark.parametrize(
    ("table", "column", "change", "message"),
    [
        ("ranking", "saving", lambda saving: saving + 100, "the saving of"),
        ("years", "peak_import_mw", lambda peak: peak * 1.001, "the peak_import_mw of"),
        ("upgrades", "year", lambda year: year + 1, "the limit of line 0"),
        ("operation", "q_mvar@1", lambda q_mvar: q_mvar * 1.1, "converter_excess"),
        ("hardest_day", "value", lambda value: value + 1e-4, "replay_vm_pu"),
    ],
)
def test_a_wrong_table_is_found(result, tmp_path, table, column, change, message):
    found = verified(changed(result, table, column, change), tmp_path)
    assert not found["passed"]
    assert message in " ".join(found["disagreements"])


def test_a_winner_that_is_not_the_cheapest_ends_the_command_with_status_1(result, tmp_path, monkeypatch, capsys):
    best = result.best | {"expected_cost": result.summary["baseline"]}
    replace(result, summary=result.summary | {"best": best}).save(tmp_path)
    status, out, err = run_command(monkeypatch, capsys, "verify", tmp_path)
    assert status == 1 and "Verification FAILED" in out
    assert "but 1MW@1+upgrade:cable is better" in err


def test_numpy_opens_the_intervals_and_they_survive_saving_again(result, tmp_path):
    result.save(tmp_path / "one")
    planner.load_result(tmp_path / "one").save(tmp_path / "other")
    content = (tmp_path / "other" / "intervals.npz").read_bytes()
    assert content == (tmp_path / "one" / "intervals.npz").read_bytes()
    rows = result.tables["operation"].query("future == 'sunny'")
    kept = np.load(io.BytesIO(content))
    np.testing.assert_allclose(kept["operated 0/import_mw"].ravel(), rows["import_mw"], atol=2e-6)
    np.testing.assert_allclose(kept["operated 0/stored_mwh"].ravel(), rows["stored_mwh@1"], atol=1e-6)


def test_changed_intervals_are_refused_and_deleted_ones_are_named(result, tmp_path):
    result.save(tmp_path)
    (tmp_path / "intervals.npz").write_bytes(b"other")
    with pytest.raises(planner.InputError, match=r"intervals\.npz: changed since"):
        planner.verify(tmp_path)
    (tmp_path / "intervals.npz").unlink()
    found = planner.verify(tmp_path)
    assert found["verdict"] == "passed in part"
    assert "the folder has no intervals.npz" in found["text"]


def test_the_series_files_are_read_again(tmp_path):
    file, series = tmp_path / "series.csv", three_days()
    series.to_csv(file, index_label="time")
    columns = {name: {"file": str(file), "column": name} for name in series}
    planner.evaluate(cable_study({"days": None, "series": columns, "horizon.years": 1}), "1MW@1", out=tmp_path / "out")
    assert planner.verify(tmp_path / "out")["days_read_again"] == 3

    series.assign(price=np.roll(series["price"], 1), load=series["load"] * 1.01).to_csv(file, index_label="time")
    found = " ".join(planner.verify(tmp_path / "out")["disagreements"])
    assert "the price of day" in found and "load 0 (town)" in found

    file.unlink()
    found = planner.verify(tmp_path / "out")
    assert found["verdict"] == "passed in part" and "no such file" in found["not_checked"][0]


@pytest.mark.parametrize(
    ("kind", "unchecked"), [("siting", "costs of upgrade:T"), ("facility", "only the run of a facility study")]
)
def test_a_folder_of_the_first_release_is_checked_as_far_as_it_goes(kind, unchecked):
    found = planner.verify(FORMAT_1 / kind)
    assert found["verdict"] == "passed in part"
    assert unchecked in found["not_checked"][0]
    assert ("replay_vm_pu" in found["largest_difference"]) == (kind == "siting")


def test_anything_but_a_folder_is_refused(result, tmp_path):
    with pytest.raises(planner.InputError, match="Expected a result folder"):
        planner.verify(result)
    with pytest.raises(planner.InputError, match=r"no summary\.json here"):
        planner.verify(tmp_path)


@pytest.mark.slow
def test_the_verifier_loads_neither_the_solvers_nor_the_code_that_made_the_costs(result, tmp_path):
    result.save(tmp_path)
    code = f"import sys, planner; assert planner.verify({str(tmp_path)!r})['verdict'] == 'passed'; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    siting = [f"planner.kinds.siting.{package}" for package in ("operation", "plans", "output", "audit", "run")]
    assert "planner.kinds.siting.verify.series_files" in loaded
    assert not [module for module in loaded if module.startswith(("solvers.", "planner.appraisal", *siting))]


@pytest.mark.slow
def test_a_network_with_a_motor_a_ward_and_a_controlled_generator_is_verified(tmp_path):
    net = cable_study().network.source
    pp.create_motor(net, 1, 0.5, 0.9)
    pp.create_xward(net, 1, 0.1, 0.05, 0.1, 0.05, 1, 40, 1.0)
    pp.create_gen(net, 1, 1.0, sn_mva=2)
    rules = [{"table": "gen", "profile": "load", "reactive_support": True}]
    changes = {"network.source": net, "existing_generators": rules, "loads": [{"table": "load", "profile": "load"}]}
    found = verified(planner.run(cable_study(changes)), tmp_path)
    assert found["verdict"] == "passed", found
