from dataclasses import replace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import planner
from planner.report import excel
from tests.report.results import NAMES, awkward_result, from_totals


def test_every_table_is_a_sheet_and_names_stay_text(tmp_path):
    result = awkward_result()
    odd = pd.DataFrame({"=A1": ["#N/A", "bell\a"], "value": [np.inf, np.nan]})
    replace(result, tables=result.tables | {"odd": odd}).to_excel(tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["answer", "ranking", "costs", "sensitivity", "odd", "inputs"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n", "b"}
    assert {cell.value for cell in book["ranking"]["A"]} == {"alternative", "none", *NAMES}
    assert list(book["odd"].values) == [("=A1", "value"), ("#N/A", "inf"), ("bell\ufffd", None)]
    assert ("storage.cost_per_kwh", 200) in book["inputs"].values
    read = pd.read_excel(tmp_path / "out.xlsx", "ranking")
    pd.testing.assert_frame_equal(read, result.ranking, check_dtype=False, rtol=1e-14)


def test_a_long_table_goes_on_in_further_sheets(tmp_path, monkeypatch):
    monkeypatch.setattr(excel, "ROWS_PER_SHEET", 4)
    from_totals({"none": [1, 2, 3], "a": [4, 5, 6]}).to_excel(tmp_path / "out.xlsx")
    sheets = pd.read_excel(tmp_path / "out.xlsx", ["costs", "costs 2"])
    assert pd.concat(sheets)["total_cost"].tolist() == [1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize(("name", "message"), [("out.csv", "ends in .xlsx"), ("absent/out.xlsx", "folder exists")])
def test_a_bad_path_is_explained(tmp_path, name, message):
    with pytest.raises(planner.InputError, match=message):
        from_totals({"none": [1]}).to_excel(tmp_path / name)
    assert not list(tmp_path.iterdir())
