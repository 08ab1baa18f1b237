"""The closed form against the paper's table and the Pyomo model."""

import numpy as np
import pytest

from solvers.storage.firming.closed_form import Technology, daily_needs, firm_output_mw
from solvers.storage.firming.definition import FirmingModel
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
