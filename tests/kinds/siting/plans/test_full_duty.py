"""Sparing the run at the lowest wear price. The check is the same study with every run made."""

from collections import Counter

import numpy as np
import pandas as pd
import pytest

import planner
from planner.kinds.options import RunOptions
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import operate
from planner.kinds.siting.plans import end_years, full_duty
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.scope import scope_of
from planner.kinds.siting.prepare import prepared_model
from tests.kinds.siting.one_line import line_study
from tests.kinds.siting.plans.test_end_years import growing_study


def two_rate_study(dear_per_mwh):
    """The line has room for 1 MW of charging in the cheap hours. The larger battery needs dearer hours too."""
    price = [30] * 2 + [dear_per_mwh] * 4 + [dear_per_mwh - 25] * 2
    day = {"name": "day", "count": 365, "price": price, "profiles": {"load": [1, 1] + [0.5] * 6}}
    storage = {"duration_h": 3, "cost_per_kwh": 150, "cycle_life": 4000}
    return line_study(9, [0.5, 3.0], storage, days=[day], horizon={"years": 12})


def costs_and_runs(study):
    """The cost of each alternative, and how often each placement with a battery was operated."""
    runs = Counter()

    def run(tasks):
        for conditions, assets in tasks:
            runs.update(each.placement[0][1] for each in assets if each.placement)
            yield (conditions, assets), operate(conditions, assets)

    model = prepared_model(study, RunOptions())
    costs = Pricer(SectionPlanner(model, Ledger(run))).costs(list(scope_of(model).space), "")
    return costs.matrix.total_cost(), runs


@pytest.mark.parametrize(("dear_per_mwh", "runs_spared"), [(200, {0.5: 1}), (70, {})])
def test_a_run_is_spared_only_at_full_duty_and_no_cost_changes(dear_per_mwh, runs_spared, monkeypatch):
    cost, runs = costs_and_runs(two_rate_study(dear_per_mwh))
    monkeypatch.setattr(full_duty, "is_full_duty_likely", lambda *_: False)
    expected_cost, all_runs = costs_and_runs(two_rate_study(dear_per_mwh))
    assert cost == pytest.approx(expected_cost, abs=5)
    assert all_runs - runs == runs_spared and not runs - all_runs


@pytest.mark.slow
def test_a_large_study_with_a_wide_spread_confirms_its_winner_on_the_calendar(monkeypatch):
    stamps = pd.date_range("2023-03-01", periods=28 * 24, freq="h")
    price = pd.Series(np.where(stamps.hour < 7, 30.0, 150.0), stamps)
    study = growing_study(**{"series.price": price, "alternatives.sizes_mw": [2.0], "horizon.years": 4})
    monkeypatch.setattr(end_years, "_LARGE_FROM_CELLS", 0)
    result = planner.run(study)
    assert result.best["expected_cost"] in result.summary["details"]["calendar"]["operated_in_every_year"]
    assert result.summary["audit"]["passed"]
