"""Random small studies against a brute force: every plan, with all years and all days in one chronological LP.

The line is nearly lossless, so its limit is linear. Wear is linear too: the battery outlasts the horizon, and its
residual value falls with each cycle. Nothing of the product is used here but `planner.run`.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.optimize import linprog

import planner
from tests.kinds.siting.one_line import line_study, upgrade

DAYS, YEARS, RATE, RATING_MW, EFFICIENCY, DURATION_H, UPGRADE_LIFE_YEARS = 21, 3, 0.05, 10, 0.95, 3, 40
SIZES_MW = [0.5, 1.0, 2.0, 3.0]
DISCOUNT = (1 + RATE) ** -np.arange(YEARS)
COUNT = 365 / DAYS


@dataclass(frozen=True, eq=False)
class World:
    load_mw: np.ndarray  # [hour]
    pv_mw: np.ndarray
    price: np.ndarray
    curtailment_price: float
    cost_per_kwh: float
    cycle_life: int
    growth: dict  # by future
    probability: dict
    upgrades: dict  # the rating in MW and the cost, by name


def random_world(seed):
    generator = np.random.default_rng(seed)
    hour = np.arange(DAYS * 24)

    def by_day(low, high):
        return generator.uniform(low, high, DAYS).repeat(24)

    load_mw = 6 + by_day(-1, 1) + by_day(0.5, 2) * np.sin((hour - 12) * np.pi / 12)
    for _ in range(3):  # peaks and plateaus at any time, also across midnight
        start = generator.integers(len(hour))
        load_mw[(start + np.arange(generator.integers(1, 7))) % len(hour)] = generator.uniform(9.6, 10.6)
    sun = np.clip(np.sin((hour - 6) * np.pi / 12), 0, 1) * by_day(0.1, 1)
    price = 70 + by_day(-20, 20) + by_day(0, 50) * np.sin((hour - by_day(8, 16)) * np.pi / 12)
    probability = generator.uniform(0.2, 0.8)
    return World(
        load_mw=load_mw,
        pv_mw=sun * generator.choice([0.5, 20]),
        price=np.maximum(price + generator.normal(0, 5, len(hour)), 5),
        curtailment_price=generator.uniform(0, 40),
        cost_per_kwh=generator.uniform(60, 300),
        cycle_life=int(generator.integers(3000, 7000)),
        growth={"low": generator.uniform(0, 0.01), "high": generator.uniform(0.02, 0.05)},
        probability={"low": probability, "high": 1 - probability},
        upgrades={"small": (11, generator.uniform(2e5, 8e5)), "big": (16, generator.uniform(1e6, 4e6))},
    )


def study_of(world):
    hours = pd.date_range("2023-05-01", periods=DAYS * 24, freq="h")
    peak_mw = world.pv_mw.max()
    profiles = {"load": world.load_mw / 10, "pv": world.pv_mw / peak_mw, "price": world.price}
    storage = {
        "duration_h": DURATION_H,
        "cost_per_kwh": world.cost_per_kwh,
        "cycle_life": world.cycle_life,
        "ageing": {"fade_per_cycle": 0.0, "calendar_fade_per_year": 0.0},
    }
    plant = {"name": "pv", "bus": 1, "p_mw": peak_mw, "profile": "pv", "curtailment_price": world.curtailment_price}
    return line_study(
        10,
        SIZES_MW,
        storage,
        horizon={"years": YEARS, "discount_rate": RATE},
        series={name: pd.Series(values, hours) for name, values in profiles.items()},
        typical_days={"clusters": 3},
        generators=[plant],
        futures=[
            {"name": name, "load_growth": world.growth[name], "probability": world.probability[name]}
            for name in world.growth
        ],
        upgrades=[upgrade(name, *values) for name, values in world.upgrades.items()],
    )


@cache
def least_cost_of_operation(world, future, size_mw, ratings_mw):
    """With the battery's price less its residual value. The variables are charge, discharge, stored and curtailed."""
    hours = YEARS * DAYS * 24
    year = np.arange(hours) // (DAYS * 24)
    pv_mw, price = np.tile(world.pv_mw, YEARS), np.tile(world.price, YEARS) * COUNT * DISCOUNT[year]
    net_load_mw = np.tile(world.load_mw, YEARS) * (1 + world.growth[future]) ** year - pv_mw
    rating_mw, capacity_mwh = np.array(ratings_mw)[year], size_mw * DURATION_H
    one, before = sparse.eye_array(hours), sparse.eye_array(hours, k=-1) + sparse.eye_array(hours, k=hours - 1)
    by_day = sparse.kron(sparse.eye_array(hours // 24), np.ones((1, 24)))
    flow = sparse.hstack([one, -one, 0 * one, one])
    drawn = sparse.hstack([0 * by_day, by_day / EFFICIENCY, 0 * by_day, 0 * by_day])
    wear = 1000 * world.cost_per_kwh / world.cycle_life * COUNT * DISCOUNT[-1] / EFFICIENCY
    found = linprog(
        np.r_[price, wear - price, np.zeros(hours), price + world.curtailment_price * COUNT * DISCOUNT[year]],
        A_ub=sparse.vstack([flow, -flow, drawn]),
        b_ub=np.r_[rating_mw - net_load_mw, rating_mw + net_load_mw, np.full(hours // 24, capacity_mwh)],
        A_eq=sparse.hstack([-EFFICIENCY * one, one / EFFICIENCY, one - before, 0 * one]),
        b_eq=np.zeros(hours),
        bounds=np.c_[np.zeros(4 * hours), np.r_[np.full(2 * hours, size_mw), np.full(hours, capacity_mwh), pv_mw]],
    )
    assert found.status in (0, 2)
    if found.status:
        return np.inf
    return found.fun + price @ net_load_mw + 1000 * world.cost_per_kwh * capacity_mwh * (1 - DISCOUNT[-1])


def cost_of(world, future, size_mw, build_years):
    """`build_years` has each upgrade's year from 0, or YEARS for never."""
    built = [(*world.upgrades[name], year) for name, year in build_years.items() if year < YEARS]
    ratings_mw = tuple(max([RATING_MW, *(mw for mw, _, first in built if first <= year)]) for year in range(YEARS))
    wires = sum(
        cost * (DISCOUNT[year] - DISCOUNT[-1] * (1 - (YEARS - year) / UPGRADE_LIFE_YEARS)) for _, cost, year in built
    )
    return wires + least_cost_of_operation(world, future, size_mw, ratings_mw)


def least_expected_cost(world, size_mw):
    timings = [dict(zip(world.upgrades, years, strict=True)) for years in product(range(YEARS + 1), repeat=2)]
    return sum(
        probability * min(cost_of(world, future, size_mw, timing) for timing in timings)
        for future, probability in world.probability.items()
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_winner_is_feasible_and_saves_within_one_percent_of_the_best(seed):
    world = random_world(seed)
    result = planner.run(study_of(world))
    winner = result.ranking.iloc[0]
    assert result.summary["audit"]["passed"]
    assert winner["priced_on"] == "calendar"
    timing = result.tables["upgrades"].query("alternative == @winner.alternative").fillna({"year": YEARS + 1})
    true_cost = sum(
        world.probability[future]
        * cost_of(
            world, future, winner["power_mw"], dict(zip(rows["upgrade"], rows["year"].astype(int) - 1, strict=True))
        )
        for future, rows in timing.groupby("future")
    )
    without_storage = least_expected_cost(world, 0.0)
    best_saving = without_storage - min(least_expected_cost(world, size_mw) for size_mw in [0.0, *SIZES_MW])
    # Our costs include the line's slight losses, so our saving is taken against our own best plan without storage.
    ours_without_storage = result.ranking.query("power_mw == 0")["expected_cost"].min()
    saving = ours_without_storage - winner["expected_cost"]
    print(f"{winner['alternative']}: saves {saving:,.0f} of {best_saving:,.0f}")
    assert ours_without_storage == pytest.approx(without_storage, rel=1e-5)
    assert without_storage - true_cost >= 0.99 * best_saving - 1e-3
    assert saving == pytest.approx(best_saving, rel=0.01, abs=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("cycle_life", [200, 450])
def test_cycles_that_just_fill_the_horizon_earn_what_a_budget_of_cycles_earns(cycle_life):
    """Without a residual value, the cycles of one life are free and the next costs a whole battery."""
    days, years, cost_per_kwh = 365, 2, 30
    generator, hour = np.random.default_rng(0), np.arange(days * 24)
    price = 70 + generator.uniform(0, 50, days).repeat(24) * np.sin(hour * np.pi / 12)
    stamps = pd.date_range("2023-01-01", periods=len(hour), freq="h")
    series = {"load": pd.Series(0.5, stamps), "price": pd.Series(price, stamps)}
    storage = {"duration_h": DURATION_H, "cost_per_kwh": cost_per_kwh, "cycle_life": cycle_life}
    result = planner.run(line_study(10, [1.0], storage, horizon={"years": years}, series=series))
    earned = result.ranking.set_index("alternative").loc["1MW@1", "saving"] + 1000 * cost_per_kwh * DURATION_H

    one = sparse.eye_array(len(hour))
    before = sparse.eye_array(len(hour), k=-1) + sparse.eye_array(len(hour), k=len(hour) - 1)
    by_day_and_in_all = sparse.vstack([sparse.kron(sparse.eye_array(days), np.ones((1, 24))), np.ones((1, len(hour)))])
    best = linprog(
        np.r_[price, -price, np.zeros(len(hour))] * years,
        A_ub=sparse.hstack([0 * by_day_and_in_all, by_day_and_in_all / EFFICIENCY, 0 * by_day_and_in_all]),
        b_ub=np.r_[np.full(days, DURATION_H), cycle_life * DURATION_H / years],
        A_eq=sparse.hstack([-EFFICIENCY * one, one / EFFICIENCY, one - before]),
        b_eq=np.zeros(len(hour)),
        bounds=[(0, 1)] * (2 * len(hour)) + [(0, DURATION_H)] * len(hour),
    )
    assert best.ineqlin.marginals[-1] < 0, "the budget must bind"
    print(f"earns {earned:,.0f} of {-best.fun:,.0f}")
    assert earned == pytest.approx(-best.fun, rel=0.01)
