"""Compare the batch OPF with Ipopt on published three-phase feeders, with a voltage limit binding.

    python benchmarks/opendss_opf.py FOLDER [NAME ...]

Two converters set their reactive power: one on the weakest phase, and one on a whole bus. The loads depend on voltage
as the scripts say. The lower edge of the band is put a little above the lowest voltage that the converters would choose
freely, and never below 0.9 pu.

A load turns into an impedance below its `vminpu`, so the problem is not convex. Without that floor, the converters of
ieee123 pull a voltage down to 0.79 pu, and the engines end in two local optima that are 2e-5 apart.
"""

import sys
from pathlib import Path

import numpy as np
from opendss_feeders import MASTERS

from networks.io.opendss.network import open_script
from networks.limits import StudyLimits
from networks.sections import LimitKind, split
from networks.three_phase.circuit import Circuit
from networks.three_phase.convert import grid_from_circuit
from solvers.common.status import Status
from solvers.opf.batch.constrained import solve_constrained
from solvers.opf.definition.solve import solve_with_ipopt
from solvers.opf.problem.problems import Devices, Problems
from solvers.opf.relay_flows import state_at

SITES = {"ieee13": ("611.3", "675"), "ieee123": ("114.1", "65"), "european_lv": ("562.1", "280")}
RAISED_BY_PU = 2e-4
LEAST_EDGE_PU = 0.9
TOLERANCE = 1e-6


def problem(circuit: Circuit, name: str, min_vm_pu: float) -> Problems:
    sites = SITES[name]
    limits = StudyLimits(min_vm_pu, 1.2, 1000, own_limits=False)
    grid = grid_from_circuit(circuit, limits, tap_control="fixed", sites=sites)
    (section,) = split(grid, whole=True)
    fed_mva = np.zeros((1, 1, section.port_count), dtype=complex)
    section.feed(fed_mva, section.local(grid.injections.feeds), grid.injections.power_mva)
    rating_mva = np.full(len(sites), abs(grid.injections.power_mva.sum()) / 3)
    yes, no = np.ones(len(sites), dtype=bool), np.zeros(len(sites), dtype=bool)
    connections = section.local(np.array([grid.node_of_bus[site] for site in sites]))
    idle = np.zeros((1, 1, len(sites)))
    devices = Devices(connections, rating_mva, reactive=yes, curtailable=no, scheduled=no)
    return Problems(section, devices, fed_mva, p_mw=idle, price=np.ones((1, 1)), curtailment_price=idle)


def compare(folder: Path, name: str) -> bool:
    circuit = open_script(folder / name / MASTERS[name]).circuit
    free = problem(circuit, name, 0.5)
    _, values = state_at(free, solve_constrained(free))
    lowest_pu = values[0, 0, free.section.limits.kind == LimitKind.MIN_VOLTAGE].min()
    bound = problem(circuit, name, max(lowest_pu + RAISED_BY_PU, LEAST_EDGE_PU))
    ours, theirs = solve_constrained(bound), solve_with_ipopt(bound)
    difference = abs(ours.import_mw[0, 0] / theirs.import_mw[0, 0] - 1)
    verdicts = [Status(solution.status[0]) for solution in (ours, theirs)]
    print(
        f"{name}: {verdicts[0].name} and {verdicts[1].name}, the imports differ by {difference:.0e}, "
        f"and the nearest limit is {abs(ours.excess[0]):.0e} away",
        flush=True,
    )
    return verdicts == [Status.OPTIMAL] * 2 and difference < TOLERANCE and abs(ours.excess[0]) < TOLERANCE


if __name__ == "__main__":
    results = [compare(Path(sys.argv[1]), name) for name in sys.argv[2:] or SITES]
    sys.exit(0 if all(results) else "The engines differ, or no limit binds.")
