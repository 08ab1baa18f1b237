from dataclasses import replace

import pytest
from numpy import nan

import planner
from tests.report.results import from_totals

STORED = {"none": [300, 400], "a": [100, 200], "b": [nan, 150], "c": [100.001, 200]}


def test_costs_may_differ_by_the_tolerance_and_the_order_does_not_matter():
    changed = dict(reversed((STORED | {"none": [300.0001, 400]}).items()))
    planner.assert_same_result(from_totals(changed), from_totals(STORED))
    with pytest.raises(AssertionError, match=r"in 1 of 7 rows, most for none in F1: 300.0001, and was 300"):
        planner.assert_same_result(from_totals(changed), from_totals(STORED), rtol=1e-7)


@pytest.mark.parametrize(
    ("totals", "more", "message"),
    [
        (STORED | {"none": [nan, 400]}, {}, r"none in F1 is now infeasible \(line 3"),
        (STORED | {"b": [900, 150]}, {}, "b in F1 is now feasible"),
        (STORED | {"d": [900, 900]}, {}, r"new alternatives \(1\): d"),
        (STORED | {"c": [99.999, 200]}, {}, "the winner by expected_cost is c, and was a"),
        (STORED, {"futures": ["F1", "F3"]}, r"missing futures \(1\): F2"),
        (STORED, {"probabilities": [0.4, 0.6]}, "the probability of F1 is 0.4, and was 0.5"),
        (STORED, {"baseline": "a"}, "baseline is a, and was none"),
    ],
)
def test_each_difference_is_named(totals, more, message):
    with pytest.raises(AssertionError, match=message):
        planner.assert_same_result(from_totals(totals, **more), from_totals(STORED), rtol=1e-3)


def test_twins_may_change_places():
    one, other = from_totals({"a": [1], "b": [1 + 1e-13]}), from_totals({"a": [1 + 1e-13], "b": [1]})
    assert one.best != other.best
    planner.assert_same_result(one, other)


def test_a_failed_audit_fails_the_comparison():
    stored = from_totals(STORED)
    failed = replace(stored, summary=stored.summary | {"audit": {"passed": False, "text": "Audit FAILED."}})
    with pytest.raises(AssertionError, match="Audit FAILED"):
        planner.assert_same_result(failed, stored)


def test_wrong_arguments_are_input_errors(tmp_path):
    result = from_totals(STORED)
    for stored, rtol, message in (
        (tmp_path, 0, "no summary.json"),
        (result.costs, 0, "not DataFrame"),
        (result, nan, "rtol"),
    ):
        with pytest.raises(planner.InputError, match=message):
            planner.assert_same_result(result, stored, rtol=rtol)
