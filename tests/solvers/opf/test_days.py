"""Network-aware schedules: the batch engine against Ipopt, and what must hold of any schedule."""

from dataclasses import replace

import numpy as np
import pytest

from solvers.common.status import Status
from solvers.opf.accounts import Metered
from solvers.opf.engine import gain_nearby, solve_days
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Until
from solvers.storage.schedule import Battery, analytic_schedule
from tests.solvers.opf.random_problems import FEEDERS, random_case

BATTERY = Battery(4, 0.92, 0.9)


def day_case(name, seed, steps=8, **options):
    return random_case(name, np.random.default_rng(seed), steps, **({"load_range": (0.1, 0.7)} | options))


def operate(case, placement, engine="batch"):
    return NetworkAware(case, BATTERY, engine).operate(
        placement, np.ones((len(placement), len(case.load_factor))), Until.END
    )


def plain(case):
    return case


def with_export_price(case):
    return replace(case, load_mva=case.load_mva / 4, prices=replace(case.prices, export=0.4 * case.prices.energy))


def with_demand_charges(case):
    peaks = np.array([[True] * 8, [True] * 4 + [False] * 4])
    return replace(
        case, steps_per_day=4, prices=replace(case.prices, peak=np.array([[9e4, 3e4]]), peak_intervals=peaks)
    )


def with_import_limit(case):
    return replace(case, max_import_mw=0.93 * (-case.load_mva.real.sum(axis=1) - case.plant_mw.sum(axis=1)).max())


def with_curtailment(case):
    plants = replace(case.plants, rating_mva=3 * case.plants.rating_mva, curtailable=case.plants.reactive)
    return replace(case, plants=plants, plant_mw=3 * case.plant_mw, curtailment_price=np.full(len(plants.node), 30.0))


VARIANTS = [plain, with_export_price, with_demand_charges, with_import_limit, with_curtailment]


def compare_with_ipopt(name, variant, seed):
    case, placement = day_case(name, seed)
    case = variant(case)
    ours, theirs = operate(case, placement), operate(case, placement, "ipopt")
    assert (ours.violation is None) == (theirs.violation is None)
    assert theirs.violation is None or theirs.violation.proven
    if ours.violation is None:
        turnover = np.abs(ours.trace.import_mw[0] * case.prices.energy) @ case.prices.hours
        difference = abs(ours.cost[0] - theirs.cost[0])
        curtailed_mwh = case.prices.hours @ Metered.of(case, ours.trace).curtailed_mw[0].sum(axis=1)
        if difference > 5e-6 * turnover and curtailed_mwh > 1:
            # Losses can stand in for curtailment, which leaves several local optima. Ours must be one of them.
            print(f"another local optimum, {difference / turnover:.1e} away")
            first = np.zeros(1, int)
            problems = NetworkAware(case, BATTERY, "batch").problems(
                placement, np.ones((len(placement), 1)), first, first
            )
            solution, fixed = solve_days(problems, "batch")
            difference = gain_nearby(fixed, solution)[0]
        assert difference < 5e-6 * turnover
    return ours


@pytest.mark.parametrize("variant", VARIANTS)
def test_agrees_with_ipopt(variant):
    found = [compare_with_ipopt("cigre", variant, seed) for seed in range(3)]
    assert any(each.violation is None for each in found)
    assert not any(each.by_ipopt for each in found)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", FEEDERS)
def test_agrees_with_ipopt_on_many(name, variant):
    found = [compare_with_ipopt(name, variant, seed) for seed in range(10, 16)]
    assert sum(each.by_ipopt for each in found) <= 1


@pytest.mark.parametrize("lowest_price", [20, -120])
@pytest.mark.parametrize("name", FEEDERS)
def test_never_dearer_than_the_analytic_schedule(name, lowest_price):
    compared = 0
    for seed in range(15):
        case, placement = day_case(name, seed, 24, lowest_price=lowest_price, load_range=(0.1, 0.5), wider_pu=0.03)
        schedule = analytic_schedule(case.prices.energy, BATTERY)[None]
        (analytic,) = PriceDriven(case, schedule, "batch").operate([placement], Until.ANY_VIOLATION)
        if analytic.violation is None:
            compared += 1
            assert operate(case, placement).cost[0] <= analytic.cost[0] + 1e-7 * abs(analytic.cost[0])
    assert compared >= 5


@pytest.mark.parametrize("variant", [plain, with_curtailment])
@pytest.mark.parametrize("seed", range(8))
def test_stored_energy_balances_at_negative_prices_and_reverse_flow(variant, seed):
    """Energy is rebuilt from net power alone, so any burnt by charging and discharging at once would be missing."""
    case, placement = day_case("cigre", seed, 24, lowest_price=-400, load_range=(0.05, 0.3), wider_pu=0.06)
    case = variant(replace(case, prices=replace(case.prices, energy=np.sort(case.prices.energy))))
    operation = operate(case, placement)
    assert operation.violation is None
    share = operation.trace.p_mw[0, :, len(case.plants.node) :] / [mw for _, mw in placement]
    drawn, stored = (
        np.maximum(share, 0) / BATTERY.discharge_efficiency,
        np.maximum(-share, 0) * BATTERY.charge_efficiency,
    )
    level = np.cumsum(stored - drawn, axis=0)
    assert np.abs(level[-1]).max() < 1e-6
    assert np.ptp(level, axis=0).max() < BATTERY.usable_h + 1e-6
    assert drawn.sum(axis=0).max() < BATTERY.usable_h + 1e-8


@pytest.mark.parametrize("engine", ["batch", "ipopt"])
def test_burning_energy_is_ruled_out_where_it_would_pay(engine):
    case, placement = day_case("cigre_meshed", 4, 6, load_range=(0.2, 0.3))
    case = replace(case, prices=replace(case.prices, energy=np.full(6, -50.0)))
    placement = tuple((node, 0.2) for node, _ in placement)
    problems = NetworkAware(case, BATTERY, engine).problems(
        placement, np.ones((len(placement), 1)), np.zeros(1, int), np.zeros(1, int)
    )
    solution, fixed = solve_days(problems, engine)
    assert solution.status[0] == Status.OPTIMAL
    assert fixed.scheduling.direction.any(), "the relaxed problem did burn energy"
    assert solution.overlap.max() < 2e-8


@pytest.mark.parametrize("seed", range(3))
def test_at_negative_prices_ipopt_cannot_better_the_schedule_from_it(seed):
    case, placement = day_case("cigre", seed, lowest_price=-120, wider_pu=0.03)
    problems = NetworkAware(case, BATTERY, "batch").problems(
        placement, np.ones((len(placement), 1)), np.zeros(1, int), np.zeros(1, int)
    )
    solution, fixed = solve_days(problems, "batch")
    assert (problems.price < 0).any()
    assert gain_nearby(fixed, solution)[0] < 1e-8 * np.abs(problems.price * solution.import_mw).sum()
