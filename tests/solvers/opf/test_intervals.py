"""The batch engine against Ipopt on the defining model, one interval at a time."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from solvers.common.status import Status
from solvers.opf import engine
from solvers.opf.batch import constrained
from solvers.opf.batch.flow import power_flow
from solvers.opf.engine import gain_nearby, solve_intervals
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Until
from solvers.opf.problem.limits import COLLAPSE, IMPORT_LIMIT
from solvers.opf.problem.problems import with_set_points
from tests.solvers.opf.random_problems import FEEDERS, random_case, random_schedule


def operated(name, seed, intervals, **options):
    generator = np.random.default_rng(seed)
    case, placement = random_case(name, generator, intervals, **options)
    dispatcher = PriceDriven(case, random_schedule(generator, case), "batch")
    return dispatcher, placement, dispatcher.operate([placement], Until.END)[0]


def excess_at(dispatcher, placement, trace):
    case = dispatcher.case
    fixed = case.injection_mva(np.arange(len(case.load_factor))[:, None], np.arange(case.steps_per_day))
    nodes = case.devices(placement, scheduled=False).node
    fed = with_set_points(fixed, case.section, nodes, trace.p_mw + 1j * trace.q_mvar, trace.held_q_mvar)
    limits = case.section.limits
    return limits.excess(limits.values(power_flow(case.section, fed))).max(axis=-1)


def compare_with_ipopt(name, seeds, each):
    """Draws four binding, four free and two infeasible intervals in ten, and gives their counts and the worst error."""
    seen, worst_mw = Counter(), 0.0
    for seed in seeds:
        dispatcher, placement, operation = operated(name, seed, 96)
        excess, feasible = excess_at(dispatcher, placement, operation.trace)[0], operation.trace.feasible[0]
        kinds = np.where(feasible, np.where(excess > -1e-6, "binding", "free"), "infeasible")
        binding = np.flatnonzero(kinds == "binding")[: 2 * each]
        others = [
            np.flatnonzero(kinds == kind)[: len(binding) // part] for kind, part in (("free", 1), ("infeasible", 2))
        ]
        chosen = np.concatenate([binding, *others])
        if not len(chosen):
            continue
        theirs = solve_intervals(dispatcher.problems(placement, np.zeros_like(chosen), chosen), "ipopt")
        assert (theirs.status != Status.UNCONVERGED).all()
        their_verdict = theirs.status == Status.OPTIMAL
        clear = np.maximum(excess[chosen], theirs.excess) > 1e-5
        assert (their_verdict == feasible[chosen])[clear].all(), (name, seed)
        both = their_verdict & feasible[chosen]
        worst_mw = max(
            worst_mw, np.abs(theirs.import_mw[:, 0] - operation.trace.import_mw[0, chosen])[both].max(initial=0)
        )
        assert operation.by_ipopt <= 2, "the batch engine must do the work itself"
        seen.update(kinds[chosen].tolist())
    return seen, worst_mw


@pytest.mark.parametrize("name", FEEDERS)
def test_agrees_with_ipopt(name):
    seen, worst_mw = compare_with_ipopt(name, range(4), each=2)
    assert seen["binding"] >= 8
    assert worst_mw < 1e-7


@pytest.mark.slow
@pytest.mark.parametrize("name", FEEDERS)
def test_agrees_with_ipopt_on_thousands(name):
    seen, worst_mw = compare_with_ipopt(name, range(100, 160), each=5)
    print(name, dict(seen), f"{worst_mw:.1e} MW")
    assert seen.total() >= 900
    assert seen["binding"] >= seen.total() / 3
    assert seen["infeasible"] >= 50
    assert worst_mw < 3e-6


@pytest.mark.parametrize("name", FEEDERS)
@pytest.mark.parametrize("seed", range(5))
def test_set_points_keep_all_limits_and_balance_power(name, seed):
    dispatcher, placement, operation = operated(name, seed, 40, years=4)
    trace, case = operation.trace, dispatcher.case
    excess = excess_at(dispatcher, placement, trace)
    assert (excess[trace.feasible] < 2e-7).all()
    assert (excess[~trace.feasible] > 0).all()
    assert (np.hypot(trace.p_mw, trace.q_mvar) <= case.devices(placement, False).rating_mva + 1e-8).all()
    demand_mw = -np.outer(case.load_factor, case.load_mva.real.sum(axis=1)) - trace.p_mw.sum(axis=2)
    assert (trace.import_mw > demand_mw).all(), "losses are positive"


@pytest.mark.parametrize("seed", range(12))
def test_stopping_early_changes_neither_verdict_nor_cost(seed):
    dispatcher, placement, full = operated("cigre", seed, 6, years=20, load_range=(0.3, 0.7))
    (quick,) = dispatcher.operate([placement], Until.ANY_VIOLATION)
    (first,) = dispatcher.operate([placement], Until.FIRST_VIOLATION)
    assert (quick.violation is None) == (first.violation is None) == full.trace.feasible.all()
    if full.violation:
        assert first.violation.year == np.flatnonzero(~full.trace.feasible.all(axis=1))[0]
        assert not full.trace.feasible[quick.violation.year, quick.violation.interval]
        np.testing.assert_allclose(first.cost[: first.violation.year], full.cost[: first.violation.year], rtol=1e-7)
    else:
        np.testing.assert_allclose(quick.cost, full.cost, rtol=1e-7)


def test_a_layouts_cost_does_not_depend_on_its_company():
    dispatcher, placement, _ = operated("case33_meshed", 3, 24, years=5, load_range=(0.1, 0.3), wider_pu=0.05)
    placements = [tuple((node, mw / 20) for node, mw in placement), ((5, 0.01),), (), ((9, 0.02), (2, 0.01))]
    together = dispatcher.operate(placements, Until.FIRST_VIOLATION)
    for each, operation in zip(placements, together, strict=True):
        assert np.isfinite(operation.cost).all()
        np.testing.assert_array_equal(dispatcher.operate([each], Until.FIRST_VIOLATION)[0].cost, operation.cost)


def test_unconverged_problems_go_to_ipopt(monkeypatch):
    dispatcher, placement, operation = operated("cigre", 1, 6)

    def giving_up(problems, stop=False):
        solution = constrained.solve_constrained(problems)
        solution.status[::2], solution.import_mw[::2] = Status.UNCONVERGED, np.nan
        return solution

    monkeypatch.setattr(engine, "solve_constrained", giving_up)
    solution = solve_intervals(dispatcher.problems(placement, np.zeros(6, int), np.arange(6)), "batch")
    assert solution.by_ipopt.tolist() == [True, False] * 3
    np.testing.assert_array_equal(solution.status == Status.OPTIMAL, operation.trace.feasible[0])
    feasible = operation.trace.feasible[0]
    np.testing.assert_allclose(solution.import_mw[feasible, 0], operation.trace.import_mw[0, feasible], atol=2e-9)


def test_no_power_flow_is_unconverged_in_the_batch_engine_and_a_verdict_only_from_ipopt():
    dispatcher, placement, _ = operated("case33", 0, 2)
    problems = dispatcher.problems(placement, np.zeros(1, int), np.arange(1))
    problems = replace(problems, injection_mva=60 * problems.injection_mva)
    assert constrained.solve_constrained(problems).status[0] == Status.UNCONVERGED
    solution = solve_intervals(problems, "batch")
    assert (solution.status[0], solution.limit[0], solution.by_ipopt[0]) == (Status.INFEASIBLE, COLLAPSE, True)


@pytest.mark.parametrize("which", ["batch", "ipopt"])
def test_import_limit(which):
    dispatcher, placement, operation = operated("cigre_meshed", 2, 8, load_range=(0.2, 0.5))
    import_mw = operation.trace.import_mw[0]
    problems = replace(
        dispatcher.problems(placement, np.zeros(8, int), np.arange(8)), max_import_mw=np.median(import_mw)
    )
    solution = solve_intervals(problems, which)
    over = operation.trace.feasible[0] & (import_mw > np.median(import_mw))
    assert over.any()
    assert (solution.status[over] == Status.INFEASIBLE).all()
    assert (solution.limit[over] == IMPORT_LIMIT).all()
    np.testing.assert_allclose(solution.excess[over], import_mw[over] - np.median(import_mw), atol=4e-9)


@pytest.mark.parametrize("name", ["cigre", "case33"])
def test_curtailment_only_where_needed_and_as_ipopt_finds_it(name):
    curtailed = 0
    for seed in range(6):
        dispatcher, placement, _ = operated(name, seed, 48, curtailable=True, load_range=(0.05, 0.3))
        problems = dispatcher.problems(placement, np.zeros(48, int), np.arange(48))
        problems = replace(
            problems,
            p_mw=problems.p_mw * 2,
            devices=replace(problems.devices, rating_mva=problems.devices.rating_mva * 2),
        )
        ours = solve_intervals(problems, "batch")
        firm = solve_intervals(
            replace(problems, devices=replace(problems.devices, curtailable=problems.devices.scheduled)), "batch"
        )
        cut = (problems.p_mw - ours.p_mw).sum(axis=(1, 2))
        assert (cut[firm.status == Status.OPTIMAL] == 0).all()
        saved = np.flatnonzero((ours.status == Status.OPTIMAL) & (firm.status == Status.INFEASIBLE))[:3]
        # Losses may stand in for curtailment, which leaves several local optima.
        assert (gain_nearby(problems.take(saved), ours.take(saved)) < 2e-6).all()
        curtailed += np.count_nonzero(cut[saved] > 1e-4)
    assert curtailed >= 5
