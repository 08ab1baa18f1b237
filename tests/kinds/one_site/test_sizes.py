import pytest

import planner
from planner.kinds.one_site.sizes import parse_size
from tests.kinds.one_site.studies import (
    facility,
)


def test_sizes_are_named_plainly_and_the_largest_winner_is_flagged():
    result = planner.run(facility(alternatives={"sizes_kwh": {"min": 0.1, "max": 0.3, "step": 0.1}}))
    assert result.costs["alternative"].tolist() == ["none", "0.1kWh", "0.2kWh", "0.3kWh"]
    assert "largest tried" in result.summary["warnings"][0]
    assert [parse_size(text) for text in ("None", "650kWh", " 1.1 MWh")] == [0, 650, 1100]
    for text in ("650", "1,200kWh", "-5kWh", "2.5MW@1"):
        with pytest.raises(planner.InputError, match="is not a size"):
            parse_size(text)
