from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from solvers.storage.facility.milp import day_cost_bounds
from solvers.storage.facility.one_cycle import solve_days
from tests.solvers.storage.facility.sites import CHARGING, DISCHARGING, random_days


def windows(steps):
    return [(np.arange(steps) - start) % steps < length for start in range(steps) for length in range(1, steps)]


def stored_per_kw(window):
    return np.where(window, 1 / DISCHARGING, CHARGING) * 24 / len(window)


def brute_force(load, price, power, usable, wear_price):
    """The paper's LP in each window, over the charging power and the energy at the start of the day.

    The windows share no variable, so one programme with a block for each gives the optimum of every one.
    """
    steps = len(load)
    costs, levels, balances, bounds = [], [], [], []
    for window in windows(steps):
        level = np.hstack([np.tril(np.tile(stored_per_kw(window), (steps, 1))), np.ones((steps, 1))])
        costs.append(np.append(price - wear_price * window / DISCHARGING, 0))
        levels.append(sparse.coo_array(np.vstack([level, -level])))
        balances.append(sparse.coo_array([np.append(stored_per_kw(window), 0)]))
        bounds += [(-min(power, load[t]), 0) if window[t] else (0, power) for t in range(steps)] + [(0, usable)]
    found = linprog(
        np.concatenate(costs),
        A_ub=sparse.block_diag(levels),
        b_ub=np.tile(np.repeat([usable, 0], steps), len(costs)),
        A_eq=sparse.block_diag(balances),
        b_eq=np.zeros(len(costs)),
        bounds=bounds,
    )
    cost_by_window = (np.array(costs) * found.x.reshape(len(costs), -1)).sum(axis=1)
    return (cost_by_window.min() + load @ price) * 24 / steps


@pytest.mark.parametrize(("days", "steps"), [(12, 8), (1, 24), pytest.param(25, 24, marks=pytest.mark.slow)])
def test_schedule_equals_brute_force_over_all_windows(days, steps):
    site, site_days = random_days(steps, days, steps)
    assert (site.price < 0).any()
    expected = [
        brute_force(
            site.load_kw[0, day],
            site.price[0, day],
            site_days.power_kw[day],
            site_days.usable_kwh[day],
            site_days.wear_price[day],
        )
        for day in range(days)
    ]
    assert solve_days(site, site_days).cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(("battery_exports", "capped"), list(product([False, True], repeat=2)))
@pytest.mark.parametrize(("days", "steps"), [(20, 12), pytest.param(25, 96, marks=pytest.mark.slow)])
def test_schedule_equals_the_integer_programme_with_pv_export_and_caps(days, steps, battery_exports, capped):
    site, site_days = random_days(1, days, steps, True, battery_exports, capped)
    solved = solve_days(site, site_days)
    lower, upper = np.array([day_cost_bounds(site, site_days, day) for day in range(days)]).T
    assert solved.cost == pytest.approx(lower, abs=1e-6)
    assert solved.cost == pytest.approx(upper, abs=1e-6)
    assert np.isinf(solved.cost).any() == capped
    assert not solved.gap.any()


@pytest.mark.parametrize(("pv", "battery_exports"), [(False, False), (True, False), (True, True)])
def test_schedules_are_physical_and_cost_what_they_claim(pv, battery_exports):
    site, site_days = random_days(2, 500, 24, pv, battery_exports, capped=True)
    solved = solve_days(site, site_days, with_schedules=True)
    ok = np.isfinite(solved.cost)
    power, net = solved.discharge_kw[ok], (site.load_kw - site.pv_kw)[0, ok]
    grid = net - power
    # Charging and discharging at once would burn energy, and the net power would then not balance.
    drawn = np.maximum(power, 0).sum(axis=1) / DISCHARGING
    assert drawn == pytest.approx(np.maximum(-power, 0).sum(axis=1) * CHARGING, abs=1e-8)
    assert drawn == pytest.approx(solved.drawn_kwh[ok])
    assert (drawn <= site_days.usable_kwh[ok] + 1e-8).all()
    assert (np.abs(power).max(axis=1) <= site_days.power_kw[ok] + 1e-9).all()
    assert (grid.max(axis=1) <= site_days.cap_kw[ok] + 1e-9).all()
    assert (grid < np.minimum(net, 0) - 1e-9).any() == battery_exports
    for signs in (np.sign(day[np.abs(day) > 1e-9]) for day in power):
        assert (signs != np.roll(signs, 1)).sum() <= 2
    bill = (grid * np.where(grid > 0, site.price[0, ok], site.export_price[0, ok])).sum(axis=1)
    assert solved.cost[ok] == pytest.approx(bill + site_days.wear_price[ok] * drawn)


def test_a_day_of_one_interval_stays_idle():
    site, site_days = random_days(4, 20, 1)
    assert solve_days(site, site_days).cost == pytest.approx(24 * (site.load_kw * site.price).ravel())
