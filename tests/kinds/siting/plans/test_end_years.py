"""A large study's rivals are operated on the calendar in two years only. The check is the study operated in all."""

import numpy as np
import pandas as pd
import pytest

import planner
from planner.appraisal.matrix import CostMatrix
from planner.appraisal.streams import Ownership, Stream
from planner.kinds.siting.plans import end_years, scope
from tests.kinds.siting.one_line import line_study, upgrade


def growing_study(**changes):
    """Four uneven weeks on a line of 10 MW, which the faster future outgrows."""
    generator = np.random.default_rng(1)
    hour = np.arange(28 * 24) % 24
    weather = np.repeat(generator.uniform(0.8, 1, 28), 24)
    stamps = pd.date_range("2023-03-01", periods=len(hour), freq="h")
    load = pd.Series(weather * (0.6 + 0.35 * np.exp(-(((hour - 18) / 2) ** 2))), stamps)
    price = pd.Series(80 + 50 * np.sin(hour / 3.8) * np.repeat(generator.uniform(0.3, 1.5, 28), 24), stamps)
    tables = {
        "horizon": {"years": 6},
        "series": {"load": load, "price": price},
        "futures": [{"name": "flat", "load_growth": 0}, {"name": "fast", "load_growth": 0.04}],
        "upgrades": [upgrade("cable", 15, 900_000)],
    }
    storage = {"duration_h": 2, "cost_per_kwh": 150, "cycle_life": 10_000, "calendar_life_years": 10}
    return line_study(10, [0.5, 2.0, 3.0], storage, **tables).replace(changes)


def total_costs(result):
    return result.costs.set_index(["alternative", "future"])["total_cost"]


@pytest.mark.slow
def test_the_winner_keeps_its_exact_cost_and_the_rivals_gain_on_typical_days(monkeypatch):
    exact = planner.run(growing_study())
    monkeypatch.setattr(end_years, "_LARGE_FROM_CELLS", 0)
    estimated = planner.run(growing_study())

    assert estimated.best == exact.best
    assert estimated.summary["audit"]["passed"]
    error = (total_costs(estimated) - total_costs(exact)).abs()
    assert (total_costs(estimated).isna() == total_costs(exact).isna()).all()
    assert error[exact.best["expected_cost"]].max() < 1
    on_typical_days = planner.run(growing_study(**{"typical_days.check_calendar": False}))
    assert error["upgrade:cable"].max() < 1  # the baseline
    assert 0.01 < error.max() < (total_costs(on_typical_days) - total_costs(exact)).abs().max()

    in_every_year = estimated.summary["details"]["calendar"]["operated_in_every_year"]
    assert {exact.best["expected_cost"], "upgrade:cable"} <= set(in_every_year)
    assert error[in_every_year].max() < 1

    findings = " ".join(estimated.summary["findings"])
    assert "in the first and the last year of every future" in findings
    assert "the first and the last year" not in " ".join(exact.summary["findings"])
    assert exact.summary["details"]["proven"]
    assert not estimated.summary["details"]["proven"] and "proven among" not in findings


@pytest.mark.slow
def test_a_search_for_plans_with_years_estimates_none(monkeypatch):
    monkeypatch.setattr(end_years, "_LARGE_FROM_CELLS", 0)
    monkeypatch.setattr(scope, "_has_many_proposed_states", lambda *_: True)
    result = planner.run(growing_study(**{"alternatives.sizes_mw": [3.0], "horizon.years": 4}))
    assert "operated_in_every_year" not in result.summary["details"]["calendar"]


def test_a_rival_is_in_doubt_as_far_as_its_correction_drifts():
    def matrix(operating):
        operating = np.array(operating, dtype=float)[:, None]
        ownership = Ownership(np.zeros((len(operating), 1)), {Stream.BATTERY: np.zeros(operating.shape)})
        return CostMatrix(list("abcd"), ["only"], np.ones(1), operating, ownership, discount_rate=0.0)

    typical = matrix([[10, 10, 10], [11, 11, 11], [10, 10, 10], [20, 20, 20]])
    # All share a drift of 0, 1, 2. That of c and d goes 3 further in all, and c is 3 behind.
    estimated = matrix([[10, 11, 12], [11, 12, 13], [10, 12, 14], [20, 22, 24]])
    assert end_years.could_still_win(typical, estimated).tolist() == [True, False, True, False]


def test_a_rival_that_cannot_win_is_in_doubt_where_the_regrets_may_count_from_it():
    def matrix(operating):
        ownership = Ownership(np.zeros((3, 1)), {Stream.BATTERY: np.zeros((3, 2, 2))})
        return CostMatrix(list("abc"), ["low", "high"], np.full(2, 0.5), operating, ownership, discount_rate=0.0)

    # The worst regret of a is 20, against 21 for b. Should c cost 77 and not 80, they are 23 and 21.
    estimated = np.array([[100.0, 50], [90, 71], [80, 200]])[..., None] * [0.5, 0.5]
    typical = estimated.copy()
    typical[2, 0, 1] -= 15
    assert end_years.could_still_win(matrix(typical), matrix(estimated)).tolist() == [True, False, True]
    typical[2, 0, 1] += 14.5  # at 79.5, a still wins
    assert end_years.could_still_win(matrix(typical), matrix(estimated)).tolist() == [True, False, False]
