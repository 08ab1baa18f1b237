"""The analytic schedule against hand-worked days and a linear program."""

import numpy as np
import pytest
from scipy.optimize import linprog

from solvers.storage.schedule import Battery, analytic_schedule, drawn_energy_h, stored_energy_h


def test_a_worked_day():
    # Steps of 4 h. 6 h in store give 5.4 h out (1.35 steps) and need 7.5 h in (1.875 steps).
    power = analytic_schedule(np.array([30.0, 10, 20, 90, 100, 50]), Battery(6, 0.8, 0.9))
    np.testing.assert_allclose(power, [0, -1, -0.875, 0.35, 1, 0])


def test_equal_prices_go_to_the_earlier_interval():
    power = analytic_schedule(np.array([10.0, 10, 10, 50, 50, 50]), Battery(4, 1, 1), np.arange(6) >= 3)
    np.testing.assert_allclose(power, [-1, 0, 0, 1, 0, 0])


def test_idle_where_no_window_earns_but_a_fixed_window_always_cycles():
    price, battery = np.array([100.0, 101, 102, 101]), Battery(4, 0.9, 0.9)
    assert not analytic_schedule(price, battery).any()
    assert drawn_energy_h(analytic_schedule(price, battery, np.arange(4) == 2), battery) == pytest.approx(4)


def test_the_window_may_wrap_past_midnight():
    np.testing.assert_allclose(analytic_schedule(np.array([90.0, 10, 10, 80]), Battery(12, 1, 1)), [1, -1, -1, 1])


def test_a_short_charging_window_limits_the_depth():
    battery = Battery(20, 0.5, 1)
    power = analytic_schedule(np.array([1.0, 9, 8, 7]), battery, np.arange(4) > 0)
    np.testing.assert_allclose(power, [-1, 0.5, 0, 0])


@pytest.mark.parametrize("seed", range(20))
def test_equals_the_best_full_depth_linear_program_over_all_windows(seed):
    generator = np.random.default_rng(seed)
    steps = int(generator.choice([4, 6, 8]))
    price, step_h = generator.normal(40, 50, steps), 24 / steps
    battery = Battery(*generator.uniform([1, 0.7, 0.7], [14, 1, 1]))
    best = 0.0
    for start in range(steps):
        for length in range(1, steps):
            out = (np.arange(steps) - start) % steps < length
            energy = np.array([out / battery.discharge_efficiency, ~out * battery.charge_efficiency]) * step_h
            depth = min(battery.usable_h, *energy.sum(axis=1))
            best = max(
                best, -linprog(np.where(out, -price, price), A_eq=energy, b_eq=[depth, depth], bounds=(0, 1)).fun
            )
    power = analytic_schedule(price, battery)
    assert power @ price == pytest.approx(best, abs=1e-7)
    assert np.abs(power).max() <= 1
    assert stored_energy_h(power, battery).max() <= battery.usable_h + 1e-9
