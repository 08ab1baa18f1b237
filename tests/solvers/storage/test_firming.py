"""The closed form and the replay against the paper's table, the Pyomo model and brute force."""

from itertools import product

import numpy as np
import pytest

from solvers.search.mode_pursuing import mode_pursuing_sampling
from solvers.storage.firming.closed_form import (
    Ratings,
    Spectrum,
    Technology,
    daily_needs,
    falls_short,
    firm_output_mw,
    rate,
    sigma_rule,
)
from solvers.storage.firming.definition import FirmingModel
from solvers.storage.firming.replay import replay
from tests.kinds.firming.synthetic import synthetic_year

PAPER = Technology(0.8, 0.8, 0.8)
YEAR = synthetic_year().to_numpy().reshape(365, 24)


@pytest.mark.parametrize(
    ("draw", "paper", "recomputed"),
    [
        (lambda rng, shape: rng.uniform(0, 20, shape), (17.04, 117.81, 10.93), (16.79, 117.78, 10.97)),
        (lambda rng, shape: rng.normal(19, 0.2, shape), (0.57, 3.77, 0.58), (0.58, 3.78, 0.58)),
        (lambda rng, shape: rng.normal(10, 4, shape).clip(0, 20), (11.82, 75.82, 10.28), (11.41, 75.21, 10.35)),
    ],
)
def test_table_three(draw, paper, recomputed):
    needs = daily_needs(draw(np.random.default_rng(0), (20_000, 144)), PAPER)
    means = [each.mean() for each in (needs.above_mwh + needs.below_mwh, needs.throughput_mwh, needs.power_mw)]
    assert means == pytest.approx(paper, rel=0.05)
    assert means == pytest.approx(recomputed, rel=0.02)


@pytest.mark.parametrize("technology", [PAPER, Technology(0.95, 0.7, 1), Technology(1, 1, 1)])
def test_the_closed_form_day_is_the_pyomo_model_s(technology):
    model, solar = FirmingModel(24, technology), np.maximum(-np.cos(np.arange(24) * np.pi / 12), 0)
    for day in [*YEAR[::60], solar, 1e-3 * solar, YEAR[0] - 10]:
        assert day + model.solve(day) == pytest.approx(firm_output_mw(day, technology), abs=1e-6 * np.ptp(day))


def test_ratings_by_hand():
    # Both days settle at 1 MW: 12 h of 4 MW in at 0.5 store what 12 h of 1 MW out draw.
    technology, days = Technology(0.5, 0.5, 0.8), np.array([[5.0, 0], [0, 5], [10, 0]])
    needs = daily_needs(days, technology)
    assert np.array(needs) == pytest.approx(np.array([[30, 0, 60], [0, 30, 0], [4, 4, 8], [48, 48, 96], [2.5, 2.5, 5]]))
    above, below = 30 + 30, 10 + np.sqrt(300)
    ratings = rate(needs, technology, sigma_rule(1, np.ones(3)))
    assert ratings == pytest.approx((above + below, (16 + np.sqrt(48)) / 3, 64 + np.sqrt(768), below / (above + below)))
    assert falls_short(needs, ratings).tolist() == [False, True, True]
    assert rate(needs, technology._replace(max_c_rate=3), sigma_rule(1, np.ones(3))) == ratings
    slow = rate(needs, technology._replace(max_c_rate=0.01), sigma_rule(0, np.ones(3)))
    assert (slow.energy_mwh, slow.resting_soc) == pytest.approx((1000 / 3, 0.25))


@pytest.mark.parametrize("shape", [(365, 24), (5, 3)])
def test_the_two_parts_sum_to_the_input_and_share_no_frequency(shape):
    output = np.random.default_rng(0).random(shape)
    spectrum = Spectrum(output)
    for cut_off in (0, 1, spectrum.highest // 2, spectrum.highest):
        slow, fast = spectrum.split(cut_off)
        assert slow + fast == pytest.approx(output, abs=1e-12)
        assert np.abs(np.fft.rfft(slow.ravel())[cut_off + 1 :]).max(initial=0) < 1e-9
        assert np.abs(np.fft.rfft(fast.ravel())[: cut_off + 1]).max() < 1e-9


@pytest.mark.parametrize("sigmas", [0, 1, 3])
def test_the_replay_keeps_its_limits_and_is_constant_unless_short(sigmas):
    needs = daily_needs(YEAR, PAPER)
    ratings = rate(needs, PAPER, sigma_rule(sigmas, np.ones(365)))
    discharge, usable = replay(YEAR, PAPER, ratings), 0.8 * ratings.energy_mwh
    stored = ratings.resting_soc * usable - np.where(discharge > 0, discharge / 0.8, discharge * 0.8).cumsum(axis=1)
    assert np.abs(discharge).max() <= ratings.power_mw + 1e-9 and stored.min() > -1e-9 and stored.max() < usable + 1e-9
    assert stored[:, -1] == pytest.approx(ratings.resting_soc * usable)
    assert np.array_equal((YEAR + discharge).std(axis=1) > 1e-9, falls_short(needs, ratings))
    assert ((YEAR + discharge).std(axis=1) <= YEAR.std(axis=1)).all()


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 20))])
def test_the_replay_is_near_the_best_of_all_directions(seed):
    generator, model = np.random.default_rng(seed), FirmingModel(6, PAPER)
    day, ratings = (
        generator.uniform(0, 20, 6),
        Ratings(generator.uniform(10, 50), generator.uniform(3, 9), 0, generator.random()),
    )
    best = np.nanmin([(day + model.solve(day, ratings, ways)).std() for ways in product((True, False), repeat=6)])
    left = (day + replay(day[None], PAPER, ratings)[0]).std()
    assert best - 1e-5 <= left <= best + 0.002 * day.std()


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("mode", [3, 365, 9000])
def test_sampling_finds_a_mode_inside_the_range(mode, seed):
    place = np.log1p(np.arange(26_281))
    costs = 1 + 0.05 * (place - place[mode]) ** 2 + 0.03 * (1 - np.cos(4 * (place - place[mode])))
    tried = mode_pursuing_sampling(costs.item, len(costs) - 1, seed)
    assert min(tried.values()) <= 1.001 * costs.min() and len(tried) < 300
