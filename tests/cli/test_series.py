"""`planner series`."""

import json

import pytest

from tests.cli.command import run_command
from tests.series.samples import VALUES, table


@pytest.fixture
def file(tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text(table("{t},N.Y.C.,{v},0\n{t},WEST,1,0", "Time Stamp,Name,LBMP ($/MWHr),Losses"))
    return path


def test_json(monkeypatch, capsys, file):
    options = ["--column", "LBMP", "--where", "Name=N.Y.C.", "--timezone", "america/new_york", "--json"]
    status, output, _ = run_command(monkeypatch, capsys, "series", file, *options)
    found = json.loads(output)
    assert (status, found["count"], found["step_minutes"], found["timezone"]) == (0, 48, 60, "America/New_York")
    assert [found[key] for key in ("mean", "min", "max")] == pytest.approx([VALUES.mean(), VALUES.min(), VALUES.max()])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], '--column "LBMP ($/MWHr)"'),
        (["--column", "LBMP"], '--where "Name=N.Y.C."'),
        (["--where", "Name"], "COLUMN=VALUE"),
        (["--timezone", "Mars"], "--timezone: 'Mars' is not a time zone"),
        (["--date-order", "x"], "--date-order: 'x' is not allowed"),
    ],
)
def test_errors_name_the_option(monkeypatch, capsys, file, options, message):
    status, _, error = run_command(monkeypatch, capsys, "series", file, *options)
    assert status == 2
    assert message in error
