"""The command line on siting studies: output, exit status and messages."""

import json
import sys

import pandas as pd
import pytest

import planner
from planner.cli import main
from tests.kinds.siting.studies import small_toml


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Runs `planner` in a folder that holds study.toml, with some of its text replaced."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("planner.common.progress.SECONDS_BETWEEN_LINES", float("inf"))  # they depend on the machine

    def run(*arguments, old="", new=""):
        assert old in small_toml()
        (tmp_path / "study.toml").write_text(small_toml().replace(old, new, 1), encoding="utf-8")
        monkeypatch.setattr(sys, "argv", ["planner", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return run


def test_run_decide_and_report(command, tmp_path):
    status, out, _ = command("run", "study.toml", "--out", "out", old="cost_per_kwh = 153", new="cost_per_kwh = 15")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text(encoding="utf-8"))
    assert status == 0
    assert summary["best"]["expected_cost"] in out
    assert "Audit passed" in out and len(out.splitlines()) <= 25 and "Note:" not in out
    assert (summary["format_version"], summary["kind"], summary["alternatives"]) == (1, "siting", 25)
    lines = (tmp_path / "out" / "costs.csv").read_text(encoding="utf-8").splitlines()
    assert lines[0] == "alternative,future,feasible,investment_cost,operating_cost,total_cost,reason,priced_on"
    assert lines[1].startswith("none,F1,true,0.0,")
    assert json.loads(command("decide", "out/costs.csv", "--json")[1])["best"] == summary["best"]
    page = (tmp_path / "out" / "report.html").read_bytes()
    (tmp_path / "out" / "report.html").unlink()
    assert command("report", "out")[0] == 0
    assert (tmp_path / "out" / "report.html").read_bytes() == page


def test_evaluate(command, tmp_path):
    assert command("evaluate", "study.toml", "0.5MW@7", "--future", "F3", "--out", "out")[0] == 0
    operation = pd.read_csv(tmp_path / "out" / "operation.csv")
    assert len(operation) == 2 * 48
    assert operation["stored_mwh@7"].max() == pytest.approx(2.0)
    bill = operation.eval("count * price * import_mw / 1.03 ** (year - 1)").sum()
    assert pd.read_csv(tmp_path / "out" / "costs.csv")["operating_cost"].item() == pytest.approx(bill, rel=1e-8)


def test_evaluate_an_example(command, tmp_path):
    assert command("evaluate", "--example", "cigre", "none", "--future", "F1")[0] == 0
    assert (tmp_path / "results" / "cigre-evaluation" / "operation.csv").exists()
    assert not (tmp_path / "results" / "cigre-evaluation" / ".planner").exists()
    assert "Name the alternative" in command("evaluate", "study.toml")[2]
    assert "either a study file or --example" in command("evaluate", "study.toml", "none", "--example", "cigre")[2]


@pytest.mark.slow
def test_studies_from_init_keep_their_results_apart_and_try_every_bus(command, tmp_path):
    assert command("init", "north", "--network", "case33bw")[0] == 0
    status, out, _ = command("run", "north")
    assert status == 0 and "on 32 candidate buses" in " ".join(out.split())
    assert command("evaluate", "north/study.toml", "none")[0] == 0
    assert {path.name for path in (tmp_path / "results").iterdir()} == {"north", "north-evaluation"}
    filtered = planner.run(planner.load("north").replace({"alternatives.buses": "auto", "horizon.years": 1}))
    assert f"The filter kept {len(filtered.tables['candidates'])} of 32 buses" in repr(filtered)


def test_version(command):
    assert command("--version")[:2] == (0, f"storage-planner {planner.__version__}\n")


def test_nothing_feasible_is_status_3_with_results(command, tmp_path):
    assert command("run", "study.toml", old="max_loading_percent = 100", new="max_loading_percent = 20")[0] == 3
    assert pd.read_csv(tmp_path / "results" / "study" / "costs.csv")["reason"].str.contains("limit of").all()


def test_someone_elses_file_is_left_alone(command, tmp_path):
    (tmp_path / "costs.csv").write_text("mine")
    status, _, error = command("run", "study.toml", "--out", ".")
    assert (status, (tmp_path / "costs.csv").read_text()) == (2, "mine")
    assert "--out" in error


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("cycle_life", "cycle_live", "storage.cycle_live: unknown key. Did you mean 'cycle_life'?"),
        ("[1, 13]", "[1, 99]", "alternatives.buses"),
        ("[1, 13]", "[1, 1]", "twice"),
        ("bus = 8", "bus = 80", "generators[pv8].bus"),
        ('profile = "commercial"', 'profile = "comercial"', "Did you mean 'commercial'?"),
        ('generators = ["pv8"]', 'generators = ["pv9"]', "futures[F2].generators"),
        ('name = "F1",', 'name = "F1", probability = 0.5,', "futures[F2].probability"),
        ("0.221, 0.19,", "0.19,", "days[winter].profiles.residential: has 23 values"),
        ("68.93", "nan", "days[winter].price[1]: nan is not a finite number"),
        ("charge_efficiency = 0.95", "charge_efficiency = 1.05", "storage.charge_efficiency"),
        ("discount_rate = 0.03", "discount_rate = 3", "0.05 for 5 %"),
        ("discount_rate = 0.03", "discount_rate = 0,03", "decimal point"),
        ("max_units = 3", "max_units = true", "alternatives.max_units"),
        ("# discharge_hours = [8, 20]", "discharge_hours = [8.5, 20]", "storage.discharge_hours"),
        ("max_units = 3", "max_units = 3\nsweeps = []", "move it above the first [table]"),
        ("version = 1", "version = 2", "Upgrade storage-planner"),
        ('kind = "siting"', 'kind = "sitting"', "Did you mean 'siting'?"),
    ],
)
@pytest.mark.parametrize("verb", ["run", "check"])
def test_bad_input_gets_one_message(command, tmp_path, verb, old, new, expected):
    status, out, error = command(verb, "study.toml", old=old, new=new)
    assert (status, out) == (2, "")
    assert error.startswith("Error: study.toml: ")
    assert error.count("study.toml") == 1
    assert expected in error
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    "label", ["5MW", "MW@1", "0MW@1", "-1MW@1", "1MW@99", "1MW@1+2MW@1", "1MW@1+", "upgrade:x", ""]
)
def test_bad_alternatives(command, label):
    status, _, error = command("evaluate", "study.toml", "--", label)
    assert status == 2
    assert "lternative" in error


def test_probabilities_must_sum_to_one():
    from tests.kinds.siting.studies import small

    with pytest.raises(planner.InputError, match=r"futures: the probabilities sum to 0\.9\. Make them sum to 1"):
        small({"futures.low.probability": 0.5})


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_saved_on_windows(tmp_path, encoding):
    (tmp_path / "study.toml").write_text(small_toml(), encoding=encoding, newline="\r\n")
    summary = planner.evaluate(planner.load(tmp_path / "study.toml"), "none", future="F1").summary
    assert summary["name"] == "Cigré MV microgrid"
    for notes in (summary["notes"], planner.check(planner.load(tmp_path / "study.toml")).notes):
        assert any("Windows-1252" in note for note in notes) == (encoding == "cp1252")
