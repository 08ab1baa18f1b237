"""What the calendar check adds to a whole siting command, in time and memory. Needs Linux or macOS.

Run from the project's folder: `python -m benchmarks.calendar_check [STUDY.toml]`. The study must have no
`[typical_days]` table. Without one, it is SimBench's rural grid over 15 years, with a year of made-up prices.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.studies import casadi_seconds, run_command

RURAL = """
version = 1
kind = "siting"
timezone = "Europe/Berlin"
network = { source = "1-MV-rural--0-sw", own_limits = false, min_vm_pu = 0.95, max_vm_pu = 1.065 }
series.price = "price.csv"
horizon = { years = 15, discount_rate = 0.05 }
alternatives = { buses = [15, 47, 96], sizes_mw = [0.5, 1, 1.5, 2, 2.5, 3, 3.5, 4] }

[storage]
duration_h = 2
charge_efficiency = 0.95
discharge_efficiency = 0.95
cost_per_kwh = 200
cost_per_site = 50000
"""


def _rural_study(folder: Path) -> Path:
    hours = pd.date_range("2016-01-01", "2017-01-01", freq="h", tz="Europe/Berlin", inclusive="left")
    generator = np.random.default_rng(0)
    spread = generator.uniform(10, 100, 366)[hours.dayofyear - 1]
    price = 80 + spread * np.sin((hours.hour - 4) * np.pi / 6) + generator.normal(0, 10, len(hours))
    pd.Series(price, hours, name="EUR/MWh").to_csv(folder / "price.csv", index_label="time")
    (folder / "rural.toml").write_text(RURAL, encoding="utf-8")
    return folder / "rural.toml"


def main(study: Path) -> None:
    """Run the study with the check and without it."""
    with tempfile.NamedTemporaryFile("w", suffix=".toml", dir=study.parent, encoding="utf-8") as unchecked:
        unchecked.write(study.read_text(encoding="utf-8") + "\n[typical_days]\ncheck_calendar = false\n")
        unchecked.flush()
        solve = casadi_seconds("cigre")  # this also compiles the engine
        plain_seconds, plain_gb, plain = run_command(Path(unchecked.name))
    seconds, gb, checked = run_command(study)
    added = seconds - plain_seconds
    print(f"without the check: {plain_seconds:.0f} s, {plain_gb:.2f} GB, {plain['best']['expected_cost']}")
    print(f"with it: {seconds:.0f} s, {gb:.2f} GB, {checked['best']['expected_cost']}")
    print(f"it adds {added:.0f} s (target 30), {added / solve:,.0f} solves, and {gb - plain_gb:.2f} GB (target 1)")
    print(checked["details"]["calendar"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(sys.argv[1]) if sys.argv[1:] else _rural_study(Path(scratch)))
