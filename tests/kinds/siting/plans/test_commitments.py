"""The search for plans with years against an enumeration of every commitment and continuation."""

import numpy as np
import pytest

import planner
from planner.kinds.siting.inputs.investments import BatteryUnit, Terms
from planner.kinds.siting.inputs.resolved import resolve_inputs
from planner.kinds.siting.operation.conditions import OperatingModel
from planner.kinds.siting.operation.ledger import Ledger
from planner.kinds.siting.operation.years import operate
from planner.kinds.siting.plans import timed_search
from planner.kinds.siting.plans.alternatives import Plan
from planner.kinds.siting.plans.best_paths import BestPaths, Effort
from planner.kinds.siting.plans.costs import Pricer
from planner.kinds.siting.plans.from_label import alternative_of, settled
from planner.kinds.siting.plans.planner import SectionPlanner
from planner.kinds.siting.plans.ranking import rank_alternatives
from planner.kinds.siting.plans.scope import scope_of
from planner.kinds.siting.plans.timed_space import TimedSpace
from tests.kinds.siting.plans.two_lines import all_plans, best_continuations, commitment_of, plan_costs, random_study

SAME = 5.0  # of some millions: the lines' losses, and the token price of wear


def slow(*seeds):
    return [pytest.param(seed, marks=pytest.mark.slow) for seed in seeds]


def pricer_of(study):
    model = OperatingModel(resolve_inputs(planner.load(study) if isinstance(study, dict) else study), "batch")
    return Pricer(SectionPlanner(model, Ledger(lambda tasks: ((task, operate(*task)) for task in tasks))))


def as_set(plan):
    batteries = {((each.bus, each.power_mw, each.terms.hours(2)), each.terms.year) for each in plan.batteries}
    return frozenset(batteries | set(plan.built))


def as_plan(plan):
    batteries = [(*what, year) for what, year in plan if isinstance(what, tuple)]
    units = [BatteryUnit(bus, mw, Terms(year, 0.0 if hours == 2 else hours)) for bus, mw, hours, year in batteries]
    return Plan(tuple(sorted(units)), tuple(sorted(each for each in plan if isinstance(each[0], int))))


def check_against_enumeration(study, pricer, plans, costs):
    ranked = rank_alternatives(pricer, scope_of(pricer.model), None)
    probabilities, listed = pricer.inputs.probabilities, ranked.costs.matrix.total_cost()
    best = best_continuations(study, plans, costs)
    if not best:
        assert not ranked.winners
        return ranked
    least = min(cost @ probabilities for cost in best.values())
    winner = ranked.costs.alternatives[ranked.winners[0]]
    assert listed[ranked.winners[0]] @ probabilities == pytest.approx(least, abs=SAME)
    assert best[commitment_of(study, as_set(winner.plans[0]))] == pytest.approx(listed[ranked.winners[0]], abs=SAME)
    for cost in best.values():
        assert (listed <= cost + SAME).all(axis=1).any(), "a commitment that nothing listed beats is missing"
    for alternative, cost in zip(ranked.costs.alternatives, listed, strict=True):
        assert len({commitment_of(study, as_set(plan)) for plan in alternative.plans}) == 1
        own = [costs[plans.index(as_set(plan)), future] for future, plan in enumerate(alternative.plans)]
        assert np.nan_to_num(cost, nan=np.inf) == pytest.approx(own, abs=SAME)

    proof = ranked.proof
    assert proof.value_of_perfect_information == pytest.approx(least - costs.min(axis=0) @ probabilities, abs=SAME)
    if "future_known_in_year" in study["horizon"] and np.isfinite(costs).all(axis=1).any():
        assert proof.value_of_waiting == pytest.approx((costs @ probabilities).min() - least, abs=SAME)
    return ranked


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 10))])
def test_the_winner_and_its_cost_are_those_of_an_enumeration(seed):
    study = random_study(seed)
    plans = all_plans(study)
    ranked = check_against_enumeration(study, pricer_of(study), plans, plan_costs(study, plans))
    if ranked.winners:
        assert ranked.proof.gap == 0
        assert ranked.proof.lists_all
        assert ranked.proof.commitments == len({commitment_of(study, plan) for plan in plans})


@pytest.mark.slow
@pytest.mark.parametrize(
    "storage",
    [
        {"cycle_life": 700, "cost_per_kwh": 60},
        {"ageing": {"calendar_fade_per_year": 0.03, "fade_per_cycle": 1e-4}},
        {"dispatch": "analytic", "discharge_hours": [18, 20]},
    ],
    ids=["cycles", "ageing", "analytic"],
)
def test_the_search_finds_the_best_of_all_plans_priced_with_their_real_cycles(storage):
    study = random_study(10, lead_years=1, **storage)
    study["alternatives"] |= {"buses": [2], "max_units": 1}
    study["upgrades"] = study["upgrades"][:1]
    study["network"]["source"].line.loc[1, "max_i_ka"] *= 2
    pricer, plans = pricer_of(study), all_plans(study)
    costs = pricer.present_costs([(future, as_plan(plan)) for plan in plans for future in range(3)], "")
    ranked = check_against_enumeration(study, pricer_of(study), plans, costs.reshape(-1, 3))
    assert ranked.proof.gap == 0


@pytest.mark.parametrize("seed", slow(0, 1, 2, 3))
def test_every_label_of_a_run_evaluates_to_its_cost(seed):
    pricer = pricer_of(random_study(seed))
    matrix = rank_alternatives(pricer, scope_of(pricer.model), None).costs.matrix
    for label, cost in zip(matrix.alternatives, matrix.total_cost(), strict=True):
        again = pricer.costs([settled(pricer, alternative_of(pricer.inputs, label), None)], "").matrix
        assert again.alternatives == [label]
        if np.isfinite(cost).all():
            assert again.total_cost()[0] == pytest.approx(cost, abs=0.01)
        else:
            assert np.isnan(again.total_cost()).any()


@pytest.mark.slow
def test_a_search_that_is_cut_short_reports_a_gap_that_holds_the_best_plan(monkeypatch):
    study = random_study(0)
    study["network"]["source"].line["r_ohm_per_km"] = 0.6
    pricer = pricer_of(study)
    scope = scope_of(pricer.model)
    least = rank_alternatives(pricer, scope, None).decision.ranking["expected_cost"].iloc[0]
    monkeypatch.setattr(timed_search, "effort_allowed", lambda paths: 0.05)
    hurried = rank_alternatives(pricer, scope, None)
    found = hurried.decision.ranking["expected_cost"].iloc[0]
    assert hurried.proof.gap > 0
    assert found - hurried.proof.gap <= least <= found + 0.01


@pytest.mark.parametrize(
    "more",
    [
        {},
        pytest.param({"perspective": "network_operator"}, marks=pytest.mark.slow),
        pytest.param({"perspective": "battery_owner"}, marks=pytest.mark.slow),
        pytest.param(
            {"reserves": [{"name": "r", "price_per_mw_h": 9, "direction": "up", "energy_h": 0.5}]},
            marks=pytest.mark.slow,
        ),
    ],
    ids=["system", "operator", "owner", "reserve"],
)
def test_no_year_costs_less_than_its_lower_bound_at_negative_prices_with_losses_and_curtailment(more):
    study = random_study(2) | more
    study["network"]["source"].line["r_ohm_per_km"] = 0.5
    study["days"][0]["price"][10:14] = [-80.0] * 4
    study["days"][0]["profiles"]["sun"] = [float(10 <= hour < 15) for hour in range(24)]
    study["generators"] = [{"name": "pv", "bus": 2, "p_mw": 3, "profile": "sun", "curtailment_price": 20}]
    pricer = pricer_of(study)
    costs = BestPaths(pricer, TimedSpace.of(pricer.inputs, scope_of(pricer.model).space), Effort()).costs
    nodes = [(3, 1, placement, state) for placement in range(min(4, costs.is_solved.shape[2])) for state in (0, 3)]
    lossless = costs.present(is_bound=True)
    costs.advance(nodes)  # which adds the losses to the bounds, or solves some nodes if they are not paid for
    bounds = np.where(costs.is_solved, lossless, costs.present(is_bound=True))
    costs.solve(nodes)
    solved = np.array([costs.present(is_bound=True)[node] - bounds[node] for node in nodes])
    assert costs.bounds_hold
    assert np.isfinite(solved).sum() >= 4
    assert (solved > -1e-6).all()  # an owner whom no limit hinders earns just the bound, up to rounding
