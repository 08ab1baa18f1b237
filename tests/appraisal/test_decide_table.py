"""`planner.decide` and `planner decide` on tables as users have them."""

import json

import numpy as np
import pandas as pd
import pytest

import planner
from planner.appraisal import decision
from planner.common.csv_text import to_csv
from tests.cli.command import run_command

WIDE = pd.DataFrame({"low": [1000.5, 1200, 900], "high": [2000.5, 1500, np.nan]}, index=["none", "=big", "weak"])
LONG = WIDE.rename_axis("alternative").reset_index().melt("alternative", var_name="future", value_name="total_cost")


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(decision, "STABILITY_DRAWS", 2000)


@pytest.fixture
def decide(monkeypatch, capsys, tmp_path):
    def run(content, *options):
        (tmp_path / "costs.csv").write_text(content, encoding="utf-8")
        status, output, error = run_command(monkeypatch, capsys, "decide", tmp_path / "costs.csv", "--json", *options)
        return status, json.loads(output) if output else error

    return run


@pytest.mark.parametrize("frame", [WIDE, WIDE.reset_index(), LONG, WIDE.fillna(np.inf), WIDE.convert_dtypes()])
@pytest.mark.parametrize("probabilities", [[0.25, 0.75], pd.Series({"high": 0.75, "low": 0.25})])
def test_frames(frame, probabilities):
    before = frame.copy()
    ranking = planner.decide(frame, probabilities).ranking
    assert ranking["alternative"].tolist() == ["=big", "none", "weak"]
    assert ranking["saving"][0] == pytest.approx(1750.5 - 1425)
    pd.testing.assert_frame_equal(frame, before)


@pytest.mark.parametrize(
    ("frame", "probabilities", "message"),
    [
        (WIDE, [1], "1 given for 2 futures"),
        (WIDE, [0.5, 0.6], "sum to 1.1"),
        (WIDE, [25, 75], "from 0 to 1"),
        (WIDE, [np.nan, 1], "from 0 to 1"),
        (WIDE, "equal", "not numbers"),
        (WIDE, {"low": 1}, "none is given for 'high'"),
        (WIDE, {"low": 0.5, "hihg": 0.5}, "Did you mean 'high'"),
        (WIDE.set_axis(["a", "a", "b"]), None, "'a' is given twice"),
        (WIDE.assign(low=["1", "x", "3"]), None, "'=big' in 'low': 'x' is not a number"),
        (LONG[1:], None, "'none' in 'low' has 0 rows"),
        (LONG.drop(columns="total_cost"), None, "needs the columns"),
        (WIDE[:0], None, "empty"),
        ([[1, 2]], None, "Expected a DataFrame"),
    ],
)
def test_refusals(frame, probabilities, message):
    with pytest.raises(planner.InputError, match=message):
        planner.decide(frame, probabilities)


@pytest.mark.parametrize(
    "content",
    [
        WIDE.to_csv(),
        to_csv(LONG),
        WIDE.rename_axis("alternative").reset_index().to_csv(),
        "Costs in €\n\nVariante;low;high\n;€;€\nnone;1.000,5;2.000,5\n=big;1.200;1.500\nweak;900;-\nTotal;1;2\nBy us",
        "high,low,remark,Alternative\n2000.5,1000.5,,none\n1500,1200,fine,=big\ninfeasible,900,,weak",
    ],
)
@pytest.mark.parametrize("probabilities", ["low=0.25,high=0.75", "high=75%; low=1/4"])
def test_files(decide, content, probabilities):
    status, found = decide(content, "--probabilities", probabilities)
    assert (status, found["alternatives"], found["feasible"]) == (0, 3, 2)
    assert found["winners"][found["best"]["expected_cost"]]["expected_cost"] == 1425
    assert found["best"]["minimax_regret"] == "=big"


def test_a_row_of_probabilities_is_no_alternative(decide):
    _, found = decide(WIDE.to_csv() + "Probability,90%,10%\n")
    assert (found["alternatives"], found["probabilities"]) == (3, {"low": 0.9, "high": 0.1})


def test_a_results_costs_take_the_runs_settings(decide, tmp_path):
    run = {"probabilities": {"low": 0.9, "high": 0.1}, "seed": 7, "baseline": "=big"}
    (tmp_path / "summary.json").write_text(json.dumps(run))
    _, found = decide(to_csv(LONG))
    same = planner.decide(LONG, [0.9, 0.1], seed=7, baseline="=big")
    assert (found["best"], found["best"]["expected_cost"]) == (same.best, "none")
    assert found["winners"]["none"] == same.ranking.iloc[0, 2:].to_dict()
    assert "summary.json" in found["notes"][0]
    assert decide(to_csv(LONG), "--probabilities", "0.5,0.5")[1]["best"]["expected_cost"] == "=big"


def test_nothing_feasible_is_exit_status_3(decide):
    status, found = decide("alternative,F1,F2\na,1,\nb,,\n")
    assert (status, found["alternatives"], set(found["best"].values())) == (3, 2, {None})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,1,2\nb,2,1\n", "no headings"),
        ("alternative,F1,F2\na,1,5,2,5\nb,2,5,1,5\n", "line 2: there are more cells"),
        ("alternative,F1,F2\na,1,2\nb,#REF!,1\n", "line 3, column 'F1'"),
        ("alternative;F1\na;1.234\nb;987\n", '--decimal ","'),
    ],
)
def test_faulty_files(decide, content, message):
    status, error = decide(content)
    assert status == 2
    assert message in error
