"""The hybrid example's 71 sizes at once, against one size at a time. Each size costs 256 points of 20 years.

    python -m benchmarks.hybrid

The target is that 71 sizes take at most as long as 10 do one by one. The paper reports 0.1 s for one size.
"""

import sys
import time
from collections.abc import Callable

import numpy as np

import planner
from planner.common.progress import Progress
from planner.kinds.hybrid.inputs import prepare
from planner.kinds.hybrid.model import operate
from planner.kinds.hybrid.study import HybridStudy
from planner.kinds.one_site.cases import Cases, cases_of
from planner.kinds.one_site.cash_flows import cost_matrix

REPEATS = 5
TARGET_SIZES = 10
PAPER_S_PER_SIZE = 0.1


def cpu_seconds(work: Callable[[], object]) -> float:
    """The least of several runs."""
    times = []
    for _ in range(REPEATS):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def main() -> int:
    """Print the ratio, and fail if it misses the target."""
    study = planner.example("hybrid").replace({"sweeps": [], "uncertainty.compare": []})
    assert isinstance(study, HybridStudy)
    microgrid = prepare(study)
    cases = microgrid.cases()
    sample, rate = cases.samples[0], study.horizon.discount_rate

    def mean_costs(sizes: Cases) -> np.ndarray:
        flows = operate(microgrid, sizes, sample, Progress()).cash_flows(study, sizes)
        return cost_matrix(sizes, flows, sample.design, rate, "").total_cost()

    singles = [cases_of(study, [size], None, cases.samples) for size in cases.energy_kwh[7::7]]
    assert np.allclose([mean_costs(each)[0] for each in singles], mean_costs(cases)[7::7], rtol=1e-12, atol=0)
    together = cpu_seconds(lambda: mean_costs(cases))
    alone = cpu_seconds(lambda: [mean_costs(each) for each in singles]) / len(singles)
    whole_run = cpu_seconds(lambda: planner.run(study))
    print(f"one size alone: {alone:.3f} s")
    print(f"all sizes at once: {together:.3f} s, the time of {together / alone:.1f} (target: {TARGET_SIZES})")
    print(f"planner.run in full: {whole_run:.2f} s, that of {whole_run / PAPER_S_PER_SIZE:.1f} sizes in the paper")
    return int(together > TARGET_SIZES * alone)


if __name__ == "__main__":
    sys.exit(main())
