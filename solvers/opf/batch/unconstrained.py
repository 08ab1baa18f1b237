"""A case and placements in, imports out, for the unconstrained solve of the batch engine."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from solvers.opf.batch.factors import factorised
from solvers.opf.batch.free import Answers, Demand, Sites, room_needed, solve_free
from solvers.opf.problem.case import Case, Placement
from solvers.opf.problem.problems import reactive_room_mvar
from solvers.simd.lanes import WIDTH, scratch, to_lanes

# The iteration stops at this change of any voltage; the import is then exact to about the square of it.
_TOLERANCE_PU, _TRACE_TOLERANCE_PU = 1e-5, 1e-8


class UnconstrainedOptima(NamedTuple):
    """The optima with the network's limits left out."""

    import_mw: np.ndarray  # [placement, year, interval]
    excess: np.ndarray  # of the tightest limit; NaN where the problem is left to the constrained solve
    q_share: np.ndarray  # [year, interval, node]: the share of the reactive room that is used; empty unless traced


class UnconstrainedSolver:
    """Some intervals of a case, laid out in lanes once for all placements. `schedule` is `[year, interval]`."""

    def __init__(self, case: Case, schedule: np.ndarray, intervals: np.ndarray) -> None:
        self._section, self._intervals, plants = case.section, len(intervals), case.plants
        other = case.other_mva[intervals].astype(complex)
        np.add.at(other.T, plants.node, case.plant_mw[intervals].T)
        self._plant_nodes = np.unique(plants.node[plants.reactive])
        room = reactive_room_mvar(plants.rating_mva, case.plant_mw[intervals]) * plants.reactive
        self._demand = Demand(
            load=to_lanes(case.load_mva[intervals].astype(complex)),
            other=to_lanes(other),
            load_factor=np.array(case.load_factor, dtype=float),
            schedule=to_lanes(schedule.T[intervals]),
            plant_room=to_lanes(room @ (plants.node[:, None] == self._plant_nodes)),
        )

    def solve(self, placements: Sequence[Placement], first_year: int = 0, traced: bool = False) -> UnconstrainedOptima:
        """Each placement from a year on; only a single one can be traced. A section that holds voltages is not tried."""
        section, network, demand = self._section, factorised(self._section), self._demand
        years, blocks = len(demand.load_factor), len(demand.load)
        sites, shape = self._sites(placements), (len(placements), years, blocks, WIDTH)
        shares = np.zeros((int(traced), years, blocks, len(sites.node), WIDTH))
        answers = Answers(np.empty(shape), np.empty(shape), shares)
        is_tried = network.usable and not len(section.held_nodes)
        skipped = slice(first_year if is_tried else None)  # the kernel fills the rest, without the interpreter lock
        answers.import_mw[:, skipped] = answers.excess[:, skipped] = np.nan
        if is_tried:
            controls = len(self._plant_nodes) + sites.unit_mw.shape[1]
            room = (
                scratch(room_needed(len(section.nodes), controls)),
                np.zeros(controls, np.int64),
                np.zeros((controls, controls)),
            )
            tolerance_pu = _TRACE_TOLERANCE_PU if traced else _TOLERANCE_PU
            solve_free(network.factors, network.limits, demand, sites, first_year, tolerance_pu, answers, *room)
        q_share = np.zeros((years * traced, blocks * WIDTH, len(section.nodes)))
        q_share[..., sites.node] = shares.swapaxes(3, 4).reshape(years * traced, blocks * WIDTH, len(sites.node))
        import_mw, excess = (each.reshape(len(placements), years, -1)[..., : self._intervals] for each in answers[:2])
        return UnconstrainedOptima(import_mw, excess, q_share[:, : self._intervals])

    def _sites(self, placements: Sequence[Placement]) -> Sites:
        site_of = {node: site for site, node in enumerate(self._plant_nodes.tolist())}
        counts, units = np.array(list(map(len, placements))), list(chain.from_iterable(placements))
        is_unit = np.arange(counts.max()) < counts[:, None]
        unit_site, unit_mw = np.zeros(is_unit.shape, dtype=np.int64), np.zeros(is_unit.shape)
        unit_site[is_unit] = [site_of.setdefault(node, len(site_of)) for node, _ in units]
        unit_mw[is_unit] = [mw for _, mw in units]
        nodes = np.array(list(site_of), dtype=np.uint32)
        return Sites(nodes, factorised(self._section).loss_curvature(nodes).real.copy(), unit_site, unit_mw)
