"""The verdict of an audit follows from what it has and has not checked."""

import numpy as np

from planner.results.audit import Checklist


def test_nothing_checked_is_no_pass():
    record = Checklist({}).record("nothing.")
    assert (record["passed"], record["verdict"]) == (False, "inconclusive")


def test_what_was_left_out_is_said():
    checks = Checklist({"x": 1})
    checks.compare("x", [-5, 0.5], "here")
    checks.leave_out("y")
    record = checks.record("x agrees.")
    assert record["passed"] and record["text"] == "Audit passed in part: x agrees. Not checked: y."


def test_a_nan_disagrees_and_no_later_number_hides_it():
    checks = Checklist({"x": 1})
    checks.compare("x", [[0.5, 9], [np.nan, 0]], lambda row, column: f"cell {row}, {column}")
    checks.compare("x", 0.1, "elsewhere")
    assert checks.disagreements == ["x is not a number, for cell 1, 0"]
    assert np.isnan(checks.largest["x"]) and checks.verdict == "failed"
