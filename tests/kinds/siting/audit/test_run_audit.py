"""The second opinion on both sides, what is reported as not checked, the time budget, and the order of writing."""

import json
import time
from dataclasses import replace
from types import SimpleNamespace

import pytest

import planner
from planner.kinds.siting.audit import other_engine, run_audit, second_opinion
from planner.kinds.siting.operation import years
from planner.kinds.siting.output import record
from planner.report import page
from solvers.common.status import Status
from solvers.opf.batch.unconstrained import UnconstrainedSolver
from solvers.opf.definition import solve
from tests.kinds.siting.audit.studies import cable_study, calendar_study
from tests.kinds.siting.audit.test_planted_faults import NETWORK_DISPATCH, change_result

POSITIVE_PRICES = {"days.mild.price": [30, 60, 40, 120]} | NETWORK_DISPATCH


def audit_of(study):
    return planner.run(study).summary["audit"]


@pytest.mark.slow
def test_a_cost_below_ipopts_passes_if_the_verifier_confirms_it(monkeypatch):
    change_result(monkeypatch, solve, "solve_with_ipopt", lambda found: replace(found, import_mw=found.import_mw + 0.1))
    audit = audit_of(cable_study(POSITIVE_PRICES))
    assert audit["verdict"] == "passed"
    assert audit["below_other_engine"] == audit["solved_again"] > 0


def test_a_cost_below_ipopts_fails_if_the_verifier_rejects_it(monkeypatch):
    """The run's own replays are turned off, so that only the second opinion can find the fault."""
    change_result(monkeypatch, UnconstrainedSolver, "solve", lambda found: found._replace(import_mw=found[0] - 1e-3))
    monkeypatch.setattr(run_audit, "sample_replays", lambda *_: [])
    audit = audit_of(cable_study())
    assert audit["disagreements"][0].startswith("our cost is below that of Ipopt, and the verifier rejects ours")


def test_a_battery_that_loses_because_its_schedule_is_not_the_cheapest_fails(monkeypatch):
    honest = years.Operator._dispatch

    def timid(self, assets, *arguments):
        return honest(self, assets._replace(wear_price_per_mwh=1000.0), *arguments)

    monkeypatch.setattr(years.Operator, "_dispatch", timid)
    audit = audit_of(cable_study(POSITIVE_PRICES))
    assert {sentence.split()[0] for sentence in audit["disagreements"]} == {"day_cost_relative"}


@pytest.mark.slow
def test_a_far_worse_local_optimum_fails(monkeypatch):
    """At a negative price, Ipopt finds nothing better near our solution, and much better from its own start."""
    change_result(monkeypatch, solve, "solve_with_ipopt", lambda found: replace(found, import_mw=found.import_mw - 0.5))
    monkeypatch.setattr(other_engine, "gain_nearby", lambda *_: [0.0])
    audit = audit_of(cable_study(NETWORK_DISPATCH | {"days.cold": None}))
    assert {sentence.split()[0] for sentence in audit["disagreements"]} == {"local_optimum_gap"}


def test_an_audit_in_which_ipopt_settles_nothing_does_not_pass(monkeypatch):
    monkeypatch.setattr("solvers.common.ipopt.IpoptSolver.solve", lambda self, **options: Status.UNCONVERGED)
    audit = audit_of(cable_study())
    assert (audit["passed"], audit["verdict"], audit["disagreements"]) == (False, "inconclusive", [])
    assert audit["unsettled"] == audit["solved_again"] > 0
    assert "that Ipopt could not settle" in audit["not_checked"][0] and "Not checked" in audit["text"]


@pytest.mark.slow
def test_without_time_only_the_arithmetic_is_checked_and_the_key_gives_more(monkeypatch):
    monkeypatch.setattr(run_audit, "LEAST_BUDGET_S", 0)
    monkeypatch.setattr(run_audit, "SHARE_OF_THE_RUN", 0)
    audit = audit_of(cable_study())
    assert (audit["verdict"], audit["replayed"], audit["solved_again"]) == ("inconclusive", 0, 0)
    assert audit["intervals_balanced"] == 2 * 3 * 8
    assert "in pandapower, for lack of time" in audit["text"] and "audit.budget_s" in audit["text"]
    assert audit_of(cable_study({"audit.budget_s": 600}))["verdict"] == "passed"


@pytest.mark.slow
def test_of_a_day_that_cannot_fit_one_interval_is_solved_again(monkeypatch):
    monkeypatch.setattr(second_opinion, "_SECONDS_PER_INTERVAL", 200)
    audit = audit_of(cable_study(POSITIVE_PRICES | {"audit.budget_s": 600}))
    assert audit["verdict"] == "passed in part"
    assert "import_mw" in audit["largest_difference"] and "day_cost_relative" not in audit["largest_difference"]


def test_ipopt_is_cut_short_at_the_deadline(monkeypatch):
    honest = other_engine.time_limit
    monkeypatch.setattr(other_engine, "time_limit", lambda deadline: honest(time.time()))
    audit = audit_of(cable_study())
    assert (audit["verdict"], audit["solved_again"], audit["unsettled"]) == ("passed in part", 0, 0)


@pytest.mark.slow
def test_ipopt_agrees_on_calendar_days_under_a_demand_charge_with_ageing():
    changes = {"tariff": {"demand_charge_per_kw_month": 5}, "storage.ageing": {"fade_per_cycle": 2e-4}}
    audit = audit_of(calendar_study(changes | {"horizon.years": 2, "audit.budget_s": 600}))
    assert audit["verdict"] == "passed", audit
    assert "day_cost_relative" in audit["largest_difference"]


@pytest.mark.slow
def test_the_result_is_written_before_the_audit_and_no_figure_is_drawn_twice(monkeypatch, tmp_path):
    honest_audit, honest_draw, drawn = record.audit, page.draw, []

    def audit_after_a_look(*arguments):
        early = planner.load_result(tmp_path)
        assert (early.summary["audit"]["passed"], early.summary["audit"]["verdict"]) == (False, "pending")
        assert "Not audited yet" in (tmp_path / "report.html").read_text(encoding="utf-8")
        assert planner.verify(tmp_path)["verdict"] == "passed"
        return honest_audit(*arguments)

    monkeypatch.setattr(record, "audit", audit_after_a_look)
    monkeypatch.setattr(page, "draw", lambda *arguments: drawn.append(arguments[-1]) or honest_draw(*arguments))
    planner.run(cable_study(), out=tmp_path)
    assert json.loads((tmp_path / "summary.json").read_text(encoding="utf-8"))["audit"]["passed"]
    assert "Not audited yet" not in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert drawn and len(drawn) == len(set(drawn))
    assert planner.load_result(tmp_path).summary["audit"]["passed"]


@pytest.mark.slow
def test_an_audit_gets_half_of_a_long_run_only_if_that_makes_it_whole(monkeypatch):
    monkeypatch.setattr(run_audit, "LEAST_BUDGET_S", 0)
    seconds_left = []

    def noted(tasks, workers, progress, title, deadline):
        seconds_left.append(deadline - time.time())

    monkeypatch.setattr(run_audit, "run_tasks", noted)
    monkeypatch.setattr(run_audit, "time", SimpleNamespace(time=time.time, monotonic=lambda: time.monotonic() + 1e6))
    for seconds_per_opf in (1, 1e6):
        monkeypatch.setattr(second_opinion, "_SECONDS_PER_OPF", seconds_per_opf)
        audit_of(cable_study())
    assert seconds_left == pytest.approx([0.9 * 1e6 / 2, 0.9 * 1e6 / 4], rel=1e-3)
