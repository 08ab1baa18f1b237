"""A day of firming in closed form, against Ipopt on the Pyomo model, in a year of 10-minute values.

    python -m benchmarks.firming

The target is a hundredth of Ipopt's time. The model is compiled before its solves are timed.
"""

import sys
import time
import timeit

import numpy as np

from solvers.storage.firming.closed_form import Technology, daily_needs, firm_output_mw
from solvers.storage.firming.definition import FirmingModel

TARGET = 100
IPOPT_DAYS = 20


def main() -> int:
    """Print the ratio, and fail if it misses the target."""
    year, technology = np.random.default_rng(0).uniform(0, 20, (365, 144)), Technology(0.8, 0.8, 0.8)
    model, some = FirmingModel(144, technology), year[:IPOPT_DAYS]
    difference_mw = np.abs(some + [model.solve(day) for day in some] - firm_output_mw(some, technology)[:, None]).max()
    in_year, alone, ipopt = (
        min(timeit.repeat(work, timer=time.process_time, number=number, repeat=3)) / number / days
        for work, number, days in (
            (lambda: daily_needs(year, technology), 100, len(year)),
            (lambda: [daily_needs(day, technology) for day in some], 100, len(some)),
            (lambda: [model.solve(day) for day in some], 1, len(some)),
        )
    )
    print(f"Ipopt: {1e3 * ipopt:.1f} ms a day; the schedules differ by at most {difference_mw:.1e} MW")
    print(f"closed form, one day alone: {1e6 * alone:.1f} µs, {ipopt / alone:,.0f} times as fast")
    print(
        f"closed form, in a year: {1e6 * in_year:.1f} µs a day, {ipopt / in_year:,.0f} times as fast (target: {TARGET})"
    )
    return int(ipopt < TARGET * in_year or not difference_mw < 1e-4)


if __name__ == "__main__":
    sys.exit(main())
