import numpy as np
import pytest

import planner
from tests.kinds.one_site.studies import (
    SCALE,
    both_kinds,
    by_size,
)


@both_kinds
def test_one_point_that_cannot_be_served_is_not_averaged_away(make):
    study = make(uncertainty={"method": "taguchi_3", "inputs": [SCALE]}).replace({"site.max_import_kw": 155})
    result = planner.run(study)
    assert not result.costs["feasible"][0]
    assert "(1 of 3 points fail)" in result.costs["reason"][0]
    assert np.isnan(result.tables["spread"]["cost_mean"][0])


@both_kinds
def test_points_average_like_the_futures_that_they_stand_for(make):
    inner = planner.run(make(pv=True, uncertainty={"method": "taguchi_2", "inputs": [SCALE]}))
    outer = planner.run(make(pv=True, futures=[{"name": str(scale), "load_scale": scale} for scale in (0.9, 1.1)]))
    assert by_size(inner)["expected_cost"].to_dict() == pytest.approx(by_size(outer)["expected_cost"].to_dict())
    for column in ("cost_mean", "cost_std", "saving_mean", "saving_std"):
        assert inner.tables["spread"][column].tolist() == pytest.approx(
            outer.tables["spread"][column].tolist(), abs=1e-6
        )
    assert inner.costs["future"].unique().tolist() == ["base"]
