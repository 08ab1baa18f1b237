"""The search against enumeration."""

import pytest

import planner
from planner.kinds.siting.plans import scope
from tests.kinds.siting.studies import case33, small


def both_ways(study):
    searched, enumerated = (planner.run(study.replace({"alternatives.method": way})) for way in ("search", "enumerate"))
    assert searched.best == enumerated.best
    assert enumerated.summary["details"]["proven"]
    assert not searched.summary["details"]["proven"]
    assert any("not proven" in line for line in searched.summary["findings"])
    exact = searched.costs[["alternative", "future"]].merge(enumerated.costs)
    assert exact.equals(searched.costs), "every reported cost is the exact engine's"
    return searched.summary["alternatives"] / enumerated.summary["alternatives"]


def test_finds_the_winners_of_a_small_study():
    assert both_ways(small({"alternatives": {"buses": "all", "sizes_mw": [0.5, 2.5, 5], "max_units": 3}})) < 0.5


@pytest.mark.slow
def test_finds_the_winners_on_all_cigre_buses():
    assert both_ways(planner.example("cigre").replace({"alternatives.buses": "all"})) < 0.3


@pytest.mark.slow
def test_finds_the_winners_on_case33bw():
    assert both_ways(case33().replace({"horizon.years": 10, "alternatives.sizes_mw": [0.25, 1.0]})) < 0.15


@pytest.mark.slow
def test_finds_the_winners_where_only_combinations_are_feasible():
    study = planner.example("cigre_growth").replace(
        {"futures": [{"name": "F7", "load_scale": 0.9, "generators": []}], "alternatives.sizes_mw": [0.5, 2.5]}
    )
    both_ways(study.replace({"alternatives.buses": "all"}))


def test_a_large_job_is_searched_and_an_enormous_one_refused(monkeypatch):
    large = small(
        {
            "network.source": "mv_oberrhein",
            "loads": [],
            "generators": [],
            "futures": [{"name": "F"}],
            "alternatives": {"buses": "all", "sizes_mw": [1, 2], "max_units": 3},
        }
    )
    assert "a search" in repr(planner.check(large))
    with pytest.raises(planner.InputError, match=r"alternatives\.method: .* Use \"search\""):
        planner.run(large.replace({"alternatives.method": "enumerate"}))
    monkeypatch.setattr(scope, "MOST_CORE_HOURS", 1e-9)
    with pytest.raises(planner.InputError, match="core hours"):
        planner.run(large)
