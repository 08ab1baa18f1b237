"""The unconstrained solve of the batch engine: the OPF with converter limits only, and a check of the network's limits.

Voltages, adjoint and reactive powers advance together. The lanes are intervals; each year starts from a straight line
through the two years before it, so that most need a single sweep.
"""

from typing import NamedTuple

import numpy as np

from solvers.opf.batch.box import Box, box_in, newton_step
from solvers.opf.batch.factors import Factors, LimitRows
from solvers.opf.batch.flow import limited_square, over_conjugate, restart, sweep
from solvers.simd.jit import kernel, step
from solvers.simd.lanes import (
    Lanes,
    Row,
    after,
    any_lane,
    complexes,
    imag,
    join,
    larger,
    reals,
    spread,
    sqrt,
    squared,
    where,
)

_MOST_SWEEPS = 40


class Demand(NamedTuple):
    """Power in each year and block of intervals: `load_factor * load + other`, and the batteries' schedule."""

    load: np.ndarray  # [block, node, lane], complex
    other: np.ndarray  # the same; the plants' active power is in it
    load_factor: np.ndarray  # [year]
    schedule: np.ndarray  # [block, year, lane]: share of a battery's rating
    plant_room: np.ndarray  # [block, plant site, lane]: reactive power that the plants there can give


class Sites(NamedTuple):
    """The nodes that have controls, those with plants first, and the batteries of each layout."""

    node: np.ndarray  # [site]
    curvature: np.ndarray  # [site, site]
    unit_site: np.ndarray  # [layout, unit]
    unit_mw: np.ndarray  # [layout, unit]; 0 for no unit


class Answers(NamedTuple):
    """`[layout, year, block, lane]`."""

    import_mw: np.ndarray
    excess: np.ndarray  # of the tightest limit; NaN where the iteration did not settle
    q_share: np.ndarray  # [layout, year, block, site, lane]: of the reactive room; empty if not wanted


def room_needed(nodes: int, controls: int) -> int:
    """Lanes of scratch for `solve_free`."""
    return 16 * nodes + controls * (controls + 8)


@step
def _gather_controls(sites: Sites, layout: int, plant_sites: int, site_of: np.ndarray, hessian: np.ndarray) -> int:
    """List the sites in use, each once, and copy their Hessian."""
    count = plant_sites
    for control in range(plant_sites):
        site_of[control] = control
    for unit in range(sites.unit_site.shape[1]):
        known = sites.unit_mw[layout, unit] == 0
        for control in range(count):
            known |= site_of[control] == sites.unit_site[layout, unit]
        if not known:
            site_of[count] = sites.unit_site[layout, unit]
            count += 1
    for i in range(count):
        for j in range(count):
            hessian[i, j] = sites.curvature[site_of[i], site_of[j]]
    return count


@step
def _extrapolate(now: Row, before: Row, items: int, stride: float) -> None:
    for item in range(items):
        latest = now[item]
        now[item] = latest + (latest - before[item]) * stride
        before[item] = latest


@step
def _optimise(
    factors: Factors, box: Box, hessian: np.ndarray, sites: Sites, site_of: np.ndarray, state: Row, tolerance_pu: float
) -> tuple[Lanes, Lanes]:
    """Iterate from the present state. Gives the import, and where it settled."""
    nodes = len(factors.inverse_pivot)
    voltage, adjoint, power, work = state, after(state, nodes), after(state, 4 * nodes), after(state, 5 * nodes)
    import_mw, settled = spread(0.0), spread(0.0) > 1.0
    for count in range(_MOST_SWEEPS):
        level = spread(0.0)
        for control in range(box.size):
            level += squared(voltage[sites.node[site_of[control]]]) * (1 / box.size)
        for control in range(box.size):
            node = sites.node[site_of[control]]
            # Losses curve as 1 / |V|²; scaling the gradient instead keeps one Hessian for all lanes.
            box.gradient[control] = imag(adjoint[node] * over_conjugate(voltage[node])) * level
            power[node] -= join(0.0, box.q[control])
        found = newton_step(box, hessian)
        for control in range(box.size):
            power[sites.node[site_of[control]]] += join(0.0, box.q[control])
        import_mw, change = sweep(factors, power, voltage, adjoint, work)
        settled = found & (change < tolerance_pu**2)
        if not any_lane(~settled & (change < (1e-4 if count > 6 else 1.0))):
            break
    return import_mw, settled


@kernel
def solve_free(
    factors: Factors,
    limits: LimitRows,
    demand: Demand,
    sites: Sites,
    first_year: int,
    tolerance_pu: float,
    answers: Answers,
    room: np.ndarray,
    site_of: np.ndarray,
    hessian: np.ndarray,
) -> None:
    """Solve every layout, year and interval. The last three arguments are scratch."""
    nodes, plant_sites, growth = len(factors.inverse_pivot), demand.plant_room.shape[1], demand.load_factor
    voltage = complexes(room, 0)
    adjoint, earlier, power = after(voltage, nodes), after(voltage, 2 * nodes), after(voltage, 4 * nodes)
    for item in range(8 * nodes):
        voltage[item] = 0j
    for layout in range(len(sites.unit_site)):
        count = _gather_controls(sites, layout, plant_sites, site_of, hessian)
        for block in range(len(demand.load)):
            load, other = complexes(demand.load[block], 0), complexes(demand.other[block], 0)
            box = box_in(reals(room, 16 * nodes), count)
            restart(factors, voltage, adjoint, spread(0.0) > 1.0)
            for year in range(first_year, len(growth)):
                if year > first_year:
                    rise = growth[year - 1] - growth[year - 2] if year > first_year + 1 else 0.0
                    stride = (growth[year] - growth[year - 1]) / rise if rise != 0 else 0.0
                    if year == first_year + 1:
                        for item in range(2 * nodes):
                            earlier[item] = voltage[item]
                    _extrapolate(voltage, earlier, 2 * nodes, stride)
                    earlier_q = reals(room, 16 * nodes + count * (count + 7))
                    for control in range(count if year == first_year + 1 else 0):
                        earlier_q[control] = box.q[control]
                    _extrapolate(box.q, earlier_q, count, stride)

                for node in range(nodes):
                    power[node] = load[node] * growth[year] + other[node]
                share = reals(demand.schedule[block], 0)[year]
                spare = sqrt(larger(1.0 - share * share, 0.0))
                for control in range(count):
                    unit_mw = 0.0
                    for unit in range(sites.unit_site.shape[1]):
                        unit_mw += sites.unit_mw[layout, unit] * (sites.unit_site[layout, unit] == site_of[control])
                    box.bound[control] = spare * unit_mw
                    if control < plant_sites:
                        box.bound[control] += reals(demand.plant_room[block], 0)[control]
                    power[sites.node[site_of[control]]] += join(share * unit_mw, box.q[control])

                import_mw, settled = _optimise(factors, box, hessian, sites, site_of, voltage, tolerance_pu)
                excess = spread(-np.inf)
                for row in range(limits.kind_start[4]):
                    # Near zero this is the excess, and it needs no square root.
                    slope = 0.5 * limits.sign[row] / limits.bound[row]
                    excess = larger(excess, (limited_square(limits, row, voltage) - limits.bound[row] ** 2) * slope)
                reals(answers.import_mw[layout, year], 0)[block] = import_mw
                reals(answers.excess[layout, year], 0)[block] = where(settled, excess, np.nan)
                for control in range(count if len(answers.q_share) else 0):
                    q_share = box.q[control] / larger(box.bound[control], 1e-300)
                    reals(answers.q_share[layout, year, block], 0)[site_of[control]] = q_share
                if any_lane(~settled):
                    restart(factors, voltage, adjoint, settled)
                    restart(factors, earlier, after(earlier, nodes), settled)
                    for control in range(count):
                        box.q[control] = where(settled, box.q[control], 0.0)
