"""Both engines against a stored table of operating costs, in which dispatch ignores wear."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.siting.plans.alternatives import Alternative, parse_label
from tests.kinds.siting.studies import REFERENCE, STUDY_FILES, costs_table, model_of, run_pandapower

ROWS = pd.read_csv(REFERENCE / "operating_costs.csv")
RTOL = 2e-8  # ten times the largest difference that was measured


def study_of(name):
    return planner.load(STUDY_FILES[name]).replace({"storage.wear_cost_per_mwh": 0})


def operating_costs(study, rows, engine):
    model, found = model_of(study, engine), []
    for row in rows.itertuples():
        alternative = Alternative(tuple(parse_label(row.alternative)[0]))
        found.append(costs_table(model, [alternative], [model.inputs.future_names.index(row.future)]))
    return pd.concat(found)


def assert_matches(found, rows):
    assert found["feasible"].tolist() == rows["feasible"].tolist()
    assert not found["reason"].str.contains("unconverged").any()
    np.testing.assert_allclose(found["operating_cost"], rows["operating_cost"], rtol=RTOL)
    ratio = found["operating_cost"].to_numpy() / rows["operating_cost"]
    print(f"largest relative difference {(ratio - 1).abs().max():.1e}")


@pytest.mark.parametrize("name", STUDY_FILES)
def test_batch_engine(name):
    rows = ROWS[ROWS["study"] == name]
    assert_matches(operating_costs(study_of(name), rows, "batch"), rows)


def test_ipopt_engine_where_limits_bind():
    rows = ROWS.query(
        "study == 'cigre_tight.toml' and future == 'F3' and alternative in ['2.5MW@10', '2.5MW@7+5MW@14']"
    )
    assert_matches(operating_costs(study_of("cigre_tight.toml"), rows, "ipopt"), rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "part"),
    [("cigre.toml", slice(4, 10, 5)), ("cigre_tight.toml", slice(None)), ("cigre_growth.toml", slice(None))],
)
def test_ipopt_engine(name, part):
    rows = ROWS[ROWS["study"] == name][part]
    assert_matches(operating_costs(study_of(name), rows, "ipopt"), rows)


@pytest.mark.parametrize("name", ["cigre.toml", pytest.param("cigre_tight.toml", marks=pytest.mark.slow)])
def test_a_whole_study(name):
    assert_whole(planner.run(study_of(name)), name)


@pytest.mark.slow
def test_the_whole_growth_study_and_its_winner_in_pandapower():
    """One test, so that two processes never each run this long study."""
    result = planner.run(study_of("cigre_growth.toml"))
    assert_whole(result, "cigre_growth.toml")
    assert_the_winner_keeps_every_limit_of_its_last_year(result)


def assert_whole(result, name):
    rows = ROWS[ROWS["study"] == name]
    assert (result.summary["alternatives"], len(result.costs)) == (4065, 4065 * 9)
    assert result.summary["audit"]["passed"]
    assert result.summary["audit"]["infeasible_verdicts"] >= 2
    assert result.summary["details"]["proven"]
    assert not result.summary["warnings"]
    assert_matches(rows[["alternative", "future"]].merge(result.costs), rows.reset_index())
    reasons = result.costs.query("not feasible")["reason"]
    assert reasons.str.contains(r"year \d+, day (?:winter|summer), hour \d\d:00$").all()
    assert result.tables["discards"]["alternatives"].sum() == 4065 - result.summary["feasible"]


def assert_the_winner_keeps_every_limit_of_its_last_year(result):
    last_year = result.tables["operation"].query("year == 20 and alternative == @result.best['expected_cost']")
    assert len(last_year) == 9 * 48
    for row in last_year.itertuples():
        net = run_pandapower(result.network(future=row.future, year=20, day=row.day, hour=row.hour))
        assert net.res_bus["vm_pu"].between(0.9 - 1e-6, 1.1 + 1e-6).all()
        assert max(net.res_line["loading_percent"].max(), net.res_trafo["loading_percent"].max()) < 100 + 1e-4
        assert net.res_ext_grid["p_mw"].sum() == pytest.approx(row.import_mw, abs=1e-6)
        assert (np.hypot(net.storage["p_mw"], net.storage["q_mvar"]) < net.storage["sn_mva"] + 1e-6).all()
    for bus, power_mw in (
        result.tables["units"].query("alternative == @result.best['expected_cost']")[["bus", "power_mw"]].to_numpy()
    ):
        p_mw, stored = (last_year[f"{name}@{bus:.0f}"].to_numpy().reshape(-1, 24) for name in ("p_mw", "stored_mwh"))
        np.testing.assert_allclose(
            stored - np.roll(stored, 1, axis=1), np.where(p_mw > 0, -p_mw / 0.95, -p_mw * 0.95), atol=1e-5
        )
        assert stored.max() < 4 * power_mw + 1e-5


def test_no_price_driven_alternative_survives_the_growth():
    study = planner.example("cigre_growth").replace({"storage.dispatch": "analytic", "alternatives.max_units": 2})
    result = planner.run(study)
    assert result.summary["feasible"] == 0
    assert any('dispatch = "network"' in line for line in result.summary["findings"])
