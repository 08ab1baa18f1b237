"""How the time to operate a battery grows with the number of plants that the OPF controls.

Run from the project's folder: `python -m benchmarks.plants [NUMBER...]`. The feeder and the plants' total power stay
the same, and a voltage limit binds around noon.
"""

import sys
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np

from benchmarks.feeders import DAYS, FEEDERS, STEPS, case_on
from solvers.opf.network_aware import NetworkAware
from solvers.opf.price_driven import PriceDriven
from solvers.opf.problem.case import Case, Placement, Until
from solvers.opf.problem.problems import Devices
from solvers.storage.schedule import Battery

_YEARS = 8
_PLANTS_MW = 36.0
_MAX_VM_PU = 1.035
_FREEDOMS = {"curtailed": (False, True), "reactive": (True, False)}


def _with_plants(case: Case, count: int, reactive: bool, curtailable: bool) -> Case:
    node = np.random.default_rng(2).integers(case.section.free_count, size=count)
    sun = np.maximum(np.cos((np.arange(DAYS * STEPS) % STEPS - 12) / 4), 0)
    plants = Devices(
        node=node,
        rating_mva=np.full(count, 1.2 * _PLANTS_MW / count),
        reactive=np.full(count, reactive),
        curtailable=np.full(count, curtailable),
        scheduled=np.zeros(count, dtype=bool),
    )
    plant_mw = np.outer(sun, np.full(count, _PLANTS_MW / count))
    return replace(case, plants=plants, plant_mw=plant_mw, curtailment_price=np.full(count, 80.0 * curtailable))


def _milliseconds_a_day(case: Case, placement: Placement, schedule: np.ndarray | None) -> float:
    """Core time, once the program of the subproblem is built. The analytic dispatch is that of `schedule`."""
    times = []
    for _ in range(2):
        started = time.process_time()
        if schedule is None:
            dispatch = NetworkAware(case, Battery(2, 0.95, 0.95), "batch", wear_price_per_mwh=20.0)
            operation = dispatch.operate(placement, np.ones((len(placement), case.years)), Until.FIRST_VIOLATION)
        else:
            (operation,) = PriceDriven(case, schedule, "batch").operate([placement], Until.FIRST_VIOLATION)
        times.append(time.process_time() - started)
        assert operation.violation is None and not operation.by_ipopt, (operation.violation, operation.by_ipopt)
    return 1e3 * min(times) / (case.years * case.days)


def main(counts: list[int]) -> None:
    """Print a row for each dispatch and each freedom of the plants."""
    case, placements, schedule, _ = case_on(FEEDERS["synthetic 1,000"](False), _MAX_VM_PU, years=_YEARS)
    placement = tuple((node, 0.5) for node, _ in placements[0][:1])
    print(f"ms a day with {counts} plants")
    for dispatch, own_schedule in (("network", None), ("analytic", schedule)):
        for freedom, flags in _FREEDOMS.items():
            found = [_milliseconds_a_day(_with_plants(case, each, *flags), placement, own_schedule) for each in counts]
            growth = ", ".join(f"{later / earlier:.1f}" for earlier, later in pairwise(found))
            print(f"{dispatch}, {freedom}: {np.round(found, 2).tolist()}; times {growth}", flush=True)


if __name__ == "__main__":
    main([int(each) for each in sys.argv[1:]] or [10, 100, 1000])
