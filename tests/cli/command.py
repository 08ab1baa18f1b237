"""The command line, in this process."""

import pytest

from planner.cli import main


def run_command(monkeypatch, capsys, *arguments):
    """The exit status, the output and the error text."""
    monkeypatch.setattr("sys.argv", ["planner", *map(str, arguments)])
    with pytest.raises(SystemExit) as stopped:
        main()
    return stopped.value.code, *capsys.readouterr()
