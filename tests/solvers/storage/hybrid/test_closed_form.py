import numpy as np
import pytest
from scipy.optimize import linprog

from solvers.storage.hybrid.closed_form import Strategy
from solvers.storage.hybrid.simulation import simulate_day
from solvers.storage.hybrid.site import ON_PEAK, Curves, Equipment, tariff_levels

POWER_KW = np.array([0.0, 5, 20, 60, 150, 400])


def random_days(seed, days, levels):
    rng, shape = np.random.default_rng(seed), (days, 24)
    tariff = np.sort(rng.uniform(0.06, 0.4, (days, levels)))
    price = np.take_along_axis(tariff, rng.integers(levels, size=shape), axis=1)
    level = tariff_levels(price)
    load = rng.uniform(0, 1, (2, *shape)) * np.where(level == ON_PEAK, 90, 60) * (rng.random((2, days, 1)) < 0.9)
    pv = rng.uniform(0, 250, shape) * rng.random((days, 1)) * (rng.random(shape) < 0.6)
    price = price * rng.uniform(0.9, 1.1, shape)
    usable_kwh = POWER_KW[:, None] * rng.uniform(0.5, 8, days)
    return Curves(*load, pv, price, rng.uniform(0, 0.05, shape), level), usable_kwh


def one(curves, day):
    return Curves(*(curve[day] for curve in curves))


@pytest.mark.parametrize("levels", [1, 2, 3])
@pytest.mark.parametrize("max_import_kw", [np.inf, 125])
def test_closed_form_equals_the_simulation(levels, max_import_kw):
    equipment, (curves, usable_kwh) = Equipment(0.96, 0.94, 0.95, 0.9, max_import_kw), random_days(levels, 100, levels)
    strategy = Strategy(equipment, curves, POWER_KW)
    cost, cycled = strategy.cost(usable_kwh), np.minimum(strategy.most_kwh, usable_kwh)
    for size, day in np.ndindex(cost.shape):
        found = simulate_day(equipment, one(curves, day), POWER_KW[size], usable_kwh[size, day])
        assert cost[size, day] == pytest.approx(found.cost, rel=1e-9, nan_ok=True)
        assert np.maximum(found.discharge_kw, 0).sum() / 0.9 == pytest.approx(cycled[size, day], abs=1e-8) or np.isnan(
            found.cost
        )
        assert np.maximum(found.discharge_kw, 0).sum() / 0.9 == pytest.approx(
            np.maximum(-found.discharge_kw, 0).sum() * 0.95
        )
        assert np.abs(found.discharge_kw).max() <= POWER_KW[size] + 1e-9
        assert found.stored_kwh.max() <= usable_kwh[size, day] + 1e-9
    if levels > 1 and max_import_kw < np.inf:
        assert (np.isnan(cost[0]) & np.isfinite(cost[-1])).any()


def least_cost(equipment, day, power_kw, usable_kwh):
    """Over bought, sold, inverted, rectified, charged, discharged and stored, each by interval."""
    eye, zero = np.eye(24), np.zeros((24, 24))
    change = [-equipment.charge_efficiency * eye, eye / equipment.discharge_efficiency, eye - np.roll(eye, 1, axis=0)]
    balances = [
        [eye, -eye, equipment.inverter_efficiency * eye, -eye, zero, zero, zero],
        [zero, zero, -eye, equipment.rectifier_efficiency * eye, -eye, eye, zero],
        [zero, zero, zero, zero, *change],
    ]
    highest = np.repeat([equipment.max_import_kw, np.inf, np.inf, np.inf, power_kw, power_kw, usable_kwh], 24)
    found = linprog(
        np.concatenate([day.price, -day.export_price, np.zeros(120)]),
        A_eq=np.block(balances),
        b_eq=np.concatenate([day.ac_load_kw, day.dc_load_kw - day.pv_kw, np.zeros(24)]),
        bounds=np.column_stack([np.zeros(168), highest]),
    )
    return found.fun if found.success else np.inf


@pytest.mark.parametrize("levels", [2, 3])
def test_closed_form_never_beats_the_linear_programme(levels):
    equipment, (curves, usable_kwh) = Equipment(0.96, 0.94, 0.95, 0.9, 150), random_days(7, 25, levels)
    cost = Strategy(equipment, curves, POWER_KW).cost(usable_kwh)
    assert np.isfinite(cost).mean() > 0.5
    for size, day in np.argwhere(np.isfinite(cost)):
        optimum = least_cost(equipment, one(curves, day), POWER_KW[size], usable_kwh[size, day])
        assert cost[size, day] >= optimum - 1e-7
        assert size or cost[size, day] == pytest.approx(optimum)


def test_closed_form_is_the_optimum_under_a_plain_two_level_tariff():
    equipment, (curves, usable_kwh) = Equipment(0.96, 0.94, 0.95, 0.9, np.inf), random_days(8, 5, 2)
    price = np.tile(np.where((np.arange(24) >= 16) & (np.arange(24) < 21), 0.39, 0.15), (5, 1))
    curves = curves._replace(pv_kw=0 * price, price=price, level=tariff_levels(price))
    cost = Strategy(equipment, curves, POWER_KW).cost(usable_kwh)
    for size, day in np.ndindex(cost.shape):
        assert cost[size, day] == pytest.approx(
            least_cost(equipment, one(curves, day), POWER_KW[size], usable_kwh[size, day])
        )
