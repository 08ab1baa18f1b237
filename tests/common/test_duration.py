import pytest

from planner.common.duration import duration_text


@pytest.mark.parametrize(
    ("seconds", "text"),
    [(0.2, "1 second"), (47.4, "47 seconds"), (113, "110 seconds"), (200, "3 minutes"), (36_000, "10 hours")],
)
def test_a_duration_has_two_digits_at_most(seconds, text):
    assert duration_text(seconds) == text
