"""Outages together with reserve, build years, the other engine and saved work."""

import pytest

import planner
from planner.kinds.siting.operation import pool
from tests.kinds.siting.outages.grids import study_on, substation
from tests.kinds.siting.outages.test_runs import FIRM, LONG, PRICED, assert_audited, town

pytestmark = pytest.mark.slow


def total_costs(result):
    return result.costs["total_cost"].to_numpy()


def test_reserve_is_sold_only_above_the_energy_that_is_held():
    reserves = [{"name": "fast", "price_per_mw_h": 20, "direction": "both", "energy_h": 0.5}]
    result = planner.evaluate(study_on(substation(), FIRM, LONG, reserves=reserves), "3MW@1")
    assert_audited(result)
    assert result.summary["details"]["holding_cost"]["3MW@1"] > 0


def test_a_battery_puts_off_the_third_transformer():
    study = study_on(
        substation(),
        FIRM,
        LONG,
        horizon={"years": 4, "discount_rate": 0.05, "load_growth": 0.06},
        loads=[{"match": "*", "profile": "load", "scaling": 0.82}],
        upgrades=[{"name": "third", "trafos": [0], "add_parallel": 1, "cost": 2e6, "life_years": 40}],
        alternatives={"buses": [1], "sizes_mw": [3], "build_years": "any"},
    )
    result = planner.run(study, workers=1)
    assert_audited(result)
    assert result.best["expected_cost"] == "3MW@1+upgrade:third"


def test_both_engines_give_the_same_costs():
    study = study_on(substation(), FIRM, LONG)
    by_ipopt, by_batch = (planner.run(study, workers=1, engine=engine) for engine in ("ipopt", "batch"))
    assert total_costs(by_ipopt) == pytest.approx(total_costs(by_batch), rel=1e-5, nan_ok=True)


def test_saved_work_is_reused_only_at_the_same_value_of_lost_load(tmp_path, monkeypatch):
    taps = [{"trafos": [0], "vm_lower_pu": 0.99, "vm_upper_pu": 1.02}]
    study = study_on(town(), PRICED, LONG, bus=2, tap_changers=taps)
    first = planner.run(study, out=tmp_path, workers=1)
    assert_audited(first)

    dearer = study.replace({"security.value_of_lost_load_per_mwh": 1e5})
    assert total_costs(planner.run(dearer, out=tmp_path, workers=1))[0] > total_costs(first)[0]
    monkeypatch.setattr(pool, "operate", lambda *_: pytest.fail("all work was saved"))
    resumed = planner.run(dearer, out=tmp_path, workers=1)
    assert_audited(resumed)
