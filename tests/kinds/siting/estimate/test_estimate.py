"""The estimate's count of work, on a clock that counts nominal seconds. benchmarks/estimates.py has the real times."""

import numba
import pytest

import planner
from planner.kinds.siting.estimate import phases, sample
from planner.kinds.siting.estimate.stopwatch import running_stopwatch
from planner.kinds.siting.operation import pool
from planner.kinds.siting.operation.years import operate
from planner.kinds.siting.plans.scope import scope_of
from tests.kinds.siting.studies import costs_table, model_of, small


class WorkClock:
    """Stands in for the stopwatch, and advances by the nominal seconds of all that is operated."""

    seconds = 0.0

    def operate(self, conditions, assets):
        self.seconds += len(assets) * conditions.nominal_seconds
        return operate(conditions, assets)


@pytest.fixture
def clock(monkeypatch):
    clock = WorkClock()
    monkeypatch.setattr(sample, "operate", clock.operate)
    monkeypatch.setattr(pool, "operate", clock.operate)
    monkeypatch.setattr(phases, "slowness", lambda: 0.0)
    return clock


CABLE = {"name": "cable", "lines": [0], "add_parallel": 1, "cost": 1000, "life_years": 40}
WEARING = {"storage.dispatch": "network", "storage.cycle_life": 500, "futures": [{"name": "F", "load_scale": 0.7}]}


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{}, {"upgrades": [CABLE]}, WEARING], ids=["sections", "upgrades", "wear trials"])
def test_the_sample_foresees_the_operations_of_the_whole_matrix(clock, changes):
    model = model_of(small(changes | {"horizon.years": 2}))
    costs_table(model)
    whole_seconds = clock.seconds
    expected = phases.expected_phases(model, scope_of(model), clock, workers=1)
    assert expected.solving == pytest.approx(whole_seconds, rel=0.3)


def test_a_study_too_slow_for_whole_plans_is_sampled_by_single_years(clock, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_SECONDS_OF_PLANS", -1.0)
    model = model_of(small())
    sampler = sample.Sampler(model, scope_of(model).space, clock)
    assert sampler.pace_of_plans(sampler.placements_by_section()) is None
    assert phases.expected_phases(model, scope_of(model), clock, workers=1).solving > 0


def test_sweeps_count_as_further_runs(monkeypatch):
    minutes_each = phases.Phases(solving=600, calendar=0, tables=0, audit=0, report=0)
    monkeypatch.setattr("planner.kinds.siting.check.expected_phases", lambda *_: minutes_each)
    found = planner.check(small({"sweeps": [{"input": "horizon.discount_rate", "values": [0.02, 0.04]}]}), workers=1)
    assert "in roughly 30 minutes on 1 core." in repr(found)
    assert "2 further runs" in repr(found)


@pytest.mark.slow
def test_the_stopwatch_stands_still_while_numba_compiles():
    with running_stopwatch() as stopwatch:
        inner = numba.njit(lambda value: value + 1)
        assert numba.njit(lambda value: 2 * inner(value))(1) == 4
    assert stopwatch.compiling_seconds > 0
    assert stopwatch.seconds >= 0  # a compilation inside another is not taken off twice


@pytest.mark.slow
def test_check_says_when_it_has_compiled(monkeypatch):
    monkeypatch.setattr("planner.kinds.siting.check.is_compiled", lambda kernel: False)
    assert "has compiled the OPF engine, so the run need not" in repr(planner.check(small()))


def test_only_a_warning_of_a_wrong_unit_stops_the_sample():
    unused_forecast = model_of(small({"forecasts": {"unused": {"factors": [1, 1, 1]}}}))
    assert unused_forecast.inputs.warnings
    assert not phases.seems_far_off(unused_forecast)
    assert phases.seems_far_off(model_of(small({"alternatives.sizes_mw": [500]})))
