from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from solvers.storage.facility.one_cycle import Site, Tasks, lowest_caps, solve_days
from solvers.storage.facility.one_cycle_milp import day_cost_bounds
from solvers.storage.facility.peak import Billing, Years, solve_years

CHARGING, DISCHARGING = 0.9, 0.93


def random_days(seed, days, steps, pv=False, battery_exports=False, capped=False):
    """A quarter of the prices are negative, and export often earns more than import costs."""
    rng, shape = np.random.default_rng(seed), (1, days, steps)
    price = rng.normal(0.05, 0.08, shape)
    price[:, ::3] = price[:, ::3].round(1)  # ties
    export_price = np.maximum(rng.normal(0.04, 0.04, shape), 0) * pv
    sun = rng.uniform(0, 200, shape) * (rng.random(shape) < 0.4) * pv
    site = Site(rng.uniform(0, 100, shape), sun, price, export_price, battery_exports, CHARGING, DISCHARGING)
    cap = rng.uniform(50, 110, days) if capped else np.full(days, np.inf)
    power, usable = rng.uniform(10, 100, days), rng.uniform(10, 400, days)
    return site, Tasks(np.zeros(days, int), np.arange(days), np.ones(days), power, usable, cap)


def windows(steps):
    return [(np.arange(steps) - start) % steps < length for start in range(steps) for length in range(1, steps)]


def stored_per_kw(window):
    return np.where(window, 1 / DISCHARGING, CHARGING) * 24 / len(window)


def brute_force(load, price, power, usable):
    """The paper's LP in each window, over the charging power and the energy at the start of the day."""
    steps, best = len(load), np.inf
    for window in windows(steps):
        level = np.hstack([np.tril(np.tile(stored_per_kw(window), (steps, 1))), np.ones((steps, 1))])
        found = linprog(
            np.append(price, 0),
            A_ub=np.vstack([level, -level]),
            b_ub=np.repeat([usable, 0], steps),
            A_eq=[np.append(stored_per_kw(window), 0)],
            b_eq=[0],
            bounds=[(-min(power, load[t]), 0) if window[t] else (0, power) for t in range(steps)] + [(0, usable)],
        )
        best = min(best, found.fun)
    return (best + load @ price) * 24 / steps


@pytest.mark.parametrize(("days", "steps"), [(12, 8), (1, 24), pytest.param(25, 24, marks=pytest.mark.slow)])
def test_schedule_equals_brute_force_over_all_windows(days, steps):
    site, tasks = random_days(steps, days, steps)
    assert (site.price < 0).any()
    expected = [
        brute_force(site.load_kw[0, day], site.price[0, day], tasks.power_kw[day], tasks.usable_kwh[day])
        for day in range(days)
    ]
    assert solve_days(site, tasks).cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("battery_exports", "capped"), list(product([False, True], repeat=2)))
@pytest.mark.parametrize(("days", "steps"), [(20, 12), pytest.param(25, 96, marks=pytest.mark.slow)])
def test_schedule_equals_the_integer_programme_with_pv_export_and_caps(days, steps, battery_exports, capped):
    site, tasks = random_days(1, days, steps, True, battery_exports, capped)
    solved = solve_days(site, tasks)
    lower, upper = np.array([day_cost_bounds(site, tasks, day) for day in range(days)]).T
    assert solved.cost == pytest.approx(lower, abs=1e-6)
    assert solved.cost == pytest.approx(upper, abs=1e-6)
    assert np.isinf(solved.cost).any() == capped
    assert not solved.gap.any()


@pytest.mark.parametrize(("pv", "battery_exports"), [(False, False), (True, False), (True, True)])
def test_schedules_are_physical_and_cost_what_they_claim(pv, battery_exports):
    site, tasks = random_days(2, 500, 24, pv, battery_exports, capped=True)
    solved = solve_days(site, tasks, with_schedules=True)
    ok = np.isfinite(solved.cost)
    power, net = solved.discharge_kw[ok], (site.load_kw - site.pv_kw)[0, ok]
    grid = net - power
    # Charging and discharging at once would burn energy, and the net power would then not balance.
    drawn = np.maximum(power, 0).sum(axis=1) / DISCHARGING
    assert drawn == pytest.approx(np.maximum(-power, 0).sum(axis=1) * CHARGING, abs=1e-8)
    assert drawn == pytest.approx(solved.drawn_kwh[ok])
    assert (drawn <= tasks.usable_kwh[ok] + 1e-8).all()
    assert (np.abs(power).max(axis=1) <= tasks.power_kw[ok] + 1e-9).all()
    assert (grid.max(axis=1) <= tasks.cap_kw[ok] + 1e-9).all()
    assert (grid < np.minimum(net, 0) - 1e-9).any() == battery_exports
    for signs in (np.sign(day[np.abs(day) > 1e-9]) for day in power):
        assert (signs != np.roll(signs, 1)).sum() <= 2
    bill = (grid * np.where(grid > 0, site.price[0, ok], site.export_price[0, ok])).sum(axis=1)
    assert solved.cost[ok] == pytest.approx(bill)


def test_lowest_cap_is_the_edge_of_feasibility():
    site, tasks = random_days(3, 500, 24, pv=True)
    lowest = lowest_caps(site, tasks)
    assert np.isfinite(solve_days(site, tasks._replace(cap_kw=lowest)).cost).all()
    assert np.isinf(solve_days(site, tasks._replace(cap_kw=lowest - 1e-6)).cost[lowest > 1e-6]).all()


@pytest.mark.parametrize(("monthly", "yearly"), [(0.5, 0), (0, 1), (0.3, 0.8), (30, 0)])
def test_demand_charges_equal_a_scan_of_all_caps(monthly, yearly):
    counts, caps = np.array([[3.0, 2, 0, 1], [0, 1, 4, 2]]), np.linspace(0, 210, 2101)
    for seed in range(8):
        site, tasks = random_days(seed, 4, 12, pv=seed % 2)
        years = Years(np.zeros(1, int), np.ones(1), tasks.power_kw[:1], tasks.usable_kwh[:1], np.array([1.2]))
        bills = solve_years(site, years, Billing(counts, monthly, yearly, np.inf))
        day = np.tile(np.arange(4), len(caps))
        cost = np.minimum(solve_days(site, years.tasks(0 * day, day, np.repeat(caps, 4))).cost, 1e30).reshape(-1, 4)
        months = np.minimum.accumulate(1.2 * cost @ counts.T + monthly * caps[:, None])
        scanned = (months.sum(axis=1) + yearly * caps).min()
        found = (bills.energy_cost + bills.demand_cost)[0]
        # The scan can miss the optimum by the charge on one of its steps.
        assert scanned - 0.1 * (2 * monthly + yearly) <= found <= scanned + 3e-6 * bills.demand_cost[0]
        assert found - bills.gap[0] <= scanned + 1e-9


def test_a_day_of_one_interval_stays_idle():
    site, tasks = random_days(4, 20, 1)
    assert solve_days(site, tasks).cost == pytest.approx(24 * (site.load_kw * site.price).ravel())
