from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from planner.uncertainty.designs import design, orthogonal_array, point_count
from planner.uncertainty.statistics import describe, gram_charlier, standard_error

ONE_FUTURE = np.ones(1)
SKEWED = [stats.lognorm(0.4), stats.weibull_min(1.5), stats.beta(2, 7), stats.uniform(1, 3), stats.norm(2, 0.5)]


def normal_design(method, factors, samples=0, seed=0):
    return design(method, np.zeros(factors), np.full(factors, 3.0), samples, seed)


def point_estimate_of(distributions):
    mean, variance, skewness, excess = np.array([each.stats("mvsk") for each in distributions]).T
    chosen = design("point_estimate", skewness, excess + 3, 0, 0)
    return chosen, mean + np.sqrt(variance) * chosen.scores


@pytest.mark.parametrize(
    ("factors", "levels", "rows"),
    [(1, 2, 2), (3, 2, 4), (4, 2, 8), (7, 2, 8), (241, 2, 256), (256, 2, 512),
     (1, 3, 3), (4, 3, 9), (5, 3, 27), (13, 3, 27), (241, 3, 729)],
)  # fmt: skip
def test_arrays_are_balanced_and_pairwise_orthogonal(factors, levels, rows):
    array = orthogonal_array(factors, levels, np.random.default_rng(factors))
    assert array.shape == (rows, factors)
    assert point_count(f"taguchi_{levels}", factors, 0) == rows
    has_level = [(array == level).astype(float) for level in range(levels)]
    for first in has_level:
        assert (first.sum(axis=0) == rows / levels).all()
        for second in has_level:
            assert ((first.T @ second)[~np.eye(factors, dtype=bool)] == rows / levels**2).all()


@pytest.mark.parametrize("method", ["taguchi_2", "taguchi_3", "point_estimate"])
def test_moment_methods_match_mean_and_covariance(method):
    chosen = normal_design(method, 20)
    assert chosen.weights.sum() == pytest.approx(1)
    assert chosen.weights @ chosen.scores == pytest.approx(np.zeros(20), abs=1e-14)
    assert chosen.scores.T * chosen.weights @ chosen.scores == pytest.approx(np.eye(20), abs=1e-14)
    assert chosen.weights_are_probabilities == (chosen.weights >= 0).all()


def test_point_estimate_integrates_polynomials_of_skewed_inputs():
    chosen, points = point_estimate_of(SKEWED)
    assert len(points) == 2 * len(SKEWED) + 1
    for power in range(1, 5):
        assert chosen.weights @ points**power == pytest.approx([each.moment(power) for each in SKEWED], rel=1e-10)
    for i, j in combinations(range(len(SKEWED)), 2):
        expected = SKEWED[i].moment(4) * SKEWED[j].mean()
        assert chosen.weights @ (points[:, i] ** 4 * points[:, j]) == pytest.approx(expected, rel=1e-10)
    assert chosen.weights @ points[:, 0] ** 6 != pytest.approx(SKEWED[0].moment(6), rel=1e-3)


def test_point_estimate_gives_four_moments_of_a_sum():
    # Gammas of one scale add up to a gamma.
    chosen, points = point_estimate_of([stats.gamma(shape) for shape in (3, 5, 8, 14)])
    found, total = describe(points.sum(axis=1)[None], chosen, ONE_FUTURE), stats.gamma(30)
    assert (found.mean, found.std**2, found.skewness, found.kurtosis - 3) == pytest.approx(total.stats("mvsk"))
    assert found.quantiles == pytest.approx(total.ppf([0.05, 0.5, 0.95]), abs=0.03 * total.std())
    assert np.isnan(found.standard_error)


def test_point_estimate_variance_of_many_squares_is_exact():
    chosen = normal_design("point_estimate", 30)
    found = describe((chosen.scores**2).sum(axis=1)[None], chosen, ONE_FUTURE)
    assert (found.mean, found.std**2) == pytest.approx(stats.chi2(30).stats())


def test_gram_charlier_has_the_given_moments_and_reports_negative_mass():
    x = np.linspace(-12, 12, 4001)
    moments = [np.trapezoid(x**power * gram_charlier(x, 0.4, 3.6), x) for power in range(5)]
    assert moments == pytest.approx([1, 0, 1, 0.4, 3.6], abs=1e-9)
    chosen, points = point_estimate_of([stats.lognorm(0.7)])
    assert describe(points.T, chosen, ONE_FUTURE).negative_density > 0.05


@pytest.mark.parametrize("method", ["monte_carlo", "sobol"])
def test_standard_error_predicts_the_scatter_between_seeds(method):
    means, errors = [], []
    for seed in range(60):
        chosen = normal_design(method, 3, 256, seed)
        values = np.exp(0.3 * chosen.scores.sum(axis=1))
        means.append(values.mean())
        errors.append(standard_error(values, chosen))
    assert np.sqrt(np.mean(np.square(errors))) == pytest.approx(np.std(means), rel=0.3)
    assert np.mean(means) == pytest.approx(np.exp(0.135), abs=4 * np.std(means) / np.sqrt(60))
    assert np.array_equal(chosen.scores, normal_design(method, 3, 256, seed).scores)


@pytest.mark.parametrize("method", ["taguchi_2", "point_estimate", "sobol"])
def test_futures_are_mixed_by_their_probabilities(method):
    chosen = normal_design(method, 1, 4096)
    found = describe(chosen.scores.T + np.array([[0.0], [20.0]]), chosen, np.array([0.8, 0.2]))
    assert (found.mean, found.std) == pytest.approx((4, np.sqrt(65)), abs=0.01)
    expected = stats.norm.ppf([0.05 / 0.8, 0.5 / 0.8, 0.75]) + np.array([0, 0, 20])
    assert found.quantiles == pytest.approx(expected, abs=0.02)
