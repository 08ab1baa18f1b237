from dataclasses import replace

import numpy as np
import pytest

import planner
from planner.appraisal.streams import Ownership, Stream
from tests.report.results import feeder_study, matrix_of, random_matrix, result_of


def column_of(matrix, column):
    return result_of(matrix).ranking.set_index("alternative")[column]


def test_payback_is_discounted_and_interpolated_within_its_year():
    matrix = matrix_of(["none", "a", "never"], [[[110] * 3], [[0] * 3], [[100] * 3]], [0, 160, 160], rate=0.1)
    payback = column_of(matrix, "payback_years")
    assert payback["a"] == pytest.approx(1.5)  # 110 in year 1, then half of year 2's 100
    assert payback[["none", "never"]].isna().all()


def test_a_replacement_that_brings_debt_back_delays_the_payback():
    matrix = matrix_of(["none", "a"], [[[100] * 5], [[0, 0, 250, 0, 0]]], [0, 100])
    assert column_of(matrix, "payback_years")["a"] == pytest.approx(3.5)


def test_a_future_without_probability_still_discards():
    matrix = matrix_of(["none", "a", "b"], [[[9], [9]], [[1], [np.nan]], [[5], [5]]], [0, 1, 1], probabilities=[1, 0])
    result = result_of(matrix)
    assert set(result.tables["sensitivity"]["alternative"]) == {"b"}
    assert (
        result.ranking.set_index("alternative")
        .loc["a", ["payback_years", "break_even_battery_price_scale"]]
        .isna()
        .all()
    )
    assert result.tables["sensitivity"]["discount_rate"].nunique() == 1


def test_the_table_and_the_break_even_agree_with_the_whole_matrix():
    matrix = random_matrix(40, 3, years=8, rate=0.035, probabilities=[0.5, 0.2, 0.3])
    generator = np.random.default_rng(1)
    owned = Ownership(
        matrix.ownership.initial, {**matrix.ownership.streams, Stream.SITE: generator.uniform(0, 900, (40, 3, 8))}
    )
    matrix = replace(matrix, ownership=owned)
    table = result_of(matrix).tables["sensitivity"]
    assert table["alternative"].nunique() > 3 and 0.035 in set(table["discount_rate"])
    for row in table.itertuples():
        expected = matrix.total_cost(row.battery_price_scale, row.discount_rate) @ matrix.probabilities
        assert row.alternative == matrix.alternatives[expected.argmin()]
        assert (row.expected_cost, row.saving) == pytest.approx((expected.min(), expected[0] - expected.min()))
    for label, scale in column_of(matrix, "break_even_battery_price_scale").drop("none").items():
        expected = matrix.total_cost(scale) @ matrix.probabilities
        assert expected[matrix.alternatives.index(label)] == pytest.approx(expected[0], rel=1e-12)


@pytest.mark.slow
def test_running_the_study_again_gives_what_was_predicted():
    study = feeder_study()
    result = planner.run(study)
    predicted = result.tables["sensitivity"].query("battery_price_scale == 1.5 and discount_rate == 0.1").iloc[0]
    again = planner.run(study.replace({"storage.cost_per_kwh": 90, "horizon.discount_rate": 0.1})).ranking.iloc[0]
    assert (again["alternative"], again["saving"]) == (predicted["alternative"], pytest.approx(predicted["saving"]))
    price = 60 * result.ranking["break_even_battery_price_scale"].max()
    assert planner.run(study.replace({"storage.cost_per_kwh": price})).ranking["saving"].nlargest(2).tolist() == (
        pytest.approx([0, 0], abs=1e-6)
    )
