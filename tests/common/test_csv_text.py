"""Tables as CSV, against pandas' own writer and on the way back."""

import numpy as np
import pandas as pd
import pytest

from planner.common import csv_text
from planner.common.csv_text import column_types, from_csv, to_csv


@pytest.mark.parametrize("rows", [0, 1, 7, 200])
def test_the_text_is_that_of_pandas(rows, monkeypatch):
    monkeypatch.setattr(csv_text, "_CELLS_AT_A_TIME", 1)
    monkeypatch.setattr(csv_text, "_LEAST_ROWS_AT_A_TIME", 7)
    generator = np.random.default_rng(rows)
    table = pd.DataFrame(
        {
            "any size": generator.normal(size=rows) * 10.0 ** generator.integers(-20, 20, rows),
            "special": generator.choice([0.0, -0.0, np.nan, np.inf, -np.inf, 1e16, 1e-5, 3.0], rows),
            "single": generator.normal(size=rows).astype(np.float32),
            "whole": generator.integers(-5, 5, rows),
            'a, "b"': generator.choice(np.array(["a,b", 'say "x"', "two\nlines", " Müller", "", None]), rows),
        }
    )
    for part in (table, table[["special"]]):
        assert to_csv(part) == part.to_csv(index=False, lineterminator="\n")


def test_text_and_truth_come_back_as_they_were():
    table = pd.DataFrame({"=name": ["=1+1", "'quoted", "one\rtwo", "NA"], "built": [True, False, True, False]})
    text = to_csv(table)
    assert text.startswith("'=name,built\n'=1+1,true\n")
    pd.testing.assert_frame_equal(from_csv(text, column_types(table)), table)
