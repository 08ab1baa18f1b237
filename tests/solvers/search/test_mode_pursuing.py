"""Mode-pursuing sampling against a scan of every number."""

import numpy as np
import pytest

from solvers.search.mode_pursuing import mode_pursuing_sampling


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("mode", [3, 365, 9000])
def test_sampling_finds_a_mode_inside_the_range(mode, seed):
    place = np.log1p(np.arange(26_281))
    costs = 1 + 0.05 * (place - place[mode]) ** 2 + 0.03 * (1 - np.cos(4 * (place - place[mode])))
    tried = mode_pursuing_sampling(costs.item, len(costs) - 1, seed)
    assert min(tried.values()) <= 1.001 * costs.min() and len(tried) < 300
