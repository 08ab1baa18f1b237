"""A day of firming in closed form, against Ipopt on the Pyomo model, in a year of 10-minute values.

    python -m benchmarks.firming

The target is a hundredth of Ipopt's time. The model is compiled before its solves are timed.
"""

import sys
import time
import timeit
from collections.abc import Callable

import numpy as np

from solvers.storage.firming.closed_form import Technology, daily_needs, firm_output_mw
from solvers.storage.firming.definition import FirmingModel

TARGET = 100
IPOPT_DAYS = 20
TOLERANCE_MW = 1e-4


def seconds_a_day(work: Callable[[], object], days: int, calls: int) -> float:
    """The least of three timings of `work`, which handles so many days."""
    return min(timeit.repeat(work, timer=time.process_time, number=calls, repeat=3)) / calls / days


def main() -> int:
    """Print the ratio, and fail if it misses the target."""
    technology = Technology(0.8, 0.8, 0.8)
    year_mw = np.random.default_rng(0).uniform(0, 20, (365, 144))
    some_days_mw = year_mw[:IPOPT_DAYS]
    model = FirmingModel(144, technology)
    export_mw = some_days_mw + [model.solve(day) for day in some_days_mw]
    difference_mw = np.abs(export_mw - firm_output_mw(some_days_mw, technology)[:, None]).max()

    in_year_s = seconds_a_day(lambda: daily_needs(year_mw, technology), len(year_mw), calls=100)
    alone_s = seconds_a_day(lambda: [daily_needs(day, technology) for day in some_days_mw], IPOPT_DAYS, calls=100)
    ipopt_s = seconds_a_day(lambda: [model.solve(day) for day in some_days_mw], IPOPT_DAYS, calls=1)
    ratio = ipopt_s / in_year_s
    print(f"Ipopt: {1e3 * ipopt_s:.1f} ms a day; the schedules differ by at most {difference_mw:.1e} MW")
    print(f"closed form, one day alone: {1e6 * alone_s:.1f} µs, {ipopt_s / alone_s:,.0f} times as fast")
    print(f"closed form, in a year: {1e6 * in_year_s:.1f} µs a day, {ratio:,.0f} times as fast (target: {TARGET})")
    return 0 if ratio >= TARGET and difference_mw < TOLERANCE_MW else 1


if __name__ == "__main__":
    sys.exit(main())
