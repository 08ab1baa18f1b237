"""`planner series`."""

import json

import pytest

from tests.cli.command import run_command
from tests.series.files.test_exports import EXPORTS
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
        (["--clock", "summer"], "--clock: 'summer' is not allowed"),
    ],
)
def test_errors_name_the_option(monkeypatch, capsys, file, options, message):
    status, _, error = run_command(monkeypatch, capsys, "series", file, *options)
    assert status == 2
    assert message in error


def test_the_note_on_summer_time_names_a_flag_that_works(monkeypatch, capsys):
    arguments = ["series", EXPORTS / "dst_placeholder_spring.csv", "--timezone", "Europe/Berlin", "--json"]
    standard = json.loads(run_command(monkeypatch, capsys, *arguments)[1])
    assert (standard["count"], standard["timezone"]) == (168, "UTC+01:00")
    assert standard["notes"][-1].endswith('set --clock "wall".')
    wall = json.loads(run_command(monkeypatch, capsys, *arguments, "--clock", "wall")[1])
    assert (wall["count"], wall["timezone"]) == (167, "Europe/Berlin")


@pytest.mark.parametrize("options", [[], ["--column", "none"], ["--column", "2"], ["--max-gap-hours", "x"]])
def test_no_colour_codes_reach_a_pipe(monkeypatch, capsys, tmp_path, options):
    path = tmp_path / "coloured.csv"
    path.write_text(table("{t},{v},{v}", "time,\x1b[31mred\x1b[0m,blue"))
    _, output, error = run_command(monkeypatch, capsys, "series", path, *options)
    assert output or error
    assert "\x1b" not in output + error
